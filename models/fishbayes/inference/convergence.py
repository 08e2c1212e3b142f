"""The checks that decide whether draws may be used.

ArviZ takes one element at a time, and a fit has thousands: that would take as long as sampling
them. Here the statistics behind its diagnostics put all the elements in order at once.
"""

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fishbayes.summary import SAMPLE_DIMS, SERIES_KEYS

# The order is ArviZ's but for rounding and the last lag counted, so a few are enough.
CANDIDATES = 3
ELEMENTS_AT_ONCE = 64
MAX_RHAT = 1.01
MIN_ESS = 400
# Chains this far apart had not finished warming up, or are on different modes.
STILL_WARMING = 1.1
# Below this the sampler cannot move between energy levels, and misses tails (Betancourt 2016).
MIN_BFMI = 0.2
LOW_BFMI = 0.3
TAILS = (0.05, 0.95)


def worst_elements(draws: np.ndarray, tails: Sequence[float]) -> list[np.ndarray]:
    """Positions on the last axis of ``[chain, draw, element]``: the candidates for the highest
    R-hat, for the least bulk ESS, and for the least ESS at the quantiles ``tails``."""
    distinct = _distinct(draws)
    if distinct.size <= CANDIDATES or draws.shape[1] < 4:
        return [distinct] * 3
    return [distinct[np.argsort(fault)[-CANDIDATES:]] for fault in _faults(draws, distinct, tails)]


def by_element(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each element of ``[chain, draw, element]``: R-hat, and the lesser of bulk and tail ESS.
    Both are NaN for an element that never varies."""
    chains, half = 2 * len(draws), draws.shape[1] // 2
    apart, *slowness = _faults(draws, np.arange(draws.shape[2]), TAILS)
    rhat = np.sqrt((apart * chains / (chains - 1) + 1) * (half - 1) / half)
    ess = chains * half / (2 * np.max(slowness, axis=0) - 1).clip(0.1)
    varies = (draws != draws[:1, :1]).any(axis=(0, 1))
    return np.where(varies, rhat, np.nan), np.where(varies, ess, np.nan)


def _distinct(draws: np.ndarray) -> np.ndarray:
    """One of each set of elements that rise and fall together, such as a value and its log."""
    flat = draws.reshape(-1, draws.shape[-1])
    rises = np.packbits(flat[1:] > flat[:-1], axis=0).T
    return np.array(list({row.tobytes(): at for at, row in enumerate(rises)}.values()))


def _faults(draws: np.ndarray, elements: np.ndarray, tails: Sequence[float]) -> np.ndarray:
    """For each of the three diagnostics, a number by element that rises as it worsens."""
    batches = np.array_split(elements, 1 + elements.size // ELEMENTS_AT_ONCE)
    return np.hstack([_batch_faults(np.moveaxis(draws[..., at], 2, 0), tails) for at in batches])


def _batch_faults(whole: np.ndarray, tails: Sequence[float]) -> np.ndarray:
    half = whole.shape[2] // 2
    halves = np.ascontiguousarray(np.hstack([whole[..., :half], whole[..., -half:]]))
    median, *ends = np.quantile(halves, [0.5, *tails], axis=(1, 2), keepdims=True)
    bulk, folded = normal_scores(halves), normal_scores(np.abs(halves - median))
    with np.errstate(all="ignore"):
        apart = np.fmax(_disagreement(bulk), _disagreement(folded))
        in_tails = np.fmax.reduce([_slowness((halves <= end).astype(np.float32)) for end in ends])
        return np.nan_to_num([apart, _slowness(bulk), in_tails])


def normal_scores(values: np.ndarray) -> np.ndarray:
    """Of each row's ranks, with ties averaged. SciPy's stable sort would take thrice as long."""
    from scipy import special

    rows = values.reshape(len(values), -1)
    order, count = np.argsort(rows), rows.shape[1]
    is_new = np.diff(np.take_along_axis(rows, order, axis=1), prepend=np.nan) != 0
    starts = np.flatnonzero(is_new)
    ties = np.diff(starts, append=rows.size)
    by_half_rank = special.ndtri((np.arange(2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4))
    in_order = np.repeat(by_half_rank[2 * (starts % count) + ties + 1], ties)
    scores = np.empty(rows.shape, np.float32)
    np.put_along_axis(scores, order, in_order.reshape(rows.shape), axis=1)
    return scores.reshape(values.shape)


def _disagreement(chains: np.ndarray) -> np.ndarray:
    """The variance between chains over that within them."""
    return chains.mean(axis=2).var(axis=1) / chains.var(axis=2).mean(axis=1)


def _slowness(chains: np.ndarray) -> np.ndarray:
    """The sum of autocorrelations, by Geyer's initial monotone sequence."""
    from scipy import fft

    length, means = chains.shape[2], chains.mean(axis=2, keepdims=True)
    padded = fft.next_fast_len(2 * length, real=True)
    power = (np.abs(fft.rfft(chains - means, padded)) ** 2).mean(axis=1)
    covariance = fft.irfft(power, padded)[:, : length - length % 2] / length
    total = covariance[:, :1] + means.var(axis=1, ddof=1)
    correlation = 1 - (covariance[:, :1] * length / (length - 1) - covariance) / total
    pairs = np.minimum.accumulate(correlation[:, ::2] + correlation[:, 1::2], axis=1)
    last = np.argmax(pairs <= 0, axis=1)
    beyond = np.take_along_axis(correlation, 2 * last[:, None], axis=1)[:, 0] * (last > 0)
    return pairs.clip(0).sum(axis=1) + beyond.clip(0) / 2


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
    failed_parameters: str = ""
    what_to_try: str = ""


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
    notes = []
    if bfmi < LOW_BFMI:
        notes.append(f"E-BFMI is {bfmi:.2f}, so the tails may be poorly explored")
    if at_limit > 0:
        notes.append(f"{round(100 * at_limit, 3):g}% of draws reached the greatest tree depth")
    converged = mixed and not divergences > 0 and not bfmi < MIN_BFMI
    return Health(converged, rhat, bulk, tail, divergences, "; ".join(notes), bfmi, at_limit)


def probability_error(draws: np.ndarray) -> float:
    """The greatest Monte Carlo standard error of the probability that an element of
    ``[chain, draw, element]`` is above a threshold, which is worst at its median."""
    above = np.moveaxis(draws > np.median(np.concatenate(draws), axis=0), 2, 0)
    if not (above := above[above.any(axis=(1, 2))]).size:
        return 0.0
    return 0.5 * math.sqrt(max(autocorrelation_times(above).max(), 0) / above[0].size)


def autocorrelation_times(events: np.ndarray) -> np.ndarray:
    """The draws that are worth one independent draw, for each of ``[event, chain, draw]``."""
    half = events.shape[2] // 2
    halves = np.hstack([events[..., :half], events[..., -half:]], dtype=np.float32)
    with np.errstate(all="ignore"):
        return np.nan_to_num(2 * _slowness(halves) - 1, nan=1.0)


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
