"""Each stock's status in words, its reference points, and its past."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import pandas as pd

from fishbayes.management.references import OFL_OF, StockMeasure, measured_quantity
from fishbayes.management.status import StatusRecord
from fishbayes.management.status_settings import StatusSettings
from fishbayes.page.report import Card, Report, Tone, readable, risk_cell
from fishbayes.page.wording import (
    number,
    percent,
    span,
    stock_name,
    with_interval,
    with_units,
)
from fishbayes.report.stock.status_plots import draw_catch_and_recruitment, draw_kobe, draw_trends
from fishbayes.summary import ALL, ESTIMATE_COLUMNS, caveat_of

UNSURE = (1 / 3, 2 / 3)
WORDS = {
    "p_depleted": ("Not depleted", "May be depleted", "Depleted"),
    "p_overfishing": ("no overfishing", "overfishing is uncertain", "overfishing is occurring"),
}
CHANCES = {"p_depleted": "Chance it is depleted", "p_overfishing": "Chance of overfishing"}
HEADLINES = ("msy", "ofl", "abc")
TONES: tuple[Tone, ...] = ("good", "warn", "bad")


def definitions(settings: StatusSettings, measure: StockMeasure) -> str:
    return (
        f"A stock is depleted when its {measure.label} is below its threshold, and overfishing is "
        f"occurring when {measure.f_label} is above its own. "
        + thresholds_in_words(settings, measure)
    )


def thresholds_in_words(settings: StatusSettings, measure: StockMeasure) -> str:
    """Where the thresholds and targets come from."""
    if settings.reference == "history":
        return (
            "Each threshold is the stock's own median over the reference years, and each target "
            "leaves a margin for error. They mark the stock's past, which is no guarantee that the "
            "past was sustainable."
        )
    if settings.point_names is None:
        return (
            "The thresholds and targets were stated by the analyst, and are taken as exact. They "
            "do not move with this fit's estimate of the stock's scale. A target that was not "
            "stated is its threshold."
        )
    b, f = settings.point_names
    below = stock_limit_in_words(settings)
    targets = (
        f"The stock's target is {b}, and F's is {settings.f_target_share:.0%} of its threshold."
    )
    if settings.reference in ("spr", "f0.1"):
        meaning = (
            f"leaves each recruit {100 * settings.spr:g}% of the spawning that it would have "
            "without fishing"
            if settings.reference == "spr"
            else "makes more fishing add only a tenth as much to the yield of each recruit as it "
            "would in an unfished stock"
        )
        return (
            f"{f} is the F that {meaning}. {b} is the {measure.name} that it leaves in the long "
            "run, with the mean recruitment of the reference years. They stand in for those of "
            f"the maximum sustainable yield. The stock's threshold is {below}, and F's is {f}. "
            + targets
        )
    if settings.reference == "msy":
        return (
            "The maximum sustainable yield (MSY) is the largest catch that the stock can replace "
            f"year after year. It is taken at the {measure.name} BMSY, by fishing at FMSY. The "
            f"stock's threshold is {below}, and F's is FMSY. {targets}"
        )
    natural = "the base natural mortality, before any multiplier by size"
    if settings.base_m:
        natural = f"a stated natural mortality of {settings.base_m:g}"
    elif not measure.directed:
        natural = "natural mortality"
    if settings.gamma != 1:
        natural = f"{settings.gamma:g} times {natural}"
    proxies = (
        f"Under Tier 3, FMSY is the F that leaves {settings.spr:.0%} of the unfished "
        f"{measure.name} per recruit, and BMSY is what it leaves with the mean recruitment of the "
        "reference years."
        if settings.reference == "tier-3"
        else f"Under Tier 4, FMSY is {natural}, and BMSY is the "
        f"mean {measure.name} of the reference years."
    )
    buffer = ""
    if settings.abc_buffer is not None:
        buffer = (
            " The acceptable biological catch (ABC) is the overfishing limit less "
            f"{100 * settings.abc_buffer:g}%."
        )
    return (
        f"BMSY and FMSY stand for the stock and the F of the maximum sustainable yield. {proxies} "
        f"The stock's threshold is {below}. F's threshold is FMSY while the stock is above BMSY, "
        f"falls with the stock below that, and is zero at or below {settings.beta:.0%} of BMSY. "
        f"{targets}{buffer}"
    )


def stock_limit_in_words(settings: StatusSettings) -> str:
    if settings.point_names is None:
        return "the stock's threshold"
    share, name = settings.depleted_below, settings.point_names[0]
    return name if share == 1 else f"{share:.0%} of {name}"


def f_limit_in_words(settings: StatusSettings, threshold: float | None) -> str:
    """What overfishing is an F above. Several fits have no one ``threshold``."""
    name = settings.point_names[1] if settings.point_names else "past median"
    if settings.control_rule or settings.reference == "stated":
        name = "limit"
    if threshold is None:
        return f"each fit's own {name}"
    return f"{name if name.startswith('F') else f'its {name}'}, {number(threshold)}"


def add_status(report: Report, record: StatusRecord, interval: float) -> None:
    measure = record.measure
    report.section("Status", new_page=True)
    report.text(definitions(record.settings, measure))
    brackets = f"best estimates, with {interval:.0%} intervals in brackets."
    report.table(readable(_thresholds(record)), f"Status: {brackets}")
    if record.settings.point_names:
        report.table(readable(_msy_points(record)), f"Reference points: {brackets}")
    report.figure(
        draw_trends(record),
        f"{measure.name.capitalize()} and {measure.f_label}, within {interval:.0%} intervals.",
    )


def add_catch_and_recruitment(
    report: Report, estimates: pd.DataFrame, units: Mapping[str, str], interval: float
) -> None:
    recruits = (estimates["quantity"] == "recruits").any()
    report.figure(
        draw_catch_and_recruitment(estimates, units),
        f"Catch, and the recruits that joined the stock each year, within {interval:.0%} intervals."
        if recruits
        else "The catch of each year.",
    )


def add_history(report: Report, record: StatusRecord, quadrants: pd.DataFrame) -> None:
    name = record.measure.name
    report.heading(f"Kobe plot: fishing mortality against {name}")
    caption = (
        "The line follows the stock year by year. The cloud shows where it may lately have been, "
        "and each corner gives the chance that it was in that colour."
    )
    tests = []
    for stock, p in quadrants[["stock", "p_value"]].dropna().to_numpy():
        said = "p < 0.001" if p < 0.001 else f"p = {number(p, 2)}"
        tests.append(said if len(record.periods) == 1 else f"{said} for {stock_name(stock)}")
    if tests:
        caption += (
            f" A small p-value in the quadrant test means that high F has gone with low {name}, "
            f"which is no proof of cause: {'; '.join(tests)}."
        )
    report.figure(draw_kobe(record), caption)


def verdict(chances: Mapping[str, float]) -> str:
    """A stock's status in a few words, from ``p_depleted`` and ``p_overfishing``."""
    return "; ".join(words[grade(chances[name])] for name, words in WORDS.items())


def status_overview(status: pd.DataFrame, untold: Collection[str] = ()) -> pd.DataFrame:
    """One row a stock, for the terminal. The data cannot tell the status of those ``untold``."""
    rows, measure = [], StockMeasure(measured_quantity(status["quantity"]))
    for stock, part in status.groupby("stock", sort=False):
        found = dict(zip(part["quantity"], part["estimate"], strict=True))
        caveat = caveat_of(part)
        said = "The data cannot tell" if stock in untold else verdict(found)
        rows.append(
            {
                "Stock": stock_name(stock),
                "Status": said + (f" ({caveat.upper()})" if caveat else ""),
                "P(depleted)": percent(found["p_depleted"]),
                "P(overfishing)": percent(found["p_overfishing"]),
                measure.name.capitalize(): found[f"{measure.quantity}_recent"],
                "Threshold": found[f"{measure.quantity}_threshold"],
                "F": found["f_recent"],
                "F threshold": found["f_threshold"],
            }
            | {name.upper(): found[name] for name in HEADLINES if name in found}
        )
    return pd.DataFrame(rows)


def grade(probability: float) -> int:
    return sum(probability >= edge for edge in UNSURE)


def status_card(record: StatusRecord, stock: str, instead: str | None = None) -> Card:
    """``instead`` takes the place of the verdict."""
    rows = record.levels(stock)
    found = rows["estimate"].to_dict()
    facts = dict(zip(record.ratio_labels, map(number, record.recent_ratios(stock)), strict=True))
    words = _point_names(record, stock)
    facts |= {words[name]: number(found[name]) for name in HEADLINES if name in found}
    # Catch options stand beside the card, so its limit is in their unit.
    catch = record.units.get("catch", "")
    if "ofl_landed" in found and record.units.get("dead_catch", catch) != catch:
        year = record.periods[stock].recent[-1] + 1
        for key, limit in (("ofl", "overfishing limit"), ("abc", "ABC")):
            if key in found:
                del facts[words[key]]
                label = with_units(f"Landings at the {limit} for {year}", catch)
                facts[label] = number(found[f"{key}_landed"])
    years = record.periods[stock].recent.tolist()
    limit = f_limit_in_words(record.settings, found.get("f_threshold"))
    card = chances_card(stock, found, years, facts, caveat_of(rows), limit)
    if instead:
        return replace(card, verdict=instead, tone="bad" if card.tone == "bad" else "warn")
    if record.settings.reference == "history" and found.get("f_threshold") == 0:
        return replace(card, verdict=f"{card.verdict} The F threshold is 0: see the notes.")
    return card


def chances_card(
    stock: str,
    chances: Mapping[str, float],
    years: Sequence[int],
    facts: Mapping[str, str],
    caveat: str,
    f_limit: str = "its threshold",
) -> Card:
    """The title has the stock's label too, by which the notes and the files know it."""
    name = stock_name(stock)
    labels = CHANCES | {"p_overfishing": f"Chance of overfishing (F above {f_limit})"}
    return Card(
        title=name if stock in (name, ALL) else f"{name} ({stock})",
        verdict=f"{verdict(chances)} ({span(years)}).",
        facts={**{label: percent(chances[key]) for key, label in labels.items()}, **facts},
        tone=TONES[max(grade(chances[key]) for key in CHANCES)],
        caveat=caveat,
    )


def _thresholds(record: StatusRecord) -> pd.DataFrame:
    table, quantity = [], record.measure.quantity
    for stock, (reference, _) in record.periods.items():
        spread = record.levels(stock)[ESTIMATE_COLUMNS[1:]]
        years = (
            {}
            if record.settings.reference in ("msy", "stated")
            else {"Reference years": span(reference.tolist())}
        )
        for key, name, missed in [
            (quantity, record.measure.axis_label, f"p_below_{quantity}_target"),
            ("f", "F (per year)", "p_above_f_target"),
        ]:
            table.append(
                {"Stock": stock, "Measure": name}
                | {
                    level.capitalize(): with_interval(*spread.loc[f"{key}_{level}"])
                    for level in ("recent", "threshold", "target")
                }
                | {"Chance target is missed": risk_cell(spread["estimate"][missed]), **years}
            )
    return pd.DataFrame(table)


def _point_names(record: StatusRecord, stock: str) -> dict[str, str]:
    catch, last = record.units.get("catch", ""), record.periods[stock].recent[-1]
    b, f = record.settings.point_names or ("BMSY", "FMSY")
    names = {
        "msy": with_units("MSY", catch),
        "msy_proxy": with_units(f"Long-run catch at {f}", catch),
        "b_msy": with_units(b, record.measure.units),
        "f_msy": f"{f} (per year)",
    }
    if not record.settings.control_rule:
        return names | {
            "b_ratio": f"Recent B ÷ {b}",
            "f_ratio": f"Recent F ÷ {f}",
            "p_no_msy": "Chance that yield has no peak, so that FMSY is at a bound",
        }
    dead = record.units.get("dead_catch", catch)
    return names | {
        "ofl": with_units(f"Overfishing limit for {last + 1}", dead),
        "ofl_landed": with_units("The part of it that is landed", catch),
        **{
            key: with_units(f"The part of it that is killed by {key.removeprefix(OFL_OF)}", dead)
            for key in record.levels(stock).index
            if key.startswith(OFL_OF)
        },
        "abc": with_units(f"ABC for {last + 1}", dead),
        "abc_landed": with_units("The part of the ABC that is landed", catch),
        "f_ofl": "F at the overfishing limit (per year)",
        "b_ratio": f"B ÷ BMSY in {last + 1}, if that limit is taken",
        "p_depleted_at_ofl": "Chance that it is then depleted",
        "p_closed": "Chance that the rule closes the directed fishery",
    }


def _msy_points(record: StatusRecord) -> pd.DataFrame:
    rows = []
    for stock in record.periods:
        spread = record.levels(stock)[ESTIMATE_COLUMNS[1:]]
        for key, name in _point_names(record, stock).items():
            if key in spread.index:
                found = spread.loc[key]
                text = percent(found["estimate"]) if key[:2] == "p_" else with_interval(*found)
                rows.append({"Stock": stock, "Quantity": name, "Estimate": text})
    return pd.DataFrame(rows)
