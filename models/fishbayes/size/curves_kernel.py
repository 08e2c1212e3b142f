"""From parameters to the inputs of the dynamics, and the adjoint, in Numba.

``theta``     every parameter end to end, in the order of ``ORDER``; ``slots`` holds their bounds
``sizes``     the bins' midpoints over the reference size
``curves``    a row for each sex of each source: its family in ``CURVES``, and its place in that
              family's parameters
``exposure``  ``[row of survival, cell]``: the season's length times the mortality multiplier
``block``     for each row of survival, its block of natural mortality, or -1
``scales``    the reference catch, and the SD of log catch
"""

import math

import numpy as np

from fishbayes.size.dynamics_kernel import kernel

ORDER = (
    "log_recruits",
    "mean_recruits",
    "recruit_sd",
    "recruit_rho",
    "initial_abundance",
    "initial_slope",
    "initial_sd",
    "initial_deviation",
    "natural_mortality",
    "moult_mortality",
    "mortality_block",
    "logistic_logit",
    "logistic_slope",
    "dome_slope",
    "dome_sd",
    "cpue_power",
    "extra_sd",
    "dispersion",
    "catch_deviation",
)
(
    LOG_RECRUITS,
    MEAN_RECRUITS,
    RECRUIT_SD,
    RECRUIT_RHO,
    INITIAL_ABUNDANCE,
    INITIAL_SLOPE,
    INITIAL_SD,
    INITIAL_DEVIATION,
    NATURAL_MORTALITY,
    MOULT_MORTALITY,
    MORTALITY_BLOCK,
    LOGISTIC_LOGIT,
    LOGISTIC_SLOPE,
    DOME_SLOPE,
    DOME_SD,
    CPUE_POWER,
    EXTRA_SD,
    DISPERSION,
    CATCH_DEVIATION,
    END,
) = range(len(ORDER) + 1)
CURVES = ("flat", "logistic", "dome")
LOGISTIC, DOME = 1, 2


@kernel
def _bell(slope: float, sd: float, x: float) -> float:
    """The log of a normal curve with mean ``slope * sd**2``.

    Data fix the slope far better than the mean, which runs off when the curve is nearly flat.
    """
    return slope * x - x * x / (2 * sd * sd)


@kernel
def prepare(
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
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The first six inputs of ``dynamics_kernel.simulate``."""
    (sexes, bins), knots = occupied.shape, len(knot_basis)
    initial = np.zeros(sexes * bins)
    for sex in range(sexes):
        slope, sd = theta[int(slots[INITIAL_SLOPE]) + sex], theta[int(slots[INITIAL_SD]) + sex]
        total = 0.0
        for b in range(bins):
            log_shape = _bell(slope, sd, math.log(sizes[b]))
            for knot in range(knots):
                log_shape += (
                    theta[int(slots[INITIAL_DEVIATION]) + sex * knots + knot] * knot_basis[knot, b]
                )
            initial[sex * bins + b] = math.exp(log_shape) * occupied[sex, b]
            total += initial[sex * bins + b]
        for b in range(bins):
            initial[sex * bins + b] *= (
                theta[int(slots[INITIAL_ABUNDANCE]) + sex] * scales[0] / total
            )
    recruits = np.zeros(int(slots[LOG_RECRUITS + 1]))
    for year in range(recruits.size):
        recruits[year] = math.exp(theta[year]) * scales[0]
    survival = np.zeros(exposure.shape)
    for row in range(len(exposure)):
        rate = theta[int(slots[NATURAL_MORTALITY])]
        if block[row] >= 0:
            rate *= theta[int(slots[MORTALITY_BLOCK] + block[row])]
        for c in range(sexes * bins):
            survival[row, c] = math.exp(-rate * exposure[row, c])
    moult_survival = np.zeros(1)
    moult_survival[0] = math.exp(-theta[int(slots[MOULT_MORTALITY])])
    selectivity = np.zeros((len(curves) // sexes, sexes * bins))
    for row in range(len(curves)):
        family, place = curves[row, 0], curves[row, 1]
        for b in range(bins):
            value = 1.0
            if family == LOGISTIC:
                rise = theta[int(slots[LOGISTIC_SLOPE] + place)] * (sizes[b] - sizes[0])
                value = 1 / (1 + math.exp(-theta[int(slots[LOGISTIC_LOGIT] + place)] - rise))
            elif family == DOME:
                slope, sd = (
                    theta[int(slots[DOME_SLOPE] + place)],
                    theta[int(slots[DOME_SD] + place)],
                )
                value = math.exp(_bell(slope, sd, sizes[b] - 1))
            selectivity[row // sexes, row % sexes * bins + b] = value
    catch = recorded_catch.copy()
    for e in range(int(slots[END] - slots[CATCH_DEVIATION])):
        catch[e] *= math.exp(scales[1] * theta[int(slots[CATCH_DEVIATION]) + e])
    return initial, recruits, survival, moult_survival, selectivity, catch


@kernel
def prepare_adjoint(
    theta: np.ndarray,
    slots: np.ndarray,
    sizes: np.ndarray,
    knot_basis: np.ndarray,
    curves: np.ndarray,
    exposure: np.ndarray,
    block: np.ndarray,
    scales: np.ndarray,
    outputs: tuple[np.ndarray, ...],
    seeds: tuple[np.ndarray, ...],
) -> np.ndarray:
    """The gradient for ``theta``, given the outputs of ``prepare`` and the gradients for them."""
    initial, recruits, survival, moult_survival, selectivity, catch = outputs
    d_initial, d_recruits, d_survival, d_moult_survival, d_selectivity, d_catch = seeds
    bins, knots = sizes.size, len(knot_basis)
    sexes = initial.size // bins
    gradient = np.zeros(theta.size)
    for sex in range(sexes):
        total, d_log_total = 0.0, 0.0
        for c in range(sex * bins, (sex + 1) * bins):
            total += initial[c]
            d_log_total += d_initial[c] * initial[c]
        abundance, sd = int(slots[INITIAL_ABUNDANCE]) + sex, int(slots[INITIAL_SD]) + sex
        gradient[abundance] = d_log_total / theta[abundance]
        for b in range(bins):
            d_log = initial[sex * bins + b] * (d_initial[sex * bins + b] - d_log_total / total)
            x = math.log(sizes[b])
            gradient[int(slots[INITIAL_SLOPE]) + sex] += d_log * x
            gradient[sd] += d_log * x * x / theta[sd] ** 3
            for knot in range(knots):
                gradient[int(slots[INITIAL_DEVIATION]) + sex * knots + knot] += (
                    d_log * knot_basis[knot, b]
                )
    for year in range(recruits.size):
        gradient[year] = d_recruits[year] * recruits[year]
    base = int(slots[NATURAL_MORTALITY])
    for row in range(len(exposure)):
        d_rate = 0.0
        for c in range(sexes * bins):
            d_rate -= d_survival[row, c] * survival[row, c] * exposure[row, c]
        if block[row] >= 0:
            multiplier = int(slots[MORTALITY_BLOCK] + block[row])
            gradient[multiplier] += d_rate * theta[base]
            d_rate *= theta[multiplier]
        gradient[base] += d_rate
    gradient[int(slots[MOULT_MORTALITY])] = -d_moult_survival[0] * moult_survival[0]
    for row in range(len(curves)):
        family, place = curves[row, 0], curves[row, 1]
        for b in range(bins):
            value = selectivity[row // sexes, row % sexes * bins + b]
            d_log = d_selectivity[row // sexes, row % sexes * bins + b] * value
            if family == LOGISTIC:
                gradient[int(slots[LOGISTIC_LOGIT] + place)] += d_log * (1 - value)
                gradient[int(slots[LOGISTIC_SLOPE] + place)] += (
                    d_log * (1 - value) * (sizes[b] - sizes[0])
                )
            elif family == DOME:
                sd = int(slots[DOME_SD] + place)
                gradient[int(slots[DOME_SLOPE] + place)] += d_log * (sizes[b] - 1)
                gradient[sd] += d_log * (sizes[b] - 1) ** 2 / theta[sd] ** 3
    for e in range(int(slots[END] - slots[CATCH_DEVIATION])):
        gradient[int(slots[CATCH_DEVIATION]) + e] = d_catch[e] * catch[e] * scales[1]
    return gradient
