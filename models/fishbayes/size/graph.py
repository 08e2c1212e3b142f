"""The size-structured model as the PyMC graph that is sampled. ``dynamics.py`` has its year.

Arrays by *cell* hold each class of each sex, with the sexes end to end; a class is one stage of one
size. A *step* is one season of one year.
A *view* is what a fleet kills, or an observation counts, of the animals in each cell.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fishbayes.inference.compile import KernelOp, pm, pt
from fishbayes.inference.compile import TensorVariable as Tensor
from fishbayes.inference.dialect.composition import Composition
from fishbayes.inference.dialect.given import Given, largest, observe_catch, observe_index, pick
from fishbayes.recruitment.graph import recruitment_process
from fishbayes.size import dynamics
from fishbayes.size.design import SizeDesign
from fishbayes.size.distributions import INDEX_FAMILIES, FishingProcess
from fishbayes.size.inputs import catchability_name
from fishbayes.size.layout.growth import Tags
from fishbayes.size.layout.stock import Stock
from fishbayes.size.seasons import run_seasons, run_seasons_adjoint

SEASONS = KernelOp(run_seasons, [2, 1, 1], run_seasons_adjoint, differentiable=6)
AT_SIZE, BY_YEAR = ("series", "size"), ("series", "year")
# The SD of the log ratio of an exact catch to that which the stock can supply.
SHORTFALL_SD = 0.02
# Added to each expected proportion, so that one stray animal cannot rule out a population.
LEAST_PROPORTION = 1e-5
# Keeps a moult that the given probabilities rule out, or require, from ruling out the model.
SURPRISE = 1e-4
# The logit of an anchored logistic curve, 0.999, at the size that is fully selected.
ANCHOR_LOGIT = np.log(999)


class History(NamedTuple):
    """``shortfall`` is each step's log ratio of the deaths asked for to those within the limit."""

    numbers: Tensor
    capture_rate: Tensor
    shortfall: Tensor
    seasonal: dynamics.Totals
    annual: dynamics.Totals


def build(given: Given, design: SizeDesign) -> None:
    """Parameters and processes, then dynamics, and then observations."""
    stock, each = given.table("stock", design.stock), given.table("each", design.measures)
    landings, limit = given.table("landing", design.landings), stock.max_exploitation
    by_size, growth = _growth(given, design, stock)
    survival, curves = (
        pt.exp(-_mortality(given, design, stock)),
        _selectivity(given, design, stock.size),
    )
    views, entry = _views(given, design, stock, curves), _recruit_sizes(given, design, stock)
    amounts = _capture_rates(given, design) + landings.exact_catch

    def seasons(first: Tensor, recruits: Tensor, steps: Tensor) -> list[Tensor]:
        entering = (recruits[..., None] * entry).reshape((recruits.shape[0], -1))
        tables = steps, landings.views, stock.entry, limit, stock.stages
        return SEASONS(first, entering, survival, growth, views, amounts, *tables)

    if landings.unfished is None:
        first = _first_numbers(given, design, stock)
    else:
        usual = given.parameter("mean_recruits") * stock.reference_catch * stock.sex_share
        first = seasons(pt.zeros_like(survival[0]), usual[None], landings.unfished)[0][-1]

    def run(recruits: Tensor) -> History:
        numbers, rate, short = seasons(first, recruits, landings.steps)
        rates = pick(rate, landings.by_step.ravel(), 0.0).reshape(landings.by_step.shape)
        dead, kept = (_by_year(given, rates @ views[at]) for at in (landings.killed, landings.kept))
        fished = dynamics.within_limit(dead, kept, limit[0])
        totals = dynamics.seasonal_totals(_by_year(given, numbers[:-1]), fished, each)
        return History(numbers, rate, short, totals, dynamics.annual_totals(totals, design.mating))

    history = run(_recruits(given, design, stock, run))
    _name_totals(given, design, history, each)
    rate = given.quantity("capture_rate", history.capture_rate, "landing")
    full_f = -pt.log1p(-pt.minimum(rate, limit[0]))
    directed = largest((landings.directed * full_f) @ landings.years, axis=0)
    _annual(given, "directed_fishing_mortality", directed[:, None] * pt.ones_like(stock.sex_share))

    seen = history.numbers @ views.T
    _observe_catch(given, design, seen, history)
    _observe_indices(given, design, seen)
    _observe_sizes(given, design, history.numbers, views)
    if design.data.recaptures is not None:
        _observe_recaptures(given, design, by_size, curves)


def _bell(slope: Tensor, sd: Tensor, x: Tensor) -> Tensor:
    """The log of a normal curve. Data fix its slope far better than its mean, ``slope * sd**2``."""
    return slope[:, None] * x - x**2 / (2 * sd[:, None] ** 2)


def _first_numbers(given: Given, design: SizeDesign, stock: Stock) -> Tensor:
    """By cell: lognormal sizes, with departures at a few knots."""
    slope, sd = (given.parameter(f"initial_{name}", "series") for name in ("slope", "sd"))
    log_shape = design.data.stages.spread(_bell(slope, sd, pt.log(stock.size)))
    if "initial_deviation" in given:
        log_shape += given.parameter("initial_deviation", ("series", "knot")) @ stock.knot_basis
    shape = pt.exp(log_shape) * stock.first_shares
    total = given.parameter("initial_abundance", "series") * stock.reference_catch
    return (shape * (total / shape.sum(axis=1))[:, None]).ravel()


def _recruit_sizes(given: Given, design: SizeDesign, stock: Stock) -> Tensor:
    """``[sex, class]``: the share of a sex's recruits that enters each class."""
    shares, dims = stock.recruit_shares, ("series", "recruit_size")
    if "recruit_size_shift" in given:
        shares = shares * pt.exp(given.parameter("recruit_size_shift", dims))
        shares = given.quantity("recruit_size_share", shares / shares.sum(axis=1)[:, None], dims)
    return shares @ stock.recruit_classes


def _mortality(given: Given, design: SizeDesign, stock: Stock) -> Tensor:
    """``[kind of season, cell]``, from the yearly M of mature males of the reference size."""
    known = given.table("mortality", design.mortality)
    rate = given.parameter("natural_mortality") * known.exposure
    rate *= given.picked("mortality_block", "block", known.blocks, 1.0)
    rate *= given.picked("mortality_size_ratio", "mortality_size", known.sizes, 1.0)
    rate *= 1 + (given.parameter("female_mortality_ratio", otherwise=1.0) - 1) * known.female
    rate *= 1 + (given.parameter("immature_mortality_ratio", otherwise=1.0) - 1) * known.immature
    power = given.parameter("mortality_size_power", otherwise=0.0)
    rate *= design.data.stages.spread(stock.cell_size**power)
    by_year = _by_year(given, rate[known.rows])
    given.unrecorded("mortality_at_size", by_year, ("catch_year", "season", *design.by_class))
    given.quantity("final_natural_mortality", by_year[-1], ("season", *design.by_class))
    yearly = (by_year * known.weights).sum(axis=(1, 3))
    _annual(given, "annual_natural_mortality", yearly, yearly[-1])
    return rate


def _shifted(given: Given, name: str, chance: Tensor, stock: Stock) -> Tensor:
    """A given chance by cell, with its logit moved and made more or less steep."""

    def by_cell(part: str, neutral: float) -> Tensor:
        return given.picked(f"{name}_{part}", "series", stock.cell_sex, neutral)

    logit = pm.math.logit(pt.clip(chance, SURPRISE, 1 - SURPRISE))
    shift = by_cell("shift", 0.0) + (by_cell("steepness", 1.0) - 1) * logit
    odds = chance * pt.exp(shift + by_cell("slope_shift", 0.0) * (stock.cell_size - 1))
    return odds / (odds + 1 - chance)


def _growth(given: Given, design: SizeDesign, stock: Stock) -> tuple[Tensor, Tensor]:
    """The last year's ``[season of growth, sizes grown, sex and size]``, and every season's
    ``[row, classes grown, cell]``, less those that die in moulting."""
    known, tags = given.table("growth", design.growth.moulting), given.table("tag", design.tags)
    chance, moult, maturing, sex = known.chance, known.moult, known.maturing, stock.cell_sex
    if "maturing_shift" in given:
        maturing = _shifted(given, "maturing", maturing, stock)
        given.quantity("maturing", _by_sex(given, maturing[known.last_rows[-1]]), AT_SIZE)
    if "moult_shift" in given:
        chance = _shifted(given, "moult", chance, stock)
        in_a_year = 1 - (1 - chance[known.last_rows]).prod(axis=0)
        given.quantity("moult_probability", _by_sex(given, in_a_year), AT_SIZE)
        if tags.cell is not None:
            moults = SURPRISE + (1 - 2 * SURPRISE) * in_a_year[tags.cell]
            pm.Bernoulli("tag_moulted", moults, **_recorded(given, design, "tag_moulted"))
    if "increment_ratio" in given:
        moult = _increments(given, design, sex, tags)
    survival = pt.exp(-given.parameter("moult_mortality") * known.bears_mortality)
    chance, stays, stages = chance[:, None], known.stays[:, None], design.data.stages
    by_size = dynamics.growth_matrix(chance, moult, survival[:, None], stays)
    paths = given.table("path", design.growth.paths)
    matrix = dynamics.through_stages(by_size, (1 - chance) * stays, maturing, stages, paths)
    if design.settings.estimate_growth:
        dims = ("classes_grown", *design.by_class)
        by_sex = given.unrecorded("growth_at_size", _by_sex(given, matrix), ("growth_row", *dims))
        given.quantity("growth_transition", by_sex[known.last_rows], ("growth_season", *dims))
    return by_size[known.last_rows], matrix


def _increments(given: Given, design: SizeDesign, sex: Tensor, tags: Tags) -> Tensor:
    """Gamma increments: the mean runs straight between knots, and the variance is in proportion."""
    known = given.table("increment", design.growth.increments)
    ratio = given.parameter("increment_ratio", ("series", "increment_knot"))
    rate = 1 / (known.spread * given.parameter("increment_spread_ratio", "series"))
    at_knots = (known.baseline * ratio).ravel()
    given.quantity("increment", _by_sex(given, at_knots @ known.basis), AT_SIZE)
    if tags.basis is not None:
        shape = rate[tags.sex] * (at_knots @ tags.basis)
        pm.Gamma(
            "tag_increment", shape, rate[tags.sex], **_recorded(given, design, "tag_increment")
        )
    shape, points = (known.baselines * ratio.ravel()) @ known.basis * rate[sex], known.points
    # The points are evenly spaced in their square root, hence a half where the gamma has 1.
    log_weights = (shape - 0.5)[..., None] * pt.log(points) - rate[sex][:, None] * points
    weights = pt.special.softmax(log_weights, axis=-1)
    return (weights[..., None] * known.classes).sum(axis=2).transpose(0, 2, 1)[known.rows]


def _selectivity(given: Given, design: SizeDesign, size: Tensor) -> Tensor:
    """``[curve, sex and size]``, with a peak of 1 among the sizes that the source can take."""
    at, curves, tops = given.table("curve", design.views.curve_table()), [], []
    if "logistic_logit" in given:
        logit, slope = (given.parameter(f"logistic_{n}", "logistic") for n in ("logit", "slope"))
        curves.append(
            pt.sigmoid(logit[:, None] + (slope * at.direction)[:, None] * (size - size[0]))
        )
    if at.anchor is not None:
        slope = given.parameter("anchored_slope", "anchored")[:, None]
        curves.append(pt.sigmoid(ANCHOR_LOGIT + slope * (size - at.anchor[:, None])))
    if "dome_slope" in given:
        slope, sd = (given.parameter(f"dome_{name}", "dome") for name in ("slope", "sd"))
        curves.append(pt.exp(_bell(slope, sd, size - 1)))
        # A top may lie between two classes. The higher of those would put a kink in the density.
        slope, sd = slope[at.domes], sd[at.domes]
        x = pt.clip(slope * sd**2, at.peak_from - 1, at.peak_to - 1)
        top = pt.exp(slope * x - x**2 / (2 * sd**2)) * (at.domes >= 0)
        tops.append(top.reshape((-1, given.length("series"))))
    if "class_selectivity" in given:
        free = given.picked("class_selectivity", "free_class", at.free_places, 1.0)
        curves.append(free.reshape((-1, size.shape[0])))
    stacked = pt.concatenate([*curves, pt.ones_like(size)[None]])
    by_cell = stacked[at.rows].reshape(at.may_be_peak.shape)
    by_cell /= largest(pt.concatenate([by_cell * at.may_be_peak, *tops], axis=1), axis=1)[:, None]
    by_sex = given.quantity("selectivity_curve", _by_sex(given, by_cell), ("curve", *AT_SIZE))
    latest = by_sex[at.latest]
    given.quantity("selectivity", latest / largest(latest, axis=2)[..., None], ("source", *AT_SIZE))
    return by_cell


def _views(given: Given, design: SizeDesign, stock: Stock, curves: Tensor) -> Tensor:
    """``[view, cell]``: selectivity, times what is known of the gear, the rules and the units."""
    known, retained, dim = given.table("view", design.views.table), 1.0, "retention_curve"
    spread = design.data.stages.spread
    selected = pick(spread(curves), known.curve, 1.0)
    if "retention_size" in given:
        names = ("retention_size", "retention_width", "retention_maximum")
        half, width, most = (given.parameter(name, dim)[:, None] for name in names)
        retention = most * pt.sigmoid((stock.cell_size - half) / width)
        given.quantity("retention", _by_sex(given, retention)[:, 0], (dim, "size"))
        retained = pick(spread(retention), known.retention, 1.0)
    if "female_vulnerability" in given:
        ratio = given.picked("female_vulnerability", "vulnerable_season", known.vulnerability, 1.0)
        selected *= 1 + (ratio[:, None] - 1) * spread(1 - stock.cell_sex)
    return selected * (known.always + known.if_retained * retained)


def _capture_rates(given: Given, design: SizeDesign) -> Tensor:
    """For each landing whose catch has error, the share of fully selected animals that is caught.
    With no prior on F a larger stock is always the safer guess, so log F follows a process."""
    if "fishing_sd" not in given:
        return 0.0
    at = given.table("effort", design.efforts)
    mean = pt.log(given.parameter("mean_fishing_mortality", "fishing_group"))[at.group]
    sd = given.parameter("fishing_sd", "uncertain_fleet")[at.fleet]
    rho = given.picked("fishing_rho", "uncertain_fleet", at.fleet, 0.0) * at.follows
    hints, dims = (at.guess, at.precision), given.dims("fishing_year")
    log_f = FishingProcess("log_fishing_mortality", mean, sd, rho, *hints, dims=dims)
    return pick(-pt.expm1(-pt.exp(log_f)), at.places, 0.0)


def _recruits(
    given: Given, design: SizeDesign, stock: Stock, run: Callable[[Tensor], History]
) -> Tensor:
    """``[year, sex]``. ``log_recruits`` and ``mean_recruits`` are over the reference catch."""
    mean_log, shares = pt.log(given.parameter("mean_recruits")), stock.sex_share
    given.quantity("recruit_mean_log", mean_log + pt.log(stock.reference_catch * shares), "series")
    if "sex_ratio_sd" in given:
        steps = given.standard_normal("sex_ratio_deviation", "recruit_year")
        female = pt.sigmoid(pm.math.logit(shares[0]) + given.parameter("sex_ratio_sd") * steps)
        shares = pt.stack([female, 1 - female], axis=1)

    def entering(log_recruits: Tensor) -> Tensor:
        return stock.reference_catch * pt.exp(log_recruits)[:, None] * shares

    def spawners(log_recruits: Tensor) -> Tensor:
        return pt.sum(run(entering(log_recruits)).annual.spawners, axis=-1)

    settings, dim, typical = design.settings, "recruit_year", None
    if settings.has_curve:
        typical = spawners(pt.full((given.length(dim),), mean_log)).mean()
    log_recruits = recruitment_process(
        given, mean_log, settings, dim, spawners=spawners, reference_spawners=typical
    )
    _annual(given, "recruits", recruits := entering(log_recruits))
    return recruits


def _observe_catch(given: Given, design: SizeDesign, seen: Tensor, history: History) -> None:
    records, shortfall = design.records, history.shortfall
    given.quantity("catch_shortfall", -pt.expm1(-shortfall.max()))
    if len(records.estimated) < len(records.landings):
        # An exact catch has no distribution, but a stock that cannot supply it is ruled out.
        pm.Potential("exploitation_limit", -0.5 * ((shortfall / SHORTFALL_SD) ** 2).sum())
    if len(rows := records.uncertain):
        at = given.table("catch", design.catches)
        taken = history.capture_rate[at.landing] * seen.ravel()[at.step * seen.shape[1] + at.view]
        recorded, cv = (rows[name].to_numpy() for name in ("value", "cv"))
        observe_catch(given, taken * pt.exp(-shortfall[at.step]), recorded, cv, "catch_record")


def _observe_indices(given: Given, design: SizeDesign, seen: Tensor) -> None:
    """A relative index has its prior on its mean level, so that its units do not matter and the
    prior says nothing of the stock's size. Catchability is that of a fully selected animal."""
    at, groups = given.table("index", design.sightings), given.table("group", design.index_groups)
    log_seen = pt.log(seen.ravel()[at.step * seen.shape[1] + at.view])
    if at.timing is not None:
        later = seen.ravel()[(at.step + (at.timing > 0)) * seen.shape[1] + at.view]
        log_seen += at.timing * (pt.log(later) - log_seen)
    log_seen *= given.picked("cpue_power", "cpue", at.cpue, 1.0)
    level = given.picked("index_level", "relative_index", groups.relative, 0.0)
    log_q = (groups.log_index - groups.average @ log_seen + level) * (groups.relative >= 0)
    if names := [name for name in map(catchability_name, design.settings.sources) if name in given]:
        log_q += pick(pt.log(pt.stack([given.parameter(n) for n in names])), groups.absolute, 0.0)
    given.quantity("log_catchability", log_q, "index_group")
    log_q = pt.log(given.quantity("catchability", pt.exp(log_q), "index_group"))
    sd = pt.sqrt(at.variance + given.picked("extra_sd", "noisy_survey", at.noisy, 0.0) ** 2)
    family, recorded = INDEX_FAMILIES[design.settings.index_likelihood], design.observed["index"]
    log_median = log_seen + log_q[at.groups]
    observe_index(given, log_median, sd, recorded.to_numpy(), family=family, weight=at.weight)


def _observe_sizes(given: Given, design: SizeDesign, numbers: Tensor, views: Tensor) -> None:
    """The sizes within each sex or stage of a sample, and how a joint one divides between those."""
    at, family = given.table("sample", design.samples), design.settings.composition_likelihood
    # With a row for each sex, a sample of one sex costs half as much.
    numbers, views = (x.reshape((-1, given.length(design.by_class[1]))) for x in (numbers, views))
    sampled = numbers[at.numbers] * views[at.view]
    if at.pooled is not None:
        sampled += numbers[at.numbers + at.pooled] * views[at.view + at.pooled] * at.pooled[:, None]
    sampled = design.data.stages.pooled(sampled)
    expected = _shares(sampled, at.within, LEAST_PROPORTION)
    theta = given.picked("dispersion", "sampled_source", at.source, 1.0) * pt.ones_like(at.weight)
    Composition(
        "composition",
        given.unrecorded("expected_composition", expected, ("composition_sample", "size")),
        at.within,
        at.size,
        family=family,
        dispersion=theta,
        weight=at.weight,
        **_recorded(given, design, "composition"),
    )
    if design.records.wholes:
        whole = given.table("whole", design.wholes)
        within, first = (whole.parts >= 0) * 1.0, whole.parts[:, 0]
        expected = _shares(sampled.sum(axis=1)[whole.parts] * within, within, LEAST_PROPORTION)
        Composition(
            "composition_split",
            given.unrecorded("expected_split", expected, ("joint_sample", "part")),
            within,
            whole.size,
            family=family.replace("robust", "multinomial"),
            dispersion=theta[first],
            weight=at.weight[first],
            **_recorded(given, design, "composition_split"),
        )


def _observe_recaptures(given: Given, design: SizeDesign, growth: Tensor, curves: Tensor) -> None:
    """Tagged animals grow as the stock does, and are found as their fleet selects them."""
    at, seasons = given.table("release", design.releases), len(design.growth.moulting.last_rows)
    cells, tagged = growth.shape[-1], [at.released]
    matrices = [
        pick(growth[n].ravel(), at.square, 0.0).reshape((cells, cells)) for n in range(seasons)
    ]
    for season in range(design.releases.row.max() // len(design.releases.released)):
        tagged.append(tagged[-1] @ matrices[season % seasons])
    found = pt.concatenate(tagged)[at.row] * pick(curves, at.curve, 1.0) * at.gear
    expected = _shares(_by_sex(given, found).sum(axis=1), at.within, SURPRISE)
    Composition(
        "recapture",
        given.unrecorded("expected_recapture", expected, ("release", "size")),
        at.within,
        at.size,
        family="multinomial",
        **_recorded(given, design, "recapture"),
    )


def _shares(numbers: Tensor, within: Tensor, least: float) -> Tensor:
    """Each row as proportions, of which none that is ``within`` reach is below ``least``."""
    scale = (1 - least * within.sum(axis=1)) / numbers.sum(axis=1)
    return numbers * scale[:, None] + least * within


def _recorded(given: Given, design: SizeDesign, name: str) -> dict[str, object]:
    """The keywords that make a variable an observation of the design's record."""
    record = design.observed[name]
    dims = tuple(map(str, record.dims))
    return {"observed": given.data(f"recorded_{name}", record.data, dims), "dims": given.dims(dims)}


def _name_totals(given: Given, design: SizeDesign, history: History, each: dynamics.Totals) -> None:
    """None is computed while sampling, unless a user's addition refers to it."""
    numbers = _by_sex(given, history.numbers)
    yearly = numbers[:: given.length("season")].transpose(1, 0, 2)
    given.unrecorded("numbers_by_class", yearly, (*BY_YEAR, design.by_class[1]))
    given.quantity("numbers_at_size", design.data.stages.pooled(yearly), (*BY_YEAR, "size"))
    given.quantity("final_numbers", numbers[-1], design.by_class)
    seasonal, annual = history.seasonal.known, history.annual.known
    for totals in (seasonal, annual):
        totals["exploitation_rate"] = -pt.expm1(-totals["fishing_mortality"])
    for name, values in annual.items():
        dims, after = ("series", "catch_year", "season"), np.nan
        given.quantity(f"seasonal_{name}", seasonal[name].transpose(2, 0, 1), dims)
        if name in dynamics.STOCK and not (name == "mature_biomass" and design.mating):
            after = (numbers[-1] * each.known[name][-1, 0]).sum(axis=-1)
        _annual(given, "annual_catch" if name == "catch" else name, values, after)


def _annual(given: Given, name: str, by_year: Tensor, after: Tensor | float = np.nan) -> None:
    """The year after the last catch has only what is known as it starts."""
    last = pt.zeros_like(by_year[:1]) + after
    given.quantity(name, pt.concatenate([by_year, last]).T, BY_YEAR)


def _by_sex(given: Given, by_cell: Tensor) -> Tensor:
    return by_cell.reshape((*tuple(by_cell.shape)[:-1], given.length("series"), -1))


def _by_year(given: Given, by_step: Tensor) -> Tensor:
    """``[step, cell]`` as ``[year, season, sex, class]``."""
    by_sex = _by_sex(given, by_step)
    return by_sex.reshape((-1, given.length("season"), *tuple(by_sex.shape)[1:]))
