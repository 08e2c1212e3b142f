"""Pictures of how a model fits its data, and of how far it moved from its priors."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fishbayes.diagnostics.influence import CONFLICTING_SHIFT, SLIGHT_CONTRACTION
from fishbayes.diagnostics.observations import MEAN_SIZE, TRACK_KEYS, track_name
from fishbayes.report.shared import style
from fishbayes.report.shared.style import BLUE, GREY, INK, VERMILION, panels, styled
from fishbayes.summary import caveat_of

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
    for panel, (keys, _) in zip(axes, tracks, strict=True):
        lines = filter(None, [track_name([key]) for key in keys[1:]])
        panel.set_title("\n".join(shorten(line, TITLE_LETTERS) for line in lines), fontsize=8.5)
        style.year_axis(panel)
    return figure, zip(axes, (rows.sort_values("year") for _, rows in tracks), strict=True)


def label_observations(figure: Figure, table: pd.DataFrame, units: str) -> None:
    sizes = table["stage"].str.startswith(MEAN_SIZE)
    label = "Mean size" if sizes.all() else f"Index ({units})" if units else "Observed value"
    also = " or mean size" * bool(sizes.any() and not sizes.all())
    figure.supylabel(f"{label}{also}, log scale", fontsize=9)


@styled
def plot_predictive(intervals: pd.DataFrame, units: str = "") -> Figure:
    """The table of ``predictive_intervals``: observations over the band of their replicates."""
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
def plot_residuals(residuals: pd.DataFrame, runs: pd.DataFrame) -> Figure:
    """The tables of ``residuals`` and ``runs_tests``; a series that fails is drawn in red."""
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
def plot_prior_to_posterior(table: pd.DataFrame) -> Figure:
    """The table of ``prior_to_posterior``, with a row a parameter and a point a series."""
    names = list(table["quantity"].unique())
    figure, (shift, contraction) = panels(
        2, height=0.9 + 0.24 * len(names), caveat=caveat_of(table), sharey=True
    )
    stocks = table.groupby("stock", sort=False)
    for position, (stock, rows) in enumerate(stocks):
        offset = 0.6 * ((position + 0.5) / stocks.ngroups - 0.5)
        heights = rows["quantity"].map(names.index) + offset
        marker = MARKERS[position % len(MARKERS)]
        shift.plot(rows["shift"], heights, marker, ms=4, alpha=0.8, label=str(stock))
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
