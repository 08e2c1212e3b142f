"""Which animals each fleet kills, and which each observation counts.

A *view* gives one number for each sex and class: ``selectivity x (always + if_retained x
retention)``. The two curves may be estimated, and so may the vulnerability of females. The rest is
known: the gear, the legal sizes, the sexes and stages in question and, for an observation in
weight, each animal's weight. Most observations share their view with many others, so the graph
forms each distinct view once.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fishbayes.errors import InputError
from fishbayes.inference.dynamics import Array
from fishbayes.size.data import SizeData
from fishbayes.size.inputs import SizeSettings, curve_owner
from fishbayes.size.layout.records import Record, Records, block_of, named, places, rows_of
from fishbayes.size.stages import MATURITIES

#: What each kind of count makes of an animal that is caught, and what it adds if that is retained.
COUNTS = {"retained": (0.0, 1.0), "discarded": (1.0, -1.0), "total": (1.0, 0.0)}
CURVE_FAMILIES = ("logistic", "anchored", "dome", "free")
#: Whether selectivity applies; the retention curve; and ``always`` and ``if_retained``, by size.
Parts = tuple[bool, int, list[np.ndarray | float]]


class Period(NamedTuple):
    """A source's curve in one block of years, or with no ``block``, in all the other years."""

    source: str
    block: tuple[int, int] | None

    @property
    def years(self) -> str:
        return f"{self.block[0]}-{self.block[1]}" if self.block else ""

    def label(self, *more: str) -> str:
        return ", ".join(filter(None, [self.source, self.years, *more]))


class ViewTable(NamedTuple):
    curve: Array
    retention: Array
    vulnerability: Array
    always: Array
    if_retained: Array


class CurveTable(NamedTuple):
    """The graph stacks the curves of each family, and then a flat one; ``rows`` gives that of each
    period and sex. A peak is sought among the classes that ``may_be_peak``, and a dome's top
    between the least and the greatest of their sizes. ``latest`` is each source's last period.
    A logistic has its ``direction``, and an anchored one is fully selected at its ``anchor``."""

    rows: Array
    direction: "Array | None"
    anchor: "Array | None"
    domes: Array
    peak_from: Array
    peak_to: Array
    free_places: "Array | None"
    may_be_peak: Array
    latest: Array


class Views:
    """``curves`` and ``retentions`` are the periods that have a curve. ``counted`` has the view of
    each catch, ``killed`` and ``kept`` those of each landing, and so on for the other records."""

    def __init__(self, records: Records):
        self._data = data = records.data
        self._settings, self._sources = records.settings, records.settings.sources
        dated = [(name, year) for name in data.sources for year in data.grid.years]
        self.curves = list(dict.fromkeys(self.curve(*each) for each in dated))
        estimated = [(name, year) for name, year in dated if self._sources[name].retention]
        self.retentions = list(dict.fromkeys(self.retention(*each) for each in estimated))
        self._weight = data.by_step(data.schedules["weight"].fillna(0))
        self._gear, self._legal = data.by_step(data.schedules["gear"]), data.by_step(data.legal)
        self._survey_gear = {
            str(gear["survey"].item()): data.by_step(gear)
            for gear in data.schedules.get("survey_gear", ())
        }
        conservation = data.schedules["conservation"].to_numpy()
        self._keepable = data.by_step(keepable(data, self._settings, data.legal, conservation))
        self._rows: dict[tuple[int, int, int, bytes], int] = {}
        seasons = {(self._owner(row.source), row.season) for row in rows_of(records.landings)}
        seasons |= {(self._owner(row.source), row.season) for row in rows_of(records.samples)}
        #: The sources and seasons in which females have a vulnerability of their own.
        self.vulnerable = sorted(s for s in seasons if self._sources[s[0]].female_vulnerability)
        self._known: list[np.ndarray] = []

        catches, landings = rows_of(records.catches), rows_of(records.landings)
        self.counted = np.array([self._of_catch(row, row.type, row.in_weight) for row in catches])
        self.killed = np.array([self._of_catch(row, "dead") for row in landings])
        self.kept = np.array([self._of_catch(row, "retained") for row in landings])
        self.of_indices = np.array([self._of_index(r) for r in rows_of(records.indices)], int)
        self.of_samples = np.array([self._of_sample(r) for r in rows_of(records.samples)], int)
        curve, retention, vulnerability = np.array([key[:3] for key in self._rows]).T
        always, if_retained = np.reshape(self._known, (len(curve), 2, -1)).swapaxes(0, 1)
        self.table = ViewTable(curve, retention, vulnerability, always, if_retained)
        for row, view in zip(catches, self.counted, strict=True):
            self.span([view], row, f"has a {row.type} catch")
        for row, view in zip(rows_of(records.indices), self.of_indices, strict=True):
            self.span([view], row, "has an index")

    def curve(self, source: str, year: int) -> Period:
        owner = self._owner(source)
        return Period(owner, block_of(self._sources[owner].selectivity_blocks, year, self._data))

    def retention(self, fleet: str, year: int) -> Period:
        return Period(fleet, block_of(self._sources[fleet].retention_blocks, year, self._data))

    def vulnerability(self, source: str, season: int) -> int:
        return places([(self._owner(source), season)], self.vulnerable)[0]

    def span(
        self, views: Iterable[int], row: Record, what: str, *, by_size: bool = False
    ) -> tuple[int, int]:
        """The first cell or size that any of the views reaches, and one past the last."""
        reach = np.any([self._reach(view) for view in views], axis=0)
        positions = np.flatnonzero(
            self._data.stages.pooled(reach.sum(axis=0)) if by_size else reach
        )
        if not positions.size:
            raise InputError(
                f"{named(row)} {what}, but its legal sizes, gear and conservation rules let no "
                f"animal be {fate(row)}."
            )
        return positions[0], positions[-1] + 1

    @property
    def coords(self) -> dict[str, list]:
        sizes = self._data.grid.sizes
        return {
            "curve": [period.label() for period in self.curves],
            **{f: list(dict.fromkeys(self._labels(f))) for f in CURVE_FAMILIES},
            "free_class": [
                f"{label}, {size:g}"
                for label, full in self._fully_selected().items()
                for size in np.delete(sizes, full)
            ],
            "vulnerable_season": [f"{name}, season {season}" for name, season in self.vulnerable],
            "retention_curve": [period.label() for period in self.retentions],
        }

    def curve_table(self) -> CurveTable:
        data, coords, labels = self._data, self.coords, self._labels(*CURVE_FAMILIES, "flat")
        size = data.grid.midpoints / self._settings.reference_size
        free = np.arange(len(size)) != np.reshape(list(self._fully_selected().values()), (-1, 1))
        # A fleet's F is that of the most selected class among those that it can kill.
        peaks = np.zeros((len(self.curves), *data.occupied.shape), bool)
        for view in np.unique(self.killed):
            peaks[self.table.curve[view]] |= data.stages.pooled(self._reach(view) * 1) > 0
        peaks[~peaks.any(axis=(1, 2))] = data.occupied
        by_sex = peaks.reshape(-1, len(size))
        own = {
            self._label(p, x): self._sources[p.source] for p in self.curves for x in data.grid.sexes
        }
        direction = [1.0 - 2 * (own[x].selectivity == "declining") for x in coords["logistic"]]
        anchors = [
            abs(data.grid.sizes - own[x].fully_selected).argmin() for x in coords["anchored"]
        ]
        return CurveTable(
            direction=np.array(direction) if direction else None,
            anchor=size[anchors] if anchors else None,
            rows=places(labels, [label for family in CURVE_FAMILIES for label in coords[family]]),
            domes=np.where(by_sex.any(axis=1), places(labels, coords["dome"]), -1),
            peak_from=size[by_sex.argmax(axis=1)],
            peak_to=size[::-1][by_sex[:, ::-1].argmax(axis=1)],
            free_places=np.where(free.ravel(), free.cumsum() - 1, -1) if free.size else None,
            may_be_peak=peaks.reshape(len(peaks), -1) * 1.0,
            latest=places([self.curve(n, data.grid.years[-1]) for n in data.sources], self.curves),
        )

    def _owner(self, source: str) -> str:
        return curve_owner(self._sources, source)

    def _family(self, period: Period) -> str | None:
        source = self._sources[period.source]
        if source.selectivity == "logistic" and source.fully_selected is not None:
            return "anchored"
        return "logistic" if source.selectivity == "declining" else source.selectivity

    def _label(self, period: Period, sex: str) -> str:
        return period.label(sex) if self._sources[period.source].by_sex else period.label()

    def _labels(self, *families: str) -> list[str]:
        """For each period and sex."""
        own = [each for each in self.curves if self._family(each) in families]
        return [self._label(period, sex) for period in own for sex in self._data.grid.sexes]

    def _fully_selected(self) -> dict[str, int]:
        """For each free curve, the class whose selectivity is 1: the largest, unless told."""
        grid, classes = self._data.grid, dict[str, int]()
        for period in self.curves:
            source = self._sources[period.source]
            for sex, reached in zip(grid.sexes, self._data.occupied, strict=True):
                if source.selectivity == "free":
                    size = source.fully_selected or grid.sizes[reached][-1]
                    label, at = self._label(period, sex), abs(grid.sizes - size).argmin()
                    classes[label] = max(int(at), classes.get(label, 0))
        return classes

    def _of_catch(self, row: Record, kind: str, in_weight: bool = False) -> int:
        """``kind`` is one of ``COUNTS``, or "dead"."""
        return self._row(row, *self._caught(row, row.source, kind, False), in_weight)

    def _caught(self, row: Record, fleet: str, kind: str, was_landed: bool) -> Parts:
        at, dying = self._data.fleets.index(fleet), self._sources[fleet].discard_mortality or 0.0
        always, if_retained = COUNTS.get(kind, (dying, 1 - dying))
        gear, kept = (each[at, row.step] for each in (self._gear, self._keepable))
        # A fleet keeps none of a sex of which it landed none. After the last catch it may have.
        if not was_landed and row.at_year < len(self._data.grid.years):
            kept = kept * self._data.retains[at, :, row.at_year, row.at_season, None]
        (retention,) = places([self.retention(fleet, row.year)], self.retentions)
        return True, retention, [always * gear, if_retained * gear * kept]

    def _surveyed(self, row: Record) -> Parts:
        gear = self._survey_gear.get(row.source)
        return True, -1, [1.0 if gear is None else gear[row.step], 0.0]

    def _of_index(self, row: Record) -> int:
        """CPUE follows the fleet's legal animals, unless it is told to follow those retained."""
        data, source = self._data, self._sources[row.source]
        if source.index_of == "retained":
            fleet = row.source if row.source in data.fleets else str(source.selectivity_of)
            parts = self._caught(row, fleet, "retained", True)
        elif row.source in data.fleets:
            parts = False, -1, [self._legal[data.fleets.index(row.source), row.step], 0.0]
        else:
            parts = self._surveyed(row)
        counted = np.ones(1)
        if source.index_of in MATURITIES:
            mature = data.mature[min(row.at_year, len(data.mature) - 1), row.at_season]
            counted = mature if source.index_of == "mature" else 1 - mature
        return self._row(row, *parts, row.source in data.indices_in_weight, counted)

    def _of_sample(self, row: Record) -> int:
        kind, *traits = row.type.split(", ")
        if row.source in self._data.fleets:
            parts = self._caught(row, row.source, kind, kind == "retained")
        else:
            parts = self._surveyed(row)
        return self._row(
            row, *parts, False, self._data.stages.being(traits, len(self._data.grid.sizes))
        )

    def _reach(self, view: int) -> np.ndarray:
        """Whether the view can count each sex and size."""
        always, if_retained = self._known[view]
        return (always + if_retained > 0) | ((self.table.retention[view] >= 0) & (always > 0))

    def _row(
        self,
        row: Record,
        is_selected: bool,
        retention: int,
        parts: Sequence[np.ndarray | float],
        in_weight: bool,
        counted: np.ndarray | float = 1.0,
    ) -> int:
        curve = vulnerability = -1
        if is_selected:
            curve = self.curves.index(self.curve(row.source, row.year))
            vulnerability = self.vulnerability(row.source, row.season)
        sexes = len(self._data.grid.sexes)
        of_sex = (np.arange(sexes)[:, None] == row.at_group) | (row.at_group == sexes)
        unit = (self._data.occupied & of_sex) * (self._weight[row.step] if in_weight else 1.0)
        known = self._data.stages.spread(np.array([part * unit for part in parts])) * counted
        key = curve, retention, vulnerability, known.tobytes()
        at = self._rows.setdefault(key, len(self._rows))
        self._known[at : at + 1] = [known]
        return at


def fate(row: Record) -> str:
    return "discarded" if getattr(row, "type", "").startswith("discarded") else "kept"


def keepable(
    data: SizeData, settings: SizeSettings, legal: np.ndarray, conservation: np.ndarray
) -> np.ndarray:
    """The share of those caught that the rules let each fleet keep, along a first axis of fleets.

    An estimated retention curve takes the place of a fleet's size limits.
    """
    has_curve = [bool(settings.sources[name].retention) for name in data.fleets]
    allowed = np.where(np.reshape(has_curve, (-1, *[1] * (legal.ndim - 1))), 1.0, legal)
    return allowed * (1 - conservation)
