"""The size-structured model's one-year step, from which projections run."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from fishbayes.inference.dynamics import Autoregression, Conditions, Dynamics, Step, by_draw
from fishbayes.size.design import Design
from fishbayes.size.fishery import RECENT_YEARS, Fishery
from fishbayes.size.parameters import parameter_values, recruit_mean_log
from fishbayes.size.population import (
    Reporter,
    annual_mortality,
    legal_exploitation,
    total,
)


class SizeState(NamedTuple):
    """``numbers[draw, sex, size]``, and the share put back by fleet, season, sex and size."""

    numbers: np.ndarray
    conservation: np.ndarray


class SizeDynamics(Dynamics):
    """Abundance and F stay on the last year's legal sizes, which the thresholds were set on."""

    def __init__(self, design: Design, posterior: xr.Dataset):
        parameters = parameter_values(design, posterior)
        self._fishery = Fishery(design, parameters)
        self._reporter = Reporter(design)
        self._own_mortality = annual_mortality(design, parameters)[:, -1].T
        self._notched: dict[float, np.ndarray] = {}
        self.first_year = int(design.grid.years[-1]) + 1
        self.start = SizeState(self._fishery.numbers, self._fishery.last["conservation"].to_numpy())
        self.recruits = by_draw(posterior["recruits"], "year", "series")
        can_notch = design.data.biology is not None and "female" in design.grid.sexes
        self.measures = ("minimum_size", "maximum_size", *["v_notch_rate"] * can_notch)

        fishing, abundance = (
            by_draw(posterior[name], "year", "series")[:-1]
            for name in ("fishing_mortality", "abundance")
        )
        effort = (fishing * abundance).sum(axis=1) / abundance.sum(axis=1)
        self.recent_effort = effort[-RECENT_YEARS:].mean(axis=0)
        self._pattern_effort = effort[self._fishery.years].mean(axis=0)

        self._shares = self._fishery.entry.sum(axis=(0, 2))[:, None]
        scale = design.settings.reference_catch * self._shares
        mean_log = recruit_mean_log(parameters) + np.log(scale)
        sd, rho = (
            np.broadcast_to(parameters[f"recruit_{n}"], mean_log.shape) for n in ("sd", "rho")
        )
        self.recruitment = Autoregression(mean_log, sd, rho)

    def step(self, state: SizeState, conditions: Conditions, effort: np.ndarray) -> Step:
        reporter, seasons = self._reporter, self._reporter.seasons
        numbers, caught, conservation = self._year(state, conditions, effort)
        during, start = numbers[:, :-1], numbers[:, :1]
        stock = {name: total(start, each[-1:])[:, 0].T for name, each in reporter.stock.items()}
        if reporter.eggs is not None:
            stock["egg_production"] = total(during, reporter.eggs[-seasons:]).sum(axis=1).T
        taken = legal_exploitation(during, caught, reporter.stock["abundance"][-seasons - 1 : -1])
        return Step(
            SizeState(numbers[:, -1], conservation),
            abundance=stock.pop("abundance"),
            catch=self._landed(numbers, caught),
            fishing_mortality=-np.log1p(-taken).sum(axis=1).T,
            natural_mortality=conditions.mortality(self._own_mortality),
            totals=stock,
        )

    def catch(self, state: SizeState, conditions: Conditions, effort: np.ndarray) -> np.ndarray:
        return self._landed(*self._year(state, conditions, effort)[:2]).sum(axis=0)

    def _landed(self, numbers: np.ndarray, caught: np.ndarray) -> np.ndarray:
        landed = self._reporter.landed[-self._reporter.seasons :]
        return total(numbers[:, :-1] * caught, landed).sum(axis=1).T

    def _year(
        self, state: SizeState, conditions: Conditions, effort: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Numbers as each season starts and the year ends, and the shares caught and put back."""
        fishery = self._fishery
        conservation = self._conservation(state.conservation, conditions.measures)
        kept = fishery.kept(conditions.measures, conservation)
        caught = fishery.exploitation(effort / self._pattern_effort, kept)
        change = conditions.mortality(self._own_mortality) / self._own_mortality
        survival = np.exp(-fishery.mortality * change.T[:, None, :, None])
        recruits = (conditions.recruits / self._shares).T[..., None]
        numbers = [state.numbers]
        for season, entry in enumerate(fishery.entry):
            left = numbers[-1] * (1 - caught[:, season])
            if (fishery.stays[season] < 1).any():
                unmoulted = left * fishery.stays[season]
                grown = (left.swapaxes(0, 1) @ fishery.growth[season]).swapaxes(0, 1)
                left = unmoulted + fishery.moult_survival[:, None, None] * (grown - unmoulted)
            numbers.append(left * survival[:, season] + recruits * entry)
        return np.stack(numbers, axis=1), caught, conservation

    def _conservation(self, current: np.ndarray, measures: Mapping[str, float]) -> np.ndarray:
        target = self.start.conservation
        if "v_notch_rate" in measures:
            rate = measures["v_notch_rate"]
            if rate not in self._notched:
                self._notched[rate] = self._fishery.conservation_at(rate)
            target = self._notched[rate]
        return current + self._fishery.notch_turnover * (target - current)
