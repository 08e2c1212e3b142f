"""Bias and coverage of the catch-survey model's crab features, on stocks from another simulator.

PYTHONPATH=tests python benchmarks/crab_study.py [--stocks 30] [CASE ...]
"""

import argparse
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

import fishbayes as fb
from csm.crabs import BLUE_CRAB, KING_CRAB, Stock, Survey, simulate, tagging

SAMPLING = {"chains": 2, "draws": 600, "checks": False}
RECENT_YEARS = 3
PLAIN = {"natural_mortality": 0.3, "q_ratio": 0.8}
BLUE = {"natural_mortality": 0.9, "recruit_natural_mortality": 1.2, "recruit_selectivity": 0.4}
UNCERTAIN_M = fb.Prior.lognormal(median=0.3, cv=0.3)


def one(stock, **settings):
    return lambda seed: ([simulate(stock, seed)], settings)


def two_sexes(spread, **settings):
    """Their M is drawn from its prior once, and then differs between them by ``spread``."""

    def make(seed):
        rng = np.random.default_rng([seed, 1])
        rates = UNCERTAIN_M.sample(rng, 1) * np.exp(spread * rng.normal(size=2))
        series = [simulate(Stock(m=m), [seed, at]) for at, m in enumerate(rates)]
        return series, PLAIN | {"natural_mortality": UNCERTAIN_M} | settings

    return make


def by_year(values):
    return dict(enumerate(values.tolist(), start=1995))


PULSE = Stock(m=0.6, f=0.8, catch_timing=0.1)
APART = replace(BLUE_CRAB, surveys={n: s for n, s in BLUE_CRAB.surveys.items() if n != "tagging"})
SUMMED = {"trawl": Survey(("combined_index",)), "seine": Survey(("recruit_index",), timing=0.2)}
CASES = {
    "pulse": one(PULSE, natural_mortality=0.6, q_ratio=0.8, catch_timing=0.1),
    "pulse, ignored": one(PULSE, natural_mortality=0.6, q_ratio=0.8),
    "king crab": one(
        KING_CRAB,
        natural_mortality=0.3,
        q_ratio=0.9,
        catch_timing=by_year(KING_CRAB.catch_timing),
        survey_interval=by_year(KING_CRAB.interval),
        advice_in="weight",
    ),
    "blue crab": one(BLUE_CRAB, **BLUE),
    "blue crab, F 0.7": one(replace(BLUE_CRAB, f=0.7), **BLUE),
    "blue crab, no tagging": one(APART, **BLUE),
    "blue crab, no tagging, F 0.7": one(replace(APART, f=0.7), **BLUE),
    "blue crab, no tagging, long-lived priors": one(APART, **BLUE, priors="catch-survey"),
    "combined": one(Stock(surveys=SUMMED | {"tagging": tagging(12)}), **PLAIN),
    "shared": two_sexes(0.0, shared=["natural_mortality"]),
    "shared, ignored": two_sexes(0.0),
    "pooled": two_sexes(0.15, pooled=["natural_mortality"]),
}


def score(case, seed):
    """For the stock's total, each quantity's log error and whether its 90% interval holds it."""
    series, settings = CASES[case](seed)
    sexes = zip(("female", "male"), series, strict=False)
    data = fb.read_catch_survey(pd.concat(table.assign(sex=sex) for sex, (table, _) in sexes))
    model = fb.CatchSurveyModel(data, **settings)
    with warnings.catch_warnings(action="ignore", category=fb.ConvergenceWarning):
        fit = model.fit(seed=seed, **SAMPLING)
    annual, truth = model.trajectories(fit.posterior), sum(truth for _, truth in series)
    size, recent = model.stock_quantity, truth.index[-1 - RECENT_YEARS : -1]
    compared = {
        name: (annual[name].sel(year=recent).sum("series").mean("year"), truth[name][recent].mean())
        for name in (size, "fishing_mortality")
    }
    if "prerecruits" in annual:
        coming = np.exp(fit.posterior["log_recruits"].isel(recruit_year=-1))
        compared["next recruits"] = coming, truth["next_recruits"].iloc[-1]
    for name, (draws, true) in compared.items():
        lower, median, upper = np.quantile(draws, [0.05, 0.5, 0.95])
        yield {
            "case": case,
            "quantity": name,
            "converged": fit.converged,
            "error": np.log(median / true),
            "covered": lower <= true <= upper,
            "width": upper / lower,
        }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--stocks", type=int, default=30)
    arguments = parser.parse_args()
    for case in arguments.cases:
        rows = pd.DataFrame(r for seed in range(arguments.stocks) for r in score(case, seed + 100))
        for name, used in rows[rows["converged"]].groupby("quantity", sort=False):
            print(
                f"{case}, {name}: bias {np.expm1(used['error'].mean()):+.0%} "
                f"(se {used['error'].sem():.0%}), coverage {used['covered'].mean():.0%}, "
                f"upper/lower {used['width'].median():.2f}, {len(used)} converged",
                flush=True,
            )
