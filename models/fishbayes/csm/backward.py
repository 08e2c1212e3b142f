"""The dynamics, run backward from the last year so that every parameter value can yield the catch.

The parameters are the last log post-recruits and each year's log ratio of recruits to
post-recruits. Arrays may be padded beyond the series' ``years``; results are zero there.
"""

import math

import numpy as np
from numba import njit

NEWTON_STEPS = 30
# Newton's error is about the square of its last step.
LAST_STEP = 1e-5
SMALL_MORTALITY = 1e-3

kernel = njit(cache=True, error_model="numpy")


@kernel
def _deaths(total: float) -> tuple[float, float, float]:
    """The share that dies, and the first two derivatives of log((exp(Z) - 1) / Z)."""
    if total < SMALL_MORTALITY:
        return -math.expm1(-total), 0.5 + total / 12, 1 / 12
    dying = 1 - math.exp(-total)
    return dying, 1 / dying - 1 / total, 1 / total**2 - (1 - dying) / dying**2


@kernel
def _fishing_mortality(catch_per_survivor: float, natural: float) -> float:
    """Solve C / survivors = (F/Z)(exp(Z) - 1) by Newton's method in log F, from Pope's value."""
    if catch_per_survivor == 0:
        return 0.0
    fishing = math.log1p(catch_per_survivor * math.exp(-natural / 2))
    for _ in range(NEWTON_STEPS):
        total = fishing + natural
        dying, slope = _deaths(total)[:2]
        gap = total + math.log(dying * fishing / (total * catch_per_survivor))
        step = gap / (1 + fishing * slope)
        fishing *= math.exp(-step)
        if not abs(step) > LAST_STEP:
            break
    return fishing


@kernel
def _sensitivity(fishing: float, natural: float) -> float:
    """d log abundance / d log survivors, in a form that keeps its precision at high F."""
    total = fishing + natural
    dying, slope, _ = _deaths(total)
    return (natural / total + fishing * (1 - dying) / dying) / (1 + fishing * slope)


@kernel
def run_backward(
    log_last: np.ndarray,
    log_ratio: np.ndarray,
    natural: np.ndarray,
    process: np.ndarray,
    catch: np.ndarray,
    years: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Log recruits, log post-recruits, F, and each year's term of the log Jacobian.

    The Jacobian is that of the first log post-recruits and all log recruits, which carry the
    priors. The last year has no catch, so it borrows the F before it for surveys late in the year.
    """
    last = int(years[0]) - 1
    log_recruits = np.zeros(log_ratio.size)
    log_postrecruits = np.zeros(log_ratio.size)
    fishing = np.zeros(log_ratio.size)
    log_jacobian = np.zeros(log_ratio.size)
    log_postrecruits[last] = log_last[0]
    log_recruits[last] = log_last[0] + log_ratio[last]
    for t in range(last - 1, -1, -1):
        log_survivors = log_postrecruits[t + 1] - process[t]
        fishing[t] = _fishing_mortality(catch[t] * math.exp(-log_survivors), natural[t])
        log_abundance = log_survivors + fishing[t] + natural[t]
        log_postrecruits[t] = log_abundance - math.log(1 + math.exp(log_ratio[t]))
        log_recruits[t] = log_postrecruits[t] + log_ratio[t]
        log_jacobian[t] = math.log(_sensitivity(fishing[t], natural[t]))
    fishing[last] = fishing[last - 1]
    return log_recruits, log_postrecruits, fishing, log_jacobian


@kernel
def run_backward_adjoint(
    log_last: np.ndarray,
    log_ratio: np.ndarray,
    natural: np.ndarray,
    process: np.ndarray,
    catch: np.ndarray,
    years: np.ndarray,
    log_recruits: np.ndarray,
    log_postrecruits: np.ndarray,
    fishing: np.ndarray,
    log_jacobian: np.ndarray,
    d_recruits: np.ndarray,
    d_postrecruits: np.ndarray,
    d_fishing: np.ndarray,
    d_jacobian: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Gradients for the first four arguments, with F differentiated implicitly."""
    last = int(years[0]) - 1
    d_ratio = np.zeros(log_ratio.size)
    d_natural = np.zeros(log_ratio.size)
    d_process = np.zeros(log_ratio.size)
    d_survivors = 0.0
    for t in range(last):
        d_abundance = d_survivors + d_postrecruits[t] + d_recruits[t]
        d_ratio[t] = d_recruits[t] - d_abundance / (1 + math.exp(-log_ratio[t]))
        f = fishing[t]
        _, slope, curvature = _deaths(f + natural[t])
        damping, bend = 1 + f * slope, f * f * curvature
        through_jacobian = d_jacobian[t] * math.exp(-log_jacobian[t]) / damping**2
        d_f = d_abundance + d_fishing[t] - through_jacobian * (1 - bend)
        if t == last - 1:
            d_f += d_fishing[last]
        d_natural[t] = d_abundance + through_jacobian * bend - d_f * f * slope / damping
        d_survivors = d_abundance - d_f * f / damping
        d_process[t] = -d_survivors
    d_ratio[last] = d_recruits[last]
    d_last = np.zeros(1)
    d_last[0] = d_survivors + d_postrecruits[last] + d_recruits[last]
    return d_last, d_ratio, d_natural, d_process


@kernel
def run_backward_rows(points: np.ndarray, natural: np.ndarray, catch: np.ndarray) -> np.ndarray:
    """``run_backward``'s results along axis 0, for rows of log ratios and then the last log P."""
    years = np.full(1, float(catch.size))
    no_process = np.zeros(catch.size)
    results = np.zeros((4, points.shape[0], catch.size))
    for row in range(points.shape[0]):
        point = points[row]
        parts = run_backward(point[-1:], point[:-1], natural, no_process, catch, years)
        for part in range(4):
            for t in range(catch.size):
                results[part, row, t] = parts[part][t]
    return results
