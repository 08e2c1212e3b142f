"""The chance events of the years ahead, drawn once so that every option meets the same ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fishbayes.errors import InputError
from fishbayes.inference.dynamics import Conditions, Dynamics, Step
from fishbayes.management.future_recruits import FutureRecruits
from fishbayes.management.scenario import Scenario
from fishbayes.priors import log_sd


@dataclass(frozen=True)
class Outlook:
    """What a future assumes of recruitment: resampled ``years``, or a ``process`` with its
    ``covariates``. A model without recruits has a sentence on ``productivity`` instead."""

    years: tuple[int, ...] = ()
    process: str = ""
    covariates: tuple[str, ...] = ()
    productivity: str = ""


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
        #: None in a model without recruits.
        self.recruits: FutureRecruits | None = None
        if dynamics.recruitment is not None:
            self.recruits = FutureRecruits(dynamics, rng, self._scenario)
        elif given := self._scenario.about_recruitment():
            raise InputError(f"This model has no recruits, so {given[0]} does not apply.")

    @property
    def outlook(self) -> Outlook:
        if self.recruits is None:
            return Outlook(productivity=self._dynamics.productivity)
        if self.recruits.years.size:
            return Outlook(years=tuple(self.recruits.years.tolist()))
        process = self.recruits.process
        return Outlook(process=process.name, covariates=tuple(process.covariates))

    @property
    def follows_spawners(self) -> bool:
        """Whether recruits depend on the fishing before them."""
        return self.recruits is not None and self.recruits.curve is not None

    def conditions(self, ahead: int, spawners: Sequence[np.ndarray] = ()) -> Conditions:
        """``spawners`` are those of the years before, as ``remember`` keeps them."""
        conditions = self._year(ahead)[0]
        if self.recruits is None or not self.follows_spawners:
            return conditions
        multiple = self.recruits.from_spawners(ahead, spawners)
        return replace(conditions, recruits=conditions.recruits * multiple)

    def remember(self, spawners: Sequence[np.ndarray], step: Step) -> Sequence[np.ndarray]:
        """The spawners whose young have yet to recruit, once this year is over."""
        if self.recruits is None or self.recruits.curve is None:
            return ()
        assert step.spawners is not None
        return (*spawners, step.spawners)[-self.recruits.curve.lag :]

    def implementation(self, ahead: int) -> np.ndarray:
        """What is taken as a multiple of what was decided: lognormal, with a mean of 1."""
        return self._year(ahead)[1]

    def _year(self, ahead: int) -> tuple[Conditions, np.ndarray]:
        while len(self._drawn) <= ahead:
            self._drawn.append(self._draw_year(len(self._drawn)))
        return self._drawn[ahead]

    def _draw_year(self, ahead: int) -> tuple[Conditions, np.ndarray]:
        shape = (self._dynamics.series_count, self._dynamics.recent_effort.size)
        conditions = Conditions(
            np.zeros(shape) if self.recruits is None else self.recruits.draw(ahead),
            self._rng.standard_normal((self._dynamics.shocks, *shape)),
            natural_mortality=self._scenario.natural_mortality,
            natural_mortality_multiplier=self._scenario.natural_mortality_multiplier,
        )
        sd = log_sd(self._scenario.implementation_cv)
        return conditions, np.exp(sd * self._rng.standard_normal(shape[1]) - sd**2 / 2)
