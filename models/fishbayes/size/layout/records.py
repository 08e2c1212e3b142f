"""The observations as rows in order of time, which is how the graph takes them."""

from collections.abc import Iterable
from typing import Protocol, cast

import numpy as np
import pandas as pd
import xarray as xr

from fishbayes.errors import InputError
from fishbayes.size.data import SizeData
from fishbayes.size.inputs import SizeSettings

PLACE = ["at_source", "at_group", "at_year", "at_season"]


class Record(Protocol):
    """One row. ``at_`` marks a position; ``type`` is for a catch or a sample, ``in_weight`` for a
    catch, and ``directed`` for a landing."""

    source: str
    sex: str
    year: int
    season: int
    step: int
    at_source: int
    at_group: int
    at_year: int
    at_season: int
    type: str
    in_weight: bool
    directed: bool


class Records:
    """``catches``, ``landings``, ``indices`` and ``samples``, and the dimensions that they give."""

    def __init__(self, data: SizeData, settings: SizeSettings):
        self.data, self.settings, sources = data, settings, settings.sources
        catches, landings, self.notes = _catch_records(data, settings)
        self.catches, self.landings = catches, landings
        self.indices = indices = _index_records(data, settings)
        self.samples = _records(sizes := data.compositions.sample_size)
        whole = sizes["whole"].to_numpy()[cells_of(self.samples)] if "whole" in sizes.coords else 0
        by_whole = self.samples.assign(whole=whole).groupby("whole").indices
        #: The samples that are parts of each joint one.
        self.wholes = [parts for whole, parts in by_whole.items() if whole and len(parts) > 1]
        #: The catches that have error, and so a likelihood.
        self.uncertain = catches[catches["cv"] > 0]
        grouped = landings.assign(group=group_labels(landings))
        #: The landings whose F is estimated, each fleet's sex and season together.
        self.estimated = estimated = grouped.query("exact < 0").sort_values(["group", "year"])
        directed = catches[landings["directed"].to_numpy(bool)[catches["landing"]]]
        landed = directed[directed["type"] == "retained"]
        #: The positions of the years in which a directed fleet landed, or else caught, anything.
        self.fished = np.unique((landed if len(landed) else directed)["at_year"])

        groups = sorted(set(zip(indices["group"], indices["source"], strict=True)))
        surveys = data.indices.values["survey"].to_numpy().tolist()
        is_dirichlet = settings.composition_likelihood == "dirichlet-multinomial"
        self.coords: dict[str, list] = {
            "landing": list(range(len(landings))),
            "catch_record": list(range(len(self.uncertain))),
            "fishing_year": (estimated["group"] + ", " + estimated["year"].astype(str)).tolist(),
            "fishing_group": estimated["group"].unique().tolist(),
            "uncertain_fleet": estimated["source"].unique().tolist(),
            "observation": list(range(len(self.indices))),
            "index_group": [group for group, _ in groups],
            "relative_index": sorted(set(indices["group"][~indices["absolute"]])),
            "cpue": [group for group, name in groups if name in data.fleets],
            "noisy_survey": [name for name in surveys if sources[name].extra_sd is True],
            "composition_sample": list(range(len(self.samples))),
            "joint_sample": list(range(len(self.wholes))),
            "part": list(range(max(map(len, self.wholes), default=0))),
            "sampled_source": sorted(set(self.samples["source"])) if is_dirichlet else [],
        }


def rows_of(rows: pd.DataFrame) -> list[Record]:
    return cast(list[Record], list(rows.itertuples()))


def _records(values: xr.DataArray) -> pd.DataFrame:
    """The cells of ``[source, group, year, season]``, or of those and ``type``, with a value."""
    array = values.transpose("year", "season", ...).to_numpy()
    cells = np.nonzero(~np.isnan(array))
    year, season, source, group, *kind = cells
    rows = pd.DataFrame(dict(zip(PLACE, [source, group, year, season], strict=True)))
    rows = rows.assign(
        source=values[values.dims[0]].to_numpy().astype(object)[source],
        sex=values["group"].to_numpy().astype(object)[group],
        year=values["year"].to_numpy()[year],
        season=season + 1,
        step=year * values.sizes["season"] + season,
        value=array[cells],
    )
    if kind:
        rows = rows.assign(at_type=kind[0], type=values["type"].to_numpy().astype(object)[kind[0]])
    return rows


def _index_records(data: SizeData, settings: SizeSettings) -> pd.DataFrame:
    """Each ``group`` has one catchability. It is ``absolute`` if it is fixed or has a prior, which
    one in a block of ``years`` never is."""
    rows, sources = _records(data.indices.values), settings.sources
    blocks = [block_of(sources[r.source].catchability_blocks, r.year, data) for r in rows_of(rows)]
    years = [f"{block[0]}-{block[1]}" if block else "" for block in blocks]
    labels = zip(group_labels(rows), years, strict=True)
    is_set = np.array([sources[name].catchability is not None for name in rows["source"]], bool)
    return rows.assign(
        years=years,
        group=[f"{label}, {span}" if span else label for label, span in labels],
        absolute=is_set & np.array([block is None for block in blocks], bool),
    )


def block_of(
    blocks: Iterable[tuple[int, int]], year: int, data: SizeData
) -> tuple[int, int] | None:
    """A survey after the last catch stays in that year's block."""
    year = min(year, data.grid.years[-1])
    return next((each for each in blocks if each[0] <= year <= each[1]), None)


def cells_of(rows: pd.DataFrame) -> tuple[np.ndarray, ...]:
    """Where the rows lie in the array that they came from."""
    return tuple(rows[key].to_numpy() for key in [*PLACE, "at_type"] if key in rows)


def places(labels: Iterable[object], known: Iterable[object]) -> np.ndarray:
    """Where each label stands among those known, or -1."""
    at = {label: position for position, label in enumerate(known)}
    return np.array([at.get(label, -1) for label in labels], dtype=int)


def group_labels(rows: pd.DataFrame) -> list[str]:
    """Catchability, a CPUE's power and the process for F each go by source, sex and season."""
    labels = zip(rows["source"], rows["sex"], rows["season"], strict=True)
    return [f"{name}, {sex}, season {season}" for name, sex, season in labels]


def named(row: Record) -> str:
    return f"{row.source} (sex {row.sex}, season {row.season} of {row.year})"


def _catch_records(
    data: SizeData, settings: SizeSettings
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """The catches above zero, each with its ``cv`` and its ``landing``; the landings; and notes.

    A *landing* is a fleet's fishing in one season, on one sex or on all, and has one F. What it
    retains, discards and catches in total are up to three records of that same fishing. ``exact``
    is the record without error that fixes its F, or -1 if F is estimated.
    """
    amounts = data.catch["amount"]
    catches = _records(amounts.where(amounts > 0))
    own = [settings.sources[name].catch_cv for name in catches["source"]]
    usual = np.array([settings.catch_cv if cv is None else cv for cv in own], float)
    stated = data.catch["cv"].to_numpy()[cells_of(catches)]
    catches["cv"], notes = settings.catch_cvs(usual, stated, 0.0)
    catches["in_weight"] = data.catch["in_weight"].to_numpy()[cells_of(catches)]

    pooled = len(data.grid.sexes)
    widest = catches.groupby(["step", "at_source"])["at_group"].transform("max")
    fished = catches.assign(at_group=catches["at_group"].where(widest < pooled, pooled))
    fished["sex"] = np.array(data.grid.groups, dtype=object)[fished["at_group"]]
    by_landing = fished.groupby(["step", "at_source", "at_group"])
    catches["landing"] = by_landing.ngroup()
    landings = by_landing.first().reset_index()[[*PLACE, "source", "sex", "year", "season", "step"]]

    exact = catches[catches["cv"] == 0]
    if repeated := rows_of(exact[exact["landing"].duplicated()]):
        row = repeated[0]
        raise InputError(
            f"catch: {named(row)} has two records of the same fishing, and both cannot be exact. "
            f"Give a cv column, or sources.{row.source}.catch_cv."
        )
    landings = landings.assign(
        exact=pd.Series(exact.index, exact["landing"]).reindex(landings.index, fill_value=-1),
        directed=[settings.sources[name].directed for name in landings["source"]],
    )
    return catches, landings, notes
