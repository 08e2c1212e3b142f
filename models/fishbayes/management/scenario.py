"""What a projection assumes about nature, and about how closely a decision is carried out."""

from typing import Literal, Self

from pydantic import Field, model_validator

from fishbayes.io import Settings, Years
from fishbayes.recruitment.covariates import CovariateScenario
from fishbayes.recruitment.process import RECENT_YEARS
from fishbayes.recruitment.settings import ProcessName

RESAMPLED = ("resampled", "recent")
ABOUT_RECRUITMENT = ("recruitment", "covariates", "recent_recruitment_years", "shared_long_run")


class Scenario(Settings):
    recruitment: Literal["fitted", "resampled", "recent", ProcessName] = "fitted"
    recruitment_years: Years | None = None
    recent_recruitment_years: int = Field(default=RECENT_YEARS, ge=1, le=100)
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
