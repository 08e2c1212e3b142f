"""Time the index-based methods: the commands whole, and their random parts alone.

python benchmarks/indicators.py
"""

import tempfile

import numpy as np
import pandas as pd
from measure import best_seconds, empty_caches, print_table, run_fishbayes

import fishbayes as fb

REPLICATES = 10_000
LOOPED = 500
COMMANDS = [
    "index lobster-index",
    "index simulated-index",
    "trigger lobster-trigger --reference-years 1995-1997",
    "traffic-lights lobster",
]
BAYES = "index simulated-index --survey autumn --method bayes --quiet"


def looped_randomizations(catch: np.ndarray, index: np.ndarray) -> list[float]:
    """The test as an analyst would script it, one shuffled series at a time."""
    rng = np.random.default_rng(1)
    correlations = []
    for _ in range(LOOPED):
        catches, indices = (pd.Series(rng.choice(values, values.size)) for values in (catch, index))
        relative_f = catches / indices.rolling(3, 2, center=True).mean()
        ratio = indices / indices.rolling(5).mean().shift()
        correlations.append(np.log(relative_f).corr(np.log(ratio)))
    return correlations


def function_rows() -> list[list[object]]:
    path = fb.example_path("simulated-index") / "index.csv"
    data = fb.indicators.read_catch_index(path).select("autumn")
    surveyed = data.indices.values[0].dropna("year")
    catch = data.catch.values.sel(year=surveyed["year"])
    ours = best_seconds(lambda: fb.indicators.replacement_ratios(data, randomizations=REPLICATES))
    loop = best_seconds(lambda: looped_randomizations(catch.to_numpy(), surveyed.to_numpy()))
    trigger = best_seconds(lambda: fb.indicators.simulate_trigger(simulations=REPLICATES))
    return [
        [f"Replacement ratios with {REPLICATES:,} randomizations, {surveyed.size} years", ours, ""],
        [f"The same test as a pandas loop, scaled from {LOOPED}", loop * REPLICATES / LOOPED, ""],
        [f"{REPLICATES:,} trigger simulations, three starts by three methods", trigger, ""],
    ]


def command_rows(scratch: str) -> list[list[object]]:
    rows: list[list[object]] = []
    for command in COMMANDS:
        runs = [run_fishbayes(*command.split(), "--out", scratch) for _ in range(2)]
        best = min(runs, key=lambda run: run.seconds)
        rows.append([f"`fishbayes {command}`", best.seconds, best.peak_mb])
    for caches in ("empty caches", "compiled before"):
        run = run_fishbayes(*BAYES.split(), "--out", scratch, environment=empty_caches(scratch))
        rows.append([f"`fishbayes {BAYES}`, {caches}", run.seconds, run.peak_mb])
    return rows


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        print_table(["Work", "Seconds", "Peak MB"], function_rows() + command_rows(folder))
