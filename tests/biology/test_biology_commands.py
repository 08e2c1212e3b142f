import numpy as np
import pandas as pd
import pytest

import fishbayes as fb


def test_biology_writes_matrices_and_a_file_that_reads_back(cli, tmp_path):
    assert cli("biology", "SNE", "--edges", "53,70,83,100,130", "--out", tmp_path).status == 0
    rows = pd.read_csv(tmp_path / "growth.csv").groupby(["sex", "season", "from_size"])
    assert np.allclose(rows["probability"].sum(), 1)
    assert fb.biology.read_biology(tmp_path / "biology.toml") == fb.biology.read_biology("SNE")
    again = cli("biology", tmp_path / "biology.toml", "--out", tmp_path)
    assert again.status == 2
    assert "would overwrite" in again.err


def test_tagging_gives_lines_for_a_biology_file(cli, tmp_path):
    run = cli("tagging", "lobster-raw", "--replicates", 20, "--out", tmp_path)
    assert "simulated data" in run.out
    assert "If they are double moults" in run.out
    lines = (tmp_path / "increments.txt").read_text()
    (tmp_path / "mine.toml").write_text(f'extends = "SNE"\n[growth]\n{lines}')
    fitted = fb.biology.read_biology(tmp_path / "mine.toml").growth.increment["female"]
    assert fitted.mean(120) == pytest.approx(11.77, abs=0.6)


def test_raw_data_become_a_table_that_assess_reads(cli, tmp_path):
    landed = ["lobster-raw", "--samples", "lobster-raw", "--weight-unit", "kg"]
    assert cli("landings", *landed, "--out", tmp_path / "a").status == 0
    assert (
        cli("survey-indices", "lobster-raw", "--catch", tmp_path / "a", "--out", tmp_path).status
        == 0
    )
    data = fb.read_catch_survey(tmp_path / "catch_survey.csv")
    assert data.simulated
    assert data.catch.values.count() == 16
    assert "Simulated data" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_simulate_writes_what_both_models_read(cli, tmp_path):
    sizes = ["--recruits", 1000, "--years", 6]
    assert cli("simulate", "assessment-vi", "life-history-I", *sizes, "--out", tmp_path).status == 0
    assert fb.read_catch_survey(tmp_path / "assessment-VI" / "catch_survey.csv").simulated
    assert fb.read_size_data(tmp_path / "assessment-VI" / "size").simulated
    for table in tmp_path.rglob("*.csv"):
        assert (pd.read_csv(table)["caveat"] == "simulated data").all()


def test_per_recruit_compares_measures_and_keeps_names_as_text(cli, tmp_path):
    mine = tmp_path / "mine.toml"
    mine.write_text('extends = "GOM"\n[measures."=<b>$x$"]\nv_notch_rate = 0.5')
    flags = ["--minimum-size", 110, "--natural-mortality", 0.4, "--natural-mortality-cv", 0]
    run = cli("per-recruit", mine, *flags, "--out", tmp_path)
    assert run.status == 0
    assert "never reached" in run.out
    assert "does not mean that egg production is healthy" in run.out
    outcomes = pd.read_csv(tmp_path / "outcomes.csv")
    assert list(outcomes["measure"].unique()) == ["current", "'=<b>$x$", "minimum 110 mm"]
    assert "<b>" not in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_per_recruit_sets_the_fit_s_female_f_against_f10(cli, tmp_path, lobster_least_squares):
    fit = lobster_least_squares
    fit.save(tmp_path / "fit.nc")
    flags = ["--fit", tmp_path / "fit.nc", "--natural-mortality-cv", 0, "--out", tmp_path]
    assert cli("per-recruit", "GBK", *flags).status == 0
    points = pd.read_csv(tmp_path / "reference_points.csv").query("measure == 'current'")
    female = fit.model.series.query("stock == 'GBK' and sex == 'female'").index[0]
    fishing = fit.model.trajectories(fit.posterior)["fishing_mortality"].sel(series=female)
    recent = fishing.sel(year=[2001, 2002, 2003]).mean("year")
    expected = (recent > fb.biology.PerRecruitModel("GBK").f_percent()).mean().item()
    assert points.set_index("quantity").at["p_overfishing", "estimate"] == pytest.approx(expected)
    assert "no stock 'x'" in cli("per-recruit", "GOM", "--stock", "x", *flags).err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("per-recruit GOM --minimum-size 130", "must be below maximum_size"),
        ("per-recruit GOM --v-notch-rate 50", "v_notch_rate"),
        ("per-recruit GOM --natural-mortality-cv -1", "natural-mortality-cv"),
        ("per-recruit GOM --stock GOM", "needs --fit"),
        ("simulate assessment-IX", "no scenario 'assessment-IX'"),
        ("simulate life-history-I --recruits 0", "recruits must lie"),
        ("simulate life-history-I --years 2", "years must lie"),
        ("simulate life-history-I --recruits 100 --cv nan", "cv must lie"),
        ("biology GOM --edges 90,80", "edges"),
        ("tagging lobster-raw --biology GOM", "only --anchored"),
    ],
)
def test_bad_input_exits_with_status_2_and_writes_nothing(cli, tmp_path, arguments, message):
    run = cli(*arguments.split(), "--out", tmp_path / "out")
    assert (run.status, message in run.err) == (2, True)
    assert not (tmp_path / "out").exists()
