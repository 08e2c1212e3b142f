"""Refits without the latest data: are past estimates revised, and are surveys predicted?"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from fishbayes.diagnostics.observations import TRACK_KEYS, index_errors, observation_table
from fishbayes.diagnostics.refits import (
    Placement,
    Refitter,
    failures_note,
    flag_refits,
    has_converged,
    require_count,
    with_todays_model,
)
from fishbayes.errors import InputError
from fishbayes.inference.dynamics import by_draw
from fishbayes.inference.fit import Fit, population_model
from fishbayes.inference.model import PopulationModel
from fishbayes.io.years import year_list
from fishbayes.management.blending import blend
from fishbayes.management.references import stock_measure
from fishbayes.management.status import (
    StatusDraws,
    trajectories_by_group,
    with_ratios,
)
from fishbayes.management.status_settings import StatusSettings
from fishbayes.summary import ALL, ESTIMATE_COLUMNS, SERIES_KEYS, interval_quantiles, summarise

MAX_PEELS = 50
# The rules of thumb of Hurtado-Ferro and others (2015).
LONG_LIVED_RANGE = (-0.15, 0.20)
SHORT_LIVED_RANGE = (-0.22, 0.30)
FEWEST_YEARS_KEPT = 5
NO_FORECAST = (
    "Least squares has no model of recruitment, so it cannot predict a survey that it has not "
    "seen. Hindcasts need the Bayesian method."
)


@dataclass(frozen=True, eq=False)
class Retrospective:
    """``estimates`` by ``peel``, where 0 is the full fit, and Mohn's ``rho`` of each quantity."""

    estimates: pd.DataFrame
    rho: pd.DataFrame


def retrospective(
    fit: Fit,
    peels: int = 5,
    *,
    interval: float = 0.9,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    **sampling: object,
) -> Retrospective:
    """Refit without the last 1 to ``peels`` calendar years, for each stock and each series.

    A relative quantity is divided by its own peel's threshold, so it also shows how the
    reference point moves. A peel that does not converge is marked, and left out of rho.

    Parameters
    ----------
    fit
        A fit of a catch-survey, size-structured or surplus-production model.
    peels
        How many refits, each a year shorter than the last.
    interval
        The probability inside each interval.
    workers
        Local processes for the refits: one a core by default, and 1 runs in this process.
    scheduler
        The address of a Dask cluster to run them on instead.
    progress
        Whether to show a progress bar.
    **sampling
        Changes to how the refits are sampled, such as ``draws`` or ``seed``.
    """
    interval_quantiles(interval)
    models = peeled_models(population_model(fit), peels)
    fit = with_todays_model(fit, progress=progress)
    task = partial(_refit, Refitter.like(fit, sampling), interval)
    results, errors = Placement(workers, scheduler, progress).run(task, models, "Peels")
    tables = {0: _annual_estimates(fit, interval)} | {at + 1: t for at, t in results.items()}
    table = pd.concat(tables, names=["peel"]).reset_index("peel").reset_index(drop=True)
    table = table[[*SERIES_KEYS, "peel", "year", *ESTIMATE_COLUMNS, "converged"]]
    failed = {position + 1: error for position, error in errors.items()}
    return Retrospective(flag_refits(fit, table), fit.flag(mohns_rho(table, failed)))


def peeled_models(model: PopulationModel, peels: int) -> list[PopulationModel]:
    require_count("peels", peels, 1, MAX_PEELS)
    return [model.peel(years) for years in range(1, peels + 1)]


def mohns_rho(estimates: pd.DataFrame, failed: Mapping[int, str] | None = None) -> pd.DataFrame:
    """The mean over peels of (peel - full) / full, in each peel's own last year.

    A series that ends early loses nothing in the first peels, which then do not count for it.
    """
    keys = [*SERIES_KEYS, "quantity"]
    errors = [f"peel {peel} could not be fitted: {why}" for peel, why in (failed or {}).items()]
    rows = []
    for key, part in estimates.groupby(keys, sort=False):
        full = part[part["peel"] == 0].set_index("year")["estimate"]
        ends = part.sort_values("year").groupby("peel").tail(1)
        ends = ends[ends["year"] < full.index.max()]
        change = ends["estimate"] / ends["year"].map(full) - 1
        used = change[ends["converged"] & np.isfinite(change)]
        dropped = ends.loc[~ends["converged"], "peel"].tolist()
        note = failures_note("peel", dropped, errors)
        rows.append((*key, used.mean(), len(used), len(dropped) + len(errors), note))
    return pd.DataFrame(rows, columns=[*keys, "rho", "peels_used", "peels_left_out", "note"])


def _refit(refitter: Refitter, interval: float, model: PopulationModel) -> pd.DataFrame:
    return _annual_estimates(refitter(model), interval)


def _annual_estimates(fit: Fit, interval: float) -> pd.DataFrame:
    """The years with an F, which are those that status is judged on. Under the reference
    "history" each series has thresholds of its own; otherwise only a whole stock has any."""
    settings, measure, status = StatusSettings.of(fit), stock_measure(fit), None
    # A peel that ends before the reference years has no threshold, but its estimates still count.
    if settings.reference != "history":
        with suppress(InputError):
            status = StatusDraws(fit)
    ratios = {f"relative_{name}": name for name in (measure.quantity, "fishing_mortality")}
    groups, tables = trajectories_by_group(fit), []
    for keys, series in _stocks_and_series(population_model(fit).series):
        if not measure.counted(series).any():
            continue
        found = {}
        for group, draws in groups.items():
            annual = measure.annual(draws, series)
            if "recruits" in draws:
                annual["recruits"] = blend(draws[["recruits"]], series)["recruits"]
            units: Sequence[xr.DataArray] = ()
            if status and keys["area"] == keys["sex"] == ALL:
                units = status.kobe_units(keys["stock"], group)
            elif settings.reference == "history":
                units = _own_thresholds(annual[list(ratios.values())], settings)
            found[group] = with_ratios(annual, ratios, units)
        table = summarise(found["posterior"], interval=interval, point=found.get("point"))
        tables.append(table.assign(**keys, converged=has_converged(fit, series.index)))
    return pd.concat(tables, ignore_index=True)


def _own_thresholds(annual: xr.Dataset, settings: StatusSettings) -> list[xr.DataArray]:
    try:
        years = settings.periods(annual["year"].to_numpy(), ALL).reference
    except InputError:
        return []
    return list(annual.sel(year=years).median("year", skipna=False).values())


def _stocks_and_series(series: pd.DataFrame) -> Iterator[tuple[dict[str, str], pd.DataFrame]]:
    for stock, members in series.groupby("stock", sort=False):
        yield {"stock": str(stock), "area": ALL, "sex": ALL}, members
        for label in members.index if len(members) > 1 else ():
            yield {key: members[key][label] for key in SERIES_KEYS}, members.loc[[label]]


@dataclass(frozen=True, eq=False)
class Hindcast:
    """Each withheld index with its ``predictions``, and the ``mase`` of each index and stock."""

    predictions: pd.DataFrame
    mase: pd.DataFrame


def hindcast(
    fit: Fit,
    years: int = 5,
    *,
    interval: float = 0.9,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    **sampling: object,
) -> Hindcast:
    """Predict each of the last ``years`` of indices from the surveys before it and all the catch.

    A MASE below 1 beats the naive forecast, which is the last index seen. A refit that does not
    converge is marked, and left out of MASE. So is an index that begins a new catchability, which
    nothing before it can predict: its ``estimate`` is blank.

    Parameters
    ----------
    fit
        A fit of a catch-survey, size-structured or surplus-production model.
    years
        How many of the last years to predict, each by its own refit.
    interval
        The probability inside each interval.
    workers
        Local processes for the refits: one a core by default, and 1 runs in this process.
    scheduler
        The address of a Dask cluster to run them on instead.
    progress
        Whether to show a progress bar.
    **sampling
        Changes to how the refits are sampled, such as ``draws`` or ``seed``.
    """
    quantiles = interval_quantiles(interval)
    model, targets = population_model(fit), target_years(fit, years)
    fit = with_todays_model(fit, progress=progress)
    task = partial(withheld_predictions, Refitter.like(fit, sampling), model, quantiles)
    each = [[year] for year in targets]
    results, errors = Placement(workers, scheduler, progress).run(task, each, "Hindcasts")
    seen = observation_table(fit).query("observed > 0").sort_values("year", kind="stable")
    seen["naive"] = seen.groupby(TRACK_KEYS)["observed"].shift()
    table = seen.join(pd.concat(results.values()), how="inner")
    table = table.dropna(subset="naive").sort_index().reset_index(drop=True)
    failed = [f"{targets[at]} could not be fitted: {why}" for at, why in errors.items()]
    return Hindcast(flag_refits(fit, table), fit.flag(_scores(table, failed)))


def target_years(fit: Fit, years: int) -> list[int]:
    require_count("The number of hindcasts", years, 1, MAX_PEELS)
    if fit.method == "least-squares":
        raise InputError(NO_FORECAST)
    surveyed = np.unique(population_model(fit).observed["observation_year"])
    if surveyed.size - years < FEWEST_YEARS_KEPT:
        raise InputError(
            f"{years} hindcasts would leave fewer than {FEWEST_YEARS_KEPT} of the "
            f"{surveyed.size} years with a survey. Ask for fewer."
        )
    return surveyed[-years:].tolist()


def mase(observed: ArrayLike, predicted: ArrayLike, naive: ArrayLike) -> float:
    """The mean absolute log error of the predictions, over that of the naive forecasts."""
    error, benchmark = (np.abs(np.log(np.divide(observed, f))).sum() for f in (predicted, naive))
    return float(error / benchmark) if benchmark > 0 else np.nan


def withheld_predictions(
    refitter: Refitter, model: PopulationModel, quantiles: list[float], years: Sequence[int]
) -> pd.DataFrame:
    """Rows numbered as the model's observations. The interval includes survey error."""
    fit = refitter(model.withhold_indices(years[0] - 1))
    at = np.flatnonzero(model.observed["observation_year"].isin(years))
    indices = model.expected_indices(fit.posterior).isel(observation=at)
    expected, log_sd = (by_draw(indices[name], "observation") for name in ("expected", "log_sd"))
    errors = log_sd * index_errors(model, log_sd.shape, fit.sampling.rng(f"hindcast {years[0]}"))
    limits = np.quantile(expected * np.exp(errors), quantiles[1:], axis=1)
    table = pd.DataFrame(
        np.column_stack([np.median(expected, axis=1), *limits]), at, ESTIMATE_COLUMNS[1:]
    )
    series = indices["observation_series"].to_numpy()
    return table.assign(converged=[has_converged(fit, [label]) for label in series])


def _scores(table: pd.DataFrame, failed: list[str]) -> pd.DataFrame:
    """Each stock over all of its indices together, then each index."""
    pooled = table.assign(**dict.fromkeys(TRACK_KEYS[1:], ALL))
    rows = []
    for keys, part in pd.concat([pooled, table]).groupby(TRACK_KEYS, sort=False):
        is_blind = part["estimate"].isna()
        used = part[part["converged"] & ~is_blind]
        dropped = part.loc[~part["converged"], "year"]
        score = mase(used["observed"], used["estimate"], used["naive"])
        covered = used["observed"].between(used["lower"], used["upper"]).mean()
        note = failures_note("refits for", dropped, failed)
        if is_blind.any():
            blind = year_list(sorted(set(part.loc[is_blind, "year"])))
            note = "; ".join(filter(None, [note, f"a new catchability rules out {blind}"]))
        rows.append((*keys, score, covered, len(used), len(part) - len(used), note))
    columns = ["mase", "coverage", "predictions_used", "predictions_left_out", "note"]
    return pd.DataFrame(rows, columns=[*TRACK_KEYS, *columns])
