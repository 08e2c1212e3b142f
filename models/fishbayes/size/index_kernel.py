"""The likelihood of the survey indices and CPUE, with its gradients, in Numba.

``indices``   a row an observation: its log, its variance, its weight, its catchability's group,
              and its places in ``cpue_power`` and ``extra_sd`` (or -1)
``family``    a position in ``INDEX_FAMILIES``
"""

import math

import numpy as np

from fishbayes.size.dynamics_kernel import kernel
from fishbayes.size.observation_kernel import ROBUST_FLOOR

INDEX_FAMILIES = ("lognormal", "robust", "student-t")
LOG_INDEX, VARIANCE, WEIGHT, GROUP, CPUE, NOISY = range(6)
FREEDOM = 4
LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
STUDENT_CONSTANT = (
    math.lgamma((FREEDOM + 1) / 2) - math.lgamma(FREEDOM / 2) - math.log(FREEDOM * math.pi) / 2
)


@kernel
def _error_density(residual: float, variance: float, family: float) -> tuple[float, float]:
    """The log density, and the pull of the residual as a share of what a normal would give it."""
    squared = residual * residual / variance
    if family == 0:
        core, pull = -squared / 2 - LOG_ROOT_TWO_PI, 1.0
    elif family == 1:
        normal = math.exp(-squared / 2)
        core, pull = (
            math.log(normal + ROBUST_FLOOR) - LOG_ROOT_TWO_PI,
            normal / (normal + ROBUST_FLOOR),
        )
    else:
        core = STUDENT_CONSTANT - (FREEDOM + 1) / 2 * math.log1p(squared / FREEDOM)
        pull = (FREEDOM + 1) / (FREEDOM + squared)
    return core - math.log(variance) / 2, pull


@kernel
def error_densities(residuals: np.ndarray, variances: np.ndarray, family: float) -> np.ndarray:
    densities = np.zeros(residuals.size)
    for i in range(residuals.size):
        densities[i] = _error_density(residuals[i], variances[i], family)[0]
    return densities


@kernel
def fit_indices(
    seen: np.ndarray, power: np.ndarray, extra_sd: np.ndarray, indices: np.ndarray, groups: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each observation's log abundance (to its power) and variance; then each group's log
    catchability, the precision-weighted mean of its log ratios, and the precision of that."""
    log_abundance, variance = np.zeros(seen.size), np.zeros(seen.size)
    log_catchability, precision = np.zeros(groups), np.zeros(groups)
    for i in range(seen.size):
        group, cpue, noisy = int(indices[i, GROUP]), int(indices[i, CPUE]), int(indices[i, NOISY])
        log_abundance[i] = math.log(seen[i]) * (power[cpue] if cpue >= 0 else 1.0)
        variance[i] = indices[i, VARIANCE] + (extra_sd[noisy] ** 2 if noisy >= 0 else 0.0)
        precision[group] += 1 / variance[i]
        log_catchability[group] += (indices[i, LOG_INDEX] - log_abundance[i]) / variance[i]
    for group in range(groups):
        log_catchability[group] /= precision[group]
    return log_abundance, variance, log_catchability, precision


@kernel
def index_log_likelihood(
    seen: np.ndarray,
    power: np.ndarray,
    extra_sd: np.ndarray,
    indices: np.ndarray,
    groups: int,
    family: float,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """The log likelihood, then its gradients for the first three inputs.

    Under lognormal errors it is exactly that left by integrating out a flat log catchability.
    """
    log_abundance, variance, log_catchability, precision = fit_indices(
        seen, power, extra_sd, indices, groups
    )
    residual, d_residual, d_variance = np.zeros(seen.size), np.zeros(seen.size), np.zeros(seen.size)
    d_catchability, weight = np.zeros(groups), np.zeros(groups)
    total = 0.0
    for i in range(seen.size):
        group = int(indices[i, GROUP])
        weight[group] = indices[i, WEIGHT]
        residual[i] = indices[i, LOG_INDEX] - log_abundance[i] - log_catchability[group]
        density, pull = _error_density(residual[i], variance[i], family)
        total += weight[group] * density
        d_residual[i] = -weight[group] * pull * residual[i] / variance[i]
        d_variance[i] = -(d_residual[i] * residual[i] + weight[group]) / (2 * variance[i])
        d_catchability[group] -= d_residual[i]
    for group in range(groups):
        if precision[group] > 0:
            total -= weight[group] * math.log(precision[group]) / 2
    d_seen, d_power, d_extra_sd = np.zeros(seen.size), np.zeros(power.size), np.zeros(extra_sd.size)
    for i in range(seen.size):
        group, cpue, noisy = int(indices[i, GROUP]), int(indices[i, CPUE]), int(indices[i, NOISY])
        d_log = -d_residual[i] - d_catchability[group] / (variance[i] * precision[group])
        d_seen[i] = d_log / seen[i] * (power[cpue] if cpue >= 0 else 1.0)
        if cpue >= 0:
            d_power[cpue] += d_log * log_abundance[i] / power[cpue]
        if noisy >= 0:
            d_precision = (d_catchability[group] * residual[i] - weight[group] / 2) / precision[
                group
            ]
            d_extra_sd[noisy] += (
                2 * extra_sd[noisy] * (d_variance[i] - d_precision / variance[i] ** 2)
            )
    return total, d_seen, d_power, d_extra_sd
