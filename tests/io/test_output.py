import os
import subprocess
import sys

import openpyxl
import pandas as pd
import pytest

from fishbayes import InputError
from fishbayes.io import OutputFolder, write_xlsx


def run(folder, files, *, stop=None, inputs=(), command="assess"):
    with OutputFolder(folder, command, inputs=inputs) as out:
        for name, text in files.items():
            out.write_text(name, text)
        if stop:
            raise stop


def contents(folder):
    return {
        path.name: path.read_text()
        for path in folder.iterdir()
        if path.is_file() and path.name[0] != "."
    }


@pytest.mark.parametrize("stop", [KeyboardInterrupt, InputError])
def test_a_stopped_run_leaves_earlier_results_whole(tmp_path, stop):
    run(tmp_path, {"a.csv": "old", "b.csv": "old"})
    before = sorted(tmp_path.iterdir())
    with pytest.raises(stop):
        run(tmp_path, {"a.csv": "new"}, stop=stop)
    assert contents(tmp_path) == {"a.csv": "old", "b.csv": "old"}
    assert sorted(tmp_path.iterdir()) == before


def test_a_failed_first_run_leaves_no_folder(tmp_path):
    with pytest.raises(InputError):
        run(tmp_path / "out", {"a.csv": "new"}, stop=InputError)
    assert not (tmp_path / "out").exists()


def test_a_rerun_removes_its_own_stale_files_and_no_others(tmp_path):
    run(tmp_path, {"a.csv": "old", "b.csv": "old"})
    (tmp_path / "mine.txt").write_text("kept")
    run(tmp_path, {"a.csv": "new"})
    assert contents(tmp_path) == {"a.csv": "new", "mine.txt": "kept"}


def test_an_input_is_never_overwritten(tmp_path):
    (tmp_path / "a.csv").write_text("data")
    with pytest.raises(InputError, match="would overwrite"):
        run(tmp_path, {"a.csv": "result"}, inputs=[tmp_path / "a.csv"])
    assert contents(tmp_path) == {"a.csv": "data"}


def test_a_file_in_place_of_the_folder_is_refused(tmp_path):
    (tmp_path / "out").write_text("")
    with pytest.raises(InputError, match="cannot write here"):
        run(tmp_path / "out", {})


def test_a_workbook_holds_no_formula(tmp_path):
    write_xlsx({"risk": pd.DataFrame({"stock": ["=1+1"], "p": [0.5]})}, tmp_path / "risk.xlsx")
    stock, chance = openpyxl.load_workbook(tmp_path / "risk.xlsx")["risk"][2]
    assert (stock.value, stock.data_type, chance.value) == ("=1+1", "s", 0.5)


def test_a_users_own_file_is_moved_aside_and_the_summary_says_where(tmp_path, capsys):
    for text in ("mine", "mine too", "mine"):
        (tmp_path / "a.csv").write_text(text)
        run(tmp_path, {"a.csv": "result"})
    assert contents(tmp_path) == {"a.csv": "result"}
    assert contents(tmp_path / "moved-aside") == {"a.csv": "mine", "a-2.csv": "mine too"}
    assert str(tmp_path / "moved-aside" / "a-2.csv") in capsys.readouterr().out


def test_a_result_that_was_edited_is_not_removed_as_stale(tmp_path):
    run(tmp_path, {"a.csv": "old", "b.csv": "old"})
    (tmp_path / "b.csv").write_text("edited")
    run(tmp_path, {"a.csv": "new"})
    assert contents(tmp_path) == {"a.csv": "new", "b.csv": "edited"}
    assert not (tmp_path / "moved-aside").exists()


def test_commands_that_share_a_folder_destroy_nothing_of_each_others(tmp_path):
    run(tmp_path, {"fit.nc": "stock"})
    run(tmp_path, {"fit.nc": "recruits"}, command="recruitment")
    run(tmp_path, {"status.csv": "new"})
    assert contents(tmp_path) == {"fit.nc": "recruits", "status.csv": "new"}
    assert contents(tmp_path / "moved-aside") == {"fit.nc": "stock"}


def test_a_folder_from_the_first_release_is_reused(tmp_path):
    for name in ("a.csv", "b.csv", "edited.csv"):
        (tmp_path / name).write_text("old")
    (tmp_path / ".fishbayes-assess.txt").write_text("a.csv\nb.csv\nedited.csv")
    os.utime(tmp_path / "edited.csv", (2**33, 2**33))
    run(tmp_path, {"a.csv": "new"})
    assert contents(tmp_path) == {"a.csv": "new", "edited.csv": "old"}
    assert not (tmp_path / "moved-aside").exists()


def test_a_killed_runs_folder_is_cleared_and_a_live_one_is_not(tmp_path):
    program = (
        "import os, sys; from fishbayes.io import OutputFolder\n"
        "with OutputFolder(sys.argv[1], 'assess') as out: out.write_text('a', ''); os._exit(9)"
    )
    assert subprocess.run([sys.executable, "-c", program, tmp_path]).returncode == 9
    (left,) = (path for path in tmp_path.iterdir() if path.is_dir())
    with OutputFolder(tmp_path, "project") as live:
        live.write_text("b.csv", "live")
        run(tmp_path, {"a.csv": "new"})
    assert not left.exists()
    assert contents(tmp_path) == {"a.csv": "new", "b.csv": "live"}
    assert {path.suffix for path in tmp_path.glob(".*")} == {".txt"}


def test_a_fit_outlives_a_failure_after_it(tmp_path, capsys):
    for run in ("first", "second"):
        with pytest.raises(RuntimeError), OutputFolder(tmp_path / "out", "assess") as folder:
            folder.write_text("fit.nc", run)
            folder.write_text("status.csv", run)
            raise RuntimeError
    kept = {path.name: path.read_text() for path in (tmp_path / "out").iterdir()}
    assert kept == {"fit.nc": "first", "fit-rescued-1.nc": "second"}
    assert "kept as" in capsys.readouterr().out
