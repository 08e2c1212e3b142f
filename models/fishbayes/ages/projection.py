"""An age-structured stock, carried on year by year. Arrays are by draw and age."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from fishbayes.ages.assembly import RECENT_YEARS
from fishbayes.ages.design import AgeDesign
from fishbayes.ages.dynamics import Biology, one_year, per_recruit, spawning_biomass
from fishbayes.inference.dynamics import Conditions, Dynamics, Step, by_draw
from fishbayes.recruitment.dynamics import fitted_process


class Fishery(NamedTuple):
    """At an effort of 1: the F at age, and that times the weight that each one caught yields."""

    selectivity: np.ndarray
    yielding: np.ndarray


class Stock(NamedTuple):
    """The numbers of every age but the first, and their year's biology."""

    survivors: np.ndarray
    biology: Biology


def fished(stock: Stock, fishery: Fishery, conditions: Conditions, effort: np.ndarray) -> Step:
    """A year, whose state is its survivors before any process error."""
    numbers = np.hstack([conditions.recruits.T, stock.survivors])
    natural = conditions.mortality(stock.biology.natural_mortality)
    biology = stock.biology._replace(natural_mortality=natural)
    fishing = effort[:, None] * fishery.selectivity
    year = one_year(numbers, fishing, natural)
    spawners = spawning_biomass(numbers, fishing, biology)[None]
    biomass = (numbers * biology.weight).sum(axis=1)[None]
    return Step(
        year.survivors,
        abundance=numbers.sum(axis=1)[None],
        catch=(effort * (year.mean_numbers * fishery.yielding).sum(axis=1))[None],
        fishing_mortality=effort[None],
        natural_mortality=biology.adult_mortality * np.ones_like(biomass),
        totals={"spawning_biomass": spawners, "biomass": biomass},
        spawners=spawners,
    )


def settled(biology: Biology, fishery: Fishery, conditions: Conditions, effort: np.ndarray) -> Step:
    """That year, once these recruits and this effort have long held."""
    natural = conditions.mortality(biology.natural_mortality)
    alive = conditions.recruits.T * per_recruit(effort[:, None] * fishery.selectivity + natural)
    return fished(Stock(alive[:, 1:], biology), fishery, conditions, effort)


class AgeDynamics(Dynamics[Stock]):
    """Effort is the mean F. Each draw keeps its own recent selectivity and shares of the fleets.
    After the first year, the biology is that of the recent years too."""

    def __init__(self, design: AgeDesign, posterior: xr.Dataset, year: int | None):
        def draws(name: str, *dims: str, fixed: object = 1.0) -> np.ndarray:
            """With the draws first. A posterior has any data that the user set in the graph."""
            if name not in posterior:
                return np.array([design.parameters.get(name, fixed)])
            return np.moveaxis(by_draw(posterior[name], *dims), -1, 0)

        years = design.data.years
        self.first_year = year or int(years[-1])
        at, given = self.first_year - years[0], design.biology._asdict().items()
        level = (draws("natural_mortality") * draws("natural_mortality_multiplier"))[:, None, None]
        biology = Biology(*(draws(f"biology_{n}", "year", "age", fixed=v) for n, v in given))
        biology = biology._replace(natural_mortality=biology.natural_mortality * level)
        self._later = Biology(*(each[:, -RECENT_YEARS - 1 : -1].mean(axis=1) for each in biology))
        numbers = draws("numbers_at_age", "year", "age")
        self.start = Stock(numbers[:, at, 1:], Biology(*(each[:, at] for each in biology)))

        by_fleet = draws("fishing_mortality_at_age", "year", "fleet", "age")[:, :-1]
        weight = draws("catch_weight", "fleet", "year", "age", fixed=design.fleets.weight)
        mean_f = by_fleet.sum(axis=2) @ design.share_of_mean_f
        self.recent_effort = mean_f[:, [at] if year else slice(-RECENT_YEARS, None)].mean(axis=1)
        is_open = mean_f.any(axis=0)
        typical = [at] if year and is_open[at] else np.flatnonzero(is_open)[-RECENT_YEARS:]
        pattern = by_fleet[:, typical].sum(axis=1) / mean_f[:, typical].sum(axis=1)[:, None, None]
        yielding = pattern * weight[:, :, typical].mean(axis=2)
        self.fishery = Fishery(pattern.sum(axis=1), yielding.sum(axis=1))

        self.shocks, self._process_sd = numbers.shape[2] - 1, draws("process_sd")[:, None]
        self.recruits = numbers[:, : at + 1, 0].T[:, None]
        of_recruits = [name for name in map(str, posterior) if name.startswith("recruit_")]
        series = posterior[[*of_recruits, "spawning_biomass"]].expand_dims(series=[0])
        self.recruitment = fitted_process(
            series, design.recruitment, years[: at + 1], spawners=series["spawning_biomass"]
        )
        if year:
            shocks = draws("process_deviation", "catch_year", "older_age")[:, at]
            self.as_fitted = Conditions(self.recruits[-1], (shocks / self._process_sd).T[:, None])

    def step(self, state: Stock, conditions: Conditions, effort: np.ndarray) -> Step[Stock]:
        year = fished(state, self.fishery, conditions, effort)
        luck = np.exp(self._process_sd * conditions.shocks[:, 0].T)
        return replace(year, state=Stock(year.state * luck, self._later))

    def equilibrium(self, conditions: Conditions, effort: np.ndarray) -> Step[Stock]:
        year = settled(self._later, self.fishery, conditions, effort)
        return replace(year, state=Stock(year.state, self._later))
