import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import fishbayes as fb
from fishbayes.inference.convergence import import_arviz
from fishbayes.recruitment import forecast, parameter_table
from fishbayes.recruitment.kalman import predict, predict_adjoint, sample_states

ESTIMATES = np.array([2.1, 2.9, np.nan, 3.8, 3.1, np.nan, np.nan, 2.2, 1.9, 2.6, 3.3, 3.9])
ERRORS = np.array([0.1, 0, 0, 0.3, 0.05, 0, 0, 0.2, 0, 0.1, 0.1, 0.4])
SEEN = ~np.isnan(ESTIMATES)
DATA = np.nan_to_num(ESTIMATES), np.where(SEEN, ERRORS, np.inf)
TABLE = pd.DataFrame(
    {"year": 2000 + np.arange(12), "recruits": np.exp(ESTIMATES), "cv": np.sqrt(np.expm1(ERRORS))}
)
PARAMETERS = st.tuples(st.floats(1, 5), st.floats(0.1, 2), st.floats(-0.95, 0.95)).map(np.array)


def covariances(sd, rho):
    """Of the true log recruits, and of the estimates."""
    truth = sd**2 * rho ** np.abs(np.subtract.outer(np.arange(12), np.arange(12)))
    return truth, (truth + np.diag(ERRORS))[SEEN][:, SEEN]


def joint_log_density(mean_log, sd, rho):
    return stats.multivariate_normal.logpdf(ESTIMATES[SEEN] - mean_log, cov=covariances(sd, rho)[1])


@pytest.fixture(scope="module")
def fit():
    return fb.RecruitmentModel(TABLE).fit(seed=1)


@given(PARAMETERS)
def test_filter_gives_the_multivariate_normal_likelihood(parameters):
    mean, variance = predict(parameters, *DATA)
    stepwise = np.nansum(stats.norm.logpdf(ESTIMATES, mean, np.sqrt(variance + ERRORS)))
    assert stepwise == pytest.approx(joint_log_density(*parameters))


@given(PARAMETERS)
def test_adjoint_agrees_with_finite_differences(parameters):
    weights = np.random.default_rng(0).normal(size=(2, 12))
    numerical = optimize.approx_fprime(parameters, lambda p: np.sum(weights * predict(p, *DATA)))
    outputs = predict(parameters, *DATA)
    exact = predict_adjoint(parameters, *DATA, *outputs, *weights)
    np.testing.assert_allclose(exact, numerical, atol=1e-4)


def test_sampled_states_follow_the_conditional_normal():
    parameters = np.array([3.0, 0.8, 0.6])
    truth, observed = covariances(0.8, 0.6)
    gain = truth[:, SEEN] @ np.linalg.inv(observed)
    centre = sample_states(parameters, *DATA, np.zeros(12))
    # States are linear in the normals, so unit vectors give their covariance exactly.
    root = np.array([sample_states(parameters, *DATA, z) - centre for z in np.eye(12)])
    np.testing.assert_allclose(centre, 3 + gain @ (ESTIMATES[SEEN] - 3))
    np.testing.assert_allclose(root.T @ root, truth - gain @ truth[SEEN], atol=1e-10)


@pytest.mark.slow
def test_posterior_agrees_with_importance_sampling(fit):
    rng = np.random.default_rng(3)
    prior = np.array([one.sample(rng, 12_000) for one in fit.model.priors.values()])
    prior[0] += np.nanmean(ESTIMATES)
    weights = np.exp([joint_log_density(*point) for point in prior.T])
    assert fit.converged
    sampled = [fit.posterior[name].mean() for name in ("mean_log", "sd", "rho")]
    np.testing.assert_allclose(sampled, np.average(prior, axis=1, weights=weights), atol=0.04)


@pytest.mark.slow
def test_exact_years_keep_their_value_and_gaps_are_filled(fit):
    spread = np.log(fit.posterior["recruits"]).std(["chain", "draw"]).to_numpy()
    assert (spread[SEEN & (ERRORS == 0)] < 1e-6).all()
    assert (spread[~SEEN] > 0.3).all()
    assert fit.posterior["last_deviation"].std() > fit.posterior["mean_log"].std()


@pytest.mark.slow
def test_forecast_mixes_the_closed_form_over_draws(fit):
    draws = fit.posterior
    mean = draws["mean_log"] + draws["rho"] * draws["last_deviation"]
    variance = (draws["variance_log"] * (1 - draws["rho"] ** 2)).mean() + mean.var()
    next_year = np.log(forecast(fit, years=1, paths=80_000))
    assert float(next_year.mean()) == pytest.approx(float(mean.mean()), abs=0.01)
    assert float(next_year.var()) == pytest.approx(float(variance), rel=0.03)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fishbayes.ConvergenceWarning")
def test_intervals_cover_simulated_truth_with_the_same_compiled_graph(fit):
    rng = np.random.default_rng(4)
    truth = pd.Series({"mean_log": 10.0, "variance_log": 0.64, "rho": 0.5})
    lags = np.abs(np.subtract.outer(np.arange(40), np.arange(40)))
    short = {"chains": 2, "draws": 400, "tune": 300, "retries": 0, "checks": False}
    covered = []
    for seed in range(30):
        seen = rng.multivariate_normal(np.full(40, 10.0), 0.64 * 0.5**lags + 0.09 * np.eye(40))
        table = pd.DataFrame({"year": range(40), "recruits": np.exp(seen), "cv": 0.307})
        again = fb.RecruitmentModel(table.drop([7, 20])).fit(seed=seed, **short)
        found = parameter_table(again).set_index("quantity").loc[truth.index]
        covered.append((found["lower"] < truth) & (truth < found["upper"]))
    assert 0.8 <= np.mean(covered) <= 0.98


@pytest.mark.slow
def test_fit_is_stored_and_arviz_reads_it(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    again = fb.load_fit(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(parameter_table(again), parameter_table(fit))
    assert again.model.priors == fit.model.priors
    assert list(import_arviz().summary(again.idata, var_names=["rho"]).index) == ["rho"]
    first = fit.posterior.isel(chain=0, draw=0)
    total = again.groups["log_likelihood"]["log_recruits"].isel(chain=0, draw=0).sum()
    parameters = (first[name].item() for name in ("mean_log", "sd", "rho"))
    assert total.item() == pytest.approx(joint_log_density(*parameters))
    assert again.groups["posterior_predictive"].sizes["year"] == SEEN.sum()


@pytest.mark.slow
def test_an_unconverged_run_says_so(fit, cli, tmp_path):
    TABLE.to_csv(tmp_path / "r.csv", index=False)
    run = cli("recruitment", tmp_path / "r.csv", "--out", tmp_path / "out", "--draws", 20)
    assert run.status == 3
    for name in ("parameters.csv", "forecast.csv", "paths.csv"):
        assert set(pd.read_csv(tmp_path / "out" / name)["caveat"]) == {"not converged"}
    assert "Not converged" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_priors_must_keep_the_process_stationary():
    with pytest.raises(fb.InputError, match="rho"):
        fb.RecruitmentModel(TABLE, priors={"rho": fb.Prior.normal(mean=0, sd=1)})
