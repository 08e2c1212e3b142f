"""What analyses read from the posterior, and what is added to the graph's own draws."""

import numpy as np
import xarray as xr

from fishbayes.size.design import Design
from fishbayes.size.eggs import egg_reference_points
from fishbayes.size.fishery import Fishery, fished_years, stacked
from fishbayes.size.measures import SEASONAL
from fishbayes.summary import SAMPLE_DIMS

ANNUAL = ("abundance", "recruits", "catch", "fishing_mortality", "exploitation_rate", *SEASONAL)
RATES = (
    "fishing_mortality",
    "natural_mortality",
    "exploitation_rate",
    "directed_fishing_mortality",
)


def with_egg_reference_points(design: Design, posterior: xr.Dataset) -> xr.Dataset:
    """Adds ``f10``, ``f_current`` and ``egg_share`` where egg production is known."""
    if "egg_production_each" not in design.arrays or not fished_years(design).size:
        return posterior
    eggs = design.arrays["egg_production_each"][-len(design.grid.seasons) - 1 : -1, 0]
    fishing = stacked(posterior["fishing_mortality"].isel(series=0))
    with np.errstate(all="ignore"):
        points = egg_reference_points(Fishery(design, posterior), eggs, fishing)
    shape = [posterior.sizes[dim] for dim in SAMPLE_DIMS]
    return posterior.assign({name: (SAMPLE_DIMS, v.reshape(shape)) for name, v in points.items()})


def trajectories(posterior: xr.Dataset) -> xr.Dataset:
    annual = posterior[[name for name in dict.fromkeys(ANNUAL) if name in posterior]].assign(
        natural_mortality=posterior["annual_natural_mortality"],
        directed_fishing_mortality=posterior["directed_fishing_mortality"],
    )
    return annual.assign({name: annual[name].assign_attrs(rate=True) for name in RATES})
