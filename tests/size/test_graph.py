"""The graph of a stock that uses every feature, against plain NumPy, SciPy and PyMC's own tools."""

import numpy as np
import pytest
import xarray as xr
from scipy import special, stats

import fishbayes as fb
from fishbayes.inference.compile.numpy_graphs import NUMPY_MODE
from fishbayes.inference.compile.ops import pm, pt, pytensor
from fishbayes.inference.convergence import import_arviz
from fishbayes.inference.dialect.composition import Composition
from fishbayes.inference.dynamics import Conditions
from fishbayes.inference.fitting import model_parts
from fishbayes.inference.graph_draws import labelled
from fishbayes.page.report import Report
from fishbayes.size.distributions import RobustIndex
from fishbayes.size.sampler import Smoothed, starting_points
from fishbayes.size.sections import add_size_sections
from size import small_stock

pytestmark = pytest.mark.slow
MIDPOINTS = small_stock.SIZES + 5.0


@pytest.fixture(scope="module")
def model():
    return small_stock.crab()


@pytest.fixture(scope="module")
def part(model):
    (only,) = model_parts(model).values()
    return only


@pytest.fixture(scope="module")
def point(model, part):
    start = starting_points(model.design, part.evaluator.uncompiled_density())[1]
    return start + np.random.default_rng(1).normal(0, 0.2, start.size)


@pytest.fixture(scope="module")
def draw(model, part, point):
    free = part.evaluator.constrained(part.evaluator.uncompiled_density().split(point[None]))
    return xr.Dataset(labelled(model.graph, part.complete(free, (1, 1))))


@pytest.fixture(scope="module")
def fit(model):
    return model.fit(method="mode", draws=40, seed=1)


def plain_growth(model, value, year):
    """By brute force: a gamma increment from each of many sizes within each class."""
    known, block = model.design.growth.increments, int(year >= 2004)
    given = model.data.schedules["growth"].to_numpy()[block, 1]
    with np.errstate(divide="ignore"):
        logit = special.logit(1 - np.diagonal(given, axis1=1, axis2=2))
    shift, steepness = (value[f"moult_{name}"][:, None] for name in ("shift", "steepness"))
    moults = special.expit(shift + steepness * logit)
    knots = known.baselines[known.rows[block]].reshape(2, 2) * value["increment_ratio"]
    spread = known.spread * value["increment_spread_ratio"]
    starts = small_stock.SIZES[:, None, None] + np.linspace(0.05, 9.95, 100)[:, None]
    matrices = []
    for sex in range(2):
        shape = np.interp(MIDPOINTS, [55, 75], knots[sex])[:, None, None] / spread[sex]
        below = stats.gamma.cdf(small_stock.SIZES[1:] - starts, shape, scale=spread[sex])
        grown = np.diff(below.mean(axis=1), prepend=0, append=1) * np.exp(-value["moult_mortality"])
        matrices.append(np.diag(1 - moults[sex]) + moults[sex, :, None] * grown)
    return np.array(matrices)


def test_a_year_follows_the_equations(model, draw):
    """2005: both fleets fish, the pots have their later curves, and M is outside its block."""
    value = {name: values.to_numpy()[0, 0] for name, values in draw.items()}
    size, known = MIDPOINTS / model.settings.reference_size, model.data.schedules.sel(year=2005)
    weight, mature = (known[name].to_numpy()[0] for name in ("weight", "maturity"))
    gear = known["gear"].to_numpy()[0, 0]
    pots = draw.sel(logistic="pots, 2005-2006", retention_curve="pots").squeeze(["chain", "draw"])
    curve = special.expit(
        pots["logistic_logit"].item() + pots["logistic_slope"].item() * (size - size[0])
    )
    selected = curve / curve.max() * gear
    rise = (size - pots["retention_size"].item()) / pots["retention_width"].item()
    kept = pots["retention_maximum"].item() * special.expit(rise) * [[0], [1]]
    mortality = (
        value["natural_mortality"] * 80 / small_stock.SIZES * size ** value["mortality_size_power"]
    )
    mortality = mortality * [[value["female_mortality_ratio"]], [1]]
    mortality = mortality * np.where(mature, 1, value["immature_mortality_ratio"])
    female = special.expit(
        special.logit(0.4) + value["sex_ratio_sd"] * value["sex_ratio_deviation"][4]
    )
    recruits = np.exp(value["log_recruits"][4]) * model.settings.reference_catch
    entering = recruits * np.outer([female, 1 - female], [1 / 3] * 3 + [0] * 4)

    def rate(group):
        return -np.expm1(
            -np.exp(draw["log_fishing_mortality"].sel(fishing_year=f"{group}, 2005").item())
        )

    at_size = model.numbers_at_size(draw).squeeze(["chain", "draw"])
    numbers, landed, dead, totals = at_size.sel(year=2005).to_numpy(), 0, 0, []
    recorded = small_stock.crab_tables()["catch"].query("year == 2005 and type == 'retained'")
    for season, catch in zip((1, 2), recorded["catch"], strict=True):
        rates = [
            [rate(f"pots, female, season {season}")],
            [catch / (numbers * selected * kept).sum()],
        ]
        caught = numbers * selected * rates
        killed = caught * (kept + 0.25 * (1 - kept))
        if season == 2:
            killed += 0.8 * rate("nets, all, season 2") * gear * numbers
            mating = (numbers * mature * weight).sum(axis=1)
        landed, dead = landed + (caught * kept).sum(), dead + (killed * weight).sum()
        totals.append((caught * weight)[1].sum())
        numbers = numbers - killed
        if season == 2:
            numbers = np.einsum("sk,skj->sj", numbers, plain_growth(model, value, 2005))
        length, share = {1: (0.4, 0.25), 2: (0.6, 0.75)}[season]
        numbers = numbers * np.exp(-length * mortality) + share * entering

    year = draw.sel(year=2005).squeeze(["chain", "draw"])
    np.testing.assert_allclose(at_size.sel(year=2006), numbers, rtol=5e-3)
    np.testing.assert_allclose(year["mature_biomass"], mating, rtol=1e-5)
    np.testing.assert_allclose(
        [year["annual_catch"].sum(), year["dead_catch"].sum()], [landed, dead], 1e-5
    )
    rows = model.design.records.uncertain.reset_index(drop=True).query(
        "year == 2005 and type == 'total'"
    )
    expected = model.derive(["expected_catch"], draw)["expected_catch"][0, 0, rows.index]
    np.testing.assert_allclose(expected, totals, rtol=1e-5)
    assert np.isnan(draw["mature_biomass"].sel(year=2007)).all()


def test_an_absolute_survey_and_its_sizes_see_the_selected_stock(model, draw):
    numbers = model.numbers_at_size(draw).sel(year=2005)[0, 0, 1].to_numpy()
    selected = numbers * np.append(draw["class_selectivity"][0, 0], 1)
    where = "source == 'trawl' and year == 2005 and sex == 'male'"
    index, sample = (
        rows.query(where).index[0]
        for rows in (model.design.records.indices, model.design.records.samples)
    )
    expected = model.expected_indices(draw)["expected"][0, 0, index]
    assert expected == pytest.approx(draw["catchability_trawl"].item() * selected.sum(), rel=1e-5)
    shares = model.derive(["expected_composition"], draw)["expected_composition"][0, 0, sample]
    np.testing.assert_allclose(shares, selected / selected.sum(), atol=1e-4)


def test_the_gradient_equals_finite_differences(part, point):
    density = part.evaluator.uncompiled_density()
    gradient = density(point)[1]
    for name, place in density.layout.items():
        step = np.zeros(point.size)
        step[place] = 1e-6 * np.random.default_rng(2).normal(size=step[place].size)
        slope = (density(point + step)[0] - density(point - step)[0]) / 2
        assert gradient @ step == pytest.approx(slope, rel=1e-4, abs=1e-10), name


def test_a_projected_year_repeats_a_fitted_one_with_discards(model, draw):
    """With the same capture rates in each of the last three years, those are the pattern."""
    landings = model.design.records.landings
    latest = landings.groupby(["source", "sex", "season"])["year"].transform("idxmax")
    dynamics = model.dynamics(draw.isel(landing=latest.to_numpy()), "stock")
    numbers, last = model.numbers_at_size(draw).to_numpy()[0], draw.sel(year=2006).isel(chain=0)
    effort = last["directed_fishing_mortality"][:, 0].to_numpy() / dynamics.directed_f_per_effort
    conditions = Conditions(last["recruits"].to_numpy().T, np.zeros((0, 2, 1)))
    step = dynamics.step(dynamics.start._replace(numbers=numbers[:, :, -2]), conditions, effort)
    np.testing.assert_allclose(step.state.numbers, numbers[:, :, -1], rtol=1e-5)
    for name in ("mature_biomass", "dead_catch"):
        np.testing.assert_allclose(step.totals[name], last[name].T, rtol=1e-5)
    np.testing.assert_allclose(step.catch, last["annual_catch"].T, rtol=1e-5)
    iterated = super(type(dynamics), dynamics).equilibrium(conditions, effort)
    solved = dynamics.equilibrium(conditions, effort)
    np.testing.assert_allclose(solved.state.numbers, iterated.state.numbers, rtol=1e-3)


def test_pymcs_own_samplers_draw_every_observation(model):
    names = ["index", "composition", "catch", "tag_increment", "tag_moulted"]
    assert sorted(each.name for each in model.graph.observed_RVs) == sorted(names)
    with pytest.warns(UserWarning, match="Potentials"):
        idata = pm.sample_prior_predictive(
            3,
            model=model.graph,
            var_names=names,
            random_seed=1,
            compile_kwargs={"mode": NUMPY_MODE},
        )
    counts = idata["prior_predictive"]["composition"].sum("size")[0]
    np.testing.assert_allclose(counts, [model.design.samples.size] * 3)


def test_a_graph_whose_catches_all_have_error_has_no_potential():
    assert not small_stock.model().graph.potentials


@pytest.mark.parametrize("family", ["multinomial", "dirichlet-multinomial", "robust"])
def test_composition_likelihoods_equal_their_definitions(family):
    counts, expected = np.array([0, 3, 5, 0, 12.0]), np.array([0, 0.1, 0.3, 0.2, 0.4])
    within = np.sign(expected)
    sample = Composition.dist(expected, within, 20.0, family=family, dispersion=1.5, weight=0.7)
    observed = counts[1:] / 20
    variance = (observed * (1 - observed) + 0.1 / 5) / 20
    core = np.exp(-((observed - expected[1:]) ** 2) / (2 * variance))
    wanted = {
        "multinomial": stats.multinomial.logpmf(counts, 20, expected),
        "dirichlet-multinomial": stats.dirichlet_multinomial.logpmf(
            counts[1:], 30 * expected[1:], 20
        ),
        "robust": np.log((core + 0.01) / np.sqrt(2 * np.pi * variance)).sum(),
    }
    assert pm.logp(sample, counts).eval(mode=NUMPY_MODE) == pytest.approx(0.7 * wanted[family])
    many = Composition.dist(expected, within, 20.0, family=family, dispersion=1.5, shape=(4000, 5))
    drawn = pm.draw(many, random_seed=1, mode=NUMPY_MODE)
    inflation = (20 + 30) / (1 + 30) if family == "dirichlet-multinomial" else 1
    np.testing.assert_allclose(drawn.var(axis=0), 20 * expected * (1 - expected) * inflation, 0.1)


def test_the_robust_index_is_a_lognormal_with_a_floor():
    index = np.array([0.5, 2.0, 40.0])
    wanted = stats.lognorm.pdf(index, 0.3, scale=2) + 0.01 / (0.3 * np.sqrt(2 * np.pi) * index)
    found = pm.logp(RobustIndex.dist(np.log(2), 0.3), index).eval(mode=NUMPY_MODE)
    np.testing.assert_allclose(found, np.log(wanted), rtol=1e-6)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.long
def test_pymc_and_arviz_read_the_fit_beside_the_graph(model, fit):
    how = {"model": model.graph, "progressbar": False, "compile_kwargs": {"mode": NUMPY_MODE}}
    drawn = pm.sample_posterior_predictive(fit.idata, random_seed=1, **how)["posterior_predictive"]
    own = fit.groups["posterior_predictive"]
    # States drawn afresh from their priors would miss by orders of magnitude.
    for name in ("catch", "index"):
        theirs, ours = (np.log(each[name]).mean(["chain", "draw"]).data for each in (drawn, own))
        np.testing.assert_allclose(theirs, ours, atol=0.5)
    # PyMC 5 wrote its own keywords into the last call's.
    how["compile_kwargs"] = {"mode": how["compile_kwargs"]["mode"]}
    densities = pm.compute_log_likelihood(fit.idata, extend_inferencedata=False, **how)
    for name, values in fit.groups["log_likelihood"].items():
        np.testing.assert_allclose(densities[name], values, rtol=1e-4, atol=1e-4, err_msg=name)
    az = import_arviz()
    assert len(az.summary(fit.idata, var_names=["abundance"], kind="stats")) == 2 * 7
    assert az.loo(fit.idata, var_name="composition", reff=1).n_data_points == len(
        model.design.records.samples
    )


def test_a_pymc_distribution_is_a_prior_for_any_parameter(model):
    changed = model.with_settings(
        natural_mortality=pm.Gamma.dist(9, 30),
        sources={"trawl": {"catchability": pm.Beta.dist(2, 50)}},
    )
    for name, known in {
        "natural_mortality": stats.gamma(9, scale=1 / 30),
        "catchability_trawl": stats.beta(2, 50),
    }.items():
        found = pm.logp(changed.graph[name], 0.2).eval(mode=NUMPY_MODE)
        assert found == pytest.approx(known.logpdf(0.2))


def test_the_tables_and_report_show_every_feature(model, fit):
    tables = fb.size.size_tables(fit)
    assert set(tables["selectivity"].query("source == 'pots'")["years"]) == {
        "other years",
        "2005-2006",
    }
    assert dict(tables["catchability"][["source", "basis"]].to_numpy()) == {
        "trawl": "prior",
        "pots": "free",
    }
    increments = tables["growth"].query("quantity == 'increment'")["estimate"]
    np.testing.assert_allclose(increments, 13, rtol=0.15)
    assert len(tables["catch_fits"]) == len(model.design.records.uncertain)
    assert any("no catch or index: divers" in note for note in fit.notes)
    replicate = model.with_observations(fit.groups["posterior_predictive"].isel(chain=0, draw=0))
    for name in ("catch", "index", "composition", "tag_increment", "tag_moulted"):
        assert not np.allclose(*(each.observed[name] for each in (model, replicate)))
    page = Report("Sizes", "")
    add_size_sections(page, fit, tables=tables)
    for words in ("Retention", "Estimated growth", "Catchability", "Fit to the catch"):
        assert words in page.render()


def test_the_samplers_coordinates_for_f_are_those_of_the_exact_smoother():
    """Two series end to end, against the dense posterior of a normal AR(1) seen with error."""
    rng, steps = np.random.default_rng(1), 30
    sd, rho, precision = np.repeat([[0.3, 1.2], [0.9, 0.5], [11.0, 400.0]], steps, axis=1)
    rho[[0, steps]] = 0
    mean, guess, value = rng.normal(size=(3, 2 * steps))
    inputs = [None, None, *map(pt.as_tensor, (mean, sd, rho, guess, precision))]
    free = pt.vector()
    backward = pytensor.function([free], Smoothed().backward(free, *inputs), mode=NUMPY_MODE)
    centre = backward(np.zeros(2 * steps))
    axes = np.array([backward(unit) - centre for unit in np.eye(2 * steps)]).T

    innovations = (np.eye(2 * steps) - np.diag(rho[1:], -1)) / (sd * np.sqrt(1 - rho**2))[:, None]
    exact = innovations.T @ innovations + np.diag(precision)
    errors = np.linalg.solve(axes, centre - mean - np.linalg.solve(exact, precision * guess))
    assert np.median(abs(errors)) < 0.05
    np.testing.assert_allclose(np.linalg.eigvalsh(axes.T @ exact @ axes), 1, atol=0.5)
    log_determinant = Smoothed().log_jac_det(free, *inputs).eval(mode=NUMPY_MODE)
    assert log_determinant == pytest.approx(np.linalg.slogdet(axes)[1])
    again = Smoothed().forward(pt.as_tensor(backward(value)), *inputs).eval(mode=NUMPY_MODE)
    np.testing.assert_allclose(again, value, atol=1e-9)
