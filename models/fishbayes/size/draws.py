"""From draws of the parameters to the labelled posterior that users and analyses read."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from fishbayes.size.design import Arrays, Design
from fishbayes.size.eggs import egg_reference_points
from fishbayes.size.fishery import Fishery
from fishbayes.size.parameters import parameter_values
from fishbayes.size.population import Histories, Reporter, annual_mortality, over_draws
from fishbayes.summary import SAMPLE_DIMS

ANNUAL = (
    "abundance",
    "recruits",
    "catch",
    "fishing_mortality",
    "exploitation_rate",
    "total_abundance",
    "legal_biomass",
    "mature_biomass",
    "egg_production",
)
RATES = ("fishing_mortality", "natural_mortality", "exploitation_rate")


def labelled(
    design: Design, like: xr.Dataset, arrays: Arrays, dims: tuple[str, ...], **coords: Any
) -> xr.Dataset:
    """Arrays with one leading axis of draws, given the chains and draws of ``like``."""
    grid = design.grid
    known: Mapping[str, Any] = design.coords | {
        "year": np.append(grid.years, grid.years[-1] + 1),
        "season": grid.seasons,
        "size": grid.sizes,
        "source": design.data.sources,
        "index_group": list(design.extent.index_groups),
        **{dim: like[dim].to_numpy() for dim in SAMPLE_DIMS},
        **coords,
    }
    samples = [like.sizes[dim] for dim in SAMPLE_DIMS]
    dims = (*SAMPLE_DIMS, *dims)
    return xr.Dataset(
        {
            name: (dims, values.reshape(*samples, *values.shape[1:]))
            for name, values in arrays.items()
        },
        {dim: known[dim] for dim in dims if dim in known},
    )


def with_derived(design: Design, draws: xr.Dataset, rng: np.random.Generator | None) -> xr.Dataset:
    """The parameters with the annual quantities, selectivities and catchabilities that they imply.

    With ``rng``, each catchability is drawn from its distribution given the rest of the draw.
    """
    parameters, reporter = parameter_values(design, draws), Reporter(design)

    def measure(histories: Histories) -> Arrays:
        fit, curves = histories.index_fit, histories.selectivity
        precision = np.where(fit.precision > 0, fit.precision, np.nan)
        error = rng.normal(size=precision.shape) / np.sqrt(precision) if rng else 0
        return reporter.by_year(histories) | {
            "log_catchability": fit.log_catchability + error,
            "selectivity": curves / curves.max(axis=-1, keepdims=True),
            "catch_shortfall": histories.shortfall.max(axis=1),
        }

    found = over_draws(design, parameters, measure)
    annual = {name: found[name].swapaxes(1, 2) for name in ANNUAL if name in found}
    others = {
        "log_catchability": ("index_group",),
        "selectivity": ("source", "series", "size"),
        "catch_shortfall": (),
    }
    parts = [labelled(design, draws, {name: found[name]}, dims) for name, dims in others.items()]
    return xr.merge(
        [draws, labelled(design, draws, annual, ("series", "year")), *parts],
        join="exact",
        compat="no_conflicts",
    )


def with_egg_reference_points(design: Design, posterior: xr.Dataset) -> xr.Dataset:
    """Adds ``f10``, ``f_current`` and ``egg_share`` where egg production is known."""
    eggs = Reporter(design).eggs
    if eggs is None:
        return posterior
    fishing = posterior["fishing_mortality"].isel(series=0).to_numpy()
    points = egg_reference_points(
        Fishery(design, parameter_values(design, posterior)),
        eggs[-len(design.grid.seasons) :, 0],
        fishing.reshape(-1, fishing.shape[-1]),
    )
    return posterior.assign(labelled(design, posterior, points, ()))


def trajectories(design: Design, posterior: xr.Dataset) -> xr.Dataset:
    mortality = annual_mortality(design, parameter_values(design, posterior)).swapaxes(1, 2)
    held = {"natural_mortality": np.concatenate([mortality, mortality[..., -1:]], axis=-1)}
    annual = posterior[[name for name in ANNUAL if name in posterior]].assign(
        labelled(design, posterior, held, ("series", "year"))
    )
    return annual.assign({name: annual[name].assign_attrs(rate=True) for name in RATES})


def by_season(design: Design, posterior: xr.Dataset) -> xr.Dataset:
    found = over_draws(design, parameter_values(design, posterior), Reporter(design).by_season)
    shape = (-1, len(design.grid.years), len(design.grid.seasons), design.shape[0])
    arrays = {name: np.moveaxis(values.reshape(shape), 3, 1) for name, values in found.items()}
    return labelled(design, posterior, arrays, ("series", "year", "season"), year=design.grid.years)


def numbers_at_size(design: Design, posterior: xr.Dataset) -> xr.DataArray:
    def measure(histories: Histories) -> Arrays:
        starts = histories.numbers[:, :: len(design.grid.seasons)]
        return {"numbers": starts.swapaxes(1, 2).copy()}

    found = over_draws(design, parameter_values(design, posterior), measure)
    return labelled(design, posterior, found, ("series", "year", "size"))["numbers"]
