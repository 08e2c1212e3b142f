"""The North Pacific crab tiers: proxies for FMSY and BMSY, and next year's overfishing limit.

They use only a model's trajectories and its one-year step, and treat every draw apart.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from fishbayes.errors import InputError
from fishbayes.inference.dynamics import Conditions, Step, by_draw
from fishbayes.inference.model import PopulationModel
from fishbayes.management.control_rule import ControlRule
from fishbayes.management.harvest import MAX_EFFORT, effort_for_mortality, solve_for_effort
from fishbayes.management.measure import StockMeasure
from fishbayes.management.status_settings import StatusSettings


class TierCalculation:
    """One stock's reference points. ``years`` are the reference years; arrays are by draw."""

    def __init__(
        self,
        model: PopulationModel,
        draws: xr.Dataset,
        series: pd.DataFrame,
        measure: StockMeasure,
        years: np.ndarray,
    ):
        self._stock = str(series["stock"].iloc[0])
        self._series, self._measure = series, measure
        self._dynamics = dynamics = model.dynamics(draws, self._stock)
        self._trajectories = model.trajectories(draws).sel(year=years)
        recruits = self._trajectories["recruits"].sel(series=list(series.index))
        mean = by_draw(recruits.mean("year"), "series")
        self._average = Conditions(mean, np.zeros((dynamics.shocks, *mean.shape)))
        known = dynamics.recruits[-1]
        self._next_year = replace(self._average, recruits=np.where(np.isnan(known), mean, known))
        self._no_effort = np.zeros(mean.shape[1])

    def points(self, settings: StatusSettings) -> dict[str, np.ndarray]:
        if settings.reference == "tier-3":
            b_msy, f_msy = self._per_recruit_proxies(settings.spr)
        else:
            past = self._measure.annual(self._trajectories, self._series)[self._measure.quantity]
            b_msy, f_msy = by_draw(past.mean("year")), settings.gamma * self._natural_mortality()
        rule = ControlRule(settings.alpha, settings.beta)
        f_ofl = rule.limit(lambda f: self._amount(self._fished_at(f)) / b_msy, f_msy)
        step = self._fished_at(f_ofl)
        landed = step.catch.sum(axis=0)
        catches = {"ofl": landed}
        if "dead_catch" in step.totals:
            catches = {"ofl": step.totals["dead_catch"].sum(axis=0), "ofl_landed": landed}
        b_ratio = self._amount(step) / b_msy
        return {"b_msy": b_msy, "f_msy": f_msy, "b_ratio": b_ratio, "f_ofl": f_ofl, **catches}

    def _per_recruit_proxies(self, spr: float) -> tuple[np.ndarray, np.ndarray]:
        """The share ``spr`` of the stock with no fishing of any kind, and the F that leaves it."""
        settle = self._dynamics.equilibrium
        unfished = replace(self._average, bycatch_multiplier=0.0)
        b_msy = spr * self._amount(settle(unfished, self._no_effort))
        closed = self._amount(settle(self._average, self._no_effort))
        # The reciprocal of the stock rises almost in a line with effort, so few steps are needed.
        effort = solve_for_effort(
            lambda e: closed / self._amount(settle(self._average, e)) - 1,
            np.maximum(closed / b_msy - 1, 0),
            np.maximum(self._natural_mortality(), 0.1),
            MAX_EFFORT,
        )
        if (beyond := np.mean(effort >= MAX_EFFORT)) >= 0.5:
            raise InputError(
                f"Stock '{self._stock}' has no F{100 * spr:g}%: in {beyond:.0%} of draws even the "
                f"heaviest fishing leaves more than {spr:.0%} of its unfished "
                f"{self._measure.name}. Use a higher spr, or tier-4."
            )
        step = settle(self._average, effort)
        return b_msy, self._measure.mortality(self._dynamics, step, effort, self._series)

    @property
    def _is_directed(self) -> bool:
        return self._measure.directed and self._dynamics.directed_f_per_effort is not None

    def _natural_mortality(self) -> np.ndarray:
        """That of the animals counted, in the coming year."""
        step, rows = self._step(self._no_effort), self._measure.counted(self._series)
        assert step.natural_mortality is not None and step.abundance is not None
        return np.average(step.natural_mortality[rows], axis=0, weights=step.abundance[rows])

    def _fished_at(self, fishing: np.ndarray) -> Step:
        """The coming year at this F."""
        if self._is_directed:
            return self._step(fishing / self._dynamics.directed_f_per_effort)
        return self._step(
            effort_for_mortality(
                lambda e: self._measure.mortality(self._dynamics, self._step(e), e, self._series),
                fishing,
                MAX_EFFORT,
            )
        )

    def _step(self, effort: np.ndarray) -> Step:
        return self._dynamics.step(self._dynamics.start, self._next_year, effort)

    def _amount(self, step: Step) -> np.ndarray:
        return self._measure.amount(step, self._series)
