"""Growth as the graph takes it: known matrices, and the baseline from which it is estimated.

A matrix is held as its diagonals, ``[sizes grown, cell]``, since animals grow by few classes.
Cells here are not yet split into stages.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fishbayes.errors import InputError
from fishbayes.inference.dynamics import Array
from fishbayes.size.data import SizeData
from fishbayes.size.inputs import SizeSettings
from fishbayes.size.stages import Paths

# An estimated increment is discretised at this many sizes, closer together near zero.
INCREMENT_POINTS = 48
# They reach this multiple of the baseline's largest mean plus four SDs.
INCREMENT_REACH = 1.3
# A class shows its increment if this share of it grows, and less than this of those reach the last.
NOTABLE_SHARE = 0.02


def distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The position of each distinct row's first use, and the place of each row among those."""
    seen: dict[bytes, int] = {}
    places = np.array([seen.setdefault(row.tobytes(), len(seen)) for row in rows])
    return np.unique(places, return_index=True)[1], places


def diagonals(matrices: np.ndarray) -> np.ndarray:
    """``[row, sex, from, to]`` as ``[row, classes grown, cell]``."""
    start, end = np.nonzero(matrices.any(axis=(0, 1)))
    bins, bands = matrices.shape[-1], (end - start).max() + 1
    banded = np.zeros((bands, *matrices.shape[:-1]))
    for grown in range(bands):
        banded[grown, ..., : bins - grown] = np.diagonal(matrices, grown, -2, -1)
    return np.moveaxis(banded.reshape(*banded.shape[:-2], -1), 0, -2)


def interpolation(sizes: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """``[knot, size]``: straight lines between the knots, level beyond them."""
    return np.reshape([np.interp(sizes, knots, at) for at in np.eye(len(knots))], (-1, len(sizes)))


class Moulting(NamedTuple):
    """By row, the given ``chance`` of moulting, matrix of a ``moult`` and chance of
    ``maturing``. By sizes grown, which one ``stays`` and which bear the mortality of moulting."""

    chance: Array
    moult: Array
    maturing: Array
    stays: Array
    bears_mortality: Array
    last_rows: Array


class Increments(NamedTuple):
    """The given growth's distinct means at the knots, those of the ``rows`` and of the last year,
    and its variance over its mean. ``classes`` are those that each cell grows by an increment of
    each of ``points``."""

    baselines: Array
    rows: Array
    baseline: Array
    spread: Array
    basis: Array
    points: Array
    classes: Array


class Tags(NamedTuple):
    """The ``basis`` and ``sex`` of each moult, and the ``cell`` of each animal free for a year."""

    basis: "Array | None" = None
    sex: "Array | None" = None
    cell: "Array | None" = None


@dataclass(frozen=True, eq=False)
class Growth:
    """A *row* is one distinct season of growth. ``rows`` gives each step's, or -1 for none."""

    data: SizeData
    settings: SizeSettings

    @property
    def rows(self) -> np.ndarray:
        return self._distinct[0]

    @cached_property
    def _distinct(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """``rows``; then for each row, its block of years, matrices and chances of moulting."""
        data, growth = self.data, self.data.schedules["growth"]
        block = np.searchsorted(growth["growth_block"], data.grid.years, side="right") - 1
        matrices = growth.to_numpy()[block].reshape(-1, *growth.shape[2:])
        # Without moult probabilities, those that moult are those that leave their bin.
        leaving = 1 - np.diagonal(matrices, axis1=2, axis2=3)
        moulting = np.fmax(leaving, data.by_step(data.schedules["moult_probability"])[:-1])
        moulting *= data.occupied
        grows = np.flatnonzero(moulting.any(axis=(1, 2)))
        blocks = np.repeat(block, len(data.grid.seasons))
        # Two seasons of one year that happen to grow alike must both count towards its growth.
        season = np.arange(len(blocks)) % len(data.grid.seasons)
        keys = np.column_stack([blocks, season, moulting.reshape(len(blocks), -1), self._maturing])
        first, places = distinct(keys[grows])
        rows = np.full(len(blocks), -1)
        rows[grows] = places
        used = grows[first]
        return rows, blocks[used], matrices[used], moulting[used]

    @property
    def _maturing(self) -> np.ndarray:
        """By step and cell."""
        given = self.data.schedules.get("maturing", self.data.schedules["weight"].fillna(0) * 0)
        return given.to_numpy().reshape(-1, self.data.occupied.size)

    @property
    def paths(self) -> Paths:
        sexes, sizes = self.data.occupied.shape
        return self.data.stages.paths(sexes, sizes, len(self.moulting.stays))

    @property
    def last_rows(self) -> np.ndarray:
        """Those of the last year's seasons."""
        return self.rows[-len(self.data.grid.seasons) :]

    @cached_property
    def moults(self) -> bool:
        """Whether growth comes as moults. If not, every animal grows a little in each season."""
        known = self.data.knows("moult_probability")
        estimated = self.settings.estimate_growth
        return known or "moult_probability" in estimated or "increment" not in estimated

    @cached_property
    def _given_moult(self) -> tuple[np.ndarray, np.ndarray]:
        """By row, the chances of growing and the matrices of those that do."""
        _, _, matrices, chance = self._distinct
        if not self.moults:
            return np.broadcast_to(self.data.occupied * 1.0, chance.shape), matrices
        same = np.eye(matrices.shape[-1])
        moulted = np.maximum(matrices - (1 - chance[..., None]) * same, 0)
        grows = chance[..., None] > 0
        return chance, np.where(grows, moulted / np.where(grows, chance[..., None], 1), same)

    @cached_property
    def moulting(self) -> Moulting:
        chance, matrices = self._given_moult
        moult = diagonals(matrices)
        is_estimated = "increment" in self.settings.estimate_growth
        bands = self.increments.classes.shape[-1] if is_estimated else moult.shape[1]
        stays, rows = (np.arange(bands) == 0) * 1.0, self.last_rows[self.last_rows >= 0]
        bears_mortality = np.ones(bands) if self.moults else 1 - stays
        maturing = self._maturing[[np.argmax(self.rows == row) for row in range(len(chance))]]
        chance = chance.reshape(len(chance), -1)
        return Moulting(chance, moult, maturing, stays, bears_mortality, rows)

    @cached_property
    def knots(self) -> np.ndarray:
        """``[sex, knot]``: the sizes at which the mean increment is estimated."""
        grid, biology = self.data.grid, self.data.biology
        if self.settings.increment_sizes:
            return np.tile(self.settings.increment_sizes, (len(grid.sexes), 1))
        sizes = np.array([grid.midpoints[reached][[0, -1]] for reached in self.data.occupied])
        for at, sex in enumerate(grid.sexes):
            if biology and sex in biology["growth"]["increment"]:
                levels_off = biology["growth"]["increment"][sex]["inflection"]
                sizes[at, 1] = np.clip(levels_off, grid.midpoints[1], sizes[at, 1])
        return sizes

    def basis(self, sizes: np.ndarray, sexes: np.ndarray) -> np.ndarray:
        """``[sex and knot, animal]``: what turns the knots' increments into those of animals."""
        return np.concatenate(
            [interpolation(sizes, own) * (sexes == at) for at, own in enumerate(self.knots)]
        )

    @cached_property
    def increments(self) -> Increments:
        grid, blocks = self.data.grid, self._distinct[1]
        sexes, bins = self.data.occupied.shape
        knots, spread = np.zeros((len(blocks), *self.knots.shape)), np.zeros(sexes)
        for sex in range(sexes):
            # Every moult of a block has the same increments, but steady growth differs by season.
            for row, block in enumerate(blocks):
                pooled = blocks == block if self.moults else np.arange(len(blocks)) == row
                knots[row, sex], scale = self._baseline(np.flatnonzero(pooled), sex)
                spread[sex] += scale / len(blocks)
        largest = knots.max(axis=(0, 2))
        reach = INCREMENT_REACH * (largest + 4 * np.sqrt(largest * spread)).max()
        increments = reach * ((np.arange(INCREMENT_POINTS) + 0.5) / INCREMENT_POINTS) ** 2
        last = knots[self.last_rows[self.last_rows >= 0]]
        used, rows = distinct(knots)
        return Increments(
            baselines=knots[used].reshape(len(used), -1),
            rows=rows,
            baseline=last[0] if self.moults else last.sum(axis=0),
            spread=spread,
            basis=self.basis(np.tile(grid.midpoints, sexes), np.repeat(np.arange(sexes), bins)),
            points=increments,
            classes=self._classes_grown(increments),
        )

    def _baseline(self, rows: np.ndarray, sex: int) -> tuple[np.ndarray, float]:
        """The knots' mean increments, and the variance over the mean, that fit the matrices."""
        grid = self.data.grid
        chance, matrices = (each[rows, sex] for each in self._given_moult)
        steps = grid.midpoints - grid.midpoints[:, None]
        mean = (matrices * steps).sum(axis=-1)
        # Starting and ending anywhere in a class adds a sixth of its squared width.
        variance = (matrices * steps**2).sum(axis=-1) - mean**2 - np.diff(grid.edges) ** 2 / 6
        clear = matrices[..., self.data.occupied[sex].sum() - 1] < NOTABLE_SHARE
        shown = clear & (chance > NOTABLE_SHARE) & (mean > 0)
        basis = interpolation(grid.midpoints, self.knots[sex]).T[np.nonzero(shown)[1]]
        if not shown.any() or np.linalg.matrix_rank(basis) < basis.shape[1]:
            raise InputError(
                f"estimate_growth: too few size classes of sex {grid.sexes[sex]} show their "
                "increment, clear of the last class. Give fewer or smaller increment_sizes."
            )
        fitted = np.linalg.lstsq(basis, mean[shown], rcond=None)[0]
        least = NOTABLE_SHARE * mean[shown].max()
        return np.maximum(fitted, least), max(variance[shown].sum() / mean[shown].sum(), least)

    def _classes_grown(self, increments: np.ndarray) -> np.ndarray:
        """``[cell, increment, classes grown]``, for sizes spread evenly within each class."""
        edges = self.data.grid.edges
        moved = edges[:-1] + increments[:, None]
        below = np.clip((edges[1:] - moved[..., None]) / np.diff(edges)[:, None], 0, 1)
        ends = self.data.occupied.sum(axis=1)[:, None, None] - 1
        is_last = np.arange(len(edges) - 1) >= np.maximum(ends, np.arange(len(edges) - 1)[:, None])
        matrices = np.diff(np.where(is_last, 1.0, below[:, None]), prepend=0)
        return diagonals(matrices).transpose(2, 0, 1)

    @cached_property
    def tags(self) -> Tags:
        """The tagging records that inform what is estimated."""
        tags, estimated, grid = self.data.tagging, self.settings.estimate_growth, self.data.grid
        if tags is None:
            return Tags()
        found = Tags()
        if "increment" in estimated:
            sex, length = (tags[name].to_numpy() for name in ("moult_sex", "moult_length"))
            found = Tags(self.basis(length, sex), sex)
        # A file of moults alone says nothing about how often animals do not moult.
        if "moult_probability" in estimated and not tags["tag_moulted"].all():
            sex, length = (tags[name].to_numpy() for name in ("sex", "length"))
            size = np.searchsorted(grid.sizes, length, side="right") - 1
            size = np.minimum(size, self.data.occupied.sum(axis=1)[sex] - 1)
            found = found._replace(cell=sex * len(grid.sizes) + size)
        if found.basis is None and found.cell is None:
            raise InputError(
                "tagging: moult_probability needs records of animals that did not moult in a year."
            )
        return found
