"""Which parameters a model has, and their values from draws or from the priors."""

import math
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from fishbayes.priors import Prior
from fishbayes.size.curves_kernel import ORDER
from fishbayes.summary import SAMPLE_DIMS

if TYPE_CHECKING:
    from fishbayes.size.design import Arrays, Design

#: The dimensions of each parameter. All but the first have a named prior.
DIMS = dict.fromkeys(ORDER, tuple[str, ...]()) | {
    "log_recruits": ("recruit_year",),
    **dict.fromkeys(["initial_abundance", "initial_slope", "initial_sd"], ("series",)),
    "initial_deviation": ("series", "knot"),
    "mortality_block": ("block",),
    **dict.fromkeys(["logistic_logit", "logistic_slope"], ("logistic",)),
    **dict.fromkeys(["dome_slope", "dome_sd"], ("dome",)),
    "cpue_power": ("cpue",),
    "extra_sd": ("noisy_survey",),
    "dispersion": ("sampled_source",),
    "catch_deviation": ("landing",),
}
FIXABLE = ("natural_mortality", "moult_mortality", "cpue_power")


def shape_of(name: str, design: "Design") -> tuple[int, ...]:
    """A parameter that the model lacks has an axis of length zero."""
    return tuple(len(design.coords[dim]) for dim in DIMS[name])


def slots(design: "Design") -> np.ndarray:
    return np.cumsum([0, *(math.prod(shape_of(name, design)) for name in ORDER)])


def fixed(design: "Design") -> dict[str, np.ndarray]:
    given = {name: getattr(design.settings, name) for name in FIXABLE}
    return {
        name: np.full(shape_of(name, design), value)
        for name, value in given.items()
        if value is not None and all(shape_of(name, design))
    }


def estimated(design: "Design") -> dict[str, Prior]:
    """The named priors that are in use."""
    known = fixed(design)
    return {
        name: design.settings.priors[name]
        for name in ORDER[1:]
        if name not in known and all(shape_of(name, design))
    }


def parameter_values(design: "Design", draws: xr.Dataset) -> "Arrays":
    """Every parameter, in order, with one leading axis of all the draws, chain after chain."""
    count = draws.sizes["chain"] * draws.sizes["draw"]
    known = fixed(design)
    sampled, values = {"log_recruits", *estimated(design)}, {}
    for name, dims in DIMS.items():
        shape = (count, *shape_of(name, design))
        if name in sampled:
            # A peel's draws lack the years and catches that it removed, which nothing then reads.
            whole = draws[name]
            if any(whole.indexes[dim].tolist() != design.coords[dim] for dim in dims):
                whole = whole.reindex({dim: design.coords[dim] for dim in dims}, fill_value=0)
            values[name] = whole.transpose(*SAMPLE_DIMS, *dims).to_numpy().reshape(shape)
        else:
            values[name] = np.broadcast_to(known.get(name, 0.0), shape)
    return values


def recruit_mean_log(parameters: "Arrays") -> np.ndarray:
    """The mean of ``log_recruits``, such that ``mean_recruits`` is the arithmetic mean."""
    return np.log(parameters["mean_recruits"]) - parameters["recruit_sd"] ** 2 / 2


def prior_draws(design: "Design", rng: np.random.Generator, count: int) -> xr.Dataset:
    values = {
        name: prior.sample(rng, (count, *shape_of(name, design)))
        for name, prior in estimated(design).items()
    }
    sd, rho = values["recruit_sd"], values["recruit_rho"]
    deviations = rng.normal(size=(design.extent.years, count)) * sd
    for year in range(1, design.extent.years):
        deviations[year] = rho * deviations[year - 1] + np.sqrt(1 - rho**2) * deviations[year]
    values["log_recruits"] = (deviations + recruit_mean_log(values)).T
    return as_draws(design, {name: value[None] for name, value in values.items()})


def as_draws(design: "Design", values: "Arrays") -> xr.Dataset:
    """Parameters whose first two axes are the chain and the draw, with their labels."""
    draws = xr.Dataset({name: ((*SAMPLE_DIMS, *DIMS[name]), v) for name, v in values.items()})
    coords = design.coords | {dim: list(range(draws.sizes[dim])) for dim in SAMPLE_DIMS}
    return draws.assign_coords({dim: coords[str(dim)] for dim in draws.dims})
