"""What the fleets or the surveys saw, laid out as the rows that the graph observes."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from fishbayes.ages.inputs import AgeSettings
from fishbayes.inference.design import Coords
from fishbayes.inference.dynamics import Array
from fishbayes.priors import log_sd
from fishbayes.summary import ALL

#: Of a total catch, and of a sample of ages, where the data give none.
CATCH_CV, SAMPLE_SIZE = 0.05, 100.0
# The least value at an age is about one animal's worth. The Poisson chance that a sample has none
# is close to that of falling below half of it, with this much more variance on the log scale.
DETECTION_SHARE, ZERO_VARIANCE = 0.5, np.pi**2 / 6


class Rows(NamedTuple):
    """``position`` runs over the cells at age and then the totals. ``error``, ``age_error`` and
    ``correlation`` are places among those parameters, or -1 for none."""

    position: Array
    error: Array
    age_error: Array
    correlation: Array
    partner: Array
    known_variance: Array
    detection_limit: Array


class Samples(NamedTuple):
    """``position`` runs over source and year."""

    position: Array
    source: Array
    size: Array


@dataclass(frozen=True, eq=False)
class Sources:
    """The ``name`` of what is observed is "catch" or "index". Arrays are by source, year and age.

    A year that has ages gives a row for each, or else a total and a sample. One without gives
    its total. Where both are known, the ages are raised to the total.
    """

    name: str
    records: xr.Dataset
    settings: AgeSettings

    @property
    def each(self) -> str:
        return "fleet" if self.name == "catch" else "survey"

    @property
    def dim(self) -> str:
        return "catch_observation" if self.name == "catch" else "observation"

    @property
    def labels(self) -> list[str]:
        return self.records["source"].to_numpy().tolist()

    @cached_property
    def has_ages(self) -> np.ndarray:
        """By source and age, whether it ever found any."""
        return (self.records["at_age"] > 0).any("year").to_numpy()

    @cached_property
    def covers(self) -> np.ndarray:
        """Those ages; or for a source of totals alone, the ages that count towards them."""
        counted = (self.records["weight"] > 0).any("year").to_numpy()
        return np.where(self.has_ages.any(axis=1, keepdims=True), self.has_ages, counted)

    @cached_property
    def weight(self) -> np.ndarray:
        return self.records["weight"].to_numpy() * self.covers[:, None]

    @cached_property
    def totals(self) -> np.ndarray:
        """As given, or else the sum of the ages if none of them is missing."""
        summed = (np.where(self.covers[:, None], self.records["at_age"], 0) * self.weight).sum(2)
        return np.where(self.records["total"].isnull(), summed, self.records["total"])

    @cached_property
    def numbers(self) -> np.ndarray:
        numbers = np.where(self.has_ages[:, None], self.records["at_age"], np.nan)
        summed = np.nansum(numbers * self.weight, axis=2)
        raised = self.records["total"].to_numpy() / np.where(summed > 0, summed, np.nan)
        return numbers * np.nan_to_num(raised, nan=1.0)[..., None]

    @cached_property
    def is_closed(self) -> np.ndarray:
        """By source and year, whether a fleet did not fish."""
        return (self.totals == 0) & (self.name == "catch")

    @cached_property
    def is_aged(self) -> np.ndarray:
        return np.nansum(self.numbers, axis=2) > 0

    @cached_property
    def table(self) -> pd.DataFrame:
        """``source, year, age`` as positions, with an age of -1 for a total, and the ``value``.
        Each year's positive values come in a run, so that their errors can form a chain."""
        by_age = self.is_aged & (self.settings.observations == "at-age")
        at_age = np.where(by_age[..., None], self.numbers, np.nan)
        totals = np.where(by_age | self.is_closed, np.nan, self.totals)
        values = np.concatenate([totals[..., None], at_age], axis=2)
        seen = values > 0 if self.settings.zeros == "missing" else values >= 0
        source, year, column = np.nonzero(seen & (values > 0).any(axis=1, keepdims=True))
        table = pd.DataFrame({"source": source, "year": year, "age": column - 1})
        table["value"] = values[source, year, column]
        order = np.lexsort((column, table["value"] == 0, year, source))
        return table.iloc[order].reset_index(drop=True)

    @property
    def has_totals(self) -> bool:
        return bool((self.table["age"] < 0).any())

    @cached_property
    def labelled(self) -> pd.DataFrame:
        """The same rows in words: the source, the ``stage`` and the ``year``."""
        stages = np.array([*(f"age {age}" for age in self.records["age"].data), ALL])
        return pd.DataFrame(
            {
                self.name: self.table["value"],
                self.each: np.array(self.labels)[self.table["source"]],
                "stage": stages[self.table["age"]],
                "year": self.records["year"].data[self.table["year"]],
            }
        )

    @cached_property
    def rows(self) -> Rows:
        table, (sources, years, ages) = self.table, self.numbers.shape
        source, year, age, value = (table[name].to_numpy() for name in table)
        is_total, cell = age < 0, source * years + year
        cv = self.records["cv"].to_numpy()[source, year]
        cv = np.nan_to_num(cv, nan=CATCH_CV if self.name == "catch" else 0.0)
        age_errors = np.cumsum(self.has_ages).reshape(self.has_ages.shape) - 1
        is_found, at = value > 0, np.arange(len(table))
        follows = is_found & (np.diff(cell, prepend=-1) == 0)
        least = table["value"].where(is_found).groupby([source, age]).transform("min")
        return Rows(
            position=np.where(is_total, sources * years * ages + cell, cell * ages + age),
            error=np.where(is_total & (self.name == "catch"), -1, source),
            age_error=np.where(is_total, -1, age_errors[source, age]),
            correlation=np.where(follows, source, -1),
            partner=at - follows,
            known_variance=is_total * log_sd(cv) ** 2 + ~is_found * ZERO_VARIANCE,
            detection_limit=DETECTION_SHARE * least.to_numpy(),
        )

    @cached_property
    def is_sampled(self) -> np.ndarray:
        has_several = (self.numbers >= 0).sum(axis=2) > 1
        return self.is_aged & has_several & (self.settings.observations == "compositions")

    @cached_property
    def samples(self) -> Samples:
        sizes = self.records["sample_size"].fillna(SAMPLE_SIZE).to_numpy()[self.is_sampled]
        return Samples(np.flatnonzero(self.is_sampled), np.nonzero(self.is_sampled)[0], sizes)

    @property
    def sampled_ages(self) -> np.ndarray:
        return (self.numbers[self.is_sampled] >= 0).astype(float)

    @property
    def sample_counts(self) -> np.ndarray:
        numbers = np.nan_to_num(self.numbers[self.is_sampled])
        return numbers * (self.samples.size / numbers.sum(axis=1))[:, None]

    @property
    def coords(self) -> Coords:
        return {
            self.each: self.labels,
            f"{self.each}_age": self.age_labels(self.has_ages),
            self.dim: np.arange(len(self.table)),
            f"{self.name}_sample": np.arange(self.is_sampled.sum()),
        }

    @property
    def parameters(self) -> list[str]:
        """Those of the errors that these data and settings call for."""
        by_age, own = (self.table["age"] >= 0).any(), "catch" if self.name == "catch" else "surveys"
        used = {
            "sd": by_age or self.name == "index",
            "sd_by_age": by_age and self.settings.variances == "by-age",
            "correlation": by_age and self.settings.correlated_ages in (own, "both"),
            "dispersion": self.is_sampled.any(),
        }
        return [f"{self.each}_{name}" for name, is_used in used.items() if is_used]

    def age_labels(self, chosen: np.ndarray) -> list[str]:
        """For the cells by source and age that are ``chosen``."""
        ages = self.records["age"].data
        return [f"{self.labels[source]}, age {ages[age]}" for source, age in np.argwhere(chosen)]

    def class_starts(self, flat_from: int | dict[str, int]) -> np.ndarray:
        """By source and age, where a class begins: at each age that it covers, up to the one from
        which all are alike. That is the second oldest, unless it is given."""
        ages, starts = self.records["age"].data, self.covers.copy()
        for label, own, has_ages in zip(self.labels, starts, self.has_ages, strict=True):
            if own.any():
                usual = ages[own][-2:][0] if has_ages.any() else ages[0]
                last = flat_from.get(label, usual) if isinstance(flat_from, dict) else flat_from
                own &= ages <= max(last, ages[own][0])
        return starts

    def with_values(self, observed: xr.Dataset) -> xr.Dataset:
        """The records with a replicate in place of what was seen."""
        shape, table = self.numbers.shape, self.table
        values = np.full((*shape[:2], shape[2] + 1), np.nan)
        values[self.is_closed] = 0.0
        values[table["source"], table["year"], table["age"]] = observed[self.name].data.ravel()
        if self.is_sampled.any():
            counts = observed[f"{self.name}_ages"].data.reshape(self.sampled_ages.shape)
            values[self.is_sampled, :-1] = np.where(self.sampled_ages, counts, np.nan)
        dims, at_age, total = self.records["at_age"].dims, values[..., :-1], values[..., -1]
        return self.records.assign(at_age=(dims, at_age), total=(dims[:2], total))
