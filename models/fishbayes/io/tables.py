"""The one reader of users' tables: finds the headings, and types and checks each column."""

import itertools
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Literal, TypeAlias

import pandas as pd

from fishbayes.errors import InputError
from fishbayes.io.cells import Cell, FileOptions, Row, Sheet, clean_cell, read_sheets
from fishbayes.io.numbers import MISSING, NumberReader

TableSource: TypeAlias = str | Path | pd.DataFrame
MAX_TITLE_ROWS = 100
LAST_YEAR = 9999


@dataclass(frozen=True)
class Column:
    """What one column must hold. ``minimum`` and ``maximum`` are allowed values themselves."""

    name: str
    kind: Literal["number", "integer", "year", "text"] = "number"
    required: bool = True
    blank_ok: bool = False
    positive: bool = False
    minimum: float | None = None
    maximum: float | None = None
    aliases: tuple[str, ...] = ()


@dataclass(frozen=True)
class Table:
    """Checked values under their standard names, indexed by row number in the file."""

    frame: pd.DataFrame
    source: str

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.source}, row {row}: {cause}.")

    def require_unique(self, keys: Sequence[str]) -> None:
        """Refuse two rows with the same values in those of the keys that the table has."""
        present = self.frame[[key for key in keys if key in self.frame]]
        repeated = present.duplicated()
        if repeated.any():
            row = repeated.idxmax()
            first = (present == present.loc[row]).all(axis=1).idxmax()
            what = ", ".join(f"{key} {present.at[row, key]}" for key in present)
            raise self.error(row, f"{what} is repeated from row {first}")


def read_table(
    source: TableSource, columns: Sequence[Column], options: FileOptions | None = None
) -> Table:
    """Read a CSV, TSV, xlsx file or DataFrame. Columns that were not asked for are ignored."""
    options = options or FileOptions()
    if isinstance(source, pd.DataFrame):
        name, sheets = "DataFrame", [_frame_as_sheet(source)]
    else:
        name, sheets = str(source), read_sheets(Path(source), options)
    sheet, (heading_row, headings) = _find_headings(sheets, columns, name)
    if sheet.name:
        name = f"{name}, sheet '{sheet.name}'"
    positions = _column_positions(headings, columns, f"{name}, row {heading_row}")
    rows = _data_rows(sheet, headings, name)
    numeric = [positions[c.name] for c in columns if c.name in positions and c.kind != "text"]
    if len(rows) > 1 and len(numeric) > 1 and _is_units([rows[0][1][at] for at in numeric]):
        rows = rows[1:]
    numbers = NumberReader(
        (cells[position] for _, cells in rows for position in numeric),
        decimal=options.decimal,
        delimiter=sheet.delimiter,
    )
    table = Table(pd.DataFrame(index=pd.Index([row for row, _ in rows], name="row")), name)
    for column in columns:
        if column.name not in positions:
            continue
        values: list[float | str] = []
        for row, cells in rows:
            try:
                values.append(_value(cells[positions[column.name]], column, numbers))
            except ValueError as cause:
                raise table.error(row, f"{column.name} {cause}") from None
        table.frame[column.name] = _one_spelling(values) if column.kind == "text" else values
    return table


def heading_key(heading: Cell) -> str:
    """A heading without its case, spacing, punctuation and bracketed units."""
    return re.sub(r"[\W_]", "", re.sub(r"\(.*?\)|\[.*?\]", "", str(heading)[:200])).casefold()


def _frame_as_sheet(frame: pd.DataFrame) -> Sheet:
    if any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    values = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    rows = enumerate([list(frame.columns), *values])
    return Sheet(((row, [clean_cell(v) for v in cells]) for row, cells in rows), delimiter=",")


def _keys(column: Column) -> set[str]:
    return {heading_key(name) for name in (column.name, *column.aliases)}


def _find_headings(sheets: list[Sheet], columns: Sequence[Column], name: str) -> tuple[Sheet, Row]:
    required = {column.name: _keys(column) for column in columns if column.required}
    found: list[tuple[Sheet, Row]] = []
    nearest: tuple[list[str], Row] | None = None
    for sheet in sheets:
        for row in itertools.islice(sheet.rows, MAX_TITLE_ROWS):
            keys = {heading_key(cell) for cell in row[1]}
            missing = [column for column, names in required.items() if not names & keys]
            if not missing:
                found.append((sheet, row))
                break
            if nearest is None or len(missing) < len(nearest[0]):
                nearest = (missing, row)
    if len(found) > 1 and found[0][0].name:
        names = ", ".join(f"'{sheet.name}'" for sheet, _ in found)
        raise InputError(f"{name}: sheets {names} all hold such a table; choose one with --sheet.")
    if found:
        return found[0]
    if nearest is None:
        raise InputError(f"{name}: the file is empty.")
    missing, (number, cells) = nearest
    present = ", ".join(str(cell)[:30] for cell in cells[:20] if cell != "")
    raise InputError(
        f"{name}, row {number}: no column {', '.join(map(repr, missing))}. "
        f"The table needs {', '.join(required)}; its headings are: {present}."
    )


def _column_positions(
    headings: list[Cell], columns: Sequence[Column], where: str
) -> dict[str, int]:
    names = {key: column.name for column in columns for key in _keys(column)}
    positions: dict[str, int] = {}
    for position, heading in enumerate(headings):
        name = names.get(heading_key(heading))
        if name in positions:
            raise InputError(f"{where}: two columns are both '{name}'; keep one.")
        if name is not None:
            positions[name] = position
    # A misspelt optional column would otherwise be dropped, and a default used in its place.
    absent = [key for key, name in names.items() if name not in positions]
    for heading in headings:
        key = heading_key(heading)
        if key not in names and (close := get_close_matches(key, absent, n=1, cutoff=0.83)):
            raise InputError(
                f"{where}: unknown column '{heading}'. Did you mean '{names[close[0]]}'? "
                "If not, rename or remove it."
            )
    return positions


def _data_rows(sheet: Sheet, headings: list[Cell], name: str) -> list[Row]:
    width = max(position for position, cell in enumerate(headings) if cell != "") + 1
    rows = [row for row in sheet.rows if row[1] != headings and not _says_nothing(row[1])]
    while rows and width > 1 and _is_footnote(rows[-1][1]):
        rows.pop()
    if not rows:
        raise InputError(f"{name}: there are no rows below the headings.")
    for row, cells in rows:
        spills = any(cell != "" for cell in cells[width:])
        if sheet.delimiter and (spills or (len(cells) > len(headings) and _is_ragged(rows, cells))):
            raise InputError(
                f"{name}, row {row}: {len(cells)} values under {width} headings. "
                f"Does a number or name hold an unquoted '{sheet.delimiter}'?"
            )
    return [(row, cells + [""] * (width - len(cells))) for row, cells in rows]


def _is_ragged(rows: list[Row], cells: list[Cell]) -> bool:
    """A trailing delimiter on every row is harmless; on some rows only, values have shifted."""
    return len(cells) != len(rows[0][1]) or len(cells) != len(rows[-1][1])


def _says_nothing(cells: list[Cell]) -> bool:
    """A row of NAs, or a remark after '#'. A row of numbers whose label starts with '#' is data."""
    if all(str(cell).lower() in MISSING for cell in cells):
        return True
    return str(cells[0]).startswith("#") and not any(_looks_numeric(cell) for cell in cells[1:])


def _is_footnote(cells: list[Cell]) -> bool:
    filled = [cell for cell in cells if cell != ""]
    return not any(_looks_numeric(cell) for cell in filled) and " " in str(filled[0])


def _is_units(cells: list[Cell]) -> bool:
    """A second row of headings: some words, and no cell that starts like a number."""
    words = [str(cell) for cell in cells if str(cell).lower() not in MISSING]
    return bool(words) and not any(re.match(r"[-+−=.,]?\d|=", word) for word in words)


def _looks_numeric(cell: Cell) -> bool:
    return isinstance(cell, float) or bool(re.fullmatch(r"[-+]?[.,]?\d[\d.,eE+-]*", cell))


def _value(cell: Cell, column: Column, numbers: NumberReader) -> float | str:
    if column.kind == "text":
        if cell == "" and not column.blank_ok:
            raise ValueError("is blank")
        # The apostrophe is what write_csv puts before text that a spreadsheet would run.
        return f"{cell:.15g}" if isinstance(cell, float) else re.sub(r"^'(?=[=+\-@])", "", cell)
    value = numbers.read(cell)
    if math.isnan(value):
        if not column.blank_ok:
            raise ValueError("is blank")
        return value
    if column.positive and value <= 0:
        raise ValueError(f"is {value:g}, but must be above zero")
    if column.minimum is not None and value < column.minimum:
        limit = "negative" if column.minimum == 0 else f"below {column.minimum:g}"
        hint = " (leave a missing value blank)" if column.blank_ok else ""
        raise ValueError(f"is {value:g}, but cannot be {limit}{hint}")
    if column.maximum is not None and value > column.maximum:
        raise ValueError(f"is {value:g}, but cannot be above {column.maximum:g}")
    if column.kind == "number":
        return value
    if not value.is_integer() or abs(value) > 2**53:
        raise ValueError(f"is {value:g}, but must be a whole number")
    if column.kind == "year" and not 0 <= value <= LAST_YEAR:
        raise ValueError(f"is {value:g}, which is not a year")
    return int(value)


def _one_spelling(labels: Iterable[float | str]) -> list[str]:
    """'Female' among rows of 'female' is the same label, not a second population."""
    texts = [str(label) for label in labels]
    counts = Counter(texts).most_common()
    keys = {text: unicodedata.normalize("NFKC", text).casefold().rstrip(". ") for text, _ in counts}
    commonest = {keys[text]: text for text, _ in reversed(counts)}
    return [commonest[keys[text]] for text in texts]
