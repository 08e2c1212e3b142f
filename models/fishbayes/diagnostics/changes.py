"""What differs between two assessments, and the way from one to the other by one change at a time.

Both work on what a fit stores, its settings and labelled arrays, so they serve any model.
"""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from fishbayes.inference.model import PopulationModel
from fishbayes.io.specs import as_written
from fishbayes.io.years import year_list
from fishbayes.priors import Prior

#: Each setting or prior, under the keys that lead to it.
Leaves = dict[tuple[str, ...], object]
Groups = Mapping[str, xr.Dataset]
TODAYS_MODEL, TODAYS_DEFAULTS, NEW_YEARS = "today's model", "today's defaults", "new years"
REVISED, SCALES = "revised", "scales"
#: What data say about themselves, which changes no estimate.
REMARKS = ("as_read", "notes", "simulated")
SURVEYED = ("indices", "compositions")
MOST_PRIOR_STEPS = 3
YEARS = range(1800, 2500)


class Change(NamedTuple):
    """A row of ``changes.csv``."""

    kind: str
    what: str
    where: str = ""
    before: object = ""
    after: object = ""


def leaves(values: Mapping[str, object], *above: str) -> Leaves:
    found: Leaves = {}
    for key, value in values.items():
        if isinstance(value, Mapping) and "distribution" in value:
            found[*above, str(key)] = Prior.from_dict(value)
        elif isinstance(value, Mapping) and value:
            found |= leaves(value, *above, str(key))
        else:
            found[*above, str(key)] = json.loads(json.dumps(value, default=str))
    return found


def changed_leaves(kind: str, old: Leaves, new: Leaves) -> Iterator[Change]:
    def shown(value: object) -> str:
        return "" if value in (None, {}, []) else as_written(value)

    for path in old | new:
        before, after = old.get(path), new.get(path)
        if before != after and (shown(before) or shown(after)):
            own_kind, *name = ("prior", *path[1:]) if path[0] == "priors" else (kind, *path)
            yield Change(own_kind, ".".join(name), "", shown(before), shown(after))


def stated(model: PopulationModel) -> list[str]:
    """The settings and priors that the user chose. A fit keeps this list, by which a later update
    tells a changed default from a setting that was taken out."""
    defaults, given = model.design.default_priors, model.design.given_priors
    chosen = leaves(model.settings.model_dump(mode="json", exclude_unset=True))
    priors = [f"priors.{name}" for name, prior in given.items() if prior != defaults.get(name)]
    return [*map(".".join, chosen), *priors]


@dataclass(frozen=True, eq=False)
class Stored:
    """A model in parts that can be mixed with another's. ``about`` describes its ``data``."""

    method: str
    settings: Leaves
    about: Leaves
    data: Groups
    last_year: int

    @classmethod
    def of(cls, model: PopulationModel, method: str) -> Self:
        stored, data = model.to_stored()
        names, found = {*type(model.settings).model_fields, "priors"}, leaves(stored)
        settings = {path: value for path, value in found.items() if path[0] in names}
        about = {path: value for path, value in found.items() if path[0] not in names}
        return cls(method, settings, about, data, max(y[-1] for y in model.catch_years.values()))

    def model(self, like: PopulationModel) -> PopulationModel:
        """Of the kind of ``like``, with its extensions. Any prior that it lacks is the default."""

        def built(data: Groups) -> PopulationModel:
            nested: dict = {}
            for (*above, key), value in (self.settings | self.about).items():
                place = reduce(lambda inner, name: inner.setdefault(name, {}), above, nested)
                place[key] = value.to_dict() if isinstance(value, Prior) else value
            return like.from_stored(json.loads(json.dumps(nested)), dict(data))

        model = built(self.data)
        if SCALES in self.data:
            model = built({**self.data, SCALES: model.design.scales_of(model.data)})
        model.design.check(())
        model.check_for(self.method)
        return like.inherit(model)

    @cached_property
    def arrays(self) -> dict[tuple[str, str], xr.DataArray]:
        groups = (each for each in self.data.items() if each[0] != SCALES)
        return {(group, str(n)): values for group, data in groups for n, values in data.items()}

    @cached_property
    def sources(self) -> dict[str, str]:
        """Every label that is text, such as a series, fleet or survey, with its dimension."""
        axes = (axis for values in self.arrays.values() for axis in values.indexes.items())
        return {label: str(dim) for dim, at in axes for label in at if isinstance(label, str)}

    @property
    def description(self) -> Leaves:
        found = {path[1:] or path: value for path, value in self.about.items()}
        for data in self.data.values():
            found |= leaves(data.attrs)
        for (_, name), values in self.arrays.items():
            found |= leaves(values.attrs, name)
        return {path: value for path, value in found.items() if path[0] not in REMARKS}

    def without(self, labels: set[str]) -> Self:
        """With neither the data nor the settings of these sources."""
        if not labels:
            return self
        data = {
            group: each.isel({dim: ~at.isin(labels) for dim, at in each.indexes.items()})
            for group, each in self.data.items()
        }
        kept = {path: value for path, value in self.settings.items() if labels.isdisjoint(path[1:])}
        return replace(self, data=data, settings=kept)

    def with_data(self, other: "Stored") -> Self:
        return replace(self, about=other.about, data=other.data, last_year=other.last_year)

    def with_setting(self, other: "Stored", *path: str) -> Self:
        kept = {at: value for at, value in self.settings.items() if at[: len(path)] != path}
        taken = {at: value for at, value in other.settings.items() if at[: len(path)] == path}
        return replace(self, settings=kept | taken)


def _topic(group: str, name: str) -> str:
    """Arrays of one topic are revised together."""
    if group != "data":
        return group
    if name.startswith("catch"):
        return "catch"
    return "indices" if name.startswith("index") or name in ("cv", "timing") else name


def _comparable(old: xr.DataArray | None, new: xr.DataArray | None) -> bool:
    """Whether a cell means the same in both, as it does not once sizes or ages are regrouped."""
    if old is None or new is None:
        return False
    for dim in set(old.dims) & set(new.dims) - {"year"}:
        before, after = old.get_index(dim).to_numpy(), new.get_index(dim).to_numpy()
        if before.dtype.kind in "if":
            # Blocks are named by their first year, and later ones leave the earlier as they were.
            later = after[before.size :]
            if not (np.array_equal(before, after[: before.size]) and np.isin(later, YEARS).all()):
                return False
    return True


class Cells:
    """Two arrays in the cells that both have, and which of those were ``revised``. A value after
    the end of its time series is no revision, but one of the ``new_years``."""

    def __init__(self, key: tuple[str, str], before: Stored, after: Stored):
        old, new, last_year = before.arrays[key], after.arrays[key], before.last_year
        if old.dims != new.dims:
            old = old.expand_dims({d: new[d].data for d in new.dims if d not in old.dims})
            new = new.expand_dims({d: old[d].data for d in old.dims if d not in new.dims})
            old = old.transpose(*new.dims)
        self.labels = {d: old.get_index(d).intersection(new.get_index(d)) for d in old.dims}
        self._whole, self._places = old, self._among(old)
        self.old, self.new = old.data[self._places], new.data[self._among(new)]
        self.revised = np.asarray(
            ~np.isclose(self.old, self.new, 1e-9, 0, equal_nan=True)
            if self.old.dtype.kind == self.new.dtype.kind == "f"
            else self.old != self.new
        )
        self.new_years: set[int] = set()
        self.lost_years: set[int] = set()
        if "year" in old.dims and self.old.size:
            axis, years = old.dims.index("year"), self.labels["year"].to_numpy()
            values, differs = (np.moveaxis(each, axis, -1) for each in (self.old, self.revised))
            # After the last catch, all but the surveys was assumed, or only fills its array.
            is_survey = _topic(*key) in SURVEYED and not key[1].endswith(("weight", "timing"))
            known = pd.notna(values) & ((years <= last_year) | (is_survey & (values != 0)))
            ends = np.where(known.any(axis=-1), (known * years).max(axis=-1), last_year)
            later = differs & (years > ends[..., None])
            self.revised = np.moveaxis(differs & ~later, -1, axis)
            self.new_years = {*years[later.reshape(-1, years.size).any(axis=0)].tolist()}
            self.new_years |= _years_with(new) - {*years.tolist()}
            self.lost_years = _years_with(old) - {*years.tolist()}

    def _among(self, values: xr.DataArray) -> tuple[np.ndarray, ...]:
        return np.ix_(*(values.get_index(d).get_indexer(at) for d, at in self.labels.items()))

    def with_revisions(self) -> xr.DataArray:
        """The whole of the old array."""
        values = self._whole.data.astype(np.result_type(self.old, self.new))
        values[self._places] = np.where(self.revised, self.new, self.old)
        return self._whole.copy(data=values)

    def revisions(self, what: str) -> Iterator[Change]:
        for place in map(tuple, np.argwhere(self.revised)):
            at = [
                (d, own[i])
                for (d, own), i in zip(self.labels.items(), place, strict=True)
                if len(own) > 1
            ]
            where = [f"{v}" if isinstance(v, str) or d == "year" else f"{d} {v}" for d, v in at]
            values = (each[place].item() for each in map(np.asarray, (self.old, self.new)))
            yield Change(REVISED, what, ", ".join(where), *values)


def _years_with(values: xr.DataArray) -> set[int]:
    by_year = np.moveaxis(values.data, values.dims.index("year"), 0)
    has = (pd.notna(by_year) & (by_year != 0)).reshape(len(by_year), -1).any(axis=1)
    return {*values.get_index("year")[has].tolist()}


def _data_changes(old: Stored, new: Stored) -> Iterator[Change]:
    added: dict[str, set[int]] = {}
    for key in () if old.data is new.data else old.arrays | new.arrays:
        was, now = old.arrays.get(key), new.arrays.get(key)
        what = (key[1] if key[0] in ("data", key[1]) else " ".join(key)).replace("_", " ")
        if was is None or now is None or not _comparable(was, now):
            shapes = [
                "" if v is None or v.isnull().all() else as_written(v.sizes) for v in (was, now)
            ]
            if any(shapes):
                yield Change("layout", what, "", *shapes)
            continue
        cells = Cells(key, old, new)
        yield from cells.revisions(what)
        added.setdefault(_topic(*key), set()).update(cells.new_years)
        if cells.lost_years:
            yield Change("removed years", what, year_list(sorted(cells.lost_years)))
    for topic in (topic for topic, years in added.items() if years):
        yield Change(NEW_YEARS, topic.replace("_", " "), year_list(sorted(added[topic])))


def differences(old: Stored, new: Stored) -> list[Change]:
    """Revised values, new years, new sources, and changed settings and priors."""
    had, has = old.sources, new.sources
    return [
        *_data_changes(old, new),
        *(Change("removed source", had[label], label) for label in had if label not in has),
        *(Change("new source", has[label], label) for label in has if label not in had),
        *changed_leaves("layout", old.description, new.description),
        *changed_leaves("setting", old.settings, new.settings),
        *changed_leaves("setting", {("method",): old.method}, {("method",): new.method}),
    ]


def stages(
    last: PopulationModel, old: Stored, model: PopulationModel, new: Stored, was_stated: list[str]
) -> Iterator[tuple[str, Stored]]:
    """Each stage on the way, by name: our own changes first, then the data, then the user's
    choices. A stage may change nothing, or be no model without the next."""
    yield TODAYS_MODEL, old
    chosen = {*stated(model), *was_stated}
    defaults = {path for path in new.settings if ".".join(path) not in chosen}
    # A default prior is left out, so that it follows the data and the settings as it would have.
    following = {path for path in defaults if path[0] == "priors"}
    settings = {p: new.settings[p] if p in defaults else v for p, v in old.settings.items()}
    now = replace(old, settings={p: v for p, v in settings.items() if p not in following})
    yield TODAYS_DEFAULTS, now
    of_data = list(_data_stages(last, now, model, new))
    yield from of_data
    now = of_data[-1][1]
    goal = replace(new, settings={p: v for p, v in new.settings.items() if p not in following})
    paths = [p for p in now.settings | goal.settings if now.settings.get(p) != goal.settings.get(p)]
    priors = [path for path in paths if path[0] == "priors"]
    for path in dict.fromkeys(path[:1] for path in paths if path not in priors):
        yield f"changed {path[0]}", (now := now.with_setting(goal, *path))
    for path in priors if len(priors) <= MOST_PRIOR_STEPS else [("priors",)]:
        name = f"prior for {path[1]}" if path[1:] else "priors"
        yield f"changed {name}", (now := now.with_setting(goal, *path))
    yield "changed method", replace(now, method=new.method)


def _data_stages(
    last: PopulationModel, now: Stored, model: PopulationModel, new: Stored
) -> Iterator[tuple[str, Stored]]:
    before, after = now.arrays, new.arrays
    added, removed = set(new.sources) - set(now.sources), set(now.sources) - set(new.sources)
    is_laid_out_anew = any(change.kind == "layout" for change in differences(now, new))
    described = [{p: v for p, v in s.about.items() if p[-1] not in REMARKS} for s in (now, new)]
    # New values under an old unit or description would be wrong ones.
    if last.units == model.units and described[0] == described[1]:
        shared = [key for key in before if _comparable(before[key], after.get(key))]
        cells = {key: Cells(key, now, new) for key in shared}
        revised = [key for key in shared if cells[key].revised.any()]
        for topic in dict.fromkeys(_topic(*key) for key in revised):
            data = dict(now.data)
            for group, name in (key for key in revised if _topic(*key) == topic):
                data[group] = data[group].assign({name: cells[group, name].with_revisions()})
            yield f"{REVISED} {topic.replace('_', ' ')}", (now := replace(now, data=data))
    yield "removed sources", (now := now.without(removed))
    if is_laid_out_anew:
        try:
            then = Stored.of(model.peel(new.last_year - now.last_year), new.method)
        except ValueError:
            then = new
        then = now.with_data(then.without(added))
        is_revised = any(change.kind == REVISED for change in differences(now, then))
        yield f"{REVISED} data" if is_revised else "other units or columns", (now := then)
    yield NEW_YEARS, (now := now.with_data(new.without(added)))
    # A new source comes with its own settings, unless one value has so far held for all.
    own = {
        path: value
        for path, value in new.settings.items()
        if not added.isdisjoint(path[1:]) and now.settings.get(path[:1], {}) == {}
    }
    yield "new sources", replace(now.with_data(new), settings=now.settings | own)
