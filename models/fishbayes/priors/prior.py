"""One prior distribution, usable without PyMC."""

import inspect
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic_core import core_schema

from fishbayes.errors import InputError, suggest

DISTRIBUTIONS = ("normal", "lognormal", "cauchy", "uniform", "beta")
MUST_BE_POSITIVE = {"sd", "median", "cv", "scale", "alpha", "beta"}
SMALLEST_MASS_IN_BOUNDS = 1e-9


@dataclass(frozen=True, repr=False)
class Prior:
    """A prior. Make one with ``Prior.lognormal(median=0.15, cv=0.3)`` or its siblings.

    ``lower`` and ``upper`` truncate the normal, lognormal and Cauchy, and are the ends of the
    uniform and the beta. ``reason`` is shown beside the prior in reports.
    """

    distribution: str
    _arguments: tuple[tuple[str, float], ...]
    lower: float | None = None
    upper: float | None = None
    reason: str = field(default="", compare=False)

    @classmethod
    def normal(
        cls,
        *,
        mean: float,
        sd: float,
        lower: float | None = None,
        upper: float | None = None,
        reason: str = "",
    ) -> Self:
        return cls("normal", (("mean", mean), ("sd", sd)), lower, upper, reason)

    @classmethod
    def lognormal(
        cls,
        *,
        median: float,
        cv: float,
        lower: float | None = None,
        upper: float | None = None,
        reason: str = "",
    ) -> Self:
        return cls("lognormal", (("median", median), ("cv", cv)), lower, upper, reason)

    @classmethod
    def cauchy(
        cls,
        *,
        location: float,
        scale: float,
        lower: float | None = None,
        upper: float | None = None,
        reason: str = "",
    ) -> Self:
        return cls("cauchy", (("location", location), ("scale", scale)), lower, upper, reason)

    @classmethod
    def uniform(cls, *, lower: float, upper: float, reason: str = "") -> Self:
        return cls("uniform", (), lower, upper, reason)

    @classmethod
    def beta(
        cls, *, alpha: float, beta: float, lower: float = 0.0, upper: float = 1.0, reason: str = ""
    ) -> Self:
        return cls("beta", (("alpha", alpha), ("beta", beta)), lower, upper, reason)

    def __post_init__(self) -> None:
        for name, value in self._numbers().items():
            if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
                raise InputError(f"A prior's {name} must be a finite number, not {value!r}.")
            if name in MUST_BE_POSITIVE and value <= 0:
                raise InputError(f"A {self.distribution} prior's {name} must be above zero.")
        if self.support[0] >= self.support[1]:
            raise InputError(f"{self!r}: lower must be below upper.")
        if self.is_truncated and np.diff(self._bound_probabilities())[0] < SMALLEST_MASS_IN_BOUNDS:
            raise InputError(f"{self!r}: the bounds leave out almost all of the distribution.")

    @property
    def arguments(self) -> dict[str, float]:
        return dict(self._arguments)

    @property
    def support(self) -> tuple[float, float]:
        floor = 0.0 if self.distribution == "lognormal" else -math.inf
        return (
            floor if self.lower is None else max(floor, self.lower),
            math.inf if self.upper is None else self.upper,
        )

    @property
    def is_truncated(self) -> bool:
        bounded = self.lower is not None or self.upper is not None
        return bounded and self.distribution not in ("uniform", "beta")

    def quantile(self, probability: ArrayLike) -> np.ndarray:
        low, high = self._bound_probabilities()
        return self._untruncated().ppf(low + np.asarray(probability) * (high - low))

    def sample(self, rng: np.random.Generator, size: int | tuple[int, ...]) -> np.ndarray:
        return self.quantile(rng.uniform(size=size))

    def log_density(self, value: ArrayLike) -> np.ndarray:
        value = np.asarray(value)
        low, high = self._bound_probabilities()
        inside = (value >= self.support[0]) & (value <= self.support[1])
        return np.where(inside, self._untruncated().logpdf(value) - math.log(high - low), -np.inf)

    def require_within(self, name: str, lower: float, upper: float = math.inf) -> None:
        """Refuse this prior for a parameter that cannot take all of its values."""
        if self.support[0] < lower or self.support[1] > upper:
            bounds = f"lower = {lower:g}" + (f" and upper = {upper:g}" if upper < math.inf else "")
            raise InputError(f"The prior for {name}, {self!r}, needs bounds within {bounds}.")

    def to_dict(self) -> dict[str, Any]:
        numbers = {name: float(value) for name, value in self._numbers().items()}
        reason = {"reason": self.reason} if self.reason else {}
        return {"distribution": self.distribution, **numbers, **reason}

    @classmethod
    def from_dict(cls, table: Any) -> "Prior":
        """The prior of a TOML table such as ``{distribution = "normal", mean = 0, sd = 1}``."""
        if isinstance(table, Prior):
            return table
        if not isinstance(table, Mapping) or "distribution" not in table:
            raise InputError(f"A prior needs a distribution, one of {', '.join(DISTRIBUTIONS)}.")
        given = dict(table)
        name = str(given.pop("distribution")).lower()
        if name not in DISTRIBUTIONS:
            raise InputError(f"Unknown distribution '{name}'. {suggest(name, DISTRIBUTIONS)}")
        make = getattr(cls, name)
        accepted = inspect.signature(make).parameters
        for argument in given:
            if argument not in accepted:
                raise InputError(
                    f"A {name} prior has no '{argument}'. {suggest(argument, accepted)}"
                )
        for argument, parameter in accepted.items():
            if parameter.default is parameter.empty and argument not in given:
                raise InputError(f"A {name} prior needs '{argument}'.")
        return make(**given)

    @classmethod
    def __get_pydantic_core_schema__(cls, *_: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(
            cls.from_dict,
            serialization=core_schema.plain_serializer_function_ser_schema(cls.to_dict),
        )

    def __repr__(self) -> str:
        numbers = ", ".join(f"{name}={value:g}" for name, value in self._numbers().items())
        return f"Prior.{self.distribution}({numbers})"

    def _numbers(self) -> dict[str, float]:
        bounds = {"lower": self.lower, "upper": self.upper}
        return self.arguments | {name: bound for name, bound in bounds.items() if bound is not None}

    def _bound_probabilities(self) -> np.ndarray:
        return self._untruncated().cdf(self.support)

    def _untruncated(self) -> Any:
        from scipy import stats

        given = self.arguments
        lower, upper = self.support
        match self.distribution:
            case "normal":
                return stats.norm(given["mean"], given["sd"])
            case "lognormal":
                return stats.lognorm(log_sd(given["cv"]), scale=given["median"])
            case "cauchy":
                return stats.cauchy(given["location"], given["scale"])
            case "uniform":
                return stats.uniform(lower, upper - lower)
            case _:
                return stats.beta(given["alpha"], given["beta"], lower, upper - lower)


def log_sd(cv: Any) -> Any:
    """The standard deviation on the log scale of a lognormal with this CV."""
    return np.sqrt(np.log1p(np.square(cv)))
