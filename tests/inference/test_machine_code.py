"""Compiled densities: their values, their cache, and the chains that run on them."""

import os
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import fishbayes as fb
from fishbayes.batch import tasks
from fishbayes.inference.compile import evaluation, kernel, pm, pytensor, recurrence
from fishbayes.inference.compile.kernels import kernel_digest
from fishbayes.inference.compile.parts import independent_parts
from fishbayes.inference.fitting import sample_part
from fishbayes.inference.graph_draws import PartDraws
from fishbayes.inference.sampling import Sampling

PLAN = Sampling(tune=300, seed=1).for_nuts()
STEP = 2.0


def walk(years):
    """A random walk seen with noise, whose posterior is normal."""
    with pm.Model(coords={"year": range(years)}) as graph:
        steps = pm.Normal("steps", dims="year")
        level = recurrence(0.0, steps * 0 + 1, steps) + steps
        pm.Normal("y", level, 0.5, observed=pm.Data("seen", np.sin(np.arange(years))))
    return PartDraws(independent_parts(graph)[0], (), {})


def exact(years):
    sums = np.tri(years)
    covariance = np.linalg.inv(np.eye(years) + sums.T @ sums / 0.25)
    return stats.multivariate_normal(covariance @ sums.T @ np.sin(range(years)) / 0.25, covariance)


def chains_of(draws):
    return sample_part(draws, PLAN, PLAN.rng(""), False)


# Arrays that all fit in the scratch block, that overflow it, and that are too large for it.
@pytest.mark.parametrize("years", [3, 256, 5000])
def test_the_machine_code_is_the_graphs_density(years):
    evaluator, point = walk(years).evaluator, np.random.default_rng(1).normal(size=years)
    found, expected = evaluator.density()(point), evaluator.uncompiled_density()(point)
    np.testing.assert_allclose(np.hstack(found), np.hstack(expected), rtol=1e-9)


def test_the_draws_are_the_posterior_on_any_number_of_cores_watched_or_not(monkeypatch):
    run = chains_of(walk(12)).finish()
    draws, truth = run.draws["steps"].reshape(-1, 12), exact(12)
    assert run.health.converged
    np.testing.assert_allclose(draws.mean(axis=0), truth.mean, atol=0.05)
    np.testing.assert_allclose(np.cov(draws.T), truth.cov, atol=0.05)

    monkeypatch.setattr(tasks._this_thread, "is_worker", True, raising=False)
    chains = chains_of(walk(12))
    *_, (again, (done, planned, _)) = [(found, chains.progress()) for found in chains.run()]
    np.testing.assert_array_equal(again.draws["steps"], run.draws["steps"])
    assert done == planned == 4 * 800


def test_a_peel_starts_from_the_whole_fit_and_finds_its_own_posterior():
    whole = exact(12).rvs((4, 75), random_state=1)
    nearby = xr.Dataset({"steps": (("chain", "draw", "year"), whole)}, {"year": range(12)})
    assert walk(13).points_of(nearby, {}) is None
    draws = walk(10)
    chains = chains_of(draws)
    run = next(filter(None, chains.run(draws.points_of(nearby, {}))))
    assert run.health.converged and chains.progress()[0] == 4 * 700
    np.testing.assert_allclose(run.draws["steps"].mean(axis=(0, 1)), exact(10).mean, atol=0.05)


def test_functions_read_from_the_cache_give_what_fresh_ones_do(tmp_path, monkeypatch):
    def groups(years):
        monkeypatch.setattr(evaluation, "_structures", type(evaluation._structures)())
        steps = {"steps": np.random.default_rng(1).normal(size=(2, 5, years))}
        return walk(years).checks(steps, 5, (), (), np.random.default_rng(2))

    monkeypatch.setenv("FISHBAYES_CACHE", str(tmp_path))
    fresh = groups(4)
    monkeypatch.setattr(evaluation, "_over_draws", None)
    np.testing.assert_equal(groups(4), fresh)
    assert groups(7)["log_likelihood"]["y"].shape == (2, 5, 7)


@kernel
def _inner(x):
    return STEP * x


@kernel
def _outer(x):
    return _inner(x) + 1


def test_a_kernels_digest_follows_the_kernels_and_constants_that_it_uses(monkeypatch):
    before = kernel_digest.__wrapped__(_outer)
    monkeypatch.setitem(globals(), "STEP", 3.0)
    assert kernel_digest.__wrapped__(_outer) != before


def test_single_precision_is_refused():
    graph = walk(3).part.graph
    with (
        pytensor.config.change_flags(floatX="float32"),
        pytest.raises(fb.InputError, match="floatX"),
    ):
        independent_parts(graph)


@pytest.mark.long
def test_a_cold_a_warm_and_a_damaged_cache_give_the_same_draws_and_no_warning(tmp_path):
    program = """
from inference.test_machine_code import PLAN, sample_part, walk
print(sample_part(walk(5), PLAN, PLAN.rng(""), True).finish().draws["steps"][:, -1].tolist())
"""
    cache = tmp_path / "cache"
    places = {"FISHBAYES_CACHE": str(cache), "XDG_CACHE_HOME": str(tmp_path)}
    environment = os.environ | places | {"PYTHONPATH": os.pathsep.join(sys.path)}

    def run():
        command = [sys.executable, "-c", program]
        return subprocess.run(command, capture_output=True, text=True, check=True, env=environment)

    cold, entries = run(), set(cache.iterdir())
    warm = run()
    assert set(cache.iterdir()) == entries and not warm.stderr
    for at, path in enumerate(sorted(entries)):
        content = path.read_bytes()
        half = len(content) // 2
        path.write_bytes(content[:half] if at % 2 else content[:half] + bytes(len(content) - half))
    mended = run()
    assert all(line.startswith("Compiling") for line in cold.stderr.splitlines())
    assert cold.stderr and mended.stderr == cold.stderr
    assert cold.stdout == warm.stdout == mended.stdout
