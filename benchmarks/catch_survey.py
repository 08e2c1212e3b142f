"""The 12 lobster series in fishbayes, Stan and JAGS: the same model, priors and data.

    python benchmarks/catch_survey.py [--stan-python PATH] [--only NAME ...]

It needs ``jags`` on the path, and a Python with ``pystan`` and ``setuptools<80``.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from fishbayes.inference.prior_table import prior_table
from measure import empty_caches, print_table, run_process

import fishbayes as fb
from fishbayes.inference.convergence import import_arviz

SAMPLERS = Path(__file__).resolve().parent / "peers" / "catch_survey_samplers.py"


def peer_data() -> list[dict]:
    model = fb.read_assessment("lobster").model
    used = {name: prior for name, prior in model.priors.items() if name != "extra_index_sd"}
    priors = dict(zip(used, prior_table(list(used.values()))[:, 1:3].tolist(), strict=True))
    return [
        priors
        | {
            "T": population.years.size,
            "catches": population.catch.tolist(),
            "M": population.natural_mortality.tolist(),
            "log_recruit_index": population.log_index[0, 0].tolist(),
            "log_postrecruit_index": population.log_index[0, 1].tolist(),
            "censored": population.censored[0, 1].astype(int).tolist(),
            "q_ratio": population.q_ratios[0],
        }
        for population in model.populations
    ]


def smallest_ess(draws: np.ndarray) -> float:
    values = xr.Dataset({"x": (("chain", "draw", "quantity"), draws)})
    return float(import_arviz().ess(values)["x"].min())


def measure(name: str, python: str, scratch: Path) -> dict:
    command = [python, SAMPLERS, name, scratch / "series.json", scratch / "draws.npz"]
    caches = empty_caches(scratch / name) | {"XDG_CACHE_HOME": str(scratch / name)}
    cold = run_process(command, caches)
    cached = cold if name == "jags" else run_process(command, caches)
    with np.load(scratch / "draws.npz") as saved:
        draws = [saved[key] for key in saved if key != "seconds"]
        sampling = float(saved["seconds"])
    ess = [smallest_ess(own) for own in draws]
    return {"draws": draws, "ess": ess, "sampling": sampling, "cold": cold, "cached": cached}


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
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        (scratch / "series.json").write_text(json.dumps(peer_data()))
        results = {
            name: measure(name, asked.stan_python if name == "stan" else sys.executable, scratch)
            for name in ["fishbayes", *asked.only]
        }
    ours, rows = results["fishbayes"], []
    for name, result in results.items():
        ess, sampling = sum(result["ess"]), result["sampling"]
        to_same_ess = sampling * (sum(ours["ess"]) / ess - 1)
        processes = [result[state].seconds for state in ("cold", "cached")]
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
