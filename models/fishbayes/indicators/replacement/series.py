"""One survey with the catch, and the two ratios that the method relates."""

from dataclasses import dataclass

import numpy as np

from fishbayes.errors import InputError
from fishbayes.indicators.indices import IndexData
from fishbayes.indicators.replacement.settings import RatioSettings, RobustSettings
from fishbayes.indicators.running import ratio, running_mean, window_lags


@dataclass(frozen=True, eq=False)
class SurveySeries:
    """Arrays over all of the data's years, which may start before the survey and outlast it."""

    survey: str
    years: np.ndarray
    catch: np.ndarray
    index: np.ndarray
    cv: np.ndarray

    @property
    def span(self) -> slice:
        """From the survey's first observation to its last."""
        observed = np.flatnonzero(~np.isnan(self.index))
        return slice(observed[0], observed[-1] + 1)

    @property
    def last_survey_year(self) -> int:
        return int(self.years[self.span][-1])

    @property
    def first_forecast_year(self) -> int:
        """The year after the last catch, or the last survey's year if that is later."""
        return max(int(self.years[~np.isnan(self.catch)][-1]) + 1, self.last_survey_year)

    @property
    def bridging_catch(self) -> dict[int, float]:
        """The catches, by year, that carry the stock from its last survey to the forecast."""
        years = range(self.last_survey_year, self.first_forecast_year)
        return {year: float(self.catch[year - self.years[0]]) for year in years}

    def over_all_years(self, in_span: np.ndarray) -> np.ndarray:
        values = np.full((*in_span.shape[:-1], self.years.size), np.nan)
        values[..., self.span] = in_span
        return values


def survey_series(data: IndexData) -> list[SurveySeries]:
    if data.catch is None:
        raise InputError("Replacement ratios need catch: read the table with read_catch_index.")
    catch = data.catch.values.to_numpy()
    indices, cvs = data.indices.values.to_numpy(), data.indices.cv.to_numpy()
    return [
        SurveySeries(survey, data.years, catch, index, cv)
        for survey, index, cv in zip(data.surveys, indices, cvs, strict=True)
    ]


def relative_f(catch: np.ndarray, index: np.ndarray, settings: RobustSettings) -> np.ndarray:
    """Catch over the running mean of the index."""
    return ratio(catch, running_mean(index, window_lags(settings.window, settings.smoothing)))


def replacement_ratio(index: np.ndarray, settings: RatioSettings) -> np.ndarray:
    """The index over the weighted mean of its lags; none until the longest lag is in the series."""
    ratios = ratio(index, running_mean(index, settings.lags, settings.lag_weights))
    ratios[..., : max(settings.lags)] = np.nan
    return ratios


def log_or_gap(values: np.ndarray) -> np.ndarray:
    return np.log(np.where(values > 0, values, np.nan))


def recent_mean(values: np.ndarray, years: int) -> np.ndarray:
    """The mean over the last ``years`` calendar years, ending at the last that has a value."""
    known = np.flatnonzero(~np.isnan(values).reshape(-1, values.shape[-1]).all(axis=0))
    if known.size == 0:
        return np.full(values.shape[:-1], np.nan)
    return values[..., known[known > known[-1] - years]].mean(axis=-1)
