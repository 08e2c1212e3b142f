"""A delimited text file or a workbook as rows of cells, before anything is interpreted."""

import csv
import io
import itertools
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from fishbayes.errors import InputError, suggest
from fishbayes.io.text import MAX_FILE_BYTES, decode, read_bytes

MAX_ROWS = 500_000
MAX_COLUMNS = 1_000
DELIMITERS = ",;\t|"
INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad"))
OLD_EXCEL_SIGNATURE = b"\xd0\xcf\x11\xe0"

Cell = str | float
Row = tuple[int, list[Cell]]


@dataclass(frozen=True)
class FileOptions:
    """Answers to what a file cannot say about itself. Each is needed only when asked for."""

    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not '{self.decimal}'.")


@dataclass(frozen=True)
class Sheet:
    """One reading of a file: a worksheet, or its text split at one delimiter.

    ``rows`` yields the non-blank rows once, each with the number that the user's editor shows.
    """

    rows: Iterator[Row]
    name: str | None = None
    delimiter: str | None = None


def read_sheets(path: Path, options: FileOptions) -> list[Sheet]:
    """Every way to read the file. The caller takes the one in which it finds its headings."""
    content = read_bytes(path)
    if content.startswith(b"PK\x03\x04"):
        return _worksheets(content, path, options.sheet)
    if content.startswith(OLD_EXCEL_SIGNATURE):
        raise InputError(f"{path}: an old or password-protected workbook. Save it as xlsx or CSV.")
    text = decode(content, path, options.encoding)
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"{path}: more rows than the limit of {MAX_ROWS:,}.")
    delimiters = [delimiter for delimiter in DELIMITERS if delimiter in text] or [","]
    return [Sheet(_split(text, delimiter, path), delimiter=delimiter) for delimiter in delimiters]


def clean_cell(value: Any) -> Cell:
    """A number as a float, and anything else as trimmed text."""
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    text = str(value)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(INVISIBLE))
    return " ".join(text.split())


def _non_blank(rows: Iterable[tuple[int, Iterable[Any]]]) -> Iterator[Row]:
    for number, values in rows:
        cells = [clean_cell(value) for value in values]
        if any(cell != "" for cell in cells):
            yield number, cells


def _split(text: str, delimiter: str, path: Path) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        yield from _non_blank((reader.line_num, values) for values in reader)
    except csv.Error as error:
        raise InputError(f"{path}, row {reader.line_num}: {error}; is a quote left open?") from None


def _worksheets(content: bytes, path: Path, wanted: str | None) -> list[Sheet]:
    import openpyxl

    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
        if unpacked > 4 * MAX_FILE_BYTES:
            raise InputError(
                f"{path}: unpacks to over {4 * MAX_FILE_BYTES // 10**6} MB, the limit."
            )
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)
                for data_only in (True, False)
            )
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its XML and zip parsers raise
        raise InputError(f"{path}: not a readable xlsx workbook ({error}).") from None
    names = [sheet.title for sheet in values.worksheets]
    if wanted is not None and wanted not in names:
        raise InputError(f"{path}: no sheet '{wanted}'. {suggest(wanted, names)}")
    return [
        Sheet(_non_blank(_worksheet_rows(values[name], formulas[name], path)), name=name)
        for name in ([wanted] if wanted else names)
    ]


def _worksheet_rows(values: Any, formulas: Any, path: Path) -> Iterator[tuple[int, list[Any]]]:
    # Some programs record a wrong extent, which would silently cut the table short.
    values.reset_dimensions()
    formulas.reset_dimensions()
    rows = zip(values.iter_rows(), formulas.iter_rows(values_only=True), strict=True)
    try:
        for number, (cells, sources) in enumerate(itertools.islice(rows, 3 * MAX_ROWS), start=1):
            if number > MAX_ROWS and any(source is not None for source in sources):
                raise InputError(f"{path}: more rows than the limit of {MAX_ROWS:,}.")
            # A formula that was never calculated must not pass for a blank.
            yield (
                number,
                [
                    source if cell.value is None and cell.data_type != "str" else cell.value
                    for cell, source in zip(cells[:MAX_COLUMNS], sources, strict=False)
                ],
            )
    except (SyntaxError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: sheet '{values.title}' is damaged ({error}).") from None
