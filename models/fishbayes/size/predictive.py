"""The observations, what the draws expect of them, and the groups that ArviZ's checks take."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import gammaln

from fishbayes.data.compositions import Compositions
from fishbayes.data.size_data import SizeData
from fishbayes.size.design import Arrays, Design, index_labels
from fishbayes.size.draws import labelled, with_derived
from fishbayes.size.index_kernel import FREEDOM, LOG_INDEX, WEIGHT, error_densities
from fishbayes.size.observation_kernel import ROBUST_VARIANCE
from fishbayes.size.parameters import estimated, parameter_values, prior_draws
from fishbayes.size.population import Histories, over_draws
from fishbayes.summary import SAMPLE_DIMS

MAX_PRIOR_DRAWS = 500
PLACE = ["at_source", "at_group", "at_year", "at_season"]


def observed_data(design: Design) -> xr.Dataset:
    """``index`` by observation, and ``composition``, in effective numbers, by sample and size."""
    indices, samples = design.indices, design.samples
    stage = [f"season {season}" for season in indices["season"]]
    keys = {
        "observation_series": [f"{design.data.stock} {sex}" for sex in indices["sex"]],
        "observation_survey": indices["source"].tolist(),
        "observation_stage": stage,
        "observation_year": indices["year"].tolist(),
    }
    coords = {name: ("observation", values) for name, values in keys.items()} | {
        f"composition_{key}": ("composition_sample", samples[key].tolist())
        for key in ("source", "sex", "year", "season")
    }
    numbering = {
        "observation": np.arange(len(indices)),
        "composition_sample": np.arange(len(samples)),
        "size": design.grid.sizes,
    }
    return xr.Dataset(
        {
            "index": ("observation", indices["value"].to_numpy()),
            "composition": (("composition_sample", "size"), design.arrays["counts"].copy()),
        },
        {**coords, **numbering},
    )


def with_replicate(design: Design, replicate: xr.Dataset) -> SizeData:
    """The data with one draw of a predictive group in place of what was observed."""
    data = design.data
    values, proportions = data.indices.values.copy(), data.compositions.proportions.copy()
    values.values[_cells(design.indices)] = replicate["index"].to_numpy()
    if "composition" in replicate:
        counts = replicate["composition"].transpose(..., "size").to_numpy().astype(float)
        proportions.values[_cells(design.samples)] = counts / counts.sum(axis=1, keepdims=True)
    return replace(
        data,
        indices=replace(data.indices, values=values),
        compositions=Compositions(proportions, data.compositions.sample_size),
        simulated=True,
    )


def _cells(rows: pd.DataFrame) -> tuple[np.ndarray, ...]:
    return tuple(rows[PLACE].to_numpy().T)


def expected_indices(design: Design, posterior: xr.Dataset) -> xr.Dataset:
    def measure(histories: Histories) -> Arrays:
        fit = histories.index_fit
        return {"expected": fit.log_abundance, "log_sd": np.sqrt(fit.variance)}

    found = over_draws(design, parameter_values(design, posterior), measure)
    found["expected"] = np.exp(found["expected"] + _log_catchabilities(design, posterior))
    return _by_observation(design, posterior, found)


def _log_catchabilities(design: Design, draws: xr.Dataset) -> np.ndarray:
    by_group = draws["log_catchability"].reindex(index_group=list(design.extent.index_groups))
    each = by_group.sel(index_group=index_labels(design.indices).tolist())
    return each.transpose(*SAMPLE_DIMS, ...).to_numpy().reshape(-1, len(design.indices))


def _by_observation(design: Design, like: xr.Dataset, arrays: Arrays) -> xr.Dataset:
    coords = observed_data(design)["index"].coords
    return labelled(design, like, arrays, ("observation",)).assign_coords(coords)


def expected_compositions(design: Design, posterior: xr.Dataset) -> np.ndarray:
    """The posterior mean of each sample's expected proportions, ``[sample, size]``."""
    parameters = parameter_values(design, posterior)
    sums = over_draws(design, parameters, lambda h: {"sum": h.observed[2].sum(axis=0)[None]})
    return sums["sum"].sum(axis=0) / len(parameters["log_recruits"])


def check_groups(
    design: Design, posterior: xr.Dataset, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    """The prior, the predictive groups and the pointwise densities."""
    count = min(posterior.sizes["draw"], MAX_PRIOR_DRAWS)
    prior = with_derived(design, prior_draws(design, rng, count), rng)
    predictive, log_likelihood = _predict(design, posterior, rng)
    log_prior = {
        name: posterior[name].copy(data=density.log_density(posterior[name]))
        for name, density in estimated(design).items()
    }
    parameters = parameter_values(design, posterior)
    recruitment = over_draws(design, parameters, lambda h: {"log_recruits": h.recruitment_density})
    return {
        "posterior_predictive": predictive,
        "log_likelihood": log_likelihood,
        "log_prior": labelled(design, posterior, recruitment, ()).assign(log_prior),
        "prior": prior,
        "prior_predictive": _predict(design, prior, rng)[0],
    }


def _predict(
    design: Design, draws: xr.Dataset, rng: np.random.Generator
) -> tuple[xr.Dataset, xr.Dataset]:
    """Replicates of the data, and the log likelihood of each observation and size sample."""
    arrays, family = design.arrays, design.settings.index_likelihood

    def measure(histories: Histories) -> Arrays:
        fit = histories.index_fit
        return {
            "log_abundance": fit.log_abundance,
            "variance": fit.variance,
            "log_likelihood": histories.observed[1],
            "composition": _replicate_samples(histories, rng),
        }

    found = over_draws(design, parameter_values(design, draws), measure)
    log_expected = found["log_abundance"] + _log_catchabilities(design, draws)
    shape, variance = log_expected.shape, found["variance"]
    # The robust form has no distribution to draw from, so its normal core stands in.
    noise = rng.standard_t(FREEDOM, shape) if family == "student-t" else rng.normal(size=shape)
    with np.errstate(over="ignore"):
        index = np.exp(log_expected + noise * np.sqrt(variance))
    log_index, weight = arrays["indices"][:, [LOG_INDEX, WEIGHT]].T
    density = error_densities(
        (log_index - log_expected).ravel(), variance.ravel(), arrays["family"][1]
    )
    sampled = (found["log_likelihood"] + _sample_constants(design)) * arrays["sample_weight"]
    coords = observed_data(design)["composition"].coords
    replicates = labelled(
        design, draws, {"composition": found["composition"]}, ("composition_sample", "size")
    )
    densities = labelled(design, draws, {"composition": sampled}, ("composition_sample",))
    pointwise = {"index": (density.reshape(shape) - log_index) * weight}
    return (
        _by_observation(design, draws, {"index": index}).assign(replicates).assign_coords(coords),
        _by_observation(design, draws, pointwise)
        .assign(densities)
        .assign_coords(coords)
        .drop_vars("size"),
    )


def _replicate_samples(histories: Histories, rng: np.random.Generator) -> np.ndarray:
    """Counts at size, in the smallest type that holds them. The robust form has multinomials."""
    arrays, expected = histories.design.arrays, histories.observed[2]
    sizes = arrays["counts"].sum(axis=1)
    if histories.parameters["dispersion"].size:
        theta = histories.parameters["dispersion"][:, arrays["sample_views"][:, 7].astype(int)]
        # The trace keeps a sample whose gamma draws all underflow.
        expected = rng.gamma(expected * (theta * sizes)[..., None]) + expected * 1e-200
    animals = np.maximum(np.round(sizes), 1).astype(int)
    counts = rng.multinomial(animals, expected / expected.sum(axis=-1, keepdims=True))
    return counts.astype(np.min_scalar_type(animals.max(initial=1)))


def _sample_constants(design: Design) -> np.ndarray:
    """The part of each sample's log likelihood that no parameter changes."""
    counts, views = design.arrays["counts"], design.arrays["sample_views"]
    sizes, bins = counts.sum(axis=1, keepdims=True), np.arange(counts.shape[1])
    if design.settings.composition_likelihood != "robust":
        return gammaln(sizes[:, 0] + 1) - gammaln(counts + 1).sum(axis=1)
    observed = counts / sizes
    variance = (observed * (1 - observed) + ROBUST_VARIANCE / len(bins)) / sizes
    used = (bins >= views[:, [3]]) & (bins < views[:, [4]])
    return -(np.log(2 * np.pi * variance) * used).sum(axis=1) / 2
