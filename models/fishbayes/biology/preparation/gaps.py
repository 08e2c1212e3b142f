"""The rules for landings that lack a statistical area, a month or a sample."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fishbayes.io import Table

AREA = "statistical_area"
MONTHS = 12
NEARBY_MONTHS = 2
NEARBY_YEARS = 2
CELL = ["year", "month", AREA]


def month_number(dated: Any) -> Any:
    return dated["year"] * MONTHS + dated["month"] - 1


def allocate_unassigned(table: Table) -> tuple[pd.DataFrame, list[dict[str, Any]]]:
    """Weight by year, month and statistical area, and a record of each row that was shared out.

    A row without an area follows the landings of the five years around it. One without a month
    follows its area's monthly pattern over all years.
    """
    rows = table.frame[[*CELL, "weight_kg"]].assign(**{AREA: table.frame[AREA].replace("", np.nan)})
    known, fills = rows[rows["weight_kg"] > 0], []
    for column, rule in ((AREA, "area unknown"), ("month", "month unknown")):
        blank, shared = rows[column].isna(), []
        for number, row in zip(rows.index[blank], rows[blank].to_dict("records"), strict=True):
            if column == AREA:
                like = (known["year"] - row["year"]).abs() <= NEARBY_YEARS
            else:
                like = known[AREA] == row[AREA]
            pattern = known[like].groupby(column)["weight_kg"].sum()
            if pattern.empty:
                raise table.error(number, f"{column} is blank, and no similar landings have one")
            shares = pattern / pattern.sum()
            parts = {column: shares.index, "weight_kg": row["weight_kg"] * shares.to_numpy()}
            shared.append(pd.DataFrame(row | parts, index=[number] * len(shares)))
            source = "; ".join(f"{share:.0%} to {_label(to)}" for to, share in shares.items())
            fills.append(row | {"rule": rule, "source": source})
        rows = pd.concat([rows[~blank], *shared])
    return rows.astype({"month": int}).groupby(CELL, as_index=False)["weight_kg"].sum(), fills


def _label(place: Any) -> str:
    return place if isinstance(place, str) else f"month {place:g}"


def donors(pools: pd.DataFrame, cell: Mapping[str, Any]) -> tuple[str, pd.DataFrame]:
    """The first rule that finds samples for a month and area, and the nearest of those samples.

    The rule is blank when the month has its own. Equally near samples are pooled.
    """
    apart = np.abs(month_number(pools) - month_number(cell)).to_numpy()
    here = (pools[AREA] == cell[AREA]).to_numpy()
    rules = {
        "": here & (apart == 0),
        "neighbouring months": here & (apart <= NEARBY_MONTHS),
        "same month of the nearest year": here & (apart % MONTHS == 0),
        "other areas": ~here & (apart <= NEARBY_MONTHS),
        "nearest month sampled": here,
    }
    for rule, allowed in rules.items():
        if allowed.any():
            return rule, pools[allowed & (apart == apart[allowed].min())]
    return "", pools.iloc[:0]
