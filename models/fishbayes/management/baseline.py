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
from fishbayes.management.blending import blend, blend_fishing_mortality
from fishbayes.management.catch_record import CatchRecord
from fishbayes.management.status import (
    StatusSettings,
    population_model,
    status,
    status_draws,
    status_table,
)

REFERENCES = ("abundance_threshold", "abundance_target", "f_threshold")


@dataclass(frozen=True, eq=False)
class Baseline:
    """One stock of one fit. ``references`` are by draw, and ``estimates`` are the single values
    of the status table. ``history`` is the blended stock in its years with catch."""

    stock: str
    series: pd.DataFrame
    dynamics: Dynamics
    status: StatusSettings
    references: Mapping[str, np.ndarray]
    estimates: Mapping[str, float]
    history: xr.Dataset
    units: Mapping[str, str]
    caveat: str
    record: CatchRecord

    @property
    def catches(self) -> np.ndarray:
        return np.median(by_draw(self.history["catch"], "year"), axis=1)

    @cached_property
    def recent_catch(self) -> float:
        return float(self.catches[-self.status.recent_years :].mean())

    def mortality_level(self, level: float | str) -> float:
        """A named F is its estimate: a manager sets one number, without knowing the true level."""
        return self.estimates[f"f_{level}"] if isinstance(level, str) else level

    def blended_mortality(self, step: Step) -> np.ndarray:
        rates = (step.fishing_mortality, step.natural_mortality)
        return blend_fishing_mortality(step.abundance, *rates, self.series, self.status.blending)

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
        for quantity in ("abundance", "catch"):
            if other.units[quantity] != self.units[quantity]:
                raise InputError(
                    f"{differs}; its {quantity} is in '{other.units[quantity]}', "
                    f"not '{self.units[quantity]}'."
                )


def baselines(fit: Fit, stocks: Sequence[str]) -> dict[str, Baseline]:
    model, settings = population_model(fit), StatusSettings.of(fit)
    references = status_draws(fit)
    table = status_table(references, None, 0.9) if fit.point is None else status(fit)
    estimates = table.set_index(["stock", "quantity"])["estimate"]
    annual = model.trajectories(fit.posterior)
    annual = annual[["abundance", "fishing_mortality", "natural_mortality", "catch"]]
    found = {}
    for stock in stocks:
        series = model.series[model.series["stock"] == stock]
        history = blend(annual, series, settings.blending)
        found[stock] = Baseline(
            stock=stock,
            series=series,
            dynamics=model.dynamics(fit.posterior, stock),
            status=settings,
            references={name: by_draw(references[name].sel(stock=stock)) for name in REFERENCES},
            estimates=estimates[stock].to_dict(),
            history=history.dropna("year", subset=["fishing_mortality"]),
            units=model.units,
            caveat=fit.caveat(stock),
            record=CatchRecord.of(annual["catch"], series, settings.recent_years),
        )
    return found
