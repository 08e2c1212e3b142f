"""The command, from a stored fit to its checklist and report."""

from dataclasses import replace

import pandas as pd
import pytest

import fishbayes as fb
from fishbayes import diagnostics

HOSTILE = "=<b>$x$</b>"


@pytest.fixture
def stored(sound_classical, tmp_path):
    sound_classical.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


@pytest.mark.slow
def test_every_check_runs_on_a_bayesian_fit(cli, sound_fit, converged_when, tmp_path):
    converged_when(lambda _: True)
    spec = {"sensitivity": {"natural_mortality": [0.2], "q_ratio": [0.8]}}
    replace(sound_fit, spec=spec).save(tmp_path / "fit.nc")
    flags = ["--peels", 1, "--hindcasts", 1, "--replicates", 2, "--workers", 1]
    flags += ["--chains", 1, "--draws", 200, "--tune", 150, "--retries", 0]
    assert cli("diagnose", tmp_path, *flags, "--out", tmp_path / "out").status == 0
    checklist = pd.read_csv(tmp_path / "out" / "checklist.csv")
    assert len(checklist) == 11
    assert "not run" not in set(checklist["verdict"])
    assert checklist.query("verdict != 'not judged'")["value"].notna().all()
    assert (
        checklist["next_step"].isna().tolist()
        == (~checklist["verdict"].isin(["warn", "fail"])).tolist()
    )
    assert set(checklist["caveat"]) == {"simulated data"}
    page = (tmp_path / "out" / "report.html").read_text()
    sections = ["For managers", "Checklist", "Fit to the data", "Retrospective", "Self-test"]
    places = [page.index(f">{section}</h2>") for section in sections]
    assert places == sorted(places)


def test_an_unconverged_fit_is_failed_everywhere_and_names_stay_text(
    cli, classical, simulate, tmp_path
):
    fit = classical(simulate().assign(stock=HOSTILE))
    replace(fit, convergence=fit.convergence.assign(converged=False)).save(tmp_path / "fit.nc")
    (tmp_path / "grid.toml").write_text("[sensitivity]\nq_ratio = [0.8]")
    flags = ["--quick", "--peels", 1, "--spec", tmp_path / "grid.toml", "--out", tmp_path / "out"]
    assert cli("diagnose", tmp_path / "fit.nc", *flags).status == 3
    for name in ("checklist", "residuals", "mohns_rho", "sensitivity"):
        table = pd.read_csv(tmp_path / "out" / f"{name}.csv")
        assert table["caveat"].str.contains("not converged").all()
        assert set(table["stock"]) == {f"'{HOSTILE}"}
    verdicts = pd.read_csv(tmp_path / "out" / "checklist.csv", index_col="check")["verdict"]
    assert verdicts[["Convergence", "Self-test"]].tolist() == ["fail", "not run"]
    page = (tmp_path / "out" / "report.html").read_text()
    assert "Do not use these numbers" in page
    assert HOSTILE not in page


def test_short_data_get_as_many_peels_as_they_allow(classical, simulate):
    table = simulate(cv=0.02).query("year >= 1997")
    review = diagnostics.diagnose(classical(table), replicates=0, workers=1)
    assert review.tables["retrospective"]["peel"].max() == 2
    findings = review.checklist.set_index("check")["finding"]
    assert "need the Bayesian method" in findings["Hindcast"]
    assert set(review.tables["sensitivity"]["setting"]) == {"base", "natural_mortality", "q_ratio"}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--peels", 30], "fewer than 5"),
        (["--hindcasts", 2], "Bayesian method"),
        (["--replicates", 1], "replicates"),
        (["--interval", 90], "interval"),
        (["--draws", 1], "draws"),
        (["--spec", "absent.toml"], "absent.toml"),
    ],
)
def test_bad_flags_are_refused_and_nothing_is_written(cli, stored, tmp_path, flags, message):
    run = cli("diagnose", stored, *flags, "--out", tmp_path / "out")
    assert (run.status, message in run.err) == (2, True)
    assert not (tmp_path / "out").exists()


def test_the_assessments_own_report_is_not_overwritten(cli, stored, tmp_path):
    (tmp_path / "report.html").write_text("the assessment")
    assert cli("diagnose", stored, "--out", tmp_path).status == 2
    assert (tmp_path / "report.html").read_text() == "the assessment"


@pytest.mark.slow
def test_the_size_model_is_checked_on_its_indices_and_its_mean_sizes():
    fit = fb.read_assessment("lobster-size").fit(method="mode", seed=1, draws=50, chains=2)
    review = diagnostics.diagnose(fit, peels=1, hindcasts=1, replicates=2, workers=1)
    verdicts = review.checklist.set_index("check")["verdict"]
    assert verdicts["Retrospective"] == "pass"
    assert "not run" not in set(verdicts[["Posterior predictive", "Hindcast", "Self-test"]])
    # The data were simulated, so residuals of both kinds should have about the spread expected.
    residuals = review.tables["residuals"]
    spreads = residuals.groupby(residuals["stage"].str.startswith("mean size"))[
        "standardised"
    ].std()
    assert spreads.tolist() == pytest.approx([1, 1], abs=0.2)
