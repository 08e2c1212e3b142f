"""A stock's tidy risk tables turned wide, with options down under their plain names."""

import pandas as pd

from fishbayes.management.risk_output import RiskTables
from fishbayes.report.risk.options import option_names


def rows_of(tables: RiskTables, table: pd.DataFrame, stock: str) -> pd.DataFrame:
    rows = table[table["stock"] == stock]
    if "option" not in rows:
        return rows
    return rows.assign(option=rows["option"].map(option_names(tables.stocks[stock])))


def by_quantity(
    tables: RiskTables, stock: str, risk: pd.DataFrame | None = None
) -> dict[str, pd.DataFrame]:
    """Each quantity by option and year, from the year that options begin."""
    rows = rows_of(tables, tables.risk if risk is None else risk, stock)
    rows = rows[rows["year"] >= tables.stocks[stock].start_year]
    # A risk table has every option, year and quantity, in that order.
    options, years, names = (rows[key].unique() for key in ("option", "year", "quantity"))
    cells = rows["estimate"].to_numpy().reshape(len(options), len(years), len(names))
    index, columns = pd.Index(options, name="option"), pd.Index(years, name="year")
    return {
        str(name): pd.DataFrame(cells[..., at], index, columns) for at, name in enumerate(names)
    }


def both_views(tables: RiskTables, stock: str) -> tuple[pd.DataFrame, pd.DataFrame] | None:
    """The chance of depletion as projected, and if recruitment stays as in recent years."""
    if tables.risk_recent_recruitment is None:
        return None
    recent = by_quantity(tables, stock, tables.risk_recent_recruitment)
    return by_quantity(tables, stock)["p_depleted"], recent["p_depleted"]


def by_state(tables: RiskTables, stock: str, quantity: str, year: int) -> pd.DataFrame:
    assert tables.decision is not None
    rows = rows_of(tables, tables.decision, stock)
    rows = rows[(rows["quantity"] == quantity) & (rows["year"] == year)]
    wide = rows.pivot(index="option", columns="state", values="estimate")
    return wide.loc[rows["option"].unique(), rows["state"].unique()]
