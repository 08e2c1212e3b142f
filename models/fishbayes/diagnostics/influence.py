"""How much of the answer comes from the priors."""

import warnings
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fishbayes.diagnostics.observations import require_groups
from fishbayes.diagnostics.parameters import (
    Name,
    headline_draws,
    parameter_draws,
    parameter_names,
    varying,
)
from fishbayes.inference.convergence import arviz_data, import_arviz
from fishbayes.inference.fit import Fit
from fishbayes.inference.model import PopulationModel
from fishbayes.management.status import population_model, status_draws
from fishbayes.summary import ALL, ESTIMATE_COLUMNS, SAMPLE_DIMS, interval_quantiles

NORMAL_IQR = 1.349
CONFLICTING_SHIFT = 2.5
SLIGHT_CONTRACTION = 0.5
# The threshold of Kallioinen, Paananen, Bürkner and Vehtari (2024).
SENSITIVE = 0.05
CONFLICT, PRIOR_LED, DATA_LED = "prior and data disagree", "mostly the prior", "mostly the data"


def prior_to_posterior(fit: Fit, *, interval: float = 0.9) -> pd.DataFrame:
    """Each parameter's prior beside its posterior.

    ``shift`` is how far the median moved, in prior standard deviations, and ``contraction`` is the
    share of the prior's variance that the data removed. Both are on the log scale for a positive
    parameter, and take the standard deviation from the quartiles, so they suit a Cauchy prior too.

    Parameters
    ----------
    fit
        A Bayesian fit made with ``checks=True``, the default.
    interval
        The probability inside each interval.
    """
    require_groups(fit, ["prior", "log_prior"], "Comparing prior and posterior")
    names, quantiles = parameter_names(fit), interval_quantiles(interval)
    priors = varying(parameter_draws(fit, fit.groups["prior"], names))
    rows = []
    for name, posterior in varying(parameter_draws(fit, fit.posterior, names)).items():
        if name in priors:
            spreads = (*np.quantile(priors[name], quantiles), *np.quantile(posterior, quantiles))
            rows.append((*name, *spreads, *_movement(priors[name], posterior, name)))
    summaries = [f"prior_{column}" for column in ESTIMATE_COLUMNS[1:]] + ESTIMATE_COLUMNS[1:]
    table = pd.DataFrame(rows, columns=[*Name._fields, *summaries, "shift", "contraction"])
    table["reading"] = np.select(
        [table["shift"].abs() > CONFLICTING_SHIFT, table["contraction"] < SLIGHT_CONTRACTION],
        [CONFLICT, PRIOR_LED],
        DATA_LED,
    )
    return fit.flag(table.sort_values(["stock", "series"], kind="stable", ignore_index=True))


def prior_sensitivity(fit: Fit) -> pd.DataFrame:
    """ArviZ's power-scaling sensitivity of each headline quantity and parameter.

    ``prior`` and ``likelihood`` say how fast the posterior moves as each is raised to a power.
    Above 0.05 for the prior, the choice of prior matters. Nothing is refitted.

    Parameters
    ----------
    fit
        A Bayesian fit made with ``checks=True``, the default.
    """
    require_groups(fit, ["prior", "log_prior", "log_likelihood"], "Power scaling")
    if fit.method != "bayes":
        require_groups(fit, ["sample_stats"], "Power scaling")
    streams = parameter_draws(fit, fit.posterior, parameter_names(fit))
    if isinstance(fit.model, PopulationModel):
        streams |= headline_draws(status_draws(fit))
    streams = varying(streams)
    names = sorted(streams, key=lambda name: (name.stock, name.series != ALL, name.series))
    rows = []
    for (stock, series), members in groupby(names, key=lambda name: name[:2]):
        part = list(members)
        values = [_log_if_positive(streams[name], name) for name in part]
        found = _power_scale(fit, np.stack(values, axis=-1), series_behind(fit, stock, series))
        rows += [(*name, *pair) for name, pair in zip(part, found, strict=True)]
    table = pd.DataFrame(rows, columns=[*Name._fields, "prior", "likelihood"])
    table["reading"] = np.select(
        [table["prior"] < SENSITIVE, table["likelihood"] < SENSITIVE],
        [DATA_LED, PRIOR_LED],
        "both prior and data",
    )
    return fit.flag(table)


def for_arviz(fit: Fit, **groups: np.ndarray) -> Any:
    """Arrays by chain, draw and element, each as the variable ``x`` of its group."""
    coords = {dim: fit.posterior[dim] for dim in SAMPLE_DIMS}
    datasets = {
        name: xr.Dataset({"x": ((*SAMPLE_DIMS, f"{name}_element"), values)}, coords)
        for name, values in groups.items()
    }
    return arviz_data(datasets)


def _log_if_positive(values: np.ndarray, name: Name) -> np.ndarray:
    is_log = "log" in name.quantity.partition("[")[0].split("_")
    return np.log(values) if values.min() > 0 and not is_log else values


def _movement(prior: np.ndarray, posterior: np.ndarray, name: Name) -> tuple[float, float]:
    both = _log_if_positive(np.append(prior, posterior), name)
    before, after = (np.quantile(part, [0.25, 0.5, 0.75]) for part in np.split(both, [prior.size]))
    width = before[2] - before[0]
    return NORMAL_IQR * (after[1] - before[1]) / width, 1 - ((after[2] - after[0]) / width) ** 2


def series_behind(fit: Fit, stock: str, series: str) -> list[str] | None:
    """The separately fitted series that inform a quantity; None if the fit is one whole.

    The densities of the others would add nothing but noise to the importance weights.
    """
    if len(fit.convergence) == 1:
        return None
    model = population_model(fit)
    stocks = model.series["stock"]
    is_alone = series in stocks.index and not model.joins_series
    return [series] if is_alone else list(stocks.index[stocks == stock])


def total_density(group: xr.Dataset, series: list[str] | None) -> np.ndarray:
    total = np.zeros([group.sizes[dim] for dim in SAMPLE_DIMS])
    for values in group.data_vars.values():
        for name, labels in values.coords.items():
            if series is not None and str(name).endswith("series"):
                values = values.isel({labels.dims[0]: np.isin(labels, series)})
        total += values.transpose(*SAMPLE_DIMS, ...).to_numpy().reshape(*total.shape, -1).sum(-1)
    return total[..., None]


def _power_scale(fit: Fit, values: np.ndarray, series: list[str] | None) -> np.ndarray:
    az = import_arviz()
    totals = {
        name: total_density(fit.groups[name], series) for name in ("log_prior", "log_likelihood")
    }
    data = for_arviz(fit, posterior=values, **totals)
    with warnings.catch_warnings(action="ignore"):
        found = [
            az.psens(data, component=part) if hasattr(az, "psens") else az.psense(data, group=part)
            for part in ("prior", "likelihood")
        ]
    return np.stack([part["x"].to_numpy().ravel() for part in found], axis=1)
