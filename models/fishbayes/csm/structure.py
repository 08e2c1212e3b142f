"""What one series' graph is built from, split into the part that is compiled and the data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from fishbayes.csm.likelihood import CENSORED, MISSING, OBSERVED
from fishbayes.csm.population import Population
from fishbayes.csm.settings import CatchSurveySettings
from fishbayes.priors import Prior


@dataclass(frozen=True)
class Structure:
    """Series with equal structures share one compiled graph. A q-ratio of None is a fixed one."""

    year_slots: int
    priors: tuple[tuple[str, Prior], ...]
    mortality_priors: tuple[Prior, ...]
    q_ratio_priors: tuple[Prior | None, ...]
    catchability_priors: tuple[Prior, ...]

    @classmethod
    def of(cls, population: Population, priors: Mapping[str, Prior], year_slots: int) -> Self:
        return cls(
            year_slots,
            tuple(priors.items()),
            population.mortality_priors,
            tuple(ratio if isinstance(ratio, Prior) else None for ratio in population.q_ratios),
            tuple(prior or priors["catchability"] for prior in population.catchability),
        )


def priors_in_use(priors: Mapping[str, Prior], settings: CatchSurveySettings) -> dict[str, Prior]:
    """The priors of the parts of the model that are switched on."""
    switches = {
        "recruit_rho": settings.recruitment == "autoregressive",
        "index_correlation": settings.correlated_errors,
        "process_sd": settings.process_error,
        "natural_mortality_sd": settings.natural_mortality_walk,
    }
    return {name: prior for name, prior in priors.items() if switches.get(name, True)}


def catchability_units(population: Population) -> np.ndarray:
    """What each survey's catchability prior is in: the data's scale, or the user's own units."""
    relative = np.array([prior is None for prior in population.catchability])
    return np.where(relative, 1.0, population.catch_scale / population.index_scale)


def index_states(population: Population) -> np.ndarray:
    return np.where(population.censored, CENSORED, np.where(population.seen, OBSERVED, MISSING))


def graph_data(
    population: Population, settings: CatchSurveySettings, year_slots: int
) -> dict[str, np.ndarray]:
    """The graph's ``pm.Data``, padded with empty years so that shorter series fit it too."""

    def padded(values: np.ndarray) -> np.ndarray:
        widths = [(0, 0)] * (values.ndim - 1) + [(0, year_slots - values.shape[-1])]
        return np.pad(values, widths)

    observations = [
        np.nan_to_num(population.log_index),
        index_states(population),
        population.given_variance,
    ]
    heavy = np.full(len(population.surveys), float(settings.errors == "student-t"))
    return {
        "years": np.array([float(population.years.size)]),
        "unused_years": 1 - padded(np.ones(population.years.size)),
        "catch": padded(population.catch),
        "catch_scale": np.array([population.catch_scale]),
        "fixed_mortality": padded(population.natural_mortality),
        "mortality_blocks": padded(population.mortality_blocks),
        "observations": padded(np.array(observations)),
        "design": np.array([population.timing, population.weights, heavy]),
        "fixed_q_ratio": np.array(
            [0.0 if isinstance(r, Prior) else r for r in population.q_ratios]
        ),
        "catchability_units": catchability_units(population),
        "index_scale": population.index_scale,
    }
