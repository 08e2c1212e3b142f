import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fishbayes as fb
from fishbayes.study import running, scores
from fishbayes.study.replicate import MODE, POSTERIOR, Trial

# With exact catch the graph is that of the shipped example, and need not be compiled again.
SMALL = {
    "replicates": 2,
    "posteriors": 0,
    "recruits": 2000,
    "years": 6,
    "settings": {"catch_cv": 0},
}


def test_scores_follow_the_sources_equations():
    cells = pd.DataFrame(
        {
            "scenario": "I",
            "estimator": MODE,
            "quantity": "legal_abundance",
            "sex": "female",
            "season": 1,
            "replicate": [1, 2, 1, 2],
            "year": [1, 1, 2, 2],
            "truth": [100, 100, 200, 200],
            "estimate": [110, 70, 200, 280],
        }
    )
    row = scores.error_summary(cells).iloc[0]
    assert row[["bias", "last_year_bias", "bias_se"]].tolist() == pytest.approx([5, 20, 0])
    assert row["rmse"] == pytest.approx((np.sqrt(500) + np.sqrt(800)) / 2)
    assert row[["published_bias", "published_rmse"]].tolist() == [-16, 16]
    held = scores.coverage(cells.assign(lower=cells["estimate"] - 35, upper=cells["estimate"] + 35))
    assert held.iloc[0][["replicates", "coverage", "last_year_coverage"]].tolist() == [2, 75, 50]


@pytest.mark.parametrize(
    ("message", "arguments"),
    [
        ("no scenario 'IX'", ["IX"]),
        ("replicates must lie", ["--replicates", 0]),
        ("cv must be above zero", ["--cv", 0]),
        ("draws", ["--draws", 1]),
        ("initial_knots", ["--initial-knots", -1, "--recruits", 500]),
    ],
)
def test_bad_arguments_are_refused_before_any_fit(cli, tmp_path, message, arguments):
    done = cli("study", "--out", tmp_path / "out", *arguments)
    assert (done.status, message in done.err) == (2, True)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
@pytest.mark.long
def test_the_command_counts_failed_fits_and_resumes(cli, tmp_path, monkeypatch):
    arguments = ["study", "I", "--out", tmp_path, "--workers", 1, "--replicates", 2]
    # Chains this short cannot converge.
    arguments += ["--posteriors", 1, "--draws", 10, "--tune", 10, "--chains", 1]
    arguments += ["--recruits", 2000, "--years", 6, "--catch-cv", 0]
    assert cli(*arguments).status == 0
    fits = pd.read_csv(tmp_path / "fits.csv", index_col="estimator")
    assert fits.loc[[MODE, POSTERIOR], ["fits", "failed"]].to_numpy().tolist() == [[2, 0], [1, 1]]
    summary = (tmp_path / "summary.csv").read_text()
    assert POSTERIOR not in summary

    next((tmp_path / "checkpoint").glob("*.task")).unlink()
    again, run = [], Trial.__call__
    monkeypatch.setattr(Trial, "__call__", lambda *given: again.append(given) or run(*given))
    assert cli(*arguments).status == 0
    assert len(again) == 1
    assert (tmp_path / "summary.csv").read_text() == summary


@pytest.mark.slow
@pytest.mark.long
def test_a_cluster_that_loses_a_worker_gives_the_same_study(local_cluster, tmp_path, monkeypatch):
    here, killed = fb.study.simulation_study("VI", workers=1, **SMALL), str(tmp_path / "killed")

    @dataclass(frozen=True)
    class Fatal(Trial):
        def __call__(self, replicate):
            if not Path(killed).exists():
                Path(killed).touch()
                os._exit(1)
            return Trial.__call__(self, replicate)

    monkeypatch.setattr(running, "Trial", Fatal)
    with local_cluster(1) as cluster:
        there = fb.study.simulation_study("VI", scheduler=cluster.scheduler_address, **SMALL)
    assert Path(killed).exists()
    assert not there.fits["failed"].any()
    pd.testing.assert_frame_equal(there.by_time, here.by_time)
