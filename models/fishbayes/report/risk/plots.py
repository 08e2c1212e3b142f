"""Fan charts of a projection."""

import textwrap

import numpy as np
from matplotlib.figure import Figure

from fishbayes.errors import InputError, suggest
from fishbayes.management.risk_output import RiskTables
from fishbayes.report.shared.style import GREY, VERMILION, band, panels, shared_legend, styled

MAX_PANELS = 4
TITLE_WIDTH = 21


@styled
def plot_projection(tables: RiskTables, stock: str) -> Figure:
    """The stock under up to four options, from the one that leaves most to that leaving least."""
    if stock not in tables.stocks:
        raise InputError(f"There is no stock '{stock}'. {suggest(stock, tables.stocks)}")
    background = tables.stocks[stock]
    risk, measure = tables.risk, background.measure
    rows = risk[(risk["stock"] == stock) & (risk["quantity"] == measure.quantity)]
    ranked = rows.groupby("option", sort=False)["estimate"].last().sort_values(ascending=False)
    shown = np.linspace(0, len(ranked) - 1, min(len(ranked), MAX_PANELS)).round().astype(int)
    figure, axes = panels(
        len(shown), columns=MAX_PANELS, caveat=background.caveat, sharex=True, sharey=True
    )
    for panel, option in zip(axes, ranked.index[shown], strict=True):
        band(panel, background.abundance, colour=GREY, label="estimated")
        band(panel, rows[rows["option"] == option], label="projected")
        panel.axhline(
            background.abundance_threshold, color=VERMILION, ls="--", lw=1, label="threshold"
        )
        panel.set(title=textwrap.fill(option, TITLE_WIDTH), xlabel="Year")
    axes[0].set_ylabel(measure.axis_label.replace(" (", "\n(", 1))
    axes[0].set_ylim(bottom=0)
    shared_legend(figure)
    return figure
