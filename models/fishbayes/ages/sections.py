"""The age-structured model's own tables, and its part of a report."""

from collections.abc import Mapping
from typing import cast

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fishbayes.ages.design import AgeDesign
from fishbayes.ages.observations import Sources
from fishbayes.inference.dynamics import by_draw
from fishbayes.inference.fit import Fit, population_model
from fishbayes.page import style
from fishbayes.page.report import Report
from fishbayes.page.style import BLUE, GREY, INK, ORANGE, VERMILION, panels, styled
from fishbayes.page.wording import with_units
from fishbayes.recruitment.dynamics import log_multiple
from fishbayes.summary import SAMPLE_DIMS, interval_quantiles, summarise

Tables = Mapping[str, pd.DataFrame]
BUBBLE_AREA, DRAWS_FOR_RESIDUALS = 26, 100


def age_tables(fit: Fit, *, interval: float = 0.9) -> dict[str, pd.DataFrame]:
    """Numbers, F and selectivity by year and age, and the residuals of the catch and surveys."""
    design, draws = cast(AgeDesign, fit.model.design), fit.posterior
    by_fleet = draws["fishing_mortality_at_age"].isel(year=slice(-1))
    selectivity = by_fleet / by_fleet.max("age").where(by_fleet.any("age"))
    luck = draws["process_deviation"].rename(catch_year="year", older_age="age")

    def summary(**quantities: xr.DataArray) -> pd.DataFrame:
        each = (values.to_dataset(name=name) for name, values in quantities.items())
        return pd.concat(summarise(one, interval=interval) for one in each)

    tables = {
        "at_age": summary(
            numbers=draws["numbers_at_age"],
            fishing_mortality=by_fleet.sum("fleet"),
            process_deviation=luck.assign_coords(year=luck["year"] + 1),
        ),
        "fleets_at_age": summary(fishing_mortality=by_fleet, selectivity=selectivity),
        "age_residuals": pd.concat(_residuals(fit, s) for s in (design.fleets, design.surveys)),
    }
    return {name: fit.flag(table.reset_index(drop=True)) for name, table in tables.items()}


def _residuals(fit: Fit, sources: Sources) -> pd.DataFrame:
    """Those of values at age are of logs, over their SD. Those of compositions are Pearson's."""
    name = sources.name
    draws = fit.posterior.thin(draw=max(fit.posterior.sizes["draw"] // DRAWS_FOR_RESIDUALS, 1))

    def middle(quantity: str) -> np.ndarray:
        return fit.model.evaluate([quantity], draws)[quantity].median(SAMPLE_DIMS).to_numpy()

    if sources.is_sampled.any():
        at, age = np.nonzero(sources.sampled_ages)
        source, year = (each[at] for each in np.nonzero(sources.is_sampled))
        size, expected = sources.samples.size[at], middle(f"expected_{name}_shares")[at, age]
        seen = sources.sample_counts[at, age] / size
        residual = (seen - expected) / np.sqrt(expected * (1 - expected) / size)
    else:
        source, year, age, seen = (column.to_numpy() for _, column in sources.table.items())
        expected = middle(f"expected_{name}")
        residual = np.log(np.where(seen > 0, seen, np.nan) / expected) / middle(f"{name}_sd")
    places = {"source": source, "year": year, "age": age}
    labels = {key: sources.records[key].to_numpy()[at] for key, at in places.items()}
    values = {"observed": seen, "expected": expected, "residual": residual}
    return pd.DataFrame({"kind": name, **labels, **values})[age >= 0]


def add_age_sections(report: Report, fit: Fit, *, interval: float, tables: Tables) -> None:
    """``tables`` are those of ``age_tables``, and the ``estimates``."""
    report.section("The stock by age", new_page=True)
    mean_f = population_model(fit).labels["fishing_mortality"]
    report.text(f"Wherever this report says F, it is the {mean_f}.")
    report.figure(
        _draw_stock_and_recruits(fit, tables["estimates"], interval),
        "Each year class against the spawners that produced it, darker for later years. Any curve "
        f"is the fitted one, with its {interval:.0%} interval.",
    )
    report.figure(
        _draw_selectivity(fit, tables["fleets_at_age"]),
        "F at each age as a share of that year's highest. Projections keep the selectivity of the "
        "last three years.",
    )
    report.figure(
        _draw_bubbles(fit, tables["age_residuals"], tables["at_age"]),
        "Residuals in standard deviations, and the process error in survival. If the model suits "
        "the stock they have no pattern. A column of one colour is an odd year, a diagonal is an "
        "odd year class, and a block is a change that the model lacks, as in M or catchability.",
    )


@styled
def _draw_stock_and_recruits(fit: Fit, estimates: pd.DataFrame, interval: float) -> Figure:
    design, units = cast(AgeDesign, fit.model.design), population_model(fit).units
    by_year = estimates.pivot_table("estimate", "year", "quantity")
    lag = design.recruitment.spawner_lag or design.data.ages[0]
    pairs = by_year[["spawning_biomass"]].assign(recruits=by_year["recruits"].shift(-lag))
    pairs = pairs.iloc[: -lag - 1]
    figure, (panel,) = panels(1, height=3.4, caveat=fit.caveat())
    if design.recruitment.has_curve:
        names = ("mean_log", "relative_steepness", "reference_spawners")
        mean_log, steepness, reference = (by_draw(fit.posterior[f"recruit_{n}"]) for n in names)
        spawners = np.linspace(0.01, 1.05, 60) * pairs["spawning_biomass"].max()
        effect = log_multiple(design.settings.recruitment, steepness, spawners[:, None] / reference)
        middle, low, high = np.quantile(np.exp(mean_log + effect), interval_quantiles(interval), 1)
        panel.fill_between(spawners, low, high, color=ORANGE, alpha=0.2, lw=0)
        panel.plot(spawners, middle, color=ORANGE)
    parents, young = pairs.to_numpy().T
    panel.plot(parents, young, color=GREY, lw=0.4, zorder=1)
    dots = panel.scatter(parents, young, c=pairs.index, cmap="Blues", ec=INK, lw=0.4, zorder=2)
    figure.colorbar(dots, label="Year of spawning", ticks=MaxNLocator(5, integer=True))
    panel.set(title="Spawners and recruits", xlim=(0, None), ylim=(0, None))
    panel.set_xlabel(with_units("Spawning biomass", units["spawning_biomass"]))
    panel.set_ylabel(with_units(f"Recruits at age {design.data.ages[0]}", units["recruits"]))
    return figure


@styled
def _draw_selectivity(fit: Fit, table: pd.DataFrame) -> Figure:
    fleets = table[table["quantity"] == "selectivity"].groupby("fleet", sort=False)
    figure, axes = panels(fleets.ngroups, columns=2, height=2.8, caveat=fit.caveat())
    for panel, (fleet, rows) in zip(axes, fleets, strict=True):
        shares = rows.pivot(index="age", columns="year", values="estimate")
        shares = shares.reindex(columns=range(table["year"].min(), table["year"].max() + 1))
        cells = panel.pcolormesh(shares.columns, shares.index, shares, cmap="Blues", vmin=0, vmax=1)
        _by_year_and_age(panel, f"Selectivity: {fleet}" if fleets.ngroups > 1 else "Selectivity")
    figure.colorbar(cells, ax=axes, label="Share of the highest F")
    return figure


@styled
def _draw_bubbles(fit: Fit, residuals: pd.DataFrame, at_age: pd.DataFrame) -> Figure:
    luck = at_age[at_age["quantity"] == "process_deviation"]
    groups = [(name, rows) for (_, name), rows in residuals.groupby(["kind", "source"], sort=False)]
    groups += [("Process error", luck.assign(residual=luck["estimate"] / luck["estimate"].std()))]
    figure, axes = panels(len(groups), columns=1, height=1.7, caveat=fit.caveat(), sharex=True)
    for panel, (name, rows) in zip(axes, groups, strict=True):
        sizes = rows["residual"]
        for label, colour, own in (("Above", BLUE, sizes > 0), ("Below", VERMILION, sizes < 0)):
            year, age, area = rows["year"][own], rows["age"][own], BUBBLE_AREA * abs(sizes[own])
            panel.scatter(year, age, area, colour, alpha=0.65, lw=0, label=f"{label} the model")
        if sizes.isna().any():
            zeros = rows.loc[sizes.isna(), ["year", "age"]].to_numpy().T
            panel.plot(*zeros, "x", color=GREY, ms=3, label="None found")
        _by_year_and_age(panel, name)
        panel.margins(x=0.02, y=0.12)
    axes[0].scatter([], [], 2 * BUBBLE_AREA, GREY, lw=0, label="Two standard deviations")
    style.shared_legend(figure)
    return figure


def _by_year_and_age(panel: Axes, title: str) -> None:
    panel.set(title=title, ylabel="Age")
    panel.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    style.year_axis(panel)
