"""A failed fit names the parameter that was spoilt, and the advice fits the fault."""

from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from scipy import signal, stats

from fishbayes.inference.convergence import (
    autocorrelation_times,
    by_element,
    check_draws,
    import_arviz,
    normal_scores,
)
from fishbayes.inference.failures import explained

SAMPLES = ("chain", "draw")
MODEL = SimpleNamespace(shown_as={}, priors=dict.fromkeys(["selectivity_slope", "recruit_sd"]))


@pytest.fixture
def draws():
    rng = np.random.default_rng(1)
    return xr.Dataset(
        {
            "selectivity_slope": ((*SAMPLES, "fleet"), rng.normal(size=(4, 1000, 2))),
            "recruit_sd": (SAMPLES, rng.lognormal(size=(4, 1000))),
            "log_recruits": ((*SAMPLES, "year"), rng.normal(size=(4, 1000, 10))),
        },
        {"fleet": ["Winter pots", "Trawl"], "year": range(1990, 2000)},
    )


def judged(draws, **columns):
    found = xr.Dataset({name: (SAMPLES, np.asarray(values)) for name, values in columns.items()})
    health = check_draws([each.data for each in draws.values()], found)
    assert not health.converged
    return explained(MODEL, health, dict(draws), found)


def slow(values, rho=0.97):
    return signal.lfilter([1], [1, -rho], values, axis=1)


def test_two_modes_name_the_fleet_and_do_not_advise_longer_chains(draws):
    draws["selectivity_slope"].data[..., 0] += np.array([[9], [9], [-9], [9]])
    health = judged(draws)
    assert health.failed_parameters.startswith("selectivity slope for Winter pots (R-hat 1.5")
    assert ";" not in health.failed_parameters
    assert "will not help" in health.what_to_try
    assert "a prior on selectivity_slope" in health.what_to_try


def test_slow_chains_name_the_years_and_advise_longer_ones(draws):
    draws["log_recruits"].data[..., 3:6] = slow(draws["log_recruits"].data[..., 3:6])
    health = judged(draws)
    assert health.failed_parameters.startswith("recruits in 1993–1995 (")
    assert health.what_to_try == "Run longer chains (--draws 4000)."


def test_divergences_name_the_tail_where_they_gather(draws):
    health = judged(draws, diverging=draws["recruit_sd"] < draws["recruit_sd"].quantile(0.002))
    assert health.failed_parameters == "8 divergent draw(s), where recruit SD is low"
    assert "give recruit_sd a firmer prior" in health.what_to_try


def test_scattered_divergences_blame_nothing(draws):
    health = judged(draws, diverging=np.arange(4000).reshape(4, -1) % 500 == 0)
    assert health.failed_parameters == "8 divergent draw(s)"


def test_slow_energy_names_the_scale_that_the_density_follows(draws):
    energy = slow(np.random.default_rng(2).normal(size=(4, 1000)))
    health = judged(draws, energy=energy, lp=-np.log(draws["recruit_sd"]))
    assert health.failed_parameters == "the tails of recruit SD (low E-BFMI)"


def test_too_few_draws_or_chains_are_said_to_be_so(draws):
    assert "200 draws are too few" in judged(draws.isel(draw=slice(50))).what_to_try
    assert "at least two chains" in judged(draws.isel(chain=[0])).what_to_try


def test_normal_scores_average_the_ranks_of_ties():
    values = np.random.default_rng(1).normal(size=(3, 200)).round(1)
    expected = stats.norm.ppf((stats.rankdata(values, axis=1) - 3 / 8) / 200.25)
    np.testing.assert_allclose(normal_scores(values), expected, atol=1e-6)


def test_autocorrelation_times_give_arvizs_monte_carlo_error(draws):
    events = draws["log_recruits"].copy(data=slow(draws["log_recruits"], 0.8) > 1)
    times = autocorrelation_times(np.moveaxis(events.data, 2, 0))
    expected = import_arviz().mcse((1.0 * events).to_dataset(name="x"))["x"].data
    assert np.sqrt(events.var(SAMPLES).data * times / 4000) == pytest.approx(expected, rel=0.01)


def test_each_elements_figures_are_arvizs(draws):
    data, az = draws["log_recruits"].copy(data=slow(draws["log_recruits"], 0.9)), import_arviz()
    rhat, ess = by_element(data.data)
    data = data.to_dataset(name="x")
    least = np.minimum(az.ess(data)["x"], az.ess(data, method="tail", prob=(0.05, 0.95))["x"])
    assert rhat == pytest.approx(az.rhat(data)["x"].data, abs=1e-4)
    assert ess == pytest.approx(least.data, rel=0.03)
