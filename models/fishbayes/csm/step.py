"""The catch-survey model's one-year step, from which projections run."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr

from fishbayes.csm.catch_equation import exploitation_rate
from fishbayes.errors import InputError, suggest
from fishbayes.inference.dynamics import Conditions, Dynamics, Step, by_draw
from fishbayes.recruitment.process import fitted_process, plug_in_process

if TYPE_CHECKING:
    from fishbayes.csm.model import CatchSurveyModel

# The years with catch whose F sets each series' share of future fishing.
PATTERN_YEARS = 3


class State(NamedTuple):
    postrecruits: np.ndarray
    natural_mortality: np.ndarray


class CatchSurveyDynamics(Dynamics):
    """Each series is fished in proportion to its recent F, draw by draw. If the series of a stock
    end in different years, all start from the last year that they share."""

    # Process error, then the step of a random walk in M.
    shocks = 2

    def __init__(self, model: "CatchSurveyModel", posterior: xr.Dataset, stock: str):
        stocks = model.series["stock"]
        if not (stocks == stock).any():
            raise InputError(f"There is no stock '{stock}'. {suggest(stock, stocks.unique())}")
        labels = list(stocks.index[stocks == stock])
        annual = model.trajectories(posterior).sel(series=labels)
        fished = annual.dropna("year", subset=["fishing_mortality"])
        if not fished.sizes["year"]:
            raise InputError(f"The series of stock '{stock}' have no year of catch in common.")
        self.first_year = int(fished["year"][-1]) + 1
        first = annual.sel(year=self.first_year)
        self.start = State(*(by_draw(first[name], "series") for name in State._fields))
        history = annual["recruits"].sel(year=slice(None, self.first_year))
        self.recruits = by_draw(history, "year", "series")
        self.recent_effort, self._pattern = _fishing_pattern(fished)

        def parameter(name: str) -> np.ndarray:
            """Zero where the model has no such parameter."""
            if name not in posterior:
                return np.zeros_like(self._pattern)
            return by_draw(posterior[name].sel(series=labels), "series")

        self._process_sd = parameter("process_sd")
        self._walk_sd = parameter("natural_mortality_sd")
        if "recruit_sd" in posterior:
            own = [p.covariates for p in model.populations if p.label in labels]
            given = [values for values in own if values is not None]
            self.recruitment = fitted_process(
                posterior.sel(series=labels),
                model.settings,
                history["year"].to_numpy(),
                spawners=annual["postrecruits"],
                covariates=xr.concat(given, "series", join="outer") if given else None,
                fitted_apart=True,
            )
        else:
            self.recruitment = plug_in_process(self.recruits)

    def step(self, state: State, conditions: Conditions, effort: np.ndarray) -> Step:
        abundance, fishing, natural = self._rates(state, conditions, effort)
        process, walk = conditions.shocks
        after = State(
            abundance * np.exp(self._process_sd * process - fishing - natural),
            state.natural_mortality * np.exp(self._walk_sd * walk),
        )
        catch = abundance * exploitation_rate(fishing, natural)
        return Step(after, abundance, catch, fishing, natural, spawners=state.postrecruits)

    def catch(self, state: State, conditions: Conditions, effort: np.ndarray) -> np.ndarray:
        abundance, fishing, natural = self._rates(state, conditions, effort)
        return (abundance * exploitation_rate(fishing, natural)).sum(axis=0)

    def _rates(
        self, state: State, conditions: Conditions, effort: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        natural = conditions.mortality(state.natural_mortality)
        return state.postrecruits + conditions.recruits, effort * self._pattern, natural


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
    usual = recent if recent.any() else when_open.mean(axis=0)
    level = np.average(usual, axis=0, weights=weights)
    return np.average(recent, axis=0, weights=weights), usual / level
