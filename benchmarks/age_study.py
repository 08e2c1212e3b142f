"""The age-structured model with its defaults: beside other programs, and against a known truth.

python benchmarks/age_study.py stocks [NAME ...]       six real stocks, beside SAM and three more
python benchmarks/age_study.py forecasts [NAME ...]    their last three years of surveys, withheld
python benchmarks/age_study.py simulated [COUNT]       stocks from the example's simulator
python benchmarks/age_study.py calibration [COUNT]     simulation-based calibration
python benchmarks/age_study.py speed                   the whole command on North Sea cod

The real stocks are read from ../shared/reference/age-stocks.
"""

import re
import runpy
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from measure import run_fishbayes

import fishbayes as fb

STOCKS = Path(__file__).resolve().parents[2] / "shared" / "reference" / "age-stocks"
METRICS = {"SSB": "spawning_biomass", "Fbar": "fishing_mortality"}
HERRING = runpy.run_path(str(fb.example_path("simulated-herring") / "simulate.py"))["herring"]
# Under the default priors many simulated stocks die out, which no data set has.
CALIBRATION_PRIORS = {
    "mean_recruits": (1, 0.5),
    "initial_fishing_mortality": (0.25, 0.3),
    "initial_fishing_sd": (0.5, 0.3),
    "fishing_sd": (0.12, 0.3),
    "relative_catchability": (1, 1),
}


def real_model(name):
    ages = re.search(r"\$fbarRange\D*(\d+)\s+(\d+)", (STOCKS / name / "sam.cfg").read_text())
    return fb.CatchAtAgeModel(fb.read_age_data(STOCKS / name / "lowestoft"), f_ages=ages.groups())


def timed_fit(model, **sampling):
    start = time.process_time()
    fit = model.fit(checks=False, **sampling)
    least = fit.convergence[["min_ess_bulk", "min_ess_tail"]].min(axis=None)
    return fit, {"converged": fit.converged, "ess": least, "cpu": time.process_time() - start}


def beside_sam(name):
    """Each gap is the median over years of the distance from SAM, as a share of SAM's value."""
    fit, row = timed_fit(real_model(name), seed=1)
    ours = fb.estimates(fit).set_index(["quantity", "year"])
    theirs = (
        pd.read_csv(STOCKS / name / "expected.csv")
        .set_index(["metric", "model", "year"])
        .sort_index()
    )
    for metric, quantity in METRICS.items():
        programs = theirs.loc[metric, "value"].unstack("model")
        programs["ours"] = ours.loc[quantity, "estimate"]
        gaps = (programs.div(programs.pop("SAM"), axis=0) - 1).abs().median()
        row |= {f"{metric} {program}": gap for program, gap in gaps.items()}
    sam = theirs.loc["SSB"].loc["SAM", "value"]
    last = ours.loc[("spawning_biomass", sam.index.max())]
    value = sam[sam.index.max()]
    return row | {
        "last SSB over SAM's": last["estimate"] / value,
        "holds SAM's": last["lower"] < value < last["upper"],
    }


def forecasts(name):
    """SAM's forecasts say which values were withheld. Zeros have no log, so are not scored."""
    model = real_model(name)
    sam = pd.read_csv(STOCKS / name / "expected_survey_forecast.csv").dropna()
    surveys = model.data.surveys["source"].data
    sam = sam.assign(survey=surveys[sam["fleet"] - 2], stage="age " + sam["age"].astype(str))
    fit, row = timed_fit(model.withhold_indices(sam["year"].min() - 1), seed=1)
    found = model.expected_indices(fit.posterior).stack(sample=["chain", "draw"])
    logs = np.log(found["expected"].data)
    drawn = logs + found["log_sd"].data * np.random.default_rng(1).standard_normal(logs.shape)
    ours = pd.DataFrame({key: found[f"observation_{key}"] for key in ("survey", "stage", "year")})
    ours["ours"] = np.median(logs, axis=1)
    ours["lower"], ours["upper"] = np.quantile(drawn, [0.05, 0.95], axis=1)
    both = sam.merge(ours)
    seen = both["log_observed"]
    return row | {
        "values": len(both),
        "ours": np.sqrt(((seen - both["ours"]) ** 2).mean()),
        "SAM": np.sqrt(((seen - both["log_predicted"]) ** 2).mean()),
        "covered": seen.between(both["lower"], both["upper"]).mean(),
        "SAM covered": ((seen - both["log_predicted"]).abs() < 1.645 * both["log_sd"]).mean(),
    }


def simulated_model(number, years=25, **settings):
    stock = HERRING(np.random.default_rng([3, number]), 2020 - years, 2019)
    tables = {name: table for name, table in stock.tables.items() if name != "total_indices"}
    return fb.CatchAtAgeModel(fb.read_age_data(**tables), f_ages="4-6", **settings), stock.truth


def simulated(number):
    model, truth = simulated_model(number)
    fit, row = timed_fit(model, seed=number)
    rows = fb.estimates(fit).merge(truth.melt("year", var_name="quantity", value_name="truth"))
    rows["bias"] = np.log(rows["estimate"] / rows["truth"])
    rows["covered"] = rows["truth"].between(rows["lower"], rows["upper"])
    for when, part in {"all": rows, "last": rows[rows["year"] == 2019]}.items():
        means = part.groupby("quantity")[["bias", "covered"]].mean().stack()
        row |= {f"{quantity} {score}, {when}": value for (quantity, score), value in means.items()}
    return row


def calibration(count):
    stock = HERRING(np.random.default_rng(4), 2008, 2019)
    young = ["year", "survey", "timing", "2", "3", "4", "5"]
    tables = {name: stock.tables[name].filter(young) for name in ("catch", "indices")}
    priors = {n: fb.Prior.lognormal(median=m, cv=cv) for n, (m, cv) in CALIBRATION_PRIORS.items()}
    data = fb.read_age_data(**tables, biology=stock.tables["biology"])
    fit = fb.CatchAtAgeModel(data, priors=priors).fit(seed=1)
    short = {"chains": 2, "draws": 150, "retries": 0}
    found = fb.diagnostics.calibration(fit, count, workers=1, progress=True, **short)
    return found.scores.set_index("quantity")[["p_uniform", "p_bias", "coverage", "used", "failed"]]


def speed():
    with tempfile.TemporaryDirectory() as out:
        command = ("assess", STOCKS / "north-sea-cod" / "lowestoft", "--model", "age-structured")
        runs = [run_fishbayes(*command, "--f-ages", "2-4", "--out", out, "--quiet") for _ in "12"]
        print(runs[-1], pd.read_csv(Path(out) / "convergence.csv").iloc[0], sep="\n")


def main(study, *chosen):
    warnings.simplefilter("ignore", fb.ConvergenceWarning)
    if study == "speed":
        return speed()
    if study == "calibration":
        return print(calibration(int(*chosen or [100])).round(3).to_string())
    score = {"stocks": beside_sam, "forecasts": forecasts, "simulated": simulated}[study]
    cases = chosen or sorted(path.name for path in STOCKS.iterdir())
    rows = {}
    for case in range(int(*chosen or [40])) if study == "simulated" else cases:
        rows[case] = score(case)
        print(case, {name: round(float(v), 3) for name, v in rows[case].items()}, flush=True)
    table = pd.DataFrame(rows).T.astype(float)
    return print(table[table["converged"] > 0].agg(["count", "mean", "sem", "median"]).T.round(3))


if __name__ == "__main__":
    main(*sys.argv[1:])
