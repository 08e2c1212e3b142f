"""The surveys of an assessed stock, carried into the future as the fit estimated them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from fishbayes.catch_survey.data import STAGES
from fishbayes.catch_survey.draws import index_log_sd, series_part
from fishbayes.catch_survey.dynamics import Rates
from fishbayes.catch_survey.model import CatchSurveyModel
from fishbayes.data.running import observed_mean
from fishbayes.datalimited.observations import RECENT_YEARS
from fishbayes.errors import InputError
from fishbayes.inference.design import DEGREES_OF_FREEDOM
from fishbayes.inference.dynamics import Conditions, Dynamics, by_draw
from fishbayes.inference.model import PopulationModel


@dataclass(frozen=True, eq=False)
class Surveys:
    """One row for each series and survey that is still running.

    ``series`` is the row's position among the stock's series. ``observed`` is by row, stage and
    year; ``catchability`` and ``log_sd`` by row, stage and draw; ``correlation`` by row and draw.
    A stage that a survey does not count is NaN. A survey that is ``combined`` counts both stages
    as one, and that index takes the place of its post-recruits'.
    """

    series: np.ndarray
    timing: np.ndarray
    observed: np.ndarray
    catchability: np.ndarray
    log_sd: np.ndarray
    correlation: np.ndarray
    heavy_tailed: bool
    combined: np.ndarray | np.bool_ = np.False_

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

    def counted(self, dynamics: Dynamics, state: Any, conditions: Conditions) -> np.ndarray:
        """What there is to count at the start of the year, by row, stage and simulation."""
        return np.stack([conditions.recruits, state.postrecruits], axis=1)[self.series]

    def expected(
        self, draws: np.ndarray, numbers: np.ndarray, year_rates: Callable[[], Sequence[Rates]]
    ) -> np.ndarray:
        """Indices without error, from what was ``counted``, less the deaths before each survey."""
        rates = year_rates()
        deaths = [
            [stage.before(timing)[series] for stage in rates]
            for series, timing in zip(self.series, self.timing, strict=True)
        ]
        indices = self.catchability[..., draws] * numbers * np.exp(-np.array(deaths))
        indices[self.combined, 1] += indices[self.combined, 0]
        indices[self.combined, 0] = np.nan
        return indices

    def as_series(self, indices: np.ndarray) -> Mapping[str, np.ndarray]:
        """What procedures see of indices over ``(row, stage, n)``, with that last axis first.

        The stock's index adds up its series, each raised to numbers by its median catchability.
        Surveys of one stage each are added together, and then count as one survey.
        """
        q = np.median(self.catchability, axis=2, keepdims=True)
        numbers, counts = indices / q, np.isfinite(q[..., 0])
        numbers[self.combined, 0] = 0.0
        is_whole, by_series = counts.all(axis=1), []
        for own in (self.series == each for each in np.unique(self.series)):
            totals = list(numbers[own & is_whole].sum(axis=1))
            alone = [numbers[own & ~is_whole & seen, at] for at, seen in enumerate(counts.T)]
            means = [observed_mean(stage, 0) for stage in alone if len(stage)]
            if len(means) == len(STAGES) or not totals:
                totals.append(np.sum(means, axis=0))
            by_series.append(observed_mean(np.array(totals), 0))
        found = {"index": np.sum(by_series, axis=0)}
        if (of_recruits := counts[:, 0] & ~self.combined).any():
            found["recruit_indices"] = indices[of_recruits, 0].T
        return found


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
        values = values.sel(year=years, stage=population.stages).transpose("survey", "stage", ...)
        for at, by_stage in enumerate(values.to_numpy()):
            is_running = np.isfinite(by_stage[:, -RECENT_YEARS:]).any(axis=1)
            is_apart = is_running[: len(STAGES)].any()
            if is_apart:
                stages, counts = [0, 1], population.tracks[at, : len(STAGES)]
            elif "combined" in np.compress(is_running, population.stages):
                stages, counts = [0, population.stages.index("combined")], np.ones(2, bool)
            else:
                continue
            rows.append(
                (
                    list(labels).index(population.label),
                    population.timing[at, -RECENT_YEARS:].mean(),
                    np.where([[is_apart], [True]], by_stage[stages], np.nan),
                    np.where(counts[:, None], [q[at] * ratio[at], q[at]], np.nan),
                    recent_sd[:, at].T[stages],
                    np.nan_to_num(rho[at]),
                    not is_apart,
                )
            )
    if not rows:
        raise InputError(f"No survey of this stock has run in its last {RECENT_YEARS} years.")
    series, timing, observed, q, sd, rho, combined = map(np.array, zip(*rows, strict=True))
    return Surveys(series, timing, observed, q, sd, rho, model.heavy_tailed_indices, combined)


class StockIndices(Surveys):
    """Surveys with one stage, the whole stock, which they see at the start of the year."""

    def errors(self, draws: np.ndarray, years: int, rng: np.random.Generator) -> np.ndarray:
        return super().errors(draws, years, rng)[:, :, :1]

    def counted(self, dynamics: Dynamics, state: Any, conditions: Conditions) -> np.ndarray:
        unfished = dynamics.step(state, conditions, 0 * dynamics.recent_effort)
        return unfished.totals["biomass"][self.series, None]

    def expected(self, draws: np.ndarray, numbers: np.ndarray, year_rates: Any) -> np.ndarray:
        return self.catchability[..., draws] * numbers


def running_indices(model: PopulationModel, posterior: xr.Dataset, years: np.ndarray) -> Surveys:
    """Each index that has lately run goes on with its latest catchability and recent errors."""
    indices = model.biomass_indices(posterior)
    seen = indices["index"].to_dataframe().reset_index(drop=True)
    expected, log_sd = (by_draw(indices[name], "observation") for name in ("expected", "log_sd"))
    stock = model.trajectories(posterior)["biomass"].isel(series=0)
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
