"""A survey's data as the likelihood takes them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fishbayes.indicators.replacement.series import SurveySeries, log_or_gap
from fishbayes.indicators.replacement.settings import RatioSettings
from fishbayes.indicators.running import lagged, observed_mean
from fishbayes.io.years import year_list
from fishbayes.priors import log_sd

ZERO_AS_SHARE_OF_SMALLEST = 0.5


@dataclass(frozen=True, eq=False)
class Record:
    """Logs are centred on their means, so that the priors hold in any units."""

    series: SurveySeries
    settings: RatioSettings

    @cached_property
    def log_index(self) -> np.ndarray:
        index = self.series.index
        floor = ZERO_AS_SHARE_OF_SMALLEST * min(index[index > 0], default=np.nan)
        return np.log(np.where(index == 0, floor, index))

    @cached_property
    def known_variance(self) -> np.ndarray:
        """From the CVs; a year without one takes the survey's mean."""
        cv = self.series.cv
        return np.nan_to_num(log_sd(np.where(np.isnan(cv), observed_mean(cv), cv)) ** 2)

    @cached_property
    def driven(self) -> np.ndarray:
        """The years whose change the line explains: past the first lags, and after a catch."""
        span, position = self.series.span, np.arange(self.series.years.size)
        within = (position >= span.start + max(self.settings.lags)) & (position < span.stop)
        return within & (lagged(self.series.catch, 1) > 0)

    @property
    def usable_years(self) -> int:
        return int((self.driven & (self.series.index > 0)).sum())

    @cached_property
    def log_index_centre(self) -> float:
        return float(np.nan_to_num(observed_mean(self.log_index)))

    @cached_property
    def log_relative_f_centre(self) -> float:
        """The log relative F at which the intercept is the log replacement ratio."""
        return float(np.nan_to_num(observed_mean(log_or_gap(self.series.catch) - self.log_index)))

    def rows(self) -> np.ndarray:
        """In the order of the row names in ``marginal``."""
        log_catch = lagged(log_or_gap(self.series.catch), 1)
        rows = [
            self.log_index - self.log_index_centre,
            ~np.isnan(self.log_index),
            self.known_variance,
            log_catch - self.log_index_centre - self.log_relative_f_centre,
            self.driven,
        ]
        return np.nan_to_num(np.array(rows, dtype=float))

    def notes(self) -> list[str]:
        series, notes = self.series, []
        if (series.index == 0).any():
            zeros = year_list(series.years[series.index == 0])
            notes.append(f"{zeros}: a zero index is taken as half the smallest positive one.")
        stepping = slice(series.span.start + max(self.settings.lags) - 1, series.span.stop - 1)
        unfished = series.years[stepping][~(series.catch[stepping] > 0)]
        if unfished.size:
            notes.append(
                f"{year_list(unfished)}: catch is zero or missing, so the next year's change says "
                "nothing about the line."
            )
        return [f"{series.survey}: {note}" for note in notes]


def weights_by_lag(settings: RatioSettings) -> np.ndarray:
    """The weight of every lag from one year to the longest."""
    weights = np.zeros(max(settings.lags))
    weights[np.array(settings.lags) - 1] = settings.lag_weights
    return weights
