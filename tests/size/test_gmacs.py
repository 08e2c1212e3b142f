"""Importing GMACS's files: a simulated crab's, and the real ones where they are at hand."""

import numpy as np
import pandas as pd
import pytest

import fishbayes as fb
from fishbayes.size.gmacs.folder import import_gmacs
from size import real_stocks, terminal_moult


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated") / "gmacs"
    terminal_moult.write_gmacs(folder, seed=1, shell=True)
    return folder


def edited(written, folder, name, change, encoding="utf-8"):
    for path in written.iterdir():
        text = path.read_text()
        (folder / path.name).write_bytes(
            (change(text) if path.name == name else text).encode(encoding)
        )
    return folder


def test_the_command_writes_an_assessment_and_lists_what_it_left(written, tmp_path, cli):
    result = cli("import", "gmacs", written, "--out", tmp_path)
    assert result.status == 0
    left = pd.read_csv(tmp_path / "not_carried.csv")
    assert len(left) > 5
    assert all(setting in result.out for setting in left["setting"])
    model = fb.read_assessment(tmp_path).model
    assert model.data.stages.count == 4
    assert model.units["mature_biomass"] == "tonnes"
    assert model.settings.estimate_growth == ("increment", "maturing")
    assert model.settings.sources["Trawl index 2"].selectivity_of == "Trawl"
    assert model.settings.sources["Trawl"].index_of == "mature"
    # Death, fishing at the middle of its season, mating, and then growth and recruits.
    np.testing.assert_allclose(model.data.season_lengths, [0.6, 0.05, 0.35, 0])
    assert model.settings.mature_biomass_season == 3
    split = model.observed["composition_split"]
    np.testing.assert_allclose(split.sum("part"), terminal_moult.MEASURED, rtol=1e-4)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252"])
def test_files_from_windows_give_the_same_tables(written, tmp_path, encoding):
    def as_on_windows(text):
        return "# —— Größe\r\n" + text.replace(" ", "\t").replace("\n", "\t# note\r\n\r\n")

    folder = edited(written, tmp_path, "crab.dat", as_on_windows, encoding)
    (folder / "crab.ctl").rename(folder / "CRAB.CTL")
    ours, theirs = import_gmacs(folder), import_gmacs(written)
    assert ours.spec == theirs.spec
    for name, table in ours.tables.items():
        pd.testing.assert_frame_equal(table, theirs.tables[name])


@pytest.mark.parametrize(
    ("name", "change", "said"),
    [
        ("gmacs.dat", lambda t: t.replace("crab.prj", "lost.prj"), "lost.prj: there is no such"),
        ("crab.dat", lambda t: t[: len(t) // 2], r"crab.dat, line \d+: the file ends before"),
        (
            "crab.dat",
            lambda t: t.replace("\n1 2\n", "\n1 two\n", 1),
            "line 9: .* 'two', which is not",
        ),
        ("crab.dat", lambda t: t.replace("\nPots\n", "\nNets\n", 1), "'Nets' is not a known fleet"),
        ("crab.dat", lambda t: t.replace("\n1995 2 ", "\n1995 9 ", 1), "9 is not a season"),
        ("crab.ctl", lambda t: t.replace("3 1 0 3", "6 1 0 3"), "von Bertalanffy"),
        ("crab.ctl", lambda t: t.replace("\n2 2 2 2", "\n2 77 2 2"), "Trawl is of type 77"),
        ("crab.ctl", lambda t: t.replace("\n9999", "\n" + "1 " * 30 + "9999"), "end mark"),
        ("crab.prj", lambda t: t.replace("\n0 1\n", "\n1 1\n"), "No fleet"),
    ],
)
def test_what_cannot_be_read_is_refused(written, tmp_path, name, change, said):
    with pytest.raises(fb.InputError, match=said):
        import_gmacs(edited(written, tmp_path, name, change))


def test_no_lost_line_gets_past_the_reader_as_a_crash(written, tmp_path):
    lines = (written / "crab.ctl").read_text().splitlines()
    for at in np.random.default_rng(1).choice(len(lines) - 2, 12, replace=False):
        without = "\n".join(lines[:at] + lines[at + 1 :])
        try:
            found = import_gmacs(edited(written, tmp_path, "crab.ctl", lambda _, t=without: t))
        except fb.InputError:
            continue
        assert found.tables["growth"]["probability"].between(0, 1).all()


def test_bristol_bays_growth_and_data_are_those_that_gmacs_echoed(reference, tmp_path):
    source = reference("red-king-crab")
    data = fb.read_size_data(real_stocks.crab(source, tmp_path))
    assert (data.units["abundance"], data.units["weight"]) == ("animals", "tonnes")
    index = pd.read_csv(source / "index.csv")
    assert float(data.indices.values.sum()) == pytest.approx(index["index"].sum())
    catch = pd.read_csv(source / "catch.csv")
    assert float(data.catch["amount"].sum()) == pytest.approx(catch["catch"].sum())
    # Females always moult. GMACS estimated the spread, so only the mean sizes should agree.
    echoed = pd.read_csv(source / "growth_given_moult.csv").query("sex == 'female' and block == 3")
    ours = data.schedules["growth"].sel(sex="female").isel(growth_block=-1, season=-1)
    means = [
        each[:10] @ data.grid.midpoints for each in (ours.data, echoed.filter(like="L").values)
    ]
    np.testing.assert_allclose(*means, atol=0.3)


def test_st_matthews_growth_is_its_matrix_times_its_chance_of_moulting(reference, tmp_path):
    source = reference("blue-king-crab")
    ours = import_gmacs(source / "gmacs").tables["growth"]["probability"]
    np.testing.assert_allclose(ours, pd.read_csv(source / "growth.csv")["probability"], rtol=1e-6)
