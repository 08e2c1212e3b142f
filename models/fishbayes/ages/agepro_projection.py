"""The stock of an AGEPRO file, carried on by the age-structured model's own step."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from fishbayes.ages.agepro import CURVES, Agepro, Recruits
from fishbayes.ages.dynamics import Biology
from fishbayes.ages.projection import Fishery, Stock, fished, settled
from fishbayes.inference.dynamics import Array, Conditions, Dynamics, Step
from fishbayes.priors import log_sd
from fishbayes.recruitment.dynamics import one_year

#: More futures than this would only slow the search for a limit.
MOST_FUTURES = 10_000
#: Numbers are thousands, so that with weights in kg the stock and its catch are tonnes.
THOUSAND = 1000.0
IN_WORDS = {
    "resampled": "past recruits",
    "interpolated": "distribution of past recruits",
    "lognormal": "lognormal distribution",
    **{curve: f"{curve} curve" for curve in CURVES},
}


class State(NamedTuple):
    """Numbers by draw and age, the error of each recruitment model, and the years gone by."""

    numbers: np.ndarray
    residuals: np.ndarray
    ahead: int = 0


class Vitals(NamedTuple):
    biology: Biology
    fishery: Fishery
    first_weight: np.ndarray


def _recruits(model: Recruits, spawners: Array, error: Array, normal: np.ndarray) -> Array:
    """In the file's own units."""
    values = model.values
    if model.kind == "resampled":
        return values[(ndtr(normal) * values.size).astype(int).clip(max=values.size - 1)]
    if model.kind == "interpolated":
        return np.quantile(values, ndtr(normal))
    if model.kind == "lognormal":
        return np.exp(values[0] + error)
    if model.kind == "Ricker":
        return values[0] * spawners * np.exp(error - values[1] * spawners)
    return values[0] * spawners / (values[1] + spawners) * np.exp(error)


class AgeproDynamics(Dynamics[State]):
    """Effort is the fleets' fully selected F, shared as in the file. Each vector at age has a
    lognormal error with a mean of 1, anew each year. The file's last year stands for later ones.

    The step makes its own recruits, since they are none of the fitted processes.
    """

    def __init__(self, file: Agepro):
        self._file, self.first_year = file, int(file.years[0])
        self.runs = max(min(file.runs, MOST_FUTURES // len(file.numbers)), 1)
        numbers = np.tile(file.numbers / THOUSAND, (self.runs, 1))
        self.start = State(numbers, np.array([[model.residual] for model in file.recruits]))
        self.recent_effort = np.full(len(numbers), 0.2)
        self._origins = {name: v for name, v in file.vectors.items() if v.origin == name}
        self.shocks = 2 + sum(vector.cv.size for vector in self._origins.values())
        # A step is tried at many efforts. So each year's vectors are kept, with their shocks.
        self._drawn: dict[int, tuple[np.ndarray, Vitals]] = {}
        kinds = (IN_WORDS[m.kind] + ", with autocorrelation" * bool(m.rho) for m in file.recruits)
        self.productivity = (
            f"Recruits are drawn from the file's {' or '.join(dict.fromkeys(kinds))}. Weights, "
            "maturity, selectivity and M vary each year by the file's CVs."
        )

    @property
    def series_count(self) -> int:
        return 1

    def step(self, state: State, conditions: Conditions, effort: np.ndarray) -> Step[State]:
        year = self._fished(state, conditions, effort)
        file, (choice, normal) = self._file, conditions.shocks[:2, 0]
        to_fish, to_kg = file.plain["SCALES"]
        spawners = year.totals["spawning_biomass"][0] * THOUSAND / to_kg
        pairs = zip(file.recruits, state.residuals, strict=True)
        errors = [one_year(before, np.array(m.sd), np.array(m.rho), normal) for m, before in pairs]
        each = [_recruits(m, spawners, errors[at], normal) for at, m in enumerate(file.recruits)]
        chances = _in_year(file.plain["RECRUIT"], state.ahead).cumsum()
        chosen = np.searchsorted(chances[:-1], ndtr(choice) * chances[-1])
        recruits = np.array(each)[chosen, np.arange(chosen.size)] * to_fish / THOUSAND
        after = State(np.column_stack([recruits, year.state]), np.array(errors), state.ahead + 1)
        return replace(year, state=after)

    def catch(self, state: State, conditions: Conditions, effort: np.ndarray) -> np.ndarray:
        return self._fished(state, conditions, effort).catch[0]

    def equilibrium(self, conditions: Conditions, effort: np.ndarray) -> Step:
        biology, fishery, first_weight = self._vitals(self._file.years.size, conditions.shocks)
        year = settled(biology, fishery, conditions, effort)
        return _with_biomass(year, np.hstack([conditions.recruits.T, year.state]), first_weight)

    def _fished(self, state: State, conditions: Conditions, effort: np.ndarray) -> Step:
        biology, fishery, first_weight = self._vitals(state.ahead, conditions.shocks)
        conditions = replace(conditions, recruits=state.numbers.T[:1])
        year = fished(Stock(state.numbers[:, 1:], biology), fishery, conditions, effort)
        return _with_biomass(year, state.numbers, first_weight)

    def _vitals(self, ahead: int, shocks: np.ndarray) -> Vitals:
        if self._drawn.get(ahead, [None])[0] is shocks:
            return self._drawn[ahead][1]
        file, normals, drawn = self._file, shocks[2:, 0].T, {}
        for name, vector in self._origins.items():
            own, normals = np.hsplit(normals, [vector.cv.size])
            sd = log_sd(vector.cv)
            error = np.exp(sd * own.reshape(-1, *sd.shape) - sd**2 / 2)
            drawn[name] = _in_year(vector.mean, ahead) * error
        at_age = {name: drawn[vector.origin] for name, vector in file.vectors.items()}
        planned = _in_year(file.plain["HARVEST"][1:].T, ahead)
        shares = planned / planned.sum() if planned.any() else np.ones(file.fleets) / file.fleets
        by_fleet = shares[:, None] * at_age["FISHERY"]
        kept = 1 - np.minimum(at_age.get("DISCARD", 0.0), 1)
        biology = Biology(
            at_age["SSB_WEIGHT"][:, 0],
            at_age["MATURITY"][:, 0].clip(max=1),
            at_age["NATMORT"][:, 0],
            *_in_year(file.plain["BIOLOGICAL"].T, ahead),
        )
        fishery = Fishery(by_fleet.sum(1), (by_fleet * kept * at_age["CATCH_WEIGHT"]).sum(1))
        vitals = Vitals(biology, fishery, at_age["STOCK_WEIGHT"][:, 0])
        if ahead < file.years.size:
            self._drawn[ahead] = shocks, vitals
        return vitals


def _in_year(values: np.ndarray, ahead: int) -> np.ndarray:
    return values[min(ahead, len(values) - 1)]


def _with_biomass(year: Step, numbers: np.ndarray, first_weight: np.ndarray) -> Step:
    """The file weighs the stock on 1 January apart from the spawners."""
    biomass = (numbers * first_weight).sum(axis=1)[None]
    return replace(year, totals={**year.totals, "biomass": biomass})
