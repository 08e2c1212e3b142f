"""The managers' risk section: shaded tables and fan charts, each with one plain sentence."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fishbayes.management.baseline import about
from fishbayes.management.projection import Projection, StockProjection
from fishbayes.management.risk import RiskTables, risk_tables
from fishbayes.page.report import Card, Cell, Hinge, Report, risk_cell
from fishbayes.page.style import GREY, VERMILION, band, panels, shared_legend, styled
from fishbayes.page.wording import naming_stocks, number, percent, stock_name, with_units
from fishbayes.report.risk import wording
from fishbayes.report.risk.summary import Projected, StockRisks, f_threshold, risks_of, spread_out
from fishbayes.report.stock.status import (
    CHANCES,
    chances_card,
    definitions,
    f_limit_in_words,
    stock_limit_in_words,
)
from fishbayes.summary import SIMULATED, join_caveats

MAX_PANELS = 4
MAX_YEARS_SHOWN = 10
EVENTS = {
    "p_overfishing": "of overfishing",
    "p_depleted": "that the stock is depleted",
    "p_rebuilt": "that the stock is at its rebuilding level",
}
KOBE = {
    "p_not_overfishing": "of no overfishing",
    "p_not_depleted": "that the stock is not depleted",
    "p_green": "of neither overfishing nor depletion",
}
AS_ASSESSED = Hinge("The assessment.", "Its own report says what it assumed, and what was tested.")
good_cell = partial(risk_cell, good=True)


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
    stocks = risks_of(tables, stock)
    columns = min(MAX_PANELS, max(len(risks.part.options) for risks in stocks))
    caveat = join_caveats(risks.part.caveat for risks in stocks)
    figure, axes = panels(
        columns * len(stocks), columns=columns, caveat=caveat, sharex="row", sharey="row"
    )
    for row, risks in enumerate(stocks):
        own = axes[row * columns : (row + 1) * columns]
        _draw_options(own, risks)
        label = risks.baseline.measure.axis_label.replace(" (", "\n(", 1)
        if len(stocks) > 1:
            label = f"{risks.part.name or risks.stock}\n{label}"
        own[0].set(ylabel=label, ylim=(0, None))
    shared_legend(figure)
    return figure


def _draw_options(axes: list[Axes], risks: StockRisks) -> None:
    past, rows = risks.past(), risks.rows(risks.tables.risk)
    rows = rows[rows["quantity"] == risks.baseline.measure.quantity]
    ranked = rows.groupby("option", sort=False)["estimate"].last().sort_values(ascending=False)
    shown = ranked.index[spread_out(len(ranked), len(axes))]
    for panel, option in zip(axes, shown, strict=False):
        band(panel, past, colour=GREY, label="Estimated")
        band(panel, rows[rows["option"] == option], label="Projected")
        panel.axhline(risks.threshold, color=VERMILION, ls="--", lw=1, label="Threshold")
        panel.set_title(option)
    for spare in axes[len(shown) :]:
        spare.set_axis_off()


def risk_report(tables: RiskTables, subtitle: str = "") -> Report:
    report = Report("Risk of management options", subtitle, caveat=tables.caveat)
    stocks = risks_of(tables)
    with naming_stocks(tables.stock_names):
        report.section("Summary")
        for risks in stocks:
            hinges = [*wording.risk_hinges(risks), AS_ASSESSED]
            report.answers(_card(risks.stock, risks.part), risks.in_brief(), hinges)
        for risks in stocks:
            report.section(stock_name(risks.stock), new_page=True)
            _add_stock(report, risks)
            for quantity, event in EVENTS.items():
                cell = good_cell if quantity == "p_rebuilt" else risk_cell
                _add_chances(report, risks, risks.wide[quantity], cell, event, "Chance")
    report.section("What is assumed")
    report.text(definitions(stocks[0].baseline.status, stocks[0].baseline.measure))
    report.bullets(wording.assumptions(tables))
    return report


def write_report(projection: Projection, path: Path, interval: float) -> Path:
    return risk_report(risk_tables(projection, interval=interval)).write(path)


def add_risk(report: Report, tables: RiskTables) -> None:
    """The shorter form, as one section of an assessment's report."""
    report.section("Risk of future catches", new_page=True)
    for risks in risks_of(tables):
        if len(tables.stocks) > 1:
            report.heading(stock_name(risks.stock))
        _add_stock(report, risks)
    report.heading("What the projections assume")
    report.bullets(wording.assumptions(tables))


def add_overview(report: Report, risks: StockRisks) -> None:
    report.table(risks.listed(risks.overview()), risks.caption)


def present_state(part: StockProjection) -> str:
    """For a printed summary: status and recent catch."""
    card = _card("", part)
    return f"{card.verdict} " + "; ".join(f"{k}: {v}" for k, v in card.facts.items()) + "."


def recruitment_lines(tables: RiskTables) -> list[str]:
    """For a printed summary: each stock's risk under both views of recruitment."""
    return [
        about(risks.part.name or risks.stock, hinge.text)
        for risks in risks_of(tables)
        for hinge in wording.recruitment_hinge(risks)
    ]


def _card(stock: str, part: StockProjection) -> Card:
    estimates = pd.DataFrame([baseline.estimates for baseline in part.baselines])
    chances = {name: np.average(estimates[name], weights=part.weights) for name in CHANCES}
    first = part.first.baseline
    years = first.history["year"].to_numpy()[-first.status.recent_years :].tolist()
    facts = wording.recent_catch_fact(first)
    limit = f_limit_in_words(first.status, f_threshold(part))
    return chances_card(stock, chances, years, facts, part.caveat, limit)


def _add_stock(report: Report, risks: StockRisks) -> None:
    tables, first = risks.tables, risks.part.first
    # The page's banner says that data are simulated, but not which stock failed.
    if risks.part.caveat not in ("", SIMULATED):
        report.warning(f"{stock_name(risks.stock)}: {risks.part.caveat}.")
    for note in first.notes:
        report.warning(note)
    if first.catch_before or tables.settings.known_fishing_mortality:
        report.text(wording.years_before_options(risks))
    report.text(wording.headline(risks))
    for hinge in wording.recruitment_hinge(risks):
        if hinge.matters:
            report.warning(f"The decision hinges on future recruitment. {hinge.text}")
    add_overview(report, risks)
    for hinge in wording.threshold_hinge(risks):
        report.text(hinge.text)
    report.figure(plot_projection(tables, risks.stock), wording.fan_caption(risks))
    _add_goals(report, risks)
    # Tuna commissions, which manage by MSY and by ensembles, ask for all three matrices.
    in_full = tables.decision is not None or risks.baseline.status.reference == "msy"
    matrices = risks.rows(tables.kobe).set_index(["quantity", "option"])
    for quantity in KOBE if in_full else ["p_green"]:
        chances = matrices.loc[quantity].loc[risks.groups.index, risks.years]
        event, title = KOBE[quantity], "Kobe II strategy matrix: the chance"
        _add_chances(report, risks, chances, good_cell, event, title)
    if tables.decision is not None:
        report.text(wording.states_matter(risks))
        for quantity, year in (("p_depleted", risks.years[-1]), ("p_overfishing", risks.years[0])):
            report.table(
                risks.listed(risks.by_state(quantity, year).map(risk_cell)),
                f"Decision table: the chance {EVENTS[quantity]} in {year}, if each fit is true. "
                "Each is judged against its own threshold.",
            )


def _add_goals(report: Report, risks: StockRisks) -> None:
    times = risks.rows(risks.tables.rebuilding).set_index("quantity")
    say = report.warning if times["note"].any() else report.text
    say(wording.rebuilding(times, risks))
    advice = risks.rows(risks.tables.limits)
    for note in advice.loc[advice["note"] != "", "note"].unique():
        report.warning(note)
    solved = advice[advice["note"] == ""]
    if solved.empty:
        return
    limits = {"catch": with_units("Catch", risks.catch_units), "fishing_mortality": "F (per year)"}
    shown = {
        "Goal": solved["goal"],
        "Judged up to": solved["year"],
        "Limit on": solved["quantity"].map(limits),
        "Limit": solved["estimate"].map(partial(number, digits=4)),
        "Chance asked for": solved["p_goal"].map(percent),
        "Chance when projected": solved["p_verified"].map(percent),
        "Checked on other draws": solved["p_fresh"].map(percent),
    }
    report.table(
        pd.DataFrame(shown),
        f"The highest constant catch and F from {risks.start_year} that meet each goal. P* is the "
        f"accepted chance of overfishing, which is an F above {risks.f_limit}.",
    )


def _add_chances(
    report: Report,
    risks: StockRisks,
    chances: pd.DataFrame,
    cell: Callable[[float], Cell],
    event: str,
    title: str,
) -> None:
    """As many years as fit a page: the first five, and the rest spread out to the last."""
    report.text(wording.chance_range(chances, event))
    if (count := chances.shape[1]) > MAX_YEARS_SHOWN:
        chances = chances.iloc[:, [*range(4), *4 + spread_out(count - 4, MAX_YEARS_SHOWN - 4)]]
    judged = ""
    if "overfishing" in event:
        judged += f" Overfishing is an F above {risks.f_limit}."
    if "deplet" in event:
        judged += f" Depleted is below {stock_limit_in_words(risks.baseline.status)}."
    report.table(risks.listed(chances.map(cell)), f"{title} {event}.{judged}")
