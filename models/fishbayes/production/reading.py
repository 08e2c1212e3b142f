"""A user's catch and indices, in one table or in JABBA's three, as ``ProductionData``."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from fishbayes.errors import InputError, suggest
from fishbayes.io import FileOptions, Table, TableSource, check_series
from fishbayes.io.years import year_list
from fishbayes.production.data import MIN_INDICES, MIN_YEARS, ProductionData
from fishbayes.production.layouts import add_errors, index_rows, read_catch_table, read_index_table
from fishbayes.summary import ALL

MAX_YEARS = 500
MAX_SURVEYS = 50


def read_production(
    source: TableSource,
    cpue: TableSource | None = None,
    se: TableSource | None = None,
    *,
    stock: str | None = None,
    index_columns: Sequence[str] = (),
    catch_units: str = "",
    index_units: str = "",
    simulated: bool = False,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> ProductionData:
    """Read one stock's catch and indices from text files, workbooks or DataFrames.

    Parameters
    ----------
    source
        A table of ``year, catch``, and perhaps ``catch_cv``. Without ``cpue`` it holds the indices
        too: as ``index``, perhaps with ``survey`` and one of ``cv, log_se, se``; or one to a
        column, each perhaps with ``NAME_cv``, ``NAME_log_se`` or ``NAME_se``.
    cpue
        The indices as a table of their own, in either layout.
    se
        JABBA's third table: log-scale standard errors, with the columns of ``cpue``.
    stock
        Which stock to read from tables with a ``stock`` column; otherwise the stock's name.
    index_columns
        Which columns are indices, if their headings do not make it plain.
    catch_units, index_units
        Labels for the results. By default they come from the headings.
    simulated
        Whether to label the data as simulated.
    decimal, encoding, sheet
        What a file cannot say about itself.

    Examples
    --------
    >>> data = fb.read_production(fb.example_path("simulated-tuna") / "catch_and_indices.csv")
    >>> fb.SurplusProductionModel(data).catch_years
    {...: range(1985, 2025)}
    """
    options = FileOptions(decimal, encoding, sheet)
    own, columns = read_index_table(
        source if cpue is None else cpue, options, index_columns, with_catch=cpue is None
    )
    own = _one_stock(own, stock)
    landed = own if cpue is None else _one_stock(read_catch_table(source, options), stock)
    catch = _catch_by_year(landed)
    rows = index_rows(own, columns)
    if se is not None:
        rows = add_errors(rows, own, se, options)
    years = np.append(catch.index, catch.index[-1] + 1)
    rows = _usable_indices(own, rows, years)
    grid = rows.set_index(["survey", "year"])[["index", "cv"]].to_xarray()
    stored = xr.merge(
        [catch.to_xarray().reindex(year=years), grid.reindex(year=years)], join="exact"
    )
    stored = stored.sel(survey=rows["survey"].unique().tolist())
    stored["catch"].attrs["units"] = catch_units or landed.units["catch"]
    stored["index"].attrs["units"] = index_units or own.units.get("index", "")
    frames = pd.concat([landed.frame, own.frame]).reindex(columns=["stock"])
    names = frames["stock"].dropna().unique()
    if len(names) > 1:
        raise InputError(f"{landed.source} is of '{names[0]}', but {own.source} of '{names[1]}'.")
    stored.attrs = {
        "stock": stock or next(iter(names), ALL),
        "simulated": simulated or landed.simulated or own.simulated,
        "notes": "\n".join(dict.fromkeys([*landed.notes, *own.notes])),
    }
    return ProductionData.from_dataset(stored)


def _one_stock(table: Table, stock: str | None) -> Table:
    if "stock" not in table.frame:
        return table
    names = table.frame["stock"].unique().tolist()
    if stock is None and len(names) > 1:
        raise InputError(
            f"{table.source}: the model takes one stock at a time. Choose one of "
            f"{', '.join(names)}, with stock (--stock)."
        )
    if stock is not None and stock not in names:
        raise InputError(f"{table.source}: there is no stock '{stock}'. {suggest(stock, names)}")
    return table.with_frame(table.frame[table.frame["stock"] == (stock or names[0])].copy())


def _catch_by_year(table: Table) -> pd.DataFrame:
    """``catch`` and ``catch_cv`` in every year from the first catch to the last."""
    rows = table.frame.reindex(columns=["year", "catch", "catch_cv"]).dropna(subset="catch")
    if "survey" not in table.frame:
        table.require_unique(["year"])
    for column in ("catch", "catch_cv"):
        first = rows.groupby("year")[column].transform("first")
        for row in rows.index[rows[column].notna() & (rows[column] != first)]:
            raise table.error(
                row,
                f"{column} is {rows.at[row, column]:g}, but {first[row]:g} in another row of that "
                "year; give the whole stock's in each row, or in only one",
            )
    if not (rows["catch"] > 0).any():
        raise table.error(table.frame.index[0], "there is no catch above zero, to set the scale")
    by_year = rows.groupby("year").first()
    span = range(by_year.index[0], by_year.index[-1] + 1)
    if not MIN_YEARS <= len(span) <= MAX_YEARS:
        cause = f"{len(span)} years of catch; the model needs {MIN_YEARS} to {MAX_YEARS}"
        raise table.error(rows.index[-1], cause)
    if gaps := sorted(set(span) - set(by_year.index)):
        raise table.error(
            table.frame["year"][table.frame["year"] >= gaps[0]].idxmin(),
            f"there is no catch for {year_list(gaps)}. Give 0 for a closure, or your best guess "
            "with a large catch_cv",
        )
    check_series(table.with_frame(rows.drop_duplicates("year")), amounts=["catch"])
    return by_year


def _usable_indices(table: Table, rows: pd.DataFrame, years: np.ndarray) -> pd.DataFrame:
    rows = rows.dropna(subset="index")
    inside = rows["year"].isin(years)
    reason = f"as indices, since the catch gives the stock only for {years[0]}-{years[-1]}"
    table.note_unused(rows.index[~inside], reason)
    rows = rows[inside]
    for survey, part in rows.groupby("survey", sort=False):
        if part["index"].max() == 0:
            raise table.error(part.index[0], f"'{survey}' is never above zero; leave it blank")
        if len(part) == 1:
            table.note(f"'{survey}' has one value, which shows no trend", part.index[0])
        if (zeros := part.loc[part["index"] == 0, "year"]).size:
            table.note(
                f"'{survey}' is 0 in {year_list(sorted(zeros))}, which is taken as too few to "
                "detect. If it is missing, leave it blank"
            )
        if part["cv"].notna().any() and (lacking := part.loc[part["cv"].isna(), "year"]).size:
            table.note(f"'{survey}' has no CV in {year_list(sorted(lacking))}; its mean is used")
    if (count := rows.loc[rows["index"] > 0, "year"].nunique()) < MIN_INDICES:
        cause = f"{count} years have an index above zero, and the model needs {MIN_INDICES}"
        raise table.error(table.frame.index[0], cause)
    if (count := rows["survey"].nunique()) > MAX_SURVEYS:
        raise InputError(f"{table.source}: {count} indices, over the limit of {MAX_SURVEYS}.")
    usual = rows.groupby("survey")["cv"].transform("mean")
    return rows.assign(cv=np.where(rows["cv"].isna(), usual, rows["cv"]))
