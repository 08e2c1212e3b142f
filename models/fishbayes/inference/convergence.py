"""The checks that decide whether draws may be used."""

import math
import warnings
from dataclasses import asdict, dataclass
from types import ModuleType

import numpy as np
import pandas as pd
import xarray as xr

from fishbayes.summary import SAMPLE_DIMS, SERIES_KEYS

MAX_RHAT = 1.01
MIN_ESS = 400


@dataclass(frozen=True)
class Health:
    """The worst diagnostics of one run. Methods without chains give only ``converged``."""

    converged: bool
    max_rhat: float = math.nan
    min_ess_bulk: float = math.nan
    min_ess_tail: float = math.nan
    divergences: float = math.nan
    note: str = ""


def import_arviz() -> ModuleType:
    """ArviZ, without the notice of its next major version that 0.23 prints on import."""
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        import arviz
    return arviz


def check_convergence(draws: xr.Dataset, divergences: int) -> Health:
    """R-hat and effective sample sizes over every element that varies between draws."""
    az = import_arviz()
    shape = (draws.sizes["chain"], draws.sizes["draw"], -1)
    flat = np.concatenate(
        [
            values.transpose(*SAMPLE_DIMS, ...).to_numpy().reshape(shape)
            for values in draws.values()
        ],
        axis=2,
    )
    flat = flat[..., ~np.isnan(flat).all(axis=(0, 1)) & (flat != flat[:1, :1]).any(axis=(0, 1))]
    if shape[0] < 2 or flat.size == 0 or not np.isfinite(flat).all():
        note = "one chain cannot be checked" if shape[0] < 2 else "the chains did not move"
        return Health(converged=False, divergences=divergences, note=note)
    watched = xr.Dataset({"x": ((*SAMPLE_DIMS, "element"), flat)})
    rhat = float(np.max(az.rhat(watched)["x"].to_numpy()))
    bulk = float(np.min(az.ess(watched, method="bulk")["x"].to_numpy()))
    tail = float(np.min(az.ess(watched, method="tail", prob=(0.05, 0.95))["x"].to_numpy()))
    converged = rhat <= MAX_RHAT and bulk >= MIN_ESS and tail >= MIN_ESS and divergences == 0
    return Health(converged, rhat, bulk, tail, divergences)


def convergence_table(series: pd.DataFrame, health: list[Health]) -> pd.DataFrame:
    """One row for each separately fitted part: its ``stock, area, sex`` and its diagnostics."""
    checks = pd.DataFrame([asdict(part) for part in health])
    order = [*(name for name in checks if name not in ("converged", "note")), "converged", "note"]
    return pd.concat([series[SERIES_KEYS].reset_index(drop=True), checks[order]], axis=1)
