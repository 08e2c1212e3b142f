"""Recruitment processes scored on years that they were not fitted to."""

import warnings
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self, get_args

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, model_validator

from fishbayes.batch.runner import run_batch
from fishbayes.errors import ConvergenceWarning, InputError, suggest
from fishbayes.inference.sampling import Sampling
from fishbayes.io import FileOptions, Settings, Table, TableSource, parse_settings
from fishbayes.priors import PriorChoice, resolve_priors
from fishbayes.recruitment.dynamics import RECENT_YEARS
from fishbayes.recruitment.forecasting import forecast
from fishbayes.recruitment.inputs import CURVES, ProcessName
from fishbayes.recruitment.model import RecruitmentModel
from fishbayes.recruitment.reading import MIN_ESTIMATES, as_series, read_stocks
from fishbayes.summary import (
    ALL,
    ESTIMATE_COLUMNS,
    NOT_CONVERGED,
    SIMULATED,
    interval_quantiles,
    join_caveats,
    with_caveat,
)

#: With this many series, two forecasts of each that do not overlap are enough.
MANY_SERIES = 10
MOST_ORIGINS = 15
# Estimates that so often barely move are an assessment's own assumption, not data.
SMALL_CHANGE, MOST_SMALL_CHANGES = 0.01, 0.25
#: The horizon of the mean over all the years of a forecast.
MEAN = "mean"
#: The process that the others' CRPS is compared with.
BASELINE = "autoregressive"
BOOTSTRAPS = 1000
FEWEST_TO_RESAMPLE = 10
#: How many of the latest years each habit resamples.
RESAMPLING = {"resampled": None, "recent": RECENT_YEARS}
PROCESSES = (*get_args(ProcessName), *RESAMPLING)
WITH_COVARIATES = " + covariates"
PATHS = 4000
SAMPLING = {"chains": 2, "tune": 400}


class Protocol(Settings):
    """``drop_last`` years of each series are ignored. Forecasts of ``horizon`` years start from up
    to ``origins`` years, ``every`` years apart, each fitted to ``min_years`` to ``max_years``."""

    horizon: int = Field(default=10, ge=1, le=50)
    origins: int | None = Field(default=None, ge=1, le=200)
    every: int | None = Field(default=None, ge=1, le=100)
    drop_last: int = Field(default=3, ge=0, le=50)
    min_years: int = Field(default=20, ge=MIN_ESTIMATES, le=1000)
    max_years: int = Field(default=35, ge=MIN_ESTIMATES, le=1000)

    @model_validator(mode="after")
    def _years_in_order(self) -> Self:
        if self.min_years > self.max_years:
            raise ValueError(f"min_years is above max_years, {self.max_years}")
        return self

    def for_series(self, count: int) -> Self:
        """With ``origins`` and ``every`` filled in."""
        origins, every = (2, self.horizon) if count >= MANY_SERIES else (MOST_ORIGINS, 1)
        chosen = {"origins": self.origins or origins, "every": self.every or every}
        return self.model_copy(update=chosen)


@dataclass(frozen=True, eq=False)
class Origin:
    """``past`` is all that was known in ``year``, and ``future`` the recruits that followed."""

    stock: str
    year: int
    past: xr.Dataset
    future: np.ndarray
    spawner_lag: int | None


class Skipped(NamedTuple):
    """A forecast that cannot be made. With no year, none of the series' can."""

    year: int | None
    reason: str


def origins_of(
    stock: str, table: Table, protocol: Protocol, covariates: Sequence[str], lag: int | None
) -> Iterator[Origin | Skipped]:
    """Each forecast that one series allows, or why it cannot be made."""
    assert protocol.origins and protocol.every
    rows = table.frame.sort_values("year")
    if "spawner_lag" in rows:
        lag = int(rows["spawner_lag"].iloc[0])
        table.refuse(rows["spawner_lag"] != lag, "spawner_lag must be the same in a stock's rows")
    last = rows.loc[rows["recruits"].notna(), "year"].max() - protocol.drop_last
    rows = rows[rows["year"] <= last]
    if rows.empty or (rows["recruits"] == 0).any():
        yield Skipped(None, "too few years" if rows.empty else "recruits of zero have no logarithm")
        return
    if "spawners" in rows:
        rows = rows.assign(spawners=rows["spawners"].where(rows["spawners"] > 0))
    recruits = rows.set_index("year")["recruits"].dropna()
    for number in range(protocol.origins):
        year = int(last) - protocol.horizon - number * protocol.every
        past = recruits.loc[year - protocol.max_years + 1 : year]
        future = recruits.reindex(year + 1 + np.arange(protocol.horizon)).to_numpy()
        if len(past) < protocol.min_years:
            yield Skipped(year, f"fewer than {protocol.min_years} years of estimates up to then")
            return
        if year not in past or np.isnan(future).all():
            yield Skipped(year, "no estimate in that year, or none in the years forecast")
        elif (np.abs(np.diff(np.log(past))) < SMALL_CHANGE).mean() > MOST_SMALL_CHANGES:
            yield Skipped(year, "the estimates barely change in over a quarter of the years")
        else:
            known = rows[rows["year"].between(past.index[0] - (lag or 0), year)]
            known = known.assign(recruits=known["recruits"].where(known["year"] >= past.index[0]))
            if "spawners" in known and known["spawners"].count() < MIN_ESTIMATES:
                known = known.drop(columns="spawners")
            try:
                series = as_series(Table(known, table.source), covariates)
            except InputError as error:
                yield Skipped(year, str(error).removeprefix(table.source).strip(":,. "))
            else:
                yield Origin(stock, year, series, future, lag if "spawners" in series else None)


def crps(draws: np.ndarray, truth: float) -> float:
    """The continuous ranked probability score, E|X - y| - E|X - X'| / 2. Lower is better."""
    count = draws.size
    half_spread = np.sort(draws) @ (2 * np.arange(count) - count + 1) / count**2
    return float(np.abs(draws - truth).mean() - half_spread)


def score_forecast(recruits: np.ndarray, observed: np.ndarray, interval: float) -> pd.DataFrame:
    """A row for each year ahead that has an estimate, and for the mean of those years.
    ``recruits`` are by ``year, draw``."""
    seen = np.isfinite(observed)
    cases = {str(at + 1): (recruits[at], observed[at]) for at in np.flatnonzero(seen)}
    cases[MEAN] = recruits[seen].mean(axis=0), observed[seen].mean()
    quantiles = interval_quantiles(interval)
    rows = [
        (horizon, truth, *np.quantile(draws, quantiles), crps(np.log(draws), np.log(truth)))
        for horizon, (draws, truth) in cases.items()
    ]
    return pd.DataFrame(rows, columns=["horizon", "observed", *ESTIMATE_COLUMNS[1:], "crps"])


def score_table(forecasts: pd.DataFrame, interval: float, rng: np.random.Generator) -> pd.DataFrame:
    """By process and horizon: the mean CRPS, its ratio to the baseline's on the same forecasts,
    and the shares within, below and above the interval. Bounds come from resampling stocks."""
    keys = ["stock", "origin", "horizon"]
    baseline = forecasts[forecasts["process"] == BASELINE].set_index(keys)["crps"]
    rows = forecasts.join(baseline.rename("baseline"), on=keys).assign(
        below=forecasts["observed"] < forecasts["lower"],
        above=forecasts["observed"] > forecasts["upper"],
        count=1,
    )
    table = []
    for (process, horizon), part in rows.groupby(["process", "horizon"], sort=False):
        sums = part.groupby("stock")[["count", "crps", "baseline", "below", "above"]].sum()
        stocks = len(sums)
        weights = rng.multinomial(stocks, np.full(stocks, 1 / stocks), size=BOOTSTRAPS)
        count, score, usual, below, above = (
            np.vstack([np.ones(stocks), weights]) @ sums.to_numpy(float)
        ).T
        found = {
            "crps": score / count,
            "relative_crps": score / usual,
            "coverage": 1 - (below + above) / count,
            "below": below / count,
            "above": above / count,
        }
        for quantity, values in found.items():
            bounds = np.quantile(values[1:], interval_quantiles(interval)[1:])
            if stocks < FEWEST_TO_RESAMPLE:
                bounds[:] = np.nan
            table.append((process, horizon, len(part), quantity, values[0], *bounds))
    return pd.DataFrame(table, columns=["process", "horizon", "forecasts", *ESTIMATE_COLUMNS])


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """``scores`` by process and horizon, all the ``forecasts``, and those ``skipped`` with why."""

    scores: pd.DataFrame
    forecasts: pd.DataFrame
    skipped: pd.DataFrame
    protocol: Protocol
    interval: float
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        made = self.forecasts.drop_duplicates(["stock", "origin"])
        return f"<Validation: {len(made)} forecasts of {made['stock'].nunique()} series>"


def validate(
    source: TableSource,
    *,
    recruitment: str | Sequence[str] = (),
    spawner_lag: int | None = None,
    covariates: Sequence[str] = (),
    priors: PriorChoice = None,
    interval: float = 0.9,
    seed: int = 1,
    sampling: Mapping[str, object] | None = None,
    simulated: bool = False,
    options: FileOptions | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    **protocol: int,
) -> Validation:
    """Forecast from past years of one or many series, and score the forecasts.

    A forecast knows nothing after its origin: spawners stay at their last value, and covariates
    at their recent mean.

    Parameters
    ----------
    source
        A table as for ``read_recruits``, with a column ``stock`` if it has several series.
    recruitment
        The processes to compare with "autoregressive". By default "drifting", "resampled" and
        "recent", and with ``spawner_lag`` both curves.
    spawner_lag
        The years from spawning to recruitment. A column of that name gives each stock its own.
    covariates
        Columns to try; each fitted process is scored with and without them.
    priors
        Changes to the default priors.
    interval
        The probability inside the forecast intervals that are checked.
    seed
        The same seed gives the same scores, wherever the fits run.
    sampling
        Changes to the sampler's settings for each fit.
    simulated, options
        As for ``read_recruits``.
    workers, scheduler, progress
        Where the fits run and whether that shows, as for ``run_batch``.
    protocol
        ``horizon``, ``origins``, ``every``, ``drop_last``, ``min_years`` and ``max_years``.
    """
    interval_quantiles(interval)
    rules = parse_settings(Protocol, protocol)
    sampler = parse_settings(Sampling, SAMPLING | dict(sampling or {}) | {"seed": seed})
    covariates = [covariates] if isinstance(covariates, str) else covariates
    processes = _processes(recruitment, spawner_lag)
    has_curve = not set(processes).isdisjoint(CURVES)
    table = read_stocks(source, options, spawners=has_curve, covariates=covariates)
    simulated = simulated or table.simulated
    if has_curve and (spawner_lag is None) == ("spawner_lag" not in table.frame):
        raise InputError("A curve needs spawner_lag as a setting or as a column, but not both.")
    stocks = table.frame.groupby(table.frame.get("stock", lambda _: ALL), sort=False)
    rules = rules.for_series(len(stocks))
    origins, skipped = [], []
    for stock, rows in stocks:
        for found in origins_of(str(stock), table.with_frame(rows), rules, covariates, spawner_lag):
            if isinstance(found, Origin):
                origins.append(found)
            else:
                skipped.append((stock, *found))
    if not origins:
        raise InputError(
            f"{table.source}: no forecast can be scored ({skipped[0][-1]}). A series needs "
            f"min_years + horizon + drop_last = {rules.min_years + rules.horizon + rules.drop_last}"
            " years; lower one of those."
        )
    chosen = resolve_priors("recruitment", priors)
    labels = [
        *processes,
        *(p + WITH_COVARIATES for p in processes if covariates and p not in RESAMPLING),
    ]
    tasks = [
        (label, origin)
        for label in labels
        for origin in origins
        if origin.spawner_lag is not None or not label.startswith(CURVES)
    ]
    for label, origin in dict(tasks).items():
        if label not in RESAMPLING:
            _model(label, origin, chosen)
    scored = run_batch(
        partial(_score, priors=chosen, sampling=sampler, interval=interval),
        tasks,
        workers=workers,
        scheduler=scheduler,
        progress=progress,
        description="Forecasts",
    ).require_all()
    forecasts = pd.concat(scored, ignore_index=True)
    scores = score_table(forecasts, interval, sampler.rng("stocks"))
    failed = forecasts[~forecasts.pop("converged")]

    def flagged(rows: pd.DataFrame, unconverged: Iterable[bool]) -> pd.DataFrame:
        caveat = SIMULATED if simulated else ""
        texts = [join_caveats([NOT_CONVERGED, caveat]) if bad else caveat for bad in unconverged]
        return with_caveat(rows, texts)

    notes = list(table.notes)
    if count := len(failed.drop_duplicates(["process", "stock", "origin"])):
        notes.append(f"{count} of the fits did not converge; the table of forecasts marks them.")
    return Validation(
        flagged(scores, scores["process"].isin(failed["process"])),
        flagged(forecasts, forecasts.index.isin(failed.index)),
        pd.DataFrame(skipped, columns=["stock", "origin", "reason"]).astype({"origin": "Int64"}),
        rules,
        interval,
        tuple(notes),
    )


def _processes(asked: str | Sequence[str], spawner_lag: int | None) -> list[str]:
    names = [asked] if isinstance(asked, str) else list(asked)
    names = names or ["drifting", *(CURVES if spawner_lag is not None else ()), *RESAMPLING]
    for name in names:
        if name not in PROCESSES:
            raise InputError(f"There is no process '{name}'. {suggest(name, PROCESSES)}")
    if spawner_lag is not None and set(names).isdisjoint(CURVES):
        raise InputError(f"spawner_lag applies only to {' and '.join(CURVES)}.")
    return list(dict.fromkeys([BASELINE, *names]))


def _model(label: str, origin: Origin, priors: PriorChoice) -> RecruitmentModel:
    process = label.removesuffix(WITH_COVARIATES)
    data = origin.past.drop_dims("covariate", errors="ignore") if process == label else origin.past
    lag = origin.spawner_lag if process in CURVES else None
    return RecruitmentModel(data, recruitment=process, spawner_lag=lag, priors=priors)


def _score(
    task: tuple[str, Origin], *, priors: PriorChoice, sampling: Sampling, interval: float
) -> pd.DataFrame:
    label, origin = task
    seed = zlib.crc32(f"{sampling.seed} {origin.stock} {origin.year}".encode()) // 2
    shape, converged = (origin.future.size, PATHS), True
    if label in RESAMPLING:
        pool = origin.past["recruits"].dropna("year").to_numpy()[-(RESAMPLING[label] or 0) :]
        recruits = np.random.default_rng(seed).choice(pool, shape)
    else:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            settings = sampling.model_copy(update={"seed": seed}).model_dump()
            fit = _model(label, origin, priors).fit(progress=False, checks=False, **settings)
        recruits = forecast(fit, years=shape[0], paths=PATHS, seed=seed).to_numpy().T
        converged = fit.converged
    scores = score_forecast(recruits, origin.future, interval)
    keys = {"process": label, "stock": origin.stock, "origin": origin.year}
    return scores.assign(**keys, converged=converged)[[*keys, *scores.columns, "converged"]]
