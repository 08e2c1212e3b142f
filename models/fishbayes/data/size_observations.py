"""The catch, index and size-composition tables of a size-structured assessment."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fishbayes.data.compositions import Compositions
from fishbayes.data.containers import Catch, Indices
from fishbayes.data.size_grid import Grid, label_positions, standardise_sexes
from fishbayes.errors import InputError
from fishbayes.io import Column, FileOptions, Table, TableSource, read_table

DEFAULT_FLEET = "fishery"
SAMPLE_KEYS = ["year", "season", "sex"]
WHEN = [
    Column("year", "year"),
    Column("season", "integer", required=False),
    Column("sex", "text", required=False),
]
CATCH_COLUMNS = [
    *WHEN,
    Column("fleet", "text", required=False),
    Column("catch", minimum=0, aliases=("landings",)),
]
INDEX_COLUMNS = [
    Column("survey", "text"),
    *WHEN,
    Column("index", blank_ok=True, minimum=0),
    Column(
        "cv",
        required=False,
        blank_ok=True,
        positive=True,
        maximum=5,
        aliases=("index_cv", "survey_cv"),
    ),
]
COMPOSITION_COLUMNS = [
    Column("source", "text"),
    *WHEN,
    Column("size", "bin"),
    Column("proportion", minimum=0, aliases=("number", "count"), fraction=True),
    Column("sample_size", minimum=0, maximum=60_000, aliases=("effective_sample_size",)),
]


def read_observations(
    catch: TableSource, indices: TableSource, compositions: TableSource, options: FileOptions
) -> tuple[Table, Table, Table]:
    """The three tables, typed and free of repeated rows."""
    tables = (
        read_table(catch, CATCH_COLUMNS, options),
        read_table(indices, INDEX_COLUMNS, options),
        read_table(compositions, COMPOSITION_COLUMNS, options, wide=("size", "proportion")),
    )
    for table in tables:
        standardise_sexes(table)
        table.require_unique(["fleet", "survey", "source", *SAMPLE_KEYS, "size"])
    if "fleet" not in tables[0].frame:
        tables[0].frame["fleet"] = DEFAULT_FLEET
    return tables


def catch_years(table: Table) -> np.ndarray:
    years = np.unique(table.frame["year"])
    gaps = np.flatnonzero(np.diff(years) > 1)
    if gaps.size:
        raise InputError(
            f"{table.source}: no catch for {years[gaps[0]] + 1}. Catch cannot be missing; "
            "write 0 for a closure."
        )
    if len(years) < 3:
        raise InputError(f"{table.source}: at least 3 years are needed, not {len(years)}.")
    return years


def catch_container(table: Table, grid: Grid, units: str) -> Catch:
    fleets = list(table.frame["fleet"].unique())
    cells = _cells(table, grid, label_positions(table, "fleet", fleets, "a fleet"))
    values = _empty(grid, "fleet", fleets, grid.years)
    values.values[cells] = table.frame["catch"]
    if not (values > 0).any():
        raise InputError(f"{table.source}: every catch is zero, so nothing sets the stock's scale.")
    _require_each_catch_once(values, grid, table.source)
    return Catch(values, units)


def indices_container(table: Table, grid: Grid, fleets: list[str]) -> Indices:
    """An index named as a fleet is that fleet's CPUE."""
    table = Table(table.frame.dropna(subset="index"), table.source)
    if table.frame.empty:
        raise InputError(f"{table.source}: every index is blank.")
    zero = table.frame["index"] == 0
    if zero.any():
        raise table.error(
            zero.idxmax(),
            "the index is zero, which has no logarithm. Leave it blank if there was no survey, "
            "or give half the smallest value that could have been seen, with a wide cv",
        )
    spelling = {fleet.casefold(): fleet for fleet in fleets}
    surveys = [spelling.get(name.casefold(), name) for name in table.frame["survey"].unique()]
    cells = _cells(table, grid, label_positions(table, "survey", surveys, "a survey"))
    values = _empty(grid, "survey", surveys, _years_and_next(grid))
    cv = values.copy()
    values.values[cells] = table.frame["index"]
    cv.values[cells] = table.frame.get("cv", np.nan)
    starts = np.cumsum(grid.season_lengths) - grid.season_lengths
    return Indices(values, cv, xr.DataArray(starts.clip(0, 1), {"season": grid.seasons}))


def compositions_container(table: Table, grid: Grid, sources: list[str]) -> Compositions:
    """Proportions, counts or percentages, each sample scaled to sum to 1."""
    source = label_positions(table, "source", sources, "a fleet or a survey with an index")
    cells = _cells(table, grid, source)
    sizes = grid.size_positions(table)
    _require_same_bin_width(table, source, sizes)
    sample_size = _empty(grid, "source", sources, _years_and_next(grid))
    sample_size.values[cells] = table.frame["sample_size"]
    differs = sample_size.values[cells] != table.frame["sample_size"]
    if differs.any():
        raise table.error(differs.idxmax(), "sample_size differs from other rows of this sample")
    numbers = xr.zeros_like(sample_size).expand_dims(size=grid.sizes, axis=-1).copy()
    numbers.values[(*cells, sizes)] = table.frame["proportion"]
    total = numbers.sum("size")
    empty = (total.values[cells] == 0) & (table.frame["sample_size"] > 0)
    if empty.any():
        raise table.error(empty.idxmax(), "every proportion of this sample is zero; remove it")
    sampled = sample_size > 0
    if not sampled.any():
        raise InputError(f"{table.source}: every sample_size is zero.")
    return Compositions(numbers / total.where(sampled), sample_size.where(sampled))


def _years_and_next(grid: Grid) -> np.ndarray:
    return np.append(grid.years, grid.years[-1] + 1)


def _empty(grid: Grid, dim: str, labels: list[str], years: np.ndarray) -> xr.DataArray:
    coords: dict[str, Any] = {
        dim: labels,
        "group": grid.groups,
        "year": years,
        "season": grid.seasons,
    }
    return xr.DataArray(np.full([len(axis) for axis in coords.values()], np.nan), coords)


def _cells(table: Table, grid: Grid, source: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each row's place by source, group, year and season."""
    year = table.frame["year"].to_numpy() - grid.years[0]
    season = grid.season_positions(table)
    step = year * len(grid.seasons) + season
    outside = (step < 0) | (step > len(grid.years) * len(grid.seasons))
    if outside.any():
        raise table.error(
            table.frame.index[outside.argmax()],
            f"this lies outside the catch years, {grid.years[0]} to {grid.years[-1]}; after "
            f"them only season 1 of {grid.years[-1] + 1} can be used",
        )
    cells = (source, grid.group_positions(table), year, season)
    places = pd.DataFrame(dict(enumerate(cells)), table.frame.index)
    repeated = places.assign(size=table.frame.get("size", 0)).duplicated()
    if repeated.any():
        raise table.error(repeated.idxmax(), "this repeats an earlier row under another sex")
    return cells


def _require_each_catch_once(values: xr.DataArray, grid: Grid, source: str) -> None:
    """A season fished in some of a fleet's years needs a row in all, so that none is forgotten."""
    given = values.notnull().to_numpy().astype(int)
    rows = given[:, :-1] + given[:, -1:] if len(grid.sexes) > 1 else given
    in_year = np.asarray(rows.any(axis=(1, 3), keepdims=True))
    active = (in_year.cumsum(2) > 0) & (in_year[:, :, ::-1].cumsum(2)[:, :, ::-1] > 0)
    faults = {
        "is given both by sex and for all sexes": rows > 1,
        "is missing; write 0 if there was none": (rows == 0) & active & rows.any(2, keepdims=True),
    }
    for cause, where in faults.items():
        if where.any():
            fleet, sex, year, season = np.argwhere(where)[0]
            raise InputError(
                f"{source}: the catch of {values['fleet'].values[fleet]}, sex {grid.sexes[sex]}, "
                f"in season {season + 1} of {grid.years[year]} {cause}."
            )


def _require_same_bin_width(table: Table, source: np.ndarray, sizes: np.ndarray) -> None:
    """Wider bins share their edges with the model's, and would pass as empty bins between."""
    for position in np.unique(source):
        used = np.unique(sizes[source == position])
        stride = np.gcd.reduce(np.diff(used)) if len(used) > 2 else 1
        if stride > 1:
            raise table.error(
                table.frame.index[(source == position).argmax()],
                f"this source's bins seem {stride} times as wide as the model's; use the "
                "model's bins, or list the empty ones with a proportion of 0",
            )
