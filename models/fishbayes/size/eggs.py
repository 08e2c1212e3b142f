"""F10%: the fishing mortality that leaves a tenth of the unfished eggs per recruit."""

import numpy as np

from fishbayes.size.design import Arrays
from fishbayes.size.fishery import Fishery

EGG_SHARE = 0.1
# Where protected animals keep egg production above a tenth at any F, the answer is the upper end.
SEARCHED_F = (1e-3, 20.0)
BISECTIONS = 10


def eggs_per_recruit(fishery: Fishery, eggs: np.ndarray, multiplier: np.ndarray) -> np.ndarray:
    """From one female recruit, at equilibrium under a multiple of recent directed fishing, for
    ``eggs[season, size]``. A multiple of zero is the unfished stock, without bycatch too."""
    kept = fishery.kept({}, fishery.last["conservation"].to_numpy())
    killed, _ = fishery.exploitation(multiplier, kept, bycatch=float(multiplier.any()))
    females = fishery.steady_numbers(killed, fishery.mortality)[:, :, 0]
    return np.einsum("dtk,tk->d", females, eggs)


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
