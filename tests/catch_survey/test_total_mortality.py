"""A prior on total mortality, for a short-lived stock whose surveys cannot tell its scale."""

import numpy as np
import pytest
from scipy import stats

import fishbayes as fb
from catch_survey.crabs import Stock, Survey, simulate

APART = {"seine": Survey(("recruit_index",)), "trawl": Survey(("postrecruit_index",))}
STOCK = Stock(f=0.25, m=0.8, surveys=APART)
TOTAL = fb.Prior.lognormal(median=1.05, cv=0.05)
NATURAL = fb.Prior.lognormal(median=0.8, cv=0.05)


def model(seed=1, **settings):
    data = fb.read_catch_survey(simulate(STOCK, seed)[0], simulated=True)
    return fb.CatchSurveyModel(data, **{"natural_mortality": NATURAL, **settings})


def test_the_graph_draws_z_from_its_prior_above_m_and_leaves_the_rest_to_f():
    import pymc as pm

    graph = model(total_mortality=fb.Prior.lognormal(median=0.9, log_sd=0.3)).graph
    names = ("total_mortality", "natural_mortality", "mean_fishing_mortality")
    z, m, f = pm.draw([graph[n] for n in names], 400, random_seed=1, mode="FAST_COMPILE")
    np.testing.assert_allclose(f, z - m[:, 0])
    above = stats.lognorm(0.3, scale=0.9).sf
    assert stats.kstest(above(z) / above(m[:, 0]), "uniform").pvalue > 0.01
    assert not graph.potentials


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (1.2, "takes a lognormal prior"),
        (fb.Prior.uniform(lower=1, upper=2), "takes a lognormal prior"),
        (fb.Prior.lognormal(median=0.5, cv=0.1), "not above the mean M"),
        ({"Gulf": TOTAL}, "the data have no 'Gulf'"),
    ],
)
def test_an_unusable_prior_is_refused(prior, message):
    with pytest.raises(fb.InputError, match=message):
        model(total_mortality=prior)


def test_it_replaces_the_prior_on_f_and_is_among_the_assumptions():
    stated = model(total_mortality=TOTAL)
    assert "mean_fishing_mortality" not in stated.priors
    assert "total_mortality" in {row.setting for row in stated.assumptions()}
    assert not any("leans on the priors" in note for note in stated.fit_notes())


@pytest.mark.slow
@pytest.mark.long
def test_it_recovers_the_scale_of_simulated_stocks(tmp_path):
    errors, covered = [], []
    for seed in range(1, 5):
        model(seed, total_mortality=TOTAL).fit(seed=seed).save(tmp_path / "fit.nc")
        fit = fb.load_fit(tmp_path / "fit.nc")
        assert fit.converged
        level = np.log(fit.posterior["abundance"]).mean("year")
        error = level - np.log(simulate(STOCK, seed)[1]["abundance"]).mean()
        errors.append(error.median().item())
        covered.append(error.quantile(0.05) < 0 < error.quantile(0.95))
    assert abs(np.mean(errors)) < 0.15 and sum(covered) >= 3
    assert "total_mortality" in set(fb.diagnostics.prior_to_posterior(fit)["quantity"])
