"""Tagging records as the size-structured model takes them."""

import numpy as np
import xarray as xr

from fishbayes.biology.preparation.tagging import COLUMNS, LONGEST_LIBERTY, screened_records
from fishbayes.data.size_grid import Grid, label_positions
from fishbayes.errors import InputError
from fishbayes.io import FileOptions, Table, TableSource, read_table
from fishbayes.summary import ALL

# In robust standard deviations, as in fit_increments. Beyond it lie double moults and slips.
OUTLIER = 6.0
# An animal that was free for less than this may have missed the season of moulting.
NEARLY_A_YEAR = 300


def read_tagging(source: TableSource, grid: Grid, options: FileOptions) -> xr.Dataset:
    """The moults that ``fit_increments`` would use, and whether those free for a year moulted."""
    table = read_table(source, COLUMNS, options)
    records = screened_records(table, OUTLIER)
    if records["stock"].nunique() > 1:
        raise InputError(f"{table.source}: has several stocks; keep the records of one.")
    days = table.frame.reindex(columns=["days_at_liberty"])["days_at_liberty"]
    moulted, stayed = (records["left_out"] == cause for cause in ("", "did not moult"))
    a_year = (moulted | stayed) & (days.isna() | days.between(NEARLY_A_YEAR, LONGEST_LIBERTY))
    a_year &= records["length"] >= grid.edges[0]
    sex = np.zeros(len(records), int)
    if grid.sexes != [ALL]:
        sex = label_positions(Table(records, table.source), "sex", grid.sexes, "in the model")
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
