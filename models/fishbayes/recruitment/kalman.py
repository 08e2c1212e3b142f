"""The Kalman filter that integrates a drifting level out of log recruits.

Log recruits, less their expected value, are a level plus a deviation, and each is an AR(1). A
state is their two means, then the level's variance, their covariance and the deviation's variance.
``parameters`` are the deviation's long-run sd and autocorrelation, and the sd of the level's steps.
"""

import inspect

import numpy as np
import xarray as xr

from fishbayes.inference.compile import kernel
from fishbayes.inference.dynamics import RecruitmentProcess
from fishbayes.priors import log_sd
from fishbayes.recruitment.design import Estimates
from fishbayes.recruitment.dynamics import PERSISTENCE, expected_history
from fishbayes.summary import SAMPLE_DIMS

#: The error variance of a year with no estimate.
UNKNOWN = 1e8
# With no variance at all, the filter would learn nothing from an estimate.
SMALLEST_SD = 1e-14
State = tuple[float, float, float, float, float]


# The next four are arithmetic alone, so ``Residuals`` can run them on arrays of draws.
@kernel
def start(sd: float, drift_sd: float) -> State:
    zero = 0.0 * sd
    return zero, zero, drift_sd**2 / (1 - PERSISTENCE**2), zero, sd**2


@kernel
def expect(state: State) -> tuple[float, float]:
    """The mean and variance of level plus deviation."""
    return state[0] + state[1], state[2] + 2 * state[3] + state[4]


@kernel
def update(state: State, surprise: float, variance: float) -> State:
    """The state once a value is seen, given how far it missed its forecast of this variance."""
    level, deviation, level_variance, covariance, deviation_variance = state
    with_level, with_deviation = level_variance + covariance, covariance + deviation_variance
    return (
        level + with_level * surprise / variance,
        deviation + with_deviation * surprise / variance,
        level_variance - with_level**2 / variance,
        covariance - with_level * with_deviation / variance,
        deviation_variance - with_deviation**2 / variance,
    )


@kernel
def advance(state: State, long_run: State, rho: float, years: int) -> State:
    kept, carried = PERSISTENCE**years, rho**years
    return (
        kept * state[0],
        carried * state[1],
        long_run[2] + kept**2 * (state[2] - long_run[2]),
        kept * carried * state[3],
        long_run[4] + carried**2 * (state[4] - long_run[4]),
    )


@kernel
def _states(
    values: np.ndarray, parameters: np.ndarray, errors: np.ndarray, gaps: np.ndarray
) -> list[State]:
    """The state before each value is seen."""
    if not values.size == errors.size == gaps.size:
        raise ValueError("The recruitment filter takes arrays of one length.")
    state = long_run = start(parameters[0], parameters[2])
    states = []
    for at in range(values.size):
        states.append(state)
        mean, variance = expect(state)
        state = update(state, values[at] - mean, variance + errors[at])
        state = advance(state, long_run, parameters[1], int(gaps[at]))
    return states


@kernel
def forecasts(
    values: np.ndarray, parameters: np.ndarray, errors: np.ndarray, gaps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """How far each value lies from its forecast by those before it, and that forecast's variance.

    ``errors`` are the variances of estimation, and ``gaps`` the years from each value to the next.
    """
    surprises, variances = np.empty(values.size), np.empty(values.size)
    for at, state in enumerate(_states(values, parameters, errors, gaps)):
        mean, variance = expect(state)
        surprises[at], variances[at] = values[at] - mean, variance + errors[at]
    return surprises, variances


@kernel
def forecasts_adjoint(
    values: np.ndarray,
    parameters: np.ndarray,
    errors: np.ndarray,
    gaps: np.ndarray,
    surprises: np.ndarray,
    variances: np.ndarray,
    by_surprises: np.ndarray,
    by_variances: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    sd, rho, drift_sd = parameters[0], parameters[1], parameters[2]
    states = _states(values, parameters, errors, gaps)
    by_values, by_parameters = np.empty(values.size), np.zeros(3)
    # The gradient for each number of the state, and for the two long-run variances.
    g0 = g1 = g2 = g3 = g4 = by_long_level = by_long_deviation = 0.0
    for at in range(values.size - 1, -1, -1):
        state, surprise, variance, gap = states[at], surprises[at], variances[at], int(gaps[at])
        seen = update(state, surprise, variance)
        kept, carried = PERSISTENCE**gap, rho**gap
        by_long_level += g2 * (1 - kept**2)
        by_long_deviation += g4 * (1 - carried**2)
        by_carried = g1 * seen[1] + g3 * kept * seen[3] + 2 * g4 * carried * (seen[4] - sd**2)
        by_parameters[1] += by_carried * gap * rho ** (gap - 1)
        g0, g1, g2, g3, g4 = advance((g0, g1, g2, g3, g4), start(0.0, 0.0), rho, gap)

        gain0, gain1 = (state[2] + state[3]) / variance, (state[3] + state[4]) / variance
        pull, scaled = g0 * gain0 + g1 * gain1, surprise / variance
        by_with_level = g0 * scaled - 2 * g2 * gain0 - g3 * gain1
        by_with_deviation = g1 * scaled - g3 * gain0 - 2 * g4 * gain1
        by_variance = by_variances[at] - pull * scaled
        by_variance += g2 * gain0**2 + g3 * gain0 * gain1 + g4 * gain1**2
        by_values[at] = pull + by_surprises[at]
        g0 -= by_values[at]
        g1 -= by_values[at]
        g2 += by_with_level + by_variance
        g3 += by_with_level + by_with_deviation + 2 * by_variance
        g4 += by_with_deviation + by_variance
    by_parameters[0] = (by_long_deviation + g4) * 2 * sd
    by_parameters[2] = (by_long_level + g2) * 2 * drift_sd / (1 - PERSISTENCE**2)
    return by_values, by_parameters


@kernel
def true_values(
    values: np.ndarray, parameters: np.ndarray, errors: np.ndarray, normals: np.ndarray
) -> np.ndarray:
    """A draw of consecutive years' values without their errors, from ``normals[2, year]``.

    It is the simulation smoother of Durbin and Koopman (2002). The smoothed errors are their
    variances times the gradient of minus the log likelihood.
    """
    state = long_run = start(parameters[0], parameters[2])
    simulated, gaps = np.empty(values.size), np.ones(values.size)
    for year in range(values.size):
        mean, variance = expect(state)
        surprise = np.sqrt(variance) * normals[0, year]
        simulated[year] = mean + surprise
        state = advance(update(state, surprise, variance), long_run, parameters[1], 1)
    misses = values - simulated - np.sqrt(errors) * normals[1]
    surprises, variances = forecasts(misses, parameters, errors, gaps)
    pulls, _ = forecasts_adjoint(
        misses, parameters, errors, gaps, surprises, variances, surprises / variances, 0 * gaps
    )
    return simulated + misses - errors * pulls


# Uncompiled, these take arrays of draws.
_start, _expect = inspect.unwrap(start), inspect.unwrap(expect)
_update, _advance = inspect.unwrap(update), inspect.unwrap(advance)


class Residuals:
    """The filter for every series and draw at once. NaN is a year with no estimate.

    The drifting level is never drawn. Each year comes from its exact distribution given the years
    before it, which carries the doubt about where the level now stands.
    """

    def __init__(self, process: RecruitmentProcess):
        self._rho = process.rho
        self._drift_sd = 0.0 if process.drift_sd is None else process.drift_sd
        self._state = self._long_run = _start(np.maximum(process.sd, SMALLEST_SD), self._drift_sd)
        self._added_variance = np.zeros_like(process.sd)

    def see(self, estimated: np.ndarray) -> np.ndarray:
        """Take in a year, and return its surprise in standard deviations; 0 if it is unknown."""
        mean, variance = _expect(self._state)
        known = np.isfinite(estimated)
        surprise = np.where(known, estimated - mean, 0)
        variance = np.where(known, variance, np.inf)
        self._state = _advance(
            _update(self._state, surprise, variance), self._long_run, self._rho, 1
        )
        return surprise / np.sqrt(variance)

    def draw(self, normals: np.ndarray, estimated: np.ndarray | float = np.nan) -> np.ndarray:
        """The next year. Any estimates replace the draws, and the process goes on from them.

        Steps that are even on the log scale would raise mean recruitment merely because the
        future is uncertain, so half of the variance that they add is taken off.
        """
        mean, variance = _expect(self._state)
        unknown = np.isnan(estimated)
        values = np.where(unknown, mean + np.sqrt(np.maximum(variance, 0)) * normals, estimated)
        self.see(values)
        added = PERSISTENCE**2 * self._added_variance + self._drift_sd**2
        self._added_variance = added * unknown
        return values - self._added_variance / 2


def mean_given_history(
    process: RecruitmentProcess, residuals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The generalised least-squares estimate of ``mean_log`` from each draw's own recruits, and
    its standard error."""
    of_data, of_ones = Residuals(process), Residuals(process)
    precision, score = np.zeros((2, *residuals.shape[1:]))
    for year in residuals:
        weight = of_ones.see(0 * year + 1)
        precision += weight**2
        score += weight * of_data.see(year)
    return process.mean_log + score / precision, precision**-0.5


def true_recruits(
    data: xr.Dataset, posterior: xr.Dataset, process: RecruitmentProcess, rng: np.random.Generator
) -> xr.Dataset:
    """``recruits`` in every year, and ``last_deviation`` of their log from what is expected."""
    seen = data["recruits"].notnull().to_numpy()
    errors = np.where(seen, log_sd(data["cv"].to_numpy()) ** 2, UNKNOWN)
    expected = expected_history(process, seen.size)[:, 0].T
    residuals = np.where(seen, np.log(data["recruits"].to_numpy()) - expected, 0)
    if errors.any():
        parameters = _parameter_rows(process)
        residuals = np.array(
            [
                true_values(values, row, errors, rng.standard_normal((2, seen.size)))
                for values, row in zip(np.ascontiguousarray(residuals), parameters, strict=True)
            ]
        )
    coords = {dim: posterior[dim] for dim in SAMPLE_DIMS} | {"year": data["year"]}
    shape = [len(labels) for labels in coords.values()]
    recruits = list(coords), np.exp(expected + residuals).reshape(shape)
    last_deviation = SAMPLE_DIMS, residuals[:, -1].reshape(shape[:-1])
    return xr.Dataset({"recruits": recruits, "last_deviation": last_deviation}, coords)


def one_year_ahead(data: xr.Dataset, process: RecruitmentProcess) -> tuple[np.ndarray, np.ndarray]:
    """The mean and sd of each log estimate given those before it, by ``draw, estimate``."""
    seen, estimates, errors, gaps = Estimates.of(data)
    expected = expected_history(process, data.sizes["year"])[seen, 0].T
    rows = zip(expected, _parameter_rows(process), strict=True)
    found = np.array([forecasts(estimates - mean, row, errors, gaps) for mean, row in rows])
    return estimates - found[:, 0], np.sqrt(found[:, 1])


def _parameter_rows(process: RecruitmentProcess) -> np.ndarray:
    drift_sd = 0 * process.sd if process.drift_sd is None else process.drift_sd
    return np.stack([process.sd[0], process.rho[0], drift_sd[0]], axis=1)
