"""What is left of log recruits after the mean, the curve and the covariates, run year by year.

The drifting level is never drawn. Each year comes from its exact distribution given the years
before it, which carries the doubt about where the level now stands.
"""

import numpy as np

from fishbayes.inference.dynamics import RecruitmentProcess
from fishbayes.recruitment import kalman

start, expect, update, advance = (
    step.py_func for step in (kalman.start, kalman.expect, kalman.update, kalman.advance)
)
# With no variance at all, the filter would learn nothing from an estimate.
SMALLEST_SD = 1e-14


class Residuals:
    """The filter for every series and draw at once. NaN is a year with no estimate."""

    def __init__(self, process: RecruitmentProcess):
        self._rho = process.rho
        self._drift_sd = 0.0 if process.drift_sd is None else process.drift_sd
        self._state = self._long_run = start(np.maximum(process.sd, SMALLEST_SD), self._drift_sd)
        self._added_variance = np.zeros_like(process.sd)

    def see(self, estimated: np.ndarray) -> np.ndarray:
        """Take in a year, and return its surprise in standard deviations; 0 if it is unknown."""
        mean, variance = expect(self._state)
        known = np.isfinite(estimated)
        surprise = np.where(known, estimated - mean, 0)
        variance = np.where(known, variance, np.inf)
        self._state = advance(update(self._state, surprise, variance), self._long_run, self._rho, 1)
        return surprise / np.sqrt(variance)

    def draw(self, normals: np.ndarray, estimated: np.ndarray | float = np.nan) -> np.ndarray:
        """The next year. Any estimates replace the draws, and the process goes on from them.

        Steps that are even on the log scale would raise mean recruitment merely because the
        future is uncertain, so half of the variance that they add is taken off.
        """
        mean, variance = expect(self._state)
        unknown = np.isnan(estimated)
        values = np.where(unknown, mean + np.sqrt(np.maximum(variance, 0)) * normals, estimated)
        self.see(values)
        added = kalman.PERSISTENCE**2 * self._added_variance + self._drift_sd**2
        self._added_variance = added * unknown
        return values - self._added_variance / 2


def mean_given_history(
    process: RecruitmentProcess, residuals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The generalised least-squares estimate of ``mean_log`` from each draw's own recruits, and
    its standard error."""
    of_data, of_ones = Residuals(process), Residuals(process)
    precision, score = np.zeros((2, *residuals.shape[1:]))
    for year in residuals:
        weight = of_ones.see(0 * year + 1)
        precision += weight**2
        score += weight * of_data.see(year)
    return process.mean_log + score / precision, precision**-0.5
