"""A spec's ``[indicators]``, and users' own series in a form that a stored fit can keep."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, Self

import pandas as pd
from pydantic import Field, model_validator

from fishbayes.data.indices import YEAR
from fishbayes.errors import suggest
from fishbayes.indicators.quartiles import CATALOGUE, DIRECTIONS, GROUPS, Direction, Group
from fishbayes.io import (
    Column,
    FileOptions,
    Settings,
    Table,
    TableSource,
    Years,
    parse_settings,
    read_table,
)
from fishbayes.io.columns import heading_key, label
from fishbayes.summary import ALL

LABELS = ["stock", "area", "good", "group", "units"]
_remark = partial(label, blank_ok=True, role="remark")
COLUMNS = [
    YEAR,
    Column("indicator", "text"),
    Column("value", blank_ok=True, role="indicator"),
    label("stock", blank_ok=True),
    label("area", blank_ok=True),
    _remark("good", choices={name: name for name in DIRECTIONS}),
    _remark("group", choices={name: name for name in GROUPS}),
    _remark("units"),
]
KEYS = ["stock", "area", "indicator"]
FILE_OPTIONS = ("decimal", "encoding", "sheet")


class IndicatorSeries(Settings):
    """One indicator of one stock or area. ``good`` says which end of its range is positive.

    ``notes`` say what the reader of its file did not use.
    """

    indicator: str
    good: Direction
    years: tuple[int, ...] = Field(min_length=1)
    values: tuple[float, ...]
    group: Group = "other"
    stock: str = ALL
    area: str = ALL
    units: str = ""
    simulated: bool = False
    notes: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _check_years(self) -> Self:
        if list(self.years) != sorted(set(self.years)) or len(self.years) != len(self.values):
            raise ValueError(f"'{self.indicator}' needs rising years, each with one value")
        return self


def read_indicators(
    source: TableSource, *, simulated: bool = False, **options: Any
) -> tuple[IndicatorSeries, ...]:
    """Read your own indicators for a traffic-light table.

    Parameters
    ----------
    source : str, Path or DataFrame
        A table of ``year, indicator, value``, with optional ``stock, area, good, group, units``. An
        indicator that is not one of the lobster assessment's needs ``good``: high or low.
    simulated : bool
        Label every result as simulated.
    **options
        ``decimal``, ``encoding`` and ``sheet``, for a file whose form cannot be told.

    Returns
    -------
    tuple of IndicatorSeries
        What ``traffic_lights`` takes.
    """
    table = read_table(source, COLUMNS, FileOptions(**options))
    frame = table.frame
    for name in LABELS:
        frame[name] = frame.get(name, "")
    for name in ("stock", "area"):
        frame[name] = frame[name].mask(frame[name].str.casefold().isin(["", ALL]), ALL)
    known = {heading_key(name): name for name in CATALOGUE}
    frame["indicator"] = [known.get(heading_key(name), name) for name in frame["indicator"]]
    table.require_unique([*KEYS, "year"])
    simulated = simulated or table.simulated
    return tuple(_series(table, rows, simulated) for _, rows in frame.groupby(KEYS, sort=False))


def _series(table: Table, rows: pd.DataFrame, simulated: bool) -> IndicatorSeries:
    first = rows.index[0]
    stock, area, name = rows.loc[first, KEYS]
    usual = CATALOGUE.get(name)
    good = _only(table, rows["good"]) or (usual and usual.good)
    if not good:
        hint = suggest(name, CATALOGUE).rstrip(".?")
        raise table.error(
            first,
            f"'{name}' is not a known indicator ({hint}). For one of your own, say in a column "
            "'good' whether high or low values are good",
        )
    observed = rows.dropna(subset="value").sort_values("year")
    if observed.empty:
        raise table.error(first, f"'{name}' has no values")
    return IndicatorSeries.model_validate(
        {
            "indicator": name,
            "good": good,
            "years": observed["year"].tolist(),
            "values": observed["value"].tolist(),
            "group": _only(table, rows["group"]) or (usual.group if usual else "other"),
            "stock": stock,
            "area": area,
            "units": _only(table, rows["units"]) or table.units["value"],
            "simulated": simulated,
            "notes": table.notes,
        }
    )


def _only(table: Table, labels: pd.Series) -> str:
    """The one label that a series' rows give; it need not be repeated on each."""
    given = labels[labels != ""].drop_duplicates()
    if len(given) > 1:
        cause = f"{labels.name} is '{given.iloc[1]}', but '{given.iloc[0]}' in row {given.index[0]}"
        raise table.error(given.index[1], cause)
    return "" if given.empty else given.iloc[0]


class MatureShare(Settings):
    """The share of female recruits, and of female post-recruits, that is mature."""

    recruits: float = Field(ge=0, le=1)
    postrecruits: float = Field(ge=0, le=1)


class IndicatorSettings(Settings):
    """``mature_share`` is by area, by stock, or for "all"; the most specific applies."""

    reference_years: Years | None = None
    recent_years: int = Field(3, ge=1)
    mature_share: dict[str, MatureShare] = Field(default_factory=dict)
    series: tuple[IndicatorSeries, ...] = ()

    @classmethod
    def from_spec(cls, section: Mapping[str, Any], folder: Path) -> Self:
        """With the rows of the file named by ``series``, so that a stored fit does not need it."""
        values = dict(section)
        if isinstance(values.get("series"), str):
            options = {name: values.pop(name) for name in FILE_OPTIONS if name in values}
            values["series"] = read_indicators(folder / values["series"], **options)
        return parse_settings(cls, values, "indicators")
