"""The reports of the classical replacement-ratio analysis and of the Bayesian model."""

import math
from collections.abc import Callable

import pandas as pd
from matplotlib.figure import Figure

from fishbayes.data.indices import UNNAMED
from fishbayes.inference import Fit
from fishbayes.page.report import Card, Report, Tone, risk_cell
from fishbayes.page.style import (
    BLUE,
    VERMILION,
    band,
    panels,
    shared_legend,
    styled,
)
from fishbayes.page.wording import likelihood, number, percent, with_interval
from fishbayes.priors.sets import priors_table
from fishbayes.replacement.classical import WEAK, ReplacementRatios
from fishbayes.replacement.plots import (
    LINES,
    POINTS,
    axis_labels,
    of_survey,
    plot_envelope,
    plot_six_panels,
)
from fishbayes.replacement.posterior import SurveyPosterior, survey_posteriors
from fishbayes.summary import summarise

TITLE = "Can the stock replace itself?"
INTRODUCTION = (
    "Relative F is the catch divided by the survey index: a measure of fishing pressure. The "
    "replacement ratio compares each year's index with the years before, and is above 1 when the "
    "stock is growing. The relative F at replacement is the pressure at which it has held steady."
)
LIMITS = [
    "Replacement holds a stock where it is, even if that is depleted. It is not Fmsy.",
    "The catch must be complete, discards included, and the survey must follow the fished stock.",
    "Strong year classes, a change in productivity or a young fishery can mislead the method.",
    "Forecasts have no density dependence. Use them for a few years only.",
]
QUANTITIES = {
    "relative_f_threshold": "Relative F at replacement",
    "relative_f_target": "Relative F at the target ratio",
    "relative_f_recent": "Recent relative F",
    "recent_to_threshold": "Recent relative F over that at replacement",
    "recent_to_target": "Recent relative F over the target",
    "index_recent": "Recent index",
    "msy": "MSY",
    "biomass_proxy": "Biomass proxy (index at MSY)",
    "index_high": "High index (90th percentile, with the envelope's years)",
    "recent_to_high": "Recent index over the high index",
    "p_overfishing": "Probability that recent relative F is above replacement",
    "p_negative_slope": "Probability that the slope is negative",
}
OPTIONS = {
    "threshold": "Fish at replacement",
    "target": "Fish at the target",
    "recent": "Keep recent relative F",
    "rebuilding": "Rebuild",
}
Verdict = tuple[str, Tone]
TONES: list[tuple[float, Tone]] = [(0.66, "bad"), (0.33, "warn"), (0.0, "good")]


def replacement_report(analysis: ReplacementRatios, source: str) -> Report:
    data = analysis.data
    report = Report(TITLE, f"Replacement ratios from {source}", caveat=data.caveat)
    report.section("Summary")
    report.text(INTRODUCTION)
    report.cards(
        _card(name, analysis.reference_points, _classical_verdict) for name in data.surveys
    )
    report.text(reading_key(analysis))
    if data.notes:
        report.heading("Notes on the data")
        report.bullets(data.notes)
    for survey in data.surveys:
        _add_both_lines(report, analysis, survey)
    for survey in data.surveys:
        _add_first_catches(report, analysis, survey)
    for survey in data.surveys:
        report.section(survey_title(survey, "The evidence"), new_page=True)
        add_points(report, of_survey(analysis.reference_points, survey))
        add_evidence(report, analysis, survey)
    if not analysis.forecast.empty:
        report.section("The published forecast")
        report.warning(
            "These forecasts follow the published method, which takes the replacement ratio as a "
            f"year's growth. The ratio spans about {analysis.settings.mean_lag:.2g} years, so real "
            "growth or decline is likely to be that many times slower, and rebuilding later. Set "
            "each year's catch from the latest survey, not from the forecast."
        )
        for survey in data.surveys:
            _add_forecast(report, analysis, survey)
    add_limits(report)
    return report


def reading_key(analysis: ReplacementRatios) -> str:
    settings = analysis.settings
    return (
        f"Ranges in brackets are {settings.interval:.0%} intervals. Recent relative F is the mean "
        f"of the last {settings.recent_years} years with both catch and survey. The target is a "
        f"replacement ratio of {1 + settings.target_growth:g}."
    )


def survey_title(survey: str, topic: str) -> str:
    return topic if survey == UNNAMED else f"{topic}: {survey}"


def estimate_text(point: pd.Series) -> str:
    if math.isinf(point["upper"]):
        return f"{number(point['estimate'])} ({number(point['lower'])} to no limit)"
    return with_interval(point["estimate"], point["lower"], point["upper"])


def points_for_reading(points: pd.DataFrame) -> pd.DataFrame:
    """The rows that have an estimate, in words."""
    known = points.dropna(subset="estimate")
    return pd.DataFrame(
        {
            "Survey": known["survey"],
            "Quantity": known["quantity"].map(QUANTITIES),
            "Estimate": [estimate_text(point) for _, point in known.iterrows()],
        }
    )


def add_points(report: Report, points: pd.DataFrame) -> None:
    table = points_for_reading(points).drop(columns="Survey")
    if "standard_error" in points:
        table["Standard error"] = points["standard_error"]
    if not table.empty:
        report.table(table)
    for reason in filter(None, points["reason"].unique()):
        report.warning(reason)


def add_evidence(report: Report, analysis: ReplacementRatios, survey: str) -> None:
    """The classical plots, line and test of one survey."""
    settings = analysis.settings
    report.figure(
        plot_six_panels(analysis, survey),
        f"Relative F uses a {settings.smoothing} {settings.window}-year mean of the index, and the "
        f"ratio uses lags {', '.join(map(str, settings.lags))}. In A, the robust line gives "
        "less weight to unusual years, and the least-squares line the same weight to all. Those in "
        "B, D and F are lowess smooths. Zeros are not drawn on log axes.",
    )
    report.figure(
        plot_envelope(analysis, survey),
        "The envelope is the index that each year's catch implies, if fishing pressure was within "
        "the range seen during the survey. Because both ratios contain the index, shuffled series "
        "show a negative correlation too; the observed one should lie far to their left.",
    )
    line = of_survey(analysis.regression, survey).iloc[0]
    if not math.isnan(line["slope"]):
        report.text(
            f"From {line['years']} years, the {settings.method} line is "
            f"log ratio = {number(line['intercept'])} "
            f"{line['slope']:+.3g} × log relative F (standard error of the slope "
            f"{number(line['slope_se'])}). The correlation is {line['correlation']:.2f}, against a "
            f"median of {line['null_median']:.2f} in {settings.randomizations:,} shuffled series: "
            f"p = {number(line['p_value'], 2)}."
        )
    report.bullets(analysis.notes[survey])


def add_limits(report: Report) -> None:
    report.section("Limits of the method")
    report.bullets(LIMITS)


def _card(survey: str, table: pd.DataFrame, judge: Callable[[pd.DataFrame], Verdict]) -> Card:
    points = of_survey(table, survey).set_index("quantity")
    threshold = points.loc["relative_f_threshold"]
    if reason := threshold["reason"]:
        verdict = f"These data cannot say how much fishing the stock can bear. {reason}"
        return Card(survey_title(survey, "No reference point"), verdict, {})
    verdict, tone = judge(points)
    shown = points.loc[["relative_f_recent", "relative_f_threshold", "relative_f_target"]]
    facts = {QUANTITIES[str(name)]: estimate_text(point) for name, point in shown.iterrows()}
    weak = WEAK if WEAK in threshold.get("caveat", "") else ""
    return Card(survey_title(survey, "Fishing pressure"), verdict, facts, tone, weak)


def _classical_verdict(points: pd.DataFrame) -> Verdict:
    share = points.loc["recent_to_threshold"]
    side = "above" if share["estimate"] > 1 else "below"
    if share["lower"] <= 1 <= share["upper"]:
        doubt = "but the data cannot rule out the opposite"
        return f"Recent fishing is {side} the estimated level of replacement, {doubt}.", "warn"
    verdict = f"Recent fishing is {side} the level of replacement. Expect the stock to"
    return (f"{verdict} shrink.", "bad") if side == "above" else (f"{verdict} grow.", "good")


def _bayesian_verdict(points: pd.DataFrame) -> Verdict:
    probability = points.at["p_overfishing", "estimate"]
    return (
        f"It is {likelihood(probability)} ({percent(probability)}) that recent fishing is too "
        "heavy for the stock to replace itself.",
        next(tone for floor, tone in TONES if probability >= floor),
    )


def _add_both_lines(report: Report, analysis: ReplacementRatios, survey: str) -> None:
    """A warning, if the choice of line decides the verdict."""
    row = of_survey(analysis.regression, survey).iloc[0]
    levels = pd.Series({name: row[f"{key}_threshold"] for key, (name, _) in LINES.items()})
    if levels.isna().all():
        return
    points = of_survey(analysis.reference_points, survey).set_index("quantity")["estimate"]
    both = " and ".join(
        f"{'not given' if math.isnan(level) else number(level)} by the {name} line"
        for name, level in levels.items()
    )
    text = (
        f"{survey_title(survey, 'Two ways to fit the line')}. Relative F at replacement is {both}. "
        f"This page uses the {analysis.settings.method} line."
    )
    if levels.isna().any() or levels.min() < points["relative_f_recent"] < levels.max():
        report.warning(f"{text} The verdict depends on that choice.")
    else:
        report.text(text)


def _add_first_catches(report: Report, analysis: ReplacementRatios, survey: str) -> None:
    """The forecast's first year, which rests least on its rate of growth."""
    rows = of_survey(analysis.forecast, survey)
    first = rows[~rows["option"].isin(["bridge", "rebuilding"])].drop_duplicates("option")
    if not first.empty:
        table = {
            "Option": first["option"].map(OPTIONS),
            "Relative F": first["relative_f"],
            axis_labels(analysis.data)["catch"]: first["catch"],
        }
        report.table(pd.DataFrame(table), survey_title(survey, f"Catch in {first['year'].min()}"))


def _add_forecast(report: Report, analysis: ReplacementRatios, survey: str) -> None:
    rows = of_survey(analysis.forecast, survey)
    options = rows[rows["option"] != "bridge"]
    if options.empty:
        return
    first = options["year"].min()
    last = first + analysis.settings.years - 1
    labels, table = axis_labels(analysis.data), []
    for option, group in options.groupby("option", sort=False):
        years, name = group.set_index("year"), OPTIONS[str(option)]
        row = {
            "Option": f"{name} by {years.index.max()}" if option == "rebuilding" else name,
            "Relative F": years.at[first, "relative_f"],
            f"{labels['catch']}, {first}": years.at[first, "catch"],
            f"{labels['catch']}, {last}": years["catch"].get(last, math.nan),
            f"{labels['index']}, {last}": years["index"].get(last, math.nan),
        }
        table.append(row)
    start = f"from an index of {number(options['index'].iloc[0])} in {first}"
    if len(options) < len(rows):
        start += f", bridged from the {rows['year'].min()} survey"
    report.table(pd.DataFrame(table), f"{survey_title(survey, 'Forecast')}, {start}")


def bayesian_replacement_report(
    fit: Fit, points: pd.DataFrame, risk: pd.DataFrame, classical: ReplacementRatios, source: str
) -> Report:
    """``classical`` is the robust analysis of the same data, whose plots follow the model's."""
    surveys, interval = survey_posteriors(fit), classical.settings.interval
    labels = axis_labels(classical.data)
    report = Report(TITLE, f"Bayesian replacement ratios from {source}", caveat=fit.caveat())
    report.section("Summary")
    report.text(f"{INTRODUCTION} These results allow for the error in each survey.")
    report.cards(_card(name, points, _bayesian_verdict) for name in surveys)
    report.text(reading_key(classical))
    for name, survey in surveys.items():
        if not survey.reason and (gap := survey.record.series.bridging_gap):
            report.warning(gap)
        _add_risk(report, of_survey(risk, name), name, labels)
    for name, survey in surveys.items():
        report.section(survey_title(name, "The evidence"), new_page=True)
        add_points(report, of_survey(points, name))
        report.figure(
            _plot_posterior(survey, labels["index"], interval, fit.caveat()),
            "The model's estimate of the index without survey error, and of the slope. A reference "
            "point needs nearly all of the slope's probability to lie left of zero.",
        )
        report.heading("For comparison: the classical analysis, which ignores survey error")
        add_evidence(report, classical, name)
    _add_checks(report, fit)
    add_limits(report)
    return report


def _add_risk(report: Report, risk: pd.DataFrame, survey: str, labels: dict[str, str]) -> None:
    if risk.empty:
        return
    first, last = risk["year"].min(), risk["year"].max()
    rows = []
    for option, years in risk.groupby("option", sort=False):
        at = years.set_index(["quantity", "year"])
        value = at["estimate"]
        row = {
            "Option": OPTIONS.get(str(option), str(option).capitalize().replace(" x ", " ×\u00a0")),
            f"{labels['catch']}, {first}": value["catch", first],
            f"Above replacement, {first}": risk_cell(value["p_overfishing", first]),
            f"Above replacement, {last - 1}": risk_cell(value["p_overfishing", last - 1]),
            f"{labels['index']}, {last}": estimate_text(at.loc[("index", last)]),
            f"Index lower in {last} than in {first}": risk_cell(value["p_decline", last]),
            f"Catch not taken in full, {last - 1}": risk_cell(value["p_shortfall", last - 1]),
        }
        if ("p_rebuilt", last) in value:
            row[f"At the biomass proxy, {last}"] = risk_cell(value["p_rebuilt", last], good=True)
        rows.append(row)
    report.table(
        pd.DataFrame(rows),
        f"{survey_title(survey, 'Risk of each option')}. No option is credited with more growth "
        "than the lightest fishing on record gave.",
    )


@styled
def _plot_posterior(survey: SurveyPosterior, label: str, interval: float, caveat: str) -> Figure:
    series = survey.record.series
    figure, (index, slope) = panels(2, height=3, caveat=caveat)
    truth = summarise(survey.posterior[["true_index"]], interval=interval)
    band(index, truth, label=f"True index, with {interval:.0%} interval")
    index.plot(series.years, series.index, **POINTS, label="Survey")[0].set_linewidth(0)
    index.set(title="Index", ylabel=label, ylim=(0, None))
    slope.hist(survey.draws("slope"), bins=40, color=BLUE, histtype="stepfilled", alpha=0.5)
    slope.axvline(0, color=VERMILION, linestyle="--", label="No effect of fishing")
    slope.set(title="Slope", xlabel="Change in log ratio per unit log relative F", ylabel="Draws")
    shared_legend(figure)
    return figure


def _add_checks(report: Report, fit: Fit) -> None:
    report.section("Model and checks")
    report.bullets([*fit.notes, *fit.failures()])
    checks = fit.convergence.drop(columns=["stock", "sex", "what_to_try"], errors="ignore")
    report.table(checks.rename(columns={"area": "survey"}), "Convergence")
    report.table(priors_table(fit.model.priors), "Priors")
