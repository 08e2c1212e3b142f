"""What a reader of a catch-survey fit should know about how its data and settings were used."""

from collections.abc import Sequence

import numpy as np

from fishbayes.csm.population import Population
from fishbayes.csm.settings import BAYES_ONLY, LEAST_SQUARES_ONLY, CatchSurveySettings
from fishbayes.csm.sharing import sharing_notes
from fishbayes.csm.unused_settings import unused_notes
from fishbayes.csm.weights import in_weight
from fishbayes.data.catch_survey import CatchSurveyData
from fishbayes.io.years import year_list
from fishbayes.priors import Prior


def fit_notes(
    method: str,
    data: CatchSurveyData,
    settings: CatchSurveySettings,
    populations: Sequence[Population],
) -> tuple[str, ...]:
    notes = [*data.notes, *(note for population in populations for note in population.notes)]
    notes += unused_notes(data, settings, populations)
    if data.catch_by_weight and not settings.advice_in and not in_weight(data, settings):
        notes.append(
            "The catch was given as a weight, but the results count animals. For weights, add the "
            "columns recruit_mean_weight and postrecruit_mean_weight."
        )
    is_bayes = method == "bayes"
    other = "least squares" if is_bayes else "the Bayesian method"
    notes += [
        f"The setting {name} applies to {other} only, and was not used."
        for name in settings.changed(LEAST_SQUARES_ONLY if is_bayes else BAYES_ONLY)
    ]
    assumptions = [value for p in populations for value in (*p.mortality_priors, *p.q_ratios)]
    has_priors = any(isinstance(value, Prior) for value in assumptions)
    if is_bayes:
        for population in populations:
            if (years := population.years[:-1][np.isnan(population.recorded_catch)]).size:
                whose = f" for {population.label}" * (len(populations) > 1)
                notes.append(f"There is no catch{whose} in {year_list(years)}, so it is estimated.")
        notes += sharing_notes(settings, populations)
        for population in populations:
            notes += _scale_notes(population, f" of {population.label}" * (len(populations) > 1))
    else:
        if (
            settings.recruitment not in ("drifting", "autoregressive")
            or data.covariates is not None
        ):
            notes.append(
                "Least squares projects recruitment as autoregressive; the setting recruitment, "
                "and any covariates, were not used."
            )
        if has_priors:
            notes.append("Least squares fixes M and the q-ratio at the medians of their priors.")
        if any(population.given_variance.any() for population in populations):
            notes.append("Least squares gives every year the same weight; the CVs were not used.")
        if data.catch_cv.notnull().any():
            notes.append("Least squares takes the catch as exact; its CVs were not used.")
    return tuple(dict.fromkeys(notes))


def _scale_notes(population: Population, whose: str) -> list[str]:
    """Counting both stages in one survey is what usually tells how fast a stock turns over."""
    has_prior = any(isinstance(each, Prior) for each in population.by_survey["catchability"])
    if population.links_stages or has_prior:
        return []
    notes = []
    if any(ratio != 1 for ratio in population.q_ratios) and "combined" not in population.stages:
        notes.append(f"No survey{whose} counts both stages, so the q-ratio has no effect.")
    if "absolute" not in population.stages:
        notes.append(
            f"No survey{whose} counts recruits and post-recruits apart, so the size of the stock "
            "leans on the priors. An absolute_abundance, or a prior on a survey's catchability, "
            "would narrow it."
        )
    return notes
