"""Landings in weight to numbers by sex, from samples (ASMFC 2006, section 5.1.1.3)."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from fishbayes.biology.curves import SEXES
from fishbayes.biology.description import GRAMS, LARGEST_SIZE, BiologySource, biology_by_stock
from fishbayes.biology.tidy import (
    PLACE_COLUMNS,
    PLACES,
    YEAR,
    described,
    groups,
    present,
    simulated_caveat,
    standard_sexes,
)
from fishbayes.errors import InputError, suggest
from fishbayes.io import Column, FileOptions, Table, TableSource, read_table
from fishbayes.io.series import refuse_named_totals, refuse_sums, screen_for_slips
from fishbayes.summary import ALL, with_caveat

AREA = "statistical_area"
MONTHS = 12
NEARBY_MONTHS = 2
NEARBY_YEARS = 2
CELL = ["year", "month", AREA]
KILOGRAMS = {"t": 1000.0} | {unit: grams / 1000 for unit, grams in GRAMS.items()}
LANDINGS = [
    Column("month", "integer", blank_ok=True, minimum=1, maximum=MONTHS),
    Column("weight", minimum=0, aliases=("landings",), dimensions=("weight",), role="catch"),
    Column(AREA, "text", required=False, blank_ok=True),
    YEAR,
    *PLACE_COLUMNS,
]
SAMPLES = [
    Column("month", "integer", minimum=1, maximum=MONTHS),
    Column("sex", "text"),
    Column("length", positive=True, maximum=LARGEST_SIZE, unit="mm"),
    Column("number", required=False, minimum=0, aliases=("count",), unit="numbers"),
    Column(AREA, "text", required=False),
    YEAR,
    *PLACE_COLUMNS,
]
FILL_COLUMNS = ["year", "month", AREA, "weight_kg", "rule", "source"]
# Landed animals average well above the minimum size; far below it, the unit is not mm.
SMALLEST_MEAN_LENGTH = 0.6


def month_number(dated: pd.DataFrame | Mapping[str, Any]) -> pd.Series:
    return dated["year"] * MONTHS + dated["month"] - 1


def allocate_unassigned(table: Table) -> tuple[pd.DataFrame, list[dict[Hashable, object]]]:
    """Weight by year, month and statistical area, and a record of each row that was shared out.

    A row without an area follows the landings of the five years around it. One without a month
    follows its area's monthly pattern over all years.
    """
    rows = table.frame[[*CELL, "weight_kg"]].assign(**{AREA: table.frame[AREA].replace("", np.nan)})
    known, fills = rows[rows["weight_kg"] > 0], []
    for column, rule in ((AREA, "area unknown"), ("month", "month unknown")):
        blank, shared = rows[column].isna(), []
        for number, row in zip(rows.index[blank], rows[blank].to_dict("records"), strict=True):
            if column == AREA:
                like = (known["year"] - row["year"]).abs() <= NEARBY_YEARS
            else:
                like = known[AREA] == row[AREA]
            pattern = known[like].groupby(column)["weight_kg"].sum()
            if pattern.empty:
                raise table.error(number, f"{column} is blank, and no similar landings have one")
            shares = pattern / pattern.sum()
            parts = {column: shares.index, "weight_kg": row["weight_kg"] * shares.to_numpy()}
            shared.append(pd.DataFrame(row | parts, index=[number] * len(shares)))
            source = "; ".join(f"{share:.0%} to {_label(to)}" for to, share in shares.items())
            fills.append(row | {"rule": rule, "source": source})
        rows = pd.concat([rows[~blank], *shared])
    return rows.astype({"month": int}).groupby(CELL, as_index=False)["weight_kg"].sum(), fills


def _label(place: str | float) -> str:
    return place if isinstance(place, str) else f"month {place:g}"


def donors(pools: pd.DataFrame, cell: Mapping[str, Any]) -> tuple[str, pd.DataFrame]:
    """The first rule that finds samples for a month and area, and the nearest of those samples.

    The rule is blank when the month has its own. Equally near samples are pooled.
    """
    apart = np.abs(month_number(pools) - month_number(cell)).to_numpy()
    here = (pools[AREA] == cell[AREA]).to_numpy()
    rules = {
        "": here & (apart == 0),
        "neighbouring months": here & (apart <= NEARBY_MONTHS),
        "same month of the nearest year": here & (apart % MONTHS == 0),
        "other areas": ~here & (apart <= NEARBY_MONTHS),
        "nearest month sampled": here,
    }
    for rule, allowed in rules.items():
        if allowed.any():
            return rule, pools[allowed & (apart == apart[allowed].min())]
    return "", pools.iloc[:0]


@dataclass(frozen=True, eq=False)
class ExpandedLandings:
    """``catch`` is numbers by year and sex, ``by_month`` its parts, ``fills`` each gap filled."""

    catch: pd.DataFrame
    by_month: pd.DataFrame
    fills: pd.DataFrame
    notes: list[str]
    caveat: str


def expand_landings(
    landings: TableSource,
    samples: TableSource,
    *,
    weight_unit: str,
    biology: BiologySource | None = None,
    first_month: int = 1,
    fewest_sampled: int = 20,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> ExpandedLandings:
    """Turn landings in weight into numbers by sex, using samples of the catch.

    Parameters
    ----------
    landings : str, Path or DataFrame
        A table of ``year, month, weight``.
    samples : str, Path or DataFrame
        A table of ``year, month, sex, length``, in mm.
    weight_unit : {"kg", "t", "lb"}
        The unit of the landings.
    biology : Biology, str or Path, optional
        It gives weight at length. Without it, a column ``stock`` must name shipped stocks.
    first_month : int
        The month in which a year of catch starts.
    fewest_sampled : int
        A month with fewer animals than this borrows its neighbours' sample.
    decimal : {".", ","}, optional
        The decimal mark, if the file is ambiguous.
    encoding : str, optional
        The file's code page, if it is not Unicode or Windows-1252.
    sheet : str, optional
        The worksheet, if several could be meant.

    Returns
    -------
    ExpandedLandings
        The numbers caught, and every gap that was filled.
    """
    if weight_unit not in KILOGRAMS:
        raise InputError(f"Unknown weight unit '{weight_unit}'. {suggest(weight_unit, KILOGRAMS)}")
    if not 1 <= first_month <= MONTHS or fewest_sampled < 1:
        raise InputError("first_month must lie from 1 to 12, and fewest_sampled be at least 1.")
    landed = read_table(landings, LANDINGS, FileOptions(decimal, encoding, sheet))
    sampled = read_table(samples, SAMPLES, FileOptions(decimal, encoding))
    places = _shared_places(landed, sampled)
    _check_landings(landed, places, weight_unit)
    refuse_named_totals(sampled, [*places, AREA])
    landed.frame["weight_kg"] = landed.frame["weight"] * KILOGRAMS[weight_unit]
    pools = _sample_totals(sampled, biology, places).query("sampled >= @fewest_sampled")
    months, fills = [], []
    for key, rows in groups(landed.frame, places):
        own = pools[(pools[places] == pd.Series(key, dtype=object)).all(axis=1)]
        assigned, allocations = allocate_unassigned(Table(rows, landed.source))
        fills += [key | fill for fill in allocations]
        for cell in assigned.to_dict("records"):
            expanded, fill = _expanded(key | cell, own, sampled.source, fewest_sampled)
            months.append(expanded)
            fills += [key | cell | fill] if fill else []
    by_month = pd.DataFrame(months)
    catch, notes = _annual(by_month, places, first_month)
    if catch.empty:
        raise landed.fault(f"no whole year of landings starts in month {first_month}")
    caveat = simulated_caveat(landed, sampled)
    listed = pd.DataFrame(fills, columns=[*places, *FILL_COLUMNS]).astype({"month": "Int64"})
    return ExpandedLandings(
        catch=with_caveat(catch, caveat),
        by_month=with_caveat(by_month, caveat),
        fills=with_caveat(listed, caveat),
        notes=[*landed.notes, *sampled.notes, *notes],
        caveat=caveat,
    )


def _shared_places(landed: Table, sampled: Table) -> list[str]:
    for name in (*PLACES, AREA):
        if (name in landed.frame) != (name in sampled.frame):
            lacking = sampled if name in landed.frame else landed
            raise InputError(f"{lacking.source}: no column '{name}', which the other table has.")
    for table in (landed, sampled):
        table.frame[AREA] = table.frame.get(AREA, ALL)
    return present(landed.frame, PLACES)


def _check_landings(table: Table, places: list[str], weight_unit: str) -> None:
    """Refuse a heading that contradicts the unit, and totals of areas or months."""
    table.state_unit("weight", weight_unit, "weight_unit")
    keys = [*places, AREA]
    refuse_named_totals(table, keys)
    annual, monthly = _summed(table, keys), _summed(table, [*keys, "month"])
    refuse_sums(annual, keys, "weight", ["year"])
    refuse_sums(monthly, [*keys, "month"], "weight", ["year"])
    screen_for_slips(annual.with_frame(annual.frame.drop(columns="month")))


def _summed(table: Table, keys: list[str]) -> Table:
    """The first row of each year and key, with the weight of all its rows."""
    sums = table.frame.groupby([*keys, "year"], dropna=False)["weight"].transform("sum")
    return table.with_frame(table.frame.assign(weight=sums).drop_duplicates([*keys, "year"]))


def _sample_totals(table: Table, biology: BiologySource | None, places: list[str]) -> pd.DataFrame:
    """By place and month: the animals of each sex, and their weight in kg."""
    rows = table.frame.assign(sex=standard_sexes(table), sampled=table.frame.get("number", 1.0))
    rows["sample_kg"] = 0.0
    for stock, one in biology_by_stock(table, biology).items():
        for sex in SEXES:
            chosen = (rows["sex"] == sex) & (rows.get("stock", ALL) == stock)
            lengths = rows.loc[chosen, "length"]
            if lengths.mean() < SMALLEST_MEAN_LENGTH * one.regulations.minimum_size[sex]:
                raise InputError(
                    f"{table.source}: {sex}s average {lengths.mean():.3g}, far below the minimum "
                    "size. Are the lengths in mm?"
                )
            grams = one.growth.weight[sex](lengths) * rows.loc[chosen, "sampled"]
            rows.loc[chosen, "sample_kg"] = grams / 1000
    by_sex = {sex: rows["sampled"] * (rows["sex"] == sex) for sex in SEXES}
    totals = rows.assign(**by_sex).groupby([*places, AREA, "year", "month"], as_index=False)
    return totals[[*SEXES, "sampled", "sample_kg"]].sum()


def _expanded(
    cell: dict[str, Any], pools: pd.DataFrame, source: str, fewest: int
) -> tuple[dict[str, Any], dict[str, str] | None]:
    if cell["weight_kg"] == 0:
        return cell | dict.fromkeys(SEXES, 0.0) | {"sampled": 0.0, "filled": False}, None
    rule, chosen = donors(pools, cell)
    if chosen.empty:
        where = described({name: cell[name] for name in cell if name != "weight_kg"})
        raise InputError(f"{source}: no sample of {fewest} or more animals can serve {where}.")
    factor = cell["weight_kg"] / chosen["sample_kg"].sum()
    numbers = {sex: factor * chosen[sex].sum() for sex in SEXES}
    expanded = cell | numbers | {"sampled": chosen["sampled"].sum(), "filled": bool(rule)}
    used = zip(chosen[AREA], chosen["year"], chosen["month"], strict=True)
    names = (
        f"{year}-{month:02}" + ("" if area == ALL else f" in {area}") for area, year, month in used
    )
    return expanded, {"rule": rule, "source": "; ".join(names)} if rule else None


def _annual(
    by_month: pd.DataFrame, places: list[str], first_month: int
) -> tuple[pd.DataFrame, list[str]]:
    parts, notes = [], []
    for key, rows in groups(by_month, places):
        year = (month_number(rows) - (first_month - 1)) // MONTHS
        borrowed = rows["weight_kg"] * rows["filled"]
        sums = rows.assign(borrowed=borrowed)[[*SEXES, "weight_kg", "borrowed"]].groupby(year).sum()
        # A year that reaches outside the calendar years of the data has only part of its catch.
        whole = (sums.index >= rows["year"].min()) & (
            sums.index + (first_month > 1) <= rows["year"].max()
        )
        months = rows["month"].groupby(year).nunique()[whole]
        is_end = np.isin(months.index, [months.index.min(), months.index.max()])
        doubts = {
            "is left out, as the landings cover only part of it.": sums.index[~whole],
            "has landings in fewer months than is usual. Is it complete?": months.index[
                (months < months.median()) & is_end
            ],
        }
        for text, years in doubts.items():
            notes += [f"The catch of {described(key | {'year': at})} {text}" for at in years]
        sums = sums.assign(filled_share=sums["borrowed"] / sums["weight_kg"], **key)[whole]
        parts.append(sums.rename_axis("year").reset_index())
    annual = pd.concat(parts).melt([*places, "year", "filled_share"], list(SEXES), "sex", "catch")
    ordered = annual[[*places, "sex", "year", "catch", "filled_share"]]
    return ordered.sort_values([*places, "sex", "year"], ignore_index=True), notes
