"""An assessment's posterior as the operating model: each simulation is one of its draws."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from fishbayes.catch_survey.model import CatchSurveyModel
from fishbayes.datalimited.mse.operating import (
    Implementation,
    IndexFaults,
    OperatingModel,
    Stocks,
    Year,
    distort,
    draw_ranges,
    overlaid,
)
from fishbayes.datalimited.mse.surveys import running_indices, running_surveys
from fishbayes.errors import InputError, suggest
from fishbayes.inference.dynamics import Conditions
from fishbayes.inference.fit import Fit
from fishbayes.io import Settings, parse_settings
from fishbayes.management.baseline import baselines
from fishbayes.management.future import Future
from fishbayes.management.harvest import MAX_EFFORT, effort_for_catch, effort_for_mortality
from fishbayes.management.projection_settings import Scenario
from fishbayes.management.status import kobe_units
from fishbayes.recruitment.inputs import CURVES, RecruitmentSettings
from fishbayes.summary import SAMPLE_DIMS

#: More draws than this add nothing but weight to what each worker is sent.
KEPT_DRAWS = 2000
NO_CURVE = (
    "In this model recruitment does not fall when the stock is fished down, so yield and the "
    "chance of collapse look better under heavy fishing than they may be."
)


class _State(NamedTuple):
    """The population, and the spawners whose young have yet to recruit."""

    population: Any
    spawners: Sequence[np.ndarray] = ()


class _Sections(Settings):
    future: Scenario = Scenario()
    observation: IndexFaults = IndexFaults()
    implementation: Implementation = Implementation()


class AssessedModel(OperatingModel):
    """One stock of a catch-survey, age-structured or production fit, judged as its status is.

    Procedures see its real catches and surveys, and then surveys simulated with the fitted errors.

    Parameters
    ----------
    fit : Fit
        Each simulation starts from one of its draws.
    stock : str, optional
        Needed if the fit has several.
    **sections
        Dictionaries, as in a spec: ``future`` recruitment and natural mortality, and errors of
        ``observation`` and of ``implementation``.
    """

    provides = frozenset(["catch", "index"])
    default_procedures = ("CC1", "Islope0", "Itarget0", "Trigger")
    default_interval = 1

    def __init__(self, fit: Fit, stock: str | None = None, **sections: object):
        model: Any = fit.model if isinstance(fit, Fit) else None
        by_stage = isinstance(model, CatchSurveyModel)
        if not (by_stage or getattr(model, "indices_follow_stock", False)):
            raise InputError(
                "Only the fit of a catch-survey model, an age-structured model or a "
                "surplus-production model can be an operating model, and the last only without "
                "hyperstability."
            )
        self._has_recruits = isinstance(model.settings, RecruitmentSettings)
        has_process = self._has_recruits and fit.method == "bayes"
        self._fitted_process = model.settings.recruitment if has_process else ""
        self._configure(sections)
        self.name = _chosen_stock(list(model.series["stock"].unique()), stock)
        baseline = baselines(fit, [self.name])[self.name]
        # A threshold is where the stock counts as depleted, as half of BMSY is in SEDAR 49.
        self.biomass_reference, self.mortality_reference, self.overfished_below = (
            (*names, 0.5)
            if (names := baseline.status.point_names)
            else (f"the {baseline.measure.name} threshold", "the F threshold", 1.0)
        )
        labels = list(baseline.series.index)
        every = -(-len(baseline.references["f_threshold"]) // KEPT_DRAWS)
        self.years = baseline.history["year"].to_numpy()
        self._model = model
        if by_stage:
            self._posterior = _one_chain(fit.posterior.sel(series=labels), every)
            self._surveys = running_surveys(model, self._posterior, labels, self.years)
        else:
            self._posterior = _one_chain(fit.posterior, every)
            self._surveys = running_indices(model, self._posterior, self.years)
        self._catches = baseline.catches
        self._baseline = replace(
            baseline,
            dynamics=self._dynamics(np.arange(1)),
            history=baseline.history.isel(chain=[0], draw=[0]),
            references={name: values[::every] for name, values in baseline.references.items()},
        )

    @property
    def caveat(self) -> str:
        return self._baseline.caveat

    def settings(self) -> dict[str, object]:
        return self._sections.model_dump(
            exclude_none=True, exclude={"future": {"implementation_cv"}}
        )

    def with_settings(self, **sections: object) -> Self:
        changed = copy.copy(self)
        changed._configure(overlaid(self.settings(), sections))
        return changed

    def draw(self, count: int, years: int, rng: np.random.Generator) -> Stocks:
        return _AssessedStocks(self, count, years, rng)

    def _configure(self, sections: Mapping[str, object]) -> None:
        self._sections = parse_settings(_Sections, sections)
        self.implementation = self._sections.implementation
        asked = self._sections.future.recruitment
        follows_spawners = (self._fitted_process if asked == "fitted" else asked) in CURVES
        self.limitations = (NO_CURVE,) if self._has_recruits and not follows_spawners else ()
        if self._sections.future.implementation_cv:
            raise InputError("future.implementation_cv: set implementation.cv instead.")

    def _dynamics(self, draws: np.ndarray) -> Any:
        chosen = self._posterior.isel(draw=draws)
        if "series" in chosen.dims:
            chosen = chosen.reindex(series=self._model.series.index)
        return self._model.dynamics(chosen, self.name)


def _chosen_stock(stocks: list[str], stock: str | None) -> str:
    if stock is None and len(stocks) > 1:
        raise InputError(f"The fit has several stocks, so name one: {', '.join(stocks)}.")
    if stock is not None and stock not in stocks:
        raise InputError(f"The fit has no stock '{stock}'. {suggest(stock, stocks)}")
    return stock or stocks[0]


def _one_chain(posterior: xr.Dataset, every: int) -> xr.Dataset:
    unlabelled = posterior.drop_vars(SAMPLE_DIMS, errors="ignore")
    joined = unlabelled.stack(sample=SAMPLE_DIMS, create_index=False).rename(sample="draw")
    thinned = joined.isel(draw=slice(None, None, every))
    return thinned.expand_dims("chain").transpose(*SAMPLE_DIMS, ...)


class _AssessedStocks(Stocks[_State, tuple[_State, np.ndarray]]):
    max_effort = MAX_EFFORT

    def __init__(self, model: AssessedModel, count: int, years: int, rng: np.random.Generator):
        future_rng, survey_rng = rng.spawn(2)
        draws = rng.integers(model._posterior.sizes["draw"], size=count)
        self._baseline, self._surveys = model._baseline, model._surveys
        self._dynamics = model._dynamics(draws)
        self._future = Future(self._dynamics, future_rng, model._sections.future)
        self._faults = draw_ranges(model._sections.observation, count, rng)
        self._draws, self._errors = draws, self._surveys.errors(draws, years, survey_rng)
        references = self._baseline.references
        names = kobe_units({name: name for name in references}, self._baseline.measure.quantity)
        units = {name: references[name][draws] for name in names}
        self._stock_unit, self._f_unit = units.values()
        self.start = _State(self._dynamics.start)
        self._first_numbers = self._by_stage(self.start, 0)
        past = self._surveys.as_series(self._surveys.observed)
        real = {"catch": model._catches, **{name: values.T for name, values in past.items()}}
        self.history = {name: np.broadcast_to(v, (count, *v.shape)) for name, v in real.items()}
        self.parameters = {**units, **self._faults}

    def advance(self, state: _State, ahead: int, effort: np.ndarray) -> Year:
        step = self._dynamics.step(state.population, self._conditions(state, ahead), effort)
        limit = np.maximum(self._f_unit, np.finfo(float).eps)
        return Year(
            state=_State(step.state, self._future.remember(state.spawners, step)),
            catch=step.catch.sum(axis=0),
            biomass=self._baseline.amount(step) / self._stock_unit,
            fishing_mortality=self._baseline.mortality(step, effort) / limit,
            detail=(state, effort),
        )

    def effort_for_catch(self, state: _State, ahead: int, catch: np.ndarray) -> np.ndarray:
        conditions = self._conditions(state, ahead)
        return effort_for_catch(self._dynamics, state.population, conditions, catch)

    def effort_for_limit(self, state: _State, ahead: int, multiple: float) -> np.ndarray:
        population, conditions = state.population, self._conditions(state, ahead)
        return effort_for_mortality(
            lambda e: self._baseline.mortality(self._dynamics.step(population, conditions, e), e),
            multiple * self._f_unit,
            self.max_effort,
        )

    def observe(self, year: Year, ahead: int) -> dict[str, np.ndarray]:
        state, effort = year.detail
        # Faults act on the change since the first year, so the index runs on from the real one.
        change = distort(self._by_stage(state, ahead) / self._first_numbers, self._faults, ahead)
        expected = self._surveys.expected(
            self._draws,
            self._first_numbers * change,
            lambda: self._dynamics.rates(state.population, self._conditions(state, ahead), effort),
        )
        return {"catch": year.catch, **self._surveys.as_series(expected * self._errors[ahead])}

    def _conditions(self, state: _State, ahead: int) -> Conditions:
        return self._future.conditions(ahead, state.spawners)

    def _by_stage(self, state: _State, ahead: int) -> np.ndarray:
        return self._surveys.counted(
            self._dynamics, state.population, self._conditions(state, ahead)
        )
