"""What data, a model, a fit and a projection show as in a notebook. All text is escaped."""

from typing import Any

import pandas as pd
import xarray as xr

from fishbayes.diagnostics.observations import track_name
from fishbayes.errors import InputError
from fishbayes.inference.fit import Fit
from fishbayes.inference.model import Model, PopulationModel
from fishbayes.management.projection import Projection
from fishbayes.management.risk import risk_tables
from fishbayes.management.status import status
from fishbayes.page.report import Report, readable
from fishbayes.page.wording import (
    naming_stocks,
    number,
    sentence_case,
    span,
    stock_name,
    with_units,
)
from fishbayes.priors.sets import priors_table
from fishbayes.report.risk.section import add_overview
from fishbayes.report.risk.summary import risks_of
from fishbayes.report.stock.assumptions import assumptions_table
from fishbayes.report.stock.status import status_overview
from fishbayes.report.stock.technical import METHODS, convergence_table
from fishbayes.size.data import SizeData
from fishbayes.summary import SIMULATED

MOST_ROWS = 30
# These dimensions tell one time series from another.
KEYS = ("series", "fleet", "survey", "source", "group", "stage", "type")


def as_html(thing: object) -> str:
    if isinstance(thing, Fit):
        with naming_stocks(thing.spec.get("stock_names", {})):
            return _fit(thing).render_for_notebook()
    if isinstance(thing, Projection):
        return _projection(thing).render_for_notebook()
    return (_model(thing) if isinstance(thing, Model) else _data(thing)).render_for_notebook()


def _data(data: Any) -> Report:
    """Any container with ``indices``, and perhaps ``catch``."""
    report = Report(_described(data), caveat=SIMULATED if data.simulated else "")
    if isinstance(data, SizeData):
        amounts = data.catch["amount"]
        _add_series(report, amounts.where(amounts > 0), "Catch, in each record's own units")
    elif data.catch is not None:
        _add_series(report, data.catch.values, with_units("Catch", data.catch.units))
    _add_series(report, data.indices.values, with_units("Survey indices", data.indices.units))
    if isinstance(data, SizeData):
        sizes = data.compositions.sample_size
        _add_series(report, sizes.where(sizes > 0), "Size samples, by their effective sample size")
    if data.notes:
        report.bullets(data.notes)
    return report


def _described(thing: object) -> str:
    """Its one-line form, unless that is a dump of its fields."""
    text = repr(thing)
    return (
        text.strip("<>").replace(" of <", " of ") if text.startswith("<") else type(thing).__name__
    )


def _add_series(report: Report, values: xr.DataArray, caption: str) -> None:
    """A row for each time series: its years and the range of its values."""
    cells = values.to_series().dropna().rename("value").reset_index()
    names = [track_name(row) for row in cells[[key for key in KEYS if key in cells]].to_numpy()]
    rows = [
        {
            "Series": name,
            "Years": span([own["year"].min(), own["year"].max()]),
            "Values": len(own),
            "Least": own["value"].min(),
            "Median": own["value"].median(),
            "Most": own["value"].max(),
        }
        for name, own in cells.groupby(pd.Series(names), sort=False)
    ]
    if len(rows) > MOST_ROWS:
        caption += f"; the first {MOST_ROWS} of {len(rows)} series"
    if rows:
        report.table(readable(pd.DataFrame(rows[:MOST_ROWS])), caption)


def _model(model: Model) -> Report:
    report = Report(
        f"{sentence_case(model.kind)} model", caveat=SIMULATED if model.simulated else ""
    )
    if isinstance(model, PopulationModel):
        stocks = (f"{stock_name(s)}, {span(years)}" for s, years in model.catch_years.items())
        report.text(f"{len(model.series)} series, with catch for: {'; '.join(stocks)}.")
        if assumptions := model.assumptions():
            report.table(readable(assumptions_table(assumptions)), "Assumptions")
    report.table(priors_table(model.priors), "Priors")
    return report


def _fit(fit: Fit) -> Report:
    count = fit.posterior.sizes["chain"] * fit.posterior.sizes["draw"]
    state = "converged" if fit.converged else "NOT CONVERGED"
    title = METHODS[fit.method].format(fit.model.kind)
    report = Report(title, f"{count:,} draws, {state}", caveat=fit.caveat())
    if isinstance(fit.model, PopulationModel):
        try:
            report.table(readable(status_overview(status(fit))), "Recent status")
        except InputError as error:
            report.text(f"There is no status. {error}")
    table = convergence_table(fit)
    if len(table) > 1 and fit.converged and "max_rhat" in fit.convergence.dropna(axis=1):
        checks = fit.convergence
        report.text(
            f"All {len(table)} series converged, with R-hat at most "
            f"{number(checks['max_rhat'].max(), 4)}, effective sample sizes of at least "
            f"{checks[['min_ess_bulk', 'min_ess_tail']].min(axis=None):,.0f}, and no divergences."
        )
    else:
        report.table(table, "Convergence")
    if lines := [*fit.failures(), *fit.notes]:
        report.bullets(lines)
    return report


def _projection(projection: Projection) -> Report:
    tables = risk_tables(projection)
    report = Report("Risk of each option", caveat=tables.caveat)
    with naming_stocks(tables.stock_names):
        for risks in risks_of(tables):
            if len(tables.stocks) > 1:
                report.heading(stock_name(risks.stock))
            add_overview(report, risks)
    if tables.notes:
        report.bullets(tables.notes)
    return report
