"""The layouts in which catch and indices come: long, one index to a column, and JABBA's."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fishbayes.errors import InputError, suggest
from fishbayes.io import (
    Column,
    FileOptions,
    Table,
    TableSource,
    check_series,
    read_sheets,
    read_table,
)
from fishbayes.io.columns import CAVEAT, NO_TOTALS
from fishbayes.io.headings import UNCERTAINTY_WORDS, Matcher, heading_key
from fishbayes.io.series import is_total, refuse_sums
from fishbayes.io.tables import MAX_TITLE_ROWS, listed
from fishbayes.io.units import words

MAX_CV = 5.0
MAX_LOG_SE = 2.0
# Of the two readings of a bare standard error, that nearer to this CV is taken.
USUAL_CV = 0.2
SOLE_SURVEY = "survey"
INDEX_WORDS = {"index", "indices", "cpue", "lpue", "survey"}
NOT_INDICES = {"effort", "note", "notes", "comment", "comments", "source", *UNCERTAINTY_WORDS}
ERROR_WORDS = {"cv": {"cv"}, "log_se": {"log", "se"}, "se": {"se"}}
#: Each index's column, and the kind and column of its errors if it has any.
IndexColumns = dict[str, tuple[str, str] | None]


def _amount(name: str, *aliases: str, required: bool = False, **limits: Any) -> Column:
    return Column(name, required=required, blank_ok=True, minimum=0, aliases=aliases, **limits)


def _error(kind: str, name: str, *aliases: str) -> Column:
    return _amount(name, *aliases, maximum={"cv": MAX_CV, "log_se": MAX_LOG_SE}.get(kind))


YEAR = Column("year", "year", aliases=("yr", "years"))
LABELS = [
    YEAR,
    Column("stock", "text", required=False),
]
CATCH = [
    _amount("catch", "landings", "catches", "total_catch", "yield", required=True),
    _error("cv", "catch_cv", "landings_cv"),
]
LONG = [
    _amount("index", "cpue", "biomass_index", "abundance_index", required=True),
    Column("survey", "text", required=False, blank_ok=True, aliases=("series", "fleet", "name")),
    _error("cv", "cv", "index_cv", "cpue_cv"),
    _error("log_se", "log_se", "index_log_se", "se_log", "log_sd", "sd_log"),
    _error("se", "se", "index_se", "cpue_se", "standard_error"),
]


def read_index_table(
    source: TableSource, options: FileOptions, named: Sequence[str], *, with_catch: bool
) -> tuple[Table, IndexColumns]:
    known = [*LABELS, *CATCH * with_catch]
    others = _other_headings(source, options, known)
    columns = _index_columns(others, named, is_mixed=with_catch)
    is_long = "index" in Matcher(LONG).positions([*others])
    likely = [
        name for name in columns if name.lower() != "survey" and _is_plain_index(name, columns)
    ]
    if not columns or (is_long and not named and len(likely) < 2):
        table = read_table(source, [*known, *LONG], options)
        kinds = [kind for kind in ERROR_WORDS if kind in table.frame]
        for spare in kinds[1:]:
            table.set_aside(spare, f"since the errors are in '{table.headings[kinds[0]]}'")
        if not _holds_measurements(table, "survey"):
            return table, {"index": (kinds[0], kinds[0]) if kinds else None}
    # In every other table, a column of exactly this name holds labels.
    columns = {"Survey" if name == "survey" else name: own for name, own in columns.items()}
    wanted = [_amount(name, required=True) for name in columns]
    wanted += [_error(*errors) for errors in columns.values() if errors]
    table = read_table(source, [*known, *wanted], options)
    if with_catch and not named:
        table.note(
            f"taken as indices of biomass: {listed([repr(table.headings[n]) for n in columns])}"
        )
    return table, columns


def index_rows(table: Table, columns: IndexColumns) -> pd.DataFrame:
    """``survey, year, index, cv`` by row of the file. The CV is NaN where none was given."""
    table.require_unique(["survey", "year"])
    check_series(table, indices=list(columns))
    frame, parts = table.frame, []
    if "survey" in frame:
        for row in frame.index[(frame["survey"] == "") & frame["index"].notna()]:
            raise table.error(row, "survey is blank")
    for name, errors in columns.items():
        survey: Any = table.headings[name]
        if list(columns) == ["index"]:
            survey = frame.get("survey", SOLE_SURVEY)
        cv = np.nan if errors is None else _as_cv(table, name, *errors)
        if frame[name].isna().all():
            table.note(f"the column '{table.headings[name]}' is empty")
        parts.append(frame[["year"]].assign(survey=survey, index=frame[name], cv=cv))
    return pd.concat(parts)


def add_errors(
    rows: pd.DataFrame, indices: Table, source: TableSource, options: FileOptions
) -> pd.DataFrame:
    """The rows with CVs from a table of log-scale standard errors, one column to an index."""
    if rows["cv"].notna().any():
        raise InputError(f"{indices.source} has errors of its own; leave out the table se.")
    surveys, names = rows["survey"].unique().tolist(), _other_headings(source, options, LABELS)
    table = read_table(source, [YEAR, *(_error("log_se", name) for name in names)], options)
    table.require_unique(["year"])
    by_key = {heading_key(name): name for name in names}
    paired = {s: by_key[heading_key(s)] for s in surveys if heading_key(s) in by_key}
    if not paired and len(names) == len(surveys):
        paired = dict(zip(surveys, names, strict=True))
        table.note(f"its columns are taken in the order of the indices: {listed(surveys)}")
    for survey in (survey for survey in surveys if survey not in paired):
        raise InputError(f"{table.source}: no column '{survey}'. {suggest(survey, names)}")
    for name in (name for name in names if name not in paired.values()):
        table.set_aside(name, "since no index has that name")
    errors = table.frame.set_index("year").stack()
    found = errors.reindex(list(zip(rows["year"], rows["survey"].map(paired), strict=True)))
    indices.notes.extend(table.notes)
    return rows.assign(cv=_cv_of(found.to_numpy()))


def read_catch_table(source: TableSource, options: FileOptions) -> Table:
    """A table with ``catch``; or, as JABBA takes it, with a total or a column for each fleet."""
    names = _other_headings(source, options, [*LABELS, CATCH[1]])
    if not names or "catch" in Matcher(CATCH).positions([*names]):
        return read_table(source, [*LABELS, *CATCH], options)
    fleets = [name for name in names if not NOT_INDICES & set(words(name))]
    fleets = [name for name in fleets if is_total(name)][-1:] or fleets or ["catch"]
    wanted = [_amount(name, required=True) for name in fleets]
    table = read_table(source, [*LABELS, CATCH[1], *wanted], options)
    units = {table.units[name] for name in fleets}
    if len(units) > 1:
        raise InputError(f"{table.source}: the fleets' units differ: {listed(sorted(units))}.")
    if len(fleets) > 1:
        long = table.frame.melt("year", fleets, "fleet", "landed", ignore_index=False)
        long = long.set_axis(long.index + np.arange(len(long)) / len(long))
        if NO_TOTALS.name not in table.frame:
            refuse_sums(table.with_frame(long), ["fleet"], "landed", ["year"])
        table.note(f"the catch is the sum of {listed(fleets)}, with a blank as none")
    table.frame["catch"] = table.frame[fleets].sum(axis="columns", min_count=1)
    table.units["catch"] = units.pop()
    return table


def _other_headings(source: TableSource, options: FileOptions, known: list[Column]) -> list[str]:
    """Those in the row that heads the years, but for the ``known`` columns'."""
    if isinstance(source, pd.DataFrame):
        rows: Any = [[*filter(None, source.index.names), *source.columns]]
    else:
        sheets = read_sheets(Path(source), options)
        rows = (row for s in sheets for _, row in itertools.islice(s.rows, MAX_TITLE_ROWS))
    for cells in rows:
        found = Matcher([*known, CAVEAT, NO_TOTALS]).positions(cells)
        if "year" in found and sum(cell != "" for cell in cells) > 1:
            taken = set(itertools.chain(*found.values()))
            names = [f"{c:g}" if isinstance(c, float) else str(c) for c in cells]
            named = [name for at, name in enumerate(names) if at not in taken and name]
            # pandas gives this heading to the row numbers that R writes.
            return [name for name in named if not re.fullmatch(r"Unnamed: \d+", name)]
    return []


def _index_columns(headings: list[str], named: Sequence[str], *, is_mixed: bool) -> IndexColumns:
    """Beside the catch, only columns that look like indices are taken, if any does."""
    for name in named:
        if name not in headings:
            raise InputError(
                f"index_columns: there is no column '{name}'. {suggest(name, headings)}"
            )
    terms = {heading: set(words(heading)) for heading in headings}
    columns: IndexColumns = {}
    for name in named or [heading for heading in headings if not NOT_INDICES & terms[heading]]:
        bare = set(words(re.sub(r"\(.*?\)", "", name)))
        errors = (
            (kind, heading)
            for kind, marks in ERROR_WORDS.items()
            for heading in headings
            if terms[heading] in (terms[name] | marks, bare | marks)
        )
        columns[name] = next(errors, None)
    plain = {name: own for name, own in columns.items() if _is_plain_index(name, columns)}
    return plain if is_mixed and plain and not named else columns


def _holds_measurements(table: Table, column: str) -> bool:
    labels = table.frame.get(column, pd.Series(dtype=str))
    return bool((pd.to_numeric(labels, errors="coerce") % 1 > 0).sum() > 2)


def _is_plain_index(name: str, columns: IndexColumns) -> bool:
    return bool(columns[name] or INDEX_WORDS & set(re.findall("[a-z]+", name.lower())))


def _as_cv(table: Table, index: str, kind: str, column: str) -> Any:
    errors, values = table.frame[column], table.frame[index]
    if kind != "se":
        return errors if kind == "cv" else _cv_of(errors)
    relative = errors / values.where(values > 0)
    distances = [abs(np.log(each[each > 0].median() / USUAL_CV)) for each in (errors, relative)]
    is_log = distances[0] <= distances[1] and errors.max() <= MAX_LOG_SE
    scale = "on the log scale" if is_log else "in the units of the index"
    table.note(
        f"'{table.headings[column]}' is taken as standard errors {scale}; to be sure of the "
        "reading, give a column of cv or log_se"
    )
    return _cv_of(errors) if is_log else relative


def _cv_of(log_se: Any) -> Any:
    return np.sqrt(np.expm1(log_se**2))
