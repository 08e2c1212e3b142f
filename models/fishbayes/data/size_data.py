"""All the data of a size-structured assessment."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from fishbayes.data.compositions import Compositions
from fishbayes.data.containers import Catch, Indices
from fishbayes.data.size_grid import Grid
from fishbayes.data.size_schedules import legal_share


@dataclass(frozen=True, eq=False, repr=False)
class SizeData:
    """Made by ``read_size_data``.

    The observations run over a fleet, survey or source, then ``group`` (a sex, or ``all``),
    ``year`` and ``season``; indices and compositions reach one year past the catch.
    ``schedules`` holds growth and what else is taken as known by size.
    """

    catch: Catch
    indices: Indices
    compositions: Compositions
    schedules: xr.Dataset
    edges: tuple[float, ...]
    season_lengths: tuple[float, ...]
    stock: str
    catch_in_weight: bool
    indices_in_weight: tuple[str, ...]
    units: dict[str, str]
    simulated: bool
    #: What the readers did not use, and what they assumed.
    notes: tuple[str, ...] = field(default=(), kw_only=True)
    #: The settings of the biology that the schedules came from, if any.
    biology: dict[str, Any] | None = None

    @cached_property
    def grid(self) -> Grid:
        return Grid(
            self.catch.values["year"].to_numpy(),
            np.array(self.season_lengths),
            self.schedules["sex"].to_numpy().tolist(),
            np.array(self.edges),
        )

    @property
    def fleets(self) -> list[str]:
        """The first is the main fleet, whose size limits define the legal stock."""
        return self.catch.values["fleet"].to_numpy().tolist()

    @property
    def sources(self) -> list[str]:
        """The fleets, then the surveys."""
        return self.compositions.sample_size["source"].to_numpy().tolist()

    @cached_property
    def legal(self) -> np.ndarray:
        """The legal part of each bin, ``[fleet, year, season, sex, size]``."""
        limits = (self.schedules[name].to_numpy() for name in ("minimum", "maximum"))
        return legal_share(self.grid.edges, *limits)

    @cached_property
    def landed_sexes(self) -> np.ndarray:
        """Whether any fleet under the main fleet's size limits lands each sex. Females that are
        only discarded, as in most crab fisheries, are not part of the legal stock."""
        alike = (self.legal == self.legal[0]).all(axis=(1, 2, 3, 4))
        by_group = (self.catch.values[alike] > 0).any(["fleet", "year", "season"]).to_numpy()
        sexes = len(self.grid.sexes)
        return by_group[:sexes] | by_group[sexes:].any() | ~by_group.any()

    @cached_property
    def occupied(self) -> np.ndarray:
        """Whether each sex reaches each bin, ``[sex, size]``."""
        return (self.schedules["growth"].to_numpy().sum(axis=-1) > 0).all(axis=(0, 1))

    def knows(self, schedule: str) -> bool:
        """Whether weight, maturity or fecundity was given in full."""
        return bool(self.schedules[schedule].notnull().all())

    def until(self, last_year: int) -> Self:
        """The data as they stood when this was the last year of catch."""
        lead = int(self.indices.values.isel(year=-1).notnull().any())
        years = {"year": slice(None, last_year + 1)}
        known = self.indices.values["year"].sel(years) <= last_year + lead
        known = known & ((known["year"] <= last_year) | (self.indices.values["season"] == 1))
        blocks = slice(None, last_year)
        return replace(
            self,
            catch=replace(self.catch, values=self.catch.values.sel(year=slice(None, last_year))),
            indices=replace(
                self.indices,
                values=self.indices.values.sel(years).where(known),
                cv=self.indices.cv.sel(years),
            ),
            compositions=Compositions(
                self.compositions.proportions.sel(years),
                self.compositions.sample_size.sel(years).where(known),
            ),
            schedules=self.schedules.sel(year=slice(None, last_year), growth_block=blocks),
        )

    def without_surveys_after(self, year: int) -> Self:
        """Without later indices and survey compositions; those of the catch stay."""
        sample_size = self.compositions.sample_size
        early = sample_size["year"] <= year
        kept = early | sample_size["source"].isin(self.fleets)
        return replace(
            self,
            indices=replace(self.indices, values=self.indices.values.where(early)),
            compositions=replace(self.compositions, sample_size=sample_size.where(kept)),
        )

    def to_stored(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        arrays = ("catch", "indices", "compositions", "schedules")
        description = {n: getattr(self, n) for n in self.__dataclass_fields__ if n not in arrays}
        indices = {name: getattr(self.indices, name) for name in ("values", "cv", "timing")}
        return description, {
            "catch": xr.Dataset({"catch": self.catch.values}, attrs={"units": self.catch.units}),
            "indices": xr.Dataset(indices),
            "compositions": xr.Dataset(vars(self.compositions)),
            "schedules": self.schedules,
        }

    @classmethod
    def from_stored(cls, description: dict[str, Any], data: dict[str, xr.Dataset]) -> Self:
        indices, compositions = data["indices"], data["compositions"]
        described: dict[str, Any] = {
            k: tuple(v) if isinstance(v, list) else v for k, v in description.items()
        }
        return cls(
            Catch(data["catch"]["catch"], data["catch"].attrs["units"]),
            Indices(indices["values"], indices["cv"], indices["timing"]),
            Compositions(compositions["proportions"], compositions["sample_size"]),
            data["schedules"],
            **described,
        )

    def __repr__(self) -> str:
        grid = self.grid
        label = ", simulated" * self.simulated
        return (
            f"<SizeData: {self.stock}, {grid.years[0]}-{grid.years[-1]}, {len(grid.seasons)} "
            f"seasons, {len(grid.sizes)} bins, sexes {'/'.join(grid.sexes)}, "
            f"sources {', '.join(self.sources)}{label}>"
        )
