"""How much an animal grows when it moults, and how often it does."""

from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field
from scipy.special import ndtr, ndtri

from fishbayes.biology.life_history.curves import BySex, CurveBySex, Positive
from fishbayes.io import Settings

TRUNCATION = 0.025
SMALLEST_INCREMENT = 1


class Increment(Settings):
    """A broken stick: the mean increment rises with size up to ``inflection``, then is level."""

    intercept: float
    slope: float
    inflection: Positive
    sd: Positive

    def mean(self, size: ArrayLike) -> np.ndarray:
        return self.intercept + self.slope * np.minimum(size, self.inflection)

    def matrix(self, sizes: np.ndarray) -> np.ndarray:
        """From each 1 mm class (rows) to each after one moult. The largest keeps all beyond it."""
        limit = -ndtri(TRUNCATION)
        upper_edge = sizes[None, :] - sizes[:, None] + 0.5
        deviate = np.clip((upper_edge - self.mean(sizes)[:, None]) / self.sd, -limit, limit)
        reached = (ndtr(deviate) - ndtr(-limit)) / (ndtr(limit) - ndtr(-limit))
        reached[upper_edge < SMALLEST_INCREMENT] = 0
        reached[:, -1] = 1
        return np.diff(reached, prepend=0, axis=1)


class IncrementBySex(BySex[Increment]):
    """A broken stick for each sex."""


class Growth(Settings):
    """``moult_probability`` is for the first year after a moult; see ``annual_moult_chance``."""

    increment: IncrementBySex
    moult_probability: CurveBySex
    rises_with_wait: bool = True
    annual_below: Annotated[float, Field(ge=0)] = 0
    longest_intermoult: Annotated[int, Field(ge=1, le=50)]
    double_moult_probability: CurveBySex
    weight: CurveBySex

    def annual_moult_chance(self, sex: str, sizes: np.ndarray, years: np.ndarray) -> np.ndarray:
        """By size and years since the last moult: the chance of moulting in that year."""
        first = np.where(sizes < self.annual_below, 1.0, self.moult_probability[sex](sizes))
        if self.rises_with_wait:
            chance = np.outer(np.maximum(first, 1 / self.longest_intermoult), years)
        else:
            chance = np.outer(first, years > 0)
        return np.where(years >= self.longest_intermoult, 1.0, np.minimum(chance, 1.0))
