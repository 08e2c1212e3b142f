"""The one rule for years, which every reader follows."""

import re
from collections.abc import Iterable
from itertools import groupby

import numpy as np

from fishbayes.io.cells import Cell

LAST_YEAR = 9999
LONGEST_GAP = 50
NOTABLE_GAP = 10
FISHING_YEAR = re.compile(r"(?i)(?:[fc]y[ -]?)?(\d{4}|\d\d)(?: ?[-–/_] ?(\d{4}|\d\d?))?", re.ASCII)


def first_year(cell: Cell) -> Cell:
    """A fishing year, such as 1995/96 or FY1995, as the first year that it names."""
    found = FISHING_YEAR.fullmatch(cell) if isinstance(cell, str) else None
    if not found:
        return cell
    if found[2] and not f"{int(found[1]) + 1:04}".endswith(found[2]):
        raise ValueError(f"'{cell}' is neither one year nor a fishing year such as 1995/96")
    return float(found[1])


def implausible_year(
    years: Iterable[int], longest_gap: int = LONGEST_GAP
) -> tuple[int, str] | None:
    """A year that cannot belong with the others, and why; None if all can."""
    distinct = np.unique(list(years))
    if len(distinct) < 2:
        return None
    gaps = np.diff(distinct)
    at = int(gaps.argmax())
    if distinct[-1] < 100 and distinct[0] + 100 - distinct[-1] < gaps[at]:
        return distinct[0], (
            f"the years seem to have two digits and to cross a century, from {distinct[at + 1]} "
            f"to {distinct[at]:02}; write them with four digits"
        )
    if gaps[at] <= longest_gap:
        return None
    stray = distinct[at + 1] if 2 * (at + 1) >= len(distinct) else distinct[at]
    return stray, f"year {stray} is over {longest_gap} years from the rest, so may be mistyped"


def year_list(years: Iterable[int]) -> str:
    """Rising years (or rows) with their runs joined, as in ``1984-1986, 1990``."""
    runs = groupby(enumerate(years), key=lambda item: item[1] - item[0])
    spans = ([year for _, year in run] for _, run in runs)
    return ", ".join(f"{s[0]}-{s[-1]}" if len(s) > 1 else f"{s[0]}" for s in spans)
