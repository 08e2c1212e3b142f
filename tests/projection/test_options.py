import dataclasses

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import fishbayes as fb
from fishbayes.catch_survey.projection import CatchSurveyDynamics
from fishbayes.management.projection import project
from fishbayes.management.projection_settings import ProjectionSettings
from fishbayes.management.status import status_draws


def only(projection):
    return projection.draws().isel(option=0)


def references(fit):
    return status_draws(fit).isel(chain=0, stock=0, drop=True).drop_vars("draw")


def test_without_noise_a_projection_is_baranovs_recursion(made_fit):
    fit = made_fit([("A", "a", "all")], draws=5, recruit_sd=0.0)
    projected = only(project(fit, catches=[6], years=15))
    for draw in range(5):
        last = fit.posterior.isel(chain=0, draw=draw, series=0, year=-1)
        survivors, deviation = last["postrecruits"].item(), np.log(last["recruits"].item() / 10)
        for ahead in range(15):
            n = survivors + 10 * np.exp(deviation * 0.5**ahead)
            f = brentq(lambda f, n=n: n * f / (f + 0.2) * (1 - np.exp(-f - 0.2)) - 6, 0, 5)
            cell = projected.isel(draw=draw, year=ahead)
            assert (cell["abundance"], cell["fishing_mortality"]) == pytest.approx((n, f))
            survivors = n * np.exp(-f - 0.2)


@pytest.mark.parametrize(
    "scenario", [{"natural_mortality": 0.5}, {"natural_mortality_multiplier": 2.5}]
)
def test_constant_f_settles_at_the_equilibrium_of_the_m_scenario(made_fit, scenario):
    fit = made_fit([("A", "a", "all")], draws=5, recruit_sd=0.0)
    final = only(project(fit, fishing_mortality=0.4, years=40, **scenario)).isel(year=-1)
    np.testing.assert_allclose(final["abundance"], 10 / (1 - np.exp(-0.9)))
    np.testing.assert_allclose(final["catch"], 10 * 0.4 / 0.9)


@settings(max_examples=8)
@given(
    st.lists(st.floats(0, 6), min_size=2, max_size=4, unique_by=lambda v: round(v, 3)),
    st.sampled_from(["autoregressive", "independent", "resampled"]),
    st.sampled_from([0, 0.3]),
)
def test_risk_never_falls_as_catch_rises(fit, multipliers, recruitment, cv):
    draws = project(
        fit, catch_multipliers=sorted(multipliers), recruitment=recruitment, implementation_cv=cv
    ).draws()
    for event in (
        draws["depleted"],
        draws["overfishing"],
        ~draws["rebuilt"],
        draws["shortfall"] > 0,
    ):
        assert (event.astype(int).diff("option") >= 0).all()


def test_an_option_is_unaffected_by_the_others_and_by_the_horizon(fit):
    alone = project(fit, catch_multipliers=[1], years=3, implementation_cv=0.2)
    among = project(fit, catch_multipliers=[0.5, 1], years=8, implementation_cv=0.2)
    xr.testing.assert_equal(only(alone), among.draws().isel(option=1, year=slice(3)))
    other_seed = project(fit, catch_multipliers=[1], years=3, implementation_cv=0.2, seed=2)
    assert not only(alone).equals(only(other_seed))


@pytest.mark.parametrize("blending", ["survivors", "abundance"])
def test_f_is_blended_as_in_status(fit, blending):
    """With one recent year, repeating its effort on its numbers must give its blended F."""
    posterior = fit.posterior.copy(deep=True)
    for name in posterior.data_vars.keys() & {
        "recruits",
        "postrecruits",
        "abundance",
        "fishing_mortality",
    }:
        posterior[name].loc[{"year": [2017, 2018]}] = posterior[name].sel(year=2019, drop=True)
        if name != "fishing_mortality":
            posterior[name].loc[{"year": 2020}] = posterior[name].sel(year=2019, drop=True)
    steady = dataclasses.replace(
        fit, groups={"posterior": posterior}, spec={"status": {"blending": blending}}
    )
    first, status = (
        only(project(steady, effort_multipliers=1, years=1)).isel(year=0),
        references(steady),
    )
    np.testing.assert_allclose(first["fishing_mortality"], status["f_recent"])
    np.testing.assert_allclose(first["abundance"], status["abundance_recent"])
    for event, ratio in {"depleted": "abundance_ratio", "overfishing": "f_ratio"}.items():
        untied = ~np.isclose(status[ratio], 1)
        np.testing.assert_array_equal(first[event][untied], status[event][untied])


def test_named_f_is_its_estimate_and_the_threshold_is_an_even_risk(fit):
    estimates = fb.status(fit).set_index("quantity")["estimate"]
    draws = project(fit, fishing_mortality=[0.3, "target", "recent", "threshold"]).draws()
    levels = [0.3, *estimates[["f_target", "f_recent", "f_threshold"]]]
    for position, level in enumerate(levels):
        np.testing.assert_allclose(draws["fishing_mortality"][position], level, rtol=1e-7)
    np.testing.assert_allclose(draws["overfishing"].sel(option="F threshold").mean("draw"), 0.5)


def test_the_ramp_sets_f_from_each_draws_abundance(fit):
    ramp = {"closed_below": 0.9, "full_above": 1.1, "fishing_mortality": 0.6}
    draws = only(project(fit, ramp=ramp))
    relative = draws["abundance"] / references(fit)["abundance_threshold"]
    assert relative.min() < 0.9 and relative.max() > 1.1
    expected = 0.6 * ((relative - 0.9) / 0.2).clip(0, 1)
    np.testing.assert_allclose(draws["fishing_mortality"], expected, atol=1e-7)


def test_known_catch_then_recent_catch_then_the_schedule(fit):
    projection = project(
        fit, known_catch={2020: 12}, start_year=2022, schedule={2022: 5, 2024: 9}, years=6
    )
    recent = fit.model.data.catch.values.sel(year=[2017, 2018, 2019]).sum().item() / 3
    for catches in only(projection)["catch"].T:
        np.testing.assert_allclose(catches, [12, recent, 5, 5, 9, 9])


def test_a_known_f_is_fished_without_error_before_options_begin(fit):
    known = {"known_fishing_mortality": {2020: 0.3}, "known_catch": {2021: 12}}
    draws = only(project(fit, **known, catches=5, implementation_cv=0.2))
    np.testing.assert_allclose(draws["fishing_mortality"].sel(year=2020), 0.3, atol=1e-7)
    assert (draws["catch"].sel(year=2021) == 12).all()
    assert draws["catch"].sel(year=2022).mean() == pytest.approx(5, rel=0.1)


def test_implementation_error_spares_the_known_catch(fit):
    catch = only(project(fit, known_catch={2020: 12}, catches=10, implementation_cv=0.2))["catch"]
    assert (catch.sel(year=2020) == 12).all()
    assert catch.sel(year=slice(2021, None)).std() == pytest.approx(2, abs=0.1)


def test_a_catch_the_stock_cannot_yield_is_capped(single_fit):
    draws = only(project(single_fit, catches=12))
    short = (draws["shortfall"] > 0).to_numpy()
    assert 0 < short[-1].mean() < 1 and not short[0].any()
    np.testing.assert_allclose(draws["catch"] + draws["shortfall"], 12)
    most = draws["abundance"].to_numpy() * 5 / 5.2 * (1 - np.exp(-5.2))
    np.testing.assert_allclose(draws["catch"], np.minimum(most, 12))
    assert draws["overfishing"].to_numpy()[short].all()


def test_status_can_be_judged_on_a_running_mean(single_fit):
    draws = only(project(single_fit, catch_multipliers=1.3, average_years=3))
    past = single_fit.posterior["abundance"].isel(chain=0, series=0).sel(year=[2018, 2019])
    joined = np.concatenate([past.to_numpy().T, draws["abundance"]])
    means = np.lib.stride_tricks.sliding_window_view(joined, 3, axis=0).mean(axis=-1)
    threshold = references(single_fit)["abundance_threshold"].to_numpy()
    np.testing.assert_array_equal(draws["depleted"], means < threshold)


def test_measures_reach_the_model_once_options_begin(single_fit, monkeypatch):
    plain = CatchSurveyDynamics.step

    def step(self, state, conditions, effort):
        gauge = np.full_like(state.postrecruits, conditions.measures.get("gauge", 80))
        return dataclasses.replace(plain(self, state, conditions, effort), totals={"gauge": gauge})

    monkeypatch.setattr(CatchSurveyDynamics, "measures", ("gauge",))
    monkeypatch.setattr(CatchSurveyDynamics, "step", step)
    draws = project(
        single_fit, effort_multipliers=1, measures={"gauge": 86}, start_year=2021, years=3
    ).draws()
    assert draws["gauge"].sel(option="recent effort x 1, gauge 86", draw=0).values.tolist() == [
        80,
        86,
        86,
    ]


def test_stored_settings_are_the_defaults_and_given_options_replace_them(two_stock_fit):
    section = {
        "years": 4,
        "known_catch": {"A": {2020: 3}},
        "options": [{"catch": {2021: 1}, "stock": "A"}, {"fishing_mortality": "target"}],
    }
    stored = ProjectionSettings(**section).model_dump(mode="json")
    fit = dataclasses.replace(two_stock_fit, spec={"projection": stored})
    assert project(fit).draws("A")["catch"][0, :, 0].values.tolist() == [3, 1, 1, 1]
    assert project(fit).draws("B")["option"].values.tolist() == ["F target"]
    assert dict(project(fit, catch_multipliers=1).draws("A").sizes) == {
        "option": 1,
        "year": 4,
        "draw": 100,
    }


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"catch_multiplier": [1]}, "Did you mean 'catch_multipliers'"),
        ({"catch_multipliers": [-1]}, "not negative"),
        ({"catch_multipliers": [float("nan")]}, "must be finite"),
        ({"catches": [5]}, "not which stock it is for"),
        ({"known_catch": {2020: 5}}, "not which stock it is for"),
        ({"stock": "a1"}, "no stock 'a1'"),
        ({"fishing_mortality": "treshold"}, "Did you mean 'threshold'"),
        ({"fishing_mortality": 30}, "above max_effort"),
        ({"stock": "A", "known_catch": {2019: 5}}, "already holds the catch up to 2019"),
        ({"stock": "A", "known_catch": {2021: 5}, "start_year": 2021}, "but start_year is 2021"),
        ({"stock": "A", "schedule": {2022: 5}}, "begins in 2022, but options begin in 2020"),
        ({"stock": "A", "schedule": {2020: 5, 2040: 1}}, "schedule runs to 2040"),
        ({"start_year": 2035}, "Ask for more years"),
        ({"start_year": 2010}, "cannot begin in 2010"),
        ({"rebuild_by": 2020}, "rebuild_by must lie from 2021"),
        ({"p_star": 40}, "less than 1"),
        ({"recruitment_years": "2001-2005"}, "only if recruitment is 'resampled'"),
        ({"ramp": {"closed_below": 2}}, "less than full_above"),
        ({"options": [{"catch": 1, "effort": 1}]}, "exactly one of"),
        ({"options": [{"effort": e, "name": "x"} for e in (1, 2)]}, "both called 'x'"),
        ({"measures": {"minimum_size": 86}}, "no measure 'minimum_size'"),
        ({"weights": [1, 2]}, "1 fits but 2 weights"),
    ],
)
def test_impossible_settings_are_named(two_stock_fit, given, message):
    with pytest.raises(fb.InputError, match=message):
        project(two_stock_fit, **given)


def test_one_stocks_stored_catches_are_not_applied_to_another(two_stock_fit):
    section = {"stock": "A", "catches": [3], "known_catch": {"2020": 2}, "years": 2}
    fit = dataclasses.replace(two_stock_fit, spec={"projection": section})
    draws = project(fit, stock="B").draws()
    assert "catch 3" not in draws["option"] and not (draws["catch"] == 2).any()
