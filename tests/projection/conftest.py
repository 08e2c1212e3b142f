"""Fits made by running the model forward, so that the engine is tested without sampling."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.optimize import newton

import fishbayes as fb
from fishbayes.inference import Health, Sampling, convergence_table

YEARS = np.arange(2000, 2021)
FOUR_SERIES = [("A", area, sex) for area in ("north", "south") for sex in ("female", "male")]


def fishing_mortality_for(share, m):
    return newton(lambda f: f / (f + m) * -np.expm1(-f - m) - share, share, tol=1e-13)


def make_fit(series=FOUR_SERIES, *, draws=400, natural_mortality=0.2, converged=True, **posterior):
    """Catch ends in 2019. Keywords set parameters of the posterior, or with None remove them."""
    rng = np.random.default_rng(0)
    count = len(series)
    log_recruits = np.log(10) + rng.normal(0, 0.25, 21) + rng.normal(0, 0.15, (count, 21))
    catch = np.linspace(4, 5, count)[:, None] * rng.uniform(0.85, 1.15, 21)
    catch[:, -1] = np.nan
    recruits = np.exp(log_recruits + rng.normal(0, 0.08, (draws, count, 21)))
    recruits *= rng.lognormal(0, 0.05, (draws, 1, 1))
    postrecruits, fishing = np.full_like(recruits, 15), np.full_like(recruits, np.nan)
    for t in range(20):
        abundance = postrecruits[..., t] + recruits[..., t]
        fishing[..., t] = fishing_mortality_for(catch[:, t] / abundance, natural_mortality)
        postrecruits[..., t + 1] = abundance * np.exp(-fishing[..., t] - natural_mortality)

    rows = pd.DataFrame(np.repeat(series, 21, axis=0), columns=["stock", "area", "sex"]).assign(
        year=np.tile(YEARS, count),
        recruit_index=recruits[0].ravel(),
        postrecruit_index=postrecruits[0].ravel(),
        catch=catch.ravel(),
    )
    model = fb.CatchSurveyModel(
        fb.read_catch_survey(rows, catch_units="millions"),
        natural_mortality=natural_mortality,
        q_ratio=1,
    )
    annual = {
        "recruits": recruits,
        "postrecruits": postrecruits,
        "abundance": recruits + postrecruits,
        "fishing_mortality": fishing,
    }
    parameters = {"recruit_mean_log": np.log(10), "recruit_sd": 0.3, "recruit_rho": 0.5} | posterior
    variables = {name: (("draw", "series", "year"), values) for name, values in annual.items()} | {
        name: (("draw", "series"), np.broadcast_to(value, (draws, count)))
        for name, value in parameters.items()
        if value is not None
    }
    coords = {"draw": range(draws), "series": list(model.series.index), "year": YEARS}
    groups = {"posterior": xr.Dataset(variables, coords).expand_dims(chain=[0]).copy(deep=True)}
    health = convergence_table(model.series, [Health(converged)] * count)
    return fb.Fit(model, groups, health, Sampling(seed=1))


@pytest.fixture(scope="session")
def made_fit():
    return make_fit


@pytest.fixture(scope="session")
def fit():
    return make_fit()


@pytest.fixture(scope="session")
def single_fit():
    return make_fit(FOUR_SERIES[:1])


@pytest.fixture(scope="session")
def two_stock_fit():
    return make_fit([("A", "north", "all"), ("B", "south", "all")], draws=100)
