"""One series' draws out of a fit's, and the annual quantities that follow from them."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from fishbayes.csm.catch_equation import exploitation_rate
from fishbayes.csm.population import Population
from fishbayes.priors import Prior
from fishbayes.summary import SAMPLE_DIMS


def series_part(posterior: xr.Dataset, population: Population) -> xr.Dataset:
    """One series' draws over its own years and surveys, with what is fixed filled in, and in the
    last year the F that its survey meets."""
    part = posterior.sel(series=population.label, drop=True)
    part = with_last_f(part.sel(year=population.years, survey=population.surveys))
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


def without_last_f(draws: xr.Dataset, populations: Sequence[Population]) -> xr.Dataset:
    """A series' last year has no catch yet, so it has no F to report."""
    last = xr.DataArray([population.years[-1] for population in populations], dims="series")
    return draws.assign(fishing_mortality=draws["fishing_mortality"].where(draws["year"] < last))


def with_last_f(part: xr.Dataset) -> xr.Dataset:
    fishing = part["fishing_mortality"].copy()
    fishing.data[..., -1] = fishing.data[..., -2]
    return part.assign(fishing_mortality=fishing)


def annual_draws(posterior: xr.Dataset, populations: Sequence[Population]) -> xr.Dataset:
    """The states and rates, with the catch as it was recorded, or as estimated if it was not."""
    annual = posterior[["recruits", "postrecruits", "abundance", "fishing_mortality"]]
    years, like = annual["year"].to_numpy(), annual["abundance"]
    fixed, recorded = np.full((2, len(populations), years.size), np.nan)
    for row, population in enumerate(populations):
        fixed[row, np.isin(years, population.years)] = population.natural_mortality
        recorded[row, np.isin(years, population.years[:-1])] = population.recorded_catch
        if "recorded_catch" in posterior:
            # The user has put other catches in the graph.
            given = posterior["recorded_catch"][0, 0].sel(series=population.label).data
            if np.isfinite(given).any():
                recorded[row, recorded[row] > 0] = given[np.isfinite(given)]
    natural, catch = (xr.DataArray(each, dims=("series", "year")) for each in (fixed, recorded))
    if "natural_mortality" in posterior:
        natural = posterior["natural_mortality"].fillna(natural)
    if any(np.isnan(population.recorded_catch).any() for population in populations):
        catch = catch.fillna(like * exploitation_rate(annual["fishing_mortality"], natural))
    annual["catch"] = catch.broadcast_like(like)
    annual["natural_mortality"] = natural.broadcast_like(like)
    for rate in ("fishing_mortality", "natural_mortality"):
        annual[rate] = annual[rate].assign_attrs(rate=True)
    return annual.transpose(*SAMPLE_DIMS, "series", "year")
