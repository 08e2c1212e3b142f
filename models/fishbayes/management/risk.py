"""A projection as the tables that managers choose from."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fishbayes.management.goals import Solution
from fishbayes.management.pooling import (
    pooled_error,
    pooled_probability,
    pooled_quantiles,
    probability_interval,
)
from fishbayes.management.projection import COMBINED, Projection, by_stock
from fishbayes.summary import ESTIMATE_COLUMNS, interval_quantiles, with_caveat

KOBE_QUANTITIES = {
    "p_not_overfishing": lambda draws: ~draws["overfishing"],
    "p_not_depleted": lambda draws: ~draws["depleted"],
    "p_green": lambda draws: ~draws["overfishing"] & ~draws["depleted"],
}


def risk_table(projection: Projection, *, interval: float = 0.9) -> pd.DataFrame:
    """What each option leads to in each year, with any states of nature combined.

    Amounts are medians within their ``interval``. For probabilities (``p_depleted``,
    ``p_overfishing``, ``p_rebuilt``, ``p_shortfall``), the interval is the Monte Carlo error.

    Parameters
    ----------
    projection
        What ``project`` returns.
    interval
        The probability inside each interval.

    Examples
    --------
    >>> model = fb.read_assessment("lobster", settings={"bootstraps": 50}).model.select("GBK")
    >>> fit = model.fit(method="least-squares", seed=1)
    >>> risk = fb.risk_table(fb.project(fit, catch_multipliers=[0, 3], years=5))
    >>> last = risk.query("quantity == 'p_overfishing' and year == 2008")
    >>> last.set_index("option")["estimate"].to_dict()
    {'recent catch x 0': 0.0, 'recent catch x 3': 1.0}
    """
    stocks, weights = by_stock(projection), list(projection.weights.values())
    return stack_tables(
        (part.caveat, {"stock": stock}, _summarise(list(part.draws.values()), weights, interval))
        for stock, part in stocks.items()
    )


def decision_table(projection: Projection, *, interval: float = 0.9) -> pd.DataFrame:
    """The risk table if each state of nature is the true one, and for the states ``combined``.

    Parameters
    ----------
    projection
        What ``project`` returns.
    interval
        The probability inside each interval.
    """
    parts = []
    for stock, part in by_stock(projection).items():
        for state, draws in part.draws.items():
            keys = {"stock": stock, "state": state, "weight": projection.weights[state]}
            caveat = part.projectors[state].baseline.caveat
            parts.append((caveat, keys, _summarise([draws], [1.0], interval)))
        combined = _summarise(list(part.draws.values()), [*projection.weights.values()], interval)
        parts.append((part.caveat, {"stock": stock, "state": COMBINED, "weight": 1.0}, combined))
    return stack_tables(parts)


def kobe_matrix(projection: Projection) -> pd.DataFrame:
    """The Kobe II strategy matrix: options down and years across, for the chances of no
    overfishing, of not being depleted, and of both (``p_green``). ``monte_carlo_error`` is the
    largest standard error in the row.

    Parameters
    ----------
    projection
        What ``project`` returns.
    """
    parts = []
    for stock, part in by_stock(projection).items():
        states, weights = list(part.draws.values()), list(projection.weights.values())
        for quantity, happens in KOBE_QUANTITIES.items():
            events = [happens(draws).to_numpy() for draws in states]
            matrix = pd.DataFrame(
                pooled_probability(events, weights),
                index=pd.Index(part.options, name="option"),
                columns=states[0]["year"].to_numpy().tolist(),
            ).assign(monte_carlo_error=pooled_error(events, weights).max(axis=1))
            parts.append(
                (part.caveat, {"stock": stock, "quantity": quantity}, matrix.reset_index())
            )
    table = stack_tables(parts)
    keys = ["stock", "quantity", "option"]
    years = sorted(name for name in table if isinstance(name, int))
    return table[keys + years + [name for name in table if name not in keys + years]]


def limit_table(projection: Projection) -> pd.DataFrame:
    """The highest constant catch, and F, that meets each of ``p_star`` and ``rebuild_by``.

    ``p_goal`` is the probability asked for, ``p_verified`` is what a projection of the answer
    gives, and ``p_fresh`` checks it on draws that the search did not see: new futures, or for a
    goal with no chance events, the second half of the draws with a limit set by the first. Where
    there is no answer, ``note`` says why.

    Parameters
    ----------
    projection
        What ``project`` returns.
    """
    return stack_tables(
        (part.caveat, {"stock": stock}, pd.DataFrame(part.solutions, columns=Solution._fields))
        for stock, part in by_stock(projection).items()
    )


def stack_tables(parts: Iterable[tuple[str, dict[str, Any], pd.DataFrame]]) -> pd.DataFrame:
    """Tables one under another, each after its keys and before its caveat."""
    tables, caveats = [], []
    for caveat, keys, table in parts:
        tables.append(table.assign(**keys)[[*keys, *table.columns]])
        caveats += [caveat] * len(table)
    return with_caveat(pd.concat(tables, ignore_index=True), caveats)


def _summarise(
    states: Sequence[xr.Dataset], weights: Sequence[float], interval: float
) -> pd.DataFrame:
    quantiles = interval_quantiles(interval)
    summaries = {}
    for name, values in states[0].drop_vars("recruits", errors="ignore").items():
        draws = [state[name].to_numpy() for state in states]
        if values.dtype == bool:
            summaries[f"p_{name}"] = probability_interval(draws, weights, interval)
        else:
            summaries[str(name)] = pooled_quantiles(draws, weights, quantiles)
    capped = [state["shortfall"].to_numpy() > 0 for state in states]
    summaries["p_shortfall"] = probability_interval(capped, weights, interval)
    keys = {dim: states[0][dim].to_numpy() for dim in ("option", "year")}
    index = pd.MultiIndex.from_product([*keys.values(), summaries], names=[*keys, "quantity"])
    cells = np.stack(list(summaries.values()), axis=-1).reshape(len(quantiles), -1)
    return pd.DataFrame(cells.T, index, ESTIMATE_COLUMNS[1:]).reset_index()
