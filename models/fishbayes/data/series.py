"""The populations of a table: their ``stock, area, sex`` and a short label for each."""

import pandas as pd

from fishbayes.io import Table
from fishbayes.summary import ALL, SERIES_KEYS


def series_label(stock: str, area: str, sex: str) -> str:
    """The keys that say something, such as "GOM-MA female" for stock GOM and area GOM-MA."""
    keys = [area, sex] if area != ALL and area.startswith(stock) else [stock, area, sex]
    return " ".join(key for key in keys if key != ALL) or ALL


def label_series(table: Table) -> pd.Series:
    """Each row's series, with a number before the labels if they would not be distinct."""
    keys = table.frame[SERIES_KEYS].drop_duplicates()
    parts = list(keys.itertuples(index=False, name=None))
    labels = [series_label(*part) for part in parts]
    if len(set(labels)) < len(labels):
        labels = [f"{number}: {label}" for number, label in enumerate(labels, start=1)]
    by_keys = dict(zip(parts, labels, strict=True))
    rows = table.frame[SERIES_KEYS].itertuples(index=False, name=None)
    return pd.Series([by_keys[row] for row in rows], index=table.frame.index)
