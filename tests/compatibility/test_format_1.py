"""Files saved by the first release. They are never remade: a later format needs a migration.

The catch-survey data are Georges Bank females from data/lobster. Each fit has a few draws only.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fishbayes as fb

FOLDER = Path(__file__).parent / "format-1"
TABLES = {
    "catch-survey-pymc5": fb.status,
    "catch-survey-pymc6": fb.status,
    "size-structured": fb.status,
    "recruitment": fb.recruitment.parameter_table,
    "replacement-ratio": fb.indicators.replacement_points,
}


@pytest.mark.parametrize("name", TABLES)
def test_a_stored_fit_gives_the_answers_it_gave_then(name):
    expected = pd.read_csv(FOLDER / f"{name}.expected.csv")
    found = TABLES[name](fb.load_fit(FOLDER / f"{name}.nc"))
    found = found[found["quantity"].isin(expected["quantity"])]
    assert found["quantity"].tolist() == expected["quantity"].tolist()
    numbers = ["estimate", "lower", "upper"]
    np.testing.assert_allclose(found[numbers].astype(float), expected[numbers], rtol=1e-8)


def test_a_stored_fit_keeps_its_groups_and_its_specs_projection():
    fit = fb.load_fit(FOLDER / "catch-survey-pymc5.nc")
    assert fit.idata["log_likelihood"]["index"].shape == (2, 15, 23)
    risk = fb.risk_table(fb.project(fit))
    assert sorted(set(risk["year"])) == [2004, 2005, 2006]
    assert set(risk["caveat"]) == {"not converged"}


def test_the_spec_and_its_prior_set_still_describe_the_stored_model():
    assessment, stored = fb.read_assessment(FOLDER), fb.load_fit(FOLDER / "catch-survey-pymc5.nc")
    # The spec names no recruitment process, so it takes today's default. The fit keeps its own.
    assert stored.model.settings.recruitment == "autoregressive"
    as_then = assessment.model.with_settings(recruitment="autoregressive")
    assert as_then.settings == stored.model.settings
    for name in ("recruit_sd", "recruit_rho", "index_correlation"):
        assert assessment.model.priors[name] == stored.model.priors[name]
    assert assessment.weights == {"high M": 0.5}


def test_saved_again_it_is_still_known_for_an_earlier_models_fit(tmp_path):
    fit = fb.load_fit(FOLDER / "catch-survey-pymc5.nc")
    fit.save(tmp_path / "again.nc")
    again = fb.load_fit(tmp_path / "again.nc")
    assert again.superseded and again.groups.keys() == fit.groups.keys()
    assert all(again.groups[name].equals(group) for name, group in fit.groups.items())


@pytest.mark.slow
def test_it_is_refitted_before_it_is_diagnosed_and_the_output_says_so(cli, tmp_path):
    done = cli("diagnose", FOLDER / "catch-survey-pymc5.nc", "--quick", "--out", tmp_path)
    assert "refitted with today's model" in done.out
    assert pd.read_csv(tmp_path / "status.csv")["caveat"].str.contains("refitted").all()
    assert "refitted with today" in (tmp_path / "report.html").read_text(encoding="utf-8")
