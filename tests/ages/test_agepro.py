"""AGEPRO's files, against sums done by hand and the answers in its reference manual."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fishbayes as fb
from fishbayes.cli import main
from fishbayes.management import limit_table, project_agepro

REFERENCE = Path(__file__).resolve().parents[3] / "shared" / "reference" / "agepro"
needs_reference = pytest.mark.skipif(not REFERENCE.is_dir(), reason="needs the reference data")
NUMBERS, WEIGHT = np.array([900.0, 500, 300]), np.array([0.5, 1, 2])
MATURITY, SELECTIVITY = np.array([0, 0.5, 1]), np.array([0.2, 1, 0.8])


def written(folder, recruits="5\n1 1 1 1\n2000 400 0", runs=1, cv=0, **changed):
    sections = {
        "CASEID": "Invented <b>fish</b>",
        "GENERAL": f"2021 2024 1 3 {runs} 1 1 0 11",
        "BOOTSTRAP": "2 1000\nC:\\work\\numbers.bsn",
        "STOCK_WEIGHT": "0 0\n0.4 0.9 1.8\n0 0 0",
        "SSB_WEIGHT": "0 0\n0.5 1 2\n0 0 0",
        "CATCH_WEIGHT": "-2 0",
        "NATMORT": f"0 0\n0.2 0.2 0.2\n{cv} {cv} {cv}",
        "BIOLOGICAL": "0\n0.25\n0.5",
        "MATURITY": "0 0\n0 0.5 1\n0 0 0",
        "FISHERY": "0 0\n0.2 1 0.8\n0 0 0",
        "RECRUIT": f"1000 1000 50\n{recruits}",
        "HARVEST": "1 0 0 0\n300 0.3 0.4 0.4",
        "REFPOINT": "500 0 0 0.35",
        "PERC": "90",
    } | changed
    text = "".join(f"[{name}]\n{values}\n" for name, values in sections.items() if values)
    (folder / "NUMBERS.BSN").write_text("900 500 300\n" * 2)
    (folder / "fish.inp").write_text(f"AGEPRO VERSION 4.0\n{text}")
    return folder / "fish.inp"


def test_without_chance_events_each_year_is_the_sum_done_by_hand(tmp_path):
    draws = project_agepro(written(tmp_path)).draws().sel(option="As in the file").isel(draw=0)
    numbers, fishing = NUMBERS, draws["fishing_mortality"].data
    assert fishing[1:] == pytest.approx([0.3, 0.4, 0.4]) and draws["catch"][0] == 300
    for at, f in enumerate(np.outer(fishing, SELECTIVITY)):
        spawners = numbers * np.exp(-0.25 * f - 0.1) @ (MATURITY * WEIGHT)
        catch = numbers * f / (f + 0.2) * (1 - np.exp(-f - 0.2)) @ WEIGHT
        year = draws[["spawning_biomass", "catch", "biomass"]].isel(year=at).to_dataarray().data
        assert year == pytest.approx([spawners, catch, numbers @ [0.4, 0.9, 1.8]], rel=1e-5)
        left = numbers * np.exp(-f - 0.2)
        numbers = np.array([2000 * spawners / (400 + spawners), left[0], left[1] + left[2]])


@pytest.mark.parametrize(
    ("model", "mean", "sd"),
    [
        ("8\n1 1 1 1\n6 0.5", 6, 0.5),
        ("13\n1 1 1 1\n6 0.5\n0.6 -1", 5.4, 0.4),
        ("3\n1 1 1 1\n2\n100 400", np.log(200), np.log(2)),
        ("11\n1 1 1 1\n3 0.001 0.25\n0.6 -1", np.log(3 * 769.11) - 0.76911 - 0.6, 0.4),
    ],
)
def test_recruits_have_their_models_distribution(tmp_path, model, mean, sd):
    path = written(tmp_path, model, runs=1500, HARVEST="0 0 0 0\n0 0 0 0")
    draws = project_agepro(path, years=2, catches=0).draws()
    logs = np.log(draws["abundance"].sel(year=2022).data - NUMBERS.sum() * np.exp(-0.2))
    assert (logs.mean(), logs.std()) == pytest.approx((mean, sd), abs=0.04)


@pytest.mark.parametrize(
    ("changed", "said"),
    [
        ({"recruits": "7\n1 1 1 1\n1 1 1 1"}, r"line 37: recruitment model 7 \(Shepherd\) is not"),
        ({"recruits": "8\n1 1 0.5 1\n6 0.5"}, "must add up to 1"),
        ({"NATMORT": "0 0\n0.2 0.2\n0 0 0"}, r"\[BIOLOGICAL\]', which is not a number"),
        ({"NATMORT": "1 0\nm.txt"}, "is in another file"),
        ({"FISHERY": ""}, r"no section \[FISHERY\]"),
        ({"BOOTSTRAP": "1 1000\nnumbers.bsn"}, "more than the 1 rows"),
        ({"HARVSET": "1"}, "no such section"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(tmp_path, changed, said):
    with pytest.raises(fb.InputError, match=said):
        project_agepro(written(tmp_path, **changed))


@pytest.mark.slow
def test_the_command_writes_risk_tables_and_says_what_stood_in(tmp_path, capsys):
    path = written(tmp_path, runs=100, cv=0.2, REFPOINT="", REBUILD="2024 1500 0 60")
    assert main(["project", str(path), "--out", str(tmp_path / "out")]) == 0
    limits = pd.read_csv(tmp_path / "out" / "limits.csv")
    assert limits["p_verified"].between(0.6, 0.61).all()
    said, page = capsys.readouterr().out, (tmp_path / "out" / "report.html").read_text()
    assert all("F40% stands in" in text and "not used: [PERC]" in text for text in (said, page))
    assert "<b>fish" not in page


@needs_reference
@pytest.mark.long
def test_the_manuals_catches_for_p_star():
    projection = project_agepro(REFERENCE / "pstar.inp")
    catches = limit_table(projection).query("quantity == 'catch'")["estimate"]
    assert catches.tolist() == pytest.approx([1780, 1998, 2176, 2332, 2497], rel=0.02)
    spawners = projection.draws()["spawning_biomass"].isel(option=0).median("draw")
    assert spawners.sel(year=[2014, 2017]).data == pytest.approx([6472, 12222], rel=0.02)


@needs_reference
@pytest.mark.slow
def test_the_manuals_f_for_rebuilding():
    limits = limit_table(project_agepro(REFERENCE / "rebuilding.inp")).set_index("quantity")
    assert limits.loc["fishing_mortality", "estimate"] == pytest.approx(0.0445, rel=0.05)
