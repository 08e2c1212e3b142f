"""The ``[settings]`` of the age-structured model."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from fishbayes.errors import InputError
from fishbayes.inference.design import AS_JSON, Value, between
from fishbayes.io.specs import parse_years
from fishbayes.recruitment.inputs import RecruitmentSettings


def _ages(given: object) -> tuple[int, int]:
    try:
        return parse_years(given)
    except InputError:
        raise ValueError(f"{given!r} is not a first and last age, such as 2-4") from None


Ages = Annotated[tuple[int, int], BeforeValidator(_ages)]
Mortality = Annotated[Value, between("natural_mortality", 0, 5), AS_JSON]
Multiplier = Annotated[Value, between("natural_mortality_multiplier", 0, 20), AS_JSON]
OneOrMore = BeforeValidator(lambda value: [value] if isinstance(value, str | int) else value)


class AgeSettings(RecruitmentSettings):
    """``CatchAtAgeModel`` describes each."""

    f_ages: Ages | None = None
    natural_mortality: Mortality | None = None
    natural_mortality_multiplier: Multiplier | None = None
    process_sd: float | None = Field(default=None, ge=0.02, le=2)

    fishing: Literal["random-walk", "separable"] = "random-walk"
    selectivity_blocks: Annotated[tuple[int, ...], OneOrMore] | dict[str, tuple[int, ...]] = ()
    flat_selectivity_from: int | dict[str, int] = {}
    flat_catchability_from: int | dict[str, int] = {}

    observations: Literal["at-age", "compositions"] = "at-age"
    variances: Literal["by-age", "shared"] = "by-age"
    correlated_ages: Literal["surveys", "catch", "both", "neither"] = "neither"
    zeros: Literal["censored", "missing"] = "censored"
    surveys: Annotated[tuple[str, ...], OneOrMore] = ()
    survey_timing: dict[str, Annotated[float, Field(ge=0, le=1)]] = {}

    @model_validator(mode="after")
    def _lag_goes_with_a_curve(self) -> Self:
        """Here the lag need not be given, since it is the age of the recruits."""
        if self.spawner_lag is not None and not self.has_curve:
            raise ValueError("spawner_lag applies only with a stock-recruit curve")
        return self

    @model_validator(mode="after")
    def _blocks_are_separable(self) -> Self:
        if self.selectivity_blocks and self.fishing != "separable":
            raise ValueError("selectivity_blocks apply only if fishing is 'separable'")
        return self
