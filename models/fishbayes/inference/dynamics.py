"""The one-year step that a population model gives to projections and strategy evaluation.

A model's equations for a year are one function of ``Array``s, which the graph calls on PyTensor
variables and its ``Dynamics`` on NumPy draws. Those are ``(series, draw)`` unless said otherwise:
the series of one stock in the order of ``model.series``, and the posterior's chains end to end.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Generic, TypeAlias, TypeVar

import numpy as np
import xarray as xr

from fishbayes.summary import SAMPLE_DIMS

if TYPE_CHECKING:
    from fishbayes.inference.compile import TensorVariable

Array: TypeAlias = "np.ndarray | TensorVariable"
#: What a model carries from one year to the next. If it is a tuple, the stock comes first.
State = TypeVar("State")
# A stock is in equilibrium when a year changes nothing by more than this share.
SETTLED = 1e-6
MAX_YEARS_TO_SETTLE = 1000


def maths(*values: "Array | float") -> ModuleType:
    """PyTensor's functions if any of the values is part of a graph, and otherwise NumPy's."""
    in_graph = any(hasattr(value, "owner") for value in values)
    return import_module("pytensor.tensor") if in_graph else np


def by_draw(values: xr.DataArray, *dims: str) -> np.ndarray:
    """The values over ``dims`` and then one last axis of all draws, chain after chain."""
    ordered = values.transpose(*dims, *SAMPLE_DIMS).to_numpy()
    return np.ascontiguousarray(ordered.reshape(*ordered.shape[:-2], -1), dtype=float)


@dataclass(frozen=True, eq=False)
class Autoregression:
    """Log recruits as an AR(1) process around ``mean_log``, with stationary deviation ``sd``."""

    mean_log: np.ndarray
    sd: np.ndarray
    rho: np.ndarray


@dataclass(frozen=True, eq=False)
class Curve:
    """A stock-recruit curve. ``spawners`` has the shape and years of ``Dynamics.recruits``."""

    shape: str
    relative_steepness: np.ndarray
    reference_spawners: np.ndarray
    lag: int
    spawners: np.ndarray


@dataclass(frozen=True, eq=False)
class Covariate:
    """``effect`` on log recruits of each unit above ``mean``, which is ``(series, 1)``.
    ``values`` are ``(year, series, 1)``, in the years of ``Dynamics.recruits``."""

    effect: np.ndarray
    mean: np.ndarray
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class RecruitmentProcess(Autoregression):
    """The AR(1) with what may move its mean: a drifting level, spawners and covariates.

    ``fitted_apart`` says that each series has a posterior of its own for ``mean_log``.
    """

    drift_sd: np.ndarray | None = None
    curve: Curve | None = None
    covariates: Mapping[str, Covariate] = field(default_factory=dict)
    fitted_apart: bool = False

    @property
    def name(self) -> str:
        if self.curve:
            return self.curve.shape
        if self.drift_sd is not None:
            return "drifting"
        return "autoregressive" if np.any(self.rho) else "independent"


@dataclass(frozen=True, eq=False)
class Conditions:
    """All that a year brings except the amount of fishing.

    ``shocks`` are independent standard normals, ``(Dynamics.shocks, series, draw)``, for the
    model's own noise; zeros turn it off. ``measures`` are the changes of regulation in force.
    ``bycatch_multiplier`` scales any fishing that effort does not set; 0 is none at all.
    ``covariate_effect`` is what ``Dynamics.covariates`` add to the log of productivity.
    """

    recruits: np.ndarray
    shocks: np.ndarray
    measures: Mapping[str, float] = field(default_factory=dict)
    natural_mortality: float | None = None
    natural_mortality_multiplier: float = 1.0
    bycatch_multiplier: float = 1.0
    covariate_effect: np.ndarray | float = 0.0

    def mortality(self, own: np.ndarray) -> np.ndarray:
        """The year's M under the scenario, given what the model itself would use."""
        if self.natural_mortality is not None:
            own = np.full_like(own, self.natural_mortality)
        return own * self.natural_mortality_multiplier


@dataclass(frozen=True, eq=False)
class Step(Generic[State]):
    """One year, each quantity as ``trajectories`` defines it, and the state that it leaves.

    ``totals`` are any more quantities to report, such as egg production; series are summed.
    The crab rules read ``mature_biomass``, and ``dead_catch``: the weight of all that is landed or
    dies as a discard; ``dead_catch:FLEET`` is one fleet's part of it. A model without numbers has
    no ``abundance`` or ``natural_mortality``. ``spawners`` are what a stock-recruit curve takes.
    """

    state: State
    abundance: np.ndarray | None
    catch: np.ndarray
    fishing_mortality: np.ndarray
    natural_mortality: np.ndarray | None
    totals: Mapping[str, np.ndarray] = field(default_factory=dict)
    spawners: np.ndarray | None = None

    @property
    def amounts(self) -> dict[str, np.ndarray]:
        """``abundance``, if the model has it, and the ``totals`` but for those of one fleet."""
        whole = {name: values for name, values in self.totals.items() if ":" not in name}
        return whole if self.abundance is None else {"abundance": self.abundance, **whole}


class Dynamics(ABC, Generic[State]):
    """A stock's posterior at the start of ``first_year``, the year after its last catch.

    Fishing is set by one ``effort`` a draw, which the model spreads over its series, seasons and
    sizes as in recent years. Zero is no fishing, catch and F rise with it, every value is
    feasible, and it is roughly the stock's annual F. Callers solve for the effort that gives a
    catch or an F, so ``step`` is called several times a year and must not change its arguments.
    """

    first_year: int
    #: The state before the recruits of ``first_year`` arrive, in any form that ``step`` takes.
    start: State
    #: The effort of recent years, ``(draw,)``.
    recent_effort: np.ndarray
    #: If it starts from a fitted year, the conditions that the fit found in that year. Fishing is
    #: then spread as it was, and ``recent_effort`` is the year's own.
    as_fitted: Conditions | None = None
    #: Estimated recruits, ``(year, series, draw)``, ending with ``first_year``; NaN where unknown.
    recruits: np.ndarray
    #: Those of the year after ``first_year``, in a model that has seen them as pre-recruits.
    next_recruits: np.ndarray | None = None
    #: None in a model without recruits, whose ``Conditions.recruits`` are zeros.
    recruitment: Autoregression | None = None
    #: In such a model, a sentence for the report on what its future production rests on.
    productivity: str = ""
    #: In such a model, the covariates of production, whose values end before ``first_year``.
    covariates: Mapping[str, Covariate] = {}
    #: How many standard normals a series takes each year.
    shocks: int = 0
    #: The names of the regulations that an option may change, such as a legal size.
    measures: tuple[str, ...] = ()
    #: The directed fleets' fully selected F at an effort of 1, ``(draw,)``, in a model with sizes.
    directed_f_per_effort: np.ndarray | None = None
    #: In such a model, M before any multiplier by size, maturity or year.
    base_natural_mortality: np.ndarray | None = None

    @property
    def series_count(self) -> int:
        """How many series the stock has. A model without recruits overrides this."""
        return self.recruits.shape[1]

    @abstractmethod
    def step(self, state: State, conditions: Conditions, effort: np.ndarray) -> Step[State]:
        """Add the year's recruits, fish at ``effort`` ``(draw,)`` and go to the next year."""

    def catch(self, state: State, conditions: Conditions, effort: np.ndarray) -> np.ndarray:
        """The stock's catch alone, ``(draw,)``. Override it where that saves work."""
        return self.step(state, conditions, effort).catch.sum(axis=0)

    def equilibrium(self, conditions: Conditions, effort: np.ndarray) -> Step[State]:
        """A year of the stock once these conditions and this effort have long held.

        Years are repeated until they settle. Override it where a formula is quicker.
        """
        step = self.step(self.start, conditions, effort)
        for _ in range(MAX_YEARS_TO_SETTLE):
            before, step = step.amounts, self.step(step.state, conditions, effort)
            if all(
                np.allclose(now, before[name], SETTLED, 0) for name, now in step.amounts.items()
            ):
                break
        return step
