"""A fitted catch-survey stock, carried on year by year."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from fishbayes.catch_survey.data import CATCH_MEAN_WEIGHT, STAGE_WEIGHTS
from fishbayes.catch_survey.draws import annual_values, caught_mean_weight, vitals_of
from fishbayes.catch_survey.dynamics import Rates, one_year
from fishbayes.catch_survey.inputs import CatchSurveySettings
from fishbayes.catch_survey.population import Population
from fishbayes.errors import InputError
from fishbayes.inference.dynamics import Conditions, Dynamics, Step, by_draw
from fishbayes.recruitment.dynamics import fitted_process, plug_in_process

# The years with catch whose F sets each series' share of future fishing, and whose mean weights
# are those of the future.
PATTERN_YEARS = 3
#: The model's own noise: process error, then the random walk in M.
NOISES = ("process", "natural_mortality")


class State(NamedTuple):
    """``weights`` are the mean weights of the two stages, if the data have them."""

    postrecruits: np.ndarray
    natural_mortality: np.ndarray
    weights: tuple[np.ndarray, ...] = ()


class CatchSurveyDynamics(Dynamics[State]):
    """Each series is fished in proportion to its recent F, draw by draw. If the series of a stock
    end in different years, all start from the last year that they share. Surveys are a year apart,
    and other rates and timings stay as they are in the first year."""

    shocks = len(NOISES)

    def __init__(
        self,
        populations: Sequence[Population],
        settings: CatchSurveySettings,
        posterior: xr.Dataset,
        year: int | None,
        *,
        in_weight: bool,
    ):
        """``populations`` and ``posterior`` are those of one stock."""
        annual = annual_values(posterior, populations)
        annual = annual.broadcast_like(annual["abundance"])
        fished = annual.dropna("year", subset=["fishing_mortality"]).sel(year=slice(year, year))
        if not fished.sizes["year"]:
            stock = populations[0].stock
            raise InputError(f"The series of stock '{stock}' have no year of catch in common.")
        self.first_year = year or int(fished["year"][-1]) + 1
        first = {str(n): by_draw(v, "series") for n, v in annual.sel(year=self.first_year).items()}
        weights = tuple(first[name] for name in STAGE_WEIGHTS if name in first)
        self.start = State(first["postrecruits"], first["natural_mortality"], weights)
        self._vitals = vitals_of(first) if year else vitals_of(first)._replace(survey_interval=1.0)
        history = annual["recruits"].sel(year=slice(None, self.first_year))
        self.recruits = by_draw(history, "year", "series")
        if "prerecruits" in first and np.isfinite(first["prerecruits"]).any():
            coming = posterior["log_recruits"].sel(recruit_year=self.first_year + 1)
            self.next_recruits = np.exp(by_draw(coming, "series"))
        self.recent_effort, self._pattern = _fishing_pattern(fished)
        self._in_weight = in_weight
        self._later_weights, self._catch_weight_ratio = _recent_weights(fished)

        def of_each_noise(draws: xr.Dataset, what: str) -> np.ndarray:
            none = xr.zeros_like(history.isel(year=0))
            return np.array([by_draw(draws.get(f"{n}_{what}", none), "series") for n in NOISES])

        self._noise_sd = of_each_noise(posterior, "sd")
        if year:
            steps = of_each_noise(posterior.sel(year=year), "steps")
            self.as_fitted = Conditions(first["recruits"], steps)
        if "recruit_sd" in posterior:
            given = [p.covariates for p in populations if p.covariates is not None]
            self.recruitment = fitted_process(
                posterior,
                settings,
                history["year"].to_numpy(),
                spawners=annual["postrecruits"],
                covariates=xr.concat(given, "series", join="outer") if given else None,
                fitted_apart=True,
            )
        else:
            self.recruitment = plug_in_process(self.recruits)

    def step(self, state: State, conditions: Conditions, effort: np.ndarray) -> Step[State]:
        rates = self.rates(state, conditions, effort)
        recruits, postrecruits = conditions.recruits, state.postrecruits
        luck, walk = np.exp(self._noise_sd * conditions.shocks)
        survivors = one_year(postrecruits, recruits, rates, luck).survivors
        totals = {}
        if state.weights:
            totals["biomass"] = recruits * state.weights[0] + postrecruits * state.weights[1]
        return Step(
            State(survivors, state.natural_mortality * walk, self._later_weights),
            abundance=recruits + postrecruits,
            catch=self._catch(state, recruits, rates),
            fishing_mortality=rates[1].fishing,
            natural_mortality=conditions.mortality(state.natural_mortality),
            totals=totals,
            spawners=postrecruits,
        )

    def catch(self, state: State, conditions: Conditions, effort: np.ndarray) -> np.ndarray:
        rates = self.rates(state, conditions, effort)
        return self._catch(state, conditions.recruits, rates).sum(axis=0)

    def equilibrium(self, conditions: Conditions, effort: np.ndarray) -> Step[State]:
        young, old = self.rates(self.start, conditions, effort)
        postrecruits = conditions.recruits * young.survival / (1 - old.survival)
        steady = State(postrecruits, self.start.natural_mortality, self._later_weights)
        return self.step(steady, conditions, effort)

    def rates(
        self, state: State, conditions: Conditions, effort: np.ndarray
    ) -> tuple[Rates, Rates]:
        """Of recruits and post-recruits. A scenario changes both stages' M in proportion."""
        natural = conditions.mortality(state.natural_mortality)
        if (own := self._vitals.recruit_natural_mortality) is not None:
            own = own * natural / state.natural_mortality
        vitals = self._vitals._replace(natural_mortality=natural, recruit_natural_mortality=own)
        return vitals.rates(effort * self._pattern)

    def _catch(self, state: State, recruits: np.ndarray, rates: tuple[Rates, Rates]) -> np.ndarray:
        postrecruits = state.postrecruits
        if self._in_weight:
            light, heavy = (self._catch_weight_ratio * weight for weight in state.weights)
            recruits, postrecruits = recruits * light, postrecruits * heavy
        return one_year(postrecruits, recruits, rates).catch


def _recent_weights(fished: xr.Dataset) -> tuple[tuple[np.ndarray, ...], np.ndarray | float]:
    """The stages' mean weights, and the recorded mean weight of the catch over the one that they
    imply. Animals grow between the survey and the fishery, and pots select the larger ones."""
    if STAGE_WEIGHTS[0] not in fished:
        return (), 1.0
    years = fished.tail(year=PATTERN_YEARS)
    recent = {str(name): by_draw(values, "year", "series") for name, values in years.items()}
    weights = tuple(recent[name].mean(axis=0) for name in STAGE_WEIGHTS)
    if CATCH_MEAN_WEIGHT not in recent:
        return weights, 1.0
    return weights, (recent[CATCH_MEAN_WEIGHT] / caught_mean_weight(recent)).mean(axis=0)


def _fishing_pattern(fished: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Recent F weighted by abundance, and each series' F as a multiple of that.

    A stock that has lately been closed takes its pattern from the last years that it was open.
    """
    fishing, abundance = (
        by_draw(fished[name], "year", "series") for name in ("fishing_mortality", "abundance")
    )
    weights = abundance[-PATTERN_YEARS:].mean(axis=0)
    recent = fishing[-PATTERN_YEARS:].mean(axis=0)
    when_open = fishing[fishing.any(axis=(1, 2))][-PATTERN_YEARS:]
    if not when_open.size:
        return recent[0], np.ones_like(recent)
    usual = recent if recent.any() else when_open.mean(axis=0)
    level = np.average(usual, axis=0, weights=weights)
    return np.average(recent, axis=0, weights=weights), usual / level
