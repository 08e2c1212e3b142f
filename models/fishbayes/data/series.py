"""The populations of a table: their ``stock, area, sex`` and a short label for each."""

import pandas as pd

from fishbayes.io import Table
from fishbayes.summary import ALL, SERIES_KEYS

TOTALS = {ALL, "both", "combined", "total"}


def series_label(stock: str, area: str, sex: str) -> str:
    """The keys that say something, such as "GOM-MA female" for stock GOM and area GOM-MA."""
    keys = [area, sex] if area != ALL and area.startswith(stock) else [stock, area, sex]
    return " ".join(key for key in keys if key != ALL) or ALL


def label_series(table: Table) -> pd.Series:
    """Each row's series. Refuses totals beside their own parts, which would be counted twice."""
    keys = table.frame[SERIES_KEYS].drop_duplicates()
    for position, key in enumerate(SERIES_KEYS):
        within = [pd.Series(0, keys.index), *(keys[outer] for outer in SERIES_KEYS[:position])]
        has_parts = keys[key].groupby(within).transform("nunique") > 1
        totals = keys[key].str.lower().isin(TOTALS) & has_parts
        if totals.any():
            row = totals.idxmax()
            cause = f"{key} '{keys.at[row, key]}' is a total of other rows; remove it or its parts"
            raise table.error(row, cause)
    parts = list(keys.itertuples(index=False, name=None))
    labels = [series_label(*part) for part in parts]
    if len(set(labels)) < len(labels):
        labels = [f"{number}: {label}" for number, label in enumerate(labels, start=1)]
    by_keys = dict(zip(parts, labels, strict=True))
    rows = table.frame[SERIES_KEYS].itertuples(index=False, name=None)
    return pd.Series([by_keys[row] for row in rows], index=table.frame.index)
