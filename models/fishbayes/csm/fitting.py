"""Fit every series of a catch-survey model by either method, and say what a reader should know."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from threadpoolctl import threadpool_limits

from fishbayes.csm.bayes import check_groups, sample_series
from fishbayes.csm.draws import join_series
from fishbayes.csm.least_squares import estimate_series
from fishbayes.csm.settings import BAYES_ONLY, LEAST_SQUARES_ONLY
from fishbayes.errors import InputError
from fishbayes.inference.convergence import convergence_table
from fishbayes.inference.fit import Fit
from fishbayes.inference.sampling import Sampling
from fishbayes.priors import Prior
from fishbayes.progress import track

if TYPE_CHECKING:
    from fishbayes.csm.model import CatchSurveyModel


def fit_bayes(model: "CatchSurveyModel", sampling: Sampling, progress: bool, checks: bool) -> Fit:
    populations, settings = model.populations, model.settings
    runs = [
        sample_series(p, settings, model.priors, model.year_slots, sampling, progress)
        for p in track(populations, "Sampling series", total=len(populations), show=progress)
    ]
    groups = {
        "posterior": join_series(populations, [run.posterior for run in runs]),
        "sample_stats": join_series(populations, [run.sample_stats for run in runs]),
        "observed_data": model.observed,
    }
    if checks:
        heavy = settings.errors == "student-t"
        groups |= check_groups(populations, runs, groups, model.priors, sampling, heavy=heavy)
    notes = [
        f"The setting {name} applies to least squares only, and was not used."
        for name in settings.changed(LEAST_SQUARES_ONLY)
    ]
    if _has_assumed_priors(model) and model.series["stock"].duplicated().any():
        notes.append(
            "Each series draws its own M and q-ratio from their priors. If a stock's series share "
            "one true value, its totals are less certain than shown; compare scenarios instead."
        )
    convergence = convergence_table(model.series, [run.health for run in runs])
    return Fit(model, groups, convergence, sampling, "bayes", notes=_notes(model, notes))


def fit_least_squares(model: "CatchSurveyModel", sampling: Sampling, progress: bool) -> Fit:
    for name in model.settings.changed(("process_error", "natural_mortality_walk")):
        raise InputError(f"The setting {name} needs the Bayesian method, not least squares.")
    # A sum of squares has no place for a censored value, so the source's own rule applies.
    model = model.with_settings(zero_index="neighbours")
    populations, settings = model.populations, model.settings
    with threadpool_limits(1):
        estimates = [
            estimate_series(p, settings.recruit_weight, settings.bootstraps, sampling.rng(p.label))
            for p in track(populations, "Fitting series", total=len(populations), show=progress)
        ]
    groups = {
        "posterior": join_series(populations, [estimate.bootstrap for estimate in estimates]),
        "point": join_series(populations, [estimate.point for estimate in estimates]),
        "observed_data": model.observed,
    }
    notes = [
        f"The setting {name} applies to the Bayesian method only, and was not used."
        for name in settings.changed(BAYES_ONLY)
    ]
    if _has_assumed_priors(model):
        notes.append("Least squares fixes M and the q-ratio at the medians of their priors.")
    if any(population.given_variance.any() for population in populations):
        notes.append("Least squares gives every year the same weight; the CVs were not used.")
    convergence = convergence_table(model.series, [estimate.health for estimate in estimates])
    return Fit(model, groups, convergence, sampling, "least-squares", notes=_notes(model, notes))


def _has_assumed_priors(model: "CatchSurveyModel") -> bool:
    return any(
        isinstance(value, Prior)
        for population in model.populations
        for value in (*population.mortality_priors, *population.q_ratios)
    )


def _notes(model: "CatchSurveyModel", more: Iterable[str]) -> tuple[str, ...]:
    own = (note for population in model.populations for note in population.notes)
    return tuple(dict.fromkeys([*own, *more]))
