"""Where a projection starts, and what it is judged against: both as the stock's status has them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from fishbayes.errors import InputError
from fishbayes.inference.dynamics import Dynamics, Step, by_draw
from fishbayes.inference.fit import Fit
from fishbayes.management.catch_record import CatchRecord
from fishbayes.management.measure import StockMeasure, stock_measure
from fishbayes.management.status import status_draws_and_point, status_table
from fishbayes.management.status_settings import StatusSettings, population_model


@dataclass(frozen=True, eq=False)
class Baseline:
    """One stock of one fit. ``references`` are the quantities of its status by draw, and
    ``estimates`` their single values. ``history`` is the whole stock in its years with catch."""

    stock: str
    series: pd.DataFrame
    dynamics: Dynamics
    status: StatusSettings
    measure: StockMeasure
    references: Mapping[str, np.ndarray]
    estimates: Mapping[str, float]
    history: xr.Dataset
    units: Mapping[str, str]
    caveat: str
    record: CatchRecord
    #: The stock's full name, if it was given one.
    name: str = ""

    @property
    def catches(self) -> np.ndarray:
        return np.median(by_draw(self.history["catch"], "year"), axis=1)

    @cached_property
    def recent_catch(self) -> float:
        return float(self.catches[-self.status.recent_catch_years :].mean())

    def mortality_level(self, level: float | str) -> float:
        """A named F is its estimate: a manager sets one number, without knowing the true level.
        Under a control rule, the threshold and the target are those of the coming year."""
        if not isinstance(level, str):
            return level
        if "f_ofl" in self.estimates and level in ("threshold", "target"):
            return self.estimates["f_ofl"] * (
                self.status.f_target_share if level == "target" else 1
            )
        if f"f_{level}" not in self.estimates:
            raise InputError(f"The reference '{self.status.reference}' has no F '{level}'.")
        return self.estimates[f"f_{level}"]

    def level(self, name: str) -> np.ndarray:
        """The stock's "threshold" or "target", by draw."""
        return self.references[f"{self.measure.quantity}_{name}"]

    def amount(self, step: Step) -> np.ndarray:
        """The size of the stock, as its status measures it."""
        return self.measure.amount(step, self.series)

    def mortality(self, step: Step, effort: np.ndarray) -> np.ndarray:
        """The stock's F, as its status measures it, in a year fished at this effort."""
        return self.measure.mortality(self.dynamics, step, effort, self.series)

    def f_limit(self, amount: np.ndarray) -> np.ndarray:
        """The F above which there is overfishing, in a stock of this size."""
        if rule := self.status.control_rule:
            return self.references["f_msy"] * rule.share(amount / self.references["b_msy"])
        return self.references["f_threshold"]

    def require_comparable(self, other: "Baseline", state: str) -> None:
        """States of nature can be combined only if an option means the same in each."""
        differs = f"{self.stock}: the fit '{state}' cannot be combined with the first"
        if other.dynamics.first_year != self.dynamics.first_year:
            ends = (baseline.dynamics.first_year - 1 for baseline in (other, self))
            raise InputError(f"{differs}; its catch ends in {next(ends)}, not {next(ends)}.")
        if not np.isclose(other.recent_catch, self.recent_catch, rtol=0.01, atol=0):
            raise InputError(
                f"{differs}; its recent catch is {other.recent_catch:.4g}, not "
                f"{self.recent_catch:.4g}."
            )
        judged = [f"{each.measure.name} by '{each.status.reference}'" for each in (other, self)]
        if judged[0] != judged[1]:
            raise InputError(f"{differs}; it judges {judged[0]}, not {judged[1]}.")
        for quantity in (self.measure.source, "catch"):
            if other.units[quantity] != self.units[quantity]:
                raise InputError(
                    f"{differs}; its {quantity} is in '{other.units[quantity]}', "
                    f"not '{self.units[quantity]}'."
                )


def baselines(fit: Fit, stocks: Sequence[str]) -> dict[str, Baseline]:
    model, settings = population_model(fit), StatusSettings.of(fit)
    measure = stock_measure(fit, settings)
    draws, point = status_draws_and_point(fit, settings)
    estimates = status_table(draws, point, 0.9).set_index(["stock", "quantity"])["estimate"]
    annual = model.trajectories(fit.posterior)
    found = {}
    for stock in stocks:
        series = model.series[model.series["stock"] == stock]
        found[stock] = Baseline(
            stock=stock,
            series=series,
            dynamics=model.dynamics(fit.posterior, stock),
            status=settings,
            measure=measure,
            references={str(name): by_draw(each) for name, each in draws.sel(stock=stock).items()},
            estimates=estimates[stock].to_dict(),
            history=measure.annual(annual, series),
            units=model.units,
            caveat=fit.caveat(stock),
            record=CatchRecord.of(annual["catch"], series, settings.recent_catch_years),
            name=fit.spec.get("stock_names", {}).get(stock, ""),
        )
    return found
