"""Time of a retrospective analysis: five peels of all 12 lobster series.

    python benchmarks/peels.py [FIT.nc]

Without a stored fit, the lobster example is fitted first, untimed. The time includes starting a
worker for each core, and loading the compiled graph in each.
"""

import sys
import time

from measure import print_table

import fishbayes as fb
from fishbayes.batch.processes import cores

PEELS = 5


def main(path: str | None = None) -> None:
    fit = fb.load_fit(path) if path else fb.read_assessment("lobster").fit(seed=1, checks=False)
    start = time.perf_counter()
    found = fb.diagnostics.retrospective(fit, PEELS)
    seconds = time.perf_counter() - start
    case = f"{PEELS} peels of {len(fit.convergence)} series"
    unsound = found.estimates.query("not converged")["peel"].nunique()
    print_table(
        ["work", "cores", "seconds", "peels with a series not converged"],
        [[case, cores(), seconds, unsound]],
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
