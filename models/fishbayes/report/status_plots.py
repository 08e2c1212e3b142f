"""Pictures of the tables of ``estimates`` and ``status``."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fishbayes.data.series import series_label
from fishbayes.management.history import stock_history
from fishbayes.report import style
from fishbayes.report.style import BLUE, GREY, INK, ORANGE, VERMILION, panels, styled
from fishbayes.report.wording import stock_name
from fishbayes.summary import ALL, SERIES_KEYS, caveat_of

TRENDS = {"abundance": "abundance", "fishing_mortality": "f"}
LINES = {"threshold": ("-", INK), "target": ("--", GREY)}


def _levels(status: pd.DataFrame, stock: str) -> pd.DataFrame:
    return status[status["stock"] == stock].set_index("quantity")


def _axis_label(quantity: str, units: str) -> str:
    if quantity == "fishing_mortality":
        return "F (per year)"
    return f"Abundance ({units})" if units else "Abundance"


@styled
def plot_trends(estimates: pd.DataFrame, status: pd.DataFrame, units: str = "") -> Figure:
    """Each stock's abundance and F through time, with its thresholds and targets."""
    stocks = status["stock"].unique()
    figure, axes = panels(2 * len(stocks), columns=2, height=1.9, caveat=caveat_of(status))
    whole = estimates[(estimates[["area", "sex"]] == ALL).all(axis=1)]
    for row, stock in enumerate(stocks):
        levels = _levels(status, stock)["estimate"]
        for panel, (quantity, key) in zip(axes[2 * row :], TRENDS.items(), strict=False):
            rows = whole[(whole["stock"] == stock) & (whole["quantity"] == quantity)]
            style.band(panel, rows, label="Estimate and interval")
            for level, (dashes, colour) in LINES.items():
                height = levels[f"{key}_{level}"]
                panel.axhline(height, ls=dashes, color=colour, lw=1, label=level.capitalize())
            title = f"{stock_name(stock)}: {quantity.replace('_', ' ')}"
            panel.set(title=title, ylabel=_axis_label(quantity, units), ylim=(0, None))
    style.shared_legend(figure)
    return figure


@styled
def plot_status(estimates: pd.DataFrame, status: pd.DataFrame, units: str = "") -> Figure:
    """F against abundance year by year, with the recent mean and its intervals."""
    stocks = status["stock"].unique()
    figure, axes = panels(len(stocks), height=3.0, caveat=caveat_of(status))
    for panel, stock in zip(axes, stocks, strict=True):
        history, levels = stock_history(estimates, stock), _levels(status, stock)
        panel.plot(*history.to_numpy().T, "o-", color=BLUE, ms=3, lw=0.6, label="Years")
        for year in history.index[[0, -1]]:
            point = tuple(history.loc[year])
            panel.annotate(str(year), point, (3, 3), textcoords="offset points", size=8)
        _draw_recent(panel, levels)
        for level, (dashes, colour) in LINES.items():
            line: dict[str, Any] = {"ls": dashes, "color": colour, "lw": 1}
            panel.axvline(levels["estimate"][f"abundance_{level}"], **line)
            panel.axhline(levels["estimate"][f"f_{level}"], label=level.capitalize(), **line)
        panel.margins(0.12)
        (left, right), (bottom, top) = panel.get_xlim(), panel.get_ylim()
        corner = levels["estimate"][["abundance_threshold", "f_threshold"]].tolist()
        panel.fill_between([left, corner[0]], corner[1], top, color=VERMILION, alpha=0.12, lw=0)
        panel.set(title=stock_name(stock), xlim=(left, right), ylim=(bottom, top))
        panel.set(
            xlabel=_axis_label("abundance", units), ylabel=_axis_label("fishing_mortality", "")
        )
    style.shared_legend(figure)
    return figure


def _draw_recent(panel: Axes, levels: pd.DataFrame) -> None:
    x, y = levels.loc["abundance_recent"], levels.loc["f_recent"]
    panel.plot([x["lower"], x["upper"]], [y["estimate"]] * 2, color=ORANGE, lw=2)
    panel.plot([x["estimate"]] * 2, [y["lower"], y["upper"]], color=ORANGE, lw=2)
    panel.plot(x["estimate"], y["estimate"], "D", color=ORANGE, mec=INK, label="Recent mean")


@styled
def plot_series(estimates: pd.DataFrame, series: pd.DataFrame, units: str = "") -> Figure:
    """Abundance and F of every area and sex, a row of panels for each area."""
    rows = estimates.merge(series[SERIES_KEYS])
    areas = rows.groupby(["stock", "area"], sort=False)
    figure, axes = panels(2 * areas.ngroups, columns=4, height=1.9, caveat=caveat_of(rows))
    colours = dict(zip(rows["sex"].unique(), style.COLOURS * len(series), strict=False))
    for at, ((stock, area), part) in enumerate(areas):
        for panel, quantity in zip(axes[2 * at :], TRENDS, strict=False):
            for sex, own in part[part["quantity"] == quantity].groupby("sex", sort=False):
                style.band(panel, own, colour=colours[sex], label=f" {sex}")
            title = stock_name(series_label(str(stock), str(area), ALL))
            panel.set(title=title, ylabel=_axis_label(quantity, units), ylim=(0, None))
    style.shared_legend(figure)
    return figure
