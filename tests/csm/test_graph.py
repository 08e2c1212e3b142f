"""The users' graph, the sampler's graph and a plain PyTensor one are the same posterior."""

import numpy as np
import pytensor
import pytest
from fishbayes.csm.structure import Structure, graph_data

import fishbayes as fb
from csm.forward import simulate
from fishbayes.csm.graph import sampler_graph
from fishbayes.inference.graphs import pm, pt

YEARS = 6
M, Q_RATIO, TIMING = 0.2, 0.7, 0.4
NAMED = {
    "mean_recruits": 0,
    "recruit_sd": 1,
    "recruit_rho": 2,
    "catchability": 5,
    "recruit_index_sd": 7,
    "postrecruit_index_sd": 8,
    "index_correlation": 9,
}
STATES = ["log_last_postrecruits", "log_recruit_ratio"]


@pytest.fixture(scope="module")
def model():
    table, _ = simulate(1, years=YEARS, surveys={"trawl": (0.02, TIMING)})
    return fb.CatchSurveyModel(fb.read_catch_survey(table), natural_mortality=M, q_ratio=Q_RATIO)


def plain_graph(population, priors):
    """The model of the manual, written with PyMC's own distributions and no custom Op."""
    log_sd = {name: np.sqrt(np.log1p(p.arguments.get("cv", 0) ** 2)) for name, p in priors.items()}
    with pm.Model() as graph:
        p = {}
        for name in NAMED:
            given = priors[name].arguments
            if "median" in given:
                p[name] = pm.LogNormal(name, np.log(given["median"]), log_sd[name])
            else:
                p[name] = 2 * pm.Beta(name, **given) - 1
        postrecruits = [pt.exp(pm.Flat("log_last_postrecruits", shape=1)[0])]
        ratio = pt.exp(pm.Flat("log_recruit_ratio", shape=YEARS))
        fishing, log_jacobian = [], 0
        for t in reversed(range(YEARS - 1)):
            catch = population.catch[t] / postrecruits[0]
            f = pt.log1p(catch * np.exp(-M / 2))
            for _ in range(3):
                z = f + M
                slope = pt.expm1(z) * M / z**2 + f / z * pt.exp(z)
                f = f - (f / z * pt.expm1(z) - catch) / slope
            z = f + M
            log_jacobian += pt.log(1 - catch / (pt.expm1(z) * M / z**2 + f / z * pt.exp(z)))
            fishing.insert(0, f)
            postrecruits.insert(0, postrecruits[0] * pt.exp(z) / (1 + ratio[t]))
        log_p = pt.log(pt.stack(postrecruits))
        log_r = log_p + pt.log(ratio)
        deviation, rho = log_r - pt.log(p["mean_recruits"]), p["recruit_rho"]
        innovation_sd = p["recruit_sd"] * pt.sqrt(1 - rho**2)
        first = pm.Normal.dist(pt.log(p["mean_recruits"]), log_sd["initial_postrecruits"])
        decay = TIMING * (pt.stack([*fishing, fishing[-1]]) + M) - pt.log(p["catchability"])
        error_r = population.log_index[0, 0] - np.log(Q_RATIO) - log_r + decay
        error_p = population.log_index[0, 1] - log_p + decay
        sd_r, sd_p, r = p["recruit_index_sd"], p["postrecruit_index_sd"], p["index_correlation"]
        terms = [
            pm.logp(first, log_p[0]),
            pm.logp(pm.Normal.dist(0, p["recruit_sd"]), deviation[0]),
            pm.logp(pm.Normal.dist(rho * deviation[:-1], innovation_sd), deviation[1:]),
            log_jacobian - ((pt.stack(fishing) / 8) ** 4).sum(),
            pm.logp(pm.Normal.dist(0, sd_r), error_r),
            pm.logp(pm.Normal.dist(r * sd_p / sd_r * error_r, sd_p * pt.sqrt(1 - r**2)), error_p),
        ]
        pm.Potential("density", sum(term.sum() for term in terms))
    return graph


def evaluator(graph):
    """The log density and gradient at a flat point, with the variables in the graph's order."""
    density = graph.logp()
    gradients = pt.grad(density, graph.value_vars)
    outputs = [density, pt.concatenate([pt.atleast_1d(g) for g in gradients])]
    function = pytensor.function(graph.value_vars, outputs, mode=pytensor.compile.Mode("py", None))
    shapes = [value.type.shape for value in graph.value_vars]

    def evaluate(point):
        parts = np.split(point, np.cumsum([int(np.prod(shape)) for shape in shapes])[:-1])
        return function(*(part.reshape(s) for part, s in zip(parts, shapes, strict=True)))

    return evaluate


@pytest.mark.slow
def test_three_forms_of_the_graph_have_one_density_and_gradient(model):
    population = model.populations[0]
    structure = Structure.of(population, model.settings, YEARS)
    packed = sampler_graph(structure, graph_data(population, model.settings, model.priors, YEARS))
    plain, named, sampled = map(
        evaluator, [plain_graph(population, model.priors), model.graph, packed]
    )
    in_use = [*NAMED.values(), *range(10, 11 + YEARS)]
    gaps = []
    for seed in range(3):
        point = np.zeros(11 + YEARS)
        point[in_use] = np.random.default_rng(seed).normal(0, 0.6, len(in_use))
        density, gradient = plain(point[in_use])
        np.testing.assert_allclose(named(point[in_use])[1], gradient, atol=1e-6)
        np.testing.assert_allclose(sampled(point)[1][in_use], gradient, atol=1e-6)
        gaps.append([named(point[in_use])[0] - density, sampled(point)[0] - density])
    # The kernels leave out constants.
    assert np.ptp(gaps, axis=0).max() < 1e-6


def test_every_series_is_a_submodel_with_named_priors():
    graph = fb.read_assessment("lobster").model.graph
    assert isinstance(graph, pm.Model)
    assert {"GBK female::recruit_sd", "SNE-RI male::fishing_mortality"} <= set(graph.named_vars)


@pytest.mark.slow
def test_gradients_match_finite_differences_with_every_option():
    table, _ = simulate(2, years=YEARS, surveys={"a": (0.02, 0.0), "b": (1.0, 0.6)}, closed=[2])
    table.loc[1, "recruit_index"], table.loc[8, "postrecruit_index"] = np.nan, 0.0
    model = fb.CatchSurveyModel(
        fb.read_catch_survey(table.assign(recruit_cv=0.2)),
        natural_mortality={"default": 0.2, 2003: fb.Prior.lognormal(median=0.3, cv=0.3)},
        q_ratio=fb.Prior.cauchy(location=0.7, scale=0.1, lower=0.1, upper=2),
        survey_weights={"b": 0.5},
        errors="student-t",
        process_error=True,
        natural_mortality_walk=True,
    )
    population, slots = model.populations[0], YEARS + 2
    data = graph_data(population, model.settings, model.priors, slots)
    evaluate = evaluator(sampler_graph(Structure.of(population, model.settings, slots), data))
    point = np.random.default_rng(0).normal(0, 0.5, len(data["priors"]) + 1 + 3 * slots)
    steps = 1e-5 * np.eye(point.size)
    differences = [(evaluate(point + s)[0] - evaluate(point - s)[0]) / 2e-5 for s in steps]
    np.testing.assert_allclose(evaluate(point)[1], differences, atol=1e-5)
