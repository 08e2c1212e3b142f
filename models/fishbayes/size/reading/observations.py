"""What was observed of a stock by size: its catch, indices and compositions."""

from difflib import get_close_matches

import numpy as np
import pandas as pd
import xarray as xr

from fishbayes.data.containers import Indices
from fishbayes.errors import InputError, suggest
from fishbayes.io import Column, Schema, Table
from fishbayes.io.columns import SEXES, UNITS, amount, label, uncertainty
from fishbayes.io.series import require_unbroken
from fishbayes.io.tables import Axes
from fishbayes.size.grid import Compositions, Grid
from fishbayes.size.stages import MATURITIES, SHELLS
from fishbayes.summary import ALL, SOLE_SURVEY

# How like a known source's name another must be to be taken for a slip.
SLIP = 0.75
# A fleet has stopped if its rows end this many years early, and this share of the landings goes on.
LONG_AGO, LEAST_SHARE_AFTER = 5, 0.25
# The sample size of a part of a sample in which no animal was seen.
EMPTY_PART = 1e-3
#: The parts of a fleet's catch that a row may describe. All that a survey takes is its total.
TYPES = ["retained", "discarded", "total"]
TYPE_AXIS = np.array(TYPES, object)
TYPE_SPELLINGS = {"landed": "retained", "discard": "discarded", "discards": "discarded"}
TYPE = label(
    "type",
    blank_ok=True,
    aliases=("catch_type",),
    default="",
    choices={name: name for name in TYPES} | TYPE_SPELLINGS,
)
SEASON = Column("season", "integer", required=False, meaning="From 1; needed if there are several")
SEX = label("sex", default=ALL, choices=SEXES | {ALL: ALL})
WHEN = [Column("year", "year"), SEASON, SEX]
CATCH = Schema(
    [
        label("fleet", default="fishery", meaning="If there are several"),
        *WHEN,
        TYPE,
        Column("catch", minimum=0, aliases=("landings",), dimensions=("count", "weight")),
        uncertainty("cv", maximum=1, aliases=("catch_cv",), meaning="Of this record"),
        label(
            "catch_in",
            blank_ok=True,
            default="",
            role="unit",
            choices={"numbers": "numbers", "weight": "weight"},
        ),
        UNITS,
    ],
    parts=["fleet"],
)
INDICES = Schema(
    [
        label("survey", required=True, default=SOLE_SURVEY, meaning="Or a fleet, for its CPUE"),
        *WHEN,
        amount("index", meaning="It may be blank, but not zero"),
        uncertainty("cv", positive=True, aliases=("index_cv", "survey_cv")),
    ]
)


def _stage(name: str, choices: dict[str, str], meaning: str) -> Column:
    return label(name, blank_ok=True, default="", choices=choices | {ALL: ALL}, meaning=meaning)


COMPOSITIONS = Schema(
    [
        Column("source", "text", meaning="A fleet, a survey, or a source of compositions alone"),
        *WHEN,
        TYPE,
        _stage("maturity", {name: name for name in MATURITIES}, "Under a terminal moult"),
        _stage(
            "shell",
            {spelling: name for name in SHELLS for spelling in (name, name[:3])},
            "New if it moulted in the latest season of growth",
        ),
        label(
            "joint",
            blank_ok=True,
            default="",
            meaning="Sexes or stages with the same label are parts of one sample",
        ),
        Column("size", "bin", unit="mm"),
        Column(
            "proportion",
            minimum=0,
            aliases=("number", "count"),
            fraction=True,
            role="composition",
            meaning="Each sample is scaled to sum to 1",
        ),
        Column(
            "sample_size",
            minimum=0,
            maximum=60_000,
            aliases=("effective_sample_size", "nsamp"),
            same_across=("size",),
            meaning="The effective number measured",
        ),
    ],
    wide=("size", "proportion"),
)


def catch_years(table: Table) -> np.ndarray:
    years = np.unique(table.frame["year"])
    gaps = np.flatnonzero(np.diff(years) > 1)
    if gaps.size:
        raise table.fault(
            f"no catch for {years[gaps[0]] + 1}. Catch cannot be missing; write 0 for a closure"
        )
    if len(years) < 3:
        raise table.fault(f"at least 3 years are needed, not {len(years)}")
    return years


def fleets_in_order(table: Table, main: str | None) -> list[str]:
    """The ``main`` fleet comes first. By default it is the one that lands the most."""
    fleets = list(table.frame["fleet"].unique())
    landed = table.frame.query("type == 'retained' and catch > 0")
    if main is None and len(landed):
        if landed["fleet"].nunique() > 1 and landed["catch_in"].nunique() > 1:
            raise InputError(
                f"{table.source}: landings are in both numbers and weight, so say which fleet "
                f'sets the legal sizes, as in main_fleet = "{fleets[0]}" under [data].'
            )
        main = str(landed.groupby("fleet")["catch"].sum().idxmax())
        if main != fleets[0]:
            table.note(f"'{main}' lands the most, so is the main fleet; or set main_fleet")
    elif main not in (None, *fleets):
        raise InputError(f"main_fleet: there is no fleet '{main}'. {suggest(str(main), fleets)}")
    return sorted(fleets, key=lambda fleet: fleet != main)


def catch_container(table: Table, grid: Grid, fleets: list[str]) -> xr.Dataset:
    """``amount``, its ``cv``, and whether it is ``in_weight``."""
    axes: Axes = {"fleet": fleets, **_placed(table, grid, grid.years), "type": TYPE_AXIS}
    rows = table.frame.assign(in_weight=table.frame["catch_in"] == "weight")
    caught, cv, in_weight = (
        _gridded(table.with_frame(rows), name, axes) for name in ("catch", "cv", "in_weight")
    )
    if not (caught > 0).any():
        raise table.fault("every catch is zero, so nothing sets the stock's scale")
    _require_each_catch_once(caught, grid, table.source)
    _require_fleets_to_the_end(table, grid.years)
    return xr.Dataset({"amount": caught, "cv": cv, "in_weight": in_weight == 1})


def indices_container(table: Table, grid: Grid, fleets: list[str]) -> Indices:
    """An index named as a fleet is that fleet's CPUE."""
    table = table.with_frame(table.frame.dropna(subset="index").copy())
    if table.frame.empty:
        raise table.fault("every index is blank")
    table.refuse(
        table.frame["index"] == 0,
        "the index is zero, which has no logarithm. Leave it blank if there was no survey, "
        "or give half the smallest value that could have been seen, with a wide cv",
    )
    spelling = {fleet.casefold(): fleet for fleet in fleets}
    surveys = [spelling.get(name.casefold(), name) for name in table.frame["survey"].unique()]
    table.relabel("survey", surveys, "a survey")
    axes: Axes = {"survey": surveys, **_placed(table, grid, _years_and_next(grid))}
    starts = np.cumsum(grid.season_lengths) - grid.season_lengths
    timing = xr.DataArray(starts.clip(0, 1), {"season": grid.seasons})
    return Indices(_gridded(table, "index", axes), _gridded(table, "cv", axes), timing)


def compositions_container(
    table: Table, grid: Grid, sources: list[str], catch: xr.Dataset
) -> Compositions:
    """Proportions, counts or percentages, each sample scaled to sum to 1."""
    rows, fleets = table.frame, catch["fleet"].to_numpy()
    table.relabel("source", sources, "a fleet or a survey with an index")
    # A fleet's sample is of its retained catch, unless it says otherwise or the fleet keeps none.
    lands = (catch["amount"].sel(type="retained") > 0).any(["group", "year", "season"]).to_numpy()
    usual = np.where(rows["source"].isin(fleets[lands]), "retained", "total")
    rows["type"] = rows["type"].mask(rows["type"] == "", usual)
    is_odd = ~rows["source"].isin(fleets) & (rows["type"] != "total")
    table.refuse(is_odd, "this source has no catch, so its type can only be total or blank")
    for stage in ("maturity", "shell"):
        rows["type"] = rows["type"].mask(
            ~rows[stage].isin(["", ALL]), rows["type"] + ", " + rows[stage]
        )
    axes: Axes = {
        "source": sources,
        **_placed(table, grid, _years_and_next(grid)),
        "type": np.array([*TYPES, *sorted(set(rows["type"]) - set(TYPES))], object),
    }
    _require_same_bin_width(table, grid)
    wholes = _share_out_joint_samples(table)
    in_sample = rows.groupby(table.keys_of("sample_size"))["proportion"].transform("sum")
    is_empty = (in_sample == 0) & (rows["sample_size"] > 0)
    table.refuse(is_empty, "every proportion of this sample is zero; remove it")
    sample_size = _gridded(table, "sample_size", axes)
    numbers = _gridded(table, "proportion", {**axes, "size": grid.sizes}).fillna(0)
    if not (sampled := sample_size > 0).any():
        raise table.fault("every sample_size is zero")
    proportions, sample_size = (
        numbers / numbers.sum("size").where(sampled),
        sample_size.where(sampled),
    )
    if wholes.any():
        whole = _gridded(table.with_frame(rows.assign(whole=wholes)), "whole", axes).fillna(0)
        sample_size = sample_size.assign_coords(whole=whole.astype(int))
    return Compositions(proportions, sample_size)


def _share_out_joint_samples(table: Table) -> pd.Series:
    """Give each part of a joint sample its share of the sample size, and number the wholes from 1.

    A part in which nothing was seen still says that its share is small, so it is kept, with the
    whole's sizes and next to no weight.
    """
    rows, keys = table.frame, ["source", "year", "season", "joint"]
    is_joint = rows["joint"] != ""
    whole = rows.groupby(keys)
    table.refuse(
        is_joint & (whole["sample_size"].transform("nunique") > 1),
        "the parts of a joint sample must each give the sample_size of the whole",
    )
    table.refuse(
        rows.duplicated(["source", "year", "season", "sex", "type", "size"]),
        "this repeats an earlier row under another joint label",
    )
    in_part = rows.groupby(table.keys_of("sample_size"))["proportion"].transform("sum")
    share = in_part / whole["proportion"].transform("sum")
    shared = (rows["sample_size"] * share).clip(lower=EMPTY_PART)
    pooled = rows.groupby([*keys, "size"])["proportion"].transform("sum")
    rows["proportion"] = rows["proportion"].mask(is_joint & (in_part == 0), pooled)
    rows["sample_size"] = rows["sample_size"].mask(is_joint & (rows["sample_size"] > 0), shared)
    return (whole.ngroup() + 1) * is_joint


def sources_without_index(table: Table, known: list[str], declared: tuple[str, ...]) -> list[str]:
    """Those that have only compositions. A name much like a known one must be ``declared``."""
    names = table.frame["source"].unique().tolist()
    if wrong := [name for name in declared if name not in names or name in known]:
        raise InputError(f"without_index: '{wrong[0]}' is not a source with compositions alone.")
    folded = [name.casefold() for name in known]
    new = [name for name in names if name.casefold() not in folded]
    for name in new:
        if name not in declared and get_close_matches(name.casefold(), folded, cutoff=SLIP):
            raise table.error(
                (table.frame["source"] == name).idxmax(),
                f"source '{name}' has no catch or index. {suggest(name, known)} If it is another "
                "source, list it under without_index",
            )
    return new


def _years_and_next(grid: Grid) -> np.ndarray:
    return np.append(grid.years, grid.years[-1] + 1)


def _placed(table: Table, grid: Grid, years: np.ndarray) -> dict[str, np.ndarray]:
    """The axes of sex and time, once each row is known to have a place of its own on them."""
    grid.place(table)
    rows, first, last = table.frame, grid.years[0], grid.years[-1]
    table.refuse(
        (rows["year"] < first) | (rows["year"] > last + (rows["season"] == 1)),
        f"this lies outside the catch years, {first} to {last}; after them only season 1 of "
        f"{last + 1} can be used",
    )
    repeated = rows.duplicated(table.named("key"))
    table.refuse(repeated, "this repeats an earlier row under another sex or type")
    return {"sex": np.array(grid.groups), "year": years, "season": grid.seasons}


def _gridded(table: Table, name: str, axes: Axes) -> xr.DataArray:
    return table.grid(name, axes).rename(sex="group")


def _require_fleets_to_the_end(table: Table, years: np.ndarray) -> None:
    """A fleet may stop without a year of 0 only if that was long ago, and the fishery went on."""
    rows = table.frame
    is_retained = rows["type"] == "retained"
    landed = rows["catch"].where(is_retained, 0).groupby(rows["year"]).sum()
    # Discards are often recorded in some years only, so a fleet's landings are what is followed.
    rows = rows[is_retained | ~is_retained.groupby(rows["fleet"]).transform("any")]
    for fleet, last in rows.groupby("fleet")["year"].max().items():
        before, after = landed.loc[:last].tail(LONG_AGO).mean(), landed.loc[last + 1 :].mean()
        if last <= years[-1] - LONG_AGO and after > LEAST_SHARE_AFTER * before:
            table.note(f"'{fleet}' has no rows after {last}, so is taken to have stopped")
            rows = rows[rows["fleet"] != fleet]
    require_unbroken(table.with_frame(rows), "fleet", "catch", years)


def _require_each_catch_once(values: xr.DataArray, grid: Grid, source: str) -> None:
    """A season fished in some of a fleet's years needs a row in all, so that none is forgotten."""
    given = values.notnull().to_numpy().astype(int)
    by_type = given[:, :-1] + given[:, -1:] if len(grid.sexes) > 1 else given
    # Discards are often recorded in some years only, but what is landed must be known in all.
    landed = by_type[..., TYPES.index("retained")]
    rows = np.where(landed.any(axis=(2, 3), keepdims=True), landed, by_type.max(axis=-1))
    in_year = np.asarray(rows.any(axis=(1, 3), keepdims=True))
    active = (in_year.cumsum(2) > 0) & (in_year[:, :, ::-1].cumsum(2)[:, :, ::-1] > 0)
    faults = {
        "is given both by sex and for all sexes": by_type.max(axis=-1) > 1,
        "is missing; write 0 if there was none": (rows == 0) & active & rows.any(2, keepdims=True),
    }
    for cause, where in faults.items():
        if where.any():
            fleet, sex, year, season = np.argwhere(where)[0]
            raise InputError(
                f"{source}: the catch of {values['fleet'].values[fleet]}, sex {grid.sexes[sex]}, "
                f"in season {season + 1} of {grid.years[year]} {cause}."
            )


def _require_same_bin_width(table: Table, grid: Grid) -> None:
    """Wider bins share their edges with the model's, and would pass as empty bins between."""
    for _, sizes in table.frame.groupby("source")["size"]:
        used = np.searchsorted(grid.sizes, np.unique(sizes))
        stride = np.gcd.reduce(np.diff(used)) if len(used) > 2 else 1
        if stride > 1:
            raise table.error(
                sizes.index[0],
                f"this source's bins seem {stride} times as wide as the model's; use the "
                "model's bins, or list the empty ones with a proportion of 0",
            )
