"""Which years the surveys are scaled to."""

import numpy as np

from fishbayes.errors import InputError
from fishbayes.indicators.indices import IndexData
from fishbayes.io.years import year_list

SOURCE_YEAR = 2017


def reference_period(
    data: IndexData, reference_years: tuple[int, int] | None, window: int
) -> tuple[slice, list[str]]:
    """The period's place on the year axis, and a note if the user did not choose it.

    A single year stands for the window that ends in it.
    """
    start, end = int(data.years[0]), int(data.years[-1])
    first, last = reference_years or (_default_last_year(data, window),) * 2
    if first == last and start <= last:
        first = max(start, last - window + 1)
    if first < start or last > end:
        raise InputError(
            f"The reference years, {year_list(range(first, last + 1))}, are not all among the "
            f"survey years, {year_list(data.years)}."
        )
    note = (
        f"No reference years were given, so the surveys are scaled to "
        f"{year_list(range(first, last + 1))}. Every result depends on that choice."
    )
    return slice(first - start, last - start + 1), [] if reference_years else [note]


def _default_last_year(data: IndexData, window: int) -> int:
    """The source's, if the data cover it; else that of the first window with the most surveys."""
    if data.years[0] <= SOURCE_YEAR - window + 1 and data.years[-1] >= SOURCE_YEAR:
        return SOURCE_YEAR
    window = min(window, data.years.size)
    surveyed = (data.indices.values > 0).sum("survey").to_numpy()
    return int(data.years[np.convolve(surveyed, np.ones(window), "valid").argmax() + window - 1])
