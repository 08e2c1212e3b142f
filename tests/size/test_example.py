"""``fishbayes assess lobster-size`` with its defaults, and ``diagnose`` on the result."""

import numpy as np
import pandas as pd
import pytest

import fishbayes as fb
from fishbayes.cli import main

pytestmark = [pytest.mark.slow, pytest.mark.long]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    out = tmp_path_factory.mktemp("lobster-size")
    assert main(["assess", "lobster-size", "--quiet", "--out", str(out)]) == 0
    return out


def test_the_example_converges_at_the_first_attempt(results):
    health = pd.read_csv(results / "convergence.csv").iloc[0]
    assert health["max_rhat"] <= 1.01
    assert min(health["min_ess_bulk"], health["min_ess_tail"]) >= 400
    assert health["divergences"] == 0
    assert pd.isna(health["note"])


def test_the_intervals_hold_the_simulated_truth(results):
    truth = pd.read_csv(fb.example_path("lobster-size") / "truth.csv")
    seasonal = pd.read_csv(results / "seasonal.csv").query("quantity == 'abundance'").merge(truth)
    assert len(seasonal) == 23 * 4 * 2
    assert seasonal["legal_abundance"].between(seasonal["lower"], seasonal["upper"]).mean() > 0.7


def test_predictive_checks_find_no_fault_in_a_model_that_is_nearly_true(results):
    sizes = pd.read_csv(results / "sample_sizes.csv")
    np.testing.assert_allclose(sizes["implied_sample_size"], 50, rtol=0.15)
    pooled = pd.read_csv(results / "composition_checks.csv").query("estimate > 0.01")
    assert pooled["observed"].between(pooled["lower"], pooled["upper"]).mean() > 0.8


def test_every_output_is_labelled_as_simulated(results):
    for path in results.glob("*.csv"):
        assert (pd.read_csv(path)["caveat"] == "simulated data").all(), path.name
    report = (results / "report.html").read_text()
    for words in ("Simulated data", "F10%", "minimum size 86", "Fit to the size compositions"):
        assert words in report


def test_a_size_fit_can_be_diagnosed(results, cli, tmp_path):
    refits = ["--peels", 1, "--hindcasts", 1, "--replicates", 0, "--workers", 1]
    short = ["--draws", 50, "--tune", 50, "--chains", 2, "--retries", 0]
    done = cli("diagnose", results, "--out", tmp_path, "--quiet", *refits, *short)
    assert done.status in (0, 3)
    assert "Mohn" in (tmp_path / "report.html").read_text()
