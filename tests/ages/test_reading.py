"""One stock written as tables, as Lowestoft files and as ASAP's input must be the same stock."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fishbayes as fb
from ages import small_stock
from ages.small_stock import AGES, YEARS
from fishbayes.ages.data import AgeData
from fishbayes.cli import main

REFERENCE = Path(__file__).resolve().parents[3] / "shared" / "reference" / "age-stocks"
TABLES = small_stock.tables()
CATCH = TABLES["catch"].query("fleet == 'trawl'").drop(columns="fleet")
SPRING = TABLES["indices"].query("survey == 'spring' and year < 2009").assign(timing=0.25)
BIOLOGY = TABLES["biology"].assign(f_before_spawning=0.3)


def across(table, name, *keys):
    return table.pivot(index=[*keys, "year"], columns="age", values=name)


def lines(values):
    return "\n".join(" ".join(f"{v:g}" for v in row) for row in np.atleast_2d(values))


def tidy():
    return fb.read_age_data(catch=CATCH, indices=SPRING, biology=BIOLOGY, catch_units="thousands")


def lowestoft(folder, prefix="", **replaced):
    def matrix(code, values):
        return f"A stock # 1\n1 2\n2001 2008\n1 4\n{code}\n{lines(values)}\n"

    effort = np.arange(1.0, 9)[:, None]
    survey = np.hstack([effort, (across(SPRING, "index") * effort).fillna(-1)])
    texts = {
        "cn": matrix(1, across(CATCH, "catch")),
        "sw": matrix(1, across(BIOLOGY, "weight")),
        "mo": matrix(2, [0, 0.4, 0.9, 1]),
        "nm": matrix(2, [0.5, 0.3, 0.2, 0.2]),
        "pf": matrix(3, 0.3),
        "pm": matrix(5, np.full((8, 1), 0.3)),
        "survey": f"Surveys\n101\nspring\n2001 2008\n1 1 0 0.5\n1 4\n{lines(survey)}\n",
    }
    for end, text in texts.items():
        (folder / f"{prefix}{end}.dat").write_text(replaced.get(end, str)(text), newline="")
    return folder


def asap(path):
    """The index's ages are proportions, and a second index is switched off."""
    weight, caught = across(BIOLOGY, "weight").to_numpy(), across(CATCH, "catch").to_numpy()
    seen = across(SPRING, "index").to_numpy()
    total, ones = np.nansum(seen, axis=1, keepdims=True), np.ones((8, 1))
    index = np.hstack(
        [YEARS[:, None], total, 0.3 * ones, np.nan_to_num(seen / total, nan=-999), 40 * ones]
    )
    blocks = [
        *([8, 2001, 4, 1, 1, 2], across(BIOLOGY, "natural_mortality"), [0, 0.3]),
        *(across(BIOLOGY, "maturity"), 2, 9 * weight, weight, [2, 1, 2, 1, 2, 1]),
        *(ones, 2, np.ones((10, 4)), [1, 4, 2, 3, 1, 0, 0]),
        *(np.column_stack([caught, (caught * weight).sum(1)]), np.zeros((8, 5)), np.zeros((8, 4))),
        [[2, 2], [2, 2], [1, 1], [4, 9], [-1, -1], [1, 1], [1, 1], [4, 4], [1, 1], [1, 0]],
        *(np.ones((20, 4)), index, index, np.ones(8), ones, np.ones(4)),
        *(0.07 * ones, 0 * ones, 60 * ones, 0 * ones),
    ]
    names = "\n# Fleet Names\n#$catch\n# Survey Names\n#$spring\n#$old\n"
    path.write_text("\n# A heading\n".join(map(lines, blocks)) + names)
    return path


def assert_same_stock(found, expected):
    ours, theirs = (fb.CatchAtAgeModel(data).design for data in (found, expected))
    xr.testing.assert_allclose(found.biology, expected.biology, rtol=1e-5)
    for name in ("fleets", "surveys"):
        one, other = getattr(ours, name), getattr(theirs, name)
        pd.testing.assert_frame_equal(one.labelled, other.labelled, rtol=1e-4)
        np.testing.assert_allclose(one.weight, other.weight)
    assert ours.survey_timing == pytest.approx(theirs.survey_timing)
    assert (found.units, found.number_units) == ("tonnes", "thousands")


@pytest.mark.parametrize("prefix", ["", "COD_"])
def test_lowestoft_files_in_every_layout(tmp_path, prefix):
    (tmp_path / "lf.dat").write_text("")
    data = fb.read_age_data(lowestoft(tmp_path, prefix))
    assert_same_stock(data, tidy())
    assert "Files not used: lf.dat." in data.notes


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: "\ufeff" + text.replace("\n", "\t\t\r\n\r\n"),
        lambda text: text.replace(" ", ","),
        lambda text: "\n" + text.partition("\n")[2].replace(" -1", " NA"),
    ],
)
def test_lowestoft_files_as_people_save_them(tmp_path, saved):
    assert_same_stock(fb.read_age_data(lowestoft(tmp_path, cn=saved, survey=saved)), tidy())


def test_asaps_input(tmp_path):
    data = fb.read_age_data(asap(tmp_path / "cod.dat"))
    assert_same_stock(data, tidy())
    assert any("'old' is switched off" in note for note in data.notes)
    design = fb.CatchAtAgeModel(data, observations="compositions").design
    assert set(design.fleets.samples.size) == {60} and set(design.surveys.samples.size) == {40}
    assert design.fleets.rows.known_variance == pytest.approx(np.log(1 + 0.07**2))


def test_a_folder_of_wide_tables_in_other_units(tmp_path):
    across(CATCH, "catch").rename(columns={4: "4+"}).to_csv(
        tmp_path / "Catch.csv", sep=";", decimal=","
    )
    across(SPRING, "index", "survey", "timing").reset_index().to_excel(
        tmp_path / "indices.xlsx", index=False
    )
    BIOLOGY.assign(weight=1000 * BIOLOGY["weight"]).drop(columns="maturity").rename(
        columns={"weight": "Weight (g)", "natural_mortality": "M"}
    ).to_csv(tmp_path / "biology.csv", index=False)
    (tmp_path / "maturity.csv").write_text("1,2,3,4\n0,0.4,0.9,1\n")
    assert_same_stock(fb.read_age_data(tmp_path, catch_units="thousands"), tidy())


def test_older_survey_ages_join_the_plus_group_and_an_early_plus_group_is_left_out():
    oldest = SPRING.query("age == 4").assign(index=lambda rows: rows["index"] / 2)
    split = pd.concat([SPRING.query("age < 4"), oldest, oldest.assign(age=5)])
    found = fb.read_age_data(catch=CATCH, indices=split, biology=BIOLOGY, catch_units="thousands")
    assert_same_stock(found, tidy())
    early = across(SPRING.query("age < 4"), "index").rename(columns={3: "3+"})
    found = fb.read_age_data(catch=CATCH, indices=early, biology=BIOLOGY)
    assert found.surveys["at_age"].sel(age=3).isnull().all()
    assert any("no such class: 3" in note for note in found.notes)


def test_a_fleet_may_begin_late_and_have_gaps_but_not_stop_unsaid():
    catch = TABLES["catch"]
    data = small_stock.data(catch=catch.query("fleet == 'trawl' or year not in [2001, 2006]"))
    model = fb.CatchAtAgeModel(data)
    assert model.design.fleets.is_closed[1].nonzero()[0].tolist() == [0, 3]
    assert model.recorded_catch[0].isnull().data.nonzero()[0].tolist() == [5, 8]
    with pytest.raises(fb.InputError, match="catch of 'net' ends in 2007"):
        small_stock.data(catch=catch.query("fleet == 'trawl' or year < 2008"))


@pytest.mark.parametrize(
    ("replaced", "said"),
    [
        ({"cn": lambda t: t.replace("2008", "2009")}, r"cn.dat, line 13: the file ends before"),
        ({"cn": lambda t: t.replace("2008", "2007")}, r"cn.dat, line 13: there are more rows"),
        ({"sw": lambda t: t.replace("1 4", "1 5")}, r"sw.dat, line 6: .* needs 5 values"),
        ({"sw": lambda t: t.replace(".", ",")}, r"sw.dat, line 6: .* decimal point"),
        ({"mo": lambda t: t.replace("0.4", "40")}, r"mo.dat: maturity cannot be 40, at year 2001"),
        ({"nm": lambda t: t.replace("0.3", "x")}, r"nm.dat, line 6: .* 'x', which is not a number"),
        ({"nm": lambda t: t.replace("2001", "2003")}, r"nm.dat: .* missing at age 1 in 2001.2002"),
        ({"survey": lambda t: t.replace("0 0.5", "0 6")}, r"survey.dat, line 5: .* 0 to 6"),
    ],
)
def test_a_fault_in_a_lowestoft_file_is_named(tmp_path, replaced, said):
    with pytest.raises(fb.InputError, match=said):
        fb.read_age_data(lowestoft(tmp_path, **replaced))


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"f_ages": "2-9"}, "the ages are 1 to 4, not 9"),
        ({"surveys": "sprnig"}, "Did you mean 'spring'"),
        ({"selectivity_blocks": 2004}, "only if fishing is 'separable'"),
        ({"selectivity_blocks": 1990, "fishing": "separable"}, "not in 1990"),
        ({"process_sd": 0.1, "priors": {"process_sd": fb.Prior.half_normal(sd=1)}}, "is fixed"),
    ],
)
def test_settings_that_do_not_suit_the_data_are_refused(settings, said):
    with pytest.raises(fb.InputError, match=said):
        small_stock.model(**settings)


def test_the_data_are_stored_whole_and_peeled_by_calendar_year():
    data = small_stock.data()
    xr.testing.assert_identical(
        AgeData.from_dataset(data.to_dataset()).to_dataset(), data.to_dataset()
    )
    peeled = fb.CatchAtAgeModel(data).peel(2)
    last = peeled.design.surveys.labelled.groupby("survey")["year"].max().to_dict()
    assert last == {"spring": 2007, "autumn": 2006, "eggs": 2006}
    assert peeled.catch_years == {"all": range(2001, 2007)} and peeled.data.ages.size == AGES.size


def test_check_shows_what_was_read_from_a_folder(tmp_path, capsys):
    (folder := tmp_path / "cod").mkdir()
    arguments = [str(lowestoft(folder)), "--model", "age-structured", "--f-ages", "2-3"]
    assert main(["check", *arguments, "--out", str(tmp_path / "out")]) == 0
    read = pd.read_csv(tmp_path / "out" / "as_read.csv").set_index("column")
    assert read.loc["catch", "total"] == pytest.approx(CATCH["catch"].sum())
    assert "thousands" in capsys.readouterr().out


@pytest.mark.skipif(not REFERENCE.is_dir(), reason="needs the reference data")
@pytest.mark.parametrize("stock", ["north-sea-cod", "gulf-of-maine-haddock"])
def test_a_real_stock_has_the_same_catch_in_both_of_its_forms(stock):
    forms = (fb.read_age_data(REFERENCE / stock / name) for name in ("lowestoft", "asap3.dat"))
    one, other = (fb.CatchAtAgeModel(data).recorded_catch for data in forms)
    xr.testing.assert_allclose(one, other, rtol=0.01)


def test_proportions_are_raised_to_totals_in_their_own_unit():
    weighed = CATCH.merge(BIOLOGY).eval("catch = catch * weight * 1000")
    totals = weighed.groupby("year", as_index=False)["catch"].sum()
    shares = CATCH.assign(catch=CATCH["catch"] / CATCH.groupby("year")["catch"].transform("sum"))
    tables = {"catch": shares, "indices": SPRING, "biology": BIOLOGY, "catch_units": "thousands"}
    in_kg = totals.rename(columns={"catch": "catch (kg)"})
    assert_same_stock(fb.read_age_data(**tables, total_catch=in_kg), tidy())
    with pytest.raises(fb.InputError, match="needs its unit"):
        fb.read_age_data(**tables, total_catch=totals)
    with pytest.raises(fb.InputError, match="which 2001 lack"):
        fb.read_age_data(**tables, total_catch=in_kg[1:])
