"""A series of recruit estimates from a user's table."""

import json

import numpy as np
import xarray as xr

from fishbayes.errors import InputError
from fishbayes.io import Column, FileOptions, TableSource, check_series, read_table

MIN_ESTIMATES = 5
MAX_YEARS = 1_000
MAX_CV = 10
COLUMNS = [
    Column("year", "year"),
    Column("recruits", blank_ok=True, positive=True, aliases=("recruitment",)),
    Column(
        "cv",
        required=False,
        blank_ok=True,
        minimum=0,
        maximum=MAX_CV,
        aliases=("recruits_cv", "recruit_cv", "recruitment_cv"),
    ),
]


def read_recruits(
    source: TableSource,
    *,
    units: str = "",
    simulated: bool = False,
    options: FileOptions | None = None,
) -> xr.Dataset:
    """``recruits`` and ``cv`` by consecutive ``year``, from the first estimate to the last.

    A blank or absent year is a gap (NaN). Without a ``cv`` column, estimates are taken as exact.
    ``units`` (by default the heading's) and ``simulated`` label the results, and ``options`` settle
    what a file cannot say about itself. The attribute ``notes`` lists, as JSON, what was not used.
    """
    table = read_table(source, COLUMNS, options)
    table.require_unique(["year"])
    check_series(table, indices=["recruits"])
    rows = table.frame.dropna(subset="recruits")
    if "cv" not in rows or rows["cv"].isna().all():
        rows = rows.assign(cv=0.0)
    if rows["cv"].isna().any():
        raise table.error(
            rows["cv"].isna().idxmax(), "cv is blank; give one for every estimate (0 if exact)"
        )
    if len(rows) < MIN_ESTIMATES:
        raise InputError(
            f"{table.source}: {len(rows)} years have recruits, but {MIN_ESTIMATES} are needed."
        )
    if rows["recruits"].nunique() == 1:
        raise InputError(f"{table.source}: recruits are the same in every year.")
    first, last = rows["year"].min(), rows["year"].max()
    if last - first >= MAX_YEARS:
        raise InputError(
            f"{table.source}: the years run from {first} to {last}; the limit is {MAX_YEARS:,}."
        )
    years = np.arange(first, last + 1)
    by_year = rows.set_index("year").reindex(years)
    return xr.Dataset(
        {name: ("year", by_year[name].to_numpy(float)) for name in ("recruits", "cv")},
        coords={"year": years},
        attrs={
            "units": units or table.units["recruits"],
            "simulated": int(simulated or table.simulated),
            "notes": json.dumps(table.notes),
        },
    )
