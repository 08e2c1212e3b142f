"""Three crab assessments, imported from GMACS's files and set beside its results and its times.

python benchmarks/gmacs.py REFERENCE OUT [STOCK ...]

REFERENCE holds the outside data. Each fit is kept in OUT. The first run on a computer also
compiles, which is timed apart.
"""

import sys
import time
from pathlib import Path

from measure import print_table

import fishbayes as fb
from fishbayes.inference.fitting import model_parts

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from size import real_stocks

#: For the mode alone, from GMACS's own logs, on unknown machines.
GMACS_SECONDS = {"norton-sound-crab": 87, "blue-king-crab": 45, "red-king-crab": 44 * 60}
COLUMNS = [
    *("stock", "converged", "R-hat", "least ESS", "biomass correlation", "median ratio"),
    *("compiling (CPU s)", "posterior (CPU s)", "GMACS's mode (s)"),
]


def compared(source: Path, out: Path) -> list:
    assessment = fb.read_assessment(real_stocks.crab(source, out / source.name))
    start = time.process_time()
    for part in model_parts(assessment.model).values():
        part.evaluator.density()
    compiled = time.process_time()
    fit = assessment.fit(seed=1, progress=False)
    seconds = [compiled - start, time.process_time() - compiled, GMACS_SECONDS[source.name]]
    fit.save(out / f"{source.name}.nc")
    print(real_stocks.reference_points(fit, source).round(3))
    both, health = real_stocks.mature_male_biomass(fit, source), fit.convergence.iloc[0]
    least = min(health["min_ess_bulk"], health["min_ess_tail"])
    likeness = [both.corr().iloc[0, 1], (both["fishbayes"] / both["GMACS"]).median()]
    return [source.name, fit.converged, health["max_rhat"], least, *likeness, *seconds]


if __name__ == "__main__":
    reference, out = map(Path, sys.argv[1:3])
    print_table(
        COLUMNS, [compared(reference / name, out) for name in sys.argv[3:] or GMACS_SECONDS]
    )
