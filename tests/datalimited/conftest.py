import numpy as np
import pandas as pd
import pytest

from fishbayes.datalimited import AgeStructuredModel, read_mse


@pytest.fixture
def flat():
    """Mean catch 100 in 1999-2008, with a flat index and mean length."""
    years = np.arange(1999, 2015)
    catch = [90, 110] * 5 + [80] * 6
    return pd.DataFrame({"year": years, "catch": catch, "index": 2.0, "mean_length": 30.0})


@pytest.fixture(scope="session")
def snapper():
    return read_mse("snapper-like").model


@pytest.fixture(scope="session")
def quiet():
    """Varied stocks with no noise in recruitment, observation or implementation."""
    return AgeStructuredModel(
        stock={
            "max_age": 12,
            "natural_mortality": [0.2, 0.4],
            "steepness": [0.6, 1],
            "recruit_sd": 0,
            "linf": [45, 55],
            "k": [0.2, 0.3],
            "maturity_length": 25,
            "maturity_spread": 4,
            "depletion": [0.2, 0.6],
        },
        fleet={
            "years": "1985-2014",
            "selectivity": {"shape": "dome", "first": 15, "full": 28, "at_linf": [0.5, 1]},
            "retention": {"first": 18, "full": 22},
            "discard_rate": 0.1,
            "discard_mortality": [0, 1],
        },
        observation={
            "length_sample_size": 1e18,
            **dict.fromkeys(["catch_cv", "catch_bias_cv", "index_cv"], 0),
            **{f"{name}_bias_cv": 0 for name in ("natural_mortality", "linf", "k", "lc")},
        },
    )
