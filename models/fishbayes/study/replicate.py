"""One replicate: noisy data from a simulated stock, the fits to them, and their errors."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from fishbayes.biology import Simulation, simulate
from fishbayes.biology.curves import SEXES
from fishbayes.biology.simulator.observation import Observations
from fishbayes.biology.simulator.scenarios import NUMERALS
from fishbayes.catch_survey import CatchSurveyModel, read_catch_survey
from fishbayes.inference.fit import Fit
from fishbayes.inference.sampling import Sampling
from fishbayes.io import parse_settings
from fishbayes.size import SizeStructuredModel, read_size_data
from fishbayes.summary import ALL, SAMPLE_DIMS, summarise

MODE, POSTERIOR, CATCH_SURVEY = "size, mode", "size, posterior", "catch-survey"
#: The simulator's name for each seasonal quantity of the size-structured model.
SEASONAL = {
    "total_abundance": "total_abundance",
    "abundance": "legal_abundance",
    "legal_biomass": "legal_biomass",
    "exploitation_rate": "exploitation_rate",
}
ANNUAL = ["recruits", "abundance", "fishing_mortality"]
# Point estimates are all that is scored of these fits, so their intervals get the fewest draws.
FEWEST_DRAWS = 10
# The range of lengths at release, in mm, of tagged animals.
TAGGED_SIZES = (60, 121)
CELL = ["quantity", "sex", "year", "season"]
VALUES = ["truth", "estimate", "lower", "upper"]
#: The year or season of a quantity that has none.
WHOLE = 0


class Replicate(NamedTuple):
    scenario: str
    number: int
    estimator: str


class Outcome(NamedTuple):
    """``cells`` has the columns ``CELL`` and ``VALUES``; only a full posterior has intervals."""

    converged: bool
    cells: pd.DataFrame


@dataclass(frozen=True)
class Trial:
    """What every replicate shares. Calling it runs one, with the same result anywhere."""

    seed: int
    recruits: int
    years: int | None
    cv: float
    sample_size: int
    interval: float
    settings: Mapping[str, Any]
    sampling: Mapping[str, Any]
    tags: int = 0

    def __call__(self, replicate: Replicate) -> Outcome:
        stock, seen = self.observe(replicate)
        seed = self._seed(replicate.scenario, replicate.number)
        # Failed fits are counted, and hundreds of warnings would add nothing.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            if replicate.estimator == CATCH_SURVEY:
                return self._catch_survey(stock, seen, seed)
            model = self.size_model(stock, seen, seed)
            if replicate.estimator == MODE:
                from fishbayes.size.sampler import fit_mode

                how = parse_settings(Sampling, {"draws": FEWEST_DRAWS, "seed": seed})
                fit = fit_mode(model, model.design, how, checks=False, compiled=True)
            else:
                fit = model.fit(**self.sampling, seed=seed, progress=False, checks=False)
        return self._scored(fit, _size_estimates(model, fit), _size_truth(stock))

    def observe(self, replicate: Replicate) -> tuple[Simulation, Observations]:
        """As in the source, a scenario has one true stock; replicates differ in their errors."""
        scenario = replicate.scenario
        stock = _stock(scenario, self.recruits, self.years, self._seed(scenario, 0))
        seed = self._seed(scenario, replicate.number)
        return stock, _observations(stock, seed, self.cv, self.sample_size)

    def size_model(
        self, stock: Simulation, seen: Observations, seed: int = 0
    ) -> SizeStructuredModel:
        tables, settings = dict(seen.size_tables), {"catch_cv": min(self.cv, 1), **self.settings}
        if self.tags:
            tables["tagging"] = _tagged(stock, self.tags, np.random.default_rng([seed, self.tags]))
            settings = {"estimate_growth": "increment"} | settings
        data = read_size_data(**tables, biology=stock.biology, simulated=True)
        sources = {"inshore": {"selectivity": "declining"}} | settings.get("sources", {})
        return SizeStructuredModel(data, **settings | {"sources": sources})

    def _seed(self, scenario: str, number: int) -> int:
        key = [self.seed, NUMERALS.index(scenario), number]
        return int(np.random.SeedSequence(key).generate_state(1)[0])

    def _catch_survey(self, stock: Simulation, seen: Observations, seed: int) -> Outcome:
        model = CatchSurveyModel(read_catch_survey(seen.catch_survey), bootstraps=FEWEST_DRAWS)
        fit = model.fit(method="least-squares", seed=seed, progress=False)
        annual = model.trajectories(_best(fit))[ANNUAL]
        by_sex = annual.assign_coords(series=model.series["sex"].tolist()).rename(series="sex")
        return self._scored(fit, by_sex, _annual_truth(stock))

    def _scored(self, fit: Fit, draws: xr.Dataset, truth: pd.DataFrame) -> Outcome:
        if fit.point is None:
            estimated = _keyed(summarise(draws, interval=self.interval))
        else:
            estimated = _cells(draws.squeeze(SAMPLE_DIMS, drop=True), "estimate")
        cells = truth[truth["truth"] > 0].merge(estimated, on=CELL)
        return Outcome(fit.converged, cells.reindex(columns=[*CELL, *VALUES]))


@lru_cache(maxsize=len(NUMERALS))
def _stock(scenario: str, recruits: int, years: int | None, seed: int) -> Simulation:
    return simulate(f"assessment-{scenario}", recruits=recruits, years=years, seed=seed)


@lru_cache(maxsize=1)
def _observations(stock: Simulation, seed: int, cv: float, sample_size: int) -> Observations:
    return stock.observe(seed=seed, cv=cv, sample_size=sample_size)


def _tagged(stock: Simulation, count: int, rng: np.random.Generator) -> pd.DataFrame:
    """One moult each of ``count`` animals of each sex, by the true growth and not the assumed."""
    biology = stock.scenario.actual(stock.biology)
    sizes, tables = biology.sizes.classes, []
    for sex in SEXES:
        start = np.searchsorted(sizes, rng.integers(*TAGGED_SIZES, count))
        end = rng.multinomial(1, biology.growth.increment[sex].matrix(sizes)[start]).argmax(axis=1)
        moults = {"length": sizes[start], "increment": sizes[end] - sizes[start]}
        tables.append(pd.DataFrame({"sex": sex, **moults}))
    return pd.concat(tables, ignore_index=True)


def _best(fit: Fit) -> xr.Dataset:
    return fit.posterior if fit.point is None else fit.point


def _size_estimates(model: SizeStructuredModel, fit: Fit) -> xr.Dataset:
    draws = _best(fit)
    seasonal = model.by_season(draws)[list(SEASONAL)].rename(SEASONAL)
    estimates = seasonal.assign_coords(series=list(SEXES)).rename(series="sex")
    estimates["recruits"] = draws["recruits"].sum("series")
    return estimates.assign(draws[[name for name in ["natural_mortality"] if name in draws]])


@lru_cache(maxsize=1)
def _annual_truth(stock: Simulation) -> pd.DataFrame:
    return _cells(stock.by_year()[ANNUAL].isel(year=slice(-1)), "truth")


@lru_cache(maxsize=1)
def _size_truth(stock: Simulation) -> pd.DataFrame:
    """True M is the hard-shell rate, averaged over the years before any random variation."""
    truth = stock.by_season()
    truth = truth.assign_coords(season=np.arange(truth.sizes["season"]) + 1)
    sizes, rates = stock.biology.sizes.classes, stock.biology.mortality.hard_shell
    mortality = np.mean([rates[sex](sizes) for sex in SEXES]) * stock.scenario.mortality.mean()
    scored = truth[list(SEASONAL.values())].assign(
        recruits=truth["recruitment"].sum(["season", "sex"]), natural_mortality=mortality
    )
    return _cells(scored, "truth")


def _cells(values: xr.Dataset, column: str) -> pd.DataFrame:
    tables = [
        array.expand_dims(quantity=[name]).to_series().rename(column).reset_index()
        for name, array in values.items()
    ]
    return _keyed(pd.concat(tables, ignore_index=True))


def _keyed(table: pd.DataFrame) -> pd.DataFrame:
    """With every column of ``CELL`` filled in."""
    whole = {"sex": ALL, "year": WHOLE, "season": WHOLE}
    keys = {
        key: table[key].fillna(value) if key in table else value for key, value in whole.items()
    }
    return table.assign(**keys).astype({"year": int, "season": int})
