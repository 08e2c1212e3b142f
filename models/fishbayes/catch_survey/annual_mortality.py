"""Howell and Crecco's two-stage estimate of annual M (ASMFC 2006, Appendix IV).

The estimate is the assumed M plus a function of that year's survey residual, as the appendix's own
review shows: M[t] = M + F[t] (1 - exp(-residual[t])). It is here to be reproduced and compared.
"""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fishbayes.catch_survey.least_squares import Problem, require_classical
from fishbayes.catch_survey.population import Population
from fishbayes.errors import InputError

if TYPE_CHECKING:
    from fishbayes.catch_survey.model import CatchSurveyModel

# With M fixed, none of these bears on the estimate.
PLAIN = {"process_error": False, "natural_mortality_walk": False, "shared": (), "pooled": ()}


def relative_fishing_mortality(catch: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Equation 1: catch over the mean of this year's index and the next. One year shorter."""
    return catch[: index.shape[-1] - 1] / ((index[..., :-1] + index[..., 1:]) / 2)


def mortality_from_index(
    catch: ArrayLike, index: ArrayLike, total_mortality: ArrayLike, catchability: ArrayLike
) -> pd.DataFrame:
    """Equations 2 to 5: take the index as exact, and give M whatever of Z the catch leaves."""
    total = np.asarray(total_mortality, float)
    abundance = np.divide(index, catchability)
    exploitation, dying = np.divide(catch, abundance), -np.expm1(-total)
    fishing = exploitation * total / dying
    return pd.DataFrame(
        {
            "abundance": abundance,
            "exploitation_rate": exploitation,
            "annual_mortality": dying,
            "fishing_mortality": fishing,
            "natural_mortality": total - fishing,
        }
    )


def baseline_catchability(
    catch: ArrayLike, index: ArrayLike, total_mortality: ArrayLike, natural_mortality: float
) -> float:
    """The Q at which M averages its assumed value. F is proportional to Q, so nothing iterates."""
    unit = mortality_from_index(catch, index, total_mortality, 1.0).dropna()
    fishing = unit["fishing_mortality"].mean()
    return float((fishing + unit["natural_mortality"].mean() - natural_mortality) / fishing)


def two_stage(model: "CatchSurveyModel", change_year: int) -> pd.DataFrame:
    """Both stages by series, survey and year, for a model whose M is one fixed value a series.

    ``standard_total_mortality`` and ``relative_f`` are the first stage. The rest come from the
    second: a refit with Q held at the value that suits the years before ``change_year``.
    """
    require_classical(model.settings.model_copy(update=PLAIN), model.populations)
    if others := {name for p in model.populations for name in p.schedules} - {"natural_mortality"}:
        raise InputError(
            f"The two-stage estimate of M assumes year-round fishing, without {min(others)}."
        )
    baseline = model.peel(int(model.data.years[-1]) - change_year)
    weight = model.settings.recruit_weight
    pairs = zip(model.populations, baseline.populations, strict=True)
    return pd.concat([_series(whole, early, weight) for whole, early in pairs], ignore_index=True)


class _FixedCatchability(Problem):
    """With no slope in any q, the solver leaves each where it started."""

    def jacobian(self, points: np.ndarray, states: np.ndarray) -> np.ndarray:
        slopes = super().jacobian(points, states)
        slopes[..., self.years + 1 :] = 0
        return slopes


class _Solution:
    """One least-squares fit, in the user's units, over the years with catch."""

    def __init__(self, population: Population, weight: float, held: np.ndarray | None = None):
        problem = (Problem if held is None else _FixedCatchability)(population, weight)
        starts = problem.starts()
        if held is not None:
            relative = held * population.catch_scale / population.index_scale
            starts[:, problem.years + 1 :] = np.log(relative)
        point, self.converged, _ = problem.best_from(starts)
        states = problem.states(point)[:, 0, :-1]
        self.natural = float(problem.natural[0])
        self.catch = population.catch[:-1] * population.catch_scale
        self.abundance = np.exp(states[:2]).sum(axis=0) * population.catch_scale
        self.total = states[2] + self.natural
        stages = np.exp(population.log_index) * population.index_scale[:, None, None]
        # The recruit index is put on the post-recruits' scale, as the source does offshore.
        self.index = stages[:, 0] / problem.q_ratios[:, None] + stages[:, 1]
        self.opening_index = self.index[:, :-1] * np.exp(population.timing[:, :-1] * self.total)


def _series(population: Population, baseline: Population, weight: float) -> pd.DataFrame:
    early, standard = _Solution(baseline, weight), _Solution(population, weight)
    held = np.array(
        [
            baseline_catchability(early.catch, index, early.total, early.natural)
            for index in early.opening_index
        ]
    )
    modified = _Solution(population, weight, held)
    relative_f = relative_fishing_mortality(standard.catch, standard.index)
    tables = []
    for at, survey in enumerate(population.surveys):
        index = modified.opening_index[at]
        inputs = {
            "series": population.label,
            "survey": survey,
            "year": population.years[:-1],
            "catch": modified.catch,
            "index": index,
            "relative_f": relative_f[at],
            "standard_total_mortality": standard.total,
            "assumed_natural_mortality": modified.natural,
            "catchability": held[at],
            "total_mortality": modified.total,
        }
        found = mortality_from_index(modified.catch, index, modified.total, held[at])
        found["residual"] = np.log(found["abundance"] / modified.abundance)
        found["converged"] = early.converged and standard.converged and modified.converged
        tables.append(pd.concat([pd.DataFrame(inputs), found], axis=1))
    return pd.concat(tables)
