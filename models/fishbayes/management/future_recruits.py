"""A stock's recruits in the years ahead, under a scenario."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fishbayes.errors import InputError
from fishbayes.inference.dynamics import Dynamics, RecruitmentProcess
from fishbayes.management.scenario import RESAMPLED, Scenario
from fishbayes.management.shared_recruitment import (
    innovation_correlation,
    recruit_correlation,
    shared_mean_log,
    square_root,
)
from fishbayes.recruitment.covariates import CovariatePaths
from fishbayes.recruitment.process import (
    constant_mean,
    curve_effect,
    expected_history,
    parents,
    plug_in_process,
)
from fishbayes.recruitment.residuals import Residuals


class FutureRecruits:
    """Years are drawn in order. A curve's effect is left out of those whose spawners are still to
    come, since it differs between options."""

    def __init__(self, dynamics: Dynamics, rng: np.random.Generator, scenario: Scenario):
        self._rng, self._history, self._first_year = rng, dynamics.recruits, dynamics.first_year
        process = _chosen_process(dynamics, scenario)
        count = len(self._history)
        residuals = np.log(self._history) - expected_history(process, count)
        correlation = recruit_correlation(residuals)
        if process.drift_sd is None:
            correlation = innovation_correlation(correlation, process.rho)
        self._mixing = square_root(correlation)
        if process.fitted_apart and scenario.shared_long_run and len(correlation) > 1:
            normals = self._correlated_normals(rng.spawn(1)[0])
            mean_log = shared_mean_log(process, residuals, normals)
            residuals += process.mean_log - mean_log
            process = replace(process, mean_log=mean_log)
        self.process = process
        #: The years that are resampled, if any are.
        self.years = _years_to_resample(dynamics, scenario)
        self.curve = None if self.years.size else process.curve
        self._covariates = CovariatePaths(process.covariates, scenario.covariates, self._first_year)
        coming = dynamics.next_recruits
        self._known = [self._history[-1], *([] if coming is None else [coming])]
        self._estimated = [residuals[-1]]
        if coming is not None:
            self._estimated.append(np.log(coming) - self._expected(1))
        self._residuals = Residuals(process)
        complete = np.flatnonzero(np.isfinite(residuals[:-1]).all(axis=(1, 2)))[-1] + 1
        for estimated in residuals[:complete]:
            self._residuals.see(estimated)
        for estimated in residuals[complete:-1]:
            self._residuals.draw(self._correlated_normals(rng), estimated)

    def draw(self, ahead: int) -> np.ndarray:
        normals = self._correlated_normals(self._rng)
        pick = self._rng.random(size=(normals.shape[1],))
        is_known = ahead < len(self._known)
        if self.years.size:
            # One year for all series, which keeps their correlation.
            years = self.years[(pick * self.years.size).astype(int)] - self._first_year - 1
            drawn = np.take_along_axis(self._history, years[None, None], axis=0)[0]
        else:
            residual = self._residuals.draw(normals, self._estimated[ahead] if is_known else np.nan)
            drawn = np.exp(self._expected(ahead) + residual)
        if not is_known:
            return drawn
        return np.where(np.isnan(self._known[ahead]), drawn, self._known[ahead])

    def from_spawners(self, ahead: int, spawners: Sequence[np.ndarray]) -> np.ndarray | float:
        """What to multiply a year's draw by, given the spawners of the years just before it."""
        if self.curve is None or ahead < max(self.curve.lag, len(self._known)):
            return 1.0
        return np.exp(curve_effect(self.curve, spawners[-self.curve.lag]))

    def _expected(self, ahead: int) -> np.ndarray:
        expected = self.process.mean_log + self._covariates.effect(self._first_year + ahead)
        if self.curve and ahead < max(self.curve.lag, len(self._known)):
            spawners = parents(self.curve, len(self._history) + ahead)[-1]
            expected = expected + curve_effect(self.curve, spawners)
        return expected

    def _correlated_normals(self, rng: np.random.Generator) -> np.ndarray:
        return self._mixing @ rng.standard_normal(self._history.shape[1:])


def _chosen_process(dynamics: Dynamics, scenario: Scenario) -> RecruitmentProcess:
    """The fitted process, or a constant mean in its place."""
    fitted, name = dynamics.recruitment, scenario.recruitment
    assert fitted is not None
    if not isinstance(fitted, RecruitmentProcess):
        fitted = constant_mean(fitted)
    if name in ("fitted", fitted.name, *RESAMPLED):
        return fitted
    if name not in ("autoregressive", "independent"):
        raise InputError(
            f"recruitment is '{name}', but the fit's is '{fitted.name}'. Fit the model with "
            f"recruitment '{name}' first."
        )
    if fitted.curve or fitted.drift_sd is not None:
        if scenario.covariates:
            raise InputError(f"covariates apply to the fit's own recruitment, '{fitted.name}'.")
        fitted = plug_in_process(dynamics.recruits)
    return replace(fitted, rho=0 * fitted.rho) if name == "independent" else fitted


def _years_to_resample(dynamics: Dynamics, scenario: Scenario) -> np.ndarray:
    years = dynamics.first_year + 1 + np.arange(-len(dynamics.recruits), 0)
    years = years[np.isfinite(dynamics.recruits).all(axis=(1, 2))]
    if scenario.recruitment not in RESAMPLED:
        return years[:0]
    if scenario.recruitment == "recent":
        return years[-scenario.recent_recruitment_years :]
    first, last = scenario.recruitment_years or years[[0, -1]]
    if first < years[0] or last > years[-1]:
        raise InputError(
            f"recruitment_years is {first}-{last}, but recruits are estimated for "
            f"{years[0]}-{years[-1]}."
        )
    return years[(years >= first) & (years <= last)]
