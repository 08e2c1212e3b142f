"""The crab tiers against closed forms, on a stock with one pool of mature animals a sex."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import fishbayes as fb
from fishbayes.inference import Health, Sampling, convergence_table
from fishbayes.inference.dynamics import Autoregression, Dynamics, Step, by_draw
from fishbayes.inference.model import PopulationModel
from fishbayes.management.status import StatusDraws, StatusRecord, status_draws
from fishbayes.management.status_settings import ControlRule

YEARS = np.arange(2000, 2011)
WEIGHT, BYCATCH, RECRUITS, F_PER_EFFORT, DEAD_PER_LANDED = 2.0, 0.02, 100.0, 1.6, 1.25
SERIES = pd.DataFrame({"stock": "A", "area": "A", "sex": ["female", "male"]}, ["f", "m"])
FISHED = np.array([[0.0], [1.0]])


class PoolDynamics(Dynamics):
    """Recruits arrive, the fishery takes males, biomass is counted, and M acts."""

    def __init__(self, posterior):
        self.first_year = YEARS[-1] + 1
        self.natural = by_draw(posterior["natural_mortality"].isel(year=-1), "series")
        self.start = by_draw(posterior["survivors"], "series")
        self.recent_effort = np.full(self.start.shape[1], 0.1)
        self.directed_f_per_effort = np.full_like(self.recent_effort, F_PER_EFFORT)
        self.recruits = np.full((YEARS.size + 1, *self.start.shape), RECRUITS)
        zero = np.zeros_like(self.start)
        self.recruitment = Autoregression(zero + np.log(RECRUITS), zero + 0.1, zero)

    def step(self, state, conditions, effort):
        numbers, directed = state + conditions.recruits, FISHED * F_PER_EFFORT * effort
        fishing = directed + BYCATCH * conditions.bycatch_multiplier
        left = numbers * np.exp(-fishing)
        totals = {"mature_biomass": WEIGHT * left, "dead_catch": WEIGHT * (numbers - left)}
        totals["dead_catch:pots"] = totals["dead_catch"] * directed / np.maximum(fishing, 1e-300)
        totals["dead_catch:trawl"] = totals["dead_catch"] - totals["dead_catch:pots"]
        landed = WEIGHT * numbers * -np.expm1(-directed) / DEAD_PER_LANDED
        return Step(left * np.exp(-self.natural), numbers, landed, fishing, self.natural, totals)


class PoolModel(SimpleNamespace):
    kind, simulated, series = "pool", False, SERIES
    references, stock_quantity = PopulationModel.references, "abundance"
    recorded_catch = xr.DataArray(
        np.full((2, YEARS.size), 30.0), {"series": SERIES.index, "year": YEARS}
    )

    def trajectories(self, posterior):
        return posterior.drop_vars("survivors")

    def dynamics(self, posterior, stock):
        return PoolDynamics(posterior)


PopulationModel.register(PoolModel)


@pytest.fixture(scope="module")
def fit():
    """Its draws run from a stock far above BMSY to one that the rule closes."""
    rng, dims = np.random.default_rng(0), ("chain", "draw", "series", "year")
    ones = np.ones((1, 300, 2, YEARS.size))
    mature = ones * np.linspace(2400, 600, YEARS.size) * rng.lognormal(0, 0.2, ones.shape)
    annual = {
        "mature_biomass": mature,
        "abundance": mature / WEIGHT,
        "recruits": ones * np.linspace(0.5, 1.5, YEARS.size) * RECRUITS,
        "catch": 30 * ones,
        "fishing_mortality": 0.05 * ones,
        "directed_fishing_mortality": 0.1 * ones,
        "natural_mortality": ones * rng.uniform(0.2, 0.35, (1, 300, 2, 1)),
    }
    posterior = xr.Dataset(
        {name: (dims, values, {"rate": "mortality" in name}) for name, values in annual.items()},
        {"series": SERIES.index, "year": YEARS},
    ).assign(survivors=(dims[:3], rng.uniform(10, 1100, (1, 300, 2))))
    model = PoolModel(
        units=dict.fromkeys(["abundance", "catch", "dead_catch", "mature_biomass"], "t"),
        labels={"mature_biomass": "mature biomass at mating"},
    )
    health = convergence_table(SERIES, [Health(True)] * 2)
    return fb.Fit(model, {"posterior": posterior}, health, Sampling(seed=1))


def drawn(fit, **settings):
    return status_draws(fb.management.with_status(fit, **settings)).isel(chain=0, stock=0)


def males(fit):
    return fit.posterior.sel(series="m").isel(chain=0)


def test_tier_4_solves_the_rule_after_the_fishery(fit):
    found = drawn(fit, reference="tier-4", reference_years="2001-2008", gamma=1.2)
    b_msy = males(fit)["mature_biomass"].sel(year=slice(2001, 2008)).mean("year").to_numpy()
    f_msy = 1.2 * males(fit)["natural_mortality"].isel(year=-1).to_numpy()
    before = WEIGHT * (males(fit)["survivors"].to_numpy() + RECRUITS)

    def limit(closed, most):
        if closed <= 0.25:
            return 0
        sloped = brentq(lambda f: f - most * (closed * np.exp(-f) - 0.1) / 0.9, 0, 5)
        return min(most, sloped)

    f_ofl = np.array([*map(limit, before * np.exp(-BYCATCH) / b_msy, f_msy)])
    assert (f_ofl == 0).any() and (f_ofl == f_msy).any()
    left = np.exp(-f_ofl - BYCATCH)
    females = WEIGHT * (fit.posterior["survivors"][0, :, 0] + RECRUITS) * -np.expm1(-BYCATCH)
    np.testing.assert_allclose(found["b_msy"], b_msy)
    np.testing.assert_allclose(found["f_msy"], f_msy)
    np.testing.assert_allclose(found["f_ofl"], f_ofl, atol=1e-6)
    np.testing.assert_allclose(found["b_ratio"], before * left / b_msy, rtol=1e-5)
    np.testing.assert_allclose(found["ofl"], before * (1 - left) + females, rtol=1e-4)
    last = males(fit)["mature_biomass"].isel(year=-1)
    np.testing.assert_array_equal(found["depleted"], last < b_msy / 2)
    allowed = f_msy * np.clip((last / b_msy - 0.1) / 0.9, 0, 1) * (last / b_msy > 0.25)
    np.testing.assert_array_equal(found["overfishing"], allowed < 0.1)


@pytest.mark.parametrize("spr", [0.35, 0.5])
def test_tier_3_matches_the_geometric_series(fit, spr):
    found = drawn(fit, reference="tier-3", spr=spr, reference_years="2005-2010")
    survival = np.exp(-males(fit)["natural_mortality"].isel(year=-1))
    # With x = exp(-F), biomass per recruit is w x / (1 - x s); the unfished stock has no bycatch.
    per_recruit = spr / (1 - survival)
    f_spr = np.log(1 / per_recruit + survival) - BYCATCH
    np.testing.assert_allclose(found["f_msy"], f_spr, rtol=1e-4)
    np.testing.assert_allclose(found["b_msy"], WEIGHT * per_recruit * 1.25 * RECRUITS, rtol=1e-4)


def test_the_limit_is_split_by_fleet_and_buffered(fit):
    found = drawn(fit, reference="tier-4", abc_buffer=0.2)
    np.testing.assert_allclose(found["abc"], 0.8 * found["ofl"])
    np.testing.assert_allclose(found["abc_landed"], 0.8 * found["ofl_landed"])
    np.testing.assert_allclose(found["ofl:pots"] + found["ofl:trawl"], found["ofl"])
    before, f = WEIGHT * (males(fit)["survivors"].to_numpy() + RECRUITS), found["f_ofl"]
    baranov = before * -np.expm1(-f - BYCATCH) * f / (f + BYCATCH)
    np.testing.assert_allclose(found["ofl:pots"], baranov)
    assert "abc" not in drawn(fit, reference="tier-4")


def test_the_acceptable_catch_is_a_quantile_of_the_limit(fit):
    tiered = fb.management.with_status(fit, reference="tier-4")
    projection = fb.project(tiered, p_star=0.4, years=2, fishing_mortality=["threshold", "msy"])
    limits = fb.management.limit_table(projection).set_index("quantity")["estimate"]
    found = status_draws(tiered)
    for rule, name in {"catch": "ofl_landed", "fishing_mortality": "f_ofl"}.items():
        assert limits[rule] == pytest.approx(found[name].quantile(0.4).item(), rel=0.02)
    first = projection.draws().sel(option="F threshold", year=2011)
    np.testing.assert_allclose(first["fishing_mortality"], found["f_ofl"].median())
    assert first["overfishing"].mean() == pytest.approx(0.5, abs=0.01)
    half = found["b_msy"].to_numpy().ravel() / 2
    np.testing.assert_array_equal(first["depleted"], first["mature_male_biomass"] < half)


def test_a_model_without_mature_biomass_uses_its_abundance(lobster_least_squares):
    table = fb.status(lobster_least_squares, reference="tier-4").query("stock == 'GBK'")
    found = table.set_index("quantity")["estimate"]
    point = lobster_least_squares.point.sel(series=["GBK female", "GBK male"])
    past = point["abundance"].sum("series").sel(year=slice(1982, 2003))
    assert found["b_msy"] == pytest.approx(past.mean().item())
    assert found["f_msy"] == pytest.approx(0.15)


def test_the_kobe_cloud_lies_in_the_quadrants_as_status_says(lobster_least_squares):
    record = StatusRecord.of(StatusDraws(lobster_least_squares))
    for stock, (size, fishing) in record.clouds.items():
        chances = record.levels(stock)["estimate"]
        assert chances["p_green"] == np.mean((size >= 1) & (fishing <= 1))
        assert chances["p_orange"] == np.mean((size >= 1) & (fishing > 1))
        assert chances["p_red"] + chances["p_yellow"] == pytest.approx(chances["p_depleted"])


def test_the_kobe_plot_names_what_it_measures(fit):
    panel = fb.report.plot_status(fb.management.with_status(fit, reference="tier-4")).axes[0]
    assert panel.get_xlabel() == "Mature male biomass ÷ BMSY"
    assert sum(text.get_text().endswith("%") for text in panel.texts) == 4


@given(st.floats(0.01, 3), st.floats(0.01, 1.5), st.floats(0, 0.25))
def test_the_limit_is_on_the_line_unless_the_unfished_stock_is_below_beta(closed, f_msy, alpha):
    limit = ControlRule(alpha, 0.25).limit(lambda f: closed * np.exp(-f), np.array([f_msy]))
    line = np.clip((closed * np.exp(-limit) - alpha) / (1 - alpha), 0, 1)
    assert limit == pytest.approx(f_msy * line * (closed > 0.25), abs=1e-5)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"reference": "msy"}, "cannot give the reference 'msy'"),
        ({"reference": "tier-5"}, "must be 'history'"),
        ({"gamma": 2}, "gamma has no effect when reference is 'history'"),
        ({"reference": "tier-4", "spr": 0.4}, "it is for tier-3"),
        ({"reference": "tier-4", "alpha": 0.3}, "must not be above beta"),
        ({"reference": "tier-4", "sex": "males"}, "Did you mean 'male'"),
    ],
)
def test_a_setting_that_cannot_apply_is_refused(fit, settings, message):
    with pytest.raises(fb.InputError, match=message):
        fb.status(fit, **settings)


def test_fits_under_different_references_are_not_pooled(fit):
    fits = {"a": fit, "b": fb.management.with_status(fit, reference="tier-4")}
    for pool in (fb.project, fb.management.ensemble_status):
        with pytest.raises(fb.InputError, match="tier-4"):
            pool(fits)
