"""Which quantity measures a stock, and which F its fishing, under the chosen reference."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from fishbayes.errors import InputError, suggest
from fishbayes.inference.dynamics import Dynamics, Step
from fishbayes.inference.fit import Fit
from fishbayes.management.blending import Blending, blend, blend_fishing_mortality
from fishbayes.management.status_settings import TIERS, StatusSettings, population_model
from fishbayes.summary import ALL

MATURE = "mature_biomass"
DIRECTED = "directed_fishing_mortality"
#: What the blending of F needs, in the models that have it.
WEIGHTS = ("abundance", "natural_mortality")


@dataclass(frozen=True)
class StockMeasure:
    """``source`` is the model's variable, summed over the series of ``sex``. With ``directed``,
    F is the directed fleets' fully selected F, and otherwise the whole stock's."""

    source: str = "abundance"
    units: str = ""
    words: str = ""
    sex: str = ALL
    directed: bool = False
    blending: Blending = "survivors"

    @property
    def quantity(self) -> str:
        """Its name in tables, such as ``biomass`` or ``mature_male_biomass``."""
        *kind, noun = self.source.split("_")
        return "_".join([*kind, *[self.sex] * (self.sex != ALL), noun])

    @property
    def name(self) -> str:
        return self.quantity.replace("_", " ")

    @property
    def label(self) -> str:
        """The name, with whatever the model adds about when it is counted."""
        plain = self.source.replace("_", " ")
        return (self.words or plain).replace(plain, self.name)

    @property
    def axis_label(self) -> str:
        return self.name.capitalize() + f" ({self.units})" * bool(self.units)

    @property
    def f_label(self) -> str:
        return "the directed fleets' fully selected F" if self.directed else "fishing mortality (F)"

    def counted(self, series: pd.DataFrame) -> np.ndarray:
        """Which of a stock's series are summed."""
        return ((series["sex"] == self.sex) | (self.sex == ALL)).to_numpy()

    def annual(self, trajectories: xr.Dataset, series: pd.DataFrame) -> xr.Dataset:
        """One stock's ``quantity``, ``fishing_mortality`` and ``catch``, in its years with an F."""
        fishing = DIRECTED if self.directed else "fishing_mortality"
        needed = [fishing, "catch", *(name for name in WEIGHTS if name in trajectories)]
        whole = blend(trajectories[needed], series, self.blending)
        members = trajectories[self.source].sel(series=list(series.index[self.counted(series)]))
        found = {
            self.quantity: members.sum("series", skipna=False),
            "fishing_mortality": whole[fishing],
            "catch": whole["catch"],
        }
        return xr.Dataset(found).dropna("year", subset=["fishing_mortality"])

    def amount(self, step: Step, series: pd.DataFrame) -> np.ndarray:
        return step.amounts[self.source][self.counted(series)].sum(axis=0)

    def mortality(
        self, dynamics: Dynamics, step: Step, effort: np.ndarray, series: pd.DataFrame
    ) -> np.ndarray:
        """The F of a year that was fished at this effort."""
        if self.directed and dynamics.directed_f_per_effort is not None:
            return effort * dynamics.directed_f_per_effort
        if step.abundance is None or step.natural_mortality is None:
            return step.fishing_mortality[0]
        rates = (step.fishing_mortality, step.natural_mortality)
        return blend_fishing_mortality(step.abundance, *rates, series, self.blending)


def stock_measure(fit: Fit, settings: StatusSettings | None = None) -> StockMeasure:
    """The model's own measure; but the crab rules take mature males, where it has them."""
    model, settings = population_model(fit), settings or StatusSettings.of(fit)
    source, sex, directed = model.stock_quantity, ALL, False
    if settings.reference in TIERS:
        offered = model.trajectories(fit.posterior.isel(chain=[0], draw=[0]))
        source, directed = MATURE if MATURE in offered else source, DIRECTED in offered
        sexes = counted_sexes(model.series, settings.sex)
        sex = settings.sex or ("male" if source == MATURE and "male" in sexes else ALL)
    words = model.labels.get(source, "")
    return StockMeasure(source, model.units[source], words, sex, directed, settings.blending)


def counted_sexes(series: pd.DataFrame, chosen: str | None) -> list[str]:
    """The sexes that every stock has, of which ``chosen`` must be one."""
    stocks = series.groupby("sex")["stock"].nunique()
    sexes = sorted({ALL, *stocks.index[stocks == series["stock"].nunique()]})
    if chosen is not None and chosen not in sexes:
        raise InputError(
            f"status: not every stock has the sex '{chosen}'. {suggest(chosen, sexes)}"
        )
    return sexes


def measured_quantity(names: Iterable[Hashable]) -> str:
    """What measures the stock in a table or in draws of status, from the quantities' names."""
    recent = (name for name in map(str, names) if name.endswith("_threshold"))
    return next(name for name in recent if name != "f_threshold").removesuffix("_threshold")
