"""The seasonal population dynamics and their adjoint, in Numba.

A *cell* is one size class of one sex; the sexes lie end to end. Tables of positions are float64,
because every input of a ``KernelOp`` is.

``steps``      a row a season: year, season, row of ``survival``, row of ``growth`` (or -1), and
               the first and one past the last of its rows in ``landings``
``landings``   a row a catch: row of ``selectivity``, row of ``filters`` for the known part of
               selectivity, row of ``filters`` for weight (or ones), first and one past last cell
``growth``     ``[matrix, bins grown, cell]``: the diagonals of each transition matrix
``stays``      ``[matrix, cell]``: the chance of not moulting
``entry``      ``[season, cell]``: the share of a year's recruits that enters as the season ends
"""

import math

import numpy as np
from numba import njit

# Exploitation is exact up to this share of its limit, and bends smoothly towards it above.
KNEE = 0.9
TINY = 1e-300
kernel = njit(cache=True, error_model="numpy", fastmath={"reassoc", "contract"})


@kernel
def _limited(rate: float, limit: float) -> tuple[float, float]:
    """The exploitation rate allowed, and its derivative."""
    knee = KNEE * limit
    if rate <= knee:
        return rate, 1.0
    bend = math.tanh((rate - knee) / (limit - knee))
    return knee + (limit - knee) * bend, 1.0 - bend * bend


@kernel
def simulate(
    initial: np.ndarray,
    recruits: np.ndarray,
    survival: np.ndarray,
    moult_survival: np.ndarray,
    selectivity: np.ndarray,
    catch: np.ndarray,
    steps: np.ndarray,
    landings: np.ndarray,
    filters: np.ndarray,
    growth: np.ndarray,
    stays: np.ndarray,
    entry: np.ndarray,
    limit: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Numbers at the start of each season and after the last, the exploitation rate that each
    season's catch asks of each cell, and the log ratio of animals asked for to those removed."""
    cells = initial.size
    numbers = np.zeros((len(steps) + 1, cells))
    asked = np.zeros((len(steps), cells))
    shortfall = np.zeros(len(steps))
    left, allowed = np.zeros(cells), np.zeros(cells)
    for c in range(cells):
        numbers[0, c] = initial[c]
    for t in range(len(steps)):
        year, season = int(steps[t, 0]), int(steps[t, 1])
        mortality, matrix = int(steps[t, 2]), int(steps[t, 3])
        for e in range(int(steps[t, 4]), int(steps[t, 5])):
            curve, known, unit = int(landings[e, 0]), int(landings[e, 1]), int(landings[e, 2])
            span = range(np.uint64(landings[e, 3]), np.uint64(landings[e, 4]))
            selected = TINY
            for k in span:
                selected += (
                    numbers[t, k] * selectivity[curve, k] * filters[known, k] * filters[unit, k]
                )
            rate = catch[e] / selected
            for k in span:
                asked[t, k] += rate * selectivity[curve, k] * filters[known, k]
        wanted, removed = TINY, TINY
        above_knee = 0
        for c in range(cells):
            allowed[c] = asked[t, c]
            above_knee += asked[t, c] > KNEE * limit[0]
        # Without this test, the compiler finds the tanh for every cell of every season.
        if above_knee:
            for c in range(cells):
                allowed[c] = _limited(asked[t, c], limit[0])[0]
        for c in range(cells):
            wanted += numbers[t, c] * asked[t, c]
            removed += numbers[t, c] * allowed[c]
            left[c] = numbers[t, c] * (1.0 - allowed[c])
        shortfall[t] = math.log(wanted / removed)
        after = numbers[t + 1]
        if matrix < 0:
            for c in range(cells):
                after[c] = left[c]
        else:
            for grown in range(growth.shape[1]):
                for k in range(np.uint64(cells - grown)):
                    after[k + np.uint64(grown)] += left[k] * growth[matrix, grown, k]
            for c in range(cells):
                unmoulted = left[c] * stays[matrix, c]
                after[c] = unmoulted + moult_survival[0] * (after[c] - unmoulted)
        for c in range(cells):
            after[c] = after[c] * survival[mortality, c] + recruits[year] * entry[season, c]
    return numbers, asked, shortfall


@kernel
def simulate_adjoint(
    initial: np.ndarray,
    recruits: np.ndarray,
    survival: np.ndarray,
    moult_survival: np.ndarray,
    selectivity: np.ndarray,
    catch: np.ndarray,
    steps: np.ndarray,
    landings: np.ndarray,
    filters: np.ndarray,
    growth: np.ndarray,
    stays: np.ndarray,
    entry: np.ndarray,
    limit: np.ndarray,
    numbers: np.ndarray,
    asked: np.ndarray,
    numbers_seed: np.ndarray,
    shortfall_seed: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The gradients for the first six inputs of ``simulate``, given those (the seeds) for the
    numbers and the shortfall. ``d_x`` is the gradient for ``x``."""
    cells = initial.size
    d_recruits, d_survival = np.zeros(recruits.size), np.zeros(survival.shape)
    d_moult_survival, d_selectivity = np.zeros(1), np.zeros(selectivity.shape)
    d_catch, d_numbers = np.zeros(catch.size), np.zeros(cells)
    rate, slope, left = np.zeros(cells), np.zeros(cells), np.zeros(cells)
    after, d_after = np.zeros(cells), np.zeros(cells)
    d_left, d_asked = np.zeros(cells), np.zeros(cells)
    for c in range(cells):
        d_numbers[c] = numbers_seed[len(steps), c]
    for t in range(len(steps) - 1, -1, -1):
        year, season = int(steps[t, 0]), int(steps[t, 1])
        mortality, matrix = int(steps[t, 2]), int(steps[t, 3])
        wanted, removed, d_entering = TINY, TINY, 0.0
        for c in range(cells):
            rate[c], slope[c] = _limited(asked[t, c], limit[0])
        for c in range(cells):
            wanted += numbers[t, c] * asked[t, c]
            removed += numbers[t, c] * rate[c]
            left[c] = numbers[t, c] * (1.0 - rate[c])
            d_entering += d_numbers[c] * entry[season, c]
            d_after[c] = d_numbers[c] * survival[mortality, c]
        d_recruits[year] += d_entering
        if matrix < 0:
            for c in range(cells):
                after[c], d_left[c] = left[c], d_after[c]
        else:
            for c in range(cells):
                after[c], d_left[c] = 0.0, 0.0
            for grown in range(growth.shape[1]):
                for k in range(np.uint64(cells - grown)):
                    after[k + np.uint64(grown)] += left[k] * growth[matrix, grown, k]
                for k in range(np.uint64(cells - grown)):
                    d_left[k] += d_after[k + np.uint64(grown)] * growth[matrix, grown, k]
            d_moulted = 0.0
            for c in range(cells):
                unmoulted, d_unmoulted = left[c] * stays[matrix, c], d_after[c] * stays[matrix, c]
                d_moulted += d_after[c] * (after[c] - unmoulted)
                after[c] = unmoulted + moult_survival[0] * (after[c] - unmoulted)
                d_left[c] = d_unmoulted + moult_survival[0] * (d_left[c] - d_unmoulted)
            d_moult_survival[0] += d_moulted
        fished = steps[t, 5] > steps[t, 4]
        d_wanted = shortfall_seed[t] / wanted if fished else 0.0
        d_removed = -shortfall_seed[t] / removed if fished else 0.0
        for c in range(cells):
            d_survival[mortality, c] += d_numbers[c] * after[c]
            d_taken = d_removed - d_left[c]
            d_asked[c] = numbers[t, c] * (d_wanted + d_taken * slope[c])
            d_numbers[c] = (
                numbers_seed[t, c] + d_left[c] + d_wanted * asked[t, c] + d_taken * rate[c]
            )
        for e in range(int(steps[t, 4]), int(steps[t, 5])):
            curve, known, unit = int(landings[e, 0]), int(landings[e, 1]), int(landings[e, 2])
            span = range(np.uint64(landings[e, 3]), np.uint64(landings[e, 4]))
            selected, d_rate = TINY, 0.0
            for k in span:
                share = selectivity[curve, k] * filters[known, k]
                selected += numbers[t, k] * share * filters[unit, k]
                d_rate += d_asked[k] * share
            d_catch[e] = d_rate / selected
            full_rate = catch[e] / selected
            for k in span:
                d_selected = -d_catch[e] * full_rate * filters[known, k] * filters[unit, k]
                d_numbers[k] += d_selected * selectivity[curve, k]
                d_selectivity[curve, k] += (
                    d_selected * numbers[t, k] + d_asked[k] * full_rate * filters[known, k]
                )
    return d_numbers, d_recruits, d_survival, d_moult_survival, d_selectivity, d_catch


def limited(asked: np.ndarray, limit: float) -> np.ndarray:
    """The exploitation rates that ``simulate`` applied, from those asked for."""
    allowed = asked.copy()
    over = asked > KNEE * limit
    allowed[over] = [_limited(rate, limit)[0] for rate in asked[over]]
    return allowed
