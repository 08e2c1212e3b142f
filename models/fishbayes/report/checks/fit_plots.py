"""Pictures of how a model fits its data, and of how far it moved from its priors."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fishbayes.diagnostics import misfit
from fishbayes.diagnostics.influence import (
    CONFLICTING_SHIFT,
    SLIGHT_CONTRACTION,
    prior_to_posterior,
)
from fishbayes.diagnostics.observations import MEAN_SIZE, TRACK_KEYS, track_name
from fishbayes.diagnostics.predictive import Group, predictive_intervals
from fishbayes.diagnostics.sources import scale_by_source
from fishbayes.errors import InputError
from fishbayes.inference.fit import Fit
from fishbayes.inference.model import PopulationModel
from fishbayes.report.shared import style
from fishbayes.report.shared.style import BLUE, GREY, INK, ORANGE, VERMILION, panels, styled
from fishbayes.report.shared.wording import sentence_case, stock_name
from fishbayes.summary import ALL, caveat_of

FLOOR = 100
TITLE_LETTERS = 26
MARKERS = "osD^v"


def shorten(name: str, letters: int) -> str:
    """Without its middle, since names that begin alike are told apart by their ends."""
    half = (letters - 1) // 2
    return name if len(name) <= letters else f"{name[:half]}…{name[-half:]}"


def track_panels(table: pd.DataFrame) -> tuple[Figure, Iterator[tuple[Axes, pd.DataFrame]]]:
    """A titled panel for each time series of observations, with its rows."""
    tracks = table.groupby(TRACK_KEYS, sort=False)
    columns = 4 if tracks.ngroups > 6 or tracks.ngroups == 4 else 3
    figure, axes = panels(tracks.ngroups, columns=columns, height=1.9, caveat=caveat_of(table))
    # The default name tells nothing, unless another survey has a different one.
    surveys = set(table["survey"]) - {ALL} if table["survey"].nunique() > 1 else set()
    for panel, (keys, _) in zip(axes, tracks, strict=True):
        lines = filter(None, [key if key in surveys else track_name([key]) for key in keys[1:]])
        panel.set_title("\n".join(shorten(line, TITLE_LETTERS) for line in lines), fontsize=8.5)
        style.year_axis(panel)
    return figure, zip(axes, (rows.sort_values("year") for _, rows in tracks), strict=True)


def index_units(fit: Fit) -> str:
    return fit.model.units["index"] if isinstance(fit.model, PopulationModel) else ""


def label_observations(figure: Figure, table: pd.DataFrame, units: str) -> None:
    sizes = table["stage"].str.startswith(MEAN_SIZE)
    label = "Mean size" if sizes.all() else f"Index ({units})" if units else "Observed value"
    also = " or mean size" * bool(sizes.any() and not sizes.all())
    also += " or abundance" * bool(units and (table["stage"] == "absolute").any())
    figure.supylabel(f"{label}{also}, log scale", fontsize=9)


@styled
def plot_predictive(
    intervals: Fit | pd.DataFrame, units: str = "", *, group: Group = "posterior"
) -> Figure:
    """Observations over the band of data simulated from the model.

    Parameters
    ----------
    intervals
        A fit, or its table of ``predictive_intervals``.
    units
        Of the indices; by default a fit's own.
    group
        With a fit, whether to simulate from the "posterior" or the "prior".
    """
    if isinstance(intervals, Fit):
        units = units or index_units(intervals)
        intervals = predictive_intervals(intervals, group)
    elif group != "posterior":
        raise InputError("group applies to a fit. For a table, give it to predictive_intervals.")
    figure, tracks = track_panels(intervals)
    for axes, rows in tracks:
        style.band(axes, rows, label="Simulated: median and interval")
        seen = rows[rows["observed"] > 0]
        outside = (seen["observed"] < seen["lower"]) | (seen["observed"] > seen["upper"])
        axes.plot("year", "observed", "o", data=seen[~outside], color=INK, ms=2.5, label="Observed")
        if outside.any():
            label = "Observed, outside the interval"
            axes.plot("year", "observed", "D", data=seen[outside], c=VERMILION, ms=3, label=label)
        axes.set_yscale("log")
        # Below a zero index the band has no floor, and would squeeze the data into a line.
        if len(seen):
            axes.set_ylim(bottom=max(axes.get_ylim()[0], seen["observed"].min() / FLOOR))
        for year in rows.loc[rows["observed"] == 0, "year"]:
            foot = axes.get_xaxis_transform()
            axes.plot(year, 0.03, "v", color=VERMILION, ms=4, transform=foot, label="Observed zero")
        style.log_axis(axes.yaxis)
    label_observations(figure, intervals, units)
    style.shared_legend(figure)
    return figure


@styled
def plot_residuals(residuals: Fit | pd.DataFrame, runs: pd.DataFrame | None = None) -> Figure:
    """Each series of residuals by year; one that fails the runs test is drawn in red.

    Parameters
    ----------
    residuals
        A fit, or its table of ``residuals``.
    runs
        With a table, that of ``runs_tests``.
    """
    if isinstance(residuals, Fit):
        residuals, runs = misfit.residuals(residuals), misfit.runs_tests(residuals)
    if runs is None:
        raise InputError("Give a fit alone, or its tables of residuals and of runs tests.")
    figure, tracks = track_panels(residuals)
    p_values = runs.set_index(TRACK_KEYS)[["p_value", "passed"]].to_dict("index")
    limit = 1.25 * max(2.5, residuals["standardised"].abs().max())
    for axes, rows in tracks:
        test = p_values.get(tuple(rows[TRACK_KEYS].iloc[0]))
        colour = VERMILION if test and not test["passed"] else BLUE
        axes.axhspan(-2, 2, color=GREY, alpha=0.12, lw=0)
        axes.axhline(0, color=GREY, lw=0.8)
        axes.vlines(rows["year"], 0, rows["standardised"], color=colour, lw=2)
        axes.set_ylim(-limit, limit)
        if test:
            text = f"runs p = {test['p_value']:.2g}{'' if test['passed'] else ', fails'}"
            axes.text(0.03, 0.98, text, transform=axes.transAxes, va="top", size=8, color=colour)
    figure.supylabel("Log residual (standard deviations)", fontsize=9)
    return figure


@styled
def plot_prior_to_posterior(table: Fit | pd.DataFrame) -> Figure:
    """How far each parameter moved from its prior, and how much the data narrowed it.

    Parameters
    ----------
    table
        A fit, or its table of ``prior_to_posterior``.
    """
    if isinstance(table, Fit):
        table = prior_to_posterior(table)
    names = list(table["quantity"].unique())
    figure, (shift, contraction) = panels(
        2, height=0.9 + 0.24 * len(names), caveat=caveat_of(table), sharey=True
    )
    stocks = table.groupby("stock", sort=False)
    for position, (stock, rows) in enumerate(stocks):
        offset = 0.6 * ((position + 0.5) / stocks.ngroups - 0.5)
        heights = rows["quantity"].map(names.index) + offset
        marker = MARKERS[position % len(MARKERS)]
        shift.plot(rows["shift"], heights, marker, ms=4, alpha=0.8, label=stock_name(stock))
        contraction.plot(np.maximum(rows["contraction"], -0.5), heights, marker, ms=4, alpha=0.8)
    shift.axvspan(-CONFLICTING_SHIFT, CONFLICTING_SHIFT, color=GREY, alpha=0.12, lw=0)
    shift.axvline(0, color=GREY, lw=0.8)
    shift.set_yticks(range(len(names)), names)
    shift.set(ylim=(len(names) - 0.5, -0.5), xlabel="Prior standard deviations")
    shift.set_title("How far the median moved")
    contraction.axvspan(SLIGHT_CONTRACTION, 1, color=GREY, alpha=0.12, lw=0)
    contraction.set(title="How much was learnt", xlabel="Share of the prior's variance removed")
    if stocks.ngroups > 1:
        style.shared_legend(figure)
    return figure


@styled
def plot_scale_by_source(table: Fit | pd.DataFrame) -> Figure:
    """Which sources of data pull each stock's estimated size up, and which pull it down.

    Parameters
    ----------
    table
        A Bayesian fit, or its table of ``scale_by_source``.
    """
    if isinstance(table, Fit):
        table = scale_by_source(table)
    stocks = table.groupby("stock", sort=False)
    height = 0.9 + 0.28 * stocks.size().max()
    figure, axes = panels(stocks.ngroups, height=height, caveat=caveat_of(table), sharex=True)
    for panel, (stock, rows) in zip(axes, stocks, strict=True):
        at = np.arange(len(rows))
        panel.barh(at, rows["estimate"], 0.6, color=np.where(rows["estimate"] > 0, BLUE, ORANGE))
        panel.hlines(at, rows["lower"], rows["upper"], color=INK, lw=1)
        panel.axvline(0, color=GREY, lw=0.8)
        panel.set_yticks(at, [sentence_case(shorten(s, TITLE_LETTERS)) for s in rows["source"]])
        panel.set(title=stock_name(stock), ylim=(stocks.size().max() - 0.5, -0.5))
    reach = 1.1 * table[["lower", "upper"]].abs().max(axis=None)
    axes[0].set_xlim(-reach, reach)
    axes[0].xaxis.set_major_locator(MaxNLocator(4, symmetric=True, steps=[1, 2, 5, 10]))
    axes[0].xaxis.set_major_formatter(lambda value, _: f"{100 * value:+.3g}%" if value else "0")
    figure.supxlabel("Change in the recent stock if the source had 10% more weight", fontsize=9)
    return figure
