"""The page and plots that compare management measures per recruit."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from fishbayes.biology.description import CURRENT
from fishbayes.biology.measures import MeasureComparison
from fishbayes.page.report import Card, Report, Tone
from fishbayes.page.style import COLOURS, GREY, INK, panels, shared_legend, styled
from fishbayes.page.wording import likelihood, number, percent, span
from fishbayes.report.biology import add_sources
from fishbayes.summary import ALL, interval_quantiles

if TYPE_CHECKING:
    from fishbayes.management.estimates import RecentMortality

NEVER = "never reached"
RATE_LABEL = "Encounter rate (per year)"


def per_recruit_report(
    comparison: MeasureComparison, recent: "RecentMortality | None" = None, caveat: str = ""
) -> Report:
    biology = comparison.biologies[CURRENT]
    report = Report(f"Management measures for {biology.name}", "Per-recruit model", caveat=caveat)
    report.section("Summary")
    report.cards(_cards(comparison, recent))
    if warning := mortality_warning(comparison):
        report.warning(warning)
    report.table(
        headline_table(comparison),
        f"Each measure at the same fishing effort: an encounter rate of "
        f"{comparison.encounter_rate:g} a year. Brackets are {comparison.interval:.0%} intervals.",
    )
    report.text(
        f"{_name(comparison)} is the fishing mortality that leaves {comparison.percent:g}% of the "
        "eggs that a female would produce unfished. Measures change which animals are landed, so "
        "compare them by the encounter rate (how often an animal meets a trap) that they can bear: "
        "higher is safer. These are long-run results for one recruit, with no effect of eggs on "
        "recruitment and no short-term loss of catch."
    )
    report.figure(plot_measures(comparison, caveat), "Each measure as fishing effort rises.")
    report.section("Reference points", new_page=True)
    report.text(_mortality_text(comparison, recent))
    if np.isfinite(_points(comparison, "f_percent")["lower"]).any():
        report.figure(
            plot_reference_points(comparison, caveat),
            f"Medians and {comparison.interval:.0%} intervals from the uncertainty in M alone.",
        )
    report.table(_reference_table(comparison), "Fmax, the F of greatest yield, is at the median M.")
    if recent:
        report.heading("What is compared")
        report.bullets(_comparison_notes(comparison, recent))
    report.section("Landings")
    report.table(_landings_table(comparison), "For one recruit of either sex.")
    if comparison.market is not None:
        shares = comparison.market.query("sex == @ALL")
        wide = shares.pivot_table("share", "measure", "category", sort=False)
        report.table(
            wide.map("{:.0%}".format).reset_index(names="Measure"),
            "Landed weight by market category.",
        )
    report.section("Measures and sources")
    report.table(_rules_table(comparison), "The regulations compared. Sizes are in mm.")
    add_sources(report, biology)
    return report


def headline_table(comparison: MeasureComparison) -> pd.DataFrame:
    """A row for each measure: its eggs, its change in yield and revenue, and its F10%.

    Parameters
    ----------
    comparison
        What ``compare_measures`` returns.
    """
    both, name = _outcomes(comparison, ALL), _name(comparison)
    table = pd.DataFrame(
        {
            "Eggs, % of unfished": both["egg_percent"],
            "Yield": _change(both["yield"]),
            "Revenue": _change(both["revenue"]),
            "Female F": _outcomes(comparison, "female")["fishing_mortality"],
            f"Female {name}": _texts(comparison, "f_percent", "female"),
            f"Encounter rate at {name}": _texts(comparison, "encounter_rate_at_percent"),
        }
    )
    risk = _points(comparison, "p_overfishing", sex=None)["estimate"]
    if len(risk):
        table[f"P(F > {name}) at recent effort"] = risk.map(percent)
    return table.rename_axis("Measure").reset_index()


def mortality_warning(comparison: MeasureComparison) -> str:
    """A higher M lowers unfished egg production, and so makes any percentage easier to keep."""
    if comparison.unfished_egg_ratio >= 0.5:
        return ""
    return (
        f"At an M of {np.median(comparison.natural_mortality):.2f}, even an unfished recruit gives "
        f"only {100 * comparison.unfished_egg_ratio:.2g}% of the eggs that it would at the "
        f"biology's own M. {_name(comparison)} is measured against that smaller amount, so staying "
        "below it does not mean that egg production is healthy."
    )


@styled
def plot_measures(comparison: MeasureComparison, caveat: str = "") -> Figure:
    """Eggs, yield, revenue, F, CPUE and landed size against the encounter rate.

    Parameters
    ----------
    comparison
        What ``compare_measures`` returns.
    caveat
        Words to print above the figure, such as that the data are simulated.
    """
    market = comparison.biologies[CURRENT].market
    drawn = {
        "egg_percent": ("Eggs per recruit", "% of unfished", ALL),
        "yield": ("Yield per recruit", "g", ALL),
        "revenue": ("Revenue per recruit", market.currency if market else "", ALL),
        "fishing_mortality": ("Realised F of females", "per year", "female"),
        "relative_cpue": ("Catch per unit effort", "relative to current", ALL),
        "mean_length": ("Mean length landed", "mm", ALL),
    }
    if market is None:
        del drawn["revenue"]
    figure, axes = panels(len(drawn), caveat=caveat)
    for panel, (column, (title, unit, sex)) in zip(axes, drawn.items(), strict=True):
        curves = comparison.curves[comparison.curves["sex"] == sex]
        for position, (measure, rows) in enumerate(curves.groupby("measure", sort=False)):
            panel.plot(rows["encounter_rate"], rows[column], label=f" {measure}", **_line(position))
        panel.axvline(comparison.encounter_rate, color=GREY, lw=0.8, ls=":", label="rate compared")
        panel.set(title=title, xlabel=RATE_LABEL, ylabel=unit)
    threshold = f"{comparison.percent:g}% of unfished eggs"
    axes[0].axhline(comparison.percent, color=GREY, lw=0.8, ls="--", label=threshold)
    highest = max(5 * comparison.percent, 1.5 * comparison.outcomes["egg_percent"].max())
    axes[0].set_ylim(0, min(100, highest))
    shared_legend(figure)
    return figure


@styled
def plot_reference_points(comparison: MeasureComparison, caveat: str = "") -> Figure:
    """Each measure's F10% and its encounter rate, with their intervals.

    Parameters
    ----------
    comparison
        What ``compare_measures`` returns.
    caveat
        Words to print above the figure, such as that the data are simulated.
    """
    name, measures = _name(comparison), list(comparison.biologies)
    figure, axes = panels(2, height=0.9 + 0.3 * len(measures), caveat=caveat, sharey=True)
    drawn = [
        (_points(comparison, "f_percent", "female"), f"Female {name}", "F (per year)"),
        (_points(comparison, "encounter_rate_at_percent"), f"Effort at {name}", RATE_LABEL),
    ]
    for panel, (points, title, label) in zip(axes, drawn, strict=True):
        values = points[["lower", "estimate", "upper"]].to_numpy()
        edge = 1.15 * values[np.isfinite(values)].max(initial=0.1)
        for position, (lower, estimate, upper) in enumerate(np.minimum(values, edge)):
            colour = _line(position)["color"]
            panel.plot([lower, upper], [position] * 2, color=colour)
            if estimate < edge:
                panel.plot(estimate, position, "o", color=colour)
            else:
                panel.text(edge, position - 0.1, NEVER, ha="right", va="bottom", color=colour)
        panel.set(title=title, xlabel=label, xlim=(0, edge), ylim=(len(measures) - 0.5, -0.5))
        panel.set_yticks(range(len(measures)), measures)
    return figure


def _line(position: int) -> dict[str, Any]:
    colours = [INK, *COLOURS[:6]]
    lap, colour = divmod(position, len(colours))
    return {"color": colours[colour], "ls": ["-", "--", "-."][lap % 3]}


def _name(comparison: MeasureComparison) -> str:
    return f"F{comparison.percent:g}%"


def _outcomes(comparison: MeasureComparison, sex: str) -> pd.DataFrame:
    return comparison.outcomes[comparison.outcomes["sex"] == sex].set_index("measure")


def _points(comparison: MeasureComparison, quantity: str, sex: str | None = ALL) -> pd.DataFrame:
    rows = comparison.reference_points.set_index("measure")
    rows = rows[rows["quantity"] == quantity]
    return rows if sex is None else rows[rows["sex"] == sex]


def _texts(comparison: MeasureComparison, quantity: str, sex: str = ALL) -> pd.Series:
    def text(row: pd.Series) -> str:
        estimate, lower, upper = (
            NEVER if math.isinf(row[end]) else number(row[end], 2)
            for end in ("estimate", "lower", "upper")
        )
        certain = math.isnan(row["lower"]) or row["lower"] == row["upper"]
        return estimate if certain else f"{estimate} ({lower} to {upper})"

    return _points(comparison, quantity, sex).apply(text, axis=1)


def _change(values: pd.Series) -> pd.Series:
    change = values / values[CURRENT] - 1
    texts = change.map(lambda share: f"{share:+.1%}" if math.isfinite(share) else "–")
    return texts.where(texts.index != CURRENT, "–")


def _cards(comparison: MeasureComparison, recent: "RecentMortality | None") -> list[Card]:
    eggs, name = _outcomes(comparison, ALL)["egg_percent"], _name(comparison)
    enough = eggs[CURRENT] >= comparison.percent
    setting = "" if recent else " That rate is a setting, not an estimate."
    cards = [
        Card(
            "Current regulations",
            f"At an encounter rate of {comparison.encounter_rate:g} a year, females produce "
            f"{eggs[CURRENT]:.1f}% of their unfished eggs, {'above' if enough else 'below'} the "
            f"{comparison.percent:g}% threshold.{setting}",
            {f"Female {name}": _texts(comparison, "f_percent", "female")[CURRENT]},
        )
    ]
    if len(eggs) > 1:
        best = eggs.idxmax()
        facts = {"Eggs": f"{eggs[best]:.1f}% of unfished"}
        if best != CURRENT:
            facts["Yield against current"] = _change(_outcomes(comparison, ALL)["yield"])[best]
        cards.append(Card("Most eggs", f"Of those compared, '{best}' gives the most eggs.", facts))
    if recent:
        risk = _points(comparison, "p_overfishing", recent.sex)["estimate"][CURRENT]
        facts = {
            f"P(F > {name})": percent(risk),
            f"F, {span(list(recent.years))}": _texts(comparison, "f_recent", recent.sex)[CURRENT],
            "Encounter rate implied": _texts(comparison, "encounter_rate_recent")[CURRENT],
        }
        verdict = f"It is {likelihood(risk)} that recent fishing was above {name}."
        tone: Tone = "bad" if risk >= 0.5 else "warn" if mortality_warning(comparison) else "good"
        cards.insert(0, Card("Recent fishing", verdict, facts, tone))
    return cards


def _mortality_text(comparison: MeasureComparison, recent: "RecentMortality | None") -> str:
    quantiles = interval_quantiles(comparison.interval)
    median, low, high = np.quantile(comparison.natural_mortality, quantiles)
    spread = "and is taken as known" if low == high else f"({low:.2f} to {high:.2f})"
    realised = _outcomes(comparison, "female")["natural_mortality"][CURRENT]
    origin = ""
    if recent:
        origin = " It is the fit's own, draw by draw."
        if recent.natural_is_fixed:
            origin = " The fit fixed it at that value, so its F does not move with any spread here."
    return (
        f"Natural mortality (M) is {median:.2f} a year {spread} for an animal that moults once."
        f"{origin} Large animals moult less often, and recruits are of legal size for only part of "
        f"their first year, so the realised M of females is {realised:.2f}."
    )


def _comparison_notes(comparison: MeasureComparison, recent: "RecentMortality") -> list[str]:
    who, name = "both sexes together" if recent.sex == ALL else "females", _name(comparison)
    period = span(list(recent.years))
    notes = [
        f"The fit's mean F for {who} in {period} is set against the {name} of {who}, "
        "draw by draw. Both are rates on all animals that have or reach the minimum size in a "
        "year, whether or not they are protected.",
        "The current regulations are taken to be those in force in those years. For each other "
        f"measure, the encounter rate that the fit's F implies is set against that at its {name}.",
        "The scale of a catch-survey F depends on the assumed ratio of catchabilities, and "
        f"{name} on reconstructed inputs. The probability includes neither uncertainty.",
    ]
    beyond = _points(comparison, "p_f_unattainable", recent.sex)["estimate"][CURRENT]
    if beyond >= 0.005:
        notes.append(
            f"In {percent(beyond)} of draws the fit's F is more than any effort gives under these "
            "regulations. The two models disagree, so treat the comparison with care."
        )
    return notes


def _reference_table(comparison: MeasureComparison) -> pd.DataFrame:
    name, never = _name(comparison), _points(comparison, "p_never_reached")["estimate"]
    columns = {
        f"Male F at {name}": _texts(comparison, "f_percent", "male"),
        f"{name}, both sexes": _texts(comparison, "f_percent"),
        f"P({name} is never reached)": never.map(percent),
        "Fmax, both sexes": _texts(comparison, "f_max"),
        "Encounter rate at Fmax": _texts(comparison, "encounter_rate_at_max"),
    }
    return pd.DataFrame(columns).rename_axis("Measure").reset_index()


def _landings_table(comparison: MeasureComparison) -> pd.DataFrame:
    market = comparison.biologies[CURRENT].market
    headings = {
        "catch": "Share landed",
        "yield": "Yield (g)",
        "revenue": f"Revenue ({market.currency})" if market and market.currency else "Revenue",
        "mean_length": "Mean length (mm)",
        "mean_weight": "Mean weight (g)",
        "relative_cpue": "Relative CPUE",
    }
    table = _outcomes(comparison, ALL)[list(headings)].rename(columns=headings)
    return table.rename_axis("Measure").reset_index()


def _rules_table(comparison: MeasureComparison) -> pd.DataFrame:
    def text(value: dict[str, float] | float | None) -> str:
        if isinstance(value, dict):
            return " / ".join(dict.fromkeys(f"{size:g}" for size in value.values()))
        return "none" if value is None else f"{value:g}"

    rules = {
        name: {
            setting.replace("_", " "): text(value)
            for setting, value in biology.regulations.model_dump().items()
        }
        for name, biology in comparison.biologies.items()
    }
    return pd.DataFrame(rules).T.reset_index(names="Measure")
