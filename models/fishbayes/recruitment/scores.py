"""Forecasts scored against what came about, on the log scale."""

import numpy as np
import pandas as pd

from fishbayes.summary import ESTIMATE_COLUMNS, interval_quantiles

#: The horizon of the mean over all the years of a forecast.
MEAN = "mean"
#: The process that the others' CRPS is compared with.
BASELINE = "autoregressive"
BOOTSTRAPS = 1000
FEWEST_TO_RESAMPLE = 10


def crps(draws: np.ndarray, truth: float) -> float:
    """The continuous ranked probability score, E|X - y| - E|X - X'| / 2. Lower is better."""
    count = draws.size
    half_spread = np.sort(draws) @ (2 * np.arange(count) - count + 1) / count**2
    return float(np.abs(draws - truth).mean() - half_spread)


def score_forecast(recruits: np.ndarray, observed: np.ndarray, interval: float) -> pd.DataFrame:
    """A row for each year ahead that has an estimate, and for the mean of those years.
    ``recruits`` are by ``year, draw``."""
    seen = np.isfinite(observed)
    cases = {str(at + 1): (recruits[at], observed[at]) for at in np.flatnonzero(seen)}
    cases[MEAN] = recruits[seen].mean(axis=0), observed[seen].mean()
    quantiles = interval_quantiles(interval)
    rows = [
        (horizon, truth, *np.quantile(draws, quantiles), crps(np.log(draws), np.log(truth)))
        for horizon, (draws, truth) in cases.items()
    ]
    return pd.DataFrame(rows, columns=["horizon", "observed", *ESTIMATE_COLUMNS[1:], "crps"])


def score_table(forecasts: pd.DataFrame, interval: float, rng: np.random.Generator) -> pd.DataFrame:
    """By process and horizon: the mean CRPS, its ratio to the baseline's on the same forecasts,
    and the shares within, below and above the interval. Bounds come from resampling stocks."""
    keys = ["stock", "origin", "horizon"]
    baseline = forecasts[forecasts["process"] == BASELINE].set_index(keys)["crps"]
    rows = forecasts.join(baseline.rename("baseline"), on=keys).assign(
        below=forecasts["observed"] < forecasts["lower"],
        above=forecasts["observed"] > forecasts["upper"],
        count=1,
    )
    table = []
    for (process, horizon), part in rows.groupby(["process", "horizon"], sort=False):
        sums = part.groupby("stock")[["count", "crps", "baseline", "below", "above"]].sum()
        stocks = len(sums)
        weights = rng.multinomial(stocks, np.full(stocks, 1 / stocks), size=BOOTSTRAPS)
        count, score, usual, below, above = (
            np.vstack([np.ones(stocks), weights]) @ sums.to_numpy(float)
        ).T
        found = {
            "crps": score / count,
            "relative_crps": score / usual,
            "coverage": 1 - (below + above) / count,
            "below": below / count,
            "above": above / count,
        }
        for quantity, values in found.items():
            bounds = np.quantile(values[1:], interval_quantiles(interval)[1:])
            bounds *= 1 if stocks >= FEWEST_TO_RESAMPLE else np.nan
            table.append((process, horizon, len(part), quantity, values[0], *bounds))
    return pd.DataFrame(table, columns=["process", "horizon", "forecasts", *ESTIMATE_COLUMNS])
