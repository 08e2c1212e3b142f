"""The size-structured model's part of a report: size compositions, selectivity and eggs."""

from collections.abc import Iterator, Mapping
from itertools import cycle
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fishbayes.errors import InputError
from fishbayes.inference.fit import Fit, population_model
from fishbayes.page import style
from fishbayes.page.report import Report
from fishbayes.page.wording import percent, with_interval
from fishbayes.size.tables import size_tables
from fishbayes.summary import ALL

BUBBLE_AREA = 9
LARGEST_RESIDUAL = 4
YEARS_SHOWN = 4
EGG_ROWS = {
    "f_current": "Recent F on legal females (per year)",
    "f10": "F10% (per year)",
    "f_ratio": "Recent F over F10%",
    "egg_share": "Eggs per recruit at recent F, as a share of unfished",
}
# They take seconds to make, and a notebook asks for one plot after another.
_tables: WeakKeyDictionary[Fit, dict[str, pd.DataFrame]] = WeakKeyDictionary()


def add_size_sections(
    report: Report,
    fit: Fit,
    *,
    interval: float = 0.9,
    tables: Mapping[str, pd.DataFrame] | None = None,
) -> None:
    """``tables`` are those of ``size_tables``, if they have been made already."""
    tables = tables or size_tables(fit, interval=interval)
    units = getattr(fit.model, "units", {})
    size = units["size"]
    if "egg_reference" in tables:
        _add_eggs(report, tables["egg_reference"], interval)
    report.section("Sizes and selectivity")
    report.figure(
        plot_numbers_at_size(tables["numbers_at_size"], size, units["abundance"]),
        f"Numbers in each size class at the start of the year, with {interval:.0%} intervals.",
    )
    report.figure(
        plot_selectivity(tables["selectivity"], size),
        "The estimated part of selectivity, scaled to a peak of 1. A fleet's landings are also "
        "limited by its gear, the legal sizes and the animals that it must put back.",
    )
    if "retention" in tables:
        report.figure(
            _plot_curves(tables["retention"], size, "Share kept"),
            "Retention: the share of the animals caught that are kept. The rest are discarded.",
        )
    if "growth" in tables:
        report.figure(
            _plot_growth(tables["growth"], size),
            f"Estimated growth in the last year, with {interval:.0%} intervals.",
        )
    if "recapture_fits" in tables:
        report.figure(
            _plot_recaptures(tables["recapture_fits"], size),
            "Mean size at recapture of each group of tagged animals, by area for its number. The "
            "points should lie around the line.",
        )
    _add_catchability(report, tables["catchability"], interval)
    if "catch_fits" in tables:
        report.section("Fit to the catch")
        report.figure(
            _plot_catch_fits(tables["catch_fits"]),
            f"Recorded catches (points) and the model's, with {interval:.0%} intervals.",
        )
    report.section("Fit to the size compositions")
    if "composition_checks" in tables:
        report.figure(
            plot_composition_checks(tables["composition_checks"], size),
            f"All samples of each source, pooled. About {interval:.0%} of the points should lie in "
            "the band of data simulated from the fit.",
        )
    report.figure(
        plot_composition_fits(tables["composition_fits"], size),
        "Observed (points) and expected (lines) proportions in each source's latest years, with "
        "seasons pooled.",
    )
    if "split_fits" in tables:
        report.figure(
            _plot_splits(tables["split_fits"]),
            "How joint samples divide between sexes or stages: observed (points) and expected, "
            f"with {interval:.0%} intervals for the expected share.",
        )
    report.figure(
        plot_residual_bubbles(tables["composition_fits"], size),
        "Pearson residuals, by area. Diagonal streaks point to misjudged year classes, and "
        "horizontal bands to selectivity or growth.",
    )
    headings = {
        "source": "Source",
        "sample_size": "Stated",
        "effective_sample_size": "Used in the fit",
        "implied_sample_size": "Implied by the residuals",
    }
    report.table(
        tables["sample_sizes"][list(headings)].rename(columns=headings),
        "Mean sample sizes. If the implied size is far below that used, the intervals are too "
        "narrow: use the Dirichlet-multinomial likelihood.",
    )


def _add_catchability(report: Report, table: pd.DataFrame, interval: float) -> None:
    values = [with_interval(*row) for row in table[["estimate", "lower", "upper"]].to_numpy()]
    shown = table.filter(["source", "sex", "season", "years", "basis"]).rename(
        columns=str.capitalize
    )
    report.table(
        shown.assign(**{f"Catchability ({interval:.0%} interval)": values}),
        "Catchability: the index for each unit of fully selected stock. A survey that counted "
        "every animal, in the stock's own units, would have 1.",
    )


def _add_eggs(report: Report, table: pd.DataFrame, interval: float) -> None:
    rows = table.set_index("quantity")
    report.section("Egg production and F10%")
    report.text(
        "F10% is the fishing mortality that would leave each young female a tenth of the eggs that "
        "she would produce without fishing. The chance that recent fishing exceeds it is "
        f"{percent(float(rows['estimate']['p_above_f10']))}."
    )
    values = [with_interval(*rows.loc[name, ["estimate", "lower", "upper"]]) for name in EGG_ROWS]
    report.table(
        pd.DataFrame({"": EGG_ROWS.values(), f"Estimate ({interval:.0%} interval)": values})
    )


def _panels(
    table: pd.DataFrame, keys: list[str], xlabel: str, ylabel: str, height: float = 2.3
) -> tuple[Figure, Iterator[tuple[Axes, pd.DataFrame]]]:
    """A titled panel for each value of the keys, and its rows."""
    if "type" in table and (table.groupby("source")["type"].nunique() > 1).any():
        keys = [*keys, "type"]
    groups = table.groupby(keys)
    caveat = table["caveat"].iloc[0] if "caveat" in table else ""
    columns = 2 if "sex" in keys and table["sex"].nunique() > 1 else 3
    figure, axes = style.panels(len(groups), columns=columns, height=height, caveat=caveat)
    figure.supxlabel(xlabel, fontsize=9)
    figure.supylabel(ylabel, fontsize=9)
    for panel, (labels, _) in zip(axes, groups, strict=True):
        panel.set_title(", ".join(str(label) for label in labels if label != ALL) or "Both sexes")
    return figure, zip(axes, (rows for _, rows in groups), strict=True)


def _table_of(source: Fit | pd.DataFrame, name: str, size_unit: str) -> tuple[pd.DataFrame, str]:
    if not isinstance(source, Fit):
        return source, size_unit
    if source not in _tables:
        _tables[source] = size_tables(source)
    if name not in _tables[source]:
        raise InputError(f"This plot needs a fit made with checks=True; this one has no {name}.")
    return _tables[source][name], population_model(source).units["size"]


def _size_label(unit: str) -> str:
    return f"Size ({unit}, lower edge of the class)"


def _size_band(axes: Axes, rows: pd.DataFrame, colour: str, label: str) -> None:
    axes.fill_between(rows["size"], rows["lower"], rows["upper"], color=colour, alpha=0.25, lw=0)
    axes.plot(rows["size"], rows["estimate"], color=colour, label=label)


def _occupied(rows: pd.DataFrame, *columns: str) -> pd.DataFrame:
    """Without the sizes at either end in which nearly nothing is seen or expected."""
    values = rows[list(columns)].max(axis=1)
    sizes = rows.loc[values > 0.003 * values.max(), "size"]
    return rows[rows["size"].between(sizes.min(), sizes.max())]


@style.styled
def plot_numbers_at_size(
    table: Fit | pd.DataFrame, size_unit: str = "mm", unit: str = ""
) -> Figure:
    """Numbers in each size class in the first, middle and last years.

    Parameters
    ----------
    table
        A size-structured fit, or ``numbers_at_size`` of its ``size_tables``.
    size_unit
        The unit of size, for a table.
    unit
        The unit of the numbers, for a table.
    """
    unit = population_model(table).units["abundance"] if isinstance(table, Fit) else unit
    table, size_unit = _table_of(table, "numbers_at_size", size_unit)
    years = np.unique(table["year"])
    shown = table[table["year"].isin(years[[0, len(years) // 2, -1]])]
    figure, panels = _panels(shown, ["sex"], _size_label(size_unit), f"Numbers ({unit})", 2.8)
    for axes, rows in panels:
        for colour, (year, part) in zip(
            style.COLOURS, _occupied(rows, "estimate").groupby("year"), strict=False
        ):
            _size_band(axes, part, colour, str(year))
        axes.legend()
    return figure


@style.styled
def plot_selectivity(table: Fit | pd.DataFrame, size_unit: str = "mm") -> Figure:
    """Each fleet's and survey's selectivity by size.

    Parameters
    ----------
    table
        A size-structured fit, or ``selectivity`` of its ``size_tables``.
    size_unit
        The unit of size, for a table.
    """
    table, size_unit = _table_of(table, "selectivity", size_unit)
    return _plot_curves(table, size_unit, "Selectivity")


@style.styled
def _plot_curves(table: pd.DataFrame, size_unit: str, label: str) -> Figure:
    """A panel for each source, and a line for each block of years and each sex that differs."""
    figure, panels = _panels(table, ["source"], _size_label(size_unit), label)
    for axes, rows in panels:
        rows = rows.assign(years=rows.get("years", ALL), sex=rows.get("sex", ALL))
        if (rows.groupby(["years", "size"])["estimate"].nunique() == 1).all():
            rows = rows.assign(sex=ALL).drop_duplicates(["years", "size"])
        lines = rows.groupby(["years", "sex"])
        for colour, (keys, part) in zip(cycle(style.COLOURS), lines, strict=False):
            _size_band(axes, part, colour, ", ".join(str(key) for key in keys if key != ALL))
        axes.set_ylim(0, 1.05)
        if len(lines) > 1:
            axes.legend()
    return figure


@style.styled
def _plot_growth(table: pd.DataFrame, size_unit: str) -> Figure:
    names = {
        "increment": f"Mean increment ({size_unit})",
        "moult_probability": "Chance of moulting",
        "maturing": "Chance that a moult is the last",
    }
    figure, panels = _panels(
        table.replace({"quantity": names}), ["quantity"], _size_label(size_unit), ""
    )
    for axes, rows in panels:
        for colour, (sex, part) in zip(style.COLOURS, rows.groupby("sex"), strict=False):
            _size_band(axes, part, colour, str(sex))
        axes.set_ylim(0)
        axes.legend()
    return figure


@style.styled
def _plot_catch_fits(table: pd.DataFrame) -> Figure:
    figure, panels = _panels(_dated(table), ["source", "sex", "units"], "Year", "Catch", 1.9)
    for axes, rows in panels:
        _observed_and_expected(axes, rows)
        axes.set_yscale("log")
    return figure


@style.styled
def _plot_splits(table: pd.DataFrame) -> Figure:
    figure, panels = _panels(_dated(table), ["source", "sex"], "Year", "Share of the sample", 1.9)
    for axes, rows in panels:
        _observed_and_expected(axes, rows)
        axes.set_ylim(0, 1)
    return figure


def _observed_and_expected(axes: Axes, rows: pd.DataFrame) -> None:
    axes.vlines(rows["date"], rows["lower"], rows["upper"], color=style.BLUE, lw=2, alpha=0.6)
    axes.plot(rows["date"], rows["observed"], ".", color=style.INK, ms=3)
    style.year_axis(axes)


@style.styled
def _plot_recaptures(table: pd.DataFrame, size_unit: str) -> Figure:
    figure, panels = _panels(table, ["sex"], f"Expected ({size_unit})", f"Observed ({size_unit})")
    for axes, rows in panels:
        area = 100 * rows["count"] / table["count"].max()
        axes.scatter(rows["estimate"], rows["observed"], area, style.BLUE, alpha=0.55, lw=0)
        axes.axline((rows["estimate"].min(),) * 2, slope=1, color=style.INK, lw=0.8)
    return figure


@style.styled
def plot_composition_checks(table: Fit | pd.DataFrame, size_unit: str = "mm") -> Figure:
    """Each source's samples, pooled, over the band of samples simulated from the fit.

    Parameters
    ----------
    table
        A size-structured fit, or ``composition_checks`` of its ``size_tables``.
    size_unit
        The unit of size, for a table.
    """
    table, size_unit = _table_of(table, "composition_checks", size_unit)
    figure, panels = _panels(table, ["source", "sex"], _size_label(size_unit), "Proportion", 1.9)
    for axes, rows in panels:
        rows = _occupied(rows, "observed", "upper")
        _size_band(axes, rows, style.BLUE, "Simulated from the fit")
        axes.plot(rows["size"], rows["observed"], ".", color=style.INK, label="Observed")
    style.shared_legend(figure)
    return figure


@style.styled
def plot_composition_fits(
    table: Fit | pd.DataFrame, size_unit: str = "mm", years: int = YEARS_SHOWN
) -> Figure:
    """Observed and expected proportions by size, in the latest years of each source and sex.

    Parameters
    ----------
    table
        A size-structured fit, or ``composition_fits`` of its ``size_tables``.
    size_unit
        The unit of size, for a table.
    years
        How many of the latest years.
    """
    table, size_unit = _table_of(table, "composition_fits", size_unit)
    figure, panels = _panels(table, ["source", "sex"], _size_label(size_unit), "Proportion", 1.9)
    for axes, rows in panels:
        latest = _occupied(
            rows[rows["year"].isin(np.unique(rows["year"])[-years:])], "observed", "expected"
        )
        for position, (year, part) in enumerate(latest.groupby("year")):
            colour = style.COLOURS[position % len(style.COLOURS)]
            pooled = part.groupby("size")[["observed", "expected"]].mean()
            axes.plot(pooled["expected"], color=colour, label=str(year), lw=1.2)
            axes.plot(pooled["observed"], ".", color=colour, ms=4)
        axes.legend(fontsize=7, labelspacing=0.2)
    return figure


@style.styled
def plot_residual_bubbles(table: Fit | pd.DataFrame, size_unit: str = "mm") -> Figure:
    """Pearson residuals of the size samples, by year and size.

    Parameters
    ----------
    table
        A size-structured fit, or ``composition_fits`` of its ``size_tables``.
    size_unit
        The unit of size, for a table.
    """
    table, size_unit = _table_of(table, "composition_fits", size_unit)
    figure, panels = _panels(_dated(table), ["source", "sex"], "Year", _size_label(size_unit))
    signs = {"More than expected": (1, style.VERMILION), "Fewer than expected": (-1, style.BLUE)}
    for axes, rows in panels:
        rows = _occupied(rows, "expected")
        for label, (sign, colour) in signs.items():
            part = rows[rows["residual"] * sign > 0]
            area = BUBBLE_AREA * part["residual"].abs().clip(upper=LARGEST_RESIDUAL)
            axes.scatter(part["date"], part["size"], area, colour, alpha=0.55, lw=0, label=label)
        style.year_axis(axes)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower right", ncols=2)
    return figure


def _dated(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(date=table["year"] + (table["season"] - 1) / table["season"].max())
