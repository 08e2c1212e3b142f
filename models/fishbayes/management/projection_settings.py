"""What a projection compares and assumes: a spec's ``[projection]``, and ``project``'s keywords."""

import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Annotated, Any, Literal, Self, TypeGuard

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from fishbayes.errors import InputError, suggest
from fishbayes.io import Settings, Years
from fishbayes.management.harvest import MAX_EFFORT
from fishbayes.recruitment.covariates import CovariateScenario
from fishbayes.recruitment.inputs import ProcessName

NAMED_LEVELS = ("threshold", "target", "recent", "msy", "ofl")
RULES = ("catch", "catch_multiplier", "fishing_mortality", "effort", "ramp")
LARGEST_AMOUNT = 1e18
RESAMPLED = ("resampled", "recent")
ABOUT_RECRUITMENT = ("recruitment", "covariates", "recent_recruitment_years", "shared_long_run")
MAX_YEARS = 100
MAX_OPTIONS = 200
Check = Callable[[object], float | str]


def check_amount(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"must be a number, not {value!r:.60}")
    if not 0 <= float(value) <= LARGEST_AMOUNT:
        raise ValueError(f"must be finite and not negative, but is {float(value):g}")
    return float(value)


def _check_level(value: object) -> float | str:
    if not isinstance(value, str):
        return check_amount(value)
    if value not in NAMED_LEVELS:
        raise ValueError(f"'{value}' is not a number or a level. {suggest(value, NAMED_LEVELS)}")
    return value


def check_schedule(values: object, check: Check = check_amount) -> dict[int, float | str]:
    """Values by year, in order. TOML and JSON give the years as text."""
    if not isinstance(values, Mapping) or not values:
        raise ValueError("must give values by year, such as {2005: 10, 2006: 8}")
    for year in values:
        if not str(year).isdecimal():
            raise ValueError(f"'{year}' is not a year")
    return dict(sorted((int(year), check(value)) for year, value in values.items()))


def _or_schedule(check: Check) -> BeforeValidator:
    def either(value: object) -> object:
        if isinstance(value, Mapping):
            return check_schedule(value, check)
        return None if value is None else check(value)

    return BeforeValidator(either)


Amount = Annotated[float, BeforeValidator(check_amount)]
Level = Annotated[float | str, BeforeValidator(_check_level)]
Amounts = Annotated[float | dict[int, float] | None, _or_schedule(check_amount)]
Levels = Annotated[float | str | dict[int, float | str] | None, _or_schedule(_check_level)]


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
    def schedule(self) -> dict[int, float | str]:
        """Values by year; empty if the option is the same in every year."""
        values = getattr(self, self.rule)
        return values if isinstance(values, dict) else {}

    @property
    def values(self) -> list[float | str]:
        """Those that it takes in turn; of a ramp, its full F."""
        if self.ramp:
            return [self.ramp.fishing_mortality]
        return list(self.schedule.values()) or [getattr(self, self.rule)]

    def value_in(self, year: int) -> float | str:
        if not self.schedule:
            return self.values[0]
        return self.schedule[max(start for start in self.schedule if start <= year)]

    @property
    def label(self) -> str:
        """The name given, or one that says what the option is."""
        changes = [f"{name.replace('_', ' ')} {value:g}" for name, value in self.measures.items()]
        return self.name or ", ".join([self._rule_in_words(), *changes])

    def _rule_in_words(self) -> str:
        amount = " then ".join(v if isinstance(v, str) else f"{v:.10g}" for v in self.values)
        if self.ramp:
            return f"ramp {self.ramp.closed_below:g}-{self.ramp.full_above:g} to F {amount}"
        return {
            "catch": f"catch {amount}",
            "catch_multiplier": f"recent catch x {amount}",
            "fishing_mortality": f"F {amount}",
            "effort": f"recent effort x {amount}",
        }[self.rule]


def round_down(value: float, digits: int = 4) -> float:
    """To significant figures, so that advice as it is printed still meets its goal."""
    if value <= 0:
        return 0.0
    power = math.floor(math.log10(value)) - digits + 1
    return float(f"{math.floor(value / 10.0**power)}e{power}")


class Scenario(Settings):
    recruitment: Literal["fitted", "resampled", "recent", ProcessName] = "fitted"
    recruitment_years: Years | None = None
    # As for recent catch and status. A longer span can reach back to a peak that is over.
    recent_recruitment_years: int = Field(default=3, ge=1, le=100)
    covariates: CovariateScenario = Field(default_factory=dict)
    shared_long_run: bool = True
    natural_mortality: float | None = Field(default=None, gt=0, le=5)
    natural_mortality_multiplier: float = Field(default=1.0, gt=0, le=20)
    implementation_cv: float = Field(default=0.0, ge=0, le=2)

    @model_validator(mode="after")
    def _refuse_contradictions(self) -> Self:
        if self.recruitment_years and self.recruitment != "resampled":
            raise ValueError("recruitment_years applies only if recruitment is 'resampled'")
        if self.covariates and self.recruitment in RESAMPLED:
            raise ValueError(f"covariates do not apply if recruitment is '{self.recruitment}'")
        if self.natural_mortality is not None and self.natural_mortality_multiplier != 1:
            raise ValueError("give natural_mortality or natural_mortality_multiplier, not both")
        return self

    def about_recruitment(self) -> list[str]:
        """Those of the settings for recruitment that are not at their defaults."""
        usual = Scenario()
        return [name for name in ABOUT_RECRUITMENT if getattr(self, name) != getattr(usual, name)]


DEFAULT_OPTIONS = (
    *(Option(catch_multiplier=multiplier) for multiplier in (0, 0.5, 0.75, 1, 1.25)),
    Option(fishing_mortality="target"),
    Option(fishing_mortality="threshold"),
)
OPTION_SETTINGS = (
    "catch_multipliers",
    "catches",
    "fishing_mortality",
    "effort_multipliers",
    "schedule",
    "ramp",
    "options",
)


def laid_over(stored: Mapping[str, object], given: Mapping[str, object]) -> dict[str, object]:
    """Any options that are given replace all stored ones, and a scenario replaces its rival."""
    replaced: list[str] = ["recruitment_years"] if "recruitment" in given else []
    if given.get("recruitment") in RESAMPLED:
        replaced.append("covariates")
    for rivals in (OPTION_SETTINGS, ("natural_mortality", "natural_mortality_multiplier")):
        if not given.keys().isdisjoint(rivals):
            replaced += rivals
    if stored.get("stock") not in (None, given.get("stock", stored.get("stock"))):
        # Catches that were written for one stock mean nothing for another.
        replaced += ["known_catch", *OPTION_SETTINGS]
    return {name: value for name, value in stored.items() if name not in replaced} | dict(given)


def _is_by_stock(known: object) -> TypeGuard[Mapping[str, dict[int, float]]]:
    return isinstance(known, Mapping) and all(isinstance(v, Mapping) for v in known.values())


def _check_known_catch(known: object) -> object:
    if _is_by_stock(known):
        return {stock: check_schedule(by_year) for stock, by_year in known.items()}
    return check_schedule(known)


OneOrMore = BeforeValidator(lambda value: [value] if isinstance(value, str | Real) else value)
Probability = Annotated[float, Field(gt=0, lt=1)]


class ProjectionSettings(Scenario):
    """The options to compare, the years and scenario to compare them over, and goals to solve."""

    years: int = Field(default=10, ge=1, le=MAX_YEARS)
    stock: str | None = None
    # By default the fit's own, so that a stored fit gives the tables that ``assess`` gave.
    seed: int | None = Field(default=None, ge=0)

    catch_multipliers: Annotated[tuple[Amount, ...], OneOrMore] = ()
    catches: Annotated[tuple[Amount, ...], OneOrMore] = ()
    fishing_mortality: Annotated[tuple[Level, ...], OneOrMore] = ()
    effort_multipliers: Annotated[tuple[Amount, ...], OneOrMore] = ()
    schedule: Annotated[Any, AfterValidator(lambda v: v if v is None else check_schedule(v))] = None
    ramp: Ramp | None = None
    measures: dict[str, float] = Field(default_factory=dict)
    options: tuple[Option, ...] = ()

    known_catch: Annotated[Any, AfterValidator(_check_known_catch)] = Field(default_factory=dict)
    known_fishing_mortality: Annotated[
        dict[int, float], BeforeValidator(lambda v: v if v == {} else check_schedule(v))
    ] = Field(default_factory=dict)
    start_year: int | None = None
    max_effort: float = Field(default=MAX_EFFORT, ge=0.1, le=10)
    average_years: int = Field(default=1, ge=1, le=20)

    p_star: Annotated[tuple[Probability, ...], OneOrMore] = Field(default=(), max_length=20)
    p_star_years: int = Field(default=1, ge=1, le=MAX_YEARS)
    ices_rule: bool = False
    rebuild_by: int | None = None
    rebuild_to: Literal["target", "threshold"] = "target"
    rebuild_probability: Probability = 0.5
    age_at_maturity: float | None = Field(default=None, ge=0, le=200)
    fecundity_at_age: tuple[Amount, ...] = Field(default=(), max_length=500)

    @model_validator(mode="after")
    def _check_options(self) -> Self:
        if (count := len(self.all_options)) > MAX_OPTIONS:
            raise ValueError(f"there are {count} options, but the limit is {MAX_OPTIONS}")
        if self.fecundity_at_age and not any(self.fecundity_at_age):
            raise ValueError("fecundity_at_age must be above zero at some age")
        catches = (
            self.known_catch.values() if _is_by_stock(self.known_catch) else [self.known_catch]
        )
        if both := sorted(set().union(*catches) & set(self.known_fishing_mortality)):
            raise ValueError(f"{both[0]} has both a known_catch and a known_fishing_mortality")
        return self

    @property
    def all_options(self) -> list[Option]:
        """The shorthand options and then those spelt out, each with the shared ``measures``."""
        listed = [
            *(Option(catch_multiplier=value) for value in self.catch_multipliers),
            *(Option(catch=value) for value in self.catches),
            *(Option(fishing_mortality=value) for value in self.fishing_mortality),
            *(Option(effort=value) for value in self.effort_multipliers),
            *([Option(catch=self.schedule, name="catch schedule")] if self.schedule else []),
            *([Option(ramp=self.ramp)] if self.ramp else []),
            *self.options,
        ]
        return [
            option.model_copy(update={"measures": self.measures | option.measures})
            for option in listed or DEFAULT_OPTIONS
        ]

    def options_for(self, stock: str) -> dict[str, Option]:
        named: dict[str, Option] = {}
        for option in self.all_options:
            if option.stock in (None, stock) and named.setdefault(option.label, option) != option:
                raise InputError(f"Two options are both called '{option.label}'.")
        return named

    def known_catch_of(self, stock: str) -> dict[int, float]:
        by_stock = _is_by_stock(self.known_catch)
        return self.known_catch.get(stock, {}) if by_stock else self.known_catch

    def choose_stocks(self, stocks: Sequence[str]) -> list[str]:
        """Those of a model's stocks to project. A catch must say which of several it is for."""
        by_stock = _is_by_stock(self.known_catch)
        named = [self.stock, *(option.stock for option in self.options)]
        for name in [*named, *(self.known_catch if by_stock else [])]:
            if name is not None and name not in stocks:
                raise InputError(f"There is no stock '{name}'. {suggest(name, stocks)}")
        chosen = [s for s in stocks if self.stock in (None, s) and self.options_for(s)]
        if not chosen:
            raise InputError(f"None of the options is for the stock {self.stock}.")
        unassigned = any(o.rule == "catch" and o.stock is None for o in self.all_options)
        if len(chosen) > 1 and (unassigned or not by_stock):
            raise InputError(
                f"A catch is given, but not which stock it is for. Set stock (--stock) to one of "
                f"{', '.join(chosen)}, or give catches as multiples of recent catch."
            )
        return chosen
