"""A part's log density and its gradient as a function of one flat point, in any coordinates."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from types import SimpleNamespace
from typing import Any, NamedTuple, Protocol, cast

# First, since it imports quietly the libraries that nutpie would import with their notices.
from fishbayes.inference.compile import ops  # noqa: F401

# isort: split
import numba
import numpy as np
from llvmlite import ir
from numba.core.ccallback import CFunc
from numba.extending import intrinsic
from nutpie.compile_pymc import address_as_void_pointer

from fishbayes.inference.compile.kernels import c_function, kernel, kernel_digest
from fishbayes.inference.compile.machine_code import SIGNATURE, MachineCode
from fishbayes.inference.compile.parts import Part

# The status by which a density tells nutpie of a divergence.
NOT_FINITE = 3
AT, POWER, LOWER, UPPER = range(4)


class Sampled(Protocol):
    """What nutpie can sample: ``code.function`` is called with the address of ``table``."""

    start: np.ndarray

    @property
    def table(self) -> np.ndarray: ...

    @property
    def code(self) -> MachineCode | SimpleNamespace: ...


class Density:
    """The log posterior density of one part on its data, over a flat unconstrained point.

    ``start`` is PyMC's initial point, and ``layout`` gives the slice of each free variable.
    """

    def __init__(self, code: MachineCode, part: Part, start: Sequence[np.ndarray]):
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
        return evaluate(self, point)

    def split(self, points: np.ndarray) -> list[np.ndarray]:
        """Flat points, one a row, as each free variable's unconstrained values."""
        places = zip(self.layout.values(), self.shapes, strict=True)
        return [points[:, place].reshape(len(points), *shape) for place, shape in places]


class UncompiledDensity(Density):
    """For a search that needs too few gradients to repay compiling. nutpie cannot call it."""

    def __init__(
        self, function: Callable[..., list[np.ndarray]], part: Part, start: Sequence[np.ndarray]
    ):
        self._lay_out(part, start)
        self._function, self._arrays = function, part.data()

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        values = [each[0] for each in self.split(np.array([point], dtype=float))]
        with np.errstate(all="ignore"):
            density, *gradients = self._function(*values, *self._arrays)
        return float(density), np.concatenate([np.ravel(each) for each in gradients])


class Bend(NamedTuple):
    """A free variable that acts through a ``power`` of itself, with the bounds of its prior."""

    name: str
    power: float
    lower: float
    upper: float


class Whitened:
    """Coordinates for the sampler in which the posterior is close to a standard normal.

    They change how the density is explored, never what it is. A sampled point ``z`` stands for
    the unconstrained parameters ``centre + scale @ z``, from the mode and its covariance.

    The ridge along which two mortalities trade off is straight in their own units, but curved in
    unconstrained ones, where NUTS diverges. So the other coordinates follow a power of each bent
    parameter, and not its unconstrained value. That is a shear, so it has no Jacobian.

    A row of ``bends`` holds a coordinate, its power and its bounds. A row of ``pulls`` holds the
    regression of the other coordinates on it.
    """

    def __init__(
        self,
        density: Density,
        centre: np.ndarray,
        covariance: np.ndarray,
        bent: Sequence[Bend] = (),
    ):
        rows = [
            (at, bend.power, bend.lower, bend.upper)
            for bend in bent
            for at in range(centre.size)[density.layout[bend.name]]
        ]
        bends = np.array(rows, float).reshape(-1, 4)
        at = bends[:, AT].astype(int)
        pulls = np.linalg.solve(covariance[np.ix_(at, at)], covariance[at])
        pulls[:, at] = 0
        arrays = (centre, np.linalg.cholesky(covariance), bends, pulls)
        # Kept alive for as long as the table holds their addresses.
        self._density, self._arrays = density, [np.array(each, order="C") for each in arrays]
        self.start = np.zeros(centre.size)
        self._table: np.ndarray | None = None

    @property
    def table(self) -> np.ndarray:
        if self._table is None:
            addresses = [each.ctypes.data for each in (self._density.table, *self._arrays)]
            function = self._density.code.function
            self._table = np.array([function.address, *addresses, len(self._arrays[2])])
        return self._table

    @property
    def code(self) -> SimpleNamespace:
        return SimpleNamespace(function=_machine_code())

    def unconstrained(self, points: np.ndarray) -> np.ndarray:
        """Sampled points, one a row, as the density's own."""
        return np.array([_unconstrained(np.array(point), *self._arrays)[0] for point in points])


def scaled(density: Sampled, scale: np.ndarray) -> Whitened:
    """The density of ``z``, where ``scale @ z`` is a point of the one given."""
    if isinstance(density, Whitened):
        found = copy.copy(density)
    else:
        found = Whitened(cast(Density, density), np.zeros(len(scale)), np.eye(len(scale)))
    centre, own, *bends = found._arrays
    found._arrays, found._table = [centre, own @ scale, *bends], None
    return found


def evaluate(density: Sampled, point: np.ndarray) -> tuple[float, np.ndarray]:
    """The log density and its gradient, by its machine code."""
    point = np.array(point, dtype=float).reshape(density.start.size)
    gradient, found = np.full(point.size, np.nan), np.full(1, np.nan)
    arrays = (point, gradient, found, density.table)
    density.code.function.ctypes(point.size, *(array.ctypes.data for array in arrays))
    return float(found[0]), gradient


@kernel
def _effect(free: float, bend: np.ndarray) -> tuple[float, float]:
    """The power of a parameter with PyMC's transform for its bounds, and its derivative."""
    if bend[UPPER] < math.inf:
        share = 1 / (1 + math.exp(-free))
        above = (bend[UPPER] - bend[LOWER]) * share
        slope = above * (1 - share)
    else:
        above = slope = math.exp(free)
    value = bend[LOWER] + above
    return value ** bend[POWER], bend[POWER] * value ** (bend[POWER] - 1) * slope


@kernel
def _unconstrained(
    sampled: np.ndarray, centre: np.ndarray, scale: np.ndarray, bends: np.ndarray, pulls: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The point, and the derivative of each bend."""
    free, slopes = np.dot(scale, sampled), np.zeros(len(bends))
    for k in range(len(bends)):
        at = int(bends[k, AT])
        usual, usual_slope = _effect(centre[at], bends[k])
        effect, slope = _effect(centre[at] + free[at], bends[k])
        bend, slopes[k] = (effect - usual) / usual_slope - free[at], slope / usual_slope - 1
        for i in range(free.size):
            free[i] += pulls[k, i] * bend
    for i in range(free.size):
        free[i] += centre[i]
    return free, slopes


@intrinsic
def call_density(
    _: Any, address: Any, size: Any, point: Any, gradient: Any, logp: Any, data: Any
) -> Any:
    """Call the density at an address, so that this code is compiled once for every graph."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(64), [ir.IntType(64)] * 5)
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return numba.int64(*[numba.int64] * 6), generate


def _log_density(size: int, point: int, gradient: int, logp: int, data: int) -> int:
    table, count = numba.carray(address_as_void_pointer(data), 7, np.int64), np.int64(size)
    centre = numba.carray(address_as_void_pointer(table[2]), count, np.float64)
    scale = numba.carray(address_as_void_pointer(table[3]), (count, count), np.float64)
    bends = numba.carray(address_as_void_pointer(table[4]), (table[6], 4), np.float64)
    pulls = numba.carray(address_as_void_pointer(table[5]), (table[6], count), np.float64)
    sampled = numba.carray(address_as_void_pointer(point), count, np.float64)
    d_sampled = numba.carray(address_as_void_pointer(gradient), count, np.float64)

    free, slopes = _unconstrained(sampled, centre, scale, bends, pulls)
    status = call_density(table[0], count, np.int64(free.ctypes.data), gradient, logp, table[1])
    # This use also keeps the point alive until the call above has returned.
    if status or not np.isfinite(free.sum()):
        return status or NOT_FINITE
    for k in range(len(bends)):
        d_sampled[int(bends[k, AT])] += np.dot(pulls[k], d_sampled) * slopes[k]
    d_free = np.dot(d_sampled, scale)
    for i in range(count):
        d_sampled[i] = d_free[i]
    return 0


@cache
def _machine_code() -> CFunc:
    return c_function(_log_density, SIGNATURE, kernel_digest(_log_density))
