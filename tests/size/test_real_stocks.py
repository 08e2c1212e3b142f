import pytest

import fishbayes as fb
from size import real_stocks

pytestmark = pytest.mark.slow
QUICK = {"method": "mode", "draws": 10, "seed": 1, "checks": False}


# Blue king crab's last years rest on the spread of its recruits, which the mode does not estimate.
@pytest.mark.parametrize(
    ("name", "points", "within"),
    [("blue-king-crab", ["b_msy"], 0.1), ("red-king-crab", slice(None), 0.15)],
)
def test_crab_stocks_follow_gmacs(name, points, within, reference, tmp_path):
    source = reference(name)
    fit = fb.read_assessment(real_stocks.STOCKS[name](source, tmp_path)).fit(**QUICK)
    biomass = real_stocks.mature_male_biomass(fit, source)
    assert fit.converged
    assert biomass.corr().iloc[0, 1] > 0.98
    assert (biomass["fishbayes"] / biomass["GMACS"]).median() == pytest.approx(1, abs=within)
    ratios = real_stocks.reference_points(fit, source).loc[points, "ratio"]
    assert ratios.between(1 - within, 1 + within).all()


def test_northern_shrimp_collapse_and_strain_the_limit_on_exploitation(reference, tmp_path):
    spec = real_stocks.northern_shrimp(reference("northern-shrimp"), tmp_path)
    with pytest.warns(fb.ConvergenceWarning, match="limit on exploitation"):
        fit = fb.read_assessment(spec).fit(**QUICK)
    biomass = fit.point["mature_biomass"].squeeze().to_series()
    assert fit.converged
    assert biomass.idxmin() >= 2013
    assert biomass[2013] < biomass.median() / 3
