import pytest

import fishbayes as fb
from size import real_stocks, terminal_moult

pytestmark = pytest.mark.slow
QUICK = {"method": "mode", "draws": 10, "seed": 1, "checks": False}


# The last years rest on the spread of recruits, which the mode does not estimate. So the advice is
# compared on the full posterior, by benchmarks/gmacs.py.
@pytest.mark.long
@pytest.mark.parametrize("name", ["norton-sound-crab", "blue-king-crab", "red-king-crab"])
def test_crab_stocks_imported_from_gmacs_follow_it(name, reference, tmp_path):
    source = reference(name)
    fit = fb.read_assessment(real_stocks.crab(source, tmp_path)).fit(**QUICK)
    biomass = real_stocks.mature_male_biomass(fit, source)
    assert fit.converged
    assert biomass.corr().iloc[0, 1] > 0.98
    assert (biomass["fishbayes"] / biomass["GMACS"]).median() == pytest.approx(1, abs=0.1)
    ratios = real_stocks.reference_points(fit, source)["ratio"]
    assert ratios["b_msy"] == pytest.approx(1, abs=0.1)
    limits = fb.status(fit).set_index("quantity")["estimate"]
    assert limits.filter(like="ofl:").sum() == pytest.approx(limits["ofl"])


@pytest.mark.long
def test_a_terminal_moult_is_recovered_from_individual_animals(tmp_path):
    truth = terminal_moult.write_gmacs(tmp_path / "gmacs", seed=1)
    fit = fb.read_assessment(real_stocks.crab(tmp_path, tmp_path / "ours")).fit(**QUICK)
    ratio = fit.point["mature_biomass"].isel(series=-1).squeeze().to_series() / truth
    assert fit.converged
    assert ratio.median() == pytest.approx(1, abs=0.1)
    found = terminal_moult.half_maturing(fit.point["maturing"].squeeze().to_numpy())
    assert found == pytest.approx(terminal_moult.HALF_MATURING, abs=3)


def test_northern_shrimp_collapse_and_strain_the_limit_on_exploitation(reference, tmp_path):
    spec = real_stocks.northern_shrimp(reference("northern-shrimp"), tmp_path)
    with pytest.warns(fb.ConvergenceWarning, match="limit on exploitation"):
        fit = fb.read_assessment(spec).fit(**QUICK)
    biomass = fit.point["mature_biomass"].squeeze().to_series()
    assert fit.converged
    assert biomass.idxmin() >= 2013
    assert biomass[2013] < biomass.median() / 3
