"""The one reader of users' tables: from a declaration and a file to checked values."""

import itertools
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from fishbayes.errors import InputError
from fishbayes.io.cells import Cell, FileOptions, Percentage, Row, Sheet, non_blank, read_sheets
from fishbayes.io.columns import (
    REMARKS,
    Column,
    Edges,
    Matcher,
    Schema,
    bin_edges,
    heading_unit,
    one_spelling,
)
from fishbayes.io.numbers import NumberReader, is_missing
from fishbayes.io.rows import Layout, is_value, table_body
from fishbayes.io.series import check_declared, screen_for_slips
from fishbayes.io.tables import (
    CELL_STEP,
    MOST_LISTED,
    Origin,
    Table,
    TableSource,
    in_one_unit,
    listed,
)
from fishbayes.io.units import is_percent, parse_unit, words
from fishbayes.io.wide import (
    ERROR_KINDS,
    LOGARITHMS,
    Candidate,
    Positions,
    SideBySide,
)
from fishbayes.io.years import LAST_YEAR, LONGEST_GAP, NOTABLE_GAP, first_year, implausible_year
from fishbayes.summary import SIMULATED

MAX_TITLE_ROWS = 100
FEWEST_CLASSES = 3


def read_table(
    source: TableSource,
    declared: Schema | Sequence[Column],
    options: FileOptions | None = None,
    *,
    chosen: Sequence[str] = (),
    catch: pd.Series | None = None,
    select: Callable[[Table], Table] | None = None,
) -> Table:
    """Read a text file, workbook or DataFrame as it is ``declared``, and note what else it holds.

    Every column is typed, put in its unit and screened for slips, and a wide table comes back long.
    A column of kind ``bin`` brings another, ``NAME_upper``, if any class states an upper edge. The
    rows are checked as a ``Schema`` says; with a list of columns, that is left to the caller.

    ``chosen`` are the headings that the user says are the series of a wide table. No index is a
    copy of the ``catch``, by year, from another table. ``select`` picks the rows to be checked.
    """
    options = options or FileOptions()
    schema = declared if isinstance(declared, Schema) else Schema(declared)
    own = {column.name for column in schema.columns}
    schema = schema.plus(*(column for column in REMARKS if column.name not in own))
    file = _File(source, schema, options)
    table = file.empty_table()
    for name, at in file.positions.items():
        file.add(table, schema[name], at)
    more, stacked = file.spread(table, chosen, catch)
    for name, at in more.items():
        file.add(table, schema[name], at)
    file.account_for(table, file.positions | more, stacked)
    table = _stacked(table, file, stacked) if stacked else table
    table = select(table) if select else table
    if isinstance(declared, Schema):
        check_declared(table, schema)
    screen_for_slips(table)
    return table


class _File:
    """The rows of a table, and where its declared columns stand. If its series may stand side by
    side, the columns that concern them are left for ``spread`` to find."""

    def __init__(self, source: TableSource, schema: Schema, options: FileOptions):
        self.schema, self.options = schema, options
        self.has_series = bool(schema.wide and schema[schema.wide[0]].kind == "text")
        later = {*schema.wide, *ERROR_KINDS} if schema.wide and self.has_series else set()
        self.matcher = Matcher([column for column in schema.columns if column.name not in later])
        if isinstance(source, pd.DataFrame):
            self.name, sheets = "DataFrame", [_frame_as_sheet(source)]
        else:
            self.name, sheets = str(source), read_sheets(Path(source), options)
        self.sheet, (*above, (row, self.headings)) = self._find_headings(sheets)
        if self.sheet.name:
            self.name = f"{self.name}, sheet '{self.sheet.name}'"
        self.where = f"{self.name}, row {row}"
        found = self.matcher.single_positions(self.headings, self.where)
        self.positions = {c.name: found[c.name] for c in schema.columns if c.name in found}
        self.others = [at for at in range(len(self.headings)) if at not in found.values()]
        is_wide = schema.wide and not self.has_series and not set(schema.wide) & set(found)
        self.classes = _classes_across(self.headings) if is_wide else []
        numeric = [at for name, at in found.items() if schema[name].kind != "text"] + self.classes
        numeric += [at for at in self.others if self.has_series and self.headings[at] != ""]
        layout = Layout(self.name, self.headings, numeric, found.get("year"), self.sheet.delimiter)
        self.body = table_body(above, list(self.sheet.rows), layout)
        cells = (row[at] for _, row in self.body.data for at in numeric)
        self.numbers = NumberReader(cells, decimal=options.decimal, delimiter=self.sheet.delimiter)

    def _find_headings(self, sheets: list[Sheet]) -> tuple[Sheet, list[Row]]:
        """The sheet that holds the table, and its rows as far as the headings."""
        found: list[tuple[Sheet, list[Row]]] = []
        nearest: tuple[list[str], Row] | None = None
        for sheet in sheets:
            if found and sheet.delimiter:
                break
            seen = []
            for row in itertools.islice(sheet.rows, MAX_TITLE_ROWS):
                seen.append(row)
                if not (missing := self._missing(row[1])):
                    found.append((sheet, seen))
                    break
                if nearest is None or len(missing) < len(nearest[0]):
                    nearest = (missing, row)
        if len(found) > 1 and self.schema.wide:
            value = Matcher([self.schema[self.schema.wide[1]]])
            found = [each for each in found if value.positions(each[1][-1][1])] or found
        if len(found) > 1:
            names = ", ".join(f"'{sheet.name}'" for sheet, _ in found)
            cause = f"sheets {names} all hold such a table"
            raise InputError(f"{self.name}: {cause}; choose one with --sheet.")
        if found:
            return found[0]
        if nearest is None:
            raise InputError(f"{self.name}: the file is empty.")
        missing, (number, cells) = nearest
        written = ", ".join(str(cell)[:30] for cell in cells[:20] if cell != "")
        raise InputError(
            f"{self.name}, row {number}: no column {', '.join(map(repr, missing))}. "
            f"The table needs {', '.join(self._missing([]))}; its headings are: {written}."
        )

    def _missing(self, headings: list[Cell]) -> list[str]:
        """The required columns that a row lacks, if it is to be the headings."""
        present, wide = set(self.matcher.positions(headings)), set(self.schema.wide or ())
        if self.has_series:
            present |= wide if sum(cell != "" for cell in headings) > 1 else set()
        elif wide and not present & wide and _classes_across(headings):
            present |= wide
        columns = self.schema.columns
        return [c.name for c in columns if c.required and not present & {c.name, *c.unless}]

    def empty_table(self) -> Table:
        rows = pd.Index([row for row, _ in self.body.data], name="row")
        return Table(pd.DataFrame(index=rows), self.name)

    def cells(self, at: int) -> list[Cell]:
        return [cells[at] if at < len(cells) else "" for _, cells in self.body.data]

    def unit(self, at: int) -> str:
        """From the heading, or else from a row of units below it."""
        below = str(self.body.units[at]).strip("()[]") if at < len(self.body.units) else ""
        repeats = is_missing(below) or below == self.headings[at]
        return heading_unit(self.headings[at]) or ("" if repeats else below)

    def add(self, table: Table, column: Column, at: int, called: str = "") -> None:
        """Read the cells at a position as this ``column`` of the table."""
        name, cells = column.name, self.cells(at)
        table.headings[name] = _text(self.headings[at])
        table.units[name] = "" if at in self.classes or column.kind == "text" else self.unit(at)
        if at in self.classes and self.schema.blank_is_none and "" in cells:
            cells = [0.0 if cell == "" else cell for cell in cells]
            table.note("a blank under one of the classes is taken as none")
        _add_column(table, column, cells, self.numbers, called or name)
        merged = {row: text for (row, where), text in self.sheet.merged.items() if where == at}
        if ranges := {row: text for row, text in merged.items() if row in table.frame.index}:
            table.merged[name] = pd.Series(ranges)
            if column.kind != "text":
                where = listed(list(dict.fromkeys(ranges.values())))
                table.note(f"each merged cell of {name} ({where}) is taken for all of its rows")

    def spread(
        self, table: Table, chosen: Sequence[str], catch: pd.Series | None
    ) -> tuple[Positions, list[Positions]]:
        """More columns to read as they stand, and those of each class or series to be stacked."""
        if not self.schema.wide or not (self.has_series or self.classes):
            return {}, []
        others = [self._candidate(at) for at in self.others if at not in self.classes]
        if self.has_series:
            return SideBySide(table, self.schema, others, catch).sort(chosen)
        _require_no_lost_class(others, self.classes, self.where)
        return {}, [{self.schema.wide[1]: at} for at in self.classes]

    def _candidate(self, at: int) -> Candidate:
        cells = self.cells(at)
        given = [cell for cell in cells if not is_missing(cell)]
        is_text = 2 * sum(map(is_value, given)) < len(given)
        values = None if is_text else np.array(list(map(self.numbers.read_roughly, cells)))
        return Candidate(at, _text(self.headings[at]), values)

    def account_for(self, table: Table, plain: Positions, stacked: list[Positions]) -> None:
        """Record what each column was read as, and note all that was not used."""
        used = {
            at: Origin(table.headings[name], name, table.units[name]) for name, at in plain.items()
        }
        for positions in stacked:
            first = next(iter(positions.values()))
            for name, at in positions.items():
                unit = self.unit(at) if self.schema[name].role == "index" else ""
                used[at] = Origin(_text(self.headings[at]), name, unit, first)
        left = [heading for at, heading in enumerate(self.headings) if at not in used]
        present = {origin.name for origin in used.values()}
        present |= set(self.schema.wide or ()) if stacked else set()
        Matcher(self.schema.columns).refuse_misspelt(left, present, self.where)
        unused = []
        for at in range(max(len(cells) for _, cells in self.body.data)):
            heading = _text(self.headings[at]) if at < len(self.headings) else ""
            if at in used:
                table.origins.append(used[at])
            elif heading or any(cell != "" for cell in self.cells(at)):
                table.origins.append(Origin(heading or f"column {at + 1}"))
                unused.append(f"'{_brief([heading])}'" if heading else f"column {at + 1}")
        if unused:
            table.note(f"columns not used: {', '.join(unused)}")
        if rows := [f"{row} ('{_brief(cells)}')" for row, cells in self.body.unused]:
            table.note(f"rows not used: {listed(rows)}")
        if units := _brief(self.body.units):
            table.note(f"the row below the headings ('{units}') is taken as their units")
        if self.options.sheet and not self.sheet.name:
            table.note(f"this is not a workbook, so the sheet '{self.options.sheet}' was not used")
        caveats = table.frame.get("caveat", pd.Series()).drop_duplicates()
        for row, caveat in caveats[~caveats.isin(["", SIMULATED])][:MOST_LISTED].items():
            table.note(f"some rows have the caveat '{caveat}'", row)


def _classes_across(headings: list[Cell]) -> list[int]:
    """Where the columns stand that are each headed by a size or an age."""
    positions = [at for at, heading in enumerate(headings) if bin_edges(heading)]
    return positions if len(positions) >= FEWEST_CLASSES else []


def _require_no_lost_class(others: Sequence[Candidate], across: list[int], where: str) -> None:
    """Left unused, a column of a wide table would pass for a class in which nothing was seen."""
    for column in others:
        is_beside = column.at in (across[0] - 1, across[-1] + 1) and column.values is not None
        is_like = is_beside and re.search(
            r"(?i)(?<![.:] )\d|plus|over|under|more|less|er$|\+", column.heading
        )
        if across[0] < column.at < across[-1] or is_like or re.match(r"\W*\d", column.heading):
            raise InputError(
                f"{where}: the heading '{column.heading}' of column {column.at + 1} is not a class "
                "such as 10, 10-11 or 28+. Give its class, or remove the column."
            )


def _frame_as_sheet(frame: pd.DataFrame) -> Sheet:
    if any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    values = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return Sheet(non_blank(enumerate([list(frame.columns), *values]), "DataFrame"), delimiter=",")


def _text(cell: Cell) -> str:
    return f"{cell:g}" if isinstance(cell, float) else cell


def _brief(cells: list[Cell]) -> str:
    text = ", ".join(_text(cell) for cell in cells if cell != "")
    return text if len(text) <= 60 else f"{text[:57]}..."


def _stacked(table: Table, file: _File, stacked: list[Positions]) -> Table:
    """A wide table with a row for each of its cells, labelled by the cell's heading."""
    key, value = (file.schema[name] for name in file.schema.wide or ())
    pieces, labels = [], []
    for positions in stacked:
        merged = {name: ranges.copy() for name, ranges in table.merged.items()}
        piece = replace(table, frame=table.frame.copy(), headings={}, units={}, merged=merged)
        for name, at in positions.items():
            file.add(piece, file.schema[name], at, "" if file.classes else _text(file.headings[at]))
        at = positions[value.name]
        for part in (piece.frame, *piece.merged.values()):
            part.index += at * CELL_STEP
        pieces.append(piece)
        # Only a bin may be a range or a plus group; any other such heading will be refused.
        edges = bin_edges(file.headings[at]) if key.kind == "integer" else None
        label = edges.lower if edges and math.isnan(edges.upper) else file.headings[at]
        labels += [label] * len(piece.frame)
    if value.role == "catch":
        in_one_unit([(piece, value.name) for piece in pieces])
    units = {piece.units[value.name] for piece in pieces}
    table = table.with_frame(pd.concat(piece.frame for piece in pieces))
    table.headings.update({key.name: key.name, value.name: pieces[0].headings[value.name]})
    table.units.update({key.name: "", value.name: units.pop() if len(units) == 1 else ""})
    for name in {name for piece in pieces for name in piece.merged}:
        table.merged[name] = pd.concat(piece.merged.get(name) for piece in pieces)
    _add_column(table, key, labels, file.numbers, key.name)
    return table


def _add_column(
    table: Table, column: Column, cells: list[Cell], numbers: NumberReader, called: str
) -> None:
    name, table.columns[column.name] = column.name, column
    edges = [bin_edges(cell) or Edges(cell) for cell in cells] if column.kind == "bin" else []
    table.units[name] = table.units[name] or next((edge.unit for edge in edges if edge.unit), "")
    factor = _factor(table, column) if column.kind in ("number", "bin") else 1.0
    # Long tables repeat their cells. A Percentage equals its plain number, so the type is kept.
    read = lru_cache(maxsize=None, typed=True)(lambda cell: column.read(cell, numbers, factor))
    values = []
    for row, cell in zip(table.frame.index, cells, strict=True):
        try:
            values.append(read(cell))
        except ValueError as cause:
            raise table.error(row, f"{called} {cause}") from None
    is_text = column.kind == "text"
    table.frame[name] = one_spelling(values, sexes=name == "sex") if is_text else values
    if column.is_year:
        _check_years(table, column, cells)
    elif not all(math.isnan(edge.upper) for edge in edges):
        table.frame[f"{name}_upper"] = [edge.upper * factor for edge in edges]
    elif column.kind == "number":
        _check_scale(table, column, cells)


def _factor(table: Table, column: Column) -> float:
    """What turns a value in the heading's unit into one in the declared unit."""
    table.require_dimension(column.name)
    if column.is_fraction and is_percent(table.units[column.name]):
        return 0.01
    is_fixed = column.unit not in ("", "numbers")
    return table.factor(column.name, parse_unit(column.unit)) if is_fixed else 1.0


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


def _check_scale(table: Table, column: Column, cells: list[Cell]) -> None:
    """Refuse or note logarithms and percentages where the column is not of them."""
    unit, values = table.units.get(column.name, ""), table.frame[column.name].dropna()
    if values.empty:
        return
    heading, first = table.headings.get(column.name, column.name), values.index[0]
    is_amount = column.role != "uncertainty" and (column.positive or column.minimum == 0)
    if is_amount and LOGARITHMS & set(words(heading if column.role == "index" else unit)):
        raise table.error(first, f"'{heading}' is in logarithms; give the values themselves")
    if is_percent(unit) and column.is_fraction:
        is_marked = any(isinstance(cell, Percentage) or str(cell).endswith("%") for cell in cells)
        if 0 < values.max() < 0.01 and not is_marked:
            cause = f"'{heading}' is in percent, yet all of its values are below 1"
            raise table.error(first, f"{cause}; give them as fractions, under a heading without %")
        table.note(f"'{heading}' is in percent, so {100 * values[first]:g} is {values[first]:g}")
        table.units[column.name] = ""
    elif is_percent(unit):
        table.note(f"'{heading}' is in percent, but its values were taken as they stand")
    elif column.is_cv and values.median() > 1:
        table.note(
            f"a {column.name} of {values.median():g} means {values.median():.0%}; "
            f"if these are percentages, head the column '{column.name} (%)'"
        )
