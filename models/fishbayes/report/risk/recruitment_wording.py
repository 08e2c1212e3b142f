"""What a projection assumes about recruitment, and what hinges on that, in plain sentences."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from fishbayes.management.risk_output import Background, RiskTables
from fishbayes.recruitment.process import RECENT_YEARS
from fishbayes.report.shared.wording import percent, span

RECENT_CATCH = "Recent catch"
SPELLS = "with good and poor spells like those of the past"
PROCESSES = {
    "drifting": "Recruitment starts from its latest level. Its average may drift up or down, as "
    f"far as the record suggests, and need not return to that of earlier years, "
    f"{SPELLS}.",
    "autoregressive": "Recruitment starts from its latest level and returns to its long-run "
    f"average, {SPELLS}.",
    "independent": "Recruitment varies around its long-run average, with no carry-over from the "
    "latest years.",
    "beverton-holt": "Recruitment follows a Beverton-Holt curve, so fewer spawners give fewer "
    f"recruits, {SPELLS}.",
    "ricker": "Recruitment follows a Ricker curve, so few spawners give few recruits and so may "
    f"very many, {SPELLS}.",
}
# An option is taken to be acceptable while depletion is less likely than not.
EVEN = 0.5
# Chances either side of that, but closer than this, are no difference of decision.
MATERIAL = 0.1


def assumed(tables: RiskTables) -> list[str]:
    """One sentence for each process in use, and for each covariate."""
    lines = []
    for background in tables.stocks.values():
        for outlook in background.outlooks:
            if outlook.years:
                years = span(outlook.years)
                lines.append(f"Recruitment is drawn at random from the estimates for {years}.")
            else:
                lines.append(PROCESSES.get(outlook.process, outlook.productivity))
            lines += [
                covariate_sentence(name, tables.settings.covariates) for name in outlook.covariates
            ]
    return list(dict.fromkeys(filter(None, lines)))


def covariate_sentence(name: str, scenario: Mapping[str, Any]) -> str:
    path = future_path(scenario.get(name), f"mean of the last {RECENT_YEARS} years")
    return f"Recruitment also depends on {name}, which {path}."


def future_path(given: float | Mapping[Any, float] | None, otherwise: str) -> str:
    if given is None:
        return f"stays at its {otherwise}"
    if isinstance(given, Mapping):
        return "goes to " + ", ".join(f"{v:g} in {year}" for year, v in sorted(given.items()))
    return f"is {given:g} in every year ahead"


def recent_heading(background: Background) -> str:
    return f"if recruitment stays as in {span(background.recent_years)}"


def side_by_side(depleted: pd.DataFrame, recent: pd.DataFrame, background: Background) -> list[str]:
    """The headline risk if recruitment stays as in recent years, where there is one."""
    if RECENT_CATCH not in depleted.index:
        return []
    last = depleted.columns[-1]
    return [
        f"At recent catch, the chance of depletion in {last} is "
        f"{percent(depleted.at[RECENT_CATCH, last])} as projected, and "
        f"{percent(recent.at[RECENT_CATCH, last])} {recent_heading(background)}."
    ]


def widest_gap(depleted: pd.DataFrame, recent: pd.DataFrame, background: Background) -> str:
    """As ``side_by_side``, for the option to which recruitment matters most."""
    projected, lately = depleted.iloc[:, -1], recent.iloc[:, -1]
    option = (lately - projected).abs().idxmax()
    return (
        f"Under “{option}”, the chance of depletion in {projected.name} is "
        f"{percent(projected[option])} as projected, and {percent(lately[option])} "
        f"{recent_heading(background)}."
    )


def hinge(depleted: pd.DataFrame, recent: pd.DataFrame, background: Background) -> str:
    """One sentence if the two views of recruitment allow different options; otherwise empty."""
    projected, lately = depleted.iloc[:, -1], recent.iloc[:, -1]
    gap = (lately - projected).where((projected < EVEN) != (lately < EVEN), 0)
    if gap.abs().max() < MATERIAL:
        return ""
    option = gap.abs().idxmax()
    views = [
        f"as projected ({percent(projected[option])})",
        f"{recent_heading(background)} ({percent(lately[option])})",
    ]
    safe, unsafe = views if gap[option] > 0 else reversed(views)
    return (
        f"The decision hinges on future recruitment: “{option}” keeps the chance of depletion in "
        f"{projected.name} below {EVEN:.0%} {safe}, but not {unsafe}."
    )
