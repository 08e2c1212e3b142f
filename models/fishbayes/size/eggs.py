"""F10%: the fishing mortality that leaves a tenth of the unfished eggs per recruit."""

import numpy as np

from fishbayes.size.design import Arrays
from fishbayes.size.fishery import Fishery, exploitation

EGG_SHARE = 0.1
# Where protected animals keep egg production above a tenth at any F, the answer is the upper end.
SEARCHED_F = (1e-3, 20.0)
BISECTIONS = 10


def eggs_per_recruit(fishery: Fishery, eggs: np.ndarray, multiplier: np.ndarray) -> np.ndarray:
    """At equilibrium under a multiple of recent fishing, for ``eggs[season, size]`` of females.

    Animals never shrink, so each size class needs only the smaller ones, and no iteration.
    """
    kept = fishery.kept({}, fishery.last["conservation"].to_numpy())[:, :, 0]
    # With the draws last, each size class is one block of memory.
    escape = (
        1 - exploitation(fishery.hazard[:, :, :, 0], multiplier, kept).transpose(1, 2, 0).copy()
    )
    survival = np.exp(-fishery.mortality[:, :, 0].transpose(1, 2, 0).copy())
    growth, stays, entry = fishery.growth[:, 0], fishery.stays[:, 0], fishery.entry[:, 0]
    left, produced = np.zeros_like(escape), np.zeros(len(multiplier))
    for size in range(escape.shape[1]):
        smaller = np.flatnonzero(growth[:, :size, size].any(axis=0))
        grown_in = np.einsum("sj,sjd->sd", growth[:, smaller, size], left[:, smaller])
        arrive = grown_in * fishery.moult_survival * survival[:, size] + entry[:, size, None]
        moult_within = (growth[:, size, size] - stays[:, size])[:, None] * fishery.moult_survival
        remain = escape[:, size] * (stays[:, size, None] + moult_within) * survival[:, size]
        numbers = _steady_cycle(arrive, remain)
        left[:, size] = numbers * escape[:, size]
        produced += eggs[:, size] @ numbers
    return produced / entry.sum()


def _steady_cycle(arrive: np.ndarray, remain: np.ndarray) -> np.ndarray:
    """The numbers at each season's start that repeat every year."""
    after_a_year = np.zeros(arrive.shape[1])
    for arriving, remaining in zip(arrive, remain, strict=True):
        after_a_year = after_a_year * remaining + arriving
    numbers = [after_a_year / np.maximum(1 - remain.prod(axis=0), np.finfo(float).eps)]
    for arriving, remaining in zip(arrive[:-1], remain[:-1], strict=True):
        numbers.append(numbers[-1] * remaining + arriving)
    return np.array(numbers)


def egg_reference_points(fishery: Fishery, eggs: np.ndarray, female_f: np.ndarray) -> Arrays:
    """F10% as the multiple of recent female F, ``[draw, year]``, that gives a tenth of the eggs."""
    current = female_f[:, fishery.years].mean(axis=1)
    if not (current > 0).all():
        return {}
    unfished = eggs_per_recruit(fishery, eggs, np.zeros_like(current))

    def excess(log_f: np.ndarray) -> np.ndarray:
        return eggs_per_recruit(fishery, eggs, np.exp(log_f) / current) / unfished - EGG_SHARE

    low, high = (np.full_like(current, np.log(limit)) for limit in SEARCHED_F)
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        too_low = excess(middle) > 0
        low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
    at_low, at_high = excess(low), excess(high)
    between = np.clip(at_low / np.maximum(at_low - at_high, 1e-300), 0, 1)
    return {
        "f10": np.exp(low + between * (high - low)),
        "f_current": current,
        "egg_share": excess(np.log(current)) + EGG_SHARE,
    }
