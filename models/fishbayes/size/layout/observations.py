"""Where each landing, catch, index and size sample lies among the steps and the views."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fishbayes.errors import InputError
from fishbayes.inference.dynamics import Array
from fishbayes.priors import log_sd
from fishbayes.size.layout.growth import Growth, distinct
from fishbayes.size.layout.records import Records, cells_of, named, places, rows_of
from fishbayes.size.layout.stock import UNFISHED_YEARS
from fishbayes.size.layout.views import Views, fate

# Measuring error puts a few landed animals outside the legal sizes; many mean a wrong input.
MOST_UNSELECTABLE = 0.1


class Landings(NamedTuple):
    """``steps`` and ``views`` are the tables of ``seasons.py``. ``killed`` and ``kept`` are each
    distinct pair of views, and ``by_step`` the landing that has that pair in each step."""

    steps: Array
    views: Array
    exact_catch: Array
    killed: Array
    kept: Array
    by_step: Array
    directed: Array
    years: Array
    #: The first year's steps without their fishing, many times over, for a stock that starts so.
    unfished: "Array | None"


def landing_table(
    records: Records, views: Views, mortality_rows: np.ndarray, growth_rows: np.ndarray
) -> Landings:
    rows, grid, exact = records.landings, records.data.grid, records.landings["exact"].to_numpy()
    solved = np.where(exact >= 0, views.counted[exact], -1)
    pairs = np.column_stack([views.killed, np.where(exact >= 0, solved, views.killed)])
    spans = [
        views.span(pair, row, "has a catch") for pair, row in zip(pairs, rows_of(rows), strict=True)
    ]
    year, season = np.divmod(np.arange(len(growth_rows)), len(grid.seasons))
    bounds = np.searchsorted(rows["step"], np.arange(len(year) + 1))
    steps = [year, season, mortality_rows, growth_rows, bounds[:-1], bounds[1:]]
    first_use, pattern = distinct(np.column_stack([views.killed, views.kept]))
    by_step = np.full((len(year), len(first_use)), -1)
    by_step[rows["step"], pattern] = rows.index
    of_sex = np.equal.outer(rows["at_group"].to_numpy(), np.arange(len(grid.sexes)))
    of_sex |= ~of_sex.any(axis=1, keepdims=True)
    unfished = np.column_stack(steps)[: len(grid.seasons)] * [1.0, 1, 1, 1, 0, 0]
    starts_unfished = records.settings.initial == "unfished"
    return Landings(
        unfished=np.tile(unfished, (UNFISHED_YEARS, 1)) if starts_unfished else None,
        steps=np.column_stack(steps) * 1.0,
        views=np.column_stack([views.killed, solved, spans]) * 1.0,
        exact_catch=np.where(exact >= 0, records.catches["value"].to_numpy()[exact], 0.0),
        killed=views.killed[first_use],
        kept=views.kept[first_use],
        by_step=by_step,
        directed=of_sex.T * rows["directed"].to_numpy(float),
        years=np.equal.outer(rows["year"].to_numpy(), grid.years) * 1.0,
    )


class Catches(NamedTuple):
    """The catches that have error."""

    landing: Array
    step: Array
    view: Array


def catch_table(records: Records, views: Views) -> Catches:
    rows = records.uncertain
    return Catches(rows["landing"].to_numpy(), rows["step"].to_numpy(), views.counted[rows.index])


class Efforts(NamedTuple):
    """The landings whose F is estimated. Each ``follows`` the one before, or starts a ``group``.

    The last three are for the sampler alone. ``guess`` is a log F's deviation from its mean, were
    the stock always the same, and ``precision`` is that of the catches behind it.
    """

    group: Array
    fleet: Array
    follows: Array
    places: Array
    guess: Array
    precision: Array
    typical_catch: Array


def effort_table(records: Records, views: Views) -> Efforts:
    rows, catches, table = records.estimated, records.uncertain, views.table
    each = (table.always + abs(table.if_retained))[views.counted[catches.index]]
    animals = (catches["value"] / each.max(axis=1)).groupby(catches["landing"]).max()
    log_catch = np.log(animals[rows.index] / records.settings.reference_catch)
    typical, precision = log_catch.groupby(rows["group"]), log_sd(catches["cv"].to_numpy()) ** -2
    return Efforts(
        group=places(rows["group"], records.coords["fishing_group"]),
        fleet=places(rows["source"], records.coords["uncertain_fleet"]),
        follows=rows["group"].duplicated().to_numpy() * 1.0,
        places=places(records.landings.index, rows.index),
        guess=(log_catch - typical.transform("mean")).to_numpy(),
        precision=np.bincount(catches["landing"], precision, len(records.landings))[rows.index],
        typical_catch=np.exp(typical.mean().to_numpy()),
    )


class Sightings(NamedTuple):
    """Each index, and its place among the ``groups``, the CPUEs and the surveys with extra SD.
    ``timing`` is how far it lies from its step towards the next."""

    step: Array
    timing: "Array | None"
    view: Array
    variance: Array
    weight: Array
    groups: Array
    cpue: Array
    noisy: Array


def index_table(records: Records, views: Views) -> Sightings:
    rows, coords, labels = records.indices, records.coords, records.indices["group"]
    sources = [records.settings.sources[name] for name in rows["source"]]
    timing = np.array([each.timing for each in sources]) * (
        rows["year"] <= records.data.grid.years[-1]
    )
    noisy = [
        s.extra_sd if isinstance(s.extra_sd, str) else n
        for n, s in zip(rows["source"], sources, strict=True)
    ]
    return Sightings(
        step=rows["step"].to_numpy(),
        timing=timing.to_numpy() if timing.any() else None,
        view=views.of_indices,
        variance=np.nan_to_num(log_sd(records.data.indices.cv.to_numpy()[cells_of(rows)]) ** 2),
        weight=_weights(records, rows),
        groups=places(labels, coords["index_group"]),
        cpue=places(labels, coords["cpue"]),
        noisy=places(noisy, coords["noisy_survey"]),
    )


class IndexGroups(NamedTuple):
    """The indices of one source, sex and season have one catchability. ``average`` is
    ``[group, index]``, and ``log_index`` is that average of the logs."""

    average: Array
    log_index: Array
    relative: Array
    absolute: Array


def group_table(records: Records) -> IndexGroups:
    rows, groups = records.indices, records.coords["index_group"]
    members = np.equal.outer(np.arange(len(groups)), places(rows["group"], groups))
    average = members / members.sum(axis=1, keepdims=True)
    absolute = [name for name, s in records.settings.sources.items() if s.catchability is not None]
    return IndexGroups(
        average=average,
        log_index=average @ np.log(rows["value"].to_numpy()),
        relative=places(groups, records.coords["relative_index"]),
        absolute=places(
            rows["source"].where(rows["absolute"]).iloc[members.argmax(axis=1)], absolute
        ),
    )


class Samples(NamedTuple):
    """``within`` marks the classes that a sample could hold. ``numbers`` and ``view`` count a row
    for each sex, and a sample that is ``pooled`` has a part from the next row too."""

    size: Array
    within: Array
    numbers: Array
    view: Array
    pooled: "Array | None"
    weight: Array
    source: Array


def sample_table(records: Records, views: Views) -> Samples:
    rows, grid, sexes = records.samples, records.data.grid, len(records.data.grid.sexes)
    proportions = records.data.compositions.proportions.to_numpy()[cells_of(rows)]
    within = np.zeros(proportions.shape)
    for at, row in enumerate(rows_of(rows)):
        first, end = views.span([views.of_samples[at]], row, "has a size sample", by_size=True)
        within[at, first:end] = 1
        if (outside := 1 - proportions[at, first:end].sum()) > MOST_UNSELECTABLE:
            raise InputError(
                f"compositions: {outside:.0%} of {named(row)} lies outside the sizes that can "
                f"be caught and {fate(row)}, {grid.edges[first]:g} to {grid.edges[end]:g}. Check "
                "the legal sizes and the bins."
            )
    pooled = rows["at_group"].to_numpy() == sexes
    sex = np.where(pooled, 0, rows["at_group"])
    return Samples(
        size=rows["value"].to_numpy(),
        within=within,
        numbers=rows["step"].to_numpy() * sexes + sex,
        view=views.of_samples * sexes + sex,
        pooled=pooled.astype(int) if pooled.any() else None,
        weight=_weights(records, rows),
        source=places(rows["source"], records.coords["sampled_source"]),
    )


class Wholes(NamedTuple):
    """The samples that are the ``parts`` of each joint one, and then -1."""

    parts: Array
    size: Array


def whole_table(records: Records) -> Wholes:
    parts = np.full((len(records.wholes), len(records.coords["part"])), -1)
    for row, own in zip(parts, records.wholes, strict=True):
        row[: len(own)] = own
    return Wholes(parts, (records.samples["value"].to_numpy()[parts] * (parts >= 0)).sum(axis=1))


class Releases(NamedTuple):
    """Tagged animals start from the distinct cells ``released``. Stacked season after season of
    growth, those give each release its ``row``. ``square`` turns diagonals into a whole matrix."""

    released: Array
    square: Array
    row: Array
    curve: Array
    gear: Array
    within: Array
    size: Array


def release_table(growth: Growth, views: Views) -> Releases:
    data, tags = growth.data, growth.data.recaptures
    assert tags is not None
    (sexes, bins), cells = data.occupied.shape, np.arange(data.occupied.size)
    sex, size, fleets, years = (tags[name].to_numpy() for name in ("sex", "from", "fleet", "year"))
    starts, start = np.unique(sex * bins + size, return_inverse=True)
    seasons = np.rint(tags["years"].to_numpy() * len(growth.moulting.last_rows)).astype(int)
    grown = cells - cells[:, None]
    is_band = (grown >= 0) & (grown < len(growth.moulting.stays))
    gear, curves = np.ones((len(sex), sexes, bins)), []
    for at, (fleet, year) in enumerate(
        zip(fleets, years.clip(max=data.grid.years[-1]), strict=True)
    ):
        curves.append(views.curve(fleet, year) if fleet else None)
        if fleet:
            gear[at] = data.schedules["gear"].sel(fleet=fleet, year=year).mean("season")
    return Releases(
        released=np.eye(cells.size)[starts],
        square=np.where(is_band, grown * cells.size + cells[:, None], -1).ravel(),
        row=seasons * len(starts) + start,
        curve=places(curves, views.curves),
        gear=gear.reshape(len(sex), -1),
        within=(np.arange(bins) >= size[:, None]) * data.occupied[sex] * 1.0,
        size=tags["count"].sum("size").to_numpy(),
    )


def _weights(records: Records, rows: pd.DataFrame) -> np.ndarray:
    return np.array([records.settings.sources[name].weight for name in rows["source"]], float)
