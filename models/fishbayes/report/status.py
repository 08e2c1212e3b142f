"""The managers' page of an assessment: status in words, reference points and trends."""

from collections.abc import Mapping

import pandas as pd

from fishbayes.report.page import Card, Report, Tone, risk_cell
from fishbayes.report.status_plots import plot_status, plot_trends
from fishbayes.report.wording import number, percent, stock_name, with_interval
from fishbayes.summary import ALL

UNSURE = (1 / 3, 2 / 3)
WORDS = {
    "p_depleted": ("Not depleted", "May be depleted", "Depleted"),
    "p_overfishing": ("no overfishing", "overfishing is uncertain", "overfishing is occurring"),
}
TONES: tuple[Tone, ...] = ("good", "warn", "bad")
# The first and last of a stock's reference years, and of its recent ones.
Periods = Mapping[str, tuple[tuple[int, int], tuple[int, int]]]


def add_status(
    report: Report,
    status: pd.DataFrame,
    estimates: pd.DataFrame,
    periods: Periods,
    units: str,
    interval: float,
) -> None:
    stocks = {str(s): rows.set_index("quantity") for s, rows in status.groupby("stock", sort=False)}
    report.section("Status")
    report.cards(_card(stock, rows, periods[stock][1]) for stock, rows in stocks.items())
    report.text(
        "A stock is depleted when its recent abundance is below its threshold, and overfishing is "
        "occurring when its recent fishing mortality (F) is above its threshold. Each threshold is "
        "the stock's own median over the reference years, and each target leaves a margin for "
        "error. They mark the stock's past, which is no guarantee that the past was sustainable."
    )
    report.table(
        _reference_points(stocks, periods, units),
        f"Best estimates, with {interval:.0%} intervals in brackets.",
    )
    report.figure(
        plot_trends(estimates, status, units),
        f"Abundance at the start of each year, and F, within {interval:.0%} intervals.",
    )


def add_history(
    report: Report,
    status: pd.DataFrame,
    estimates: pd.DataFrame,
    quadrants: pd.DataFrame,
    units: str,
) -> None:
    report.heading("Fishing mortality against abundance")
    tests = "; ".join(
        f"p = {number(row['p_value'], 2)}" + f" for {row['stock']}" * (row["stock"] != ALL)
        for row in quadrants.dropna(subset="p_value").to_dict("records")
    )
    report.figure(
        plot_status(estimates, status, units),
        "Each dot is a year. The shaded corner is depletion with overfishing."
        + (
            " A small p-value in the quadrant test means that high F has gone with low abundance, "
            f"which is no proof of cause: {tests}."
        )
        * bool(tests),
    )


def verdict(chances: Mapping[str, float]) -> str:
    """A stock's status in a few words, from ``p_depleted`` and ``p_overfishing``."""
    return "; ".join(words[_grade(chances[name])] for name, words in WORDS.items())


def status_overview(status: pd.DataFrame) -> pd.DataFrame:
    """One row a stock, for the terminal."""
    rows = []
    for stock, part in status.groupby("stock", sort=False):
        found = dict(zip(part["quantity"], part["estimate"], strict=True))
        caveat = part["caveat"].iloc[0] if "caveat" in part else ""
        rows.append(
            {
                "Stock": stock,
                "Status": verdict(found) + f" ({caveat.upper()})" * bool(caveat),
                "P(depleted)": percent(found["p_depleted"]),
                "P(overfishing)": percent(found["p_overfishing"]),
                "Abundance": found["abundance_recent"],
                "Threshold": found["abundance_threshold"],
                "F": found["f_recent"],
                "F threshold": found["f_threshold"],
            }
        )
    return pd.DataFrame(rows)


def _grade(probability: float) -> int:
    return sum(probability >= edge for edge in UNSURE)


def _span(years: tuple[int, int]) -> str:
    return "–".join(map(str, dict.fromkeys(years)))


def _card(stock: str, rows: pd.DataFrame, recent: tuple[int, int]) -> Card:
    found = rows["estimate"].to_dict()
    depleted, overfishing = found["p_depleted"], found["p_overfishing"]
    return Card(
        title=stock_name(stock),
        verdict=f"{verdict(found)} ({_span(recent)})."
        + " The F threshold is 0: see the notes." * bool(found["f_threshold"] == 0),
        facts={
            "Chance it is depleted": percent(depleted),
            "Chance of overfishing": percent(overfishing),
            "Abundance ÷ threshold": number(found["abundance_ratio"]),
            "F ÷ threshold": number(found.get("f_ratio")),
        },
        tone=TONES[max(_grade(depleted), _grade(overfishing))],
        caveat=rows["caveat"].iloc[0] if "caveat" in rows else "",
    )


def _reference_points(
    stocks: Mapping[str, pd.DataFrame], periods: Periods, units: str
) -> pd.DataFrame:
    table = []
    for stock, rows in stocks.items():
        spread = rows[["estimate", "lower", "upper"]]
        for key, name, missed in [
            ("abundance", f"Abundance ({units})", "p_below_abundance_target"),
            ("f", "F (per year)", "p_above_f_target"),
        ]:
            table.append(
                {"Stock": stock_name(stock), "Measure": name}
                | {
                    level.capitalize(): with_interval(*spread.loc[f"{key}_{level}"])
                    for level in ("recent", "threshold", "target")
                }
                | {
                    "Chance target is missed": risk_cell(spread["estimate"][missed]),
                    "Reference years": _span(periods[stock][0]),
                }
            )
    return pd.DataFrame(table)
