"""Every example from the shell, with empty caches and again, and the cost of more series.

    python benchmarks/commands.py [--beside CHECKOUT [--row lobster ...] [--their-caches DIR]]

With ``CHECKOUT``, a copy of the repository at another commit, it times assessments in both.
``DIR`` holds caches that the other version has filled, which spares its untimed first runs.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
from measure import Process, best_seconds, empty_caches, print_table, run_fishbayes

import fishbayes as fb
from fishbayes.inference.compile import evaluation

COMMANDS = [
    "assess lobster",
    "assess lobster --method least-squares",
    "recruitment herring",
    "per-recruit GOM",
    "simulate assessment-I",
    "traffic-lights lobster",
    "advice simulated-snapper --reference-years 2009-2018",
]
#: The examples that are timed beside another version, and the one stock that is diagnosed.
EXAMPLES = ["lobster", "simulated-tuna", "lobster-size"]
ONE_STOCK = "GBK"
ROWS = [*EXAMPLES, *(f"{example}-cold" for example in EXAMPLES), "diagnose"]


def time_commands() -> None:
    rows = [["--help", "", best_seconds(lambda: run_fishbayes("--help")), ""]]
    for command in COMMANDS:
        with tempfile.TemporaryDirectory() as scratch:
            words = [*command.split(), "--out", f"{scratch}/out"]
            cold, cached = (run_fishbayes(*words, environment=empty_caches(scratch)) for _ in "12")
        rows.append([command, cold.seconds, cached.seconds, cold.peak_mb])
    print_table(["fishbayes", "cold (s)", "cached (s)", "peak memory (MB)"], rows)


def time_beside(checkout: Path, chosen: list[str], their_caches: Path | None) -> None:
    """Each version starts with empty caches of its own, and the two take turns at each command."""
    with tempfile.TemporaryDirectory() as scratch:
        theirs = {"PYTHONPATH": str(checkout.resolve() / "models")}
        fresh = {name: empty_caches(f"{scratch}/{name}") for name in ("ours", "theirs")}
        fresh["theirs"] |= theirs
        warm = fresh | ({"theirs": empty_caches(their_caches) | theirs} if their_caches else {})
        rows = []

        def run(versions: dict[str, dict[str, str]], *words: object) -> list[Process]:
            return [
                run_fishbayes(
                    *(str(word).format(own=f"{scratch}/{name}") for word in words),
                    *("--seed", 1),
                    environment=environment,
                )
                for name, environment in versions.items()
            ]

        def record(label: str, ours: Process, theirs: Process) -> None:
            times = [ours.seconds, theirs.seconds, ours.seconds / theirs.seconds]
            costs = [ours.cpu_seconds, theirs.cpu_seconds, ours.peak_mb, theirs.peak_mb]
            rows.append([label, *times, *costs])
            print(rows[-1], file=sys.stderr, flush=True)

        for example in EXAMPLES:
            words = ("assess", example, "--out", f"{{own}}/{example}")
            if f"{example}-cold" in chosen:
                record(f"`assess {example}`, cold", *run(fresh, *words))
            elif example in chosen:
                run({"ours": fresh["ours"]} if their_caches else fresh, *words)
            if example in chosen:
                record(f"`assess {example}`, cached", *run(warm, *words))
        if "diagnose" in chosen:
            table = pd.read_csv(fb.example_path("lobster") / "catch_survey.csv")
            table[table["stock"] == ONE_STOCK].to_csv(f"{scratch}/stock.csv", index=False)
            rates = ("--natural-mortality", 0.15, "--q-ratio", 0.5)
            run(warm, "assess", f"{scratch}/stock.csv", *rates, "--out", "{own}/stock")
            words = ("diagnose", "{own}/stock", "--out", "{own}/checks")
            record(f"`diagnose` on {ONE_STOCK}", *run(warm, *words))
    headings = ["wall (s)", "theirs", "ratio", "CPU (s)", "theirs", "peak memory (MB)", "theirs"]
    print_table(["command", *headings], rows)


def time_more_series() -> None:
    pair = pd.read_csv(fb.example_path("lobster") / "catch_survey.csv").query("stock == 'GBK'")
    rows = []
    for copies in (1, 2, 20):
        table = pd.concat(pair.assign(stock=f"copy {at}") for at in range(copies))
        model = fb.CatchSurveyModel(
            fb.read_catch_survey(table), natural_mortality=0.15, q_ratio=0.5
        )
        start = time.perf_counter()
        model.fit(seed=1, checks=False)
        rows.append([2 * copies, time.perf_counter() - start, len(evaluation._structures)])
    # The first fit pays for compiling.
    print_table(["series", "fitting (s)", "graphs compiled so far"], rows[1:])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beside", type=Path)
    parser.add_argument("--row", action="append", choices=ROWS)
    parser.add_argument("--their-caches", type=Path)
    asked = parser.parse_args()
    if asked.beside:
        time_beside(asked.beside, asked.row or ROWS, asked.their_caches)
    else:
        time_commands()
        time_more_series()
