"""The index that each year's catch implies, including the years before the survey began."""

import numpy as np
import pandas as pd

from fishbayes.indicators.replacement.series import SurveySeries
from fishbayes.indicators.replacement.settings import RobustSettings
from fishbayes.indicators.running import ratio


def envelope(series: SurveySeries, settings: RobustSettings) -> pd.DataFrame:
    """Catch times percentiles of index over catch; ``composite`` fills the index's gaps with it.

    A year without fishing says nothing about the stock, so it has no envelope.
    """
    per_catch = ratio(series.index, series.catch)
    per_catch = per_catch[~np.isnan(per_catch)]
    percentiles = [50, *settings.envelope_percentiles]
    multipliers = np.percentile(per_catch, percentiles) if per_catch.size else [np.nan] * 3
    catch = np.where(series.catch > 0, series.catch, np.nan)
    estimate, lower, upper = np.outer(multipliers, catch)
    table = pd.DataFrame(
        {
            "year": series.years,
            "index": series.index,
            "estimate": estimate,
            "lower": lower,
            "upper": upper,
            "composite": np.where(np.isnan(series.index), estimate, series.index),
        }
    )
    if settings.exploitation_range is None:
        return table
    low, high = settings.exploitation_range
    return table.assign(biomass_lower=catch / high, biomass_upper=catch / low)
