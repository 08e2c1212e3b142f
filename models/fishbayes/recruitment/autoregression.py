"""The AR(1) process and its plug-in estimator, on arrays whose first axis is the year."""

import numpy as np

from fishbayes.inference.dynamics import Autoregression

# A regression slope can pass 1, where the process would have no stationary variance.
MAX_RHO = 0.99


def next_deviation(
    process: Autoregression, deviation: np.ndarray, normals: np.ndarray
) -> np.ndarray:
    return process.rho * deviation + process.sd * np.sqrt(1 - process.rho**2) * normals


def run_forward(process: Autoregression, deviation: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Log recruits in the years that follow one with this deviation."""
    deviations = np.empty_like(normals)
    for year, noise in enumerate(normals):
        deviations[year] = deviation = next_deviation(process, deviation, noise)
    return process.mean_log + deviations


def stationary_series(process: Autoregression, years: int, rng: np.random.Generator) -> np.ndarray:
    """Log recruits of a new history for each value of the parameters."""
    normals = rng.standard_normal((years + 1, *np.shape(process.sd)))
    return run_forward(process, process.sd * normals[0], normals[1:])


def plug_in(log_recruits: np.ndarray) -> Autoregression:
    """The sample mean and variance, and the slope through the origin of each deviation on the
    one before. NaN is a gap, and pairs that span one are left out of the slope."""
    mean_log = np.nanmean(log_recruits, axis=0)
    deviations = log_recruits - mean_log
    products = deviations[1:] * deviations[:-1]
    squares = np.where(np.isnan(products), 0, deviations[:-1] ** 2).sum(axis=0)
    slope = np.nansum(products, axis=0) / np.maximum(squares, np.finfo(float).tiny)
    sd = np.nanstd(log_recruits, axis=0, ddof=1)
    return Autoregression(mean_log, sd, np.clip(slope, -MAX_RHO, MAX_RHO))


def bootstrap(log_recruits: np.ndarray, count: int, rng: np.random.Generator) -> Autoregression:
    """Parametric bootstrap of ``plug_in`` for one series, with the same gaps.

    Replicates are reflected about the estimate, on scales without bounds. Left as they are, they
    would double the estimator's bias towards a low variance and correlation.
    """
    best = plug_in(log_recruits)
    copies = Autoregression(*(np.full(count, v) for v in (best.mean_log, best.sd, best.rho)))
    replicates = stationary_series(copies, len(log_recruits), rng)
    replicates[np.isnan(log_recruits)] = np.nan
    again = plug_in(replicates)
    return Autoregression(
        2 * best.mean_log - again.mean_log,
        best.sd**2 / again.sd,
        np.tanh(2 * np.arctanh(best.rho) - np.arctanh(again.rho)),
    )
