"""What the series of one stock share: their good and poor years, and their long-run average."""

import numpy as np

from fishbayes.errors import InputError
from fishbayes.inference.dynamics import RecruitmentProcess
from fishbayes.recruitment.residuals import mean_given_history

MIN_SHARED_YEARS = 3


def recruit_correlation(log_recruits: np.ndarray) -> np.ndarray:
    """The correlation between series of their estimated log recruits, over the years they share.

    It is taken from the means over draws. Within a draw it would be diluted by estimation error,
    which is independent between series that were fitted apart.
    """
    estimates = log_recruits.mean(axis=2)
    shared = estimates[np.isfinite(estimates).all(axis=1)]
    if len(shared) < MIN_SHARED_YEARS:
        raise InputError(
            f"The series of a stock must share {MIN_SHARED_YEARS} years to be projected together."
        )
    deviations = shared - shared.mean(axis=0)
    deviations /= np.maximum(np.linalg.norm(deviations, axis=0), np.finfo(float).tiny)
    correlation = deviations.T @ deviations
    np.fill_diagonal(correlation, 1)
    return correlation


def innovation_correlation(wanted: np.ndarray, rho: np.ndarray) -> np.ndarray:
    """Series with unlike autocorrelations are less correlated than their innovations are."""
    fresh = np.sqrt(1 - rho**2)
    passed_on = [(f * fresh / (1 - r * rho)).mean(axis=1) for f, r in zip(fresh, rho, strict=True)]
    return np.clip(wanted / passed_on, -1, 1)


def square_root(correlation: np.ndarray) -> np.ndarray:
    """The root of a nearby possible correlation, with each series' variance kept at 1.

    Unlike Cholesky's, the symmetric root exists when series are perfectly correlated.
    """
    values, vectors = np.linalg.eigh(correlation)
    root = vectors * np.sqrt(np.where(values > 1e-12, values, 0)) @ vectors.T
    return root / np.linalg.norm(root, axis=1, keepdims=True)


def shared_mean_log(
    process: RecruitmentProcess, residuals: np.ndarray, normals: np.ndarray
) -> np.ndarray:
    """``mean_log`` of series that were fitted apart, with errors ranked as ``normals`` are.

    Series that had the same good and poor years misjudge their long-run means in the same
    direction. The part of each draw that its own recruits do not explain is therefore dealt out
    again among the draws, which leaves each series' own posterior as it was.
    """
    estimate, error = mean_given_history(process, residuals)
    apart = estimate - estimate.mean(axis=1, keepdims=True)
    spread = np.maximum((apart**2).sum(axis=1, keepdims=True), np.finfo(float).tiny)
    centre = process.mean_log.mean(axis=1, keepdims=True)
    slope = (apart * (process.mean_log - centre)).sum(axis=1, keepdims=True) / spread
    explained = centre + slope * apart
    left = np.sort((process.mean_log - explained) / error, axis=1)
    ranks = normals.argsort(axis=1).argsort(axis=1)
    return explained + error * np.take_along_axis(left, ranks, axis=1)
