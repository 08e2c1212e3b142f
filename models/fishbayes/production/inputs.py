"""The ``[settings]`` of the surplus-production model, and the priors that some stand for."""

from numbers import Real
from typing import Annotated, Literal, Self, TypeGuard

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from fishbayes.errors import suggest
from fishbayes.inference.design import AS_JSON, CatchErrorSettings, Value, between
from fishbayes.io import Settings
from fishbayes.priors import Prior
from fishbayes.production.dynamics import shape_for

SHAPES = {"schaefer": 2.0, "fox": 1.0}
ESTIMATED = "estimated"
#: A yearly step overshoots K from an r of 1, and never settles from 2.
FASTEST_GROWTH = 1.5
#: 95% ranges of Schaefer's r, which is twice FMSY, as CMSY and JABBA take them.
RESILIENCE = {
    "very-low": (0.015, 0.1),
    "low": (0.05, 0.5),
    "medium": (0.2, 0.8),
    "high": (0.6, 1.5),
}
#: FMSY over M (Zhou and others 2012).
F_MSY_OVER_M = {"bony-fish": 0.87, "shark-or-ray": 0.41}
#: The median and log sd of the first biomass over K, by how hard the stock had been fished.
FIRST_DEPLETION = {
    "no": (0.9, 0.25),
    "lightly": (0.75, 0.3),
    "moderately": (0.5, 0.35),
    "heavily": (0.25, 0.45),
}
#: The median and log sd of the priors that change if no fishery aims at the stock's MSY.
FISHERIES = {
    "light": {"mean_f_ratio": (0.3, 0.6), "msy_over_catch": (2.0, 0.7)},
    "bycatch": {"mean_f_ratio": (0.7, 1.0), "msy_over_catch": (1.0, 0.9)},
}
#: By setting, the priors that it sets.
PRIORS_SET_BY = {
    "resilience": ("growth_rate",),
    "life_history": ("growth_rate",),
    "fished_before": ("initial_depletion",),
    "fishery": ("mean_f_ratio", "msy_over_catch"),
}
BY_SURVEY = (
    *("surveys", "catchability", "catchability_blocks", "catchability_walk"),
    *("survey_timing", "effort_creep", "hyperstability"),
)


def _is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, Real) and not isinstance(value, bool)


def _check_shape(value: object) -> float | str:
    if isinstance(value, str) and value.replace(".", "", 1).isdecimal():
        value = float(value)
    if _is_number(value) and 0.05 <= value <= 20:
        return float(value)
    if isinstance(value, str) and value.lower() in (*SHAPES, ESTIMATED):
        return value.lower()
    hint = suggest(str(value), [*SHAPES, ESTIMATED])
    raise ValueError(f"{value!r:.60} is not a named shape or a number from 0.05 to 20. {hint}")


Catchability = Annotated[Value, between("catchability", 0), AS_JSON]
Creep = Annotated[Value, between("effort_creep", -0.5, 0.5), AS_JSON]
Power = Annotated[Value, between("hyperstability", 0, 5), AS_JSON]
Share = Annotated[float, Field(ge=0, le=1)]
OneOrMore = BeforeValidator(lambda value: [value] if isinstance(value, str | int) else value)


class LifeHistory(Settings):
    """What a prior on r is taken from: natural mortality, or the age of the oldest animal."""

    natural_mortality: float | None = Field(default=None, ge=0.01, le=3)
    max_age: float | None = Field(default=None, ge=2, le=400)
    group: Literal["bony-fish", "shark-or-ray"] = "bony-fish"

    @model_validator(mode="after")
    def _require_one(self) -> Self:
        if (self.natural_mortality is None) == (self.max_age is None):
            raise ValueError("give one of natural_mortality and max_age")
        return self

    @property
    def f_msy(self) -> float:
        """By the usual rule, M is 5.4 over the greatest age."""
        return F_MSY_OVER_M[self.group] * (self.natural_mortality or 5.4 / (self.max_age or np.nan))


class ProductionSettings(CatchErrorSettings):
    """``SurplusProductionModel`` describes each."""

    shape: Annotated[float | str, PlainValidator(_check_shape)] = "schaefer"
    b_msy_share: float | None = Field(default=None, ge=0.1, le=0.8)
    curve_error: float | None = Field(default=None, ge=0.5, le=2)
    resilience: Literal["very-low", "low", "medium", "high"] | None = None
    life_history: LifeHistory | None = None
    fished_before: Literal["no", "lightly", "moderately", "heavily"] | None = None
    initial_depletion: float | None = Field(default=None, gt=0, le=2)
    depletion: dict[int, Prior] = Field(default_factory=dict)

    process_variance: float | None = Field(default=None, gt=0, le=1)
    process_rho: Annotated[float, Field(gt=-1, lt=1)] | Literal["estimated"] = 0.0
    productivity_walk: bool = False
    productivity_blocks: Annotated[tuple[int, ...], OneOrMore] = ()
    reference_productivity: Literal["current", "average"] = "current"

    fishery: Literal["targeted", "light", "bycatch"] = "targeted"
    fishing_rho: Share = 0.85
    catch_response: float | None = Field(default=None, ge=0, le=2)
    catch_cv: float | None = Field(default=None, ge=0, le=2)
    closed_below: Share = 0.005

    surveys: Annotated[tuple[str, ...], OneOrMore] = ()
    index_variance: float | None = Field(default=None, ge=0, le=4)
    added_sd: float = Field(default=0.0, ge=0, le=2)
    errors: Literal["lognormal", "student-t"] = "lognormal"
    survey_timing: dict[str, Share] = Field(default_factory=dict)
    catchability: dict[str, Catchability] = Field(default_factory=dict)
    catchability_blocks: dict[str, Annotated[tuple[int, ...], OneOrMore]] = Field(
        default_factory=dict
    )
    catchability_walk: Annotated[tuple[str, ...], OneOrMore] = ()
    effort_creep: dict[str, Creep] = Field(default_factory=dict)
    hyperstability: dict[str, Power] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _refuse_contradictions(self) -> Self:
        if self.b_msy_share is not None and self.shape != "schaefer":
            raise ValueError("give shape or b_msy_share, not both")
        for pair in (("resilience", "life_history"), ("fished_before", "initial_depletion")):
            if all(getattr(self, name) is not None for name in pair):
                raise ValueError(f"give {' or '.join(pair)}, not both")
        for year, prior in self.depletion.items():
            prior.require_within(f"depletion in {year}", 0)
        return self

    @property
    def fixed(self) -> dict[str, float]:
        """The parameters that are not estimated, and their values."""
        shape = shape_for(self.b_msy_share) if self.b_msy_share else self.shape
        values = {
            "shape": SHAPES.get(shape) if isinstance(shape, str) else shape,
            "curve_error": self.curve_error,
            "initial_depletion": self.initial_depletion,
            "process_variance": self.process_variance,
            "process_rho": None if isinstance(self.process_rho, str) else self.process_rho or None,
            "index_variance": self.index_variance,
            "catch_response": self.catch_response,
        }
        return {name: value for name, value in values.items() if value is not None}

    def stated_priors(self) -> dict[str, Prior]:
        """Those that follow from what the user says of the species and its fishery."""
        priors = {
            name: Prior.lognormal(median=median, log_sd=sd, reason=f'fishery = "{self.fishery}"')
            for name, (median, sd) in FISHERIES.get(self.fishery, {}).items()
        }
        if before := self.fished_before or ("no" if self.fishery == "light" else None):
            median, sd = FIRST_DEPLETION[before]
            priors["initial_depletion"] = Prior.lognormal(
                median=median, log_sd=sd, reason=f'fished_before = "{before}"'
            )
        if self.life_history:
            priors["growth_rate"] = self._growth_prior(self.life_history.f_msy, 0.5, "life_history")
        elif self.resilience:
            low, high = np.log(RESILIENCE[self.resilience])
            f_msy, sd = np.exp((low + high) / 2) / 2, (high - low) / 4
            priors["growth_rate"] = self._growth_prior(f_msy, sd, "resilience")
        return priors

    def _growth_prior(self, f_msy: float, log_sd: float, setting: str) -> Prior:
        """What is known of a species is its FMSY, so its r depends on the curve."""
        return Prior.lognormal(
            median=float(min(f_msy * self.fixed.get("shape", 1.5), FASTEST_GROWTH)),
            log_sd=float(log_sd),
            upper=FASTEST_GROWTH,
            reason=f"From the setting {setting}, which suggests an FMSY of {f_msy:.2g}.",
        )
