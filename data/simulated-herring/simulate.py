"""A herring-like stock, and what is recorded of it. Run this file to write the example's tables.

It shares no code with the model, and differs from it on purpose: whole fish die month by month,
M varies, F is effort times a logistic curve that drifts, and ages come from clustered samples.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

AGES = np.arange(1, 9)
WEIGHT = (0.3 * (1 - np.exp(-0.36 * (AGES + 0.3))) ** 3).round(4)
MATURITY = np.array([0, 0.05, 0.45, 0.9, 1, 1, 1, 1])
M, SPAWNING_MONTH = 0.35, 9
# Atlantic herring's log recruits, in thousands (New England Fishery Management Council).
MEAN_LOG, VARIANCE, RHO = 14.937, 0.663, 0.458
# By survey: the months gone by, the age that is half seen, and the fish that are aged.
SURVEYS = {"spring": (3, 2.0, 600), "autumn": (9, 1.5, 600)}
CATCH_SAMPLE, CLUSTERING = 3000, 0.25
SEED = 7


class Stock(NamedTuple):
    tables: dict[str, pd.DataFrame]
    truth: pd.DataFrame


def error(rng, cv, size=None):
    return rng.gamma(1 / cv**2, cv**2, size)


def aged(rng, numbers, sample):
    """Numbers at age as a sample estimates them. Fish of one age tend to be caught together."""
    shares = numbers * error(rng, CLUSTERING, numbers.size)
    return shares.sum() * rng.multinomial(sample, shares / shares.sum()) / sample


def herring(rng, first=1985, last=2019, poor_years=0):
    """The recruits of the last ``poor_years`` are about a fifth of the usual."""
    years, burn_in = np.arange(first, last + 1), 15
    numbers, deviation, wander, half_caught = np.zeros(AGES.size, int), 0.0, 0.0, 3.0
    peak = rng.uniform(0.4, 0.9)
    effort = np.interp(years, [first, rng.uniform(first + 8, last), last + 12], [0.2, peak, 0.2])
    rows = {name: [] for name in ("catch", "indices", "total_indices", "truth")}
    for year, level in zip(
        range(first - burn_in, last + 1), [*[0.2] * burn_in, *effort], strict=True
    ):
        deviation = RHO * deviation + rng.normal(0, np.sqrt(VARIANCE * (1 - RHO**2)))
        if year > last - poor_years:
            deviation = rng.normal(-1.5, 0.25)
        numbers[0] = 1000 * np.exp(MEAN_LOG + deviation)
        wander, half_caught = 0.6 * wander + rng.normal(0, 0.15), half_caught + rng.normal(0, 0.05)
        fishing = level * np.exp(wander) / (1 + np.exp(-1.8 * (AGES - half_caught)))
        natural, caught, by_month = M * error(rng, 0.25, AGES.size), 0, []
        for _ in range(12):
            by_month.append(numbers / 1000)
            dead = rng.binomial(numbers, 1 - np.exp(-(fishing + natural) / 12))
            numbers, caught = (
                numbers - dead,
                caught + rng.binomial(dead, fishing / (fishing + natural)),
            )
        numbers = np.array([0, *numbers[:-2], numbers[-2:].sum()])
        if year < first:
            continue
        spawners = by_month[SPAWNING_MONTH] @ (MATURITY * WEIGHT)
        rows["truth"].append([year, spawners, by_month[0][0], fishing[3:6].mean()])
        rows["catch"].append([year, *aged(rng, caught / 1000, CATCH_SAMPLE).round()])
        for name, (month, half_seen, sample) in SURVEYS.items():
            seen = 2e-5 * by_month[month] / (1 + np.exp(-2 * (AGES - half_seen))) * error(rng, 0.3)
            rows["indices"].append([name, month / 12, year, *aged(rng, seen, sample).round(4)])
        if year >= last - 19:
            acoustic = round(0.7 * spawners * error(rng, 0.25))
            rows["total_indices"].append(
                ["acoustic", year, acoustic, 0.2, "spawning biomass", 0.75]
            )
    ages = [*map(str, AGES[:-1]), f"{AGES[-1]}+"]
    columns = {
        "catch": ["year", *ages],
        "indices": ["survey", "timing", "year", *ages],
        "total_indices": ["survey", "year", "index", "cv", "measures", "timing"],
        "truth": ["year", "spawning_biomass", "recruits", "fishing_mortality"],
    }
    tables = {name: pd.DataFrame(rows[name], columns=columns[name]) for name in rows}
    tables["indices"] = tables["indices"].sort_values("survey", ascending=False, kind="stable")
    before = dict.fromkeys(["f_before_spawning", "m_before_spawning"], SPAWNING_MONTH / 12)
    tables["biology"] = pd.DataFrame(
        {"age": AGES, "weight (kg)": WEIGHT, "maturity": MATURITY, "natural_mortality": M, **before}
    )
    truth = tables.pop("truth")
    return Stock(tables, truth)


if __name__ == "__main__":
    stock = herring(np.random.default_rng(SEED), poor_years=5)
    for name, table in {**stock.tables, "truth": stock.truth.round(3)}.items():
        table = table.assign(caveat="simulated data")
        table.to_csv(Path(__file__).with_name(f"{name}.csv"), index=False, float_format="%.10g")
