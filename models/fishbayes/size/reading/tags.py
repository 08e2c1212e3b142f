"""Tagged animals: single moults that were measured, and recaptures after any time at liberty."""

import numpy as np
import xarray as xr

from fishbayes.biology.tagging import COLUMNS, LONGEST_LIBERTY, screened_records
from fishbayes.io import Column, Schema, Table
from fishbayes.io.columns import label, optional
from fishbayes.size.grid import Grid
from fishbayes.size.reading.observations import SEX
from fishbayes.summary import ALL

# In robust standard deviations, as in fit_increments. Beyond it lie double moults and slips.
OUTLIER = 6.0
# An animal that was free for less than this may have missed the season of moulting.
NEARLY_A_YEAR = 300
MOST_YEARS_AT_LIBERTY = 30
# Measuring error makes a few animals seem to shrink; many mean that the columns are swapped.
MOST_SHRUNK = 0.25
TAGGING = Schema(COLUMNS, unique=False)
RECAPTURES = Schema(
    [
        SEX,
        Column("from_size", positive=True, unit="mm", meaning="Any size in the class of release"),
        Column("to_size", positive=True, unit="mm", meaning="The same, at recapture"),
        Column("years_at_liberty", minimum=0, maximum=MOST_YEARS_AT_LIBERTY),
        optional("count", minimum=0, meaning="How many such animals; by default 1"),
        label("fleet", blank_ok=True, default="", meaning="Whose selectivity found them, if any"),
        optional("year", "year", meaning="Of that selectivity; by default the last"),
    ],
    unique=False,
)


def tagging_container(table: Table, grid: Grid) -> xr.Dataset:
    """The moults that ``fit_increments`` would use, and whether those free for a year moulted."""
    records = screened_records(table, OUTLIER)
    if records["stock"].nunique() > 1:
        raise table.fault("has several stocks; keep the records of one")
    days = table.frame.reindex(columns=["days_at_liberty"])["days_at_liberty"]
    moulted, stayed = (records["left_out"] == cause for cause in ("", "did not moult"))
    a_year = (moulted | stayed) & (days.isna() | days.between(NEARLY_A_YEAR, LONGEST_LIBERTY))
    a_year &= records["length"] >= grid.edges[0]
    sex = np.zeros(len(records), int)
    if grid.sexes != [ALL]:
        table.with_frame(records).relabel("sex", grid.sexes, "in the model")
        sex = records["sex"].map(grid.sexes.index).to_numpy(int)
    length = records["length"].to_numpy()
    return xr.Dataset(
        {
            "moult_sex": ("tag_moult", sex[moulted]),
            "moult_length": ("tag_moult", length[moulted]),
            "tag_increment": ("tag_moult", records["increment"].to_numpy()[moulted]),
            "sex": ("tag", sex[a_year]),
            "length": ("tag", length[a_year]),
            "tag_moulted": ("tag", moulted.to_numpy(int)[a_year]),
        },
        attrs={"records": len(records), "unused": int((~moulted & ~a_year).sum())},
    )


def recapture_container(table: Table, grid: Grid, known: xr.Dataset) -> xr.Dataset:
    """Counts by size for each *release*: the animals of one sex and size class that were free for
    as many seasons of growth, and were found by the same fleet."""
    if "maturing" in known:
        raise table.fault("recaptures cannot be used with a terminal moult; give them as tagging")
    rows, last = table.frame, grid.years[-1]
    if len(grid.sexes) == 1:
        rows["sex"] = rows["sex"].replace(ALL, grid.sexes[0])
    table.relabel("sex", grid.sexes, "among the model's sexes")
    rows["fleet"] = rows["fleet"].mask(rows["fleet"] == "")
    table.relabel("fleet", known["fleet"].to_numpy().tolist(), "a fleet")
    matrices = known["growth"].to_numpy()[-1]
    seasons = np.triu(matrices, 1).any(axis=(1, 2, 3)).sum()
    sex = rows["sex"].map(grid.sexes.index).to_numpy(int)
    largest = (matrices.sum(axis=-1) > 0).all(axis=0).sum(axis=1)[sex] - 1
    start, end = (
        np.minimum(np.searchsorted(grid.sizes, rows[name], side="right") - 1, largest)
        for name in ("from_size", "to_size")
    )
    if (shrunk := end < start).mean() > MOST_SHRUNK:
        raise table.fault(f"{shrunk.mean():.0%} of rows shrink; are from and to swapped?")
    if shrunk.any():
        table.note(f"{shrunk.sum()} rows end in a smaller class, and are taken not to have grown")
    given = rows.reindex(columns=["count", "year"])
    tags = rows.assign(
        sex=sex,
        to=np.maximum(start, end),
        years=np.rint(rows["years_at_liberty"] * seasons) / seasons,
        count=given["count"].fillna(1),
        fleet=rows["fleet"].fillna(""),
        year=given["year"].fillna(last).clip(grid.years[0], last).astype(int),
        **{"from": start},
    )
    is_idle = (tags["years"] == 0) | (start < 0)
    table.note_unused(rows.index[is_idle], "as free too briefly, or smaller than the first class")
    if (tags := tags[~is_idle & (tags["count"] > 0)]).empty:
        raise table.fault("no animal was free for long enough to grow")
    counts = tags.groupby(["sex", "from", "years", "fleet", "year", "to"])["count"].sum().unstack()
    counts = counts.reindex(columns=range(len(grid.sizes))).fillna(0)
    keys = counts.index.to_frame(index=False)
    return xr.Dataset(
        {"count": (("release", "size"), counts.to_numpy(float))}
        | {name: ("release", np.array(keys[name].tolist())) for name in keys}
    )
