"""Annual estimates of every series, and of each stock's totals over areas, sexes and both."""

from collections.abc import Iterator

import pandas as pd

from fishbayes.inference.fit import Fit
from fishbayes.management.blending import blend
from fishbayes.management.status import StatusSettings, population_model
from fishbayes.summary import ALL, ESTIMATE_COLUMNS, SERIES_KEYS, summarise


def estimates(fit: Fit, *, interval: float = 0.9) -> pd.DataFrame:
    """Each year's stock, catch and mortality, with intervals.

    Rows are by ``stock, area, sex, year, quantity``. A key that is summed over reads "all".

    Parameters
    ----------
    fit
        A fit of a catch-survey, size-structured or surplus-production model.
    interval
        The probability inside each interval.

    Examples
    --------
    >>> model = fb.read_assessment("lobster", settings={"bootstraps": 50}).model.select("GBK")
    >>> fit = model.fit(method="least-squares", seed=1)
    >>> rows = fb.estimates(fit).query("area == sex == 'all' and quantity == 'abundance'")
    >>> rows.set_index("year").loc[2002:2003, "estimate"].round(1).to_dict()
    {2002: 9.0, 2003: 9.1}
    """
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
