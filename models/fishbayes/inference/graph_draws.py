"""ArviZ's groups for one part of a graph, under the graph's own names and dimensions."""

import math
from collections.abc import Collection, Mapping

import numpy as np
import xarray as xr

from fishbayes.errors import InputError
from fishbayes.inference.compile import Evaluator, Part, TensorVariable, pm
from fishbayes.inference.dialect.distributions import NearlyLinear
from fishbayes.inference.series_draws import SEPARATOR, submodel_of
from fishbayes.inference.storage import DRAW_BITS, REPLICATE_BITS, rounded
from fishbayes.summary import SAMPLE_DIMS

Arrays = dict[str, np.ndarray]
LOG_PRIOR_BITS = 18
OF_POSITIVE = ("log", NearlyLinear.name)
# Where prior draws are chosen from among more, there are at most this many times as many, and
# so many times as many as should be enough.
POOL_TIMES, POOL_MARGIN = 20, 1.25
# Status and advice compare the last years of these with a level, or with their own past.
ADVISED = ("abundance", "biomass", "mature_biomass", "spawning_biomass", "fishing_mortality")
RECENT_YEARS = 3


class PartDraws:
    """Arrays here are by variable name, and over chain and draw. The deterministics named in
    ``unsaved`` are left out."""

    def __init__(self, part: Part, unsaved: Collection[str], starts: Mapping[str, np.ndarray]):
        self.part, self.evaluator = part, Evaluator(part, starts)
        self.saved = [each for each in part.deterministics if plain_name(each) not in unsaved]

    def complete(
        self, free: list[np.ndarray], shape: tuple[int, ...], bits: int = DRAW_BITS
    ) -> Arrays:
        """The free variables, given with the draws end to end, and all that follows from them."""
        given = dict(zip(self.part.free, (rounded(each, DRAW_BITS) for each in free), strict=True))
        derived = self.evaluator.values(self.saved, given)
        return _by_name([*given, *self.saved], [*given.values(), *derived], shape, bits)

    def from_posterior(self, posterior: xr.Dataset) -> Arrays:
        """From any sampler's draws, which must be of this graph."""
        shape = tuple(posterior.sizes[dim] for dim in SAMPLE_DIMS)
        start = self.evaluator.constrained([each[None] for each in self.evaluator.initial_point()])
        free = []
        for variable, like in zip(self.part.free, start, strict=True):
            if variable.name not in posterior:
                raise InputError(
                    f"These draws are not of model.graph: they lack '{variable.name}'."
                )
            values = posterior[variable.name].transpose(*SAMPLE_DIMS, ...).to_numpy()
            if values.shape[2:] != like.shape[1:]:
                raise InputError(
                    f"These draws are not of model.graph: '{variable.name}' has the shape "
                    f"{values.shape[2:]}, not {like.shape[1:]}."
                )
            free.append(values.reshape(-1, *like.shape[1:]))
        return self.complete(free, shape)

    def points_of(self, nearby: xr.Dataset, submodels: Mapping[str, str]) -> np.ndarray | None:
        """Another fit's draws as this part's flat unconstrained points, if they have all of it."""
        graph, free = self.part.graph, []
        start = self.evaluator.constrained([each[None] for each in self.evaluator.initial_point()])
        for variable, like in zip(self.part.free, start, strict=True):
            submodel = submodel_of(variable.name, submodels)
            prefix = submodel and submodel + SEPARATOR
            dims = graph.named_vars_to_dims.get(variable.name, ())
            labels = {
                d.removeprefix(prefix): list(graph.coords[d]) for d in dims if graph.coords.get(d)
            }
            try:
                values = nearby[variable.name.removeprefix(prefix)]
                if submodel in submodels:
                    values = values.sel(series=submodels[submodel])
                values = values.sel(labels).transpose(*SAMPLE_DIMS, ...)
            except (KeyError, ValueError):
                return None
            if values.shape[2:] != like.shape[1:]:
                return None
            free.append(values.to_numpy().astype(float).reshape(-1, *like.shape[1:]))
        points = np.hstack([x.reshape(len(x), -1) for x in self.evaluator.unconstrained(free)])
        return points if np.isfinite(points).all() else None

    def advised(self, draws: Arrays) -> np.ndarray:
        """By chain, draw and element: the recent stock and F, and each over its own mean."""
        shape = draws[self.part.free[0].name].shape[:2]
        found = [np.empty((*shape, 0))]
        for name in sorted(draws.keys() & self.part.graph.named_vars_to_dims.keys()):
            named = self.part.graph.named_vars_to_dims[name]
            dims = [str(d).rpartition(SEPARATOR)[2].removeprefix("catch_") for d in named]
            if name.rpartition(SEPARATOR)[2] in ADVISED and "year" in dims:
                values = np.nan_to_num(np.moveaxis(draws[name], 2 + dims.index("year"), -1))
                recent, mean = values[..., -RECENT_YEARS:], values.mean(axis=-1, keepdims=True)
                found += [
                    each.reshape(*shape, -1) for each in (recent, recent / np.where(mean, mean, 1))
                ]
        return np.concatenate(found, axis=2)

    def observed(self) -> Arrays:
        pairs = zip(self.part.observed, self.part.observations, strict=True)
        return {variable.name: pm.pytensorf.extract_obs_data(value) for variable, value in pairs}

    def checks(
        self,
        draws: Arrays,
        prior_draws: int,
        unscored: Collection[str],
        beliefs: Collection[str],
        rng: np.random.Generator,
    ) -> dict[str, Arrays]:
        """The prior, the predictive groups and the pointwise densities."""
        part, evaluator = self.part, self.evaluator
        shape = draws[part.free[0].name].shape[:2]
        free = [draws[each.name].reshape(-1, *draws[each.name].shape[2:]) for each in part.free]
        prior = self._possible_prior(prior_draws, beliefs, rng)
        scored = [each for each in part.observed if plain_name(each) not in unscored]
        parameters = [each for each in part.free if not self._is_process(each)]
        densities = evaluator.log_densities(free, [*scored, *parameters])
        found = _by_name([*scored, *parameters], densities, shape, DRAW_BITS)
        replicates = [evaluator.replicates(each, rng) for each in (free, prior)]
        return {
            "prior": self.complete(prior, (1, prior_draws), REPLICATE_BITS),
            "posterior_predictive": _by_name(part.observed, replicates[0], shape, REPLICATE_BITS),
            "prior_predictive": _by_name(
                part.observed, replicates[1], (1, prior_draws), REPLICATE_BITS
            ),
            "log_likelihood": {each.name: found[each.name] for each in scored},
            "log_prior": {each.name: self._on_own_scale(each, found, draws) for each in parameters},
        }

    def _possible_prior(
        self, count: int, beliefs: Collection[str], rng: np.random.Generator
    ) -> list[np.ndarray]:
        """Prior draws, less any on which a process failed, as a stock does that cannot yield its
        catch. They are weighted by the potentials named in ``beliefs``."""
        prior = self.evaluator.prior(count, rng)
        potentials = [each for each in self.part.potentials if plain_name(each) in beliefs]
        share = _are_possible(prior).mean()
        if not potentials and share == 1:
            return prior
        times = POOL_TIMES if potentials else min(POOL_TIMES, POOL_MARGIN / max(share, 1e-9))
        more = self.evaluator.prior(math.ceil((times - 1) * count), rng)
        pool = [np.concatenate(pair) for pair in zip(prior, more, strict=True)]
        weights = _are_possible(pool).astype(float)
        for density in self.evaluator.log_densities(pool, potentials):
            weights *= np.nan_to_num(np.exp(density))
        if not weights.any():
            return prior
        repeats = bool(potentials or np.count_nonzero(weights) < count)
        chosen = rng.choice(weights.size, count, replace=repeats, p=weights / weights.sum())
        return [values[chosen] for values in pool]

    def _is_process(self, variable: TensorVariable) -> bool:
        """Whether it runs over time. Power scaling is for the priors at the top of the model."""
        dims = self.part.graph.named_vars_to_dims.get(variable.name, ())
        return any("year" in str(dim).rpartition(SEPARATOR)[2] for dim in dims)

    def _on_own_scale(
        self, variable: TensorVariable, densities: Arrays, draws: Arrays
    ) -> np.ndarray:
        """A positive parameter's density is that of its log, so that raising it to a power
        widens it without moving it."""
        transform = getattr(self.part.graph.rvs_to_transforms[variable], "name", "")
        jacobian = np.log(draws[variable.name]) if transform in OF_POSITIVE else 0.0
        return rounded(densities[variable.name] + jacobian, LOG_PRIOR_BITS)


def _are_possible(draws: list[np.ndarray]) -> np.ndarray:
    return np.all([(each > -np.inf).reshape(len(each), -1).all(axis=1) for each in draws], axis=0)


def plain_name(variable: TensorVariable) -> str:
    return variable.name.rpartition(SEPARATOR)[2]


def labelled(
    graph: pm.Model, arrays: Mapping[str, np.ndarray], leading: tuple[str, ...] = SAMPLE_DIMS
) -> dict[str, xr.DataArray]:
    """The arrays with the graph's dimensions and coordinates, after the ``leading`` ones."""
    variables = {}
    coords: dict[str, object] = {}
    for name, values in arrays.items():
        named = graph.named_vars_to_dims.get(name) or (None,) * (values.ndim - len(leading))
        own = [dim or f"{name}_dim_{axis}" for axis, dim in enumerate(named)]
        dims = [*leading, *own][: values.ndim]
        variables[name] = (dims, values)
        coords |= {
            dim: np.arange(size) if graph.coords.get(dim) is None else list(graph.coords[dim])
            for dim, size in zip(dims, values.shape, strict=True)
        }
    # Together they share their indexes, which are slow to make.
    together = xr.Dataset(variables, coords)
    return {name: together[name] for name in arrays}


def _by_name(
    variables: list[TensorVariable], arrays: list[np.ndarray], shape: tuple[int, ...], bits: int
) -> Arrays:
    return {
        variable.name: rounded(values, bits, in_place=True).reshape(*shape, *values.shape[1:])
        for variable, values in zip(variables, arrays, strict=True)
    }
