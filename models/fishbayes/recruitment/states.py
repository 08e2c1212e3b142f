"""The true recruits that the recruitment model integrates out, drawn once it is fitted."""

import numpy as np
import xarray as xr

from fishbayes.inference.dynamics import RecruitmentProcess
from fishbayes.priors import log_sd
from fishbayes.recruitment.kalman import UNKNOWN, forecasts, true_values
from fishbayes.recruitment.process import expected_history
from fishbayes.summary import SAMPLE_DIMS


def as_fitted(data: xr.Dataset, posterior: xr.Dataset) -> xr.Dataset:
    """The data with any values that ``pm.set_data`` changed, which a posterior records."""
    first = posterior.isel(dict.fromkeys(SAMPLE_DIMS, 0), drop=True)
    if "log_estimates" in first:
        data = data.assign(recruits=np.exp(first["log_estimates"]))
    if "error_variance" in first:
        data = data.assign(cv=np.sqrt(np.expm1(first["error_variance"])))
    for name in {"spawners", "covariates"}.intersection(map(str, first)):
        data = data.assign({name: first[name].rename(every_year="year")})
    return data


def true_recruits(
    data: xr.Dataset, posterior: xr.Dataset, process: RecruitmentProcess, rng: np.random.Generator
) -> dict[str, xr.DataArray]:
    """``recruits`` in every year, and ``last_deviation`` of their log from what is expected."""
    seen = data["recruits"].notnull().to_numpy()
    errors = np.where(seen, log_sd(data["cv"].to_numpy()) ** 2, UNKNOWN)
    expected = expected_history(process, seen.size)[:, 0].T
    residuals = np.where(seen, np.log(data["recruits"].to_numpy()) - expected, 0)
    if errors.any():
        parameters = _parameter_rows(process)
        residuals = np.array(
            [
                true_values(values, row, errors, rng.standard_normal((2, seen.size)))
                for values, row in zip(np.ascontiguousarray(residuals), parameters, strict=True)
            ]
        )
    coords = {dim: posterior[dim] for dim in SAMPLE_DIMS} | {"year": data["year"]}
    shape = [len(labels) for labels in coords.values()]
    deviations, logs = (
        xr.DataArray(values.reshape(shape), coords, list(coords))
        for values in (residuals, expected + residuals)
    )
    return {"recruits": np.exp(logs), "last_deviation": deviations.isel(year=-1, drop=True)}  # type: ignore[dict-item]


def one_year_ahead(data: xr.Dataset, process: RecruitmentProcess) -> tuple[np.ndarray, np.ndarray]:
    """The mean and sd of each log estimate given those before it, by ``draw, estimate``."""
    seen = np.flatnonzero(data["recruits"].notnull())
    estimates, errors = np.log(data["recruits"].data[seen]), log_sd(data["cv"].data[seen]) ** 2
    gaps = np.diff(seen, append=seen[-1] + 1).astype(float)
    expected = expected_history(process, data.sizes["year"])[seen, 0].T
    rows = zip(expected, _parameter_rows(process), strict=True)
    found = np.array([forecasts(estimates - mean, row, errors, gaps) for mean, row in rows])
    return estimates - found[:, 0], np.sqrt(found[:, 1])


def _parameter_rows(process: RecruitmentProcess) -> np.ndarray:
    drift_sd = 0 * process.sd if process.drift_sd is None else process.drift_sd
    return np.stack([process.sd[0], process.rho[0], drift_sd[0]], axis=1)
