"""The tables behind survey indices: catches at length, legal sizes by year, and fishery catch."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from fishbayes.biology.life_history.description import LARGEST_SIZE
from fishbayes.biology.tidy import (
    described,
    groups,
    present,
    standard_sexes,
)
from fishbayes.errors import InputError
from fishbayes.io import Column, FileOptions, Table, TableSource, check_series, read_table
from fishbayes.io.series import refuse_named_totals
from fishbayes.summary import SERIES_KEYS

TOW_COLUMNS = ["stratum", "stratum_area", "tow"]
YEAR = Column("year", "year")
PLACES = [Column(name, "text", required=False) for name in ("stock", "area")]
CATCH = Column("catch", minimum=0, unit="numbers")
SURVEY_COLUMNS = [
    YEAR,
    Column("sex", "text", blank_ok=True),
    Column("length", blank_ok=True, minimum=1, maximum=LARGEST_SIZE, unit="mm"),
    Column("number", minimum=0, maximum=1e12, aliases=("count", "number_per_tow"), unit="numbers"),
    Column("stratum", "text", required=False),
    Column("stratum_area", required=False, positive=True),
    Column("tow", "text", required=False, aliases=("station", "haul")),
    Column("survey", "text", required=False),
    *PLACES,
]


def read_survey(source: TableSource, options: FileOptions) -> Table:
    """Catches with standard sexes and whole-mm lengths. An empty tow is a row with number 0."""
    table = read_table(source, SURVEY_COLUMNS, options)
    rows = table.frame
    if 0 < len(present(rows, TOW_COLUMNS)) < len(TOW_COLUMNS):
        raise InputError(f"{table.source}: tows need all of the columns {', '.join(TOW_COLUMNS)}.")
    caught = rows["number"] > 0
    if not caught.any():
        raise InputError(f"{table.source}: every number is zero.")
    unmeasured = caught & rows["length"].isna()
    if unmeasured.any():
        raise table.error(unmeasured.idxmax(), "length is blank, but number is not zero")
    rows["sex"] = standard_sexes(Table(rows[caught], table.source))
    rows["length"] = rows["length"].fillna(1).astype(int)
    places = present(rows, ["stock", "area", "survey"])
    refuse_named_totals(table, present(rows, ["stock", "area", "stratum", "tow"]))
    if "tow" in rows:
        first = rows.groupby([*places, "year", "stratum"])["stratum_area"].transform("first")
        if (differs := rows["stratum_area"] != first).any():
            raise table.error(differs.idxmax(), "stratum_area differs from that of an earlier row")
    else:
        Table(rows[caught], table.source).require_unique([*places, "year", "sex", "length"])
    return table


@dataclass(frozen=True)
class LegalSizes:
    """Minimum sizes, each of which holds from its year until the next one given."""

    table: Table

    @classmethod
    def read(cls, source: TableSource, options: FileOptions) -> Self:
        minimum = Column(
            "minimum_size", positive=True, maximum=LARGEST_SIZE, aliases=("minimum",), unit="mm"
        )
        sex = Column("sex", "text", required=False)
        table = read_table(source, [Column("year", "start year"), minimum, sex, *PLACES], options)
        if "sex" in table.frame:
            table.frame["sex"] = standard_sexes(table)
        table.require_unique([*SERIES_KEYS, "year"])
        return cls(table)

    def at(self, key: Mapping[str, Any]) -> float:
        rows = self.table.frame
        rows = rows[rows["year"] <= key["year"]]
        for name in set(present(rows, SERIES_KEYS)) & set(key):
            rows = rows[rows[name].str.casefold() == key[name].casefold()]
        # Places that the survey does not tell apart must agree.
        places = groups(rows.sort_values("year"), present(rows, SERIES_KEYS))
        latest = {size for _, part in places for size in part["minimum_size"].tail(1)}
        if len(latest) != 1:
            found = "several minimum sizes" if len(latest) else "no minimum size"
            raise InputError(f"{self.table.source}: {found} for {described(key)}.")
        return float(latest.pop())


def with_catch(
    indices: pd.DataFrame, source: TableSource | None, options: FileOptions
) -> tuple[pd.DataFrame, list[Table]]:
    """The indices with a column ``catch``, blank if none is given, and any table that was read."""
    order = present(indices, [*SERIES_KEYS, "survey", "year"])
    tables = []
    if source is None:
        joined = indices.assign(catch=np.nan)
    else:
        columns = [YEAR, Column("sex", "text"), CATCH, *PLACES]
        tables = [read_table(source, columns, options)]
        joined = _joined(indices, tables[0], order)
    columns_first = [*order, *joined.columns.drop(order)]
    return joined.sort_values(order, ignore_index=True)[columns_first], tables


def _joined(indices: pd.DataFrame, table: Table, order: list[str]) -> pd.DataFrame:
    catch = table.frame
    catch["sex"] = standard_sexes(table)
    table.require_unique([*SERIES_KEYS, "year"])
    check_series(table, SERIES_KEYS, amounts=["catch"])
    for name in ("stock", "area"):
        for has, lacks in ((catch, indices), (indices, catch)):
            if name in has and name not in lacks and has[name].nunique() > 1:
                raise InputError(f"{table.source}: the catch and the survey both need '{name}'.")
    shared = present(catch, present(indices, SERIES_KEYS))
    series = indices[order].drop(columns="year").drop_duplicates()
    # Years with catch and no survey keep their row, since the model needs every catch.
    matched = series.merge(catch[[*shared, "year", "catch"]], on=shared, how="left")
    if matched["catch"].isna().any():
        missing = matched.loc[matched["catch"].isna(), shared].iloc[0].to_dict()
        raise InputError(f"{table.source}: there is no catch for {described(missing)}.")
    surveyed = pd.MultiIndex.from_frame(catch[shared]).isin(
        pd.MultiIndex.from_frame(series[shared])
    )
    table.note_unused(catch.index[~surveyed], "since the survey has no such series")
    return indices.merge(matched, on=order, how="outer")
