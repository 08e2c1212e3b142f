"""The catch-survey model's settings: a spec's ``[settings]``, and the model's keywords."""

import math
from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from fishbayes.csm.assumptions import Assumption, Share, leaves
from fishbayes.data.catch_survey_table import MAX_NATURAL_MORTALITY, MAX_SURVEY_INTERVAL, SCHEDULES
from fishbayes.errors import InputError
from fishbayes.inference.assumed import changed_fields
from fishbayes.priors import Prior
from fishbayes.recruitment.settings import RecruitmentSettings

CORRELATIONS = ("fishing_rho", "index_correlation")
OF_EITHER_SIGN = ("recruit_rho", "recruit_covariate_effect_per_sd", "fishing_response")
BAYES_ONLY = (
    *("fishing", "fishing_responds", "catch_cv"),
    *("errors", "correlated_errors", "catchability"),
)
BY_YEAR = ("natural_mortality", "catch_cv", *SCHEDULES)
BY_SERIES = ("prerecruit_survival", "prerecruit_transition")
BY_SURVEY = ("q_ratio", "prerecruit_q_ratio", "catchability", "survey_weights")
BY_LABEL = (*BY_YEAR, *BY_SERIES, *BY_SURVEY)
OF_PRERECRUITS = (*BY_SERIES, "prerecruit_q_ratio")
#: The settings that are shares, from 0 to 1.
SHARES = ("catch_timing", "recruit_selectivity", *BY_SERIES)
Sharable = Literal[
    "natural_mortality", "recruit_natural_mortality", "q_ratio", "prerecruit_q_ratio"
]
LEAST_SQUARES_ONLY = ("recruit_weight", "bootstraps")
# A catch known more closely than this changes no estimate, and is far slower to sample.
SMALLEST_CATCH_CV = 0.01


class CatchSurveySettings(RecruitmentSettings):
    natural_mortality: Assumption = None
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

    @field_validator(*BY_LABEL)
    @classmethod
    def _within_range(cls, assumption: Any, info: ValidationInfo) -> Any:
        name = str(info.field_name)
        for leaf in leaves(assumption):
            if isinstance(leaf, Prior):
                leaf.require_within(name, 0, 1 if name in SHARES else math.inf)
            elif name in SHARES and leaf > 1:
                raise InputError(f"must be a share from 0 to 1, not {leaf:g}")
        return assumption

    @field_validator("shared", "pooled", mode="before")
    @classmethod
    def _one_name_is_a_list(cls, names: Any) -> Any:
        return (names,) if isinstance(names, str) else names

    @model_validator(mode="after")
    def _values_suit_their_setting(self) -> Self:
        if any(not isinstance(leaf, Prior) for leaf in leaves(self.catchability)):
            raise InputError("catchability takes a prior, such as a lognormal with a small cv")
        for name in ("survey_weights", "catch_timing", "survey_interval"):
            if any(isinstance(leaf, Prior) for leaf in leaves(getattr(self, name))):
                raise InputError(f"{name} takes numbers, not priors")
        if any(
            isinstance(v, float) and v > MAX_SURVEY_INTERVAL for v in leaves(self.survey_interval)
        ):
            raise InputError(f"survey_interval is in years, up to {MAX_SURVEY_INTERVAL:g}")
        if self.fishing_responds and self.has_curve:
            raise InputError("fishing_responds cannot be combined with a stock-recruit curve")
        for name in set(self.shared) & set(self.pooled):
            raise InputError(f"{name} can be shared or pooled, but not both")
        for leaf in leaves(self.catch_cv):
            if isinstance(leaf, Prior) or not SMALLEST_CATCH_CV <= leaf <= 1:
                raise InputError(
                    f"catch_cv takes numbers from {SMALLEST_CATCH_CV} to 1, not {leaf}"
                )
        for name in ("natural_mortality", "recruit_natural_mortality"):
            for leaf in leaves(getattr(self, name)):
                if not isinstance(leaf, Prior) and leaf > MAX_NATURAL_MORTALITY:
                    raise InputError(f"{name} is {leaf:g}; give a yearly rate, such as 0.15")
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
