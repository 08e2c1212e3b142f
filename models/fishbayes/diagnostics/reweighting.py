"""A posterior under weaker priors, by importance resampling of the draws that there are."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from fishbayes.diagnostics.influence import total_density
from fishbayes.inference.convergence import import_arviz
from fishbayes.inference.fit import Fit
from fishbayes.management.status_settings import population_model
from fishbayes.summary import SAMPLE_DIMS

# Above this, reweighted draws say nothing reliable (Vehtari and others 2024).
MAX_PARETO_K = 0.7
# These place a chance within 5 points.
FEWEST_EFFECTIVE_DRAWS = 100


class Reliability(NamedTuple):
    pareto_k: float
    effective_draws: float

    @property
    def is_reliable(self) -> bool:
        return self.pareto_k <= MAX_PARETO_K and self.effective_draws >= FEWEST_EFFECTIVE_DRAWS


def with_weaker_priors(fit: Fit, power: float = 0.5) -> tuple[Fit, dict[str, Reliability]]:
    """The fit with its priors raised to a power, and by stock, how far that can be trusted.

    Series that were sampled apart are resampled apart, since their joint weights would be far
    more uneven. The new fit has a posterior alone.
    """
    series, rng = population_model(fit).series, fit.sampling.rng("reweighting")
    parts: list[list[str] | None] = [[label] for label in series.index] if _apart(fit) else [None]
    chosen, checks = [], []
    for part, independent in zip(parts, _independent_share(fit, len(parts)), strict=True):
        weights, k = importance_weights((power - 1) * total_density(fit.groups["log_prior"], part))
        chosen.append(rng.choice(weights.size, weights.size, p=weights))
        checks.append(Reliability(k, independent / (weights**2).sum()))
    found = np.broadcast_to(checks, (len(series), 2))
    by_stock = {
        str(stock): Reliability(own[:, 0].max(), own[:, 1].min())
        for stock in series["stock"].unique()
        for own in [found[series["stock"] == stock]]
    }
    posterior = fit.posterior.map(_resampled, args=[np.transpose(chosen)], keep_attrs=True)
    return replace(fit, groups={"posterior": posterior}), by_stock


def importance_weights(log_ratios: np.ndarray) -> tuple[np.ndarray, float]:
    """Pareto-smoothed weights that sum to 1, and the k by which to judge them."""
    az, flat = import_arviz(), log_ratios.ravel()
    if hasattr(az, "psislw"):
        smoothed, k = az.psislw(flat.copy())
    else:
        from arviz_stats.base import array_stats

        # This one takes log likelihoods, whose negatives are the log ratios.
        smoothed, k = array_stats.psislw(-flat)
    weights = np.exp(smoothed - smoothed.max())
    return weights / weights.sum(), float(k)


def _apart(fit: Fit) -> bool:
    """Whether each series had its own run. Series that were sampled together share its energy."""
    stats = fit.groups.get("sample_stats", xr.Dataset())
    if "energy" not in stats or "series" not in stats["energy"].dims:
        return False
    first = stats["energy"].isel(chain=0, draw=0).to_numpy()
    is_by_series = all("series" in values.dims for values in fit.posterior.values())
    return is_by_series and np.unique(first).size == first.size


def _independent_share(fit: Fit, parts: int) -> np.ndarray:
    """Of each part's draws, judged by its slowest parameter."""
    count = fit.posterior.sizes["chain"] * fit.posterior.sizes["draw"]
    sizes = fit.convergence["min_ess_bulk"].to_numpy()
    return np.minimum((sizes if parts == sizes.size else sizes.min(keepdims=True)) / count, 1)


def _resampled(values: xr.DataArray, chosen: np.ndarray) -> xr.DataArray:
    """``chosen`` has a column of draws for each series, or one for all."""
    is_apart = chosen.shape[1] > 1
    values = values.transpose(*SAMPLE_DIMS, *["series"] * is_apart, ...)
    flat = values.data.reshape(-1, *values.shape[2:])
    picked = flat[chosen, np.arange(chosen.shape[1])] if is_apart else flat[chosen[:, 0]]
    return values.copy(data=picked.reshape(values.shape))
