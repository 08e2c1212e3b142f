"""Catch with recruit and post-recruit survey indices, for one or more populations."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from fishbayes.data.containers import Catch, Indices, require
from fishbayes.summary import SERIES_KEYS

STAGES = ["recruits", "postrecruits"]
MIN_YEARS = 5


@dataclass(frozen=True, eq=False, repr=False)
class CatchSurveyData:
    """What ``read_catch_survey`` returns.

    ``series`` has each population's ``stock, area, sex`` under its label. The catch runs over
    ``series, year``, and the indices over ``series, survey, stage, year``. The years go one beyond
    the last catch, since the survivors of that catch are the stock's present state.
    ``natural_mortality`` (by series and year) and ``q_ratio`` (by series and survey) are what the
    file gave, and NaN where it gave none.
    """

    series: pd.DataFrame
    catch: Catch
    indices: Indices
    natural_mortality: xr.DataArray
    q_ratio: xr.DataArray
    simulated: bool = False

    @property
    def years(self) -> np.ndarray:
        return self.catch.values["year"].to_numpy()

    def state_years(self, series: str) -> np.ndarray:
        """One series' years with catch, and the year after."""
        caught = self.years[self.catch.values.sel(series=series).notnull()]
        return np.append(caught, caught[-1:] + 1)

    def with_index(self, values: xr.DataArray) -> Self:
        return replace(self, indices=replace(self.indices, values=values))

    def without_last(self, count: int) -> Self:
        """The data as they stood ``count`` years earlier, when catch lagged the survey as now."""
        stored = self.to_dataset().isel(year=slice(0, max(0, self.years.size - count)))
        year = stored["year"]
        last_index = self.years[self.indices.values.notnull().any(["series", "survey", "stage"])][
            -1
        ]
        stored["catch"] = stored["catch"].where(year < self.years[-1] - count)
        stored["index"] = stored["index"].where(year <= last_index - count)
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
                **{key: ("series", self.series[key].to_numpy(str)) for key in SERIES_KEYS},
            },
            attrs={"simulated": int(self.simulated)},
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
        )

    def __repr__(self) -> str:
        return (
            f"<CatchSurveyData: {len(self.series)} series of {self.series['stock'].nunique()} "
            f"stock(s), catch {self.years[0]}-{self.years[-2]}{', simulated' * self.simulated}>"
        )
