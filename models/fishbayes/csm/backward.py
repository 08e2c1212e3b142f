"""The dynamics of least squares, run backward so that every parameter value can yield the catch.

A point is each year's log ratio of recruits to post-recruits, and then the last log post-recruits.
"""

import math

import numpy as np

from fishbayes.inference.kernels import kernel

NEWTON_STEPS = 30
# Newton's error is about the square of its last step.
LAST_STEP = 1e-5
SMALL_MORTALITY = 1e-3


@kernel
def _deaths(total: float) -> tuple[float, float]:
    """The share that dies, and the derivative of log((exp(Z) - 1) / Z)."""
    if total < SMALL_MORTALITY:
        return -math.expm1(-total), 0.5 + total / 12
    dying = 1 - math.exp(-total)
    return dying, 1 / dying - 1 / total


@kernel
def _fishing_mortality(catch_per_survivor: float, natural: float) -> float:
    """Solve C / survivors = (F/Z)(exp(Z) - 1) by Newton's method in log F, from Pope's value."""
    if catch_per_survivor == 0:
        return 0.0
    fishing = math.log1p(catch_per_survivor * math.exp(-natural / 2))
    for _ in range(NEWTON_STEPS):
        total = fishing + natural
        dying, slope = _deaths(total)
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
    dying, slope = _deaths(total)
    return (natural / total + fishing * (1 - dying) / dying) / (1 + fishing * slope)


@kernel
def run_backward(
    points: np.ndarray,
    natural: np.ndarray,
    catch: np.ndarray,
    catch_timing: np.ndarray | None = None,
) -> np.ndarray:
    """Log recruits, log post-recruits, F and d log abundance / d log survivors, by row and year.

    The last year has no catch, so it borrows the F before it for surveys late in the year. With
    ``catch_timing`` the catch is taken in a pulse, and F needs no search.
    """
    last = catch.size - 1
    results = np.zeros((4, points.shape[0], catch.size))
    for row in range(points.shape[0]):
        log_recruits, log_postrecruits = results[0, row], results[1, row]
        fishing, log_ratio = results[2, row], points[row]
        log_postrecruits[last] = points[row, -1]
        log_recruits[last] = points[row, -1] + log_ratio[last]
        for t in range(last - 1, -1, -1):
            log_survivors = log_postrecruits[t + 1]
            per_survivor = catch[t] * math.exp(-log_survivors)
            if catch_timing is None:
                fishing[t] = _fishing_mortality(per_survivor, natural[t])
                results[3, row, t] = _sensitivity(fishing[t], natural[t])
            else:
                fishing[t] = math.log1p(per_survivor * math.exp(natural[t] * (catch_timing[t] - 1)))
                results[3, row, t] = math.exp(-fishing[t])
            log_abundance = log_survivors + fishing[t] + natural[t]
            log_postrecruits[t] = log_abundance - math.log(1 + math.exp(log_ratio[t]))
            log_recruits[t] = log_postrecruits[t] + log_ratio[t]
        fishing[last] = fishing[last - 1]
    return results
