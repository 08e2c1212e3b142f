"""The closed loop: observe, advise, fish, and go round again."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fishbayes.datalimited.mse.metrics import YIELD_YEARS
from fishbayes.datalimited.mse.operating import (
    OperatingModel,
    Stocks,
    Year,
    implementation_error,
)
from fishbayes.datalimited.observations import Observations, Periods
from fishbayes.datalimited.procedures import Strategy, Yardstick
from fishbayes.datalimited.rules import Procedure, apply
from fishbayes.management.equilibrium import best_effort

REFERENCE_YIELD_TOLERANCE = 1e-3
#: Landings this far below what the fleet sought mean that the stock could not yield it.
SHORTFALL = 1e-6


@dataclass(frozen=True)
class Plan:
    """What all the simulations of one operating model share."""

    model: OperatingModel
    strategies: Mapping[str, Strategy]
    years: int
    assessment_interval: int
    periods: Periods
    seed: int


@dataclass(frozen=True, eq=False)
class Simulated:
    """``paths`` are by procedure, simulation and year. ``causes`` has each one's first failure."""

    paths: dict[str, np.ndarray]
    parameters: Mapping[str, np.ndarray]
    redrawn: Mapping[str, int]
    causes: dict[str, str]


def simulate(plan: Plan, block: int, count: int) -> Simulated:
    """One block of simulations, whose random numbers depend only on the seed and the block."""
    stock_rng, fleet_rng = np.random.default_rng([plan.seed, block]).spawn(2)
    stocks = plan.model.draw(count, plan.years, stock_rng)
    taken = implementation_error(plan.model.implementation, count, plan.years, fleet_rng)
    loops = {
        name: _Loop(stocks, plan, taken).run(strategy) for name, strategy in plan.strategies.items()
    }
    runs = [loop.paths() for loop in loops.values()]
    return Simulated(
        paths={name: np.stack([run[name] for run in runs]) for name in runs[0]},
        parameters={**stocks.parameters, "reference_yield": reference_yield(stocks, plan, count)},
        redrawn=stocks.redrawn,
        causes={name: loop.cause for name, loop in loops.items()},
    )


def reference_yield(stocks: Stocks, plan: Plan, count: int) -> np.ndarray:
    """The best mean yield of the last five years that any constant F gives, with the same luck."""

    def late_yield(effort: np.ndarray) -> np.ndarray:
        state, catches = stocks.start, []
        for ahead in range(plan.years):
            year = stocks.advance(state, ahead, effort)
            state = year.state
            catches.append(year.catch)
        return np.mean(catches[-YIELD_YEARS:], axis=0)

    return best_effort(late_yield, count, stocks.max_effort, REFERENCE_YIELD_TOLERANCE)[1]


class _Loop:
    def __init__(self, stocks: Stocks, plan: Plan, taken: np.ndarray):
        self._stocks, self._plan, self._taken = stocks, plan, taken
        self._seen = {name: [values] for name, values in stocks.history.items()}
        self._past: list[Year] = []
        self._advice = np.full(taken.shape, np.nan)
        self._failed = np.zeros(taken.shape, dtype=bool)
        self.cause = ""

    def run(self, strategy: Strategy) -> "_Loop":
        stocks, state = self._stocks, self._stocks.start
        for ahead in range(self._plan.years):
            if isinstance(strategy, Yardstick):
                effort = stocks.effort_for_limit(state, ahead, strategy.multiplier)
            else:
                if ahead % self._plan.assessment_interval == 0:
                    self._assess(strategy, ahead)
                sought = self._advice[ahead] * self._taken[ahead]
                effort = stocks.effort_for_catch(state, ahead, sought)
            year = stocks.advance(state, ahead, effort)
            for name, values in stocks.observe(year, ahead).items():
                self._seen[name].append(values[..., None])
            self._past.append(year)
            state = year.state
        return self

    def paths(self) -> dict[str, np.ndarray]:
        catch = np.array([year.catch for year in self._past])
        by_year = {
            "advice": self._advice,
            "catch": catch,
            "relative_biomass": [year.biomass for year in self._past],
            "relative_fishing_mortality": [year.fishing_mortality for year in self._past],
            "failed": self._failed,
            "shortfall": catch < (1 - SHORTFALL) * self._advice * self._taken,
        }
        return {name: np.asarray(values).T for name, values in by_year.items()}

    def _assess(self, procedure: Procedure, ahead: int) -> None:
        """Where the procedure fails, the limit in force stays; at first, that is the last catch."""
        series = {name: np.concatenate(parts, axis=-1) for name, parts in self._seen.items()}
        previous = self._advice[ahead - 1] if ahead else np.full(self._taken.shape[1], np.nan)
        data = Observations.of(
            self._plan.model.years[0] + np.arange(series["catch"].shape[-1]),
            self._plan.periods.reference,
            self._plan.periods.comparison,
            previous_advice=previous,
            **series,
            **self._stocks.samples(self._past),
        )
        answers = apply(procedure, data)
        self._failed[ahead] = np.isnan(answers.catch)
        standing = previous if ahead else series["catch"][:, -1]
        self._advice[ahead:] = np.where(self._failed[ahead], standing, answers.catch)
        self.cause = self.cause or answers.cause
