"""The worked examples are those of the SEDAR 49 review's slides."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from fishbayes.datalimited.mse.metrics import annual_variation, estimate, scores


def grid(rows, yes, no):
    return np.array([[yes if cell == "y" else no for cell in row] for row in rows.split()], float)


def metric(name, **paths):
    ones = np.ones_like(next(iter(paths.values())))
    usual = dict.fromkeys(["catch", "relative_biomass", "relative_fishing_mortality"], ones)
    return scores(usual | paths, np.ones(len(ones)))[name].mean()


def test_pnof_is_55_percent():
    fishing = grid("y-y- yy-y y-y- -y-y y-y-", 0.9, 1.1)
    assert metric("pnof", relative_fishing_mortality=fishing) == pytest.approx(0.55)


def test_b50_is_70_percent():
    biomass = grid("yyyy y-y- y-y- yy-y -yyy", 0.6, 0.4)
    assert metric("b50", relative_biomass=biomass) == pytest.approx(0.7)


def test_vy15_is_80_percent():
    catch = np.array([[1, 1 + swing] * 3 for swing in (0.1, 0.05, 0.14, 0.2, 0)])
    assert metric("vy15", catch=catch) == pytest.approx(0.8)


def test_lty_is_48_percent_and_sty_reads_the_other_end():
    catch = np.c_[np.ones((5, 5)), grid("yyyyy --y-- yyyy- ----y ---y-", 0.6, 0.4)]
    assert [metric("lty", catch=catch), metric("sty", catch=catch)] == pytest.approx([0.48, 1])


def test_collapse_is_below_a_fifth_of_bmsy():
    assert metric("b_below_20", relative_biomass=np.array([[0.19, 0.21, 0.4, 1]])) == 0.25


def test_variation_is_relative_to_the_later_catch_and_survives_closures():
    catch = np.array([[100.0, 50, 100], [0, 0, 0], [10, 0, 0], [0, 10, 10]])
    assert annual_variation(catch).tolist() == [0.75, 0, 0.5, 0.5]


@given(st.integers(0, 50))
def test_the_interval_of_a_yes_or_no_score_is_wilsons(successes):
    result = estimate((np.arange(50) < successes).astype(float), 0.9)
    wilson = stats.binomtest(successes, 50).proportion_ci(0.9, method="wilson")
    assert (result["lower"], result["upper"]) == pytest.approx(tuple(wilson))


def test_the_error_matches_the_spread_of_repeats():
    repeats = np.random.default_rng(1).beta(2, 1, (2000, 100))
    assert estimate(repeats[0], 0.9)["mc_error"] == pytest.approx(repeats.mean(1).std(), rel=0.15)
