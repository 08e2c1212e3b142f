import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from fishbayes import InputError, example_path
from fishbayes.datalimited import read_mse


def test_advice_writes_its_tables_and_says_what_is_out(cli, flat, tmp_path):
    flat.drop(columns="mean_length").to_csv(tmp_path / "stock.csv", index=False)
    done = cli(
        *(
            "advice",
            tmp_path / "stock.csv",
            "--reference-years",
            "1999-2008",
            "--out",
            tmp_path / "out",
        ),
        *("--set", "CC1.multiplier=0.5", "--catch-units", "<b>t</b>"),
    )
    assert done.status == 0
    assert "Ltarget0 is out: no mean length in the data." in done.out
    table = pd.read_csv(tmp_path / "out" / "advice.csv", index_col="procedure")
    assert list(table) == ["quantity", "estimate", "lower", "upper"]
    assert table["estimate"][["CC1", "Itarget0"]].tolist() == pytest.approx([50, 64.29], rel=0.005)
    assert "<b>t</b>" not in (tmp_path / "out" / "report.html").read_text()


def test_the_example_is_labelled_in_every_table(cli, tmp_path):
    assert cli("advice", "simulated-snapper", "--draws", 200, "--out", tmp_path).status == 0
    tables = list(tmp_path.glob("*.csv"))
    assert len(tables) == 6
    assert all(pd.read_csv(path)["caveat"].str.contains("simulated").all() for path in tables)


@pytest.mark.slow
def test_mse_reports_a_users_failing_function(cli, tmp_path):
    (tmp_path / "rules.py").write_text("def shaky(data):\n    return data.catch[999]\n")
    done = cli(
        *("mse", "grouper-like", "--procedures", f"Half of CC1,{tmp_path / 'rules.py'}:shaky"),
        *("--simulations", 10, "--years", 5, "--workers", 1, "--out", tmp_path / "out"),
        *("--assessment-interval", 2),
    )
    assert done.status == 0
    assert "assessment_interval was given as 2, which overrides the spec's 5." in done.out
    for text in (done.out, (tmp_path / "out" / "report.html").read_text()):
        assert "shaky failed at least once in 10 of 10 simulations" in text
    for path in (tmp_path / "out").glob("*.csv"):
        assert pd.read_csv(path)["caveat"].str.contains("illustrative").all()
    assert pd.read_csv(tmp_path / "out" / "robustness.csv")["scenario"].nunique() == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["mse", "snaper-like"], "Did you mean 'snapper-like'"),
        (["mse", "snapper-like", "--procedures", "CC2"], "Did you mean 'CC1'"),
        (["mse", "snapper-like", "--procedures", "absent.py:rule"], "no such file"),
        (["mse", "snapper-like", "--set", "target=1"], "takes the form"),
        (["mse", "snapper-like", "--set", "Trigger.window=2"], "not among the procedures"),
        (["mse", "snapper-like", "--stock", "GOM"], "only where the operating model is a fit"),
        (["advice", "simulated-snapper", "--set", "Itarget0.target=high"], "target"),
        (["advice", "simulated-snapper", "--lc", "80"], "must be below linf"),
        (
            ["advice", "simulated-snapper", "--procedures", "MeanLength", "--k", "0.01"],
            "at or below M",
        ),
    ],
)
def test_mistakes_exit_with_2_and_write_nothing(cli, tmp_path, arguments, message):
    done = cli(*arguments, "--out", tmp_path / "out")
    assert (done.status, (tmp_path / "out").exists()) == (2, False)
    assert message in done.err


@pytest.mark.parametrize(
    ("before", "after", "message"),
    [
        ("[fleet]", "[fleets]", "Did you mean 'fleet'"),
        ("max_age = 18", "", "stock.max_age: this setting is required"),
        ("CC1 = {}", "CC1 = { multiplier = -1 }", "CC1: multiplier"),
        ("[implementation]", "[scenarios.odd]\nstock.k = 0\n[implementation]", "scenario 'odd'"),
    ],
)
def test_a_fault_in_a_spec_names_the_file(cli, tmp_path, before, after, message):
    text = (example_path("snapper-like") / "mse.toml").read_text()
    (tmp_path / "my.toml").write_text(text.replace(before, after))
    done = cli("mse", tmp_path / "my.toml", "--out", tmp_path / "out")
    assert done.status == 2
    assert all(part in done.err for part in ("my.toml", message))


@pytest.mark.slow
def test_neither_method_imports_pymc():
    code = (
        "import sys; from fishbayes.datalimited import catch_advice, read_mse, run_mse;"
        "read_mse('snapper-like'); print({'pymc', 'pytensor', 'arviz'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("kind", ["recruitment", "replacement-ratio", "size-structured"])
def test_a_fit_that_cannot_be_an_operating_model_is_refused(kind):
    stored = Path(__file__).parents[1] / "compatibility" / "format-1" / f"{kind}.nc"
    with pytest.raises(InputError, match=rf"{kind}\.nc: Only the fit of a catch-survey model, an"):
        read_mse(stored)
