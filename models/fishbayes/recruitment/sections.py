"""The pages of a recruitment forecast, and of its scores out of sample."""

from collections.abc import Mapping, Sequence

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from fishbayes.inference.fit import Fit
from fishbayes.page.report import Report
from fishbayes.page.style import (
    BLUE,
    GREY,
    INK,
    band,
    panels,
    shared_legend,
    styled,
    year_axis,
)
from fishbayes.page.wording import amount, percent, with_interval
from fishbayes.priors.sets import priors_table
from fishbayes.recruitment.dynamics import RECENT_YEARS
from fishbayes.recruitment.forecasting import EFFECT_OF, ForecastTables, recruitment_model
from fishbayes.recruitment.inputs import CURVES
from fishbayes.recruitment.validation import BASELINE, MEAN, WITH_COVARIATES, Validation
from fishbayes.summary import ESTIMATE_COLUMNS, caveat_of

MEANINGS = {
    "mean_log": "Long-run mean of log recruits",
    "variance_log": "Variance of log recruits around their mean",
    "rho": "Share of a year's deviation that carries over to the next",
    "last_deviation": "The last year's log recruits less the mean",
    "drift_sd": "Yearly step of the drifting mean of log recruits",
    "relative_steepness": "Share of typical recruits that a fifth of typical spawners would give",
    "reference_spawners": "Typical spawners: the geometric mean of the series",
    "max_per_spawner": "Recruits for each unit of spawners, when spawners are few",
}
METHODS = {
    "bayes": "Bayesian model with {} recruitment; the forecast includes the uncertainty of its "
    "parameters",
    "least-squares": "Least-squares AR(1) model; the forecast takes its parameters as known",
}
STATED = "AR(1) model with stated parameters, which the forecast takes as known"
# A forecast within this share of the long-run median is described as back to it.
NEAR = 0.1
YEARS_BEFORE_PATHS = 5
PROCESS_MEANINGS = {
    "autoregressive": "good and poor spells around a constant average",
    "drifting": "good and poor spells around an average that drifts",
    "independent": "independent years around a constant average",
    "beverton-holt": "recruits level off as spawners rise; spawners stay at their last value",
    "ricker": "recruits peak and then fall as spawners rise; spawners stay at their last value",
    "resampled": "drawn at random from all the years fitted",
    "recent": f"drawn at random from the last {RECENT_YEARS} years",
}
FEW_FORECASTS = 30


def recruitment_report(
    cases: Mapping[str, ForecastTables],
    fit: Fit | None,
    interval: float,
    assumed: Sequence[str] = (),
) -> Report:
    caveat = fit.caveat() if fit else ""
    method = (
        METHODS[fit.method].format(recruitment_model(fit).settings.recruitment) if fit else STATED
    )
    report = Report("Recruitment forecast", method, caveat=caveat)
    for note in fit.notes if fit else ():
        report.warning(note)
    for name, tables in cases.items():
        report.section(name)
        report.text(_outlook(tables, interval))
        for sentence in assumed:
            report.text(sentence)
        report.figure(
            plot_forecast(tables, interval=interval, caveat=caveat),
            "Left: the range of recruitment in each year. Right: ten possible futures, which show "
            "how far any one of them swings and how long good and poor spells last.",
        )
        report.table(_parameter_rows(tables.parameters))
    if fit and fit.method == "bayes":
        _add_method(report, fit)
    return report


@styled
def plot_forecast(tables: ForecastTables, *, interval: float = 0.9, caveat: str = "") -> Figure:
    figure, (fan, paths) = panels(2, height=3, caveat=caveat, sharey=True)
    band(fan, tables.fan, label=f"median, with 50% and {interval:.0%} ranges")
    band(fan, tables.inner_fan)
    for _, path in tables.paths.groupby("path"):
        paths.plot(path["year"], path["recruits"], color=BLUE, lw=0.8, alpha=0.7)
    _add_history(fan, tables, tables.estimates, "Forecast")
    _add_history(paths, tables, tables.estimates.tail(YEARS_BEFORE_PATHS), "Sample paths")
    fan.set_ylabel(f"Recruits ({tables.units or 'units of the input'})")
    fan.set_ylim(bottom=0)
    fan.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.12g}"))
    shared_legend(figure)
    return figure


def _add_history(axes: Axes, tables: ForecastTables, past: pd.DataFrame, title: str) -> None:
    axes.plot(past["year"], past["recruits"], ".-", color=INK, lw=0.8, label="estimated")
    axes.axhline(tables.long_run_median, color=GREY, ls="--", lw=1, label="long-run median")
    axes.set(title=title, xlabel="Year")
    year_axis(axes)


def _outlook(tables: ForecastTables, interval: float) -> str:
    fan, usual = tables.fan, tables.long_run_median
    first = fan.iloc[0]
    middle, lower, upper, median = (
        amount(float(f"{value:.3g}"), tables.units)
        for value in (*first[["estimate", "lower", "upper"]], usual)
    )
    text = (
        f"Recruitment in {first['year']} is forecast at {middle} "
        f"({percent(interval)} range {lower} to {upper}), "
        f"which is {first['estimate'] / usual:.0%} of the long-run median of {median}"
    )
    back = fan.loc[(fan["estimate"] / usual - 1).abs() <= NEAR, "year"]
    if back.empty or back.iloc[0] == first["year"]:
        return f"{text}."
    return f"{text}. The forecast is back within {NEAR:.0%} of that by {back.iloc[0]}."


def _parameter_rows(parameters: pd.DataFrame) -> pd.DataFrame:
    effect = "Change in log recruits for each unit of "
    rows = [
        (name, MEANINGS.get(name, effect + name.removeprefix(EFFECT_OF)), with_interval(*values))
        for name, *values in parameters[ESTIMATE_COLUMNS].to_numpy()
    ]
    return pd.DataFrame(rows, columns=["Parameter", "Meaning", "Value"])


def _add_method(report: Report, fit: Fit) -> None:
    report.section("Priors and convergence")
    report.table(priors_table(fit.model.priors))
    checks = fit.convergence.iloc[0]
    report.text(
        f"The largest R-hat is {checks['max_rhat']:.3f}, the smallest effective sample size is "
        f"{min(checks['min_ess_bulk'], checks['min_ess_tail']):,.0f}, and there were "
        f"{checks['divergences']:.0f} divergences. The seed was {fit.sampling.seed}."
    )
    if failures := fit.failures():
        report.bullets(failures)


def validation_report(validation: Validation) -> Report:
    rules, made = validation.protocol, validation.forecasts.drop_duplicates(["stock", "origin"])
    report = Report(
        "Recruitment forecasts, scored out of sample",
        f"{len(made)} forecasts of {made['stock'].nunique()} series",
        caveat=caveat_of(validation.scores),
    )
    report.section(f"Mean recruitment over the next {rules.horizon} years")
    report.text(verdict(validation))
    origins = made.groupby("stock")["origin"]
    apart = ((origins.max() - origins.min()) // rules.horizon + 1).sum()
    if apart < FEW_FORECASTS:
        report.warning(
            f"The forecasts cover about {apart} separate {'periods' if apart > 1 else 'period'}, "
            "which is too few to choose between processes that score alike."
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
            "Within": scores["coverage"].map("{:.1%}".format),
            "Below": scores["below"].map("{:.1%}".format),
            "Above": scores["above"].map("{:.1%}".format),
        }
    )


def verdict(validation: Validation) -> str:
    scores = _of_the_mean(validation)
    best = scores["relative_crps"].idxmin()
    own = scores.loc[best]
    if best != BASELINE:
        best = f"{best}, with a CRPS {1 - own['relative_crps']:.0%} below that of {BASELINE}"
    return (
        f"The best score is that of {best}. Its {validation.interval:.0%} interval held "
        f"{own['coverage']:.0%} of outcomes, and {own['below']:.0%} fell below it."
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


def _method(validation: Validation) -> list[str]:
    rules, processes = validation.protocol, validation.scores["process"].unique()
    lines = [
        f"The last {rules.drop_last} years of each series were dropped, since an assessment knows "
        f"them least. Forecasts start from up to {rules.origins} earlier years, {rules.every} "
        f"apart, each fitted to the {rules.min_years} to {rules.max_years} years up to its start.",
        "If the series are a later assessment's estimates, they are better known than they were at "
        "the time, so forecasts made in real time will do worse.",
        *(f"{name}: {PROCESS_MEANINGS[name]}." for name in processes if name in PROCESS_MEANINGS),
    ]
    if any(name.endswith(WITH_COVARIATES) for name in processes):
        lines.append("Covariates stay at their recent mean, since a forecast cannot know them.")
    if any(name in CURVES for name in processes):
        lines.append("A curve is compared only on the forecasts whose series have spawners.")
    for reason, count in validation.skipped["reason"].value_counts().items():
        lines.append(f"Left out, {count} {'times' if count > 1 else 'time'}: {reason}.")
    return lines
