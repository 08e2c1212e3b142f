"""The age-structured model as a PyMC graph: fishing, numbers at age, the catch and surveys."""

from fishbayes.ages.design import AgeDesign
from fishbayes.ages.distributions import CohortsRV, CorrelatedWalk, ScatteredNumbers
from fishbayes.ages.dynamics import Biology, one_year, per_recruit, spawning_biomass
from fishbayes.ages.observations import Sources
from fishbayes.inference.compile import TensorVariable as Tensor
from fishbayes.inference.compile import pt
from fishbayes.inference.dialect.composition import Composition
from fishbayes.inference.dialect.given import Given, observe_index
from fishbayes.recruitment.graph import stock_recruit_curve, variation

AT_AGE, BY_FLEET = ("year", "age"), ("fleet", "year", "age")


def build(given: Given, design: AgeDesign) -> None:
    """The years go one beyond the last catch, so that a projection starts from the graph."""
    biology = given.table("biology", design.biology, AT_AGE)
    natural = biology.natural_mortality * given.parameter("natural_mortality", otherwise=1.0)
    natural *= given.parameter("natural_mortality_multiplier", otherwise=1.0)
    biology = biology._replace(natural_mortality=natural)
    given.quantity("annual_natural_mortality", biology.adult_mortality, "year")

    log_f, is_fished = _log_fishing(given, design)
    by_fleet = given.quantity("fishing_mortality_at_age", pt.exp(log_f) * is_fished, BY_FLEET)
    fishing = by_fleet.sum(axis=0)
    mean_f = (fishing * given.data("share_of_mean_f", design.share_of_mean_f, "age")).sum(axis=1)
    given.quantity("fishing_mortality", mean_f[:-1], "catch_year")

    log_numbers = _log_numbers(given, design, fishing, biology)
    numbers = given.quantity("numbers_at_age", pt.exp(log_numbers), AT_AGE)
    year = one_year(numbers, fishing, natural)
    deviation = log_numbers[1:, 1:] - pt.log(year.survivors[:-1])
    given.quantity("process_deviation", deviation, ("catch_year", "older_age"))
    given.quantity("recruits", numbers[:, 0], "year")
    given.quantity("abundance", numbers.sum(axis=1), "year")
    given.quantity("biomass", (numbers * biology.weight).sum(axis=1), "year")
    given.quantity("spawning_biomass", spawning_biomass(numbers, fishing, biology), "year")

    landed = _observe(given, design.fleets, log_f + pt.log(year.mean_numbers)) * is_fished
    given.quantity("annual_catch", landed.sum(axis=(0, 2))[:-1], "catch_year")

    timing = given.data("survey_timing", design.survey_timing, "survey")[:, None, None]
    log_alive = log_numbers - timing * (fishing + natural)
    _observe(given, design.surveys, pt.log(_catchability(given, design))[:, None, :] + log_alive)


def _log_fishing(given: Given, design: AgeDesign) -> tuple[Tensor, Tensor]:
    """Log F by fleet, year and age, and where there is any fishing.

    It walks in each class: an age of a fleet, with the oldest as one. If F is separable, a whole
    fleet is one class, and its selectivity tells the ages apart.
    """
    classes = given.table("class", design.fishing_classes, "fishing_class")
    shape = given.length("year"), given.length("fishing_class")
    walk = CorrelatedWalk(
        "log_fishing_mortality",
        pt.full(shape, pt.log(given.parameter("initial_fishing_mortality"))),
        given.parameter("initial_fishing_sd"),
        given.parameter("fishing_sd", "fleet")[classes.fleet],
        given.picked("fishing_correlation", "fleet", classes.fleet, 0.0) * classes.follows,
        dims=given.dims(("year", "fishing_class")),
    )
    cells = given.table("fishing", design.fishing_cells, BY_FLEET)
    selected = given.picked("selectivity", "selectivity_class", cells.selectivity.ravel(), 1.0)
    log_f = walk.ravel()[cells.position.ravel()] + pt.log(selected)
    return log_f.reshape(cells.is_fished.shape), cells.is_fished


def _log_numbers(given: Given, design: AgeDesign, fishing: Tensor, biology: Biology) -> Tensor:
    """Recruits follow their process. Older ages are last year's survivors, with process error;
    in the first year, they scatter about the numbers that its mortality would settle at."""
    typical = given.parameter("mean_recruits") * given.data("rough_recruits", design.rough_recruits)
    mean_log = given.quantity("recruit_mean_log", pt.log(typical))
    natural, years = biology.natural_mortality, given.length("year")
    first = typical * per_recruit(fishing[:1] + natural[:1])[:, 1:]

    curve = None
    if design.recruitment.has_curve:
        usual_f, usual = fishing.mean(axis=0), Biology(*(each.mean(axis=0) for each in biology))
        settled = typical * per_recruit(usual_f + usual.natural_mortality)
        reference = spawning_biomass(settled, usual_f, usual)
        curve = stock_recruit_curve(given, mean_log, reference, design.recruitment)

    def from_the_past(log_numbers: Tensor) -> Tensor:
        numbers = pt.exp(log_numbers)
        older = pt.concatenate([first, one_year(numbers, fishing, natural).survivors[:-1]])
        recruits = pt.zeros((years,))
        if curve:
            # The parents of the first recruits are unknown, and are taken as typical.
            has_parents = pt.arange(years) >= given.graph["recruit_spawner_lag"]
            recruits = curve(spawning_biomass(numbers, fishing, biology), years) * has_parents
        return pt.concatenate([recruits[:, None], pt.log(older) - mean_log], axis=1)

    is_first = pt.eq(pt.arange(years), 0)[:, None]
    spread = pt.where(is_first, given.parameter("initial_sd"), given.parameter("process_sd"))
    spread *= pt.ones((1, given.length("older_age")))
    scatter = ScatteredNumbers.dist(mean_log, spread, *variation(given))
    cohorts = CohortsRV.around(scatter, from_the_past)
    return given.graph.register_rv(cohorts, "log_numbers", dims=given.dims(AT_AGE))


def _catchability(given: Given, design: AgeDesign) -> Tensor:
    """By survey and age. Its prior is relative to the data, and says nothing of the scale."""
    dim = "catchability_class"
    unit = given.data("catchability_unit", design.catchability_unit, dim)
    values = given.quantity(
        "catchability", given.parameter("relative_catchability", dim) * unit, dim
    )
    places = given.data("catchability_position", design.catchability_places, ("survey", "age"))
    return values[places.ravel()].reshape(places.shape)


def _observe(given: Given, sources: Sources, log_at_age: Tensor) -> Tensor:
    """The records of the fleets or of the surveys, given what each would find by year and age:
    numbers at age, totals, or totals with compositions. Each age's part of a total is returned."""
    name, each, dim = sources.name, sources.each, sources.dim
    at_age, logs = pt.exp(log_at_age), log_at_age.ravel()
    weighed = at_age * given.data(f"{name}_weight", sources.weight, (each, *AT_AGE))
    if sources.has_totals:
        logs = pt.concatenate([logs, pt.log(weighed.sum(axis=2)).ravel()])

    rows = given.table(name, sources.rows, dim)
    estimated = given.picked(f"{each}_sd", each, rows.error, 0.0)
    estimated *= given.picked(f"{each}_sd_by_age", f"{each}_age", rows.age_error, 1.0)
    # A recorded catch is right on average, so its median is lower. A survey's q absorbs that.
    shortfall = estimated**2 / 2 if name == "catch" else 0.0
    observe_index(
        given,
        logs[rows.position] - shortfall,
        pt.sqrt(estimated**2 + rows.known_variance),
        sources.table["value"].to_numpy(),
        name=name,
        dim=dim,
        detection_limit=rows.detection_limit,
        correlation=given.picked(f"{each}_correlation", each, rows.correlation, 0.0),
        partner=rows.partner if f"{each}_correlation" in given else None,
    )
    if sources.is_sampled.any():
        dims = (f"{name}_sample", "age")
        samples = given.table(f"{name}_sample", sources.samples, dims[0])
        within = given.data(f"{name}_sample_ages", sources.sampled_ages, dims)
        found = at_age.reshape((-1, at_age.shape[2]))[samples.position] * within
        shares = given.quantity(f"expected_{name}_shares", found / found.sum(1)[:, None], dims)
        Composition(
            f"{name}_ages",
            shares,
            within,
            samples.size,
            family="dirichlet-multinomial",
            dispersion=given.parameter(f"{each}_dispersion", each)[samples.source],
            observed=given.data(f"recorded_{name}_ages", sources.sample_counts, dims),
            dims=given.dims(dims),
        )
    return weighed
