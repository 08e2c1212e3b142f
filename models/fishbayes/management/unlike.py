"""Different kinds of model in one projection. Each measures the stock and F in its own way, so
they are pooled as ratios to their own reference points."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from fishbayes.errors import InputError
from fishbayes.inference.dynamics import Conditions, Dynamics, Step
from fishbayes.management.baseline import Baseline
from fishbayes.management.pooling import ANY_STOCK
from fishbayes.management.references import StockMeasure
from fishbayes.management.status import kobe_units
from fishbayes.summary import SAMPLE_DIMS


@dataclass(frozen=True, eq=False, kw_only=True)
class RelativeBaseline(Baseline):
    """A stock whose size is in units of its BMSY, or else of its threshold, draw by draw."""

    own: Baseline

    @property
    def kobe_units(self) -> tuple[np.ndarray, np.ndarray]:
        return kobe_units(self.own.references, self.own.measure.quantity)

    def amount(self, step: Step) -> np.ndarray:
        return self.own.amount(step) / self.kobe_units[0]

    def mortality(self, step: Step, effort: np.ndarray) -> np.ndarray:
        return self.own.mortality(step, effort)

    def mortality_level(self, level: float | str) -> float:
        if level and not isinstance(level, str):
            raise InputError(
                f"An F of {level:g} means something else in each kind of model. Give a catch, or "
                "a level by name, such as 'threshold'."
            )
        return self.own.mortality_level(level)


class _InOtherUnits(Dynamics):
    """The same stock, with its catch multiplied by a factor."""

    def __init__(self, own: Dynamics, factor: float):
        vars(self).update({name: getattr(own, name, None) for name in Dynamics.__annotations__})
        self._own, self._factor = own, factor

    @property
    def series_count(self) -> int:
        return self._own.series_count

    def step(self, state: object, conditions: Conditions, effort: np.ndarray) -> Step:
        step = self._own.step(state, conditions, effort)
        return replace(step, catch=step.catch * self._factor)


def in_common_terms(states: Mapping[str, Baseline]) -> Mapping[str, Baseline]:
    """As they are, if they are of one kind of model."""
    if len({type(baseline.dynamics) for baseline in states.values()}) == 1:
        return states
    first = next(iter(states.values()))
    return {name: _relative(baseline, first) for name, baseline in states.items()}


def _relative(own: Baseline, first: Baseline) -> RelativeBaseline:
    quantity, names = own.measure.quantity, own.status.point_names
    unit = kobe_units(own.references, quantity)[0]
    measure = StockMeasure(ANY_STOCK, f"times {names[0] if names else 'the threshold'}")
    levels = {f"{ANY_STOCK}_{level}": own.level(level) / unit for level in ("threshold", "target")}
    if names:
        levels["b_msy"] = np.ones_like(unit)
    by_chain = xr.DataArray(unit.reshape(own.history.sizes["chain"], -1), dims=SAMPLE_DIMS)
    changes = {
        "measure": measure,
        "references": {**own.references, **levels},
        "history": own.history.assign({ANY_STOCK: own.history[quantity] / by_chain}),
        "units": {**own.units, ANY_STOCK: measure.units, "catch": first.units["catch"]},
    }
    # Between numbers and weight, a catch is the same multiple of each model's own recent catch.
    if own.units["catch"] != first.units["catch"]:
        if not own.recent_catch or not first.recent_catch:
            raise InputError(
                f"{own.stock}: the fits have catch in different units, and no recent catch by "
                "which to convert them."
            )
        dynamics = _InOtherUnits(own.dynamics, first.recent_catch / own.recent_catch)
        changes |= {"dynamics": dynamics, "record": first.record}
    return RelativeBaseline(**vars(replace(own, **changes)), own=own)  # type: ignore[arg-type]


def poolable(draws: xr.Dataset, baseline: Baseline) -> xr.Dataset:
    """Those of a state's futures that mean the same in every other state."""
    if not isinstance(baseline, RelativeBaseline):
        return draws
    events = [name for name, values in draws.items() if values.dtype == bool]
    f_unit = baseline.kobe_units[1]
    f_ratio = draws["fishing_mortality"] / np.where(f_unit > 0, f_unit, np.nan)
    return draws[["catch", "shortfall", ANY_STOCK, *events]].assign(f_ratio=f_ratio)
