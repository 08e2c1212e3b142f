"""The ``[projection]`` section of a spec, which is also the keyword arguments of ``project``."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from fishbayes.errors import InputError, suggest
from fishbayes.management.harvest import MAX_EFFORT
from fishbayes.management.options import Amount, Level, Option, Ramp, check_schedule
from fishbayes.management.scenario import RESAMPLED, Scenario

MAX_YEARS = 100
MAX_OPTIONS = 200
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


def laid_over(stored: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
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


def _is_by_stock(known: Any) -> bool:
    return isinstance(known, Mapping) and all(isinstance(v, Mapping) for v in known.values())


def _check_known_catch(known: Any) -> dict[Any, Any]:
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
    start_year: int | None = None
    max_effort: float = Field(default=MAX_EFFORT, ge=0.1, le=10)
    average_years: int = Field(default=1, ge=1, le=20)

    p_star: Annotated[tuple[Probability, ...], OneOrMore] = Field(default=(), max_length=20)
    p_star_years: int = Field(default=1, ge=1, le=MAX_YEARS)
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
