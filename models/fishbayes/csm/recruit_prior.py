"""The stationary AR(1) density of log recruits, with its gradients."""

import math

import numpy as np
from numba import njit

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


@njit(cache=True, error_model="numpy")
def recruit_log_density(
    deviations: np.ndarray, sd_and_rho: np.ndarray, years: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The log density of the first ``years`` deviations from mean log recruitment."""
    sd, rho = sd_and_rho[0], sd_and_rho[1]
    steps = int(years[0]) - 1
    unexplained = 1 - rho * rho
    variance = sd * sd * unexplained
    d_deviations = np.zeros(deviations.size)
    d_deviations[0] = -deviations[0] / sd**2
    first, squares, lagged = (deviations[0] / sd) ** 2, 0.0, 0.0
    for t in range(steps):
        innovation = deviations[t + 1] - rho * deviations[t]
        squares += innovation * innovation / variance
        lagged += innovation * deviations[t] / variance
        d_deviations[t + 1] -= innovation / variance
        d_deviations[t] += rho * innovation / variance
    density, d_parameters = np.zeros(1), np.zeros(2)
    density[0] = -0.5 * (first + squares + steps * math.log(unexplained))
    density[0] -= (steps + 1) * (math.log(sd) + LOG_ROOT_TWO_PI)
    d_parameters[0] = (first + squares - steps - 1) / sd
    d_parameters[1] = lagged + (steps - squares) * rho / unexplained
    return density, d_deviations, d_parameters
