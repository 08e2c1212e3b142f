"""The table of assumptions, the cases that tested them, and what was not tested."""

from collections.abc import Sequence

import pandas as pd

from fishbayes.diagnostics.grid_settings import BASE
from fishbayes.inference.assumed import Assumed
from fishbayes.inference.fit import Fit
from fishbayes.inference.model import PopulationModel
from fishbayes.management.measure import StockMeasure
from fishbayes.report.shared.page import Cell, Report, risk_cell
from fishbayes.report.shared.tables import readable
from fishbayes.report.shared.wording import full_name, listed, with_units
from fishbayes.report.stock.hinges import size_column, varied

NO_CASES = pd.DataFrame(
    columns=["stock", "setting", "case", "p_depleted", "p_overfishing", "converged"]
)


def assumptions_of(fit: Fit) -> list[Assumed]:
    if not isinstance(fit.model, PopulationModel):
        return []
    priors = Assumed("The priors", "See the section on priors", "priors")
    return fit.model.assumptions(fit.method) + [priors] * (fit.method != "least-squares")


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
            row.value + " (fixed)" * row.decisive,
        )
        for row in assumptions
    ]
    return pd.DataFrame(rows, columns=["Assumption", "Applies to", "Value"])


def add_comparisons(report: Report, table: pd.DataFrame, measure: StockMeasure) -> None:
    """The table of ``quick_comparisons``, if it has any case."""
    if (table["case"] == BASE).all():
        return
    report.heading("Quick comparisons")
    shown = {
        "Stock": table["stock"],
        "Case": table["case"].replace(BASE, "as assessed"),
        "Chance it is depleted": table["p_depleted"].map(risk_cell),
        "Chance of overfishing": table["p_overfishing"].map(risk_cell),
        with_units(f"Recent {measure.name}", measure.units): table[size_column(table)],
        "Recent F": table["f_recent"],
        "Note": table["note"],
    }
    error = table["monte_carlo_error"].max()
    report.table(
        readable(pd.DataFrame(shown)),
        "Recent status by shortcuts that take seconds."
        + f" Each chance has a standard error of at most {100 * error:.0f} points."
        * bool(error > 0.005),
    )


def not_tested(assumptions: Sequence[Assumed], cases: pd.DataFrame, stocks: Sequence[str]) -> str:
    """A sentence on the assumptions that were not varied, and for which stocks if not for all."""
    missed: dict[str, set[str]] = {}
    for row in assumptions:
        done = _varied_for(row, cases, stocks)
        missed.setdefault(row.short_name, set()).update(
            s for s in stocks if row.holds_for(s) and s not in done
        )
    names = [
        name
        + f" (for {listed(full_name(s) for s in stocks if s in own)})" * (len(own) < len(stocks))
        for name, own in missed.items()
        if own
    ]
    if not names:
        return "Every assumption in the table of them was varied."
    return f"Not tested here: {listed(names)}."


def _varied_for(row: Assumed, cases: pd.DataFrame, stocks: Sequence[str]) -> list[str]:
    return [s for s in stocks if row.holds_for(s) and row.setting in varied(cases, s)]


def _varied_cell(row: Assumed, cases: pd.DataFrame, stocks: Sequence[str]) -> Cell:
    done = _varied_for(row, cases, stocks)
    if len(done) == sum(map(row.holds_for, stocks)):
        return Cell("Yes")
    return Cell(f"For {listed(map(full_name, done))}" if done else "No", "warn" * row.decisive)
