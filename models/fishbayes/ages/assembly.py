"""Tables by age, from any kind of file, checked against each other and joined."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from fishbayes.ages.data import MIN_AGES, MIN_YEARS, AgeData
from fishbayes.ages.dynamics import Biology
from fishbayes.errors import InputError
from fishbayes.io import AsRead, Column, Table
from fishbayes.io.columns import MAX_CV, amount, label
from fishbayes.io.tables import Axes, Origin
from fishbayes.io.units import Unit, parse_unit
from fishbayes.io.years import year_list
from fishbayes.summary import SOLE_SURVEY

#: The years whose mean biology and selectivity stand for those of the years ahead.
RECENT_YEARS = 3
MOST_AGES, MOST_YEARS, MOST_SOURCES = 40, 200, 20
SOLE_FLEET, KILOGRAMS = "catch", parse_unit("kg")
MEASURES = {name: name for name in ("numbers", "biomass", "spawning biomass")}
# Ages that must be multiplied by more than this to match their total are proportions.
MOST_RAISED = 2.0
COLUMNS = {
    column.name: column
    for column in [
        Column("year", "year", most=MOST_YEARS),
        Column("age", "bin", minimum=0),
        label("fleet", most=MOST_SOURCES),
        label("survey", default=SOLE_SURVEY, most=MOST_SOURCES),
        amount("catch", role="catch", unit="numbers", aliases=("number", "numbers")),
        amount("index", aliases=("number", "numbers")),
        amount("total_catch", role="catch", dimensions=("weight",), aliases=("catch", "total")),
        amount("total_index", aliases=("index", "total")),
        *(amount(f"{of}_cv", maximum=MAX_CV, aliases=("cv",)) for of in ("catch", "index")),
        *(
            amount(f"{of}_sample_size", positive=True, aliases=("sample_size",), role="sample size")
            for of in ("catch", "index")
        ),
        Column("measures", "text", role="measure", choices=MEASURES),
        *(amount(f"{end}_age", role="ages", same_across=("year",)) for end in ("first", "last")),
        amount("timing", maximum=1, same_across=("year", "age")),
        amount("index_weight", role="weight"),
        amount("weight", unit="kg", aliases=("stock_weight",)),
        amount("catch_weight", unit="kg"),
        amount("natural_mortality", positive=True, maximum=10, aliases=("M",)),
        *(amount(n, maximum=1) for n in ("maturity", "f_before_spawning", "m_before_spawning")),
    ]
}


def table_of(path: Path, name: str, values: np.ndarray, **axes: np.ndarray | str) -> Table:
    """A block of another program's file. An axis has labels, or one label that all values share."""
    index = pd.MultiIndex.from_product([np.atleast_1d(at) for at in axes.values()], names=[*axes])
    frame = pd.DataFrame({name: np.ravel(values)}, index).reset_index()
    heading = " ".join([*(at for at in axes.values() if isinstance(at, str)), *name.split("_")])
    column, given, columns = COLUMNS[name], frame[name], {each: COLUMNS[each] for each in frame}
    origins = [Origin(heading, name, column.unit)]
    table = Table(frame, str(path), headings={name: heading}, columns=columns, origins=origins)
    wrong = (given < 0) | (given > (column.maximum or np.inf)) | column.positive & (given == 0)
    for row in frame[wrong].head(1).to_dict("records"):
        where = ", ".join(f"{key} {row[key]}" for key in axes)
        raise table.fault(f"{heading} cannot be {row[name]:g}, at {where}")
    return table


class Assembly:
    """Each quantity may come from any of the tables, by any of its keys."""

    def __init__(self, tables: Sequence[Table], where: str):
        self.tables, self.where, self.notes = tables, where, list[str]()
        for name in ("catch", "weight", "maturity"):
            if not self._having(name):
                raise InputError(f"{where}: there is no {name} by age.")
        caught = self._rows("catch").dropna(subset="catch")
        years = pd.concat([caught, self._rows("total_catch")])["year"]
        self.years = np.arange(years.min(), years.max() + 2)
        self.ages = np.arange(caught["age"].min(), caught["age"].max() + 1).astype(int)
        if self.years.size <= MIN_YEARS or not MIN_AGES <= self.ages.size <= MOST_AGES:
            raise self._having("catch")[0].fault(
                f"the catch must have {MIN_YEARS} years or more, and {MIN_AGES} to {MOST_AGES} ages"
            )
        self.fleets = list(self._rows("catch")["fleet"].unique())
        self.surveys = list(self._rows("index", "total_index").get("survey", pd.Series()).unique())
        if not self.surveys:
            raise InputError(f"{where}: there are no indices.")
        self.tables = [table.with_frame(self._rows_in_use(table)) for table in tables]

    def data(self, count: Unit, stock: str, simulated: bool) -> AgeData:
        """``count`` is the unit of the catch at age, if it is known."""
        weighed = KILOGRAMS * count if count.is_known else Unit()
        for table in (each for each in self.tables if "total_catch" in each.units):
            if not table.unit("total_catch").is_known:
                raise table.fault("the catch needs its unit in its heading, as in 'catch (t)'")
            if not weighed.is_known and len(self.fleets) > 1:
                raise table.fault("give the unit of the catch at age too, as catch_units")
            weighed = weighed if weighed.is_known else table.unit("total_catch")
            table.convert("total_catch", weighed)
        biology = self._biology()
        fleets, surveys = self._fleets(biology), self._surveys(biology)
        notes = dict.fromkeys([*(n for table in self.tables for n in table.notes), *self.notes])
        units = (weighed.text, (weighed / KILOGRAMS).text) if weighed.is_known else ("", count.text)
        record = AsRead.of(*self.tables)
        return AgeData(fleets, surveys, biology, *units, stock, simulated, (*notes,), record)

    def _having(self, *names: str) -> list[Table]:
        return [table for table in self.tables if not table.frame.columns.intersection(names).empty]

    def _rows(self, *names: str) -> pd.DataFrame:
        return pd.concat([table.frame for table in self._having(*names)] or [pd.DataFrame()])

    def _rows_in_use(self, table: Table) -> pd.DataFrame:
        """Less the years and ages that the model has no place for, which are noted."""
        frame = table.frame
        if "fleet" in frame:
            table.relabel("fleet", self.fleets, "a fleet with catch at age")
        if "year" in frame and (outside := ~frame["year"].isin(self.years)).any():
            years = year_list(sorted(set(frame["year"][outside])))
            table.note(f"years not used, since they lie beyond those of the catch: {years}")
            frame = frame[~outside]
        if "age" not in frame:
            return frame
        upper = frame.get("age_upper", frame["age"])
        is_span = (frame["age"] % 1 > 0) | ((upper > frame["age"]) & (upper < np.inf))
        table.refuse(is_span, "each age must be one whole number, or a plus group such as 8+")
        is_early_plus = (upper == np.inf) & (frame["age"] < self.ages[-1])
        is_pooled = frame["age"].ge(self.ages[-1]) & ("index" in frame)
        outside = (~frame["age"].isin(self.ages) & ~is_pooled) | is_early_plus
        if (is_pooled & frame["age"].gt(self.ages[-1])).any():
            table.note(f"indices at ages above {self.ages[-1]} are added to the plus group")
        if "catch" in frame:
            table.refuse(is_early_plus, f"only the oldest age, {self.ages[-1]}, is a plus group")
        if outside.any():
            ages = year_list(sorted(set(frame["age"][outside].astype(int))))
            table.note(f"ages not used, since the catch has no such class: {ages}")
        return frame[~outside]

    def _grid(self, name: str, **sources: list[str]) -> xr.DataArray:
        """By any source, year and age. A value without one of those keys holds for all of them."""
        axes: Axes = {**sources, "year": self.years, "age": self.ages}
        found = xr.DataArray(np.nan, dict(axes), list(axes))
        for table in self._having(name):
            keys = {key: at for key, at in axes.items() if key in table.frame}
            if name == "index":
                rows = table.frame.assign(age=table.frame["age"].clip(upper=self.ages[-1]))
                table = table.with_frame(
                    rows.groupby([*keys], as_index=False)[name].sum(min_count=1)
                )
            own = table.grid(name, keys)
            if (own.notnull() & found.notnull()).any():
                raise table.fault(f"another table gives the {name.replace('_', ' ')} too; keep one")
            found = found.fillna(own)
        return found.rename(dict.fromkeys(sources, "source"))

    def _complete(self, name: str, values: xr.DataArray) -> xr.DataArray:
        """Only the year after the last catch may be blank, and it takes the recent mean."""
        past = values.isel(year=slice(-1))
        if past.isnull().any():
            gaps = past.isnull().stack(cell=[...]).to_series().loc[lambda gap: gap].reset_index()
            raise self._having(name)[0].fault(
                f"the {name.replace('_', ' ')} is missing at age {gaps['age'][0]} in "
                f"{year_list(sorted(set(gaps['year'][gaps['age'] == gaps['age'][0]])))}"
            )
        return values.fillna(past.tail(year=RECENT_YEARS).mean("year"))

    def _weights(self, name: str, values: xr.DataArray) -> xr.DataArray:
        """An age that was not sampled is often given a weight of zero."""
        usual = values.where(values > 0).mean("year")
        if ((values == 0) & usual.notnull()).any():
            self.notes.append(f"A {name.replace('_', ' ')} of zero takes the mean of its age.")
        return self._complete(name, values.where((values != 0) | usual.isnull(), usual))

    def _biology(self) -> xr.Dataset:
        found = {}
        for name in Biology._fields:
            values = self._grid(name)
            if self._having(name):
                values = (self._weights if name == "weight" else self._complete)(name, values)
            found[name] = values.fillna(0.0) if name.endswith("spawning") else values
        if not (found["weight"] * found["maturity"]).any("age").all():
            raise self._having("maturity")[0].fault("some year has no mature age with any weight")
        return xr.Dataset(found)

    def _records(self, of: str, weight: xr.DataArray, **sources: list[str]) -> xr.Dataset:
        names = {"total": f"total_{of}", "cv": f"{of}_cv", "sample_size": f"{of}_sample_size"}
        records = xr.Dataset({"at_age": self._grid(of, **sources), "weight": weight})
        for name, column in names.items():
            records[name] = self._grid(column, **sources).isel(age=0, drop=True)
        summed = (records["at_age"] * weight).sum("age")
        raised = records["total"] / summed.where(summed > 0)
        for source in raised.dropna("source", how="all"):
            name, typical = source["source"].item(), source.median().item()
            lacking = (summed.sel(source=name) > 0) & source.isnull()
            if lacking.any() and not 1 / MOST_RAISED < typical < MOST_RAISED:
                raise self._having(f"total_{of}")[0].fault(
                    f"the ages of '{name}' are on another scale than its totals, so each year of "
                    f"them needs a total, which {year_list(self.years[lacking])} lack"
                )
            if abs(typical - 1) > 0.01:
                self.notes.append(f"'{name}': totals are {typical:.3g} times the ages' sum.")
        return records.transpose("source", "year", "age")

    def _fleets(self, biology: xr.Dataset) -> xr.Dataset:
        weight = self._grid("catch_weight", fleet=self.fleets)
        if self._having("catch_weight"):
            is_needed = self._grid("catch", fleet=self.fleets) > 0
            is_needed.loc[:, self.years[-1]] = True
            weight = self._weights("catch_weight", weight.where(is_needed, weight.fillna(0)))
        else:
            self.notes.append("With no catch weights, the stock's weights stand for them.")
        fleets = self._records("catch", weight.fillna(biology["weight"]), fleet=self.fleets)
        known = (fleets["at_age"].notnull().any("age") | fleets["total"].notnull()).to_numpy()
        caught = ((fleets["at_age"] > 0).any("age") | (fleets["total"] > 0)).to_numpy()
        for at, name in enumerate(self.fleets):
            if not (fleets["at_age"][at] > 0).any():
                raise self._having("catch")[0].fault(f"'{name}' has no catch at age above zero")
            first, last = np.flatnonzero(known[at])[[0, -1]]
            if last < self.years.size - 2 and caught[at, last]:
                raise self._having("catch")[0].fault(
                    f"the catch of '{name}' ends in {self.years[last]}. Give it up to "
                    f"{self.years[-2]}, or write 0 for the year after it ends"
                )
            fleets["total"][at, :first] = fleets["total"][at, last + 1 : -1] = 0.0
            if first:
                self.notes.append(f"'{name}' is taken to have begun in {self.years[first]}.")
            if (gaps := self.years[first:last][~known[at, first:last]]).size:
                self.notes.append(f"The catch of '{name}' is estimated in {year_list(gaps)}.")
        return fleets

    def _surveys(self, biology: xr.Dataset) -> xr.Dataset:
        def of_each(name: str, otherwise: float) -> xr.DataArray:
            return self._grid(name, survey=self.surveys).max(["year", "age"]).fillna(otherwise)

        weight = self._grid("index_weight", survey=self.surveys)
        mature = biology["weight"] * biology["maturity"]
        kinds = {"numbers": 1.0, "biomass": biology["weight"], "spawning biomass": mature}
        stated = self._rows("measures").reindex(columns=["survey", "measures"]).drop_duplicates()
        for name, measures in stated.groupby("survey")["measures"]:
            if len(measures) > 1:
                raise self._having("measures")[0].fault(f"'{name}' measures two different things")
            weight.loc[name] = kinds[measures.iloc[0]]
        ages = biology["age"]
        counted = (ages >= of_each("first_age", 0)) & (ages <= of_each("last_age", np.inf))
        weight = weight.fillna(weight.isel(year=-2, drop=True)).fillna(1.0) * counted
        surveys = self._records("index", weight, survey=self.surveys)
        is_empty = ((surveys["at_age"] == 0).sum("age") > 1) & ~(surveys["at_age"] > 0).any("age")
        for name, empty in zip(self.surveys, is_empty.to_numpy(), strict=True):
            if empty.any():
                years = year_list(self.years[empty])
                self.notes.append(f"'{name}' is zero at every age in {years}, so taken as a gap.")
        seen = surveys["at_age"].where(~is_empty)
        return surveys.assign(at_age=seen, timing=of_each("timing", 0))
