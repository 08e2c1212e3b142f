"""Fits side by side: the report of ``compare``, and the scenarios of ``assess``."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import cycle, product
from typing import cast

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from fishbayes.diagnostics.comparison import Comparison, compare
from fishbayes.inference.fit import Fit
from fishbayes.management.pooling import ANY_STOCK, COMBINED
from fishbayes.management.references import StockMeasure
from fishbayes.management.risk import RiskTables
from fishbayes.management.status import StatusRecord
from fishbayes.page import style
from fishbayes.page.report import Hinge, Report, readable, risk_cell
from fishbayes.page.wording import (
    amount,
    listed,
    naming_stocks,
    percent,
    stock_name,
    titled,
    with_interval,
)
from fishbayes.report.checks.review import QUESTIONS
from fishbayes.report.risk.section import add_risk
from fishbayes.report.risk.summary import StockRisks
from fishbayes.report.risk.wording import recent_catch_fact, risk_hinges
from fishbayes.report.stock.status import CHANCES, status_card
from fishbayes.report.stock.status_plots import draw_kobe
from fishbayes.summary import ESTIMATE_COLUMNS, caveat_of

NOTHING_TRIED = Hinge("Not tested.", "No other assumption was tried.")
#: Beyond this many fits, their bands would hide each other.
MOST_BANDS = 4
MOST_NAMED = 6


def comparison_report(comparison: Comparison, risk: RiskTables | None, notes: list[str]) -> Report:
    names = ", ".join(comparison.weights)
    report = Report("Comparison of fits", names, caveat=caveat_of(comparison.status))
    with naming_stocks(comparison.stock_names):
        if pooled := comparison.pooled:
            report.section("Summary")
            report.text(members_sentence(comparison))
            for stock in pooled.periods:
                add_answers(report, pooled, stock, risk, flip_hinges(comparison, stock))
        add_comparison(report, comparison, "Do the fits agree?", notes)
        if risk is not None:
            add_risk(report, risk)
    return report


def members_sentence(comparison: Comparison) -> str:
    count, weights = len(comparison.weights), comparison.weights.items()
    named = f": {listed(f'“{name}” ({share:.0%})' for name, share in weights)}"
    return f"This is the ensemble of {count} fits, pooled by weight{named * (count <= MOST_NAMED)}."


def add_answers(
    report: Report,
    record: StatusRecord,
    stock: str,
    risk: RiskTables | None,
    hinges: list[Hinge],
    untested: Sequence[Hinge] = (),
    instead: str | None = None,
) -> None:
    """A stock on the first screen, of one fit or of an ensemble. ``instead`` takes the place of its
    verdict."""
    card = status_card(record, stock, instead)
    options: pd.DataFrame | str = "This stock was not projected; see the notes."
    if risk is not None and stock in risk.stocks:
        risks = StockRisks(risk, stock)
        facts = recent_catch_fact(risks.baseline) | solved_catches(risk, stock)
        card, options = replace(card, facts={**card.facts, **facts}), risks.in_brief()
        hinges = [*hinges, *risk_hinges(risks)]
    report.answers(card, options, [*hinges, *untested] or [NOTHING_TRIED])


def solved_catches(risk: RiskTables, stock: str) -> dict[str, str]:
    part = risk.stocks[stock]
    year, units = part.first.start_year, part.first.baseline.units["catch"]
    return {
        f"Catch from {year} for {found.goal}": "none"
        if found.note
        else amount(found.estimate, units, exact=True)
        for found in part.solutions
        if found.quantity == "catch"
    }


def ensemble_lines(comparison: Comparison, risk: RiskTables | None) -> list[str]:
    """For a printed summary: where the fits disagree, and the catch that meets each goal."""
    solved = [
        titled(stock, f"{goal}, with the fits {COMBINED}: {catch}.")
        for stock in (risk.stocks if risk else ())
        for goal, catch in solved_catches(cast(RiskTables, risk), stock).items()
    ]
    return [*flip_sentences(comparison), *solved]


def flip_hinges(comparison: Comparison, stock: str) -> list[Hinge]:
    flips = comparison.flips
    return [
        Hinge(f"{QUESTIONS[row['conclusion']].capitalize()} depends on the fit.", _ends(row), True)
        for row in flips[flips["stock"] == stock].to_dict("records")
    ] or [Hinge("The fits agree.", "None differs from the rest on what is more likely than not.")]


def _ends(flip: Mapping) -> str:
    return (
        f"The chance is {percent(flip['lowest'])} under “{flip['lowest_fit']}” and "
        f"{percent(flip['highest'])} under “{flip['highest_fit']}”."
    )


def add_comparison(
    report: Report, comparison: Comparison, title: str, notes: Iterable[str]
) -> None:
    """Stored fits, or a spec's scenarios, side by side."""
    report.section(title, new_page=True)
    for sentence in flip_sentences(comparison):
        report.warning(sentence)
    if comparison.flips.empty:
        report.text("They agree on whether each stock is depleted, and on overfishing.")
    combined = (
        f" The row “{COMBINED}” pools them by weight." if comparison.ensemble is not None else ""
    )
    report.table(status_overview(comparison), f"Recent status under each fit.{combined}")
    report.bullets(notes)
    report.figure(plot_comparison(comparison), "Each fit's estimates, year by year.")
    if comparison.pooled is not None:
        report.figure(
            draw_kobe(comparison.pooled),
            "Kobe plot of the ensemble. The line follows the pooled estimate year by year. The "
            "cloud has each fit's draws in proportion to its weight, and each corner gives the "
            "pooled chance of its colour.",
        )


def flip_sentences(comparison: Comparison) -> list[str]:
    return [
        f"{stock_name(row['stock'])}: {QUESTIONS[row['conclusion']]} depends on the fit. "
        + _ends(row)
        for row in comparison.flips.to_dict("records")
    ]


def status_overview(comparison: Comparison) -> pd.DataFrame:
    tables = [comparison.status]
    if comparison.ensemble is not None:
        tables.append(comparison.ensemble.assign(fit=COMBINED))
    rows = []
    for stock, own in pd.concat(tables).groupby("stock", sort=False):
        for name, part in own.groupby("fit", sort=False):
            levels = _ratio_headings(part["quantity"])
            found = part.set_index("quantity")[ESTIMATE_COLUMNS[1:]].reindex([*CHANCES, *levels])
            row = {"Stock": stock, "Fit": name, "Weight": comparison.weights.get(str(name), 1.0)}
            row |= {label: risk_cell(found["estimate"][key]) for key, label in CHANCES.items()}
            row |= {label: with_interval(*found.loc[key]) for key, label in levels.items()}
            rows.append(row | {"Caveat": caveat_of(part.fillna({"caveat": ""}))})
    unused = ["Weight"] if comparison.ensemble is None else []
    return readable(pd.DataFrame(rows).drop(columns=unused))


def _ratio_headings(quantities: pd.Series) -> dict[str, str]:
    """Each is over its threshold, unless the reference has MSY or a proxy for it."""
    names = set(quantities)
    size = next(name for name in quantities if name.endswith("_ratio") and name != "f_ratio")
    if "b_ratio" not in names:
        return {size: "Stock ÷ threshold", "f_ratio": "F ÷ threshold"}
    size = "b_ratio_recent" if "b_ratio_recent" in names else "b_ratio"
    return {size: "B ÷ BMSY or its proxy", "f_ratio": "F ÷ FMSY or its proxy"}


@style.styled
def plot_comparison(comparison: Comparison | Mapping[str, Fit]) -> Figure:
    """Each stock's size and F, and both over their reference points, with a line for each fit.

    Fits that measure the stock in different ways have the ratios alone.

    Parameters
    ----------
    comparison
        Fits by name, or what ``diagnostics.compare`` makes of them.
    """
    if not isinstance(comparison, Comparison):
        comparison = compare(comparison)
    table = comparison.estimates
    is_ratio = table["quantity"].str.endswith("_ratio")
    if comparison.pooled and comparison.pooled.measure.quantity == ANY_STOCK:
        table = table[is_ratio].copy()
        table.loc[table["quantity"] != "f_ratio", "quantity"] = comparison.pooled.ratios[0]
    with naming_stocks(comparison.stock_names):
        return draw_lines(table, "fit", comparison.units, len(comparison.weights) <= MOST_BANDS)


@style.styled
def draw_lines(table: pd.DataFrame, key: str, units: Mapping[str, str], bands: bool) -> Figure:
    """A panel for each stock and quantity, with a line for each ``key``, whose ``units`` are those
    of its stock."""
    parts = table.groupby(["stock", "quantity"], sort=False)
    height = 2.5 if parts.ngroups <= 4 else 1.9
    figure, axes = style.panels(parts.ngroups, columns=2, height=height, caveat=caveat_of(table))
    looks = dict(zip(table[key].unique(), cycle(product(["-", "--", ":"], style.COLOURS))))
    for panel, ((stock, quantity), rows) in zip(axes, parts, strict=True):
        for name, part in rows.groupby(key, sort=False):
            dashes, colour = looks[name]
            shown = part if bands else part.assign(lower=np.nan, upper=np.nan)
            # A legend would hide a name that starts with an underscore.
            style.band(panel, shown, colour=colour, label=f" {name}")
            panel.lines[-1].set(linestyle=dashes)
        title = "F" if str(quantity).startswith(("f_", "fishing")) else "Stock"
        if str(quantity).endswith("_ratio"):
            title, label = f"{title} ÷ its reference point", ""
            panel.axhline(1, color=style.INK, lw=0.8, ls="--")
        elif title == "F":
            label = "per year"
        else:
            title = StockMeasure(str(quantity)).name.capitalize()
            label = " or ".join(dict.fromkeys(units[name] for name in rows[key]))
        panel.set(title=titled(stock, title), ylabel=label, ylim=(0, None))
    style.shared_legend(figure)
    return figure
