import numpy as np
import pytest
import xarray as xr

from datalimited import sedar49
from fishbayes import InputError
from fishbayes.datalimited import procedure, run_mse


def run(model, procedures, **options):
    return run_mse(model, procedures, **{"simulations": 20, "years": 12, "workers": 1, **options})


def test_every_procedure_meets_the_same_random_numbers(snapper):
    def copy(data):
        return procedure("Ltarget0")(data)

    together = run(snapper, ["CatchCurve", "Ltarget0", copy], assessment_interval=3).paths
    alone = run(snapper, ["Ltarget0"], assessment_interval=3, years=20).paths.head(year=12)
    for other in (together.sel(procedure="copy"), alone.isel(procedure=0)):
        np.testing.assert_allclose(other["catch"], together["catch"].sel(procedure="Ltarget0"))
    reseeded = run(snapper, ["Ltarget0"], assessment_interval=3, seed=2).paths
    assert not np.allclose(reseeded["catch"], alone["catch"])


def test_assessments_come_at_the_interval_and_see_only_the_past(quiet):
    seen = []

    def spy(data):
        seen.append(
            (data.years[-1], data.years[data.reference][0], data.previous_advice, data.catch[-1])
        )
        return data.years[-1] - 2010

    result = run(quiet, [spy], simulations=2, years=40, reference_years="2000-2005")
    last_years, references, previous, catches = np.transpose(seen[::2])
    assert (last_years.tolist(), set(references)) == ([2014, 2024, 2034, 2044], {2000})
    np.testing.assert_array_equal(previous, [np.nan, 4, 14, 24])
    np.testing.assert_allclose(catches[1:], previous[1:])
    assert result.paths["advice"][0, 0].sel(year=[2015, 2024, 2025]).values.tolist() == [4, 4, 14]


def test_failures_are_counted_and_the_limit_in_force_stays(quiet):
    def fragile(data):
        if data.years[-1] > 2014 and data.natural_mortality > 0.3:
            raise KeyError("no table for this M")
        return 5 if data.years[-1] == 2014 else 7

    result = run(quiet, {"fragile": fragile, "silly": lambda data: -1, "sound": "CC1"})
    hit = (result.simulations["natural_mortality"] > 0.3).to_numpy()
    assert result.criteria["failed_simulations"].tolist() == [hit.sum(), 20, 0]
    assert result.criteria["failed_assessments"].tolist() == [hit.sum(), 40, 0]
    assert "KeyError" in result.criteria["first_failure"][0]
    np.testing.assert_array_equal(result.paths["advice"][0, :, -1], np.where(hit, 5, 7))
    caveats = result.performance.groupby("procedure")["caveat"].first()
    assert (caveats["silly"], caveats["sound"]) == ("failed in 20 of 20 simulations", "")


def test_closures_and_collapses_give_finite_metrics_and_the_right_verdicts(snapper):
    rules = {"shut": procedure("CC1", multiplier=0), "ruin": procedure("CC1", multiplier=10)}
    result = run(snapper, rules, years=40, simulations=50)
    assert result.shares.loc["shut", ["pnof", "vy15", "lty"]].tolist() == [1, 1, 0]
    assert result.shares.loc["ruin", "b_below_20"] > 0.8
    assert result.criteria["meets_criteria"].tolist() == [True, False]
    assert result.criteria["shortfall"].round(1).tolist() == [0, 1]
    assert np.isfinite(result.trajectories["upper"]).all()
    last = result.convergence.query("simulations == 50")["estimate"]
    np.testing.assert_allclose(last, result.performance["estimate"])


def test_no_constant_f_beats_the_reference_yield(snapper):
    result = run(snapper, {m: procedure("FMSY", multiplier=m) for m in np.arange(0.5, 2, 0.1)})
    best = result.relative_paths["relative_catch"].tail(year=5).mean("year").max("procedure")
    assert best.max() <= 1 + 1e-5
    assert best.median() > 0.995


def test_a_scenario_is_the_same_test_on_another_model(snapper):
    depleted = snapper.with_settings(stock={"depletion": 0.1})
    result = run(snapper, ["CC1"], scenarios={"depleted": depleted})
    xr.testing.assert_identical(result.scenarios["depleted"].paths, run(depleted, ["CC1"]).paths)
    b50 = result.robustness.query("quantity == 'b50'").set_index("scenario")["estimate"]
    assert b50["depleted"] < b50["base"]


@pytest.mark.slow
def test_results_do_not_depend_on_workers_or_on_resuming(snapper, tmp_path):
    options = {"simulations": 260, "years": 5}
    here = run(snapper, ["Itarget0"], **options)
    for workers in (2, 1):
        there = run(snapper, ["Itarget0"], workers=workers, checkpoint=tmp_path, **options)
        xr.testing.assert_identical(here.paths, there.paths)
        assert len(list(tmp_path.glob("*.task"))) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"simulations": 10**9}, "at most"),
        ({"years": 2}, "years"),
        ({"reference_years": "2020-2030"}, "cover 1975-2024"),
        ({"assessment_intervals": 3}, "Did you mean 'assessment_interval'"),
    ],
)
def test_bad_settings_are_refused(snapper, options, message):
    with pytest.raises(InputError, match=message):
        run(snapper, ["CC1"], **options)


@pytest.mark.parametrize("species", sedar49.SPECIES)
def test_each_sedar_49_species_runs_and_reaches_its_depletion(reference, species):
    result = sedar49.evaluate(reference("sedar49"), species, simulations=10, years=10, workers=1)
    drawn = result.simulations
    np.testing.assert_allclose(drawn["depletion_reached"], drawn["depletion"], rtol=1e-6)
    assert result.performance["estimate"].between(0, 1).all()
