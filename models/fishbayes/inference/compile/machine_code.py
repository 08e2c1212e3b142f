"""A part's log density and gradient as machine code that nutpie can call.

Neither data nor lengths are compiled in, so one function serves every series, peel and replicate.
It is kept on disk under the fingerprint of the density, and a later run loads it without deriving
or rewriting it again.
"""

import hashlib
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import accumulate, count, islice
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core import cgutils
from numba.core.ccallback import CFunc
from numba.extending import intrinsic
from nutpie.compile_pymc import address_as_void_pointer
from pytensor.graph import FunctionGraph
from pytensor.link.numba.dispatch import basic as conversion

from fishbayes.inference.compile import linking
from fishbayes.inference.compile.kept import LIBRARIES, Store
from fishbayes.inference.compile.kernels import c_function
from fishbayes.inference.compile.ops import Apply, Op, Variable, pt, pytensor
from fishbayes.inference.compile.parts import (
    Fingerprint,
    Part,
    SharedVariable,
    TensorType,
)
from fishbayes.progress import announce

# nutpie's calling convention: the point's size, then addresses of point, gradient, density, data.
SIGNATURE = "int64(uint64, intp, intp, intp, intp)"
# Its status 1 is an error and 3 a value that is not finite, either of which is a divergence.
ENTRY = """
def evaluate(point, gradient, logp, data):
    table = carray(pointer(data), {length}, np.int64)
    found = call(density, point, data)
    return 0 if {stores} else 3

def log_density(size, point, gradient, logp, data):
    open_scratch()
    try:
        status = evaluate(point, gradient, logp, data)
    except Exception:
        status = 1
    close_scratch()
    return status
"""
FUSION_TRIES = 20
# PyTensor 3 moved it.
supervise = (
    getattr(pytensor.compile, "aliasing", None) or sys.modules["pytensor.compile.function.types"]
).add_supervisor_to_fgraph
# All that decides the machine code, besides the graph.
COMPILER = (
    LIBRARIES,
    [hashlib.sha256(Path(file).read_bytes()).hexdigest() for file in (__file__, linking.__file__)],
)


class Recipe(NamedTuple):
    """Where a density's machine code is kept, and how its arrays follow from a part's data."""

    source: str
    key: str | None
    prepare: Callable[..., list[np.ndarray]]


class MachineCode:
    function: CFunc

    def __init__(self, part: Part, *, progress: bool = False):
        store = Store(part.fingerprint)
        recipe = store.read("recipe")
        if not (isinstance(recipe, Recipe) and self._load(recipe.source, recipe.key)):
            recipe = self._derive(part, progress)
            if recipe.key:
                store.write("recipe", recipe)
        self._prepare = recipe.prepare

    def data_of(self, part: Part) -> list[np.ndarray]:
        """The arrays that the code takes, from any part with the same fingerprint."""
        with np.errstate(all="ignore"):
            return self._prepare(*part.data())

    def _derive(self, part: Part, progress: bool) -> Recipe:
        values, logp = part.log_density()
        constants = _constant_in_sampling(logp, values)
        data = [variable.type() for variable in constants]
        logp = pytensor.graph.clone_replace(logp, dict(zip(constants, data, strict=True)))
        fingerprint = Fingerprint([*values, *data, logp])
        source = _entry_source(values)
        key = _digest(fingerprint.digest, source) if fingerprint.lasting else None
        if not self._load(source, key):
            announce("Compiling the model, once on this computer: the gradient", show=progress)
            # Fast maths lets the compiler reorder sums, and then a seed would not fix the draws.
            flags = {"numba__fastmath": False, "cxx": "", "on_opt_error": "ignore"}
            with pytensor.config.change_flags(**flags), warnings.catch_warnings(action="ignore"):
                graph = _with_gradient(values, data, logp)
                announce("Compiling the model: machine code", show=progress)
                with _each_op_once(), linking.linking_once():
                    density, can_be_kept = conversion.numba_funcify_and_cache_key(graph)
                    key = key if can_be_kept else None
                    self.function = _entry(source, key, (density, _caller(values, data)))
        return Recipe(source, key, part.function([], constants))

    def _load(self, source: str, key: str | None) -> bool:
        """Numba reads a function's globals only if it has to compile, so a miss fails at once."""
        with suppress(numba.TypingError):
            if key is not None:
                self.function = _entry(source, key, None)
                return True
        return False


def _digest(*texts: str) -> str:
    return hashlib.sha256(repr([texts, COMPILER]).encode()).hexdigest()


def _entry_source(values: list[Variable]) -> str:
    """A function that calls the density, and stores each gradient at its place in the table."""
    stores, at = ["store(found[0], logp)"], 0
    for position, variable in enumerate(values, start=1):
        stores.append(f"store(found[{position}], gradient + table[{at}])")
        at += 1 + variable.ndim
    return ENTRY.format(length=at, stores=" & ".join(stores))


def _caller(values: list[Variable], data: list[Variable]) -> Callable[..., object]:
    """Calls the density on the arrays whose places and shapes are in the table.

    Written in Python, a call with over 30 arguments makes Numba compile a tuple of every length
    up to theirs, which takes minutes for the few hundred arrays of a large graph.
    """
    kinds = [
        numba.types.Array(numba.from_dtype(np.dtype(each.dtype)), each.ndim, "C")
        for each in (*values, *data)
    ]

    @intrinsic
    def call(typing: Any, density: Any, point: Any, table: Any) -> Any:
        signature = density.get_call_type(typing, kinds, {})

        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            start = builder.inttoptr(arguments[2], cgutils.intp_t.as_pointer())
            entries = (builder.load(cgutils.gep(builder, start, at)) for at in count())
            arrays = []
            for position, kind in enumerate(kinds):
                place, *shape = islice(entries, 1 + kind.ndim)
                if position < len(values):
                    place = builder.add(place, arguments[1])
                size = cgutils.intp_t(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
                strides = list(accumulate(shape[::-1], builder.mul, initial=size))[-2::-1]
                array = context.make_array(kind)(context, builder)
                address = builder.inttoptr(place, array.data.type)
                context.populate_array(
                    array, data=address, shape=shape, strides=strides, itemsize=size, meminfo=None
                )
                arrays.append(array._getvalue())
            return context.get_function(density, signature)(builder, arrays)

        return signature.return_type(density, point, table), generate

    return call


def _entry(source: str, key: str | None, density_and_caller: tuple[object, object] | None) -> CFunc:
    known: dict = {"__name__": __name__}
    exec(source, known)
    if density_and_caller is not None:
        density, call = density_and_caller
        known |= {"np": np, "carray": numba.carray, "pointer": address_as_void_pointer}
        known |= {"open_scratch": linking.open_scratch, "close_scratch": linking.close_scratch}
        known |= {"store": _store, "call": call, "density": density}
        known["evaluate"] = conversion.numba_njit(known["evaluate"])
    # Two kept functions of one name would be taken for each other.
    known["log_density"].__qualname__ = f"log_density_{key}"
    return c_function(known["log_density"], SIGNATURE, key)


@conversion.numba_njit(fastmath=False)
def _store(values: np.ndarray, address: int) -> bool:
    out = numba.carray(address_as_void_pointer(address), values.size, np.float64)
    finite = True
    for at, value in enumerate(values.flat):
        out[at] = value
        finite &= np.isfinite(value)
    return finite


@contextmanager
def _each_op_once() -> Iterator[None]:
    """PyTensor makes a function for every node, and a second to keep it in a cache of its own.
    Here equal nodes share one, and only the whole is kept."""
    made: dict[str, Callable[..., object]] = {}

    def convert(op: Op, node: Apply | None = None, **options: object) -> tuple[object, str | None]:
        function, key = conversion.numba_funcify_and_cache_key(op, node=node, **options)
        if key is None or node is None:
            return function, key
        types = [str(each.type) for each in (*node.inputs, *node.outputs)]
        return made.setdefault(f"{key} {types}", function), key

    usual, conversion.numba_funcify_ensure_cache = conversion.numba_funcify_ensure_cache, convert
    try:
        yield
    finally:
        conversion.numba_funcify_ensure_cache = usual


def _constant_in_sampling(logp: Variable, values: list[Variable]) -> list[Variable]:
    """The largest pieces of the density that depend on data alone, to be computed just once."""
    varying = set(values)
    from_data: set[Variable] = set()
    found: dict[Variable, None] = {}
    for node in pytensor.graph.traversal.io_toposort([], [logp]):
        from_data.update(each for each in node.inputs if isinstance(each, SharedVariable))
        is_array = all(isinstance(output.type, TensorType) for output in node.outputs)
        if varying.isdisjoint(node.inputs) and from_data.isdisjoint(node.inputs):
            continue
        if is_array and varying.isdisjoint(node.inputs):
            from_data.update(node.outputs)
        else:
            varying.update(node.outputs)
            found |= dict.fromkeys(each for each in node.inputs if each in from_data)
    return list(found)


def _with_gradient(values: list[Variable], data: list[Variable], logp: Variable) -> FunctionGraph:
    """The graph of the density and its gradient, rewritten for speed."""
    logp = pytensor.graph.rewrite_graph(logp, include=["canonicalize", "stabilize"])
    outputs = [logp, *pt.grad(logp, values, disconnected_inputs="ignore")]
    graph = FunctionGraph([*values, *data], outputs)
    # The point and the data must not be overwritten.
    supervise(graph, [pytensor.In(variable) for variable in graph.inputs], accept_inplace=True)
    _mode().optimizer.rewrite(graph)
    return graph


class _FuseWithoutLimit(pytensor.graph.rewriting.basic.GraphRewriter):
    """Fuse elementwise operations into loops, however many inputs they have.

    Where no C compiler is in use, PyTensor leaves the largest unfused, at twice the time. Naming
    one lifts the limit, and calls nothing. PyTensor 2 may stop early, so it is tried again.
    """

    def apply(self, fgraph: FunctionGraph) -> None:
        for _ in range(FUSION_TRIES):
            with suppress(Exception), pytensor.config.change_flags(cxx="c++"):
                pytensor.tensor.rewriting.elemwise.FusionOptimizer().rewrite(fgraph)
                return


@pytensor.graph.rewriting.basic.node_rewriter([pytensor.raise_op.Assert])
def _without_check_of_lengths(fgraph: FunctionGraph, node: Apply) -> list[Variable] | None:
    """The loops over arrays make the same check, and these are a quarter of a small graph."""
    return node.inputs[:1] if node.op.msg.startswith("Could not broadcast") else None


def _mode() -> pytensor.compile.Mode:
    just_before_fusion = 48.9
    unchecked = pytensor.graph.rewriting.basic.in2out(_without_check_of_lengths)
    # Loops this large have given NaN gradients when they also overwrote their inputs.
    mode = pytensor.compile.mode.get_mode("NUMBA").excluding("inplace_elemwise")
    mode = mode.including("local_check_parameter_to_ninf_switch")
    return mode.register(
        (unchecked, just_before_fusion - 0.1), (_FuseWithoutLimit(), just_before_fusion)
    )
