"""What is taken as known about a stock by size: its growth, biology, gear and regulations."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Annotated

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field
from scipy.special import gammainc

from fishbayes.biology import Biology, size_schedules
from fishbayes.errors import InputError
from fishbayes.io import Column, Schema, Settings, Table
from fishbayes.io.columns import label, optional
from fishbayes.size.grid import Grid
from fishbayes.size.reading.observations import SEASON, SEX
from fishbayes.summary import ALL

MAX_SEASONS = 52
SEASON_SUM_TOLERANCE = 0.005
INCH, GRAMS_PER_KG = 25.4, 1000
RECRUIT_BINS = 3
# Wide enough for a matrix that was rounded to three decimals.
ROW_SUM_TOLERANCE = 5e-3
STARTS_IN_A_BIN = 20
# Smaller chances are dropped, since each diagonal of a matrix costs time in every gradient.
LEAST_CHANCE = 1e-6
AXES = ("fleet", "year", "season", "sex", "size")
#: Each schedule's axes and its value where nothing is given; NaN is unknown.
SCHEDULES = {
    "weight": (AXES[1:], np.nan),
    "maturity": (AXES[1:], np.nan),
    "fecundity": (AXES[1:], np.nan),
    "moult_probability": (AXES[1:], np.nan),
    "maturing": (AXES[1:], np.nan),
    "mortality_multiplier": (AXES[1:], 1.0),
    "gear": (AXES, 1.0),
    "conservation": (AXES, 0.0),
    "minimum": (AXES[:-1], 0.0),
    "maximum": (AXES[:-1], np.inf),
}
KEYS = [
    label("fleet", blank_ok=True, meaning="Only for what concerns fishing; or a survey, for gear"),
    optional("year", "start year", meaning="A value holds until the next"),
    optional("season", "integer"),
    replace(SEX, blank_ok=True, default=""),
]
_share = partial(optional, minimum=0, maximum=1)
AT_SIZE = Schema(
    [
        *KEYS,
        Column("size", "bin", blank_ok=True, unit="mm"),
        optional(
            "weight",
            minimum=0,
            aliases=("mean_weight", "wt"),
            dimensions=("weight",),
            meaning="Of one animal",
        ),
        _share("maturity", aliases=("mature", "proportion_mature"), meaning="The mature share"),
        optional("fecundity", minimum=0, meaning="A mature female's eggs in a year"),
        _share("moult_probability", meaning="By default, the share that leaves its class"),
        _share("maturing", meaning="The chance that a moult into this size is the terminal one"),
        optional("mortality_multiplier", minimum=0, meaning="Multiplies M; by default 1"),
        _share("gear", meaning="The share that the gear retains; by default 1"),
        _share("conservation", meaning="The share put back, such as V-notched; by default 0"),
    ],
    unique=False,
)
LEGAL_SIZES = Schema(
    [
        *KEYS,
        Column(
            "minimum",
            minimum=0,
            aliases=("minimum_size", "min_size", "minimum_legal_size", "legal_size"),
            unit="mm",
        ),
        optional("maximum", positive=True, aliases=("maximum_size", "max_size"), unit="mm"),
    ],
    unique=False,
)
GROWTH = Schema(
    [
        Column("year", "start year", required=False, meaning="A matrix holds until the next"),
        SEASON,
        SEX,
        Column("from_size", "bin", unit="mm"),
        Column("to_size", "bin", unit="mm"),
        Column("probability", minimum=0, maximum=1, meaning="They sum to 1 for each from_size"),
    ]
)
SEASON_LENGTHS = Schema(
    [
        Column("year", "start year", meaning="Its lengths hold until the next"),
        Column("season", "integer", minimum=1, maximum=MAX_SEASONS),
        Column("length", minimum=0, maximum=1, meaning="As a share of the year"),
    ]
)


class GrowthCurve(Settings):
    """Von Bertalanffy growth. ``k`` is a yearly rate, or one such rate for each season, and ``cv``
    is that of a year's increment if it came in one season."""

    asymptote: float = Field(gt=0)
    k: Annotated[float, Field(gt=0)] | tuple[Annotated[float, Field(ge=0)], ...]
    cv: float = Field(0.3, ge=0.01, le=2)

    def matrices(self, grid: Grid) -> xr.DataArray:
        """Gamma increments, whose variances add over the seasons, from sizes even in each bin."""
        if np.ndim(self.k) and np.size(self.k) != len(grid.seasons):
            raise InputError(
                f"growth: k has {np.size(self.k)} rates for {len(grid.seasons)} seasons."
            )
        rates = np.array(self.k) * grid.season_lengths
        within = (np.arange(STARTS_IN_A_BIN) + 0.5) / STARTS_IN_A_BIN
        starts = grid.sizes[:, None] + np.diff(grid.edges)[:, None] * within
        to_go = np.maximum(self.asymptote - starts, 0)[..., None]
        scale = np.maximum(self.cv**2 * to_go * -np.expm1(-rates.sum()), 1e-12)
        shape = np.maximum(np.multiply.outer(-np.expm1(-rates), to_go / scale), 1e-12)
        gap = np.maximum(grid.edges[1:-1] - starts[..., None], 0)
        below = gammainc(shape, gap / scale).mean(axis=2)
        chances = np.diff(below, prepend=0, append=1)
        chances[chances < LEAST_CHANCE] = 0
        chances /= chances.sum(axis=-1, keepdims=True)
        by_sex = np.repeat(chances[None, :, None], len(grid.sexes), axis=2)
        return _growth_array(by_sex, grid.years[:1], grid)


def known_schedules(
    grid: Grid,
    fleets: list[str],
    surveys: list[str],
    biology: Biology | None,
    per_kg: float,
    growth: Table | GrowthCurve | None,
    tables: Mapping[str, Table],
) -> xr.Dataset:
    """The biology's schedules, with the user's own ``growth`` and ``tables`` laid over them.
    ``per_kg`` is one kg in the unit of an animal's weight."""
    labels = (fleets, grid.years, grid.seasons, grid.sexes, grid.sizes)
    known = xr.Dataset(coords=dict(zip(AXES, labels, strict=True)))
    for name, (axes, value) in SCHEDULES.items():
        known[name] = (axes, np.full([known.sizes[axis] for axis in axes], value))
    known = _with_biology(known, biology, grid, per_kg) if biology else known
    if growth is not None:
        own = _growth_matrices(growth, grid) if isinstance(growth, Table) else growth.matrices(grid)
        known = known.drop_dims("growth_block", errors="ignore").assign(growth=own)
        known["moult_probability"].values[:] = np.nan
    if "at_size" in tables:
        known = _with_terminal_moult(_with_at_size(known, tables["at_size"], grid, surveys))
    else:
        known = known.drop_vars("maturing")
    if "legal_sizes" in tables:
        known = _overlaid(known, tables["legal_sizes"], grid)
    if biology is None:
        grows = (np.triu(known["growth"], 1) > 0).any(axis=(0, 2, 3, 4))
        if not grows.any():
            raise InputError("growth: no animal ever leaves its bin.")
        first_bins = np.arange(len(grid.sizes)) < RECRUIT_BINS
        known["recruit_season"] = ("season", grows / grows.sum())
        known["recruit_size"] = ("size", first_bins / RECRUIT_BINS)
    return known


def _with_at_size(known: xr.Dataset, table: Table, grid: Grid, surveys: list[str]) -> xr.Dataset:
    """Rows that name a survey give its ``survey_gear``. A blank means the fleets alone."""
    frame = table.frame
    of_survey = frame.reindex(columns=["fleet"])["fleet"].isin(surveys)
    if of_survey.any():
        others = frame[[name for name in SCHEDULES if name in frame and name != "gear"]]
        table.refuse(of_survey & others.notna().any(axis=1), "a survey can be given only its gear")
        whole = xr.ones_like(known[["gear"]].isel(fleet=[0] * len(surveys)))
        rows = table.with_frame(frame[of_survey].drop(columns=others.columns))
        own = _overlaid(whole.assign_coords(fleet=surveys), rows, grid)
        known = known.assign(survey_gear=own["gear"].rename(fleet="survey"))
    return _overlaid(known, table.with_frame(frame[~of_survey]), grid)


def _with_terminal_moult(known: xr.Dataset) -> xr.Dataset:
    """A stock has one if ``maturing`` is given. Every animal past it then counts as mature, unless
    ``maturity`` gives the share of them that does."""
    if known["maturing"].isnull().all():
        return known.drop_vars("maturing")
    if known["maturing"].isnull().any():
        raise InputError("at_size: maturing must be given for every sex and season, or for none.")
    return known.assign(maturity=known["maturity"].fillna(1))


def season_lengths(table: Table, years: np.ndarray) -> np.ndarray:
    """``[year, season]``, from a table in which a year's lengths hold until the next year's."""
    frame, count = table.frame, int(table.frame["season"].max())
    lengths = frame.pivot(index="year", columns="season", values="length")
    lengths = lengths.reindex(columns=range(1, count + 1))
    totals = lengths.sum(axis=1, skipna=False)
    table.refuse(
        ~(abs(frame["year"].map(totals) - 1) <= SEASON_SUM_TOLERANCE),
        lambda row: f"{row['year']:g} needs a length for each of {count} seasons, which sum to 1",
    )
    if lengths.index[0] > years[0]:
        raise table.fault(f"seasons must be given from the first year, {years[0]}")
    return lengths.div(totals, axis=0).reindex(years, method="ffill").to_numpy()


def legal_share(edges: np.ndarray, minimum: np.ndarray, maximum: np.ndarray) -> np.ndarray:
    """The part of each bin between the limits, along a new last axis, if sizes are even in it."""
    lower = np.maximum(edges[:-1], np.asarray(minimum)[..., None])
    upper = np.minimum(edges[1:], np.asarray(maximum)[..., None])
    return np.clip(upper - lower, 0, None) / np.diff(edges)


def _with_biology(neutral: xr.Dataset, biology: Biology, grid: Grid, per_kg: float) -> xr.Dataset:
    if len(biology.seasons.names) != len(grid.seasons):
        raise InputError(
            f"The biology has {len(biology.seasons.names)} seasons, but the data have "
            f"{len(grid.seasons)}. Change its [seasons], or the seasons setting."
        )
    known = (
        size_schedules(biology, grid.edges).drop_vars("upper").assign_coords(season=grid.seasons)
    )
    rules = biology.regulations
    by_sex = {"sex": known["sex"].to_numpy()}
    maximum = rules.maximum_size or dict.fromkeys(by_sex["sex"], np.inf)
    spawning = known["maturity"] * xr.DataArray(grid.season_lengths, dims="season")
    female = known["sex"] == "female"
    values = xr.Dataset(
        {
            "weight": known["weight"] / GRAMS_PER_KG * per_kg,
            "maturity": known["maturity"].where(female),
            "fecundity": (known["eggs"] / spawning.where(spawning > 0)).fillna(0).where(female),
            "moult_probability": known["moult_probability"],
            "gear": known["gear"],
            "conservation": known["protected"],
            "minimum": xr.DataArray([rules.minimum_size[sex] for sex in by_sex["sex"]], by_sex),
            "maximum": xr.DataArray([maximum[sex] for sex in by_sex["sex"]], by_sex),
            "growth": known["transition"],
        }
    )
    if grid.sexes == [ALL]:
        values = values.mean("sex", skipna=False).expand_dims(sex=[ALL])
    values = values.sel(sex=grid.sexes)
    matrices = values["growth"].transpose("season", "sex", ...).to_numpy()[None]
    laid = {
        name: xr.zeros_like(neutral[name]) + values[name] for name in values if name != "growth"
    }
    return neutral.assign(laid).assign(
        growth=_growth_array(matrices, grid.years[:1], grid),
        recruit_season=known["recruit_season"],
        recruit_size=known["recruit_size"],
    )


def _growth_array(matrices: np.ndarray, first_years: np.ndarray, grid: Grid) -> xr.DataArray:
    """Matrices ``[block, season, sex, from, to]``, each block named by its first year."""
    coords = {
        "growth_block": first_years,
        "season": grid.seasons,
        "sex": grid.sexes,
        "size": grid.sizes,
        "to_size": grid.sizes,
    }
    return xr.DataArray(matrices, coords, name="growth")


def _growth_matrices(table: Table, grid: Grid) -> xr.DataArray:
    """A matrix holds until the next for its sex and season; seasons without one have no growth.

    The rows of the largest bins are zero for a sex that never reaches them.
    """
    grid.place(table)
    rows = table.frame.assign(year=table.frame.get("year", grid.years[0]))
    table.note_unused(rows.index[rows["year"] > grid.years[-1]], "since they follow the last catch")
    shrinks = (rows["to_size"] < rows["from_size"]) & (rows["probability"] > 0)
    table.refuse(shrinks, "animals cannot shrink; are from and to swapped?")
    blocks = np.unique(rows["year"].clip(grid.years[0], None))
    count = len(grid.sizes)
    matrices = np.full((len(blocks), len(grid.seasons), len(grid.sexes), count, count), np.nan)
    # Rows for all sexes come first, so that those for one sex replace them.
    ordered = rows.assign(by_sex=rows["sex"] != ALL).groupby(["year", "by_sex", "season", "sex"])
    for (year, _, season, sex), part in ordered:
        sexes = grid.sexes.index(sex) if sex in grid.sexes else slice(None)
        block = np.searchsorted(blocks, year)
        matrices[block:, season - 1, sexes] = _matrix(table.with_frame(part), grid)
    _require_growth_throughout(matrices, blocks, grid, table.source)
    used = blocks <= grid.years[-1]
    return _growth_array(
        np.where(np.isnan(matrices), np.eye(count), matrices)[used], blocks[used], grid
    )


def _matrix(table: Table, grid: Grid) -> np.ndarray:
    matrix = table.grid("probability", dict.fromkeys(("from_size", "to_size"), grid.sizes)).data
    reached = np.flatnonzero((matrix >= 0).any(axis=1) | (matrix > 0).any(axis=0))[-1] + 1
    matrix = np.nan_to_num(matrix)
    sums = matrix[:reached].sum(axis=1)
    if (is_wrong := abs(sums - 1) > ROW_SUM_TOLERANCE).any():
        start = is_wrong.argmax()
        raise table.error(
            (table.frame["from_size"] == grid.sizes[start]).idxmax(),
            f"growth from size {grid.sizes[start]:g} in this matrix sums to {sums[start]:.4g}, "
            "not 1; include the animals that stay in their bin, and the last bin",
        )
    matrix[:reached] /= sums[:, None]
    return matrix


def _require_growth_throughout(
    matrices: np.ndarray, blocks: np.ndarray, grid: Grid, source: str
) -> None:
    given = ~np.isnan(matrices[..., 0, 0])
    if blocks[0] > grid.years[0] or (given[-1] & ~given[0]).any():
        raise InputError(f"{source}: growth must be given from the first year, {grid.years[0]}.")
    for sex, grows in zip(grid.sexes, given[0].any(axis=0), strict=True):
        if not grows:
            raise InputError(f"{source}: there is no growth for sex {sex}.")
    # A bin that one matrix fills and another leaves out would lose its animals.
    has_row = np.nansum(matrices, axis=-1) > 0
    ragged = given[..., None] & ~has_row & has_row.any(axis=(0, 1))
    if ragged.any():
        block, season, sex, size = np.argwhere(ragged)[0]
        raise InputError(
            f"{source}: growth from size {grid.sizes[size]:g} is missing for sex "
            f"{grid.sexes[sex]} in season {season + 1} from {blocks[block]}."
        )


def _overlaid(schedules: xr.Dataset, table: Table, grid: Grid) -> xr.Dataset:
    """The schedules with the values of a table, in which a key that is blank or ``all`` is all."""
    frame = table.frame
    if "minimum" in frame:
        frame = frame.assign(maximum=frame.reindex(columns=["maximum"])["maximum"].fillna(np.inf))
        table.refuse(
            frame["minimum"] >= frame["maximum"], "the minimum size is not below the maximum"
        )
        table.refuse(
            frame["minimum"].between(grid.edges[0] / INCH, grid.edges[0] / 2, "neither"),
            f"the minimum size is far below the first bin, {grid.edges[0]:g}. Give its unit in the "
            "heading, as in 'minimum (cm)', or write 0 for no limit",
        )
    if not (names := [name for name in SCHEDULES if name in frame]):
        wanted = ", ".join(column.name for column in AT_SIZE.columns if column.name in SCHEDULES)
        raise table.fault(f"needs one of the columns {wanted}")
    table = table.with_frame(frame.copy())
    grid.place(table)
    for key in {"fleet", "sex"} & set(frame):
        table.frame[key] = frame[key].mask(frame[key].str.casefold().isin(["", ALL]))
        table.relabel(key, schedules[key].values.tolist(), "in the model")
    return schedules.assign({name: _laid_over(schedules[name], table) for name in names})


def _laid_over(schedule: xr.DataArray, table: Table) -> xr.DataArray:
    """The schedule with the values that the table gives for it."""
    name = str(schedule.name)
    rows = table.frame.dropna(subset=name)
    keyed = rows[[axis for axis in AXES if axis in rows]].notna()
    if "fleet" not in schedule.dims and "fleet" in keyed:
        table.refuse(keyed["fleet"], f"{name} cannot differ between fleets")
    patterns = keyed.drop_duplicates()
    # Multipliers by size and multipliers by year are meant to multiply; other rows would clash.
    multiplies = name == "mortality_multiplier"
    if len(patterns) > 1 and not multiplies:
        key = (patterns.iloc[0] != patterns.iloc[1]).idxmax()
        raise table.error(
            patterns.index[1], f"{name} is given by {key} in some rows and for all in others"
        )
    for _, pattern in patterns.iterrows():
        part = table.with_frame(rows[(keyed == pattern).all(axis=1)])
        given = _spread(name, schedule, part, list(pattern.index[pattern]))
        schedule = schedule.where(given.isnull(), given * schedule if multiplies else given)
    return schedule


def _spread(name: str, schedule: xr.DataArray, table: Table, keys: list[str]) -> xr.DataArray:
    """The rows over the years and their other ``keys``, and NaN where they say nothing."""
    frame, years = table.frame, schedule["year"].to_numpy()
    if keys:
        table.require_unique(keys)
    elif len(frame) > 1:
        raise table.error(frame.index[1], f"{name} is given twice, with nothing to tell rows apart")
    if "year" not in keys:
        table = table.with_frame(frame.assign(year=years[0]))
    axes = {key: schedule[key].to_numpy() for key in keys if key != "year"}
    given = table.grid(name, {"year": np.unique(table.frame["year"]), **axes})
    if "size" in keys and (lacks := given.isnull() & given.notnull().any("size")).any():
        raise table.fault(
            f"{name} is given for some sizes but not for the bin from "
            f"{axes['size'][np.argwhere(lacks.data)[0, -1]]:g}; its bins must be the model's"
        )
    # In each year, the value last given in or before it.
    by_year = pd.DataFrame(given.data.reshape(len(given), -1), given["year"].data)
    held = by_year.ffill().reindex(years, method="ffill").to_numpy()
    if (np.isnan(held[0]) & ~np.isnan(held[-1])).any() and name != "mortality_multiplier":
        raise table.fault(f"{name} must be given from the first year of catch, {years[0]}")
    return xr.DataArray(held.reshape(-1, *given.shape[1:]), {"year": years, **axes})
