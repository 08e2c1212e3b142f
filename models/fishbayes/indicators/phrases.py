"""Years as the notes name them."""

from collections.abc import Iterable
from itertools import groupby


def year_list(years: Iterable[int]) -> str:
    """Rising years with their runs joined, as in ``1984-1986, 1990``."""
    runs = groupby(enumerate(years), key=lambda item: item[1] - item[0])
    spans = ([year for _, year in run] for _, run in runs)
    return ", ".join(f"{s[0]}-{s[-1]}" if len(s) > 1 else f"{s[0]}" for s in spans)
