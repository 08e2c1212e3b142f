"""The catch-survey model of one series, as the PyMC graph that is sampled."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fishbayes.csm.catch_equation import exploitation_rate
from fishbayes.csm.observations import expected_log_index, survey_design
from fishbayes.csm.population import Population
from fishbayes.csm.settings import CatchSurveySettings
from fishbayes.inference.graphs import pm, pt
from fishbayes.inference.pieces import (
    assumed,
    dimension,
    fishing_process,
    observe_catch,
    prior_variable,
)
from fishbayes.inference.recurrence import recurrence
from fishbayes.inference.survey_index import SurveyIndex
from fishbayes.priors import Prior
from fishbayes.recruitment.graph import recruitment_process

Priors = Mapping[str, Prior]


def add_series(population: Population, settings: CatchSurveySettings, priors: Priors) -> None:
    """Processes, dynamics and observations, in the units of the user's catch and indices."""
    year = dimension("year", population.years)

    mean_log = _typical_log_recruits(population, priors)
    fishing = _fishing_mortality(population, priors, year)
    natural = _natural_mortality(population, settings, priors, year)

    survival = pt.exp(-fishing - natural)
    if settings.process_error:
        steps = pm.Normal("process_steps", dims=year)
        deviation = prior_variable("process_sd", priors["process_sd"]) * steps
        survival *= pt.exp(pm.Deterministic("process_deviation", deviation, dims=year))
    first = prior_variable("initial_postrecruits", priors["initial_postrecruits"]) * pt.exp(
        mean_log
    )

    def survivors(log_recruits: Any) -> Any:
        return recurrence(first, carried=survival, added=survival * pt.exp(log_recruits))

    log_recruits = recruitment_process(
        "log_recruits",
        mean_log,
        settings,
        priors,
        dims=year,
        covariates=population.covariates,
        spawners=survivors,
        reference_spawners=pt.exp(mean_log) / pt.expm1((fishing + natural).mean()),
    )
    recruits = pm.Deterministic("recruits", pt.exp(log_recruits), dims=year)
    postrecruits = pm.Deterministic("postrecruits", survivors(log_recruits), dims=year)
    abundance = pm.Deterministic("abundance", recruits + postrecruits, dims=year)

    _observe_catch(population, abundance * exploitation_rate(fishing, natural, pt))
    _observe_surveys(population, settings, priors, [recruits, postrecruits], fishing + natural)


def _typical_log_recruits(population: Population, priors: Priors) -> Any:
    """Their prior is relative to the mean catch."""
    typical = prior_variable("mean_recruits", priors["mean_recruits"])
    mean_log = pt.log(typical * pm.Data("mean_catch", population.catch_scale))
    return pm.Deterministic("recruit_mean_log", mean_log)


def _fishing_mortality(population: Population, priors: Priors, year: str) -> Any:
    """Zero in a closure. The last year has no catch yet, so a survey late in it meets the F of
    the year before."""
    is_open = population.recorded_catch != 0
    log_f = fishing_process(priors, dimension("fished_year", population.years[:-1][is_open]))
    is_open = np.append(is_open, is_open[-1])
    step = np.clip(np.cumsum(is_open) - 1, 0, is_open[:-1].sum() - 1)
    fishing = pt.exp(log_f)[pm.Data("fishing_step", step, dims=year)]
    fishing *= pm.Data("fishery_open", is_open.astype(float), dims=year)
    return pm.Deterministic("fishing_mortality", fishing, dims=year)


def _natural_mortality(
    population: Population, settings: CatchSurveySettings, priors: Priors, year: str
) -> Any:
    """Fixed, or a level with a prior for each block of years, and perhaps a random walk."""
    levels = population.mortality_priors
    if not levels and not settings.natural_mortality_walk:
        return pm.Data("natural_mortality", population.natural_mortality, dims=year)
    natural = pm.Data("fixed_natural_mortality", population.natural_mortality, dims=year)
    if levels:
        block = dimension("block", np.arange(1, len(levels) + 1))
        covered = pm.Data("mortality_blocks", population.mortality_blocks, dims=(block, year))
        natural += (assumed("natural_mortality_level", levels, block)[:, None] * covered).sum(0)
    if settings.natural_mortality_walk:
        steps = pm.Normal("natural_mortality_steps", dims=year)
        sd = prior_variable("natural_mortality_sd", priors["natural_mortality_sd"])
        natural *= pt.exp(sd * (pt.cumsum(steps) - steps))
    return pm.Deterministic("natural_mortality", natural, dims=year)


def _observe_catch(population: Population, taken: Any) -> None:
    """A closure needs no observation, and a missing catch has none."""
    known = np.flatnonzero(population.recorded_catch > 0)
    dim = dimension("catch_observation", np.arange(known.size))
    taken = taken[pm.Data("catch_position", known, dims=dim)]
    observe_catch(taken, population.recorded_catch[known], population.catch_cv[known], dim)


def _observe_surveys(
    population: Population,
    settings: CatchSurveySettings,
    priors: Priors,
    stages: list[Any],
    mortality: Any,
) -> None:
    survey = dimension("survey", population.surveys)
    observation = dimension("observation", np.arange(population.seen.sum()))
    design = survey_design(population)
    data = {name: pm.Data(name, values, dims=observation) for name, values in design.items()}

    catchability = _catchability(population, priors, survey)
    q_ratio = assumed("q_ratio", population.q_ratios, survey)
    log_median = expected_log_index(
        pt, data, stages, [catchability * q_ratio, catchability], mortality
    )

    # An index with CVs of its own needs a prior only for the error beyond them.
    own_sd = [
        assumed(name, [priors["extra_index_sd" if cv else name] for cv in has_cv], survey)
        for name, has_cv in population.index_sds.items()
    ]
    sd = pt.concatenate(own_sd)[data["index_track"]]
    correlation = 0.0
    if settings.correlated_errors:
        by_survey = prior_variable("index_correlation", priors["index_correlation"], dims=survey)
        correlation = by_survey[data["index_survey"]]
    is_zero = design["recorded_index"] == 0
    SurveyIndex(
        "index",
        log_median,
        pt.sqrt(sd**2 + data["index_variance"]),
        correlation=correlation,
        partner=data["index_partner"],
        detection_limit=data["index_detection_limit"],
        weight=data["index_weight"],
        heavy_tails=settings.errors == "student-t",
        zero_pairs=bool(is_zero[design["index_partner"][is_zero]].sum() > 1),
        observed=data["recorded_index"],
        dims=observation,
    )


def _catchability(population: Population, priors: Priors, survey: str) -> Any:
    """The default prior is relative to the data, and a user's own is in the data's units."""
    chosen = [own or priors["catchability"] for own in population.catchability]
    is_relative = np.array([own is None for own in population.catchability])
    if not is_relative.any():
        return assumed("catchability", chosen, survey)
    unit = np.where(is_relative, population.index_scale / population.catch_scale, 1.0)
    relative = assumed("relative_catchability", chosen, survey)
    unit = pm.Data("catchability_unit", unit, dims=survey)
    return pm.Deterministic("catchability", relative * unit, dims=survey)
