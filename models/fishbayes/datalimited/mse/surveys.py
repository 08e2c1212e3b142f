"""The surveys of an assessed stock, carried into the future as the fit estimated them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from fishbayes.csm.draws import series_part
from fishbayes.csm.model import CatchSurveyModel
from fishbayes.csm.observations import index_log_sd
from fishbayes.datalimited.observations import RECENT_YEARS
from fishbayes.errors import InputError
from fishbayes.indicators.running import observed_mean
from fishbayes.inference.dynamics import by_draw
from fishbayes.inference.model import DEGREES_OF_FREEDOM


@dataclass(frozen=True, eq=False)
class Surveys:
    """One row for each series and survey that is still running.

    ``series`` is the row's position among the stock's series. ``observed`` is by row, stage and
    year; ``catchability`` and ``log_sd`` by row, stage and draw; ``correlation`` by row and draw.
    """

    series: np.ndarray
    timing: np.ndarray
    observed: np.ndarray
    catchability: np.ndarray
    log_sd: np.ndarray
    correlation: np.ndarray
    heavy_tailed: bool

    def errors(self, draws: np.ndarray, years: int, rng: np.random.Generator) -> np.ndarray:
        """Multipliers by year, row, stage and simulation, with the fit's error distribution."""
        normal_rng, tail_rng = rng.spawn(2)
        first, other = np.moveaxis(
            normal_rng.standard_normal((years, 2, len(self.series), len(draws))), 1, 0
        )
        rho = self.correlation[:, draws]
        pairs = np.stack([first, rho * first + np.sqrt(1 - rho**2) * other], axis=2)
        if self.heavy_tailed:
            shared = tail_rng.chisquare(DEGREES_OF_FREEDOM, first.shape) / DEGREES_OF_FREEDOM
            pairs /= np.sqrt(shared)[:, :, None]
        return np.exp(self.log_sd[..., draws] * pairs)

    def as_series(self, indices: np.ndarray) -> Mapping[str, np.ndarray]:
        """What procedures see of indices over ``(row, stage, n)``, with that last axis first.

        The stock's index adds up its series, each raised to numbers by its median catchability.
        """
        numbers = (indices / np.median(self.catchability, axis=2, keepdims=True)).sum(axis=1)
        by_series = [
            observed_mean(numbers[self.series == each], 0) for each in np.unique(self.series)
        ]
        return {"index": np.sum(by_series, axis=0), "recruit_indices": indices[:, 0].T}


def running_surveys(
    model: CatchSurveyModel, posterior: xr.Dataset, labels: Sequence[str], years: np.ndarray
) -> Surveys:
    rows = []
    for population in (each for each in model.populations if each.label in labels):
        part = series_part(posterior, population)
        q, ratio = (by_draw(part[name], "survey") for name in ("catchability", "q_ratio"))
        rho = by_draw(part["index_correlation"], "survey") if "index_correlation" in part else 0 * q
        sd = index_log_sd(population, part)
        recent_sd = sd[0, ..., -RECENT_YEARS:].mean(axis=-1)
        values = model.data.indices.values.sel(series=population.label, survey=population.surveys)
        observed = values.sel(year=years).transpose("survey", "stage", "year").to_numpy()
        rows += [
            (
                list(labels).index(population.label),
                population.timing[at],
                observed[at],
                [q[at] * ratio[at], q[at]],
                recent_sd[:, at].T,
                rho[at],
            )
            for at in np.flatnonzero(np.isfinite(observed[..., -RECENT_YEARS:]).any(axis=(1, 2)))
        ]
    if not rows:
        raise InputError(f"No survey of this stock has run in its last {RECENT_YEARS} years.")
    series, timing, observed, q, sd, rho = map(np.array, zip(*rows, strict=True))
    return Surveys(series, timing, observed, q, sd, rho, model.settings.errors == "student-t")
