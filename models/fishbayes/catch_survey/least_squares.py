"""The classical estimator: weighted least squares on log indices, and its parametric bootstrap.

A point is each year's log ratio of recruits to post-recruits, and then the last log post-recruits.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from fishbayes.catch_survey.data import MORE_STAGES, STAGES
from fishbayes.catch_survey.dynamics import share_fished
from fishbayes.catch_survey.inputs import CatchSurveySettings
from fishbayes.catch_survey.population import Population
from fishbayes.catch_survey.reading import INDICES
from fishbayes.errors import InputError
from fishbayes.inference.compile import kernel
from fishbayes.inference.convergence import Health
from fishbayes.inference.design import central
from fishbayes.inference.reuse import once
from fishbayes.inference.sampling import Sampling
from fishbayes.inference.series_draws import join_series
from fishbayes.progress import track
from fishbayes.summary import SAMPLE_DIMS

NEWTON_STEPS = 30
# Newton's error is about the square of its last step.
LAST_STEP = 1e-5
SMALL_MORTALITY = 1e-3
MAX_STEPS = 200
MAX_STEP_LENGTH = 2.0
GRADIENT_TOLERANCE = 1e-4
# Below this mean F the fit has slid towards an infinite stock, where catch explains nothing.
SMALLEST_MEAN_F = 0.005
# Above this F it has slid the other way, to a stock that is caught whole every year.
LARGEST_F = 5.0
MAX_DISCARDED_SHARE = 0.1
# Starting log post-recruits, in mean catches: the sum of squares can have more than one valley.
STARTS = (-1.5, 0.0, 1.5)
ROWS_AT_ONCE = 250
WHAT_TO_TRY = "Fit the Bayesian model (--method bayes), or check M and q_ratio."


@kernel
def _deaths(total: float) -> tuple[float, float]:
    """The share that dies, and the derivative of log((exp(Z) - 1) / Z)."""
    if total < SMALL_MORTALITY:
        return -math.expm1(-total), 0.5 + total / 12
    dying = 1 - math.exp(-total)
    return dying, 1 / dying - 1 / total


@kernel
def _fishing_mortality(catch_per_survivor: float, natural: float) -> float:
    """Solve C / survivors = (F/Z)(exp(Z) - 1) by Newton's method in log F, from Pope's value."""
    if catch_per_survivor == 0:
        return 0.0
    fishing = math.log1p(catch_per_survivor * math.exp(-natural / 2))
    for _ in range(NEWTON_STEPS):
        total = fishing + natural
        dying, slope = _deaths(total)
        gap = total + math.log(dying * fishing / (total * catch_per_survivor))
        step = gap / (1 + fishing * slope)
        fishing *= math.exp(-step)
        if not abs(step) > LAST_STEP:
            break
    return fishing


@kernel
def _sensitivity(fishing: float, natural: float) -> float:
    """d log abundance / d log survivors, in a form that keeps its precision at high F."""
    total = fishing + natural
    dying, slope = _deaths(total)
    return (natural / total + fishing * (1 - dying) / dying) / (1 + fishing * slope)


@kernel
def run_backward(
    points: np.ndarray,
    natural: np.ndarray,
    catch: np.ndarray,
    catch_timing: np.ndarray | None = None,
) -> np.ndarray:
    """Log recruits, log post-recruits, F and d log abundance / d log survivors, by row and year.

    The last year has no catch, so it borrows the F before it for surveys late in the year. With
    ``catch_timing`` the catch is taken in a pulse, and F needs no search.
    """
    last = catch.size - 1
    results = np.zeros((4, points.shape[0], catch.size))
    for row in range(points.shape[0]):
        log_recruits, log_postrecruits = results[0, row], results[1, row]
        fishing, log_ratio = results[2, row], points[row]
        log_postrecruits[last] = points[row, -1]
        log_recruits[last] = points[row, -1] + log_ratio[last]
        for t in range(last - 1, -1, -1):
            log_survivors = log_postrecruits[t + 1]
            per_survivor = catch[t] * math.exp(-log_survivors)
            if catch_timing is None:
                fishing[t] = _fishing_mortality(per_survivor, natural[t])
                results[3, row, t] = _sensitivity(fishing[t], natural[t])
            else:
                fishing[t] = math.log1p(per_survivor * math.exp(natural[t] * (catch_timing[t] - 1)))
                results[3, row, t] = math.exp(-fishing[t])
            log_abundance = log_survivors + fishing[t] + natural[t]
            log_postrecruits[t] = log_abundance - math.log(1 + math.exp(log_ratio[t]))
            log_recruits[t] = log_postrecruits[t] + log_ratio[t]
        fishing[last] = fishing[last - 1]
    return results


class Estimate(NamedTuple):
    point: xr.Dataset
    bootstrap: xr.Dataset
    health: Health


def require_classical(settings: CatchSurveySettings, populations: Sequence[Population]) -> None:
    """Refuse, by name, whatever a sum of squares over two stages has no place for."""
    columns = dict(zip(MORE_STAGES, INDICES[len(STAGES) :], strict=True))
    switches = ("process_error", "natural_mortality_walk", "shared", "pooled")
    found = [f"the setting {name}" for name in settings.changed(switches)]
    for population in populations:
        found += population.rates_by_stage
        found += [f"the column {columns[stage]}" for stage in population.stages[len(STAGES) :]]
    if names := list(dict.fromkeys(found)):
        listed = f"{names[0]} needs" if len(names) == 1 else f"{' and '.join(names)} need"
        listed = "T" + listed[1:] if listed.startswith("the ") else listed
        raise InputError(f"{listed} the Bayesian method, not least squares.")


def estimate_all(
    populations: Sequence[Population],
    settings: CatchSurveySettings,
    sampling: Sampling,
    progress: bool | None,
) -> tuple[dict[str, xr.Dataset], list[Health]]:
    """A fit's groups, with the bootstrap as its posterior, and each series' health."""
    shown = track(populations, "Fitting series", total=len(populations), show=progress)
    with threadpool_limits(1):
        found = {
            p.label: _estimate_once(p, settings.recruit_weight, settings.bootstraps, sampling)
            for p in shown
        }
    groups = {
        "posterior": join_series({label: one.bootstrap for label, one in found.items()}),
        "point": join_series({label: one.point for label, one in found.items()}),
    }
    return groups, [one.health for one in found.values()]


def _estimate_once(
    population: Population, recruit_weight: float, bootstraps: int, sampling: Sampling
) -> Estimate:
    how = (recruit_weight, bootstraps)
    return once(
        lambda: (vars(population) | {"covariates": None}, how, sampling.seed),
        lambda: estimate_series(population, *how, sampling.rng(population.label)),
    )


def estimate_series(
    population: Population, recruit_weight: float, bootstraps: int, rng: np.random.Generator
) -> Estimate:
    problem = Problem(population, recruit_weight)
    point, valid, squares = problem.best_from(problem.starts())
    problem.require_identified(point, valid)
    sd = np.sqrt(squares / problem.degrees_of_freedom)
    if note := problem.failure(point, valid):
        draws = problem.as_draws(point, sd)
        repeated = problem.as_draws(np.repeat(point, bootstraps, axis=0), sd)
        return Estimate(draws, repeated, Health(False, note=note, what_to_try=WHAT_TO_TRY))
    points, discarded = _bootstrap(problem, point, sd, bootstraps, rng)
    if discarded:
        note = f"{discarded:.1%} of bootstrap runs found no best fit and were redrawn"
    converged = discarded <= MAX_DISCARDED_SHARE
    health = Health(converged, note=note, what_to_try="" if converged else WHAT_TO_TRY)
    return Estimate(problem.as_draws(point, sd), problem.as_draws(points, sd), health)


def _bootstrap(
    problem: "Problem", point: np.ndarray, sd: float, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """Refits to new lognormal errors, and the share that were discarded, as in the source."""
    fitted = problem.predict(point)[0]
    kept, tried = [point[:0]], 0
    while (needed := count - sum(map(len, kept))) > 0 and tried < 5 * count:
        rows = min(ROWS_AT_ONCE, needed + 10)
        errors = sd / problem.root_weights * rng.standard_normal((rows, fitted.size))
        points, valid = problem.solve(fitted + errors, np.repeat(point, rows, axis=0))
        kept.append(points[valid])
        tried += rows
    found = np.concatenate(kept)
    filled = found if len(found) else point
    return filled[np.arange(count) % len(filled)], 1 - len(found) / tried


class Problem:
    """A point is each year's log recruit ratio, the last log post-recruits, then each log q.

    The last recruits appear in one index only, so with one survey they leave no residual.
    """

    def __init__(self, population: Population, recruit_weight: float):
        self.population = population
        self.years = population.years.size
        given = {name: schedule.central for name, schedule in population.schedules.items()}
        self.yearly_natural = given["natural_mortality"]
        self.catch_timing = given.get("catch_timing")
        self.natural = self.yearly_natural * given.get("survey_interval", 1.0)
        self.q_ratios = np.array([central(ratio) for ratio in population.q_ratios])
        self.survey, self.stage, self.year = np.nonzero(population.seen)
        self.timing = population.timing[self.survey, self.year]
        pulse = None if self.catch_timing is None else self.catch_timing[self.year]
        self.fished = share_fished(self.timing, pulse)
        self.stage_weights = np.outer(population.weights, [recruit_weight, 1.0])
        self.root_weights = np.sqrt(self.stage_weights[self.survey, self.stage])
        self.has_last_recruits = bool(population.seen[:, 0, -1].any())
        self.size = self.years + 1 + len(population.surveys)
        self.degrees_of_freedom = self.year.size - self.size + (not self.has_last_recruits)
        if self.degrees_of_freedom < 1:
            raise InputError(
                f"Series '{population.label}' has too few indices for least squares "
                f"({self.year.size}). The Bayesian method can fit it."
            )

    def starts(self) -> np.ndarray:
        starts = np.zeros((len(STARTS), self.size))
        starts[:, self.years] = STARTS
        starts[:, self.years + 1 :] = -np.logaddexp(STARTS, 0.5)[:, None]
        return starts

    def states(self, points: np.ndarray) -> np.ndarray:
        dynamic = np.ascontiguousarray(points[:, : self.years + 1])
        return run_backward(dynamic, self.natural, self.population.catch, self.catch_timing)

    def predict(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log indices of each row of points, and the states behind them."""
        states = self.states(points)
        decay = self.fished * states[2][:, self.year] + self.timing * self.natural[self.year]
        log_q = points[:, self.years + 1 + self.survey]
        log_q = log_q + np.log(self.q_ratios)[self.survey] * (self.stage == 0)
        return states[self.stage, :, self.year].T + log_q - decay, states

    def jacobian(self, points: np.ndarray, states: np.ndarray) -> np.ndarray:
        """Derivatives of the weighted log indices, by row, observation and parameter."""
        sensitivity = states[3][..., None]
        recruit_share = 1 / (1 + np.exp(-points[:, : self.years]))
        postrecruits = np.zeros((len(points), self.years, self.size))
        postrecruits[:, -1, self.years] = 1
        for t in range(self.years - 2, -1, -1):
            postrecruits[:, t] = sensitivity[:, t] * postrecruits[:, t + 1]
            postrecruits[:, t, t] = -recruit_share[:, t]
        slopes = postrecruits[:, self.year]
        observations = np.arange(self.year.size)
        slopes[:, observations, self.year] += self.stage == 0
        slopes[:, observations, self.years + 1 + self.survey] = 1
        if self.fished.any():
            fished = np.minimum(self.year, self.years - 2)
            fishing = (sensitivity[:, fished] - 1) * postrecruits[:, fished + 1]
            slopes -= self.fished[:, None] * fishing
        return slopes * self.root_weights[:, None]

    def solve(self, observed: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Levenberg-Marquardt on every row at once; the points, and which are true minima."""
        points = points.copy()
        damping = np.full(len(points), 0.1)
        valid = np.zeros(len(points), bool)
        active = np.arange(len(points))
        for _ in range(MAX_STEPS):
            predicted, states = self.predict(points[active])
            residuals = (observed[active] - predicted) * self.root_weights
            slopes = self.jacobian(points[active], states)
            gradient = (residuals[:, None] @ slopes)[:, 0]
            bounded = states[2].mean(axis=1) > SMALLEST_MEAN_F
            flat = np.abs(gradient).max(axis=1) < GRADIENT_TOLERANCE * self.root_weights.min() ** 2
            valid[active] = bounded & flat & (np.median(states[2], axis=1) < LARGEST_F)
            going = bounded & ~flat
            if not going.any():
                break
            active, slopes, residuals = active[going], slopes[going], residuals[going]
            normal = slopes.mT @ slopes + damping[active, None, None] * np.eye(self.size)
            step = np.linalg.solve(normal, gradient[going, :, None])[..., 0]
            step /= np.maximum(1, np.abs(step).max(axis=1, keepdims=True) / MAX_STEP_LENGTH)
            trial = (observed[active] - self.predict(points[active] + step)[0]) * self.root_weights
            promised = residuals - (slopes @ step[..., None])[..., 0]
            squares = [(values**2).sum(axis=1) for values in (residuals, trial, promised)]
            gain = np.nan_to_num((squares[0] - squares[1]) / (squares[0] - squares[2]))
            points[active[gain > 0]] += step[gain > 0]
            # Nielsen's rule: large residuals make Gauss-Newton overshoot even while it improves.
            change = np.where(gain > 0, np.maximum(0.2, 1 - (2 * gain.clip(0, 1) - 1) ** 3), 5)
            damping[active] = np.maximum(damping[active] * change, 1e-9)
        return points, valid

    def best_from(self, starts: np.ndarray) -> tuple[np.ndarray, bool, float]:
        """The best point that they lead to, whether it is a minimum, and its sum of squares."""
        observed = self.population.log_index[self.population.seen]
        points, valid = self.solve(np.tile(observed, (len(starts), 1)), starts)
        squares = (((self.predict(points)[0] - observed) * self.root_weights) ** 2).sum(axis=1)
        best = np.lexsort((squares, ~valid))[0]
        return points[best : best + 1], bool(valid[best]), squares[best]

    def failure(self, point: np.ndarray, valid: bool) -> str:
        """Why this point is no estimate; empty if it is one."""
        fishing = self.states(point)[2, 0, :-1]
        if valid and fishing.max() < LARGEST_F:
            return ""
        causes = ["no best fit: the data do not determine the size of the stock"]
        if fishing.max() >= LARGEST_F:
            year = self.population.years[fishing.argmax()]
            causes.append(f"F runs to {fishing.max():.3g} in {year}, which leaves no survivors")
        if not self.population.links_stages:
            causes.append("no survey counts both recruits and post-recruits")
        return "; ".join(causes)

    def require_identified(self, point: np.ndarray, valid: bool) -> None:
        """Refuse gaps that leave some year's recruits free to take any value."""
        slopes = self.jacobian(point, self.states(point))[0]
        if not self.has_last_recruits:
            slopes = np.vstack([slopes, np.eye(self.size)[self.years - 1]])
        _, strengths, directions = np.linalg.svd(slopes)
        if valid and strengths[-1] < 1e-11 * strengths[0]:
            year = self.population.years[np.abs(directions[-1, : self.years]).argmax()]
            raise InputError(
                f"Series '{self.population.label}': with the indices missing around {year}, least "
                "squares cannot estimate that year's recruits. The Bayesian method can."
            )

    def as_draws(self, points: np.ndarray, sd: float) -> xr.Dataset:
        population = self.population
        states = self.states(points)
        numbers = np.exp(states[:2]) * population.catch_scale
        if not self.has_last_recruits:
            numbers[0, :, -1] = np.nan
        q = np.exp(points[:, self.years + 1 :]) * population.index_scale / population.catch_scale
        states[2, :, -1] = np.nan
        by_year = {
            "recruits": numbers[0],
            "postrecruits": numbers[1],
            "abundance": numbers.sum(axis=0),
            "fishing_mortality": states[2],
            "natural_mortality": np.broadcast_to(self.yearly_natural, states[2].shape),
        }
        by_survey = {"catchability": q, "q_ratio": np.broadcast_to(self.q_ratios, q.shape)}
        for name, weights in zip(population.index_sds, self.stage_weights.T, strict=True):
            by_survey[name] = np.broadcast_to(sd / weights**0.5, q.shape)
        coords = {"year": population.years, "survey": population.surveys}
        variables = {
            name: ((*SAMPLE_DIMS, dim), values[None])
            for dim, draws in zip(coords, (by_year, by_survey), strict=True)
            for name, values in draws.items()
        }
        return xr.Dataset(variables, {"chain": [0], "draw": np.arange(len(points)), **coords})
