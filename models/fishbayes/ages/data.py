"""One stock's catch and surveys by age, and its biology."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from fishbayes.display import Displayed
from fishbayes.io.tables import NOTHING_READ, AsRead
from fishbayes.summary import ALL

MIN_YEARS, MIN_AGES = 5, 3
#: What was seen, as against what is known of a fleet or survey.
SEEN = ["at_age", "total"]
#: By member of the data: what stands before its names in a file, and what its sources are.
STORED_AS = {"fleets": ("catch_", "fleet"), "surveys": ("index_", "survey")}


@dataclass(frozen=True, eq=False, repr=False)
class AgeData(Displayed):
    """What ``read_age_data`` returns. The years go one beyond the last catch, and NaN is a gap.

    Attributes
    ----------
    fleets, surveys
        Over ``source, year, age``: numbers ``at_age``; any ``total``, with its ``cv`` and the
        ``sample_size`` behind the ages; and the ``weight`` that one animal adds to a total.
        Surveys also have their ``timing``.
    biology
        By ``year, age``: ``weight``, ``maturity``, ``natural_mortality``, ``f_before_spawning``
        and ``m_before_spawning``.
    units, number_units
        Of the catch and the stock in weight, and of their numbers.
    """

    fleets: xr.Dataset
    surveys: xr.Dataset
    biology: xr.Dataset
    units: str = ""
    number_units: str = ""
    stock: str = ALL
    simulated: bool = False
    notes: tuple[str, ...] = ()
    as_read: AsRead = NOTHING_READ

    @property
    def years(self) -> np.ndarray:
        return self.biology["year"].to_numpy()

    @property
    def ages(self) -> np.ndarray:
        return self.biology["age"].to_numpy()

    def without_last(self, count: int) -> Self:
        """The data as they stood ``count`` years earlier."""
        last, kept = self.years[-1] - count, {"year": self.years[: self.years.size - count]}
        after_catch = self.surveys[SEEN].to_dataarray().isel(year=-1, drop=True)
        latest = after_catch.notnull().any(["variable", "age"])
        return replace(
            self,
            fleets=seen_until(self.fleets.sel(kept), last - 1),
            surveys=seen_until(self.surveys.sel(kept), last - 1 + latest),
            biology=self.biology.sel(kept),
        )

    def to_dataset(self) -> xr.Dataset:
        parts = [self.biology]
        for member, (prefix, each) in STORED_AS.items():
            records = getattr(self, member)
            parts.append(records.rename({n: prefix + n for n in records} | {"source": each}))
        return xr.merge(parts, join="exact", compat="override").assign_attrs(
            units=self.units,
            number_units=self.number_units,
            stock=self.stock,
            simulated=int(self.simulated),
            notes="\n".join(self.notes),
            as_read=self.as_read.stored,
        )

    @classmethod
    def from_dataset(cls, stored: xr.Dataset) -> Self:
        said, stored, sources = stored.attrs, stored.drop_attrs(), []
        for prefix, each in STORED_AS.values():
            own = {n: str(n).removeprefix(prefix) for n in stored if each in stored[n].dims}
            sources.append(stored[list(own)].rename(own | {each: "source"}))
        return cls(
            sources[0],
            sources[1],
            stored.drop_dims([each for _, each in STORED_AS.values()]),
            said["units"],
            said["number_units"],
            said["stock"],
            bool(said["simulated"]),
            tuple(said["notes"].splitlines()),
            AsRead(said["as_read"]),
        )

    def __repr__(self) -> str:
        return (
            f"<AgeData: ages {self.ages[0]}-{self.ages[-1]}+, catch {self.years[0]}-"
            f"{self.years[-2]}, surveys {', '.join(self.surveys['source'].data)}"
            f"{', simulated' if self.simulated else ''}>"
        )


def seen_until(records: xr.Dataset, last: "int | xr.DataArray") -> xr.Dataset:
    """Fleets or surveys without what they saw after this year, which may be by source."""
    return records.assign(records[SEEN].where(records["year"] <= last))
