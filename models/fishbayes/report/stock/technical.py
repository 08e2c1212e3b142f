"""The scientists' part of an assessment's report: fits, checks, priors and convergence."""

import textwrap
from collections.abc import Mapping

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from fishbayes.inference.convergence import MAX_RHAT, MIN_ESS
from fishbayes.inference.fit import Fit, population_model
from fishbayes.page import style
from fishbayes.page.report import Cell, Report, readable
from fishbayes.page.wording import number
from fishbayes.priors.sets import priors_table
from fishbayes.report.checks.fit_plots import CEILING, draw_chains, has_chains, plot_predictive
from fishbayes.report.checks.review import add_scale_by_source, shade_p_values
from fishbayes.report.stock.status_plots import plot_series
from fishbayes.summary import caveat_of

# Beyond these a page of panels helps no one, and takes minutes to draw; the tables hold it all.
MAX_SERIES_DRAWN = 40
MAX_PRIOR_PANELS = 16
METHODS = {
    "bayes": "Bayesian {} model",
    "least-squares": "Least-squares {} model; chances are shares of bootstrap runs",
    "mode": "Posterior mode of the {} model, for a quick look; intervals are approximate",
}
CONVERGENCE_HEADINGS = {
    "max_rhat": "largest R-hat",
    "min_ess_bulk": "least bulk ESS",
    "min_ess_tail": "least tail ESS",
    "min_bfmi": "least E-BFMI",
}


def add_technical(
    report: Report,
    fit: Fit,
    tables: Mapping[str, pd.DataFrame],
    status: xr.Dataset,
    interval: float,
) -> None:
    """``tables`` has ``estimates`` and ``index_fits``; for a posterior, ``predictive_checks``,
    ``scale_by_source`` and ``priors`` too. ``status`` is that of each draw."""
    model = population_model(fit)
    is_drawn = len(model.series) <= MAX_SERIES_DRAWN
    report.section("Fit to the data", new_page=True)
    if not is_drawn:
        report.text(f"With over {MAX_SERIES_DRAWN} series, these plots are left out; see the CSVs.")
    if is_drawn and model.series["stock"].duplicated().any():
        figure = plot_series(tables["estimates"], model.series, model.units["abundance"])
        report.figure(figure, f"Each series' estimates, within {interval:.0%} intervals.")
    for _, rows in tables["index_fits"].groupby("stock", sort=False) if is_drawn else ():
        report.figure(
            plot_predictive(rows, model.units["index"]),
            f"Observations against data simulated from the fit; {interval:.0%} should be inside.",
        )
    if "predictive_checks" in tables:
        report.table(
            readable(shade_p_values(tables["predictive_checks"].drop(columns="stock"))),
            "Posterior predictive checks. A p-value near 0 or 1 is shaded: the model seldom makes "
            "data with that feature. For retrospectives and more, run fishbayes diagnose.",
        )
    if is_drawn and "scale_by_source" in tables:
        add_scale_by_source(report, tables, model.units)
    if "priors" in tables:
        report.section("Priors and posteriors", new_page=True)
        if is_drawn:
            report.figure(
                plot_priors(tables["priors"]),
                f"Medians and {interval:.0%} intervals. Where the two match, the data said little.",
            )
        report.table(priors_table(model.priors), "The priors, each with its reason.")
    _add_convergence(report, fit, status)


def convergence_table(fit: Fit) -> pd.DataFrame:
    table = fit.convergence.dropna(axis="columns", how="all")
    table = table.drop(columns="what_to_try", errors="ignore")
    shown = table.assign(
        converged=[Cell("yes", "good") if ok else Cell("NO", "bad") for ok in table["converged"]]
    )
    if "max_rhat" in table:
        shown["max_rhat"] = [number(value, 4) for value in table["max_rhat"]]
    return readable(shown.rename(columns=CONVERGENCE_HEADINGS))


@style.styled
def plot_priors(table: pd.DataFrame) -> Figure:
    """The table of ``prior_to_posterior``: a panel for each parameter and a row for each series."""
    table = table[table["quantity"].isin(table["quantity"].unique()[:MAX_PRIOR_PANELS])]
    names, parameters = list(table["series"].unique()), table.groupby("quantity", sort=False)
    height = 1.1 + 0.13 * len(names)
    figure, axes = style.panels(
        parameters.ngroups, columns=4, height=height, caveat=caveat_of(table), sharey=True
    )
    for panel, (quantity, rows) in zip(axes, parameters, strict=True):
        at = rows["series"].map(names.index)
        # A vague prior would squeeze the posterior into a line.
        ceiling = rows["upper"].abs().max() * CEILING
        prior = (rows["prior_lower"].clip(upper=ceiling), rows["prior_upper"].clip(upper=ceiling))
        panel.hlines(at, *prior, color=style.GREY, alpha=0.35, lw=6, label="Prior")
        panel.hlines(at, rows["lower"], rows["upper"], color=style.BLUE, lw=1.5, label="Posterior")
        panel.plot(rows["estimate"], at, "o", color=style.BLUE, ms=3)
        panel.set_title(textwrap.fill(str(quantity).replace("_", " "), 24), fontsize=8.5)
        if prior[0].min() > 0 and prior[1].max() > 20 * prior[0].min():
            panel.set_xscale("log")
            style.log_axis(panel.xaxis)
    axes[0].set_yticks(range(len(names)), names)
    axes[0].set_ylim(len(names) - 0.5, -0.5)
    style.shared_legend(figure)
    return figure


def _add_convergence(report: Report, fit: Fit, status: xr.Dataset) -> None:
    report.section("Convergence", new_page=has_chains(fit))
    if fit.convergence["max_rhat"].notna().any():
        report.text(
            f"A series passes with R-hat at most {MAX_RHAT}, bulk and tail effective sample sizes "
            f"(ESS) of at least {MIN_ESS}, and no divergences, over all that is estimated for it."
        )
    report.table(convergence_table(fit), "The checks of convergence.")
    if failures := fit.failures():
        report.bullets(failures)
    if has_chains(fit):
        which = ", for the stock with the largest R-hat" if status.sizes["stock"] > 1 else ""
        report.figure(
            draw_chains(fit, status, most=1),
            f"From ArviZ, with a colour for each chain{which}. Traces should overlap with no "
            "trend, and ranks should stay nearly level. The energy (blue) and its change at each "
            "step (orange) should have much the same spread.",
        )
    sizes = fit.posterior.sizes
    versions = ", ".join(f"{name} {release}" for name, release in fit.versions.items())
    report.text(
        f"Method: {fit.method}, {sizes['chain'] * sizes['draw']:,} draws, "
        f"seed {fit.sampling.seed}. Software: {versions}."
    )
