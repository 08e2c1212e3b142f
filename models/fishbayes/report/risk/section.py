"""The managers' risk section: shaded tables and fan charts, each with one plain sentence."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fishbayes.management.catch_record import about
from fishbayes.management.projection import COMBINED
from fishbayes.management.risk_output import RiskTables
from fishbayes.report.risk import recruitment_wording, wording
from fishbayes.report.risk.plots import plot_projection
from fishbayes.report.shared.page import Report, risk_cell
from fishbayes.report.shared.wording import number, percent, stock_name, with_units
from fishbayes.summary import join_caveats

MAX_YEARS_SHOWN = 10
SHORT_NAME = 30
# The smallest chance that ``percent`` does not write as "<1%".
NOTICEABLE = 0.005
EVENTS = {
    "p_overfishing": "of overfishing",
    "p_depleted": "that the stock is depleted",
    "p_rebuilt": "that the stock is at its rebuilding level",
}
good_cell = partial(risk_cell, good=True)


def risk_report(tables: RiskTables, subtitle: str = "") -> Report:
    caveat = join_caveats([background.caveat for background in tables.stocks.values()])
    report = Report("Risk of management options", subtitle, caveat=caveat)
    for stock in tables.stocks:
        report.section(stock_name(stock))
        _add_stock(report, tables, stock, by_year=True)
    report.section("What is assumed")
    report.bullets(wording.assumptions(tables))
    return report


def add_risk(report: Report, tables: RiskTables) -> None:
    """The shorter form, as one section of an assessment's report."""
    report.section("Risk of future catches", new_page=True)
    for stock in tables.stocks:
        if len(tables.stocks) > 1:
            report.heading(stock_name(stock))
        _add_stock(report, tables, stock, by_year=False)
    report.heading("What the projections assume")
    report.bullets(wording.assumptions(tables))


def _add_stock(report: Report, tables: RiskTables, stock: str, *, by_year: bool) -> None:
    background = tables.stocks[stock]
    risk = _by_quantity(tables, stock)
    if background.caveat:
        report.warning(f"{stock_name(stock)}: {background.caveat}.")
    for note in background.notes:
        report.warning(note)
    if background.catch_before:
        report.text(wording.years_before_options(background))
    report.text(wording.headline(risk["p_overfishing"], risk["p_depleted"], background))
    if (both := _both_views(tables, stock)) is not None:
        for sentence in recruitment_wording.side_by_side(*both, background):
            report.text(sentence)
        if sentence := recruitment_wording.hinge(*both, background):
            report.warning(sentence)
    report.table(
        _listed(overview(tables, stock)),
        with_units("Middle estimates of catch", background.units["catch"])
        + ", and chances; darker is worse.",
    )
    report.figure(
        plot_projection(tables, stock),
        wording.fan_caption(risk[background.measure.quantity], background, tables.interval),
    )
    _add_goals(report, tables, stock)
    _add_kobe(report, tables, stock, risk["catch"].columns)
    if tables.decision is not None:
        _add_decision(report, _of(tables.decision, stock), background.start_year)
    for quantity, event in EVENTS.items() if by_year else ():
        report.text(wording.chance_range(risk[quantity], event))
        cell = good_cell if quantity == "p_rebuilt" else risk_cell
        report.table(_shaded(_some_years(risk[quantity]), cell), f"Chance {event}.")


def _both_views(tables: RiskTables, stock: str) -> tuple[pd.DataFrame, pd.DataFrame] | None:
    """The chance of depletion as projected, and if recruitment stays as in recent years."""
    if tables.risk_recent_recruitment is None:
        return None
    recent = _by_quantity(tables, stock, tables.risk_recent_recruitment)
    return _by_quantity(tables, stock)["p_depleted"], recent["p_depleted"]


def recruitment_lines(tables: RiskTables) -> list[str]:
    """For a printed summary: each stock's headline risk under both views, and what hinges on it."""
    lines = []
    for stock, background in tables.stocks.items():
        if (both := _both_views(tables, stock)) is not None:
            said = recruitment_wording.side_by_side(*both, background)
            said.append(recruitment_wording.hinge(*both, background))
            lines += [about(stock, sentence) for sentence in said if sentence]
    return lines


def _by_quantity(
    tables: RiskTables, stock: str, risk: pd.DataFrame | None = None
) -> dict[str, pd.DataFrame]:
    """Each quantity by option and year, from the year that options begin."""
    rows = _of(tables.risk if risk is None else risk, stock)
    rows = rows[rows["year"] >= tables.stocks[stock].start_year]
    return {str(name): _across(part, "year") for name, part in rows.groupby("quantity")}


def overview(
    tables: RiskTables, stock: str, cell: Callable[[float], Any] = risk_cell
) -> pd.DataFrame:
    """Each option's catch and risks, at the start and at the end."""
    risk = _by_quantity(tables, stock)
    years = risk["catch"].columns
    first, second, last = years[0], years[:2][-1], years[-1]
    columns = {f"Catch in {y}": risk["catch"][y] for y in (first, last)}
    columns |= {f"Overfishing in {y}": risk["p_overfishing"][y].map(cell) for y in (first, last)}
    columns |= {f"Depleted in {y}": risk["p_depleted"][y].map(cell) for y in (second, last)}
    if (both := _both_views(tables, stock)) is not None:
        heading = recruitment_wording.recent_heading(tables.stocks[stock])
        columns[f"Depleted in {last} {heading}"] = both[1][last].map(cell)
    if (worst := risk["p_shortfall"].max(axis="columns")).max() >= NOTICEABLE:
        columns["Catch cannot be taken (worst year)"] = worst.map(cell)
    return pd.DataFrame(columns)


def _add_goals(report: Report, tables: RiskTables, stock: str) -> None:
    background = tables.stocks[stock]
    times = _of(tables.rebuilding, stock).set_index("quantity")
    say = report.warning if times["note"].any() else report.text
    say(wording.rebuilding(times, background, tables.settings))
    advice = _of(tables.limits, stock)
    for note in advice.loc[advice["note"] != "", "note"].unique():
        report.warning(note)
    solved = advice[advice["note"] == ""]
    if solved.empty:
        return
    report.text(
        f"These are the highest constant catch and fishing mortality from {background.start_year} "
        "that meet each goal, where P* is the chance of overfishing that is accepted."
    )
    limits = {
        "catch": with_units("Catch", background.units["catch"]),
        "fishing_mortality": "F (per year)",
    }
    shown = {
        "Goal": solved["goal"],
        "Judged up to": solved["year"],
        "Limit on": solved["quantity"].map(limits),
        "Limit": solved["estimate"].map(partial(number, digits=4)),
        "Chance asked for": solved["p_goal"].map(percent),
        "Chance when projected": solved["p_verified"].map(percent),
        "Checked on other draws": solved["p_fresh"].map(percent),
    }
    report.table(pd.DataFrame(shown))


def _add_kobe(report: Report, tables: RiskTables, stock: str, years: pd.Index) -> None:
    rows = _of(tables.kobe, stock)
    green = rows[rows["quantity"] == "p_green"].set_index("option")[years]
    report.text(wording.chance_range(green, "of neither overfishing nor depletion"))
    report.table(
        _shaded(_some_years(green), good_cell),
        "Kobe II strategy matrix: the chance of neither overfishing nor depletion.",
    )


def _add_decision(report: Report, rows: pd.DataFrame, start: int) -> None:
    def by_state(quantity: str, year: int) -> pd.DataFrame:
        return _across(rows[(rows["quantity"] == quantity) & (rows["year"] == year)], "state")

    last = rows["year"].max()
    report.text(wording.states_matter(by_state("p_depleted", last).drop(columns=COMBINED), last))
    for quantity, year in (("p_depleted", last), ("p_overfishing", start)):
        report.table(
            _shaded(by_state(quantity, year), risk_cell),
            f"Decision table: the chance {EVENTS[quantity]} in {year}, if each state is true.",
        )


def _listed(table: pd.DataFrame) -> pd.DataFrame:
    """With the options as a column. Short names do not wrap, which would double the height."""
    whole = {name: name.replace(" ", "\xa0") for name in table.index if len(name) <= SHORT_NAME}
    return table.rename(index=whole).reset_index(names="Option", allow_duplicates=True)


def _of(table: pd.DataFrame, stock: str) -> pd.DataFrame:
    return table[table["stock"] == stock]


def _across(rows: pd.DataFrame, key: str) -> pd.DataFrame:
    """Estimates with options down and ``key`` across, both in their first order."""
    wide = rows.pivot(index="option", columns=key, values="estimate")
    return wide.loc[rows["option"].unique(), rows[key].unique()]


def _some_years(frame: pd.DataFrame) -> pd.DataFrame:
    """As many years as fit a page: the first five, and the rest spread out to the last."""
    count = frame.shape[1]
    if count <= MAX_YEARS_SHOWN:
        return frame
    later = np.linspace(4, count - 1, MAX_YEARS_SHOWN - 4).round().astype(int)
    return frame.iloc[:, [*range(4), *later]]


def _shaded(chances: pd.DataFrame, cell: Callable[[float], Any]) -> pd.DataFrame:
    return _listed(chances.map(cell))
