"""Catch with recruit and post-recruit survey indices, for one or more populations."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from fishbayes.data.containers import Catch, Indices, require
from fishbayes.display import Displayed
from fishbayes.errors import InputError
from fishbayes.io.tables import NOTHING_READ, AsRead
from fishbayes.io.years import year_list
from fishbayes.summary import SERIES_KEYS

STAGES = ["recruits", "postrecruits"]
#: What else a survey may count: a third stage, both stages as one, or their true number.
MORE_STAGES = ["prerecruits", "combined", "absolute"]
STAGE_WEIGHTS = ["recruit_mean_weight", "postrecruit_mean_weight"]
CATCH_MEAN_WEIGHT = "catch_mean_weight"
MEAN_WEIGHTS = [*STAGE_WEIGHTS, CATCH_MEAN_WEIGHT]
MIN_YEARS = 5


@dataclass(frozen=True, eq=False, repr=False)
class CatchSurveyData(Displayed):
    """What ``read_catch_survey`` returns.

    ``series`` has each population's ``stock, area, sex`` under its label. The catch runs over
    ``series, year``, and the indices over ``series, survey, stage, year``. The years go one beyond
    the last catch, since the survivors of that catch are the stock's present state.
    ``natural_mortality`` (by series and year) and ``q_ratio`` (by series and survey) are what the
    file gave, and NaN where it gave none, as is ``catch_cv`` (by series and year). A catch that is
    NaN within a series' ``state_years`` is unknown. ``notes`` say what the reader did not use, and
    what it assumed. Any ``covariates`` of recruitment are by ``covariate, series, year``.

    The indices have those of ``MORE_STAGES`` that the file gave, and a ``timing`` by year if it
    varies. ``annual`` has the file's other columns by series and year, such as ``catch_timing``.
    Its mean weights turn numbers into ``weight_units``. The catch is always held in numbers, and
    ``catch_by_weight`` says that the file had it as a weight.
    """

    series: pd.DataFrame
    catch: Catch
    indices: Indices
    natural_mortality: xr.DataArray
    q_ratio: xr.DataArray
    catch_cv: xr.DataArray
    simulated: bool = False
    notes: tuple[str, ...] = ()
    covariates: xr.DataArray | None = None
    annual: Mapping[str, xr.DataArray] = field(default_factory=dict)
    weight_units: str = ""
    catch_by_weight: bool = False
    as_read: AsRead = NOTHING_READ

    @property
    def years(self) -> np.ndarray:
        return self.catch.values["year"].to_numpy()

    def state_years(self, series: str) -> np.ndarray:
        """One series' years, from its first survey or catch to the year after its last catch."""
        row, years = self.series.index.get_loc(series), self.years
        caught = ~np.isnan(self.catch.values.data[row])
        surveyed = ~np.isnan(self.indices.values.data[row]).all(axis=(0, 1))
        return np.arange(years[caught | surveyed][0], years[caught][-1] + 2)

    def with_complete_catch(self) -> Self:
        """The data for least squares, which needs every catch. Surveys before a series' first
        catch are left out, with a note, and an unknown catch after it is refused."""
        caught, notes = self.catch.values.notnull(), list(self.notes)
        begun = caught.cumsum("year") > 0
        for series in self.series.index:
            years = self.state_years(series)[:-1]
            known, started = (a.sel(series=series, year=years).to_numpy() for a in (caught, begun))
            whose = f" for {series}" if len(self.series) > 1 else ""
            if (gaps := years[started & ~known]).size:
                raise InputError(
                    f"A gap in catch: there is none{whose} in {year_list(gaps)}. Least squares "
                    "needs every year's catch: give it, or use the Bayesian method, which "
                    "estimates it."
                )
            if not started.all():
                notes.append(
                    f"Least squares starts at the first catch{whose}, in {years[started][0]}; "
                    f"the surveys of {year_list(years[~started])} were not used."
                )
        stored = replace(self, notes=tuple(notes)).to_dataset()
        stored["index"] = stored["index"].where(begun)
        return self.from_dataset(stored.isel(year=begun.any("series").to_numpy()))

    def with_index(self, values: xr.DataArray) -> Self:
        return replace(self, indices=replace(self.indices, values=values))

    def without_last(self, count: int) -> Self:
        """Each series as it stood ``count`` years before its own end, when its stock's catch
        lagged the survey as now. One that ends early and is too short for that stays whole."""
        stored = self.to_dataset()
        year, caught = stored["year"], stored["catch"].notnull()
        last_catch = year.where(caught).max("year")
        last_index = year.where(stored["index"].notnull().any(["survey", "stage"])).max("year")
        lag = (last_index - last_catch).to_series().groupby(self.series["stock"]).transform("max")
        spared = (last_catch <= last_catch.max() - count) & (caught.sum("year") - count < MIN_YEARS)
        end = last_catch - count * ~spared
        stored["catch"] = stored["catch"].where(year <= end)
        stored["index"] = stored["index"].where(year <= end + lag.to_numpy())
        stored = stored.isel(year=slice(0, max(0, self.years.size - count)))
        cause = f"peeling {count} years leaves fewer than {MIN_YEARS} with catch"
        require(stored["catch"].count("year") >= MIN_YEARS, cause)
        return self.from_dataset(stored)

    def to_dataset(self) -> xr.Dataset:
        return xr.Dataset(
            {
                "catch": self.catch.values.assign_attrs(units=self.catch.units),
                "index": self.indices.values.assign_attrs(units=self.indices.units),
                "cv": self.indices.cv,
                "timing": self.indices.timing,
                "natural_mortality": self.natural_mortality,
                "q_ratio": self.q_ratio,
                "catch_cv": self.catch_cv,
                **({} if self.covariates is None else {"covariates": self.covariates}),
                **self.annual,
                **{key: ("series", self.series[key].to_numpy(str)) for key in SERIES_KEYS},
            },
            attrs={
                "simulated": int(self.simulated),
                "notes": json.dumps(self.notes),
                "annual": json.dumps(list(self.annual)),
                "weight_units": self.weight_units,
                "catch_by_weight": int(self.catch_by_weight),
                "as_read": self.as_read.stored,
            },
        )

    @classmethod
    def from_dataset(cls, stored: xr.Dataset) -> Self:
        catch, index = stored["catch"], stored["index"]
        return cls(
            series=stored[SERIES_KEYS].to_dataframe()[SERIES_KEYS],
            catch=Catch(catch.drop_attrs(), catch.attrs["units"]),
            indices=Indices(
                index.drop_attrs(), stored["cv"], stored["timing"], index.attrs["units"]
            ),
            natural_mortality=stored["natural_mortality"],
            q_ratio=stored["q_ratio"],
            simulated=bool(stored.attrs["simulated"]),
            catch_cv=stored.get("catch_cv", xr.full_like(catch.drop_attrs(), np.nan)),
            notes=tuple(json.loads(stored.attrs.get("notes", "[]"))),
            covariates=stored.get("covariates"),
            annual={name: stored[name] for name in json.loads(stored.attrs.get("annual", "[]"))},
            weight_units=stored.attrs.get("weight_units", ""),
            catch_by_weight=bool(stored.attrs.get("catch_by_weight", 0)),
            as_read=AsRead(stored.attrs.get("as_read", NOTHING_READ.stored)),
        )

    def __repr__(self) -> str:
        label = ", simulated" if self.simulated else ""
        return (
            f"<CatchSurveyData: {len(self.series)} series of {self.series['stock'].nunique()} "
            f"stock(s), catch {self.years[0]}-{self.years[-2]}{label}>"
        )
