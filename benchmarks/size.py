"""The size-structured model: against Stan, from a cold start, and at ten times the length.

    python benchmarks/size.py [--stan-python PATH] [--only stan cold length]

Stan needs a Python with ``pystan`` and ``setuptools<80``. It is given the mode and the coordinates
that fishbayes finds, free of charge; fishbayes's own times include finding them.
"""

import argparse
import json
import resource
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from measure import best_seconds, empty_caches, print_table, run_fishbayes, run_process

import fishbayes as fb
from fishbayes.inference.convergence import import_arviz
from fishbayes.inference.prior_table import prior_table
from fishbayes.size.fitting import HELD_SD, posterior_mode
from fishbayes.size.parameters import parameter_values
from fishbayes.size.population import Histories
from fishbayes.size.space import Space

STAN = Path(__file__).resolve().parent / "peers" / "size_stan.py"
CHAINS, TUNE, DRAWS, TARGET_ACCEPT = 4, 500, 500, 0.9
# JSON has no infinity that PyStan accepts.
UNBOUNDED = 1e300


def timed(work: Callable[[], Any]) -> tuple[Any, float, float]:
    """The result, the wall time, and the CPU time of this process and its children."""

    def clocks() -> np.ndarray:
        children = resource.getrusage(resource.RUSAGE_CHILDREN)
        cpu = time.process_time() + children.ru_utime + children.ru_stime
        return np.array([time.perf_counter(), cpu])

    start, result = clocks(), work()
    return result, *(clocks() - start).tolist()


def sampler_space(model: fb.SizeStructuredModel) -> Space:
    space = Space.of(model.design)
    mode = posterior_mode(space)
    return space.around(mode.point, mode.covariance(HELD_SD))


def stan_data(space: Space) -> dict[str, Any]:
    """The design's tables, counted from 1. Each pair of a curve and a filter becomes a view."""
    design, views = space.design, {}
    arrays, (sexes, bins) = design.arrays, design.shape
    whole = {name: values.astype(int) for name, values in arrays.items()}

    def view(curve: int, known: int) -> int:
        return views.setdefault((curve + 1, known + 1), len(views) + 1)

    landings = [[view(c, k), 0, 0, first + 1, end] for c, k, _, first, end in whole["landings"]]
    indices = [[t + 1, view(c, k), first + 1, end] for t, c, k, first, end in whole["index_views"]]
    samples, counted, counts = [], [], []
    for (t, c, k, first, end, sex, *_), row in zip(
        whole["sample_views"], arrays["counts"], strict=True
    ):
        found, cell = np.flatnonzero(row[first:end]), sex * bins
        rows = [len(counts) + 1, len(counts) + len(found)]
        samples.append([t + 1, view(c, k), cell + first + 1, cell + end, *rows])
        counted += list(found + 1)
        counts += list(row[first:end][found])
    matrices, stays = design.growth_by_step()
    first_steps = [np.argmax(whole["steps"][:, 3] == row) for row in range(len(arrays["stays"]))]
    moults = (matrices - stays[..., None] * np.eye(bins))[first_steps].swapaxes(2, 3)
    data = {name: arrays[name] for name in ("sizes", "exposure", "filters", "stays", "entry")} | {
        "centre": space.centre,
        "scale": space.scale,
        "priors": prior_table(space.priors).clip(-UNBOUNDED, UNBOUNDED),
        "places": space.places + 1,
        "bent": space.bends[:, 0].astype(int) + 1,
        "bends": space.bends[:, 1:],
        "pulls": space.pulls.T,
        "slots": whole["slots"] + 1,
        "knot_basis": arrays["knot_basis"].T,
        "curves": whole["curves"],
        "reference_catch": arrays["scales"][0],
        "limit": arrays["limit"][0],
        "steps": whole["steps"] + [1, 1, 1, 1, 1, 0],
        "landings": landings,
        "landed": arrays["recorded_catch"],
        "moults": moults,
        "views": list(views),
        "index_views": indices,
        "log_index": arrays["indices"][:, 0],
        "variance": arrays["indices"][:, 1],
        "group": whole["indices"][:, 3] + 1,
        "cpue": whole["indices"][:, 4],
        "sample_views": samples,
        "counted_bins": counted,
        "counts": counts,
        "sexes": sexes,
        "sources": len(design.data.sources),
        "years": len(design.grid.years),
        "groups": len(design.extent.index_groups),
        "K": len(arrays["knot_basis"]),
    }
    lengths = {"P": "centre", "B": "sizes", "T": "steps", "E": "landed", "I": "group"}
    lengths |= {"S": "sample_views", "measured": "counts", "seasons": "entry"}
    lengths |= {"filter_count": "filters", "view_count": "views", "growth_count": "stays"}
    lengths |= {"exposure_count": "exposure", "bend_count": "bent"}
    data |= {name: len(data[of]) for name, of in lengths.items()}
    return {name: np.asarray(value).tolist() for name, value in data.items()}


def smallest_ess(theta: np.ndarray) -> float:
    return float(import_arviz().ess(xr.Dataset({"x": (("chain", "draw", "at"), theta)}))["x"].min())


def against_stan(python: str, scratch: Path) -> None:
    model = fb.read_assessment("lobster-size").model
    how = {"chains": CHAINS, "target_accept": TARGET_ACCEPT, "retries": 0, "checks": False}
    model.fit(tune=10, draws=10, seed=1, **how)
    fit, wall, cpu = timed(lambda: model.fit(tune=TUNE, draws=DRAWS, seed=1, **how))
    histories = Histories(model.design, parameter_values(model.design, fit.posterior))
    ours = histories.theta.reshape(CHAINS, DRAWS, -1)
    runs = {"fishbayes": (ours, wall, cpu, float(fit.groups["sample_stats"]["n_steps"].mean()))}

    space = sampler_space(model)
    starts = np.random.default_rng(1).uniform(-1, 1, (CHAINS, len(space.names)))
    sampling = {"num_chains": CHAINS, "num_warmup": TUNE, "num_samples": DRAWS}
    sampling |= {"delta": TARGET_ACCEPT, "init": [{"z": start.tolist()} for start in starts]}
    given, saved = scratch / "stan.json", scratch / "draws.npz"
    given.write_text(json.dumps({"data": stan_data(space), "sampling": sampling}))
    _, *compiling = timed(lambda: run_process([python, STAN, given]))
    loading = timed(lambda: run_process([python, STAN, given]))[2]
    cpu = timed(lambda: run_process([python, STAN, given, saved]))[2] - loading
    with np.load(saved) as stan:
        runs["Stan"] = (stan["theta"], float(stan["seconds"]), cpu, float(stan["steps"]))

    rows = []
    for name, (theta, wall, cpu, steps) in runs.items():
        ess = smallest_ess(theta)
        gap = abs(np.median(theta, (0, 1)) - np.median(ours, (0, 1))) / ours.std((0, 1))
        rows.append([name, wall, cpu, steps, ess, ess / wall, ess / cpu, float(gap.max())])
    headings = ["sampler", "wall (s)", "CPU (s)", "steps a draw", "least ESS", "ESS a second"]
    print_table([*headings, "ESS a CPU second", "gap (sd)"], rows)
    print("\nStan compiled, or left its cache, in {:.0f} s ({:.0f} s of CPU).\n".format(*compiling))


def from_cold(scratch: Path) -> None:
    command, rows = ["assess", "lobster-size", "--quiet", "--out", scratch / "out"], []
    for name, flags in {"cold": [], "cached": [], "cached, mode": ["--method", "mode"]}.items():
        process, wall, cpu = timed(
            lambda flags=flags: run_fishbayes(*command, *flags, environment=empty_caches(scratch))
        )
        rows.append([name, wall, cpu, process.peak_mb])
    print_table(["fishbayes assess lobster-size", "wall (s)", "CPU (s)", "peak (MB)"], rows)


def by_length() -> None:
    from fishbayes.size.density_kernel import log_posterior

    rows = []
    for years in (23, 69, 230):
        stock = fb.biology.simulate("assessment-I", recruits=3000, years=years)
        data = fb.read_size_data(**stock.observe().size_tables, biology=stock.biology)
        space = Space.of(fb.SizeStructuredModel(data).design)
        point = np.where(space.names == "log_recruits", 1.5, 0.0)
        micros = 1e6 * best_seconds(lambda p=point, s=space: log_posterior(p, s.packed), 500)
        rows.append([years, len(point), micros, micros / years])
    print_table(["years", "parameters", "gradient (µs)", "µs a year"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stan-python", default=sys.executable)
    parser.add_argument("--only", nargs="+", default=["stan", "cold", "length"])
    asked = parser.parse_args()
    # The table gives the ESS of these short runs.
    warnings.simplefilter("ignore", fb.ConvergenceWarning)
    with tempfile.TemporaryDirectory() as folder:
        if "stan" in asked.only:
            against_stan(asked.stan_python, Path(folder))
        if "cold" in asked.only:
            from_cold(Path(folder))
        if "length" in asked.only:
            by_length()


if __name__ == "__main__":
    main()
