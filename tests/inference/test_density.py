"""The machine code that is sampled, against the same graph run by NumPy."""

import numpy as np
import pytest

import fishbayes as fb
from fishbayes.inference.fitting import model_parts


@pytest.mark.slow
@pytest.mark.parametrize("example", ["lobster", "simulated-tuna"])
def test_compiling_changes_neither_the_density_nor_its_gradient(example):
    part, *_ = model_parts(fb.read_assessment(example).model).values()
    compiled, plain = part.evaluator.density(), part.evaluator.uncompiled_density()
    for seed in range(3):
        point = plain.start + np.random.default_rng(seed).normal(0, 0.05, plain.start.size)
        found, expected = (np.hstack(density(point)) for density in (compiled, plain))
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8, equal_nan=False)
