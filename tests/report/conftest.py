from dataclasses import replace

import pandas as pd
import pytest

import fishbayes as fb

HOSTILE = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="session")
def hostile():
    return HOSTILE


@pytest.fixture(scope="session")
def table():
    """Georges Bank's females, as a plain table."""
    lobster = pd.read_csv(fb.example_path("lobster") / "catch_survey.csv")
    return lobster.query("stock == 'GBK' and sex == 'female'").iloc[:, 3:]


@pytest.fixture(scope="session")
def classical(table):
    """A least-squares fit in which every name that a user chooses is markup."""
    data = fb.read_catch_survey(table.assign(stock=HOSTILE), catch_units=HOSTILE)
    model = fb.CatchSurveyModel(data, natural_mortality=0.15, q_ratio=0.5, bootstraps=100)
    return model.fit(method="least-squares", seed=1)


@pytest.fixture(scope="session")
def bayesian(table):
    data = fb.read_catch_survey(table.assign(stock="GBK"), catch_units="millions")
    fit = fb.CatchSurveyModel(data, natural_mortality=0.15, q_ratio=0.5).fit(seed=1)
    return replace(fit, spec={"stock_names": {"GBK": "Georges Bank"}})
