"""The age-structured model's data, settings and priors, checked and laid out for its graph."""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import xarray as xr

from fishbayes.ages.data import AgeData
from fishbayes.ages.dynamics import Biology
from fishbayes.ages.inputs import AgeSettings
from fishbayes.ages.observations import CATCH_CV, SAMPLE_SIZE, Sources
from fishbayes.errors import InputError, suggest
from fishbayes.inference.design import Coords, Design, Value, central
from fishbayes.inference.dynamics import Array
from fishbayes.priors import Prior
from fishbayes.recruitment.inputs import PREFIX, RecruitmentSettings

ALWAYS_ESTIMATED = (
    *("mean_recruits", "initial_sd", "process_sd", "relative_catchability"),
    *("initial_fishing_mortality", "initial_fishing_sd", "fishing_sd"),
)
GIVEN_BY_SETTINGS = ("natural_mortality", "natural_mortality_multiplier", "process_sd")
# What a first guess takes for the share of the oldest ages that is caught, and for a missing M.
ROUGH_HARVEST, ROUGH_M = 0.25, 0.2


class Classes(NamedTuple):
    """Of each walk in F: its fleet, and 1 if it follows another of that fleet."""

    fleet: Array
    follows: Array


class Cells(NamedTuple):
    """By fleet, year and age: the place in the walks, and in the selectivities or else -1."""

    position: Array
    selectivity: Array
    is_fished: Array


def places_of(starts: np.ndarray) -> np.ndarray:
    """The number of each cell's class, from where the classes start."""
    return (np.cumsum(starts).reshape(starts.shape) - 1).clip(0)


def rough_numbers(caught: np.ndarray, natural: np.ndarray) -> np.ndarray:
    """Pope's cohort analysis of the catch by year and age. It only gives the sampler a start, and
    the widest priors a centre."""
    logs = np.ma.masked_invalid(np.log(np.where(caught > 0, caught, np.nan)))
    usual = logs.mean(axis=0).filled(logs.min())
    caught = np.exp(np.where(logs.mask, usual - (caught == 0), logs.data))
    harvest = np.full(caught.shape[1], ROUGH_HARVEST)
    for _ in range(4):
        numbers = caught / harvest
        for year in reversed(range(len(caught) - 1)):
            grown = numbers[year + 1, 1:-1] * np.exp(natural[year, :-2] / 2)
            numbers[year, :-2] = (grown + caught[year, :-2]) * np.exp(natural[year, :-2] / 2)
        harvest = np.median(caught / numbers, axis=0)
    return numbers


class AgeDesign(Design[AgeData, AgeSettings]):
    prior_set = "age-structured"

    @staticmethod
    def scales_of(data: AgeData) -> xr.Dataset:
        """With the usual ages of the mean F, so that a peel keeps them."""
        plain = AgeDesign(data, AgeSettings())
        numbers, surveys = plain.rough_numbers, plain.surveys
        seen = np.where(surveys.numbers > 0, surveys.numbers, np.nan) / numbers
        whole = surveys.totals / np.maximum((surveys.weight * numbers).sum(axis=2), 1e-300)
        ratios = np.where(surveys.has_ages[:, None], seen, whole[..., None])
        logs = np.ma.log(np.ma.masked_invalid(ratios)).mean(axis=1).filled(0.0)
        caught = np.nansum(plain.fleets.numbers * plain.fleets.weight, axis=0)
        shares = (caught / np.maximum(caught.sum(axis=1, keepdims=True), 1e-300)).mean(axis=0)
        return xr.Dataset(
            {
                "recruits": np.exp(np.log(numbers[:, 0]).mean()),
                "catchability": (("survey", "age"), np.exp(logs)),
                "f_ages": ("end", data.ages[[shares[:-1].argmax(), -2]]),
            },
            {"survey": surveys.labels},
        )

    @cached_property
    def fleets(self) -> Sources:
        return Sources("catch", self.data.fleets, self.settings)

    @cached_property
    def surveys(self) -> Sources:
        """Those asked for that saw anything, which in a peel some may not have."""
        every = Sources("index", self.data.surveys, self.settings)
        seen = set(every.labelled["survey"]) & set(self.settings.surveys or every.labels)
        chosen = [label for label in every.labels if label in seen]
        return Sources("index", self.data.surveys.sel(source=chosen), self.settings)

    @property
    def survey_timing(self) -> np.ndarray:
        own = zip(self.surveys.labels, self.surveys.records["timing"].data, strict=True)
        return np.array([self.settings.survey_timing.get(label, read) for label, read in own])

    @cached_property
    def biology(self) -> Biology:
        """The setting ``natural_mortality`` multiplies an M of 1 in place of the data's."""
        biology = Biology(*(self.data.biology[name].to_numpy() for name in Biology._fields))
        if self.settings.natural_mortality is None:
            return biology
        return biology._replace(natural_mortality=np.ones_like(biology.weight))

    @property
    def central_m(self) -> np.ndarray:
        """By year and age, with any prior at its median."""
        given = (self.settings.natural_mortality, self.settings.natural_mortality_multiplier)
        return self.biology.natural_mortality * np.prod([central(each or 1.0) for each in given])

    @property
    def f_ages(self) -> tuple[int, int]:
        first, last = self.settings.f_ages or self.scales["f_ages"].data.tolist()
        return first, last

    @property
    def share_of_mean_f(self) -> np.ndarray:
        counted = (self.data.ages >= self.f_ages[0]) & (self.data.ages <= self.f_ages[1])
        return counted / counted.sum()

    @cached_property
    def recruitment(self) -> RecruitmentSettings:
        settings = self.settings
        lag = settings.spawner_lag or int(self.data.ages[0]) if settings.has_curve else None
        return RecruitmentSettings(recruitment=settings.recruitment, spawner_lag=lag)

    @property
    def rough_recruits(self) -> float:
        return self.scales["recruits"].item()

    @cached_property
    def rough_numbers(self) -> np.ndarray:
        natural = np.nan_to_num(self.data.biology["natural_mortality"].to_numpy(), nan=ROUGH_M)
        return rough_numbers(self._caught.sum(axis=0), natural)

    @property
    def _caught(self) -> np.ndarray:
        fleets = self.fleets
        return np.where(fleets.has_ages[:, None] & ~fleets.is_closed[..., None], fleets.numbers, 0)

    @cached_property
    def _age_classes(self) -> np.ndarray:
        return self.fleets.class_starts(self.settings.flat_selectivity_from)

    @cached_property
    def _walks(self) -> np.ndarray:
        """By fleet and age, where a walk's class starts."""
        if self.settings.fishing == "random-walk":
            return self._age_classes
        return self._age_classes & (self._age_classes.cumsum(axis=1) == 1)

    @property
    def fishing_classes(self) -> Classes:
        fleet = np.nonzero(self._walks)[0]
        return Classes(fleet, (np.diff(fleet, prepend=-1) == 0).astype(float))

    @cached_property
    def _selectivities(self) -> tuple[np.ndarray, list[str]]:
        """Their places by fleet, year and age, and their names. The oldest class has none."""
        places, names, years = np.full(self.fleets.numbers.shape, -1), list[str](), self.data.years
        if self.settings.fishing == "separable":
            for at, label in enumerate(self.fleets.labels):
                firsts = np.flatnonzero(self._age_classes[at])
                for year in sorted({years[0], *self._blocks_of(label)} & set(years[:-1])):
                    for age, older in pairwise(firsts):
                        places[at, years >= year, age:older] = len(names)
                        names.append(f"{label}, from {year}, age {self.data.ages[age]}")
        return places, names

    def _blocks_of(self, fleet: str) -> tuple[int, ...]:
        blocks = self.settings.selectivity_blocks
        return blocks.get(fleet, ()) if isinstance(blocks, dict) else blocks

    @cached_property
    def fishing_cells(self) -> Cells:
        """A fleet that was closed in the last year with a catch is closed in the next."""
        is_open = ~self.fleets.is_closed
        is_open[:, -1] = is_open[:, -2]
        years = np.arange(self.data.years.size)[:, None]
        return Cells(
            position=years * self._walks.sum() + places_of(self._walks)[:, None],
            selectivity=self._selectivities[0],
            is_fished=(is_open[..., None] & self.fleets.covers[:, None]).astype(float),
        )

    @cached_property
    def _catchabilities(self) -> np.ndarray:
        return self.surveys.class_starts(self.settings.flat_catchability_from)

    @property
    def catchability_places(self) -> np.ndarray:
        return places_of(self._catchabilities)

    @property
    def catchability_unit(self) -> np.ndarray:
        rough = self.scales["catchability"].sel(survey=self.surveys.labels)
        return rough.to_numpy()[self._catchabilities]

    @property
    def coords(self) -> Coords:
        years, ages = self.data.years, self.data.ages
        return {
            "year": years,
            "catch_year": years[:-1],
            "age": ages,
            "older_age": ages[1:],
            **self.fleets.coords,
            **self.surveys.coords,
            "fishing_class": self.fleets.age_labels(self._walks),
            "selectivity_class": self._selectivities[1],
            "catchability_class": self.surveys.age_labels(self._catchabilities),
        }

    @cached_property
    def parameters(self) -> Mapping[str, Value]:
        names = [*ALWAYS_ESTIMATED, *self.fleets.parameters, *self.surveys.parameters]
        names += ["fishing_correlation"] * bool(self.fishing_classes.follows.any())
        names += ["selectivity"] * bool(self._selectivities[1])
        unused = self.recruitment.unused_priors(covariates=False)
        names += [n for n in self.given_priors if n.startswith(PREFIX) and n not in unused]
        stated = {name: getattr(self.settings, name) for name in self.fixed}
        return {name: self.given_priors[name] for name in names} | stated

    @property
    def priors(self) -> Mapping[str, Prior]:
        return {name: known for name, known in self.parameters.items() if isinstance(known, Prior)}

    @property
    def fixed(self) -> Collection[str]:
        return [name for name in GIVEN_BY_SETTINGS if getattr(self.settings, name) is not None]

    def starting_values(self) -> dict[str, np.ndarray]:
        """Each prior's median, and a cohort analysis with the F that it implies on average."""
        harvest = np.nanmean(self._caught / self.rough_numbers, axis=1).clip(1e-5, None)
        if self.settings.fishing == "separable":
            harvest = harvest.max(axis=1, keepdims=True) + 0 * harvest
        return {name: np.array(central(prior)) for name, prior in self.priors.items()} | {
            "log_numbers": np.log(self.rough_numbers),
            "log_fishing_mortality": np.log(harvest[self._walks]),
        }

    def check(self, named: Collection[str]) -> None:
        settings, ages, years = self.settings, self.data.ages, self.data.years
        surveys = self.data.surveys["source"].data.tolist()
        for setting, known in {
            **dict.fromkeys(["surveys", "survey_timing", "flat_catchability_from"], surveys),
            **dict.fromkeys(["selectivity_blocks", "flat_selectivity_from"], self.fleets.labels),
        }.items():
            given = getattr(settings, setting)
            for name in given if isinstance(given, dict) or setting == "surveys" else ():
                if name not in known:
                    raise InputError(f"{setting}: there is no '{name}'. {suggest(name, known)}")
        for setting in ("f_ages", "flat_selectivity_from", "flat_catchability_from"):
            given = getattr(settings, setting)
            for age in given.values() if isinstance(given, dict) else np.ravel(given or []):
                if age not in ages:
                    raise InputError(f"{setting}: the ages are {ages[0]} to {ages[-1]}, not {age}.")
        for year in (year for fleet in self.fleets.labels for year in self._blocks_of(fleet)):
            if "selectivity_blocks" in named and year not in years[1:-1]:
                raise InputError(
                    f"selectivity_blocks: a block can begin from {years[1]} to {years[-2]}, "
                    f"not in {year}."
                )
        if not self.fleets.covers.any(axis=0) @ self.share_of_mean_f:
            raise InputError("f_ages: no fleet catches those ages.")
        if np.isnan(self.biology.natural_mortality).any():
            raise InputError("The data have no M. Give natural_mortality (--natural-mortality).")
        if settings.has_curve and not (settings.spawner_lag or ages[0]):
            raise InputError("A curve for recruits of age 0 needs a spawner_lag of 1 or more.")
        if not self.surveys.labels:
            raise InputError("No survey has a value above zero in the years of the catch.")
        self.recruitment.check_priors(self.priors)
        for name, prior in self.priors.items():
            if not name.startswith(PREFIX):
                prior.require_within(name, *((-1, 1) if name.endswith("correlation") else (0,)))

    @property
    def notes(self) -> Sequence[str]:
        notes, settings = list(self.data.notes), self.settings
        has_m = self.data.biology["natural_mortality"].notnull().any()
        if settings.natural_mortality is not None and has_m:
            notes.append("The setting natural_mortality takes the place of the data's own M.")
        if left := sorted(set(self.data.surveys["source"].data) - set(self.surveys.labels)):
            notes.append(f"Surveys not used: {', '.join(left)}.")
        for sources in (self.fleets, self.surveys):
            records, name = sources.records, sources.name
            by_age = sources.is_aged & ~sources.is_sampled
            is_absent = (records["at_age"] == 0).any("year").data & ~sources.has_ages
            is_absent &= sources.has_ages.any(axis=1, keepdims=True)
            if never := sources.age_labels(is_absent):
                notes.append(f"These are always zero, so were left out: {'; '.join(never)}.")
            if np.isfinite([records[each].data[by_age] for each in ("cv", "sample_size")]).any():
                notes.append(
                    f"The {name}'s CVs and sample sizes are not used where it has ages, whose "
                    'errors are estimated. To use them, set observations = "compositions".'
                )
            if np.isnan(records["sample_size"].data[sources.is_sampled]).any():
                notes.append(f"A sample of the {name}'s ages is {SAMPLE_SIZE:g} unless given.")
        totals = self.fleets.table.query("age < 0")
        if np.isnan(self.fleets.records["cv"].data[totals["source"], totals["year"]]).any():
            notes.append(f"A total catch has a CV of {CATCH_CV:g} unless one is given.")
        return notes
