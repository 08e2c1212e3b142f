"""Mortality on the scale of the catch-survey model."""

import numpy as np


def realised_rates(
    survivors: np.ndarray, landed: np.ndarray, died: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """F and M over a year, among all animals that have or reach the minimum size in it.

    Those animals, protected or not, end the year as ``survivors``, ``landed`` or ``died``.
    """
    deaths = np.asarray(landed + died, dtype=float)
    with np.errstate(divide="ignore", invalid="ignore"):
        per_death = np.where(deaths > 0, np.log1p(deaths / survivors) / deaths, 0.0)
        per_death = np.where(survivors > 0, per_death, np.nan)
    return per_death * landed, per_death * died
