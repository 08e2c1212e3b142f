"""Priors as rows of numbers, so that one compiled graph serves any choice of them.

A PyMC variable for each prior adds about twenty nodes to a graph, and any change to it means
compiling again. These kernels give the same densities, up to a constant, under the same transforms.
Every prior must have a lower bound. A number in place of a prior fixes that parameter.
"""

import math
from collections.abc import Sequence

import numpy as np
from numba import njit

from fishbayes.priors import Prior, log_sd

FIXED, NORMAL, LOGNORMAL, CAUCHY, BETA = 0.0, 1.0, 2.0, 3.0, 4.0

kernel = njit(cache=True, error_model="numpy")


def prior_table(priors: Sequence[Prior | float]) -> np.ndarray:
    """A row for each: the family, its two arguments, and the lower and upper bounds."""
    return np.array([_row(prior) for prior in priors], dtype=float)


def unconstrained_medians(priors: Sequence[Prior | float]) -> np.ndarray:
    """Where to start sampling."""
    medians = np.zeros(len(priors))
    for position, prior in enumerate(priors):
        if isinstance(prior, Prior):
            median, (lower, upper) = prior.quantile(0.5), prior.support
            medians[position] = np.log((median - lower) / (upper - median if upper < np.inf else 1))
    return medians


def _row(prior: Prior | float) -> tuple[float, ...]:
    if not isinstance(prior, Prior):
        return FIXED, prior, 0, 0, 0
    first, second = prior.arguments.values() or (1.0, 1.0)
    if prior.distribution == "lognormal":
        return LOGNORMAL, math.log(first), log_sd(second), *prior.support
    family = {"normal": NORMAL, "cauchy": CAUCHY}.get(prior.distribution, BETA)
    return family, first, second, *prior.support


@kernel
def row_log_density(row: np.ndarray, value: float) -> tuple[float, float]:
    """One prior's log density and its derivative."""
    family, first, second = row[0], row[1], row[2]
    above, below = value - row[3], row[4] - value
    if not (above > 0 and below > 0):
        return -math.inf, 0.0
    if family == BETA:
        density = (first - 1) * math.log(above) + (second - 1) * math.log(below)
        return density, (first - 1) / above - (second - 1) / below
    if family == LOGNORMAL:
        log_value = math.log(value)
        z = (log_value - first) / second
        return -0.5 * z * z - log_value, -(z / second + 1) / value
    z = (value - first) / second
    if family == NORMAL:
        return -0.5 * z * z, -z / second
    return -math.log(1 + z * z), -2 * z / (second * (1 + z * z))


@kernel
def constrain(
    unconstrained: np.ndarray, table: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The parameters, their log density on the unconstrained scale, and the slopes of both."""
    values, density = np.zeros(unconstrained.size), np.zeros(1)
    slopes = np.zeros((2, unconstrained.size))
    for at in range(unconstrained.size):
        z, lower, upper = unconstrained[at], table[at, 3], table[at, 4]
        if table[at, 0] == FIXED:
            values[at] = table[at, 1]
            density[0] -= 0.5 * z * z
            slopes[1, at] = -z
            continue
        if upper == math.inf:
            stretch, bend = math.exp(z), 1.0
            values[at] = lower + stretch
        else:
            share = 1 / (1 + math.exp(-z))
            stretch, bend = (upper - lower) * share * (1 - share), 1 - 2 * share
            values[at] = lower + (upper - lower) * share
        own, slope = row_log_density(table[at], values[at])
        density[0] += own + math.log(stretch)
        slopes[0, at], slopes[1, at] = stretch, slope * stretch + bend
    return values, density, slopes


@kernel
def constrain_adjoint(
    unconstrained: np.ndarray,
    table: np.ndarray,
    values: np.ndarray,
    density: np.ndarray,
    slopes: np.ndarray,
    d_values: np.ndarray,
    d_density: np.ndarray,
    d_slopes: np.ndarray,
) -> np.ndarray:
    gradient = np.zeros(unconstrained.size)
    for at in range(unconstrained.size):
        gradient[at] = d_values[at] * slopes[0, at] + d_density[0] * slopes[1, at]
    return gradient
