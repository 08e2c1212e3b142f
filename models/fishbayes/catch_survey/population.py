"""One series with its assumptions resolved, as the estimators take it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from fishbayes.catch_survey.data import MEAN_WEIGHTS, MORE_STAGES, STAGES, CatchSurveyData
from fishbayes.catch_survey.dynamics import Sightings
from fishbayes.catch_survey.inputs import (
    BY_LABEL,
    BY_SERIES,
    BY_SURVEY,
    BY_YEAR,
    SMALLEST_CATCH_CV,
    CatchSurveySettings,
    by_year,
    check_keys,
)
from fishbayes.catch_survey.reading import SCHEDULES
from fishbayes.errors import InputError
from fishbayes.inference.design import Coords, Schedule, Value, central
from fishbayes.inference.dynamics import Array
from fishbayes.io.years import year_list
from fishbayes.priors import Prior, log_sd
from fishbayes.recruitment.covariates import complete_covariates

#: The settings that a command takes as a flag.
FLAGS = ("natural_mortality", "catch_timing")
#: The settings that make no difference in a year without fishing.
OF_FISHING = ("catch_timing", "recruit_selectivity")
DEFAULT_Q_RATIO = 1.0
DEFAULT_CATCH_CV = 0.05
DETECTION_SHARE = 0.5
SHORT_LIVED_M = 0.5
# Rounding removes the last trace of the units, so that least squares gives one answer in any.
DECIMALS = 10
#: The place in the stacked numbers of what an index counts first. A sum then adds post-recruits.
COUNTED_FIRST = {"recruits": 0, "postrecruits": 1, "prerecruits": 2, "combined": 0, "absolute": 0}
SUMS = ("combined", "absolute")
#: By setting, what a survey must count for that setting to bear on it.
APPLIES_TO = {
    "catchability": (*STAGES, "prerecruits", "combined"),
    "q_ratio": ("recruits", "combined"),
    "prerecruit_q_ratio": ("prerecruits",),
    "survey_weights": (*STAGES, *MORE_STAGES),
}


def resolve_schedule(
    name: str,
    label: str,
    years: np.ndarray,
    values: Mapping[float, Value],
    in_file: np.ndarray,
    *,
    closed: np.ndarray,
) -> tuple[Schedule, list[str]]:
    """The setting's ``values``, each from its year on, and before those the file's; with notes.

    The last year, which has no catch, may be blank in the file, and so may a year that was
    ``closed`` if the value bears only on fishing.
    """
    fixed, notes = in_file.copy(), []
    block_of_year = np.searchsorted(list(values), years, side="right") - 1
    starts, priors, blocks = [], [], []
    for block, (start, value) in enumerate(values.items()):
        covered = block_of_year == block
        fixed[covered] = 0.0 if isinstance(value, Prior) else value
        if isinstance(value, Prior) and covered.any():
            starts.append(start)
            priors.append(value)
            blocks.append(covered)
    if (~np.isnan(in_file) & (fixed != in_file)).any():
        notes.append(f"The {name} setting overrides the file's column.")
    blank = np.isnan(fixed)
    if name == "survey_interval":
        if blank[:-1].any():
            notes.append(f"survey_interval is taken as 1 in {year_list(years[:-1][blank[:-1]])}.")
        fixed[blank] = 1.0
    elif (needed := blank & np.append(~(closed & (name in OF_FISHING)), False)).any():
        flag = f"--{name.replace('_', '-')}, " if name in FLAGS else ""
        raise InputError(
            f"No {name.replace('_', ' ')} for series '{label}' in {years[needed][0]}. Give {flag}"
            f"the setting {name}, or a column of that name."
        )
    else:
        latest = np.maximum.accumulate(np.where(blank, blank.argmin(), np.arange(years.size)))
        fixed = fixed[latest]
    covers = np.array(blocks, float).reshape(-1, years.size)
    return Schedule(fixed, tuple(priors), covers, tuple(starts)), notes


class IndexErrors(NamedTuple):
    """What is known of each index's error. Recruits and post-recruits from the same tows are
    partners; any other index is its own."""

    survey: Array
    partner: Array
    variance: Array
    weight: Array
    detection_limit: Array


@dataclass(frozen=True, eq=False)
class Population:
    """Arrays over ``years`` (the last has no catch), and by survey and stage before that.

    ``recorded_catch`` and ``catch_cv`` end a year sooner, and NaN is a catch that is unknown.
    Where ``censored``, ``index`` is the detection limit. ``tracks`` says which of the ``stages``
    each survey counts. ``schedules`` has M, and whichever other settings by year are in use.
    In ``by_series`` and ``by_survey``, None stands for the default prior. ``recruit_years`` run
    one year further if the data have pre-recruits.
    """

    label: str
    stock: str
    years: np.ndarray
    recruit_years: np.ndarray
    recorded_catch: np.ndarray
    catch_cv: np.ndarray
    catch_scale: float
    schedules: Mapping[str, Schedule]
    total_mortality: Prior | None
    mean_weights: Mapping[str, np.ndarray]
    surveys: list[str]
    stages: list[str]
    tracks: np.ndarray
    index: np.ndarray
    detection_limit: np.ndarray
    censored: np.ndarray
    given_variance: np.ndarray
    index_scale: np.ndarray
    timing: np.ndarray
    weights: np.ndarray
    by_series: Mapping[str, Value | None]
    by_survey: Mapping[str, tuple[Value | None, ...]]
    covariates: xr.DataArray | None
    notes: tuple[str, ...]

    @property
    def looks_ahead(self) -> bool:
        """Pre-recruits are next year's recruits, so with them recruitment runs a year further."""
        return self.recruit_years.size > self.years.size

    @property
    def natural_mortality(self) -> np.ndarray:
        return self.schedules["natural_mortality"].fixed

    @property
    def q_ratios(self) -> tuple[Value, ...]:
        return self.by_survey["q_ratio"]  # type: ignore[return-value]

    @property
    def rates_by_stage(self) -> list[str]:
        """The settings in use that give recruits another F or M than post-recruits."""
        return [name for name in self.schedules if name.startswith("recruit_")]

    @property
    def is_short_lived(self) -> bool:
        natural = self.schedules["natural_mortality"]
        return bool(self.rates_by_stage) and np.median(natural.central) >= SHORT_LIVED_M

    @property
    def by_default(self) -> list[str]:
        """The settings that take the default prior of the same name."""
        names = [name for name, values in self.by_survey.items() if None in values]
        return names + [name for name, value in self.by_series.items() if value is None]

    def counts(self, *stages: str) -> np.ndarray:
        """Whether each survey counts any of these."""
        return self.tracks[:, np.isin(self.stages, stages)].sum(axis=1) > 0

    @property
    def counts_both(self) -> np.ndarray:
        """Whether each survey has an index of recruits and one of post-recruits."""
        return self.counts("recruits") & self.counts("postrecruits")

    @property
    def links_stages(self) -> bool:
        """Whether any survey's q-ratio says how many recruits there are for each post-recruit."""
        return bool((self.counts("recruits") & self.counts("postrecruits", "combined")).any())

    @property
    def seen(self) -> np.ndarray:
        return ~np.isnan(self.index)

    @property
    def catch(self) -> np.ndarray:
        """In multiples of its mean, and zero in the last year, as least squares takes it."""
        return np.append(self.recorded_catch / self.catch_scale, 0.0).round(DECIMALS)

    @property
    def log_index(self) -> np.ndarray:
        return np.log(self.index / self.index_scale[:, None, None]).round(DECIMALS)

    @property
    def index_sds(self) -> dict[str, np.ndarray]:
        """The name of each stage's error, with whether each survey gives CVs for it."""
        has_cv = self.given_variance.sum(axis=2) > 0
        names = (f"{stage.removesuffix('s')}_index_sd" for stage in self.stages)
        return dict(zip(names, has_cv.T, strict=True))

    @property
    def coords(self) -> Coords:
        return {
            "year": self.years,
            "recruit_year": self.recruit_years,
            "survey": self.surveys,
            "observation": range(self.seen.sum()),
            "catch_observation": range((self.recorded_catch > 0).sum()),
        }

    @property
    def catchability_unit(self) -> np.ndarray:
        """What the default prior is relative to; 1 for a survey that has its own."""
        is_relative = [own is None for own in self.by_survey["catchability"]]
        return np.where(is_relative, self.index_scale / self.catch_scale, 1.0)

    @property
    def recorded_index(self) -> np.ndarray:
        """In the order of survey, stage and year, as are ``sightings`` and ``index_errors``."""
        return np.where(self.censored, 0.0, self.index)[self.seen]

    @property
    def sightings(self) -> Sightings:
        survey, stage, year = np.nonzero(self.seen)
        names, surveys, years = np.array(self.stages), len(self.surveys), self.years.size
        first = np.array([COUNTED_FIRST[name] for name in names])[stage]
        at = Sightings(
            year, self.timing[survey, year], first * years + year, stage * surveys + survey
        )
        if not np.isin(names, SUMS).any():
            return at
        return at._replace(
            is_sum=np.isin(names[stage], SUMS).astype(float),
            second_cell=years + year,
            second_track=np.where(names[stage] == "absolute", stage, 1) * surveys + survey,
        )

    @property
    def index_errors(self) -> IndexErrors:
        seen = self.seen
        survey, stage, year = np.nonzero(seen)
        position = np.where(seen, np.cumsum(seen).reshape(seen.shape) - 1, -1)
        partner = position[survey, np.where(stage < 2, 1 - stage, stage), year]
        return IndexErrors(
            survey,
            np.where(partner < 0, position[seen], partner),
            self.given_variance[seen],
            self.weights[survey],
            self.detection_limit[survey, stage],
        )

    @property
    def has_zero_pairs(self) -> bool:
        is_zero = self.recorded_index == 0
        return bool(is_zero[self.index_errors.partner[is_zero]].sum() > 1)


def populations(
    data: CatchSurveyData, settings: CatchSurveySettings, scales: xr.Dataset
) -> list[Population]:
    """Every series of the data, or an error that names the assumption that is missing."""
    series_labels = {*data.series.index, *data.series.to_numpy().ravel()}
    known = series_labels | set(scales["survey"].to_numpy())
    years = range(data.years[0], data.years[-1] + 1)
    for name in BY_LABEL:
        labels = sorted(known if name in BY_SURVEY else series_labels)
        check_keys(name, getattr(settings, name), labels, years if name in BY_YEAR else None)
    return [
        _Resolver(data, settings, scales, label, known).resolve() for label in data.series.index
    ]


class _Resolver:
    def __init__(
        self,
        data: CatchSurveyData,
        settings: CatchSurveySettings,
        scales: xr.Dataset,
        label: str,
        known: set[str],
    ):
        self.data, self.settings, self.label, self.known = data, settings, label, known
        self.row = int(data.series.index.get_loc(label))  # type: ignore[arg-type]
        self.scales = scales.isel(series=self.row)
        self.keys = [data.series[key].iloc[self.row] for key in ("area", "stock", "sex")]
        self.years = data.state_years(label)
        self.in_years = self.years - data.years[0]
        self.in_surveys = np.flatnonzero(~np.isnan(self.scales["index"].data))
        self.surveys = [str(name) for name in scales["survey"].to_numpy()[self.in_surveys]]
        self.notes: list[str] = []
        stages = data.indices.values["stage"].to_numpy().tolist()
        self.recruit_years = np.append(self.years, self.years[-1:] + 1)
        if "prerecruits" not in stages:
            self.recruit_years = self.years
        # A fit of an earlier release has no such scale, and took every survey to count both stages.
        tracks = np.ones((len(self.surveys), len(stages)), bool)
        if "stages" in scales:
            tracks = ~np.isnan(self.scales["stages"].data[self.in_surveys])
        self.in_stages = np.flatnonzero(tracks.any(axis=0) | ~np.isin(stages, MORE_STAGES))
        self.stages, self.tracks = [stages[at] for at in self.in_stages], tracks[:, self.in_stages]

    def resolve(self) -> Population:
        catch = self.data.catch.values.to_numpy()[self.row, self.in_years[:-1]]
        recorded = self._by_survey(self.data.indices.values)
        limit = DETECTION_SHARE * np.where(recorded > 0, recorded, np.inf).min(axis=2)
        index, censored = self._without_zeros(recorded, limit)
        schedules, by_survey = self._schedules(catch), self._survey_assumptions()
        timing = self.data.indices.timing.to_numpy()[self.row, self.in_surveys]
        timing = timing[:, self.in_years] if timing.ndim > 1 else timing[:, None]
        has_prerecruits = "prerecruits" in self.stages
        return Population(
            label=self.label,
            stock=self.keys[1],
            years=self.years,
            recruit_years=self.recruit_years,
            recorded_catch=catch,
            catch_cv=self._catch_cv(),
            catch_scale=float(self.scales["catch"]),
            schedules=schedules,
            total_mortality=self._total_mortality(schedules["natural_mortality"]),
            mean_weights={n: self._column(n) for n in MEAN_WEIGHTS if n in self.data.annual},
            surveys=self.surveys,
            stages=self.stages,
            tracks=self.tracks,
            index=index,
            detection_limit=np.where(np.isfinite(limit), limit, 1.0),
            censored=censored,
            given_variance=self._given_variance(),
            index_scale=self.scales["index"].to_numpy()[self.in_surveys],
            timing=timing * np.ones(self.years.size),
            weights=np.array([weight or 1.0 for weight in self._each_survey("survey_weights")]),
            by_series={name: self._one(name) for name in BY_SERIES if has_prerecruits},
            by_survey=by_survey,
            covariates=self._covariates(),
            notes=tuple(self.notes),
        )

    def _covariates(self) -> xr.DataArray | None:
        if self.data.covariates is None:
            return None
        own = self.data.covariates.isel(series=self.row, year=self.in_years, drop=True)
        whose = f" for {self.label}" if len(self.data.series) > 1 else ""
        values, notes = complete_covariates(own, whose)
        self.notes += notes
        if self.recruit_years.size > self.years.size:
            values, notes = complete_covariates(values.reindex(year=self.recruit_years))
            self.notes += notes
        return values

    def _by_survey(self, values: xr.DataArray) -> np.ndarray:
        return values.to_numpy()[self.row][np.ix_(self.in_surveys, self.in_stages, self.in_years)]

    def _column(self, name: str) -> np.ndarray:
        columns = {"natural_mortality": self.data.natural_mortality, **self.data.annual}
        if name not in columns:
            return np.full(self.years.size, np.nan)
        return columns[name].to_numpy()[self.row, self.in_years]

    def _values(self, setting: str, *survey: str) -> dict[float, Value]:
        labels = [*survey, self.label, *self.keys]
        return by_year(getattr(self.settings, setting), labels, self.known)

    def _one(self, setting: str, *survey: str) -> Value | None:
        return next(iter(self._values(setting, *survey).values()), None)

    def _each_survey(self, setting: str) -> list:
        return [self._one(setting, survey) for survey in self.surveys]

    def _schedules(self, catch: np.ndarray) -> dict[str, Schedule]:
        found = {}
        for name in ("natural_mortality", *SCHEDULES):
            values, in_file = self._values(name), self._column(name)
            if values or name == "natural_mortality" or not np.isnan(in_file).all():
                found[name], notes = resolve_schedule(
                    name, self.label, self.years, values, in_file, closed=catch == 0
                )
                self.notes += notes
        walks = self.settings.natural_mortality_walk
        return found | {"natural_mortality": replace(found["natural_mortality"], walks=walks)}

    def _total_mortality(self, natural: Schedule) -> Prior | None:
        if not isinstance(prior := self._one("total_mortality"), Prior):
            return None
        if (total := central(prior)) <= natural.central.mean():
            raise InputError(
                f"total_mortality is F + M, but its median for series '{self.label}', {total:.3g}, "
                f"is not above the mean M, {natural.central.mean():.3g}."
            )
        return prior

    def _survey_assumptions(self) -> dict[str, tuple[Value | None, ...]]:
        """Each is 1 in a survey that has no use for it."""
        found = {
            "catchability": self._each_survey("catchability"),
            "q_ratio": self._q_ratios(),
            "prerecruit_q_ratio": self._each_survey("prerecruit_q_ratio"),
        }
        return {
            name: tuple(
                v if used else 1.0 for v, used in zip(values, self._uses(name), strict=True)
            )
            for name, values in found.items()
            if name != "prerecruit_q_ratio" or "prerecruits" in self.stages
        }

    def _uses(self, setting: str) -> np.ndarray:
        return self.tracks[:, np.isin(self.stages, APPLIES_TO[setting])].sum(axis=1) > 0

    def _q_ratios(self) -> list[Value]:
        in_file = self.data.q_ratio.to_numpy()[self.row, self.in_surveys]
        is_alone = self.tracks[:, 0] & (self.tracks.sum(axis=1) == 1)
        matters = self._uses("q_ratio") & ~is_alone
        ratios = []
        for setting, column, used in zip(
            self._each_survey("q_ratio"), in_file, matters, strict=True
        ):
            if setting is None and np.isnan(column) and used:
                self.notes.append(
                    f"No q-ratio was given, so it is {DEFAULT_Q_RATIO:g}: the survey is taken to "
                    "catch recruits as well as it catches post-recruits. F depends on this."
                )
            elif setting is not None and not np.isnan(column) and setting != column:
                self.notes.append("The q_ratio setting overrides the file's column.")
            ratios.append(setting or float(np.nan_to_num(column, nan=DEFAULT_Q_RATIO)))
        return ratios

    def _catch_cv(self) -> np.ndarray:
        years = self.years[:-1]
        given = np.full(years.size, np.nan)
        for start, value in self._values("catch_cv").items():
            given[years >= start] = value
        in_file = self.data.catch_cv.to_numpy()[self.row, self.in_years[:-1]]
        cv, notes = self.settings.catch_cvs(given, in_file, DEFAULT_CATCH_CV)
        self.notes += notes
        if (cv < SMALLEST_CATCH_CV).any():
            self.notes.append(f"A catch CV below {SMALLEST_CATCH_CV} is taken as that.")
        return np.maximum(cv, SMALLEST_CATCH_CV)

    def _without_zeros(self, index: np.ndarray, limit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each zero as its detection limit or as the mean of the nearest positive years."""
        censored = np.zeros(index.shape, bool)
        filled = index.copy()
        for survey, stage, year in np.argwhere(index == 0):
            values = index[survey, stage]
            positive = np.flatnonzero(values > 0)
            if positive.size == 0:
                filled[survey, stage, year] = np.nan
            elif self.settings.zero_index == "censored":
                filled[survey, stage, year] = limit[survey, stage]
                censored[survey, stage, year] = True
            else:
                nearest = [*positive[positive < year][-1:], *positive[positive > year][:1]]
                filled[survey, stage, year] = values[nearest].mean()
        if (zeros := self.years[(index == 0).any(axis=(0, 1))]).size:
            treatment = {
                "censored": "lying below half of the smallest positive one",
                "neighbours": "the mean of the years on either side",
            }[self.settings.zero_index]
            years = ", ".join(map(str, zeros))
            self.notes.append(f"A zero index ({self.label}, {years}) is taken as {treatment}.")
        return filled, censored

    def _given_variance(self) -> np.ndarray:
        """A blank among given CVs takes their mean variance, lest that year seem the best."""
        variance = log_sd(self._by_survey(self.data.indices.cv)) ** 2
        given = (~np.isnan(variance)).sum(axis=2, keepdims=True)
        typical = np.nansum(variance, axis=2, keepdims=True) / np.maximum(given, 1)
        return np.where(np.isnan(variance), typical, variance)
