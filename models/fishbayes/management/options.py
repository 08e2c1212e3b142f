"""The decisions that a projection compares."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from fishbayes.errors import suggest
from fishbayes.io import Settings

NAMED_LEVELS = ("threshold", "target", "recent", "msy", "ofl")
RULES = ("catch", "catch_multiplier", "fishing_mortality", "effort", "ramp")
LARGEST_AMOUNT = 1e18


def check_amount(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"must be a number, not {value!r:.60}")
    if not 0 <= float(value) <= LARGEST_AMOUNT:
        raise ValueError(f"must be finite and not negative, but is {float(value):g}")
    return float(value)


def _check_level(value: Any) -> float | str:
    if not isinstance(value, str):
        return check_amount(value)
    if value not in NAMED_LEVELS:
        raise ValueError(f"'{value}' is not a number or a level. {suggest(value, NAMED_LEVELS)}")
    return value


def check_schedule(values: Any, check: Any = check_amount) -> dict[int, Any]:
    """Values by year, in order. TOML and JSON give the years as text."""
    if not isinstance(values, Mapping) or not values:
        raise ValueError("must give values by year, such as {2005: 10, 2006: 8}")
    for year in values:
        if not str(year).isdecimal():
            raise ValueError(f"'{year}' is not a year")
    return dict(sorted((int(year), check(value)) for year, value in values.items()))


def _or_schedule(check: Any) -> AfterValidator:
    def either(value: Any) -> Any:
        if isinstance(value, Mapping):
            return check_schedule(value, check)
        return None if value is None else check(value)

    return AfterValidator(either)


Amount = Annotated[Any, AfterValidator(check_amount)]
Level = Annotated[Any, AfterValidator(_check_level)]
Amounts = Annotated[Any, _or_schedule(check_amount)]
Levels = Annotated[Any, _or_schedule(_check_level)]


class Ramp(Settings):
    """F falls in a straight line as abundance, as a share of its threshold, drops from
    ``full_above`` to ``closed_below``."""

    closed_below: float = Field(default=0.5, ge=0)
    full_above: float = 1.0
    fishing_mortality: Level = "target"

    @model_validator(mode="after")
    def _require_a_slope(self) -> Self:
        if self.closed_below >= self.full_above:
            raise ValueError("closed_below must be less than full_above")
        return self


class Option(Settings):
    """One way to set fishing. All but ``ramp`` take a value, or values by year that each hold
    until the next. ``catch_multiplier`` and ``effort`` are multiples of recent years'.

    ``measures`` are changes of regulation, for models that have any. With ``stock``, the option
    is for that stock alone.
    """

    catch: Amounts = None
    catch_multiplier: Amounts = None
    fishing_mortality: Levels = None
    effort: Amounts = None
    ramp: Ramp | None = None
    measures: dict[str, float] = Field(default_factory=dict)
    stock: str | None = None
    name: str = Field(default="", max_length=100)

    @model_validator(mode="after")
    def _require_one_rule(self) -> Self:
        if sum(getattr(self, rule) is not None for rule in RULES) != 1:
            raise ValueError(f"an option needs exactly one of {', '.join(RULES)}")
        return self

    @property
    def rule(self) -> str:
        return next(rule for rule in RULES if getattr(self, rule) is not None)

    @property
    def schedule(self) -> dict[int, Any]:
        """Values by year; empty if the option is the same in every year."""
        values = getattr(self, self.rule)
        return values if isinstance(values, dict) else {}

    def value_in(self, year: int) -> Any:
        if not self.schedule:
            return getattr(self, self.rule)
        return self.schedule[max(start for start in self.schedule if start <= year)]

    @property
    def label(self) -> str:
        """The name given, or one that says what the option is."""
        changes = [f"{name.replace('_', ' ')} {value:g}" for name, value in self.measures.items()]
        return self.name or ", ".join([self._rule_in_words(), *changes])

    def _rule_in_words(self) -> str:
        if ramp := self.ramp:
            span = f"{ramp.closed_below:g}-{ramp.full_above:g}"
            return f"ramp {span} to F {_in_words(ramp.fishing_mortality)}"
        values = self.schedule.values() or [getattr(self, self.rule)]
        amount = " then ".join(_in_words(value) for value in values)
        return {
            "catch": f"catch {amount}",
            "catch_multiplier": f"recent catch x {amount}",
            "fishing_mortality": f"F {amount}",
            "effort": f"recent effort x {amount}",
        }[self.rule]


def _in_words(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:.10g}"


def round_down(value: float, digits: int = 4) -> float:
    """To significant figures, so that advice as it is printed still meets its goal."""
    if value <= 0:
        return 0.0
    power = math.floor(math.log10(value)) - digits + 1
    return float(f"{math.floor(value / 10.0**power)}e{power}")
