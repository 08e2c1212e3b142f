"""The fitted model, through every analysis that the models share."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fishbayes as fb
from fishbayes import Prior
from fishbayes.inference.dynamics import Conditions
from fishbayes.report.checks.review import review_report

pytestmark = pytest.mark.slow
QUICK = {"chains": 2, "draws": 100, "tune": 150, "retries": 0}


@pytest.fixture(scope="module")
def fit():
    return fb.read_assessment("simulated-tuna").fit(seed=1)


def estimates(fit):
    return fb.status(fit).set_index("quantity")["estimate"]


def test_the_example_recovers_its_truth(fit):
    truth = pd.read_csv(fb.example_path("simulated-tuna") / "truth.csv", index_col="quantity")
    found = fb.status(fit, interval=0.98).set_index("quantity").loc[truth.index]
    assert fit.converged and truth["truth"].between(found["lower"], found["upper"]).all()
    draws = fit.posterior
    b_msy = draws["curve_error"] * draws["carrying_capacity"] / 2
    depleted = draws["biomass"].sel(year=2024) < b_msy
    assert estimates(fit)["p_depleted"] == pytest.approx(depleted.mean().item(), abs=1e-3)


def test_fishing_at_fmsy_settles_at_msy_but_for_the_curves_error(fit):
    draws = fit.posterior.isel(chain=0).expand_dims("chain")
    quiet = Conditions(np.zeros((1, 1)), np.zeros((1, 1, 1)))
    error = draws["curve_error"]
    effort = (draws["f_msy"] * error**0.5).to_numpy().ravel()
    settled = fit.model.dynamics(draws, "Simulated tuna").equilibrium(quiet, effort)
    np.testing.assert_allclose(settled.catch, draws["msy"] / error**0.5, rtol=1e-3)
    np.testing.assert_allclose(settled.totals["biomass"], draws["b_msy"] / error, rtol=1e-3)


def test_risk_follows_fmsy_and_shows_a_catch_that_cannot_be_taken(fit):
    projection = fb.project(fit, catches=[0, 1e9], rebuild_by=2040)
    limits = fb.management.limit_table(projection).query("quantity == 'catch'")["estimate"]
    allowed = fit.posterior["f_msy"] * fit.posterior["biomass"].sel(year=2025)
    assert limits.iloc[0] == pytest.approx(allowed.quantile(0.4).item(), rel=2e-3)
    heavy = projection.draws().sel(option="catch 1000000000")
    with_growth = heavy["biomass"] * (1 + fit.posterior["growth_rate"].to_numpy().ravel())
    assert (heavy["shortfall"] > 0).all() and (heavy["catch"] <= 1.001 * with_growth).all()
    with pytest.raises(fb.InputError, match="no natural mortality"):
        fb.project(fit, natural_mortality=0.3)


def test_the_ices_rule_is_a_percentile_of_the_catch_at_fmsy_cut_below_half_of_bmsy(fit):
    draws = fit.posterior
    biomass = draws["biomass"].sel(year=2025)
    cut = np.minimum(biomass / (draws["b_msy"] / 2), 1)
    assert 0.1 < (cut < 1).mean() < 0.9
    projection = fb.project(fit, ices_rule=True, years=2)
    limits = fb.management.limit_table(projection).set_index(["goal", "quantity"])["estimate"]
    advised = (cut * draws["f_msy"] * biomass).quantile(0.35).item()
    assert limits["the ICES rule", "catch"] == pytest.approx(advised, rel=2e-3)
    assert "Catch for the ICES rule" in fb.report.shaded_risk_table(projection).data.index
    with pytest.raises(fb.InputError, match="ices_rule needs FMSY"):
        fb.project(fb.management.with_status(fit, reference="history"), ices_rule=True)


@pytest.mark.long
def test_a_catch_far_above_msy_overfishes_a_fast_stock_in_every_year():
    """A simulated Fox stock with r = 1.2 and K = 10,000, so FMSY is above 1 and MSY is 4,415."""
    data = fb.read_production(Path(__file__).with_name("fast_stock.csv"), simulated=True)
    priors = {"growth_rate": Prior.lognormal(median=1.2, cv=0.05)}
    fit = fb.SurplusProductionModel(data, shape="fox", priors=priors).fit(seed=1, checks=False)
    risk = fb.risk_table(fb.project(fit, catches=[6500], years=5, seed=1))
    print(risk.query("quantity == 'p_overfishing'")["estimate"].tolist())
    assert risk.query("quantity == 'p_overfishing'")["estimate"].min() > 0.9


@pytest.mark.filterwarnings("ignore::fishbayes.ConvergenceWarning")
def test_a_hindcast_does_not_score_an_index_that_begins_a_new_catchability(fit):
    model = fit.model.with_settings(catchability_blocks={"longline": [2023]})
    blocked = model.fit(seed=1, checks=False, **QUICK)
    found = fb.diagnostics.hindcast(blocked, 2, workers=1, draws=1000, tune=400, retries=2)
    rows, whole = found.predictions.set_index("survey"), found.mase.iloc[0]
    assert np.isnan(rows.at["longline", "estimate"])
    observed, estimate, naive = rows.loc[["survey"], ["observed", "estimate", "naive"]].T.values
    errors = [np.abs(np.log(observed / each)).sum() for each in (estimate, naive)]
    assert whole["mase"] == pytest.approx(errors[0] / errors[1])
    assert whole["predictions_left_out"] == 1 and "new catchability" in whole["note"]


def test_the_catch_raises_the_prior_for_msy(fit):
    assert (fit.groups["prior"]["biomass"] > 0).all()
    implied = fb.production.production_tables(fit)["implied_priors"]
    msy = implied.query("quantity == 'msy'").set_index("stage")["lower"]
    assert msy["implied"] > 1.25 * msy["stated"]


def test_assess_speaks_of_biomass_and_its_fit_reopens(cli, tmp_path):
    source = fb.example_path("simulated-tuna") / "catch_and_indices.csv"
    done = cli("assess", source, "--model", "surplus-production", "--out", tmp_path)
    assert done.status == 0 and "MSY" in done.out
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Acceptance checks" in page and "B ÷ BMSY moves with the priors" in done.out
    assert "Kobe plot" in page and "Prior that the catch allows" in page
    for name in ("report.html", "status.csv", "estimates.csv", "risk.csv"):
        assert "bundance " not in (tmp_path / name).read_text(encoding="utf-8")
    written = pd.read_csv(tmp_path / "status.csv")["estimate"]
    np.testing.assert_allclose(estimates(fb.load_fit(tmp_path)), written, rtol=1e-4)


@pytest.mark.filterwarnings("ignore::fishbayes.ConvergenceWarning")
def test_every_diagnostic_runs_and_is_reported(fit):
    asked = {"peels": 1, "hindcasts": 1, "replicates": 2, "grid": {"shape": ["fox"]}}
    review = fb.diagnostics.diagnose(fit, workers=1, **asked, **QUICK)
    assert "relative_biomass" in set(review.tables["mohns_rho"]["quantity"])
    assert review.tables["sensitivity"]["biomass_recent"].nunique() == 2
    assert len(review.tables["hindcast"]) and len(review.tables["self_test"]) == 4
    assert "Recent biomass" in review_report(review).render()


@pytest.mark.filterwarnings("ignore::fishbayes.ConvergenceWarning")
def test_an_ensemble_of_curves_lies_between_them(fit):
    fits = {"Schaefer": fit, "Fox": fit.model.with_settings(shape="fox").fit(seed=1, **QUICK)}
    pooled = fb.diagnostics.compare(fits).ensemble.set_index("quantity")["estimate"]
    low, high = sorted(estimates(each)["b_msy"] for each in fits.values())
    assert low < pooled["b_msy"] < high
    assert "biomass" in set(fb.management.decision_table(fb.project(fits))["quantity"])


def test_the_fit_is_an_operating_model(fit):
    stocks = fb.datalimited.AssessedModel(fit).draw(2000, 2, np.random.default_rng(1))
    year = stocks.advance(stocks.start, 0, stocks.effort_for_limit(stocks.start, 0, 1.0))
    np.testing.assert_allclose(year.fishing_mortality, 1, rtol=1e-4)
    biomass = fit.posterior["biomass"].sel(year=2025)
    assert np.median(year.biomass) == pytest.approx(
        (biomass / fit.posterior["b_msy"]).median().item(), 0.05
    )
    assert np.median(stocks.observe(year, 0)["index"]) == pytest.approx(
        biomass.median().item(), rel=0.05
    )


def test_strategy_evaluation_judges_a_stored_fit_against_msy(fit, cli, tmp_path):
    fit.save(tmp_path / "fit.nc")
    done = cli(
        "mse", tmp_path / "fit.nc", "--simulations", 40, "--years", 12, "--out", tmp_path / "mse"
    )
    assert done.status == 0, done.err
    page = (tmp_path / "mse" / "report.html").read_text(encoding="utf-8")
    assert "50% of BMSY" in page and "recruitment does not fall" not in page


@pytest.mark.parametrize(("errors", "law"), [("lognormal", stats.norm), ("student-t", stats.t(4))])
def test_a_hindcasts_interval_has_the_fitted_errors(fit, monkeypatch, errors, law):
    one_draw = fit.posterior.isel(chain=[0], draw=np.zeros(20_000, int))
    certain = replace(fit, groups=fit.groups | {"posterior": one_draw})
    monkeypatch.setattr(fb.SurplusProductionModel, "fit", lambda *_, **__: certain)
    model = fit.model.with_settings(errors=errors)
    rows = fb.diagnostics.hindcast(
        replace(fit, model=model), 1, interval=0.98, workers=1
    ).predictions
    last = model.observed["observation_year"].to_numpy() == 2024
    scale = model.expected_indices(one_draw)["log_sd"][0, 0, last]
    np.testing.assert_allclose(
        np.log(rows["upper"] / rows["estimate"]) / scale, law.ppf(0.99), rtol=0.07
    )


def test_albacore_matches_meyer_and_millars_model_in_stan(reference):
    def lognormal(mean, precision):
        return Prior.lognormal(median=np.exp(mean), cv=float(np.sqrt(np.expm1(1 / precision))))

    priors = {
        "growth_rate": lognormal(-1.38, 3.845),
        "carrying_capacity": lognormal(5.0429, 3.7604),
        "process_variance": Prior.inverse_gamma(alpha=3.7855, beta=0.010223),
        "index_variance": Prior.inverse_gamma(alpha=1.7086, beta=0.0086139),
    }
    data = fb.read_production(reference("production") / "south_atlantic_albacore.csv")
    model = fb.SurplusProductionModel(data, initial_depletion=1, catch_response=0, priors=priors)
    fit = model.fit(seed=1, checks=False)
    found = [fit.posterior[n].median().item() for n in ("growth_rate", "carrying_capacity", "msy")]
    print(found)
    assert fit.converged and found == pytest.approx([0.2932, 265.87, 19.491], rel=0.03)


def test_swordfish_matches_jabba(reference, request, tmp_path):
    spec = (request.config.rootpath / "benchmarks" / "peers" / "swordfish.toml").read_text()
    (tmp_path / "a.toml").write_text(spec.replace("FOLDER", reference("production").as_posix()))
    fit = fb.read_assessment(tmp_path / "a.toml").fit(seed=1)
    found = estimates(fit)[["msy", "b_msy", "b_ratio", "f_ratio"]].tolist()
    print(found)
    assert fit.converged and found == pytest.approx([13936, 46619, 0.775, 0.952], rel=0.07)
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        review = fb.diagnostics.diagnose(fit, peels=0, hindcasts=0, replicates=0, grid={})
        page = review_report(review).render()
    verdicts = review.checklist.set_index("check")["verdict"]
    assert verdicts["Prior to posterior"] == "pass" and "q-ratio" not in page


@pytest.mark.parametrize(
    "files",
    [
        ["nz_rock_lobster.csv"],
        ["south_atlantic_albacore.csv"],
        ["swordfish_catch.csv", "swordfish_indices.csv"],
    ],
)
def test_real_stocks_converge_with_the_defaults_and_never_diverge(reference, files):
    data = fb.read_production(*(reference("production") / name for name in files))
    fit = fb.SurplusProductionModel(data).fit(seed=1, checks=False)
    assert fit.converged and not fit.convergence["discarded_divergences"].any()
