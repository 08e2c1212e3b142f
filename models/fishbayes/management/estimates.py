"""Annual estimates of every series, and of each stock's totals over areas, sexes and both."""

from collections.abc import Iterator

import pandas as pd

from fishbayes.inference.fit import Fit
from fishbayes.management.blending import blend
from fishbayes.management.status import StatusSettings, population_model
from fishbayes.summary import ALL, ESTIMATE_COLUMNS, SERIES_KEYS, summarise


def estimates(fit: Fit, *, interval: float = 0.9) -> pd.DataFrame:
    """Rows of ``stock, area, sex, year, quantity``; a key that is summed over reads "all"."""
    model = population_model(fit)
    blending = StatusSettings.of(fit).blending
    draws = model.trajectories(fit.posterior)
    best = None if fit.point is None else model.trajectories(fit.point)
    summaries: dict[tuple[str, ...], pd.DataFrame] = {}
    tables = []
    for keys, series in _groupings(model.series):
        members = tuple(series.index)
        if members not in summaries:
            point = None if best is None else blend(best, series, blending)
            total = blend(draws, series, blending)
            summaries[members] = summarise(total, interval=interval, point=point)
        tables.append(summaries[members].assign(**dict(zip(SERIES_KEYS, keys, strict=True))))
    table = pd.concat(tables, ignore_index=True)
    return fit.flag(table[[*SERIES_KEYS, "year", *ESTIMATE_COLUMNS]])


def _groupings(series: pd.DataFrame) -> Iterator[tuple[tuple[str, ...], pd.DataFrame]]:
    for _, stock in series.groupby("stock", sort=False):
        seen = set()
        for summed in (["area", "sex"], ["area"], ["sex"], []):
            keys = stock[SERIES_KEYS].assign(**dict.fromkeys(summed, ALL))
            for key, rows in keys.groupby(SERIES_KEYS, sort=False):
                if key not in seen:
                    seen.add(key)
                    yield tuple(map(str, key)), stock.loc[rows.index]
