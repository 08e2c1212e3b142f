"""The size-structured model's bias and coverage, with a new true stock for every posterior.

python benchmarks/size_truths.py lobster COUNT     the individual-based lobster, scenario I
python benchmarks/size_truths.py crab COUNT        the individual-based crab with a terminal moult

The lobster's history of fishing is always the same, so its data end in different years. Otherwise
every replicate would share one last change in F, and last-year coverage would measure just that.
"""

import contextlib
import io
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import fishbayes as fb

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from size import real_stocks, terminal_moult

MOST_YEARS_CUT, QUANTILES = 8, [0.05, 0.5, 0.95]


def scored(name, draws, truth, last=None):
    """``draws`` and ``truth`` have the same axes, of which ``last`` may be the years'."""
    lower, median, upper = draws.quantile(QUANTILES, ["chain", "draw"]).to_numpy()
    is_last = np.zeros(median.shape, bool)
    if last is not None:
        np.moveaxis(is_last, last, 0)[-1] = True
    values = {
        "error": median / truth - 1,
        "held": (lower <= truth) & (truth <= upper),
        "last": is_last,
    }
    return pd.DataFrame({key: np.ravel(each) for key, each in values.items()}).assign(quantity=name)


def lobster(seed):
    stock = fb.biology.simulate("assessment-I", recruits=20_000, years=20, seed=seed)
    data = fb.read_size_data(**stock.observe(seed=seed).size_tables, biology=stock.biology)
    sources = {"inshore": {"selectivity": "declining"}}
    model = fb.SizeStructuredModel(data, catch_cv=0.3, sources=sources).peel(seed % MOST_YEARS_CUT)
    fit = model.fit(seed=seed, progress=False, checks=False)
    found = model.by_season(fit.posterior).transpose(..., "series", "year", "season")
    truth = stock.by_season().sel(year=found["year"]).transpose("sex", "year", "season", ...)
    names = {"abundance": "legal_abundance", "exploitation_rate": "exploitation_rate"}
    return fit, [scored(true, found[ours], truth[true].data, 1) for ours, true in names.items()]


def crab(seed):
    with tempfile.TemporaryDirectory() as name, contextlib.redirect_stdout(io.StringIO()):
        folder = Path(name)
        truth = terminal_moult.write_gmacs(folder / "gmacs", seed)
        assessment = fb.read_assessment(real_stocks.crab(folder, folder / "ours"))
    fit = assessment.fit(seed=seed, progress=False, checks=False)
    draws = fit.posterior
    biomass = draws["mature_biomass"].isel(series=-1).sel(year=truth.index)
    half = draws["maturing_shift"].copy(
        data=[[terminal_moult.half_maturing(each) for each in c] for c in draws["maturing"].data]
    )
    return fit, [
        scored("mature male biomass", biomass, truth.to_numpy(), 0),
        scored("size at half maturing", half, terminal_moult.HALF_MATURING),
        scored(
            "M", draws["natural_mortality"].expand_dims("one", -1), terminal_moult.NATURAL_MORTALITY
        ),
    ]


def summary(cells):
    """In percent. Standard errors are between replicates."""
    parts = {"all years": cells, "last year": cells[cells["last"]]}
    by_seed = pd.concat(parts, names=["years"]).groupby(["quantity", "years", "seed"])
    means = by_seed[["error", "held"]].mean().groupby(["quantity", "years"])
    return (100 * means.agg(["mean", "sem"])).round(1)


if __name__ == "__main__":
    replicate, kept = {"lobster": lobster, "crab": crab}[sys.argv[1]], []
    for seed in range(1, int(sys.argv[2]) + 1):
        fit, tables = replicate(seed)
        kept += [pd.concat(tables).assign(seed=seed)] * fit.converged
        print(f"{len(kept)} of {seed} converged")
        if kept:
            print(summary(pd.concat(kept, ignore_index=True)), flush=True)
