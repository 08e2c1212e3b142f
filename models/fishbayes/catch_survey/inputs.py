"""The catch-survey model's settings, any of which may differ between series, surveys and years.

A table's keys are labels, years or ``default``, and its values are again any of the three:
``{"default": 0.15, "SNE": {"default": 0.15, 1997: 0.65}}``. A year's value holds until the next.
A narrower label overrides a wider one, and a place overrides a sex, except that a change by year
for a sex also holds in a place that has only one value.
"""

import itertools
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from numbers import Real
from typing import Annotated, Any, Literal, Self, TypeAlias, cast

import pandas as pd
import xarray as xr
from pydantic import Field, PlainSerializer, PlainValidator, field_validator, model_validator

from fishbayes.catch_survey.reading import MAX_NATURAL_MORTALITY, MAX_SURVEY_INTERVAL, SCHEDULES
from fishbayes.errors import InputError, suggest
from fishbayes.inference.assumed import changed_fields
from fishbayes.inference.design import CatchErrorSettings, Value
from fishbayes.priors import Prior, is_prior
from fishbayes.recruitment.inputs import RecruitmentSettings

DEFAULT = "default"
# A table by year may run past the data, and a peel shortens them, but not by this much.
YEARS_BEFORE, YEARS_AFTER = 100, 50
Table: TypeAlias = "Value | dict[str, Table] | None"
Keys: TypeAlias = tuple[str, ...]
CORRELATIONS = ("fishing_rho", "index_correlation")
OF_EITHER_SIGN = ("recruit_rho", "recruit_covariate_effect_per_sd", "fishing_response")
BAYES_ONLY = (
    *("fishing", "fishing_responds", "catch_cv", "catch_cv_fills_blanks"),
    *("errors", "correlated_errors", "catchability", "total_mortality"),
)
BY_YEAR = ("natural_mortality", "catch_cv", *SCHEDULES)
BY_SERIES = ("prerecruit_survival", "prerecruit_transition")
BY_SURVEY = ("q_ratio", "prerecruit_q_ratio", "catchability", "survey_weights")
BY_LABEL = (*BY_YEAR, *BY_SERIES, *BY_SURVEY, "total_mortality")
OF_PRERECRUITS = (*BY_SERIES, "prerecruit_q_ratio")
#: The settings that are shares, from 0 to 1.
SHARES = ("catch_timing", "recruit_selectivity", *BY_SERIES)
Sharable = Literal[
    "natural_mortality", "recruit_natural_mortality", "q_ratio", "prerecruit_q_ratio"
]
LEAST_SQUARES_ONLY = ("recruit_weight", "bootstraps")
# A catch known more closely than this changes no estimate, and is far slower to sample.
SMALLEST_CATCH_CV = 0.01


def _parse(given: object, zero_ok: bool = False) -> Table:
    if given is None:
        return given
    if is_prior(given):
        return Prior.from_dict(given)
    if isinstance(given, xr.DataArray):
        given = given.to_pandas()
    if isinstance(given, pd.Series):
        given = given.to_dict()
    if isinstance(given, Mapping):
        return {str(key): _parse(value, zero_ok) for key, value in given.items()}
    number = float(given) if isinstance(given, Real) and not isinstance(given, bool) else math.nan
    if not (0 < number < math.inf or (zero_ok and number == 0)):
        raise InputError(
            f"must be a number {'from 0 to 1' if zero_ok else 'above zero'}, a prior, or a table "
            f"of them by year or label; not {given!r:.60}"
        )
    return number


def with_each(assumption: Table, change: Callable[[Value], Any]) -> Any:
    """The same table, with every number and prior in it changed."""
    if isinstance(assumption, dict):
        return {key: with_each(inner, change) for key, inner in assumption.items()}
    return None if assumption is None else change(assumption)


def _as_json(assumption: Table) -> object:
    return with_each(assumption, lambda v: v.to_dict() if isinstance(v, Prior) else v)


Assumption = Annotated[Any, PlainValidator(_parse), PlainSerializer(_as_json)]
#: An assumption that may be zero.
Share = Annotated[Any, PlainValidator(lambda given: _parse(given, True)), PlainSerializer(_as_json)]


def entries(assumption: Table, path: Keys = ()) -> dict[Keys, Value]:
    """Every number and prior in it, by the keys that lead there."""
    if not isinstance(assumption, dict):
        return {} if assumption is None else {path: assumption}
    inside = (entries(inner, (*path, key)) for key, inner in assumption.items())
    return {keys: value for found in inside for keys, value in found.items()}


def without_labels(assumption: Table, labels: Collection[str]) -> Table:
    if not isinstance(assumption, dict):
        return assumption
    return {
        key: without_labels(inner, labels) for key, inner in assumption.items() if key not in labels
    }


def check_keys(name: str, assumption: Table, labels: Collection[str], years: range | None) -> None:
    """Refuse a key that matches nothing, since its value would silently go unused."""
    if not isinstance(assumption, dict):
        return
    for key, inner in assumption.items():
        if years is not None and key.isdecimal() and key not in labels:
            if isinstance(inner, dict):
                raise InputError(f"{name}: put the years inside the labels, not under {key}.")
            if not years.start - YEARS_BEFORE <= int(key) < years.stop + YEARS_AFTER:
                raise InputError(f"{name}: {key} is not a year of the data, nor a label in it.")
        elif key != DEFAULT and key not in labels:
            raise InputError(f"{name}: the data have no '{key}'. {suggest(key, labels)}")
        check_keys(name, inner, labels, years)


def by_year(assumption: Table, labels: Sequence[str], known: Collection[str]) -> dict[float, Value]:
    """The values for one series or survey, each under the year from which it holds.

    ``labels`` are its own, the most specific first and its sex last; ``known`` are those of all
    the data.
    """
    if not isinstance(assumption, dict):
        return {} if assumption is None else {-math.inf: assumption}
    blocks = by_year(assumption.get(DEFAULT), labels, known)
    dated = {
        float(key): cast(Value, value)
        for key, value in assumption.items()
        if key.isdecimal() and key not in known
    }
    blocks = _laid_over(blocks, dated)
    *places, sex = labels
    by_sex = by_year(assumption.get(sex), labels, known)
    by_place: dict[float, Value] = {}
    for label in reversed(places):
        by_place = _laid_over(by_place, by_year(assumption.get(label), labels, known))
    blocks = _laid_over(_laid_over(blocks, by_sex), by_place)
    if set(by_place) == {-math.inf} and sex not in places and labels[0] not in assumption:
        blocks = _laid_over(blocks, {year: v for year, v in by_sex.items() if year > -math.inf})
    return dict(sorted(blocks.items()))


def unused_entries(
    assumption: Table, users: Sequence[tuple[Sequence[str], Sequence[int]]], known: Collection[str]
) -> list[Keys]:
    """The keys that lead to each value that is never in force, other than a default.

    ``users`` has the labels, as ``by_year`` takes them, and the years of each series or survey.
    """
    paths = list(entries(assumption))
    numbers = itertools.count()
    numbered = with_each(assumption, lambda _: next(numbers))
    used = set()
    for labels, years in users:
        blocks = by_year(numbered, labels, known)
        for start, end in itertools.pairwise([*blocks, math.inf]):
            if start <= years[-1] and end > years[0]:
                used.add(blocks[start])
    return [path for at, path in enumerate(paths) if at not in used and set(path) - {DEFAULT}]


def _laid_over(general: dict[float, Value], specific: dict[float, Value]) -> dict[float, Value]:
    start = min(specific, default=math.inf)
    return {year: value for year, value in general.items() if year < start} | specific


def _check_value(name: str, value: Value) -> None:
    if name == "catch_cv" and (isinstance(value, Prior) or not SMALLEST_CATCH_CV <= value <= 1):
        raise InputError(f"catch_cv takes numbers from {SMALLEST_CATCH_CV} to 1, not {value}")
    if name == "total_mortality" and (
        not isinstance(value, Prior) or value.distribution != "lognormal" or value.is_truncated
    ):
        raise InputError("total_mortality takes a lognormal prior without bounds")
    if isinstance(value, Prior):
        value.require_within(name, 0, 1 if name in SHARES else math.inf)
        if name in ("survey_weights", "catch_timing", "survey_interval"):
            raise InputError(f"{name} takes numbers, not priors")
    elif name == "catchability":
        raise InputError("catchability takes a prior, such as a lognormal with a small cv")
    elif name in SHARES and value > 1:
        raise InputError(f"{name}: must be a share from 0 to 1, not {value:g}")
    elif name == "survey_interval" and value > MAX_SURVEY_INTERVAL:
        raise InputError(f"survey_interval is in years, up to {MAX_SURVEY_INTERVAL:g}")
    elif name.endswith("natural_mortality") and value > MAX_NATURAL_MORTALITY:
        raise InputError(f"{name} is {value:g}; give a yearly rate, such as 0.15")


class CatchSurveySettings(RecruitmentSettings, CatchErrorSettings):
    natural_mortality: Assumption = None
    total_mortality: Assumption = None
    q_ratio: Assumption = None
    catchability: Assumption = None
    survey_weights: Assumption = None
    catch_cv: Assumption = None
    fishing: Literal["autoregressive", "independent"] = "autoregressive"
    fishing_responds: bool | None = None
    errors: Literal["lognormal", "student-t"] = "lognormal"
    correlated_errors: bool = True
    zero_index: Literal["censored", "neighbours"] = "censored"
    process_error: bool = False
    natural_mortality_walk: bool = False
    catch_timing: Share = None
    survey_interval: Assumption = None
    recruit_natural_mortality: Assumption = None
    recruit_selectivity: Share = None
    prerecruit_survival: Assumption = None
    prerecruit_transition: Assumption = None
    prerecruit_q_ratio: Assumption = None
    advice_in: Literal["numbers", "weight"] | None = None
    shared: tuple[Sharable, ...] = ()
    pooled: tuple[Sharable, ...] = ()
    recruit_weight: float = Field(1.0, gt=0)
    bootstraps: int = Field(2000, ge=10, le=100_000)

    @field_validator("shared", "pooled", mode="before")
    @classmethod
    def _one_name_is_a_list(cls, names: object) -> object:
        return (names,) if isinstance(names, str) else names

    @model_validator(mode="after")
    def _settings_suit_each_other(self) -> Self:
        if self.fishing_responds and self.has_curve:
            raise InputError("fishing_responds cannot be combined with a stock-recruit curve")
        if both := sorted(set(self.shared) & set(self.pooled)):
            raise InputError(f"{both[0]} can be shared or pooled, but not both")
        for name in BY_LABEL:
            for value in entries(getattr(self, name)).values():
                _check_value(name, value)
        return self

    @property
    def responds(self) -> bool:
        """Whether F depends on abundance."""
        return self.fishing_responds is not False and not self.has_curve

    def changed(self, names: tuple[str, ...]) -> list[str]:
        """Those of the settings that are not at their defaults."""
        changed = changed_fields(self)
        return [name for name in names if name in changed]

    def priors_in_use(self, priors: Mapping[str, Prior], *, covariates: bool) -> dict[str, Prior]:
        """The priors of the parts of the model that are switched on."""
        switches = {
            **dict.fromkeys(self.unused_priors(covariates=covariates), False),
            "fishing_rho": self.fishing == "autoregressive",
            "fishing_response": self.responds,
            "index_correlation": self.correlated_errors,
            "process_sd": self.process_error,
            "natural_mortality_sd": self.natural_mortality_walk,
            "pooling_sd": bool(self.pooled),
        }
        return {name: prior for name, prior in priors.items() if switches.get(name, True)}


def check_priors(priors: Mapping[str, Prior], settings: CatchSurveySettings) -> None:
    settings.check_priors(priors)
    for name, prior in priors.items():
        if name in CORRELATIONS:
            prior.require_within(name, -1, 1)
        elif name in SHARES:
            prior.require_within(name, 0, 1)
        elif name not in OF_EITHER_SIGN:
            prior.require_within(name, 0)
