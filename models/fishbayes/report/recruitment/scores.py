"""The page that scores recruitment forecasts out of sample."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from fishbayes.recruitment.curves import CURVES
from fishbayes.recruitment.process import RECENT_YEARS
from fishbayes.recruitment.scores import BASELINE, MEAN
from fishbayes.recruitment.validation import WITH_COVARIATES, Validation
from fishbayes.report.shared.page import Report
from fishbayes.report.shared.style import GREY, panels, shared_legend, styled
from fishbayes.summary import caveat_of

MEANINGS = {
    "autoregressive": "good and poor spells around a constant average",
    "drifting": "good and poor spells around an average that drifts",
    "independent": "independent years around a constant average",
    "beverton-holt": "recruits level off as spawners rise; spawners stay at their last value",
    "ricker": "recruits peak and then fall as spawners rise; spawners stay at their last value",
    "resampled": "drawn at random from all the years fitted",
    "recent": f"drawn at random from the last {RECENT_YEARS} years",
}
FEW_FORECASTS = 30


def validation_report(validation: Validation) -> Report:
    rules, made = validation.protocol, validation.forecasts.drop_duplicates(["stock", "origin"])
    report = Report(
        "Recruitment forecasts, scored out of sample",
        f"{len(made)} forecasts of {made['stock'].nunique()} series",
        caveat=caveat_of(validation.scores),
    )
    report.section(f"Mean recruitment over the next {rules.horizon} years")
    report.text(verdict(validation))
    if (apart := _separate_forecasts(made, rules.horizon)) < FEW_FORECASTS:
        report.warning(
            f"The forecasts cover about {apart} separate period{'s' * (apart > 1)}, which is too "
            "few to choose between processes that score alike."
        )
    tail = (1 - validation.interval) / 2
    report.table(
        score_overview(validation),
        f"Honest {validation.interval:.0%} intervals would miss {tail:.1%} on each side. Misses "
        "below are the dangerous ones: fewer recruits came than the forecast allowed for. The CRPS "
        "is a forecast's typical error in log recruits, allowing for its spread; lower is better.",
    )
    report.section("By years ahead")
    report.figure(plot_validation(validation), "Dashed lines show what an honest interval gives.")
    report.section("How this was done")
    report.bullets(_method(validation))
    if validation.notes:
        report.heading("Notes")
        report.bullets(validation.notes)
    return report


def score_overview(validation: Validation) -> pd.DataFrame:
    """Each process's scores for the mean over all the years ahead."""
    scores = _of_the_mean(validation)
    return pd.DataFrame(
        {
            "Process": scores.index,
            "Forecasts": scores["forecasts"],
            "CRPS": scores["crps"].map("{:.3f}".format),
            f"Against {BASELINE}": (scores["relative_crps"] - 1).map("{:+.1%}".format),
            **{
                heading: scores[name].map("{:.1%}".format)
                for name, heading in (
                    ("coverage", "Within"),
                    ("below", "Below"),
                    ("above", "Above"),
                )
            },
        }
    )


def verdict(validation: Validation) -> str:
    scores = _of_the_mean(validation)
    best = scores["relative_crps"].idxmin()
    own = scores.loc[best]
    gain = f", with a CRPS {1 - own['relative_crps']:.0%} below that of {BASELINE}"
    return (
        f"The best score is that of {best}{gain * (best != BASELINE)}. Its "
        f"{validation.interval:.0%} interval held {own['coverage']:.0%} of outcomes, and "
        f"{own['below']:.0%} fell below it."
    )


@styled
def plot_validation(validation: Validation) -> Figure:
    """The CRPS, coverage and both tail rates of a ``validation``, by years ahead."""
    scores = validation.scores[validation.scores["horizon"] != MEAN].astype({"horizon": int})
    tail = (1 - validation.interval) / 2
    shown = {
        "crps": ("Error (CRPS of log recruits)", None),
        "coverage": (f"Within the {validation.interval:.0%} interval", validation.interval),
        "below": ("Below it", tail),
        "above": ("Above it", tail),
    }
    figure, all_axes = panels(4, columns=2, caveat=caveat_of(validation.scores), sharex=True)
    for axes, (quantity, (title, honest)) in zip(all_axes, shown.items(), strict=True):
        for process, rows in scores[scores["quantity"] == quantity].groupby("process", sort=False):
            ordered = rows.sort_values("horizon")
            axes.plot(ordered["horizon"], ordered["estimate"], ".-", label=process)
        axes.set_title(title)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        if honest is not None:
            axes.axhline(honest, color=GREY, ls="--", lw=1)
            axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    highest = max(axes.get_ylim()[1] for axes in all_axes[2:])
    for axes in all_axes[2:]:
        axes.set(xlabel="Years ahead", ylim=(0, highest))
    shared_legend(figure)
    return figure


def _of_the_mean(validation: Validation) -> pd.DataFrame:
    rows = validation.scores[validation.scores["horizon"] == MEAN]
    wide = rows.pivot(index=["process", "forecasts"], columns="quantity", values="estimate")
    return wide.reset_index("forecasts").loc[rows["process"].unique()]


def _separate_forecasts(made: pd.DataFrame, horizon: int) -> int:
    origins = made.groupby("stock")["origin"]
    return int(((origins.max() - origins.min()) // horizon + 1).sum())


def _method(validation: Validation) -> list[str]:
    rules, processes = validation.protocol, validation.scores["process"].unique()
    lines = [
        f"The last {rules.drop_last} years of each series were dropped, since an assessment knows "
        f"them least. Forecasts start from up to {rules.origins} earlier years, {rules.every} "
        f"apart, each fitted to the {rules.min_years} to {rules.max_years} years up to its start.",
        "If the series are a later assessment's estimates, they are better known than they were at "
        "the time, so forecasts made in real time will do worse.",
        *(f"{name}: {MEANINGS[name]}." for name in processes if name in MEANINGS),
    ]
    if any(name.endswith(WITH_COVARIATES) for name in processes):
        lines.append("Covariates stay at their recent mean, since a forecast cannot know them.")
    if any(name in CURVES for name in processes):
        lines.append("A curve is compared only on the forecasts whose series have spawners.")
    for reason, count in validation.skipped["reason"].value_counts().items():
        lines.append(f"Left out, {count} time{'s' * (count > 1)}: {reason}.")
    return lines
