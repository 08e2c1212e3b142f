"""Bias, RMSE and coverage over replicates, as the source's Equations 1 and 2 define the first two.

``cells`` has a row for each replicate, quantity, sex and time. Every score is in percent.
"""

import numpy as np
import pandas as pd

from fishbayes.study.published import published_errors
from fishbayes.study.replicate import MODE

KEYS = ["scenario", "estimator", "quantity", "sex"]


def _with_errors(cells: pd.DataFrame) -> pd.DataFrame:
    error = 100 * (cells["estimate"] / cells["truth"] - 1)
    return cells.assign(error=error, squared=error**2)


def errors_by_time(cells: pd.DataFrame) -> pd.DataFrame:
    """Over the replicates, for each year and season."""
    means = _with_errors(cells).groupby([*KEYS, "year", "season"], sort=False)[["error", "squared"]]
    table = means.mean()
    return pd.DataFrame({"bias": table["error"], "rmse": np.sqrt(table["squared"])}).reset_index()


def error_summary(cells: pd.DataFrame) -> pd.DataFrame:
    """The mean and median over time, with the Monte Carlo error of the mean bias."""
    by_time = errors_by_time(cells)
    table = by_time.groupby(KEYS, sort=False).agg(
        bias=("bias", "mean"),
        median_bias=("bias", "median"),
        rmse=("rmse", "mean"),
        median_rmse=("rmse", "median"),
    )
    table.insert(1, "bias_se", _standard_error(_with_errors(cells), "error"))
    table["last_year_bias"] = _last_year(by_time).groupby(KEYS)["bias"].mean()
    published = published_errors().assign(estimator=MODE)
    return table.reset_index().merge(published, how="left", on=KEYS)


def coverage(cells: pd.DataFrame) -> pd.DataFrame:
    """How often the intervals of the full posteriors hold the truth."""
    cells = cells.dropna(subset="lower")
    cells = cells.assign(covered=100.0 * cells["truth"].between(cells["lower"], cells["upper"]))
    table = cells.groupby(KEYS, sort=False).agg(
        replicates=("replicate", "nunique"), coverage=("covered", "mean")
    )
    table["coverage_se"] = _standard_error(cells, "covered")
    table["last_year_coverage"] = _last_year(cells).groupby(KEYS)["covered"].mean()
    return table.reset_index()


def _standard_error(cells: pd.DataFrame, column: str) -> pd.Series:
    """The times of one replicate err together, so only replicates count as independent."""
    return cells.groupby([*KEYS, "replicate"])[column].mean().groupby(KEYS).sem()


def _last_year(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["year"] == table.groupby(KEYS)["year"].transform("max")]
