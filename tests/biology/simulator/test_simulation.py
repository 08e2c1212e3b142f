import numpy as np
import pytest

import fishbayes as fb
from fishbayes.biology import PerRecruitModel, simulate
from fishbayes.biology.simulator.observation import CATCHABILITY
from fishbayes.biology.simulator.scenarios import scenario_named


@pytest.fixture(scope="module")
def fished():
    return simulate("life-history-III", recruits=3000)


@pytest.fixture(scope="module")
def assessed():
    return simulate("assessment-II", recruits=3000)


def late(run, name):
    return run.by_season()[name].sel(year=slice(80, None)).mean(["year", "season"])


def test_seasonal_truth_balances(fished):
    truth = fished.by_season().stack(time=["year", "season"])
    after = (
        truth["total_abundance"] - truth["catch"] - truth["natural_deaths"] + truth["recruitment"]
    )
    assert np.array_equal(after[:, :-1], truth["total_abundance"][:, 1:])
    assert np.array_equal(fished.by_size().sum("size")["catch"], fished.by_season()["catch"])


def test_annual_truth_obeys_the_catch_survey_equations(assessed):
    truth = assessed.by_year().transpose("year", "sex")
    abundance, fishing, natural, catch = (
        truth[name].to_numpy()[:-1]
        for name in ("abundance", "fishing_mortality", "natural_mortality", "catch")
    )
    total = fishing + natural
    assert np.allclose(abundance * np.exp(-total), truth["postrecruits"][1:])
    assert np.allclose(abundance * fishing / total * -np.expm1(-total), catch)


def test_realised_f_agrees_with_the_per_recruit_model(fished):
    simulated = fished.by_year()["fishing_mortality"].sel(year=slice(70, 100)).mean("year")
    model = PerRecruitModel("GOM", schedule="seasons")
    expected = [model.fishing_mortality(0.8, sex) for sex in ("female", "male")]
    assert simulated.to_numpy() == pytest.approx(expected, rel=0.025)


def test_a_cohort_without_mortality_keeps_every_animal_and_females_moult_less():
    run = simulate("life-history-I", recruits=2000, years=40)
    assert (run.by_season()["total_abundance"].sum("sex")[1:] == 2000).all()
    waits = run.intermoult().sel(size=slice(100, 110)).mean("size")
    assert waits.sel(sex="female") >= 2 > waits.sel(sex="male")


@pytest.mark.parametrize(
    ("numeral", "quantity", "direction"),
    [
        ("IV", "spawning_biomass", -1),
        ("VI", "total_abundance", -1),
        ("VII", "mean_length", 1),
        ("VIII", "v_notched", 1),
    ],
)
def test_life_history_scenarios_move_as_published(fished, numeral, quantity, direction):
    changed = simulate(f"life-history-{numeral}", recruits=3000)
    ratio = (late(changed, quantity) / late(fished, quantity)).sel(sex="female")
    assert direction * (ratio - 1) > 0.01


def test_mortality_scenarios_change_true_mortality_when_they_say():
    def natural(name):
        return simulate(name, recruits=3000).by_year()["natural_mortality"].mean("sex").values[:-1]

    raised, noisy, steady = (natural(f"assessment-{n}") for n in ("VIII", "V", "VII"))
    assert raised[11:16].mean() / steady[11:16].mean() == pytest.approx(2, rel=0.15)
    assert raised[:11].mean() == pytest.approx(steady[:11].mean(), rel=0.05)
    assert noisy.std() > 2 * steady.std()


def test_recruitment_patterns_start_alike_and_follow_table_3():
    patterns = {name: scenario_named(name).recruitment for name in fb.biology.ASSESSMENT_SCENARIOS}
    assert {pattern[0] for pattern in patterns.values()} == {1}
    assert patterns["assessment-VI"][[11, 15]] == pytest.approx([4, 1])
    assert patterns["assessment-VII"][[11, 15]] == pytest.approx([1, 0.25])


def test_biased_growth_is_hidden_from_the_assessment():
    faster, slower = (simulate(f"assessment-{n}", recruits=2000, years=5) for n in ("III", "IV"))
    assert faster.biology == slower.biology == fb.biology.read_biology("GOM")
    assert late(faster, "mean_length").mean() > late(slower, "mean_length").mean() + 1


def test_observations_have_the_stated_bias_and_error(assessed):
    truth = assessed.by_season()
    exact = assessed.observe(cv=0)
    reported = exact.size_tables["catch"]["catch"].to_numpy().reshape(truth["catch"].shape)
    bias = np.where(np.arange(16) < 5, 1.25, 1.1)
    assert np.allclose(reported, truth["catch"] * bias[:, None, None])
    recruits = assessed.by_year()["recruits"].transpose("sex", "year").to_numpy().ravel()
    assert np.allclose(exact.catch_survey["recruit_index"], CATCHABILITY * recruits)
    noisy = [assessed.observe(seed=seed).size_tables for seed in range(6)]
    errors = np.log([t["indices"]["index"] / exact.size_tables["indices"]["index"] for t in noisy])
    assert errors.std() == pytest.approx(0.2936, abs=0.015)
    assert errors.mean() == pytest.approx(0, abs=0.025)
    shares = noisy[0]["compositions"].groupby(["source", "year", "season", "sex"])["proportion"]
    assert np.allclose(shares.sum(), 1)


def test_the_models_read_the_observations_as_simulated(assessed):
    seen = assessed.observe()
    assert fb.read_catch_survey(seen.catch_survey).simulated
    assert fb.read_size_data(**seen.size_tables, biology=assessed.biology).edges[0] == 53


def test_the_seed_decides_the_result():
    runs = [simulate("life-history-II", recruits=500, years=8, seed=s).census for s in (1, 1, 2)]
    assert runs[0].equals(runs[1])
    assert not runs[0].equals(runs[2])
