"""How a table is declared, and which of its headings name the declared columns."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import partial
from typing import Literal, NamedTuple, Self

from fishbayes.errors import InputError
from fishbayes.io.cells import Cell, Percentage
from fishbayes.io.numbers import NumberReader
from fishbayes.io.units import (
    FRACTION_WORDS,
    PERCENT_WORDS,
    UNIT_WORDS,
    Dimension,
    parse_unit,
    words,
)
from fishbayes.io.years import LAST_YEAR, first_year
from fishbayes.summary import ALL

MAX_CV = 5.0
SEXES = {
    **dict.fromkeys(["female", "females", "fem", "f", "♀"], "female"),
    **dict.fromkeys(["male", "males", "m", "♂"], "male"),
}
BLANK_LABELS = {"NA", "N/A", "#N/A", "<NA>", "NaN", "nan", "NULL"}
TOTAL_WORDS = {"total", "totals", "subtotal"}
POOLING_WORDS = {"all", "both", "combined", "sum", "pooled", "overall", "whole", "aggregate", "tot"}
KEY_WORDS = {"sex", "sexes", "area", "areas", "region", "regions", "stock", "stocks", "fleet"}
KEY_WORDS |= {"fleets", "gear", "gears", "fisheries", "strata", "surveys", "of", "the"}
BRACKETED = re.compile(r"\((.*?)\)|\[(.*?)\]")
#: A heading with one of these describes a quantity's precision, and is not the quantity.
UNCERTAINTY_WORDS = {"cv", "sd", "se", "sem", "std", "stdev", "stddev", "stderr", "err", "error"}
UNCERTAINTY_WORDS |= {"var", "variance", "sigma", "deviation", "lower", "upper", "ci", "lci", "uci"}
UNCERTAINTY_WORDS |= {"lcl", "ucl", "lwr", "upr", "logsd", "logse", "sdlog", "selog", "pse", "rse"}
MULTIPLIER = r"x?1?(000)+|[mk] [a-z]"
#: What stands for a column in any table, but only where its own name and aliases do not appear.
OTHER_NAMES = {
    "year": ("yr", "fy", "fishing year", "fishery year", "calendar year"),
    "catch": ("landings", "harvest", "total catch", "total landings"),
    "index": ("cpue",),
    "fleet": ("gear",),
    "size": ("length", "length class", "size class"),
    "recruit_index": ("recruits",),
    "postrecruit_index": ("postrecruits",),
}
EDGE = r"\d+(?:[.,]\d+)?"
# R writes the heading 140+ as "X140.".
BIN = re.compile(
    rf"(?i)(?:x|[cft]?l|cw|len|length|size|bin|age|a)?[ _]?(?P<from>≥|>=)? ?\[?(?P<lower>{EDGE}) ?"
    rf"(?:(?:[-–—]|to|, ?(?=.*\)$)) ?<? ?(?P<upper>{EDGE})[)\]]?)? ?(?P<unit>[mc]m)? ?"
    r"(?P<plus>\+|[._]?plus|\.)?"
)


@dataclass(frozen=True)
class Column:
    """What one column must hold. ``minimum`` and ``maximum`` are allowed values themselves.

    A ``start year`` is one from which a value holds, so it may lie far from the others. A ``bin``
    is a size class, such as 10, 10-11 or 28+, and is read as its lower edge. A ``fraction`` may be
    given in percent, as may any CV and anything with a maximum of 1.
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
    #: The unit to which it is converted; "numbers" is a count in any multiple.
    unit: str = ""
    #: Without a ``unit``, what its heading's unit may measure; by default anything.
    dimensions: tuple[Dimension, ...] = ()
    #: A required column may be absent from a table that has any of these.
    unless: tuple[str, ...] = ()
    #: "key", "catch", "index", "uncertainty" or a plain word; by default from its kind and name.
    role: str = ""
    #: Keys over which it has one value, which is repeated or given once.
    same_across: tuple[str, ...] = ()
    #: The label of every row if the column is absent.
    default: str | None = None
    #: The labels that it may hold, by their spellings in lower case.
    choices: Mapping[str, str] = field(default_factory=dict, hash=False)
    #: The limit on its number of labels, or on its span of years.
    most: int | None = None
    #: Tiny values that by custom stand for none, and so are no slips.
    tokens: tuple[float, ...] = ()
    #: For the manual.
    meaning: str = ""

    def __post_init__(self) -> None:
        if dimension := parse_unit(self.unit).dimension:
            object.__setattr__(self, "dimensions", (dimension,))
        if not self.role:
            usual = "index" if "index" in words(self.name) else self.name.replace("_", " ")
            usual = "uncertainty" if self.is_cv else usual
            object.__setattr__(self, "role", usual if self.kind == "number" else "key")

    @property
    def is_cv(self) -> bool:
        return "cv" in re.split("[_ ]", self.name)

    @property
    def is_fraction(self) -> bool:
        return self.fraction or self.is_cv or self.maximum == 1

    @property
    def is_year(self) -> bool:
        return self.kind in ("year", "start year")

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
        cell = f"{cell:.15g}" if isinstance(cell, float) else cell
        if cell == "" and not self.blank_ok:
            raise ValueError("is blank; repeat a label in each of its rows")
        if self.blank_ok and cell in BLANK_LABELS:
            return ""
        if self.choices:
            return self._choice(cell)
        # pandas writes stratum 1 as 1.0, and write_csv puts an apostrophe before a formula.
        return re.sub(r"^(\d+)\.0$|^'(?=[=+\-@])", r"\1", cell)

    def _choice(self, cell: str) -> str:
        *others, last = allowed = dict.fromkeys(self.choices.values())
        if ALL in allowed and is_total(cell):
            return ALL
        if cell and cell.casefold() not in self.choices:
            raise ValueError(f"is '{cell}', not {', '.join(others)} or {last}")
        return self.choices.get(cell.casefold(), "")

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
            cause = f"is {value:g}, but cannot be above {self.maximum:g}"
            if self.is_fraction and factor == 1 and value <= 100 * self.maximum:
                cause += f"; if it is in percent, head the column '{self.name} (%)'"
            raise ValueError(cause)
        if self.kind in ("number", "bin"):
            return value
        if not value.is_integer() or abs(value) > 2**53:
            raise ValueError(f"is {value:g}, but must be a whole number")
        if self.is_year and not 0 <= value <= LAST_YEAR:
            raise ValueError(f"is {value:g}, which is not a year")
        return int(value)


#: Shorthands for declarations.
label = partial(Column, kind="text", required=False)
amount = partial(Column, blank_ok=True, minimum=0)
optional = partial(Column, required=False, blank_ok=True)
uncertainty = partial(optional, minimum=0, maximum=MAX_CV, role="uncertainty")
#: Any table may have these. With the first, fishbayes labels simulated data. The others, which may
#: be empty, say that a sum of other series is no total, and that values which stand out are right.
CAVEAT, NO_TOTALS, NO_SLIPS = REMARKS = [
    label(name, blank_ok=True, role="remark") for name in ("caveat", "no_totals", "no_slips")
]
UNITS = label(
    "units",
    blank_ok=True,
    aliases=("unit",),
    role="unit",
    meaning="The catch's, if its heading has none",
)


@dataclass(frozen=True)
class Schema:
    """A table's declaration. Its keys are the ``columns`` with that role."""

    columns: Sequence[Column]
    #: A key and a value. The table may instead have a column of values for each label of the key.
    wide: tuple[str, str] | None = None
    #: The keys over which the catch adds up, the widest first. No total may stand among them.
    parts: Sequence[str] = ()
    #: Whether the keys tell every row from the others.
    unique: bool = True
    #: Whether a blank under one of a wide table's classes means that none were seen.
    blank_is_none: bool = True

    def __getitem__(self, name: str) -> Column:
        return next(column for column in self.columns if column.name == name)

    def plus(self, *columns: Column) -> Self:
        return replace(self, columns=[*self.columns, *columns])

    def with_lengths_in(self, unit: str) -> Self:
        columns = [replace(c, unit=unit) if c.unit == "mm" else c for c in self.columns]
        return replace(self, columns=columns)


class Edges(NamedTuple):
    """Of a size class. ``upper`` is infinite for 28+, and NaN if the class states none."""

    lower: Cell
    upper: float = math.nan
    unit: str = ""


def bin_edges(cell: Cell) -> Edges | None:
    if isinstance(cell, float):
        return Edges(cell)
    if not (found := BIN.fullmatch(cell)):
        return None
    upper = float((found["upper"] or "nan").replace(",", "."))
    is_open = found["plus"] or found["from"]
    return Edges(found["lower"], math.inf if is_open else upper, found["unit"] or "")


def is_total(label: str) -> bool:
    """Whether a label names a total, as "Both sexes", "GOM total" and "M+F" do."""
    terms = set(words(label))
    pools = bool(terms & POOLING_WORDS) and terms <= POOLING_WORDS | KEY_WORDS
    sexes = {SEXES.get(term) for term in terms - {"and"}} == {"female", "male"}
    return bool(terms & TOTAL_WORDS) or pools or sexes or terms in ({"mf"}, {"fm"})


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


def heading_key(heading: Cell) -> str:
    """A heading without its case, spacing, punctuation and bracketed units."""
    return re.sub(r"[\W_]", "", BRACKETED.sub("", str(heading)[:200])).casefold()


def heading_unit(heading: Cell) -> str:
    """The unit in a heading's brackets, or that ends it as in ``catch_kg``; else empty."""
    text = str(heading)[:200]
    bracketed = ", ".join(filter(None, map("".join, BRACKETED.findall(text)))).strip()
    bare = words(BRACKETED.sub("", text))
    return (
        "%"
        if PERCENT_WORDS & set(bare)
        else bracketed or " ".join(bare[len(name_words(text)) :]).removeprefix("in ")
    )


def name_words(heading: str) -> list[str]:
    """The words of a heading, less its brackets and any unit that ends it, as "in 1000 t" may."""
    name, unit = words(BRACKETED.sub("", heading[:200])), ""
    while len(name) > 1 and (name[-1] in UNIT_WORDS or re.match(MULTIPLIER, f"{name[-1]} {unit}")):
        unit = name.pop()
    return name


class Matcher:
    """Finds the columns among a row of headings."""

    def __init__(self, columns: Sequence[Column]):
        names = {name: column.name for column in columns for name in (*column.aliases, column.name)}
        self._names = {heading_key(name): standard for name, standard in names.items()}
        others = {name: c.name for c in columns for name in OTHER_NAMES.get(c.name, ())}
        self._others = {heading_key(name): standard for name, standard in others.items()}
        self._by_terms = {_terms(name): standard for name, standard in (others | names).items()}

    def positions(self, headings: list[Cell]) -> dict[str, list[int]]:
        """Where each column stands. A loose match counts only for a column with no plain one."""
        plain: dict[str, list[int]] = {}
        loose: dict[str, list[int]] = {}
        for position, heading in enumerate(map(str, headings)):
            if name := self._plainly(heading):
                plain.setdefault(name, []).append(position)
            elif name := self._loosely(heading):
                loose.setdefault(name, []).append(position)
        return loose | plain

    def single_positions(self, headings: list[Cell], where: str) -> dict[str, int]:
        """As ``positions``, refusing a column that is given twice."""
        found = self.positions(headings)
        for name, positions in found.items():
            if len(positions) > 1:
                first, second = (headings[position] for position in positions[:2])
                raise InputError(
                    f"{where}: two columns are both '{name}' ('{first}' and '{second}'); keep one."
                )
        return {name: position for name, (position,) in found.items()}

    def refuse_misspelt(self, unused: list[Cell], present: set[str], where: str) -> None:
        """A default would otherwise be used in place of a misspelt column."""
        present = present | {column.name for column in REMARKS[1:]}
        absent = [key for key, name in self._names.items() if name not in present]
        for heading in unused:
            key = heading_key(heading)
            if key in self._names or bin_edges(heading):
                continue
            alike = [known for known in absent if ("cv" in known) == ("cv" in key)]
            if close := get_close_matches(key, alike, n=1, cutoff=0.83):
                raise InputError(
                    f"{where}: unknown column '{heading}'. Did you mean '{self._names[close[0]]}'? "
                    "If not, rename or remove it."
                )

    def _plainly(self, heading: str) -> str | None:
        key = heading_key(heading)
        remark = set(words(" ".join(map("".join, BRACKETED.findall(heading[:200])))))
        subject = remark - PERCENT_WORDS - FRACTION_WORDS
        # "CV (catch)" is not any CV, and "Catch (CV)" is not the catch.
        if (key == "cv" and subject) or ("cv" not in key and remark & UNCERTAINTY_WORDS):
            return None
        return self._names.get(key)

    def _loosely(self, heading: str) -> str | None:
        bare = words(BRACKETED.sub("", heading[:200]))
        readings = [heading[:200]]
        if "cv" not in bare and UNCERTAINTY_WORDS & set(words(heading[:200])):
            return self._by_terms.get(_terms(readings[0]))
        if len(bare) > 1:
            readings += [" ".join(bare), " ".join(name_words(heading))]
        found = (self._by_terms.get(_terms(text)) for text in readings)
        return next(filter(None, found), self._others.get(heading_key(heading)))


def _terms(heading: str) -> frozenset[str]:
    """The words in any order and number, so that "CV (post-recruits)" is ``postrecruit_cv``."""
    joined = re.sub(r"(?i)(?<![a-z])(post|pre)[\W_]+", r"\1", heading)
    terms = set(words(joined)) - PERCENT_WORDS - {"of"}
    # A lone plural, such as "tows", is more likely a count of them.
    return frozenset(word.removesuffix("s") if len(terms) > 1 else word for word in terms)
