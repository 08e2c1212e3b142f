"""The tables of one recruitment forecast."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fishbayes.inference.fit import Fit
from fishbayes.recruitment.forecasting import forecast
from fishbayes.recruitment.parameters import (
    RecruitmentParameters,
    parameter_table,
    recruitment_model,
)
from fishbayes.summary import summarise

SAMPLE_PATHS = 10


@dataclass(frozen=True, eq=False)
class ForecastTables:
    """``fan`` is at the interval asked for and ``inner_fan`` at 50%. ``estimates`` are the data
    (``year, recruits``), or for stated parameters the one value that they imply."""

    parameters: pd.DataFrame
    fan: pd.DataFrame
    inner_fan: pd.DataFrame
    paths: pd.DataFrame
    estimates: pd.DataFrame
    long_run_median: float
    units: str


def forecast_tables(
    source: Fit | RecruitmentParameters, *, years: int, seed: int, interval: float, **outlook: Any
) -> ForecastTables:
    parameters = parameter_table(source, interval=interval)
    value = parameters.set_index("quantity")["estimate"]
    recruits = forecast(source, years=years, seed=seed, **outlook)
    fan = summarise(recruits.to_dataset(), interval=interval)
    sample = recruits.isel(draw=slice(SAMPLE_PATHS)).rename(draw="path")
    paths = sample.assign_coords(path=sample["path"] + 1).to_dataframe().reset_index()
    if isinstance(source, Fit):
        data = recruitment_model(source).data
        fan, paths = source.flag(fan), source.flag(paths)
    else:
        last = [np.exp(source.mean_log + source.last_deviation)]
        data = xr.Dataset(
            {"recruits": ("year", last)}, {"year": [source.last_year]}, {"units": source.units}
        )
    return ForecastTables(
        parameters=parameters,
        fan=fan,
        inner_fan=summarise(recruits.to_dataset(), interval=0.5),
        paths=paths,
        estimates=data["recruits"].to_dataframe().reset_index(),
        long_run_median=float(np.exp(value["mean_log"])),
        units=data.attrs["units"],
    )
