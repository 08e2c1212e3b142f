"""The prior density of the population's states, in the terms that ``run_backward`` takes."""

import math

import numpy as np
from numba import njit

from fishbayes.inference.prior_table import row_log_density

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
# Where survivors go unobserved, nothing else stops a catch from taking the whole stock, and F has
# no finite mean. Each year's prior is multiplied by exp(-(F / HIGH_F)^4), which is 0.98 at F = 3.
HIGH_F = 8.0


def high_f_penalty(fishing: np.ndarray) -> np.ndarray:
    return (fishing / HIGH_F) ** 4


@njit(cache=True, error_model="numpy")
def state_log_density(
    log_recruits: np.ndarray,
    log_postrecruits: np.ndarray,
    fishing: np.ndarray,
    log_jacobian: np.ndarray,
    log_ratio: np.ndarray,
    parameters: np.ndarray,
    initial_prior: np.ndarray,
    years: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """The first post-recruits, stationary AR(1) log recruits, the Jacobian and the taper on F.

    ``parameters`` begin with typical recruitment, and the sd and autocorrelation of its log.
    """
    mean, sd, rho = math.log(parameters[0]), parameters[1], parameters[2]
    steps, size = int(years[0]) - 1, log_recruits.size
    density, d_parameters = np.zeros(1), np.zeros(parameters.size)
    d_recruits, d_postrecruits, d_fishing = np.zeros(size), np.zeros(size), np.zeros(size)
    d_jacobian, d_ratio = np.zeros(size), np.zeros(size)
    initial = math.exp(log_postrecruits[0] - mean)
    initial_density, slope = row_log_density(initial_prior, initial)
    density[0] = initial_density + log_postrecruits[0] - mean
    d_postrecruits[0] = slope * initial + 1
    d_mean = (log_recruits[0] - mean) / sd**2 - d_postrecruits[0]
    unexplained = 1 - rho * rho
    variance = sd * sd * unexplained
    d_recruits[0] = (mean - log_recruits[0]) / sd**2
    first, squares, lagged = ((log_recruits[0] - mean) / sd) ** 2, 0.0, 0.0
    for t in range(steps):
        deviation = log_recruits[t] - mean
        innovation = log_recruits[t + 1] - mean - rho * deviation
        pull = innovation / variance
        squares += pull * innovation
        lagged += pull * deviation
        d_recruits[t + 1] -= pull
        d_recruits[t] += rho * pull
        d_mean += (1 - rho) * pull
        density[0] += log_jacobian[t] - (fishing[t] / HIGH_F) ** 4
        d_jacobian[t] = 1.0
        d_fishing[t] = -4 * fishing[t] ** 3 / HIGH_F**4
    # The ratios of padded years affect nothing, but the sampler needs them to be proper.
    for t in range(steps + 1, size):
        density[0] -= 0.5 * log_ratio[t] ** 2
        d_ratio[t] = -log_ratio[t]
    density[0] -= 0.5 * (first + squares + steps * math.log(unexplained))
    density[0] -= (steps + 1) * (math.log(sd) + LOG_ROOT_TWO_PI)
    d_parameters[0] = d_mean / parameters[0]
    d_parameters[1] = (first + squares - steps - 1) / sd
    d_parameters[2] = lagged + (steps - squares) * rho / unexplained
    return density, d_recruits, d_postrecruits, d_fishing, d_jacobian, d_ratio, d_parameters
