"""Per-recruit reference points for thousands of draws of natural mortality, from a few solves."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import make_interp_spline

from fishbayes.biology.per_recruit.model import GROUPS, SEARCH_RATES, PerRecruitModel

TOLERANCE = 0.005
MORTALITY_NODES = 5
RATE_NODES = np.append(0, np.geomspace(0.02, SEARCH_RATES[-1], 32))


def percent_point_draws(
    model: PerRecruitModel, natural_mortality: np.ndarray, percent: float
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """For each draw, the encounter rate that leaves ``percent`` of the eggs, and its F by sex."""

    def solve(mortality: float) -> np.ndarray:
        varied = model.with_mortality(mortality)
        rate = varied.encounter_rate_at(percent)
        return np.array([rate, *(varied.fishing_mortality(rate, sex) for sex in GROUPS)])

    rate, *fishing = interpolated(solve, natural_mortality).T
    return rate, dict(zip(GROUPS, fishing, strict=True))


def interpolated(function: Callable[[float], np.ndarray], draws: np.ndarray) -> np.ndarray:
    """A smooth function of each draw, which is infinite over some of their range.

    The range is halved until a straight line predicts the middle of each part.
    """
    points, position = np.unique(draws, return_inverse=True)
    first = function(points[0])
    values = np.tile(first, (len(points), 1))
    if len(points) > 1:
        values[-1] = function(points[-1])

    def fill(low: int, high: int) -> None:
        if high - low < 2:
            return
        halfway = np.searchsorted(points, (points[low] + points[high]) / 2)
        middle = int(np.clip(halfway, low + 1, high - 1))
        values[middle] = function(points[middle])
        known = [low, middle, high]
        if np.isinf(values[known]).all():
            values[low:high] = np.inf
        elif _is_straight(points[known], values[known]):
            parabola = make_interp_spline(points[known], values[known], k=2)
            values[low + 1 : high] = parabola(points[low + 1 : high])
        else:
            fill(low, middle)
            fill(middle, high)

    fill(0, len(points) - 1)
    return values[position]


def _is_straight(points: np.ndarray, values: np.ndarray) -> bool:
    if not np.isfinite(values).all():
        return False
    along = (points[1] - points[0]) / (points[2] - points[0])
    return np.allclose((1 - along) * values[0] + along * values[2], values[1], rtol=TOLERANCE)


def encounter_rate_draws(
    model: PerRecruitModel, natural_mortality: np.ndarray, fishing_mortality: np.ndarray, sex: str
) -> np.ndarray:
    """The lowest encounter rate that gives each draw's F; infinite where none does."""
    nodes = np.unique(np.quantile(natural_mortality, np.linspace(0, 1, MORTALITY_NODES)))
    varied = [model.with_mortality(mortality) for mortality in nodes]
    curves = np.array([[one.fishing_mortality(rate, sex) for rate in RATE_NODES] for one in varied])
    by_draw = np.array([np.interp(natural_mortality, nodes, column) for column in curves.T]).T
    rising = np.maximum.accumulate(by_draw, axis=1)
    return np.array(
        [
            np.interp(fishing, curve, RATE_NODES, right=np.inf)
            for fishing, curve in zip(fishing_mortality, rising, strict=True)
        ]
    )
