"""Tidy tables made fit to read."""

import pandas as pd

from fishbayes.diagnostics.observations import UNTOLD
from fishbayes.report.shared.page import Cell
from fishbayes.summary import SIMULATED


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """Headings as words, without the columns that are empty or the same key throughout.

    The page's banner already says if all of the data are simulated.
    """
    silent = [name for name in table if table[name].isin([*UNTOLD, "", SIMULATED]).all()]
    headings = {name: str(name).replace("_", " ") for name in table}
    return table.drop(columns=silent).rename(columns=headings)


def plain(table: pd.DataFrame) -> pd.DataFrame:
    """Without its shading, for the terminal."""
    return table.map(lambda value: value.text if isinstance(value, Cell) else value)
