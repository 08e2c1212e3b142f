"""Several fits side by side, and their weighted ensemble."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import xarray as xr

from fishbayes.diagnostics.grid import CONCLUSIONS
from fishbayes.errors import InputError
from fishbayes.inference.dynamics import by_draw
from fishbayes.inference.fit import Fit
from fishbayes.management.pooling import ANY_STOCK, COMBINED, normalised_weights, pooled_quantiles
from fishbayes.management.references import StockMeasure
from fishbayes.management.status import StatusDraws, StatusRecord, ensemble_status
from fishbayes.summary import ESTIMATE_COLUMNS, SAMPLE_DIMS, interval_quantiles, stack_tables

CLOUD_DRAWS = 1000


@dataclass(frozen=True, eq=False)
class Comparison:
    """Annual ``estimates`` and ``status`` by ``fit``, and each conclusion that ``flips`` between
    them. ``ensemble`` is None, and ``notes`` say why, if the fits cannot be pooled. ``pooled``
    is the ensemble as a Kobe plot takes it."""

    estimates: pd.DataFrame
    status: pd.DataFrame
    flips: pd.DataFrame
    ensemble: pd.DataFrame | None
    weights: Mapping[str, float]
    units: Mapping[str, str]
    notes: tuple[str, ...]
    stock_names: Mapping[str, str] = field(default_factory=dict)
    pooled: StatusRecord | None = None


def compare(
    fits: Mapping[str, Fit], weights: Sequence[float] | None = None, *, interval: float = 0.9
) -> Comparison:
    """Compare fits, of any population models, and pool them by weight.

    Parameters
    ----------
    fits
        The fits, by the names to show.
    weights
        One for each fit, on any scale. Equal by default.
    interval
        The probability inside each interval.
    """
    if not isinstance(fits, Mapping) or len(fits) < 2:
        raise InputError("Give at least two fits to compare, by name.")
    if COMBINED in fits or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise InputError(f"Give each fit a name other than '{COMBINED}', which is the ensemble's.")
    shares = dict(zip(fits, normalised_weights(weights, len(fits)), strict=True))
    ensemble, notes = None, []
    try:
        ensemble = ensemble_status(fits, weights, interval=interval)
    except InputError as error:
        if weights is not None:
            raise
        notes.append(f"There is no ensemble. {error}")
    judged = {name: StatusDraws(fit) for name, fit in fits.items()}
    records = {name: StatusRecord.of(status, interval) for name, status in judged.items()}
    recent, annual = [], []
    for name, record in records.items():
        for stock in record.periods:
            caveat, keys = fits[name].caveat(stock), {"fit": name, "stock": stock}
            by_year = record.by_year[record.by_year["stock"] == stock]
            recent.append((caveat, keys, record.levels(stock).reset_index()[ESTIMATE_COLUMNS]))
            annual.append((caveat, keys, by_year[["year", *ESTIMATE_COLUMNS]]))
    each = stack_tables(recent)
    units = {name: record.measure.units for name, record in records.items()}
    names = {k: v for fit in fits.values() for k, v in fit.spec.get("stock_names", {}).items()}
    found = Comparison(
        stack_tables(annual), each, _flips(each), ensemble, shares, units, tuple(notes), names
    )
    if ensemble is None:
        return found
    return replace(found, pooled=_pooled_record(judged, records, shares, ensemble, interval))


def _pooled_record(
    judged: Mapping[str, StatusDraws],
    records: Mapping[str, StatusRecord],
    shares: Mapping[str, float],
    table: pd.DataFrame,
    interval: float,
) -> StatusRecord:
    """The ratios of the years that every fit has, and a cloud with each fit's share of draws."""
    record, weights, paths, clouds = next(iter(records.values())), [*shares.values()], [], {}
    if len({status.fit.model.kind for status in judged.values()}) > 1:
        record = replace(record, measure=StockMeasure(ANY_STOCK))
    for stock in table["stock"].unique():
        ratios = xr.align(*(_kobe_ratios(s, stock) for s in judged.values()), exclude=SAMPLE_DIMS)
        for at, name in enumerate(record.ratios):
            draws = [by_draw(each[at], "year") for each in ratios]
            spread = pooled_quantiles(draws, weights, interval_quantiles(interval))
            spread[:, np.isnan(np.hstack(draws)).any(axis=1)] = np.nan
            rows = pd.DataFrame(spread.T, columns=ESTIMATE_COLUMNS[1:])
            paths.append(rows.assign(stock=stock, year=ratios[0]["year"], quantity=name))
        own = [(each.clouds[stock], round(CLOUD_DRAWS * shares[n])) for n, each in records.items()]
        clouds[stock] = np.hstack([c[:, np.arange(n) * c.shape[1] // max(n, 1)] for c, n in own])
    # Each draw was judged against its own threshold, and never against the pooled one.
    table = table[table["quantity"] != "f_threshold"]
    periods = {stock: record.periods[stock] for stock in clouds}
    return replace(record, table=table, by_year=pd.concat(paths), clouds=clouds, periods=periods)


def _kobe_ratios(status: StatusDraws, stock: str) -> xr.DataArray:
    annual, (size, fishing) = (
        status.annual[stock]["posterior"],
        status.kobe_units(stock, "posterior"),
    )
    ratios = (
        annual[status.measure.quantity] / size,
        annual["fishing_mortality"] / fishing.where(fishing > 0),
    )
    return xr.concat([ratio.drop_attrs() for ratio in ratios], "ratio")


def _flips(each: pd.DataFrame) -> pd.DataFrame:
    rows = []
    chances = each[each["quantity"].isin(CONCLUSIONS)]
    for (stock, quantity), part in chances.groupby(["stock", "quantity"], sort=False):
        by_fit = part.set_index("fit")["estimate"]
        if by_fit.min() <= 0.5 < by_fit.max():
            ends = (by_fit.idxmin(), by_fit.min(), by_fit.idxmax(), by_fit.max())
            rows.append((stock, CONCLUSIONS[str(quantity)], *ends))
    columns = ["stock", "conclusion", "lowest_fit", "lowest", "highest_fit", "highest"]
    return pd.DataFrame(rows, columns=columns)
