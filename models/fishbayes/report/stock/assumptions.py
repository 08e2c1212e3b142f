"""The table of assumptions, the cases that tested them, and what each stock's status hinges on.

``cases`` has the rows of ``sensitivity``: for each stock, the base and then the others.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fishbayes.diagnostics.grid import BASE, CONCLUSIONS, WEAKER_PRIORS
from fishbayes.inference.assumed import Assumed
from fishbayes.inference.fit import Fit
from fishbayes.inference.model import PopulationModel
from fishbayes.management.references import StockMeasure
from fishbayes.page.report import Cell, Hinge, Report, readable, risk_cell
from fishbayes.page.wording import full_name, listed, percent, with_units
from fishbayes.report.stock.status import CHANCES, grade

TOPICS = {"p_depleted": "Depletion", "p_overfishing": "Overfishing"}
# Chances with different verdicts, but closer than this, are no real difference.
MATERIAL = 0.1
NOTABLE_SIZE_CHANGE = 0.15
MOST_NAMED = 3
VERDICT_HOLDS = "The verdict holds."
THE_PRIORS = Assumed("The priors", "See the section on priors", "priors")
NO_CASES = pd.DataFrame(
    columns=["stock", "setting", "case", "p_depleted", "p_overfishing", "converged"]
)


def status_hinges(cases: pd.DataFrame, stock: str) -> list[Hinge]:
    """Each verdict that another case changes, any large change of scale, and any failure."""
    own, others = cases[cases["stock"] == stock], tried(cases, stock)
    # Draws that cannot be reweighted say nothing about the stock, but a refit that fails may.
    failed = own.loc[
        ~own["converged"].astype(bool) & ~own["case"].isin([BASE, WEAKER_PRIORS]), "case"
    ]
    hinges = _differences(own.iloc[0], others) if len(others) else []
    if len(failed):
        named = _some(list(failed), "or", "{} more")
        hinges.append(Hinge("No answer.", f"There is no sound fit with {named}."))
    return hinges


def _differences(base: pd.Series, others: pd.DataFrame) -> list[Hinge]:
    hinges = []
    for chance, topic in TOPICS.items():
        moved = (others[chance] - base[chance]).abs()
        regraded = (others[chance].map(grade) != grade(base[chance])) & (moved >= MATERIAL)
        flips = (others[chance] > 0.5) != (base[chance] > 0.5)
        differing = others.loc[moved[regraded | flips].sort_values(ascending=False).index]
        if len(differing):
            said = [f"{percent(p)} with {case}" for case, p in differing[["case", chance]].values]
            text = f"The chance is {percent(base[chance])} as assessed, but {_some(said)}."
            hinges.append(Hinge(f"{topic} is in doubt.", text, matters=True))
    if not hinges:
        names = list(others["case"])
        cases_tried = listed(names, "or") if len(names) <= MOST_NAMED else "any case tried"
        hinges.append(Hinge(VERDICT_HOLDS, f"It does not change with {cases_tried}."))
    size = size_column(others)
    change = others[size] / base[size] - 1
    ends = change[[change.idxmin(), change.idxmax()]].drop_duplicates()
    if said := [
        f"{abs(by):.0%} {'larger' if by > 0 else 'smaller'} with {others['case'][at]}"
        for at, by in ends[ends.abs() >= NOTABLE_SIZE_CHANGE].items()
    ]:
        hinges.append(Hinge("Size of the stock.", f"It is {listed(said)}."))
    return hinges


def untested_hinge(assumptions: Sequence[Assumed], cases: pd.DataFrame, stock: str) -> list[Hinge]:
    """The fixed values that set this stock's scale, and that no case varied."""
    values: dict[str, list[str]] = {}
    for row in assumptions:
        if row.decisive and row.holds_for(stock) and row.setting not in varied(cases, stock):
            values.setdefault(row.short_name, []).append(row.value)
    said = "; ".join(f"{name} is {listed(each, 'or')}" for name, each in values.items())
    return [Hinge("Fixed, and not tested:", f"{said}.")] if values else []


def tried(cases: pd.DataFrame, stock: str) -> pd.DataFrame:
    """The stock's sound cases. One that left its numbers exactly as they were was no test of it."""
    own = cases[cases["stock"] == stock]
    others = own[(own["case"] != BASE) & own["converged"].astype(bool)].dropna(
        subset=[*CONCLUSIONS]
    )
    if others.empty:
        return others
    size = size_column(cases)
    return others[~np.isclose(others[size], own[size].iloc[0], rtol=1e-9, atol=0)]


def varied(cases: pd.DataFrame, stock: str) -> set[str]:
    return {name for names in tried(cases, stock)["setting"] for name in names.split(", ")}


def size_column(cases: pd.DataFrame) -> str:
    return next(str(n) for n in cases if str(n).endswith("_recent") and n != "f_recent")


def _some(said: list[str], word: str = "and", more: str = "likewise in {} more") -> str:
    if (rest := len(said) - MOST_NAMED) > 0:
        said = [*said[:MOST_NAMED], f"{more.format(rest)} {'cases' if rest > 1 else 'case'}"]
    return listed(said, word)


def assumptions_of(fit: Fit) -> list[Assumed]:
    if not isinstance(fit.model, PopulationModel):
        return []
    own = fit.model.assumptions(fit.method)
    return own if fit.method == "least-squares" else [*own, THE_PRIORS]


def add_assumptions(
    report: Report, assumptions: Sequence[Assumed], cases: pd.DataFrame, stocks: Sequence[str]
) -> None:
    if not assumptions:
        return
    report.section("Assumptions", new_page=True)
    table = assumptions_table(assumptions)
    table["Varied here"] = [_varied_cell(row, cases, stocks) for row in assumptions]
    report.table(
        readable(table),
        "The data cannot check a fixed value, so the intervals and chances leave out any error in "
        "it. Those that set the size of the stock are shaded if no other value was tried.",
    )


def assumptions_table(assumptions: Sequence[Assumed]) -> pd.DataFrame:
    rows = [
        (
            row.what,
            ", ".join(map(full_name, row.applies_to)),
            f"{row.value} (fixed)" if row.decisive else row.value,
        )
        for row in assumptions
    ]
    return pd.DataFrame(rows, columns=["Assumption", "Applies to", "Value"])


def add_comparisons(report: Report, table: pd.DataFrame, measure: StockMeasure) -> None:
    """The table of ``quick_comparisons``, if it has any case."""
    if (table["case"] == BASE).all():
        return
    report.heading("Quick comparisons")
    caption = "Recent status by shortcuts that take seconds."
    if (error := table["monte_carlo_error"].max()) > 0.005:
        caption += f" Each chance has a standard error of at most {100 * error:.1f} points."
    report.table(cases_table(table, measure.units), caption)


def cases_table(cases: pd.DataFrame, units: str, **more: object) -> pd.DataFrame:
    """Each case's status, with the stock's size in ``units``, and any ``more`` columns."""
    size = size_column(cases)
    shown = {
        "Stock": cases["stock"],
        "Case": cases["case"].replace(BASE, "as assessed"),
        **{label: cases[name].map(risk_cell) for name, label in CHANCES.items()},
        with_units(f"Recent {size.removesuffix('_recent').replace('_', ' ')}", units): cases[size],
        "Recent F": cases["f_recent"],
    }
    return readable(pd.DataFrame(shown | more | {"Note": cases["note"]}))


def not_tested(assumptions: Sequence[Assumed], cases: pd.DataFrame, stocks: Sequence[str]) -> str:
    """A sentence on the assumptions that were not varied, and for which stocks if not for all."""
    missed: dict[str, set[str]] = {}
    for row in assumptions:
        done = _varied_for(row, cases, stocks)
        missed.setdefault(row.short_name, set()).update(
            s for s in stocks if row.holds_for(s) and s not in done
        )
    names = []
    for name, own in missed.items():
        if which := [full_name(stock) for stock in stocks if stock in own]:
            names.append(name if len(which) == len(stocks) else f"{name} (for {listed(which)})")
    if not names:
        return "Every assumption in the table of them was varied."
    return f"Not tested here: {listed(names)}."


def _varied_for(row: Assumed, cases: pd.DataFrame, stocks: Sequence[str]) -> list[str]:
    return [s for s in stocks if row.holds_for(s) and row.setting in varied(cases, s)]


def _varied_cell(row: Assumed, cases: pd.DataFrame, stocks: Sequence[str]) -> Cell:
    done = _varied_for(row, cases, stocks)
    if len(done) == sum(map(row.holds_for, stocks)):
        return Cell("Yes")
    return Cell(
        f"For {listed(map(full_name, done))}" if done else "No", "warn" if row.decisive else ""
    )
