"""All the data of a size-structured assessment."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from fishbayes.data.containers import Indices
from fishbayes.display import Displayed
from fishbayes.io.tables import NOTHING_READ, AsRead
from fishbayes.size.grid import Compositions, Grid
from fishbayes.size.reading.observations import TYPES
from fishbayes.size.reading.schedules import legal_share
from fishbayes.size.stages import Stages

OPTIONAL_ARRAYS = ("tagging", "recaptures")


@dataclass(frozen=True, eq=False, repr=False)
class SizeData(Displayed):
    """Made by ``read_size_data``.

    The observations run over a fleet, survey or source, then ``group`` (a sex, or ``all``),
    ``year`` and ``season``; indices and compositions reach one year past the catch. Catch and
    compositions then run over ``type``: retained, discarded and total. A sample of one stage
    has a type such as ``total, old shell``, and the parts of one sample share a ``whole`` above 0.
    ``schedules`` holds growth and what else is taken as known by size.
    """

    #: ``amount``, its ``cv``, and whether it is ``in_weight``.
    catch: xr.Dataset
    indices: Indices
    compositions: Compositions
    schedules: xr.Dataset
    edges: tuple[float, ...]
    season_lengths: tuple[float, ...]
    stock: str
    #: Whether catch is reported in weight, whatever each record is in.
    catch_in_weight: bool
    indices_in_weight: tuple[str, ...]
    units: dict[str, str]
    simulated: bool
    #: What the readers did not use, and what they assumed.
    notes: tuple[str, ...] = field(default=(), kw_only=True)
    as_read: AsRead = field(default=NOTHING_READ, kw_only=True)
    #: The settings of the biology that the schedules came from, if any.
    biology: dict[str, Any] | None = None
    #: Moults along ``tag_moult``, and animals that were free for a year along ``tag``.
    tagging: xr.Dataset | None = None
    #: The sizes at which tagged animals were caught again, along ``release``.
    recaptures: xr.Dataset | None = None

    @cached_property
    def stages(self) -> Stages:
        """Shells are told apart only if a sample does so, since nothing else depends on them."""
        types = self.compositions.sample_size["type"].to_numpy()
        return Stages(any("shell" in each for each in types), "maturing" in self.schedules)

    @cached_property
    def mature(self) -> np.ndarray:
        """The mature share, ``[year, season, sex, class]``; NaN where it is unknown."""
        share = self.stages.spread(self.schedules["maturity"].to_numpy())
        if self.stages.terminal_moult:
            return share * self.stages.being(["mature"], len(self.grid.sizes))
        return share

    @cached_property
    def grid(self) -> Grid:
        return Grid(
            self.catch["year"].to_numpy(),
            np.array(self.season_lengths),
            self.schedules["sex"].to_numpy().tolist(),
            np.array(self.edges),
        )

    @property
    def fleets(self) -> list[str]:
        """The first is the main fleet, whose size limits define the legal stock."""
        return self.catch["fleet"].to_numpy().tolist()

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
        landed = self.retains[alike].any(axis=(0, 2, 3))
        return landed | ~landed.any()

    @cached_property
    def retains(self) -> np.ndarray:
        """Whether a fleet keeps any of its catch, ``[fleet, sex, year, season]``."""
        by_group = (self.catch["amount"].sel(type="retained") > 0).to_numpy()
        return by_group[:, : len(self.grid.sexes)] | by_group[:, -1:]

    @property
    def needs_weights(self) -> bool:
        in_weight = self.catch_in_weight or self.catch["in_weight"].any()
        return bool(in_weight or self.indices_in_weight)

    def by_step(self, values: np.ndarray | xr.DataArray) -> np.ndarray:
        """``[..., year, season, sex, size]`` as ``[..., step, sex, size]``, where a step is one
        season of one year. The step after the last is given the last year's first season."""
        values = np.asarray(values)
        steps = values.reshape(*values.shape[:-4], -1, *self.occupied.shape)
        return np.concatenate([steps, values[..., -1, :1, :, :]], axis=-3)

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
            catch=self.catch.sel(year=slice(None, last_year)),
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
        arrays = ("catch", "indices", "compositions", "schedules", *OPTIONAL_ARRAYS)
        description = {n: getattr(self, n) for n in self.__dataclass_fields__ if n not in arrays}
        indices = {name: getattr(self.indices, name) for name in ("values", "cv", "timing")}
        return description | {"as_read": self.as_read.stored}, {
            "catch": self.catch,
            "indices": xr.Dataset(indices),
            "compositions": xr.Dataset(vars(self.compositions)),
            "schedules": self.schedules,
        } | {n: getattr(self, n) for n in OPTIONAL_ARRAYS if getattr(self, n) is not None}

    @classmethod
    def from_stored(cls, description: dict[str, Any], data: dict[str, xr.Dataset]) -> Self:
        if "type" not in data["catch"].dims:
            data = data | _from_format_1(description, data)
        indices, compositions = data["indices"], data["compositions"]
        described: dict[str, Any] = {
            k: tuple(v) if isinstance(v, list) else v for k, v in description.items()
        }
        described["as_read"] = AsRead(described.get("as_read", NOTHING_READ.stored))
        return cls(
            data["catch"],
            Indices(indices["values"], indices["cv"], indices["timing"]),
            Compositions(compositions["proportions"], compositions["sample_size"]),
            data["schedules"],
            tagging=data.get("tagging"),
            recaptures=data.get("recaptures"),
            **described,
        )

    def __repr__(self) -> str:
        grid = self.grid
        label = ", simulated" if self.simulated else ""
        return (
            f"<SizeData: {self.stock}, {grid.years[0]}-{grid.years[-1]}, {len(grid.seasons)} "
            f"seasons, {len(grid.sizes)} bins, sexes {'/'.join(grid.sexes)}, "
            f"sources {', '.join(self.sources)}{label}>"
        )


def _from_format_1(description: dict[str, Any], data: dict[str, xr.Dataset]) -> dict[str, Any]:
    """It knew only retained catch, in one unit, and seasons of the same lengths in every year."""
    amount = data["catch"]["catch"].expand_dims(type=TYPES, axis=-1).copy()
    amount = amount.where(amount["type"] == "retained")
    in_weight = amount.notnull() & description["catch_in_weight"]
    samples = data["compositions"].expand_dims(type=TYPES)
    samples = samples.transpose("source", "group", "year", "season", "type", "size")
    kind = xr.where(samples["source"].isin(amount["fleet"].to_numpy()), "retained", "total")
    schedules = data["schedules"]
    lengths = np.tile(description["season_lengths"], (schedules.sizes["year"], 1))
    return {
        "catch": xr.Dataset({"amount": amount, "cv": amount * np.nan, "in_weight": in_weight}),
        "compositions": samples.where(samples["type"] == kind),
        "schedules": schedules.assign(season_length=(("year", "season"), lengths)),
    }
