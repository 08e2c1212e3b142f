"""The labelled form of the model's draws, and each series' joined into one posterior."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from fishbayes.csm.assumptions import Value
from fishbayes.csm.population import Population
from fishbayes.csm.structure import BY_SURVEY, LEVELS, SCALARS, catchability_unit
from fishbayes.priors import Prior
from fishbayes.summary import SAMPLE_DIMS

AXES = {
    "year": (
        "recruits",
        "postrecruits",
        "abundance",
        "fishing_mortality",
        "natural_mortality",
        "process_deviation",
    ),
    "survey": BY_SURVEY,
    "block": (LEVELS,),
    "": ("recruit_mean_log", *SCALARS[1:], "initial_postrecruits"),
}


def named_parameters(
    population: Population, priors: Mapping[str, list[Value]], vectors: np.ndarray
) -> dict[str, np.ndarray]:
    """Parameter vectors, along the last axis, as the estimated parameters in the user's units."""
    ends = np.cumsum([len(each) for each in priors.values()])
    named = {
        name: values[..., 0] if name in SCALARS else values
        for name, values in zip(priors, np.split(vectors, ends[:-1], axis=-1), strict=True)
        if any(isinstance(prior, Prior) for prior in priors[name])
    }
    named["recruit_mean_log"] = np.log(named.pop("mean_recruits") * population.catch_scale)
    named["catchability"] = named["catchability"] * catchability_unit(population)
    return named


def labelled(population: Population, draws: Mapping[str, np.ndarray]) -> xr.Dataset:
    """One series' arrays by chain and draw under their coordinates, less any padded years."""
    values = dict(draws, abundance=draws["recruits"] + draws["postrecruits"])
    coords: dict[str, Any] = {
        "year": population.years,
        "survey": population.surveys,
        "block": np.arange(1, len(population.mortality_priors) + 1),
    }
    variables = {}
    for axis, names in AXES.items():
        for name in filter(values.__contains__, names):
            cut = values[name][..., : len(coords[axis])] if axis else values[name]
            variables[name] = ((*SAMPLE_DIMS, axis) if axis else SAMPLE_DIMS, np.array(cut))
    # There is no catch, and so no F, in the last year, nor a step out of it.
    for name in {"fishing_mortality", "process_deviation"} & set(variables):
        variables[name][1][..., -1] = np.nan
    result = xr.Dataset(variables)
    samples = {dim: np.arange(result.sizes[dim]) for dim in SAMPLE_DIMS}
    return result.assign_coords(samples | {a: v for a, v in coords.items() if a in result.dims})


def join_series(populations: Sequence[Population], parts: Sequence[xr.Dataset]) -> xr.Dataset:
    """The parts along ``series``, NaN where a series lacks a year, survey or parameter."""
    names = dict.fromkeys(name for part in parts for name in part.data_vars)
    labels = [population.label for population in populations]
    variables = {}
    for name in names:
        having = {
            label: part[name] for label, part in zip(labels, parts, strict=True) if name in part
        }
        joined = xr.concat(having.values(), "series", join="outer", coords="minimal")
        variables[name] = joined.assign_coords(series=list(having)).reindex(series=labels)
    return xr.merge([variables], join="outer").transpose(*SAMPLE_DIMS, "series", ...)


def series_part(posterior: xr.Dataset, population: Population) -> xr.Dataset:
    """One series' draws over its own years and surveys, with its fixed M and q-ratios filled in."""
    part = posterior.sel(series=population.label, drop=True)
    part = part.sel(year=population.years, survey=population.surveys)
    ratios = [np.nan if isinstance(ratio, Prior) else ratio for ratio in population.q_ratios]
    fixed = {
        "natural_mortality": xr.DataArray(population.natural_mortality, dims="year"),
        "q_ratio": xr.DataArray(ratios, dims="survey"),
    }
    like = part["catchability"].isel(survey=0, drop=True)
    for name, values in fixed.items():
        known = part[name].fillna(values) if name in part else values.broadcast_like(like)
        part[name] = known.transpose(*SAMPLE_DIMS, ...)
    return part
