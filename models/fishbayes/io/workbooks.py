"""The sheets of an xlsx workbook, with the values that its user sees."""

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.utils import range_boundaries

from fishbayes.errors import InputError, suggest
from fishbayes.io.cells import MAX_ROWS, Percentage, Sheet, non_blank
from fishbayes.io.text import MAX_FILE_BYTES

MAX_COLUMNS = 1_000
OTHER_FORMATS = {
    "content.xml": "an OpenDocument (.ods) file",
    "xl/workbook.bin": "a binary (.xlsb) workbook",
    "Index/Document.iwa": "a Numbers file",
}
MERGED_RANGE = re.compile(rb'mergeCell ref="([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})"')
# A program that writes formulas without calculating them stores 0, and sets this for Excel.
NOT_CALCULATED = re.compile(rb'fullCalcOnLoad="(1|true)"')
Values = Iterator[tuple[int, list[Any]]]


def worksheets(content: bytes, path: Path, wanted: str | None) -> list[Sheet]:
    """Every sheet of the workbook that ``path`` held, or only the one ``wanted``."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        _require_xlsx(archive, path)
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)
                for data_only in (True, False)
            )
        books = (name for name in archive.namelist() if name.endswith("workbook.xml"))
        calculated = not any(NOT_CALCULATED.search(archive.read(name)) for name in books)
        # openpyxl's streaming reader does not offer the merged ranges.
        ranges = {
            sheet.title: MERGED_RANGE.findall(archive.read(sheet._worksheet_path))
            for sheet in values.worksheets
        }
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its XML and zip parsers raise
        raise InputError(f"{path}: not a readable xlsx workbook ({error}).") from None
    if wanted is not None and wanted not in ranges:
        raise InputError(f"{path}: no sheet '{wanted}'. {suggest(wanted, ranges)}")
    sheets = []
    for name in [wanted] if wanted else ranges:
        merged: dict[tuple[int, int], str] = {}
        rows = _rows(values[name], formulas[name], path, calculated)
        filled = _unmerged(rows, [text.decode() for text in ranges[name]], merged)
        sheets.append(Sheet(non_blank(filled), name=name, merged=merged))
    return sheets


def _require_xlsx(archive: zipfile.ZipFile, path: Path) -> None:
    for part, what in OTHER_FORMATS.items():
        if part in archive.namelist():
            raise InputError(f"{path}: {what}, which cannot be read. Save it as xlsx or CSV.")
    if sum(part.file_size for part in archive.infolist()) > 4 * MAX_FILE_BYTES:
        raise InputError(f"{path}: unpacks to over {4 * MAX_FILE_BYTES // 10**6} MB, the limit.")


def _rows(values: Any, formulas: Any, path: Path, calculated: bool) -> Values:
    # Some programs record a wrong extent, which would silently cut the table short.
    values.reset_dimensions()
    formulas.reset_dimensions()
    rows = zip(values.iter_rows(), formulas.iter_rows(values_only=True), strict=True)
    try:
        for number, (cells, sources) in enumerate(itertools.islice(rows, 3 * MAX_ROWS), start=1):
            if number > MAX_ROWS and any(source is not None for source in sources):
                raise InputError(f"{path}: more rows than the limit of {MAX_ROWS:,}.")
            pairs = zip(cells[:MAX_COLUMNS], sources, strict=False)
            yield number, [_value(cell, source, calculated) for cell, source in pairs]
    except (SyntaxError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: sheet '{values.title}' is damaged ({error}).") from None


def _value(cell: Any, source: Any, calculated: bool) -> Any:
    """A formula that was never calculated stays a formula, lest it pass for a blank or a zero."""
    if (cell.value is None and cell.data_type != "str") or (cell.value == 0 and not calculated):
        return getattr(source, "text", source)
    # A quoted or escaped percent sign is only a label, and does not scale the number.
    if cell.data_type == "n" and "%" in re.sub(r'".*?"|\\.', "", cell.number_format or ""):
        return Percentage(cell.value)
    return cell.value


def _unmerged(rows: Values, ranges: list[str], merged: dict[tuple[int, int], str]) -> Values:
    """Fill each merged range down, and across too if it holds a number, recording the cells."""
    starting: dict[int, list[tuple[str, int, int, int]]] = {}
    for text in ranges:
        left, top, right, bottom = range_boundaries(text)
        starting.setdefault(top, []).append((text, left - 1, min(right, MAX_COLUMNS), bottom))
    active: list[tuple[str, range, int, Any]] = []
    for number, cells in rows:
        holds_more = any(cell is not None for cell in cells)
        for text, left, right, bottom in starting.get(number, []):
            if left < len(cells) and (value := cells[left]) is not None:
                across = right if isinstance(value, int | float) else left + 1
                active.append((text, range(left, across), bottom, value))
        active = [block for block in active if block[2] >= number]
        for text, positions, _, value in active if holds_more else ():
            cells += [None] * (positions.stop - len(cells))
            for position in positions:
                cells[position] = value
                merged[number, position] = text
        yield number, cells
