"""A folder of Lowestoft files, as ICES's assessments and SAM keep their data."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fishbayes.ages.assembly import MOST_AGES, MOST_SOURCES, MOST_YEARS, table_of
from fishbayes.errors import InputError
from fishbayes.io import Table
from fishbayes.io.tokens import Tokens

#: By the end of a file's name, what it holds.
FILES = {
    "cn": "catch",
    "cw": "catch_weight",
    "sw": "weight",
    "mo": "maturity",
    "nm": "natural_mortality",
    "pf": "f_before_spawning",
    "pm": "m_before_spawning",
    "survey": "index",
}
REQUIRED = ("cn", "sw", "mo", "survey")
#: By the code on a file's fifth line, whether its values differ by year and by age.
LAYOUTS = {1: (True, True), 2: (False, True), 3: (False, False), 5: (True, False)}


def lowestoft_files(folder: Path) -> dict[str, Path]:
    """Those that share the prefix of its ``cn.dat``; none if it has no such file."""
    named = {path.name.casefold(): path for path in sorted(folder.iterdir())}
    prefixes = [name.removesuffix("cn.dat") for name in named if name.endswith("cn.dat")]
    prefixes = [prefix for prefix in prefixes if not prefix.startswith(".")]
    if len(prefixes) > 1:
        raise InputError(f"{folder}: several files end in cn.dat; give each stock a folder.")
    found = {end: named.get(f"{prefix}{end}.dat") for prefix in prefixes for end in FILES}
    for end in (end for end in REQUIRED if found and not found[end]):
        raise InputError(f"{folder}: there is no {prefixes[0]}{end}.dat, for the {FILES[end]}.")
    return {end: path for end, path in found.items() if path}


def read_lowestoft(files: dict[str, Path], encoding: str | None) -> Iterator[Table]:
    for end, path in files.items():
        file = Tokens(path, encoding)
        if file.text.split("\n")[0].partition("#")[0].strip(" \t,;"):
            file.line("the title")
        tables = list(_surveys(file)) if end == "survey" else [_matrix(file, FILES[end])]
        if file.coming:
            file.line("")
            raise file.error("there are more rows than the file's heading says")
        yield from tables


def _span(file: Tokens, what: str, most: int) -> np.ndarray:
    first, last = file.row(f"the first and last {what}", 2)[0]
    if first % 1 or last % 1 or not 0 <= last - first < most:
        raise file.error(f"{first:g} and {last:g} are not a first and last {what}")
    return np.arange(first, last + 1, dtype=int)


def _block(file: Tokens, what: str, rows: int, columns: int) -> tuple[np.ndarray, bool]:
    """The values, and whether any line has more of them than the heading says."""
    read = [file.row(what, columns) for _ in range(rows)]
    return np.array([values for values, _ in read]), any(more for _, more in read)


def _matrix(file: Tokens, name: str) -> Table:
    file.line("the codes of its sex and kind")
    years, ages = _span(file, "year", MOST_YEARS), _span(file, "age", MOST_AGES)
    if (code := file.row("the code of its layout", 1)[0][0]) not in LAYOUTS:
        raise file.error(f"the code of the layout is {code:g}, not 1, 2, 3 or 5")
    shape = np.where(LAYOUTS[int(code)], [years.size, ages.size], 1)
    values, has_more = _block(file, f"the {name.replace('_', ' ')}", *shape)
    values = np.broadcast_to(values, (years.size, ages.size))
    values = np.where((values < 0) & (name == "catch"), np.nan, values)
    table = table_of(file.path, name, values, year=years, age=ages)
    if has_more:
        table.note(f"values beyond age {ages[-1]}, the last in its heading, were not used")
    return table


def _surveys(file: Tokens) -> Iterator[Table]:
    """A negative value is a gap. By SAM's custom, a negative age marks spawning biomass."""
    count, names = file.row("100 plus the number of surveys", 1)[0][0] - 100, set()
    if count not in range(1, MOST_SOURCES + 1):
        raise file.error(f"this must be 100 plus the number of surveys, not {count + 100:g}")
    for _ in range(int(count)):
        name = " ".join(file.line("a survey's name").split())
        if name in names:
            raise file.error(f"two surveys are both called '{name}'")
        names.add(name)
        years = _span(file, "year", MOST_YEARS)
        start, end = file.row("the codes and the start and end of the survey", 4)[0][2:]
        if not 0 <= start <= end <= 1:
            raise file.error(f"a survey cannot run from {start:g} to {end:g} of the year")
        is_biomass = re.match(r"-\d", file.coming) and file.line("the ages")
        ages = np.array([0]) if is_biomass else _span(file, "age", MOST_AGES)
        block, has_more = _block(file, f"a year of '{name}'", years.size, 1 + ages.size)
        effort, values = block[:, :1], block[:, 1:]
        values = np.where(values >= 0, values, np.nan) / np.where(effort > 0, effort, np.nan)
        if is_biomass:
            table = table_of(file.path, "total_index", values, survey=name, year=years)
            table.frame["measures"] = "spawning biomass"
        else:
            table = table_of(file.path, "index", values, survey=name, year=years, age=ages)
        table.frame["timing"] = (start + end) / 2
        if has_more:
            table.note(f"values of '{name}' beyond the ages in its heading were not used")
        yield table
