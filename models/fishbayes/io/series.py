"""The rules for tables of series by year: totals beside their parts, and values that stand out."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from fishbayes.io.columns import NO_TOTALS, SEXES
from fishbayes.io.tables import Table, listed
from fishbayes.io.units import words

TOTAL_WORDS = {"total", "totals", "subtotal"}
POOLING_WORDS = {"all", "both", "combined", "sum", "pooled", "overall", "whole", "aggregate", "tot"}
KEY_WORDS = {"sex", "sexes", "area", "areas", "region", "regions", "stock", "stocks", "fleet"}
KEY_WORDS |= {"fleets", "gear", "gears", "fisheries", "strata", "surveys", "of", "the"}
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
LARGE_JUMP = 30
MISSING_CODES = [99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 999999, 9999999, 99999999]


def check_series(
    table: Table,
    keys: Sequence[str] = (),
    amounts: Sequence[str] = (),
    indices: Sequence[str] = (),
    within: Sequence[str] = (),
) -> None:
    """Refuse what would be counted twice, and note values that look like slips.

    ``keys`` are the columns that tell populations or fleets apart, the widest first. ``amounts``
    are summed over them, as catch is; ``indices`` are not. Totals are sought at each value of the
    columns ``within``, as in each year and season. Any column that the table lacks is skipped.
    A ``survey`` column that only numbers each year's cruise is set aside.
    """
    frame = table.frame
    keys, amounts, indices = (
        [name for name in names if name in frame] for names in (keys, amounts, indices)
    )
    times = [key for key in (*TIME_KEYS, *within) if key in frame]
    if "survey" in frame:
        _check_surveys(table, [*keys, *times])
    refuse_named_totals(table, keys)
    for amount in amounts:
        _refuse_shared_cells(table, amount, [*keys, *times])
        refuse_sums(table, keys, amount, times)
    series = [*keys, *(key for key in ("survey", "season", *within) if key in frame)]
    for column in [*amounts, *indices]:
        note_jumps(table, column, series)


def is_total(label: str) -> bool:
    """Whether a label names a total, as "Both sexes", "GOM total" and "M+F" do."""
    terms = set(words(label))
    pools = bool(terms & POOLING_WORDS) and terms <= POOLING_WORDS | KEY_WORDS
    sexes = {SEXES.get(term) for term in terms - {"and"}} == {"female", "male"}
    return bool(terms & TOTAL_WORDS) or pools or sexes or terms in ({"mf"}, {"fm"})


def refuse_named_totals(table: Table, keys: Sequence[str]) -> None:
    """Refuse a label such as "Total" beside others of its key, within the ``keys`` before it."""
    labels = table.frame[list(keys)].drop_duplicates()
    for position, key in enumerate(keys):
        within = [pd.Series(0, labels.index), *(labels[outer] for outer in keys[:position])]
        named = labels[key].astype(str).map(is_total).astype(bool)
        totals = named & (labels[key].groupby(within).transform("nunique") > 1)
        if totals.any():
            row = totals.idxmax()
            cause = f"{key} '{labels.at[row, key]}' is a total of other rows"
            raise table.error(row, f"{cause}; remove it or its parts")


def refuse_sums(table: Table, keys: Sequence[str], amount: str, times: Sequence[str]) -> None:
    """Refuse a series (by ``keys``) whose ``amount`` is the sum of others' at all ``times``."""
    rows = table.frame.dropna(subset=amount).drop_duplicates([*keys, *times])
    labels = rows[list(keys)].drop_duplicates()
    if not keys or NO_TOTALS.name in rows or not 2 < len(labels) <= MOST_SERIES_COMPARED:
        return
    series, time = (
        rows.groupby(list(by), sort=False, dropna=False).ngroup() for by in (keys, times)
    )
    values = np.zeros((len(labels), time.max() + 1))
    values[series, time] = rows[amount]
    codes = np.column_stack([pd.factorize(labels[key])[0] for key in keys])
    names = [" ".join(map(str, label)) for label in labels.to_numpy()]
    for total, row in enumerate(labels.index):
        for parts in _summing_to(total, values, codes):
            raise table.error(
                row,
                f"the {amount} of '{names[total]}' is the sum of those of "
                f"{listed([repr(names[part]) for part in parts])}, so it is a total; remove it or "
                f"its parts. If it is not one, add an empty column '{NO_TOTALS.name}'",
            )


def _summing_to(total: int, values: np.ndarray, codes: np.ndarray) -> Iterator[np.ndarray]:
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


def _refuse_shared_cells(table: Table, amount: str, keys: list[str]) -> None:
    ranges = table.merged.get(amount, pd.Series()).reindex(table.frame.index).dropna()
    distinct = table.frame.loc[ranges.index, keys].assign(cells=ranges).drop_duplicates()
    for row in distinct.index[distinct["cells"].duplicated()]:
        cause = f"{amount} is merged over {ranges[row]}, and would count once for each row"
        raise table.error(row, f"{cause}; give each row its own")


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


def note_jumps(table: Table, column: str, keys: Sequence[str] = ()) -> None:
    """Point to codes such as 9999, and to huge steps of ``column`` within a series by ``keys``."""
    rows = table.frame[table.frame[column] > 0].sort_values("year", kind="stable")
    values = rows[column]
    series = [pd.Series(0, rows.index), *(rows[key] for key in keys)]
    is_nines = values.isin(MISSING_CODES)
    others = values.mask(is_nines).groupby(series, dropna=False)
    is_code = is_nines & (
        (values > 2 * others.transform("max")) | (values < others.transform("min") / 2)
    )
    for row in values.index[is_code][:1]:
        where = listed([str(int(row)) for row in values.index[is_code].sort_values()])
        table.note(
            f"{column} is {values[row]:.10g} in row {where}, and was used as it stands. "
            "If that is a code for a missing value, leave the cell blank"
        )
    before = values.mask(is_code).groupby(series, dropna=False).shift()
    ratio = values.mask(is_code) / before
    jumps = [
        f"from {before[row]:.10g} to {values[row]:.10g} in row {int(row)}"
        for row in values.index[(ratio >= LARGE_JUMP) | (ratio <= 1 / LARGE_JUMP)].sort_values()
    ]
    if jumps:
        table.note(f"{column} jumps {listed(jumps)}; check for a slip or a change of units")
