"""The future surveys of any model whose indices are in proportion to its whole stock."""

from typing import Any

import numpy as np
import xarray as xr

from fishbayes.datalimited.mse.surveys import Surveys
from fishbayes.datalimited.observations import RECENT_YEARS
from fishbayes.errors import InputError
from fishbayes.inference.dynamics import Conditions, by_draw
from fishbayes.inference.model import PopulationModel


class StockIndices(Surveys):
    """Surveys with one stage, the whole stock, which they see at the start of the year."""

    def errors(self, draws: np.ndarray, years: int, rng: np.random.Generator) -> np.ndarray:
        return super().errors(draws, years, rng)[:, :, :1]

    def counted(self, state: Any, conditions: Conditions) -> np.ndarray:
        return state[self.series, None]

    def expected(self, draws: np.ndarray, numbers: np.ndarray, year_rates: Any) -> np.ndarray:
        return self.catchability[..., draws] * numbers


def running_indices(model: PopulationModel, posterior: xr.Dataset, years: np.ndarray) -> Surveys:
    """Each index that has lately run goes on with its latest catchability and recent errors."""
    seen = model.observed["index"].to_dataframe().reset_index(drop=True)
    indices = model.expected_indices(posterior)
    expected, log_sd = (by_draw(indices[name], "observation") for name in ("expected", "log_sd"))
    stock = model.trajectories(posterior)[model.stock_quantity].isel(series=0)
    rows = []
    for _, own in seen.groupby("observation_survey", sort=False):
        when = own["observation_year"]
        if when.isin(years[-RECENT_YEARS:]).any():
            per_unit = expected[own.index] / by_draw(stock.sel(year=when.to_numpy()), "year")
            # Earlier periods are put on the scale of the latest, as their analysts would.
            rescaled = own["index"] * np.median(per_unit[-1] / per_unit, axis=1)
            past = rescaled.set_axis(when).reindex(years).to_numpy()
            rows.append(([past], [per_unit[-1]], [log_sd[own.index[-RECENT_YEARS:]].mean(axis=0)]))
    if not rows:
        raise InputError(f"No index of this stock has run in its last {RECENT_YEARS} years.")
    observed, catchability, errors = map(np.array, zip(*rows, strict=True))
    none = np.zeros(len(rows), int)
    return StockIndices(
        none, none, observed, catchability, errors, 0 * errors[:, 0], model.heavy_tailed_indices
    )
