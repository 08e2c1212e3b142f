"""Time and memory of a strategy evaluation of 40 years and five procedures.

    python benchmarks/mse.py [SCHEDULER]

Each row is the whole command, with its start-up, tables and report. The memory is that of the
command's own process; a worker needs less than the first row, which does all the work itself.
DLMtool is the peer, but needs R and so is not timed here.
"""

import sys
import tempfile

from measure import print_table, run_fishbayes

RUNS = [(1_000, ["--workers", 1]), (1_000, ["--workers", 2])]
RUNS += [(10_000, placement) for _, placement in RUNS]


def main(schedulers: list[str]) -> None:
    rows = []
    for simulations, placement in RUNS + [(10_000, ["--scheduler", each]) for each in schedulers]:
        with tempfile.TemporaryDirectory() as out:
            flags = ["--simulations", simulations, *placement, "--quiet", "--out", out]
            run = run_fishbayes("mse", "snapper-like", *flags)
        where = "cluster" if "--scheduler" in placement else placement[1]
        rows.append([f"{simulations:,}", where, run.seconds, run.peak_mb])
    print_table(["Simulations", "Workers", "Seconds", "Peak memory (MB)"], rows)


if __name__ == "__main__":
    main(sys.argv[1:])
