"""Any fit's observations, replicates and expected values, as one vector on the log scale.

Indices come first. A size sample counts as one more observation, its mean size.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from fishbayes.data.catch_survey_table import SOLE_SURVEY
from fishbayes.errors import InputError
from fishbayes.inference.dynamics import by_draw
from fishbayes.inference.fit import Fit
from fishbayes.inference.model import DEGREES_OF_FREEDOM, PopulationModel
from fishbayes.summary import ALL, SAMPLE_DIMS

#: What tells one time series of observations from another.
TRACK_KEYS = ["stock", "series", "survey", "stage"]
MEAN_SIZE = "mean size"
UNTOLD = (ALL, SOLE_SURVEY)
RECRUITMENT = {"series": ALL, "survey": ALL, "stage": "recruits"}


def require_fit(fit: Fit) -> None:
    if not isinstance(fit, Fit):
        raise InputError("Diagnostics take a fit, as model.fit() or load_fit() returns.")
    if not isinstance(fit.model, PopulationModel) and fit.model.kind != "recruitment":
        raise InputError(f"There are no diagnostics for a {fit.model.kind} fit.")


def require_groups(fit: Fit, groups: Iterable[str], check: str) -> None:
    require_fit(fit)
    if missing := [name for name in groups if name not in fit.groups]:
        raise InputError(
            f"{check} needs a Bayesian fit made with checks=True; this {fit.method} fit has no "
            f"{missing[0]}."
        )


def stocks_of(fit: Fit, series: Iterable[str]) -> list[str]:
    """A label that is not a series, such as both sexes together, is of the first stock."""
    if not isinstance(fit.model, PopulationModel):
        return [ALL for _ in series]
    stocks = fit.model.series["stock"]
    return [stocks.get(label, stocks.iloc[0]) for label in series]


def track_name(keys: Iterable[object]) -> str:
    """Series, survey and stage, less any that say nothing."""
    return ", ".join(str(key) for key in keys if key not in UNTOLD)


def observation_table(fit: Fit) -> pd.DataFrame:
    """``TRACK_KEYS``, ``year`` and ``observed``, in the order of ``log_values``."""
    require_fit(fit)
    observed = fit.groups["observed_data"]
    if "log_recruits" in observed:
        table = pd.DataFrame({**RECRUITMENT, "year": observed["year"].to_numpy()})
    else:
        keys = [*TRACK_KEYS[1:], "year"]
        table = pd.DataFrame({key: observed[f"observation_{key}"].to_numpy() for key in keys})
    if "composition" in observed:
        table = pd.concat([table, _sample_keys(fit, observed)], ignore_index=True)
    table.insert(0, "stock", stocks_of(fit, table["series"]))
    return table.assign(observed=np.nan_to_num(np.exp(log_values(observed)[0])))


def log_values(group: xr.Dataset) -> np.ndarray:
    """``observed_data`` or a predictive group by draw and observation. A zero gives NaN."""
    group = group.expand_dims([dim for dim in SAMPLE_DIMS if dim not in group.dims])
    if "log_recruits" in group:
        return by_draw(group["log_recruits"], "year").T
    values = by_draw(group["index"], "observation").T
    if "composition" in group:
        values = np.hstack([values, _mean_sizes(group["composition"])])
    return np.log(np.where(values > 0, values, np.nan))


def expected_values(fit: Fit, draws: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The mean and standard deviation of each log observation, by draw and observation."""
    if not isinstance(fit.model, PopulationModel):
        return _one_year_ahead(fit, draws)
    indices = fit.model.expected_indices(draws)
    centre = np.log(by_draw(indices["expected"], "observation").T)
    scale = by_draw(indices["log_sd"], "observation").T
    samples = fit.groups["observed_data"].sizes.get("composition_sample", 0)
    if not samples:
        return centre, scale
    sizes = np.full((1, samples), np.nan)
    if "posterior_predictive" in fit.groups:
        sizes = np.log(_mean_sizes(fit.groups["posterior_predictive"]["composition"]))
    each = np.ones((len(centre), 1))
    return (
        np.hstack([centre, each * sizes.mean(axis=0)]),
        np.hstack([scale, each * sizes.std(axis=0)]),
    )


def index_errors(
    model: PopulationModel, shape: tuple[int, ...], rng: np.random.Generator
) -> np.ndarray:
    """Independent log errors of the model's own distribution, in units of ``log_sd``."""
    if model.heavy_tailed_indices:
        return rng.standard_t(DEGREES_OF_FREEDOM, shape)
    return rng.standard_normal(shape)


def posterior_replicates(fit: Fit) -> xr.Dataset:
    """The fit's own, or for a fit without them, indices with independent errors."""
    if "posterior_predictive" in fit.groups or not isinstance(fit.model, PopulationModel):
        require_groups(fit, ["posterior_predictive"], "Simulating data")
        return fit.groups["posterior_predictive"]
    if "composition" in fit.groups["observed_data"]:
        require_groups(fit, ["posterior_predictive"], "Simulating size samples")
    indices = fit.model.expected_indices(fit.posterior)
    errors = index_errors(fit.model, indices["expected"].shape, fit.sampling.rng("replicates"))
    return xr.Dataset({"index": indices["expected"] * np.exp(indices["log_sd"] * errors)})


def _sample_keys(fit: Fit, observed: xr.Dataset) -> pd.DataFrame:
    (stock,) = stocks_of(fit, [ALL])
    source, sex, year, season = (
        observed[f"composition_{key}"].to_numpy() for key in ("source", "sex", "year", "season")
    )
    return pd.DataFrame(
        {
            "series": [f"{stock} {each}" for each in sex],
            "survey": source,
            "stage": [f"{MEAN_SIZE}, season {each}" for each in season],
            "year": year,
        }
    )


def _mean_sizes(counts: xr.DataArray) -> np.ndarray:
    edges = counts["size"].to_numpy()
    widths = np.diff(edges)
    midpoints = edges + np.append(widths, widths[-1]) / 2
    numbers = counts.transpose(*SAMPLE_DIMS, ..., "size").to_numpy()
    # Unlike a matrix product, einsum makes no floating-point copy of every count.
    means = np.einsum("...s,s->...", numbers, midpoints) / numbers.sum(axis=-1)
    return means.reshape(-1, means.shape[-1])


def _one_year_ahead(fit: Fit, draws: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The recruitment model's prediction of each estimate from those before it."""
    from fishbayes.recruitment.parameters import recruitment_model
    from fishbayes.recruitment.states import one_year_ahead

    model = recruitment_model(fit)
    return one_year_ahead(model.data, model.process(draws))
