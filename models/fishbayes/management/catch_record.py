"""A stock's recorded catch, where it is not plain: closures, and series that end apart."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import pandas as pd
import xarray as xr

from fishbayes.management.options import Option, round_down
from fishbayes.summary import ALL, SAMPLE_DIMS

ZERO_THRESHOLD = (
    "The F threshold is 0, because the fishery was closed in most of the reference years, so any "
    "catch counts as overfishing. Set reference_years (--reference-years) to years with fishing."
)
SHARES_OF_OPEN_CATCH = (0.25, 0.5, 0.75, 1)


@dataclass(frozen=True, eq=False)
class CatchRecord:
    """``by_series`` has years down and one stock's series across, NaN outside a series' data."""

    by_series: pd.DataFrame
    recent_years: int

    @classmethod
    def of(cls, catch: xr.DataArray, series: pd.DataFrame, recent_years: int) -> Self:
        """From the ``catch`` of a model's trajectories, and one stock's rows of its series."""
        middle = catch.sel(series=list(series.index)).median(SAMPLE_DIMS)
        table = pd.DataFrame(middle.transpose("year", "series").to_pandas())
        return cls(table.dropna(how="all"), recent_years)

    @cached_property
    def shared(self) -> pd.Series:
        """The stock's catch in the years that all of its series have."""
        return self.by_series.dropna().sum(axis="columns")

    @cached_property
    def later(self) -> dict[int, float]:
        """The stock's catch after the first series ends, with each that has ended at its recent
        mean."""
        recent = {name: own.dropna().iloc[-self.recent_years :].mean() for name, own in self._own}
        after = self.by_series[self.by_series.index > self.shared.index[-1]]
        totals = after.fillna(recent).sum(axis="columns")
        return dict(zip(totals.index.tolist(), totals.tolist(), strict=True))

    @property
    def is_closed(self) -> bool:
        return not self.shared.iloc[-self.recent_years :].any() and bool(self.shared.any())

    @property
    def last_open(self) -> pd.Series:
        return self.shared[self.shared > 0].iloc[-self.recent_years :]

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

    def years_set_aside(self) -> str:
        """A sentence on the years that only some series have; empty if there are none."""
        shared = self.shared.index
        spans = {name: own.dropna().index for name, own in self._own}
        aside = [
            f"{name} in {' and '.join(_span(part) for part in ends if len(part))}"
            for name, years in spans.items()
            if len(years) > len(shared)
            for ends in [(years[years < shared[0]], years[years > shared[-1]])]
        ]
        return (
            f"The series have catch in different years. Status uses {_span(shared)}, which all of "
            f"them have, and sets aside {'; '.join(aside)}."
        ) * bool(aside)

    @property
    def _own(self) -> list[tuple[str, pd.Series]]:
        return [(str(name), own) for name, own in self.by_series.items()]


def status_cautions(record: CatchRecord, estimates: Mapping[str, float]) -> list[str]:
    """What a reader of this stock's status must know about its catch."""
    is_zero = "f_msy" not in estimates and estimates["f_threshold"] == 0
    notes = (record.years_set_aside(), ZERO_THRESHOLD if is_zero else "")
    return [note for note in notes if note]


def about(stock: str, note: str) -> str:
    """A note headed by its stock, unless the data name none."""
    return note if stock == ALL else f"{stock}. {note}"


def _span(years: pd.Index) -> str:
    return "-".join(map(str, dict.fromkeys([years[0], years[-1]])))
