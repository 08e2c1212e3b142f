"""Do the surplus-production model's 90% intervals hold the truth? Default settings and priors.

python benchmarks/production_study.py [--stocks N] [--age-structured N] [--calibration N]
"""

import argparse
import runpy
import warnings

import numpy as np
import pandas as pd
from measure import print_table

import fishbayes as fb

SIMULATORS = runpy.run_path(str(fb.example_path("simulated-tuna") / "simulate.py"))
SAMPLING = {"chains": 2, "draws": 1000, "tune": 400}


def score(simulator: str, number: int) -> pd.DataFrame:
    stock = SIMULATORS[simulator](np.random.default_rng([2, number]))
    model = fb.SurplusProductionModel(fb.read_production(stock.table))
    fit = model.fit(seed=number, checks=False, **SAMPLING)
    rows = fb.status(fit).set_index("quantity").loc[list(stock.truth)]
    return rows.assign(truth=stock.truth.values(), converged=fit.converged).reset_index()


def coverage(simulator: str, count: int) -> None:
    table = pd.concat([score(simulator, number) for number in range(count)], ignore_index=True)
    used = table[table["converged"]]
    used = used.assign(
        covered=used["truth"].between(used["lower"], used["upper"]),
        error=used["estimate"] / used["truth"] - 1,
    )
    rows = [
        (
            simulator,
            name,
            len(part),
            f"{part['covered'].mean():.0%}",
            f"{part['error'].median():+.0%}",
        )
        for name, part in used.groupby("quantity", sort=False)
    ]
    print_table(["simulator", "quantity", "converged", "coverage", "median error"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stocks", type=int, default=100)
    parser.add_argument("--age-structured", type=int, default=40)
    parser.add_argument("--calibration", type=int, default=100)
    asked = parser.parse_args()
    warnings.simplefilter("ignore", fb.ConvergenceWarning)
    if asked.stocks:
        coverage("logistic_stock", asked.stocks)
    if asked.calibration:
        example = fb.read_assessment("simulated-tuna").fit(seed=1)
        how = {"chains": 2, "draws": 400, "tune": 400, "retries": 0, "workers": 1}
        print(fb.diagnostics.calibration(example, asked.calibration, **how).scores.to_string())
    if asked.age_structured:
        coverage("age_structured_stock", asked.age_structured)
