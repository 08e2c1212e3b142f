"""The Kalman filter that integrates the true index out of the Bayesian model.

With x the log of the true index and c the log catch, both centred,

    x[t] - sum(w[j] x[t-j]) = intercept + slope (c[t-1] - x[t-1]) + e[t]

and e is AR(1). That is an autoregression in x, one lag longer than w. Everything runs on complex
numbers, so that a tiny imaginary step in a parameter gives its exact derivative.
"""

import numpy as np
from numba import njit

PARAMETERS = ("intercept", "slope", "observation_sd", "process_sd", "process_rho")
# The rows of a survey's record. A year is DRIVEN if the line applies to the step into it.
LOG_INDEX, OBSERVED, KNOWN_VARIANCE, PREVIOUS_LOG_CATCH, DRIVEN = range(5)
# Vague next to any survey's noise, so that years off the line are set by their own observation.
FREE_VARIANCE = 1.0
LEVEL_VARIANCE = 4.0
STEP = 1e-30

kernel = njit(cache=True, error_model="numpy")


@kernel
def _transition(
    theta: np.ndarray, record: np.ndarray, weights: np.ndarray, t: int, lags: np.ndarray
) -> tuple[complex, complex]:
    """Set ``lags`` to the coefficients of the earlier years; return the offset and variance."""
    intercept, slope, sd, rho = theta[0], theta[1], theta[3], theta[4]
    for j in range(weights.size):
        lags[j] = weights[j]
    lags[weights.size] = 0
    if not record[DRIVEN, t]:
        return 0j, FREE_VARIANCE + 0j
    lags[0] -= slope
    offset = intercept + slope * record[PREVIOUS_LOG_CATCH, t]
    if not record[DRIVEN, t - 1]:
        return offset, sd * sd
    for j in range(weights.size, 0, -1):
        lags[j] -= rho * lags[j - 1]
    lags[0] += rho
    offset -= rho * (intercept + slope * record[PREVIOUS_LOG_CATCH, t - 1])
    return offset, sd * sd * (1 - rho * rho)


@kernel
def _condition(
    means: np.ndarray, covariances: np.ndarray, row: int, at: int, value: float, noise: complex
) -> complex:
    """Update a row in place on one element, seen with this variance; return its log density."""
    variance = covariances[row, at, at] + noise
    # The complex reciprocal and logarithm, to first order in the tiny imaginary part.
    drift = 1j * (variance.imag / variance.real)
    precision = (1 - drift) * (1 / variance.real)
    log_variance = np.log(2 * np.pi * variance.real) + drift
    residual = value - means[row, at]
    size = means.shape[1]
    for turn in range(1, size + 1):
        # The observed element comes last, as the others read its covariances.
        i = at + turn - size * (at + turn >= size)
        gain = covariances[row, i, at] * precision
        means[row, i] += gain * residual
        for j in range(size):
            covariances[row, i, j] -= gain * covariances[row, at, j]
    return -0.5 * (log_variance + residual * residual * precision)


@kernel
def _filter(
    theta: np.ndarray, record: np.ndarray, weights: np.ndarray
) -> tuple[complex, np.ndarray, np.ndarray]:
    """The log likelihood, and row t + 1: the moments of x[t], x[t-1], ... given years to t."""
    years, order = record.shape[1], weights.size + 1
    means = np.zeros((years + 1, order + 1), np.complex128)
    covariances = np.zeros((years + 1, order + 1, order + 1), np.complex128)
    lags = np.zeros(order, np.complex128)
    for i in range(order):
        for j in range(order):
            covariances[0, i, j] = LEVEL_VARIANCE + FREE_VARIANCE * (i == j)
    total = 0j
    for t in range(years):
        mean, variance = _transition(theta, record, weights, t, lags)
        for i in range(order):
            shared = 0j
            for j in range(order):
                covariances[t + 1, i + 1, j + 1] = covariances[t, i, j]
                shared += covariances[t, i, j] * lags[j]
            means[t + 1, i + 1] = means[t, i]
            covariances[t + 1, 0, i + 1] = covariances[t + 1, i + 1, 0] = shared
            mean += lags[i] * means[t, i]
            variance += lags[i] * shared
        means[t + 1, 0], covariances[t + 1, 0, 0] = mean, variance
        if record[OBSERVED, t]:
            noise = theta[2] * theta[2] + record[KNOWN_VARIANCE, t]
            total += _condition(means, covariances, t + 1, 0, record[LOG_INDEX, t], noise)
    return total, means, covariances


@kernel
def log_likelihood(
    parameters: np.ndarray, records: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """With its gradient, from (survey, PARAMETERS) and records over (survey, row, year)."""
    total, gradient = np.zeros(1), np.zeros(parameters.shape)
    for survey in range(parameters.shape[0]):
        record = records[survey].copy()
        for position in range(parameters.shape[1]):
            theta = parameters[survey].astype(np.complex128)
            theta[position] += STEP * 1j
            density = _filter(theta, record, weights.copy())[0]
            gradient[survey, position] = density.imag / STEP
        total[0] += density.real
    return total, gradient


@kernel
def draw_log_index(
    parameters: np.ndarray, record: np.ndarray, weights: np.ndarray, normals: np.ndarray
) -> np.ndarray:
    """One path of x for each row of parameters, sampled backwards from standard ``normals``."""
    paths = np.zeros(normals.shape)
    years = record.shape[1]
    for draw in range(paths.shape[0]):
        _, means, covariances = _filter(parameters[draw].astype(np.complex128), record, weights)
        unknown = years - 1
        for t in range(years - 1, -1, -1):
            for back in range(min(means.shape[1], t + 1)):
                if t - back == unknown:
                    sd = np.sqrt(max(covariances[t + 1, back, back].real, 0.0))
                    paths[draw, unknown] = means[t + 1, back].real + sd * normals[draw, unknown]
                    unknown -= 1
                _condition(means, covariances, t + 1, back, paths[draw, t - back], 0j)
    return paths
