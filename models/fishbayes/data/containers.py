"""Catch and abundance indices, as every model takes them."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from fishbayes.errors import InputError


def require(valid: xr.DataArray, cause: str) -> None:
    """Refuse an array with any false cell, naming the first by its coordinates."""
    if not valid.all():
        position = np.unravel_index(np.argmin(valid.to_numpy()), valid.shape)
        place = (
            f"{dim} {valid[dim][at].item()}" for dim, at in zip(valid.dims, position, strict=True)
        )
        raise InputError(f"{', '.join(place)}: {cause}.")


def _require_consecutive_years(values: xr.DataArray, what: str) -> None:
    if "year" not in values.dims or (np.diff(values["year"]) != 1).any():
        raise InputError(f"The {what} must run along a dimension 'year' of consecutive years.")


@dataclass(frozen=True, eq=False)
class Catch:
    """Removals by ``year`` and any other dimensions. Zero is a closure; NaN is outside the data."""

    values: xr.DataArray
    units: str = ""

    def __post_init__(self) -> None:
        _require_consecutive_years(self.values, "catch")
        require(~(self.values < 0) & ~np.isinf(self.values), "catch is negative or infinite")


@dataclass(frozen=True, eq=False)
class Indices:
    """Relative abundance by ``survey``, ``year`` and any other dimensions.

    NaN is a missing observation and zero is an observed zero. ``cv`` has the shape of ``values``,
    with NaN where none was given. ``timing`` is the fraction of the year gone by at the survey.
    """

    values: xr.DataArray
    cv: xr.DataArray
    timing: xr.DataArray
    units: str = ""

    def __post_init__(self) -> None:
        _require_consecutive_years(self.values, "indices")
        require(~(self.values < 0) & ~np.isinf(self.values), "the index is negative or infinite")
        require(~(self.cv < 0) & ~np.isinf(self.cv), "the CV is negative or infinite")
        require((self.timing >= 0) & (self.timing <= 1), "survey timing must lie from 0 to 1")
