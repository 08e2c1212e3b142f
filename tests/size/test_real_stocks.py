import pytest

import fishbayes as fb
from size import real_stocks

pytestmark = pytest.mark.slow
QUICK = {"method": "mode", "draws": 10, "seed": 1, "checks": False}


def test_red_king_crab_follows_gmacs(reference, tmp_path):
    source = reference("red-king-crab")
    fit = fb.read_assessment(real_stocks.red_king_crab(source, tmp_path)).fit(**QUICK)
    biomass = real_stocks.mature_male_biomass(fit, source)
    assert fit.converged
    assert len(biomass.dropna()) == 49
    assert biomass.corr().iloc[0, 1] > 0.9
    assert not fit.point["abundance"].sel(series="red king crab female").any()


def test_northern_shrimp_collapse_and_strain_the_limit_on_exploitation(reference, tmp_path):
    spec = real_stocks.northern_shrimp(reference("northern-shrimp"), tmp_path)
    with pytest.warns(fb.ConvergenceWarning, match="limit on exploitation"):
        fit = fb.read_assessment(spec).fit(**QUICK)
    biomass = fit.point["mature_biomass"].squeeze().to_series()
    assert fit.converged
    assert biomass.idxmin() >= 2013
    assert biomass[2013] < biomass.median() / 3
