"""The checks that decide whether draws may be used."""

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fishbayes.inference.screening import worst_elements
from fishbayes.summary import SAMPLE_DIMS, SERIES_KEYS

MAX_RHAT = 1.01
MIN_ESS = 400
# Below this the sampler cannot move between energy levels, and misses tails (Betancourt 2016).
MIN_BFMI = 0.2
LOW_BFMI = 0.3
TAILS = (0.05, 0.95)


@dataclass(frozen=True)
class Health:
    """The worst diagnostics of one run. Methods without chains give only ``converged``."""

    converged: bool
    max_rhat: float = math.nan
    min_ess_bulk: float = math.nan
    min_ess_tail: float = math.nan
    divergences: float = math.nan
    note: str = ""
    min_bfmi: float = math.nan
    share_at_max_depth: float = math.nan
    discarded_divergences: float = math.nan


def import_arviz() -> ModuleType:
    """ArviZ, without the notice of its next major version that 0.23 prints on import."""
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        import arviz
    return arviz


@contextmanager
def arviz_uncompiled() -> Iterator[ModuleType]:
    """ArviZ 0 compiles its variances in every process, which takes longer than a few save."""
    az = import_arviz()
    if not getattr(getattr(az, "Numba", None), "numba_flag", False):
        yield az
        return
    az.Numba.disable_numba()
    try:
        yield az
    finally:
        az.Numba.enable_numba()


def arviz_data(groups: Mapping[str, xr.Dataset]) -> Any:
    """What ArviZ takes: an ``InferenceData`` with ArviZ 0, a ``DataTree`` with ArviZ 1."""
    az = import_arviz()
    if not az.__version__.startswith("0."):
        return xr.DataTree.from_dict(groups)
    data = az.InferenceData(**groups)
    data.add_groups = partial(_replace_groups, data)
    return data


def _replace_groups(data: Any, groups: Any = None, **options: Any) -> None:
    """PyMC 5 cannot compute a log likelihood into data that have one; PyMC 6 replaces it."""
    for name in set(data.groups()) & {*(groups or ()), *options}:
        delattr(data, name)
    type(data).add_groups(data, groups, **options)


def check_draws(draws: Iterable[np.ndarray], stats: xr.Dataset) -> Health:
    """R-hat and effective sample sizes of every element that varies, by chain and draw, and
    whichever of divergences, energy and tree depth the sampler's ``stats`` hold."""
    flat = np.concatenate([values.reshape(*values.shape[:2], -1) for values in draws], axis=2)
    flat = flat[..., ~np.isnan(flat).all(axis=(0, 1)) & (flat != flat[:1, :1]).any(axis=(0, 1))]
    divergences = int(stats["diverging"].sum()) if "diverging" in stats else math.nan
    if len(flat) < 2 or flat.size == 0 or not np.isfinite(flat).all():
        note = "one chain cannot be checked" if len(flat) < 2 else "the chains did not move"
        return Health(converged=False, divergences=divergences, note=note)
    rhat, bulk, tail = _worst_diagnostics(flat)
    bfmi = _least_bfmi(stats["energy"].data) if "energy" in stats else np.nan
    at_limit = float(stats.get("reached_max_treedepth", xr.DataArray(np.nan)).mean())
    mixed = rhat <= MAX_RHAT and bulk >= MIN_ESS and tail >= MIN_ESS
    notes = [
        f"E-BFMI is {bfmi:.2f}, so the tails may be poorly explored" * (bfmi < LOW_BFMI),
        f"{round(100 * at_limit, 3):g}% of draws reached the greatest tree depth" * (at_limit > 0),
    ]
    converged = mixed and not divergences > 0 and not bfmi < MIN_BFMI
    note = "; ".join(filter(None, notes))
    return Health(converged, rhat, bulk, tail, divergences, note, bfmi, at_limit)


def _worst_diagnostics(draws: np.ndarray) -> tuple[float, float, float]:
    """ArviZ's rank-normalised R-hat and bulk and tail ESS (Vehtari and others 2021)."""

    def of(elements: np.ndarray) -> xr.Dataset:
        return xr.Dataset({"x": ((*SAMPLE_DIMS, "element"), draws[..., elements])})

    apart, slow, slow_in_tails = map(of, worst_elements(draws, TAILS))
    with arviz_uncompiled() as az:
        return (
            float(az.rhat(apart)["x"].data.max()),
            float(az.ess(slow, method="bulk")["x"].data.min()),
            float(az.ess(slow_in_tails, method="tail", prob=TAILS)["x"].data.min()),
        )


def _least_bfmi(energy: np.ndarray) -> float:
    with arviz_uncompiled() as az:
        return float(np.min(np.asarray(az.bfmi(energy))))


def convergence_table(series: pd.DataFrame, health: list[Health]) -> pd.DataFrame:
    """One row for each separately fitted part: its ``stock, area, sex`` and its diagnostics."""
    checks = pd.DataFrame([asdict(part) for part in health])
    order = list(checks)
    order.insert(order.index("note") - 1, order.pop(0))
    return pd.concat([series[SERIES_KEYS].reset_index(drop=True), checks[order]], axis=1)
