import openpyxl
import pandas as pd
import pytest

from fishbayes import InputError
from fishbayes.io import OutputFolder, write_xlsx


def run(folder, files, *, stop=None, inputs=()):
    with OutputFolder(folder, "assess", inputs=inputs) as out:
        for name, text in files.items():
            out.write_text(name, text)
        if stop:
            raise stop


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.name[0] != "."}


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
