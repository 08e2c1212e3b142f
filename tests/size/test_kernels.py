"""The Numba kernels against plain PyTensor, finite differences, SciPy and PyMC."""

import numpy as np
import pytest
from scipy import integrate, stats

import fishbayes as fb
from fishbayes.size.dynamics_kernel import KNEE, limited, simulate, simulate_adjoint
from fishbayes.size.fitting import HELD_SD, posterior_mode
from fishbayes.size.index_kernel import index_log_likelihood
from fishbayes.size.packing import DYNAMICS_DATA
from fishbayes.size.parameters import parameter_values, prior_draws
from fishbayes.size.population import Histories
from fishbayes.size.space import Space
from size import small_stock

# At the smaller scale the catch is more than the stock can supply.
SCALES = {"plenty": 1.8, "scarce": -1.5}


def point_in(space, scale="plenty", seed=1):
    noise = np.random.default_rng(seed).normal(0, 0.2, len(space.names))
    return noise + SCALES[scale] * np.isin(space.names, ["log_recruits", "initial_abundance"])


def histories_of(model, scale="plenty"):
    space = Space.of(model.design)
    draws = space.parameters(point_in(space, scale)[None, None])
    return Histories(model.design, parameter_values(model.design, draws))


def plain_dynamics(model, initial, recruits, survival, moult_survival, selectivity, catch):
    """The model's equations with whole matrices, read from the data and not the kernel's tables."""
    import pytensor.tensor as pt

    data, limit = model.data, model.settings.max_exploitation
    known, shape = data.schedules, data.occupied.shape
    entry = np.multiply.outer([0.25, 0.75], np.outer([0.4, 0.6], [1 / 3] * 3 + [0] * 4))
    numbers, shortfall, landed = [initial.reshape(shape)], [], 0
    for step, (year, season) in enumerate(np.ndindex(len(data.grid.years), 2)):
        asked, now = 0, numbers[-1]
        for fleet, group in np.argwhere(data.catch.values.to_numpy()[..., year, season] > 0):
            at = (fleet, year, season)
            kept = (
                known["gear"].values[at] * (1 - known["conservation"].values[at]) * data.legal[at]
            )
            of_group = np.array([[1, 0], [0, 1], [1, 1]])[group, :, None]
            selected = selectivity[fleet].reshape(shape) * (kept * of_group)
            weight = known["weight"].values[year, season]
            asked += catch[landed] * selected / (now * selected * weight).sum()
            landed += 1
        knee, room = KNEE * limit, (1 - KNEE) * limit
        rate = pt.where(asked > knee, knee + room * pt.tanh((asked - knee) / room), asked)
        shortfall.append(pt.log((now * asked).sum() / (now * rate).sum()))
        left = now * (1 - rate)
        matrix = known["growth"].values[int(year >= 3), season]
        stays = left * np.diagonal(matrix, axis1=1, axis2=2)
        grown = stays + moult_survival[0] * ((left[:, :, None] * matrix).sum(axis=1) - stays)
        survives = survival[int(model.design.mortality_rows[step])].reshape(shape)
        numbers.append(grown * survives + recruits[year] * entry[season])
    return pt.stack(numbers).reshape((len(numbers), -1)), pt.stack(shortfall)


@pytest.mark.slow
def test_the_dynamics_and_their_adjoint_equal_plain_pytensor():
    import pytensor
    import pytensor.tensor as pt

    model = small_stock.model({"catch_in": "weight"}).peel(2)
    tables = [model.design.arrays[name] for name in DYNAMICS_DATA]
    cases = {s: [each[0] for each in histories_of(model, s).inputs] for s in SCALES}
    symbols = [pt.tensor(dtype="float64", shape=value.shape) for value in cases["plenty"]]
    outputs = plain_dynamics(model, *symbols)
    rng = np.random.default_rng(2)
    seeds = [rng.normal(size=(9, 14)), rng.normal(size=8)]
    total = sum((output * seed).sum() for output, seed in zip(outputs, seeds, strict=True))
    plain = pytensor.function(
        symbols, [*outputs, *pt.grad(total, symbols)], mode=pytensor.Mode("py", None)
    )
    for scale, inputs in cases.items():
        numbers, asked, shortfall = simulate(*inputs, *tables)
        gradients = simulate_adjoint(*inputs, *tables, numbers, asked, *seeds)
        assert (shortfall.max() > 0.01) == (scale == "scarce")
        for ours, theirs in zip([numbers, shortfall, *gradients], plain(*inputs), strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=1e-9)


def assert_gradient_is_the_slope(space, point):
    from fishbayes.size.density_kernel import log_posterior

    def density(at):
        return log_posterior(at, space.packed)[0][0]

    slopes = [(density(point + h) - density(point - h)) / 2e-6 for h in np.eye(len(point)) * 1e-6]
    np.testing.assert_allclose(log_posterior(point, space.packed)[1], slopes, rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize(
    ("indices", "compositions", "priors"),
    [
        ("lognormal", "multinomial", "size-lognormal"),
        ("student-t", "dirichlet-multinomial", "size-cauchy"),
        ("robust", "robust", {"dome_slope": fb.Prior.normal(mean=0, sd=2, lower=-3, upper=5)}),
    ],
)
def test_the_gradient_equals_finite_differences(indices, compositions, priors, scale):
    model = small_stock.model(
        index_likelihood=indices, composition_likelihood=compositions, priors=priors
    )
    space = Space.of(model.design)
    assert_gradient_is_the_slope(space, point_in(space, scale))


def test_the_samplers_coordinates_keep_the_gradient_and_a_constant_jacobian():
    from fishbayes.size.density_kernel import log_posterior

    plain = Space.of(small_stock.model().design)
    mode = posterior_mode(plain)
    space = plain.around(mode.point, mode.covariance(HELD_SD))
    assert_gradient_is_the_slope(space, np.random.default_rng(3).normal(size=len(mode.point)))

    def unconstrained(z):
        draws, values = space.parameters(z[None, None]), np.zeros(len(z))
        for name, prior in dict(zip(space.names, space.priors, strict=True)).items():
            value, (lower, upper) = draws[name].to_numpy().ravel(), prior.support
            if lower > -np.inf:
                value = np.log((value - lower) / (upper - value if upper < np.inf else 1))
            values[space.names == name] = value
        return values - plain.centre

    z = np.random.default_rng(4).normal(size=len(mode.point))
    here = unconstrained(z)
    assert abs(here - mode.point - space.scale @ z).max() > 0.01
    assert log_posterior(z, space.packed)[0] == pytest.approx(log_posterior(here, plain.packed)[0])
    jacobian = [(unconstrained(z + h) - here) / 1e-6 for h in np.eye(len(z)) * 1e-6]
    assert np.linalg.slogdet(jacobian)[1] == pytest.approx(
        np.linalg.slogdet(space.scale)[1], abs=1e-3
    )


@pytest.mark.parametrize("scale", SCALES)
def test_numbers_are_conserved_without_natural_deaths(scale):
    model = small_stock.model()
    initial, recruits, survival, _, selectivity, catch = (
        each[0] for each in histories_of(model, scale).inputs
    )
    tables = [model.design.arrays[name] for name in DYNAMICS_DATA]
    numbers, asked, _ = simulate(
        initial, recruits, np.ones_like(survival), np.ones(1), selectivity, catch, *tables
    )
    removed = (numbers[:-1] * limited(asked, 0.95)).sum()
    assert numbers[-1].sum() == pytest.approx(initial.sum() + recruits.sum() - removed)
    assert numbers.min() >= 0
    assert removed == pytest.approx(catch.sum()) if scale == "plenty" else removed < catch.sum()


def test_error_in_catch_does_not_add_to_the_total():
    design = small_stock.model(catch_cv=0.5).design
    draws = prior_draws(design, np.random.default_rng(1), 2000)
    totals = Histories(design, parameter_values(design, draws)).inputs[5].sum(axis=1)
    assert totals.mean() == pytest.approx(small_stock.tables()["catch"]["catch"].sum(), rel=0.01)


def test_natural_mortality_is_base_times_multipliers_and_moulting():
    histories = histories_of(small_stock.model())
    given = {name: values.ravel() for name, values in histories.parameters.items()}
    # Season 1 of 2003, which is in the block, has no growth, and no recruits above the third bin.
    before, after = histories.numbers[0, 4:6, :, 3:]
    survival = after / (before * (1 - histories.exploitation[0, 4, :, 3:]))
    rate = given["natural_mortality"] * given["mortality_block"] * 80 / small_stock.SIZES[3:]
    np.testing.assert_allclose(survival, [np.exp(-0.4 * rate)] * 2)
    assert histories.inputs[3][0] == pytest.approx(np.exp(-given["moult_mortality"]))


@pytest.mark.filterwarnings("ignore:The limit on exploitation")
@pytest.mark.parametrize("family", ["multinomial", "dirichlet-multinomial", "robust"])
def test_composition_likelihoods_equal_their_definitions(family):
    model = small_stock.model(composition_likelihood=family)
    fit = model.fit(method="mode", draws=10, seed=1)
    first = fit.posterior.isel(chain=[0], draw=[0])
    expected = Histories(model.design, parameter_values(model.design, first)).observed[2][0, 0]
    counts = model.observed["composition"][0].to_numpy().round()
    size = counts.sum()
    assert model.observed["composition_source"][0] == "trawl"
    if family == "multinomial":
        wanted = stats.multinomial.logpmf(counts, size, expected)
    elif family == "dirichlet-multinomial":
        theta = first["dispersion"].sel(sampled_source="trawl").item()
        wanted = stats.dirichlet_multinomial.logpmf(counts, theta * size * expected, size)
    else:
        observed = counts / size
        variance = (observed * (1 - observed) + 0.1 / 7) / size
        core = np.exp(-((observed - expected) ** 2) / (2 * variance))
        wanted = np.log((core + 0.01) / np.sqrt(2 * np.pi * variance)).sum()
    assert fit.groups["log_likelihood"]["composition"][0, 0, 0] == pytest.approx(0.7 * wanted)


def test_a_catch_sample_expects_the_sizes_that_were_removed():
    model = small_stock.model()
    histories, samples = histories_of(model), model.design.samples
    row = samples.query("source == 'pots' and year == 2005").index[0]
    step = samples["step"][row]
    # Since 2004 pots have kept 0.6 of the 70 mm bin and all that are larger.
    legal = np.array([0, 0, 0.6, 1, 1, 1, 1])
    kept = legal * np.minimum(small_stock.SIZES / 90, 1) * [[0.9], [1]]
    taken = (histories.numbers[0, step] * histories.selectivity[0, 0] * kept).sum(axis=0)
    np.testing.assert_allclose(histories.observed[2][0, row], taken / taken.sum(), atol=1e-4)


@pytest.mark.parametrize("family", range(3))
def test_index_likelihoods_equal_their_definitions(family):
    seen, sd = np.array([3.0, 5, 4, 9]), np.array([0.2, 0.3, 0.1, 0.4])
    log_index, own = np.log([0.4, 0.5, 0.3, 2.0]), np.hypot(sd, 0.15)
    rows = np.column_stack([log_index, sd**2, np.ones(4), np.zeros((4, 3))])
    total = index_log_likelihood(seen, np.array([0.8]), np.array([0.15]), rows, 1, float(family))[0]
    ratios = log_index - 0.8 * np.log(seen)
    if family == 0:
        area = integrate.quad(lambda q: stats.norm.pdf(ratios, q, own).prod(), -5, 1)[0]
        assert total == pytest.approx(np.log(area / np.sqrt(2 * np.pi)))
        return
    residuals = ratios - np.average(ratios, weights=own**-2)
    robust = stats.norm.pdf(residuals, 0, own) + 0.01 / (own * np.sqrt(2 * np.pi))
    densities = robust if family == 1 else stats.t.pdf(residuals, 4, 0, own)
    assert total == pytest.approx(np.log(densities).sum() - np.log((own**-2).sum()) / 2)


def test_recruitment_is_a_stationary_autoregression_around_its_mean():
    histories = histories_of(small_stock.model())
    given = {name: values[0] for name, values in histories.parameters.items()}
    sd, lags = given["recruit_sd"], abs(np.subtract.outer(range(6), range(6)))
    mean = np.full(6, np.log(given["mean_recruits"]) - sd**2 / 2)
    joint = stats.multivariate_normal(mean, sd**2 * given["recruit_rho"] ** lags)
    assert histories.recruitment_density[0] == pytest.approx(joint.logpdf(given["log_recruits"]))


@pytest.mark.slow
def test_the_pymc_graph_with_named_priors_has_the_samplers_density():
    import pytensor

    from fishbayes.size.density_kernel import log_posterior

    model = small_stock.model(priors="size-cauchy", composition_likelihood="dirichlet-multinomial")
    graph, space, gaps = model.graph, Space.of(model.design), []
    density = graph.compile_logp(mode=pytensor.Mode("py", "fast_compile"))
    for seed in (1, 2):
        point = point_in(space, seed=seed)
        values = {
            graph.rvs_to_values[variable].name: (space.centre + point)[
                space.names == variable.name
            ].reshape(variable.shape.eval(mode="FAST_COMPILE"))
            for variable in graph.free_RVs
        }
        gaps.append(density(values) - log_posterior(point, space.packed)[0][0])
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-6)
