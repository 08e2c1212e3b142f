"""Sampling the recruitment model, and the ArviZ groups that check it."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy import stats

from fishbayes.inference.compiled import Run, compile_once
from fishbayes.inference.dynamics import Autoregression, by_draw
from fishbayes.inference.sampling import Sampling
from fishbayes.priors import Prior, log_sd
from fishbayes.recruitment.autoregression import stationary_series
from fishbayes.recruitment.graph import build_graph, graph_data
from fishbayes.recruitment.old_kalman import predict, sample_states
from fishbayes.summary import SAMPLE_DIMS

PARAMETERS = ("mean_log", "sd", "rho")


def on_log_scale(data: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Log recruits and the variances of their errors, which in a gap are infinite."""
    cv = data["cv"].where(data["recruits"].notnull(), np.inf)
    return np.log(data["recruits"].fillna(1).to_numpy()), log_sd(cv.to_numpy()) ** 2


def sample(
    data: xr.Dataset, priors: Mapping[str, Prior], sampling: Sampling, *, progress: bool
) -> Run:
    arrays = graph_data(*on_log_scale(data))
    compiled = compile_once(
        ("recruitment", *priors.items()), lambda: build_graph(arrays, priors), progress=progress
    )
    return compiled.sample(
        arrays,
        sampling,
        sampling.rng("recruitment"),
        derive=lambda draws: _with_states(draws, data, sampling.rng("states")),
        watch=lambda posterior: posterior[[*PARAMETERS, "last_deviation"]],
        low_rank=False,
    )


def check_groups(
    posterior: xr.Dataset, data: xr.Dataset, priors: Mapping[str, Prior], sampling: Sampling
) -> dict[str, xr.Dataset]:
    rng = sampling.rng("checks")
    template = posterior["rho"]
    prior = xr.Dataset(
        {name: template.copy(data=priors[name].sample(rng, template.shape)) for name in priors}
    )
    prior["mean_log"] = prior["mean_log_offset"] + np.nanmean(np.log(data["recruits"]))
    prior["variance_log"] = prior["sd"] ** 2
    return {
        "prior": prior,
        "prior_predictive": _replicates(prior, data, rng),
        "posterior_predictive": _replicates(posterior, data, rng),
        "log_likelihood": _log_likelihood(posterior, data),
        "log_prior": xr.Dataset(
            {name: template.copy(data=priors[name].log_density(posterior[name])) for name in priors}
        ),
    }


def _parameter_rows(draws: xr.Dataset) -> np.ndarray:
    return np.stack([by_draw(draws[name]) for name in PARAMETERS], axis=1)


def _by_year(values: np.ndarray, draws: xr.Dataset, data: xr.Dataset) -> xr.DataArray:
    """``(draw, year)`` values with their labels."""
    coords = {dim: draws[dim] for dim in SAMPLE_DIMS} | {"year": data["year"]}
    return xr.DataArray(values.reshape([len(c) for c in coords.values()]), coords, list(coords))


def _as_observed(values: np.ndarray, draws: xr.Dataset, data: xr.Dataset) -> xr.Dataset:
    seen = data["recruits"].notnull().to_numpy()
    return xr.Dataset({"log_recruits": _by_year(values, draws, data).isel(year=seen)})


def _with_states(draws: xr.Dataset, data: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    estimates, errors = on_log_scale(data)
    states = [
        sample_states(row, estimates, errors, rng.standard_normal(estimates.size))
        for row in _parameter_rows(draws)
    ]
    log_recruits = _by_year(np.array(states), draws, data)
    return draws.drop_vars([name for name in draws if str(name).endswith("_unit")]).assign(
        variance_log=draws["sd"] ** 2,
        last_deviation=log_recruits.isel(year=-1, drop=True) - draws["mean_log"],
        recruits=np.exp(log_recruits),
    )


def _replicates(draws: xr.Dataset, data: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    errors = on_log_scale(data)[1]
    truth = stationary_series(Autoregression(*_parameter_rows(draws).T), errors.size, rng).T
    return _as_observed(rng.normal(truth, np.sqrt(errors)), draws, data)


def _log_likelihood(draws: xr.Dataset, data: xr.Dataset) -> xr.Dataset:
    estimates, errors = on_log_scale(data)
    predicted = np.array([predict(row, estimates, errors) for row in _parameter_rows(draws)])
    densities = stats.norm.logpdf(estimates, predicted[:, 0], np.sqrt(predicted[:, 1] + errors))
    return _as_observed(densities, draws, data)
