"""Pictures of a stock's past against its reference points."""

from collections.abc import Mapping
from itertools import product

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from fishbayes.data.series import series_label
from fishbayes.errors import InputError
from fishbayes.inference.fit import Fit
from fishbayes.management.estimates import estimates as estimates_of
from fishbayes.management.measure import StockMeasure
from fishbayes.management.status_record import StatusRecord
from fishbayes.management.status_settings import population_model
from fishbayes.report.shared import style
from fishbayes.report.shared.style import GREY, INK, panels, styled
from fishbayes.report.shared.wording import stock_name, with_units
from fishbayes.report.stock.kobe import draw_kobe
from fishbayes.summary import ALL, SERIES_KEYS, caveat_of

F_LABEL = "F (per year)"
LINES = {"threshold": ("-", INK), "target": ("--", GREY)}


@styled
def plot_trends(
    estimates: Fit | pd.DataFrame, status: pd.DataFrame | None = None, units: str = ""
) -> Figure:
    """Each stock's size and F through time, with its thresholds and targets.

    Parameters
    ----------
    estimates
        A fit, or its table of ``estimates``.
    status, units
        With a table: that of ``status``, and the units of the stock's size.
    """
    return draw_trends(_record(estimates, status, units))


@styled
def plot_status(
    estimates: Fit | pd.DataFrame, status: pd.DataFrame | None = None, units: str = ""
) -> Figure:
    """The Kobe plot: each year's F against the stock's size, both over their reference points,
    with the chance that the stock has lately been in each quadrant.

    Parameters
    ----------
    estimates
        A fit, which adds the cloud of its draws, or its table of ``estimates``.
    status, units
        With a table: that of ``status``, and the units of the stock's size.
    """
    return draw_kobe(_record(estimates, status, units))


@styled
def plot_catch_and_recruitment(fit: Fit, *, interval: float = 0.9) -> Figure:
    """Each stock's catch by year and, if the model has them, its recruits.

    Parameters
    ----------
    fit
        The fit of a population model.
    interval
        The share of the draws inside the band.
    """
    return draw_catch_and_recruitment(
        estimates_of(fit, interval=interval), population_model(fit).units
    )


@styled
def draw_catch_and_recruitment(estimates: pd.DataFrame, units: Mapping[str, str]) -> Figure:
    whole = estimates[(estimates[["area", "sex"]] == ALL).all(axis=1)]
    shown = [name for name in ("catch", "recruits") if (whole["quantity"] == name).any()]
    stocks = whole.groupby("stock", sort=False)
    height, count = 2.3 if stocks.ngroups == 1 else 1.7, len(shown) * stocks.ngroups
    figure, axes = panels(
        count, columns=len(shown), height=height, caveat=caveat_of(whole), sharex="row"
    )
    for panel, ((stock, rows), name) in zip(axes, product(stocks, shown), strict=True):
        own = rows[rows["quantity"] == name]
        if name == "catch":
            edges = np.append(own["year"], own["year"].iloc[-1] + 1) - 0.5
            panel.stairs(own["estimate"], edges, fill=True, color=GREY, alpha=0.7)
            style.year_axis(panel)
        else:
            style.band(panel, own)
        label = with_units(name.capitalize(), units.get(name, ""))
        panel.set(title=f"{stock_name(stock)}: {name}", ylabel=label, ylim=(0, None))
    return figure


def _record(source: Fit | pd.DataFrame, status: pd.DataFrame | None, units: str) -> StatusRecord:
    if isinstance(source, Fit) and status is None and not units:
        return StatusRecord.of(source)
    if isinstance(source, Fit) or status is None:
        raise InputError("Give a fit alone, or its tables of estimates and of status.")
    return StatusRecord.from_tables(source, status, units)


@styled
def draw_trends(record: StatusRecord) -> Figure:
    stocks, measure = record.table["stock"].unique(), record.measure
    height = 2.5 if len(stocks) == 1 else 1.9
    figure, axes = panels(2 * len(stocks), columns=2, height=height, caveat=caveat_of(record.table))
    shown = [
        (measure.quantity, measure.quantity, measure.name, measure.axis_label),
        ("fishing_mortality", "f", "fishing mortality", F_LABEL),
    ]
    for row, stock in enumerate(stocks):
        levels = record.levels(stock)["estimate"]
        for panel, (quantity, key, name, label) in zip(axes[2 * row :], shown, strict=False):
            style.band(panel, record.annual(stock, quantity), label="Estimate and interval")
            if key == "f" and record.settings.control_rule:
                # The rule's threshold moves with the stock, so no one line holds for every year.
                panel.axhline(levels["f_msy"], ls=":", color=INK, lw=1, label="FMSY")
            else:
                for level, (dashes, colour) in LINES.items():
                    line = levels[f"{key}_{level}"]
                    panel.axhline(line, ls=dashes, color=colour, lw=1, label=level.capitalize())
            panel.set(title=f"{stock_name(stock)}: {name}", ylabel=label, ylim=(0, None))
    style.shared_legend(figure)
    return figure


@styled
def plot_series(estimates: pd.DataFrame, series: pd.DataFrame, units: str = "") -> Figure:
    """Abundance and F of every area and sex, a row of panels for each area."""
    labels = {"abundance": StockMeasure(units=units).axis_label, "fishing_mortality": F_LABEL}
    rows = estimates.merge(series[SERIES_KEYS])
    areas = rows.groupby(["stock", "area"], sort=False)
    figure, axes = panels(2 * areas.ngroups, columns=4, height=1.9, caveat=caveat_of(rows))
    colours = dict(zip(rows["sex"].unique(), style.COLOURS * len(series), strict=False))
    for at, ((stock, area), part) in enumerate(areas):
        for panel, quantity in zip(axes[2 * at :], labels, strict=False):
            for sex, own in part[part["quantity"] == quantity].groupby("sex", sort=False):
                style.band(panel, own, colour=colours[sex], label=f" {sex}")
            title = stock_name(series_label(str(stock), str(area), ALL))
            panel.set(title=title, ylabel=labels[quantity], ylim=(0, None))
    style.shared_legend(figure)
    return figure
