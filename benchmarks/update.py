"""Lobster to 2001, updated to 2003 with one revised catch and another M, beside a fresh assess.

    python benchmarks/update.py FOLDER

It prints the CPU seconds of both commands, and how far the update's last step lies from the fresh
fit, in Monte Carlo standard errors. The assessment to 2001 is kept in FOLDER and reused.
"""

import resource
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd

import fishbayes as fb

HEADLINES = ["p_depleted", "p_overfishing", "abundance_recent", "f_recent", "advised_catch"]


def cpu_seconds(*arguments):
    def used():
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    before = used()
    subprocess.run([sys.executable, "-m", "fishbayes", *map(str, arguments), "--quiet"], check=True)
    return used() - before


def write_inputs(old, new):
    for folder in (old, new):
        shutil.copytree(fb.example_path("lobster"), folder, dirs_exist_ok=True)
    table = pd.read_csv(old / "catch_survey.csv").query("year <= 2002")
    table.loc[table["year"] == 2002, "catch"] = None
    table.loc[table.eval("area == 'GBK' and sex == 'female' and year == 2000"), "catch"] *= 0.7
    table.to_csv(old / "catch_survey.csv", index=False)
    spec = (new / "assessment.toml").read_text()
    (new / "assessment.toml").write_text(spec.replace("default = 0.15", "default = 0.2", 1))


def main(folder):
    old, new = folder / "old", folder / "new"
    write_inputs(old, new)
    if not (old / "out" / "fit.nc").exists():
        cpu_seconds("assess", old, "--out", old / "out")
    update = cpu_seconds("update", old / "out", new, "--out", new / "updated")
    assess = cpu_seconds("assess", new, "--out", new / "fresh", "--seed", 2)
    print(f"update {update:.0f} CPU s, assess {assess:.0f} CPU s, ratio {update / assess:.2f}")

    bridge = pd.read_csv(new / "updated" / "bridge.csv")
    last = bridge.groupby(["stock", "quantity"]).last().query("quantity in @HEADLINES")
    fresh = fb.load_fit(new / "fresh")
    limits = fb.management.limit_table(fb.project(fresh, p_star=0.4)).query("quantity == 'catch'")
    theirs = pd.concat([fb.status(fresh), limits.assign(quantity="advised_catch")])
    last["fresh"] = theirs.set_index(["stock", "quantity"])["estimate"]
    last["errors_apart"] = (last["estimate"] - last["fresh"]) / (2**0.5 * last["monte_carlo_error"])
    print(last[["estimate", "fresh", "monte_carlo_error", "errors_apart"]].round(3))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
