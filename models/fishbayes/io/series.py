"""The checks on a table's rows: totals, series made from others, broken records, and slips."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from fishbayes.io.columns import NO_SLIPS, NO_TOTALS, UNITS, Column, Schema, is_total
from fishbayes.io.tables import MOST_LISTED, Table, listed, position_of
from fishbayes.io.units import parse_unit, words
from fishbayes.io.years import year_list

TIME_KEYS = ("year", "season")
# Wide enough for parts and a total that were each rounded.
SUM_TOLERANCE = 0.01
FEWEST_SUMS = 3
SHARE_OF_SUMS = 0.8
# Among the many subsets of the series one may match by chance, so these are held more tightly.
SUBSET_TOLERANCE = 0.002
FEWEST_SUBSET_SUMS = 6
MOST_PARTS_IN_SUBSETS = 10
MOST_SERIES_COMPARED = 500
FEWEST_COMPARED = 5
# One column is a multiple of another if the logarithm of their ratio varies by less than this, and
# by less than this share of their own variation. That leaves room for rounding.
RATIO_SD, RATIO_SHARE = 0.02, 0.1
#: Rows with one of these for their fleet are no part of the catch.
NO_CATCH = {"tac", "tacc", "ghl", "abc", "acl", "ofl", "advice", "effort", "hooks", "cpue"}
MISSING_CODES = [*(10**digits - 1 for digits in range(2, 9)), 99.9, 99.99, 999.9, 999.99, 9999.9]
NEGATIVE_CODES = [-9, -9.9, -9.99, -888, -8888, *(-code for code in MISSING_CODES)]
# A step by the first factor is noted. A thousandfold slip makes the second even beside a value that
# is three times its own; it is refused if its logarithm is also so many times the usual step's.
LARGE_JUMP, SLIP_JUMP, USUAL_STEPS = 30, 1000 / 3, 4
# Among values in no order, a slip lies beyond all the rest by this factor.
SLIP_GAP = 100
# A fleet, season or class with less than this share of its column's largest value may be erratic.
MINOR_SHARE = 0.1
FEWEST_NEIGHBOURS = 3


def check_declared(table: Table, schema: Schema) -> None:
    """Apply what the ``schema`` says of the rows, and fill in its absent labels."""
    keys = table.named("key")
    if schema.unique:
        table.require_unique(sorted(keys, key=lambda key: key == "year"))
    within = [key for key in keys if key not in (*TIME_KEYS, "survey", *schema.parts)]
    check_series(table, schema.parts, table.named("catch"), within=within)
    if "fleet" in schema.parts and "fleet" in table.frame and not table.is_stacked:
        is_other = table.frame["fleet"].map(lambda name: "_".join(words(name)) in NO_CATCH)
        table.refuse(is_other, lambda row: f"'{row['fleet']}' is no fleet; remove or rename it")
    if UNITS in schema.columns and UNITS.name in table.frame:
        _take_units(table)
    for column in schema.columns:
        if column.name in table.frame:
            _check_column(table, column)
        elif column.default is not None:
            table.frame[column.name], table.columns[column.name] = column.default, column


def _take_units(table: Table) -> None:
    """A column of units, which must all be the same, says what a heading would."""
    given = table.given(UNITS.name)[UNITS.name]
    if "catch_in" in table.frame and given.nunique() > 1:
        table.set_aside(UNITS.name, "since there is a column catch_in")
    elif len(given):
        usual = parse_unit(table.units["catch"] or given.iloc[0])
        differs = given.map(lambda text: parse_unit(text).factor(usual) != 1)
        cause = f"but elsewhere in {usual.text}; give it in one unit"
        table.refuse(differs, lambda row: f"the catch is in {row[UNITS.name]}, {cause}")
        table.units["catch"] = usual.text
        table.require_dimension("catch")


def _check_column(table: Table, column: Column) -> None:
    name, values = column.name, table.frame[column.name]
    if column.most:
        count = np.ptp(values) + 1 if column.is_year else values.nunique()
        table.require_within(count, column.most, f"{name}s")
    if column.same_across:
        keys = table.keys_of(name)
        first = values.groupby(_series(table.frame, keys)).transform("first")
        table.refuse(
            values.notna() & (values != first),
            lambda row: (
                f"{name} is {row[name]:g}, but {first.at[row.name]:g} in another row of the same "
                f"{', '.join(keys)}; give the one value that they share"
            ),
        )


def require_unbroken(table: Table, key: str, amount: str, years: np.ndarray) -> None:
    """Once a series (by ``key``) starts, it needs an ``amount`` in each of the ``years``. It may
    stop only after a year of 0, so that a forgotten row never passes for a closure."""
    for whose, part in table.frame.dropna(subset=amount).groupby(key, sort=False):
        yearly = part.groupby("year")[amount].sum()
        end = yearly.index[-1] if yearly.iloc[-1] == 0 else years[-1]
        lacking = np.setdiff1d(years[(years > yearly.index[0]) & (years <= end)], yearly.index)
        if lacking.size:
            raise table.error(
                part["year"][part["year"] < lacking[0]].idxmax(),
                f"after this row, the {amount} of '{whose}' is missing in {year_list(lacking)}. "
                "Give it, or your best guess; write 0 for a closure, or when a fleet ends",
            )


def check_series(
    table: Table,
    keys: Sequence[str] = (),
    amounts: Sequence[str] = (),
    within: Sequence[str] = (),
) -> None:
    """Refuse what would be counted twice.

    ``keys`` are the columns that tell populations or fleets apart, the widest first. ``amounts``
    are summed over them, as catch is. Totals are sought at each value of the columns ``within``, as
    in each year and season. Any column that the table lacks is skipped.
    A ``survey`` column that only numbers each year's cruise is set aside.
    """
    frame = table.frame
    keys, amounts = ([name for name in names if name in frame] for names in (keys, amounts))
    times = [key for key in (*TIME_KEYS, *within) if key in frame]
    # The names of series that came side by side have been judged already.
    if not table.is_stacked:
        if "survey" in frame:
            _check_surveys(table, [*keys, *times])
        refuse_named_totals(table, keys)
    for amount in amounts:
        _refuse_shared_cells(table, amount, [*keys, *times])
        refuse_sums(table, keys, amount, times)


def refuse_named_totals(table: Table, keys: Sequence[str]) -> None:
    """Refuse a label such as "Total" beside others of its key, within the ``keys`` before it."""
    labels = table.frame[list(keys)].drop_duplicates()
    for position, key in enumerate(keys):
        within = _series(labels, keys[:position])
        named = labels[key].astype(str).map(is_total).astype(bool)
        totals = named & (labels[key].groupby(within).transform("nunique") > 1)
        if totals.any():
            cause = f"{key} '{labels[key][totals].iloc[0]}' is a total of other rows"
            raise table.error(totals.idxmax(), f"{cause}; remove it or its parts")


def refuse_sums(table: Table, keys: Sequence[str], amount: str, times: Sequence[str]) -> None:
    """Refuse a series (by ``keys``) whose ``amount`` is the sum of others' at all ``times``."""
    rows = table.frame.dropna(subset=amount).drop_duplicates([*keys, *times])
    labels = rows[list(keys)].drop_duplicates()
    if not keys or NO_TOTALS.name in rows or not 2 < len(labels) <= MOST_SERIES_COMPARED:
        return
    series, time = _series(rows, keys), _series(rows, times)
    values = np.zeros((len(labels), time.max() + 1))
    values[series, time] = rows[amount]
    codes = np.column_stack([pd.factorize(labels[key])[0] for key in keys])
    names = [" ".join(map(str, label)) for label in labels.to_numpy()]
    for total, row in enumerate(labels.index):
        if (parts := next(summing_to(total, values, codes), None)) is not None:
            raise table.error(
                row,
                f"the {amount} of '{names[total]}' is the sum of those of "
                f"{listed([repr(names[part]) for part in parts])}, so it is a total; remove it or "
                f"its parts. If it is not one, add an empty column '{NO_TOTALS.name}'",
            )


def summing_to(total: int, values: np.ndarray, codes: np.ndarray) -> Iterator[np.ndarray]:
    """Sets of series that add up to one: those that share some of its labels, then any few."""
    given = values[total] > 0
    shares = values[:, given] / values[total, given]
    smaller = (shares <= 1 + SUM_TOLERANCE).sum(axis=1) >= SHARE_OF_SUMS * given.sum()
    candidates = np.setdiff1d(np.flatnonzero(smaller & shares.any(axis=1)), [total])
    if given.sum() < FEWEST_SUMS or len(candidates) < 2:
        return
    for shared in itertools.product([False, True], repeat=codes.shape[1]):
        alike = (codes == codes[total])[:, list(shared)].all(axis=1)
        parts = candidates[alike[candidates]]
        agrees = abs(shares[parts].sum(axis=0) - 1) <= SUM_TOLERANCE
        are_all = len(parts) == alike.sum() - 1
        if agrees.mean() >= SHARE_OF_SUMS and _are_parts(shares[parts], are_all):
            yield parts
    if given.sum() >= FEWEST_SUBSET_SUMS and len(candidates) <= MOST_PARTS_IN_SUBSETS:
        subsets = np.array(list(itertools.product([False, True], repeat=len(candidates))))
        agrees = (abs(subsets @ shares[candidates] - 1) <= SUBSET_TOLERANCE).all(axis=1)
        for parts in (candidates[subset] for subset in subsets[agrees]):
            if _are_parts(shares[parts], are_all=False):
                yield parts


def _are_parts(shares: np.ndarray, are_all: bool) -> bool:
    """A copy of one series is no total. Nor is a sum of some, but not all, of the fixed shares
    into which a catch was split, as with 10%, 20%, 30% and 40%."""
    is_copy = shares.mean(axis=1).max() >= 1 - SUBSET_TOLERANCE
    return not is_copy and (are_all or np.ptp(shares, axis=1).max() > SUM_TOLERANCE)


def steady_ratio(values: np.ndarray, other: np.ndarray | pd.Series) -> float:
    """The first over the other if it is a multiple of it, and otherwise 0."""
    both = (values > 0) & (np.asarray(other) > 0)
    if both.sum() < FEWEST_COMPARED:
        return 0.0
    logs = np.log(values[both])
    ratios = logs - np.log(np.asarray(other)[both])
    is_steady = ratios.std() < min(RATIO_SD, RATIO_SHARE * logs.std()) and logs.std() > 1e-9
    return float(np.exp(ratios.mean())) if is_steady else 0.0


def is_logarithm(values: np.ndarray, other: np.ndarray) -> bool:
    """Whether the values are the other's logarithms, to two decimals."""
    both = np.isfinite(values) & (other > 0)
    logs = (log(other[both]) for log in (np.log, np.log10, np.log1p))
    is_close = (np.allclose(values[both], each, atol=0.011) for each in logs)
    varies = both.sum() >= FEWEST_COMPARED and np.ptp(other[both]) > 0
    return varies and other[both].max() > 0.5 and any(is_close)


def is_bound(values: np.ndarray, other: np.ndarray) -> bool:
    """Whether the values stay on one side of the other's, and rise and fall with them."""
    both = pd.DataFrame({"bound": values, "other": other}).dropna()
    gaps = both["bound"] - both["other"]
    is_aside = (gaps >= 0).all() or (gaps <= 0).all()
    return is_aside and (len(both) < FEWEST_COMPARED or not both.corr().min(axis=None) < 0.5)


def hugs(values: np.ndarray, other: np.ndarray) -> bool:
    """Whether the values look like a bound of the other's, though their name does not say so."""
    ratios = pd.Series(values) / pd.Series(other)
    is_near = ratios.between(1 / 3, 3).sum() == ratios.count() >= FEWEST_COMPARED
    return is_near and np.nanstd(values) > 0 and is_bound(values, other)


def _refuse_shared_cells(table: Table, amount: str, keys: list[str]) -> None:
    ranges = table.merged.get(amount, pd.Series()).reindex(table.frame.index).dropna()
    distinct = table.frame.loc[ranges.index, keys].assign(cells=ranges).drop_duplicates()
    cause = "and would count once for each row; give each row its own"
    table.refuse(
        distinct["cells"].duplicated(),
        lambda row: f"{amount} is merged over {ranges.at[row.name]}, {cause}",
    )


def _check_surveys(table: Table, keys: list[str]) -> None:
    rows = table.frame[table.frame["survey"] != ""]
    years = rows.groupby("survey")["year"].nunique()
    if (years == 1).sum() < FEWEST_SUMS or (years == 1).mean() <= 0.5:
        for name in years.index if len(years) > 1 else ():
            if is_total(name):
                row = (rows["survey"] == name).idxmax()
                table.note(f"'{name}' is taken as one more survey, though it seems a total", row)
        return
    lone = years.index[years == 1][0]
    if rows.duplicated(keys).any():
        raise table.error(
            (rows["survey"] == lone).idxmax(),
            f"the column '{table.headings['survey']}' has labels, such as '{lone}', that occur in "
            "one year only; name each survey alike in all its years, such as spring and autumn",
        )
    table.set_aside("survey", f"since '{lone}' and the like name cruises; all are one survey")


def screen_for_slips(table: Table) -> None:
    """Refuse codes such as -999, and values a thousand times those around them, in every column.

    A series is followed over its years, or else its sizes. Values in no such order, such as tagged
    animals, and those that may be near zero, such as anomalies, are compared with all the rest.
    """
    for name, column in table.columns.items():
        if column.kind != "number" or name not in table.frame:
            continue
        rows, keys = table.given(name), table.keys_of(name)
        kinds = {table.columns[key].kind: key for key in keys}
        along = kinds.get("year") or kinds.get("bin") or kinds.get("start year")
        is_series = along and not column.is_fraction and not rows.duplicated(keys).any()
        others = [key for key in keys if key != along]
        values, series = rows[name], _series(rows, others if is_series else [])
        is_code = _refuse_codes(table, name, values, series)
        is_part = column.role == "catch" or bool({"integer", "bin"} & set(kinds))
        if is_series and (column.positive or not (values < 0).any()) and column.role != "covariate":
            floor = MINOR_SHARE * values.max() if is_part and column.role != "index" else 0
            fewest = 2 if along == kinds.get("bin") else FEWEST_NEIGHBOURS
            ordered = values[~is_code].reindex(rows.sort_values(along, kind="stable").index)
            ordered = ordered[~ordered.isin(column.tokens)]
            _refuse_jumps(table, name, ordered[ordered > 0], series, floor, fewest)
        elif is_part and column.minimum == 0 and not column.is_fraction:
            # Such as single landings, whose sizes differ without limit. Their sums are screened.
            continue
        elif column.maximum is None or column.maximum > SLIP_GAP:
            for _, part in values[~is_code].groupby(series):
                _refuse_strays(table, column, part)


def _series(rows: pd.DataFrame, keys: Sequence[str]) -> pd.Series:
    """A number for each row, which those with the same ``keys`` share."""
    return rows.groupby([pd.Series(0, rows.index), *keys], sort=False, dropna=False).ngroup()


def _refuse_slip(table: Table, name: str, row: int, cause: str) -> None:
    wide = (o.heading for o in table.origins if o.name == name and o.stacked_at == position_of(row))
    value = f"{next(wide, name)} is {table.frame.at[row, name]:.10g}"
    if NO_SLIPS.name not in table.frame:
        raise table.error(row, f"{value}, {cause}. If it is right, add a heading 'no_slips'")
    table.note(f"{value} in row {int(row)}, {cause}. It was used as it stands")


def _refuse_codes(table: Table, name: str, values: pd.Series, series: pd.Series) -> pd.Series:
    """Those of the usual codes for a missing value that stand out from their series."""
    is_usual = values.isin(MISSING_CODES + NEGATIVE_CODES)
    others = values.mask(is_usual).groupby(series)
    low, high, count = (others.transform(how) for how in ("min", "max", "count"))
    # Two nines come about by chance far more often than three.
    is_far = np.where(values == 99, values > 5 * high, (values > 2 * high) | (values < low / 2))
    is_far = np.where(values < 0, values < 2 * low - high, is_far)
    is_code = is_usual & ((is_far & (count >= FEWEST_NEIGHBOURS)) | (values <= -999))
    for row in values.index[is_code][:MOST_LISTED]:
        cause = "which looks like a code for a missing value; leave such a cell blank"
        _refuse_slip(table, name, row, cause)
    return is_code


def _refuse_jumps(
    table: Table, name: str, values: pd.Series, series: pd.Series, floor: float, fewest: int
) -> None:
    logs = np.log(values).groupby(series)
    before, steps = values.groupby(series).shift(), logs.diff().abs()
    is_huge = steps >= np.log(SLIP_JUMP)
    usual = steps.mask(is_huge).groupby(series).transform("quantile", 0.75).fillna(0)
    is_slip = is_huge & (steps >= USUAL_STEPS * usual) & (np.fmax(values, before) >= floor)
    is_slip &= logs.transform("size") > fewest
    for row in values.index[is_slip][:MOST_LISTED]:
        own = values[series[values.index] == series[row]]
        pair = own.loc[:row].tail(2)
        odd = np.log(pair / own.median()).abs()[::-1].idxmax()
        cause = f"{pair.drop(odd).item():.10g}; check for a slip or a change of units"
        _refuse_slip(table, name, odd, f"but the value next to it is {cause}")
    jumps = [
        f"from {before[row]:.10g} to {values[row]:.10g} in row {int(row)}"
        for row in values.index[(steps >= np.log(LARGE_JUMP)) & ~is_slip].sort_values()
    ]
    # One year class may well be a hundred times the next.
    if jumps and "age" not in table.frame:
        table.note(f"{name} jumps {listed(jumps)}; check for a slip or a change of units")


def _refuse_strays(table: Table, column: Column, values: pd.Series) -> None:
    """A few values far above all the rest or, of what cannot be zero, far below."""
    sizes = values[values != 0].abs().sort_values()
    gaps = np.flatnonzero(sizes.to_numpy()[1:] >= SLIP_GAP * sizes.to_numpy()[:-1])
    if gaps.size and len(sizes) > FEWEST_NEIGHBOURS:
        small, large = sizes.iloc[: gaps[-1] + 1], sizes.iloc[gaps[-1] + 1 :]
        if len(large) <= len(small) or column.positive:
            few, rest = (large, small) if len(large) <= len(small) else (small, large)
            cause = f"but most are near {rest.median():.4g}; check for a slip or a change of units"
            _refuse_slip(table, column.name, few.index.min(), cause)
