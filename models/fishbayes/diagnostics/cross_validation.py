"""Leave-one-out cross-validation by Pareto-smoothed importance sampling, through ArviZ."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from fishbayes.diagnostics.influence import for_arviz
from fishbayes.diagnostics.observations import require_groups, stocks_of
from fishbayes.inference.convergence import import_arviz
from fishbayes.inference.fit import Fit
from fishbayes.summary import ALL, SAMPLE_DIMS

POINT_KEYS = ["stock", "series", "data", "survey", "year"]


def loo(fit: Fit) -> pd.DataFrame:
    """For each series and kind of data, the expected log predictive density and its warning.

    ``unreliable`` counts the observations whose Pareto k is too high for the estimate to hold.

    Parameters
    ----------
    fit
        A Bayesian fit made with ``checks=True``, the default.
    """
    return fit.flag(loo_summary(loo_points(fit)))


def loo_points(fit: Fit) -> pd.DataFrame:
    """Each observation's ``elpd``, effective parameters and ``pareto_k``. A high k marks one
    that the fit leans on heavily.

    Parameters
    ----------
    fit
        A Bayesian fit made with ``checks=True``, the default.
    """
    require_groups(fit, ["log_likelihood", "sample_stats"], "PSIS-LOO")
    variables = [_by_point(v) for v in fit.groups["log_likelihood"].values()]
    densities = np.concatenate([values.to_numpy() for values in variables], axis=2)
    # ArviZ takes the draws' efficiency from the posterior; it is the likelihood's that matters.
    likelihood = np.exp(densities - densities.max(axis=(0, 1)))
    data = for_arviz(fit, posterior=likelihood, log_likelihood=densities)
    with warnings.catch_warnings(action="ignore"):
        result = import_arviz().loo(data, pointwise=True)
    elpd = np.ravel(result.loo_i if hasattr(result, "loo_i") else result.elpd_i)
    within = logsumexp(densities, axis=(0, 1)) - np.log(densities[..., 0].size)
    pareto_k = np.ravel(result.pareto_k)
    table = pd.concat([_keys(values) for values in variables], ignore_index=True)
    table = table.assign(stock=stocks_of(fit, table["series"]))[POINT_KEYS]
    return fit.flag(
        table.assign(
            elpd=elpd, p_loo=within - elpd, pareto_k=pareto_k, reliable=pareto_k <= result.good_k
        )
    )


def loo_summary(points: pd.DataFrame) -> pd.DataFrame:
    parts = points.groupby(POINT_KEYS[:3], sort=False)
    table = parts.agg(
        observations=("elpd", "size"),
        elpd=("elpd", "sum"),
        standard_error=("elpd", lambda elpd: np.sqrt(elpd.size * elpd.var(ddof=0))),
        p_loo=("p_loo", "sum"),
        max_pareto_k=("pareto_k", "max"),
        unreliable=("reliable", lambda reliable: int((~reliable).sum())),
    ).reset_index()
    table["warning"] = [
        f"Pareto k is too high for {count} of {total} observations, so elpd is too hopeful"
        * bool(count)
        for count, total in zip(table["unreliable"], table["observations"], strict=True)
    ]
    return table


def _by_point(values: xr.DataArray) -> xr.DataArray:
    """Along one axis of what is left out at a time. Two indices with correlated errors are one."""
    values = values.transpose(*SAMPLE_DIMS, ...)
    if "observation_pair" in values.coords:
        _, first, pair = np.unique(
            values["observation_pair"], return_index=True, return_inverse=True
        )
        return values.isel(observation=first).copy(data=values.data @ np.eye(first.size)[pair])
    if values.ndim == 3:
        return values
    flat = values.data.reshape(*values.shape[:2], -1)
    return xr.DataArray(flat, dims=(*SAMPLE_DIMS, "point"), name=values.name)


def _keys(values: xr.DataArray) -> pd.DataFrame:
    """The groups name their coordinates differently, but end them alike: ``pair_year``."""
    axis = values.dims[-1]
    given = {
        str(name).rpartition("_")[2]: coordinate.to_numpy()
        for name, coordinate in values.coords.items()
        if coordinate.dims == (axis,)
    }
    return pd.DataFrame(
        {
            "series": given.get("series", given.get("sex", ALL)),
            "data": values.name,
            "survey": given.get("survey", given.get("source", ALL)),
            "year": given.get("year", np.nan),
        },
        index=range(values.shape[-1]),
    )
