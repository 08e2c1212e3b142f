"""The data of one data-limited stock, how uncertain each input is, and random draws of them."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Annotated, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from fishbayes.data.running import scatter_cv
from fishbayes.datalimited.mortality_rules import FMSY_OVER_M, catch_curve
from fishbayes.datalimited.observations import (
    AGE_SAMPLE_YEARS,
    LIFE_HISTORY,
    SERIES,
    Observations,
    Periods,
    lognormal_error,
)
from fishbayes.datalimited.rules import WORDS
from fishbayes.io import Settings
from fishbayes.summary import SIMULATED

MAX_CV = 3.0
MAX_YEARS = 500
MAX_AGE = 200
DEFAULT_CVS = {
    "catch": 0.2,
    "index": 0.2,
    "mean_length": 0.05,
    "natural_mortality": 0.2,
    "linf": 0.05,
    "k": 0.1,
    "lc": 0.05,
    "fmsy_over_m": 0.2,
}
MIN_SCATTER_TRIPLES = 3
MAX_AGE_SAMPLE = 1000.0
GIVEN, ASSUMED, FROM_SCATTER = "given", "assumed", "estimated from its scatter"

CV = Annotated[float, Field(ge=0, le=MAX_CV)]


class StockFacts(Settings):
    """Single values, all optional. Lengths are in the units of the mean lengths."""

    natural_mortality: float | None = Field(default=None, gt=0, le=5)
    natural_mortality_cv: CV | None = None
    linf: float | None = Field(default=None, gt=0)
    linf_cv: CV | None = None
    k: float | None = Field(default=None, gt=0, le=10)
    k_cv: CV | None = None
    lc: float | None = Field(default=None, gt=0)
    lc_cv: CV | None = None
    fmsy_over_m: float | None = Field(default=None, gt=0, le=10)
    fmsy_over_m_cv: CV | None = None
    #: The CVs of the years that have none of their own.
    catch_cv: CV | None = None
    index_cv: CV | None = None
    mean_length_cv: CV | None = None
    #: The effective number of fish in the pooled age samples.
    age_sample_size: float | None = Field(default=None, ge=1, le=1e9)
    previous_advice: float | None = Field(default=None, ge=0)
    #: The default reference years end here, though later data are still used.
    last_historical_year: int | None = None
    name: str = ""
    catch_units: str = ""
    simulated: bool = False

    @model_validator(mode="after")
    def _lc_below_linf(self) -> Self:
        if self.lc and self.linf and self.lc >= self.linf:
            raise ValueError(f"lc ({self.lc:g}) must be below linf ({self.linf:g})")
        return self


@dataclass(frozen=True, eq=False)
class StockData:
    """``series`` has a row for every year, with NaN where nothing was observed.

    ``catch_at_age`` has a row for each year sampled and a column for every age.
    ``notes`` say what the reader of a file assumed or left out.
    """

    series: pd.DataFrame
    catch_at_age: pd.DataFrame = field(default_factory=pd.DataFrame)
    facts: StockFacts = field(default_factory=StockFacts)
    notes: tuple[str, ...] = ()

    @property
    def caveat(self) -> str:
        return SIMULATED if self.facts.simulated else ""

    @property
    def recent_ages(self) -> pd.Series:
        """The last years' catch at age, pooled."""
        return self.catch_at_age.tail(AGE_SAMPLE_YEARS).sum()


@dataclass(frozen=True)
class _Input:
    values: np.ndarray
    #: A CV for each value; for the catch at age, the effective number of fish.
    spread: np.ndarray | float
    basis: str


class Inputs:
    """Each input has random numbers of its own, so adding one leaves the others' draws alone."""

    def __init__(self, data: StockData, periods: Periods, *, draws: int, seed: int):
        self._data = data
        self._periods = periods
        self._inputs = _uncertain_inputs(data)
        self._drawn = {
            name: _draw(name, each, draws, np.random.default_rng([seed, list(WORDS).index(name)]))
            for name, each in self._inputs.items()
        }

    @property
    def names(self) -> list[str]:
        return list(self._inputs)

    def observations(self, drawn: Collection[str], count: int) -> Observations:
        """``count`` draws in which the inputs named vary and the rest are as recorded."""
        known = {
            name: self._drawn[name][:count]
            if name in drawn
            else np.broadcast_to(each.values, (count, *each.values.shape))
            for name, each in self._inputs.items()
        }
        if self._data.facts.previous_advice is not None:
            known["previous_advice"] = np.array(self._data.facts.previous_advice)
        ages = self._data.catch_at_age.columns.to_numpy(dtype=int)
        years = self._data.series.index.to_numpy()
        reference, comparison = self._periods
        return Observations.of(years, reference, comparison, ages=ages, **known)

    def table(self) -> pd.DataFrame:
        """Each input with its mean value and CV, and where the CV came from."""
        rows = []
        for name, each in self._inputs.items():
            if name == "catch_at_age":
                measures = {"sample_size": each.spread}
            else:
                cv = np.broadcast_to(each.spread, each.values.shape)[np.isfinite(each.values)]
                measures = {"mean": np.nanmean(each.values), "cv": cv.mean()}
            rows.append({"input": name, **measures, "basis": each.basis})
        return pd.DataFrame(rows, columns=["input", "mean", "cv", "sample_size", "basis"])


def _uncertain_inputs(data: StockData) -> dict[str, _Input]:
    inputs = {name: _series(data, name) for name in SERIES if data.series[name].notna().any()}
    if len(data.catch_at_age):
        inputs["catch_at_age"] = _ages(data)
    known = dict(data.facts)
    if known["natural_mortality"] and not known["fmsy_over_m"]:
        known["fmsy_over_m"] = FMSY_OVER_M
    for name in LIFE_HISTORY:
        value, cv = known[name], known[f"{name}_cv"]
        if value is not None:
            spread, basis = (DEFAULT_CVS[name], ASSUMED) if cv is None else (cv, GIVEN)
            inputs[name] = _Input(np.array(value), spread, basis)
    return inputs


def _series(data: StockData, name: str) -> _Input:
    values, kind = data.series[name].to_numpy(), name.removesuffix("_above_lc")
    own, common = data.series[f"{kind}_cv"], getattr(data.facts, f"{kind}_cv")
    if common is not None or own.notna().any():
        return _Input(
            values, own.fillna(own.mean() if common is None else common).to_numpy(), GIVEN
        )
    # Catches really do jump from year to year, so their scatter says nothing of their error.
    scatter = np.nan if kind == "catch" else scatter_cv(values, MIN_SCATTER_TRIPLES)
    if np.isnan(scatter):
        return _Input(values, DEFAULT_CVS[kind], ASSUMED)
    return _Input(values, scatter, FROM_SCATTER)


def _ages(data: StockData) -> _Input:
    """Counts may be raised to the whole catch, so the sample's size is judged by its misfit."""
    counts = data.recent_ages.to_numpy(dtype=float)
    if data.facts.age_sample_size is not None:
        return _Input(counts, data.facts.age_sample_size, GIVEN)
    fitted = catch_curve(counts, data.catch_at_age.columns.to_numpy(dtype=int))[1]
    # Ages at which hardly a fish is expected would swamp Pearson's statistic.
    telling = fitted > counts.sum() / MAX_AGE_SAMPLE
    if telling.sum() <= 2:
        return _Input(counts, min(max(counts.sum(), 1.0), MAX_AGE_SAMPLE), ASSUMED)
    dispersion = ((counts - fitted)[telling] ** 2 / fitted[telling]).sum() / (telling.sum() - 2)
    size = counts.sum() / max(dispersion, counts.sum() / MAX_AGE_SAMPLE)
    return _Input(counts, max(size, 1.0), FROM_SCATTER)


def _draw(name: str, each: _Input, draws: int, rng: np.random.Generator) -> np.ndarray:
    shape = (draws, *each.values.shape)
    if name == "catch_at_age":
        per_fish = each.values.sum() / each.spread
        return per_fish * rng.gamma(each.values / per_fish, size=shape)
    return each.values * lognormal_error(each.spread, rng.standard_normal(shape))
