"""One series with its assumptions resolved, as the estimators take it."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from fishbayes.csm.assumptions import Value, by_year, check_keys
from fishbayes.csm.settings import SMALLEST_CATCH_CV, CatchSurveySettings
from fishbayes.data.catch_survey import STAGES, CatchSurveyData
from fishbayes.errors import InputError
from fishbayes.priors import Prior, log_sd
from fishbayes.recruitment.covariates import complete_covariates

DEFAULT_Q_RATIO = 1.0
DEFAULT_CATCH_CV = 0.05
DETECTION_SHARE = 0.5
# Rounding removes the last trace of the units, so that least squares gives one answer in any.
DECIMALS = 10


@dataclass(frozen=True, eq=False)
class Population:
    """Arrays over ``years`` (the last has no catch), and by survey and stage before that.

    ``recorded_catch`` and ``catch_cv`` end a year sooner, and NaN is a catch that is unknown.
    Where ``censored``, ``index`` is the detection limit. ``natural_mortality`` is zero in the years
    that one of ``mortality_priors`` covers, which ``mortality_blocks`` marks by prior and year.
    """

    label: str
    years: np.ndarray
    recorded_catch: np.ndarray
    catch_cv: np.ndarray
    catch_scale: float
    natural_mortality: np.ndarray
    mortality_priors: tuple[Prior, ...]
    mortality_blocks: np.ndarray
    surveys: list[str]
    index: np.ndarray
    detection_limit: np.ndarray
    censored: np.ndarray
    given_variance: np.ndarray
    index_scale: np.ndarray
    timing: np.ndarray
    weights: np.ndarray
    q_ratios: tuple[Value, ...]
    catchability: tuple[Prior | None, ...]
    covariates: xr.DataArray | None
    notes: tuple[str, ...]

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
        has_cv = self.given_variance.any(axis=2).T
        return {
            f"{stage[:-1]}_index_sd": given for stage, given in zip(STAGES, has_cv, strict=True)
        }


def data_scales(data: CatchSurveyData) -> xr.Dataset:
    """Mean catch and the typical total index, to which the default priors are relative."""
    values = data.indices.values
    log_index = xr.apply_ufunc(np.log, values.where(values > 0))
    typical = xr.apply_ufunc(np.exp, log_index.sum("year") / log_index.count("year"))
    index = typical.sum("stage", min_count=1)
    return xr.Dataset({"catch": data.catch.values.mean("year"), "index": index})


def populations(
    data: CatchSurveyData, settings: CatchSurveySettings, scales: xr.Dataset
) -> list[Population]:
    """Every series of the data, or an error that names the assumption that is missing."""
    series_labels = {*data.series.index, *data.series.to_numpy().ravel()}
    known = series_labels | set(scales["survey"].to_numpy())
    years = range(data.years[0], data.years[-1] + 1)
    check_keys("natural_mortality", settings.natural_mortality, sorted(series_labels), years)
    check_keys("catch_cv", settings.catch_cv, sorted(series_labels), years)
    for name in ("q_ratio", "catchability", "survey_weights"):
        check_keys(name, getattr(settings, name), sorted(known), None)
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
        self.keys = data.series.loc[label, ["area", "stock", "sex"]].tolist()  # type: ignore[index]
        self.years = data.state_years(label)
        self.in_years = self.years - data.years[0]
        self.in_surveys = np.flatnonzero(self.scales["index"].notnull())
        self.surveys = [str(name) for name in scales["survey"].to_numpy()[self.in_surveys]]
        self.notes: list[str] = []

    def resolve(self) -> Population:
        catch_scale = float(self.scales["catch"])
        index_scale = self.scales["index"].to_numpy()[self.in_surveys]
        catch = self.data.catch.values.to_numpy()[self.row, self.in_years[:-1]]
        recorded = self._by_survey(self.data.indices.values)
        limit = DETECTION_SHARE * np.where(recorded > 0, recorded, np.inf).min(axis=2)
        index, censored = self._without_zeros(recorded, limit)
        fixed, priors, blocks = self._natural_mortality()
        q_ratios = self._q_ratios()
        return Population(
            label=self.label,
            years=self.years,
            recorded_catch=catch,
            catch_cv=self._catch_cv(),
            catch_scale=catch_scale,
            natural_mortality=fixed,
            mortality_priors=priors,
            mortality_blocks=blocks,
            surveys=self.surveys,
            index=index,
            detection_limit=np.where(np.isfinite(limit), limit, 1.0),
            censored=censored,
            given_variance=self._given_variance(),
            index_scale=index_scale,
            timing=self.data.indices.timing.to_numpy()[self.row, self.in_surveys],
            weights=np.array([weight or 1.0 for weight in self._each_survey("survey_weights")]),
            q_ratios=q_ratios,
            catchability=tuple(self._each_survey("catchability")),
            covariates=self._covariates(),
            notes=tuple(self.notes),
        )

    def _covariates(self) -> xr.DataArray | None:
        if self.data.covariates is None:
            return None
        own = self.data.covariates.isel(series=self.row, year=self.in_years, drop=True)
        values, notes = complete_covariates(own, f" for {self.label}" * (len(self.data.series) > 1))
        self.notes += notes
        return values

    def _by_survey(self, values: xr.DataArray) -> np.ndarray:
        return values.to_numpy()[self.row, self.in_surveys][..., self.in_years]

    def _each_survey(self, setting: str) -> list:
        assumption = getattr(self.settings, setting)
        found = (by_year(assumption, [s, self.label, *self.keys], self.known) for s in self.surveys)
        return [next(iter(values.values()), None) for values in found]

    def _q_ratios(self) -> tuple[Value, ...]:
        in_file = self.data.q_ratio.to_numpy()[self.row, self.in_surveys]
        ratios = []
        for setting, column in zip(self._each_survey("q_ratio"), in_file, strict=True):
            if setting is None and np.isnan(column):
                self.notes.append(
                    f"No q-ratio was given, so it is {DEFAULT_Q_RATIO:g}: the survey is taken to "
                    "catch recruits as well as it catches post-recruits. F depends on this."
                )
            elif setting is not None and not np.isnan(column) and setting != column:
                self.notes.append("The q_ratio setting overrides the file's column.")
            ratios.append(setting or float(np.nan_to_num(column, nan=DEFAULT_Q_RATIO)))
        return tuple(ratios)

    def _catch_cv(self) -> np.ndarray:
        """The file's, year by year, and where it has none, the setting."""
        years = self.years[:-1]
        cv = np.full(years.size, DEFAULT_CATCH_CV)
        given = by_year(self.settings.catch_cv, [self.label, *self.keys], self.known)
        for start, value in given.items():
            cv[years >= start] = value
        in_file = self.data.catch_cv.to_numpy()[self.row, self.in_years[:-1]]
        if given and not np.isnan(in_file).all():
            self.notes.append("The catch_cv setting is used only where the file's column is blank.")
        if (in_file < SMALLEST_CATCH_CV).any():
            self.notes.append(f"A catch CV below {SMALLEST_CATCH_CV} is taken as that.")
        return np.where(np.isnan(in_file), cv, np.maximum(in_file, SMALLEST_CATCH_CV))

    def _natural_mortality(self) -> tuple[np.ndarray, tuple[Prior, ...], np.ndarray]:
        in_file = self.data.natural_mortality.to_numpy()[self.row, self.in_years]
        if np.isnan(in_file[-1]):
            in_file[-1] = in_file[-2]
        fixed = in_file.copy()
        values = by_year(self.settings.natural_mortality, [self.label, *self.keys], self.known)
        block_of_year = np.searchsorted(list(values), self.years, side="right") - 1
        priors, blocks = [], []
        for block, value in enumerate(values.values()):
            covered = block_of_year == block
            fixed[covered] = 0.0 if isinstance(value, Prior) else value
            if isinstance(value, Prior) and covered.any():
                priors.append(value)
                blocks.append(covered)
        if np.isnan(fixed).any():
            raise InputError(
                f"No natural mortality for series '{self.label}' in "
                f"{self.years[np.isnan(fixed)][0]}. Give --natural-mortality, the setting "
                "natural_mortality, or a column of that name."
            )
        if (~np.isnan(in_file) & (fixed != in_file)).any():
            self.notes.append("The natural_mortality setting overrides the file's column.")
        return fixed, tuple(priors), np.array(blocks, float).reshape(-1, self.years.size)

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
