"""Drift, curves and covariates in projections, against closed forms."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import fishbayes as fb
from fishbayes.inference.dynamics import Covariate, Curve, Dynamics, RecruitmentProcess, Step
from fishbayes.management.future import Future
from fishbayes.management.projection_settings import Scenario
from fishbayes.management.risk import risk_tables
from fishbayes.report.risk.section import recruitment_lines, risk_report

M, YEARS = 0.2, 20
LAGS = np.abs(np.subtract.outer(np.arange(YEARS + 100), np.arange(YEARS + 100)))
DECLINE = np.linspace(0.5, -0.5, YEARS) + np.random.default_rng(2).normal(0, 0.2, YEARS)


class Stock(Dynamics):
    """Spawners are last year's survivors. Recruits are known for 2001 to 2020."""

    first_year = 2020

    def __init__(self, log_recruits=DECLINE, *, draws=1, series=1, mean_log=0.0, **process):
        shape = (series, draws)
        self.recruits = np.exp(log_recruits)[:, None, None] * np.ones(shape)
        self.start, self.recent_effort = np.ones(shape), np.ones(draws)
        spread = {name: np.full(shape, process.pop(name, 0.0)) for name in ("sd", "rho")}
        self.recruitment = RecruitmentProcess(mean_log * np.ones(shape), **spread, **process)

    def step(self, state, conditions, effort):
        abundance = state + conditions.recruits
        return Step(abundance * np.exp(-M - effort), abundance, 0, effort, M, spawners=state)


def log_recruits(stock, years, **scenario):
    future = Future(stock, np.random.default_rng(1), Scenario(**scenario))
    return np.log([future.conditions(ahead).recruits for ahead in range(1, years + 1)])


def test_a_drift_follows_the_conditional_normal_less_half_of_the_variance_it_adds():
    drawn = log_recruits(Stock(draws=20_000, sd=0.3, rho=0.4, drift_sd=np.array(0.15)), 100)[:, 0]
    level = 0.15**2 / (1 - 0.97**2)
    joint = 0.3**2 * 0.4**LAGS + level * 0.97**LAGS
    gain = joint[YEARS:, :YEARS] @ np.linalg.inv(joint[:YEARS, :YEARS])
    added = level * (1 - 0.97 ** (2 * np.arange(1, 101)))
    np.testing.assert_allclose(drawn.mean(axis=1), gain @ DECLINE - added / 2, atol=0.02)
    expected = joint[YEARS:, YEARS:] - gain @ joint[:YEARS, YEARS:]
    np.testing.assert_allclose(np.cov(drawn), expected, atol=0.02)


def fished_for_long(shape, steepness, effort):
    curve = Curve(shape, np.array(steepness), np.array(2.0), 3, np.ones((YEARS, 1, 1)))
    stock = Stock(np.zeros(YEARS), curve=curve)
    future, state, spawners = Future(stock, np.random.default_rng(1)), stock.start, ()
    for ahead in range(600):
        step = stock.step(state, future.conditions(ahead, spawners), np.array([effort]))
        state, spawners = step.state, future.remember(spawners, step)
    return state.item()


@pytest.mark.parametrize("shape", ["beverton-holt", "ricker"])
@pytest.mark.parametrize("share_of_collapse", [0.3, 0.8, 1.2])
def test_sustained_fishing_settles_or_collapses_as_the_closed_form_says(shape, share_of_collapse):
    # R = a S / (1 + b S) or a S exp(-b S), through R = 1 at S = 2, and R = 0.5 at S = 0.4.
    ricker_b = np.log(2.5) / 1.6
    a, b = (np.exp(2 * ricker_b) / 2, ricker_b) if shape == "ricker" else (2.0, 1.5)
    effort = share_of_collapse * (np.log1p(a) - M)
    lifetime = a / np.expm1(M + effort)
    settled = (np.log(lifetime) if shape == "ricker" else lifetime - 1) / b
    assert fished_for_long(shape, 0.5, effort) == pytest.approx(max(settled, 0), abs=1e-4)


def test_recruits_come_from_the_spawners_of_the_lagged_year():
    past = np.arange(1.0, YEARS + 1)[:, None, None]
    # At a steepness of 0.2, recruits are in proportion to spawners.
    curve = Curve("beverton-holt", np.array(0.2), np.array(1.0), 3, past)
    stock = Stock(np.log(np.r_[1, 1, 1, past[:-3, 0, 0]]), curve=curve)
    future, spawners, found = Future(stock, np.random.default_rng(1)), (), []
    for ahead in range(6):
        found.append(future.conditions(ahead, spawners).recruits.item())
        step = Step(None, None, 0, 0, None, spawners=np.array([[100.0 + ahead]]))
        spawners = future.remember(spawners, step)
    assert found == pytest.approx([17, 18, 19, 100, 101, 102])


@pytest.fixture
def warming():
    values = np.linspace(9, 11, YEARS)[:, None, None]
    covariate = Covariate(np.array([[-0.5]]), np.array([[10.0]]), values)
    return Stock(-0.5 * (values.ravel() - 10), rho=0.5, covariates={"temperature": covariate})


@pytest.mark.parametrize(
    ("scenario", "temperatures"),
    [
        ({}, [np.linspace(9, 11, YEARS)[-8:].mean()] * 4),
        ({"temperature": 12}, [12] * 4),
        ({"temperature": {"2022": 12, "2023": 14}}, [11.5, 12, 14, 14]),
    ],
)
def test_covariates_follow_their_scenario(warming, scenario, temperatures):
    found = log_recruits(warming, 4, covariates=scenario).ravel()
    np.testing.assert_allclose(found, -0.5 * (np.array(temperatures) - 10), atol=1e-9)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"covariates": {"temp": 12}}, "Choose from: temperature"),
        ({"covariates": {"temperature": {2020: 12}}}, "the data run to 2020"),
        ({"covariates": {"temperature": 54}}, "far outside the data"),
        ({"recruitment": "ricker"}, "Fit the model with recruitment 'ricker'"),
    ],
)
def test_scenarios_that_the_fit_cannot_follow_are_refused(warming, scenario, message):
    with pytest.raises(fb.InputError, match=message):
        log_recruits(warming, 1, **scenario)


def test_a_constant_mean_can_stand_in_for_a_drift():
    stock = Stock(draws=20_000, sd=0.3, drift_sd=np.array(0.15), mean_log=1.0)
    far = log_recruits(stock, 40, recruitment="autoregressive")[-1]
    assert (far.mean(), far.std()) == pytest.approx((DECLINE.mean(), DECLINE.std(ddof=1)), abs=0.01)


@pytest.mark.parametrize("doubt", [1.0, 0.01])
def test_twin_series_share_the_doubt_about_their_mean_and_each_keeps_its_own(doubt):
    rng = np.random.default_rng(3)
    means = DECLINE.mean() + doubt * 0.3 / np.sqrt(YEARS) * rng.normal(size=(2, 4000))
    stock = Stock(draws=4000, series=2, mean_log=means, sd=0.3, fitted_apart=True)
    stock.recruits = stock.recruits * rng.lognormal(0, 0.01, stock.recruits.shape)
    shared, apart = (
        Future(stock, rng, Scenario(shared_long_run=flag)).recruits.process.mean_log
        for flag in (True, False)
    )
    np.testing.assert_array_equal(apart, means)
    assert np.corrcoef(shared)[0, 1] > 0.97
    np.testing.assert_allclose(np.sort(shared), np.sort(means), atol=0.1 * means.std())


def test_a_model_without_recruits_refuses_a_recruitment_scenario():
    stock = Stock()
    stock.recruitment = None
    assert not Future(stock, np.random.default_rng(1)).conditions(3).recruits.any()
    with pytest.raises(fb.InputError, match="no recruits"):
        Future(stock, np.random.default_rng(1), Scenario(recruitment="recent"))


def test_the_risk_with_recent_recruitment_is_that_of_resampling_three_years(single_fit):
    tables = risk_tables(fb.project(single_fit, years=4))
    resampled = fb.project(
        single_fit, years=4, recruitment="resampled", recruitment_years="2018-2020"
    )
    assert tables.risk_recent_recruitment.equals(fb.risk_table(resampled))
    page = risk_report(tables).render()
    assert re.search(r"Depleted in 2023 with [a-z ]+er recruitment, as in 2018–2020", page)
    assert risk_tables(fb.project(single_fit, recruitment="recent")).risk_recent_recruitment is None


@pytest.mark.parametrize(("projected", "level"), [(16, "lower"), (5, "higher")])
def test_recent_recruitment_is_called_lower_or_higher_and_may_decide(made_fit, projected, level):
    fit = made_fit([("A", "a", "all")], draws=200, recruit_mean_log=np.log(projected))
    tables = risk_tables(fb.project(fit, catch_multipliers=[0, 0.5, 1, 1.6, 2.3]))
    (line,) = recruitment_lines(tables)
    assert re.search(rf", but \S+% with {level} recruitment, as in 2018–2020", line)
    assert "The decision hinges on future recruitment" in risk_report(tables).render()
    same = replace(tables, risk_recent_recruitment=tables.risk)
    assert "The decision hinges" not in risk_report(same).render()


@pytest.mark.slow
def test_a_stock_whose_recruitment_has_halved_is_not_promised_recovery():
    data = fb.read_catch_survey(Path(__file__).with_name("declining_stock.csv"), simulated=True)
    model = fb.CatchSurveyModel(data, natural_mortality=0.15, q_ratio=0.5)
    tables = risk_tables(fb.project(model.fit(seed=1, checks=False)))
    last = "quantity == 'p_depleted' and year == 2033 and option == 'recent catch x 1'"
    assert tables.risk.query(last)["estimate"].item() > 0.5
    assert tables.risk_recent_recruitment.query(last)["estimate"].item() > 0.9
