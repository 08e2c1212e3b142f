"""What the closed loop asks of an operating model. Simulations are on the first axis."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from scipy.optimize import elementwise

from fishbayes.datalimited.mse.settings import Implementation, draw_ranges
from fishbayes.datalimited.observations import lognormal_error

SEARCH_GRID = np.r_[0, np.geomspace(0.003, 1, 12)]


@dataclass(frozen=True, eq=False)
class Year:
    """The truth about one year, and the ``state`` that it leaves.

    ``biomass`` is at the start of the year and, like ``fishing_mortality``, is relative to the
    model's reference point. ``detail`` is whatever else the model needs to observe the year.
    """

    state: Any
    catch: np.ndarray
    biomass: np.ndarray
    fishing_mortality: np.ndarray
    detail: Any


class Stocks(ABC):
    """Simulated stocks at the end of their history. All their chance events are already drawn, so
    every procedure meets the same ones. ``ahead`` counts years from 0, the first projected."""

    start: Any
    max_effort: float
    #: The observed series by their names in ``Observations``, with the year on the last axis.
    history: Mapping[str, np.ndarray]
    #: What was drawn and derived for each simulation.
    parameters: Mapping[str, np.ndarray]
    #: How many draws were thrown away, by cause.
    redrawn: Mapping[str, int] = {}

    @abstractmethod
    def advance(self, state: Any, ahead: int, effort: np.ndarray) -> Year: ...

    @abstractmethod
    def effort_for_catch(self, state: Any, ahead: int, catch: np.ndarray) -> np.ndarray:
        """The effort that lands this catch, or ``max_effort`` where none does."""

    @abstractmethod
    def effort_for_limit(self, state: Any, ahead: int, multiple: float) -> np.ndarray:
        """The effort at which F is this multiple of the overfishing limit."""

    @abstractmethod
    def observe(self, year: Year, ahead: int) -> dict[str, np.ndarray]:
        """One more value for each series of ``history``."""

    def samples(self, past: list[Year]) -> dict[str, np.ndarray]:
        """The rest of ``Observations`` at an assessment, after these projected years."""
        return {}


class OperatingModel(ABC):
    """A description of a stock and its fishery, from which simulations are drawn."""

    name: str
    implementation: Implementation
    #: The years of the history.
    years: np.ndarray
    #: The inputs of ``Observations`` that it simulates.
    provides: ClassVar[frozenset[str]]
    default_procedures: ClassVar[tuple[str, ...]]
    default_interval: ClassVar[int]
    #: The words for the reference points, and the relative biomass that B50 must exceed.
    biomass_reference: str
    mortality_reference: str
    overfished_below: float
    #: What it cannot show, for whoever reads its results.
    limitations: tuple[str, ...] = ()

    @property
    @abstractmethod
    def caveat(self) -> str:
        """What must be said wherever its results appear."""

    @abstractmethod
    def draw(self, count: int, years: int, rng: np.random.Generator) -> Stocks:
        """Simulated stocks, ready to be projected.

        Parameters
        ----------
        count : int
            The number of simulations.
        years : int
            The years that they will be projected for.
        rng : Generator
            The source of their random numbers.
        """

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """Its sections, with every default spelt out."""

    @abstractmethod
    def with_settings(self, **sections: Any) -> Self:
        """The same model with some settings changed.

        Parameters
        ----------
        **sections
            The changes by section, such as ``observation={"hyperstability": 0.5}``.
        """

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.name}, {self.years[0]}-{self.years[-1]}>"


def overlaid(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Nested settings with the changes laid over them."""
    merged = dict(settings)
    for name, change in changes.items():
        nested = isinstance(change, Mapping) and isinstance(settings.get(name), Mapping)
        merged[name] = overlaid(settings[name], change) if nested else change
    return merged


def implementation_error(
    settings: Implementation, count: int, years: int, rng: np.random.Generator
) -> np.ndarray:
    """The landings sought as a multiple of the limit, by year and simulation."""
    drawn = draw_ranges(settings, count, rng)
    return drawn["catch_taken"] * lognormal_error(drawn["cv"], rng.standard_normal((years, count)))


def distort(index: np.ndarray, faults: Mapping[str, np.ndarray], ahead: int) -> np.ndarray:
    """An index under hyperstability and drift; the simulation is on the last axis."""
    return index ** faults["hyperstability"] * (1 + faults["index_drift"]) ** ahead


def for_some(
    function: Callable[[np.ndarray], np.ndarray], count: int
) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """A function of all simulations, for SciPy's solvers, which drop those that have converged."""

    def of_some(values: np.ndarray, which: np.ndarray) -> np.ndarray:
        everyone = np.zeros(count)
        everyone[which] = values
        return function(everyone)[which]

    return of_some


def best_effort(
    yield_at: Callable[[np.ndarray], np.ndarray], count: int, max_effort: float, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """The effort with the greatest yield, and that yield. A grid first finds the highest peak."""
    # The point just inside the limit tells a peak in the last interval from yield that still rises.
    grid = max_effort * np.insert(SEARCH_GRID, -1, 0.999)
    yields = np.array([yield_at(np.full(count, effort)) for effort in grid])
    peak = yields.argmax(axis=0)
    effort, best = grid[peak], yields.max(axis=0)
    inside = np.flatnonzero((peak > 0) & (peak < len(grid) - 1))
    if len(inside):
        found = elementwise.find_minimum(
            for_some(lambda each: -yield_at(each), count),
            tuple(grid[peak[inside] + side] for side in (-1, 0, 1)),
            args=(inside,),
            tolerances={"xrtol": tolerance},
        )
        effort[inside], best[inside] = found.x, -found.f_x
    return effort, best
