"""A stock in the long run, and the efforts that give a share of its spawners, F0.1 and MSY.

Everything comes from a model's ``Dynamics.equilibrium``, for all draws at once.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import elementwise

from fishbayes.inference.dynamics import Conditions, Dynamics, RecruitmentProcess, Step
from fishbayes.management.harvest import MAX_EFFORT, solve_for_effort
from fishbayes.recruitment.dynamics import steady_multiple

SEARCH_GRID = np.r_[0, np.geomspace(0.003, 1, 12)]
FIRST_GUESS = 0.2
MSY_TOLERANCE = 1e-5
# The rise in effort over which the slope of yield is measured.
NUDGE = 1e-6
# At F0.1 the slope of yield per recruit is this share of the slope with no fishing.
SLOPE_SHARE = 0.1
# A stock that cannot replace itself keeps this share of its recruits, so that ratios are finite.
REMNANT = 1e-9


class LongRun:
    """A stock under constant ``recruits``, ``(series, draw)``, and without chance events."""

    def __init__(self, dynamics: Dynamics, recruits: np.ndarray):
        self.dynamics = dynamics
        self.conditions = Conditions(recruits, np.zeros((dynamics.shocks, *recruits.shape)))
        self.no_effort = np.zeros(recruits.shape[1])

    def at(self, effort: np.ndarray) -> Step:
        return self.dynamics.equilibrium(self.conditions, effort)

    def unfished(self) -> Step:
        """With no fishing of any kind, not even bycatch."""
        untouched = replace(self.conditions, bycatch_multiplier=0.0)
        return self.dynamics.equilibrium(untouched, self.no_effort)

    def effort_leaving(
        self, wanted: np.ndarray, amount: Callable[[Step], np.ndarray]
    ) -> np.ndarray:
        """The effort that leaves this amount, or ``MAX_EFFORT`` where none leaves so little."""
        closed = amount(self.at(self.no_effort))
        # The reciprocal of the stock rises almost in a line with effort, so few steps are needed.
        return self._solve(lambda e: closed / amount(self.at(e)) - 1, closed / wanted - 1)

    def effort_at_tenth_slope(
        self, mortality: Callable[[Step, np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """That of F0.1, given how a year's step and effort make its F."""

        def slope(effort: np.ndarray) -> np.ndarray:
            low, high = self.at(effort), self.at(effort + NUDGE)
            more_f = mortality(high, effort + NUDGE) - mortality(low, effort)
            return (high.catch - low.catch).sum(axis=0) / more_f

        first = slope(self.no_effort)
        return self._solve(lambda e: 1 - slope(e) / first, 1 - SLOPE_SHARE)

    def _solve(
        self, result_at: Callable[[np.ndarray], np.ndarray], wanted: np.ndarray | float
    ) -> np.ndarray:
        guess = self.no_effort + FIRST_GUESS
        return solve_for_effort(result_at, np.maximum(wanted, 0), guess, MAX_EFFORT)


def at_greatest_yield(dynamics: Dynamics) -> tuple[np.ndarray, Step]:
    """The effort of MSY and the stock that it leaves, when recruits follow the fitted curve.

    The curve gives median recruits. Yield is that of their mean, as it is in a projection.
    """
    process = dynamics.recruitment
    assert isinstance(process, RecruitmentProcess) and process.curve
    curve, typical = process.curve, np.exp(process.mean_log + process.sd**2 / 2)
    long_run = LongRun(dynamics, typical)

    def multiple(step: Step) -> np.ndarray:
        assert step.spawners is not None
        return steady_multiple(curve, step.spawners)

    def yield_at(effort: np.ndarray) -> np.ndarray:
        step = long_run.at(effort)
        return (step.catch * multiple(step)).sum(axis=0)

    effort, _ = best_effort(yield_at, typical.shape[1], MAX_EFFORT, MSY_TOLERANCE)
    recruits = typical * np.maximum(multiple(long_run.at(effort)), REMNANT)
    return effort, LongRun(dynamics, recruits).at(effort)


def best_effort(
    yield_at: Callable[[np.ndarray], np.ndarray], count: int, max_effort: float, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """The effort with the greatest yield, and that yield. A grid first finds the highest peak."""
    # The point just inside the limit tells a peak in the last interval from yield that still rises.
    grid = max_effort * np.insert(SEARCH_GRID, -1, 0.999)
    yields = np.array([yield_at(np.full(count, effort)) for effort in grid])
    peak = yields.argmax(axis=0)
    effort, best = grid[peak], yields.max(axis=0)
    inside = np.flatnonzero((peak > 0) & (peak < len(grid) - 1))
    if len(inside):
        found = elementwise.find_minimum(
            for_some(lambda each: -yield_at(each), count),
            tuple(grid[peak[inside] + side] for side in (-1, 0, 1)),
            args=(inside,),
            tolerances={"xrtol": tolerance},
        )
        effort[inside], best[inside] = found.x, -found.f_x
    return effort, best


def for_some(
    function: Callable[[np.ndarray], np.ndarray], count: int
) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """A function of all draws, for SciPy's solvers, which drop those that have converged."""

    def of_some(values: np.ndarray, which: np.ndarray) -> np.ndarray:
        everyone = np.zeros(count)
        everyone[which] = values
        return function(everyone)[which]

    return of_some
