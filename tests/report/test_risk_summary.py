from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import fishbayes as fb
from fishbayes.assessment.results import assessment_results
from fishbayes.cli.summary import print_summary
from fishbayes.report.risk.section import risk_report
from fishbayes.report.risk.summary import risks_of
from fishbayes.report.risk.wording import risk_hinges


def texts(column):
    return [cell.text.replace("\xa0", " ") for cell in column]


def test_within_each_group_risk_rises_with_the_catch(classical):
    options = [{"fishing_mortality": 0.5}, {"catch": 2}, {"effort": 0.5}, {"catch_multiplier": 0.5}]
    options += [{"ramp": {}}, {"fishing_mortality": 0}, {"catch": 1}]
    (risks,) = risks_of(fb.project(classical, options=options))
    assert list(risks.groups) == [
        *["Constant catch"] * 4,
        *["Constant fishing rate"] * 2,
        "Plans that change",
    ]
    for _, rows in risks.overview(cell=float).groupby(risks.groups):
        assert rows["Catch in 2004"].is_monotonic_increasing
        assert rows["Overfishing in 2004"].is_monotonic_increasing
        assert rows["Depleted in 2013"].is_monotonic_increasing


def test_the_first_screen_keeps_each_solved_option_and_each_group_s_ends(classical):
    catches = [0.1 * step for step in range(1, 31)]
    (risks,) = risks_of(fb.project(classical, catches=catches, p_star=0.4, years=2))
    shown = texts(risks.in_brief()["Option"])
    assert len(shown) == 9 and shown[0].startswith("Catch of 0.1") and "Catch of 3" in shown[-2]
    assert [name[:9] for name in shown if "a 40% chance" in name] == ["Highest c", "Highest F"]


def test_each_chance_of_overfishing_names_its_f(classical):
    threshold = fb.status(classical).set_index("quantity")["estimate"]["f_threshold"]
    page = risk_report(fb.management.risk_tables(fb.project(classical, years=2))).render()
    assert f"Chance of overfishing (F above its past median, {threshold:.3f})" in page
    assert f"(F\xa0&gt;\xa0{threshold:.3f})" in page
    captions = [part.partition("</caption>")[0] for part in page.split("<caption>")[1:]]
    about = [caption for caption in captions if "overfishing" in caption.lower()]
    assert len(about) == 3 and all(f"{threshold:.3f}" in caption for caption in about)


def test_fishing_at_a_threshold_that_is_known_exactly_is_not_overfishing(classical):
    stated = {"reference": "stated", "stock_threshold": 3, "f_threshold": 0.31}
    fit = fb.management.with_status(classical, **stated)
    (risks,) = risks_of(fb.project(fit, fishing_mortality="threshold"))
    assert not risks.wide["p_overfishing"].any(axis=None)


def test_likely_overfishing_at_the_threshold_has_its_reason_beside_it(classical):
    fit = fb.management.with_status(classical, reference="tier-4")
    worse = fb.project(fit, fishing_mortality="threshold", natural_mortality_multiplier=3)
    (risks,) = risks_of(worse)
    assert risks.wide["p_overfishing"].iloc[0, -1] > 0.9
    assert "the rule lowers the limit as the stock falls" in risk_hinges(risks)[-1].text


@pytest.mark.parametrize("doubts", [0, 4])
def test_the_terminal_gives_a_stock_at_most_two_lines(classical, hostile, capsys, doubts):
    results = assessment_results(classical, 0.9, comparisons=False, both_cores=False)
    rows = [{"stock": hostile, "topic": "Doubt.", "finding": "Why.", "verdict": "Unknown."}]
    if doubts:
        results = replace(
            results, tables={**results.tables, "status_doubts": pd.DataFrame(rows * doubts)}
        )
    print_summary(results, Path("out"), converged=True)
    lines = [line for line in capsys.readouterr().out.splitlines() if line.startswith(hostile)]
    assert len(lines) == (2 if doubts else 1)
    assert lines[0].endswith("Unknown.") == bool(doubts)
