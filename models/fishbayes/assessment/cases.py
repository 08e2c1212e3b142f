"""A fit's assumptions, and its scenarios as cases that vary them."""

from collections.abc import Mapping

import pandas as pd

from fishbayes.diagnostics.comparison import Comparison
from fishbayes.diagnostics.grid import CONCLUSIONS
from fishbayes.diagnostics.grid_settings import BASE
from fishbayes.inference.fit import Fit
from fishbayes.management.status_record import StatusRecord
from fishbayes.management.status_settings import population_model
from fishbayes.summary import NOT_CONVERGED


def assumptions_file(fit: Fit) -> pd.DataFrame:
    """A row for each stock and assumption."""
    model = population_model(fit)
    assumptions = model.assumptions(fit.method)
    rows = [
        (stock, row.setting, row.what, ", ".join(row.applies_to), row.value, row.decisive)
        for stock in model.catch_years
        for row in assumptions
        if row.holds_for(stock)
    ]
    columns = ["stock", "setting", "assumption", "applies_to", "value", "fixes_scale"]
    return fit.flag(pd.DataFrame(rows, columns=columns))


def scenario_cases(
    fit: Fit, status: StatusRecord, scenarios: Mapping[str, Fit], compared: Comparison
) -> pd.DataFrame:
    """In the rows of ``sensitivity``. ``setting`` lists those in which a scenario differs."""
    shown = [*CONCLUSIONS, f"{status.measure.quantity}_recent"]
    own, rows = assumptions_file(fit), []
    for name, other in [(BASE, fit), *scenarios.items()]:
        table = status.table if other is fit else compared.status[compared.status["fit"] == name]
        stated = [each[["stock", "setting", "value"]] for each in (own, assumptions_file(other))]
        differing = pd.concat(each.drop_duplicates() for each in stated).drop_duplicates(keep=False)
        for stock, found in table.groupby("stock", sort=False):
            settings = differing.loc[differing["stock"] == stock, "setting"].unique()
            rows.append(
                {
                    "stock": stock,
                    "setting": ", ".join(settings),
                    "case": BASE if other is fit else f"the scenario “{name}”",
                    **found.set_index("quantity")["estimate"].reindex(shown),
                    "converged": NOT_CONVERGED not in other.caveat(str(stock)),
                }
            )
    return pd.DataFrame(rows)
