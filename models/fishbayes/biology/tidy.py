"""Small helpers for what this package reads and returns."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from fishbayes.errors import InputError
from fishbayes.io import Column, Table
from fishbayes.io.columns import SEXES
from fishbayes.summary import SIMULATED

PLACES = ("stock", "area")
YEAR = Column("year", "year")
PLACE_COLUMNS = [Column(name, "text", required=False) for name in PLACES]


def require_range(name: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise InputError(f"{name} must lie from {low:g} to {high:,.10g}, not {value:.10g}.")


def stacked(key: str, tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The tables one below another, with their names in a first column ``key``."""
    return pd.concat(tables, names=[key]).reset_index(key).reset_index(drop=True)


def standard_sexes(table: Table) -> pd.Series:
    """The column ``sex`` as ``female`` and ``male``, however they were spelt."""
    sexes = table.frame["sex"].str.casefold().map(SEXES)
    table.refuse(sexes.isna(), lambda row: f"sex is '{row['sex']}', not female or male")
    return sexes


def simulated_caveat(*tables: Table) -> str:
    """The label of simulated data, if any of the tables carries it."""
    return SIMULATED if any(table.simulated for table in tables) else ""


def groups(
    frame: pd.DataFrame, keys: Sequence[str]
) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    """Each group's key values and rows; the whole frame if there are no keys."""
    if not keys:
        yield {}, frame
        return
    for values, rows in frame.groupby(list(keys)):
        yield dict(zip(keys, values, strict=True)), rows


def described(key: Mapping[str, object]) -> str:
    return ", ".join(f"{name} {value}" for name, value in key.items())


def present(frame: pd.DataFrame, names: Sequence[str]) -> list[str]:
    return [name for name in names if name in frame]
