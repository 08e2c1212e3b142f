"""The equations of recruitment, and a fitted process as arrays of draws.

    log recruits[t] = mean_log + curve(spawners[t - lag]) + effects . covariates[t]
                      + level[t] + deviation[t]

The deviation and the drifting level each go on by ``one_year``. The year is an array's first axis.
"""

import numpy as np
import xarray as xr

from fishbayes.inference.dynamics import (
    Array,
    Autoregression,
    Covariate,
    Curve,
    RecruitmentProcess,
    by_draw,
    maths,
)
from fishbayes.recruitment.inputs import PREFIX, RecruitmentSettings

#: The share of the level's distance from the long-run mean that is left a year later.
PERSISTENCE = 0.97
# A regression slope can pass 1, where the process would have no stationary variance.
MAX_RHO = 0.99
#: The years that "recent" recruitment, and recent covariates, are taken from.
RECENT_YEARS = 8


def one_year(deviation: "Array | float", sd: Array, rho: Array, normals: "Array | float") -> Array:
    """The next value of an AR(1) process whose long-run standard deviation is ``sd``."""
    return rho * deviation + sd * (1 - rho**2) ** 0.5 * normals


def level_sd(drift_sd: Array) -> Array:
    """The long-run standard deviation of a level that takes yearly steps of ``drift_sd``."""
    return drift_sd / np.sqrt(1 - PERSISTENCE**2)


def compensation(shape: str, steepness: Array) -> Array:
    """Recruits per spawner as spawners vanish, as a multiple of those at the reference."""
    return (5 * steepness) ** 1.25 if shape == "ricker" else 4 * steepness / (1 - steepness)


def log_multiple(shape: str, steepness: Array, spawners: Array) -> Array:
    """The log of recruits over typical ones, with ``spawners`` as a multiple of the reference.

    The ``steepness`` is the share of typical recruits that a fifth of the reference would give.
    """
    xp = maths(steepness, spawners)
    if shape == "ricker":
        return xp.log(spawners) + (1 - spawners) * xp.log(compensation(shape, steepness))
    return xp.log(4 * steepness * spawners / (1 - steepness + (5 * steepness - 1) * spawners))


def curve_effect(curve: Curve, spawners: np.ndarray) -> np.ndarray:
    """What these spawners add to log recruits."""
    relative = np.maximum(spawners / curve.reference_spawners, np.finfo(float).tiny)
    return log_multiple(curve.shape, curve.relative_steepness, relative)


def steady_multiple(curve: Curve, spawners: np.ndarray) -> np.ndarray:
    """The multiple of typical recruits that replaces itself, if typical recruits would leave these
    spawners in the long run. It is zero for a stock that cannot replace itself."""
    relative = np.maximum(spawners / curve.reference_spawners, np.finfo(float).eps)
    at_origin = compensation(curve.shape, curve.relative_steepness)
    if curve.shape == "ricker":
        return np.maximum(np.log(at_origin * relative) / np.log(at_origin), 0) / relative
    return np.maximum(at_origin * relative - 1, 0) / (at_origin - 1) / relative


def parents(curve: Curve, count: int) -> np.ndarray:
    """The spawners behind the recruits of the first ``count`` years. Those of a series' first year
    stand for the years before it."""
    first = np.isfinite(curve.spawners[..., 0]).argmax(axis=0)
    years = np.maximum(np.arange(count)[:, None] - curve.lag, first)
    return curve.spawners[years, np.arange(first.size)]


def expected_history(process: RecruitmentProcess, count: int) -> np.ndarray:
    """Log recruits in the ``count`` years of the record, but for the drift and the deviations."""
    expected = np.broadcast_to(process.mean_log, (count, *np.shape(process.mean_log)))
    if process.curve:
        expected = expected + curve_effect(process.curve, parents(process.curve, count))
    for covariate in process.covariates.values():
        expected = expected + covariate.effect * (covariate.values - covariate.mean)
    return expected


def run_forward(process: Autoregression, deviation: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Log recruits in the years that follow one with this deviation."""
    deviations = np.empty_like(normals)
    for year, noise in enumerate(normals):
        deviations[year] = deviation = one_year(deviation, process.sd, process.rho, noise)
    return process.mean_log + deviations


def stationary_series(process: Autoregression, years: int, rng: np.random.Generator) -> np.ndarray:
    """Log recruits of a new history for each value of the parameters."""
    normals = rng.standard_normal((years + 1, *np.shape(process.sd)))
    return run_forward(process, process.sd * normals[0], normals[1:])


def plug_in(log_recruits: np.ndarray) -> Autoregression:
    """The sample mean and variance, and the slope through the origin of each deviation on the
    one before. NaN is a gap, and pairs that span one are left out of the slope."""
    mean_log = np.nanmean(log_recruits, axis=0)
    deviations = log_recruits - mean_log
    products = deviations[1:] * deviations[:-1]
    squares = np.where(np.isnan(products), 0, deviations[:-1] ** 2).sum(axis=0)
    slope = np.nansum(products, axis=0) / np.maximum(squares, np.finfo(float).tiny)
    sd = np.nanstd(log_recruits, axis=0, ddof=1)
    return Autoregression(mean_log, sd, np.clip(slope, -MAX_RHO, MAX_RHO))


def bootstrap(log_recruits: np.ndarray, count: int, rng: np.random.Generator) -> Autoregression:
    """Parametric bootstrap of ``plug_in`` for one series, with the same gaps.

    Replicates are reflected about the estimate, on scales without bounds. Left as they are, they
    would double the estimator's bias towards a low variance and correlation.
    """
    best = plug_in(log_recruits)
    copies = Autoregression(*(np.full(count, v) for v in (best.mean_log, best.sd, best.rho)))
    replicates = stationary_series(copies, len(log_recruits), rng)
    replicates[np.isnan(log_recruits)] = np.nan
    again = plug_in(replicates)
    return Autoregression(
        2 * best.mean_log - again.mean_log,
        best.sd**2 / again.sd,
        np.tanh(2 * np.arctanh(best.rho) - np.arctanh(again.rho)),
    )


def fitted_process(
    posterior: xr.Dataset,
    settings: RecruitmentSettings,
    years: np.ndarray,
    *,
    spawners: xr.DataArray | None = None,
    covariates: xr.DataArray | None = None,
    fitted_apart: bool = False,
    prefix: str = PREFIX,
) -> RecruitmentProcess:
    """The process that ``recruitment_process`` put in a graph, from that graph's draws.

    Parameters
    ----------
    posterior
        Draws for the series of one stock, with ``mean_log`` under the same prefix as the rest.
        A parameter without a ``series`` axis is shared.
    settings
        The model's.
    years
        Those of ``Dynamics.recruits``.
    spawners
        Draws by ``series, year``, if there is a curve.
    covariates
        By ``year, covariate`` and perhaps ``series``: just the values that the graph was given.
    fitted_apart
        Whether the series were fitted separately.
    prefix
        What stands before each parameter's name.
    """

    def draws(values: xr.DataArray, *dims: str) -> np.ndarray:
        return by_draw(values.broadcast_like(posterior[f"{prefix}mean_log"]), *dims, "series")

    def parameter(name: str) -> np.ndarray:
        return draws(posterior[prefix + name])

    curve = None
    if settings.has_curve:
        assert spawners is not None and settings.spawner_lag is not None
        curve = Curve(
            settings.recruitment,
            parameter("relative_steepness"),
            parameter("reference_spawners"),
            settings.spawner_lag,
            draws(spawners.reindex(year=years), "year"),
        )
    effects = {}
    if covariates is not None:
        for name in covariates["covariate"].to_numpy():
            given = covariates.sel(covariate=name, drop=True).broadcast_like(posterior["series"])
            effects[str(name)] = Covariate(
                draws(posterior[f"{prefix}covariate_effect"].sel(covariate=name, drop=True)),
                given.mean("year").to_numpy()[:, None],
                given.reindex(year=years).transpose("year", "series").to_numpy()[..., None],
            )
    sd = parameter("sd")
    return RecruitmentProcess(
        parameter("mean_log"),
        sd,
        parameter("rho") if f"{prefix}rho" in posterior else np.zeros_like(sd),
        parameter("drift_sd") if f"{prefix}drift_sd" in posterior else None,
        curve,
        effects,
        fitted_apart,
    )


def plug_in_process(recruits: np.ndarray) -> RecruitmentProcess:
    """The AR(1) that each draw's own recruits give by least squares."""
    return constant_mean(plug_in(np.log(recruits)))


def constant_mean(process: Autoregression) -> RecruitmentProcess:
    return RecruitmentProcess(process.mean_log, process.sd, process.rho)
