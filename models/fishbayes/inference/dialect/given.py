"""The dialect in which every graph is written: its parameters, data, processes and observations."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from fishbayes.inference.compile import FeedbackRV, TensorVariable, pm, pt, pytensor
from fishbayes.inference.design import Coords, Known, Schedule, Value
from fishbayes.inference.dialect.distributions import Autoregression, ScaledBeta
from fishbayes.inference.dialect.survey_index import SurveyIndex
from fishbayes.priors import Prior, log_sd
from fishbayes.priors.from_pymc import PymcPrior

Dims: TypeAlias = str | tuple[str, ...]
Rows = TypeVar("Rows", bound=NamedTuple)
FAMILIES = {
    "normal": (pm.Normal, {"mean": "mu", "sd": "sigma"}),
    "cauchy": (pm.Cauchy, {"location": "alpha", "scale": "beta"}),
    "student-t": (pm.StudentT, {"df": "nu", "location": "mu", "scale": "sigma"}),
    "half-normal": (pm.HalfNormal, {"sd": "sigma"}),
    "gamma": (pm.Gamma, {"mean": "mu", "sd": "sigma"}),
    "inverse-gamma": (pm.InverseGamma, {}),
    "beta": (pm.Beta, {}),
}


class Given:
    """Adds named variables to the current ``pm.Model``.

    It knows the model's ``parameters``, so a graph never asks whether one is fixed, has a prior or
    comes in blocks. One that is switched off is not among them.
    """

    def __init__(self, parameters: Mapping[str, Known], coords: Coords):
        self.parameters, self.coords = parameters, dict(coords)
        self.graph = pm.modelcontext(None)

    def __contains__(self, name: str) -> bool:
        return name in self.parameters

    def parameter(
        self, name: str, dims: Dims = (), *, otherwise: TensorVariable | float | None = None
    ) -> TensorVariable:
        """A free variable or ``pm.Data``, made when it is first asked for. ``otherwise`` is the
        neutral value of one that can be switched off."""
        if name not in self and otherwise is not None:
            return otherwise
        if self.graph.name_for(name) in self.graph.named_vars:
            return self.graph[name]
        known = self.parameters[name]
        if isinstance(known, Schedule):
            return self._scheduled(name, known, dims)
        if isinstance(known, tuple):
            return self.elements(name, known, dims)
        if isinstance(known, Prior):
            return prior_variable(name, known, dims=self.dims(dims))
        shape = [len(self.coords[dim]) for dim in _as_tuple(dims)]
        return self.data(name, np.full(shape or np.shape(known), known, float), dims)

    def picked(
        self, name: str, dim: str, places: TensorVariable, otherwise: float
    ) -> TensorVariable:
        """A parameter's elements at these places. The neutral value stands where the place is -1,
        and everywhere if the parameter is switched off."""
        return pick(self.parameter(name, dim), places, otherwise) if name in self else otherwise

    def with_open_prior(self, name: str) -> TensorVariable:
        """A parameter whose default prior, a lognormal, is chosen from the data. Its two numbers
        are data too, so that another stock needs no compiling."""
        known = self.parameters[name]
        if not isinstance(known, Prior) or known.distribution != "lognormal" or known.is_truncated:
            return self.parameter(name)
        median, cv = (self.data(f"{name}_{n}", float(known.arguments[n])) for n in ("median", "cv"))
        return pm.LogNormal(name, pt.log(median), pt.sqrt(pt.log1p(cv**2)))

    def process(self, name: str, dims: Dims) -> TensorVariable | float:
        """Independent normal deviations, if ``NAME_sd`` is switched on, and otherwise zero."""
        if f"{name}_sd" not in self:
            return 0.0
        deviation = self.standard_normal(f"{name}_steps", dims) * self.parameter(f"{name}_sd")
        return self.quantity(f"{name}_deviation", deviation, dims)

    def standard_normal(self, name: str, dims: Dims) -> TensorVariable:
        return pm.Normal(name, dims=self.dims(dims))

    def data(self, name: str, values: np.ndarray | float, dims: Dims = ()) -> TensorVariable:
        """Data are not compiled in, so other series, peels and replicates reuse machine code."""
        return pm.Data(name, values, dims=self.dims(dims))

    def table(self, prefix: str, rows: Rows, dims: Dims = ()) -> Rows:
        """The same named tuple, with each of its arrays as the data ``PREFIX_FIELD``."""
        columns = {name: values for name, values in rows._asdict().items() if values is not None}
        return rows._replace(**{n: self.data(f"{prefix}_{n}", v, dims) for n, v in columns.items()})

    def quantity(self, name: str, value: TensorVariable, dims: Dims = ()) -> TensorVariable:
        """Something that a scientist would name, which follows from the variables before it."""
        return pm.Deterministic(name, value, dims=self.dims(dims))

    def unrecorded(self, name: str, value: TensorVariable, dims: Dims) -> TensorVariable:
        """A quantity that can be asked for by name, but that no sampler keeps for every draw."""
        value.name = self.graph.name_for(name)
        self.graph.add_named_variable(value, self.dims(dims))
        return value

    def dims(self, dims: Dims) -> tuple[str, ...] | None:
        """Add any dimension that is new. In a submodel each is its own, as variables are."""
        own = {dim: self.graph.name_for(dim) for dim in _as_tuple(dims)}
        for dim, name in own.items():
            if name not in self.graph.coords:
                self.graph.add_coord(name, np.asarray(self.coords[dim]).tolist())
        return tuple(own.values()) or None

    def length(self, dim: str) -> TensorVariable:
        self.dims(dim)
        return self.graph.dim_lengths[self.graph.name_for(dim)]

    def elements(self, name: str, values: Sequence[Value], dims: Dims) -> TensorVariable:
        """A vector whose elements are each fixed or have a prior, under one name whichever they
        are. Where they differ, each prior is also a variable of its own, numbered from 1."""
        if not any(isinstance(value, Prior) for value in values):
            return self.data(name, np.array(values, float), dims)
        if len(set(values)) == 1 and isinstance(values[0], Prior):
            return prior_variable(name, values[0], dims=self.dims(dims))
        elements = [self.element(f"{name}_{at}", value) for at, value in enumerate(values, start=1)]
        return self.quantity(name, pt.stack(elements), dims)

    def element(self, name: str, value: Value) -> TensorVariable:
        return prior_variable(name, value) if isinstance(value, Prior) else np.float64(value)

    def _scheduled(self, name: str, schedule: Schedule, years: Dims) -> TensorVariable:
        if not schedule.priors and not schedule.walks:
            return self.data(name, schedule.fixed, years)
        values = self.data(f"fixed_{name}", schedule.fixed, years)
        if schedule.priors:
            block = "block" if name == "natural_mortality" else f"{name}_block"
            self.coords[block] = np.arange(1, len(schedule.priors) + 1)
            covered = self.data(f"{name}_blocks", schedule.blocks, (block, *_as_tuple(years)))
            levels = self.elements(f"{name}_level", schedule.priors, block)
            values += (levels[:, None] * covered).sum(0)
        if schedule.walks:
            steps = self.standard_normal(f"{name}_steps", years)
            values *= pt.exp(self.parameter(f"{name}_sd") * (pt.cumsum(steps) - steps))
        return self.quantity(name, values, years)


def _as_tuple(dims: Dims) -> tuple[str, ...]:
    return (dims,) if isinstance(dims, str) else dims


def pick(values: TensorVariable, places: TensorVariable, otherwise: float) -> TensorVariable:
    """The rows of ``values`` at these places, and a constant where the place is -1."""
    return pt.concatenate([values, pt.full_like(values[:1], otherwise, "float64")])[places]


def largest(values: TensorVariable, axis: int) -> TensorVariable:
    """As ``max``, whose own gradient counts a tie twice, as when the sexes share a curve."""
    is_largest = pytensor.gradient.disconnected_grad(pt.eq(values, values.max(axis, keepdims=True)))
    return (values * is_largest).sum(axis) / is_largest.sum(axis)


class ResponsiveFishingRV(FeedbackRV):
    name = "responsive_fishing"
    _print_name = ("ResponsiveAutoregression", "\\operatorname{ResponsiveAutoregression}")
    residuals = Autoregression


def fishing_process(
    given: Given,
    recorded_catch: np.ndarray,
    dims: str,
    relative_stock: Callable[[TensorVariable, TensorVariable], TensorVariable] | None = None,
) -> TensorVariable:
    """F by year: zero in a closure, and otherwise autoregressive on the log scale. A last year
    that has no catch yet takes the F before it, which is what a survey late in it meets.

    With catch as a given and no prior on F, a larger stock is always the safer explanation, and
    the posterior leans that way. The steps have heavy tails, since a quota can halve F at once.

    Under a quota F also rises as the stock falls, and a model that overlooks this takes a steady
    catch for a steady stock. ``relative_stock`` gives each year's stock over its usual size, from
    F by year and the typical F. It is used if ``fishing_response`` is switched on.
    """
    years, fished = np.asarray(given.coords[dims]), np.flatnonzero(recorded_catch != 0)
    given.coords["fished_year"] = years[fished]
    is_open = np.pad(recorded_catch != 0, (0, years.size - recorded_catch.size), "edge")
    step = given.data("fishing_step", np.clip(np.cumsum(is_open) - 1, 0, fished.size - 1), dims)
    is_fishing = given.data("fishery_open", is_open.astype(float), dims)

    def by_year(log_f: TensorVariable) -> TensorVariable:
        return pt.exp(log_f)[step] * is_fishing

    typical, sd = given.parameter("mean_fishing_mortality"), given.parameter("fishing_sd")
    rho, shape = given.parameter("fishing_rho", otherwise=0.0), (given.length("fished_year"),)
    log_f = Autoregression.dist(pt.log(typical), sd, rho, heavy_tails=True, shape=shape)
    if relative_stock and "fishing_response" in given:
        at = given.data("fished_position", fished, "fished_year")
        response = given.parameter("fishing_response")
        log_f = ResponsiveFishingRV.around(
            log_f, lambda value: -response * pt.log(relative_stock(by_year(value), typical)[at])
        )
    log_f = given.graph.register_rv(log_f, "log_fishing_mortality", dims=given.dims("fished_year"))
    return given.quantity("fishing_mortality", by_year(log_f), dims)


def observe_catch(
    given: Given, expected: TensorVariable, recorded: np.ndarray, cv: np.ndarray, dims: str
) -> None:
    """Recorded catches, which must be positive, as lognormal around those that the stock gave."""
    pm.LogNormal(
        "catch",
        pt.log(given.quantity("expected_catch", expected, dims)),
        given.data("catch_log_sd", log_sd(cv), dims),
        observed=given.data("recorded_catch", recorded, dims),
        dims=given.dims(dims),
    )


def observe_index(
    given: Given,
    log_median: TensorVariable,
    sd: TensorVariable,
    recorded: np.ndarray,
    *,
    family: Callable[..., TensorVariable] = SurveyIndex,
    name: str = "index",
    dim: str = "observation",
    **options: TensorVariable | float | bool,
) -> None:
    """Recorded indices, or a catch that may have zeros. The ``options`` are the ``family``'s."""
    given.quantity(f"expected_{name}", pt.exp(log_median), dim)
    family(
        name,
        log_median,
        given.quantity(f"{name}_sd", sd, dim),
        observed=given.data(f"recorded_{name}", recorded, dim),
        dims=given.dims(dim),
        **options,
    )


def prior_variable(
    name: str,
    prior: Prior,
    *,
    dims: Dims | None = None,
    shape: Sequence[int] = (),
    transform: "pm.distributions.transforms.Transform | None" = None,
) -> TensorVariable:
    """A free variable with this prior. A ``transform`` replaces the sampler's usual coordinates."""
    graph, dims = pm.modelcontext(None), dims and _as_tuple(dims)
    size = [graph.dim_lengths[dim] for dim in dims] if dims else shape
    sized = pm.distributions.shape_utils.change_dist_size(prior_distribution(prior), size)
    own = {} if transform is None else {"default_transform": transform}
    return graph.register_rv(sized, name, dims=dims, **own)


def prior_distribution(prior: Prior) -> TensorVariable:
    """The prior as a PyMC ``.dist()``."""
    if isinstance(prior, PymcPrior):
        return prior.dist()
    given = {name: np.float64(value) for name, value in prior.arguments.items()}
    lower, upper = map(np.float64, prior.support)
    if prior.distribution == "uniform":
        return pm.Uniform.dist(lower, upper)
    if prior.distribution == "beta" and (lower, upper) != (0, 1):
        return ScaledBeta.dist(**given, lower=lower, upper=upper)
    if prior.distribution == "lognormal":
        whole = pm.LogNormal.dist(np.log(given["median"]), log_sd(given["cv"]))
    else:
        family, names = FAMILIES[prior.distribution]
        whole = family.dist(**{names.get(name, name): value for name, value in given.items()})
    if not prior.is_truncated:
        return whole
    return pm.Truncated.dist(whole, *(end if np.isfinite(end) else None for end in (lower, upper)))
