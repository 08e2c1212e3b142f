"""The density of a survey's two log indices in one year, with its gradients.

The errors are bivariate normal or, if ``heavy``, bivariate Student-t with 4 degrees of freedom.
Either index may be missing, or censored: known only to lie below a detection limit.
"""

import math

import numpy as np
from numba import njit

MISSING, OBSERVED, CENSORED = 0.0, 1.0, 2.0
DEGREES_OF_FREEDOM = 4
NODES, NODE_WEIGHTS = np.polynomial.legendre.leggauss(64)
LOG_TWO_PI = math.log(2 * math.pi)
T4_PEAK = 3 / 8
T5_PEAK = 8 / (3 * math.pi * math.sqrt(5))
# Beyond these the closed-form tails underflow or cancel, and their asymptotes are as exact.
FAR_NORMAL_TAIL, FAR_T5_TAIL = -35.0, -150.0

kernel = njit(cache=True, error_model="numpy")
Terms = tuple[float, float, float, float]


@kernel
def _log_pdf(z: float, heavy: bool) -> tuple[float, float]:
    if heavy:
        return math.log(T4_PEAK) - 2.5 * math.log1p(z * z / 4), -5 * z / (4 + z * z)
    return -0.5 * (z * z + LOG_TWO_PI), -z


@kernel
def _log_cdf(z: float, heavy: bool) -> tuple[float, float]:
    if heavy:
        root = math.sqrt(4 + z * z)
        rise = 1 + z / root if z > 0 else 4 / (root * (root - z))
        value = math.log(rise * rise * (3 - rise) / 4)
    elif z > FAR_NORMAL_TAIL:
        value = math.log(0.5 * math.erfc(-z / math.sqrt(2)))
    else:
        value = _log_pdf(z, heavy)[0] - math.log(-z - 1 / z)
    return value, math.exp(_log_pdf(z, heavy)[0] - value)


@kernel
def _t5_log_cdf(z: float) -> tuple[float, float]:
    cosine_squared = 5 / (5 + z * z)
    pdf = T5_PEAK * cosine_squared**3
    if z < FAR_T5_TAIL:
        return math.log(-pdf * z / 5), 5 / -z
    series = z / math.sqrt(5) * cosine_squared * (1 + 2 * cosine_squared / 3)
    cdf = (math.atan2(math.sqrt(5), -z) + series) / math.pi
    return math.log(cdf), pdf / cdf


@kernel
def _log_falloff(distance: float, power: float, heavy: bool) -> tuple[float, float]:
    """How a bivariate density falls with squared Mahalanobis distance, and its derivative."""
    if heavy:
        return -power * math.log1p(distance / 4), -power / (4 + distance)
    return -distance / 2, -0.5


@kernel
def _both_observed(a: float, b: float, rho: float, heavy: bool) -> Terms:
    unexplained = 1 - rho * rho
    distance = (a * a - 2 * rho * a * b + b * b) / unexplained
    falloff, slope = _log_falloff(distance, 3.0, heavy)
    pull = 2 * slope / unexplained
    d_rho = rho / unexplained + pull * (rho * distance - a * b)
    value = falloff - LOG_TWO_PI - 0.5 * math.log(unexplained)
    return value, pull * (a - rho * b), pull * (b - rho * a), d_rho


@kernel
def _second_censored(a: float, b: float, rho: float, heavy: bool) -> Terms:
    """The density of the first times the chance, given it, that the second lies below ``b``."""
    unexplained = 1 - rho * rho
    scale = math.sqrt(unexplained * ((4 + a * a) / 5 if heavy else 1.0))
    z = (b - rho * a) / scale
    below, hazard = _t5_log_cdf(z) if heavy else _log_cdf(z, heavy)
    value, d_a = _log_pdf(a, heavy)
    d_a -= hazard * (rho / scale + (z * a / (4 + a * a) if heavy else 0.0))
    return value + below, d_a, hazard / scale, hazard * (z * rho / unexplained - a / scale)


@kernel
def _plackett(a: float, b: float, rho: float, heavy: bool) -> float:
    """The derivative of the bivariate CDF with respect to asin(rho) (Plackett 1954)."""
    distance = (a * a - 2 * rho * a * b + b * b) / (1 - rho * rho)
    return math.exp(_log_falloff(distance, 2.0, heavy)[0] - LOG_TWO_PI)


@kernel
def _both_censored(a: float, b: float, rho: float, heavy: bool) -> Terms:
    # Integrating from a correlation of -1 adds only positive terms, so small chances stay exact.
    chance = max(0.0, math.exp(_log_cdf(a, heavy)[0]) - math.exp(_log_cdf(-b, heavy)[0]))
    half_range = (math.asin(rho) + math.pi / 2) / 2
    for node in range(NODES.size):
        along = -math.cos(half_range * (NODES[node] + 1))
        chance += half_range * NODE_WEIGHTS[node] * _plackett(a, b, along, heavy)
    d_a = math.exp(_second_censored(a, b, rho, heavy)[0])
    d_b = math.exp(_second_censored(b, a, rho, heavy)[0])
    d_rho = _plackett(a, b, rho, heavy) / math.sqrt(1 - rho * rho)
    return math.log(chance), d_a / chance, d_b / chance, d_rho / chance


@kernel
def _alone(z: float, state: float, heavy: bool) -> tuple[float, float]:
    if state == MISSING:
        return 0.0, 0.0
    return _log_pdf(z, heavy) if state == OBSERVED else _log_cdf(z, heavy)


@kernel
def pair_log_density(
    a: float, b: float, state_a: float, state_b: float, rho: float, heavy: bool
) -> Terms:
    """The log density of two standardised errors, and its derivatives for them and for rho."""
    if state_a == OBSERVED and state_b == OBSERVED:
        return _both_observed(a, b, rho, heavy)
    if state_a == MISSING or state_b == MISSING:
        (first, d_a), (second, d_b) = _alone(a, state_a, heavy), _alone(b, state_b, heavy)
        return first + second, d_a, d_b, 0.0
    if state_a == OBSERVED:
        return _second_censored(a, b, rho, heavy)
    if state_b == OBSERVED:
        value, d_b, d_a, d_rho = _second_censored(b, a, rho, heavy)
        return value, d_a, d_b, d_rho
    return _both_censored(a, b, rho, heavy)


@kernel
def survey_log_density(
    log_recruits: np.ndarray,
    log_postrecruits: np.ndarray,
    fishing: np.ndarray,
    natural: np.ndarray,
    parameters: np.ndarray,
    observations: np.ndarray,
    design: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """The weighted log likelihood of all of one series' surveys.

    ``parameters`` has every survey's q, then likewise the q-ratio, the two error sds and rho.
    ``design`` has the rows timing, weight and whether errors are heavy-tailed, by survey.
    ``observations`` has the log index, its state and its given variance, by survey, stage and year.
    """
    n, years = design.shape[1], log_recruits.size
    density, d_parameters = np.zeros(1), np.zeros(parameters.size)
    d_recruits, d_postrecruits, d_mortality = np.zeros(years), np.zeros(years), np.zeros(years)
    for s in range(n):
        timing, weight, heavy = design[0, s], design[1, s], design[2, s] > 0
        q, ratio, rho = parameters[s], parameters[n + s], parameters[4 * n + s]
        own_a, own_b = parameters[2 * n + s], parameters[3 * n + s]
        log_q_a, log_q_b = math.log(q * ratio), math.log(q)
        for t in range(years):
            state_a, state_b = observations[1, s, 0, t], observations[1, s, 1, t]
            if state_a == MISSING and state_b == MISSING:
                continue
            decay = timing * (fishing[t] + natural[t])
            sd_a = math.sqrt(own_a**2 + observations[2, s, 0, t])
            sd_b = math.sqrt(own_b**2 + observations[2, s, 1, t])
            a = (observations[0, s, 0, t] - log_q_a - log_recruits[t] + decay) / sd_a
            b = (observations[0, s, 1, t] - log_q_b - log_postrecruits[t] + decay) / sd_b
            value, d_a, d_b, d_rho = pair_log_density(a, b, state_a, state_b, rho, heavy)
            seen_a, seen_b = state_a == OBSERVED, state_b == OBSERVED
            scales = (sd_a if seen_a else 1.0) * (sd_b if seen_b else 1.0)
            density[0] += weight * (value - math.log(scales))
            pull_a, pull_b = -weight * d_a / sd_a, -weight * d_b / sd_b
            d_recruits[t] += pull_a
            d_postrecruits[t] += pull_b
            d_mortality[t] -= timing * (pull_a + pull_b)
            d_parameters[s] += (pull_a + pull_b) / q
            d_parameters[n + s] += pull_a / ratio
            d_parameters[2 * n + s] -= weight * (d_a * a + seen_a) * own_a / sd_a**2
            d_parameters[3 * n + s] -= weight * (d_b * b + seen_b) * own_b / sd_b**2
            d_parameters[4 * n + s] += weight * d_rho
    # PyTensor may overwrite an output in place, so no two may be the same array.
    return density, d_recruits, d_postrecruits, d_mortality, d_mortality.copy(), d_parameters


@kernel
def pair_log_densities(
    errors: np.ndarray, states: np.ndarray, rho: np.ndarray, heavy: bool
) -> np.ndarray:
    """By draw and year, from standardised errors by draw, stage and year and each draw's rho."""
    values = np.zeros((errors.shape[0], errors.shape[2]))
    for draw in range(errors.shape[0]):
        for t in range(errors.shape[2]):
            a, b = errors[draw, 0, t], errors[draw, 1, t]
            terms = pair_log_density(a, b, states[0, t], states[1, t], rho[draw], heavy)
            values[draw, t] = terms[0]
    return values
