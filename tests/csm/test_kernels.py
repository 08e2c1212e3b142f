import numpy as np
import pytest
from fishbayes.csm.likelihood import CENSORED, MISSING, OBSERVED, pair_log_density
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

from fishbayes.csm.backward import run_backward, run_backward_adjoint
from fishbayes.csm.catch_equation import exploitation_rate, fishing_mortality_for

YEARS = 7
seeds = st.integers(0, 2**32)


def inputs(seed):
    rng = np.random.default_rng(seed)
    catch = rng.lognormal(0, 1, YEARS) * (rng.uniform(size=YEARS) > 0.15)
    rates = (rng.uniform(0.02, 1.2, YEARS), rng.normal(0, 0.1, YEARS))
    return [rng.normal(0, 1.5, 1), rng.normal(0, 1, YEARS), *rates, catch, np.array([YEARS * 1.0])]


def slopes(function, point, step=1e-5):
    steps = step * np.eye(point.size)
    return np.array([(function(point + s) - function(point - s)) / (2 * step) for s in steps])


@given(seeds)
def test_the_backward_run_obeys_the_forward_equations(seed):
    _, _, m, process, catch, _ = arguments = inputs(seed)
    log_recruits, log_postrecruits, f, _ = run_backward(*arguments)
    abundance = np.exp(log_recruits) + np.exp(log_postrecruits)
    survivors = abundance * np.exp(process - f - m)
    baranov = abundance * f / (f + m) * (1 - np.exp(-f - m))
    np.testing.assert_allclose(survivors[:-1], np.exp(log_postrecruits[1:]), rtol=1e-9)
    np.testing.assert_allclose(baranov[:-1], catch[:-1], rtol=1e-8)


@given(seeds)
def test_the_jacobian_is_the_determinant_of_the_change_of_variables(seed):
    last, ratio, *rest = inputs(seed)

    def with_priors(point):
        log_recruits, log_postrecruits, *_ = run_backward(point[:1], point[1:], *rest)
        return np.append(log_postrecruits[0], log_recruits)

    determinant = np.linalg.det(slopes(with_priors, np.append(last, ratio)))
    log_jacobian = run_backward(last, ratio, *rest)[3].sum()
    assert abs(determinant) == pytest.approx(np.exp(log_jacobian), rel=1e-3, abs=1e-7)


@given(seeds)
def test_the_adjoint_matches_finite_differences(seed):
    arguments = inputs(seed)
    weights = np.random.default_rng(seed).normal(size=(4, YEARS))
    gradients = run_backward_adjoint(*arguments, *run_backward(*arguments), *weights)
    for at, gradient in enumerate(gradients):

        def total(values, at=at):
            return (weights * run_backward(*arguments[:at], values, *arguments[at + 1 :])).sum()

        np.testing.assert_allclose(gradient, slopes(total, arguments[at]), atol=2e-5)


@given(st.floats(0.001, 0.99), st.floats(0.01, 2))
def test_the_forward_catch_equation_matches_a_bracketing_solver(share, m):
    f = fishing_mortality_for(np.array([share]), np.array([m]))
    bracketed = optimize.brentq(lambda f: f / (f + m) * (1 - np.exp(-f - m)) - share, 0, 1e4)
    assert f[0] == pytest.approx(bracketed, rel=1e-6)
    assert exploitation_rate(f, np.array([m]))[0] == pytest.approx(share)


@pytest.mark.parametrize("heavy", [False, True])
@pytest.mark.parametrize(("a", "b", "rho"), [(0.4, -1.3, 0.6), (-2.0, 0.7, -0.5)])
def test_survey_densities_match_scipy(heavy, a, b, rho):
    shape = [[1, rho], [rho, 1]]
    joint = (
        stats.multivariate_t(shape=shape, df=4) if heavy else stats.multivariate_normal(cov=shape)
    )
    margin = stats.t(4) if heavy else stats.norm()
    nodes, weights = np.polynomial.legendre.leggauss(200)
    # A half line, mapped from the nodes' interval.
    depth, weights = (1 - nodes) / (1 + nodes), 2 * weights / (1 + nodes) ** 2
    corner = joint.pdf(np.stack(np.meshgrid(a - depth, b - depth), axis=-1))
    expected = {
        (OBSERVED, OBSERVED): joint.pdf([a, b]),
        (OBSERVED, MISSING): margin.pdf(a),
        (MISSING, CENSORED): margin.cdf(b),
        (MISSING, MISSING): 1.0,
        (OBSERVED, CENSORED): integrate.quad(lambda y: joint.pdf([a, y]), -np.inf, b)[0],
        (CENSORED, OBSERVED): integrate.quad(lambda x: joint.pdf([x, b]), -np.inf, a)[0],
        (CENSORED, CENSORED): weights @ corner @ weights,
    }
    for states, chance in expected.items():

        def terms(point, states=states):
            return pair_log_density(point[0], point[1], *states, point[2], heavy)

        point = np.array([a, b, rho])
        assert terms(point)[0] == pytest.approx(np.log(chance), abs=1e-5)
        differences = slopes(lambda point, terms=terms: terms(point)[0], point)
        np.testing.assert_allclose(terms(point)[1:], differences, atol=1e-5)
