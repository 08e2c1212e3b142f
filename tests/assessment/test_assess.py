import shutil
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

import fishbayes as fb

LOBSTER = pd.read_csv(fb.example_path("lobster") / "catch_survey.csv")
ONE = LOBSTER.query("stock == 'GBK' and sex == 'female'").iloc[:, 3:]
ASSUMED = ["--natural-mortality", 0.15, "--q-ratio", 0.5]
CLASSICAL = [*ASSUMED, "--method", "least-squares", "--bootstraps", 50]
ESTIMATE = ["quantity", "estimate", "lower", "upper"]
CONTRACT = {
    "estimates": ["stock", "area", "sex", "year", *ESTIMATE],
    "status": ["stock", *ESTIMATE],
    "convergence": [
        "stock",
        "area",
        "sex",
        "max_rhat",
        "min_ess_bulk",
        "min_ess_tail",
        "divergences",
    ],
    "risk": ["stock", "option", "year", *ESTIMATE],
}


@pytest.fixture
def stock(tmp_path):
    ONE.to_csv(tmp_path / "stock.csv", index=False)
    return tmp_path / "stock.csv"


@pytest.fixture
def spec(tmp_path, cli):
    assert cli("init", "lobster", tmp_path / "mine").status == 0
    return tmp_path / "mine" / "assessment.toml"


def test_four_columns_give_the_whole_output_contract(cli, stock, tmp_path):
    done = cli("assess", stock, *ASSUMED, "--out", tmp_path / "out")
    assert done.status == 0 and "P(depleted)" in done.out and "Sampling" in done.err
    tables = {name: pd.read_csv(tmp_path / "out" / f"{name}.csv") for name in CONTRACT}
    for name, columns in CONTRACT.items():
        assert list(tables[name])[: len(columns)] == columns
    assert {"recruits", "postrecruits", "abundance", "fishing_mortality"} <= {
        *tables["estimates"]["quantity"]
    }
    assert {"catch", "abundance", "p_depleted", "p_overfishing"} <= {*tables["risk"]["quantity"]}
    reloaded = fb.status(fb.load_fit(tmp_path / "out" / "fit.nc"))
    np.testing.assert_allclose(reloaded["estimate"], tables["status"]["estimate"], rtol=1e-9)
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    parts = [page.index(f">{title}</h2>") for title in ("Status", "Fit to the data", "Convergence")]
    assert parts == sorted(parts)


def test_an_unconverged_fit_exits_3_and_says_so_in_every_file(cli, stock, tmp_path):
    done = cli("assess", stock, *ASSUMED, "--draws", 20, "--chains", 2, "--out", tmp_path / "out")
    assert done.status == 3 and "NOT CONVERGED" in done.out
    assert cli("check", stock, *ASSUMED, "--out", tmp_path / "checked").status == 0
    as_read = tmp_path / "out" / "as_read.csv"
    assert as_read.read_bytes() == (tmp_path / "checked" / "as_read.csv").read_bytes()
    for path in set((tmp_path / "out").glob("*.csv")) - {as_read}:
        assert set(pd.read_csv(path)["caveat"]) == {"not converged"}, path.name
    assert "Not converged" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_the_same_seed_gives_the_same_files_from_a_workbook(cli, stock, tmp_path):
    ONE.iloc[::-1].rename(columns=str.title).to_excel(
        tmp_path / "stock.xlsx", index=False, startrow=2
    )
    for source, out in [(stock, "a"), (tmp_path / "stock.xlsx", "b")]:
        assert cli("assess", source, *CLASSICAL, "--seed", 7, "--out", tmp_path / out).status == 0
    for name in CONTRACT:
        first, second = ((tmp_path / out / f"{name}.csv").read_bytes() for out in "ab")
        assert first == second


def test_names_stay_text_and_simulated_data_says_so(cli, stock, tmp_path):
    names = ["=HYPERLINK(1)", "<b>Bank</b> $x^$"]
    pd.concat([ONE.assign(stock=name) for name in names]).to_csv(stock, index=False)
    assert cli("assess", stock, *CLASSICAL, "--simulated", "--out", tmp_path / "out").status == 0
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "<b>Bank" not in page and "&lt;b&gt;Bank" in page and "Simulated data" in page
    assert "The data as read" in page
    for path in (tmp_path / "out").glob("*.csv"):
        table = pd.read_csv(path)
        if path.name != "as_read.csv":
            assert set(table["stock"]) == {"'" + names[0], names[1]}, path.name
        assert set(table["caveat"]) == {"simulated data"}, path.name
    for sheet in openpyxl.load_workbook(tmp_path / "out" / "risk.xlsx"):
        assert all(cell.data_type != "f" for row in sheet for cell in row)


def test_a_plain_table_can_be_assessed_under_other_values_of_m(cli, stock, tmp_path):
    done = cli(
        "assess", stock, *CLASSICAL, "--sensitivity", "--workers", 1, "--out", tmp_path / "out"
    )
    grid = pd.read_csv(tmp_path / "out" / "sensitivity.csv", index_col="case")["abundance_recent"]
    assert grid["M 33% lower"] < grid["base"] < grid["M 50% higher"]
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert done.status == 0
    assert f"{1 - grid.min() / grid['base']:.0%} smaller with {grid.idxmin()}" in page
    stated = pd.read_csv(tmp_path / "out" / "assumptions.csv", index_col="setting")["value"]
    assert stated[["natural_mortality", "q_ratio"]].tolist() == ["0.15", "0.5"]


def test_bad_input_is_refused_before_pymc_is_imported(stock, tmp_path):
    ONE.assign(catch=-ONE["catch"]).to_csv(stock, index=False)
    program = (
        "import sys; from fishbayes.cli import main; status = main(sys.argv[1:]); "
        "sys.exit(1 if 'pymc' in sys.modules else status)"
    )
    arguments = ["assess", stock, *map(str, ASSUMED), "--out", tmp_path / "out"]
    done = subprocess.run(
        [sys.executable, "-c", program, *arguments], capture_output=True, text=True
    )
    assert done.returncode == 2 and "stock.csv, row 2: catch" in done.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "natural_mortality = { default = 0.15, SNE",
            "natural_mortalty = { default = 0.15, SNE",
            "mean 'natural_mortality'",
        ),
        ('GOM = "Gulf of Maine"', 'GoM = "Gulf of Maine"', "there is no stock 'GoM'"),
        ('GOM = "Gulf of Maine"', 'GOM = "Georges Bank"', "both called 'Georges Bank'"),
        ("[status]", "[staus]", "Did you mean 'status'"),
        ("recent_years", "recent_year", "Did you mean 'recent_years'"),
        ('"1982-2003"', '"1950-1960"', "cover 0 of the years"),
        ('"catch_survey.csv"', '"catch.csv"', "catch.csv: no such file"),
        ('method = "bayes"', 'method = "bays"', "Did you mean 'bayes'"),
        ('method = "bayes"', "method = bayes", "not valid TOML"),
        ("1997 = 0.9 } }\n", "1997 = -1 } }\n", "above zero"),
    ],
)
def test_a_mistake_in_a_spec_is_named(cli, spec, tmp_path, old, new, message):
    spec.write_text(spec.read_text().replace(old, new))
    done = cli("assess", spec, "--out", tmp_path / "out")
    assert done.status == 2 and message in done.err and "assessment.toml" in done.err


def test_init_never_overwrites(cli, spec):
    spec.write_text("# mine")
    assert cli("init", "lobster", spec.parent).status == 2
    assert spec.read_text() == "# mine"
    assert "Did you mean 'lobster'" in cli("init", "lobstr", spec.parent).err


@pytest.mark.slow
def test_the_four_values_of_m_match_table_7_3_1_side_by_side(cli, spec, tmp_path):
    out = tmp_path / "out"
    done = cli(
        "assess", spec, "--scenarios", "--method", "least-squares", "--bootstraps", 20, "--out", out
    )
    assert done.status == 0 and len(list(out.glob("scenarios/*.nc"))) == 4
    ours = pd.read_csv(out / "estimates_by_fit.csv").query(
        "stock == 'SNE' and quantity == 'abundance'"
    )
    published = pd.read_csv(fb.example_path("lobster") / "published_estimates.csv").query(
        "stock == 'SNE'"
    )
    published["fit"] = "M " + published["m_from_1997"].astype(str)
    both = published.merge(ours, on=["fit", "year"])
    gaps = (both["estimate"] / both["abundance"] - 1).abs()
    print(gaps.groupby(both["fit"]).agg(["median", "max"]))
    assert len(both) == 80 and gaps.groupby(both["fit"]).median().max() < 0.01
    page = (out / "report.html").read_text(encoding="utf-8")
    assert ">Scenarios</h2>" in page and ">Traffic lights</h2>" in page
    summary = page[: page.index(">Status</h2>")]
    # The scenarios vary M for one stock only.
    assert "Southern New England (SNE)" in summary
    assert "natural mortality (for Georges Bank and Gulf of Maine), q-ratio" in summary


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on the path")
def test_a_browser_shows_the_report_whole_and_offline(cli, stock, tmp_path):
    from assessment.browser import inspect_page, printed_pages

    name = "<img src=x onerror=\"document.title='ran'\">"
    ONE.assign(stock=name).to_csv(stock, index=False)
    assert cli("assess", stock, *CLASSICAL, "--out", tmp_path).status == 0
    views = inspect_page(tmp_path / "report.html")
    seen = views["screen"]
    assert name in seen["text"] and seen["title"] != "ran"
    assert len(seen["images"]) >= 3 and all(seen["images"])
    assert not seen["fetched"] and seen["answers_end"][0] < 900
    for view in views.values():
        assert view["chances"] > 100 and not view["hidden_chances"] and not view["overflows"]
    assert not views["print"]["hidden_cells"]
    assert 4 <= printed_pages(tmp_path / "report.html") <= 8
