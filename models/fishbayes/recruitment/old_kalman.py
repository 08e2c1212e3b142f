"""The Kalman filter of an AR(1) seen with error and gaps, which integrates out true recruitment.

``parameters`` is the mean, stationary standard deviation and autocorrelation of log recruits.
A gap is a year whose error variance is infinite.
"""

import numpy as np
from numba import njit


@njit(cache=True, error_model="numpy")
def _update(mean: float, variance: float, seen: float, error: float) -> tuple[float, float, float]:
    """Mean and variance once a year's estimate, with this error variance, is known; the gain."""
    gain = variance / (variance + error)
    return mean + gain * (seen - mean), variance * (1 - gain), gain


@njit(cache=True, error_model="numpy")
def predict(
    parameters: np.ndarray, log_recruits: np.ndarray, error_variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Mean and variance of each year's true log recruits, given the estimates before it."""
    mean_log, sd, rho = parameters[0], parameters[1], parameters[2]
    means, variances = np.empty(log_recruits.size), np.empty(log_recruits.size)
    mean, variance = mean_log, sd * sd
    for year in range(log_recruits.size):
        means[year], variances[year] = mean, variance
        mean, variance, _ = _update(mean, variance, log_recruits[year], error_variance[year])
        mean = mean_log + rho * (mean - mean_log)
        variance = rho * rho * variance + sd * sd * (1 - rho * rho)
    return means, variances


@njit(cache=True, error_model="numpy")
def predict_adjoint(
    parameters: np.ndarray,
    log_recruits: np.ndarray,
    error_variance: np.ndarray,
    means: np.ndarray,
    variances: np.ndarray,
    by_means: np.ndarray,
    by_variances: np.ndarray,
) -> np.ndarray:
    mean_log, sd, rho = parameters[0], parameters[1], parameters[2]
    gradient = np.zeros(3)
    by_mean, by_variance = 0.0, 0.0
    for year in range(log_recruits.size - 1, -1, -1):
        seen, error = log_recruits[year], error_variance[year]
        mean, variance, gain = _update(means[year], variances[year], seen, error)
        gradient[0] += by_mean * (1 - rho)
        gradient[1] += by_variance * 2 * sd * (1 - rho * rho)
        gradient[2] += by_mean * (mean - mean_log) + by_variance * 2 * rho * (variance - sd * sd)
        by_mean *= rho * (1 - gain)
        by_variance *= (rho * (1 - gain)) ** 2
        by_variance += by_mean * (seen - means[year]) / (variances[year] + error)
        by_mean += by_means[year]
        by_variance += by_variances[year]
    gradient[0] += by_mean
    gradient[1] += by_variance * 2 * sd
    return gradient


@njit(cache=True)
def sample_states(
    parameters: np.ndarray,
    log_recruits: np.ndarray,
    error_variance: np.ndarray,
    normals: np.ndarray,
) -> np.ndarray:
    """One draw of true log recruits in every year given all estimates, last year first."""
    means, variances = predict(parameters, log_recruits, error_variance)
    rho = parameters[2]
    states = np.empty(log_recruits.size)
    for year in range(states.size - 1, -1, -1):
        mean, variance, _ = _update(
            means[year], variances[year], log_recruits[year], error_variance[year]
        )
        if year + 1 < states.size:
            pull = rho * variance / variances[year + 1]
            mean += pull * (states[year + 1] - means[year + 1])
            variance *= 1 - pull * rho
        states[year] = mean + np.sqrt(max(variance, 0.0)) * normals[year]
    return states
