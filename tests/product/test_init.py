"""``init`` copies an example's inputs, and says how to run them."""

import shlex

import pytest

import fishbayes as fb
from fishbayes.io.shipped import example_names

FITTED = example_names("assessment.toml")
# Each has the files, and the command, of another example.
ALIKE = ["grouper-like", "simulated-index"]


def test_only_what_a_user_would_edit_is_copied(cli, tmp_path):
    done = cli("init", "lobster", tmp_path)
    copied = {path.name for path in tmp_path.iterdir()}
    assert copied == {"assessment.toml", "catch_survey.csv", "indicators.csv"}
    assert str(fb.example_path("lobster") / "README.md") in done.out


@pytest.mark.parametrize("example", FITTED)
def test_a_copied_assessment_opens_and_reads_every_copied_file(example, cli, tmp_path):
    assert f"fishbayes assess {tmp_path} " in cli("init", example, tmp_path).out
    read = {path.resolve() for path in fb.read_assessment(tmp_path).files}
    assert set(tmp_path.resolve().iterdir()) <= read


@pytest.mark.slow
@pytest.mark.parametrize("example", sorted({*example_names()} - {*FITTED, *ALIKE}))
def test_the_printed_command_runs(example, cli, tmp_path):
    folder = tmp_path / "my stock"
    words = shlex.split(cli("init", example, folder).out.partition("then run: fishbayes ")[2])
    brief = ["--simulations", "10", "--workers", "1"] if words[0] == "mse" else []
    done = cli(*words, *brief)
    assert done.status == 0, done.err
    assert (folder / "results" / "report.html").is_file()


def test_a_folder_that_cannot_be_made_is_an_input_error(cli, tmp_path):
    (tmp_path / "file").write_text("mine")
    done = cli("init", "lobster", tmp_path / "file")
    assert done.status == 2 and "cannot be written" in done.err
    assert (tmp_path / "file").read_text() == "mine"
