"""Bias and coverage of the default catch-survey model, on stocks that it did not generate.

    python benchmarks/catch_survey_study.py [--stocks N] [--process NAME] [--only quota hard]

The simulator shares no code with the package. Its fleets follow effort or a quota, and its recruits
and survey errors have none of the priors' medians.
"""

import argparse
import warnings
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from measure import print_table

import fishbayes as fb

YEARS, NATURAL_MORTALITY = 23, 0.15
MANAGEMENT = ("effort", "quota")
TYPICAL_F = {"light": 0.3, "hard": 0.9}
QUANTITIES = ("abundance", "fishing_mortality")
QUOTA_YEARS, GREATEST_SHARE = 5, 0.85


def simulate(management: str, typical_f: float, rng: np.random.Generator) -> pd.DataFrame:
    m, rows = NATURAL_MORTALITY, []
    survivors = 100 / np.expm1(typical_f + m)
    quota = 85 * typical_f / (typical_f + m)
    recruitment = effort = 0.0
    for year in range(YEARS):
        recruitment = 0.5 * recruitment + rng.normal(0, 0.35)
        effort = 0.8 * effort + rng.normal(0, 0.15)
        recruits = 100 * np.exp(recruitment)
        abundance = recruits + survivors
        if (year + 1) % QUOTA_YEARS == 0:
            quota *= rng.lognormal(0, 0.25)
        if management == "effort":
            f = typical_f * np.exp(effort)
        else:
            f = -np.log1p(-min(quota * np.exp(m / 2) / abundance, GREATEST_SHARE))
        f = f if year < YEARS - 1 else np.nan
        indices = [recruits, survivors] * rng.lognormal(rng.normal(0, 0.28), 0.25, 2)
        catch = abundance * f / (f + m) * -np.expm1(-f - m)
        rows.append((1990 + year, *indices, catch, abundance, f))
        survivors = abundance * np.exp(-f - m)
    columns = ["year", "recruit_index", "postrecruit_index", "catch", *QUANTITIES]
    return pd.DataFrame(rows, columns=columns)


def score(process: str, task: tuple[int, str, str]) -> list[dict]:
    """One stock's mean log error of the median, and the share of its years that are covered."""
    number, management, fishing = task
    rng = np.random.default_rng([number, MANAGEMENT.index(management), fishing == "hard"])
    stock = simulate(management, TYPICAL_F[fishing], rng)
    data = fb.read_catch_survey(stock.drop(columns=list(QUANTITIES)), simulated=True)
    model = fb.CatchSurveyModel(
        data, natural_mortality=NATURAL_MORTALITY, q_ratio=1.0, fishing=process
    )
    with warnings.catch_warnings(action="ignore", category=fb.ConvergenceWarning):
        fit = model.fit(seed=number, chains=2, checks=False)
    rows = []
    for quantity in QUANTITIES:
        draws = fit.posterior[quantity].to_numpy().reshape(-1, YEARS)[:, :-1]
        lower, median, upper = np.quantile(draws, [0.05, 0.5, 0.95], axis=0)
        truth = stock[quantity].to_numpy()[:-1]
        keys = {"management": management, "fishing": fishing, "quantity": quantity}
        covered = (lower <= truth) & (truth <= upper)
        found = {"bias": np.log(median / truth).mean(), "coverage": covered.mean()}
        rows.append(keys | found | {"converged": fit.converged})
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stocks", type=int, default=60)
    parser.add_argument("--process", default="autoregressive", help="the setting fishing")
    parser.add_argument("--only", nargs="+", default=[], choices=[*MANAGEMENT, *TYPICAL_F])
    parser.add_argument("--workers", type=int)
    asked = parser.parse_args()
    tasks = product(range(asked.stocks), MANAGEMENT, TYPICAL_F)
    chosen = [task for task in tasks if set(asked.only) <= set(task)]
    scored = partial(score, asked.process)
    results = fb.run_batch(scored, chosen, workers=asked.workers, progress=True).require_all()
    table = pd.DataFrame([row for rows in results for row in rows]).query("converged")
    scores = table.groupby(["management", "fishing", "quantity"]).agg(
        bias=("bias", "mean"),
        bias_error=("bias", "sem"),
        coverage=("coverage", "mean"),
        coverage_error=("coverage", "sem"),
        converged=("converged", "size"),
    )
    scores = scores.assign(stocks=asked.stocks, caveat="simulated data").reset_index()
    print_table(list(scores), scores.to_numpy().tolist())


if __name__ == "__main__":
    main()
