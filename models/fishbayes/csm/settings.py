"""The catch-survey model's settings: a spec's ``[settings]``, and the model's keywords."""

from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from fishbayes.csm.assumptions import Assumption, leaves
from fishbayes.data.catch_survey_table import MAX_NATURAL_MORTALITY
from fishbayes.errors import InputError
from fishbayes.priors import Prior
from fishbayes.recruitment.settings import RecruitmentSettings

CORRELATIONS = ("fishing_rho", "index_correlation")
OF_EITHER_SIGN = ("recruit_rho", "recruit_covariate_effect_per_sd")
BAYES_ONLY = ("fishing", "catch_cv", "errors", "correlated_errors", "catchability")
BY_LABEL = ("natural_mortality", "q_ratio", "catchability", "survey_weights", "catch_cv")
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
    errors: Literal["lognormal", "student-t"] = "lognormal"
    correlated_errors: bool = True
    zero_index: Literal["censored", "neighbours"] = "censored"
    process_error: bool = False
    natural_mortality_walk: bool = False
    recruit_weight: float = Field(1.0, gt=0)
    bootstraps: int = Field(2000, ge=10, le=100_000)

    @field_validator("natural_mortality", "q_ratio", "catchability")
    @classmethod
    def _priors_are_positive(cls, assumption: Any, info: ValidationInfo) -> Any:
        for leaf in leaves(assumption):
            if isinstance(leaf, Prior):
                leaf.require_within(str(info.field_name), 0)
        return assumption

    @model_validator(mode="after")
    def _values_suit_their_setting(self) -> Self:
        if any(not isinstance(leaf, Prior) for leaf in leaves(self.catchability)):
            raise InputError("catchability takes a prior, such as a lognormal with a small cv")
        if any(isinstance(leaf, Prior) for leaf in leaves(self.survey_weights)):
            raise InputError("survey_weights takes numbers, not priors")
        for leaf in leaves(self.catch_cv):
            if isinstance(leaf, Prior) or not SMALLEST_CATCH_CV <= leaf <= 1:
                raise InputError(
                    f"catch_cv takes numbers from {SMALLEST_CATCH_CV} to 1, not {leaf}"
                )
        for leaf in leaves(self.natural_mortality):
            if not isinstance(leaf, Prior) and leaf > MAX_NATURAL_MORTALITY:
                raise InputError(f"natural_mortality is {leaf:g}; give a yearly rate, such as 0.15")
        return self

    def changed(self, names: tuple[str, ...]) -> list[str]:
        """Those of the settings that are not at their defaults."""
        fields = type(self).model_fields
        return [name for name in names if getattr(self, name) != fields[name].default]

    def priors_in_use(self, priors: Mapping[str, Prior], *, covariates: bool) -> dict[str, Prior]:
        """The priors of the parts of the model that are switched on."""
        switches = {
            **dict.fromkeys(self.unused_priors(covariates=covariates), False),
            "fishing_rho": self.fishing == "autoregressive",
            "index_correlation": self.correlated_errors,
            "process_sd": self.process_error,
            "natural_mortality_sd": self.natural_mortality_walk,
        }
        return {name: prior for name, prior in priors.items() if switches.get(name, True)}


def check_priors(priors: Mapping[str, Prior], settings: CatchSurveySettings) -> None:
    settings.check_priors(priors)
    for name, prior in priors.items():
        if name in CORRELATIONS:
            prior.require_within(name, -1, 1)
        elif name not in OF_EITHER_SIGN:
            prior.require_within(name, 0)
