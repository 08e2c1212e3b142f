"""What changed since the last assessment, which step moved it, and how its forecast fared."""

import textwrap

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from fishbayes.diagnostics.bridge import ADVICE, LAST, REAL_CHANGE, UNFITTED, Bridge, change_between
from fishbayes.diagnostics.changes import REVISED, TODAYS_DEFAULTS, TODAYS_MODEL
from fishbayes.io.tables import listed as cut_short
from fishbayes.management.references import measured_quantity
from fishbayes.page import style
from fishbayes.page.report import Report, readable
from fishbayes.page.wording import (
    amount,
    full_name,
    listed,
    number,
    percent,
    sentence_case,
    stock_name,
    titled,
    with_interval,
    with_units,
)
from fishbayes.report.checks.comparison import draw_lines
from fishbayes.report.stock.status import CHANCES, verdict
from fishbayes.summary import NOT_CONVERGED, UNTOLD, caveat_of

HEADLINES = {**CHANCES, ADVICE: "Advised catch"}
WITHIN_ERROR = "≈"
TALLEST = 20
MOST_REVISIONS_LISTED, MOST_CAUSES = 5, 3


def _rows(bridge: Bridge, stock: str, quantity: str) -> pd.DataFrame:
    steps = bridge.steps
    return steps[(steps["stock"] == stock) & (steps["quantity"] == quantity)]


def _stocks(bridge: Bridge) -> list[str]:
    """Those of the new assessment."""
    steps = bridge.steps
    return list(steps.loc[steps["step"] == steps["step"].iloc[-1], "stock"].unique())


def _shown(row: pd.Series) -> str:
    return (percent if row["quantity"].startswith("p_") else number)(row["estimate"])


def _change(row: pd.Series, change: float) -> str:
    if row["quantity"].startswith("p_"):
        return f"{100 * change:+.0f} points".replace("-", "−")
    return ("+" if change > 0 else "−") + amount(abs(change), row["units"])


def _movement(bridge: Bridge, stock: str, quantity: str) -> str:
    """From what to what, and the steps that truly moved it, the largest first."""
    rows = _rows(bridge, stock, quantity)
    if rows.empty or rows["step"].iloc[-1] != bridge.steps["step"].iloc[-1]:
        return "There is none; see the notes."
    first, last = rows.iloc[0], rows.iloc[-1]
    ends = [_shown(first), _shown(last)]
    if quantity == ADVICE:
        ends = [f"{amount(r['estimate'], r['units'])} for {r['year']}" for r in (first, last)]
    if first["step"] != LAST:
        return f"It is {ends[1]}; the last assessment had none."
    moved = rows[rows["moved"]].sort_values("change", key=abs, ascending=False)
    if quantity in CHANCES:
        moved = moved[moved["change"].abs() >= 0.005]
    causes = [f"{row['step']} ({_change(row, row['change'])})" for _, row in moved.iterrows()]
    said = f"From {ends[0]} to {ends[1]}" if ends[0] != ends[1] else f"Still {ends[0]}"
    if causes:
        return f"{said}, moved mostly by {listed(causes[:MOST_CAUSES])}."
    whole = change_between(*(rows.iloc[[at]].reset_index() for at in (0, -1))).iloc[0]
    if whole["moved"] or np.isnan(whole["change"]) or ends[0] == ends[1]:
        return f"{said}."
    return f"{said}, which is within Monte Carlo error."


def _verdicts(bridge: Bridge, stock: str) -> str:
    chances = pd.DataFrame(
        {
            name: _rows(bridge, stock, name).set_index(["step", "year"])["estimate"]
            for name in CHANCES
        }
    )
    was, now = (verdict(dict(chances.iloc[at])) for at in (0, -1))
    (first, then), (_, year) = chances.index[[0, -1]]
    before = "as before" if was == now else f"to {then}: {was.lower()}"
    return f"{now}, to {year} ({before if first == LAST else 'a new stock'})"


def _unconverged(bridge: Bridge, stock: str) -> list[str]:
    steps = _rows(bridge, stock, "p_depleted").groupby("step", sort=False)
    return [f"“{step}”" for step, rows in steps if NOT_CONVERGED in caveat_of(rows)]


def _ours(bridge: Bridge) -> list[str]:
    """What came from fishbayes, and not from the user."""
    steps, said = set(bridge.changes["step"]), []
    if any(TODAYS_MODEL in step for step in steps):
        said.append(
            f"The step “{TODAYS_MODEL}” is no change in your data or settings: the model itself "
            "has changed since the last fit was made."
        )
    if any(TODAYS_DEFAULTS in step for step in steps):
        cause = "fishbayes has changed them"
        if not bridge.knows_defaults:
            cause = f"either {cause}, or the last input stated what this one leaves out"
        said.append(
            f"The step “{TODAYS_DEFAULTS}” has settings or priors that your input does not state, "
            f"and that differ from the last fit's: {cause}."
        )
    return said


def printed_lines(bridge: Bridge) -> list[str]:
    advice = [
        titled(stock, f"Advised catch. {_movement(bridge, stock, ADVICE)}")
        for stock in _stocks(bridge)
    ]
    changed = [
        f"{sentence_case(step)}: {cut_short([' '.join(filter(None, r)) for r in rows.to_numpy()])}."
        for step, rows in _changes(bridge).groupby("Step", sort=False)[["What", "Where"]]
    ]
    return [
        f"{WITHIN_ERROR} is within Monte Carlo error of the step before.",
        *changed,
        *advice,
        *_ours(bridge),
    ]


def add_movements(report: Report, bridge: Bridge, remark: str) -> None:
    report.section("What changed since the last assessment")
    for stock in _stocks(bridge):
        report.heading(titled(stock, _verdicts(bridge, stock)))
        if failed := _unconverged(bridge, stock):
            report.warning(f"Not converged at {listed(failed)}; base no advice on those changes.")
        order = (ADVICE, *CHANCES)
        report.bullets(f"{HEADLINES[name]}. {_movement(bridge, stock, name)}" for name in order)
    for sentence in filter(None, [*_ours(bridge), remark]):
        report.warning(sentence)
    goals = bridge.steps.loc[bridge.steps["quantity"] == ADVICE, "basis"].unique()
    advised = (
        f" The advised catch is the highest for {', then '.join(goals)}." if len(goals) else ""
    )
    if any(goal.startswith("P*") for goal in goals):
        advised += " P* is the chance of overfishing that is accepted."
    report.figure(
        draw_steps(bridge),
        "Each step adds one change to those above it. Orange is a rise and blue a fall; grey is "
        f"within Monte Carlo error, which the whiskers show.{advised}",
    )


@style.styled
def draw_steps(bridge: Bridge) -> Figure:
    stocks, steps = _stocks(bridge), list(bridge.steps["step"].unique())
    figure, axes = style.panels(
        3 * len(stocks), height=0.9 + 0.25 * len(steps), caveat=caveat_of(bridge.steps), sharey=True
    )
    panels = [(stock, name) for stock in stocks for name in (ADVICE, *CHANCES)]
    for panel, (stock, name) in zip(axes, panels, strict=True):
        rows = _rows(bridge, stock, name)
        at, value, change = rows["step"].map(steps.index), rows["estimate"], rows["change"]
        colours = np.where(
            rows["moved"], np.where(change > 0, style.ORANGE, style.BLUE), style.GREY
        )
        panel.barh(at, change, 0.6, value - change, color=colours)
        whiskers = np.abs(rows[["lower", "upper"]].T - value).to_numpy()
        panel.errorbar(value, at, xerr=whiskers, fmt="o", ms=3.5, lw=1, color=style.INK)
        units = " or ".join(rows["units"].unique())
        panel.set_xlabel(with_units(HEADLINES[name], units))
        if name == ADVICE:
            panel.use_sticky_edges = False
            panel.set_title(stock_name(stock))
            panel.locator_params("x", nbins=4)
        else:
            panel.set_xlim(-0.03, 1.03)
            panel.xaxis.set_major_formatter(PercentFormatter(1))
    axes[0].set_yticks(range(len(steps)), [textwrap.shorten(s, 45, placeholder="…") for s in steps])
    axes[0].set_ylim(len(steps) - 0.5, -0.5)
    return figure


def overview(bridge: Bridge, *, in_brief: bool = False) -> pd.DataFrame:
    """A row for each stock and step."""
    table = []
    for (stock, step), part in bridge.steps.groupby(["stock", "step"], sort=False):
        size, rows = measured_quantity(part["quantity"]), part.set_index("quantity", drop=False)
        then = rows["year"].get("f_then", "")
        headings = CHANCES | {
            f"{size}_recent": "Recent stock",
            f"{size}_then": f"Stock to {then}",
            f"{size}_threshold": "Threshold",
            "f_ratio": "F ÷ its reference",
            "msy": "MSY",
            "ofl": "OFL",
            "abc": "ABC",
            ADVICE: HEADLINES[ADVICE],
        }
        headings = HEADLINES if in_brief else headings
        row = {"Stock": stock, "Step": step, "To": int(rows["year"]["p_depleted"])}
        for name in (name for name in headings if name in rows.index):
            own = rows.loc[name]
            is_noise = pd.notna(own["change"]) and own["change"] and not own["moved"]
            row[headings[name]] = f"{_shown(own)}\xa0{WITHIN_ERROR}" if is_noise else _shown(own)
        table.append(row | {"Caveat": caveat_of(part)})
    order = list(bridge.steps["stock"].unique())
    shown = pd.DataFrame(table).sort_values(
        "Stock", key=lambda s: s.map(order.index), kind="stable"
    )
    return readable(shown.fillna("–").assign(Stock=shown["Stock"].map(full_name)))


def _changes(bridge: Bridge) -> pd.DataFrame:
    """As ``changes.csv``, but of many revisions to one thing, only the largest."""
    table = []
    for (step, kind, what), rows in bridge.changes.groupby(["step", "kind", "what"], sort=False):
        title = {"prior": f"prior for {what}", "new source": f"new {what}"}.get(str(kind), what)
        more = len(rows) - MOST_REVISIONS_LISTED if kind == REVISED else 0
        if more > 0:
            before, after = (pd.to_numeric(rows[n], errors="coerce") for n in ("before", "after"))
            largest = (after - before).abs().fillna(np.inf).nlargest(MOST_REVISIONS_LISTED)
            rows = rows.loc[largest.index]
        for where, *values in rows[["where", "before", "after"]].to_numpy():
            table.append((step, title, where, *(number(value, 4) for value in values)))
        if more > 0:
            table.append((step, title, f"and {more:,} smaller revisions", "", ""))
    return pd.DataFrame(table, columns=["Step", "What", "Where", "Before", "Now"])


def add_bridge(report: Report, bridge: Bridge) -> None:
    report.section("From the last assessment to this one", new_page=True)
    if bridge.changes.empty:
        report.text("Nothing differs from the last assessment's data, settings and priors.")
    else:
        report.table(readable(_changes(bridge)), "What differs; changes.csv has every value.")
    report.table(
        overview(bridge),
        f"Status and advice after each step. {WITHIN_ERROR} marks a change from the step before "
        f"of under {REAL_CHANGE} Monte Carlo standard errors. “Stock to” holds the last "
        "assessment's recent years fixed, so it moves only with the view of the past. How much "
        "falls to each step depends on their order.",
    )
    sizes = bridge.steps[bridge.steps["quantity"].str.endswith("_threshold")]
    units = sizes[sizes["quantity"] != "f_threshold"].set_index("step")["units"].to_dict()
    # A step that needed no refit would only hide the line before it.
    fitted = bridge.by_year[~bridge.by_year["step"].isin(UNFITTED)]
    report.figure(draw_lines(fitted, "step", units, False), "The best estimates after each step.")


def add_forecast(report: Report, bridge: Bridge, interval: float) -> None:
    if (table := bridge.forecast).empty:
        return
    report.section("The last forecast, and what came", new_page=True)
    table = table.assign(inside=table["observed"].between(table["lower"], table["upper"]))
    for _, row in table[table["quantity"] == ADVICE].iterrows():
        units = _rows(bridge, row["stock"], ADVICE)["units"].iloc[0]
        advised, taken = (amount(row[name], units) for name in ("estimate", "observed"))
        said = f"The advised catch for {row['year']} was {advised}, and {taken} was taken."
        report.text(titled(row["stock"], said))
    surveys, stock = (
        table[table["quantity"] == "index"],
        table[~table["quantity"].isin(["index", ADVICE])],
    )
    if len(stock):
        shown = {
            "Stock": stock["stock"],
            "Quantity": stock["quantity"].str.replace("_", " "),
            "Year": stock["year"],
            "Forecast": [
                with_interval(*r) for r in stock[["estimate", "lower", "upper"]].to_numpy()
            ],
            "With the new years' data": stock["observed"],
            "Within the interval": stock["inside"],
        }
        report.table(
            readable(pd.DataFrame(shown).assign(Caveat=stock.get("caveat", ""))),
            f"The last fit projected under the catches that were then taken, with {interval:.0%} "
            "intervals, beside the estimate of the step that added those years.",
        )
    for name, rows in surveys.groupby("stock", sort=False):
        below = (rows["observed"] < rows["estimate"]).sum()
        said = (
            f"{rows['inside'].sum()} of {len(rows)} new survey values lay within their "
            f"{interval:.0%} intervals, and {below} lay below the forecast."
        )
        report.text(titled(name, said))
    if len(surveys):
        report.figure(
            draw_surveys(surveys),
            "Each new survey value beside what the earlier data and the catches since led the "
            f"model to expect, with {interval:.0%} intervals that include survey error.",
        )


@style.styled
def draw_surveys(rows: pd.DataFrame) -> Figure:
    stocks = rows.groupby("stock", sort=False)
    heights = 0.8 + 0.14 * stocks.size().to_numpy()
    shape = {"columns": 1, "height": min(heights.mean(), TALLEST), "height_ratios": heights}
    figure, axes = style.panels(stocks.ngroups, caveat=caveat_of(rows), **shape)
    for panel, (stock, own) in zip(axes, stocks, strict=True):
        keys = own[["series", "survey", "stage", "year"]].astype(str).to_numpy()
        at, ratios = (
            np.arange(len(own)),
            own[["lower", "upper", "observed"]].div(own["estimate"], axis=0),
        )
        panel.hlines(at, ratios["lower"], ratios["upper"], color=style.SKY, lw=4, label="Forecast")
        # A zero is drawn at the edge of the log scale.
        seen = ratios["observed"].where(ratios["observed"] > 0, ratios["lower"].min() / 2)
        colours = np.where(own["inside"], style.INK, style.VERMILION)
        panel.scatter(seen, at, 14, colours, zorder=3, label="Observed (orange if outside)")
        panel.axvline(1, color=style.GREY, lw=0.8)
        labels = [" ".join(k for k in row if k not in (*UNTOLD, stock)) for row in keys]
        panel.set_yticks(at, labels, size=7)
        panel.set(title=stock_name(stock), xscale="log", xlabel="Survey ÷ its forecast")
        panel.invert_yaxis()
        style.log_axis(panel.xaxis)
    style.shared_legend(figure)
    return figure
