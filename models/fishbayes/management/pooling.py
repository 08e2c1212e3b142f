"""Summaries of draws from several states of nature, each with a weight. Draws are the last axis."""

from collections.abc import Mapping, Sequence

import numpy as np

from fishbayes.errors import InputError
from fishbayes.inference.convergence import autocorrelation_times
from fishbayes.inference.fit import Fit
from fishbayes.inference.model import PopulationModel
from fishbayes.summary import interval_quantiles

COMBINED = "combined"
#: What measures the stock where different kinds of model are pooled.
ANY_STOCK = "stock_size"
# Fewer draws may seem strongly autocorrelated even if they are independent.
FEWEST_FOR_AUTOCORRELATION = 100


def shared_stocks(fits: Mapping[str, Fit]) -> list[str]:
    if COMBINED in fits:
        raise InputError(f"'{COMBINED}' names the weighted answer; give that fit another name.")
    stocks = []
    for fit in fits.values():
        if not isinstance(fit, Fit):
            raise InputError("project takes a fit, or a dictionary of fits by name.")
        if not isinstance(fit.model, PopulationModel):
            raise InputError(f"A {fit.model.kind} model has no population to project.")
        stocks.append(list(fit.model.series["stock"].unique()))
    shared = [s for s in next(iter(stocks), []) if all(s in others for others in stocks)]
    if not shared:
        raise InputError("The fits have no stock in common, so they are not states of one stock.")
    return shared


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
    return np.average([_probability_error(happens) for happens in events], axis=0, weights=weights)


def _probability_error(happens: np.ndarray) -> np.ndarray:
    """The Monte Carlo error, which allows for autocorrelation, but at least the binomial."""
    share = happens.mean(axis=-1)
    error = np.array(np.sqrt(share * (1 - share) / happens.shape[-1]))
    if (varies := error > 0).any() and happens.shape[-1] >= FEWEST_FOR_AUTOCORRELATION:
        error[varies] *= np.sqrt(autocorrelation_times(happens[varies][:, None]).clip(1))
    return error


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
    from statsmodels.stats.proportion import proportion_confint

    count = np.divide(
        share * (1 - share), error**2, out=np.full_like(share, draws), where=error > 0
    )
    alpha = 2 * interval_quantiles(interval)[1]
    lower, upper = proportion_confint(share * count, count, alpha, "wilson")
    return np.stack([share, np.clip(lower, 0, share), np.clip(upper, share, 1)])
