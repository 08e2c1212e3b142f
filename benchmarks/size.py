"""The size-structured model: a whole assessment beside an earlier version, and at ten times the
length.

    python benchmarks/size.py [--beside CHECKOUT] [--only assess cold length]

``CHECKOUT`` is a copy of the repository at another commit, such as 09371b5.
"""

import argparse
import resource
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from measure import empty_caches, print_table, run_fishbayes

import fishbayes as fb
from fishbayes.inference.fitting import model_parts

GRADIENTS = 300


def timed(work: Callable[[], Any]) -> tuple[Any, float, float]:
    """The result, the wall time, and the CPU time of this process and its children."""

    def clocks() -> np.ndarray:
        children = resource.getrusage(resource.RUSAGE_CHILDREN)
        cpu = time.process_time() + children.ru_utime + children.ru_stime
        return np.array([time.perf_counter(), cpu])

    start, result = clocks(), work()
    return result, *(clocks() - start).tolist()


def assess(scratch: Path, environments: dict[str, dict[str, str]]) -> None:
    """A run with a cold cache shows in its time; repeat the benchmark for the cached one."""
    command, rows = ["assess", "lobster-size", "--quiet", "--out"], []
    for name, environment in environments.items():
        process, wall, cpu = timed(
            lambda n=name, e=environment: run_fishbayes(*command, scratch / n, environment=e)
        )
        rows.append([name, wall, cpu, process.peak_mb])
    print_table(["fishbayes assess lobster-size", "wall (s)", "CPU (s)", "peak (MB)"], rows)


def by_length() -> None:
    rows = []
    for years in (23, 230):
        stock = fb.biology.simulate("assessment-I", recruits=3000, years=years)
        data = fb.read_size_data(**stock.observe().size_tables, biology=stock.biology)
        (part,) = model_parts(fb.SizeStructuredModel(data)).values()
        density = part.evaluator.density()
        point = density.start.copy()
        point[density.layout["log_recruits"]] = 1.5
        cpu = timed(lambda d=density, p=point: [d(p) for _ in range(GRADIENTS)])[2]
        rows.append([years, len(point), 1e6 * cpu / GRADIENTS, 1e6 * cpu / GRADIENTS / years])
    print_table(["years", "parameters", "gradient (µs)", "µs a year"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beside", type=Path)
    parser.add_argument("--only", nargs="+", default=["assess", "cold", "length"])
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        environments: dict[str, dict[str, str]] = {"this version": {}}
        if asked.beside:
            environments["the other"] = {"PYTHONPATH": str(asked.beside / "models")}
        if "assess" in asked.only:
            assess(Path(folder), environments)
        if "cold" in asked.only:
            assess(Path(folder), {"cold": empty_caches(folder)})
        if "length" in asked.only:
            by_length()


if __name__ == "__main__":
    main()
