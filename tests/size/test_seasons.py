"""The Op for the seasons against whole matrices, and its adjoint against finite differences."""

import numpy as np
import pytest

from fishbayes.size.dynamics import KNEE, Season, one_season, within_limit
from fishbayes.size.projection import steady_numbers
from fishbayes.size.seasons import run_seasons, run_seasons_adjoint
from fishbayes.size.stages import Stages

YEARS, SEXES, BINS, LIMIT = 3, 2, 5, 0.9
CELLS = SEXES * BINS
# At the larger scale the catch is more than the stock can supply.
CATCHES = {"plenty": 1.0, "scarce": 60.0}


def case(scale, seed=1):
    """Each year a given rate and an exact catch share a season, and then a season has growth."""
    rng = np.random.default_rng(seed)
    growth = rng.uniform(0.1, 0.3, (2, 3, SEXES, BINS))
    growth[:, 1, :, -1:] = growth[:, 2, :, -2:] = 0
    rates = [
        rng.uniform(5, 10, CELLS),
        rng.uniform(5, 10, (YEARS, CELLS)),
        rng.uniform(0.7, 0.9, (2, CELLS)),
        growth.reshape(2, 3, CELLS),
        rng.uniform(0.2, 1, (3, CELLS)),
        np.tile([0.3, 2 * CATCHES[scale]], YEARS),
    ]
    steps = [
        row
        for year in range(YEARS)
        for row in ([year, 0, 0, -1, 2 * year, 2 * year + 2], [year, 1, 1, year % 2, 0, 0])
    ]
    landings = [[0, -1, 0, CELLS], [1, 2, 0, CELLS]] * YEARS
    tables = [steps, landings, [0.3, 0.7], [LIMIT], [1]]
    return rates, [np.array(table, float) for table in tables]


def plain(initial, recruits, survival, growth, views, amounts, entry):
    numbers, rates, shortfall = [initial], [], []
    for year in range(YEARS):
        now = numbers[-1]
        rates += [amounts[2 * year], amounts[2 * year + 1] / (now @ views[2])]
        asked = rates[-2] * views[0] + rates[-1] * views[1]
        knee, room = KNEE * LIMIT, (1 - KNEE) * LIMIT
        killed = np.where(asked > knee, knee + room * np.tanh((asked - knee) / room), asked)
        shortfall += [np.log(now @ asked / (now @ killed)), 0]
        entering = np.outer(entry, recruits[year])
        numbers.append(now * (1 - killed) * survival[0] + entering[0])
        matrix = sum(np.diag(band[: CELLS - k], k) for k, band in enumerate(growth[year % 2]))
        numbers.append(numbers[-1] @ matrix * survival[1] + entering[1])
    return np.array(numbers), np.array(rates), np.array(shortfall)


@pytest.mark.parametrize("scale", CATCHES)
def test_the_recurrence_equals_its_plain_version(scale):
    rates, tables = case(scale)
    found = run_seasons(*rates, *tables)
    assert (found[2].max() > 0.01) == (scale == "scarce")
    assert found[0].min() > 0
    for ours, theirs in zip(found, plain(*rates, tables[2]), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-10, atol=1e-14)


def staged(scale, seed=1):
    """The same numbers, read as one sex of five sizes, each with two stages."""
    rates, tables = case(scale, seed)
    rates[3] = np.random.default_rng(seed).uniform(0.1, 0.2, (2, 4, CELLS))
    return rates, [*tables[:-1], np.array([2.0])]


@pytest.mark.parametrize("stages", [Stages(), Stages(shell=True)])
@pytest.mark.parametrize("scale", CATCHES)
def test_the_recurrence_is_the_compiled_form_of_a_season(scale, stages):
    rates, tables = staged(scale) if stages.shell else case(scale)
    shape = (1, CELLS) if stages.shell else (SEXES, BINS)
    recruits, survival, growth, views = rates[1:5]
    numbers, capture, _ = run_seasons(*rates, *tables)
    for step, (year, season, _, row, first, end) in enumerate(tables[0].astype(int)):
        asked = capture[first:end] @ views[: end - first]
        entry = tables[2][season] * recruits[year]
        by_cell = within_limit(asked, asked, LIMIT).killed, survival[season], entry
        killed, surviving, entry = np.reshape(by_cell, (3, *shape))
        bands = growth[row].reshape(-1, *shape) if row >= 0 else None
        now = numbers[step].reshape(shape)
        after = one_season(now, np.ones(1), Season(killed, bands, surviving, entry, stages))
        np.testing.assert_allclose(after.ravel(), numbers[step + 1], rtol=1e-12)


@pytest.mark.parametrize("stages", [Stages(), Stages(shell=True), Stages(True, True)])
@pytest.mark.parametrize("bands", [(1, 1), (2, 1), (3, 2), (5, 5)])
def test_steady_numbers_are_those_that_a_year_repeats(bands, stages):
    rng, shape = np.random.default_rng(1), (4, SEXES, 7 * stages.count)
    counts = np.array(bands) * stages.count
    growth = [rng.uniform(0, 1 / count, (4, count, *shape[1:])) for count in counts]
    seasons = [
        Season(rng.uniform(size=shape), each, *rng.uniform(size=(2, *shape)), stages)
        for each in (None, *growth)
    ]
    recruits = rng.uniform(size=shape[:2])
    numbers = steady = steady_numbers(recruits, seasons)
    for season in seasons:
        numbers = one_season(numbers, recruits, season)
    np.testing.assert_allclose(numbers, steady, rtol=1e-12)


@pytest.mark.parametrize("made", [case, staged])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("scale", CATCHES)
def test_the_adjoint_equals_finite_differences(scale, seed, made):
    (rates, tables), rng = made(scale, seed), np.random.default_rng(seed)
    outputs = run_seasons(*rates, *tables)
    seeds = [rng.normal(size=each.shape) for each in outputs]
    gradients = run_seasons_adjoint(*rates, *tables, *outputs, *seeds)

    def total(at, step):
        moved = [*rates[:at], rates[at] + step, *rates[at + 1 :]]
        return sum((a * b).sum() for a, b in zip(run_seasons(*moved, *tables), seeds, strict=True))

    for at, gradient in enumerate(gradients):
        step = 1e-6 * rng.normal(size=gradient.shape)
        slope = (total(at, step) - total(at, -step)) / 2
        assert (gradient * step).sum() == pytest.approx(slope, rel=1e-5)
