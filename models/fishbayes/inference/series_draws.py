"""Between a graph's own names, with a submodel for each series, and one ``series`` dimension.

``submodels`` has each series' label under its submodel's name, which is empty for a lone series.
"""

from collections.abc import Collection, Mapping

import numpy as np
import xarray as xr

from fishbayes.summary import SAMPLE_DIMS

SEPARATOR = "::"
Draws = Mapping[str, xr.DataArray]


def own_draws(draws: Draws, submodel: str, submodels: Collection[str]) -> xr.Dataset:
    """One submodel's variables under their plain names; with ``""``, those outside them all."""
    own = {name: each for name, each in draws.items() if submodel_of(name, submodels) == submodel}
    # They are of one graph, so nothing needs aligning.
    coords = {dim: at for each in own.values() for dim, at in each.coords.variables.items()}
    found = xr.Dataset({name: each.variable for name, each in own.items()}, coords)
    prefix = submodel and submodel + SEPARATOR
    return found.rename({n: str(n).removeprefix(prefix) for n in {*found.variables, *found.dims}})


def submodel_of(name: str, submodels: Collection[str]) -> str:
    first = name.partition(SEPARATOR)[0]
    return first if SEPARATOR in name and first in submodels else ""


def join_series(parts: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Datasets by label along ``series``, NaN where a series lacks a year, survey or parameter."""
    aligned = dict(zip(parts, xr.align(*parts.values(), join="outer", copy=False), strict=True))
    coords = {dim: labels for part in aligned.values() for dim, labels in part.coords.items()}
    variables = {}
    for name in dict.fromkeys(name for part in aligned.values() for name in part.data_vars):
        found = [part.variables.get(name) for part in aligned.values()]
        like = next(values for values in found if values is not None)
        filled = [np.full(like.shape, np.nan) if each is None else each.data for each in found]
        at = len(set(SAMPLE_DIMS) & set(like.dims))
        variables[name] = ((*like.dims[:at], "series", *like.dims[at:]), np.stack(filled, axis=at))
    return xr.Dataset(variables, coords={"series": list(parts), **coords})


def gather(draws: Draws, submodels: Mapping[str, str]) -> xr.Dataset:
    """Each series' variables along ``series``. What no submodel owns stays as it is."""
    if not submodels:
        return own_draws(draws, "", submodels)
    joined = join_series(
        {label: own_draws(draws, name, submodels) for name, label in submodels.items()}
    )
    if "" in submodels:
        return joined
    shared = own_draws(draws, "", submodels)
    return xr.merge([joined, shared], join="outer", compat="equals")


def gather_observations(
    draws: Draws, submodels: Mapping[str, str], labels: xr.Dataset
) -> xr.Dataset:
    """Each series' observations end to end, with the coordinates that ``labels`` has for them."""
    parts = [own_draws(draws, name, submodels) for name in dict.fromkeys([*submodels, ""])]
    variables = {}
    for name in dict.fromkeys(name for part in parts for name in part.data_vars):
        found = [part[name] for part in parts if name in part]
        if len(found) == 1:
            variables[name] = found[0]
        else:
            joined = np.concatenate([values.data for values in found], axis=-1)
            variables[name] = xr.DataArray(joined, dims=found[0].dims)
    group = xr.Dataset(variables)
    known = {n: c for n, c in labels.coords.items() if c.dims and set(c.dims) <= set(group.dims)}
    samples = {dim: np.arange(group.sizes[dim]) for dim in SAMPLE_DIMS if dim in group.dims}
    return group.assign_coords(samples | known)


def series_draws(joined: xr.Dataset, label: str) -> xr.Dataset:
    """One series' variables, without the years and parameters that only other series have."""
    part = joined[[name for name in joined.data_vars if "series" in joined[name].dims]]
    part = part.sel(series=label, drop=True)
    first = part.isel(dict.fromkeys(SAMPLE_DIMS, 0), missing_dims="ignore")
    part = part[[name for name in part.data_vars if first[name].notnull().any()]]
    for dim in set(part.dims) - set(SAMPLE_DIMS):
        having = [first[name].notnull() for name in part.data_vars if dim in part[name].dims]
        kept = np.any([each.any(set(each.dims) - {dim}) for each in having], axis=0)
        part = part if kept.all() else part.isel({dim: kept})
    return part


def select_series(group: xr.Dataset, label: str) -> xr.Dataset:
    """Any group of a fit as it would be if this were the only series."""
    for name, labels in list(group.coords.items()):
        if str(name).endswith("_series"):
            (dim,) = labels.dims
            group = group.isel({dim: labels.data == label})
            group = group.assign_coords({dim: np.arange(group.sizes[dim])})
    if "series" not in group.dims:
        return group
    return join_series({label: series_draws(group, label)})


def in_submodel(part: xr.Dataset, submodel: str) -> xr.Dataset:
    """The inverse of ``own_draws``."""
    names = [name for name in (*part.data_vars, *part.dims) if name not in SAMPLE_DIMS]
    return (
        part.rename({name: f"{submodel}{SEPARATOR}{name}" for name in names}) if submodel else part
    )
