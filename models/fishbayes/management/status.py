"""Stock status against reference points taken from the stock's own history."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from fishbayes.errors import InputError
from fishbayes.inference.fit import Fit
from fishbayes.inference.model import PopulationModel
from fishbayes.io import Settings, Years, parse_settings
from fishbayes.management.blending import Blending, blend
from fishbayes.summary import SAMPLE_DIMS, summarise

MIN_REFERENCE_YEARS = 3
EVENTS = ("depleted", "overfishing", "below_abundance_target", "above_f_target")
BLENDED = ["abundance", "fishing_mortality", "natural_mortality"]


class StatusSettings(Settings):
    """A spec's ``[status]``. Without ``reference_years``, every year with an F is used."""

    reference_years: Years | None = None
    recent_years: int = Field(3, ge=1)
    blending: Blending = "survivors"

    @classmethod
    def of(cls, fit: Fit, changes: Mapping[str, Any] | None = None) -> "StatusSettings":
        """Those that the fit was assessed with, and any changes."""
        return parse_settings(cls, {**fit.spec.get("status", {}), **(changes or {})}, "status")

    def periods(self, fished: np.ndarray, stock: str) -> tuple[np.ndarray, np.ndarray]:
        """The reference years and the recent ones, among the years with an F."""
        if fished.size < max(self.recent_years, MIN_REFERENCE_YEARS):
            raise InputError(
                f"Stock '{stock}' has catch for all of its series in only {fished.size} years, "
                "too few for its status."
            )
        first, last = self.reference_years or (fished[0], fished[-1])
        reference = fished[(fished >= first) & (fished <= last)]
        if reference.size < MIN_REFERENCE_YEARS:
            raise InputError(
                f"reference_years {first}-{last} cover {reference.size} of the years with catch "
                f"for stock '{stock}', {fished[0]}-{fished[-1]}; at least {MIN_REFERENCE_YEARS} "
                "are needed."
            )
        return reference, fished[-self.recent_years :]


def population_model(fit: Fit) -> PopulationModel:
    if not isinstance(fit.model, PopulationModel):
        raise InputError(f"A {fit.model.kind} fit has no abundance or F; this needs an assessment.")
    return fit.model


def stock_trajectories(fit: Fit, draws: xr.Dataset, blending: Blending) -> dict[str, xr.Dataset]:
    """Each stock's blended abundance, F and M in the years that have an F."""
    model = population_model(fit)
    annual = model.trajectories(draws)[BLENDED]
    return {
        str(stock): blend(annual, series, blending).dropna("year", subset=["fishing_mortality"])
        for stock, series in model.series.groupby("stock", sort=False)
    }


def status_draws(fit: Fit, settings: StatusSettings | None = None) -> xr.Dataset:
    """Thresholds, targets, recent means and the events between them, by chain, draw and stock.

    Each draw is judged against its own thresholds, so uncertainty in the scale cancels.
    """
    return _status(fit, settings or StatusSettings.of(fit))[0]


def status(fit: Fit, *, interval: float = 0.9, **settings: Any) -> pd.DataFrame:
    """Each stock's reference points, recent state, P(depleted) and P(overfishing).

    ``reference_years``, ``recent_years`` and ``blending`` replace the fit's own settings.
    """
    draws, point = _status(fit, StatusSettings.of(fit, settings))
    return fit.flag(status_table(draws, point, interval))


def status_table(draws: xr.Dataset, point: xr.Dataset | None, interval: float) -> pd.DataFrame:
    """Rows of estimates for each stock; a probability has no interval."""
    levels = summarise(draws.drop_vars(EVENTS), interval=interval, point=point)
    chances = draws[list(EVENTS)].mean(SAMPLE_DIMS).to_dataframe().add_prefix("p_")
    rows = chances.reset_index().melt("stock", var_name="quantity", value_name="estimate")
    table = pd.concat([levels, rows], ignore_index=True)
    order = {stock: position for position, stock in enumerate(draws["stock"].to_numpy())}
    return table.sort_values("stock", key=lambda s: s.map(order), kind="stable", ignore_index=True)


def _status(fit: Fit, settings: StatusSettings) -> tuple[xr.Dataset, xr.Dataset | None]:
    stocks = stock_trajectories(fit, fit.posterior, settings.blending)
    best = stocks if fit.point is None else stock_trajectories(fit, fit.point, settings.blending)
    draws, points = [], []
    for stock, annual in stocks.items():
        reference, recent = settings.periods(annual["year"].to_numpy(), stock)
        margins = _margins(annual.sel(year=reference), best[stock].sel(year=reference), recent.size)
        draws.append(_stock_status(annual, reference, recent, margins))
        if fit.point is not None:
            points.append(_stock_status(best[stock], reference, recent, margins))
    labels = pd.Index(list(stocks), name="stock", dtype=object)
    joined = xr.concat(draws, labels).transpose(*SAMPLE_DIMS, "stock")
    return joined, xr.concat(points, labels) if points else None


def _margins(draws: xr.Dataset, best: xr.Dataset, recent_years: int) -> xr.Dataset:
    """The standard error of a recent mean: the median CV times the median estimate, over root n."""
    mean = draws.mean(SAMPLE_DIMS)
    cv = (draws.std(SAMPLE_DIMS) / mean.where(mean > 0)).fillna(0.0).median("year")
    return cv * best.median(SAMPLE_DIMS).median("year") / np.sqrt(recent_years)


def _stock_status(
    annual: xr.Dataset, reference: np.ndarray, recent: np.ndarray, margins: xr.Dataset
) -> xr.Dataset:
    threshold = annual.sel(year=reference).median("year", skipna=False)
    now = annual.sel(year=recent).mean("year", skipna=False)
    abundance, fishing = now["abundance"], now["fishing_mortality"]
    abundance_threshold, f_threshold = threshold["abundance"], threshold["fishing_mortality"]
    abundance_target = abundance_threshold + margins["abundance"]
    f_target = (f_threshold - margins["fishing_mortality"]).clip(min=0)
    return xr.Dataset(
        {
            "abundance_threshold": abundance_threshold,
            "abundance_target": abundance_target,
            "abundance_recent": abundance,
            "f_threshold": f_threshold,
            "f_target": f_target,
            "f_recent": fishing,
            "abundance_ratio": abundance / abundance_threshold,
            "f_ratio": fishing / f_threshold.where(f_threshold > 0),
            "depleted": abundance < abundance_threshold,
            "overfishing": fishing > f_threshold,
            "below_abundance_target": abundance < abundance_target,
            "above_f_target": fishing > f_target,
        }
    ).drop_attrs()
