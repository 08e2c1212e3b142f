"""The page of a recruitment forecast."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from fishbayes.inference.fit import Fit
from fishbayes.recruitment.parameters import EFFECT_OF, recruitment_model
from fishbayes.recruitment.tables import ForecastTables
from fishbayes.report.risk.recruitment_wording import PROCESSES, covariate_sentence, future_path
from fishbayes.report.shared.page import Report
from fishbayes.report.shared.style import (
    BLUE,
    GREY,
    INK,
    band,
    panels,
    shared_legend,
    styled,
    year_axis,
)
from fishbayes.report.shared.wording import amount, percent, with_interval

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


def _meaning(quantity: str) -> str:
    effect = f"Change in log recruits for each unit of {quantity.removeprefix(EFFECT_OF)}"
    return MEANINGS.get(quantity, effect)


def outlook_sentences(fit: Fit, outlook: Mapping[str, Any]) -> list[str]:
    """What a forecast from this fit assumes, given the keywords of ``forecast``."""
    model = recruitment_model(fit)
    lines = [PROCESSES[model.settings.recruitment]] * (fit.method == "bayes")
    if model.settings.has_curve:
        lines.append(f"The spawning stock {future_path(outlook.get('spawners'), 'last value')}.")
    names = model.data["covariate"].data if "covariates" in model.data else ()
    return lines + [covariate_sentence(name, outlook.get("covariates", {})) for name in names]


def _parameter_rows(parameters: pd.DataFrame) -> pd.DataFrame:
    values = parameters[["estimate", "lower", "upper"]].to_numpy()
    return pd.DataFrame(
        {
            "Parameter": parameters["quantity"],
            "Meaning": [_meaning(name) for name in parameters["quantity"]],
            "Value": [with_interval(*row) for row in values],
        }
    )


def _add_method(report: Report, fit: Fit) -> None:
    report.section("Priors and convergence")
    priors = [(name, repr(prior), prior.reason) for name, prior in fit.model.priors.items()]
    report.table(pd.DataFrame(priors, columns=["Parameter", "Prior", "Reason"]))
    checks = fit.convergence.iloc[0]
    report.text(
        f"The largest R-hat is {checks['max_rhat']:.3f}, the smallest effective sample size is "
        f"{min(checks['min_ess_bulk'], checks['min_ess_tail']):,.0f}, and there were "
        f"{checks['divergences']:.0f} divergences. The seed was {fit.sampling.seed}."
    )
