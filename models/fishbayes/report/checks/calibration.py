"""The report of ``calibrate``."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from fishbayes.diagnostics.observations import track_name
from fishbayes.diagnostics.recovery import KEYS, RANKED_DRAWS, Recovery, rank_counts
from fishbayes.page.report import Card, Report, readable
from fishbayes.page.style import BLUE, GREY, VERMILION, panels, styled
from fishbayes.summary import SIMULATED, caveat_of

LEVEL = 0.05
BAND = 0.99
TESTS = ["p_uniform", "p_bias"]
PANELS_A_FIGURE = 24


def miscalibrated(scores: pd.DataFrame) -> pd.DataFrame:
    """The quantities whose ranks are uneven, allowing for how many tests were made."""
    return scores[scores[TESTS].min(axis=1) * scores[TESTS].size < LEVEL]


def calibration_report(found: Recovery, subtitle: str) -> Report:
    scores = found.scores
    report = Report("Simulation-based calibration", subtitle, caveat=SIMULATED)
    report.text(
        "Many stocks were invented from the model's own assumptions, and the model was fitted to "
        "each. If it is coded and computed correctly, the known truth is equally likely to fall "
        "anywhere among its estimates, and the histograms below are flat. This tests the software; "
        "it does not show that the assumptions suit a real stock."
    )
    uneven = miscalibrated(scores)
    facts = {
        "Replicates": str(scores["used"].max()),
        "Not converged, but kept": str(scores["not_converged"].max()),
        "Could not be fitted": str(scores["failed"].max()),
        "Intervals that hold the truth": f"{scores['coverage'].mean():.0%}",
    }
    if len(uneven):
        verdict = f"Uneven ranks for {', '.join(uneven['quantity'].unique())}."
        report.cards([Card("Not calibrated", verdict, facts, "bad")])
    else:
        report.cards(
            [Card("No fault found", "The ranks are as even as chance allows.", facts, "good")]
        )
    pages = found.replicates.groupby(KEYS, sort=False).ngroup() // PANELS_A_FIGURE
    for _, rows in found.replicates.groupby(pages):
        report.figure(
            plot_ranks(rows, scores),
            f"Ranks. The grey band should hold {BAND:.0%} of the bars. A U shape means "
            "intervals that are too narrow, a hump too wide, and a slope a bias.",
        )
    report.table(readable(scores.drop(columns="caveat")), "The tests of each quantity's ranks.")
    return report


@styled
def plot_ranks(replicates: pd.DataFrame, scores: pd.DataFrame) -> Figure:
    """A histogram of the truth's rank for each quantity, which should be flat.

    Parameters
    ----------
    replicates, scores
        The tables of these names in what ``calibration`` returns.
    """
    parts = replicates.groupby(KEYS, sort=False)
    figure, axes = panels(
        parts.ngroups, columns=4, height=1.7, caveat=caveat_of(scores), sharey=True
    )
    p_values = scores.set_index(KEYS)[TESTS].to_dict("index")
    uneven = miscalibrated(scores).set_index(KEYS).index
    is_one = replicates["stock"].nunique() == 1 and replicates["series"].nunique() <= 2
    for panel, (key, rows) in zip(axes, parts, strict=True):
        counts = rank_counts(rows["rank"])
        edges = np.linspace(0, RANKED_DRAWS + 1, counts.size + 1)
        panel.axhspan(
            *stats.binom.interval(BAND, len(rows), 1 / counts.size), color=GREY, alpha=0.25, lw=0
        )
        colour = VERMILION if key in uneven else BLUE
        panel.bar(edges[:-1], counts, edges[1] * 0.94, align="edge", color=colour, alpha=0.8)
        owner = "" if is_one else f"{track_name(key[1:2]) or key[0]}\n"
        tests = "p even {p_uniform:.2g}, unbiased {p_bias:.2g}".format(**p_values[key])
        panel.set_title(f"{owner}{key[2]}\n{tests}", fontsize=7.5)
    figure.supxlabel(f"Rank of the truth among {RANKED_DRAWS} posterior draws", fontsize=9)
    figure.supylabel("Replicates", fontsize=9)
    return figure
