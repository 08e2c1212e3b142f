"""Each stock's past size and F, and the quadrant test of whether they go together."""

import numpy as np
import pandas as pd

from fishbayes.summary import ALL

QUADRANTS = ["low_n_high_f", "high_n_high_f", "low_n_low_f", "high_n_low_f"]


def stock_history(estimates: pd.DataFrame, stock: str, quantity: str) -> pd.DataFrame:
    """The whole stock's size and F by year, from a table of estimates."""
    parts = estimates.filter(["area", "sex"])
    whole = (estimates["stock"] == stock) & (parts == ALL).all(axis=1)
    by_year = estimates[whole].pivot_table(index="year", columns="quantity", values="estimate")
    return by_year[[quantity, "fishing_mortality"]].dropna()


def quadrant_test(estimates: pd.DataFrame, quantity: str | None = None) -> pd.DataFrame:
    """Years on each side of the median abundance and F, and whether the two are associated.

    The p-value is a chi-square test's with Yates's correction; years on a median are left out.
    Errors in abundance and F are opposed and persist, so a small one is no proof of cause.

    Parameters
    ----------
    estimates
        The table of ``estimates``.
    quantity
        What measures the stock: by default ``abundance``, or ``biomass`` in a table without it.
    """
    from scipy.stats import chi2_contingency

    quantity = quantity or ("abundance" if "abundance" in set(estimates["quantity"]) else "biomass")
    rows = []
    for stock in estimates["stock"].unique():
        history = stock_history(estimates, stock, quantity)
        abundance, fishing = np.sign(history - history.median()).to_numpy().T
        counts = np.array(
            [[((abundance == n) & (fishing == f)).sum() for n in (-1, 1)] for f in (1, -1)]
        )
        testable = counts.sum(axis=0).all() and counts.sum(axis=1).all()
        p_value = chi2_contingency(counts, correction=True).pvalue if testable else np.nan
        rows.append((stock, *counts.ravel(), p_value))
    return pd.DataFrame(rows, columns=["stock", *QUADRANTS, "p_value"])
