import pandas as pd
import pytest

import fishbayes as fb
from fishbayes.management.projection_settings import Option
from fishbayes.report.risk.summary import plain_name
from fishbayes.report.stock.assumptions import not_tested, status_hinges, untested_hinge

COLUMNS = ["setting", "case", "p_depleted", "p_overfishing", "abundance_recent", "converged"]
BASE = ("base", "base", 0.02, 0.08, 10.0, True)


def cases(*rows, stock="SNE"):
    return pd.DataFrame([BASE, *rows], columns=COLUMNS).assign(stock=stock)


def said(hinges):
    return [(f"{hinge.topic} {hinge.text}", hinge.matters) for hinge in hinges]


@pytest.mark.parametrize(
    ("option", "name"),
    [
        ({"catch_multiplier": 0}, "No fishing"),
        ({"catch": 0}, "No fishing"),
        ({"catch_multiplier": 0.75}, "Three quarters of recent catch"),
        ({"catch_multiplier": 1}, "Recent catch"),
        ({"catch_multiplier": 0.9}, "10% less than recent catch"),
        ({"effort": 1.125}, "12.5% more than recent effort"),
        ({"catch": 2}, "Catch of 2 thousand"),
        ({"catch": 1234.5}, "Catch of 1.2345 million"),
        ({"catch": {2005: 3, 2007: 0}}, "Catch of 3 thousand, then no fishing"),
        ({"fishing_mortality": "target"}, "Fishing at the F target"),
        ({"effort": 1, "measures": {"minimum_size": 86}}, "Recent effort, minimum size 86"),
        ({"catch": 5, "name": "catch for P* 0.4"}, "Highest catch for a 40% chance of overfishing"),
        ({"catch": 5, "name": "industry's plan"}, "industry's plan"),
    ],
)
def test_options_have_plain_names(option, name):
    assert plain_name(Option(**option), "thousands") == name


def test_a_verdict_that_another_case_changes_is_in_doubt():
    table = cases(("method", "least squares", 0.03, 0.63, 9.0, True))
    expected = "Overfishing is in doubt. The chance is 8% as assessed, but 63% with least squares."
    assert said(status_hinges(table, "SNE")) == [(expected, True)]


def test_a_verdict_that_holds_still_says_how_far_the_size_moves():
    table = cases(("natural_mortality", "high M", 0.05, 0.2, 13.0, True))
    assert said(status_hinges(table, "SNE")) == [
        ("The verdict holds. It does not change with high M.", False),
        ("Size of the stock. It is 30% larger with high M.", False),
    ]


def test_a_case_that_did_not_converge_or_changed_nothing_is_no_test():
    assumptions = fb.read_assessment("lobster").model.assumptions()
    table = cases(("natural_mortality", "a", 0.9, 0.9, 5.0, False), ("q_ratio", "b", *BASE[2:]))
    assert said(status_hinges(table, "SNE")) == [
        ("No answer. There is no sound fit with a.", False)
    ]
    (hinge,) = untested_hinge(assumptions, table, "SNE")
    assert hinge.text == "natural mortality is 0.15, then 0.65 from 1997; q-ratio is 0.5 or 1."
    table = cases(("natural_mortality", "a", 0.1, 0.1, 5.0, True))
    assert untested_hinge(assumptions, table, "SNE")[0].text == "q-ratio is 0.5 or 1."
    assert not_tested(assumptions, table, ["SNE"]).startswith("Not tested here: q-ratio, error")


def test_many_failed_cases_make_a_whole_sentence():
    table = cases(*(("q_ratio", name, 0.9, 0.9, 5.0, False) for name in "abcde"))
    assert (
        status_hinges(table, "SNE")[0].text == "There is no sound fit with a, b, c or 2 more cases."
    )


def test_the_assumptions_say_where_each_value_holds():
    rows = fb.read_assessment("lobster", settings={"process_error": True}).model.assumptions()
    found = {(row.setting, row.value): row.applies_to for row in rows}
    assert found["natural_mortality", "0.15, then 0.65 from 1997"] == ("SNE",)
    assert found["q_ratio", "1"] == ("GOM-MA", "SNE-CT", "SNE-RI")
    assert ("process_error", "yes") in found


def test_an_estimated_m_is_not_called_fixed_unless_least_squares_fixes_it(classical):
    prior = fb.Prior.lognormal(median=0.2, cv=0.3)
    model = classical.model.with_settings(natural_mortality=prior)
    bayes, classic = (model.assumptions(method)[0] for method in model.methods)
    assert bayes.value.startswith("estimated, with a prior of 0.2 (90% from") and not bayes.decisive
    assert (classic.value, classic.decisive) == ("0.2", True)
    assert list(model.default_grid()) == ["q_ratio"]


def test_the_page_of_a_bayesian_fit_compares_it_and_shows_a_panel_s_figures(bayesian, tmp_path):
    page = bayesian.report(tmp_path / "page.html").read_text(encoding="utf-8")
    first = page[: page.index(">Status</h2>")]
    for text in ("Georges Bank (GBK)", "Three quarters of recent catch", "with least squares"):
        assert text in first
    assert "natural mortality is 0.15; q-ratio is 0.5" in first and "Not tested here" in first
    for text in ("recruits that joined", "Kobe plot", "set the scale", "From ArviZ"):
        assert text in page
    assert "recent catch x" not in page


@pytest.mark.parametrize(
    "example", ["simulated-king-crab", "simulated-blue-crab", "simulated-tuna"]
)
def test_every_default_case_is_a_model_with_other_assumptions(example):
    model = fb.read_assessment(example).model
    for setting, values in model.default_grid().items():
        for value in values.values():
            changed = set(model.with_settings(**{setting: value}).assumptions())
            assert {row.setting for row in changed ^ set(model.assumptions())} == {setting}
    assert {row.setting for row in model.assumptions() if row.decisive} >= set(model.default_grid())
