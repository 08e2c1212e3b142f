"""Fits saved in formats 2 and 3, with a few draws each. They are never remade.

The catch-survey data are Georges Bank females from data/lobster; the rest are simulated examples.
"""

from pathlib import Path

import pandas as pd
import pytest

import fishbayes as fb

FOLDER = Path(__file__).parent
NAMES = {
    2: ["catch-survey", "three-stage-crab", "size-structured", "surplus-production"],
    3: ["catch-survey", "surplus-production"],
}


@pytest.mark.parametrize("name", [f"format-{v}/{name}" for v in NAMES for name in NAMES[v]])
def test_a_stored_fit_gives_the_status_it_gave_then_and_projects(name):
    fit, keys = fb.load_fit(FOLDER / f"{name}.nc"), ["stock", "quantity"]
    expected = pd.read_csv(FOLDER / f"{name}.expected.csv", index_col=keys)
    expected = expected[["estimate", "lower", "upper"]]
    found = fb.status(fit).set_index(keys).loc[expected.index, expected.columns]
    assert found.to_numpy(float) == pytest.approx(expected.to_numpy(), rel=1e-6, nan_ok=True)
    risk = fb.risk_table(fb.project(fit, catch_multipliers=[0], years=2, seed=1))
    assert set(risk.query("quantity == 'p_overfishing'")["estimate"]) == {0}


def test_format_3_keeps_the_parameters_that_earlier_formats_lacked():
    fit = fb.load_fit(FOLDER / "format-3" / "surplus-production.nc")
    assert fit.posterior["curve_error"].std() > 0 and not fit.superseded
