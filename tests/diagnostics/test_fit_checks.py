"""Checks that need no refit: each passes on a sound fit and fails on one built to break it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import fishbayes as fb
from fishbayes import diagnostics
from fishbayes.report.checks.review import review_report

pytestmark = pytest.mark.slow
NO_REFITS = {"peels": 0, "hindcasts": 0, "replicates": 0, "grid": {}}


def verdicts(fit):
    return diagnostics.diagnose(fit, **NO_REFITS).checklist.set_index("check")["verdict"]


def test_a_sound_fit_passes(sound_fit):
    found = verdicts(sound_fit)
    # A year's recruits rest on that year's survey, so leaving it out is always a long step.
    assert found.pop("Leave-one-out") == "warn"
    assert found[found != "not run"].tolist() == ["pass"] * 6


def test_a_prior_in_conflict_with_the_data_is_caught_three_ways(rough, simulate):
    tight = fb.Prior.lognormal(median=0.03, cv=0.1)
    priors = {"recruit_index_sd": tight, "postrecruit_index_sd": tight}
    fit = rough(simulate(cv=0.5), priors=priors)
    found = verdicts(fit)
    assert set(found[["Prior to posterior", "Prior sensitivity", "Posterior predictive"]]) == {
        "fail"
    }
    moved = diagnostics.prior_to_posterior(fit).set_index("quantity")
    assert moved.at["postrecruit_index_sd", "reading"] == "prior and data disagree"


def test_a_prior_in_the_wrong_units_fails_the_prior_predictive_check(rough, simulate):
    # A thousand times too small. At a hundred times, the true p-value is near the limit below.
    fit = rough(simulate(), catchability=fb.Prior.lognormal(median=0.0001, cv=0.1))
    assert verdicts(fit)["Prior predictive"] == "fail"
    assert (diagnostics.predictive_checks(fit, "prior")["p_level"] < 0.01).all()


def test_a_mistyped_index_is_an_outlier(rough, simulate):
    table = simulate(cv=0.15)
    table.loc[10, "postrecruit_index"] *= 100
    fit = rough(table)
    assert verdicts(fit)["Posterior predictive"] == "fail"
    checks = diagnostics.predictive_checks(fit).set_index("stage")
    assert checks.at["postrecruits", "p_outlier"] < 0.001
    assert diagnostics.loo_points(fit).nsmallest(1, "elpd")["year"].item() == 1992


def test_a_drifting_survey_fails_the_runs_test(classical, drifting, sound_classical, verdict):
    for fit, expected in ((classical(drifting), "fail"), (sound_classical, "pass")):
        row = verdict(fit, "Runs test", runs_tests=diagnostics.runs_tests(fit))
        assert row["verdict"] == expected


def test_residuals_are_observed_over_expected_and_a_zero_has_none(classical, simulate):
    table = simulate()
    table.loc[5, "postrecruit_index"] = 0
    fit = classical(table)
    found = diagnostics.residuals(fit).query("stage == 'postrecruits'").set_index("year")
    best = fit.point.squeeze()
    expected = (best["catchability"] * best["postrecruits"]).to_numpy()
    np.testing.assert_allclose(found["expected"], expected)
    assert found["residual"].isna().tolist() == (table["year"] == 1987).tolist()
    assert found.at[1990, "residual"] == pytest.approx(
        np.log(table.at[8, "postrecruit_index"] / expected[8])
    )


def normal_mean_fit(template, values, prior_sd):
    """Exact draws for the mean of unit normals, dressed as a recruitment fit."""
    rng, dims = np.random.default_rng(1), ("chain", "draw")
    coords = {"chain": range(4), "draw": range(2000)}
    variance = 1 / (values.size + prior_sd**-2)
    mean = rng.normal(variance * values.sum(), variance**0.5, (4, 2000))
    densities = stats.norm.logpdf(values, mean[..., None])
    groups = {
        "posterior": xr.Dataset({"mean_log": (dims, mean)}, coords),
        "prior": xr.Dataset({"mean_log": (dims, rng.normal(0, prior_sd, mean.shape))}, coords),
        "log_prior": xr.Dataset({"mean_log": (dims, stats.norm.logpdf(mean, 0, prior_sd))}, coords),
        "log_likelihood": xr.Dataset(
            {"log_recruits": ((*dims, "year"), densities)}, coords | {"year": range(values.size)}
        ),
        "sample_stats": xr.Dataset(coords=coords),
    }
    return replace(template, groups=groups, method="bayes")


@pytest.fixture(scope="module")
def recruitment_fit():
    recruits = np.exp(np.random.default_rng(3).normal(5, 0.5, 30))
    table = pd.DataFrame({"year": range(1990, 2020), "recruits": recruits}).drop(index=7)
    return fb.RecruitmentModel(table).fit(seed=1, chains=2, tune=400)


def test_loo_matches_exact_leave_one_out(recruitment_fit, verdict):
    values = np.random.default_rng(2).normal(1, 1, 20)
    fit = normal_mean_fit(recruitment_fit, values, prior_sd=10)
    variance = 1 / (19 + 10**-2)
    exact = stats.norm.logpdf(values, variance * (values.sum() - values), np.sqrt(1 + variance))
    np.testing.assert_allclose(diagnostics.loo_points(fit)["elpd"], exact, atol=0.02)
    assert verdict(fit, "Leave-one-out", loo=diagnostics.loo(fit))["verdict"] == "pass"


def test_loo_warns_of_an_observation_that_the_fit_hangs_on(recruitment_fit, verdict):
    fit = normal_mean_fit(recruitment_fit, np.append(np.zeros(19), 80), prior_sd=10)
    table = diagnostics.loo(fit)
    assert "Pareto k is too high" in table["warning"].item()
    assert verdict(fit, "Leave-one-out", loo=table)["verdict"] == "fail"


def test_shift_and_contraction_match_the_conjugate_normal(recruitment_fit):
    fit = normal_mean_fit(recruitment_fit, np.full(3, 2.0), prior_sd=1)
    (row,) = diagnostics.prior_to_posterior(fit).to_dict("records")
    assert (row["shift"], row["contraction"]) == pytest.approx((1.5, 0.75), abs=0.04)


@pytest.mark.parametrize(
    ("prior_sd", "value", "reading"),
    [(10, 1, "mostly the data"), (0.02, 0, "mostly the prior"), (0.3, 2, "both prior and data")],
)
def test_power_scaling_tells_the_three_cases_apart(recruitment_fit, prior_sd, value, reading):
    fit = normal_mean_fit(recruitment_fit, np.full(10, float(value)), prior_sd)
    assert diagnostics.prior_sensitivity(fit)["reading"].item() == reading


def test_the_recruitment_model_gets_the_checks_that_apply(recruitment_fit):
    review = diagnostics.diagnose(recruitment_fit)
    found = review.checklist.set_index("check")["verdict"]
    assert (found.iloc[7:] == "not run").all()
    assert found.iloc[:7].isin(["pass", "warn"]).all()
    assert review.tables["residuals"]["standardised"].std() == pytest.approx(1, abs=0.2)
    assert "Leave-one-out cross-validation" in review_report(review).render()


def test_a_classical_fit_is_told_which_checks_need_the_bayesian_one(sound_classical):
    for check in ("predictive_checks", "prior_to_posterior", "prior_sensitivity", "loo"):
        with pytest.raises(fb.InputError, match="needs a Bayesian fit"):
            getattr(diagnostics, check)(sound_classical)
