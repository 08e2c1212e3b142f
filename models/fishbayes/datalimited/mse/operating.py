"""An operating model's settings, and what the closed loop asks of it.

A range is a number, or ``[lower, upper]`` for a uniform. Simulations are on the first axis.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real
from typing import Annotated, Any, ClassVar, Generic, Literal, Self, TypeVar

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from fishbayes.datalimited.observations import lognormal_error
from fishbayes.io import Settings, Years

Range = tuple[float, float]
State = TypeVar("State")
Detail = TypeVar("Detail")
MIN_HISTORY_YEARS, MAX_HISTORY_YEARS = 5, 300


def within(lowest: float, highest: float = math.inf, *, above: bool = False) -> BeforeValidator:
    """A range inside these limits; with ``above``, the lower limit itself is not allowed."""

    def check(value: Any) -> Range:
        ends = list(value) if isinstance(value, Sequence | np.ndarray) else [value, value]
        if len(ends) != 2 or not all(isinstance(e, Real) and not isinstance(e, bool) for e in ends):
            raise ValueError(f"must be a number or [lower, upper], not {value!r:.60}")
        lower, upper = map(float, ends)
        if lower > upper:
            raise ValueError(f"the lower end ({lower:g}) is above the upper ({upper:g})")
        if not (lowest <= lower and upper <= highest) or (above and lower == lowest):
            limits = f"{'above' if above else 'at least'} {lowest:g}"
            limits += f" and at most {highest:g}" if highest < math.inf else ""
            raise ValueError(f"must be {limits}, not {value}")
        return lower, upper

    return BeforeValidator(check)


Positive = Annotated[Range, within(0, above=True)]
Share = Annotated[Range, within(0, 1)]
Variation = Annotated[Range, within(0, 3)]
Spread = Annotated[float, Field(ge=0, le=3)]
Correlation = Annotated[float, Field(gt=-1, lt=1)]


class GrowthCorrelations(Settings):
    """The defaults are the means of SEDAR 49's review of the literature."""

    linf_k: Correlation = -0.58
    k_t0: Correlation = 0.24
    linf_t0: Correlation = -0.19

    def of_normals(self) -> np.ndarray:
        """The matrix for a Gaussian copula whose uniforms have these correlations."""
        wanted = [
            [1, self.linf_k, self.linf_t0],
            [self.linf_k, 1, self.k_t0],
            [self.linf_t0, self.k_t0, 1],
        ]
        return 2 * np.sin(np.pi * np.array(wanted) / 6)

    @model_validator(mode="after")
    def _possible_together(self) -> Self:
        if np.linalg.eigvalsh(self.of_normals())[0] <= 1e-9:
            raise ValueError("no three variables can have these correlations at once")
        return self


class Stock(Settings):
    max_age: int = Field(ge=2, le=200)
    natural_mortality: Annotated[Range, within(0, 3, above=True)]
    steepness: Annotated[Range, within(0.2, 1, above=True)]
    recruit_sd: Annotated[Range, within(0, 2)]
    recruit_rho: Annotated[Range, within(-0.99, 0.99)] = (0.0, 0.0)
    linf: Positive
    k: Annotated[Range, within(0, 10, above=True)]
    t0: Annotated[Range, within(-50, 0.9)] = (0.0, 0.0)
    growth_correlations: GrowthCorrelations = GrowthCorrelations()
    length_cv: Annotated[Range, within(0, 0.3)] = (0.1, 0.1)
    weight_exponent: Annotated[Range, within(1, 5)] = (3.0, 3.0)
    maturity_length: Positive
    maturity_spread: Positive
    depletion: Annotated[Range, within(0, 1, above=True)]
    unfished_biomass: Positive = (1000.0, 1000.0)

    @model_validator(mode="after")
    def _matures(self) -> Self:
        if self.maturity_length[0] >= self.linf[1]:
            raise ValueError("maturity_length must be below linf; are they in the same units?")
        return self


class Curve(Settings):
    """Selectivity or retention by length. ``relative`` lengths are multiples of maturity_length."""

    shape: Literal["logistic", "dome"] = "logistic"
    first: Annotated[Range, within(0)]
    full: Positive
    at_linf: Share = (1.0, 1.0)
    relative: bool = False

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if self.first[0] >= self.full[1]:
            raise ValueError("first must be a shorter length than full")
        if self.shape == "logistic" and self.at_linf != (1, 1):
            raise ValueError("at_linf applies only if shape is 'dome'")
        return self


class Effort(Settings):
    """Bounds on relative effort in some years, which are joined by straight lines."""

    years: tuple[float, ...] = Field(min_length=2)
    lower: tuple[float, ...]
    upper: tuple[float, ...]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not len(self.years) == len(self.lower) == len(self.upper):
            raise ValueError("years, lower and upper must have the same number of values")
        if any(later <= earlier for earlier, later in pairwise(self.years)):
            raise ValueError("years must rise")
        if any(
            not 0 <= lower <= upper for lower, upper in zip(self.lower, self.upper, strict=True)
        ):
            raise ValueError("each lower bound must lie between 0 and its upper bound")
        if max(self.upper) == 0:
            raise ValueError("effort must be above zero in some year")
        return self


class Fleet(Settings):
    years: Years
    #: Constant if not given.
    effort: Effort | None = None
    effort_cv: Variation = (0.0, 0.0)
    selectivity: Curve
    #: Every fish is kept if not given, but for the discard_rate.
    retention: Curve | None = None
    discard_rate: Annotated[Range, within(0, 0.99)] = (0.0, 0.0)
    discard_mortality: Share = (1.0, 1.0)
    max_fishing_mortality: float = Field(default=3.0, ge=0.1, le=10)

    @model_validator(mode="after")
    def _has_a_history(self) -> Self:
        first, last = self.years
        if not MIN_HISTORY_YEARS <= last - first + 1 <= MAX_HISTORY_YEARS:
            raise ValueError(f"years must span {MIN_HISTORY_YEARS} to {MAX_HISTORY_YEARS} years")
        if self.effort and (self.effort.years[0] > first or self.effort.years[-1] < last):
            raise ValueError(f"effort.years must cover the fleet's years, {first}-{last}")
        return self


class IndexFaults(Settings):
    """Ways in which an index fails to follow the stock."""

    #: Below 1 is hyperstable. Drawn on the log scale, so that [0.5, 2] is centred on 1.
    hyperstability: Annotated[Range, within(0, 5, above=True)] = (1.0, 1.0)
    #: The yearly change in catchability, as a proportion.
    index_drift: Annotated[Range, within(-0.2, 0.2)] = (0.0, 0.0)


class Observation(IndexFaults):
    """A ``_cv`` is of yearly errors. A ``_bias_cv`` is of one error that lasts throughout."""

    catch_cv: Variation = (0.2, 0.2)
    catch_bias_cv: Spread = 0.1
    #: The average catch on record as a multiple of the true one.
    catch_reported: Positive = (1.0, 1.0)
    index_cv: Variation = (0.2, 0.2)
    index_bias_cv: Spread = 0.0
    length_sample_size: Annotated[Range, within(1)] = (50.0, 50.0)
    length_bias_cv: Spread = 0.0
    age_sample_size: Annotated[Range, within(1, 5000)] = (50.0, 50.0)
    natural_mortality_bias_cv: Spread = 0.2
    linf_bias_cv: Spread = 0.05
    k_bias_cv: Spread = 0.1
    lc_bias_cv: Spread = 0.05


class Implementation(Settings):
    """What the fleet tries to land, as a multiple of the limit: its mean, and its yearly CV."""

    catch_taken: Annotated[Range, within(0, 10, above=True)] = (1.0, 1.0)
    cv: Variation = (0.0, 0.0)


def draw_ranges(section: Settings, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """A uniform draw of each of a section's ranges. A fixed value uses up its random numbers too,
    so that widening one range leaves the draws of the others as they were."""
    drawn = {}
    for name, field in type(section).model_fields.items():
        if field.annotation == Range:
            lower, upper = getattr(section, name)
            share = rng.random(count)
            by_ratio = name == "hyperstability"
            drawn[name] = (
                lower * (upper / lower) ** share if by_ratio else lower + (upper - lower) * share
            )
    return drawn


@dataclass(frozen=True, eq=False)
class Year(Generic[State, Detail]):
    """The truth about one year, and the ``state`` that it leaves.

    ``biomass`` is at the start of the year and, like ``fishing_mortality``, is relative to the
    model's reference point. ``detail`` is whatever else the model needs to observe the year.
    """

    state: State
    catch: np.ndarray
    biomass: np.ndarray
    fishing_mortality: np.ndarray
    detail: Detail


class Stocks(ABC, Generic[State, Detail]):
    """Simulated stocks at the end of their history. All their chance events are already drawn, so
    every procedure meets the same ones. ``ahead`` counts years from 0, the first projected."""

    start: State
    max_effort: float
    #: The observed series by their names in ``Observations``, with the year on the last axis.
    history: Mapping[str, np.ndarray]
    #: What was drawn and derived for each simulation.
    parameters: Mapping[str, np.ndarray]
    #: How many draws were thrown away, by cause.
    redrawn: Mapping[str, int] = {}

    @abstractmethod
    def advance(self, state: State, ahead: int, effort: np.ndarray) -> Year[State, Detail]: ...

    @abstractmethod
    def effort_for_catch(self, state: State, ahead: int, catch: np.ndarray) -> np.ndarray:
        """The effort that lands this catch, or ``max_effort`` where none does."""

    @abstractmethod
    def effort_for_limit(self, state: State, ahead: int, multiple: float) -> np.ndarray:
        """The effort at which F is this multiple of the overfishing limit."""

    @abstractmethod
    def observe(self, year: Year[State, Detail], ahead: int) -> dict[str, np.ndarray]:
        """One more value for each series of ``history``."""

    def samples(self, past: list[Year[State, Detail]]) -> dict[str, np.ndarray]:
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
    def settings(self) -> dict[str, object]:
        """Its sections, with every default spelt out."""

    @abstractmethod
    def with_settings(self, **sections: object) -> Self:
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
