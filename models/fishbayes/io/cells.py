"""A delimited text file or a workbook as rows of cells, before anything is interpreted."""

import csv
import io
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from fishbayes.errors import InputError
from fishbayes.io.text import decode, read_bytes

MAX_ROWS = 500_000
DELIMITERS = ",;\t| "
INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad"))
OLD_EXCEL_SIGNATURE = b"\xd0\xcf\x11\xe0"

Cell = str | float
Row = tuple[int, list[Cell]]


class Percentage(float):
    """A workbook's number that is shown as a percentage: 0.25 for 25%."""


@dataclass(frozen=True)
class FileOptions:
    """Answers to what a file cannot say about itself. Each is needed only when asked for.

    If a list of ``notes`` is given, every table that is read with these options adds its own to it.
    """

    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None
    notes: list[str] | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not '{self.decimal}'.")


@dataclass(frozen=True)
class Sheet:
    """One reading of a file: a worksheet, or its text split at one delimiter.

    ``rows`` yields the non-blank rows once, each with the number that the user's editor shows.
    ``merged`` gives, by row and position, the merged range from which a cell got its value.
    """

    rows: Iterator[Row]
    name: str | None = None
    delimiter: str | None = None
    merged: dict[tuple[int, int], str] = field(default_factory=dict)


def read_sheets(path: Path, options: FileOptions) -> list[Sheet]:
    """Every way to read the file. The caller takes the one in which it finds its headings."""
    content = read_bytes(path)
    if content.startswith(b"PK\x03\x04"):
        from fishbayes.io.workbooks import worksheets

        return worksheets(content, path, options.sheet)
    if content.startswith(OLD_EXCEL_SIGNATURE):
        raise InputError(
            f"{path}: an old (.xls) or password-protected workbook. Save it as xlsx or CSV."
        )
    text = decode(content, path, options.encoding)
    if text.lstrip()[:9].lower().startswith(("<?xml", "<html", "<!doctype", "<table")):
        raise InputError(f"{path}: a web page or XML. Open it, and save it as xlsx or CSV.")
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"{path}: more rows than the limit of {MAX_ROWS:,}.")
    delimiters = [delimiter for delimiter in DELIMITERS if delimiter in text] or [","]
    return [Sheet(_split(text, delimiter, path), delimiter=delimiter) for delimiter in delimiters]


def clean_cell(value: Any) -> Cell:
    """A number as a float, and anything else as trimmed text."""
    if value is None:
        return ""
    if isinstance(value, Percentage):
        return value
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    text = str(value)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(INVISIBLE))
    return " ".join(text.split())


def non_blank(rows: Iterable[tuple[int, Iterable[Any]]]) -> Iterator[Row]:
    """The rows that hold anything, with their cells cleaned."""
    for number, values in rows:
        cells = [clean_cell(value) for value in values]
        if any(cell != "" for cell in cells):
            yield number, cells


def _split(text: str, delimiter: str, path: Path) -> Iterator[Row]:
    lines = (line.strip() for line in io.StringIO(text)) if delimiter == " " else io.StringIO(text)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        yield from non_blank((reader.line_num, values) for values in reader)
    except csv.Error as error:
        raise InputError(f"{path}, row {reader.line_num}: {error}; is a quote left open?") from None
