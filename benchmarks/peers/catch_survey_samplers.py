"""Sample the lobster series with one sampler, as a process of its own that can be timed whole.

    python catch_survey_samplers.py fishbayes|stan|jags SERIES.json DRAWS.npz

It saves each series' log abundance and F by chain, draw and quantity, and the sampling time.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).resolve().parent
CHAINS = 4
STAN = {"num_warmup": 400, "num_samples": 1000, "delta": 0.95}
JAGS = {"adapt": 500, "burn": 500, "iterations": 6000, "thin": 6}
Sampled = tuple[list[np.ndarray], float]


def run_fishbayes(series: list[dict]) -> Sampled:
    """With the defaults. The time counts every retry; convergence checks are in the process's."""
    import fishbayes as fb
    from fishbayes.inference import compiled

    sampler, spans = compiled._run_nutpie, []

    def timed(*arguments, **options):
        start = time.perf_counter()
        trace = sampler(*arguments, **options)
        spans.append(time.perf_counter() - start)
        return trace

    compiled._run_nutpie = timed
    fit, draws = fb.read_assessment("lobster").fit(seed=1, checks=False), []
    for population in fit.model.populations:
        own = fit.posterior.sel(series=population.label, year=population.years)
        log_abundance = np.log(own["abundance"] / population.catch_scale)
        draws.append(np.concatenate([log_abundance, own["fishing_mortality"][..., :-1]], axis=2))
    return draws, sum(spans)


def run_stan(series: list[dict]) -> Sampled:
    import stan

    code, draws, seconds = (FOLDER / "catch_survey.stan").read_text(), [], 0.0
    for data in series:
        # A fresh seed, or httpstan would return the draws that it cached from an earlier run.
        model = stan.build(code, data=data, random_seed=time.time_ns() % 2**31)
        start = time.perf_counter()
        fit = model.sample(num_chains=CHAINS, init_radius=1.0, **STAN)
        seconds += time.perf_counter() - start
        values = np.concatenate([fit["log_abundance"], fit["F"]])
        draws.append(values.reshape(len(values), -1, CHAINS).transpose(2, 1, 0))
    return draws, seconds


def run_jags(series: list[dict]) -> Sampled:
    """JAGS runs on one core, so each chain is a process, as many at once as there are cores."""
    start = time.perf_counter()
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        chains = [[pool.submit(_jags_chain, d, c) for c in range(CHAINS)] for d in series]
        draws = [np.stack([chain.result() for chain in own]) for own in chains]
    return draws, time.perf_counter() - start


def _jags_chain(data: dict, chain: int) -> np.ndarray:
    censored = np.array(data["censored"], bool)
    index = np.array(data["log_postrecruit_index"])
    more = {"postrecruit_or_missing": np.where(censored, np.nan, index), "zeros": 0 * index}
    more["censored_count"] = censored.sum()
    if censored.any():
        more["censored_years"] = np.flatnonzero(censored) + 1
        more["above_limit"] = np.zeros(censored.sum())
    start = {
        "log_last": 0,
        "log_ratio": np.random.default_rng(chain).uniform(-1, 1, data["T"]),
        "postrecruit_or_missing": np.where(censored, index - 0.5, np.nan),
    }
    seed = f'".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- {chain + 1}\n'
    script = [
        f'model in "{FOLDER / "catch_survey.jags"}"',
        *["data in data.R", "compile", "parameters in start.R", "initialize"],
        *[f"adapt {JAGS['adapt']}", f"update {JAGS['burn']}"],
        *[f"monitor {name}, thin({JAGS['thin']})" for name in ("log_abundance", "F")],
        *[f"update {JAGS['iterations']}", "coda *", "exit\n"],
    ]
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "data.R").write_text(as_r(data | more))
        Path(scratch, "start.R").write_text(as_r(start) + seed)
        Path(scratch, "script").write_text("\n".join(script))
        subprocess.run(["jags", "script"], cwd=scratch, check=True, capture_output=True)
        values = np.loadtxt(Path(scratch, "CODAchain1.txt"), usecols=1)
    return values.reshape(2 * data["T"] - 1, -1).T


def as_r(values: dict) -> str:
    def vector(value) -> str:
        return ", ".join("NA" if np.isnan(v) else f"{v:.12g}" for v in np.atleast_1d(value))

    return "".join(f'"{name}" <- c({vector(value)})\n' for name, value in values.items())


if __name__ == "__main__":
    name, source, target = sys.argv[1:]
    run = {"fishbayes": run_fishbayes, "stan": run_stan, "jags": run_jags}[name]
    arrays, sampling_seconds = run(json.loads(Path(source).read_text()))
    np.savez(target, *arrays, seconds=sampling_seconds)
