"""The ``[status]`` section of a spec, which is also the keyword arguments of ``status``."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from fishbayes.errors import InputError, suggest
from fishbayes.inference.fit import Fit, population_model
from fishbayes.inference.model import PopulationModel
from fishbayes.io import Settings, Years, parse_settings
from fishbayes.management.blending import Blending
from fishbayes.recruitment.inputs import CURVES, RecruitmentSettings

# Halving the bracket this often leaves F within a millionth of FMSY.
BISECTIONS = 20
MIN_REFERENCE_YEARS = 3
RECENT_CATCH_YEARS = 3
TIERS = ("tier-3", "tier-4")
_AGAINST_MSY = {"recent_years": 1, "depleted_below": 1.0, "f_target_share": 0.75}
STATED = ("stock_threshold", "stock_target", "f_threshold", "f_target")
_PROXY = {**_AGAINST_MSY, "depleted_below": 0.5, "reference_years": None, "sex": None}
_CRAB = {**_PROXY, "alpha": 0.1, "beta": 0.25, "abc_buffer": None}
#: The settings that each reference takes, where their defaults are not those of the class.
TAKEN: Mapping[str, Mapping[str, object]] = {
    "history": {"recent_years": 3, "reference_years": None},
    "msy": _AGAINST_MSY,
    "tier-3": {**_CRAB, "spr": 0.35},
    "tier-4": {**_CRAB, "gamma": 1.0, "base_m": None},
    "spr": {**_PROXY, "spr": 0.4},
    "f0.1": _PROXY,
    "stated": {"recent_years": 1, **dict.fromkeys(STATED)},
}
ALWAYS_TAKEN = ("reference", "blending")
#: One number, or one for each stock.
Stated = float | dict[str, float] | None


class Periods(NamedTuple):
    reference: np.ndarray
    recent: np.ndarray


@dataclass(frozen=True)
class ControlRule:
    """The limit on F as a share of FMSY: 1 above BMSY, and below it a line that would reach zero
    at B/BMSY = ``alpha``. Directed fishing stops at or below ``beta``."""

    alpha: float
    beta: float

    def share(self, b_ratio: np.ndarray) -> np.ndarray:
        return self._sloped(b_ratio) * (b_ratio > self.beta)

    def _sloped(self, b_ratio: np.ndarray) -> np.ndarray:
        return np.clip((b_ratio - self.alpha) / (1 - self.alpha), 0.0, 1.0)

    def limit(
        self, b_ratio_after: Callable[[np.ndarray], np.ndarray], f_msy: np.ndarray
    ) -> np.ndarray:
        """The F that the line gives at the B/BMSY which that same F leaves.

        As in GMACS, the fishery closes only if the stock would be at or below ``beta`` even with
        no directed fishing. Just above that, fishing at the limit may leave it below ``beta``.
        """
        high = self.share(b_ratio_after(np.zeros_like(f_msy)))
        low = np.minimum(self._sloped(b_ratio_after(high * f_msy)), high)
        for _ in range(BISECTIONS if (high > low).any() else 0):
            middle = (low + high) / 2
            allowed = middle <= self._sloped(b_ratio_after(middle * f_msy))
            low, high = np.where(allowed, middle, low), np.where(allowed, high, middle)
        return low * f_msy


class StatusSettings(Settings):
    """What a stock is judged against. ``docs/methods/status.md`` defines each setting."""

    reference: Literal["history", "msy", "spr", "f0.1", "stated", "tier-3", "tier-4"] = "history"
    reference_years: Years | None = None
    recent_years: int = Field(default=3, ge=1)
    blending: Blending = "survivors"
    depleted_below: float = Field(default=1.0, gt=0, le=1)
    f_target_share: float = Field(default=0.75, gt=0, le=1)
    sex: str | None = None
    alpha: float = Field(default=0.1, ge=0, lt=1)
    beta: float = Field(default=0.25, ge=0, lt=1)
    gamma: float = Field(default=1.0, gt=0, le=10)
    base_m: float | None = Field(default=None, gt=0, le=5)
    spr: float = Field(default=0.35, gt=0, lt=1)
    abc_buffer: float | None = Field(default=None, ge=0, lt=1)
    stock_threshold: Stated = None
    stock_target: Stated = None
    f_threshold: Stated = None
    f_target: Stated = None

    @model_validator(mode="before")
    @classmethod
    def _apply_the_reference(cls, values: object) -> object:
        if not isinstance(values, Mapping):
            return values
        reference = str(values.get("reference", "history"))
        if reference not in TAKEN:
            return values
        for name in values:
            users = [each for each, taken in TAKEN.items() if name in taken]
            if users and reference not in users:
                raise ValueError(
                    f"{name} has no effect when reference is '{reference}'; it is for "
                    f"{' and '.join(users)}"
                )
        return {**TAKEN[reference], **values}

    @model_validator(mode="after")
    def _require_a_rule(self) -> Self:
        if self.alpha > self.beta:
            raise ValueError(f"alpha, {self.alpha:g}, must not be above beta, {self.beta:g}")
        if self.reference == "stated" and None in (self.stock_threshold, self.f_threshold):
            raise ValueError("the reference 'stated' needs stock_threshold and f_threshold")
        return self

    @classmethod
    def for_model(
        cls, model: PopulationModel, values: Mapping[str, object], where: str = "status"
    ) -> Self:
        """The settings under the model's own reference, unless they name another that it offers."""
        settings = parse_settings(cls, {"reference": model.references[0], **values}, where)
        offered = dict.fromkeys([*model.references, "stated"])
        cannot = f"{where}: a {model.kind} model cannot give the reference '{settings.reference}'"
        if settings.reference not in offered:
            raise InputError(f"{cannot}. Choose from: {', '.join(offered)}.")
        if settings.reference == "msy" and _lacks_a_curve(model):
            raise InputError(
                f"{cannot} without a stock-recruit curve. Fit it with recruitment "
                f"{' or '.join(CURVES)}, or use the reference 'spr'."
            )
        if settings.reference == "stated":
            settings._check_stated(list(model.series["stock"].unique()), where)
        return settings

    def _check_stated(self, stocks: list[str], where: str) -> None:
        for name in STATED:
            given = getattr(self, name)
            if isinstance(given, dict):
                for stock in given.keys() - stocks:
                    hint = suggest(stock, stocks)
                    raise InputError(f"{where}: {name}: there is no stock '{stock}'. {hint}")
                if lacking := [stock for stock in stocks if stock not in given]:
                    raise InputError(f"{where}: {name} has no value for stock '{lacking[0]}'.")
            elif given is not None and name.startswith("stock") and len(stocks) > 1:
                raise InputError(
                    f"{where}: {name} needs a value for each stock, by name: {', '.join(stocks)}."
                )
        for stock in stocks:
            low, aim, f_high, f_aim = self.stated(stock).values()
            if not (0 < low <= aim and 0 < f_aim <= f_high):
                raise InputError(
                    f"{where}: for stock '{stock}', each stated level must be above zero, "
                    "stock_target no lower than stock_threshold, and f_target no higher than "
                    "f_threshold."
                )

    def stated(self, stock: str) -> dict[str, float]:
        """A stock's stated levels. A target that is not stated is its threshold."""
        levels = {}
        for name in STATED:
            given = getattr(self, name)
            if given is None:
                given = getattr(self, name.replace("target", "threshold"))
            levels[name] = given[stock] if isinstance(given, dict) else given
        return levels

    @classmethod
    def of(cls, fit: Fit, changes: Mapping[str, object] | None = None) -> Self:
        """Those that the fit was assessed with, and any changes. Another reference starts from
        its own defaults, but keeps the blending and any reference years that it can use."""
        model, changes = population_model(fit), dict(changes or {})
        stored = {"reference": model.references[0], **fit.spec.get("status", {})}
        if (reference := changes.get("reference", stored["reference"])) != stored["reference"]:
            kept = {"blending", *({"reference_years"} & set(TAKEN.get(str(reference), ())))}
            stored = {name: value for name, value in stored.items() if name in kept}
        return cls.for_model(model, stored | changes)

    def to_spec(self) -> dict[str, object]:
        """Each setting that the reference takes, in a form that JSON can hold."""
        return self.model_dump(mode="json", include={*ALWAYS_TAKEN, *TAKEN[self.reference]})

    @property
    def recent_catch_years(self) -> int:
        """How many years make "recent catch". Status against MSY is of the last year alone by
        default, but one year's catch is too erratic to build options on."""
        if self.reference == "history":
            return self.recent_years
        return max(self.recent_years, RECENT_CATCH_YEARS)

    @property
    def point_names(self) -> tuple[str, str] | None:
        """What ``b_msy`` and ``f_msy`` are called, under a reference that has them."""
        if self.reference in ("history", "stated"):
            return None
        suffix = {"spr": f"{100 * self.spr:g}%", "f0.1": "0.1"}.get(self.reference, "MSY")
        return f"B{suffix}", f"F{suffix}"

    @property
    def control_rule(self) -> ControlRule | None:
        return ControlRule(self.alpha, self.beta) if self.reference in TIERS else None

    def periods(self, fished: np.ndarray, stock: str) -> Periods:
        """The reference years and the recent ones, among the years with an F."""
        if fished.size < max(self.recent_years, MIN_REFERENCE_YEARS):
            raise InputError(
                f"Stock '{stock}' has catch for all of its series in only {fished.size} years, "
                "too few for its status."
            )
        first, last = self.reference_years or (fished[0], fished[-1])
        reference = fished[(fished >= first) & (fished <= last)]
        if reference.size < MIN_REFERENCE_YEARS:
            raise InputError(
                f"reference_years {first}-{last} cover {reference.size} of the years with catch "
                f"for stock '{stock}', {fished[0]}-{fished[-1]}; at least {MIN_REFERENCE_YEARS} "
                "are needed."
            )
        return Periods(reference, fished[-self.recent_years :])


def _lacks_a_curve(model: PopulationModel) -> bool:
    """A model without recruits has a production curve in its place."""
    return isinstance(model.settings, RecruitmentSettings) and not model.settings.has_curve


def with_status(fit: Fit, **settings: object) -> Fit:
    """The same fit under other ``[status]`` settings, which every analysis of it then follows.

    Parameters
    ----------
    fit
        The fit of a population model. It is not refitted.
    **settings
        As ``status`` takes them, such as ``reference="tier-4"``.
    """
    return replace(fit, spec={**fit.spec, "status": StatusSettings.of(fit, settings).to_spec()})
