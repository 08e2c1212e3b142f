"""Rows of cells from any file, before anything is interpreted."""

import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

from fishbayes.errors import InputError

MAX_ROWS = 500_000
INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad"))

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
