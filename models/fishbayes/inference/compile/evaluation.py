"""A part of a graph evaluated over many draws at once, by NumPy, with nothing to compile."""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from fishbayes.errors import InputError
from fishbayes.inference.compile.density import Density, UncompiledDensity
from fishbayes.inference.compile.kept import Store
from fishbayes.inference.compile.machine_code import MachineCode
from fishbayes.inference.compile.numpy_graphs import NUMPY_MODE
from fishbayes.inference.compile.ops import Apply, Shape, pm, pt, pytensor
from fishbayes.inference.compile.parts import Part, Variable

Arrays = list[np.ndarray]
ancestors = pytensor.graph.ancestors
STRUCTURES_KEPT = 16
# Draws are taken in batches of about this many numbers, which bounds the memory in use.
BATCH_SIZE = 2_000_000
RANDOM_OPS = (pytensor.tensor.random.op.RandomVariable, pm.distributions.SymbolicRandomVariable)


class _NotAtOnce(Exception):
    """A distribution that can be drawn from only for one set of parameters at a time."""


class Evaluator:
    """What a part gives for draws of its free variables. Arrays have the draws on their first
    axis, and lists follow the order of the part's own. ``starts`` has starting values for any
    free variables, by name and on their own scales."""

    def __init__(self, part: Part, starts: Mapping[str, np.ndarray] | None = None):
        self.part, self._starts = part, starts or {}
        digest = part.fingerprint.digest
        # Every function is built once, from the first part seen with this structure.
        self._first, self._built = _structures.setdefault(digest, (part, {}))
        _structures.move_to_end(digest)
        if len(_structures) > STRUCTURES_KEPT:
            _structures.popitem(last=False)

    def density(self, *, progress: bool = False) -> Density:
        """The compiled log posterior density, once the graph is known to be fit to sample."""
        part = self.part
        for variable in part.free:
            if not variable.dtype.startswith("float"):
                raise InputError(
                    f"'{variable.name}' is discrete, so NUTS cannot sample it. Draw with "
                    "pm.sample(model=model.graph), and pass the result to model.fit_from."
                )
        start = self.initial_point()
        code = self._once("code", lambda: MachineCode(self._first, progress=progress))
        return Density(code, part, start)

    def uncompiled_density(self) -> UncompiledDensity:
        """The same density run by NumPy: ready at once, and about ten times slower."""

        def build() -> Callable[..., Arrays]:
            first = self._first
            values, logp = first.log_density()
            gradients = pt.grad(logp, values, disconnected_inputs="ignore")
            return first.function(values, [logp, *gradients])

        return UncompiledDensity(self._kept("numpy", build), self.part, self.initial_point())

    def initial_point(self) -> Arrays:
        """Unconstrained. Machine code checks no index, so the graph is tried here."""
        try:
            with np.errstate(all="ignore"):  # in the branches of a switch that are not taken
                start = self._start()
            free = self.constrained([values[None] for values in start])
            self.log_densities(free, [*self.part.observed, *self.part.potentials])
            self.values(self.part.deterministics, dict(zip(self.part.free, free, strict=True)))
        except (IndexError, ValueError, AssertionError) as error:
            cause = str(error).splitlines()[0]
            raise InputError(f"The graph cannot be evaluated on these data: {cause}.") from None
        return start

    def _start(self) -> Arrays:
        """PyMC's initial point, from the starting values that were given."""
        first, data = self._first, self.part.data()
        start = self._kept("start", lambda: _initial_point(first, {}))(*data)
        names = [variable.name for variable in self.part.free]
        chosen = tuple(at for at, name in enumerate(names) if name in self._starts)
        if not chosen:
            return start
        usual = self.constrained([values[None] for values in start])

        def build() -> tuple[list[Variable], Callable[..., Arrays]]:
            held = {first.free[at]: pytensor.shared(np.array(usual[at][0])) for at in chosen}
            return list(held.values()), _initial_point(first, held)

        holders, function = self._kept(("start", chosen), build)
        for holder, at in zip(holders, chosen, strict=True):
            holder.set_value(np.full(usual[at].shape[1:], self._starts[names[at]], holder.dtype))
        return function(*data)

    def constrained(self, unconstrained: Arrays) -> Arrays:
        def build() -> Callable[..., Arrays]:
            graph, free = self._first.graph, self._first.free
            values = [graph.rvs_to_values[variable] for variable in free]
            return _over_draws(self._first, values, graph.replace_rvs_by_values(free))

        return self._run("constrained", build, unconstrained)

    def unconstrained(self, free: Arrays) -> Arrays:
        """The inverse of ``constrained``."""

        def build() -> Callable[..., Arrays]:
            first = self._first
            inputs = {variable: variable.type() for variable in first.free}
            outputs = [
                transform.forward(value, *variable.owner.inputs)
                if (transform := first.graph.rvs_to_transforms[variable])
                else value.copy()
                for variable, value in inputs.items()
            ]
            outputs = pytensor.graph.clone_replace(outputs, inputs)
            return _over_draws(first, list(inputs.values()), outputs)

        return self._run("unconstrained", build, free)

    def values(self, outputs: Sequence[Variable], given: Mapping[Variable, np.ndarray]) -> Arrays:
        """Variables of the part, from draws of any others: free, deterministic or data."""
        number = self.part.fingerprint.number
        numbers = tuple(map(number, outputs)), tuple(map(number, given))

        def build() -> Callable[..., Arrays]:
            first = self._first
            wanted, known = map(first.fingerprint.numbered, numbers)
            inputs = [variable.type() for variable in known]
            replaced = _observations(first) | dict(zip(known, inputs, strict=True))
            wanted = pytensor.graph.clone_replace(wanted, replaced)
            if any(
                node.owner and isinstance(node.owner.op, RANDOM_OPS) for node in ancestors(wanted)
            ):
                raise ValueError("The draws lack a random variable that these values depend on.")
            return _over_draws(first, inputs, wanted)

        return self._run(numbers, build, list(given.values())) if outputs else []

    def log_densities(self, free: Arrays, chosen: Sequence[Variable]) -> Arrays:
        """Pointwise, of the ``chosen`` random variables and potentials."""
        numbers = tuple(map(self.part.fingerprint.number, chosen))

        def build() -> Callable[..., Arrays]:
            first = self._first
            inputs, terms = self._once("terms", lambda: _density_terms(first))
            outputs = [terms[each] for each in first.fingerprint.numbered(numbers)]
            to_infinity = pm.logprob.utils.local_check_parameter_to_ninf_switch
            rewrite = pytensor.graph.rewriting.basic.in2out(to_infinity)
            # Rewriting works in place, and the terms serve other calls too.
            outputs = pytensor.graph.clone_replace(outputs)
            outputs = pytensor.graph.rewrite_graph(outputs, include=(), custom_rewrite=rewrite)
            return _over_draws(first, inputs, outputs)

        return self._run(("densities", numbers), build, free) if chosen else []

    def replicates(self, free: Arrays, rng: np.random.Generator) -> Arrays:
        """New values of the observed variables."""

        def build() -> Callable[..., Arrays]:
            first = self._first
            inputs = [variable.type() for variable in first.free]
            given = dict(zip(first.free, inputs, strict=True))
            return _over_draws(first, inputs, pytensor.graph.clone_replace(first.observed, given))

        return self._run("replicates", build, free, rng) if self.part.observed else []

    def prior(self, count: int, rng: np.random.Generator) -> Arrays:
        """Draws of the free variables."""

        def build() -> Callable[..., Arrays]:
            return _over_draws(self._first, [pt.scalar()], self._first.free)

        return self._run("prior", build, [np.zeros(count)], rng)

    def _once(self, name: Hashable, build: Callable[[], Any]) -> Any:
        if name not in self._built:
            with pytensor.config.change_flags(mode="FAST_COMPILE", cxx="", traceback__limit=0):
                self._built[name] = build()
        return self._built[name]

    def _kept(self, name: Hashable, build: Callable[[], Any]) -> Any:
        """As ``_once``, but also from one process to the next."""

        def read_or_build() -> Any:
            return self._once("store", lambda: Store(self._first.fingerprint)).get(name, build)

        return self._once(name, read_or_build)

    def _run(
        self,
        name: Hashable,
        build: Callable[[], Callable[..., Arrays]],
        draws: Arrays,
        rng: np.random.Generator | None = None,
    ) -> Arrays:
        function, data = self._kept(name, build), self.part.data()
        step = max(1, BATCH_SIZE // (1 + sum(values.size for values in data)))
        count = len(draws[0])
        found: Arrays = []
        for at in range(0, count, step):
            # A distribution's inner graph is compiled when it first runs, in the default mode.
            with np.errstate(all="ignore"), pytensor.config.change_flags(mode=NUMPY_MODE, cxx=""):
                batch = function([values[at : at + step] for values in draws], data, rng)
            found = found or [np.empty((count, *each.shape[1:]), each.dtype) for each in batch]
            for whole, piece in zip(found, batch, strict=True):
                whole[at : at + step] = piece
        return found


_structures: OrderedDict[str, tuple[Part, dict[Hashable, Any]]] = OrderedDict()


def _observations(part: Part) -> dict[Variable, Variable]:
    pairs = zip(part.observed, part.observations, strict=True)
    return {variable: pt.as_tensor(value).copy() for variable, value in pairs}


def _density_terms(part: Part) -> tuple[list[Variable], dict[Variable, Variable]]:
    """Inputs for the free variables, and each random variable's and potential's density."""
    inputs = [variable.type() for variable in part.free]
    given = dict(zip(part.free, inputs, strict=True)) | _observations(part)
    terms = pm.logprob.basic.conditional_logp(given, warn_rvs=False)
    potentials = {each: pytensor.graph.clone_replace(each, given) for each in part.potentials}
    return inputs, {each: terms[value] for each, value in given.items()} | potentials


def _initial_point(part: Part, given: Mapping[Variable, Variable]) -> Callable[..., Arrays]:
    starts = {rv: pt.specify_shape(value, rv.type.shape) for rv, value in given.items()}
    values = pm.initial_point.make_initial_point_expression(
        free_rvs=part.free,
        rvs_to_transforms=part.graph.rvs_to_transforms,
        initval_strategies=part.graph.rvs_to_initial_values | starts,
        return_transformed=True,
    )
    return part.function([], values)


def _over_draws(
    part: Part, inputs: list[Variable], outputs: list[Variable]
) -> Callable[..., Arrays]:
    """``function(draws, data, rng)``. It takes a batch at once, unless the outputs hold a
    distribution that cannot be drawn so, such as a mixture with random parameters."""
    batched = [pt.tensor(dtype=each.dtype, shape=(None, *each.type.shape)) for each in inputs]
    try:
        known = dict(zip(inputs, batched, strict=True))
        function, at_once = part.function(batched, _vectorised(outputs, known)), True
    except _NotAtOnce:
        function, at_once = part.function(inputs, outputs), False
    generators = [each for each in function.get_shared() if not hasattr(each.type, "dtype")]
    ranks = [output.ndim for output in outputs]

    def run(draws: Arrays, data: Arrays, rng: np.random.Generator | None) -> Arrays:
        if rng is not None:
            pm.pytensorf.reseed_rngs(generators, int(rng.integers(2**63)))
        if not at_once:
            rows = [function(*row, *data) for row in zip(*draws, strict=True)]
            return [np.stack(column) for column in zip(*rows, strict=True)]
        found = zip(function(*draws, *data), ranks, strict=True)
        return [
            np.broadcast_to(values, (len(draws[0]), *values.shape[values.ndim - rank :]))
            for values, rank in found
        ]

    return run


def _vectorised(outputs: list[Variable], known: dict[Variable, Variable]) -> list[Variable]:
    """The outputs with a first axis of draws, each random variable drawn anew for each.

    PyTensor's ``vectorize_graph`` gives each draw a shape of its own, and then has to take all
    that depends on a shape one draw at a time.
    """
    count = next(iter(known.values())).shape[0]
    for node in pytensor.graph.traversal.io_toposort([], outputs):
        if isinstance(node.op, RANDOM_OPS):
            known[node.default_output()] = _drawn(node, known, count)
        elif not known.keys().isdisjoint(node.inputs):
            found = _on_batches(node, [known.get(each, each) for each in node.inputs])
            known |= zip(node.outputs, found, strict=True)
    return [known.get(each, each) for each in outputs]


def _on_batches(node: Apply, inputs: list[Variable]) -> list[Variable]:
    pairs = zip(inputs, node.inputs, strict=True)
    added = [new.ndim - old.ndim if new is not old else 0 for new, old in pairs]
    if not any(added):
        return node.op.make_node(*inputs).outputs
    if isinstance(node.op, Shape):
        return [inputs[0].shape[added[0] :]]
    if isinstance(node.op, pytensor.compile.ops.ViewOp):
        return inputs
    found = pytensor.graph.replace._vectorize_node(node.op, node, *inputs)
    # PyTensor 2 gives a node, and 3 its outputs.
    return getattr(found, "outputs", found)


def _drawn(node: Apply, known: dict[Variable, Variable], count: Variable) -> Variable:
    op = node.op
    if known.keys().isdisjoint(ancestors(node.inputs)):
        return pm.distributions.shape_utils.change_dist_size(
            node.default_output(), (count,), expand=True
        )
    is_plain = isinstance(op, RANDOM_OPS[0])
    if not is_plain and not (hasattr(op, "rv_op") and "[size]" in (op.extended_signature or "")):
        raise _NotAtOnce
    parameters, size = list(op.dist_params(node)), op.size_param(node)
    aligned, rank = [], op.batch_ndim(node)
    vectorised = pytensor.graph.vectorize_graph(parameters, known)
    for old, new, core in zip(parameters, vectorised, op.ndims_params, strict=True):
        new = new if new.ndim > old.ndim else pt.broadcast_to(new, (count, *new.shape))
        aligned.append(pt.expand_dims(new, tuple(range(1, 1 + rank + core - old.ndim))))
    if pm.distributions.shape_utils.rv_size_is_none(size):
        size = None
    else:
        lengths = pytensor.graph.vectorize_graph(size, known)
        size = (count, *(lengths[axis] for axis in range(rank)))
    if is_plain:
        return op.make_node(
            pytensor.shared(np.random.default_rng(0)), size, *aligned
        ).default_output()
    return op.rv_op(*aligned, size=size)
