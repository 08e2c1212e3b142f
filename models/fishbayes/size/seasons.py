"""``dynamics.one_season`` over all the years, with its adjoint, in Numba: the graph's only Op.

A *cell* is one class of one sex; the sexes lie end to end. Tables of positions are float64,
because every input of a ``KernelOp`` is.

``recruits``   ``[year, cell]``
``survival``   ``[row, cell]``: the share that escapes natural death in a season
``growth``     ``[row, classes grown, cell]``: as in ``dynamics.Season``
``views``      ``[row, cell]``: what a fleet kills, or what its catch counts, of each animal
``amounts``    for each landing, its capture rate or, if that is to be solved for, its catch
``steps``      a row a season: year, season, row of ``survival``, row of ``growth`` (or -1), and
               the first and one past the last of its rows in ``landings``
``landings``   a row a landing: the view of those killed, the view that its catch counts (or -1 if
               the rate is given), and the first and one past the last cell that it touches
``entry``      by season, the share of the year's recruits that enters as it ends
``limit``      the most of a class that a season can take
``stages``     how many classes there are of each size
"""

import math

import numpy as np

from fishbayes.inference.compile import kernel
from fishbayes.size.dynamics import KNEE

TINY = 1e-300


@kernel
def _limited(asked: np.ndarray, limit: float, allowed: np.ndarray, slope: np.ndarray) -> bool:
    """Fill in the exploitation allowed and its derivative, and say whether the limit acts."""
    knee, above = KNEE * limit, 0
    for c in range(asked.size):
        allowed[c], slope[c] = asked[c], 1.0
        above += asked[c] > knee
    if above:
        for c in range(asked.size):
            if asked[c] > knee:
                bend = math.tanh((asked[c] - knee) / (limit - knee))
                allowed[c], slope[c] = knee + (limit - knee) * bend, 1.0 - bend * bend
    return above > 0


@kernel
def _inner(a: np.ndarray, b: np.ndarray, first: float, end: float) -> float:
    total = TINY
    for c in range(np.uint64(first), np.uint64(end)):
        total += a[c] * b[c]
    return total


@kernel
def _add(total: np.ndarray, scale: float, values: np.ndarray, first: float, end: float) -> None:
    for c in range(np.uint64(first), np.uint64(end)):
        total[c] += scale * values[c]


@kernel
def _grow(left: np.ndarray, growth: np.ndarray, row: int, stages: int, grown: np.ndarray) -> None:
    for c in range(left.size):
        grown[c] = left[c] if row < 0 else 0.0
    for band in range(growth.shape[1] if row >= 0 else 0):
        for stage in range(stages):
            for size in range(np.uint64(left.size // stages - band // stages)):
                first = size * np.uint64(stages)
                cell = first + np.uint64(stage)
                grown[first + np.uint64(band)] += left[cell] * growth[row, band, cell]


@kernel
def run_seasons(
    initial: np.ndarray,
    recruits: np.ndarray,
    survival: np.ndarray,
    growth: np.ndarray,
    views: np.ndarray,
    amounts: np.ndarray,
    steps: np.ndarray,
    landings: np.ndarray,
    entry: np.ndarray,
    limit: np.ndarray,
    stages: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Numbers at the start of each season and after the last, each landing's capture rate, and
    for each season the log ratio of the deaths asked for to those that the limit allowed."""
    cells, whole, count = initial.size, float(initial.size), int(stages[0])
    views, growth = np.ascontiguousarray(views), np.ascontiguousarray(growth)
    numbers, rates = np.empty((len(steps) + 1, cells)), np.zeros(amounts.size)
    shortfall = np.zeros(len(steps))
    asked, allowed, slope, left = np.empty(cells), np.empty(cells), np.empty(cells), np.empty(cells)
    for c in range(cells):
        numbers[0, c] = initial[c]
    for t in range(len(steps)):
        year, season, mortality = int(steps[t, 0]), int(steps[t, 1]), int(steps[t, 2])
        now, after = numbers[t], numbers[t + 1]
        asked[:] = 0.0
        for e in range(int(steps[t, 4]), int(steps[t, 5])):
            killed, counted = int(landings[e, 0]), int(landings[e, 1])
            first, end = landings[e, 2], landings[e, 3]
            rates[e] = amounts[e]
            if counted >= 0:
                rates[e] /= _inner(now, views[counted], first, end)
            _add(asked, rates[e], views[killed], first, end)
        if _limited(asked, limit[0], allowed, slope):
            shortfall[t] = math.log(
                _inner(now, asked, 0.0, whole) / _inner(now, allowed, 0.0, whole)
            )
        for c in range(cells):
            left[c] = now[c] * (1.0 - allowed[c])
        _grow(left, growth, int(steps[t, 3]), count, after)
        for c in range(cells):
            after[c] = after[c] * survival[mortality, c] + recruits[year, c] * entry[season]
    return numbers, rates, shortfall


@kernel
def run_seasons_adjoint(
    initial: np.ndarray,
    recruits: np.ndarray,
    survival: np.ndarray,
    growth: np.ndarray,
    views: np.ndarray,
    amounts: np.ndarray,
    steps: np.ndarray,
    landings: np.ndarray,
    entry: np.ndarray,
    limit: np.ndarray,
    stages: np.ndarray,
    numbers: np.ndarray,
    rates: np.ndarray,
    shortfall: np.ndarray,
    numbers_seed: np.ndarray,
    rates_seed: np.ndarray,
    shortfall_seed: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The gradients for the first six inputs of ``run_seasons``, given those (the seeds) for its
    outputs. ``d_x`` is the gradient for ``x``."""
    cells, whole, count = initial.size, float(initial.size), int(stages[0])
    views, growth = np.ascontiguousarray(views), np.ascontiguousarray(growth)
    numbers = np.ascontiguousarray(numbers)
    d_recruits, d_survival = np.zeros(recruits.shape), np.zeros(survival.shape)
    d_growth, d_views = np.zeros(growth.shape), np.zeros(views.shape)
    d_amounts, d_numbers = np.zeros(amounts.size), np.empty(cells)
    asked, allowed, slope, left = np.empty(cells), np.empty(cells), np.empty(cells), np.empty(cells)
    grown, d_grown = np.empty(cells), np.empty(cells)
    d_left, d_asked = np.empty(cells), np.empty(cells)
    for c in range(cells):
        d_numbers[c] = numbers_seed[len(steps), c]
    for t in range(len(steps) - 1, -1, -1):
        year, season, mortality = int(steps[t, 0]), int(steps[t, 1]), int(steps[t, 2])
        now, row = numbers[t], int(steps[t, 3])
        asked[:] = 0.0
        for e in range(int(steps[t, 4]), int(steps[t, 5])):
            _add(asked, rates[e], views[int(landings[e, 0])], landings[e, 2], landings[e, 3])
        d_wanted = d_removed = 0.0
        if _limited(asked, limit[0], allowed, slope):
            d_wanted = shortfall_seed[t] / _inner(now, asked, 0.0, whole)
            d_removed = -shortfall_seed[t] / _inner(now, allowed, 0.0, whole)
        for c in range(cells):
            left[c] = now[c] * (1.0 - allowed[c])
        _grow(left, growth, row, count, grown)
        for c in range(cells):
            d_recruits[year, c] += d_numbers[c] * entry[season]
            d_survival[mortality, c] += d_numbers[c] * grown[c]
            d_grown[c] = d_numbers[c] * survival[mortality, c]
            d_left[c] = d_grown[c] if row < 0 else 0.0
        for band in range(growth.shape[1] if row >= 0 else 0):
            for stage in range(count):
                for size in range(np.uint64(cells // count - band // count)):
                    first = size * np.uint64(count)
                    cell, d_reached = first + np.uint64(stage), d_grown[first + np.uint64(band)]
                    d_left[cell] += d_reached * growth[row, band, cell]
                    d_growth[row, band, cell] += d_reached * left[cell]
        for c in range(cells):
            d_taken = d_removed - d_left[c]
            d_asked[c] = now[c] * (d_wanted + d_taken * slope[c])
            d_numbers[c] = (
                numbers_seed[t, c] + d_left[c] + d_wanted * asked[c] + d_taken * allowed[c]
            )
        for e in range(int(steps[t, 4]), int(steps[t, 5])):
            killed, counted = int(landings[e, 0]), int(landings[e, 1])
            start, end = landings[e, 2], landings[e, 3]
            d_amounts[e] = rates_seed[e] + _inner(d_asked, views[killed], start, end)
            _add(d_views[killed], rates[e], d_asked, start, end)
            if counted >= 0:
                d_amounts[e] /= _inner(now, views[counted], start, end)
                _add(d_numbers, -d_amounts[e] * rates[e], views[counted], start, end)
                _add(d_views[counted], -d_amounts[e] * rates[e], now, start, end)
    return d_numbers, d_recruits, d_survival, d_growth, d_views, d_amounts
