"""The size-structured model's own results, as tidy tables."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from fishbayes.errors import InputError
from fishbayes.inference.fit import Fit
from fishbayes.size.model import SizeStructuredModel
from fishbayes.size.predictive import expected_compositions
from fishbayes.summary import SAMPLE_DIMS, interval_quantiles, summarise

SAMPLE_KEYS = ["source", "sex", "year", "season"]
# Numbers at size are many, and their intervals need no more draws than this.
MOST_DRAWS = 1000


def size_tables(fit: Fit, *, interval: float = 0.9) -> dict[str, pd.DataFrame]:
    """By name: ``seasonal``, ``numbers_at_size``, ``selectivity``, ``composition_fits``,
    ``sample_sizes`` and, where eggs are known, ``egg_reference``. A fit with predictive checks
    also has ``composition_checks``."""
    model = fit.model
    if not isinstance(model, SizeStructuredModel):
        raise InputError(f"These tables need a size-structured fit, not a {model.kind} one.")
    stride = -(-fit.posterior.sizes["chain"] * fit.posterior.sizes["draw"] // MOST_DRAWS)
    draws = fit.posterior.isel(draw=slice(None, None, stride))

    def by_sex(derive: Callable[[xr.Dataset], xr.Dataset]) -> pd.DataFrame:
        point = None if fit.point is None else derive(fit.point)
        table = summarise(derive(draws), interval=interval, point=point)
        return table.rename(columns={"series": "sex"}).replace({"sex": dict(model.series["sex"])})

    fits = composition_fits(model, draws if fit.point is None else fit.point)
    tables = {
        "seasonal": by_sex(model.by_season),
        "numbers_at_size": by_sex(lambda part: model.numbers_at_size(part).to_dataset()),
        "selectivity": by_sex(lambda part: part[["selectivity"]]),
        "composition_fits": fits,
        "sample_sizes": _sample_sizes(fits),
    }
    if "f10" in fit.posterior:
        tables["egg_reference"] = _egg_reference(fit, interval)
    if "posterior_predictive" in fit.groups:
        tables["composition_checks"] = _composition_checks(
            model, fit.groups["posterior_predictive"].sel(draw=draws["draw"]), interval
        )
    stock = model.data.stock
    return {
        name: fit.flag(t.assign(stock=stock)[["stock", *t.columns]]) for name, t in tables.items()
    }


def composition_fits(model: SizeStructuredModel, draws: xr.Dataset) -> pd.DataFrame:
    """Observed and expected proportions, and Pearson residuals at the effective sample size."""
    design = model.design
    counts, expected = design.arrays["counts"], expected_compositions(design, draws)
    stated = effective = counts.sum(axis=1)
    if "dispersion" in draws:
        by_source = draws["dispersion"].median(SAMPLE_DIMS)
        theta = by_source.sel(sampled_source=design.samples["source"].tolist()).to_numpy()
        effective = (1 + theta * stated) / (1 + theta)
    sample, size = np.nonzero(expected)
    table = (
        design.samples.loc[sample, SAMPLE_KEYS]
        .reset_index(drop=True)
        .assign(
            size=design.grid.sizes[size],
            sample_size=stated[sample],
            effective_sample_size=effective[sample],
            observed=counts[sample, size] / stated[sample],
            expected=expected[sample, size],
        )
    )
    variance = (table["expected"] * (1 - table["expected"])).where(table["expected"] < 1 - 1e-9)
    residual = (table["observed"] - table["expected"]) / np.sqrt(variance / effective[sample])
    return table.assign(residual=residual)


def _sample_sizes(fits: pd.DataFrame) -> pd.DataFrame:
    """By source: mean stated and effective sample sizes, and the harmonic mean of those that the
    residuals imply (McAllister and Ianelli's check on the weight given to compositions)."""
    parts = fits.assign(
        spread=fits["expected"] * (1 - fits["expected"]),
        error=(fits["observed"] - fits["expected"]) ** 2,
    ).groupby(SAMPLE_KEYS, sort=False)
    samples = parts[["sample_size", "effective_sample_size"]].first()
    samples["implied_sample_size"] = parts["error"].sum() / parts["spread"].sum()
    means = samples.groupby("source", sort=False).mean()
    return means.assign(implied_sample_size=1 / means["implied_sample_size"]).reset_index()


def _egg_reference(fit: Fit, interval: float) -> pd.DataFrame:
    def points(draws: xr.Dataset) -> xr.Dataset:
        return draws[["f10", "f_current", "egg_share"]].assign(
            f_ratio=draws["f_current"] / draws["f10"]
        )

    point = None if fit.point is None else points(fit.point)
    table = summarise(points(fit.posterior), interval=interval, point=point)
    chance = float((fit.posterior["f_current"] > fit.posterior["f10"]).mean())
    above = pd.DataFrame([{"quantity": "p_above_f10", "estimate": chance}])
    return pd.concat([table, above], ignore_index=True)


def _composition_checks(
    model: SizeStructuredModel, predictive: xr.Dataset, interval: float
) -> pd.DataFrame:
    """Each source's pooled composition, beside the spread of its replicates."""
    design, tables = model.design, []
    counts = design.arrays["counts"]
    replicates = predictive["composition"].to_numpy().reshape(-1, *counts.shape)
    for (source, sex), rows in design.samples.groupby(
        ["source", "sex"], sort=False
    ).indices.items():
        pooled = replicates[:, rows].sum(axis=1)
        shares = pooled / pooled.sum(axis=1, keepdims=True)
        estimate, lower, upper = np.quantile(shares, interval_quantiles(interval), axis=0)
        keys = pd.DataFrame({"source": source, "sex": sex, "size": design.grid.sizes})
        observed = counts[rows].sum(axis=0) / counts[rows].sum()
        tables.append(keys.assign(observed=observed, estimate=estimate, lower=lower, upper=upper))
    return pd.concat(tables, ignore_index=True)
