"""Can a production model's status be trusted? Its residuals, SPiCT's list, and the priors' part."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from fishbayes.inference.design import DEGREES_OF_FREEDOM
from fishbayes.inference.dynamics import by_draw
from fishbayes.inference.fit import Fit
from fishbayes.page.wording import listed, span, with_interval
from fishbayes.production.dynamics import Fleet, one_year
from fishbayes.production.model import SurplusProductionModel
from fishbayes.summary import SAMPLE_DIMS, interval_quantiles

PARTICLES = 4000
CATCH = "change in catch"
FEWEST_RESIDUALS, LAGS, LEVEL = 8, 4, 0.05
#: A stock whose highest estimate is under this many times its lowest has shown little of its curve.
LEAST_CONTRAST = 1.5
DOUBT_COLUMNS = ["topic", "finding", "verdict"]
PRIOR_WORDS = {
    "growth_rate": "the growth rate",
    "msy_over_catch": "MSY",
    "carrying_capacity": "the carrying capacity",
    "initial_depletion": "the first biomass",
    "mean_f_ratio": "the usual F",
    "shape": "the shape",
    "process_variance": "the process error",
    "curve_error": "the curve's error",
}


def one_step_residuals(fit: Fit, model: SurplusProductionModel) -> pd.DataFrame:
    """Each index and change in catch against its forecast from all that came before it, as a
    normal score. A particle filter makes the forecasts, with each parameter at its median."""
    design, rng = model.design, fit.sampling.rng("one step ahead")
    point = {n: np.array(v) for n, v in {"process_rho": 0.0, **design.settings.fixed}.items()}
    point |= {str(name): each.data for name, each in fit.posterior.median(SAMPLE_DIMS).items()}
    catch = model.trajectories(fit.posterior)["catch"].median([*SAMPLE_DIMS, "series"]).data
    taken, rho, sd = catch / point["carrying_capacity"], point["process_rho"], point["process_sd"]
    rates = point.get("annual_growth_rate", np.full(taken.size, point["growth_rate"]))
    heavy, seen = stats.t(DEGREES_OF_FREEDOM), _index_terms(fit.posterior, model)
    law, rows = heavy if model.heavy_tailed_indices else stats.norm, []

    deviation = sd * rng.standard_normal(PARTICLES)
    before = now = np.log(point["initial_depletion"]) + deviation
    for at, year in enumerate(design.used.years):
        after, log_weights, scores = now, np.zeros(PARTICLES), []
        if at < taken.size - 1:
            left = one_year(now, taken[at], rates[at], point["shape"])
            # A stock that cannot yield the catch has next to no weight, and never quite none.
            log_weights, left = np.where(left > 0, 0.0, -1e3), np.maximum(left, 1e-9)
            deviation = rho * deviation + sd * np.sqrt(1 - rho**2) * rng.standard_normal(PARTICLES)
            after = np.log(left) + deviation
        for row in seen[seen["year"] == year].itertuples():
            expected = row.offset + row.power * (now + row.timing * (after - now))
            scores.append((row.survey, law, (row.logged - expected) / row.sd, row.sd))
        if at in design.catch_changes.index:
            recorded, observed = design.catch_changes.loc[at]
            pull = 0.0
            if "mean_f_ratio" in design.priors:
                usual = point["mean_f_ratio"] * point["growth_rate"] / point["shape"]
                pull = (design.settings.fishing_rho - 1) * (np.log(taken[at - 1] / usual) - before)
            fleet = Fleet(point["catch_response"], point["catch_change_sd"])
            centre, scale = fleet.catch_change(
                (after - before) / 2, pull, taken[at] / left / 2, recorded
            )
            scores.append((CATCH, heavy, (observed - centre) / scale, scale))
        for name, errors, z, scale in scores:
            below = np.average(errors.cdf(z), weights=np.exp(log_weights - log_weights.max()))
            rows.append((name, year, stats.norm.ppf(np.clip(below, 1e-9, 1 - 1e-9))))
            log_weights += errors.logpdf(z) - np.log(scale)
        weights = np.exp(log_weights - log_weights.max())
        kept = rng.choice(PARTICLES, PARTICLES, p=weights / weights.sum())
        before, now, deviation = now[kept], after[kept], deviation[kept]
    return pd.DataFrame(rows, columns=["series", "year", "residual"])


def _index_terms(posterior: xr.Dataset, model: SurplusProductionModel) -> pd.DataFrame:
    """Of each index above zero: its log is ``offset`` plus ``power`` times that of depletion."""
    draws = posterior.isel(draw=slice(None, None, 10))
    at, indices = model.design.sightings, model.expected_indices(draws)
    path = by_draw(draws["log_depletion"], "year")
    seen = path[at.year] + at.timing[:, None] * (path[at.next_year] - path[at.year])
    powers = [model.settings.hyperstability.get(name, 1.0) for name in model.design.used.surveys]
    power = np.array(powers)[:, None]
    if "hyperstability" in draws:
        power = by_draw(draws["hyperstability"], "survey")
    terms = {
        "offset": np.log(by_draw(indices["expected"], "observation")) - power[at.survey] * seen,
        "power": power[at.survey],
        "sd": by_draw(indices["log_sd"], "observation"),
    }
    table = model.design.observations.assign(**{n: np.median(v, axis=1) for n, v in terms.items()})
    table = table[table["index"] > 0]
    return table.assign(logged=np.log(table["index"]))


def acceptance(fit: Fit, residuals: pd.DataFrame) -> pd.DataFrame:
    """SPiCT's conditions for accepting an assessment, but for the retrospective, which needs
    refits. Chains that agree stand for its tests of the optimum and of starting values."""
    now = _last_year(fit.posterior)
    share = (now["b_msy"] / now["carrying_capacity"]).median().item()
    rows = [
        ("The chains converged", "", fit.convergence["max_rhat"].max(), fit.converged),
        *_residual_tests(residuals),
        ("BMSY is from 0.1 to 0.9 of K", "", share, 0.1 < share < 0.9),
    ]
    ratios = {"B": now["biomass"] / now["b_msy"], "F": now["fishing_mortality"] / now["f_msy"]}
    for name, ratio in ratios.items():
        low, high = np.quantile(ratio, [0.025, 0.975])
        spread = high / low if low else 1.0
        check = f"The 95% interval of {name} ÷ {name}MSY spans under a factor of 10"
        rows.append((check, "", spread, spread < 10))
    return pd.DataFrame(rows, columns=["check", "series", "value", "passed"])


def _residual_tests(residuals: pd.DataFrame) -> Iterator[tuple[str, str, float, bool]]:
    from statsmodels.stats.diagnostic import acorr_ljungbox

    for name, own in residuals.groupby("series", sort=False)["residual"]:
        if len(own) >= FEWEST_RESIDUALS:
            p_values = {
                "unbiased": stats.ttest_1samp(own, 0).pvalue,
                "independent": acorr_ljungbox(own, [LAGS])["lb_pvalue"].item(),
                "normal": stats.shapiro(own).pvalue,
            }
            for what, p in p_values.items():
                yield f"The residuals are {what} (p)", str(name), p, p >= LEVEL


def status_by_prior(fit: Fit, model: SurplusProductionModel) -> pd.DataFrame:
    """``change`` is that of the last B/BMSY if a prior were moved up by one of its standard
    deviations, and ``share`` is its part of the variance of the log. Both follow from the
    posterior covariance of that log with the parameter's normal score under its prior."""
    now, rows = _last_year(fit.posterior), []
    status = np.log(by_draw(now["biomass"] / now["b_msy"]))
    chances = np.linspace(0, 1, 2001)[1:-1]
    for name in (name for name in PRIOR_WORDS if name in model.priors):
        with np.errstate(all="ignore"):
            values = model.priors[name].quantile(chances)
        score = np.interp(by_draw(now[name]), values, stats.norm.ppf(chances))
        effect = np.cov(status, score)[0, 1]
        rows.append((name, np.expm1(effect), effect**2 / status.var()))
    table = pd.DataFrame(rows, columns=["prior", "change", "share"])
    return table.sort_values("share", ascending=False, ignore_index=True)


def status_doubts(
    fit: Fit, model: SurplusProductionModel, by_prior: pd.DataFrame, interval: float
) -> pd.DataFrame:
    """For the first screen: why the data cannot tell, if so, and what status rests on."""
    if fit.spec.get("status", {}).get("reference") == "history":
        return pd.DataFrame(columns=DOUBT_COLUMNS)
    years = model.design.observations["year"].clip(upper=model.design.used.years[-2])
    biomass = fit.posterior["biomass"].sel(year=slice(years.min(), years.max()))
    usual, reasons, rows = biomass.median(SAMPLE_DIMS), [], []
    # The curve's error is never in the data, so it is left out of both sides.
    is_curve = by_prior["prior"] == "curve_error"
    share = by_prior["share"][~is_curve].sum() / (1 - by_prior["share"][is_curve].sum())
    if share > 0.5:
        reasons.append("its status comes mostly from the priors")
    if (contrast := (usual.max() / usual.min()).item()) < LEAST_CONTRAST:
        reasons.append(f"it varied by only {contrast - 1:.0%} while it was measured")
    if reasons:
        ratio = biomass.isel(year=-1) / biomass.median("year")
        trend = with_interval(*np.quantile(ratio, interval_quantiles(interval)))
        verdict = (
            f"The data cannot tell. Biomass in {years.max()} was {trend} times its median of "
            f"{span(biomass['year'].data.tolist())}."
        )
        said = f"The stock cannot be placed against BMSY with confidence: {listed(reasons)}."
        rows.append(("Too little to go on.", said, verdict))
    moves = [
        f"{PRIOR_WORDS[name]} ({change:+.0%})"
        for name, change in by_prior[["prior", "change"]].to_numpy()
        if abs(change) >= 0.03
    ]
    said = "No prior, raised by its standard deviation, moves B ÷ BMSY by 3%."
    if moves:
        said = (
            f"B ÷ BMSY moves with the priors on {listed(moves)}, each raised by its standard "
            "deviation."
        )
    rows.append(("What status rests on.", said, ""))
    return pd.DataFrame(rows, columns=DOUBT_COLUMNS)


def _last_year(posterior: xr.Dataset) -> xr.Dataset:
    return posterior.isel(year=-2, catch_year=-1)
