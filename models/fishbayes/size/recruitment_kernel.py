"""The density of log recruits, with its gradient, in Numba."""

import math

import numpy as np

from fishbayes.size.curves_kernel import LOG_RECRUITS, MEAN_RECRUITS
from fishbayes.size.dynamics_kernel import kernel
from fishbayes.size.index_kernel import LOG_ROOT_TWO_PI


@kernel
def add_recruitment(
    theta: np.ndarray, slots: np.ndarray, years: int, gradient: np.ndarray
) -> float:
    """The density of log recruits as a stationary AR(1); its gradient is added to ``gradient``.

    Years that a peel has removed are standard normals, apart from the rest.
    """
    at = int(slots[MEAN_RECRUITS])
    mean, sd, rho = theta[at], theta[at + 1], theta[at + 2]
    centre = math.log(mean) - sd * sd / 2
    density, previous, d_centre = 0.0, 0.0, 0.0
    for year in range(years):
        memory = rho if year else 0.0
        unexplained = 1 - memory * memory
        innovation = theta[year] - centre - memory * previous
        pull = innovation / (sd * sd * unexplained)
        density -= (pull * innovation + math.log(sd * sd * unexplained)) / 2 + LOG_ROOT_TWO_PI
        gradient[year] -= pull
        d_centre += pull * (1 - memory)
        gradient[at + 1] += (pull * innovation - 1) / sd
        if year:
            gradient[year - 1] += rho * pull
            gradient[at + 2] += pull * previous + (1 - pull * innovation) * rho / unexplained
        previous = theta[year] - centre
    gradient[at] += d_centre / mean
    gradient[at + 1] -= d_centre * sd
    for year in range(years, int(slots[LOG_RECRUITS + 1])):
        density -= theta[year] ** 2 / 2
        gradient[year] -= theta[year]
    return density
