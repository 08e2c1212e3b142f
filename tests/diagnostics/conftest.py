"""A simulated stock, written out here so that it shares no code with the model."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fishbayes as fb
from fishbayes.diagnostics.checklist import checklist

# As many years as the lobster example has, so that the two share one compiled graph.
YEARS = np.arange(1982, 2005)


def simulate(*, seed=1, cv=0.25, catchability=1.0, natural_mortality=0.15, fishing=None):
    """The table that a user would give, with the true abundance beside it."""
    rng = np.random.default_rng(seed)
    natural = np.broadcast_to(natural_mortality, YEARS.shape)
    fishing = 0.55 + 0.25 * np.sin(np.arange(YEARS.size) / 3) if fishing is None else fishing
    recruits = 10 * np.exp(0.35 * rng.standard_normal(YEARS.size))
    postrecruits = [10.0]
    for year in range(YEARS.size - 1):
        total = fishing[year] + natural[year]
        postrecruits.append((recruits[year] + postrecruits[year]) * np.exp(-total))
    abundance, total = recruits + postrecruits, fishing + natural
    catch = abundance * fishing / total * (1 - np.exp(-total))
    seen = 0.1 * catchability * np.exp(cv * rng.standard_normal((2, YEARS.size)))
    return pd.DataFrame(
        {
            "stock": "sim",
            "year": YEARS,
            "recruit_index": recruits * seen[0],
            "postrecruit_index": postrecruits * seen[1],
            "catch": np.append(catch[:-1], np.nan),
            "true_abundance": abundance,
        }
    )


def model_of(table, **settings):
    data = fb.read_catch_survey(table.drop(columns="true_abundance"), simulated=True)
    usual = {"natural_mortality": 0.15, "q_ratio": 1, "bootstraps": 40}
    return fb.CatchSurveyModel(data, **usual | settings)


@pytest.fixture(scope="session", name="simulate")
def simulate_fixture():
    return simulate


@pytest.fixture(scope="session", name="model_of")
def model_of_fixture():
    return model_of


@pytest.fixture(scope="session")
def rough():
    """A short fit, for a fault so gross that it shows whether or not the chains have converged."""

    def fit(table, **settings):
        with warnings.catch_warnings(action="ignore", category=fb.ConvergenceWarning):
            return model_of(table, **settings).fit(seed=1, chains=2, retries=0)

    return fit


@pytest.fixture(scope="session")
def classical():
    return lambda table, **settings: model_of(table, **settings).fit(method="least-squares", seed=1)


@pytest.fixture(scope="session")
def sound_fit():
    return model_of(simulate(), bootstraps=2000).fit(
        seed=1, chains=2, draws=1500, target_accept=0.98
    )


@pytest.fixture(scope="session")
def sound_classical(classical):
    return classical(simulate())


@pytest.fixture(scope="session")
def drifting():
    """Catchability climbs 15% a year through the last ten years."""
    return simulate(cv=0.1, catchability=1.15 ** np.maximum(YEARS - 1994, 0))


@pytest.fixture(scope="session")
def verdict():
    """The checklist's row for one check, given the table that it judges."""

    def judge(fit, check, **tables):
        rows = checklist(fit, tables, {}, 0.9)
        return rows[rows["check"] == check].iloc[0]

    return judge


@pytest.fixture
def converged_when(monkeypatch):
    """Decide which refits count as converged: to fail one at will, or to accept short chains."""

    def patch(holds):
        fit = fb.CatchSurveyModel.fit

        def judged(model, **options):
            done = fit(model, **options)
            return replace(done, convergence=done.convergence.assign(converged=holds(model)))

        monkeypatch.setattr(fb.CatchSurveyModel, "fit", judged)

    return patch
