"""The report of the Bayesian replacement-ratio model."""

import pandas as pd
from matplotlib.figure import Figure

from fishbayes.indicators.replacement.analysis import ReplacementRatios
from fishbayes.indicators.replacement.forecast import bridging_gap
from fishbayes.indicators.replacement.posterior import SurveyPosterior, survey_posteriors
from fishbayes.inference import Fit
from fishbayes.report.indicators.replacement import (
    INTRODUCTION,
    OPTIONS,
    QUANTITIES,
    TITLE,
    add_evidence,
    add_limits,
    add_points,
    estimate_text,
    no_point_card,
    reading_key,
    survey_title,
)
from fishbayes.report.indicators.replacement_plots import POINTS, axis_labels, of_survey
from fishbayes.report.shared.page import Card, Report, Tone, risk_cell
from fishbayes.report.shared.style import (
    BLUE,
    VERMILION,
    band,
    panels,
    shared_legend,
    styled,
)
from fishbayes.report.shared.wording import likelihood, percent
from fishbayes.summary import summarise

TONES: list[tuple[float, Tone]] = [(0.66, "bad"), (0.33, "warn"), (0.0, "good")]


def bayesian_replacement_report(
    fit: Fit, points: pd.DataFrame, risk: pd.DataFrame, classical: ReplacementRatios, source: str
) -> Report:
    """``classical`` is the robust analysis of the same data, whose plots follow the model's."""
    surveys, interval = survey_posteriors(fit), classical.settings.interval
    labels = axis_labels(classical.data)
    report = Report(TITLE, f"Bayesian replacement ratios from {source}", caveat=fit.caveat())
    report.section("Summary")
    report.text(f"{INTRODUCTION} These results allow for the error in each survey.")
    report.cards(_card(name, of_survey(points, name)) for name in surveys)
    report.text(reading_key(classical))
    for name, survey in surveys.items():
        if not survey.reason and (gap := bridging_gap(survey.record.series)):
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


def _card(survey: str, rows: pd.DataFrame) -> Card:
    points = rows.set_index("quantity")
    if reason := points.at["relative_f_threshold", "reason"]:
        return no_point_card(survey, reason)
    probability = points.at["p_overfishing", "estimate"]
    shown = points.loc[["relative_f_recent", "relative_f_threshold", "relative_f_target"]]
    return Card(
        survey_title(survey, "Fishing pressure"),
        f"It is {likelihood(probability)} ({percent(probability)}) that recent fishing is too "
        "heavy for the stock to replace itself.",
        {QUANTITIES[str(name)]: estimate_text(point) for name, point in shown.iterrows()},
        next(tone for floor, tone in TONES if probability >= floor),
    )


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
    report.bullets(fit.notes)
    checks = fit.convergence.drop(columns=["stock", "sex"]).rename(columns={"area": "survey"})
    report.table(checks, "Convergence")
    priors = [(name, repr(prior), prior.reason) for name, prior in fit.model.priors.items()]
    report.table(pd.DataFrame(priors, columns=["Parameter", "Prior", "Reason"]), "Priors")
