"""Stock status: the recent stock and F against reference points, draw by draw."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fishbayes.inference.fit import Fit
from fishbayes.management.measure import StockMeasure, stock_measure
from fishbayes.management.references import reference_points
from fishbayes.management.status_settings import StatusSettings, population_model
from fishbayes.summary import SAMPLE_DIMS, summarise

BLENDED = ["abundance", "fishing_mortality", "natural_mortality"]
#: The parts of a Kobe plot, by whether the stock is depleted and whether there is overfishing.
QUADRANTS = {
    "green": (False, False),
    "yellow": (True, False),
    "orange": (False, True),
    "red": (True, True),
}


def stock_trajectories(fit: Fit, draws: xr.Dataset, measure: StockMeasure) -> dict[str, xr.Dataset]:
    """Each stock's size, F and catch in the years that have an F."""
    model = population_model(fit)
    annual = model.trajectories(draws)
    return {
        str(stock): measure.annual(annual, series)
        for stock, series in model.series.groupby("stock", sort=False)
    }


def status_draws(fit: Fit, settings: StatusSettings | None = None) -> xr.Dataset:
    """Thresholds, targets, recent means and the events between them, by chain, draw and stock.

    Each draw is judged against its own thresholds, so uncertainty in the scale cancels.
    """
    return status_draws_and_point(fit, settings or StatusSettings.of(fit))[0]


def status(fit: Fit, *, interval: float = 0.9, **settings: Any) -> pd.DataFrame:
    """Each stock's reference points, recent state, P(depleted) and P(overfishing).

    Parameters
    ----------
    fit
        The fit of a population model.
    interval
        The share of the draws between ``lower`` and ``upper``.
    **settings
        Changes to the fit's own ``[status]``. ``reference`` is "history", "msy", "tier-3" or
        "tier-4". The others are ``reference_years``, ``recent_years``, ``blending``,
        ``depleted_below``, ``f_target_share``, ``sex``, ``alpha``, ``beta``, ``gamma`` and ``spr``.

    Examples
    --------
    >>> model = fb.read_assessment("lobster", settings={"bootstraps": 50}).model.select("GBK")
    >>> fit = model.fit(method="least-squares", seed=1)
    >>> table = fb.status(fit, reference_years="1982-2003").set_index("quantity")
    >>> table.loc[["abundance_threshold", "abundance_recent"], "estimate"].round(2).to_dict()
    {'abundance_threshold': 7.95, 'abundance_recent': 9.05}
    """
    draws, point = status_draws_and_point(fit, StatusSettings.of(fit, settings))
    return fit.flag(status_table(draws, point, interval))


def events_of(draws: xr.Dataset) -> list[str]:
    return [str(name) for name, values in draws.items() if values.dtype == bool]


def status_table(draws: xr.Dataset, point: xr.Dataset | None, interval: float) -> pd.DataFrame:
    """Rows of estimates for each stock; a probability has no interval."""
    events = events_of(draws)
    levels = summarise(draws.drop_vars(events), interval=interval, point=point)
    chances = draws[events].mean(SAMPLE_DIMS).to_dataframe().add_prefix("p_")
    rows = chances.reset_index().melt("stock", var_name="quantity", value_name="estimate")
    table = pd.concat([levels, rows], ignore_index=True)
    order = {stock: position for position, stock in enumerate(draws["stock"].to_numpy())}
    return table.sort_values("stock", key=lambda s: s.map(order), kind="stable", ignore_index=True)


def status_draws_and_point(
    fit: Fit, settings: StatusSettings
) -> tuple[xr.Dataset, xr.Dataset | None]:
    """The second is for the best estimate of a fit that has one."""
    measure = stock_measure(fit, settings)
    groups = [name for name in ("posterior", "point") if name in fit.groups]
    stocks = {name: stock_trajectories(fit, fit.groups[name], measure) for name in groups}
    found: dict[str, list[xr.Dataset]] = {name: [] for name in groups}
    for stock, annual in stocks["posterior"].items():
        _, recent = settings.periods(annual["year"].to_numpy(), stock)
        by_group = {name: stocks[name][stock] for name in groups}
        for name, points in reference_points(fit, stock, by_group, settings, measure).items():
            now = by_group[name].sel(year=recent).mean("year", skipna=False)
            found[name].append(_judged(now, points, settings, measure.quantity))
    labels = pd.Index(list(stocks["posterior"]), name="stock", dtype=object)
    joined = {
        name: xr.concat(parts, labels).transpose(*SAMPLE_DIMS, "stock")
        for name, parts in found.items()
    }
    return joined["posterior"], joined.get("point")


def kobe_units(levels: Mapping[Any, Any], quantity: str) -> tuple[Any, Any]:
    """What the stock and F are divided by in a Kobe plot: BMSY and FMSY, or their thresholds."""
    if "b_msy" in levels:
        return levels["b_msy"], levels["f_msy"]
    return levels[f"{quantity}_threshold"], levels["f_threshold"]


def _judged(
    now: xr.Dataset, points: xr.Dataset, settings: StatusSettings, quantity: str
) -> xr.Dataset:
    size, fishing = now[quantity], now["fishing_mortality"]
    threshold, target = points[f"{quantity}_threshold"], points[f"{quantity}_target"]
    f_threshold, f_target = points["f_threshold"], points["f_target"]
    f_unit = kobe_units(points, quantity)[1]
    more = dict(points.data_vars)
    if rule := settings.control_rule:
        more["b_ratio_recent"] = size / points["b_msy"]
        more["depleted_at_ofl"] = points["b_ratio"] < settings.depleted_below
        more["closed"] = points["f_ofl"] == 0
        share = rule.share(more["b_ratio_recent"])
        f_threshold, f_target = share * f_threshold, share * f_target
    elif "b_msy" in points:
        more["b_ratio"] = size / points["b_msy"]
    depleted, overfishing = size < threshold, fishing > f_threshold
    judged = {
        f"{quantity}_threshold": threshold,
        f"{quantity}_target": target,
        f"{quantity}_recent": size,
        "f_threshold": f_threshold,
        "f_target": f_target,
        "f_recent": fishing,
        f"{quantity}_ratio": size / threshold,
        "f_ratio": fishing / f_unit.where(f_unit > 0),
        "depleted": depleted,
        "overfishing": overfishing,
        f"below_{quantity}_target": size < target,
        "above_f_target": fishing > f_target,
    }
    for colour, (is_low, is_overfished) in QUADRANTS.items():
        judged[colour] = np.equal(depleted, is_low) & np.equal(overfishing, is_overfished)
    return xr.Dataset(judged | {k: v for k, v in more.items() if k not in judged}).drop_attrs()
