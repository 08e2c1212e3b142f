"""One series as the graph takes it: a vector of parameters with their priors, and the data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from fishbayes.csm.assumptions import Value
from fishbayes.csm.likelihood import CENSORED, MISSING, OBSERVED
from fishbayes.csm.population import Population
from fishbayes.csm.settings import CatchSurveySettings
from fishbayes.inference.prior_table import prior_table
from fishbayes.priors import Prior

# The parameter vector holds these, then each of BY_SURVEY for every survey, then the levels of M.
SCALARS = ("mean_recruits", "recruit_sd", "recruit_rho", "process_sd", "natural_mortality_sd")
INDEX_SDS = ("recruit_index_sd", "postrecruit_index_sd")
BY_SURVEY = ("catchability", "q_ratio", *INDEX_SDS, "index_correlation")
LEVELS = "natural_mortality_level"


@dataclass(frozen=True)
class Structure:
    """Series with equal structures share one compiled graph, whatever their data and priors."""

    year_slots: int
    surveys: int
    mortality_levels: int
    process_error: bool
    natural_mortality_walk: bool

    @classmethod
    def of(cls, population: Population, settings: CatchSurveySettings, year_slots: int) -> Self:
        counts = (year_slots, len(population.surveys), len(population.mortality_priors))
        return cls(*counts, settings.process_error, settings.natural_mortality_walk)


def priors_in_use(priors: Mapping[str, Prior], settings: CatchSurveySettings) -> dict[str, Prior]:
    """The priors of the parts of the model that are switched on."""
    switches = {
        "recruit_rho": settings.recruitment == "autoregressive",
        "index_correlation": settings.correlated_errors,
        "process_sd": settings.process_error,
        "natural_mortality_sd": settings.natural_mortality_walk,
    }
    return {name: prior for name, prior in priors.items() if switches.get(name, True)}


def parameter_priors(population: Population, priors: Mapping[str, Prior]) -> dict[str, list[Value]]:
    """The vector's priors in order, by name. A parameter that is switched off is fixed at zero."""
    found: dict[str, list[Value]] = {name: [priors.get(name, 0.0)] for name in SCALARS}
    found["catchability"] = [own or priors["catchability"] for own in population.catchability]
    found["q_ratio"] = list(population.q_ratios)
    for stage, name in enumerate(INDEX_SDS):
        variances = population.given_variance[:, stage]
        found[name] = [priors["extra_index_sd" if given.any() else name] for given in variances]
    found["index_correlation"] = [priors.get("index_correlation", 0.0)] * len(population.surveys)
    found[LEVELS] = list(population.mortality_priors)
    return found


def in_order(parameters: Mapping[str, list[Value]]) -> list[Value]:
    return [prior for each in parameters.values() for prior in each]


def catchability_unit(population: Population) -> np.ndarray:
    """Each survey's catchability when its parameter is 1: a user's own prior is in their units."""
    relative = np.array([prior is None for prior in population.catchability])
    return np.where(relative, population.index_scale / population.catch_scale, 1.0)


def index_states(population: Population) -> np.ndarray:
    return np.where(population.censored, CENSORED, np.where(population.seen, OBSERVED, MISSING))


def graph_data(
    population: Population,
    settings: CatchSurveySettings,
    priors: Mapping[str, Prior],
    year_slots: int,
) -> dict[str, np.ndarray]:
    """The graph's data, padded with empty years so that shorter series fit it too."""

    def padded(values: np.ndarray) -> np.ndarray:
        widths = [(0, 0)] * (values.ndim - 1) + [(0, year_slots - values.shape[-1])]
        return np.pad(values, widths)

    units = catchability_unit(population) * population.catch_scale / population.index_scale
    log_index = np.nan_to_num(population.log_index) - np.log(units).round(12)[:, None, None]
    observations = [log_index, index_states(population), population.given_variance]
    heavy = np.full(len(population.surveys), float(settings.errors == "student-t"))
    return {
        "years": np.array([float(population.years.size)]),
        "catch": padded(population.catch),
        "fixed_mortality": padded(population.natural_mortality),
        "mortality_blocks": padded(population.mortality_blocks),
        "observations": padded(np.array(observations)),
        "design": np.array([population.timing, population.weights, heavy]),
        "priors": prior_table(in_order(parameter_priors(population, priors))),
        "initial_prior": prior_table([priors["initial_postrecruits"]])[0],
    }
