"""The chance events of the years ahead, drawn once so that every option meets the same ones."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from fishbayes.errors import InputError
from fishbayes.inference.dynamics import Conditions, Dynamics
from fishbayes.io import Settings, Years
from fishbayes.priors import log_sd
from fishbayes.recruitment.autoregression import next_deviation

MIN_SHARED_YEARS = 3


class Scenario(Settings):
    """What is assumed about nature, and about how closely a decision is carried out."""

    recruitment: Literal["autoregressive", "independent", "resampled"] = "autoregressive"
    recruitment_years: Years | None = None
    natural_mortality: float | None = Field(default=None, gt=0, le=5)
    natural_mortality_multiplier: float = Field(default=1.0, gt=0, le=20)
    implementation_cv: float = Field(default=0.0, ge=0, le=2)

    @model_validator(mode="after")
    def _refuse_contradictions(self) -> Self:
        if self.recruitment_years and self.recruitment != "resampled":
            raise ValueError("recruitment_years applies only if recruitment is 'resampled'")
        if self.natural_mortality is not None and self.natural_mortality_multiplier != 1:
            raise ValueError("give natural_mortality or natural_mortality_multiplier, not both")
        return self


class Future:
    """Years are counted from 0 at ``first_year`` and drawn in order when first asked for, so a
    longer projection begins with the shorter one. Scenarios use the same random numbers too."""

    def __init__(
        self, dynamics: Dynamics, rng: np.random.Generator, scenario: Scenario | None = None
    ):
        self._dynamics = dynamics
        self._rng = rng
        self._scenario = scenario or Scenario()
        self._drawn: list[tuple[Conditions, np.ndarray]] = []
        correlation = recruit_correlation(dynamics.recruits)
        if self._scenario.recruitment == "autoregressive":
            correlation = _innovation_correlation(correlation, dynamics.recruitment.rho)
        self._mixing = _square_root(correlation)
        if self._scenario.recruitment == "resampled":
            self._pool = _years_to_resample(dynamics, self._scenario.recruitment_years)
        self._deviation = self._deviation_before_start()

    def conditions(self, ahead: int) -> Conditions:
        return self._year(ahead)[0]

    def implementation(self, ahead: int) -> np.ndarray:
        """What is taken as a multiple of what was decided: lognormal, with a mean of 1."""
        return self._year(ahead)[1]

    def _year(self, ahead: int) -> tuple[Conditions, np.ndarray]:
        while len(self._drawn) <= ahead:
            self._drawn.append(self._draw_year())
        return self._drawn[ahead]

    def _draw_year(self) -> tuple[Conditions, np.ndarray]:
        shape = self._deviation.shape
        recruits = self._draw_recruits()
        if not self._drawn:
            recruits = self._keep_estimates(self._dynamics.recruits[-1], recruits)
        conditions = Conditions(
            recruits,
            self._rng.standard_normal((self._dynamics.shocks, *shape)),
            natural_mortality=self._scenario.natural_mortality,
            natural_mortality_multiplier=self._scenario.natural_mortality_multiplier,
        )
        sd = log_sd(self._scenario.implementation_cv)
        return conditions, np.exp(sd * self._rng.standard_normal(shape[1]) - sd**2 / 2)

    def _draw_recruits(self) -> np.ndarray:
        process = self._dynamics.recruitment
        normals = self._correlated_normals()
        pick = self._rng.random(size=(normals.shape[1],))
        if self._scenario.recruitment == "resampled":
            # One year for all series, which keeps their correlation.
            years = (pick * len(self._pool)).astype(int)
            return np.take_along_axis(self._pool, years[None, None], axis=0)[0]
        if self._scenario.recruitment == "independent":
            self._deviation = process.sd * normals
        else:
            self._deviation = next_deviation(process, self._deviation, normals)
        return np.exp(process.mean_log + self._deviation)

    def _keep_estimates(self, estimated: np.ndarray, drawn: np.ndarray) -> np.ndarray:
        """Any estimates replace the drawn recruits, and the process goes on from them."""
        recruits = np.where(np.isnan(estimated), drawn, estimated)
        self._deviation = np.log(recruits) - self._dynamics.recruitment.mean_log
        return recruits

    def _deviation_before_start(self) -> np.ndarray:
        process, history = self._dynamics.recruitment, self._dynamics.recruits[:-1]
        complete = np.flatnonzero(np.isfinite(history).all(axis=(1, 2)))
        self._deviation = np.log(history[complete[-1]]) - process.mean_log
        for estimated in history[complete[-1] + 1 :]:
            drawn = next_deviation(process, self._deviation, self._correlated_normals())
            self._keep_estimates(estimated, np.exp(process.mean_log + drawn))
        return self._deviation

    def _correlated_normals(self) -> np.ndarray:
        return self._mixing @ self._rng.standard_normal(self._dynamics.recruits.shape[1:])


def recruit_correlation(recruits: np.ndarray) -> np.ndarray:
    """The correlation between series of their estimated log recruits, over the years they share.

    It is taken from the means over draws. Within a draw it would be diluted by estimation error,
    which is independent between series that were fitted apart.
    """
    estimates = np.log(recruits).mean(axis=2)
    shared = estimates[np.isfinite(estimates).all(axis=1)]
    if len(shared) < MIN_SHARED_YEARS:
        raise InputError(
            f"The series of a stock must share {MIN_SHARED_YEARS} years to be projected together."
        )
    deviations = shared - shared.mean(axis=0)
    deviations /= np.maximum(np.linalg.norm(deviations, axis=0), np.finfo(float).tiny)
    correlation = deviations.T @ deviations
    np.fill_diagonal(correlation, 1)
    return correlation


def _innovation_correlation(wanted: np.ndarray, rho: np.ndarray) -> np.ndarray:
    """Series with unlike autocorrelations are less correlated than their innovations are."""
    fresh = np.sqrt(1 - rho**2)
    passed_on = [(f * fresh / (1 - r * rho)).mean(axis=1) for f, r in zip(fresh, rho, strict=True)]
    return np.clip(wanted / passed_on, -1, 1)


def _square_root(correlation: np.ndarray) -> np.ndarray:
    """The root of a nearby possible correlation, with each series' variance kept at 1.

    Unlike Cholesky's, the symmetric root exists when series are perfectly correlated.
    """
    values, vectors = np.linalg.eigh(correlation)
    root = vectors * np.sqrt(np.where(values > 1e-12, values, 0)) @ vectors.T
    return root / np.linalg.norm(root, axis=1, keepdims=True)


def _years_to_resample(dynamics: Dynamics, chosen: tuple[int, int] | None) -> np.ndarray:
    years = dynamics.first_year + 1 + np.arange(-len(dynamics.recruits), 0)
    usable = np.isfinite(dynamics.recruits).all(axis=(1, 2))
    earliest, latest = years[usable][[0, -1]]
    first, last = chosen or (earliest, latest)
    if first < earliest or last > latest:
        raise InputError(
            f"recruitment_years is {first}-{last}, but recruits are estimated for "
            f"{earliest}-{latest}."
        )
    return dynamics.recruits[usable & (years >= first) & (years <= last)]
