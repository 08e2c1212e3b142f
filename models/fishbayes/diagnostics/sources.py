"""What each source of data, and the priors, contribute: found by reweighting, with no refit."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from fishbayes.diagnostics.influence import series_behind, total_density
from fishbayes.diagnostics.observations import require_groups, stocks_of, track_name
from fishbayes.errors import InputError
from fishbayes.inference.convergence import import_arviz
from fishbayes.inference.fit import Fit
from fishbayes.management.measure import measured_quantity
from fishbayes.management.status import population_model, status_draws
from fishbayes.summary import ALL, SAMPLE_DIMS, interval_quantiles

PRIORS = "priors"
KINDS = {"index": "index", "composition": "size samples", "recorded_catch": "catch"}
EXTRA_WEIGHT = 0.1


def scale_by_source(fit: Fit, *, interval: float = 0.9) -> pd.DataFrame:
    """Which data pull each stock's estimated size up, and which pull it down.

    ``estimate`` is the relative change in the stock's recent size if that source had 10% more
    weight. It is exact for small changes, being the posterior covariance of the log size with the
    source's log density. ``lower`` and ``upper`` show only its Monte Carlo error.

    Parameters
    ----------
    fit
        A Bayesian fit of a population model, made with ``checks=True``.
    interval
        The coverage of ``lower`` to ``upper``.
    """
    return pulls_on_scale(fit, status_draws(fit), interval)


def pulls_on_scale(fit: Fit, status: xr.Dataset, interval: float) -> pd.DataFrame:
    if fit.method != "bayes":
        raise InputError(f"Weighing the sources needs a Bayesian fit, not a {fit.method} one.")
    errors, rows = ndtri(interval_quantiles(interval)), []
    for stock in status["stock"].to_numpy():
        size = np.log(status[f"{measured_quantity(status)}_recent"].sel(stock=stock).to_numpy())
        for source, density in source_densities(fit, stock).items():
            product = EXTRA_WEIGHT * (size - size.mean()) * (density - density.mean())
            error = np.asarray(import_arviz().mcse(product)).item()
            rows.append((stock, source, "change_in_size", *(product.mean() + errors * error)))
    columns = ["stock", "source", "quantity", "estimate", "lower", "upper"]
    return fit.flag(pd.DataFrame(rows, columns=columns))


def source_densities(fit: Fit, stock: str) -> dict[str, np.ndarray]:
    """The log density of each of a stock's sources, then of its priors, by chain and draw.

    A survey's stages and sexes stay together, because their errors may be correlated.
    """
    require_groups(fit, ["log_likelihood", "log_prior"], "Weighing the sources")
    found = {}
    for values in fit.groups["log_likelihood"].values():
        pointwise = values.transpose(*SAMPLE_DIMS, ...).to_numpy()
        pointwise = pointwise.reshape(*pointwise.shape[:2], -1)
        sources = np.broadcast_to(_sources(fit, stock, values), pointwise.shape[2:])
        for source in filter(None, dict.fromkeys(sources)):
            found[str(source)] = pointwise[..., sources == source].sum(axis=-1)
    priors = total_density(fit.groups["log_prior"], series_behind(fit, stock, ALL))
    return found | {PRIORS: priors[..., 0]}


def _sources(fit: Fit, stock: str, values: xr.DataArray) -> np.ndarray:
    """The name of each observation's source, which is empty for another stock's."""
    kind = KINDS.get(str(values.name), str(values.name).replace("_", " "))
    keys = {str(key).rpartition("_")[2]: each.data for key, each in values.coords.items()}
    if values.ndim != len(SAMPLE_DIMS) + 1 or not keys.keys() & {"survey", "source"}:
        return np.array([kind])
    names = keys["survey" if "survey" in keys else "source"]
    series = population_model(fit).series
    labels = keys.get("series", [ALL] * len(names))
    areas = series.loc[series["stock"] == stock, "area"]
    places = areas.to_dict() if areas.nunique() > 1 else {}
    return np.array(
        [
            f"{track_name([places.get(label, ALL), name])} {kind}".lstrip() * (owner == stock)
            for label, name, owner in zip(labels, names, stocks_of(fit, labels), strict=True)
        ]
    )
