"""A fit's past: annual estimates by series and stock, the quadrant test, and recent mortality."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fishbayes.errors import InputError, suggest
from fishbayes.inference.fit import Fit, population_model
from fishbayes.management.blending import BLENDED, blend
from fishbayes.management.status import StatusSettings, trajectories_by_group
from fishbayes.summary import (
    ALL,
    ESTIMATE_COLUMNS,
    SAMPLE_DIMS,
    SERIES_KEYS,
    summarise,
    whole_stocks,
)

QUADRANTS = ["low_n_high_f", "high_n_high_f", "low_n_low_f", "high_n_low_f"]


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
    blending, groups = StatusSettings.of(fit).blending, trajectories_by_group(fit)
    summaries: dict[tuple[str, ...], pd.DataFrame] = {}
    tables = []
    for keys, series in _groupings(population_model(fit).series):
        if (members := tuple(series.index)) not in summaries:
            total = {group: blend(each, series, blending) for group, each in groups.items()}
            summaries[members] = summarise(
                total["posterior"], interval=interval, point=total.get("point")
            )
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


def quadrant_test(estimates: pd.DataFrame, quantity: str | None = None) -> pd.DataFrame:
    """Years on each side of the median abundance and F, and whether the two are associated.

    The p-value is a chi-square test's with Yates's correction; years on a median are left out.
    Errors in abundance and F are opposed and persist, so a small one is no proof of cause.

    Parameters
    ----------
    estimates
        The table of ``estimates``.
    quantity
        What measures the stock: by default the first that the table has of ``spawning_biomass``,
        ``abundance`` and ``biomass``.
    """
    from scipy.stats import chi2_contingency

    held = set(estimates["quantity"])
    quantity = quantity or next(
        (q for q in ("spawning_biomass", "abundance") if q in held), "biomass"
    )
    rows = []
    for stock, whole in whole_stocks(estimates).groupby("stock", sort=False):
        by_year = whole.pivot_table(index="year", columns="quantity", values="estimate")
        history = by_year[[quantity, "fishing_mortality"]].dropna()
        abundance, fishing = np.sign(history - history.median()).to_numpy().T
        counts = np.array(
            [[((abundance == n) & (fishing == f)).sum() for n in (-1, 1)] for f in (1, -1)]
        )
        testable = counts.sum(axis=0).all() and counts.sum(axis=1).all()
        p_value = chi2_contingency(counts, correction=True).pvalue if testable else np.nan
        rows.append((stock, *counts.ravel(), p_value))
    return pd.DataFrame(rows, columns=["stock", *QUADRANTS, "p_value"])


@dataclass(frozen=True, eq=False)
class RecentMortality:
    """Draws of the mean F and M of one stock's ``sex`` over its recent ``years``."""

    stock: str
    sex: str
    years: np.ndarray
    fishing: np.ndarray
    natural: np.ndarray

    @property
    def natural_is_fixed(self) -> bool:
        return bool(np.allclose(self.natural, self.natural[0]))


def recent_mortality(fit: Fit, stock: str) -> RecentMortality:
    """That of females, whose eggs F10% protects; or of all, if the fit does not split the sexes.

    Areas are blended, and recent years chosen, as for the fit's status.
    """
    model = population_model(fit)
    if model.kind != "catch-survey":
        raise InputError(
            f"The F of a {model.kind} fit is not on the scale of the per-recruit model. "
            "Use the F10% that its own assessment reports."
        )
    stocks = {name.casefold(): name for name in model.series["stock"]}
    if stock.casefold() not in stocks and list(stocks) != [ALL]:
        raise InputError(
            f"The fit has no stock '{stock}'; name one with --stock. "
            f"{suggest(stock, stocks.values())}"
        )
    stock = stocks.get(stock.casefold(), ALL)
    series = model.series[model.series["stock"] == stock]
    labels = series["sex"].str.casefold()
    female = labels.isin(["female", "females", "f"])
    if not female.any() and not (labels == ALL).all():
        raise InputError(f"Stock '{stock}' has no series of females, nor of both sexes together.")
    settings = StatusSettings.of(fit)
    annual = model.trajectories(fit.posterior)[BLENDED]
    blended = blend(annual, series[female] if female.any() else series, settings.blending)
    fished = blended.dropna("year", subset=["fishing_mortality"])
    _, years = settings.periods(fished["year"].to_numpy(), stock)
    recent = fished.sel(year=years).mean("year")
    fishing, natural = (
        recent[name].broadcast_like(recent["abundance"]).transpose(*SAMPLE_DIMS).to_numpy().ravel()
        for name in ("fishing_mortality", "natural_mortality")
    )
    return RecentMortality(stock, "female" if female.any() else ALL, years, fishing, natural)
