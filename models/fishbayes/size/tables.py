"""The size-structured model's own results, as tidy tables."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from fishbayes.errors import InputError
from fishbayes.inference.fit import Fit
from fishbayes.priors import Prior
from fishbayes.size.layout.views import Period
from fishbayes.size.model import SizeStructuredModel
from fishbayes.summary import ALL, SAMPLE_DIMS, interval_quantiles, summarise

SAMPLE_KEYS = ["source", "sex", "year", "season", "type"]
# Numbers at size are many, and their intervals need no more draws than this.
MOST_DRAWS = 1000


def size_tables(fit: Fit, *, interval: float = 0.9) -> dict[str, pd.DataFrame]:
    """By name: ``seasonal``, ``numbers_at_size``, ``selectivity``, ``composition_fits``,
    ``sample_sizes`` and ``catchability``. Where they apply there are also ``egg_reference``,
    ``retention``, ``growth``, ``catch_fits``, ``split_fits``, ``recapture_fits`` and, with
    predictive checks, ``composition_checks``.

    Parameters
    ----------
    fit
        Of a ``SizeStructuredModel``.
    interval
        The probability between ``lower`` and ``upper``.
    """
    model = fit.model
    if not isinstance(model, SizeStructuredModel):
        raise InputError(f"These tables need a size-structured fit, not a {model.kind} one.")
    stride = -(-fit.posterior.sizes["chain"] * fit.posterior.sizes["draw"] // MOST_DRAWS)
    draws = fit.posterior.isel(draw=slice(None, None, stride))

    def by_sex(derive: Callable[[xr.Dataset], xr.Dataset]) -> pd.DataFrame:
        point = None if fit.point is None else derive(fit.point)
        table = summarise(derive(draws), interval=interval, point=point)
        return table.rename(columns={"series": "sex"}).replace({"sex": dict(model.series["sex"])})

    design = model.design
    fits = composition_fits(model, draws if fit.point is None else fit.point)
    tables = {
        "seasonal": by_sex(model.by_season),
        "numbers_at_size": by_sex(lambda part: model.numbers_at_size(part).to_dataset()),
        "selectivity": _by_period(by_sex(_selectivity), "curve", design.views.curves),
        "catchability": _catchability(model, by_sex(lambda part: part[["catchability"]])),
        "composition_fits": fits,
        "sample_sizes": _sample_sizes(fits),
    }
    if "retention" in draws:
        curves = by_sex(lambda part: part[["retention"]])
        tables["retention"] = _by_period(curves, "retention_curve", design.views.retentions)
    if growth := [name for name in ("increment", "moult_probability", "maturing") if name in draws]:
        tables["growth"] = by_sex(lambda part: part[growth])
    if len(design.records.uncertain) and not fit.superseded:
        expected = by_sex(lambda part: model.derive(["expected_catch"], part))
        tables["catch_fits"] = _catch_fits(model, expected)
    if design.records.wholes:
        tables["split_fits"] = _split_fits(model, by_sex(partial(model.derive, ["expected_split"])))
    if model.data.recaptures is not None:
        tables["recapture_fits"] = _recapture_fits(model, by_sex(partial(_recaptured_size, model)))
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


def _selectivity(draws: xr.Dataset) -> xr.Dataset:
    curves = draws["selectivity_curve"]
    return (curves / curves.max("size")).to_dataset(name="selectivity")


def _by_period(table: pd.DataFrame, key: str, periods: list[Period]) -> pd.DataFrame:
    """With ``source`` in place of the key, and ``years`` too if any source has blocks."""
    labels = table.pop(key)
    table.insert(0, "source", labels.map({each.label(): each.source for each in periods}))
    if blocked := {each.source for each in periods if each.block}:
        years = {
            p.label(): p.years or ("other years" if p.source in blocked else ALL) for p in periods
        }
        table.insert(1, "years", labels.map(years))
    return table


def _catchability(model: SizeStructuredModel, table: pd.DataFrame) -> pd.DataFrame:
    """``basis`` says whether it was left free, given a prior, or fixed."""
    rows = model.design.records.indices
    given = [model.settings.sources[name].catchability for name in rows["source"]]
    stated = ["prior" if isinstance(q, Prior) else "fixed" for q in given]
    keys = rows[["source", "sex", "season"]].assign(index_group=rows["group"])
    if rows["years"].any():
        blocked = rows["years"].ne("").groupby(rows["source"]).transform("any")
        keys["years"] = rows["years"].mask(
            rows["years"] == "", np.where(blocked, "other years", ALL)
        )
    keys["basis"] = np.where(rows["absolute"], stated, "free")
    return keys.drop_duplicates().merge(table).drop(columns="index_group")


def _catch_fits(model: SizeStructuredModel, expected: pd.DataFrame) -> pd.DataFrame:
    """Each uncertain catch beside the one that the model took."""
    rows, units = model.design.records.uncertain.reset_index(drop=True), model.data.units
    table = rows[[*SAMPLE_KEYS, "cv"]].assign(
        units=np.where(rows["in_weight"], units["weight"], units["abundance"]),
        observed=rows["value"],
    )
    return table.join(expected.set_index("catch_record"))


def _split_fits(model: SizeStructuredModel, expected: pd.DataFrame) -> pd.DataFrame:
    """Each part's observed share of its joint sample, beside the expected share."""
    samples, wholes = model.design.records.samples, model.design.wholes
    whole, part = (expected.pop(key).to_numpy() for key in ("joint_sample", "part"))
    rows = samples.iloc[wholes.parts[whole, part]].reset_index(drop=True)
    table = rows[SAMPLE_KEYS].assign(observed=rows["value"] / wholes.size[whole]).join(expected)
    return table[wholes.parts[whole, part] >= 0].reset_index(drop=True)


def _recaptured_size(model: SizeStructuredModel, draws: xr.Dataset) -> xr.Dataset:
    shares = model.derive(["expected_recapture"], draws)["expected_recapture"]
    return (shares * model.data.grid.midpoints).sum("size").to_dataset(name="mean_size")


def _recapture_fits(model: SizeStructuredModel, expected: pd.DataFrame) -> pd.DataFrame:
    """Each release's mean size at recapture, beside the expected one."""
    tags, grid = model.data.recaptures, model.data.grid
    assert tags is not None
    counts = tags["count"].to_numpy()
    columns = {
        "sex": np.array(grid.sexes)[tags["sex"]],
        "from_size": grid.sizes[tags["from"]],
        "years_at_liberty": tags["years"].to_numpy(),
        "count": counts.sum(axis=1),
        "observed": counts @ grid.midpoints / counts.sum(axis=1),
    }
    return pd.DataFrame(columns).join(expected.set_index("release"))


def composition_fits(model: SizeStructuredModel, draws: xr.Dataset) -> pd.DataFrame:
    """Observed and expected proportions, and Pearson residuals at the effective sample size."""
    design = model.design
    counts, expected = design.observed["composition"].to_numpy(), _expected(model, draws)
    stated = effective = counts.sum(axis=1)
    if "dispersion" in draws:
        by_source = draws["dispersion"].median(SAMPLE_DIMS)
        theta = by_source.sel(sampled_source=design.records.samples["source"].tolist()).to_numpy()
        effective = (1 + theta * stated) / (1 + theta)
    sample, size = np.nonzero(expected)
    table = (
        design.records.samples.loc[sample, SAMPLE_KEYS]
        .reset_index(drop=True)
        .assign(
            size=design.data.grid.sizes[size],
            sample_size=stated[sample],
            effective_sample_size=effective[sample],
            observed=counts[sample, size] / stated[sample],
            expected=expected[sample, size],
        )
    )
    variance = (table["expected"] * (1 - table["expected"])).where(table["expected"] < 1 - 1e-9)
    residual = (table["observed"] - table["expected"]) / np.sqrt(variance / effective[sample])
    return table.assign(residual=residual)


def _expected(model: SizeStructuredModel, draws: xr.Dataset) -> np.ndarray:
    """The posterior mean of each sample's expected proportions, a chain at a time."""
    chains = (draws.isel(chain=[chain]) for chain in range(draws.sizes["chain"]))
    found = (model.derive(["expected_composition"], chain).mean(SAMPLE_DIMS) for chain in chains)
    return np.mean([each["expected_composition"] for each in found], axis=0)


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
    counts = design.observed["composition"].to_numpy()
    replicates = predictive["composition"].to_numpy().reshape(-1, *counts.shape)
    groups = design.records.samples.groupby(["source", "sex", "type"], sort=False).indices
    for (source, sex, kind), rows in groups.items():
        pooled = replicates[:, rows].sum(axis=1)
        shares = pooled / pooled.sum(axis=1, keepdims=True)
        estimate, lower, upper = np.quantile(shares, interval_quantiles(interval), axis=0)
        keys = pd.DataFrame(
            {"source": source, "sex": sex, "type": kind, "size": design.data.grid.sizes}
        )
        observed = counts[rows].sum(axis=0) / counts[rows].sum()
        tables.append(keys.assign(observed=observed, estimate=estimate, lower=lower, upper=upper))
    return pd.concat(tables, ignore_index=True)
