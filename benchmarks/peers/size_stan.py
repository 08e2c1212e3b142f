"""Compile size.stan and, given a file for the draws, sample it: size_stan.py INPUT [OUTPUT]"""

import json
import sys
import time
from pathlib import Path

import numpy as np
import stan

if __name__ == "__main__":
    given = json.loads(Path(sys.argv[1]).read_text())
    code = Path(__file__).with_name("size.stan").read_text()
    # A fresh seed, or httpstan would return the draws that it cached from an earlier run.
    model = stan.build(code, data=given["data"], random_seed=time.time_ns() % 2**31)
    if len(sys.argv) > 2:
        start = time.perf_counter()
        fit = model.sample(**given["sampling"])
        seconds, chains = time.perf_counter() - start, given["sampling"]["num_chains"]
        # PyStan interleaves the chains.
        theta = fit["theta"].T.reshape(-1, chains, len(fit["theta"])).swapaxes(0, 1)
        np.savez(sys.argv[2], theta=theta, seconds=seconds, steps=fit["n_leapfrog__"].mean())
