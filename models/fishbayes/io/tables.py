"""The one reader of users' tables: finds the headings, and types and checks each column."""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Self, TypeAlias

import pandas as pd

from fishbayes.errors import InputError
from fishbayes.io.cells import Cell, FileOptions, Percentage, Row, Sheet, clean_cell
from fishbayes.io.columns import CAVEAT, NO_TOTALS, Column, bin_edges, one_spelling
from fishbayes.io.headings import Matcher, heading_unit
from fishbayes.io.numbers import NumberReader, is_missing
from fishbayes.io.rows import Body, Layout, table_body
from fishbayes.io.sheets import read_sheets
from fishbayes.io.units import is_logarithm, is_percent, is_weight
from fishbayes.io.years import (
    LAST_YEAR,
    LONGEST_GAP,
    NOTABLE_GAP,
    first_year,
    implausible_year,
    year_list,
)
from fishbayes.summary import SIMULATED

TableSource: TypeAlias = str | Path | pd.DataFrame
MAX_TITLE_ROWS = 100
MOST_LISTED = 12
FEWEST_ACROSS = 3
# A cell of a wide table is indexed by its row plus this much for each column, to keep it unique.
CELL_STEP = 1e-6


@dataclass(frozen=True)
class Table:
    """Checked values under their standard names, indexed by row number in the file.

    ``notes`` say what was not used and what was assumed; a reader hands them on with its data.
    By column, ``headings`` are as written, ``units`` are what those said, and ``merged`` gives
    the workbook's merged range for each row that lies in one.
    """

    frame: pd.DataFrame
    source: str
    notes: list[str] = field(default_factory=list)
    headings: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    merged: dict[str, pd.Series] = field(default_factory=dict)

    @property
    def simulated(self) -> bool:
        """Whether its ``caveat`` column says that the data are simulated."""
        return any(SIMULATED in caveat.casefold() for caveat in set(self.frame.get("caveat", [])))

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.source}, row {int(row)}: {cause}.")

    def note(self, text: str, row: int | None = None) -> None:
        """Tell the user ``text`` about the table or one ``row``. Notes name no folder."""
        place = Path(self.source).name + ("" if row is None else f", row {int(row)}")
        if (note := f"{place}: {text}.") not in self.notes:
            self.notes.append(note)

    def with_frame(self, frame: pd.DataFrame) -> Self:
        """The table with other rows or values, sharing its notes."""
        return replace(self, frame=frame)

    def note_unused(self, rows: pd.Index, reason: str) -> None:
        """List ``rows``, if there are any, as not used for this ``reason``."""
        if len(rows):
            numbers = sorted(set(map(int, rows)))
            self.note(f"rows not used, {reason}: {listed(year_list(numbers).split(', '))}")

    def set_aside(self, column: str, reason: str) -> None:
        """Drop a ``column`` that was read, and list it as not used for this ``reason``."""
        del self.frame[column]
        self.note(f"the column '{self.headings[column]}' was not used, {reason}")

    def require_unique(self, keys: Sequence[str]) -> None:
        """Refuse two rows with the same values in those of the keys that the table has."""
        present = self.frame[[key for key in keys if key in self.frame]]
        repeated = present.duplicated()
        if repeated.any():
            row = repeated.idxmax()
            first = (present == present.loc[row]).all(axis=1).idxmax()
            what = ", ".join(f"{key} {present.at[row, key]}" for key in present)
            raise self.error(row, f"{what} is repeated from row {int(first)}")


def read_table(
    source: TableSource,
    columns: Sequence[Column],
    options: FileOptions | None = None,
    *,
    wide: tuple[str, str] | None = None,
) -> Table:
    """Read the ``columns`` of a text file, workbook or DataFrame, and note what else it holds.

    ``wide`` names two of them, such as size and proportion: a table that lacks both may instead
    have a column for each value of the first, holding the second. A column of kind ``bin`` brings
    another, ``NAME_upper``, if any of its classes states an upper edge.
    """
    options, columns = options or FileOptions(), [*dict.fromkeys([*columns, CAVEAT, NO_TOTALS])]
    if isinstance(source, pd.DataFrame):
        name, sheets = "DataFrame", [_frame_as_sheet(source)]
    else:
        name, sheets = str(source), read_sheets(Path(source), options)
    sheet, (*above, (heading_row, headings)) = _find_headings(sheets, columns, name, wide)
    if sheet.name:
        name = f"{name}, sheet '{sheet.name}'"
    positions = Matcher(columns).single_positions(headings, f"{name}, row {heading_row}")
    across = _across(headings, wide) if wide and not set(wide) & set(positions) else []
    _require_no_lost_class(headings, across, {*positions.values()}, f"{name}, row {heading_row}")
    found = [column for column in columns if column.name in positions]
    numeric = [positions[column.name] for column in found if column.kind != "text"] + across
    layout = Layout(name, headings, numeric, positions.get("year"), sheet.delimiter)
    body = table_body(above, list(sheet.rows), layout)
    numbers = NumberReader(
        (cells[position] for _, cells in body.data for position in numeric),
        decimal=options.decimal,
        delimiter=sheet.delimiter,
    )
    frame = pd.DataFrame(index=pd.Index([row for row, _ in body.data], name="row"))
    table = Table(frame, name, [] if options.notes is None else options.notes)
    _note_unused(table, body, headings, {*positions.values(), *across})
    if options.sheet and not sheet.name:
        table.note(f"this is not a workbook, so the sheet '{options.sheet}' was not used")
    for column in found:
        at = positions[column.name]
        below = str(body.units[at]).strip("()[]") if at < len(body.units) else ""
        repeats = is_missing(below) or below == headings[at] or column.kind == "text"
        table.headings[column.name] = str(headings[at])
        table.units[column.name] = heading_unit(headings[at]) or ("" if repeats else below)
        _add_column(table, column, [cells[at] for _, cells in body.data], numbers)
        if merged := {row: text for (row, where), text in sheet.merged.items() if where == at}:
            _note_merged(table, column, pd.Series(merged))
    for caveat in sorted(set(frame.get("caveat", [])) - {"", SIMULATED})[:MOST_LISTED]:
        table.note(f"some rows have the caveat '{caveat}'", (frame["caveat"] == caveat).idxmax())
    if wide and across:
        key, value = (next(column for column in columns if column.name == n) for n in wide)
        table = _stacked(table, body, {at: headings[at] for at in across}, key, value, numbers)
    return table


def listed(items: Sequence[str]) -> str:
    """The items between commas, cut short if there are many."""
    more = f" and {len(items) - MOST_LISTED} more" if len(items) > MOST_LISTED else ""
    return ", ".join(items[:MOST_LISTED]) + more


def _frame_as_sheet(frame: pd.DataFrame) -> Sheet:
    if any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    values = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    rows = enumerate([list(frame.columns), *values])
    return Sheet(((row, [clean_cell(v) for v in cells]) for row, cells in rows), delimiter=",")


def _across(headings: list[Cell], wide: tuple[str, str] | None) -> list[int]:
    """Where the columns of a wide table stand, each headed by a size or an age."""
    positions = [at for at, heading in enumerate(headings) if wide and bin_edges(heading)]
    return positions if len(positions) >= FEWEST_ACROSS else []


def _require_no_lost_class(
    headings: list[Cell], across: list[int], used: set[int], where: str
) -> None:
    """Left unused, a column of a wide table would pass for a class in which nothing was seen."""
    for at in sorted(set(range(len(headings))) - used - set(across)) if across else ():
        if across[0] < at < across[-1] or re.match(r"\W*\d", str(headings[at])):
            raise InputError(
                f"{where}: the heading '{headings[at]}' of column {at + 1} is not a class such as "
                "10, 10-11 or 28+."
            )


def _find_headings(
    sheets: list[Sheet], columns: Sequence[Column], name: str, wide: tuple[str, str] | None
) -> tuple[Sheet, list[Row]]:
    """The sheet that holds the table, and its rows as far as the headings."""
    required, matcher = [column.name for column in columns if column.required], Matcher(columns)
    found: list[tuple[Sheet, list[Row]]] = []
    nearest: tuple[list[str], Row] | None = None
    for sheet in sheets:
        if found and sheet.delimiter:
            break
        seen = []
        for row in itertools.islice(sheet.rows, MAX_TITLE_ROWS):
            seen.append(row)
            present = set(matcher.positions(row[1]))
            if wide and not present & set(wide) and _across(row[1], wide):
                present |= set(wide)
            present |= {column.name for column in columns if present & set(column.unless)}
            missing = [column for column in required if column not in present]
            if not missing:
                found.append((sheet, seen))
                break
            if nearest is None or len(missing) < len(nearest[0]):
                nearest = (missing, row)
    if len(found) > 1:
        names = ", ".join(f"'{sheet.name}'" for sheet, _ in found)
        raise InputError(f"{name}: sheets {names} all hold such a table; choose one with --sheet.")
    if found:
        return found[0]
    if nearest is None:
        raise InputError(f"{name}: the file is empty.")
    missing, (number, cells) = nearest
    written = ", ".join(str(cell)[:30] for cell in cells[:20] if cell != "")
    raise InputError(
        f"{name}, row {number}: no column {', '.join(map(repr, missing))}. "
        f"The table needs {', '.join(required)}; its headings are: {written}."
    )


def _note_unused(table: Table, body: Body, headings: list[Cell], used: set[int]) -> None:
    filled = {at for _, cells in body.data for at, cell in enumerate(cells) if cell != ""}
    named = {at: f"'{_brief([heading])}'" for at, heading in enumerate(headings) if heading != ""}
    unused = [named.get(at, f"column {at + 1}") for at in sorted((filled | set(named)) - used)]
    if unused:
        table.note(f"columns not used: {', '.join(unused)}")
    if body.unused:
        rows = [f"{row} ('{_brief(cells)}')" for row, cells in body.unused]
        table.note(f"rows not used: {listed(rows)}")
    if body.units:
        table.note(f"the row below the headings ('{_brief(body.units)}') is taken as their units")


def _brief(cells: list[Cell]) -> str:
    text = ", ".join(f"{c:g}" if isinstance(c, float) else c for c in cells if c != "")
    return text if len(text) <= 60 else f"{text[:57]}..."


def _note_merged(table: Table, column: Column, ranges: pd.Series) -> None:
    ranges = ranges[ranges.index.isin(table.frame.index)]
    table.merged[column.name] = ranges
    if column.kind != "text" and len(ranges):
        where = listed(list(ranges.unique()))
        table.note(f"each merged cell of {column.name} ({where}) is taken for all of its rows")


def _add_column(table: Table, column: Column, cells: list[Cell], numbers: NumberReader) -> None:
    factor = column.factor(table.units.get(column.name, ""))
    # Long tables repeat their cells. A Percentage equals its plain number, so the type is kept.
    read = lru_cache(maxsize=None, typed=True)(lambda cell: column.read(cell, numbers, factor))
    values = []
    for row, cell in zip(table.frame.index, cells, strict=True):
        try:
            values.append(read(cell))
        except ValueError as cause:
            raise table.error(row, f"{column.name} {cause}") from None
    if column.kind == "text":
        table.frame[column.name] = one_spelling(values, sexes=column.name == "sex")
        return
    table.frame[column.name] = values
    if column.is_year:
        _check_years(table, column, cells)
    elif column.kind == "bin":
        uppers = [(bin_edges(cell) or (cell, math.nan))[1] for cell in cells]
        if not all(map(math.isnan, uppers)):
            table.frame[f"{column.name}_upper"] = uppers
    else:
        _check_unit(table, column, cells)


def _check_years(table: Table, column: Column, cells: list[Cell]) -> None:
    years = table.frame[column.name].dropna().astype(int)
    if fault := implausible_year(years, LAST_YEAR if column.kind == "start year" else LONGEST_GAP):
        raise table.error((years == fault[0]).idxmax(), fault[1])
    distinct = sorted(years.unique())
    if column.kind == "year" and len(distinct) > 4:
        for end, inner, third in (distinct[:3], distinct[:-4:-1]):
            if abs(end - inner) > NOTABLE_GAP * abs(inner - third):
                text = f"year {end} lies {abs(end - inner)} years from the rest; check it"
                table.note(text, (years == end).idxmax())
    named = (
        cell for cell in dict.fromkeys(cells) if isinstance(cell, str) and not cell.isdecimal()
    )
    if example := next((cell for cell in named if first_year(cell) != cell), None):
        table.note(f"the fishing year {example} is called {first_year(example):g}, and so on")


def _check_unit(table: Table, column: Column, cells: list[Cell]) -> None:
    """Refuse or note what a heading's unit says against the column's meaning."""
    unit, values = table.units.get(column.name, ""), table.frame[column.name].dropna()
    if values.empty:
        return
    heading, first = table.headings.get(column.name, column.name), values.index[0]
    if is_logarithm(unit) and not column.is_cv and (column.positive or column.minimum == 0):
        raise table.error(first, f"'{heading}' is in logarithms; give the values themselves")
    if column.unit == "numbers" and is_weight(unit):
        table.note(
            f"'{heading}' is a weight ({unit}), but was taken as numbers of animals. "
            "Convert it to numbers before relying on these results"
        )
    if is_percent(unit) and column.is_fraction:
        is_marked = any(isinstance(cell, Percentage) or str(cell).endswith("%") for cell in cells)
        if 0 < values.max() < 0.01 and not is_marked:
            cause = f"'{heading}' is in percent, yet all of its values are below 1"
            raise table.error(first, f"{cause}; give them as fractions, under a heading without %")
        table.note(f"'{heading}' is in percent, so {100 * values[first]:g} is {values[first]:g}")
    elif is_percent(unit):
        table.note(f"'{heading}' is in percent, but its values were taken as they stand")
    elif column.factor(unit) != 1:
        table.note(f"'{heading}' was converted from {unit} to {column.unit}")
    elif column.is_cv and values.median() > 1:
        table.note(
            f"a {column.name} of {values.median():g} means {values.median():.0%}; "
            f"if these are percentages, head the column '{column.name} (%)'"
        )


def _stacked(
    table: Table,
    body: Body,
    across: dict[int, Cell],
    key: Column,
    value: Column,
    numbers: NumberReader,
) -> Table:
    """A wide table with a row for each of its cells. A blank is a class in which none was seen."""
    rows = table.frame.loc[table.frame.index.repeat(len(across))]
    rows.index = pd.Index([row + at * CELL_STEP for row in table.frame.index for at in across])
    table = table.with_frame(rows.copy())
    # Only a bin may be a range or a plus group, so any other such heading is left to be refused.
    edges = ((heading, bin_edges(heading)) for heading in across.values())
    labels = [edge[0] if edge and math.isnan(edge[1]) else heading for heading, edge in edges]
    _add_column(table, key, labels * len(body.data), numbers)
    cells = [row[at] for _, row in body.data for at in across]
    _add_column(table, value, [0.0 if cell == "" else cell for cell in cells], numbers)
    if "" in cells:
        table.note(f"a blank under one of the {key.name}s is taken as none")
    return table
