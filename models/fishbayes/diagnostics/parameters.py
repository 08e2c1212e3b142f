"""A fit's parameters and headline quantities as single, named streams of draws."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from fishbayes.diagnostics.observations import stocks_of
from fishbayes.inference.fit import Fit
from fishbayes.management.measure import measured_quantity
from fishbayes.summary import ALL, SAMPLE_DIMS

# Year-by-year states and errors follow from a few parameters, and are too many to read.
MAX_ELEMENTS = 60


class Name(NamedTuple):
    stock: str
    series: str
    quantity: str


def parameter_names(fit: Fit) -> list[str]:
    """The parameters that have a prior of their own."""
    # One of a vector's differing priors is numbered, and the vector holds it.
    free = (re.sub(r"_\d+$", "", str(name)) for name in fit.groups["log_prior"])
    names = dict.fromkeys(fit.model.shown_as.get(name, name) for name in free)
    return [
        name
        for name in names
        if name in fit.groups["prior"] and name in fit.posterior and _is_short(fit.posterior[name])
    ]


def parameter_draws(fit: Fit, draws: xr.Dataset, names: list[str]) -> dict[Name, np.ndarray]:
    """Each element of these variables that ``draws`` has values for, by chain and draw."""
    return {
        name: values
        for variable in names
        for name, values in _elements(fit, draws[variable])
        if np.isfinite(values).all()
    }


def headlines(quantity: str) -> list[str]:
    """What advice rests on: the recent stock and F, and each over its reference point."""
    return [f"{quantity}_recent", "f_recent", f"{quantity}_ratio", "f_ratio"]


def are_headlines(names: pd.Series) -> pd.Series:
    """Which of these quantities are ``headlines``, whatever measures the stock."""
    recent = names[names.str.endswith("_recent")].str.removesuffix("_recent")
    return names.isin([name for quantity in recent.unique() for name in headlines(quantity)])


def headline_draws(status: xr.Dataset) -> dict[Name, np.ndarray]:
    """``headlines`` from ``status_draws``. A stock that was never fished has no F ratio."""
    found = {
        Name(str(stock), ALL, quantity): status[quantity].sel(stock=stock).to_numpy()
        for stock in status["stock"].to_numpy()
        for quantity in headlines(measured_quantity(status.data_vars))
    }
    return {name: values for name, values in found.items() if np.isfinite(values).all()}


def varying(streams: dict[Name, np.ndarray]) -> dict[Name, np.ndarray]:
    return {name: values for name, values in streams.items() if np.ptp(values) > 0}


def _is_short(values: xr.DataArray) -> bool:
    lengths = [n for dim, n in values.sizes.items() if dim not in (*SAMPLE_DIMS, "series")]
    return int(np.prod(lengths)) <= MAX_ELEMENTS and not any("year" in str(d) for d in values.dims)


def _elements(fit: Fit, values: xr.DataArray) -> Iterator[tuple[Name, np.ndarray]]:
    axes = [dim for dim in values.dims if dim not in SAMPLE_DIMS]
    array = values.transpose(*axes, *SAMPLE_DIMS).to_numpy()
    labels = [values[dim].to_numpy() for dim in axes]
    for place in np.ndindex(array.shape[:-2]):
        at = {dim: str(each[i]) for dim, each, i in zip(axes, labels, place, strict=True)}
        series = at.pop("series", ALL)
        told_apart = ", ".join(label for dim, label in at.items() if values.sizes[dim] > 1)
        quantity = f"{values.name}[{told_apart}]" if told_apart else str(values.name)
        yield Name(stocks_of(fit, [series])[0], series, quantity), array[place]
