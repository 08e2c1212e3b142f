"""The reports of ``natural-mortality`` and ``mortality-study``."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from fishbayes.diagnostics.mortality import CLAIM_LEVEL, METHODS, RISE, TWO_STAGE, MortalityChange
from fishbayes.diagnostics.observations import track_name
from fishbayes.page import style
from fishbayes.page.report import Card, Report, readable
from fishbayes.page.style import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, panels, styled
from fishbayes.page.wording import number, percent, stock_name, with_interval
from fishbayes.summary import ALL, caveat_of

COLOURS = dict(zip(METHODS, (INK, BLUE, GREEN, ORANGE), strict=True))
EXPLANATIONS = {
    TWO_STAGE: "takes each survey as exact, and assigns what the catch does not explain to M",
    "blocks": "is Bayesian, with one new M from the change year on",
    "blocks-process": "is the same, with random error in each year's survival",
    "walk": "is Bayesian, with M free to drift from year to year, which few data sets can support",
}
CONFOUNDED = (
    "Catch and surveys alone cannot tell a rise in natural mortality from a survey that has begun "
    "to catch more, or from catch that goes unreported. Look for outside evidence, such as disease "
    "or die-offs, before acting on a rise."
)
# A tiny index gives a two-stage M far below zero, which would flatten every other line.
SHOWN_M = (-1.5, 3.0)


def mortality_report(found: MortalityChange, subtitle: str) -> Report:
    year = found.change_year
    report = Report("Has natural mortality risen?", subtitle, caveat=caveat_of(found.change))
    report.section("For managers")
    report.text(
        f"Natural mortality (M) from {year} on is compared with that before, by each method."
    )
    report.cards(_card(stock, rows) for stock, rows in found.change.groupby("stock", sort=False))
    report.warning(CONFOUNDED)
    for sentence in unsupported(found.change):
        report.warning(sentence)
    report.text(
        "Every method misses many real rises, so finding none does not show that M was steady. "
        "The command mortality-study measures false and missed claims for your own series."
    )
    _add_methods(report, found.change)
    report.section("Estimates", new_page=True)
    report.figure(plot_annual_mortality(found), f"M by each method. The dashed line marks {year}.")
    report.table(change_overview(found.change), f"M before {year}, and from then on.")
    if (found.change["series"] == ALL).any():
        report.warning(
            "A stock's M is the mean of its series', weighted by abundance. Each has more room "
            "to rise than to fall, so the Bayesian chance of a rise in the whole stock is above "
            "one half before any data are seen. Check that the series agree."
        )
    report.section("The two-stage method")
    report.figure(
        plot_first_stage(found),
        "Stage one. Under a constant M the lines run parallel. Relative F is scaled to F, and the "
        "assumed M is added to it.",
    )
    report.table(readable(found.first_stage.drop(columns="converged")), "The results of stage one.")
    report.warning(
        "The two-stage estimate of a year's M is that year's survey residual under another name, "
        "as the review printed with the method shows. It can be negative."
    )
    report.figure(plot_against_residuals(found), "Two-stage M against the survey's residual.")
    return report


def unsupported(change: pd.DataFrame) -> list[str]:
    """A sentence for each method that did not converge, and so gives no verdict."""
    failed = change[~change["converged"] & (change["series"] != ALL)]
    return [
        f"The data cannot support the “{method}” model for {', '.join(rows['series'])}: they do "
        "not tell its changes in M from changes in fishing and recruitment, and the fit did not "
        "converge. It gives no verdict there, and its numbers should not be used."
        for method, rows in failed.groupby("method", sort=False)
    ]


def change_overview(change: pd.DataFrame) -> pd.DataFrame:
    after = change[["after", "after_lower", "after_upper"]].to_numpy()
    evidence = [
        f"p = {p_value:.2g}" if np.isnan(p_rise) else f"P(rise) {percent(p_rise)}"
        for p_rise, p_value in zip(change["p_rise"], change["p_value"], strict=True)
    ]
    shown = {
        "Stock": change["stock"],
        "Series": change["series"],
        "Method": change["method"],
        "M before": change["before"],
        "M after": [with_interval(*row) for row in after],
        "Evidence": evidence,
        "Claims a rise": np.select(
            [~change["converged"], change["claims_rise"]], ["no verdict", "yes"], "no"
        ),
        "Caveat": change.get("caveat", ""),
    }
    return readable(pd.DataFrame(shown).sort_values(["Stock", "Series"], kind="stable"))


def study_report(rates: pd.DataFrame, subtitle: str) -> Report:
    report = Report(
        "Can a rise in natural mortality be detected?", subtitle, caveat=caveat_of(rates)
    )
    report.text(
        "Surveys were simulated from a stock whose natural mortality (M) is known. A good method "
        f"claims a rise in at most {CLAIM_LEVEL:.0%} of them where M is constant, and in most of "
        "them where it rose."
    )
    report.figure(plot_claims(rates), "How often each method claims a rise, with simulation error.")
    report.warning(CONFOUNDED)
    _add_methods(report, rates)
    report.table(rates_overview(rates), "Each method under each truth.")
    return report


def rates_overview(rates: pd.DataFrame) -> pd.DataFrame:
    shares = {
        "Claims a rise": "claims_rise",
        "Estimate doubles": "doubled",
        "Interval holds the truth": "coverage",
    }
    return pd.DataFrame(
        {
            "Truth": rates["scenario"],
            "Method": rates["method"],
            **{label: rates[name].map("{:.0%}".format) for label, name in shares.items()},
            "Later M": rates["median_after"].map(number),
            "True M": rates["truth"],
            "Replicates": rates["used"],
            "Of which not converged": rates["not_converged"],
            "Could not be fitted": rates["failed"],
        }
    )


def _add_methods(report: Report, table: pd.DataFrame) -> None:
    report.bullets(f"“{method}” {EXPLANATIONS[method]}." for method in table["method"].unique())


def _card(stock: object, rows: pd.DataFrame) -> Card:
    whole = rows.groupby("method", sort=False).head(1)
    claims = int(whole["claims_rise"].sum())
    judged = whole.query("converged")
    facts = {
        f"M by {method}": f"{before:.2f} before, {after:.2f} after"
        for method, before, after in judged[["method", "before", "after"]].to_numpy()
    }
    failed = len(whole) - len(judged)
    verdict = f"Methods that find a rise in the stock as a whole: {claims} of {len(judged)}."
    if failed:
        verdict += f" {failed} did not converge."
    return Card(stock_name(stock), verdict, facts, "warn" if claims else "", caveat_of(whole))


@styled
def plot_annual_mortality(found: MortalityChange) -> Figure:
    """Each series' natural mortality by year, as each method estimates it.

    Parameters
    ----------
    found
        What ``mortality_change`` returns.
    """
    parts = found.annual.groupby(["stock", "series"], sort=False)
    figure, axes = panels(
        parts.ngroups, columns=3, height=2.3, caveat=caveat_of(found.annual), sharey=True
    )
    for panel, ((stock, series), rows) in zip(axes, parts, strict=True):
        for method, part in rows.groupby("method", sort=False):
            if method == TWO_STAGE:
                shown = part["estimate"].clip(*SHOWN_M)
                panel.plot(part["year"], shown, ".:", color=INK, lw=0.8, label=method)
                off = shown != part["estimate"]
                if off.any():
                    panel.plot(part["year"][off], shown[off], "x", c=INK, label="off the scale")
            else:
                style.band(panel, part, colour=COLOURS[str(method)], label=str(method))
        panel.axvline(found.change_year - 0.5, color=GREY, ls="--", lw=0.8)
        panel.axhline(0, color=GREY, lw=0.5)
        panel.set(title=stock_name(stock) if series == ALL else series, ylabel="M (per year)")
        style.year_axis(panel)
    style.shared_legend(figure)
    return figure


@styled
def plot_first_stage(found: MortalityChange) -> Figure:
    parts = found.stages.groupby(["series", "survey"], sort=False)
    figure, axes = panels(parts.ngroups, height=2.1, caveat=caveat_of(found.stages))
    for panel, (key, rows) in zip(axes, parts, strict=True):
        total, natural = rows["standard_total_mortality"], rows["assumed_natural_mortality"]
        before = (rows["year"] < found.change_year) & rows["relative_f"].notna()
        scale = (total - natural)[before].mean() / rows["relative_f"][before].mean()
        panel.plot(rows["year"], total, color=INK, label="Total mortality, with M constant")
        panel.plot(rows["year"], scale * rows["relative_f"] + natural, c=PURPLE, label="Relative F")
        panel.axvline(found.change_year - 0.5, color=GREY, ls="--", lw=0.8)
        panel.set(title=track_name(key), ylabel="per year", ylim=(0, None))
        style.year_axis(panel)
    style.shared_legend(figure)
    return figure


@styled
def plot_against_residuals(found: MortalityChange) -> Figure:
    figure, (axes,) = panels(1, height=3, caveat=caveat_of(found.stages))
    for key, rows in found.stages.groupby(["series", "survey"], sort=False):
        shown = rows[rows["natural_mortality"].between(*SHOWN_M)]
        axes.plot(shown["residual"], shown["natural_mortality"], "o", ms=3, label=track_name(key))
    axes.set(
        xlabel="Log of the survey's abundance over the model's", ylabel="Two-stage M (per year)"
    )
    style.shared_legend(figure)
    return figure


@styled
def plot_claims(rates: pd.DataFrame) -> Figure:
    """The ``scores`` of ``mortality_study``, with a panel for each truth."""
    scenarios = rates.groupby("scenario", sort=False)
    figure, axes = panels(scenarios.ngroups, height=2.2, caveat=caveat_of(rates), sharey=True)
    for panel, (scenario, rows) in zip(axes, scenarios, strict=True):
        colours = [COLOURS[method] for method in rows["method"]]
        panel.barh(rows["method"], rows["claims_rise"], 0.6, color=colours, alpha=0.75)
        panel.hlines(rows["method"], rows["lower"], rows["upper"], color=INK)
        if scenario != RISE:
            panel.axvline(CLAIM_LEVEL, color=GREY, ls="--", lw=0.8)
        meaning = "Rises found" if scenario == RISE else "False claims"
        panel.set(title=f"Truth: {scenario}", xlabel=meaning, xlim=(0, 1))
        panel.xaxis.set_major_formatter(PercentFormatter(1))
    axes[0].invert_yaxis()
    return figure
