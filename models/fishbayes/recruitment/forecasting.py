"""Future recruits from a fit or from stated parameters."""

import numpy as np
import xarray as xr

from fishbayes.errors import InputError
from fishbayes.inference.dynamics import Autoregression, by_draw
from fishbayes.inference.fit import Fit
from fishbayes.recruitment.autoregression import run_forward
from fishbayes.recruitment.parameters import (
    QUANTITIES,
    RecruitmentParameters,
    require_recruitment_fit,
)

LIMITS = {"years": 200, "paths": 100_000}


def require_size(**sizes: int) -> None:
    for name, size in sizes.items():
        if not 1 <= size <= LIMITS[name]:
            raise InputError(f"{name} must lie from 1 to {LIMITS[name]:,}, not {size}.")


def forecast(
    source: Fit | RecruitmentParameters, *, years: int = 20, paths: int = 10_000, seed: int = 1
) -> xr.DataArray:
    """Recruits over ``draw, year`` after the last year.

    Paths from a Bayesian fit take the posterior draws in turn. Those from a least-squares fit
    all use its estimates, as if they had been stated.
    """
    require_size(years=years, paths=paths)
    rng = np.random.default_rng(seed)
    normals = rng.standard_normal((years, paths))
    if isinstance(source, RecruitmentParameters):
        values = np.array([[getattr(source, name)] for name in QUANTITIES])
        last_year = source.last_year
    else:
        require_recruitment_fit(source)
        draws = source.posterior if source.point is None else source.point
        values = np.array([by_draw(draws[name]) for name in QUANTITIES])
        last_year = int(source.groups["observed_data"]["year"][-1])
    in_turn = np.resize(rng.permutation(values.shape[1]), paths)
    mean_log, variance, rho, deviation = values[:, in_turn]
    log_recruits = run_forward(Autoregression(mean_log, np.sqrt(variance), rho), deviation, normals)
    coords = {"draw": np.arange(paths), "year": last_year + 1 + np.arange(years)}
    return xr.DataArray(np.exp(log_recruits.T), coords, list(coords), name="recruits")
