"""An update has a step for each change, and each step equals a fit made by hand."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fishbayes as fb
from contract.examples import of_kind
from fishbayes.diagnostics.bridge import _advice_row, _status_rows
from fishbayes.diagnostics.changes import Stored, differences, stages
from fishbayes.inference.registry import POPULATION_MODELS
from fishbayes.management.status import StatusDraws

LOBSTER = pd.read_csv(fb.example_path("lobster") / "catch_survey.csv")
NOW = LOBSTER.query("area == 'GBK' and sex == 'female'").reset_index(drop=True)
STORED = Path(__file__).parents[1] / "compatibility"
SETTINGS = {"natural_mortality": 0.15, "q_ratio": 0.5, "bootstraps": 30}


def until(table, last_catch):
    table = table[table["year"] <= last_catch + 1]
    return table.assign(catch=table["catch"].where(table["year"] <= last_catch))


def misreported(table, year=2000):
    is_wrong = (table["year"] == year) & (table["area"] == "GBK") & (table["sex"] == "female")
    return table.assign(catch=table["catch"].mask(is_wrong, 0.7 * table["catch"]))


def assessment(folder, table, method="least-squares", **sections):
    table.to_csv(folder / "stock.csv", index=False)
    sections["settings"] = SETTINGS | sections.get("settings", {})
    return fb.read_assessment(folder / "stock.csv", method=method, **sections)


def estimates(bridge, step):
    return bridge[bridge["step"] == step].set_index("quantity")["estimate"]


def way(last, model):
    """By stage, what it changes. Nothing is fitted."""
    before, goal = Stored.of(last, "bayes"), Stored.of(model, "bayes")
    found, planned = {}, before
    for name, stage in stages(last, before, model, goal, []):
        if not differences(planned, planned := stage):
            continue
        built = Stored.of(stage.model(model), "bayes")
        if changes := differences(before, built):
            found[name], before = changes, built
    assert differences(before, goal) == []
    return found


@pytest.fixture(scope="module")
def last(tmp_path_factory):
    folder = tmp_path_factory.mktemp("last")
    return assessment(folder, misreported(until(NOW, 2001))).fit(seed=1)


@pytest.fixture(scope="module")
def updated(last, tmp_path_factory):
    changes = {"settings": {"natural_mortality": 0.25}, "projection": {"p_star": 0.25}}
    new = assessment(tmp_path_factory.mktemp("new"), NOW, status={"recent_years": 2}, **changes)
    return fb.update(last, new), new


def test_each_step_is_the_fit_of_the_input_with_that_change(updated, tmp_path):
    found, new = updated
    by_hand = {
        "revised catch": assessment(tmp_path, until(NOW, 2001)),
        "new years": assessment(tmp_path, NOW),
        "changed natural_mortality": assessment(
            tmp_path, NOW, settings={"natural_mortality": 0.25}
        ),
        "projection settings": new,
    }
    assert found.bridge["step"].unique().tolist() == [
        *("last assessment", "revised catch", "new years", "changed natural_mortality"),
        *("status settings", "projection settings"),
    ]
    for step, own in by_hand.items():
        fit = own.fit(seed=1)
        status = fb.status(fit).set_index("quantity")["estimate"]
        ours = estimates(found.bridge, step)
        np.testing.assert_allclose(ours[status.index], status, rtol=1e-6)
        p_star = fit.spec.get("projection", {}).get("p_star", 0.4)
        limits = fb.management.limit_table(fb.project(fit, p_star=p_star))
        assert ours["advised_catch"] == limits["estimate"][0]
    assert found.fit.spec == fit.spec


def test_the_changes_are_listed_and_add_up(updated):
    found, _ = updated
    revised, *rest = found.changes.to_dict("records")
    catch = NOW.set_index("year")["catch"][2000]
    assert (revised["what"], revised["where"]) == ("catch", "2000")
    assert (revised["before"], revised["after"]) == pytest.approx((0.7 * catch, catch))
    assert [(row["what"], row["where"] or row["after"]) for row in rest] == [
        ("catch", "2002-2003"),
        ("indices", "2003-2004"),
        ("natural_mortality", "0.25"),
        ("status.recent_years", "2"),
        ("projection.p_star", "[0.25]"),
    ]
    assert found.bridge.query("quantity == 'advised_catch'")["moved"].iloc[-1]
    for _, rows in found.bridge.groupby("quantity"):
        assert rows["change"].sum() == pytest.approx(np.diff(rows["estimate"].iloc[[0, -1]])[0])


def test_the_forecast_is_the_last_fit_under_the_catches_taken(updated, last):
    taken = NOW.set_index("year")["catch"][[2002, 2003]]
    forecast = updated[0].forecast.set_index(["quantity", "year"])
    futures = fb.project(last, schedule=taken.to_dict(), years=2).draws().squeeze("option")
    for year in taken.index:
        sizes = futures["abundance"].sel(year=year)
        assert forecast["estimate"]["abundance", year] == pytest.approx(
            sizes.median().item(), rel=0.02
        )
    assert forecast["observed"]["advised_catch", 2002] == taken[2002]


def test_the_command_writes_the_bridge_beside_all_that_assess_writes(cli, last, tmp_path):
    last.save(tmp_path / "last" / "fit.nc")
    NOW.to_csv(tmp_path / "now.csv", index=False)
    flags = ["--method", "least-squares", "--natural-mortality", 0.15, "--q-ratio", 0.5]
    flags += ["--bootstraps", 30, "--out"]
    run = cli("update", tmp_path / "last", tmp_path / "now.csv", *flags, tmp_path / "new")
    assert run.status == 0 and "Advised catch. From" in run.out
    assert cli("assess", tmp_path / "now.csv", *flags, tmp_path / "fresh").status == 0
    for fresh in (tmp_path / "fresh").glob("*.csv"):
        assert (tmp_path / "new" / fresh.name).read_bytes() == fresh.read_bytes()
    columns = list(pd.read_csv(tmp_path / "new" / "bridge.csv"))
    assert columns[:6] == ["step", "stock", "quantity", "estimate", "lower", "upper"]
    page = (tmp_path / "new" / "report.html").read_text(encoding="utf-8")
    assert page.index("since the last assessment</h2>") < page.index(">Summary</h2>")
    assert "The advised catch for 2002 was" in page and "could not be drawn" not in page
    again = cli("update", tmp_path / "last", tmp_path / "now.csv", *flags, tmp_path / "last")
    assert again.status == 2 and "would replace the last assessment" in again.err
    until(NOW, 1999).to_csv(tmp_path / "now.csv", index=False)
    back = cli("update", tmp_path / "last", tmp_path / "now.csv", *flags, tmp_path / "back")
    assert back.status == 2 and "only to 1999" in back.err


def test_the_same_input_moves_nothing(last, tmp_path):
    found = fb.update(last, assessment(tmp_path, misreported(until(NOW, 2001))))
    assert found.bridge["step"].unique().tolist() == ["last assessment", "the same input"]
    assert found.changes.empty and found.forecast.empty and not found.bridge["moved"].any()


def test_a_setting_that_was_taken_out_is_not_blamed_on_a_default(tmp_path):
    old = assessment(tmp_path, NOW, settings={"recruitment": "independent"})
    fit, new = old.fit(seed=1), assessment(tmp_path, NOW)
    assert fb.update(fit, new).changes["step"].tolist() == ["changed recruitment"]
    unrecorded = replace(fit, spec=old.analyses)
    assert fb.update(unrecorded, new).changes["step"].tolist() == ["today's defaults"]


def test_a_new_source_comes_with_its_own_settings_after_the_new_years(tmp_path):
    trawl, pots = NOW.assign(survey="trawl"), NOW.assign(survey="pots").query("year > 1990")
    old = assessment(tmp_path, until(trawl, 2001), settings={"q_ratio": {"trawl": 0.5}}).model
    trawl.loc[3, "recruit_index"] *= 2
    both = {"q_ratio": {"trawl": 0.5, "pots": 1.0}}
    new = assessment(tmp_path, pd.concat([trawl, pots]), settings=both).model
    found = way(old, new)
    assert list(found) == ["revised indices", "new years", "new sources"]
    assert [change.where for change in found["revised indices"]] == ["recruits, 1985"]
    assert [(c.kind, c.what) for c in found["new sources"]] == [
        ("new source", "survey"),
        ("setting", "q_ratio.pots"),
    ]
    assert list(way(new.peel(2), old)) == ["revised indices", "removed sources"]


@pytest.mark.parametrize("kind", POPULATION_MODELS)
def test_every_kind_of_model_is_a_new_year_on_from_its_own_peel(kind):
    model = next(iter(of_kind(kind).values()))()
    found = way(model.peel(1), model)
    assert [step for step in found if step != "today's defaults"] == ["new years"]


def test_a_default_prior_follows_the_setting_that_sets_it():
    old, new = (
        fb.read_assessment("simulated-tuna", settings={"resilience": level}).model
        for level in ("low", "high")
    )
    (changes,) = way(old, new).values()
    assert [change.what for change in changes] == ["resilience", "growth_rate"]


def test_other_units_are_never_mixed_with_the_old(last, tmp_path):
    old = assessment(tmp_path, NOW, data={"catch_units": "millions"}).fit(seed=1)
    thousands = NOW.assign(catch=1000 * NOW["catch"])
    found = fb.update(old, assessment(tmp_path, thousands, data={"catch_units": "thousands"}))
    advice = found.bridge.query("quantity == 'advised_catch'")
    assert advice["units"].tolist() == ["millions", "thousands"]
    assert advice["estimate"].iloc[1] == pytest.approx(1000 * advice["estimate"].iloc[0], rel=0.01)
    assert not advice["moved"].any()


@pytest.mark.long
def test_monte_carlo_errors_match_the_scatter_of_resampled_draws(last):
    """Samples of 400 from one smooth posterior differ by Monte Carlo error alone."""
    rng, found = np.random.default_rng(1), []
    whole = last.model.with_settings(bootstraps=400).fit(method="least-squares", seed=1)
    for seed in range(25):
        draws = whole.posterior.isel(draw=rng.integers(400, size=400))
        groups = {"posterior": draws.assign_coords(draw=range(400))}
        fit = replace(
            whole, groups=groups, sampling=whole.sampling.model_copy(update={"seed": seed})
        )
        rows = [*_status_rows(StatusDraws(fit), "GBK", None, 0.9), _advice_row(fit, "GBK", 0.9)]
        found += [(row[0], row[1], row[4]) for row in rows]
    table = pd.DataFrame(found, columns=["quantity", "estimate", "error"]).groupby("quantity")
    ratios = table["estimate"].std() / table["error"].mean()
    assert ratios[["abundance_recent", "f_ratio", "advised_catch"]].between(0.55, 1.5).all()


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.filterwarnings("ignore::fishbayes.errors.ConvergenceWarning")
def test_our_own_changes_since_format_1_are_steps_of_their_own():
    sampling = {"draws": 50, "tune": 100, "chains": 2, "retries": 0}
    found = fb.update(
        STORED / "format-1" / "catch-survey-pymc5.nc", STORED / "format-1", sampling=sampling
    )
    steps = found.changes.groupby("step", sort=False)["what"].agg(list)
    assert steps.to_dict() == {"today's model": ["model"], "today's defaults": ["recruitment"]}
    assert found.bridge["caveat"].str.contains("not converged").all()
