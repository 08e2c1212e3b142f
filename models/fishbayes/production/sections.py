"""The surplus-production model's own part of a report."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure

from fishbayes.inference.fit import Fit, population_model
from fishbayes.page import style
from fishbayes.page.report import Cell, Report
from fishbayes.page.style import BLUE, GREY, INK, ORANGE, panels, styled
from fishbayes.page.wording import sentence_case, with_interval, with_units
from fishbayes.production.tables import STAGES, production_tables
from fishbayes.summary import ESTIMATE_COLUMNS, SAMPLE_DIMS

NAMES = {
    "growth_rate": "Growth rate, r (per year)",
    "carrying_capacity": "Carrying capacity, K",
    "shape": "Shape, m",
    "initial_depletion": "First biomass ÷ K",
    "process_sd": "Process error (log scale)",
    "msy": "MSY",
    "last_depletion": "Last biomass ÷ K",
}
AMOUNTS = ("carrying_capacity", "msy")
STAGE_NAMES = ("Prior as stated", "Prior that the catch allows", "After the indices")
Tables = Mapping[str, pd.DataFrame]


def add_production_sections(report: Report, fit: Fit, *, interval: float, tables: Tables) -> None:
    """``tables`` are those of ``production_tables``."""
    units = population_model(fit).units["catch"]
    report.section("Production", new_page=True)
    report.text(
        "Surplus production is what the stock adds in a year, by growth and recruitment less "
        "natural deaths. F in this model is the harvest rate: the year's catch over the biomass at "
        "its start."
    )
    report.figure(
        _draw_production(fit, tables),
        "The curve is at the average r, and its top is MSY. A catch above it makes the stock fall. "
        "A deviation is how far a year's biomass was from the curve's forecast; a long run on one "
        f"side of zero suggests that productivity has changed. Bands hold {interval:.0%}.",
    )
    if "implied_priors" in tables:
        report.table(
            _by_stage(tables["implied_priors"], units),
            "A stock that is too small or too slow could not have yielded the catch, so the priors "
            "at work are those of the middle column. Where the last column is much like it, the "
            f"indices said little. Medians, with {interval:.0%} intervals.",
        )
    report.heading("Acceptance checks")
    report.figure(
        _draw_residuals(fit, tables["one_step_residuals"]),
        "Each observation against its forecast from the years before. If the model suits the "
        "stock they scatter without a pattern, and 19 in 20 lie within the grey band.",
    )
    checks = tables["acceptance"]
    shown = {
        "Check": checks["check"],
        "Series": checks["series"],
        "Value": checks["value"].map(lambda value: f"{value:.3g}"),
        "Met": [Cell("Yes") if passed else Cell("No", "warn") for passed in checks["passed"]],
    }
    report.table(
        pd.DataFrame(shown),
        "SPiCT's list. One test of residuals in 20 fails by chance. The list also asks for no "
        "retrospective pattern, which the command fishbayes diagnose looks for.",
    )


def plot_production(fit: Fit, *, interval: float = 0.9) -> Figure:
    """The production curve with each year's catch, and the process deviations.

    Parameters
    ----------
    fit
        The fit of a surplus-production model.
    interval
        The share of the draws inside the bands.
    """
    return _draw_production(fit, production_tables(fit, interval=interval))


@styled
def _draw_production(fit: Fit, tables: Tables) -> Figure:
    model, curve = population_model(fit), tables["production_curve"]
    count = 3 if "productivity" in tables else 2
    figure, (left, right, *more) = panels(count, height=3.0, caveat=fit.caveat())
    for panel in more:
        style.band(panel, tables["productivity"])
        panel.set(title="Growth rate", ylabel="r (per year)", ylim=(0, None))
    left.fill_between(curve["biomass"], curve["lower"], curve["upper"], color=BLUE, alpha=0.2, lw=0)
    left.plot(curve["biomass"], curve["estimate"], color=BLUE, label="Estimate and interval")
    past = model.trajectories(fit.posterior)[["biomass", "catch"]].median(SAMPLE_DIMS)
    years = past.isel(series=0, drop=True).to_dataframe().dropna()
    left.plot(*years.to_numpy().T, "o-", color=INK, ms=2.5, lw=0.6, label="Catch, year by year")
    left.plot(*years.iloc[-1], "D", color=ORANGE, mec=INK, label=f"Catch in {years.index[-1]}")
    units = model.units["catch"]
    left.set(title="Production curve", xlim=(0, None), ylim=(0, None))
    left.set(xlabel=with_units("Biomass", units), ylabel=with_units("Surplus production", units))
    left.locator_params(axis="x", nbins=4)
    style.band(right, tables["process_deviations"])
    right.axhline(0, color=GREY, lw=0.8)
    right.set(title="Process deviations", ylabel="Log of biomass over predicted")
    style.shared_legend(figure)
    return figure


@styled
def _draw_residuals(fit: Fit, residuals: pd.DataFrame) -> Figure:
    series = residuals.groupby("series", sort=False)
    figure, axes = panels(series.ngroups, height=2.0, caveat=fit.caveat(), sharex=True)
    for panel, (name, own) in zip(axes, series, strict=True):
        panel.axhspan(-1.96, 1.96, color=GREY, alpha=0.15, lw=0)
        panel.vlines(own["year"], 0, own["residual"], color=BLUE, lw=0.8)
        panel.plot(own["year"], own["residual"], "o", color=BLUE, ms=3)
        panel.set(title=sentence_case(str(name)), ylabel="Residual")
        style.year_axis(panel)
    return figure


def _by_stage(implied: pd.DataFrame, units: str) -> pd.DataFrame:
    cells = [with_interval(*row) for row in implied[ESTIMATE_COLUMNS[1:]].to_numpy()]
    across = implied.assign(cell=cells).pivot(index="quantity", columns="stage", values="cell")
    across = across.reindex([name for name in NAMES if name in across.index])[list(STAGES)]
    labels = [with_units(NAMES[name], units if name in AMOUNTS else "") for name in across.index]
    names = pd.Index(labels, name="Quantity")
    return across.set_axis(names).set_axis(list(STAGE_NAMES), axis=1).fillna("–").reset_index()
