"""Lobster series in fishbayes, Stan and JAGS: the same model, priors and data.

    python benchmarks/catch_survey.py [--stan-python PATH] [--only NAME ...] [--series NAME]

It needs ``psutil``, ``jags`` on the path, and a Python with ``pystan``, ``psutil`` and
``setuptools<80``. Times are CPU seconds. The peers' programs do not take a zero index.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from measure import empty_caches, print_table, run_process

import fishbayes as fb
from fishbayes.inference.convergence import import_arviz
from fishbayes.priors import log_sd
from fishbayes.recruitment.kalman import PERSISTENCE

SAMPLERS = Path(__file__).resolve().parent / "peers" / "catch_survey_samplers.py"


def arguments(prior: fb.Prior) -> list[float]:
    given = prior.arguments
    if prior.distribution == "uniform":
        return list(prior.support)
    if prior.distribution == "beta":
        return [given["alpha"], given["beta"]]
    return [np.log(given["median"]), log_sd(given["cv"])]


def peer_data(series: str) -> list[dict]:
    """In multiples of each series' mean catch and typical index."""
    model = fb.read_assessment("lobster").model.select(series)
    priors = {name: arguments(prior) for name, prior in model.priors.items()}
    priors.pop("extra_index_sd", None)
    if any(population.censored.any() for population in model.populations):
        sys.exit(f"{series} has a zero index.")
    return [
        priors
        | {
            "T": population.years.size,
            "log_catch": np.log(population.catch[:-1]).tolist(),
            "catch_sd": log_sd(population.catch_cv).tolist(),
            "M": population.natural_mortality.tolist(),
            "log_recruit_index": population.log_index[0, 0].tolist(),
            "log_postrecruit_index": population.log_index[0, 1].tolist(),
            "q_ratio": population.q_ratios[0],
            "persistence": PERSISTENCE,
        }
        for population in model.populations
    ]


def smallest_ess(draws: np.ndarray) -> float:
    values = xr.Dataset({"x": (("chain", "draw", "quantity"), draws)})
    return float(import_arviz().ess(values)["x"].min())


def measure(name: str, python: str, scratch: Path, series: str) -> dict:
    command = [python, SAMPLERS, name, series, scratch / "series.json", scratch / "draws.npz"]
    caches = empty_caches(scratch / name) | {"XDG_CACHE_HOME": str(scratch / name)}
    processes = []
    for _ in range(1 if name == "jags" else 2):
        run_process(command, caches)
        with np.load(scratch / "draws.npz") as saved:
            draws = [saved[key] for key in saved if key != "seconds"]
            sampling, whole = saved["seconds"].tolist()
        processes.append(whole)
    found = {"draws": draws, "ess": [smallest_ess(own) for own in draws], "sampling": sampling}
    return found | {"cold": processes[0], "cached": processes[-1]}


def disagreement(ours: list[np.ndarray], theirs: list[np.ndarray]) -> float:
    """The largest gap between two samplers' medians, in posterior standard deviations."""
    gaps = [
        np.abs(np.median(a, (0, 1)) - np.median(b, (0, 1))) / a.std((0, 1))
        for a, b in zip(ours, theirs, strict=True)
    ]
    return float(np.concatenate(gaps).max())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stan-python", default=sys.executable)
    parser.add_argument("--only", nargs="+", default=["stan", "jags"])
    parser.add_argument("--series", default="GBK")
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        (scratch / "series.json").write_text(json.dumps(peer_data(asked.series)))
        pythons = {"stan": asked.stan_python}
        results = {
            name: measure(name, pythons.get(name, sys.executable), scratch, asked.series)
            for name in ["fishbayes", *asked.only]
        }
    ours, rows = results["fishbayes"], []
    for name, result in results.items():
        ess, sampling = sum(result["ess"]), result["sampling"]
        to_same_ess = sampling * (sum(ours["ess"]) / ess - 1)
        processes = [result[state] for state in ("cold", "cached")]
        rows.append(
            [name, sampling, ess, min(result["ess"]), ess / sampling, *processes]
            + [seconds + to_same_ess for seconds in processes]
            + [disagreement(ours["draws"], result["draws"])]
        )
    headings = ["sampler", "sampling (s)", "summed ESS", "least ESS", "ESS per second"]
    headings += ["cold (s)", "cached (s)", "cold, same ESS", "cached, same ESS", "gap (sd)"]
    print_table(headings, rows)


if __name__ == "__main__":
    main()
