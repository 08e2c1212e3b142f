"""SPR, F0.1, MSY and stated reference points, against closed forms and sums over ages."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.optimize import brentq, minimize_scalar

import fishbayes as fb
from fishbayes.inference import Health, Sampling, convergence_table
from fishbayes.inference.dynamics import Curve, Dynamics, RecruitmentProcess, Step, by_draw
from fishbayes.inference.model import PopulationModel
from fishbayes.management.status import StatusDraws, StatusRecord, status_draws
from fishbayes.page.report import Report
from fishbayes.recruitment.inputs import RecruitmentSettings
from fishbayes.report.stock.status import add_status, status_card

YEARS, AGES, DRAWS = np.arange(2000, 2011), np.arange(1, 16)[:, None], 6
WEIGHT, MATURE = (1 - np.exp(-0.3 * AGES)) ** 3, 1.0 * (AGES >= 4)
SELECTED = 1 / (1 + np.exp(3 - AGES))
TYPICAL, SD, REFERENCE = 100.0, 0.5, 60.0
SERIES = pd.DataFrame({"stock": "A", "area": "all", "sex": "all"}, ["A"])
STATED = {"stock_threshold": {"GOM": 65, "GBK": 8, "SNE": 22}, "f_threshold": 0.7}


class AgeDynamics(Dynamics):
    """No animal outlives the last age. Its equilibrium is found by repeating the year."""

    def __init__(self, posterior, shape):
        self.first_year, self.start = YEARS[-1] + 1, np.ones((len(AGES) - 1, DRAWS))
        self.natural = by_draw(posterior["natural_mortality"].isel(year=-1), "series")
        self.recruits = np.full((YEARS.size + 1, 1, DRAWS), TYPICAL)
        one, steepness = np.ones((1, DRAWS)), by_draw(posterior["steepness"])[None]
        curve = Curve(shape, steepness, REFERENCE * one, 1, self.recruits)
        self.recruitment = RecruitmentProcess(np.log(TYPICAL) * one, SD * one, 0 * one, None, curve)

    def step(self, state, conditions, effort):
        numbers, fishing = np.vstack([conditions.recruits, state]), SELECTED * effort
        left = numbers * np.exp(-fishing - self.natural)
        caught = (numbers - left) * fishing / (fishing + self.natural)
        alive, catch, spawners = (
            each.sum(axis=0)[None] for each in (numbers, WEIGHT * caught, WEIGHT * MATURE * numbers)
        )
        totals = {"spawning_biomass": spawners}
        return Step(left[:-1], alive, catch, effort[None], self.natural, totals, spawners)

    def equilibrium(self, conditions, effort):
        state = self.start
        for _ in AGES:
            state = (step := self.step(state, conditions, effort)).state
        return step


class AgeModel(SimpleNamespace):
    kind, simulated, series, labels = "ages", False, SERIES, {}
    references, stock_quantity = ("spr", "f0.1", "msy"), "spawning_biomass"
    units = {"spawning_biomass": "t", "catch": "t"}

    def trajectories(self, posterior):
        return posterior.drop_vars("steepness")

    def dynamics(self, posterior, stock):
        return AgeDynamics(posterior, self.settings.recruitment)


PopulationModel.register(AgeModel)
NATURAL, STEEPNESS = np.linspace(0.15, 0.4, DRAWS), np.linspace(0.8, 0.45, DRAWS)


def aged(shape="beverton-holt", natural=NATURAL, steepness=STEEPNESS):
    ones, dims = np.ones((1, DRAWS, 1, YEARS.size)), ("chain", "draw", "series", "year")
    annual = {
        "spawning_biomass": 40 * ones,
        "recruits": ones * np.linspace(50, 150, YEARS.size),
        "catch": 10 * ones,
        "fishing_mortality": 0.25 * ones,
        "natural_mortality": ones * natural[:, None, None],
    }
    posterior = xr.Dataset(
        {name: (dims, values) for name, values in annual.items()}, {"series": ["A"], "year": YEARS}
    ).assign(steepness=(dims[:2], steepness[None]))
    model = AgeModel(settings=RecruitmentSettings(recruitment=shape, spawner_lag=1))
    health = convergence_table(SERIES, [Health(True)])
    return fb.Fit(model, {"posterior": posterior}, health, Sampling(seed=1))


def drawn(fit, **settings):
    return status_draws(fb.management.with_status(fit, **settings)).isel(chain=0, stock=0)


def per_recruit(f, m):
    """Spawners and yield, for a real or complex F."""
    z = m + f * SELECTED
    alive = np.exp(z - np.cumsum(z)[:, None])
    caught = alive * f * SELECTED / z * (1 - np.exp(-z))
    return (alive * WEIGHT * MATURE).sum(), (caught * WEIGHT).sum()


@pytest.mark.parametrize(("settings", "share"), [({}, 0.4), ({"spr": 0.25}, 0.25)])
def test_spr_leaves_its_share_of_the_spawners(settings, share):
    found = drawn(aged(), reference_years="2005-2010", **settings)
    for at, m in enumerate(NATURAL):
        spawners, caught = per_recruit(found["f_msy"][at].item(), m)
        assert spawners == pytest.approx(share * per_recruit(0, m)[0], rel=1e-6)
        assert found["b_msy"][at] == pytest.approx(125 * spawners)
        assert found["msy_proxy"][at] == pytest.approx(125 * caught)
    np.testing.assert_array_equal(found["depleted"], found["b_msy"] / 2 > 40)
    np.testing.assert_array_equal(found["overfishing"], found["f_msy"] < 0.25)


def test_the_slope_of_yield_at_f01_is_a_tenth_of_the_first():
    def slope(f, m):
        return per_recruit(f + 1e-20j, m)[1].imag * 1e20

    expected = [brentq(lambda f, m=m: slope(f, m) - slope(0, m) / 10, 0, 3) for m in NATURAL]
    np.testing.assert_allclose(drawn(aged(), reference="f0.1")["f_msy"], expected, rtol=1e-4)


@pytest.mark.parametrize("shape", ["beverton-holt", "ricker"])
def test_msy_is_the_peak_of_the_yield_of_generations_that_have_settled(shape):
    def settled(f, m, h):
        (spawners, caught), recruits = per_recruit(f, m), TYPICAL
        for _ in range(2000):
            s = recruits * spawners / REFERENCE
            curve = 0.8 * h * s / (0.2 * (1 - h) + (h - 0.2) * s)
            if shape == "ricker":
                curve = s * np.exp(1.25 * np.log(5 * h) * (1 - s))
            recruits = (recruits + TYPICAL * np.exp(SD**2 / 2) * curve) / 2
        return recruits * caught, recruits * spawners

    found = drawn(aged(shape), reference="msy")
    for at in (0, DRAWS - 1):
        own = NATURAL[at], STEEPNESS[at]
        best = minimize_scalar(lambda f, own=own: -settled(f, *own)[0], bounds=(0, 0.8)).x
        points = [found[name][at] for name in ("f_msy", "msy", "b_msy")]
        np.testing.assert_allclose(points, [best, *settled(best, *own)], rtol=1e-3)
    assert not found["no_msy"].any()


def test_a_stock_that_cannot_replace_itself_is_counted_and_then_refused():
    doomed = np.arange(DRAWS) == 0
    fit = aged(natural=np.where(doomed, 1.5, NATURAL))
    table = fb.status(fit, reference="msy").set_index("quantity")
    assert table.loc["p_no_msy", "estimate"] == 1 / DRAWS
    assert np.isfinite(table["estimate"]).all()
    with pytest.raises(fb.InputError, match="no MSY: in 83% of draws it cannot replace itself"):
        fb.status(aged(natural=np.where(doomed, 0.2, 1.5)), reference="msy")


@pytest.fixture(scope="module")
def georges_bank():
    model = fb.read_assessment("lobster", settings={"bootstraps": 50}).model.select("GBK female")
    return model.fit(method="least-squares", seed=1)


def test_the_catch_survey_model_has_its_closed_forms(georges_bank):
    def points(**settings):
        return fb.status(georges_bank, **settings).set_index("quantity")["estimate"]

    m, spr = 0.15, points(reference="spr", reference_years="1990-1999")
    # Post-recruits per recruit are 1 / (exp(Z) - 1), and yield per recruit is F / Z.
    z = np.log1p(np.expm1(m) / 0.4)
    recruits = georges_bank.point["recruits"].sel(year=slice(1990, 1999)).mean().item()
    assert spr["f_threshold"] == pytest.approx(z - m)
    assert spr["abundance_target"] == pytest.approx(recruits / -np.expm1(-z))
    assert spr["msy_proxy"] == pytest.approx(recruits * (z - m) / z)
    assert points(reference="f0.1")["f_msy"] == pytest.approx(m * (10**0.5 - 1), rel=1e-4)


def test_stated_levels_are_each_stocks_own(lobster_least_squares):
    fit = fb.management.with_status(lobster_least_squares, reference="stated", **STATED)
    found = status_draws(fit).sel(stock="GBK")
    assert (found["abundance_threshold"] == 8).all() and (found["abundance_target"] == 8).all()
    np.testing.assert_array_equal(found["depleted"], found["abundance_recent"] < 8)
    np.testing.assert_array_equal(found["overfishing"], found["f_recent"] > 0.7)


@pytest.mark.parametrize(
    ("settings", "label"),
    [
        ({"reference": "spr", "spr": 0.3}, "F ÷ F30%"),
        ({"reference": "f0.1"}, "F ÷ F0.1"),
        ({"reference": "stated", "stock_threshold": 4, "f_threshold": 0.3}, "F ÷ threshold"),
    ],
)
def test_risk_and_the_report_follow_the_reference(georges_bank, settings, label):
    fit = fb.management.with_status(georges_bank, **settings)
    limit = fb.status(fit).set_index("quantity")["estimate"]["f_threshold"]
    projection = fb.project(fit, p_star=0.4, rebuild_by=2012, years=2)
    solved = fb.management.limit_table(projection).query("quantity == 'fishing_mortality'")
    assert solved["estimate"].iloc[0] == pytest.approx(limit, rel=0.01)
    assert solved["p_verified"].iloc[1] >= 0.5
    record = StatusRecord.of(StatusDraws(fit))
    assert label in status_card(record, "GBK").facts
    add_status(Report("Status"), record, 0.9)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"reference": "msy"}, "'msy' without a stock-recruit curve"),
        ({"reference": "spr", "spr": 1e-4}, "has no F0.01%"),
        ({"reference": "spr", "abc_buffer": 0.2}, "it is for tier-3 and tier-4"),
        ({"f_threshold": 0.5}, "it is for stated"),
        ({"reference": "stated", "f_threshold": 0.5}, "needs stock_threshold and f_threshold"),
        ({"stock_threshold": 8}, "needs a value for each stock"),
        ({"stock_target": {"GOM": 70}}, "no value for stock 'GBK'"),
        ({"f_target": {"GKB": 0.5}}, "Did you mean 'GBK'"),
        ({"f_target": 0.8}, "f_target no higher than f_threshold"),
        ({"stock_threshold": {"GOM": 65e6, "GBK": 8e6, "SNE": 22e6}}, "in the model's units"),
    ],
)
def test_what_cannot_be_judged_is_refused(lobster_least_squares, settings, message):
    if settings.keys() & {"stock_threshold", "stock_target", "f_target"}:
        settings = {"reference": "stated", **STATED, **settings}
    with pytest.raises(fb.InputError, match=message):
        fb.status(lobster_least_squares, **settings)
