"""What each stock's status rests on, from whatever other cases were tried, in a few words.

``cases`` has the rows of ``sensitivity``: for each stock, the base and then the others.
"""

import numpy as np
import pandas as pd

from fishbayes.diagnostics.grid import CONCLUSIONS
from fishbayes.diagnostics.grid_settings import BASE
from fishbayes.diagnostics.quick import WEAKER_PRIORS
from fishbayes.inference.assumed import Assumed
from fishbayes.report.shared.page import Hinge
from fishbayes.report.shared.wording import listed, percent
from fishbayes.report.stock.status import grade

TOPICS = {"p_depleted": "Depletion", "p_overfishing": "Overfishing"}
# Chances with different verdicts, but closer than this, are no real difference.
MATERIAL = 0.1
NOTABLE_SIZE_CHANGE = 0.15
MOST_NAMED = 3


def status_hinges(cases: pd.DataFrame, stock: str) -> list[Hinge]:
    """Each verdict that another case changes, any large change of scale, and any failure."""
    own, others = cases[cases["stock"] == stock], tried(cases, stock)
    # Draws that cannot be reweighted say nothing about the stock, but a refit that fails may.
    failed = own.loc[
        ~own["converged"].astype(bool) & ~own["case"].isin([BASE, WEAKER_PRIORS]), "case"
    ]
    hinges = _differences(own.iloc[0], others) if len(others) else []
    if len(failed):
        hinges.append(
            Hinge("No answer.", f"There is no sound fit with {_some(list(failed), 'or')}.")
        )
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
        hinges.append(Hinge("The verdict holds.", f"It does not change with {cases_tried}."))
    size = size_column(others)
    change = others[size] / base[size] - 1
    ends = change[[change.idxmin(), change.idxmax()]].drop_duplicates()
    if said := [
        f"{abs(by):.0%} {'larger' if by > 0 else 'smaller'} with {others['case'][at]}"
        for at, by in ends[ends.abs() >= NOTABLE_SIZE_CHANGE].items()
    ]:
        hinges.append(Hinge("Size of the stock.", f"It is {listed(said)}."))
    return hinges


def untested_hinge(assumptions: list[Assumed], cases: pd.DataFrame, stock: str) -> list[Hinge]:
    """The fixed values that set this stock's scale, and that no case varied."""
    values: dict[str, list[str]] = {}
    for row in assumptions:
        if row.decisive and row.holds_for(stock) and row.setting not in varied(cases, stock):
            values.setdefault(row.short_name, []).append(row.value)
    said = "; ".join(f"{name} {listed(each, 'or')}" for name, each in values.items())
    return [Hinge("Fixed, and not tested:", f"{said}.")] * bool(values)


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


def _some(said: list[str], word: str = "and") -> str:
    rest = len(said) - MOST_NAMED
    more = f"likewise in {rest} more case{'s' * (rest > 1)}"
    return listed(said[:MOST_NAMED] + [more] * (rest > 0), word)
