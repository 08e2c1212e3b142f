"""The example from end to end, against the truth that its own simulator knows."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fishbayes as fb
from fishbayes.cli import main

pytestmark = pytest.mark.slow
EXAMPLE = fb.example_path("simulated-herring")
COD = Path(__file__).resolve().parents[3] / "shared" / "reference" / "age-stocks" / "north-sea-cod"


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("herring")
    assert main(["assess", "simulated-herring", "--out", str(folder), "--quiet"]) == 0
    return folder


@pytest.fixture(scope="module")
def fit(out):
    return fb.load_fit(out)


@pytest.fixture(scope="module")
def rows(out):
    truth = pd.read_csv(EXAMPLE / "truth.csv").drop(columns="caveat")
    truth = truth.melt("year", var_name="quantity", value_name="truth")
    return pd.read_csv(out / "estimates.csv").merge(truth)


def test_the_estimates_recover_the_truth(rows):
    assert len(rows) == 3 * 35 and set(rows["caveat"]) == {"simulated data"}
    errors = np.log(rows["estimate"] / rows["truth"]).groupby(rows["quantity"])
    assert errors.mean().abs().max() < 0.1 and errors.std().max() < 0.25


@pytest.mark.xfail(reason="They cover 78%: see the limit in docs/evidence/age-study.md")
def test_their_intervals_cover_it(rows):
    assert rows["truth"].between(rows["lower"], rows["upper"]).mean() > 0.8


def test_the_tables_at_age_add_up_to_the_estimates(out):
    def by_year(file, quantity):
        return pd.read_csv(out / f"{file}.csv").query("quantity == @quantity").set_index("year")

    youngest = by_year("at_age", "numbers").query("age == 1")["estimate"]
    assert youngest.to_numpy() == pytest.approx(
        by_year("estimates", "recruits")["estimate"], rel=1e-3
    )
    mean_f = (
        by_year("at_age", "fishing_mortality")
        .query("4 <= age <= 6")
        .groupby("year")["estimate"]
        .mean()
    )
    assert mean_f.to_numpy() == pytest.approx(
        by_year("estimates", "fishing_mortality")["estimate"], rel=0.02
    )
    residuals = pd.read_csv(out / "age_residuals.csv").groupby("source")["residual"]
    assert residuals.std().between(0.7, 1.1).all() and residuals.ngroups == 3
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "mean F at ages 4–6" in page and (out / "limits.csv").exists()


def test_f40_leaves_two_fifths_of_the_spawners_of_a_year_class(fit):
    biology = pd.read_csv(EXAMPLE / "biology.csv")
    fishing = (
        fit.posterior["fishing_mortality_at_age"]
        .sel(year=slice(2017, 2019))
        .median(["chain", "draw"])
    )
    pattern = (fishing.mean(["fleet", "year"]) / fishing.sel(age=[4, 5, 6]).mean()).to_numpy()

    def spawners(f):
        alive, total = 1.0, 0.0
        for at in np.minimum(np.arange(200), 7):
            mortality = 0.35 + f * pattern[at]
            total += (
                alive
                * np.exp(-0.75 * mortality)
                * biology["maturity"][at]
                * biology["weight (kg)"][at]
            )
            alive *= np.exp(-mortality)
        return total

    f40 = fb.status(fit).set_index("quantity")["estimate"]["f_msy"]
    assert spawners(f40) / spawners(0) == pytest.approx(0.4, abs=0.01)


def test_projected_recruits_keep_a_share_of_the_last_deviation(fit):
    def log_recruits(**scenario):
        projection = fb.project(fit, catches=0, years=2, p_star=[], rebuild_by=None, **scenario)
        return np.log(projection.draws()["recruits"].sel(year=2021)).mean().item()

    draws = fit.posterior
    deviation = np.log(draws["recruits"].sel(year=2020)) - draws["recruit_mean_log"]
    kept = (draws["recruit_rho"] * deviation).mean().item()
    assert kept < -0.05
    assert log_recruits() - log_recruits(recruitment="independent") == pytest.approx(kept, abs=0.01)


def test_strategy_evaluation_runs_from_the_fit(fit):
    model = fb.datalimited.AssessedModel(fit)
    stocks = model.draw(50, 3, np.random.default_rng(1))
    effort = stocks.effort_for_limit(stocks.start, 0, 1.0)
    year = stocks.advance(stocks.start, 0, effort)
    assert year.fishing_mortality == pytest.approx(1, rel=1e-4)
    index = np.median(stocks.observe(year, 0)["index"])
    biomass = fit.posterior["biomass"].median(["chain", "draw"])
    assert index == pytest.approx(biomass.sel(year=2020).item(), rel=0.25)
    assert np.corrcoef(stocks.history["index"][0], biomass[:-1])[0, 1] > 0.7


def test_a_replicate_is_read_back_as_it_was_drawn(fit):
    drawn = fit.groups["posterior_predictive"].isel(chain=0, draw=0)
    again = fit.model.with_observations(drawn).observed
    for name, each, dim in (
        ("catch", "fleet", "catch_observation"),
        ("index", "survey", "observation"),
    ):
        keys = [f"{dim}_{key}" for key in (each, "year", "stage")]
        ours, theirs = (
            g[name].to_dataframe().set_index(keys)[name].sort_index() for g in (again, drawn)
        )
        assert ours.to_numpy() == pytest.approx(theirs.to_numpy())


@pytest.mark.long
def test_peels_and_hindcasts_need_nothing_of_their_own(fit):
    rho = fb.diagnostics.retrospective(fit, 1).rho.set_index("quantity")["rho"]
    assert abs(rho["spawning_biomass"]) < 0.4
    assert fb.diagnostics.hindcast(fit, 1).mase["mase"].iloc[0] < 1


@pytest.mark.long
@pytest.mark.skipif(not COD.is_dir(), reason="needs the reference data")
def test_north_sea_cod_is_close_to_sams():
    fit = fb.CatchAtAgeModel(fb.read_age_data(COD / "lowestoft"), f_ages="2-4").fit(seed=1)
    ours = fb.estimates(fit).pivot_table("estimate", "year", "quantity")
    sam = (
        pd.read_csv(COD / "expected.csv")
        .query("model == 'SAM'")
        .pivot_table("value", "year", "metric")
    )
    gaps = (
        ours[["spawning_biomass", "fishing_mortality"]] / sam[["SSB", "Fbar"]].to_numpy() - 1
    ).abs()
    assert fit.converged and gaps.median().max() < 0.1
