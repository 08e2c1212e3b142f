"""Stock status: the recent stock and F against reference points, draw by draw."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from fishbayes.errors import InputError
from fishbayes.inference.dynamics import by_draw
from fishbayes.inference.fit import Fit, population_model
from fishbayes.management.pooling import (
    ANY_STOCK,
    normalised_weights,
    pooled_probability,
    pooled_quantiles,
    shared_stocks,
)
from fishbayes.management.references import (
    StockMeasure,
    measured_quantity,
    reference_points,
    stock_measure,
)
from fishbayes.management.status_settings import Periods, StatusSettings
from fishbayes.summary import (
    ESTIMATE_COLUMNS,
    SAMPLE_DIMS,
    interval_quantiles,
    join_caveats,
    stack_tables,
    summarise,
    whole_stocks,
)

#: The parts of a Kobe plot, by whether the stock is depleted and whether there is overfishing.
QUADRANTS = {
    "green": (False, False),
    "yellow": (True, False),
    "orange": (False, True),
    "red": (True, True),
}
Level = TypeVar("Level")


class StatusDraws:
    """Every stock of a fit against its reference points.

    ``posterior`` has thresholds, targets, recent means and the events between them, by chain, draw
    and stock; ``point`` has the same for the best estimate of a fit that has one. Each draw is
    judged against its own thresholds, so uncertainty in the scale cancels.
    """

    def __init__(self, fit: Fit, settings: StatusSettings | None = None):
        model = population_model(fit)
        self.fit, self.settings = fit, settings or StatusSettings.of(fit)
        self.measure = stock_measure(fit, self.settings)
        self.series = {str(name): rows for name, rows in model.series.groupby("stock", sort=False)}
        self.trajectories = trajectories_by_group(fit)
        #: By stock and group: its size, F and catch in the years that have an F.
        self.annual = {
            stock: {g: self.measure.annual(each, series) for g, each in self.trajectories.items()}
            for stock, series in self.series.items()
        }
        self.periods = {
            stock: self.settings.periods(annual["posterior"]["year"].to_numpy(), stock)
            for stock, annual in self.annual.items()
        }
        judged = [self._judge(stock) for stock in self.series]
        labels = pd.Index(list(self.series), name="stock", dtype=object)
        self.groups = {
            group: xr.concat([each[group] for each in judged], labels).transpose(
                *SAMPLE_DIMS, "stock"
            )
            for group in self.trajectories
        }
        self.posterior, self.point = self.groups["posterior"], self.groups.get("point")

    def table(self, interval: float = 0.9) -> pd.DataFrame:
        """Rows of estimates for each stock; a probability has no interval."""
        events = [name for name, values in self.posterior.items() if values.dtype == bool]
        levels = summarise(self.posterior.drop_vars(events), interval=interval, point=self.point)
        chances = self.posterior[events].mean(SAMPLE_DIMS).to_dataframe().add_prefix("p_")
        rows = chances.reset_index().melt("stock", var_name="quantity", value_name="estimate")
        by_stock = pd.concat([levels, rows]).set_index("stock").loc[list(self.series)]
        return self.fit.flag(by_stock.reset_index())

    def kobe_units(self, stock: str, group: str) -> tuple[xr.DataArray, xr.DataArray]:
        return kobe_units(self.groups[group].sel(stock=stock, drop=True), self.measure.quantity)

    def relative(self, stock: str) -> xr.Dataset:
        """The events and the ratios, which mean the same in every kind of model."""
        draws = self.posterior.sel(stock=stock)
        kept = [str(n) for n, values in draws.items() if values.dtype == bool or "_ratio" in str(n)]
        return draws[kept].rename({n: n.replace(self.measure.quantity, ANY_STOCK) for n in kept})

    def _judge(self, stock: str) -> dict[str, xr.Dataset]:
        annual, judged = self.annual[stock], {}
        points = reference_points(self.fit, stock, annual, self.settings, self.measure)
        for group, past in annual.items():
            now = past.sel(year=self.periods[stock].recent).mean("year", skipna=False)
            judged[group] = _judged(now, points[group], self.settings, self.measure.quantity)
        return judged


def trajectories_by_group(fit: Fit) -> dict[str, xr.Dataset]:
    """Those of the ``posterior``, and of any best estimate as ``point``."""
    groups = [name for name in ("posterior", "point") if name in fit.groups]
    return {name: population_model(fit).trajectories(fit.groups[name]) for name in groups}


def status_draws(fit: Fit, settings: StatusSettings | None = None) -> xr.Dataset:
    return StatusDraws(fit, settings).posterior


def status(fit: Fit, *, interval: float = 0.9, **settings: object) -> pd.DataFrame:
    """Each stock's reference points, recent state, P(depleted) and P(overfishing).

    Parameters
    ----------
    fit
        The fit of a population model.
    interval
        The share of the draws between ``lower`` and ``upper``.
    **settings
        Changes to the fit's own ``[status]``. ``reference`` is "history", "msy", "spr", "f0.1",
        "stated", "tier-3" or "tier-4". The others are ``reference_years``, ``recent_years``,
        ``blending``, ``depleted_below``, ``f_target_share``, ``sex`` and ``spr``; the stated
        ``stock_threshold``, ``stock_target``, ``f_threshold`` and ``f_target``; and for the tiers,
        ``alpha``, ``beta``, ``gamma``, ``base_m`` and ``abc_buffer``.

    Examples
    --------
    >>> model = fb.read_assessment("lobster", settings={"bootstraps": 50}).model.select("GBK")
    >>> fit = model.fit(method="least-squares", seed=1)
    >>> table = fb.status(fit, reference_years="1982-2003").set_index("quantity")
    >>> table.loc[["abundance_threshold", "abundance_recent"], "estimate"].round(2).to_dict()
    {'abundance_threshold': 7.95, 'abundance_recent': 9.05}
    """
    return StatusDraws(fit, StatusSettings.of(fit, settings)).table(interval)


def kobe_units(levels: Mapping[Any, Level], quantity: str) -> tuple[Level, Level]:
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
        share = xr.apply_ufunc(rule.share, more["b_ratio_recent"])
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
        judged[colour] = (depleted == is_low) & (overfishing == is_overfished)
    judged |= {str(name): values for name, values in more.items() if name not in judged}
    # They share their coordinates, which xarray would otherwise compare for each.
    return xr.Dataset({name: (v.dims, v.data) for name, v in judged.items()}, now.coords)


@dataclass(frozen=True, eq=False)
class StatusRecord:
    """``by_year`` has each stock's size and F, and both as the ratios of a Kobe plot. ``clouds``
    are the recent ratios of every draw."""

    table: pd.DataFrame
    by_year: pd.DataFrame
    settings: StatusSettings
    measure: StockMeasure
    clouds: Mapping[str, np.ndarray] = field(default_factory=dict)
    periods: Mapping[str, Periods] = field(default_factory=dict)
    #: Units of ``catch`` and, where the model has it, ``dead_catch``.
    units: Mapping[str, str] = field(default_factory=dict)

    @property
    def ratios(self) -> list[str]:
        """The names in ``by_year`` of the Kobe plot's axes."""
        return list(_ratios(self.settings, self.measure))

    @property
    def ratio_labels(self) -> tuple[str, str]:
        size, fishing = self.settings.point_names or ("threshold", "threshold")
        return f"{self.measure.name.capitalize()} ÷ {size}", f"F ÷ {fishing}"

    def levels(self, stock: str) -> pd.DataFrame:
        return self.table[self.table["stock"] == stock].set_index("quantity")

    def recent_ratios(self, stock: str) -> tuple[float, float]:
        found = self.levels(stock)["estimate"]
        return found.get("b_ratio_recent", found[self.ratios[0]]), found.get("f_ratio", np.nan)

    def annual(self, stock: str, quantity: str) -> pd.DataFrame:
        rows = self.by_year
        return rows[(rows["stock"] == stock) & (rows["quantity"] == quantity)]

    @classmethod
    def of(cls, status: StatusDraws, interval: float = 0.9) -> Self:
        ratios = _ratios(status.settings, status.measure)
        parts, clouds = [], {}
        for stock, annual in status.annual.items():
            found = {
                group: with_ratios(past, ratios, status.kobe_units(stock, group))
                for group, past in annual.items()
            }
            table = summarise(found["posterior"], interval=interval, point=found.get("point"))
            parts.append((status.fit.caveat(stock), {"stock": stock}, table))
            recent = found["posterior"].sel(year=status.periods[stock].recent)
            clouds[stock] = np.array(
                [by_draw(recent[n].mean("year", skipna=False)) for n in ratios]
            )
        tables, units = (
            (status.table(interval), stack_tables(parts)),
            population_model(status.fit).units,
        )
        return cls(*tables, status.settings, status.measure, clouds, status.periods, units)

    @classmethod
    def from_tables(cls, estimates: pd.DataFrame, status: pd.DataFrame, units: str) -> Self:
        """Without draws, each ratio is that of the estimates, and there is no cloud."""
        if {"f_ofl", "msy_proxy"} & set(status["quantity"]):
            raise InputError(
                "The tables hold neither a tier's control rule nor which proxy stands for MSY: "
                "plot the fit itself."
            )
        measure = StockMeasure(measured_quantity(status["quantity"]), units)
        found = status.pivot(index="stock", columns="quantity", values="estimate")
        settings = StatusSettings()
        if "b_msy" in found:
            share = (found[f"{measure.quantity}_threshold"] / found["b_msy"]).iloc[0]
            settings = StatusSettings(reference="msy", depleted_below=round(share, 9))
        whole = whole_stocks(estimates)
        tables, divisors = [whole], kobe_units(dict(found), measure.quantity)
        for (name, quantity), unit in zip(
            _ratios(settings, measure).items(), divisors, strict=True
        ):
            rows = whole[whole["quantity"] == quantity]
            ratios = rows[ESTIMATE_COLUMNS[1:]].div(rows["stock"].map(unit[unit > 0]), axis=0)
            tables.append(rows.assign(quantity=name, **dict(ratios)))
        return cls(status, pd.concat(tables, ignore_index=True), settings, measure)


def with_ratios(
    annual: xr.Dataset, ratios: Mapping[str, str], units: Sequence[xr.DataArray]
) -> xr.Dataset:
    """A stock's size and F by year, and under the names of ``ratios``, each over its unit."""
    pairs = zip(ratios.items(), units, strict=False)
    relative = {name: annual[quantity] / unit.where(unit > 0) for (name, quantity), unit in pairs}
    return annual.drop_vars("catch").assign(relative)


def _ratios(settings: StatusSettings, measure: StockMeasure) -> dict[str, str]:
    """The axes of a Kobe plot, each with the quantity that it is a ratio of."""
    size = "b_ratio" if settings.point_names else f"{measure.quantity}_ratio"
    return {size: measure.quantity, "f_ratio": "fishing_mortality"}


def ensemble_status(
    fits: Mapping[str, Fit], weights: Sequence[float] | None = None, *, interval: float = 0.9
) -> pd.DataFrame:
    """The table of ``status`` for the weighted mixture of the fits, in the stocks that they share.

    Each draw is judged against its own fit's thresholds. Draws are pooled, not averaged, so
    disagreement between the fits widens the intervals. Of different kinds of model, only the
    chances and the ratios are pooled. For the risk tables of the same mixture, pass the fits and
    weights to ``project``.

    Parameters
    ----------
    fits
        The fits, by name.
    weights
        One for each fit, on any scale. Equal by default.
    interval
        The probability inside each interval.
    """
    if not isinstance(fits, Mapping):
        raise InputError("An ensemble is a dictionary of fits by name.")
    quantiles, stocks = interval_quantiles(interval), shared_stocks(fits)
    shares = normalised_weights(weights, len(fits))
    judged = {name: StatusDraws(fit) for name, fit in fits.items()}
    are_alike = len({fit.model.kind for fit in fits.values()}) == 1
    _require_comparable(judged, stocks, are_alike)
    counted = [fit for fit, share in zip(fits.values(), shares, strict=True) if share]
    return stack_tables(
        (
            join_caveats([fit.caveat(stock) for fit in counted]),
            {"stock": stock},
            _pooled(
                [
                    each.posterior.sel(stock=stock) if are_alike else each.relative(stock)
                    for each in judged.values()
                ],
                shares,
                quantiles,
            ),
        )
        for stock in stocks
    )


def _pooled(fits: list[xr.Dataset], shares: list[float], quantiles: list[float]) -> pd.DataFrame:
    rows: list[tuple] = []
    for name in (name for name in fits[0].data_vars if all(name in each for each in fits)):
        values = [by_draw(draws[name]) for draws in fits]
        if fits[0][name].dtype == bool:
            chance = pooled_probability([happens > 0 for happens in values], shares)
            rows.append((f"p_{name}", float(chance), np.nan, np.nan))
        elif np.isfinite(np.concatenate(values)).all():
            rows.append((str(name), *pooled_quantiles(values, shares, quantiles)))
    return pd.DataFrame(rows, columns=ESTIMATE_COLUMNS)


def _require_comparable(
    fits: Mapping[str, StatusDraws], stocks: list[str], are_alike: bool
) -> None:
    """Pooling is meaningless unless "recent abundance" is the same thing in every fit."""
    first: dict[str, str] = {}
    for name, each in fits.items():
        meaning = {"its reference points": f"'{each.settings.reference}'"}
        if are_alike:
            meaning["its reference points"] += f", on {each.measure.name}"
            meaning[f"its units of {each.measure.name}"] = f"'{each.measure.units}'"
        for stock in stocks:
            recent = each.periods[stock].recent
            meaning[f"the recent years of stock '{stock}'"] = f"{recent[0]}-{recent[-1]}"
        for what, value in meaning.items():
            if value != first.setdefault(what, value):
                raise InputError(
                    f"The fit '{name}' cannot be combined with the first: {what} are {value}, "
                    f"not {first[what]}."
                )
