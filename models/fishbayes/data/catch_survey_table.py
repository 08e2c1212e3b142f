"""A user's catch-survey table, checked row by row and turned into the shared containers."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from fishbayes.data.catch_survey import MIN_YEARS, STAGES, CatchSurveyData
from fishbayes.data.containers import Catch, Indices
from fishbayes.data.covariates import covariate_columns
from fishbayes.data.series import label_series
from fishbayes.errors import InputError
from fishbayes.io import Column, FileOptions, Table, TableSource, check_series, read_table
from fishbayes.io.units import is_weight
from fishbayes.io.years import year_list
from fishbayes.summary import ALL, SERIES_KEYS, SIMULATED

MAX_YEARS = 300
MAX_SERIES = 500
MAX_SURVEYS = 50
MAX_SERIES_YEARS = 20_000
MAX_NATURAL_MORTALITY = 10.0
MAX_CV = 5.0
MIN_POSITIVE_INDICES = 3
SOLE_SURVEY = "survey"
INDICES = ["recruit_index", "postrecruit_index"]
CVS = ["recruit_cv", "postrecruit_cv"]


def _optional(name: str, *aliases: str, **limits: Any) -> Column:
    return Column(name, required=False, blank_ok=True, aliases=aliases, **limits)


COLUMNS = [
    Column("year", "year"),
    *(Column(name, blank_ok=True, minimum=0, unit="numbers") for name in [*INDICES, "catch"]),
    *(Column(name, "text", required=False) for name in [*SERIES_KEYS, "survey"]),
    *(
        _optional(cv, f"{index}_cv", minimum=0, maximum=MAX_CV)
        for cv, index in zip(CVS, INDICES, strict=True)
    ),
    _optional("cv", "index_cv", "survey_cv", minimum=0, maximum=MAX_CV),
    _optional("catch_cv", "landings_cv", minimum=0, maximum=MAX_CV),
    _optional("natural_mortality", "m", positive=True, maximum=MAX_NATURAL_MORTALITY),
    _optional("q_ratio", positive=True, fraction=True),
    _optional("timing", minimum=0, maximum=1),
    _optional("caveat", kind="text"),
]
ABSENT = dict.fromkeys(SERIES_KEYS, ALL) | {"survey": SOLE_SURVEY, "caveat": ""}


def read_catch_survey(
    source: TableSource,
    *,
    catch_units: str = "",
    index_units: str = "",
    simulated: bool = False,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    covariates: Sequence[str] = (),
) -> CatchSurveyData:
    """Read a CSV, TSV or xlsx file, or a DataFrame, with a row for each year.

    It needs ``year, recruit_index, postrecruit_index, catch``, with catch in numbers. It may have
    ``stock, area, sex, survey, timing, recruit_cv, postrecruit_cv`` (or one ``cv`` for both),
    ``catch_cv, natural_mortality, q_ratio``. A blank is unknown; a zero is an observation.

    ``catch_units`` and ``index_units`` label the results; by default they come from the headings.
    ``simulated`` labels the data as such. ``decimal``, ``encoding`` and ``sheet`` settle what a
    file cannot say about itself. ``covariates`` names columns, such as temperature, whose effects
    on each year's recruits are to be estimated.
    """
    extra = covariate_columns(covariates, [*COLUMNS, Column("series")])
    table = read_table(source, [*COLUMNS, *extra], FileOptions(decimal, encoding, sheet))
    table.require_unique([*SERIES_KEYS, "survey", "year"])
    check_series(table, SERIES_KEYS, amounts=["catch"], indices=INDICES)
    _share_cv(table)
    _note_units(table, catch_units)
    rows = table.frame
    for column in COLUMNS:
        if column.name not in rows:
            rows[column.name] = ABSENT.get(column.name, np.nan)
    rows["series"] = label_series(table)
    _check_size(table)
    used = [_rows_in_use(table, part) for _, part in rows.groupby("series", sort=False)]
    rows = pd.concat(used).sort_values([*SERIES_KEYS, "survey", "year"])
    last_catch = rows.loc[rows["catch"].notna(), "year"].max()
    axes = {
        "series": list(rows["series"].unique()),
        "survey": sorted(rows["survey"].unique()),
        "year": np.arange(rows["year"].min(), last_catch + 2),
    }

    def grid(column: str, *dims: str) -> xr.DataArray:
        return _as_grid(table, rows, column, {dim: axes[dim] for dim in dims})

    def by_stage(columns: list[str]) -> xr.DataArray:
        stacked = xr.concat([grid(column, *axes) for column in columns], "stage")
        return stacked.assign_coords(stage=STAGES).transpose("series", "survey", "stage", "year")

    given = [grid(c.name, "series", "year").expand_dims(covariate=[c.name]) for c in extra]
    timing = grid("timing", "series", "survey").fillna(0.0)
    return CatchSurveyData(
        series=rows.drop_duplicates("series").set_index("series")[SERIES_KEYS],
        catch=Catch(grid("catch", "series", "year"), catch_units or table.units["catch"]),
        indices=Indices(
            by_stage(INDICES), by_stage(CVS), timing, index_units or table.units[INDICES[1]]
        ),
        natural_mortality=grid("natural_mortality", "series", "year"),
        q_ratio=grid("q_ratio", "series", "survey"),
        simulated=simulated or bool(rows["caveat"].str.contains(SIMULATED, case=False).any()),
        catch_cv=grid("catch_cv", "series", "year"),
        notes=tuple(table.notes),
        covariates=xr.concat(given, "covariate") if given else None,
    )


def _share_cv(table: Table) -> None:
    """A plain ``cv`` serves each index that has none of its own."""
    rows = table.frame
    if "cv" not in rows:
        return
    lacking = [cv for cv in CVS if cv not in rows]
    if not lacking:
        table.set_aside("cv", "since each index has its own")
        return
    for cv in lacking:
        rows[cv] = rows["cv"]
    table.note(f"the column '{table.headings['cv']}' is taken as {' and '.join(lacking)}")


def _note_units(table: Table, catch_units: str) -> None:
    if is_weight(catch_units) and not is_weight(table.units["catch"]):
        table.note(f"the catch is said to be in {catch_units}, but was taken as numbers of animals")
    recruits, postrecruits = (table.units[index] for index in INDICES)
    if recruits and postrecruits and recruits.casefold() != postrecruits.casefold():
        table.note(
            f"the two indices must share a unit, but are headed '{recruits}' and '{postrecruits}'; "
            "neither was converted"
        )


def _check_size(table: Table) -> None:
    rows = table.frame
    series, years = rows["series"].nunique(), np.ptp(rows["year"]) + 1
    if years > MAX_YEARS:
        row = (rows["year"] - rows["year"].median()).abs().idxmax()
        cause = f"year {rows.at[row, 'year']} makes {years} years, over the limit of {MAX_YEARS}"
        raise table.error(int(row), cause)
    for count, limit, what in [
        (series, MAX_SERIES, "series"),
        (rows["survey"].nunique(), MAX_SURVEYS, "surveys"),
        (series * years, MAX_SERIES_YEARS, "series times years"),
    ]:
        if count > limit:
            raise InputError(f"{table.source}: {count:,} {what}, over the limit of {limit:,}.")


def _rows_in_use(table: Table, rows: pd.DataFrame) -> pd.DataFrame:
    """One series' rows, less any empty years at its ends, once they are known to make a model."""
    whose = "" if rows["series"].iloc[0] == ALL else f" for {rows['series'].iloc[0]}"
    rows = rows.sort_values("year", kind="stable")
    filled = rows[rows[[*INDICES, "catch"]].notna().any(axis=1)]
    caught = set(rows.loc[rows["catch"].notna(), "year"])
    if not (rows["catch"] > 0).any():
        raise table.error(rows.index[0], f"there is no catch above zero{whose}, to set the scale")
    listed = set(rows["year"])
    for year in sorted(set(range(min(caught), max(caught))) - listed):
        raise table.error(
            rows.index[rows["year"] >= year][0],
            f"a gap in catch: there is no row{whose} for {year}. Add one, with the catch left "
            "blank if it is unknown",
        )
    for row in filled.index[filled["year"] > max(caught) + 1]:
        raise table.error(
            row,
            f"a gap in catch: there is none{whose} in {max(caught) + 1}, and surveys can be used "
            "only to the year after the last catch. Give that catch, or remove this row",
        )
    if len(caught) < MIN_YEARS:
        cause = f"too few years: {len(caught)} with catch{whose}, and the model needs {MIN_YEARS}"
        raise table.error(filled.index[-1], cause)
    for index in INDICES:
        count = (rows[index] > 0).sum()
        if count < MIN_POSITIVE_INDICES:
            cause = f"{count} values above zero{whose}, and the model needs {MIN_POSITIVE_INDICES}"
            raise table.error(rows.index[0], f"too few years: {index} has {cause}")
    _check_zeros(table, rows, whose)
    first = filled["year"].iloc[0]
    if unknown := sorted(set(range(first, max(caught))) - caught):
        table.note(f"the catch{whose} is blank in {year_list(unknown)}: unknown, not a closure")
    return rows[rows["year"].between(first, max(caught) + 1)]


def _check_zeros(table: Table, rows: pd.DataFrame, whose: str) -> None:
    for survey, part in rows.groupby("survey"):
        for index in INDICES:
            if part[index].max() == 0:
                cause = f"{index} of '{survey}'{whose} is never above zero; leave it blank"
                raise table.error(part.index[0], cause)


def _as_grid(table: Table, rows: pd.DataFrame, column: str, axes: dict) -> xr.DataArray:
    """A column over the axes, NaN where blank. Rows that share a cell must agree on it."""
    given = rows[rows[column].notna()]
    first = given.groupby(list(axes))[column].transform("first")
    if (differs := given[column] != first).any():
        row = differs.idxmax()
        raise table.error(
            row,
            f"{column} is {given.at[row, column]:g}, but {first[row]:g} in another row of the same "
            f"{' and '.join(axes)}; they must agree",
        )
    values = np.full([len(labels) for labels in axes.values()], np.nan)
    cells = tuple(pd.Index(labels).get_indexer(given[dim]) for dim, labels in axes.items())
    values[cells] = given[column]
    return xr.DataArray(values, coords=axes, dims=list(axes))
