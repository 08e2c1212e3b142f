"""A report's figures and tables as files of their own, for the user's own document."""

import re
from collections import Counter, UserString
from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd
from matplotlib.figure import Figure

from fishbayes.io.output import OutputFolder
from fishbayes.page.style import png, svg
from fishbayes.summary import with_caveat

PRINT_DPI = 250
LONGEST_STEM = 48
SIGNED_NUMBER = re.compile(r"[+-][\d,.]+%?")


@dataclass(frozen=True)
class Exhibit:
    """A figure, or a table of the texts that the page shows, in its section."""

    content: Figure | pd.DataFrame
    section: str
    caption: str


def export(exhibits: Iterable[Exhibit], folder: OutputFolder, prefix: str, caveat: str) -> None:
    """Numbered in reading order, and listed with their captions in ``captions.csv``."""
    counts: Counter[str] = Counter()
    rows = []
    for each in exhibits:
        kind = "table" if isinstance(each.content, pd.DataFrame) else "figure"
        counts[kind] += 1
        words = re.sub(r"[^a-z0-9]+", "-", each.section.lower())[:LONGEST_STEM]
        stem = f"{kind}-{counts[kind]:02}-{words}".strip("-")
        if isinstance(each.content, pd.DataFrame):
            names = [f"{stem}.csv"]
            table = with_caveat(each.content.map(_unquoted), caveat)
            folder.write_table(prefix + names[0], table)
        else:
            names = [f"{stem}.svg", f"{stem}.png"]
            folder.path(prefix + names[0]).write_bytes(svg(each.content))
            folder.path(prefix + names[1]).write_bytes(png(each.content, PRINT_DPI))
        rows += [(name, kind, each.section, each.caption) for name in names]
    captions = pd.DataFrame(rows, columns=["file", "kind", "section", "caption"])
    folder.write_table(f"{prefix}captions.csv", with_caveat(captions, caveat))


def _unquoted(text: str) -> str | UserString:
    """A number with a sign is no formula, so it needs no guard against a spreadsheet."""
    return UserString(text) if SIGNED_NUMBER.fullmatch(text) else text
