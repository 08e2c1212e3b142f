"""A series' survey indices as one vector, and the values that the model expects of them."""

from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fishbayes.csm.population import Population
from fishbayes.data.catch_survey import STAGES


def survey_design(population: Population) -> dict[str, np.ndarray]:
    """What is known of each index, in the order of survey, stage and year.

    A track is one stage in one survey, and a cell one stage in one year, each counted stage by
    stage. An index's partner is the other stage's from the same tows, or else itself.
    """
    seen = population.seen
    survey, stage, year = np.nonzero(seen)
    position = np.where(seen, np.cumsum(seen).reshape(seen.shape) - 1, -1)
    partner = position[survey, 1 - stage, year]
    return {
        "recorded_index": np.where(population.censored, 0.0, population.index)[seen],
        "index_survey": survey,
        "index_year": year,
        "index_track": stage * len(population.surveys) + survey,
        "index_cell": stage * population.years.size + year,
        "index_partner": np.where(partner < 0, position[seen], partner),
        "index_timing": population.timing[survey],
        "index_variance": population.given_variance[seen],
        "index_weight": population.weights[survey],
        "index_detection_limit": population.detection_limit[survey, stage],
    }


def expected_log_index(
    xp: ModuleType,
    design: Mapping[str, Any],
    stages: Sequence[Any],
    catchability: Sequence[Any],
    mortality: Any,
) -> Any:
    """Each stage's numbers, less those that die before the survey, times its catchability.

    ``xp`` is PyTensor in the graph, and NumPy for the draws of a stored or least-squares fit.
    """
    numbers = xp.concatenate(stages, axis=-1)[..., design["index_cell"]]
    q = xp.concatenate(catchability, axis=-1)[..., design["index_track"]]
    return xp.log(q * numbers) - design["index_timing"] * mortality[..., design["index_year"]]


def expected_indices(population: Population, part: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The median and log-scale sd of each index, for a ``series_part`` of the draws."""
    design = survey_design(population)
    q, stages = part["catchability"].data, [part[stage].data for stage in STAGES]
    mortality = part["fishing_mortality"].data + part["natural_mortality"].data
    log_median = expected_log_index(np, design, stages, [q * part["q_ratio"].data, q], mortality)
    return np.exp(log_median), index_log_sd(population, part)[..., population.seen]


def index_log_sd(population: Population, part: xr.Dataset) -> np.ndarray:
    """By chain, draw, survey, stage and year."""
    own = np.stack([part[name] for name in population.index_sds], axis=-1)[..., None]
    # Least squares, which has no prior on recruits, does not use the given CVs either.
    return np.sqrt(own**2 + population.given_variance * ("recruit_sd" in part))


def observed_data(populations: Sequence[Population]) -> xr.Dataset:
    """Every index and catch that the model is fitted to, series after series."""
    indices = [
        (p.label, p.surveys[survey], STAGES[stage], p.years[year])
        for p in populations
        for survey, stage, year in np.argwhere(p.seen)
    ]
    known = [p.recorded_catch > 0 for p in populations]
    pairs = list(zip(populations, known, strict=True))
    catches = [(p.label, year) for p, kept in pairs for year in p.years[:-1][kept]]
    values = {
        "index": (
            "observation",
            np.hstack([survey_design(p)["recorded_index"] for p in populations]),
        ),
        "catch": ("catch_observation", np.hstack([p.recorded_catch[kept] for p, kept in pairs])),
    }
    coords = _coordinates("observation", ["series", "survey", "stage", "year"], indices)
    coords["observation_pair"] = (
        "observation",
        pd.factorize(pd.Series([(*k[:2], k[3]) for k in indices]))[0],
    )
    return xr.Dataset(
        values, coords | _coordinates("catch_observation", ["series", "year"], catches)
    )


def _coordinates(dim: str, names: list[str], keys: list[tuple]) -> dict[str, tuple]:
    columns = zip(names, zip(*keys, strict=True), strict=True)
    return {dim: (dim, np.arange(len(keys)))} | {
        f"{dim}_{name}": (dim, np.array(values)) for name, values in columns
    }
