"""An ensemble's tables equal a hand calculation from its members' draws."""

import numpy as np
import pandas as pd
import pytest

import fishbayes as fb
from fishbayes.assessment.running import planned_members
from fishbayes.management.status import status_draws

LOBSTER = pd.read_csv(fb.example_path("lobster") / "catch_survey.csv")
STOCK = LOBSTER.query("area == 'GBK' and sex == 'female'")
BASE = """
method = "least-squares"
data = { file = "stock.csv", catch_units = "millions" }
settings = { natural_mortality = 0.15, q_ratio = 0.5, bootstraps = 40 }
projection = { years = 3, catch_multipliers = [1, 1.3], p_star = 0.3 }
"""
IN_WEIGHT = """
[scenarios.production]
model = "surplus-production"
data = { file = "weight.csv", stock = "GBK", catch_units = "tonnes" }
sampling = { draws = 50, tune = 150, chains = 2, retries = 0 }
weight = 3
"""


@pytest.fixture
def spec(tmp_path):
    STOCK.to_csv(tmp_path / "stock.csv", index=False)
    STOCK.assign(catch=1.2 * STOCK["catch"]).to_csv(tmp_path / "more.csv", index=False)
    STOCK.iloc[:-2].to_csv(tmp_path / "short.csv", index=False)
    index = STOCK["recruit_index"] + STOCK["postrecruit_index"]
    weighed = {"year": STOCK["year"], "catch": 700 * STOCK["catch"], "index": index}
    pd.DataFrame(weighed).to_csv(tmp_path / "weight.csv", index=False)

    def write(text):
        (tmp_path / "assessment.toml").write_text(BASE + text)
        return tmp_path / "assessment.toml"

    return write


def assert_matrices_by_hand(kobe, fits, weights, options, **settings):
    """Each member is projected alone, and its futures are counted against its own limits."""
    expected = dict.fromkeys(["p_not_overfishing", "p_not_depleted", "p_green"], 0.0)
    for fit, weight in zip(fits, np.divide(weights, sum(weights)), strict=True):
        futures = fb.project(fit, **settings).draws().sel(option=options)
        limits, size = status_draws(fit), fit.model.stock_quantity
        above = futures[size].data >= limits[f"{size}_threshold"].data.ravel()
        under = futures["fishing_mortality"].data <= limits["f_threshold"].data.ravel()
        for name, happens in zip(expected, (under, above, under & above), strict=True):
            expected[name] += weight * happens.mean(axis=-1)
    years = [name for name in kobe if str(name).isdecimal()]
    for name, matrix in expected.items():
        ours = kobe[kobe["quantity"] == name].set_index("option").loc[options, years]
        np.testing.assert_allclose(ours, matrix, atol=1e-9)
    assert ((expected["p_green"] > 0.05) & (expected["p_green"] < 0.95)).any()


def test_the_base_case_is_pooled_and_every_table_is_the_ensembles(cli, spec, tmp_path):
    out = tmp_path / "out"
    run = cli("ensemble", spec("[scenarios.high]\nq_ratio = 1\nweight = 3"), "--out", out)
    assert run.status == 0
    fits = [fb.load_fit(out), fb.load_fit(out / "scenarios" / "1-high.nc")]
    options = ["recent catch x 1", "recent catch x 1.3"]
    assert_matrices_by_hand(pd.read_csv(out / "kobe.csv"), fits, [1, 3], options)
    pooled = pd.read_csv(out / "status_combined.csv").set_index("quantity")["estimate"]
    base, high = (fb.status(fit).set_index("quantity")["estimate"] for fit in fits)
    assert base["p_above_f_target"] != high["p_above_f_target"]
    for name in pooled.filter(like="p_").index:
        assert pooled[name] == pytest.approx((base[name] + 3 * high[name]) / 4)
    catch = pd.read_csv(out / "limits.csv").set_index("quantity")["estimate"]["catch"]
    risks = [
        fb.project(fit, catches=catch, p_star=()).draws()["overfishing"][0, 0].mean()
        for fit in fits
    ]
    assert 0.28 <= (risks[0] + 3 * risks[1]) / 4 <= 0.3
    page = (out / "report.html").read_text(encoding="utf-8")
    assert f"{catch:g} million" in run.out
    assert f"{catch:g} million" in page[: page.index(">Scenarios</h2>")]
    assert page.count("<caption>Kobe II") == 3 and "Kobe plot of the ensemble" in page


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[scenarios.a]\nq_ratio = 1", {"base": (1, True), "a": (1, False)}),
        (
            "[scenarios.a]\nq_ratio = 1\n[scenarios.b]\nq_ratio = 0.5\nweight = 2",
            {"a": (1, False), "b": (2, True)},
        ),
        (
            "[ensemble]\nbase_name = 'our'\nbase_weight = 4\n[scenarios.a]\ndata.file = 'more.csv'",
            {"our": (4, True), "a": (1, False)},
        ),
        (
            "[ensemble.grid]\nq_ratio = [0.5, 1]\nnatural_mortality = { low = 0.1, high = 0.2 }\n"
            "[ensemble.weights]\nq_ratio = [3, 1]\nnatural_mortality = [1, 2]",
            {
                "q_ratio = 0.5; low": (3, False),
                "q_ratio = 0.5; high": (6, False),
                "q_ratio = 1; low": (1, False),
                "q_ratio = 1; high": (2, False),
            },
        ),
    ],
)
def test_the_base_case_counts_once_and_a_grid_multiplies_its_weights(spec, text, expected):
    assert planned_members(fb.read_assessment(spec(text))) == expected


def test_a_member_may_have_a_spec_of_its_own(spec, tmp_path):
    own = 'model = "surplus-production"\n[data]\nfile = "weight.csv"\nstock = "GBK"\n'
    (tmp_path / "other.toml").write_text(own + '[scenarios.back]\nspec = "assessment.toml"')
    assessment = fb.read_assessment(spec('[scenarios.a]\nspec = "other.toml"\nshape = "fox"'))
    assert assessment.scenarios["a"].settings.shape == "fox"
    assert {tmp_path / "other.toml", tmp_path / "weight.csv"} <= set(assessment.files)
    assert list(planned_members(assessment)) == ["base", "a"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has no ensemble"),
        ("[scenarios.a]\nq_ratio = 0.5", "two different models"),
        ("[scenarios.base]\nq_ratio = 1", "is not the base case"),
        ("[scenarios.combined]\nq_ratio = 1", "none called 'combined'"),
        ("[scenarios.a]\nq_ratio = 1\nweight = true", "weight must be a number"),
        ("[scenarios.a]\ndata.file = 'short.csv'", "its catch ends in 2002, not 2003"),
        ("[scenarios.a]\ndata = 'more.csv'", "scenario 'a': data: "),
        ("[scenarios.a]\nspec = 'none.toml'", "none.toml: no such file"),
        (IN_WEIGHT + "status.reference = 'msy'", "its reference is 'msy', not 'history'"),
        (IN_WEIGHT.replace('"GBK"', '"Bank"'), "its stocks are 'Bank', not 'GBK'"),
        ("[ensemble]\nbase_weight = 2\n[ensemble.grid]\nq_ratio = [0.5, 1]", "is the base case"),
        ("[ensemble.grid]\nq_ratio = 1", "[ensemble.grid] q_ratio: give the values"),
        ("[ensemble.grid]\nq_ration = [1, 2]", "Did you mean 'q_ratio'"),
        ("[ensemble]\ngrid.q_ratio = [1, 2]\nweights.q_ratio = [1]", "needs 2 weights"),
        ("[ensemble]\ngrid.q_ratio = [1, 2]\nweights.q = [1, 1]", "the grid has no 'q'"),
    ],
)
def test_what_cannot_be_pooled_is_refused_before_any_fit(cli, spec, tmp_path, text, message):
    run = cli("ensemble", spec(text), "--out", tmp_path / "out")
    assert run.status == 2 and message in run.err and not (tmp_path / "out").exists()


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.filterwarnings("ignore::fishbayes.errors.ConvergenceWarning")
def test_different_kinds_of_model_are_pooled_as_ratios(spec, tmp_path):
    found = fb.ensemble(spec(IN_WEIGHT), seed=1)
    fits, options = list(found.fits.values()), ["recent catch x 1", "recent catch x 1.3"]
    assert found.weights == {"base": 0.25, "production": 0.75}
    assert_matrices_by_hand(fb.management.kobe_matrix(found.projection), fits, [1, 3], options)
    levels = [name for name in found.status["quantity"] if not name.startswith("p_")]
    assert levels == ["stock_size_ratio", "f_ratio"]
    amounts = set(fb.risk_table(found.projection)["quantity"])
    assert "stock_size" in amounts and not amounts & {"biomass", "abundance", "fishing_mortality"}
    assert fb.management.limit_table(found.projection)["quantity"].tolist() == ["catch"]
    with pytest.raises(fb.InputError, match="means something else in each kind"):
        fb.project(found.fits, fishing_mortality=0.3)
    page = found.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert "the same multiple of its own recent catch" in page and "Not converged" in page


@pytest.mark.long
def test_four_swordfish_models_give_the_matrices_of_a_hand_calculation(
    cli, reference, request, tmp_path
):
    text = (request.config.rootpath / "benchmarks" / "peers" / "swordfish.toml").read_text()
    text = text.replace("FOLDER", reference("production").as_posix())
    (tmp_path / "swordfish.toml").write_text(
        text.replace("b_msy_share = 0.4\n", "")
        + """
        [projection]
        catches = [10000, 12000, 14000, 16000]
        p_star = 0.4
        [ensemble.grid]
        shape = { Schaefer = "schaefer", Fox = "fox" }
        added_sd = { "tight indices" = 0.1, "loose indices" = 0.25 }
        [ensemble.weights]
        shape = [2, 1]
        """
    )
    out = tmp_path / "out"
    assert cli("ensemble", tmp_path / "swordfish.toml", "--out", out).status == 0
    fits = [fb.load_fit(path) for path in sorted(out.glob("scenarios/*.nc"))]
    options = [f"catch {tonnes}" for tonnes in (10000, 12000, 14000, 16000)]
    assert_matrices_by_hand(pd.read_csv(out / "kobe.csv"), fits, [2, 2, 1, 1], options)
