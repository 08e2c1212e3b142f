"""Run the examples again, and keep their headline tables and figures.

python results/regenerate.py [NAME ...]
"""

import shutil
import sys
import tempfile
from pathlib import Path

import pandas as pd

import fishbayes as fb
from fishbayes.cli import main
from fishbayes.report.style import png

FOLDER = Path(__file__).resolve().parent
# Each folder's command, and the files to keep.
EXAMPLES = {
    "lobster": ("assess lobster", ["status.csv", "convergence.csv", "kobe.csv"]),
    "lobster-least-squares": ("assess lobster --method least-squares", ["status.csv"]),
    "lobster-size": ("assess lobster-size", ["status.csv", "convergence.csv", "egg_reference.csv"]),
    "herring": ("recruitment herring", ["forecast.csv"]),
    "per-recruit": ("per-recruit GOM", ["reference_points.csv"]),
    "lobster-index": ("index lobster-index", ["reference_points.csv"]),
    "lobster-trigger": ("trigger lobster-trigger --reference-years 1995-1997", ["crossings.csv"]),
    "simulated-snapper": ("advice simulated-snapper --reference-years 2009-2018", ["advice.csv"]),
    "snapper-like": ("mse snapper-like", ["performance.csv"]),
}


def regenerate(name: str) -> None:
    command, kept = EXAMPLES[name]
    with tempfile.TemporaryDirectory() as scratch:
        if status := main([*command.split(), "--out", scratch]):
            sys.exit(status)
        (FOLDER / name).mkdir(exist_ok=True)
        for file in kept:
            shutil.copyfile(Path(scratch, file), FOLDER / name / file)
        if name == "lobster":
            keep_headlines(Path(scratch))


def keep_headlines(out: Path) -> None:
    """The README's figure and risk table."""
    estimates, status, risk = (
        pd.read_csv(out / f"{n}.csv") for n in ("estimates", "status", "risk")
    )
    figure = fb.report.plot_trends(estimates, status.query("stock == 'SNE'"), "millions")
    (FOLDER / "lobster" / "southern_new_england.png").write_bytes(png(figure))
    shown = risk.query(
        "year in (2004, 2008) and quantity in ('catch', 'p_overfishing', 'p_depleted')"
    )
    shown.to_csv(FOLDER / "lobster" / "risk.csv", index=False, float_format="%.4g")


if __name__ == "__main__":
    for example in sys.argv[1:] or EXAMPLES:
        regenerate(example)
