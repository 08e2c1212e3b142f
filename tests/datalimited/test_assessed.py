from dataclasses import replace

import numpy as np
import pytest

import fishbayes as fb
from fishbayes.datalimited import AssessedModel, procedure, read_mse, run_mse

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def gom(lobster_fit):
    return AssessedModel(lobster_fit, "GOM")


def run(model, procedures, **options):
    return run_mse(model, procedures, **{"simulations": 250, "years": 6, "workers": 1, **options})


def test_a_constant_catch_agrees_with_the_projections(lobster_fit):
    result = run(
        AssessedModel(lobster_fit, "GBK"), ["CC1"], simulations=1500, reference_years="2001-2003"
    )
    risk = fb.risk_table(fb.project(lobster_fit, catch_multipliers=[1], years=6, seed=1))
    expected = risk.query("stock == 'GBK'").groupby("quantity")["estimate"].mean()
    assert result.paths["advice"].mean() == pytest.approx(expected["catch"])
    assert result.shares.at["CC1", "b50"] == pytest.approx(1 - expected["p_depleted"], abs=0.04)
    assert result.shares.at["CC1", "pnof"] == pytest.approx(1 - expected["p_overfishing"], abs=0.04)


def test_procedures_see_the_real_past_and_surveys_that_follow_the_stock(lobster_fit, gom):
    seen = []
    result = run(gom, [lambda data: seen.append(data) or 20], assessment_interval=5)
    before, after = seen[0], seen[250:]
    data = lobster_fit.model.data
    labels = data.series.index[data.series["stock"] == "GOM"]
    real = data.catch.values.sel(series=labels, year=before.years).sum("series")
    np.testing.assert_allclose(before.catch, real)
    assert before.recruit_indices.shape == (len(labels), len(before.years))
    threshold = result.simulations[["abundance_threshold"]].to_numpy()
    truth = np.log(result.paths["relative_biomass"][0, :, :5].to_numpy() * threshold)
    index = np.log([each.index[-5:] for each in after])
    assert abs(np.median(index - truth)) < 0.15
    assert np.corrcoef(index.flat, truth.flat)[0, 1] > 0.5


def test_the_yardstick_sits_on_the_threshold_and_the_trigger_cuts_risk(gom):
    rules = ["FMSY", "CC1", procedure("Trigger", levels=[0.9], catch_shares=[0.3])]
    result = run(gom, rules, years=20)
    np.testing.assert_allclose(result.paths["relative_fishing_mortality"][0], 1, rtol=1e-6)
    assert result.shares.at["Trigger", "b50"] > result.shares.at["CC1", "b50"]
    assert "abundance threshold" in result.meanings["b50"]


def test_a_spec_names_a_fit_and_a_failed_fit_exits_with_3(lobster_fit, tmp_path, cli):
    failed = replace(lobster_fit, convergence=lobster_fit.convergence.assign(converged=False))
    failed.save(tmp_path / "fit.nc")
    (tmp_path / "mse.toml").write_text(
        '[assessed]\nfit = "fit.nc"\nstock = "SNE"\n[procedures]\nTrigger = {}\n'
        "[scenarios.warm]\nfuture.natural_mortality_multiplier = 2\n"
    )
    done = cli(
        "mse",
        tmp_path,
        "--simulations",
        30,
        "--years",
        5,
        "--workers",
        1,
        "--out",
        tmp_path / "out",
    )
    assert done.status == 3
    assert "recruitment does not fall" in done.out
    assert "not converged" in (tmp_path / "out" / "performance.csv").read_text()
    with pytest.raises(fb.InputError, match="several stocks"):
        read_mse(tmp_path / "fit.nc")


def test_what_a_fit_cannot_simulate_is_refused(gom):
    with pytest.raises(fb.InputError, match="Ltarget0 needs the mean length"):
        run(gom, ["Ltarget0"])
