import numpy as np
import pytest

import fishbayes as fb

RISKS = ["p_depleted", "p_overfishing", "p_shortfall"]


@pytest.mark.slow
@pytest.mark.parametrize("fixture", ["lobster_fit", "lobster_least_squares"])
def test_on_real_stocks_risk_rises_with_catch_from_the_fits_last_state(fixture, request):
    fit = request.getfixturevalue(fixture)
    projection = fb.project(fit, catch_multipliers=[0, 0.9, 1, 1.5, 3, 3.1], years=6)
    table = fb.risk_table(projection)
    assert np.isfinite(table[["estimate", "lower", "upper"]]).all(axis=None)
    risks = table[table["quantity"].isin(RISKS)].groupby(["stock", "year", "quantity"])
    assert risks["estimate"].is_monotonic_increasing.all()
    last = fit.posterior["abundance"].sel(year=2004)
    for stock, series in fit.model.series.groupby("stock"):
        fitted = last.sel(series=list(series.index)).sum("series").to_numpy().ravel()
        np.testing.assert_allclose(projection.draws(stock)["abundance"][0, 0], fitted)
