"""The sampler's coordinates for numbers and F at age, which leave the model as it is."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.special import log_ndtr
from threadpoolctl import threadpool_limits

from fishbayes.ages.design import AgeDesign
from fishbayes.ages.dynamics import per_recruit
from fishbayes.ages.observations import Sources
from fishbayes.inference.compile import Chains, Density, Residuals, StateSpace
from fishbayes.inference.graph_draws import Arrays, PartDraws
from fishbayes.inference.sampling import Sampling

STATES = ("log_numbers", "log_fishing_mortality")
#: A deviation, its SD and its year, the first two by point.
Term = tuple[np.ndarray, np.ndarray, np.ndarray]


def state_space(design: AgeDesign, part: PartDraws, density: Density) -> StateSpace:
    places = np.arange(density.start.size)
    by_year = [places[density.layout[name]].reshape(design.data.years.size, -1) for name in STATES]
    residuals = partial(_residuals, design, part, density)
    with threadpool_limits(1), np.errstate(all="ignore"):
        return StateSpace.around_peak(density, np.hstack(by_year), residuals)


def chains_of(
    design: AgeDesign, part: PartDraws, sampling: Sampling, rng: np.random.Generator, progress: bool
) -> Chains:
    density = part.evaluator.density(progress=progress)
    space = state_space(design, part, density)

    def derive(points: np.ndarray) -> Arrays:
        flat = space.unconstrained(points.reshape(-1, points.shape[-1]))
        return part.complete(part.evaluator.constrained(density.split(flat)), points.shape[:2])

    return Chains(space, sampling, rng, derive, learns_scale=False)


def _residuals(design: AgeDesign, part: PartDraws, density: Density, at: np.ndarray) -> Residuals:
    """From the graph's own deviations and errors."""
    free, derived = part.part.free, part.part.deterministics
    given = dict(zip(free, part.evaluator.constrained(density.split(at)), strict=True))
    given |= zip(derived, part.evaluator.values(derived, given), strict=True)
    values = {variable.name: draws for variable, draws in given.items()}
    terms = [*_of_states(design, values), *_of(design.fleets, values), *_of(design.surveys, values)]
    deviations, sds, years = zip(*(np.broadcast_arrays(*term) for term in terms), strict=True)
    flat = [np.hstack([x.reshape(len(at), -1) for x in xs]) for xs in (deviations, sds, years)]
    return Residuals(flat[0], flat[1], flat[2][0])


def _chained(errors: np.ndarray, sd: np.ndarray, rho: np.ndarray, years: np.ndarray) -> Term:
    """Each error given the one before it."""
    return errors - rho * sd * np.roll(errors / sd, 1, axis=-1), sd * np.sqrt(1 - rho**2), years


def _of_states(design: AgeDesign, values: Arrays) -> Iterator[Term]:
    """Any drift or curve in the recruits is taken only roughly."""

    def parameter(name: str, otherwise: float = 0.0) -> np.ndarray:
        known = values.get(name, np.array([otherwise]))
        return known.reshape(len(known), 1, -1)

    log_numbers, log_f = (values[name] for name in STATES)
    years, classes = np.arange(design.data.years.size)[:, None], design.fishing_classes
    first_f = log_f[:, :1] - np.log(parameter("initial_fishing_mortality"))
    yield first_f, parameter("initial_fishing_sd"), years[:1]
    sd = parameter("fishing_sd")
    rho = (parameter("fishing_correlation") + 0 * sd)[..., classes.fleet] * classes.follows
    yield _chained(np.diff(log_f, axis=1), sd[..., classes.fleet], rho, years[1:])

    deviations = log_numbers - parameter("recruit_mean_log")
    mortality = values["fishing_mortality_at_age"][:, :, :1].sum(axis=1) + design.central_m[0]
    yield deviations[:, :1] - np.log(per_recruit(mortality)), parameter("initial_sd"), years[:1]
    rho, recruits = parameter("recruit_rho"), deviations[..., :1]
    sd = np.hypot(parameter("recruit_sd") * np.sqrt(1 - rho**2), parameter("recruit_drift_sd"))
    yield recruits[:, 1:] - rho * recruits[:, :-1], sd, years[1:]
    sd = parameter("process_sd", design.settings.process_sd or 0.0)
    yield values["process_deviation"], sd, years[1:]


def _of(sources: Sources, values: Arrays) -> Iterator[Term]:
    rows, seen, name = sources.rows, sources.table["value"].to_numpy(), sources.name
    errors = np.log(np.where(seen > 0, seen, rows.detection_limit) / values[f"expected_{name}"])
    rho = values.get(f"{sources.each}_correlation", np.zeros((1, len(sources.labels))))
    rho = rho[:, rows.correlation] * (rows.correlation >= 0)
    errors, sd, years = _chained(errors, values[f"{name}_sd"], rho, sources.table["year"].values)
    # The deviation that would be as unlikely as a zero is.
    as_unlikely = -sd * np.sqrt(-2 * log_ndtr(errors / sd))
    yield np.where(seen > 0, errors, as_unlikely), sd, years
    if sources.is_sampled.any():
        # The root of a share has a steady variance.
        size, counts = sources.samples.size[:, None], sources.sample_counts
        dispersion = values[f"{sources.each}_dispersion"][:, sources.samples.source, None]
        effective = (1 + dispersion * size) / (1 + dispersion)
        errors = np.sqrt(counts / size) - np.sqrt(values[f"expected_{name}_shares"])
        yield errors, 0.5 / np.sqrt(effective), np.nonzero(sources.is_sampled)[1][:, None]
