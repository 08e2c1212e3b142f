"""Future recruits from a fit or from stated parameters."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import Field

from fishbayes.errors import InputError
from fishbayes.inference.dynamics import Autoregression, Covariate, by_draw
from fishbayes.inference.fit import Fit
from fishbayes.io import Settings, parse_settings
from fishbayes.recruitment.autoregression import run_forward
from fishbayes.recruitment.covariates import CovariatePaths, CovariateScenario, values_by_year
from fishbayes.recruitment.model import RecruitmentModel
from fishbayes.recruitment.parameters import QUANTITIES, RecruitmentParameters, recruitment_model
from fishbayes.recruitment.process import curve_effect, expected_history
from fishbayes.recruitment.residuals import Residuals

LIMITS = {"years": 200, "paths": 100_000}
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class Outlook(Settings):
    """What a forecast assumes of the things that recruits depend on."""

    covariates: CovariateScenario = Field(default_factory=dict)
    spawners: Positive | Annotated[dict[int, Positive], Field(min_length=1)] | None = None


def require_size(**sizes: int) -> None:
    for name, size in sizes.items():
        if not 1 <= size <= LIMITS[name]:
            raise InputError(f"{name} must lie from 1 to {LIMITS[name]:,}, not {size}.")


def check_outlook(model: RecruitmentModel, **given: Any) -> None:
    """Refuse, before any sampling, future covariates or spawners that a model cannot take."""
    outlook, data, last_year = (
        parse_settings(Outlook, given),
        model.data,
        int(model.data["year"][-1]),
    )
    covariates = {
        str(name): Covariate(np.zeros(1), np.zeros(1), values.data.reshape(-1, 1, 1))
        for name, values in (
            data["covariates"].groupby("covariate") if "covariates" in data else ()
        )
    }
    CovariatePaths(covariates, outlook.covariates, last_year)
    if outlook.spawners is not None:
        if not model.settings.has_curve:
            raise InputError("Future spawners apply only to a fit with a stock-recruit curve.")
        values_by_year("spawners", data["spawners"].data, outlook.spawners, last_year)


def forecast(
    source: Fit | RecruitmentParameters,
    *,
    years: int = 20,
    paths: int = 10_000,
    seed: int = 1,
    covariates: Mapping[str, float | Mapping[int, float]] | None = None,
    spawners: float | Mapping[int, float] | None = None,
) -> xr.DataArray:
    """Recruits over ``draw, year`` after the last year.

    Parameters
    ----------
    source
        Paths from a Bayesian fit take the posterior draws in turn. Those from a least-squares fit
        all use its estimates, as if they had been stated.
    years, paths
        How far ahead, and how many futures.
    seed
        The same seed gives the same futures.
    covariates
        By name, a future value or values by year. By default each stays at its recent mean.
    spawners
        For a curve, likewise. By default they stay at their last value.
    """
    require_size(years=years, paths=paths)
    outlook = parse_settings(Outlook, {"covariates": covariates or {}, "spawners": spawners})
    rng = np.random.default_rng(seed)
    normals = rng.standard_normal((years, paths))
    if isinstance(source, RecruitmentParameters):
        last_year = source.last_year
        log_recruits = _from_values([getattr(source, n) for n in QUANTITIES], outlook, normals)
    else:
        last_year = int(recruitment_model(source).data["year"][-1])
        if source.point is None:
            log_recruits = _from_draws(source, outlook, normals, rng)
        else:
            values = [source.point[name].item() for name in QUANTITIES]
            log_recruits = _from_values(values, outlook, normals)
    coords = {"draw": np.arange(paths), "year": last_year + 1 + np.arange(years)}
    return xr.DataArray(np.exp(log_recruits.T), coords, list(coords), name="recruits")


def _from_values(values: list[float], outlook: Outlook, normals: np.ndarray) -> np.ndarray:
    if outlook != Outlook():
        raise InputError("Future covariates and spawners apply only to a Bayesian fit with them.")
    mean_log, variance, rho, deviation = map(np.asarray, values)
    return run_forward(Autoregression(mean_log, np.sqrt(variance), rho), deviation, normals)


def _from_draws(
    fit: Fit, outlook: Outlook, normals: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    model, posterior = recruitment_model(fit), fit.posterior
    check_outlook(model, **dict(outlook))
    chains, draws = posterior.sizes["chain"], posterior.sizes["draw"]
    in_turn = np.resize(rng.permutation(chains * draws), normals.shape[1])
    chain, draw = (xr.DataArray(at[None], dims=["one", "path"]) for at in divmod(in_turn, draws))
    chosen = posterior.isel(chain=chain, draw=draw, drop=True).drop_vars(["chain", "draw"])
    chosen = chosen.rename(one="chain", path="draw")
    process, years = model.process(chosen), model.data["year"].to_numpy()
    history = np.log(by_draw(chosen["recruits"], "year"))[:, None]
    residuals = Residuals(process)
    for estimated in history - expected_history(process, years.size):
        residuals.see(estimated)
    ahead = years[-1] + 1 + np.arange(len(normals))
    covariates = CovariatePaths(process.covariates, outlook.covariates, years[-1])
    expected = np.array([process.mean_log + covariates.effect(year) for year in ahead])
    if process.curve:
        past = process.curve.spawners[:, 0, 0]
        known = values_by_year("spawners", past, outlook.spawners or past[-1], years[-1])
        parents = np.interp(ahead - process.curve.lag, list(known), list(known.values()))
        expected += curve_effect(process.curve, parents[:, None, None])
    return (expected + np.array([residuals.draw(noise) for noise in normals]))[:, 0]
