"""The figures and report of data-limited catch advice."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fishbayes.datalimited.advice import Advice
from fishbayes.datalimited.rules import WORDS
from fishbayes.page.report import Card, Report
from fishbayes.page.style import (
    BLUE,
    COLOURS,
    GREY,
    INK,
    ORANGE,
    panels,
    shared_legend,
    styled,
    year_axis,
)
from fishbayes.page.wording import number, sentence_case, with_interval, with_units
from fishbayes.summary import SIMULATED

SERIES_SHOWN = ("catch", "index", "mean_length")


@styled
def plot_advice(advice: Advice) -> Figure:
    """Each procedure's density of catch limits, above its median and interval.

    Parameters
    ----------
    advice
        What ``catch_advice`` returns.
    """
    rows = advice.table
    figure, (axes,) = panels(1, height=0.9 + 0.42 * len(rows), caveat=advice.caveat)
    # One long tail must not squeeze the others out of sight.
    right = min(1.25 * rows["upper"].max(), 2.5 * rows["estimate"].max()) or 1.0
    for height, row in enumerate(rows.to_dict("records")[::-1]):
        _density(axes, advice.densities[advice.densities["procedure"] == row["procedure"]], height)
        axes.plot([row["lower"], row["upper"]], [height] * 2, color=INK, label=_range_name(advice))
        axes.plot(row["estimate"], height, "o", color=INK, ms=5, label="Median")
        if row["upper"] > right:
            axes.text(right, height + 0.1, f"to {number(row['upper'])} →", ha="right", size=8)
    axes.axvline(_latest_catch(advice)[1], color=ORANGE, ls="--", label="Latest catch")
    axes.set_yticks(range(len(rows)), rows["procedure"][::-1])
    axes.set(xlabel=_with_units("Catch limit", advice), xlim=(0, right), ylim=(-0.5, len(rows)))
    shared_legend(figure)
    return figure


def _density(axes: Axes, rows: pd.DataFrame, height: int) -> None:
    tops = height + 0.75 * rows["density"].astype(float) / rows["density"].max()
    axes.fill_between(rows["catch"].astype(float), height, tops, color=BLUE, alpha=0.35, lw=0)


@styled
def plot_stock_data(advice: Advice) -> Figure:
    """The series behind the advice, with the reference years shaded.

    Parameters
    ----------
    advice
        What ``catch_advice`` returns.
    """
    series = advice.data.series[list(SERIES_SHOWN)].dropna(axis=1, how="all")
    ages = advice.data.catch_at_age
    count = series.shape[1] + bool(len(ages))
    figure, axes = panels(count, columns=2, height=2.1, caveat=advice.caveat)
    units = {
        "catch": _with_units("Catch", advice),
        "index": "Index units",
        "mean_length": "Length, as given",
    }
    first, last = advice.reference_years
    for panel, name in zip(axes, series, strict=False):
        panel.axvspan(
            first - 0.5, last + 0.5, color=GREY, alpha=0.15, lw=0, label="Reference years"
        )
        panel.plot(series[name], marker="o", ms=2.5, lw=1)
        panel.set(title=sentence_case(WORDS[str(name)]), ylabel=units[str(name)])
        panel.set_ylim(None if name == "mean_length" else 0, None)
        year_axis(panel)
    if len(ages):
        pooled = advice.data.recent_ages
        axes[-1].bar(pooled.index, 100 * pooled / pooled.sum())
        axes[-1].set(title="Recent catch at age", xlabel="Age (years)", ylabel="% of fish")
        year_axis(axes[-1])
    shared_legend(figure)
    return figure


@styled
def plot_advice_sensitivity(advice: Advice) -> Figure:
    """How far each input alone moves each procedure's advice, the widest first.

    Parameters
    ----------
    advice
        What ``catch_advice`` returns.
    """
    rows = advice.sensitivity.assign(width=lambda table: table["upper"] - table["lower"])
    figure, (axes,) = panels(1, height=0.7 + 0.24 * len(rows), caveat=advice.caveat)
    labels: list[str] = []
    for order, (name, own) in enumerate(rows.groupby("procedure", sort=False)):
        own, colour = own.sort_values("width", ascending=False), COLOURS[order % len(COLOURS)]
        heights = len(labels) + np.arange(len(own))
        axes.barh(heights, own["width"], left=own["lower"], height=0.7, color=colour, alpha=0.6)
        axes.plot(own["estimate"], heights, "|", color=INK, ms=9)
        labels += [f"{name}: {WORDS[each]}" for each in own["input"]]
    axes.set_yticks(range(len(labels)), labels)
    axes.set(xlabel=_with_units("Catch limit", advice), xlim=(0, None), ylim=(len(labels), -1))
    return figure


def advice_report(advice: Advice, name: str) -> Report:
    first, last = advice.reference_years
    units = advice.data.facts.catch_units
    subtitle = f"Reference years {first}-{last}" + (f"; catches in {units}" if units else "")
    report = Report(f"Catch advice: {name}", subtitle, caveat=advice.caveat)
    report.section("Catch limits")
    report.cards([_headline(advice)])
    report.table(advice_summary(advice, with_rules=True), "The catch limit of each procedure.")
    for note in advice.notes:
        report.warning(note)
    report.figure(
        plot_advice(advice), f"Catch limits from {len(advice.draws):,} draws of the data."
    )
    out = advice.support[~advice.support["supported"]]
    if len(out):
        report.heading("Procedures that these data do not support")
        report.bullets(out["procedure"] + ": " + out["reason"] + ".")
    _add_evidence(report, advice)
    return report


def advice_summary(advice: Advice, *, with_rules: bool = False) -> pd.DataFrame:
    rows = advice.table
    table = pd.DataFrame({"Procedure": rows["procedure"]})
    if with_rules:
        table["What it does"] = rows["procedure"].map(advice.support.set_index("procedure")["rule"])
    table[f"Catch limit ({_range_name(advice)})"] = _intervals(rows)
    cautions = _remarks(rows)
    return table.assign(Caution=cautions) if any(cautions) else table


def _headline(advice: Advice) -> Card:
    limits = advice.table.set_index("procedure")["estimate"]
    year, catch = _latest_catch(advice)
    facts = {
        f"Lowest limit ({limits.idxmin()})": number(limits.min()),
        f"Highest limit ({limits.idxmax()})": number(limits.max()),
        f"Catch in {year}": number(catch),
    }
    verdict = (
        "Each limit follows from a simple rule; none says whether the stock is healthy. The "
        "intervals show error in the data only. Choose a rule by testing it in a strategy "
        "evaluation, not by the catch that it gives."
    )
    return Card(
        f"The data support {len(limits)} of {len(advice.support)} procedures", verdict, facts
    )


def _add_evidence(report: Report, advice: Advice) -> None:
    report.section("Data", new_page=True)
    report.figure(plot_stock_data(advice), "The data as recorded.")
    inputs = advice.inputs.dropna(axis=1, how="all").drop(columns="caveat", errors="ignore")
    headings = {"input": "Input", "mean": "Mean", "cv": "CV", "sample_size": "Effective fish aged"}
    inputs = inputs.assign(input=inputs["input"].map(WORDS).map(sentence_case))
    report.table(
        inputs.rename(columns=headings | {"basis": "Its error is"}), "Errors of the inputs"
    )
    if len(advice.sensitivity):
        report.section("Sensitivity")
        caption = f"The {_range_name(advice)} of the advice when only one input is uncertain."
        report.figure(plot_advice_sensitivity(advice), caption)
    if len(rates := advice.mortality):
        report.section("Mortality")
        table = {
            "Estimator": rates["procedure"],
            "Rate": rates["quantity"].str.replace("_", " "),
            f"Per year ({_range_name(advice)})": _intervals(rates),
            "Caution": _remarks(rates),
        }
        report.table(
            pd.DataFrame(table),
            "Both estimators assume steady recruitment and mortality, and flat selectivity.",
        )
    report.section("Settings of the procedures")
    scalars = advice.support["scalars"].str.replace("fmsy_over_m", WORDS["fmsy_over_m"])
    settings = {"Procedure": advice.support["procedure"], "Settings": scalars.str.replace("_", " ")}
    report.table(pd.DataFrame(settings), "The values that each procedure used.")


def _intervals(rows: pd.DataFrame) -> list[str]:
    return [with_interval(*values) for values in rows[["estimate", "lower", "upper"]].to_numpy()]


def _remarks(rows: pd.DataFrame) -> list[str]:
    """The caveats of single rows; the page has a banner for the one that all share."""
    caveats = rows.get("caveat", [""] * len(rows))
    return [caveat.removesuffix(SIMULATED).removesuffix("; ") for caveat in caveats]


def _latest_catch(advice: Advice) -> tuple[int, float]:
    catch = advice.data.series["catch"].dropna()
    return catch.index[-1], catch.iloc[-1]


def _range_name(advice: Advice) -> str:
    return f"{advice.interval:.0%} interval"


def _with_units(label: str, advice: Advice) -> str:
    return with_units(label, advice.data.facts.catch_units)
