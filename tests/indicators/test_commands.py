import subprocess
import sys

import pandas as pd
import pytest

HOSTILE = "=<script>x</script>$"


def test_index(cli, tmp_path):
    flags = ["--survey", "autumn", "--biomass-proxy", 12, "--rebuild-year", 2034, "--lags", "1,2,3"]
    run = cli("index", "simulated-index", "--out", tmp_path, "--smoothing", "trailing", *flags)
    assert run.status == 0
    assert "simulated data" in run.out
    points = pd.read_csv(tmp_path / "reference_points.csv", index_col="quantity")
    threshold = points.loc["relative_f_threshold"]
    assert points.at["relative_f_target", "estimate"] < threshold["estimate"]
    assert threshold["lower"] < 1 < threshold["upper"]
    assert pd.read_csv(tmp_path / "forecast.csv")["index"].iloc[-1] == pytest.approx(12)
    for table in tmp_path.glob("*.csv"):
        assert pd.read_csv(table)["caveat"].str.contains("simulated data").all()
    assert "Rebuild by 2034" in (tmp_path / "report.html").read_text()


def test_trigger(cli, tmp_path):
    flags = ["--reference-years", "1995-1997", "--hyperstability", 0.7, "--process-sd", 0.1]
    run = cli("trigger", "lobster-trigger", "--out", tmp_path, "--simulations", 500, *flags)
    assert run.status == 0
    assert "Levels crossed: 0.83, 0.68, 0.55, 0.49" in run.out
    assert pd.read_csv(tmp_path / "published_test.csv")["published"].count() == 96
    report = (tmp_path / "report.html").read_text()
    assert "to the power 0.7" in report and "Beside the published test" in report


def test_a_users_trigger_report_holds_nothing_about_lobster(cli, tmp_path):
    surveys = pd.DataFrame({"year": range(2010, 2020), "survey": "a", "index": 1.0, "cv": 0.2})
    surveys.to_csv(tmp_path / "mine.csv", index=False)
    run = cli("trigger", tmp_path / "mine.csv", "--out", tmp_path / "out", "--simulations", 100)
    report = (tmp_path / "out" / "report.html").read_text()
    assert run.status == 0 and "lobster" not in report and "Beside the published" not in report


def test_either_line_can_lead_and_the_report_gives_both(cli, tmp_path):
    thresholds = {}
    for method in ("robust", "least-squares"):
        out = tmp_path / method
        assert cli("index", "lobster-index", "--method", method, "--out", out).status == 0
        points = pd.read_csv(out / "reference_points.csv", index_col="quantity")
        thresholds[method.replace("-", "_")] = points.at["relative_f_threshold", "estimate"]
        assert "by the least-squares line" in (out / "report.html").read_text()
    lines = pd.read_csv(out / "regression.csv").iloc[0]
    assert {name: lines[f"{name}_threshold"] for name in thresholds} == thresholds
    assert thresholds["robust"] != thresholds["least_squares"]


def test_traffic_lights_read_without_colour(cli, tmp_path):
    assert cli("traffic-lights", "lobster", "--out", tmp_path).status == 0
    report = (tmp_path / "report.html").read_text()
    for shade, symbol in (("good", "+"), ("bad", "−")):
        cells = [part.split("</td>")[0] for part in report.split(f'<td class="{shade}')[1:]]
        assert cells
        assert all(symbol in cell for cell in cells)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("command", "text", "said"),
    [
        ("index", f"year,catch,survey,index\n2000,0,{HOSTILE},0", "too short"),
        ("trigger", f"year,survey,index\n2000,{HOSTILE},1\n2001,{HOSTILE},1", "no CV"),
        ("traffic-lights", f"year,indicator,value,good\n2000,{HOSTILE},0,low", "not classed"),
    ],
)
def test_the_least_data_get_a_report_in_which_text_stays_text(cli, tmp_path, command, text, said):
    (tmp_path / "in.csv").write_text(text)
    assert cli(command, tmp_path / "in.csv", "--out", tmp_path / "out").status == 0
    report = (tmp_path / "out" / "report.html").read_text()
    assert said in report
    assert "<script>" not in report
    for table in (tmp_path / "out").glob("*.csv"):
        assert ",=" not in table.read_text().replace("\n", ",")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["index", "lobster-index", "--lags", "one"], "--lags takes numbers"),
        (["index", "lobster-index", "--draws", 10], "only to --method bayes"),
        (["index", "lobster-index", "--method", "bayes", "--rebuild-year", 2010], "only to"),
        (
            ["index", "lobster-index", "--method", "bayes", "--catch-multipliers", "-1"],
            "catch_mult",
        ),
        (["index", "lobster-index", "--interval", 90], "interval"),
        (["trigger", "lobster-trigger", "--hyperstability", 0], "hyperstability"),
        (["trigger", "missing.csv"], "no such file"),
        (["traffic-lights", "lobster", "--mature-share", "0.1,0.9"], "give a fit"),
        (["traffic-lights", "missing.nc"], "no such file"),
    ],
)
def test_a_mistake_is_named_and_writes_nothing(cli, tmp_path, arguments, message):
    run = cli(*arguments, "--out", tmp_path / "out")
    assert run.status == 2
    assert message in run.err
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_the_classical_commands_import_no_sampler(tmp_path):
    script = """
import sys
from fishbayes.cli import main
for run in ["index lobster-index", "trigger lobster-trigger", "traffic-lights lobster"]:
    assert main([*run.split(), "--out", run.split()[0]]) == 0
assert not {"pymc", "pytensor", "numba", "arviz"} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr
