"""What the last assessment expected of the years since, beside what they brought."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from fishbayes.diagnostics.observations import observation_table
from fishbayes.diagnostics.peels import withheld_predictions
from fishbayes.diagnostics.refits import Refitter
from fishbayes.errors import InputError
from fishbayes.inference.fit import population_model
from fishbayes.management.baseline import CatchRecord
from fishbayes.management.projection import project
from fishbayes.management.projection_settings import Scenario
from fishbayes.management.risk import risk_table
from fishbayes.management.status import StatusDraws
from fishbayes.progress import announce
from fishbayes.summary import (
    ALL,
    ESTIMATE_COLUMNS,
    NOT_CONVERGED,
    interval_quantiles,
    join_caveats,
    summarise,
    with_caveat,
)

KEYS = ["series", "survey", "stage"]
COLUMNS = ["stock", *KEYS, "year", *ESTIMATE_COLUMNS, "observed"]


def forecast_table(
    last: StatusDraws,
    later: StatusDraws | None,
    called: Mapping[str, str],
    advice: pd.DataFrame,
    interval: float,
    hindcast: bool,
    progress: bool | None,
) -> tuple[pd.DataFrame, list[str]]:
    """The table, and why any part is missing. ``later`` is the first step with the new years,
    whose settings are still the last assessment's; ``called`` renames the last one's stocks."""
    parts, notes = [], list[str]()
    if later is None:
        return pd.DataFrame(columns=COLUMNS), notes
    for stock in last.periods:
        if (name := called.get(stock, stock)) in later.periods:
            try:
                parts.append(_stock_rows(last, stock, later, name, advice, interval))
            except InputError as error:
                notes.append(f"The last assessment gives no forecast of the stock. {error}")
    if later.fit.method == "least-squares":
        notes.append("The new surveys have no forecast, since that needs the Bayesian method.")
    elif hindcast:
        announce("Predicting the new surveys without them", show=progress)
        try:
            parts.append(_survey_rows(last, later, interval))
        except InputError as error:
            notes.append(f"The new surveys could not be predicted. {error}")
    table = pd.concat(parts or [pd.DataFrame(columns=COLUMNS)], ignore_index=True)
    failed = ~table.get("converged", pd.Series(True, table.index)).ne(False)
    caveats = [
        join_caveats([NOT_CONVERGED * bad, last.fit.caveat(stock), later.fit.caveat(stock)])
        for stock, bad in zip(table["stock"], failed, strict=True)
    ]
    table = table.reindex(columns=COLUMNS)
    table[KEYS] = table[KEYS].astype(object).fillna(ALL)
    return with_caveat(table, caveats), notes


def _stock_rows(
    last: StatusDraws,
    stock: str,
    later: StatusDraws,
    name: str,
    advice: pd.DataFrame,
    interval: float,
) -> pd.DataFrame:
    """The stored fit projected under the catches that were then taken."""
    units = [(s.measure.units, population_model(s.fit).units["catch"]) for s in (last, later)]
    if last.measure.quantity != later.measure.quantity or units[0] != units[1]:
        raise InputError("It measured the stock or the catch in another way.")
    taken = CatchRecord.of(later, name).shared.loc[last.periods[stock].recent[-1] + 1 :]
    if taken.empty:
        return pd.DataFrame()
    written = last.fit.spec.get("projection", {})
    scenario = {key: value for key, value in written.items() if key in Scenario.model_fields}
    fit = replace(last.fit, spec={**last.fit.spec, "projection": scenario})
    known = {"known_catch": taken.to_dict(), "years": len(taken) + 1, "catch_multipliers": 1}
    projected = risk_table(project(fit, stock=stock, **known), interval=interval)
    groups = later.annual[name]
    seen = summarise(groups["posterior"].drop_vars("catch"), point=groups.get("point"))
    rows = projected.merge(seen[["year", "quantity"]].assign(observed=seen["estimate"]))
    advised = advice[advice["stock"] == name]
    advised = advised.assign(observed=advised["year"].map(taken)).dropna(subset="observed")
    return pd.concat([advised, rows]).assign(stock=name)


def _survey_rows(last: StatusDraws, later: StatusDraws, interval: float) -> pd.DataFrame:
    """A projection has no surveys, so these come from a refit to all but the new ones."""
    seen = observation_table(later.fit)
    after = int(population_model(last.fit).observed["observation_year"].max())
    if not (years := range(after + 1, int(seen["year"].max()) + 1)):
        return pd.DataFrame()
    model, quantiles = population_model(later.fit), interval_quantiles(interval)
    predicted = withheld_predictions(Refitter.like(later.fit, {}), model, quantiles, years)
    return seen.join(predicted, how="inner").dropna(subset="estimate").assign(quantity="index")
