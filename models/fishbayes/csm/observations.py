"""The survey indices that draws imply: expected values, replicates and pointwise likelihood."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from fishbayes.csm.likelihood import DEGREES_OF_FREEDOM, OBSERVED, pair_log_densities
from fishbayes.csm.population import Population
from fishbayes.csm.structure import index_states
from fishbayes.data.catch_survey import STAGES, CatchSurveyData
from fishbayes.summary import SAMPLE_DIMS


def observed_indices(data: CatchSurveyData, populations: Sequence[Population]) -> xr.Dataset:
    """Every observation that the model uses, in the order of series, survey, stage and year."""
    values, keys = [], []
    for population in populations:
        own = data.indices.values.sel(
            series=population.label, survey=population.surveys, year=population.years
        )
        values.append(own.to_numpy()[population.seen])
        keys += [
            (population.label, population.surveys[survey], STAGES[stage], population.years[year])
            for survey, stage, year in np.argwhere(population.seen)
        ]
    coords = _coordinates("observation", ["series", "survey", "stage", "year"], keys)
    return xr.Dataset({"index": ("observation", np.concatenate(values))}, coords=coords)


def expected_log_index(population: Population, part: xr.Dataset) -> np.ndarray:
    """By chain, draw, survey, stage and year, for a ``series_part`` of the draws."""
    fishing = part["fishing_mortality"].to_numpy().copy()
    fishing[..., -1] = fishing[..., -2]
    total = (fishing + part["natural_mortality"].to_numpy())[:, :, None, None]
    numbers = np.stack([part[stage].to_numpy() for stage in STAGES], axis=2)[:, :, None]
    q = part["catchability"].to_numpy()
    by_stage = np.stack([q * part["q_ratio"].to_numpy(), q], axis=3)[..., None]
    return np.log(by_stage) + np.log(numbers) - population.timing[:, None, None] * total


def index_log_sd(population: Population, part: xr.Dataset, *, given: bool = True) -> np.ndarray:
    """Shaped as ``expected_log_index``. Least squares does not use the ``given`` CVs."""
    own = np.stack([part["recruit_index_sd"], part["postrecruit_index_sd"]], axis=3)[..., None]
    return np.sqrt(own**2 + population.given_variance * given)


def replicate_indices(
    population: Population, part: xr.Dataset, rng: np.random.Generator, *, heavy: bool
) -> np.ndarray:
    """New indices by chain, draw and observation."""
    expected = expected_log_index(population, part)
    errors = rng.standard_normal(expected.shape)
    rho = _correlation(part)[..., None]
    errors[..., 1, :] = rho * errors[..., 0, :] + np.sqrt(1 - rho**2) * errors[..., 1, :]
    if heavy:
        shared = rng.chisquare(DEGREES_OF_FREEDOM, errors[..., :1, :].shape)
        errors /= np.sqrt(shared / DEGREES_OF_FREEDOM)
    log_index = expected + index_log_sd(population, part) * errors
    return np.exp(log_index[..., population.seen])


def log_likelihood(population: Population, part: xr.Dataset, *, heavy: bool) -> xr.DataArray:
    """By survey and year: a year's two errors are correlated, so they make one observation."""
    log_index = population.log_index + np.log(population.index_scale)[:, None, None]
    sd = index_log_sd(population, part)
    errors = np.nan_to_num((log_index - expected_log_index(population, part)) / sd)
    states, rho = index_states(population), _correlation(part)
    densities = -(np.log(sd) * (states == OBSERVED)).sum(axis=3)
    for survey, weight in enumerate(population.weights):
        flat = np.ascontiguousarray(errors[:, :, survey]).reshape(-1, *states.shape[1:])
        pairs = pair_log_densities(flat, states[survey], rho[..., survey].flatten(), heavy)
        densities[:, :, survey] += pairs.reshape(*rho.shape[:2], -1)
        densities[:, :, survey] *= weight
    seen = population.seen.any(axis=1)
    keys = [
        (population.label, population.surveys[survey], population.years[year])
        for survey, year in np.argwhere(seen)
    ]
    coords = _coordinates("pair", ["series", "survey", "year"], keys)
    del coords["pair"]
    return xr.DataArray(densities[..., seen], dims=(*SAMPLE_DIMS, "pair"), coords=coords)


def _correlation(part: xr.Dataset) -> np.ndarray:
    if "index_correlation" in part:
        return part["index_correlation"].to_numpy()
    return np.zeros(part["catchability"].shape)


def _coordinates(dim: str, names: list[str], keys: list[tuple]) -> dict[str, tuple]:
    columns = zip(names, zip(*keys, strict=True), strict=True)
    return {dim: (dim, np.arange(len(keys)))} | {
        f"{dim}_{name}": (dim, np.array(values)) for name, values in columns
    }
