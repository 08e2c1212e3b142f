"""Summaries of draws from several states of nature, each with a weight. Draws are the last axis."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np
import xarray as xr

from fishbayes.errors import InputError
from fishbayes.summary import interval_quantiles, probability_error


def normalised_weights(weights: Sequence[float] | None, count: int) -> list[float]:
    given = np.ones(count) if weights is None else np.asarray(weights, dtype=float)
    if given.shape != (count,):
        raise InputError(f"There are {count} fits but {given.size} weights; give one for each.")
    if not (np.isfinite(given) & (given >= 0)).all() or not given.any():
        raise InputError("weights must be finite, none negative, and not all zero.")
    return (given / given.sum()).tolist()


def pooled_quantiles(
    states: Sequence[np.ndarray], weights: Sequence[float], quantiles: Sequence[float]
) -> np.ndarray:
    """The smallest draws at or below which these shares of the weight lie, on a new first axis."""
    if len(states) == 1:
        ranks = np.ceil(np.multiply(quantiles, states[0].shape[-1]) - 1e-9).astype(int) - 1
        return np.moveaxis(np.sort(states[0])[..., ranks.clip(0)], -1, 0)
    counts = [draws.shape[-1] for draws in states]
    each = np.repeat(np.divide(weights, counts), counts)
    pooled = np.concatenate(states, axis=-1)
    return np.quantile(pooled, quantiles, axis=-1, weights=each, method="inverted_cdf")


def pooled_probability(events: Sequence[np.ndarray], weights: Sequence[float]) -> np.ndarray:
    return np.average([happens.mean(axis=-1) for happens in events], axis=0, weights=weights)


def pooled_error(events: Sequence[np.ndarray], weights: Sequence[float]) -> np.ndarray:
    """Monte Carlo error of ``pooled_probability``. States share random numbers, so their errors
    are added as if perfectly correlated, which can only overstate it."""
    errors = [
        probability_error(xr.DataArray(happens).rename({f"dim_{happens.ndim - 1}": "draw"}))
        for happens in events
    ]
    return np.average([error.to_numpy() for error in errors], axis=0, weights=weights)


def probability_interval(
    events: Sequence[np.ndarray], weights: Sequence[float], interval: float
) -> np.ndarray:
    share, error = pooled_probability(events, weights), pooled_error(events, weights)
    return wilson_interval(share, error, min(happens.shape[-1] for happens in events), interval)


def wilson_interval(
    share: np.ndarray, error: np.ndarray, draws: int, interval: float
) -> np.ndarray:
    """A share and Wilson's limits for its Monte Carlo error, on a new first axis. Unlike a multiple
    of the standard error, these do not claim certainty when no draw shows the event."""
    count = np.divide(
        share * (1 - share), error**2, out=np.full_like(share, draws), where=error > 0
    )
    spread = NormalDist().inv_cdf(interval_quantiles(interval)[-1]) ** 2 / count
    centre = (share + spread / 2) / (1 + spread)
    half = np.sqrt(spread * (share * (1 - share) + spread / 4)) / (1 + spread)
    return np.stack([share, np.clip(centre - half, 0, share), np.clip(centre + half, share, 1)])
