import numpy as np
import pytest
from scipy import integrate

from fishbayes import InputError, Prior
from fishbayes.inference.prior_table import constrain, prior_table, unconstrained_medians
from fishbayes.io.shipped import shipped_folder
from fishbayes.priors.sets import read_priors, resolve_priors, write_priors

PRIORS = [
    Prior.normal(mean=0.3, sd=0.5, lower=0),
    Prior.lognormal(median=0.15, cv=0.3),
    Prior.lognormal(median=0.15, cv=0.8, lower=0.1, upper=0.4),
    Prior.cauchy(location=0.2, scale=0.1, lower=0, upper=2, reason='A "wide" guess.'),
    Prior.uniform(lower=0.1, upper=0.5),
    Prior.beta(alpha=3, beta=2, lower=-1),
]


@pytest.mark.parametrize("prior", PRIORS, ids=repr)
def test_the_density_integrates_to_its_quantiles(prior):
    mass = integrate.quad(
        lambda x: np.exp(prior.log_density(x)), prior.support[0], prior.quantile(0.8)
    )
    assert mass[0] == pytest.approx(0.8)


@pytest.mark.parametrize("prior", PRIORS, ids=repr)
def test_the_samplers_form_is_the_same_distribution(prior):
    grid = unconstrained_medians([prior])[0] + np.linspace(-14, 8, 4001)
    terms = [constrain(np.array([z]), prior_table([prior])) for z in grid]
    values, density = np.array([(value[0], np.exp(log[0])) for value, log, _ in terms]).T
    cumulative = integrate.cumulative_trapezoid(density, initial=0)
    quantiles = np.interp([0.1, 0.5, 0.9], cumulative / cumulative[-1], values)
    np.testing.assert_allclose(quantiles, prior.quantile([0.1, 0.5, 0.9]), atol=2e-3)


def test_a_lognormal_has_its_stated_median_and_cv():
    draws = Prior.lognormal(median=0.15, cv=0.3).sample(np.random.default_rng(1), 200_000)
    assert [np.median(draws), draws.std() / draws.mean()] == pytest.approx([0.15, 0.3], rel=0.01)


def test_a_prior_prints_as_it_is_written():
    assert repr(PRIORS[1]) == "Prior.lognormal(median=0.15, cv=0.3)"


def test_a_set_survives_toml(tmp_path):
    priors = {f"prior {at}": prior for at, prior in enumerate(PRIORS)}
    write_priors(priors, tmp_path / "mine.toml")
    assert read_priors(tmp_path / "mine.toml") == priors
    assert read_priors(tmp_path / "mine.toml")["prior 3"].reason == 'A "wide" guess.'


def test_named_priors_are_laid_over_a_set_and_the_set_over_the_defaults():
    merged = resolve_priors("catch-survey", {"set": "catch-survey-wide", "recruit_sd": PRIORS[1]})
    assert merged == read_priors("catch-survey") | read_priors("catch-survey-wide") | {
        "recruit_sd": PRIORS[1]
    }


@pytest.mark.parametrize(
    "path", sorted(shipped_folder("priors").glob("*.toml")), ids=lambda p: p.stem
)
def test_every_shipped_prior_gives_its_reason(path):
    assert all(prior.reason for prior in read_priors(path).values())


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"distribution": "lognormall", "median": 1, "cv": 1}, "Did you mean 'lognormal'"),
        ({"distribution": "lognormal", "mean": 1, "cv": 1}, "has no 'mean'"),
        ({"distribution": "normal", "mean": 1}, "needs 'sd'"),
        ({"distribution": "normal", "mean": 1, "sd": 0}, "above zero"),
        ({"distribution": "normal", "mean": "1", "sd": 1}, "finite number"),
        ({"distribution": "uniform", "lower": 2, "upper": 1}, "lower must be below upper"),
        ({"distribution": "normal", "mean": 0, "sd": 1, "lower": 50}, "leave out almost all"),
    ],
)
def test_an_impossible_prior_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        Prior.from_dict(table)
