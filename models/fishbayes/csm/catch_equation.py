"""Baranov's catch equation, forward in time."""

import numpy as np

NEWTON_STEPS = 100
TOLERANCE = 1e-12


def exploitation_rate(fishing: np.ndarray, natural: np.ndarray) -> np.ndarray:
    """The share of the year's starting abundance that is caught."""
    total = fishing + natural
    return -np.expm1(-total) * fishing / total


def fishing_mortality_for(exploitation: np.ndarray, natural: np.ndarray) -> np.ndarray:
    """The F that catches this share, which must be below 1.

    The share is concave in F, so Newton's method rises to the root from the F without M.
    """
    fishing = -np.log1p(-exploitation)
    for _ in range(NEWTON_STEPS):
        total = fishing + natural
        gap = exploitation - exploitation_rate(fishing, natural)
        if not (np.abs(gap) > TOLERANCE).any():
            break
        slope = (fishing * np.exp(-total) - np.expm1(-total) * natural / total) / total
        fishing = fishing + gap / slope
    return fishing
