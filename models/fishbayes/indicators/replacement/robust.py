"""The classical analysis of one survey: the line, its test, and the reference points."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fishbayes.indicators.replacement import randomization
from fishbayes.indicators.replacement.points import (
    Experience,
    Point,
    goals,
    too_short,
    yield_points,
)
from fishbayes.indicators.replacement.regression import LINES, Line
from fishbayes.indicators.replacement.series import (
    SurveySeries,
    log_or_gap,
    recent_mean,
    relative_f,
    replacement_ratio,
)
from fishbayes.indicators.replacement.settings import RobustSettings
from fishbayes.io.years import year_list

SIGNIFICANCE = 0.05
WEAK = "weak evidence"


@dataclass(frozen=True, eq=False)
class RobustFit:
    """Annual arrays run over the survey's span."""

    series: SurveySeries
    settings: RobustSettings

    @cached_property
    def relative_f(self) -> np.ndarray:
        return relative_f(*self._catch_and_index, self.settings)

    @cached_property
    def replacement_ratio(self) -> np.ndarray:
        return replacement_ratio(self._catch_and_index[1], self.settings)

    @cached_property
    def used(self) -> np.ndarray:
        return (self.relative_f > 0) & (self.replacement_ratio > 0)

    @cached_property
    def log_ratios(self) -> tuple[np.ndarray, np.ndarray]:
        """The regression's x and y."""
        return log_or_gap(self.relative_f)[self.used], log_or_gap(self.replacement_ratio)[self.used]

    @cached_property
    def experience(self) -> Experience:
        return Experience.of(self.log_ratios[0])

    @cached_property
    def line(self) -> Line | None:
        short = too_short(int(self.used.sum()), self.settings)
        if short or math.isnan(self.correlation):
            return None
        return LINES[self.settings.method](*self.log_ratios)

    @cached_property
    def by_method(self) -> dict[str, "RobustFit"]:
        """This survey under each way of fitting the line."""
        return {
            method: self
            if method == self.settings.method
            else RobustFit(self.series, self.settings.model_copy(update={"method": method}))
            for method in LINES
        }

    @cached_property
    def correlation(self) -> float:
        return float(randomization.ratio_correlation(*self._catch_and_index, self.settings))

    @cached_property
    def null(self) -> np.ndarray:
        if self.line is None:
            return np.empty(0)
        return randomization.null_correlations(*self._catch_and_index, self.settings)

    @property
    def p_value(self) -> float:
        return math.nan if self.line is None else randomization.p_value(self.correlation, self.null)

    @cached_property
    def reason(self) -> str:
        """Why the series gives no reference point; empty if it gives one."""
        if self.line is None:
            return too_short(int(self.used.sum()), self.settings) or (
                "Relative F or the replacement ratio hardly varies, so no slope can be estimated."
            )
        if self.line.slope >= 0:
            return (
                f"The replacement ratio does not fall as relative F rises: the slope is "
                f"{self.line.slope:+.2g}, not negative."
            )
        if self.p_value > self.settings.max_p_value:
            return (
                f"The slope ({self.line.slope:.2g}) is no more negative than chance gives: "
                f"{self.p_value:.0%} of shuffled series show as strong a link between relative F "
                "and the replacement ratio."
            )
        return self.experience.too_far(self.line.solve(0.0), "replacement")

    @cached_property
    def is_weak(self) -> bool:
        """A reference point is given, but the slope is not significant or may be flat."""
        threshold = self.points["relative_f_threshold"]
        open_ended = threshold.lower == 0 or math.isinf(threshold.upper)
        return not self.reason and (self.p_value > SIGNIFICANCE or open_ended)

    @cached_property
    def points(self) -> dict[str, Point]:
        points = {name: self.point_at(*goal) for name, goal in goals(self.settings).items()}
        threshold, target = points.values()
        recent = float(recent_mean(self.relative_f, self.settings.recent_years))
        index = float(recent_mean(self.series.index, self.settings.recent_years))
        no_overlap = "No year has both a catch and an index." * math.isnan(recent)
        return points | {
            "relative_f_recent": Point(recent, reason=no_overlap),
            "recent_to_threshold": _share_of(recent, threshold),
            "recent_to_target": _share_of(recent, target),
            "index_recent": Point(index),
            **yield_points(threshold, self.settings),
        }

    def point_at(self, log_ratio: float, what: str) -> Point:
        """The relative F at which the line gives this log replacement ratio."""
        if self.line is None or self.reason:
            return Point(reason=self.reason)
        solution = self.line.solve(log_ratio)
        if reason := self.experience.too_far(solution, what):
            return Point(reason=reason)
        with np.errstate(over="ignore"):
            lower, upper = np.exp(self.line.solution_interval(log_ratio, self.settings.interval))
        estimate = math.exp(solution)
        error = estimate * self.line.solution_sd(log_ratio)
        return Point(estimate, float(lower), float(upper), error)

    def notes(self) -> list[str]:
        """What was left out of the line, and how far to trust it."""
        years = self.series.years[self.series.span]
        catch, index = self._catch_and_index
        started = years >= years[0] + max(self.settings.lags)
        zeros = started & ~self.used & ((catch == 0) | (index == 0))
        gaps = started & ~self.used & ~zeros & (years < self.series.first_forecast_year)
        notes = []
        if zeros.any():
            notes.append(
                f"{year_list(years[zeros])}: a zero catch or index has no logarithm, so it is left "
                "out of the line. A zero index still counts in the means of other years."
            )
        if gaps.any():
            notes.append(f"{year_list(years[gaps])}: left out of the line for lack of data.")
        if self.is_weak:
            notes.append(
                f"Weak evidence: the randomization test gives p = {self.p_value:.2g}. The slope "
                "may be flat or due to survey noise, so go by the interval, not the estimate."
            )
        if self.line and not self.reason and self.experience.distance(self.line.solve(0.0)):
            notes.append(
                f"Replacement lies outside the relative F on record ({self.experience}), so it is "
                "an extrapolation."
            )
        return notes

    @property
    def _catch_and_index(self) -> tuple[np.ndarray, np.ndarray]:
        return self.series.catch[self.series.span], self.series.index[self.series.span]


def _share_of(recent: float, point: Point) -> Point:
    return Point(0.0) if recent == 0 and not point.reason else point.inverse().times(recent)
