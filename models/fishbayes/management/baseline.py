"""Where a projection starts, and what it is judged against: both as the stock's status has them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from fishbayes.errors import InputError
from fishbayes.inference.dynamics import Dynamics, Step, by_draw
from fishbayes.inference.fit import Fit, population_model
from fishbayes.management.projection_settings import Option, round_down
from fishbayes.management.references import StockMeasure
from fishbayes.management.status import StatusDraws
from fishbayes.management.status_settings import StatusSettings
from fishbayes.summary import ALL, SAMPLE_DIMS

ZERO_THRESHOLD = (
    "The F threshold is 0, because the fishery was closed in most of the reference years, so any "
    "catch counts as overfishing. Set reference_years (--reference-years) to years with fishing."
)
SHARES_OF_OPEN_CATCH = (0.25, 0.5, 0.75, 1)


@dataclass(frozen=True, eq=False)
class CatchRecord:
    """``by_series`` has years down and one stock's series across, NaN outside a series' data.
    It is the catch as recorded, whatever the fit, but for the ``gaps``: the years in which some
    series has no record, and takes the fit's estimate."""

    by_series: pd.DataFrame
    gaps: pd.Index
    recent_years: int

    @classmethod
    def of(cls, status: StatusDraws, stock: str) -> Self:
        labels = list(status.series[stock].index)
        draws = status.trajectories["posterior"]["catch"].sel(series=labels)
        estimated, recorded = (
            pd.DataFrame(catch.transpose("year", "series").to_pandas())
            for catch in (draws.median(SAMPLE_DIMS), population_model(status.fit).recorded_catch)
        )
        estimated = estimated.dropna(how="all")
        known = recorded.reindex_like(estimated).where(estimated.notna())
        gaps = estimated.index[(known.isna() & estimated.notna()).any(axis="columns")]
        return cls(known.fillna(estimated), gaps, status.settings.recent_catch_years)

    @cached_property
    def shared(self) -> pd.Series:
        """The stock's catch in the years that all of its series have."""
        return self.by_series.dropna().sum(axis="columns")

    @cached_property
    def later(self) -> dict[int, float]:
        """The stock's catch after the first series ends, with each that has ended at its recent
        mean."""
        recent = self.by_series.apply(lambda own: own.dropna().tail(self.recent_years).mean())
        after = self.by_series[self.by_series.index > self.shared.index[-1]]
        totals = after.fillna(recent).sum(axis="columns")
        return dict(zip(totals.index.tolist(), totals.tolist(), strict=True))

    @property
    def recent(self) -> pd.Series:
        return self.shared.tail(self.recent_years)

    @property
    def is_closed(self) -> bool:
        return not self.recent.any() and bool(self.shared.any())

    @property
    def last_open(self) -> pd.Series:
        return self.shared[self.shared > 0].tail(self.recent_years)

    @property
    def gaps_in_use(self) -> list[int]:
        """Those that a projection's catches rest on."""
        first = (self.last_open if self.is_closed else self.recent).index[0]
        return self.gaps[self.gaps >= first].tolist()

    def reopening_options(self, measures: Mapping[str, float]) -> list[Option]:
        """No fishing, and shares of the catch of the last years with any."""
        span, usual = _span(self.last_open.index), self.last_open.mean()
        shares = [
            Option(
                catch=round_down(share * usual),
                measures=dict(measures),
                name=f"{share:.0%} of the catch of {span}",
            )
            for share in SHARES_OF_OPEN_CATCH
        ]
        return [Option(catch_multiplier=0, measures=dict(measures)), *shares]

    def cautions(self, estimates: Mapping[str, float]) -> list[str]:
        """What a reader of the stock's status, which has these estimates, must know."""
        shared, aside, notes = self.shared.index, [], []
        for name, own in self.by_series.items():
            years = own.dropna().index
            ends = (years[years < shared[0]], years[years > shared[-1]])
            if spans := [_span(end) for end in ends if len(end)]:
                aside.append(f"{name} in {' and '.join(spans)}")
        if aside:
            notes.append(
                f"The series have catch in different years. Status uses {_span(shared)}, which all "
                f"of them have, and sets aside {'; '.join(aside)}."
            )
        if "f_msy" not in estimates and estimates["f_threshold"] == 0:
            notes.append(ZERO_THRESHOLD)
        return notes


def about(stock: str, note: str) -> str:
    """A note headed by its stock, unless the data name none."""
    return note if stock == ALL else f"{stock}. {note}"


def _span(years: pd.Index) -> str:
    return "-".join(map(str, dict.fromkeys([years[0], years[-1]])))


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
    name: str
    #: What a reader must know of a start that comes from no fit.
    notes: tuple[str, ...] = ()

    @property
    def catches(self) -> np.ndarray:
        return self.record.shared.to_numpy()

    @property
    def recent_catch(self) -> float:
        return float(self.record.recent.mean())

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
    model, status = population_model(fit), StatusDraws(fit)
    estimates = status.table().set_index(["stock", "quantity"])["estimate"]
    return {
        stock: Baseline(
            stock=stock,
            series=status.series[stock],
            dynamics=model.dynamics(fit.posterior, stock),
            status=status.settings,
            measure=status.measure,
            references={str(n): by_draw(v) for n, v in status.posterior.sel(stock=stock).items()},
            estimates=estimates[stock].to_dict(),
            history=status.annual[stock]["posterior"],
            units=model.units,
            caveat=fit.caveat(stock),
            record=CatchRecord.of(status, stock),
            name=fit.spec.get("stock_names", {}).get(stock, ""),
        )
        for stock in stocks
    }
