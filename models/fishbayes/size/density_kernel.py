"""The model's log density, apart from its named priors, and the gradient: one pass in Numba.

As PyTensor operations the same sums take ten times as long to compile.
"""

import math

import numpy as np

from fishbayes.size.curves_kernel import (
    CPUE_POWER,
    DISPERSION,
    EXTRA_SD,
    LOG_RECRUITS,
    MEAN_RECRUITS,
    prepare,
    prepare_adjoint,
)
from fishbayes.size.dynamics_kernel import kernel, simulate, simulate_adjoint
from fishbayes.size.index_kernel import LOG_ROOT_TWO_PI, index_log_likelihood
from fishbayes.size.observation_kernel import observe, observe_adjoint

#: The design's arrays that each kernel reads, after its other inputs.
PREPARE_DATA = (
    *("slots", "sizes", "knot_basis", "occupied", "curves"),
    *("exposure", "block", "recorded_catch", "scales"),
)
DYNAMICS_DATA = ("steps", "landings", "filters", "growth", "stays", "entry", "limit")
OBSERVATION_DATA = ("filters", "index_views", "sample_views", "counts", "family")
DENSITY_DATA = tuple(
    dict.fromkeys([*PREPARE_DATA, *DYNAMICS_DATA, *OBSERVATION_DATA, "indices", "sample_weight"])
)
# The SD of the log ratio of the catch asked for to that which the stock can supply.
SHORTFALL_SD = 0.02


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


@kernel
def part(theta: np.ndarray, slots: np.ndarray, parameter: int) -> np.ndarray:
    return theta[int(slots[parameter]) : int(slots[parameter + 1])].copy()


@kernel
def _add(gradient: np.ndarray, start: float, values: np.ndarray) -> None:
    for i in range(values.size):
        gradient[int(start) + i] += values[i]


@kernel
def log_density(
    theta: np.ndarray,
    slots: np.ndarray,
    sizes: np.ndarray,
    knot_basis: np.ndarray,
    occupied: np.ndarray,
    curves: np.ndarray,
    exposure: np.ndarray,
    block: np.ndarray,
    recorded_catch: np.ndarray,
    scales: np.ndarray,
    steps: np.ndarray,
    landings: np.ndarray,
    filters: np.ndarray,
    growth: np.ndarray,
    stays: np.ndarray,
    entry: np.ndarray,
    limit: np.ndarray,
    index_views: np.ndarray,
    sample_views: np.ndarray,
    counts: np.ndarray,
    family: np.ndarray,
    indices: np.ndarray,
    sample_weight: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """``family`` holds the composition and index likelihoods, and the number of index groups."""
    theta = theta.copy()
    inputs = prepare(
        theta, slots, sizes, knot_basis, occupied, curves, exposure, block, recorded_catch, scales
    )
    dynamics = (steps, landings, filters, growth, stays, entry, limit)
    numbers, asked, shortfall = simulate(*inputs, *dynamics)
    dispersion = part(theta, slots, np.int64(DISPERSION))
    observing = (numbers, inputs[4], dispersion, filters, index_views, sample_views, counts, family)
    seen, samples, expected = observe(*observing)
    power, extra_sd = (
        part(theta, slots, np.int64(CPUE_POWER)),
        part(theta, slots, np.int64(EXTRA_SD)),
    )
    total, d_seen, d_power, d_extra_sd = index_log_likelihood(
        seen, power, extra_sd, indices, int(family[2]), family[1]
    )
    for s in range(samples.size):
        total += samples[s] * sample_weight[s]
    d_shortfall = np.zeros(shortfall.size)
    for t in range(shortfall.size):
        d_shortfall[t] = -shortfall[t] / SHORTFALL_SD**2
        total += d_shortfall[t] * shortfall[t] / 2

    d_numbers, d_selectivity, d_dispersion = observe_adjoint(
        *observing, expected, d_seen, sample_weight
    )
    seeds = simulate_adjoint(*inputs, *dynamics, numbers, asked, d_numbers, d_shortfall)
    _add(seeds[4].reshape(-1), 0.0, d_selectivity.reshape(-1))
    gradient = prepare_adjoint(
        theta, slots, sizes, knot_basis, curves, exposure, block, scales, inputs, seeds
    )
    _add(gradient, slots[CPUE_POWER], d_power)
    _add(gradient, slots[EXTRA_SD], d_extra_sd)
    _add(gradient, slots[DISPERSION], d_dispersion)
    density = np.zeros(1)
    density[0] = total + add_recruitment(theta, slots, int(steps[-1, 0]) + 1, gradient)
    return density, gradient
