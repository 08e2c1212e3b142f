"""The projection engine: a stock run forward under an option, and the limits that meet a goal."""

import dataclasses
import itertools
import zlib
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from fishbayes.errors import InputError, suggest
from fishbayes.inference.dynamics import Conditions, Step, by_draw
from fishbayes.management.baseline import Baseline
from fishbayes.management.future import Future
from fishbayes.management.harvest import TOLERANCE, effort_for_catch, effort_for_mortality
from fishbayes.management.pooling import pooled_error, pooled_probability, pooled_quantiles
from fishbayes.management.projection_settings import (
    MAX_YEARS,
    OPTION_SETTINGS,
    Option,
    ProjectionSettings,
    Ramp,
    round_down,
)

# An outcome holds each of these as a margin, which is above zero in the draws where it happens.
EVENTS = ("depleted", "overfishing", "not_rebuilt", "above_ices_rule")
# ICES advises this quantile of the catch at FMSY, which is cut in proportion below its trigger.
ICES_RULE, ICES_QUANTILE, ICES_TRIGGER = "the ICES rule", 0.35, 0.5
SOLVED_RULES = {"catch": "catch", "fishing_mortality": "F"}
RATES_SETTING = "known_fishing_mortality"
PRECISION = 1e-5
EVERY_DRAW, FIRST_HALF, SECOND_HALF = (0.0, 1.0), (0.0, 0.5), (0.5, 1.0)
Share = tuple[float, float]
Outcome = dict[str, np.ndarray]


class Fished(NamedTuple):
    """A year's step and effort, the stock's catch, and what could not be caught."""

    step: Step
    effort: np.ndarray
    catch: np.ndarray
    shortfall: np.ndarray


class Projector:
    """Every option meets the same future. Another ``stream`` is an independent future."""

    def __init__(self, baseline: Baseline, settings: ProjectionSettings, stream: int = 0):
        self.baseline = baseline
        self.settings = settings
        self._dynamics = baseline.dynamics
        self.first_year = self._dynamics.first_year
        known = settings.known_catch_of(baseline.stock)
        self.start_year = self._decision_year(known)
        self.catch_before = {
            year: known.get(year, baseline.record.later.get(year, baseline.recent_catch))
            for year in range(self.first_year, self.start_year)
            if year not in settings.known_fishing_mortality
        }
        rng = np.random.default_rng(
            [settings.seed or 0, zlib.crc32(baseline.stock.encode()), stream]
        )
        self.future = Future(self._dynamics, rng, settings)

    @property
    def options(self) -> dict[str, Option]:
        """Those asked for. After a closure the usual ones would all be no fishing, so by default
        they are shares of the catch before it. A default F of 0 is left out."""
        asked, record = self.settings.options_for(self.baseline.stock), self.baseline.record
        if any(getattr(self.settings, name) for name in OPTION_SETTINGS):
            return asked
        catches = [option for option in asked.values() if option.fishing_mortality is None]
        if record.is_closed:
            catches = record.reopening_options(self.settings.measures)
        rates = [
            option
            for option in asked.values()
            if option.fishing_mortality and self.baseline.mortality_level(option.values[0])
        ]
        return {option.label: option for option in (*catches, *rates)}

    @property
    def notes(self) -> list[str]:
        """What a reader must know about the catch that this projection starts from."""
        record = self.baseline.record
        notes = [*self.baseline.notes, *record.cautions(self.baseline.estimates)]
        if gaps := record.gaps_in_use:
            notes.append(
                f"The data give no exact total catch for {', '.join(map(str, gaps))}, so recent "
                "catch uses the fit's estimate of it, and may differ between fits."
            )
        if record.later:
            notes.append(
                f"The projection starts from the stock of {self.first_year}, without later "
                f"surveys. Until options begin, in {self.start_year}, it takes the catches that "
                "were recorded, and the recent catch of each series that had ended."
            )
        multiples = ("catch_multiplier", "effort")
        relative = [option for option in self.options.values() if option.rule in multiples]
        if record.is_closed and any(getattr(option, option.rule) for option in relative):
            notes.append(
                "The fishery has lately been closed, so every multiple of recent catch or effort "
                "is no fishing. Give amounts, with catches (--catches)."
            )
        return notes

    def check(self, option: Option) -> None:
        """Refuse an option that this stock cannot follow as it is written."""
        where = f"{self.baseline.stock}, option '{option.label}'"
        for measure in option.measures:
            if measure not in (known := self._dynamics.measures):
                hint = suggest(measure, known) if known else "It has none."
                raise InputError(f"{where}: the model has no measure '{measure}'. {hint}")
        for level in option.values if option.rule in ("fishing_mortality", "ramp") else ():
            if (f := self.baseline.mortality_level(level)) > self.settings.max_effort:
                raise InputError(
                    f"{where}: an F of {f:g} a year is above max_effort, "
                    f"{self.settings.max_effort:g}."
                )
        if option.schedule and min(option.schedule) != self.start_year:
            raise InputError(
                f"{where}: the schedule begins in {min(option.schedule)}, but options begin in "
                f"{self.start_year}. Start it then, or set start_year or known_catch."
            )

    def run(self, option: Option, last_year: int) -> Outcome:
        """Each quantity over ``year, draw``."""
        years = list(itertools.islice(self.years(option), last_year - self.first_year + 1))
        return {name: np.stack([year[name] for year in years]) for name in years[0]}

    def years(self, option: Option) -> Iterator[Outcome]:
        """One year after another from ``first_year``, for as long as is asked."""
        state, effort = self._dynamics.start, self._dynamics.recent_effort
        spawners: Sequence[np.ndarray] = ()
        quantity = self.baseline.measure.quantity
        judged = {
            name: deque(by_draw(self.baseline.history[name], "year"), self.settings.average_years)
            for name in (quantity, "fishing_mortality")
        }
        for year in itertools.count(self.first_year):
            conditions = self.future.conditions(year - self.first_year, spawners)
            step, effort, catch, shortfall = self._fish(option, year, state, conditions, effort)
            state, spawners = step.state, self.future.remember(spawners, step)
            outcome = {
                "catch": catch,
                "shortfall": shortfall,
                quantity: self.baseline.amount(step),
                "fishing_mortality": self.baseline.mortality(step, effort),
                **{name: values.sum(axis=0) for name, values in step.amounts.items()},
            }
            if self.future.follows_spawners:
                outcome["recruits"] = conditions.recruits.sum(axis=0)
            if self.settings.ices_rule:
                allowed = self._ices_f(outcome[quantity])
                outcome["above_ices_rule"] = outcome["fishing_mortality"] - allowed
            for name, window in judged.items():
                window.append(outcome[name])
            yield outcome | self._margins(*(np.mean(w, axis=0) for w in judged.values()))

    def natural_mortality(self) -> np.ndarray:
        """The stock's M in the first year, under the scenario."""
        step = self._unfished(self._dynamics.start, self.future.conditions(0))
        if step.natural_mortality is None:
            raise InputError("A generation time needs natural mortality, which this model lacks.")
        return np.average(step.natural_mortality, axis=0, weights=step.abundance)

    def _decision_year(self, catches: dict[int, float]) -> int:
        first, stock = self.first_year, self.baseline.stock
        start, rates = self.settings.start_year, self.settings.known_fishing_mortality
        known = dict.fromkeys(catches, "known_catch") | dict.fromkeys(rates, RATES_SETTING)
        if known and (year := min(known)) < first:
            raise InputError(
                f"{stock}: {known[year]} is given for {year}, but the fit already holds the "
                f"catch up to {first - 1}."
            )
        if rates and (f := max(rates.values())) > self.settings.max_effort:
            raise InputError(
                f"{stock}: a {RATES_SETTING} of {f:g} a year is above max_effort, "
                f"{self.settings.max_effort:g}."
            )
        if start is None:
            start = max([first - 1, *known, *self.baseline.record.later]) + 1
        if not first <= start < first + MAX_YEARS:
            raise InputError(
                f"{stock}: options cannot begin in {start}; the projection begins in {first}."
            )
        if known and (year := max(known)) >= start:
            raise InputError(
                f"{stock}: {known[year]} is given for {year}, but start_year is {start}."
            )
        return start

    def _fish(
        self, option: Option, year: int, state: object, conditions: Conditions, guess: np.ndarray
    ) -> Fished:
        if (rate := self.settings.known_fishing_mortality.get(year)) is not None:
            effort = self._effort_for(np.full_like(guess, rate), state, conditions)
            return self._exert(effort, state, conditions)
        if year < self.start_year:
            wanted = np.full_like(guess, self.catch_before[year])
            return self._take(wanted, state, conditions, guess)
        conditions = dataclasses.replace(conditions, measures=option.measures)
        error, value = self.future.implementation(year - self.first_year), option.value_in(year)
        if option.rule in ("catch", "catch_multiplier"):
            unit = 1 if option.rule == "catch" else self.baseline.recent_catch
            return self._take(float(value) * unit * error, state, conditions, guess)
        if option.rule == "effort":
            effort = float(value) * error * self._dynamics.recent_effort
            effort = np.minimum(effort, self.settings.max_effort)
        else:
            share = self._ramp_share(option.ramp, state, conditions) if option.ramp else 1
            wanted = error * share * self.baseline.mortality_level(value)
            effort = self._effort_for(wanted, state, conditions)
        return self._exert(effort, state, conditions)

    def _effort_for(self, rate: np.ndarray, state: object, conditions: Conditions) -> np.ndarray:
        return effort_for_mortality(
            lambda e: self.baseline.mortality(self._dynamics.step(state, conditions, e), e),
            rate,
            self.settings.max_effort,
        )

    def _exert(self, effort: np.ndarray, state: object, conditions: Conditions) -> Fished:
        step = self._dynamics.step(state, conditions, effort)
        return Fished(step, effort, step.catch.sum(axis=0), np.zeros_like(effort))

    def _take(
        self, wanted: np.ndarray, state: object, conditions: Conditions, guess: np.ndarray
    ) -> Fished:
        limit = self.settings.max_effort
        effort = effort_for_catch(
            self._dynamics, state, conditions, wanted, max_effort=limit, guess=guess
        )
        step = self._dynamics.step(state, conditions, effort)
        catch = np.where(effort < limit, wanted, np.minimum(step.catch.sum(axis=0), wanted))
        return Fished(step, effort, catch, wanted - catch)

    def _ramp_share(self, ramp: Ramp, state: object, conditions: Conditions) -> np.ndarray:
        amount = self.baseline.amount(self._unfished(state, conditions))
        relative = amount / self.baseline.level("threshold")
        return np.interp(relative, [ramp.closed_below, ramp.full_above], [0, 1])

    def _ices_f(self, amount: np.ndarray) -> np.ndarray:
        points = self.baseline.references
        if "b_msy" not in points:
            name = self.baseline.status.reference
            raise InputError(f"ices_rule needs FMSY and BMSY, which the reference '{name}' lacks.")
        return points["f_msy"] * np.minimum(amount / (ICES_TRIGGER * points["b_msy"]), 1)

    def _unfished(self, state: object, conditions: Conditions) -> Step:
        return self._dynamics.step(state, conditions, np.zeros_like(self._dynamics.recent_effort))

    def _margins(self, amount: np.ndarray, fishing_mortality: np.ndarray) -> Outcome:
        return {
            "depleted": self.baseline.level("threshold") - amount,
            # Fishing at the limit is not above it, whichever way the search for effort rounded.
            "overfishing": fishing_mortality * (1 - TOLERANCE) - self.baseline.f_limit(amount),
            "not_rebuilt": self.baseline.level(self.settings.rebuild_to) - amount,
        }


@dataclass(frozen=True)
class Goal:
    """The chance of ``event`` may not pass ``risk`` in any of ``years``. A goal that is about
    rebuilding is stated, and reported, as the chance that the event does not happen."""

    name: str
    event: str
    years: range
    probability: float

    def stated(self, risk: float) -> float:
        return 1 - risk if self.event == "not_rebuilt" else risk

    @property
    def risk(self) -> float:
        return self.stated(self.probability)


class Solution(NamedTuple):
    """A row of the table of limits. ``year`` is the last in which the goal is judged."""

    goal: str
    year: int
    p_goal: float
    quantity: str
    estimate: float = np.nan
    p_verified: float = np.nan
    p_fresh: float = np.nan
    monte_carlo_error: float = np.nan
    note: str = ""

    @property
    def label(self) -> str:
        return f"{SOLVED_RULES[self.quantity]} for {self.goal}"


def goals_of(projector: Projector) -> list[Goal]:
    settings, start = projector.settings, projector.start_year
    first_years = range(start, start + settings.p_star_years)
    goals = [
        Goal(f"P* {p:g}", "overfishing", first_years, p) for p in dict.fromkeys(settings.p_star)
    ]
    if settings.ices_rule:
        goals.append(Goal(ICES_RULE, "above_ices_rule", first_years[:1], ICES_QUANTILE))
    if (year := settings.rebuild_by) is not None:
        if not start < year < projector.first_year + MAX_YEARS:
            raise InputError(
                f"{projector.baseline.stock}: rebuild_by must lie from {start + 1} to "
                f"{projector.first_year + MAX_YEARS - 1}, not {year}. Options begin in {start}, "
                "and first change abundance at the start of the next year."
            )
        name = f"rebuilding by {year}"
        goals.append(Goal(name, "not_rebuilt", range(year, year + 1), settings.rebuild_probability))
    return goals


class Solver:
    """Solves one stock's goals over its states of nature."""

    def __init__(self, projectors: Sequence[Projector], weights: Sequence[float]):
        self._projectors = projectors
        self._fresh = [Projector(p.baseline, p.settings, stream=1) for p in projectors]
        self._weights = weights

    def option(self, rule: str, value: float, name: str = "") -> Option:
        measures = self._projectors[0].settings.measures
        return Option.model_validate({rule: value, "measures": measures, "name": name})

    def solve(self, goal: Goal, rule: str) -> Solution:
        asked = (goal.name, goal.years[-1], goal.probability, rule)
        if self._excess(0, goal, rule) > 0:
            return Solution(*asked, note=self._out_of_reach(goal, rule))
        if (value := self._highest(goal, rule)) is None:
            return Solution(
                *asked, note=f"No limit for {goal.name}: even the heaviest fishing meets it."
            )
        margins = self._margins(self._projectors, goal, self.option(rule, value))
        verified, error = self._probability(margins, goal)
        return Solution(*asked, value, verified, self._check(goal, rule, value, margins), error)

    def _highest(self, goal: Goal, rule: str, draws: Share = EVERY_DRAW) -> float | None:
        """None if nothing is too high for these draws."""
        low, high, arguments = 0.0, self._first_guess(rule), (goal, rule, draws)
        # A catch or F this large is cut to the same most that can be taken, in every draw.
        if self._excess(1e6 * high, *arguments) <= 0:
            return None
        while self._excess(high, *arguments) <= 0:
            low, high = high, 2 * high
        root = brentq(self._excess, low, high, arguments, xtol=1e-12 * high, rtol=PRECISION)
        return round_down(root * (1 - 2 * PRECISION) - 2e-12 * high)

    def _check(self, goal: Goal, rule: str, value: float, margins: list[np.ndarray]) -> float:
        """The goal's probability on draws that the search did not see.

        These are new futures, unless the goal's years hold no chance events, as when the first
        year's recruits are estimated. Then half of the draws set the limit and the rest judge it.
        """
        fresh = self._margins(self._fresh, goal, self.option(rule, value))
        if not all(map(np.array_equal, fresh, margins)):
            return self._probability(fresh, goal)[0]
        if min(margin.shape[-1] for margin in margins) < 2:
            return np.nan
        reachable = self._excess(0, goal, rule, FIRST_HALF) <= 0
        if (limit := self._highest(goal, rule, FIRST_HALF) if reachable else 0.0) is None:
            return np.nan
        held_out = self._margins(self._fresh, goal, self.option(rule, limit), SECOND_HALF)
        return self._probability(held_out, goal)[0]

    def _first_guess(self, rule: str) -> float:
        return self._projectors[0].baseline.catches.mean() if rule == "catch" else 0.5

    def _margins(
        self, projectors: Sequence[Projector], goal: Goal, option: Option, draws: Share = EVERY_DRAW
    ) -> list[np.ndarray]:
        whole = [p.run(option, goal.years[-1])[goal.event][-len(goal.years) :] for p in projectors]
        return [m[:, slice(*(int(edge * m.shape[-1]) for edge in draws))] for m in whole]

    def _excess(self, value: float, goal: Goal, rule: str, draws: Share = EVERY_DRAW) -> float:
        """Above zero just where the goal is missed. Unlike a share of draws, it is continuous."""
        margins = self._margins(self._projectors, goal, self.option(rule, value), draws)
        return float(pooled_quantiles(margins, self._weights, [1 - goal.risk]).max())

    def _probability(self, margins: list[np.ndarray], goal: Goal) -> tuple[float, float]:
        """The stated probability in the goal's worst year, and its Monte Carlo error."""
        events = [margin > 0 for margin in margins]
        risks = pooled_probability(events, self._weights)
        return goal.stated(risks.max()), pooled_error(events, self._weights)[risks.argmax()]

    def _out_of_reach(self, goal: Goal, rule: str) -> str:
        unfished = self._margins(self._projectors, goal, self.option(rule, 0))
        best, _ = self._probability(unfished, goal)
        event = goal.name if goal.event == "not_rebuilt" else goal.event
        return f"Out of reach: even with no fishing, the chance of {event} is {best:.1%}."
