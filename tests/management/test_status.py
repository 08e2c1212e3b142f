import numpy as np
import pandas as pd
import pytest

import fishbayes as fb
from fishbayes.management.blending import blend_fishing_mortality

AREAS = pd.DataFrame({"sex": ["female", "female"]})
NUMBERS, FISHING, NATURAL = (
    np.array([[100.0], [300.0]]),
    np.array([[0.2], [1.4]]),
    np.full((2, 1), 0.1),
)


def test_areas_pool_their_survivors():
    blended = blend_fishing_mortality(NUMBERS, FISHING, NATURAL, AREAS, "survivors")
    assert 400 * np.exp(-blended.item() - 0.1) == pytest.approx(
        100 * np.exp(-0.3) + 300 * np.exp(-1.5)
    )


def test_sexes_and_the_other_rule_weight_by_abundance():
    sexes = pd.DataFrame({"sex": ["female", "male"]})
    for series, rule in [(sexes, "survivors"), (AREAS, "abundance")]:
        blended = blend_fishing_mortality(NUMBERS, FISHING, NATURAL, series, rule)
        assert blended.item() == pytest.approx(1.1)


def test_status_is_judged_draw_by_draw(lobster_least_squares):
    fit = lobster_least_squares
    draws = fit.posterior.sel(series=["GBK female", "GBK male"], year=slice(1982, 2003), chain=0)
    by_sex, f_by_sex = draws["abundance"].to_numpy(), draws["fishing_mortality"].to_numpy()
    abundance = by_sex.sum(axis=1)
    fishing = (by_sex * f_by_sex).sum(axis=1) / abundance
    table = fb.status(fit, reference_years="1990-1999", recent_years=2, interval=0.8)
    found = table.query("stock == 'GBK'").set_index("quantity")
    threshold = np.median(abundance[:, 8:18], axis=1)
    assert found.at["p_depleted", "estimate"] == (abundance[:, -2:].mean(axis=1) < threshold).mean()
    overfishing = fishing[:, -2:].mean(axis=1) > np.median(fishing[:, 8:18], axis=1)
    assert found.at["p_overfishing", "estimate"] == overfishing.mean()
    assert found.at["abundance_threshold", "lower"] == pytest.approx(np.quantile(threshold, 0.1))


def test_a_stocks_total_is_the_sum_of_its_series(lobster_least_squares):
    rows = fb.estimates(lobster_least_squares).query("stock == 'SNE' and quantity == 'abundance'")
    parts = rows.query("area != 'all' and sex != 'all'").groupby("year")["estimate"].sum()
    np.testing.assert_allclose(rows.query("area == 'all' and sex == 'all'")["estimate"], parts)


def test_reference_years_outside_the_data_are_refused(lobster_least_squares):
    with pytest.raises(fb.InputError, match="reference_years 1950-1960 cover 0 of the years"):
        fb.status(lobster_least_squares, reference_years="1950-1960")
