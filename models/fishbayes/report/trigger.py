"""The trigger index's figure and report."""

import math

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fishbayes.indicators.trigger import METHODS, TriggerIndex
from fishbayes.indicators.trigger_performance import AVERAGE, PerformanceSettings
from fishbayes.io.years import year_list
from fishbayes.page.report import Card, Report, Tone, risk_cell
from fishbayes.page.style import COLOURS, GREY, INK, band, panels, shared_legend, styled
from fishbayes.page.wording import likelihood, percent

METHOD_NAMES = {name: name.replace("-", " ").capitalize() for name in METHODS}
START_NAMES = {
    "point": "Last year",
    "mean": "Mean",
    "median": "Median",
    AVERAGE: "All three",
}
SURVEY_COLOURS = COLOURS[:6]
MARKERS = "osD^v"


@styled
def plot_trigger(trigger: TriggerIndex) -> Figure:
    """The scaled surveys and their average by each method, against the trigger levels.

    Parameters
    ----------
    trigger
        What ``trigger_index`` returns.
    """
    figure, axes = panels(3, height=3.4, caveat=trigger.data.caveat, sharey=True, sharex=True)
    for panel, method in zip(axes, METHODS, strict=True):
        scaled = trigger.surveys[trigger.surveys["method"] == method]
        for order, (survey, rows) in enumerate(scaled.groupby("survey", sort=False)):
            colour = SURVEY_COLOURS[order % len(SURVEY_COLOURS)]
            marker = MARKERS[order % len(MARKERS)]
            years, values = rows["year"], rows["scaled"]
            panel.plot(years, values, c=colour, marker=marker, ms=2.5, lw=0.6, label=f" {survey}")
        _combined(panel, trigger.index[trigger.index["method"] == method])
        for level in trigger.settings.levels:
            panel.axhline(level, color=GREY, linestyle="--", lw=0.8, label="Trigger levels")
            place = panel.get_yaxis_transform()
            panel.text(0.01, level, f"{level:g}", transform=place, va="bottom", size=7.5, color=INK)
        panel.set_title(METHOD_NAMES[method])
    axes[0].set(ylabel="Share of the reference value", ylim=(0, None))
    shared_legend(figure)
    return figure


def _combined(panel: Axes, rows: pd.DataFrame) -> None:
    band(panel, rows, colour=INK, label="Trigger index")
    short = rows[(rows["missing"] != "") & rows["estimate"].notna()]
    if not short.empty:
        label = "A survey is missing"
        panel.plot(short["year"], short["estimate"], "o", color=INK, mfc="white", label=label)


def trigger_verdict(trigger: TriggerIndex) -> str:
    latest = trigger.latest
    year, index = latest.at[0, "year"], latest.at[0, "trigger_index"]
    change = f"{abs(index - 1):.0%} {'below' if index < 1 else 'above'}"
    change = "level with" if change.startswith("0%") else change
    crossed = ", ".join(f"{level:g}" for level in latest.loc[latest["crossed"], "level"])
    return (
        f"The {trigger.settings.method} index for {year} is {index:.2f}, {change} its value in the "
        f"surveys of {year_list(trigger.reference_years)}. "
        + (f"Levels crossed: {crossed}." if crossed else "No trigger level is crossed.")
    )


def trigger_report(
    trigger: TriggerIndex,
    source: str,
    performance: pd.DataFrame,
    published: pd.DataFrame | None,
    design: PerformanceSettings,
) -> Report:
    """``performance`` tests these surveys under ``design``, and ``published`` the source's,
    which belongs only beside the lobster example."""
    report = Report(
        "Has a trigger been crossed?", f"Trigger index from {source}", caveat=trigger.data.caveat
    )
    report.section("Summary")
    report.text(
        "The trigger index follows the young animals that are about to enter the fishery, and is 1 "
        f"in the reference period. {trigger_verdict(trigger)}"
    )
    report.cards(_card(trigger, level) for _, level in trigger.latest.iterrows())
    report.figure(
        plot_trigger(trigger),
        f"Each survey as a share of its reference value, and their average with a "
        f"{trigger.settings.interval:.0%} interval for survey error. Each is drawn at the year it "
        f"speaks for: the survey year plus {trigger.settings.lag}.",
    )
    if trigger.notes:
        report.heading("About the data")
        report.bullets(trigger.notes)
    report.section("Year by year", new_page=True)
    report.table(
        _years_table(trigger),
        f"The {trigger.settings.method} index, and the probability that without survey error it "
        "is at or below each level. Where a survey is missing, the rest stand in for it, and the "
        "probabilities do not allow for that.",
    )
    _add_performance(report, performance, design)
    if published is not None:
        _add_published(report, published, design)
    return report


def _card(trigger: TriggerIndex, level: pd.Series) -> Card:
    history = _leading(trigger, trigger.crossings)
    crossed = history[(history["level"] == level["level"]) & history["crossed"]]
    verdict = "Crossed." if level["crossed"] else "Not crossed."
    probability = level["probability"]
    tone: Tone = "bad" if level["crossed"] else "warn" if probability >= 0.1 else "good"
    if not math.isnan(probability):
        verdict += f" It is {likelihood(probability)} that recruits have fallen this far."
    facts = {"Probability": percent(probability)}
    if not crossed.empty:
        facts["First crossed"] = str(crossed["year"].min())
    return Card(f"{level['level']:g}: a {1 - level['level']:.0%} decline", verdict, facts, tone)


def _leading(trigger: TriggerIndex, table: pd.DataFrame) -> pd.DataFrame:
    return table[table["method"] == trigger.settings.method]


def _years_table(trigger: TriggerIndex) -> pd.DataFrame:
    index = _leading(trigger, trigger.index).set_index("year")
    index = index[index["survey_year"] >= trigger.reference_years[-1]]
    table = pd.DataFrame({"Year": index.index, "Survey year": index["survey_year"]})
    table["Index"] = index["estimate"].map("{:.2f}".format).replace("nan", "too few surveys")
    for level, rows in _leading(trigger, trigger.crossings).groupby("level", sort=False):
        table[f"≤ {level:g}"] = (
            rows.set_index("year")["probability"].reindex(index.index).map(risk_cell)
        )
    return table.assign(Missing=index["missing"].replace("", "none"))


def _by_year(rows: pd.DataFrame, cells: pd.Series) -> pd.DataFrame:
    named = pd.DataFrame(
        {
            "Decline from": rows["start"].map(START_NAMES),
            "Method": rows["method"].map(METHOD_NAMES),
            "year": rows["year"],
            "cell": cells,
        }
    )
    wide = named.groupby(["Decline from", "Method", "year"], sort=False)["cell"].first()
    return wide.unstack("year", sort=False).reset_index()


def _add_performance(report: Report, rows: pd.DataFrame, design: PerformanceSettings) -> None:
    report.section("How well would the trigger work?", new_page=True)
    if rows.empty:
        report.text("The simulation test needs a CV for every survey.")
        return
    due = rows["year"].min() + design.years_to_level - 1
    report.text(
        f"Simulated data: {design.simulations:,} steady declines that reach "
        f"{design.action_level:g} in survey year {due}, seen through these surveys with their CVs. "
        "Each starts from the last year, the mean or the median of the reference period. "
        f"{_realism(design)}"
    )
    for outcome, caption in (
        ("p_false", "False triggers: action while the stock is still above the level"),
        ("p_timely", "Timely triggers: action when the stock is at or below the level"),
    ):
        shown = rows[rows.groupby("year")[outcome].transform("max") > 0]
        if shown.empty:
            report.text(f"{caption}. There were none.")
        else:
            report.table(_by_year(shown, shown[outcome].map(percent)), caption)


def _add_published(report: Report, rows: pd.DataFrame, design: PerformanceSettings) -> None:
    report.section("Beside the published test")
    report.text(
        "Simulated data: the lobster test that the method comes from. Its surveys' values and CVs "
        "were not printed, so they are inferred from its results. Its running-median rows cannot "
        f"come from a trailing median, which is slower to fire. {_realism(design)}"
    )
    cells = rows["p_trigger"].map("{:.0%}".format) + rows["published"].map(" ({:.0%})".format)
    report.table(_by_year(rows, cells), "Simulations that trigger action (published in brackets)")


def _realism(design: PerformanceSettings) -> str:
    if design.process_sd == 0 and design.hyperstability == 1:
        return "There is no process error or hyperstability, so this is the best case."
    return (
        f"The stock strays from the decline with a log SD of {design.process_sd:g}, and the "
        f"surveys follow it to the power {design.hyperstability:g}; the published test has neither."
    )
