"""A fit's status with all that its plots and its page show."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from fishbayes.errors import InputError
from fishbayes.inference.dynamics import by_draw
from fishbayes.inference.fit import Fit
from fishbayes.management.measure import StockMeasure, measured_quantity, stock_measure
from fishbayes.management.status import (
    kobe_units,
    status_draws_and_point,
    status_table,
    stock_trajectories,
)
from fishbayes.management.status_settings import StatusSettings, population_model
from fishbayes.summary import ALL, ESTIMATE_COLUMNS, summarise

Span = tuple[int, int]


@dataclass(frozen=True, eq=False)
class StatusRecord:
    """``by_year`` has each stock's size and F, and both as the ratios of a Kobe plot. ``clouds``
    are the recent ratios of every draw, and ``periods`` the reference and the recent years."""

    table: pd.DataFrame
    by_year: pd.DataFrame
    settings: StatusSettings
    measure: StockMeasure
    clouds: Mapping[str, np.ndarray] = field(default_factory=dict)
    periods: Mapping[str, tuple[Span, Span]] = field(default_factory=dict)
    #: Units of ``catch`` and, where the model has it, ``dead_catch``.
    units: Mapping[str, str] = field(default_factory=dict)
    #: What ``status_draws_and_point`` gave, for analyses that would otherwise ask again.
    draws: xr.Dataset = field(default_factory=xr.Dataset)
    point: xr.Dataset | None = None

    @property
    def ratios(self) -> tuple[str, str]:
        """The names in ``by_year`` of the Kobe plot's axes."""
        return _ratio_names(self.settings, self.measure)

    def levels(self, stock: str) -> pd.DataFrame:
        return self.table[self.table["stock"] == stock].set_index("quantity")

    def annual(self, stock: str, quantity: str) -> pd.DataFrame:
        rows = self.by_year
        return rows[(rows["stock"] == stock) & (rows["quantity"] == quantity)]

    @classmethod
    def of(cls, fit: Fit, interval: float = 0.9) -> Self:
        settings, measure = StatusSettings.of(fit), stock_measure(fit)
        draws, point = status_draws_and_point(fit, settings)
        best = {} if fit.point is None else stock_trajectories(fit, fit.point, measure)
        tables, clouds, periods = [], {}, {}
        for stock, annual in stock_trajectories(fit, fit.posterior, measure).items():
            reference, recent = settings.periods(annual["year"].to_numpy(), stock)
            periods[stock] = ((reference[0], reference[-1]), (recent[0], recent[-1]))
            spread = with_ratios(annual, draws.sel(stock=stock, drop=True), settings, measure)
            centre = None
            if point is not None:
                levels = point.sel(stock=stock, drop=True)
                centre = with_ratios(best[stock], levels, settings, measure)
            tables.append(summarise(spread, interval=interval, point=centre).assign(stock=stock))
            now = spread.sel(year=recent).mean("year", skipna=False)
            clouds[stock] = np.array([by_draw(now[n]) for n in _ratio_names(settings, measure)])
        by_year = pd.concat(tables, ignore_index=True)[["stock", "year", *ESTIMATE_COLUMNS]]
        table, units = status_table(draws, point, interval), population_model(fit).units
        flagged = fit.flag(table), fit.flag(by_year)
        return cls(*flagged, settings, measure, clouds, periods, units, draws, point)

    @classmethod
    def from_tables(cls, estimates: pd.DataFrame, status: pd.DataFrame, units: str) -> Self:
        """Without draws, each ratio is that of the estimates, and there is no cloud."""
        if "f_ofl" in set(status["quantity"]):
            raise InputError("The tables do not hold a tier's control rule: plot the fit itself.")
        measure = StockMeasure(measured_quantity(status["quantity"]), units)
        found = status.pivot(index="stock", columns="quantity", values="estimate")
        settings = StatusSettings()
        if "b_msy" in found:
            share = (found[f"{measure.quantity}_threshold"] / found["b_msy"]).iloc[0]
            settings = StatusSettings(reference="msy", depleted_below=round(share, 9))
        whole = estimates[(estimates[["area", "sex"]] == ALL).all(axis=1)]
        tables, absolute = [whole], (measure.quantity, "fishing_mortality")
        pairs = zip(absolute, kobe_units(dict(found), measure.quantity), strict=True)
        for name, (quantity, unit) in zip(_ratio_names(settings, measure), pairs, strict=True):
            rows = whole[whole["quantity"] == quantity]
            ratios = rows[ESTIMATE_COLUMNS[1:]].div(rows["stock"].map(unit[unit > 0]), axis=0)
            tables.append(rows.assign(quantity=name, **dict(ratios)))
        return cls(status, pd.concat(tables, ignore_index=True), settings, measure)


def with_ratios(
    annual: xr.Dataset, levels: xr.Dataset, settings: StatusSettings, measure: StockMeasure
) -> xr.Dataset:
    """A stock's size and F by year, and each over its own draw's reference point."""
    absolute = [measure.quantity, "fishing_mortality"]
    named = zip(
        _ratio_names(settings, measure), absolute, kobe_units(levels, absolute[0]), strict=True
    )
    return annual[absolute].assign(
        {name: annual[quantity] / unit.where(unit > 0) for name, quantity, unit in named}
    )


def _ratio_names(settings: StatusSettings, measure: StockMeasure) -> tuple[str, str]:
    return f"{measure.quantity}_ratio" if settings.reference == "history" else "b_ratio", "f_ratio"
