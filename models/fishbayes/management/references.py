"""Reference points from the draws: a stock's own history, its MSY, or a crab tier's proxies."""

from collections.abc import Mapping
from weakref import WeakKeyDictionary

import numpy as np
import xarray as xr

from fishbayes.inference.fit import Fit
from fishbayes.management.measure import StockMeasure
from fishbayes.management.status_settings import StatusSettings, population_model
from fishbayes.management.tiers import TierCalculation
from fishbayes.summary import SAMPLE_DIMS

# A tier takes many steps of the model, and status, risk tables and the report each ask for it.
_TIERS: WeakKeyDictionary[Fit, dict[tuple, xr.Dataset]] = WeakKeyDictionary()


def reference_points(
    fit: Fit,
    stock: str,
    annual: Mapping[str, xr.Dataset],
    settings: StatusSettings,
    measure: StockMeasure,
) -> dict[str, xr.Dataset]:
    """The thresholds and targets of a stock, and what else its reference gives.

    ``annual`` and the result are by group of the fit: ``posterior``, and any ``point``. Under a
    control rule, F's threshold and target are those of a stock above BMSY.
    """
    years, recent = settings.periods(annual["posterior"]["year"].to_numpy(), stock)
    if settings.reference == "history":
        past = {group: each.sel(year=years) for group, each in annual.items()}
        margins = _margins(past["posterior"], past.get("point", past["posterior"]), recent.size)
        return {group: _medians(each, margins, measure.quantity) for group, each in past.items()}
    found = {}
    for group in annual:
        if settings.reference == "msy":
            points = fit.groups[group][["msy", "b_msy", "f_msy"]]
        else:
            points = _tier(fit, group, stock, years, settings, measure)
        levels = {
            f"{measure.quantity}_threshold": settings.depleted_below * points["b_msy"],
            f"{measure.quantity}_target": points["b_msy"],
            "f_threshold": points["f_msy"],
            "f_target": settings.f_target_share * points["f_msy"],
        }
        found[group] = points.assign(levels)
    return found


def _margins(draws: xr.Dataset, best: xr.Dataset, recent_years: int) -> xr.Dataset:
    """The standard error of a recent mean: the median CV times the median estimate, over root n."""
    mean = draws.mean(SAMPLE_DIMS)
    cv = (draws.std(SAMPLE_DIMS) / mean.where(mean > 0)).fillna(0.0).median("year")
    return cv * best.median(SAMPLE_DIMS).median("year") / np.sqrt(recent_years)


def _medians(past: xr.Dataset, margins: xr.Dataset, quantity: str) -> xr.Dataset:
    size, fishing = (past[n].median("year", skipna=False) for n in (quantity, "fishing_mortality"))
    return xr.Dataset(
        {
            f"{quantity}_threshold": size,
            f"{quantity}_target": size + margins[quantity],
            "f_threshold": fishing,
            "f_target": (fishing - margins["fishing_mortality"]).clip(min=0),
        }
    )


def _tier(
    fit: Fit,
    group: str,
    stock: str,
    years: np.ndarray,
    settings: StatusSettings,
    measure: StockMeasure,
) -> xr.Dataset:
    known, key = _TIERS.setdefault(fit, {}), (group, stock, settings)
    if key not in known:
        model, draws = population_model(fit), fit.groups[group]
        series = model.series[model.series["stock"] == stock]
        points = TierCalculation(model, draws, series, measure, years).points(settings)
        shape = [draws.sizes[dim] for dim in SAMPLE_DIMS]
        known[key] = xr.Dataset(
            {name: (SAMPLE_DIMS, values.reshape(shape)) for name, values in points.items()},
            {dim: draws[dim] for dim in SAMPLE_DIMS if dim in draws.coords},
        )
    return known[key]
