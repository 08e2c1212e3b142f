"""The recruitment family in the catch-survey model, from the table to the risk."""

import numpy as np
import pandas as pd
import pytest

import fishbayes as fb

M, PER_SPAWNER, EFFECT = 0.3, 1.5, -0.3


def simulated(years=45, seed=1):
    """A Beverton-Holt stock that warmth harms, fished down and then allowed to recover."""
    rng = np.random.default_rng(seed)
    fishing = np.interp(range(years), [0, 20, 30], [0.1, 0.9, 0.15]) * rng.lognormal(0, 0.15, years)
    postrecruits, rows = [900.0] * 3, []
    for year, (f, sst) in enumerate(zip(fishing, rng.normal(10, 1, years), strict=True)):
        median = PER_SPAWNER * postrecruits[-3] / (1 + postrecruits[-3] / 450)
        recruits = median * np.exp(EFFECT * (sst - 10) + rng.normal(0, 0.2))
        total = recruits + postrecruits[-1]
        indices = np.array([recruits, postrecruits[-1]]) * rng.lognormal(-4, 0.12, 2)
        rows.append((1970 + year, *indices, total * f / (f + M) * -np.expm1(-f - M), sst))
        postrecruits.append(total * np.exp(-f - M))
    return pd.DataFrame(
        rows, columns=["year", "recruit_index", "postrecruit_index", "catch", "sst"]
    )


def model(table, **settings):
    data = fb.read_catch_survey(table, covariates=["sst"], simulated=True)
    return fb.CatchSurveyModel(data, natural_mortality=M, q_ratio=1, **settings)


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    path = tmp_path_factory.mktemp("curve") / "fit.nc"
    curved = model(simulated(), recruitment="beverton-holt", spawner_lag=2)
    curved.fit(seed=1, chains=2).save(path)
    return fb.load_fit(path)


@pytest.mark.slow
@pytest.mark.long
def test_a_simulated_curve_and_covariate_effect_are_recovered(fit):
    assert fit.converged
    for name, truth in {"max_per_spawner": PER_SPAWNER, "covariate_effect": EFFECT}.items():
        lower, upper = fit.posterior[f"recruit_{name}"].quantile([0.005, 0.995])
        assert lower < truth < upper < lower + 2 * abs(truth)
    assert "recruit_relative_steepness" in set(fb.diagnostics.prior_to_posterior(fit)["quantity"])


@pytest.mark.slow
@pytest.mark.long
def test_the_simulated_stocks_msy_is_recovered(fit):
    f = np.linspace(0.01, 0.6, 600)
    recruits = 450 * (PER_SPAWNER * np.exp(0.2**2 / 2) - np.expm1(f + M))
    yields = recruits * f / (f + M)
    found = fb.status(fit, reference="msy", interval=0.99).set_index("quantity")
    for name, truth in {"f_msy": f[yields.argmax()], "msy": yields.max()}.items():
        assert found.loc[name, "lower"] < truth < found.loc[name, "upper"] < 2 * truth


@pytest.mark.slow
def test_each_draw_collapses_if_f_is_above_its_own_limit(fit):
    alpha = fit.posterior["recruit_max_per_spawner"].data.ravel()
    limit = np.log1p(alpha) - M
    rates = [0.5 * limit.min(), 1.5 * limit.max()]
    usual = float(fit.model.populations[0].covariates.mean())
    draws = fb.project(fit, fishing_mortality=rates, years=100, covariates={"sst": usual}).draws()
    light, heavy = (draws["recruits"].isel(year=-1) / draws["recruits"].isel(year=0)).data
    assert np.median(light) > 0.3 and heavy.max() < 0.01


@pytest.mark.slow
def test_a_warmer_future_has_fewer_recruits_by_the_fitted_effect(fit):
    cool, warm = (
        fb.project(fit, catches=[0], years=2, covariates={"sst": sst}).draws()["recruits"][0, 1]
        for sst in (10, 12)
    )
    effect = fit.posterior["recruit_covariate_effect"].data.ravel()
    np.testing.assert_allclose(warm / cool, np.exp(2 * effect))


@pytest.mark.slow
def test_strategy_evaluation_follows_the_curve(fit):
    stocks = fb.datalimited.AssessedModel(fit).draw(50, 60, np.random.default_rng(1))
    state = stocks.start
    for ahead in range(60):
        year = stocks.advance(state, ahead, np.full(50, 2.0))
        state = year.state
    assert year.biomass.max() < 1e-3 and not fb.datalimited.AssessedModel(fit).limitations


def test_the_default_drifts_and_uses_only_its_own_priors():
    data = fb.read_catch_survey(simulated(12))
    default = fb.CatchSurveyModel(data, natural_mortality=M, q_ratio=1)
    own = [name for name in default.priors if name.startswith("recruit_") and "index" not in name]
    assert own == ["recruit_sd", "recruit_rho", "recruit_drift_sd"]
    assert "recruit_drift_sd" not in default.with_settings(recruitment="autoregressive").priors


def test_a_peel_knows_no_later_covariate_and_least_squares_says_that_it_used_none():
    whole = model(simulated(12), bootstraps=10)
    assert whole.peel(3).populations[0].covariates["year"][-1] == 1979
    assert "any covariates, were not used" in " ".join(whole.fit(method="least-squares").notes)


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        ({}, {"recruitment": "ricker"}, "needs spawner_lag"),
        ({}, {"recruitment": "ricker", "spawner_lag": 0}, "spawner_lag"),
        ({}, {"spawner_lag": 3}, "applies only"),
        ({"sst": 9}, {}, "sst is the same in every year"),
        ({"sst": [9, None, *range(10)]}, {}, "sst is blank in 1971"),
    ],
)
def test_what_cannot_be_fitted_is_refused_at_once(change, settings, message):
    with pytest.raises(fb.InputError, match=message):
        model(simulated(12).assign(**change), **settings)
