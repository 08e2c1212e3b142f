"""What a column must hold, and its cells as such values."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from fishbayes.io.cells import Cell, Percentage
from fishbayes.io.numbers import NumberReader
from fishbayes.io.units import MILLIMETRES, is_percent, size_of
from fishbayes.io.years import LAST_YEAR, first_year

SEXES = {
    **dict.fromkeys(["female", "females", "fem", "f", "♀"], "female"),
    **dict.fromkeys(["male", "males", "m", "♂"], "male"),
}
BLANK_LABELS = {"NA", "N/A", "#N/A", "<NA>", "NaN", "nan", "NULL"}
EDGE = r"\d+(?:[.,]\d+)?"
BIN = re.compile(
    rf"(?i)(?:x|l|cl|len|length|size|bin|age|a)?[ _]?(?P<from>≥|>=)? ?\[?(?P<lower>{EDGE}) ?"
    rf"(?:(?:[-–—]|to|, ?(?=.*\)$)) ?<? ?(?P<upper>{EDGE})[)\]]?)? ?(?:[mc]m)? ?(?P<plus>\+|plus)?"
)


@dataclass(frozen=True)
class Column:
    """What one column must hold. ``minimum`` and ``maximum`` are allowed values themselves.

    A ``start year`` is one from which a value holds, so it may lie far from the others. A ``bin``
    is a size class, such as 10, 10-11 or 28+, and is read as its lower edge. A ``fraction`` may be
    given in percent, as may any CV and anything with a maximum of 1. With ``unit="mm"`` other
    lengths are converted; with ``unit="numbers"`` a heading that names a weight is noted. A
    required column may be absent from a table that has any of those named in ``unless``.
    """

    name: str
    kind: Literal["number", "integer", "year", "start year", "bin", "text"] = "number"
    required: bool = True
    blank_ok: bool = False
    positive: bool = False
    minimum: float | None = None
    maximum: float | None = None
    aliases: tuple[str, ...] = ()
    fraction: bool = False
    unit: Literal["numbers", "mm"] | None = None
    unless: tuple[str, ...] = ()

    @property
    def is_cv(self) -> bool:
        return "cv" in re.split("[_ ]", self.name)

    @property
    def is_fraction(self) -> bool:
        return self.fraction or self.is_cv or self.maximum == 1

    @property
    def is_year(self) -> bool:
        return self.kind in ("year", "start year")

    def factor(self, unit: str) -> float:
        """What turns a value in the heading's unit into one in this column's."""
        if self.is_fraction and is_percent(unit):
            return 0.01
        return (self.unit == "mm" and size_of(unit, MILLIMETRES)) or 1.0

    def read(self, cell: Cell, numbers: NumberReader, factor: float = 1.0) -> float | str:
        """A cell's value, times ``factor``. A ``ValueError`` says why it has none."""
        if self.kind == "text":
            return self._label(cell)
        if self.is_year:
            cell = first_year(cell)
        elif self.kind == "bin" and (edges := bin_edges(cell)):
            cell = edges[0]
        elif isinstance(cell, Percentage):
            factor = 1.0
        elif self.is_fraction and isinstance(cell, str) and re.search(r"\d ?%$", cell):
            cell, factor = cell.rstrip("% "), 0.01
        value = float(numbers.read(cell))
        return self._checked(value if factor == 1 else float(f"{value * factor:.14g}"), factor)

    def _label(self, cell: Cell) -> str:
        if isinstance(cell, float):
            return f"{cell:.15g}"
        if cell == "" and not self.blank_ok:
            raise ValueError("is blank; repeat a label in each of its rows")
        if self.blank_ok and cell in BLANK_LABELS:
            return ""
        # pandas writes stratum 1 as 1.0, and write_csv puts an apostrophe before a formula.
        return re.sub(r"^(\d+)\.0$|^'(?=[=+\-@])", r"\1", cell)

    def _checked(self, value: float, factor: float) -> float:
        if math.isnan(value):
            if not self.blank_ok:
                raise ValueError("is blank")
            return value
        if self.positive and value <= 0:
            raise ValueError(f"is {value:g}, but must be above zero")
        if self.minimum is not None and value < self.minimum:
            limit = "negative" if self.minimum == 0 else f"below {self.minimum:g}"
            hint = " (leave a missing value blank)" if self.blank_ok else ""
            raise ValueError(f"is {value:g}, but cannot be {limit}{hint}")
        if self.maximum is not None and value > self.maximum:
            hint = f"; if it is in percent, head the column '{self.name} (%)'"
            could_be_percent = self.is_fraction and factor == 1 and value <= 100 * self.maximum
            raise ValueError(
                f"is {value:g}, but cannot be above {self.maximum:g}{hint * could_be_percent}"
            )
        if self.kind in ("number", "bin"):
            return value
        if not value.is_integer() or abs(value) > 2**53:
            raise ValueError(f"is {value:g}, but must be a whole number")
        if self.is_year and not 0 <= value <= LAST_YEAR:
            raise ValueError(f"is {value:g}, which is not a year")
        return int(value)


#: Any table may have this column, with which fishbayes labels simulated data.
CAVEAT = Column("caveat", "text", required=False, blank_ok=True)
#: Any table may have this column, to say that a series which equals a sum of others is no total.
NO_TOTALS = Column("no_totals", "text", required=False, blank_ok=True)


def bin_edges(cell: Cell) -> tuple[Cell, float] | None:
    """A size class's lower edge, and its upper: infinite for 28+, and NaN if it has none."""
    if isinstance(cell, float):
        return cell, math.nan
    if not (found := BIN.fullmatch(cell)):
        return None
    upper = float((found["upper"] or "nan").replace(",", "."))
    return found["lower"], math.inf if found["plus"] or found["from"] else upper


def one_spelling(labels: Iterable[float | str], *, sexes: bool = False) -> list[str]:
    """'Female' among rows of 'female' is the same label, and among ``sexes`` so is 'F'."""
    texts = [str(label) for label in labels]
    counts = Counter(texts)
    keys = {text: unicodedata.normalize("NFKC", text).casefold().rstrip(". ") for text in counts}
    keys = {text: re.sub(r"(?<=\w)[ _–-]+(?=\w)", " ", key) for text, key in keys.items()}
    meanings = {text: SEXES.get(key, key) if sexes else key for text, key in keys.items()}
    preferred = sorted(counts, key=lambda text: (keys[text] != meanings[text], -counts[text]))
    chosen = {meanings[text]: text for text in reversed(preferred)}
    return [chosen[meanings[text]] for text in texts]
