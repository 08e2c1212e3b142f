import numpy as np
import pytest

from fishbayes.inference.mode import find_mode


def test_a_peak_on_a_kink_is_found():
    def density(x):
        value = -2 * ((x - [1.0, 1.01, 3.0]) ** 2).sum() - 0.1 * abs(x[0] - x[1])
        return value, -4 * (x - [1.0, 1.01, 3.0]) - 0.1 * np.sign(x[0] - x[1]) * np.array(
            [1, -1, 0]
        )

    mode = find_mode(density, [np.array([0.0, 2.0, 0.0])], np.ones(3, bool))
    assert mode.converged
    assert mode.point == pytest.approx([1.005, 1.005, 3], abs=2e-3)
    assert mode.covariance(1)[2, 2] == pytest.approx(0.25, rel=1e-3)


def test_a_slope_without_a_peak_is_not_taken_for_one():
    mode = find_mode(lambda x: (0.01 * x.sum(), np.full(2, 0.01)), [np.zeros(2)], np.ones(2, bool))
    assert not mode.converged
