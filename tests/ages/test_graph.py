"""The graph against a plain calculation, and the sampler's coordinates against the graph."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.special import gammaln as gamma

import fishbayes as fb
from ages import small_stock
from ages.small_stock import AGES, YEARS
from fishbayes.ages.sampler import state_space
from fishbayes.inference.fitting import model_parts
from fishbayes.inference.graph_draws import labelled

COMPOSITIONS = {"observations": "compositions", "fishing": "separable", "selectivity_blocks": 2005}
MILD = {
    name: fb.Prior.lognormal(median=median, cv=0.2)
    for name, median in {"initial_fishing_mortality": 0.2, "initial_fishing_sd": 0.5}.items()
}


def drawn(model, count=1):
    """Prior draws of every variable, and the log density of each random one."""
    (part,) = model_parts(model).values()
    free = part.evaluator.prior(count, np.random.default_rng(3))
    given = dict(zip(part.part.free, free, strict=True))
    derived = part.part.deterministics
    values = given | dict(zip(derived, part.evaluator.values(derived, given), strict=True))
    named = labelled(model.graph, {v.name: each for v, each in values.items()}, ("draw",))
    random = [*part.part.free, *part.part.observed]
    densities = zip(random, part.evaluator.log_densities(free, random), strict=True)
    return xr.Dataset(named), {v.name: each.sum() for v, each in densities}, part, free


def autocorrelated(sd, rho, count):
    return np.outer(sd, sd) * rho ** abs(np.subtract.outer(*[np.arange(count)] * 2))


def year_at_age(seen, expected, sd, rho, limits):
    """Multivariate lognormal, and each zero below its limit."""
    found, errors = seen > 0, np.log(np.where(seen > 0, seen, limits) / expected)
    together = stats.multivariate_normal(cov=autocorrelated(sd[found], rho, found.sum()))
    zeros = stats.norm(0, np.sqrt(sd**2 + np.pi**2 / 6)).logcdf(errors)[~found]
    return together.logpdf(errors[found]) - np.log(seen[found]).sum() + zeros.sum()


def by_hand(v):
    """Total mortality, and the catch by fleet, in each year with a catch and the next."""
    natural, fishing = np.array([0.5, 0.3, 0.2, 0.2]), v["fishing_mortality_at_age"]
    total = fishing.sum("fleet") + natural
    return total, v["numbers_at_age"] * fishing / total * (1 - np.exp(-total))


def test_the_density_is_that_of_the_manuals_equations():
    model = small_stock.model(recruitment="autoregressive", correlated_ages="both", priors=MILD)
    draws, density, *_ = drawn(model)
    v, tables = draws.isel(draw=0), small_stock.tables()
    (total, caught), numbers = by_hand(v), v["numbers_at_age"].data

    walks, expected = v["log_fishing_mortality"].data, 0.0
    first = stats.norm(np.log(v["initial_fishing_mortality"]), v["initial_fishing_sd"])
    for fleet, own in {"trawl": walks[:, :3], "net": walks[:, 3:]}.items():
        sd, rho = (v[n].sel(fleet=fleet).item() for n in ("fishing_sd", "fishing_correlation"))
        steps = stats.multivariate_normal(
            cov=autocorrelated([sd] * own.shape[1], rho, own.shape[1])
        )
        expected += first.logpdf(own[0]).sum() + steps.logpdf(np.diff(own, axis=0)).sum()
    assert density["log_fishing_mortality"] == pytest.approx(expected)
    fishing = v["fishing_mortality_at_age"]
    assert fishing.sel(fleet="trawl").data == pytest.approx(np.exp(walks[:, [0, 1, 2, 2]]))
    assert (
        not fishing.sel(fleet="net", year=2004).any() and not fishing.sel(fleet="net", age=1).any()
    )

    logs, survival, mean_log = np.log(numbers), np.exp(-total.data), v["recruit_mean_log"].item()
    covariance = autocorrelated([v["recruit_sd"]] * len(logs), v["recruit_rho"].item(), len(logs))
    expected = stats.multivariate_normal(cov=covariance).logpdf(logs[:, 0] - mean_log)
    steady = np.exp(mean_log) * np.cumprod(survival[0, :-1]) / [1, 1, 1 - survival[0, -1]]
    expected += stats.norm(np.log(steady), v["initial_sd"]).logpdf(logs[0, 1:]).sum()
    for year, left in enumerate((numbers * survival)[:-1]):
        older = np.log([left[0], left[1], left[2] + left[3]])
        expected += stats.norm(older, v["process_sd"]).logpdf(logs[year + 1, 1:]).sum()
    assert density["log_numbers"] == pytest.approx(expected)

    def at_age(table, each, name, predicted):
        table, found = table.dropna(), 0.0
        least = table[table[name] > 0].groupby([each, "age"])[name].min()
        for (source, year), rows in table.groupby([each, "year"]):
            if rows[name].any():
                by_age = (
                    v[f"{each}_sd_by_age"].loc[[f"{source}, age {a}" for a in rows["age"]]].data
                )
                sd, rho = (v[f"{each}_{n}"].loc[source].item() for n in ("sd", "correlation"))
                own = predicted(source).sel(year=year, age=rows["age"].to_numpy()).data
                own = own * np.exp(-((sd * by_age) ** 2) / 2 * (name == "catch"))
                limits = least[source][rows["age"]].to_numpy() / 2
                found += year_at_age(rows[name].to_numpy(), own, sd * by_age, rho, limits)
        return found

    def surveyed(survey):
        ages = {"spring": [1, 2, 3, 3], "autumn": [1] * 4, "eggs": [2] * 4}[survey]
        q = v["catchability"].loc[[f"{survey}, age {age}" for age in ages]].data
        return (
            v["numbers_at_age"]
            * np.exp(-total * {"spring": 0.2, "autumn": 0.8, "eggs": 0.3}[survey])
            * q
        )

    of_fleet = at_age(tables["catch"], "fleet", "catch", lambda fleet: caught.sel(fleet=fleet))
    assert density["catch"] == pytest.approx(of_fleet)
    biology, eggs = (
        tables["biology"].set_index(["year", "age"]).to_xarray(),
        tables["total_indices"],
    )
    mature = biology["weight"] * biology["maturity"]
    sd = np.sqrt(np.log(1 + 0.2**2) + v["survey_sd"].loc["eggs"].item() ** 2)
    spawn = stats.lognorm(
        sd, scale=(surveyed("eggs") * mature).sum("age").sel(year=eggs["year"].to_numpy())
    )
    expected = (
        at_age(tables["indices"], "survey", "index", surveyed) + spawn.logpdf(eggs["index"]).sum()
    )
    assert density["index"] == pytest.approx(expected)

    before = np.exp(-0.2 * fishing.sum("fleet") - 0.3 * biology["natural_mortality"])
    spawners = (v["numbers_at_age"] * before * mature).sum("age")
    assert v["spawning_biomass"][:-1].data == pytest.approx(spawners.data)
    assert v["annual_catch"].data == pytest.approx(
        (caught * biology["weight"]).sum(["fleet", "age"]).data
    )


def test_totals_and_compositions_and_selectivity_blocks():
    draws, density, *_ = drawn(small_stock.model(**COMPOSITIONS, priors=MILD))
    v, tables = draws.isel(draw=0), small_stock.tables()
    caught, weight = by_hand(v)[1], tables["biology"].set_index(["year", "age"])["weight"]
    totals = shares = 0.0
    for (fleet, year), rows in tables["catch"].groupby(["fleet", "year"]):
        if rows["catch"].any():
            seen, weights = rows["catch"].to_numpy(), weight[year][rows["age"]].to_numpy()
            own = caught.sel(fleet=fleet, year=year, age=rows["age"].to_numpy()).data
            totals += stats.lognorm(np.sqrt(np.log(1.0025)), scale=own @ weights).logpdf(
                seen @ weights
            )
            alpha, counts = (
                100 * v["fleet_dispersion"].loc[fleet].item() * own / own.sum(),
                100 * seen / seen.sum(),
            )
            shares += gamma(101) + gamma(alpha.sum()) - gamma(100 + alpha.sum())
            shares += (gamma(counts + alpha) - gamma(alpha) - gamma(counts + 1)).sum()
    assert (density["catch"], density["catch_ages"]) == pytest.approx((totals, shares))
    trawl = v["fishing_mortality_at_age"].sel(fleet="trawl")
    relative = (trawl / trawl.sel(age=AGES[-1])).round(10).to_pandas().drop_duplicates()
    assert relative.index.tolist() == [YEARS[0], 2005]


def test_prior_draws_and_replicates_have_the_stated_scatter_and_correlations():
    tight = {"survey_correlation": fb.Prior.uniform(lower=0.69, upper=0.71), **MILD}
    tight["fishing_correlation"] = fb.Prior.uniform(lower=0.79, upper=0.81)
    model = small_stock.model(recruitment="ricker", correlated_ages="surveys", priors=tight)
    v, _, part, free = drawn(model, 1500)
    # Far beyond the top of a Ricker curve, recruits are too few for floating point.
    alive = (v["log_numbers"] > -300).all(["year", "age"]).data
    assert alive.mean() > 0.95
    v, free = v.isel(draw=alive), [values[alive] for values in free]
    assert (v["process_deviation"] / v["process_sd"]).std() == pytest.approx(1, abs=0.02)
    steps = (
        v["log_fishing_mortality"].diff("year").data
        / v["fishing_sd"].data[:, None, [0, 0, 0, 1, 1]]
    )
    covariance = np.cov(steps.reshape(-1, 5).T)
    assert covariance[0] == pytest.approx([1, 0.8, 0.64, 0, 0], abs=0.04)
    assert covariance[3] == pytest.approx([0, 0, 0, 1, 0.8], abs=0.04)

    index = part.evaluator.replicates(free, np.random.default_rng(1))[1]
    errors = np.log(index / v["expected_index"].data) / v["index_sd"].data
    assert np.cov(errors[:, :5].T)[0] == pytest.approx([1, 0.7, 0.49, 0.343, 0], abs=0.09)

    parents = v["spawning_biomass"].data[:, :-1] / v["recruit_reference_spawners"].data[:, None]
    slope = 1.25 * np.log(5 * v["recruit_relative_steepness"].data[:, None])
    curve = v["recruit_mean_log"].data[:, None] + np.log(parents) + (1 - parents) * slope
    scatter = (v["log_numbers"].data[:, 1:, 0] - curve) / v["recruit_sd"].data[:, None]
    assert (scatter.mean(), scatter.std()) == pytest.approx((0, 1), abs=0.05)


@pytest.mark.slow
def test_the_samplers_coordinates_are_exact_and_nearly_round():
    model = small_stock.model(correlated_ages="surveys")
    (part,) = model_parts(model).values()
    density = part.evaluator.uncompiled_density()
    space, rng = state_space(model.design, part, density), np.random.default_rng(1)
    point, along = rng.normal(size=(2, density.start.size))
    height, gradient = space(point)
    rise = space(point + 1e-6 * along)[0] - space(point - 1e-6 * along)[0]
    assert gradient @ along == pytest.approx(rise / 2e-6, rel=1e-5)

    moved = space.unconstrained(point + 1e-6 * np.eye(point.size))
    (placed,) = space.unconstrained(point[None])
    count = space.linear.others.size
    constant = np.linalg.slogdet(space.linear.scale.reshape(count, count))[1]
    log_jacobian = np.linalg.slogdet((moved - placed) / 1e-6)[1]
    assert height - density(placed)[0] == pytest.approx(log_jacobian - constant, abs=1e-3)
    assert np.median(abs(gradient + point)[count:]) < 0.3
