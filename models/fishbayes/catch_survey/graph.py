"""The catch-survey model of one series, as the PyMC graph that is sampled."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from fishbayes.catch_survey.data import STAGE_WEIGHTS
from fishbayes.catch_survey.dynamics import (
    Rates,
    Vitals,
    catchability_by_stage,
    expected_log_index,
    one_year,
)
from fishbayes.catch_survey.inputs import CatchSurveySettings
from fishbayes.catch_survey.population import Population
from fishbayes.inference.compile import TensorVariable, pm, pt, recurrence
from fishbayes.inference.dialect.given import (
    Given,
    fishing_process,
    observe_catch,
    observe_index,
    prior_distribution,
)
from fishbayes.priors import Prior
from fishbayes.recruitment.graph import recruitment_process


def build(given: Given, population: Population, settings: CatchSurveySettings) -> None:
    """Priors, processes, dynamics and observations, in the units of the user's data."""
    typical = given.parameter("mean_recruits") * given.data("mean_catch", population.catch_scale)
    mean_log = given.quantity("recruit_mean_log", pt.log(typical))
    first = given.parameter("initial_postrecruits") * typical
    vitals = Vitals(**{name: given.parameter(name, "year") for name in population.schedules})
    luck = pt.exp(given.process("process", "year"))
    if population.total_mortality:
        _typical_f_from_total(given, population.total_mortality, vitals.natural_mortality.mean())

    def stages(fishing: TensorVariable, log_recruits: TensorVariable) -> list[TensorVariable]:
        """Recruits and post-recruits. A year is linear in both, so all years are one recurrence."""
        recruits = pt.exp(log_recruits[:-1] if population.looks_ahead else log_recruits)
        year = partial(one_year, rates=vitals.rates(fishing), luck=luck)
        carried, added = year(1.0, 0.0).survivors, year(0.0, recruits).survivors
        return [recruits, recurrence(first, carried, added)]

    # A graph has no circles, so either recruits depend on the stock or F does.
    years = "recruit_year" if population.looks_ahead else "year"
    recruitment = partial(
        recruitment_process, given, mean_log, settings, years, covariates=population.covariates
    )
    if settings.has_curve:
        fishing = fishing_process(given, population.recorded_catch, "year")
        log_recruits = recruitment(
            spawners=lambda log_recruits: stages(fishing, log_recruits)[1],
            reference_spawners=typical * _postrecruits_per_recruit(*vitals.rates(fishing)),
        )
    else:
        log_recruits = recruitment()

        def relative_stock(fishing: TensorVariable, typical_f: TensorVariable) -> TensorVariable:
            usual = typical / -pt.expm1(-typical_f - vitals.natural_mortality.mean())
            return pt.add(*stages(fishing, log_recruits)) / usual

        fishing = fishing_process(given, population.recorded_catch, "year", relative_stock)

    recruits, postrecruits = stages(fishing, log_recruits)
    recruits = given.quantity("recruits", recruits, "year")
    postrecruits = given.quantity("postrecruits", postrecruits, "year")
    given.quantity("abundance", recruits + postrecruits, "year")
    if STAGE_WEIGHTS[0] in population.mean_weights:
        light, heavy = (given.data(n, population.mean_weights[n], "year") for n in STAGE_WEIGHTS)
        given.quantity("biomass", recruits * light + postrecruits * heavy, "year")
    young, old = vitals.rates(fishing)
    numbers, rates = [recruits, postrecruits], [young, old]
    if "prerecruits" in population.stages:
        # Those that survive the year and moult are the coming recruits.
        rates.append(vitals.prerecruit_rates(given.parameter("prerecruit_survival")))
        recruiting = rates[-1].survival * given.parameter("prerecruit_transition")
        numbers.append(given.quantity("prerecruits", pt.exp(log_recruits[1:]) / recruiting, "year"))

    taken = one_year(postrecruits, recruits, (young, old)).catch
    _observe_catch(given, population, given.quantity("annual_catch", taken, "year"))
    _observe_surveys(given, population, settings, numbers, rates)


def _typical_f_from_total(given: Given, prior: Prior, natural: TensorVariable) -> None:
    """A prior on typical Z takes the place of the one on typical F, which is what M leaves."""
    total = pm.Truncated("total_mortality", prior_distribution(prior), lower=natural)
    given.quantity("mean_fishing_mortality", total - natural)


def _postrecruits_per_recruit(young: Rates, old: Rates) -> TensorVariable:
    """At equilibrium under the mean rates."""
    young, old = (Rates(each.fishing.mean(), each.natural.mean()) for each in (young, old))
    return young.survival / (1 - old.survival)


def _observe_catch(given: Given, population: Population, taken: TensorVariable) -> None:
    """A closure needs no observation, and a missing catch has none."""
    known, dim = np.flatnonzero(population.recorded_catch > 0), "catch_observation"
    expected = taken[given.data("catch_position", known, dim)]
    observe_catch(
        given, expected, population.recorded_catch[known], population.catch_cv[known], dim
    )


def _observe_surveys(
    given: Given,
    population: Population,
    settings: CatchSurveySettings,
    numbers: Sequence[TensorVariable],
    rates: Sequence[Rates],
) -> None:
    at = given.table("index", population.sightings, "observation")
    known = given.table("index", population.index_errors, "observation")
    catchability = catchability_by_stage(
        population.stages,
        _catchability(given, population),
        given.parameter("q_ratio", "survey"),
        given.parameter("prerecruit_q_ratio", "survey", otherwise=1.0),
    )
    sd = pt.concatenate([given.parameter(name, "survey") for name in population.index_sds])
    correlation = given.parameter("index_correlation", "survey", otherwise=0.0)
    observe_index(
        given,
        expected_log_index(at, numbers, rates, catchability),
        pt.sqrt(sd[at.track] ** 2 + known.variance),
        population.recorded_index,
        correlation=correlation[known.survey] if "index_correlation" in given else 0.0,
        partner=known.partner,
        detection_limit=known.detection_limit,
        weight=known.weight,
        heavy_tails=settings.errors == "student-t",
        zero_pairs=population.has_zero_pairs,
    )


def _catchability(given: Given, population: Population) -> TensorVariable:
    """The default prior is relative to the data, and a user's own is in the data's units."""
    if "catchability" in given:
        return given.parameter("catchability", "survey")
    unit = given.data("catchability_unit", population.catchability_unit, "survey")
    relative = given.parameter("relative_catchability", "survey")
    return given.quantity("catchability", relative * unit, "survey")
