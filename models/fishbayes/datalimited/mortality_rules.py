"""Procedures that estimate total mortality, and scale the recent catch to a target F."""

from abc import abstractmethod

import numpy as np
from pydantic import Field
from scipy.optimize import elementwise

from fishbayes.catch_survey.dynamics import exploitation_rate
from fishbayes.datalimited.observations import AGE_SAMPLE_YEARS, RECENT_YEARS, Observations
from fishbayes.datalimited.rules import Rule, gap_in, latest, period_mean

FMSY_OVER_M = 0.75
MIN_AGES = 3
STEEPEST_CURVE = 10.0
FLAT_SELECTIVITY = (
    "assumes flat selectivity, with all {} equally likely to be caught, so the limit is too low if "
    "old fish escape the gear"
)


class MortalityRule(Rule):
    recent_years: int
    fmsy_over_m: float | None = Field(default=None, gt=0, le=10)
    max_fishing_mortality: float = Field(default=3.0, gt=0)

    @abstractmethod
    def total_mortality(self, data: Observations) -> np.ndarray: ...

    @abstractmethod
    def sample_gap(self, data: Observations) -> str:
        """Why one set of samples gives no estimate of Z; empty if it gives one."""

    def implausibility(self, data: Observations) -> str:
        """What is wrong with the estimate from one set of data; empty if nothing."""
        total, natural = float(self.total_mortality(data)), float(data.natural_mortality)
        if total <= 0:
            return f"Z is {total:.3g}, but mortality must be above zero"
        if total <= natural:
            return f"Z ({total:.3g}) is at or below M ({natural:.3g}), as if nobody were fishing"
        if total - natural > self.max_fishing_mortality:
            return f"Z ({total:.3g}) implies an F above {self.max_fishing_mortality:g}"
        return ""

    def _gap(self, data: Observations) -> str:
        gap = self.sample_gap(data) or gap_in(data, "catch", latest(self.recent_years), "recent")
        fault = "" if gap else self.implausibility(data)
        return f"implausible: {fault}" if fault else gap

    def _advise(self, data: Observations) -> np.ndarray:
        natural = data.natural_mortality
        fishing = self.total_mortality(data) - natural
        fishing = np.where((fishing > 0) & (fishing <= self.max_fishing_mortality), fishing, np.nan)
        multiple = self.fmsy_over_m or np.nan_to_num(data.fmsy_over_m, nan=FMSY_OVER_M)
        catch = period_mean(data.catch, latest(self.recent_years))
        biomass = catch / exploitation_rate(fishing, natural)
        return biomass * exploitation_rate(multiple * natural, natural)


class CatchCurve(MortalityRule):
    kind = "CatchCurve"
    needs = ("catch", "catch_at_age", "natural_mortality")

    recent_years: int = Field(default=AGE_SAMPLE_YEARS, ge=1, le=100)
    first_age: int | None = Field(default=None, ge=0)

    @property
    def summary(self) -> str:
        return "Scales the recent catch to a target fishing rate, judged from the ages caught"

    def caution(self, data: Observations) -> str:
        first = "the commonest age" if self.first_age is None else f"age {self.first_age}"
        return FLAT_SELECTIVITY.format(f"fish from {first} on")

    def total_mortality(self, data: Observations) -> np.ndarray:
        return catch_curve(data.catch_at_age, data.ages, self.first_age)[0]

    def sample_gap(self, data: Observations) -> str:
        if np.isnan(self.total_mortality(data)):
            return (
                f"a catch curve needs {MIN_AGES} ages with fish from its first, besides the oldest"
            )
        return ""


def catch_curve(
    counts: np.ndarray, ages: np.ndarray, first_age: int | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Z by maximum likelihood, and the fitted counts, which are NaN at ages that were not used.

    The curve runs from ``first_age``, or else the commonest age. It leaves out the oldest age,
    which may be a plus group. Unlike a regression of logarithms it uses the ages with no fish.
    """
    if len(ages) <= MIN_AGES:
        return np.full(counts.shape[:-1], np.nan), np.full(counts.shape, np.nan)
    younger = ages < ages[-1]
    peak = ages[np.argmax(np.nan_to_num(counts) * younger, axis=-1)]
    since = ages - (peak if first_age is None else np.full_like(peak, first_age))[..., None]
    used = (since >= 0) & younger
    fish = np.where(used, counts, 0)
    enough = (fish > 0).sum(axis=-1) >= MIN_AGES
    caught = np.where(enough, fish.sum(axis=-1), np.nan)[..., None]
    mean_age = (fish * since).sum(axis=-1, keepdims=True) / caught
    # The likelihood is greatest where the curve has the sample's mean age.
    flat = (values.reshape(-1, len(ages)) for values in (since, used))
    total = _rate_with_mean_age(mean_age.ravel(), *flat).reshape(caught.shape)
    fitted = np.where(used, caught * _falling_shares(total, since, used), np.nan)
    return np.where(enough, total[..., 0], np.nan), fitted


def _rate_with_mean_age(mean_age: np.ndarray, since: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Z for each row. A sample beyond the steepest curve, falling or rising, gets that curve's."""

    def excess(total: np.ndarray, rows: np.ndarray) -> np.ndarray:
        shares = _falling_shares(total[..., None], since[rows], used[rows])
        return (shares * since[rows]).sum(axis=-1) - mean_age[rows]

    found = elementwise.find_root(
        excess,
        (-STEEPEST_CURVE, STEEPEST_CURVE),
        args=(np.arange(mean_age.size),),
        tolerances={"xatol": 1e-10},
    )
    return np.where(found.success, found.x, np.sign(found.f_bracket[0]) * STEEPEST_CURVE)


def _falling_shares(total: np.ndarray, since: np.ndarray, used: np.ndarray) -> np.ndarray:
    survivors = np.exp(np.minimum(-total * since, 600)) * used
    return survivors / np.maximum(survivors.sum(axis=-1, keepdims=True), np.finfo(float).tiny)


class MeanLength(MortalityRule):
    """Beverton and Holt's estimator: Z = K (Linf - mean) / (mean - Lc), for fish above Lc."""

    kind = "MeanLength"
    needs = ("catch", "mean_length", "linf", "k", "lc", "natural_mortality")

    recent_years: int = Field(default=RECENT_YEARS, ge=1, le=100)

    @property
    def summary(self) -> str:
        return "Scales the recent catch to a target fishing rate, judged from the mean length"

    def total_mortality(self, data: Observations) -> np.ndarray:
        length = self._recent_length(data)
        with np.errstate(divide="ignore", invalid="ignore"):
            total = data.k * (data.linf - length) / (length - data.lc)
        return np.where(length <= data.lc, np.inf, total)

    def absent(self, data: Observations) -> list[str]:
        either = self._series(data) != "mean_length"
        return [name for name in super().absent(data) if not (either and name == "mean_length")]

    def sample_gap(self, data: Observations) -> str:
        return gap_in(data, self._series(data), latest(self.recent_years), "recent")

    def implausibility(self, data: Observations) -> str:
        length = float(self._recent_length(data))
        if not data.lc < length < data.linf:
            return (
                f"the mean length ({length:.4g}) is not between Lc ({data.lc:.4g}) "
                f"and Linf ({data.linf:.4g})"
            )
        return super().implausibility(data)

    def caution(self, data: Observations) -> str:
        caution = FLAT_SELECTIVITY.format("fish above Lc")
        if self._series(data) == "mean_length":
            caution += "; takes the mean length as that of fish above Lc"
        return caution

    def _series(self, data: Observations) -> str:
        given = np.isfinite(data.mean_length_above_lc).any()
        return "mean_length_above_lc" if given else "mean_length"

    def _recent_length(self, data: Observations) -> np.ndarray:
        return period_mean(getattr(data, self._series(data)), latest(self.recent_years))
