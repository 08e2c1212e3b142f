"""Coordinates in which a model's yearly states are nearly standard normal, whatever its variances.

Given the other parameters, the states are close to a normal whose precision is a band matrix. A
sampled ``z`` stands for ``mean + L^-T z``, where ``L`` is that matrix's Cholesky factor, and both
are worked out anew for the variances at each step (after Kleppe 2019). The variances then move as
freely as if the states were integrated out. This changes how the density is explored, never what
it is: the Jacobian is exact, so a poor approximation costs only time.
"""

import math
from collections.abc import Callable
from functools import cache, cached_property, partial
from types import SimpleNamespace
from typing import NamedTuple

# First, since it imports quietly the libraries that nutpie would import with their notices.
from fishbayes.inference.compile import ops  # noqa: F401

# isort: split
import numba
import numpy as np
from numba.core.ccallback import CFunc
from nutpie.compile_pymc import address_as_void_pointer
from scipy import linalg, optimize, sparse

from fishbayes.inference.compile.density import NOT_FINITE, Density, call_density
from fishbayes.inference.compile.kernels import c_function, kernel, kernel_digest
from fishbayes.inference.compile.machine_code import SIGNATURE

DIFFERENCE = 1e-6
ROUNDS, NEWTON_STEPS, ITERATIONS = 25, 6, 40
# How far a round may move any parameter, and how little once they have settled.
REACH, SETTLED = 1.0, 0.05
LEAST_CURVATURE = 0.1
in_place = partial(kernel, allocates=False)


class Residuals(NamedTuple):
    """The terms of a density that are about normal, each a ``deviation`` with an ``sd``, by point
    and term. A term rests on the states of its ``year`` and of the one before, and no others."""

    deviation: np.ndarray
    sd: np.ndarray
    year: np.ndarray


class Linear(NamedTuple):
    """The residuals as straight lines about a ``centre``. A row of ``slopes`` has the change of a
    term's deviation with the states. Rows of ``moves`` have those of each term's deviation, and
    then of its log precision, with the other parameters. Both are compressed sparse rows."""

    states: np.ndarray
    others: np.ndarray
    slope_ends: np.ndarray
    slope_columns: np.ndarray
    move_ends: np.ndarray
    move_columns: np.ndarray
    slopes: np.ndarray
    moves: np.ndarray
    #: The deviations and then the log precisions.
    terms: np.ndarray
    centre: np.ndarray
    #: The part of the states' gradient that the terms leave out.
    pull: np.ndarray
    #: A flat square matrix, from the sampled coordinates to the other parameters.
    scale: np.ndarray


class StateSpace:
    """A sampled point has the other parameters first, and then a ``z`` for each state."""

    def __init__(self, density: Density, linear: Linear):
        # Kept alive for as long as the table holds their addresses.
        self._density, self.linear = density, linear
        self.start = np.zeros(density.start.size)

    def __call__(self, sampled: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density and its gradient."""
        placed = _place(sampled, self.linear)
        height, gradient = self._density(placed[0])
        _pull_back(gradient, placed, self.linear)
        return height + placed[1], gradient

    @cached_property
    def table(self) -> np.ndarray:
        arrays = [number for each in self.linear for number in (each.ctypes.data, each.size)]
        density = self._density
        return np.array([*arrays, density.code.function.address, density.table.ctypes.data])

    @property
    def code(self) -> SimpleNamespace:
        return SimpleNamespace(function=_machine_code())

    def unconstrained(self, points: np.ndarray) -> np.ndarray:
        """Sampled points, one a row, as the density's own."""
        return np.array([_place(np.array(point), self.linear)[0] for point in points])

    @classmethod
    def around_peak(
        cls, density: Density, states: np.ndarray, residuals: Callable[[np.ndarray], Residuals]
    ) -> "StateSpace":
        """Centred and scaled where Laplace's approximation to the other parameters is highest.

        ``states`` are places in the density's points, with a row for each year. ``residuals``
        takes such points, one a row.
        """
        centre, count = density.start, density.start.size - states.size
        for _ in range(ROUNDS):
            for _ in range(NEWTON_STEPS):
                space = cls(density, _linearised(density, centre, states, residuals))
                before, centre = centre, space._newton_step()
                if abs(centre - before).max() < 10 * SETTLED:
                    break
            limits, options = [(-REACH, REACH)] * count, {"maxiter": ITERATIONS, "maxcor": 20}
            moved = optimize.minimize(
                space._cost, np.zeros(count), jac=True, bounds=limits, options=options
            ).x
            centre = space.unconstrained(np.pad(moved, (0, states.size))[None])[0]
            if abs(moved).max() < SETTLED:
                break
        space = cls(density, _linearised(density, centre, states, residuals))
        steps, at_peak = np.eye(count) * DIFFERENCE, space._cost(np.zeros(count))[1]
        hessian = np.array([space._cost(step)[1] - at_peak for step in steps]) / DIFFERENCE
        curvatures, axes = linalg.eigh(hessian + hessian.T)
        scale = axes / np.sqrt(np.maximum(abs(curvatures) / 2, LEAST_CURVATURE)) @ axes.T
        return cls(density, space.linear._replace(scale=scale.ravel()))

    def _newton_step(self) -> np.ndarray:
        """The states moved towards their mean, for as far as the density rises."""
        centre = self.linear.centre
        step, height = self.unconstrained(self.start[None])[0] - centre, self._density(centre)[0]
        trials = (centre + step / 2**halvings for halvings in range(12))
        return next((trial for trial in trials if self._density(trial)[0] > height), centre)

    def _cost(self, others: np.ndarray) -> tuple[float, np.ndarray]:
        height, gradient = self(np.pad(others, (0, self.linear.states.size)))
        if math.isfinite(height) and np.isfinite(gradient).all():
            return -height, -gradient[: others.size]
        # The line search backs away from a high value, but gives up at an infinite one.
        return 1e6 - self._density(self.linear.centre)[0], 0 * others


def _linearised(
    density: Density,
    centre: np.ndarray,
    states: np.ndarray,
    residuals: Callable[[np.ndarray], Residuals],
) -> Linear:
    """By finite differences, in which one state of every other year is moved at once."""
    others, width = np.setdiff1d(np.arange(centre.size), states), states.shape[1]
    moved = [[], *(states[first::2, at] for first in (0, 1) for at in range(width)), *others]
    points = np.tile(centre, (len(moved), 1))
    for point, places in zip(points, moved, strict=True):
        point[places] += DIFFERENCE
    deviation, sd, year = residuals(points)
    terms = np.hstack([deviation, -2 * np.log(sd)])
    changes = (terms[1:] - terms[0]) / DIFFERENCE
    changes[abs(changes) < DIFFERENCE] = 0
    step, row = np.nonzero(changes[: 2 * width, : year.size])
    columns = (year[row] - (year[row] + step // width) % 2) * width + step % width
    slopes = sparse.csr_array((changes[step, row], (row, columns)), (year.size, states.size))
    moves = sparse.csr_array(changes[2 * width :].T)
    pull = density(centre)[1][states.ravel()] + slopes.T @ (deviation[0] / sd[0] ** 2)
    places = (states.ravel(), others, slopes.indptr, slopes.indices, moves.indptr, moves.indices)
    values = (slopes.data, moves.data, terms[0], centre, pull, np.eye(others.size).ravel())
    return Linear(*(np.array(each, np.uint32) for each in places), *map(np.array, values))


@in_place
def _factorise(band: np.ndarray) -> float:
    """Cholesky's ``L``, and the log of its determinant. Row ``j`` of a band matrix has column ``j``
    from the diagonal down. It runs on in zeros for as far as it is wide, as vectors do."""
    width, log_determinant = band.shape[1], 0.0
    for j in range(len(band) - width):
        column = band[j]
        inverse_root = 1 / math.sqrt(column[0])
        log_determinant -= math.log(inverse_root)
        for k in range(width):
            column[k] *= inverse_root
        for k in range(1, width):
            _subtract(band[j + k], column[k], column[k:])
    return log_determinant


@in_place
def _unfactorise(d_band: np.ndarray, factor: np.ndarray) -> None:
    """Turn a gradient for ``L`` into one for the matrix, by ``_factorise`` run backward."""
    width = factor.shape[1]
    for j in range(len(factor) - width - 1, -1, -1):
        column, d_column, inverse_root = factor[j], d_band[j], 1 / factor[j, 0]
        for k in range(1, width):
            d_column[k] -= _dot(column[k:], d_band[j + k])
            _subtract(d_column[k:], column[k], d_band[j + k, : width - k])
        for k in range(1, width):
            d_column[k] *= inverse_root
        d_column[0] = (d_column[0] - _dot(column[1:], d_column[1:])) * inverse_root / 2


@in_place
def _subtract(values: np.ndarray, times: float, taken: np.ndarray) -> None:
    for at in range(taken.size):
        values[at] -= times * taken[at]


@in_place
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for at in range(first.size):
        total += first[at] * second[at]
    return total


@in_place
def _solve(factor: np.ndarray, values: np.ndarray) -> None:
    """``L^-1 values``."""
    for j in range(len(factor) - factor.shape[1]):
        values[j] /= factor[j, 0]
        _subtract(values[j + 1 :], values[j], factor[j, 1:])


@in_place
def _solve_transposed(factor: np.ndarray, values: np.ndarray) -> None:
    for j in range(len(factor) - factor.shape[1] - 1, -1, -1):
        values[j] = (values[j] - _dot(factor[j, 1:], values[j + 1 :])) / factor[j, 0]


@kernel
def _place(sampled: np.ndarray, linear: Linear) -> tuple:
    """The density's point and the log Jacobian, and then what their gradient needs."""
    states, others, ends, columns, move_ends, move_columns, slopes, moves = linear[:8]
    terms, point, rows, width = linear.terms.copy(), linear.centre.copy(), ends.size - 1, 1
    moved = np.dot(linear.scale.reshape(others.size, others.size), sampled[: others.size])
    for term in range(2 * rows):
        for at in range(move_ends[term], move_ends[term + 1]):
            terms[term] += moves[at] * moved[move_columns[at]]
    for row in range(rows):
        terms[rows + row] = math.exp(terms[rows + row])
        if ends[row + 1] > ends[row]:
            width = max(width, int(columns[ends[row + 1] - 1]) - int(columns[ends[row]]) + 1)

    size, pull = states.size + width, linear.pull
    factor, mean, noise = np.zeros((size, width)), np.zeros(size), np.zeros(size)
    for j in range(states.size):
        mean[j], noise[j] = pull[j], sampled[others.size + j]
    for row in range(rows):
        for at in range(ends[row], ends[row + 1]):
            j, weighted = columns[at], terms[rows + row] * slopes[at]
            mean[j] -= weighted * terms[row]
            for later in range(at, ends[row + 1]):
                factor[j, columns[later] - j] += weighted * slopes[later]
    log_jacobian = -_factorise(factor)
    _solve(factor, mean)
    _solve_transposed(factor, mean)
    _solve_transposed(factor, noise)
    for j in range(states.size):
        point[states[j]] += mean[j] + noise[j]
    for j in range(others.size):
        point[others[j]] += moved[j]
    return point, log_jacobian, terms, factor, mean, noise


@kernel
def _pull_back(gradient: np.ndarray, placed: tuple, linear: Linear) -> None:
    """Turn the density's gradient into that of the sampled point, by ``_place`` run backward."""
    states, others, ends, columns, move_ends, move_columns, slopes, moves = linear[:8]
    terms, factor, mean, noise = placed[2:]
    rows, d_z, d_moved = ends.size - 1, np.zeros(mean.size), np.zeros(others.size)
    for j in range(states.size):
        d_z[j] = gradient[states[j]]
    for j in range(others.size):
        d_moved[j] = gradient[others[j]]
    _solve(factor, d_z)
    d_pull, d_band = d_z.copy(), np.zeros(factor.shape)
    _solve_transposed(factor, d_pull)
    for j in range(states.size):
        for k in range(factor.shape[1]):
            d_band[j, k] = -noise[j + k] * d_z[j]
        d_band[j, 0] -= 1 / factor[j, 0]
    _unfactorise(d_band, factor)

    for row in range(rows):
        along, deviation, d_precision = 0.0, terms[row], 0.0
        for at in range(ends[row], ends[row + 1]):
            j = columns[at]
            along += slopes[at] * d_pull[j]
            deviation += slopes[at] * mean[j]
            for later in range(at, ends[row + 1]):
                d_precision += d_band[j, columns[later] - j] * slopes[at] * slopes[later]
        for term, change in ((row, -along), (rows + row, d_precision - along * deviation)):
            for at in range(move_ends[term], move_ends[term + 1]):
                d_moved[move_columns[at]] += moves[at] * terms[rows + row] * change
    d_others = np.dot(d_moved, linear.scale.reshape(others.size, others.size))
    for j in range(gradient.size):
        gradient[j] = d_others[j] if j < others.size else d_z[j - others.size]


@kernel
def _array(table: np.ndarray, at: int, dtype: type) -> np.ndarray:
    return numba.carray(address_as_void_pointer(table[2 * at]), table[2 * at + 1], dtype)


def _log_density(size: int, point: int, gradient: int, logp: int, data: int) -> int:
    table, count = numba.carray(address_as_void_pointer(data), 26, np.int64), np.int64(size)
    linear = Linear(
        *(_array(table, 0, np.uint32), _array(table, 1, np.uint32), _array(table, 2, np.uint32)),
        *(_array(table, 3, np.uint32), _array(table, 4, np.uint32), _array(table, 5, np.uint32)),
        *(_array(table, 6, np.float64), _array(table, 7, np.float64)),
        *(_array(table, 8, np.float64), _array(table, 9, np.float64)),
        *(_array(table, 10, np.float64), _array(table, 11, np.float64)),
    )
    placed = _place(numba.carray(address_as_void_pointer(point), count, np.float64), linear)
    address = np.int64(placed[0].ctypes.data)
    status = call_density(table[24], count, address, gradient, logp, table[25])
    if status or not math.isfinite(placed[1]):
        return status or NOT_FINITE
    numba.carray(address_as_void_pointer(logp), 1, np.float64)[0] += placed[1]
    _pull_back(numba.carray(address_as_void_pointer(gradient), count, np.float64), placed, linear)
    return 0


@cache
def _machine_code() -> CFunc:
    return c_function(_log_density, SIGNATURE, kernel_digest(_log_density))
