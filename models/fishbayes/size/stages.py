"""The stages that an animal of any size may be in: new or old shell, and immature or mature.

A *class* is one stage of one size, and the stages of a size lie together. The first is that of a
recruit. A stock with neither distinction has one stage, so its classes are its sizes.
"""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from fishbayes.inference.dynamics import Array, maths

MATURITIES, SHELLS = ("immature", "mature"), ("new shell", "old shell")


class Paths(NamedTuple):
    """Where a season of growth leads, by ``[next stage, cell]``. An animal is ``aged`` if it does
    not moult, ``renewed`` if it does, and moved by ``matured`` if that moult is its last. Those
    that had ``finished`` moulting, and the size ``after`` a moult, go by sizes grown too."""

    aged: Array
    renewed: Array
    matured: Array
    finished: Array
    after: Array


@dataclass(frozen=True)
class Stages:
    shell: bool = False
    terminal_moult: bool = False

    @property
    def names(self) -> list[tuple[str, ...]]:
        kinds = [MATURITIES] * self.terminal_moult + [SHELLS] * self.shell
        return list(product(*kinds))

    @property
    def count(self) -> int:
        return len(self.names)

    def spread(self, by_size: Array) -> Array:
        """Values along a last axis of sizes, for each class."""
        return by_size if self.count == 1 else maths(by_size).repeat(by_size, self.count, axis=-1)

    def pooled(self, by_class: Array) -> Array:
        """Numbers along a last axis of classes, summed for each size."""
        return sum(
            (by_class[..., at :: self.count] for at in range(1, self.count)),
            by_class[..., :: self.count] if self.count > 1 else by_class,
        )

    def being(self, traits: Collection[str], sizes: int) -> np.ndarray:
        """1 for each class that has all the traits, such as "mature" and "old shell"."""
        return np.tile([float(set(traits) <= set(name)) for name in self.names], sizes)

    def paths(self, sexes: int, sizes: int, bands: int) -> Paths:
        def to_stage(*traits: str) -> np.ndarray:
            told = [trait for trait in traits if any(trait in name for name in self.names)]
            return self.being(told, 1)[:, None]

        done = self.being(["mature"], sexes * sizes)
        renewed = to_stage("immature", "new shell") * (1 - done)
        matured = to_stage("mature", "new shell") * (1 - done) - renewed
        grown = np.arange(bands)[:, None]
        after = np.minimum(np.arange(sexes * sizes) + grown, sexes * sizes - 1)
        return Paths(
            aged=to_stage("immature", "old shell") * (1 - done),
            renewed=renewed,
            matured=matured,
            finished=(grown == 0)[:, None] * to_stage("mature", "old shell") * done,
            after=self.spread(after),
        )
