"""The plain sentences that go with risk tables. Frames are options down and years across."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fishbayes.management.baseline import Baseline
from fishbayes.management.pooling import COMBINED
from fishbayes.management.projection_settings import ProjectionSettings
from fishbayes.management.projector import Projector
from fishbayes.management.risk import RiskTables
from fishbayes.page.report import Hinge
from fishbayes.page.wording import amount, listed, percent, span, with_interval
from fishbayes.recruitment.notes import PROCESSES, covariate_sentence
from fishbayes.report.risk.summary import NOTICEABLE, StockRisks
from fishbayes.report.stock.status import UNSURE

RECENT_CATCH = "Recent catch"
# An option is taken to be acceptable while depletion is less likely than not.
EVEN = 0.5
# Chances either side of that, but closer than this, are no difference of decision.
MATERIAL = 0.1


def _future_recruitment(projector: Projector) -> list[str]:
    """A sentence for the process, and one for each covariate."""
    if (recruits := projector.future.recruits) is None:
        dynamics, scenario = projector.baseline.dynamics, projector.settings.covariates
        covariates = (covariate_sentence(n, scenario, of="Production") for n in dynamics.covariates)
        return [dynamics.productivity, *covariates]
    if years := recruits.years.tolist():
        return [f"Recruitment is drawn at random from the estimates for {span(years)}."]
    process, scenario = recruits.process, projector.settings.covariates
    return [PROCESSES[process.name], *(covariate_sentence(n, scenario) for n in process.covariates)]


def recent_catch_fact(baseline: Baseline) -> dict[str, str]:
    years = span(baseline.record.recent.index.tolist())
    return {f"Mean catch, {years}": amount(baseline.recent_catch, baseline.units["catch"])}


def risk_hinges(risks: StockRisks) -> list[Hinge]:
    """Future recruitment, a threshold that is not safe to fish at, and any states of nature."""
    hinges = recruitment_hinge(risks)
    hinges += [replace(each, matters=False) for each in threshold_hinge(risks) if each.matters]
    if risks.tables.decision is not None:
        states = _depleted_by_state(risks)
        divided = ((states < EVEN).any(axis=1) & (states >= EVEN).any(axis=1)).any()
        hinges.append(Hinge("Which fit is true.", states_matter(risks), divided))
    return hinges


def recruitment_hinge(risks: StockRisks) -> list[Hinge]:
    """One option's risk as projected and with recent recruitment. It matters if the two views
    allow different options, and is then about one of those."""
    if not risks.lately:
        return []
    projected, lately = risks.depleted.iloc[:, -1], risks.lately["p_depleted"].iloc[:, -1]
    gaps = (lately - projected).abs()
    divides = ((projected < EVEN) != (lately < EVEN)) & (gaps >= MATERIAL)
    gaps = gaps[divides] if divides.any() else gaps
    is_telling = gaps.get(RECENT_CATCH, -1) >= min(MATERIAL, gaps.max()) / 2
    option = RECENT_CATCH if is_telling else gaps.idxmax()
    under = "At recent catch" if option == RECENT_CATCH else f"Under “{option}”"
    text = (
        f"{under}, the chance of depletion in {projected.name} is {percent(projected[option])}, "
        f"{'but' if divides.any() else 'and'} {percent(lately[option])} {risks.if_recent}."
    )
    return [Hinge("Future recruitment.", text, matters=bool(divides.any()))]


def threshold_hinge(risks: StockRisks) -> list[Hinge]:
    """Why fishing at the F threshold can be overfishing. It matters if that is likely."""
    at_limit = (["threshold"], ["ofl"])
    names = [n for n, o in risks.options.items() if o.values in at_limit and not o.ramp]
    if not names or (chances := risks.wide["p_overfishing"].loc[names[0]]).max() < NOTICEABLE:
        return []
    settings, causes = risks.tables.settings, []
    if risks.baseline.status.control_rule:
        year = risks.part.first.first_year
        causes.append(
            f"it keeps the F of {year} while the rule lowers the limit as the stock falls"
        )
    if np.ptp(risks.baseline.references["f_threshold"]) > 0:
        causes.append("the true threshold may be below its estimate")
    if settings.average_years > 1:
        causes.append(f"F is judged over {settings.average_years} years, some of them past")
    if settings.implementation_cv:
        causes.append("more may be taken than was decided")
    text = (
        f"“{names[0]}” has a chance of overfishing of {percent(chances.max())} in "
        f"{chances.idxmax()}, because {listed(causes)}."
    )
    return [Hinge("At the threshold.", text, matters=chances.max() >= UNSURE[1])] if causes else []


def assumptions(tables: RiskTables) -> list[str]:
    settings = tables.settings
    projectors = [p for part in tables.stocks.values() for p in part.projectors.values()]
    draws = min(p.baseline.dynamics.recent_effort.size for p in projectors)
    error = tables.kobe["monte_carlo_error"].max()
    first, measure = projectors[0].baseline, projectors[0].baseline.measure
    has_mortality = "natural_mortality" in first.units or first.dynamics.recruitment is not None
    lines = []
    if settings.average_years > 1:
        lines.append(f"Each year is judged on the mean of the {settings.average_years} up to it.")
    if not measure.words:
        lines.append(
            f"{measure.name.capitalize()} is counted at the start of a year, so a catch first "
            "shows in the next year's."
        )
    lines += [
        *dict.fromkeys(line for p in projectors for line in _future_recruitment(p) if line),
        _mortality_and_compliance(settings, has_mortality),
        f"Each chance is the share of {draws:,} simulated futures. Its standard error from "
        f"simulation is at most {100 * error:.1f} percentage points.",
    ]
    if tables.decision is not None:
        weights = tables.decision.groupby("state", sort=False)["weight"].first().iloc[:-1]
        shares = ", ".join(f"{state} {weight:.0%}" for state, weight in weights.items())
        lines.append(f"The fits are combined with these weights: {shares}.")
    return lines


def _mortality_and_compliance(settings: ProjectionSettings, has_mortality: bool) -> str:
    mortality = "goes on from its latest level"
    if settings.natural_mortality is not None:
        mortality = f"is {settings.natural_mortality:g} a year"
    elif settings.natural_mortality_multiplier != 1:
        mortality = f"is {settings.natural_mortality_multiplier:g} times its latest level"
    taken = "exactly as decided"
    if settings.implementation_cv:
        taken = f"as decided on average, give or take {settings.implementation_cv:.0%} in a year"
    if not has_mortality:
        return f"Fishing is {taken}."
    return f"Natural mortality {mortality}, and fishing is {taken}."


def years_before_options(risks: StockRisks) -> str:
    catches, rates = risks.part.first.catch_before, risks.tables.settings.known_fishing_mortality
    known = {
        "the catch": [f"{amount(v, risks.catch_units)} in {year}" for year, v in catches.items()],
        "F": [f"{value:g} in {year}" for year, value in rates.items()],
    }
    said = ", and ".join(f"{name} is {', '.join(each)}" for name, each in known.items() if each)
    return f"Options begin in {risks.start_year}. Until then {said}."


def headline(risks: StockRisks) -> str:
    start, last = risks.years[[0, -1]]
    if RECENT_CATCH not in risks.depleted.index:
        return chance_range(risks.depleted, "that the stock is depleted")
    catch = amount(risks.baseline.recent_catch, risks.catch_units)
    return (
        f"At the recent catch of {catch} a year, the chance of overfishing in {start} "
        f"(F above {risks.f_limit}) is "
        f"{percent(risks.wide['p_overfishing'].at[RECENT_CATCH, start])}, and the chance that the "
        f"stock is depleted in {last} is {percent(risks.depleted.at[RECENT_CATCH, last])}."
    )


def chance_range(chances: pd.DataFrame, event: str) -> str:
    final = chances.iloc[:, -1]
    lowest, highest = percent(final.min()), percent(final.max())
    if lowest == highest:
        under = " under every option" if len(final) > 1 else ""
        return f"In {final.name}, the chance {event} is {lowest}{under}."
    return (
        f"In {final.name}, the chance {event} runs from {lowest} ({final.idxmin()}) to "
        f"{highest} ({final.idxmax()})."
    )


def fan_caption(risks: StockRisks) -> str:
    measure = risks.baseline.measure
    final = risks.wide[measure.quantity].iloc[:, -1]
    ends = dict.fromkeys(amount(end, measure.units) for end in (final.min(), final.max()))
    return (
        f"Across the options, the middle estimate of {measure.name} in {final.name} is "
        f"{'from ' * (len(ends) > 1)}{' to '.join(ends)}, against a threshold of "
        f"{amount(risks.threshold, measure.units)}. The bands hold "
        f"{risks.tables.interval:.0%} of futures."
    )


def rebuilding(rows: pd.DataFrame, risks: StockRisks) -> str:
    """``rows`` are one stock's in the rebuilding table, indexed by quantity."""
    time, note = rows.loc["minimum_rebuilding_time", ["estimate", "note"]]
    settings, start = risks.tables.settings, risks.start_year
    level = f"{risks.baseline.measure.name} {settings.rebuild_to}"
    goal = f"at least a {settings.rebuild_probability:.0%} chance of being at its {level}"
    if note:
        sentences = [note]
    elif time == 0:
        sentences = [f"The stock already has {goal} in {start}."]
    else:
        sentences = [
            f"With no fishing from {start}, the stock would have {goal} by {start + time:.0f}, "
            f"after {time:.0f} year{'s' if time > 1 else ''}."
        ]
    methods = {
        "generation_time": "1/M plus age at maturity",
        "generation_time_goodyear": "Goodyear",
    }
    for quantity in rows.index.intersection(list(methods)):
        years = with_interval(*rows.loc[quantity, ["estimate", "lower", "upper"]])
        sentences.append(f"A generation is {years} years ({methods[quantity]}).")
    return " ".join(sentences)


def _depleted_by_state(risks: StockRisks) -> pd.DataFrame:
    return risks.by_state("p_depleted", risks.years[-1]).drop(columns=COMBINED)


def states_matter(risks: StockRisks) -> str:
    depleted, year = _depleted_by_state(risks), risks.years[-1]
    option = (depleted.max(axis="columns") - depleted.min(axis="columns")).idxmax()
    chances = depleted.loc[option]
    if percent(chances.min()) == percent(chances.max()):
        return f"The chance of depletion in {year} is the same whichever fit is true."
    return (
        f"The fits differ most under “{option}”, where the chance of depletion in "
        f"{year} runs from {percent(chances.min())} ({chances.idxmin()}) to "
        f"{percent(chances.max())} ({chances.idxmax()})."
    )
