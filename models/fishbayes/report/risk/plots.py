"""Fan charts of a projection."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fishbayes.management.risk_output import RiskTables
from fishbayes.report.risk.frames import rows_of
from fishbayes.report.risk.summary import Projected, as_tables, chosen_stocks
from fishbayes.report.shared.style import GREY, VERMILION, band, panels, shared_legend, styled
from fishbayes.summary import join_caveats

MAX_PANELS = 4
TITLE_WIDTH = 21


@styled
def plot_projection(tables: Projected, stock: str | None = None) -> Figure:
    """Each stock under up to four options, from the one that leaves most to that leaving least.

    Parameters
    ----------
    tables
        What ``project`` or ``risk_tables`` returns, or a fit, which is then projected with its
        own settings.
    stock
        One stock; by default, a row of panels for each.
    """
    tables = as_tables(tables, stock)
    shown = {name: tables.stocks[name] for name in chosen_stocks(tables, stock)}
    columns = min(MAX_PANELS, max(len(background.options) for background in shown.values()))
    caveat = join_caveats(background.caveat for background in shown.values())
    figure, axes = panels(
        columns * len(shown), columns=columns, caveat=caveat, sharex="row", sharey="row"
    )
    for row, (name, background) in enumerate(shown.items()):
        own = axes[row * columns : (row + 1) * columns]
        _draw_options(own, tables, name)
        lines = [background.name or name] * (len(shown) > 1)
        label = background.measure.axis_label.replace(" (", "\n(", 1)
        own[0].set(ylabel="\n".join([*lines, label]), ylim=(0, None))
    shared_legend(figure)
    return figure


def _draw_options(axes: list[Axes], tables: RiskTables, stock: str) -> None:
    background, rows = tables.stocks[stock], rows_of(tables, tables.risk, stock)
    rows = rows[rows["quantity"] == background.measure.quantity]
    ranked = rows.groupby("option", sort=False)["estimate"].last().sort_values(ascending=False)
    shown = np.linspace(0, len(ranked) - 1, min(len(ranked), len(axes))).round().astype(int)
    for panel, option in zip(axes, ranked.index[shown], strict=False):
        band(panel, background.abundance, colour=GREY, label="Estimated")
        band(panel, rows[rows["option"] == option], label="Projected")
        panel.axhline(
            background.abundance_threshold, color=VERMILION, ls="--", lw=1, label="Threshold"
        )
        panel.set_title(textwrap.fill(option, TITLE_WIDTH))
    for spare in axes[len(shown) :]:
        spare.set_axis_off()
