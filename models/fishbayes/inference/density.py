"""A part's log density and gradient as machine code that nutpie can call.

Neither data nor lengths are compiled in, so one function serves every series, peel and replicate.
It is kept on disk under the fingerprint of the density, and a later run loads it without deriving
or rewriting it again, which is most of what PyMC's own compiling costs.
"""

import hashlib
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import numba
import numpy as np
from nutpie.compile_pymc import address_as_void_pointer

from fishbayes.errors import InputError
from fishbayes.inference.graphs import pm, pt, pytensor
from fishbayes.inference.parts import (
    Fingerprint,
    Part,
    SharedVariable,
    TensorType,
    uncompiled_function,
)
from fishbayes.io.output import replacing
from fishbayes.progress import announce

# nutpie's calling convention: the point's size, then addresses of point, gradient, density, data.
SIGNATURE = "int64(uint64, intp, intp, intp, intp)"
# Its status 1 is an error and 3 a value that is not finite, either of which is a divergence. This
# is the graph's only wrapper, since LLVM optimises the whole graph again for each one.
ENTRY = """
def log_density(size, point, gradient, logp, data):
    table = carray(pointer(data), {length}, np.int64)
    arrays = ({arrays},)
    try:
        found = density(*arrays)
    except Exception:
        return 1
    return 0 if {stores} else 3
"""
FUSION_TRIES = 20
COMPILERS = ("pymc", "pytensor", "numba", "scipy")


class Density:
    """The log posterior density of one part on its data, over a flat unconstrained point.

    ``start`` is PyMC's initial point, and ``layout`` gives the slice of each free variable.
    """

    def __init__(self, code: "MachineCode", part: Part, start: Sequence[np.ndarray]):
        self.code = code
        self._lay_out(part, start)
        # Copies, kept alive for as long as the table holds their addresses.
        self._arrays = [np.array(values, order="C") for values in code.data_of(part)]
        places = zip(self.layout.values(), self.shapes, strict=True)
        rows = [(8 * place.start, *shape) for place, shape in places]
        rows += [(values.ctypes.data, *values.shape) for values in self._arrays]
        self.table = np.array([number for row in rows for number in row], dtype=np.int64)

    def _lay_out(self, part: Part, start: Sequence[np.ndarray]) -> None:
        self.start = np.concatenate([np.ravel(values) for values in start], dtype=float)
        self.shapes = [np.shape(values) for values in start]
        ends = np.cumsum([0, *map(np.size, start)])
        self.layout: Mapping[str, slice] = {
            variable.name: slice(*ends[at : at + 2]) for at, variable in enumerate(part.free)
        }

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density and its gradient."""
        point = np.array(point, dtype=float).reshape(self.start.size)
        gradient, density = np.full(point.size, np.nan), np.full(1, np.nan)
        arrays = (point, gradient, density, self.table)
        self.code.function.ctypes(point.size, *(array.ctypes.data for array in arrays))
        return float(density[0]), gradient

    def split(self, points: np.ndarray) -> list[np.ndarray]:
        """Flat points, one a row, as each free variable's unconstrained values."""
        places = zip(self.layout.values(), self.shapes, strict=True)
        return [points[:, place].reshape(len(points), *shape) for place, shape in places]


class UncompiledDensity(Density):
    """For a search that needs too few gradients to repay compiling. nutpie cannot call it."""

    def __init__(self, function: Callable[..., Any], part: Part, start: Sequence[np.ndarray]):
        self._lay_out(part, start)
        self._function, self._arrays = function, part.data()

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        values = [each[0] for each in self.split(np.array([point], dtype=float))]
        with np.errstate(all="ignore"):
            density, *gradients = self._function(*values, *self._arrays)
        return float(density), np.concatenate([np.ravel(each) for each in gradients])


class Recipe(NamedTuple):
    """Where a density's machine code is kept, and how its arrays follow from a part's data."""

    source: str
    key: str | None
    data: list[Any]
    arrays: list[Any]


class MachineCode:
    def __init__(self, part: Part, *, progress: bool = False):
        path = _recipe_path(part)
        recipe = _read_recipe(path)
        self.function: Any = recipe and _load(recipe.source, recipe.key)
        if recipe is None or self.function is None:
            recipe = self._derive(part, progress)
            if path and recipe.key:
                with suppress(OSError, InputError), replacing(path) as scratch:
                    scratch.write_bytes(cloudpickle.dumps(recipe))
        self._prepare = uncompiled_function(recipe.data, recipe.arrays)

    def _derive(self, part: Part, progress: bool) -> Recipe:
        graph = part.graph
        values = [graph.rvs_to_values[variable] for variable in part.free]
        logp = graph.logp(vars=[*part.free, *part.observed, *part.potentials])
        constants = _constant_in_sampling(logp, values)
        data = [variable.type() for variable in constants]
        logp = pytensor.graph.clone_replace(logp, dict(zip(constants, data, strict=True)))
        fingerprint = Fingerprint([*values, *data, logp])
        source = _entry_source(values, data)
        own_text = Path(__file__).read_text("utf-8")
        key = _digest(fingerprint.digest, source, own_text) if fingerprint.lasting else None
        self.function = _load(source, key)
        if self.function is None:
            announce("Compiling the model (only the first time on a machine)", show=progress)
            inner, can_be_kept = _as_numba(values, data, logp)
            key = key if can_be_kept else None
            self.function = _entry(source, key, inner)
        return Recipe(source, key, *part.with_data_open(constants))

    def data_of(self, part: Part) -> list[np.ndarray]:
        """The arrays that the code takes, from any part with the same fingerprint."""
        with np.errstate(all="ignore"):
            return self._prepare(*part.data())


def _constant_in_sampling(logp: Any, values: list[Any]) -> list[Any]:
    """The largest pieces of the density that depend on data alone, to be computed just once."""
    varying = set(values)
    from_data: set[Any] = set()
    found: dict[Any, None] = {}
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


def _as_numba(values: list[Any], inputs: list[Any], logp: Any) -> tuple[Any, bool]:
    """The density and its gradient as a function that Numba is yet to compile, and whether all of
    its Ops can be kept on disk."""
    from pytensor.link.numba.dispatch.basic import numba_funcify_and_cache_key

    # Fast maths lets the compiler reorder sums, and it does so differently on a cold cache.
    with (
        pytensor.config.change_flags(numba__fastmath=False, cxx="", on_opt_error="ignore"),
        warnings.catch_warnings(action="ignore", category=UserWarning),
    ):
        logp = pytensor.graph.rewrite_graph(logp, include=["canonicalize", "stabilize"])
        outputs = [logp, *pt.grad(logp, values, disconnected_inputs="ignore")]
        compiled = pm.pytensorf.compile(
            [*values, *inputs], outputs, mode=_mode(), on_unused_input="ignore"
        )
        function, key = numba_funcify_and_cache_key(compiled.maker.fgraph)
    return function, key is not None


class _FuseWithoutLimit(pytensor.graph.rewriting.basic.GraphRewriter):
    """Fuse elementwise operations into loops, however many inputs they have.

    Where no C compiler is in use, PyTensor leaves the largest unfused, at twice the time. Naming
    one lifts the limit, and calls nothing. PyTensor 2 may stop early, so it is tried again.
    """

    def apply(self, fgraph: Any) -> None:
        for _ in range(FUSION_TRIES):
            with suppress(Exception), pytensor.config.change_flags(cxx="c++"):
                pytensor.tensor.rewriting.elemwise.FusionOptimizer().rewrite(fgraph)
                return


@pytensor.graph.rewriting.basic.node_rewriter([pytensor.raise_op.Assert])
def _without_check_of_lengths(fgraph: Any, node: Any) -> list[Any] | None:
    """The loops over arrays make the same check, and these are a quarter of a small graph."""
    return node.inputs[:1] if node.op.msg.startswith("Could not broadcast") else None


def _mode() -> Any:
    just_before_fusion = 48.9
    unchecked = pytensor.graph.rewriting.basic.in2out(_without_check_of_lengths)
    # Loops this large have given NaN gradients when they also overwrote their inputs.
    mode = pytensor.compile.mode.get_mode("NUMBA").excluding("inplace_elemwise")
    return mode.register(
        (unchecked, just_before_fusion - 0.1), (_FuseWithoutLimit(), just_before_fusion)
    )


def _entry_source(values: list[Any], data: list[Any]) -> str:
    """A function that finds each array's place and shape in the table, and stores the results."""
    arguments, stores, at = [], ["store(found[0], logp)"], 0
    for position, variable in enumerate([*values, *data]):
        is_free = position < len(values)
        shape = "".join(f"table[{at + 1 + axis}], " for axis in range(variable.ndim))
        place = f"{'point + ' * is_free}table[{at}]"
        dtype = variable.dtype.replace("bool", "bool_")
        arguments.append(f"carray(pointer({place}), ({shape}), np.{dtype})")
        stores += [f"store(found[{position + 1}], gradient + table[{at}])"] * is_free
        at += 1 + variable.ndim
    return ENTRY.format(length=at, arrays=", ".join(arguments), stores=" & ".join(stores))


@numba.njit(fastmath=False)
def _store(values: np.ndarray, address: int) -> bool:
    out = numba.carray(address_as_void_pointer(address), values.size, np.float64)
    finite = True
    for at, value in enumerate(values.flat):
        out[at] = value
        finite &= np.isfinite(value)
    return finite


def _digest(*texts: str) -> str:
    return hashlib.sha256(repr([*texts, *map(version, COMPILERS)]).encode()).hexdigest()


@cache
def _package_digest() -> str:
    """A distribution's density is not in the graph that draws from it, but in some file."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def _recipe_path(part: Part) -> Path | None:
    if not (part.fingerprint.lasting and pytensor.config.numba__cache):
        return None
    name = _digest(part.fingerprint.digest, _package_digest(), sys.version)
    return Path(pytensor.config.base_compiledir) / "numba" / "fishbayes" / name


def _read_recipe(path: Path | None) -> Recipe | None:
    """One that is missing or damaged is derived again."""
    with suppress(Exception):
        return path and cloudpickle.loads(path.read_bytes())  # type: ignore[return-value]
    return None


def _load(source: str, key: str | None) -> Any:
    """Numba reads a function's globals only if it has to compile, so a miss fails at once."""
    try:
        return key and _entry(source, key, None)
    except numba.TypingError:
        return None


def _entry(source: str, key: str | None, density: Callable[..., Any] | None) -> Any:
    from pytensor.link.numba.cache import compile_numba_function_src

    known: dict[str, Any] = {"__name__": __name__}
    if density is not None:
        known |= {"np": np, "carray": numba.carray, "pointer": address_as_void_pointer}
        known |= {"store": _store, "density": density}
    function = compile_numba_function_src(source, "log_density", known, cache_key=key)
    kept = key is not None and pytensor.config.numba__cache
    with warnings.catch_warnings(action="ignore", category=numba.NumbaWarning):
        return numba.cfunc(SIGNATURE, cache=kept, fastmath=False)(function)
