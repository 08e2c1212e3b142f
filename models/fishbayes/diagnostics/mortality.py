"""Has natural mortality changed? The two-stage method beside Bayesian models that let it.

The study asks how often each claims a rise when the truth is known. It repeats the test of
Correia's review (ASMFC 2006, Appendix IV) over many simulated surveys.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field
from scipy import stats

from fishbayes.batch import run_batch
from fishbayes.catch_survey.annual_mortality import two_stage
from fishbayes.catch_survey.model import CatchSurveyModel
from fishbayes.diagnostics.recovery import Recovery
from fishbayes.diagnostics.refits import (
    Placement,
    Refitter,
    catch_survey_model,
    flag_converged,
    flag_study,
    has_converged,
    require_count,
)
from fishbayes.errors import InputError, suggest
from fishbayes.inference.fit import population_model
from fishbayes.inference.model import Model
from fishbayes.io import Settings, parse_settings
from fishbayes.management.blending import BLENDED, blend
from fishbayes.priors import Prior, log_sd
from fishbayes.summary import ALL, ESTIMATE_COLUMNS, interval_quantiles, summarise

TWO_STAGE = "two-stage"
METHODS = (TWO_STAGE, "blocks", "blocks-process", "walk")
# Centred on no change, with a log-scale SD of 1: a sevenfold rise or fall is at the 95% limits.
LATER_CV = 1.3
CLAIM_LEVEL = 0.05
FEWEST_BEFORE, FEWEST_AFTER = 5, 2
KEYS = ["stock", "series", "method"]
CONSTANT, RISE, CATCHABILITY = "constant M", "M rises", "catchability rises"


@dataclass(frozen=True, eq=False)
class MortalityChange:
    """``change`` has each method's verdict, and ``annual`` its M by year. ``stages`` holds the
    two-stage method's arithmetic, and ``first_stage`` its comparison of Z with relative F."""

    change: pd.DataFrame
    annual: pd.DataFrame
    stages: pd.DataFrame
    first_stage: pd.DataFrame
    change_year: int


class Finding(NamedTuple):
    change: pd.DataFrame
    annual: pd.DataFrame


def mortality_change(
    model: Model,
    change_year: int,
    *,
    methods: Sequence[str] = METHODS,
    interval: float = 0.9,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    **sampling: object,
) -> MortalityChange:
    """Compare M from ``change_year`` on with M before it, for each series and stock.

    Every method takes the model's M in its first year as the baseline. "blocks" estimates one
    later M, "blocks-process" adds process error, and "walk" lets log M wander year by year.
    ``claims_rise`` is a one-sided test at 5%: Welch's for "two-stage", and ``p_rise`` above 0.95
    for the rest. A fit that has not converged claims nothing. ``doubled`` goes by the estimate
    alone.

    Parameters
    ----------
    model
        A catch-survey model.
    change_year
        The first year in which M may differ.
    methods
        Any of ``"two-stage"``, ``"blocks"``, ``"blocks-process"`` and ``"walk"``.
    interval
        The probability inside each interval.
    workers
        Local processes for the refits: one a core by default, and 1 runs in this process.
    scheduler
        The address of a Dask cluster to run them on instead.
    progress
        Whether to show a progress bar.
    **sampling
        How the Bayesian methods are sampled, such as ``draws`` or ``seed``.
    """
    interval_quantiles(interval)
    constant, methods = with_constant_mortality(model, change_year), checked_methods(methods)
    refitter = Refitter.bayes(sampling)
    task = partial(apply_method, refitter, constant, change_year, interval)
    placement = Placement(workers, scheduler, progress)
    found = run_batch(task, methods, description="Methods", **vars(placement)).require_all()
    stages = _stages(constant, change_year)
    change, annual = (pd.concat(tables, ignore_index=True) for tables in zip(*found, strict=True))
    flag = partial(flag_converged, simulated=model.simulated)
    first = _first_stage(stages, change_year)
    return MortalityChange(flag(change), flag(annual), flag(stages), flag(first), change_year)


def checked_methods(methods: Sequence[str]) -> list[str]:
    chosen = [methods] if isinstance(methods, str) else list(dict.fromkeys(methods))
    for method in chosen or [""]:
        if method not in METHODS:
            raise InputError(f"There is no method '{method}'. {suggest(method, METHODS)}")
    return chosen


def with_constant_mortality(model: Model, change_year: int) -> CatchSurveyModel:
    """Each series at its first year's M throughout, which for a prior is the median."""
    model = catch_survey_model(model, "The test of natural mortality")
    first = max(int(population.years[0]) for population in model.populations)
    last = min(int(population.years[-1]) for population in model.populations)
    if first + FEWEST_BEFORE > last - FEWEST_AFTER:
        raise InputError(
            f"A change in M needs {FEWEST_BEFORE} years of catch before it and {FEWEST_AFTER} "
            f"after, in every series; these share only {max(last - first, 0)}."
        )
    require_count("change_year", change_year, first + FEWEST_BEFORE, last - FEWEST_AFTER)
    baseline = {
        p.label: float(p.schedules["natural_mortality"].central[0]) for p in model.populations
    }
    return model.with_settings(
        natural_mortality=baseline, natural_mortality_walk=False, process_error=False
    )


def with_later_mortality(
    constant: CatchSurveyModel, year: int, later: Callable[[float], float | Prior]
) -> CatchSurveyModel:
    """``later`` gives a series' M from this year on, from its baseline."""
    baselines = constant.settings.natural_mortality.items()
    blocks = {label: {"default": value, year: later(value)} for label, value in baselines}
    return constant.with_settings(natural_mortality=blocks)


def apply_method(
    refitter: Refitter,
    constant: CatchSurveyModel,
    change_year: int,
    interval: float,
    method: str,
    replicate: int = 0,
) -> Finding:
    if method == TWO_STAGE:
        parts = _two_stage_findings(_stages(constant, change_year), change_year, interval)
    else:
        fit = refitter(_bayesian_model(constant, change_year, method), replicate)
        annual = population_model(fit).trajectories(fit.posterior)[BLENDED]
        parts = {
            key: _from_draws(
                blend(annual, rows), change_year, interval, has_converged(fit, rows.index)
            )
            for key, rows in _series_and_stocks(constant.series).items()
        }
    change, by_year = (
        pd.concat(tables, keys=[(*key, method) for key in parts], names=KEYS)
        .reset_index(KEYS)
        .reset_index(drop=True)
        for tables in zip(*parts.values(), strict=True)
    )
    return Finding(change, by_year)


def _bayesian_model(constant: CatchSurveyModel, change_year: int, method: str) -> CatchSurveyModel:
    if method == "walk":
        return constant.with_settings(natural_mortality_walk=True)
    blocks = with_later_mortality(
        constant, change_year, lambda baseline: Prior.lognormal(median=baseline, cv=LATER_CV)
    )
    return blocks.with_settings(process_error=method == "blocks-process")


def _series_and_stocks(series: pd.DataFrame) -> dict[tuple[str, str], pd.DataFrame]:
    parts = {}
    for stock, members in series.groupby("stock", sort=False):
        if len(members) > 1:
            parts[str(stock), ALL] = members
        parts |= {(str(stock), label): members.loc[[label]] for label in members.index}
    return parts


def _verdict(
    before: float, later: Sequence[float], *, p_rise: float, p_value: float, converged: bool
) -> pd.DataFrame:
    row = {
        "before": before,
        **dict(zip(["after", "after_lower", "after_upper"], later, strict=True)),
        "p_rise": p_rise,
        "p_value": p_value,
        "claims_rise": converged and (p_rise > 1 - CLAIM_LEVEL or p_value < CLAIM_LEVEL),
        "doubled": later[0] >= 2 * max(before, 0) and later[0] > 0,
        "converged": converged,
    }
    return pd.DataFrame([row])


def _from_draws(annual: xr.Dataset, change_year: int, interval: float, converged: bool) -> Finding:
    natural = annual.dropna("year", subset=["fishing_mortality"])["natural_mortality"]
    is_later = natural["year"] >= change_year
    before, after = (natural.sel(year=years).mean("year") for years in (~is_later, is_later))
    verdict = _verdict(
        float(before.median()),
        list(np.quantile(after, interval_quantiles(interval))),
        p_rise=float((after > before).mean()),
        p_value=np.nan,
        converged=converged,
    )
    by_year = summarise(natural.to_dataset(), interval=interval)[["year", *ESTIMATE_COLUMNS]]
    return Finding(verdict, by_year.assign(converged=converged))


def _stages(constant: CatchSurveyModel, change_year: int) -> pd.DataFrame:
    table = two_stage(constant.with_settings(zero_index="neighbours"), change_year)
    table.insert(0, "stock", table["series"].map(constant.series["stock"]))
    return table


def _two_stage_findings(
    stages: pd.DataFrame, change_year: int, interval: float
) -> dict[tuple[str, str], Finding]:
    """A stock's M, or that of a series with several surveys, is weighted by abundance."""
    stages = stages.dropna(subset="natural_mortality")
    series = stages.groupby("series", sort=False)[["stock"]].first()
    findings = {}
    for key, members in _series_and_stocks(series).items():
        rows = stages[stages["series"].isin(members.index)]
        deaths = (rows["natural_mortality"] * rows["abundance"]).groupby(rows["year"]).sum()
        natural = deaths / rows.groupby("year")["abundance"].sum()
        before, after = natural.loc[: change_year - 1], natural.loc[change_year:]
        converged = bool(rows["converged"].all())
        margin = after.sem() * stats.t.ppf(interval_quantiles(interval)[-1], len(after) - 1)
        verdict = _verdict(
            before.mean(),
            [after.mean() + sign * margin for sign in (0, -1, 1)],
            p_rise=np.nan,
            p_value=stats.ttest_ind(after, before, equal_var=False, alternative="greater").pvalue,
            converged=converged,
        )
        by_year = pd.DataFrame({"quantity": "natural_mortality", "estimate": natural})
        by_year = by_year.assign(lower=np.nan, upper=np.nan, converged=converged)
        findings[key] = Finding(verdict, by_year.reset_index())
    return findings


def _first_stage(stages: pd.DataFrame, change_year: int) -> pd.DataFrame:
    """The source judges by eye whether Z and relative F run parallel. If they do, F (Z less the
    assumed M) keeps its ratio to relative F; ``divergence`` is the change in that ratio."""
    rows, keys = [], ["stock", "series", "survey"]
    for key, part in stages.groupby(keys, sort=False):
        fishing = part["standard_total_mortality"] - part["assumed_natural_mortality"]
        gap = np.log(fishing / part["relative_f"].where(part["relative_f"] > 0))
        is_later = part["year"] >= change_year
        before, after = gap[~is_later].dropna(), gap[is_later].dropna()
        rows.append(
            (
                *key,
                np.expm1(after.mean() - before.mean()),
                stats.ttest_ind(after, before, equal_var=False).pvalue,
                part["natural_mortality"].corr(part["residual"]),
                part["converged"].all(),
            )
        )
    columns = ["divergence", "p_value", "residual_correlation", "converged"]
    return pd.DataFrame(rows, columns=[*keys, *columns])


class Design(Settings):
    change_year: int
    replicates: int = Field(ge=1, le=10_000)
    risen_mortality: float = Field(gt=0, le=5)
    catchability_rise: float = Field(gt=0, le=100)
    cv: float = Field(gt=0, le=3)
    correlation: float = Field(ge=0, le=1)
    interval: float


@dataclass(frozen=True, eq=False)
class Truth:
    """The error-free indices of a scenario, and its M from the change year on."""

    indices: np.ndarray
    later_mortality: float


def mortality_study(
    model: Model,
    change_year: int,
    replicates: int = 100,
    *,
    methods: Sequence[str] = METHODS,
    risen_mortality: float = 0.65,
    catchability_rise: float = 1.5,
    cv: float = 0.4,
    correlation: float = 0.8,
    interval: float = 0.9,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: str | Path | None = None,
    progress: bool = False,
    **sampling: object,
) -> Recovery:
    """Simulate one series' survey under three truths, and apply each method to every replicate.

    The truths are the least-squares fits with M constant and with M risen, and the first of these
    seen by a survey whose catchability rises. A year's two errors have this ``correlation``.
    ``claims_rise`` is a false-alarm rate where M is constant, and the power where it rose. Rates
    are over all replicates; ``claims_rise_converged`` leaves out those that did not converge.

    Parameters
    ----------
    model
        A catch-survey model of one series.
    change_year
        The first year of the simulated change.
    replicates
        How many surveys to simulate under each truth.
    methods
        As for ``mortality_change``.
    risen_mortality
        M after the change, where it rises.
    catchability_rise
        The factor by which catchability rises, where it does.
    cv
        The CV of each simulated index.
    correlation
        The correlation of a year's two survey errors.
    interval
        The probability inside each interval.
    workers
        Local processes for the refits: one a core by default, and 1 runs in this process.
    scheduler
        The address of a Dask cluster to run them on instead.
    checkpoint
        A folder that keeps finished replicates, so that an interrupted run can resume.
    progress
        Whether to show a progress bar.
    **sampling
        How the Bayesian methods are sampled, such as ``draws`` or ``seed``.
    """
    interval_quantiles(interval)
    constant, methods = with_constant_mortality(model, change_year), checked_methods(methods)
    if len(constant.series) > 1:
        raise InputError(f"The study takes one series: {', '.join(constant.series.index)}.")
    design = parse_settings(
        Design,
        {
            "change_year": change_year,
            "replicates": replicates,
            "risen_mortality": risen_mortality,
            "catchability_rise": catchability_rise,
            "cv": cv,
            "correlation": correlation,
            "interval": interval,
        },
    )
    refitter = Refitter.bayes(sampling)
    truths = _truths(constant, design)
    tasks = list(product(range(1, replicates + 1), truths, methods))
    # Without the count, a longer run has the same checkpoints as a shorter one.
    trial = partial(_trial, refitter, constant, design.model_copy(update={"replicates": 1}), truths)
    results, _ = Placement(workers, scheduler, progress, checkpoint).run(trial, tasks, "Trials")
    table = pd.concat(results.values(), ignore_index=True)
    scores = flag_study(_rates(table, replicates, interval))
    return Recovery(flag_converged(table, simulated=True), scores)


def survey_errors(
    observed: xr.Dataset, cv: float, correlation: float, rng: np.random.Generator
) -> np.ndarray:
    """Lognormal multipliers, of which a survey's two in one year share a year effect."""
    keys = [observed[f"observation_{key}"].to_numpy() for key in ("survey", "year")]
    tows, distinct = pd.MultiIndex.from_arrays(keys).factorize()
    shared, own = rng.standard_normal(len(distinct))[tows], rng.standard_normal(tows.size)
    return np.exp(log_sd(cv) * (np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own))


def _truths(constant: CatchSurveyModel, design: Design) -> dict[str, Truth]:
    (baseline,) = constant.settings.natural_mortality.values()
    if design.risen_mortality <= baseline:
        raise InputError(f"risen_mortality must be above the baseline M, {baseline:g}.")
    risen = with_later_mortality(constant, design.change_year, lambda _: design.risen_mortality)
    steady = _fitted_indices(constant)
    is_later = constant.observed["observation_year"].to_numpy() >= design.change_year
    return {
        CONSTANT: Truth(steady, baseline),
        RISE: Truth(_fitted_indices(risen), design.risen_mortality),
        CATCHABILITY: Truth(steady * np.where(is_later, design.catchability_rise, 1), baseline),
    }


def _fitted_indices(model: CatchSurveyModel) -> np.ndarray:
    fit = Refitter.least_squares()(model.with_settings(bootstraps=50))
    if not fit.converged:
        raise InputError("Least squares finds no best fit to this series to use as the truth.")
    return model.expected_indices(fit.groups["point"])["expected"].to_numpy().ravel()


def _trial(
    refitter: Refitter,
    constant: CatchSurveyModel,
    design: Design,
    truths: Mapping[str, Truth],
    task: tuple[int, str, str],
) -> pd.DataFrame:
    """A replicate has the same errors in every scenario and method, so comparisons are paired."""
    replicate, scenario, method = task
    rng, observed = refitter.sampling.rng(f"survey {replicate}"), constant.observed
    index = truths[scenario].indices * survey_errors(observed, design.cv, design.correlation, rng)
    model = constant.with_observations(observed.assign(index=("observation", index)))
    found = apply_method(refitter, model, design.change_year, design.interval, method, replicate)
    keys = {"scenario": scenario, "replicate": replicate, "truth": truths[scenario].later_mortality}
    return found.change.assign(**keys)[[*keys, *found.change.columns]]


def _rates(table: pd.DataFrame, replicates: int, interval: float) -> pd.DataFrame:
    rows = []
    for (scenario, method), part in table.groupby(["scenario", "method"], sort=False):
        claims = part["claims_rise"]
        limits = stats.binomtest(int(claims.sum()), len(part)).proportion_ci(interval, "wilson")
        rows.append(
            {
                "scenario": scenario,
                "method": method,
                "truth": part["truth"].iloc[0],
                "median_after": part["after"].median(),
                "coverage": part["truth"].between(part["after_lower"], part["after_upper"]).mean(),
                "doubled": part["doubled"].mean(),
                "claims_rise": claims.mean(),
                "lower": limits.low,
                "upper": limits.high,
                "claims_rise_converged": claims[part["converged"]].mean(),
                "used": len(part),
                "not_converged": (~part["converged"]).sum(),
                "failed": replicates - len(part),
            }
        )
    return pd.DataFrame(rows)
