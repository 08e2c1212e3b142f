"""The figures and report of a strategy evaluation."""

from collections.abc import Iterator, Mapping

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from fishbayes.datalimited.mse.evaluation import Evaluation
from fishbayes.datalimited.mse.metrics import CRITERIA, CRITERION
from fishbayes.datalimited.procedures import Yardstick
from fishbayes.page.report import Card, Cell, Report, risk_cell
from fishbayes.page.style import BLUE, COLOURS, GREY, band, panels, shared_legend, styled
from fishbayes.page.wording import percent

HEADINGS = {
    "pnof": "No overfishing (PNOF)",
    "b50": "Not overfished (B50)",
    "vy15": "Steady catch (VY15)",
    "lty": "Good yield late (LTY)",
    "sty": "Good yield early (STY)",
    "b_below_20": "Stock collapsed",
}
TRADE_OFFS = [("pnof", "lty"), ("b50", "vy15"), ("b_below_20", "sty")]
MARKERS = "osD^vP*X<>"
DASHES = ["-", "--", ":"]
SAMPLE_PATHS = 3


@styled
def plot_trade_offs(evaluation: Evaluation) -> Figure:
    """Risk against reward. Hollow marks miss the criteria; bars are Monte Carlo intervals.

    Parameters
    ----------
    evaluation
        What ``run_mse`` returns.
    """
    figure, axes = panels(len(TRADE_OFFS), height=3.2, caveat=evaluation.model.caveat)
    rows = evaluation.performance.set_index(["procedure", "quantity"])
    meets = evaluation.criteria.set_index("procedure")["meets_criteria"]
    for panel, (across, up) in zip(axes, TRADE_OFFS, strict=True):
        for order, name in enumerate(evaluation.procedures):
            x, y = (rows.xs((name, metric)) for metric in (across, up))
            colour = COLOURS[order % len(COLOURS)]
            panel.plot([x["lower"], x["upper"]], [y["estimate"]] * 2, color=colour, lw=0.8)
            panel.plot([x["estimate"]] * 2, [y["lower"], y["upper"]], color=colour, lw=0.8)
            marker, face = MARKERS[order % len(MARKERS)], colour if meets[name] else "white"
            panel.plot(
                x["estimate"], y["estimate"], marker, color=colour, mfc=face, label=f" {name}"
            )
        for metric, line in [(across, panel.axvline), (up, panel.axhline)]:
            if metric in CRITERIA:
                line(CRITERION, color=GREY, ls="--", lw=0.8, zorder=0)
        limits = (-0.04, 1.04)
        panel.set(xlabel=HEADINGS[across], ylabel=HEADINGS[up], xlim=limits, ylim=limits)
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_formatter(PercentFormatter(1))
    shared_legend(figure)
    return figure


@styled
def plot_trajectories(evaluation: Evaluation) -> Figure:
    """Stock, fishing and catch under each procedure, with the same few simulations drawn in.

    Parameters
    ----------
    evaluation
        What ``run_mse`` returns.
    """
    model = evaluation.model
    titles = {
        "relative_biomass": f"Stock / {model.biomass_reference.removeprefix('the ')}",
        "relative_fishing_mortality": f"F / {model.mortality_reference.removeprefix('the ')}",
        "relative_catch": "Catch / reference yield",
    }
    levels = dict(zip(titles, (model.overfished_below, 1, 0.5), strict=True))
    count = len(titles) * len(evaluation.procedures)
    figure, axes = panels(count, height=1.35, caveat=model.caveat, sharex=True, sharey="col")
    table = evaluation.trajectories
    for order, name in enumerate(evaluation.procedures):
        for column, (quantity, title) in enumerate(titles.items()):
            panel, rows = axes[order * len(titles) + column], table[table["quantity"] == quantity]
            band(panel, rows[rows["procedure"] == name])
            _sample_paths(panel, evaluation, name, quantity)
            panel.axhline(levels[quantity], color=GREY, ls="--", lw=0.8)
            # A collapsed stock is fished at many times the limit, which would flatten the rest.
            top = min(rows["upper"].max(), 3 * max(rows["estimate"].quantile(0.75), 1))
            panel.set(ylim=(0, 1.1 * max(top, 1)), title="" if order else title)
        axes[order * len(titles)].set_ylabel(name, fontweight="bold")
    return figure


def _sample_paths(panel: Axes, evaluation: Evaluation, name: str, quantity: str) -> None:
    paths = evaluation.relative_paths[quantity].sel(procedure=name).head(simulation=SAMPLE_PATHS)
    panel.plot(paths["year"], paths.T, color=BLUE, lw=0.5, alpha=0.5)


@styled
def plot_convergence(evaluation: Evaluation) -> Figure:
    """Each metric as simulations are added; the lines should have levelled off.

    Parameters
    ----------
    evaluation
        What ``run_mse`` returns.
    """
    figure, axes = panels(len(HEADINGS), height=2, caveat=evaluation.model.caveat, sharex=True)
    lines = dict(list(evaluation.convergence.groupby(["procedure", "quantity"])))
    for panel, (metric, heading) in zip(axes, HEADINGS.items(), strict=True):
        for order, name in enumerate(evaluation.procedures):
            rows, (lap, colour) = lines[name, metric], divmod(order, len(COLOURS))
            line = (rows["simulations"], rows["estimate"], DASHES[lap % len(DASHES)])
            panel.plot(*line, color=COLOURS[colour], lw=1, label=f" {name}")
        panel.set(title=heading, xlabel="Simulations", ylim=(-0.03, 1.03))
        panel.yaxis.set_major_formatter(PercentFormatter(1))
    shared_legend(figure)
    return figure


def mse_verdict(evaluation: Evaluation) -> str:
    passing = _passing(evaluation)
    if not passing:
        return "No procedure meets all three criteria."
    close = set(evaluation.criteria.query("too_close")["procedure"])
    names = [f"{name} (too close to call)" if name in close else name for name in passing]
    return f"{', '.join(names)} {'meets' if len(passing) == 1 else 'meet'} all three criteria."


def mse_summary(evaluation: Evaluation, *, shaded: bool = False) -> pd.DataFrame:
    """A row for each procedure, with its metrics and its verdict."""
    shares = evaluation.shares
    table: dict[str, object] = {"Procedure": list(shares.index)}
    for metric, heading in HEADINGS.items():
        cells = [risk_cell(share, good=metric != "b_below_20") for share in shares[metric]]
        table[heading if shaded else metric.upper()] = cells if shaded else [c.text for c in cells]
    verdicts = _verdicts(evaluation)
    table["Meets criteria"] = verdicts if shaded else [verdict.text for verdict in verdicts]
    return pd.DataFrame(table)


def mse_warnings(evaluation: Evaluation) -> list[str]:
    """Failed procedures, redrawn simulations and other things that qualify the results."""
    total, lines = evaluation.settings.simulations, []
    for row in evaluation.criteria.query("failed_simulations > 0").to_dict("records"):
        lines.append(
            f"{row['procedure']} failed at least once in {row['failed_simulations']:,} of "
            f"{total:,} simulations, where the limit in force was kept. "
            f"The first time: {row['first_failure']}."
        )
    for cause, count in evaluation.redrawn.items():
        lines.append(f"Redrawn {count:,} time{'s' if count > 1 else ''}: {cause}.")
    if capped := int(sum(evaluation.simulations.get("fmsy_at_limit", []))):
        lines.append(
            f"In {capped:,} of {total:,} simulations yield still rises at the largest F allowed, "
            "which then stands for FMSY; overfishing cannot show in those."
        )
    for name, scenario in evaluation.scenarios.items():
        lines += [f"Scenario '{name}': {line}" for line in mse_warnings(scenario)]
    return lines


def mse_report(evaluation: Evaluation) -> Report:
    model, settings = evaluation.model, evaluation.settings
    first, last = settings.reference_years or (None, None)
    every = "year" if settings.assessment_interval == 1 else f"{settings.assessment_interval} years"
    subtitle = (
        f"{settings.simulations:,} simulations of {settings.years} years; a new catch limit every "
        f"{every}; reference years {first}-{last}"
    )
    caveat = model.caveat.replace("illustrative", "An illustrative")
    report = Report(f"Strategy evaluation: {model.name}", subtitle, caveat=caveat)
    report.section("Which procedures work")
    report.cards([_headline(evaluation)])
    for limitation in model.limitations:
        report.warning(limitation)
    margin = evaluation.performance.eval("(upper - lower) / 2").max()
    report.table(
        mse_summary(evaluation, shaded=True),
        f"Darker is worse. Chance in the simulations moves a figure by up to {100 * margin:.1f} "
        f"points ({settings.interval:.0%} interval).",
    )
    report.figure(
        plot_trade_offs(evaluation),
        "Trade-offs. Dashed lines are the criteria, and hollow marks miss at least one.",
    )
    if lines := mse_warnings(evaluation):
        report.heading("Failures and redraws")
        report.bullets(lines)
    if evaluation.scenarios:
        report.section("Robustness")
        verdicts = {f"If: {name}": _verdicts(each) for name, each in evaluation.scenarios.items()}
        base = {"Procedure": list(evaluation.procedures), "As described": _verdicts(evaluation)}
        table = pd.DataFrame({**base, **verdicts})
        report.table(table, "Whether each procedure meets the criteria in each scenario.")
    _add_evidence(report, evaluation)
    return report


def _add_evidence(report: Report, evaluation: Evaluation) -> None:
    report.section("Trajectories", new_page=True)
    report.figure(
        plot_trajectories(evaluation),
        f"The median and {evaluation.settings.interval:.0%} of simulations, with the same three "
        "drawn in for each procedure. Dashed lines are the levels that the metrics use.",
    )
    report.section("Convergence")
    report.figure(plot_convergence(evaluation), "Each metric as simulations are added.")
    report.section("What was tested")
    report.bullets(f"{HEADINGS[name]}: the {words}." for name, words in evaluation.meanings.items())
    report.text(
        "The reference yield is the best mean catch in the last five years that any constant F "
        "would have given in the same simulation."
    )
    criteria = evaluation.criteria
    table = criteria[["procedure", "rule", "scalars"]].rename(columns=str.capitalize)
    table["Years short of the limit"] = criteria["shortfall"].map(percent)
    report.table(table, "The procedures.")
    settings = pd.DataFrame(_flat(evaluation.model.settings()), columns=["Setting", "Value"])
    report.table(settings, f"The operating model; seed {evaluation.settings.seed}.")


def _headline(evaluation: Evaluation) -> Card:
    passing, shares = _passing(evaluation), evaluation.shares
    verdict = (
        "A procedure is acceptable if no overfishing, not overfished and steady catch each have "
        "a better than even chance. That is a low bar: compare the chances of collapse too."
    )
    facts = {}
    if passing:
        collapse, late_yield = shares.loc[passing, "b_below_20"], shares.loc[passing, "lty"]
        facts = {
            "Of those, least often collapsed": f"{collapse.idxmin()} ({percent(collapse.min())})",
            "Of those, best late yield": f"{late_yield.idxmax()} ({percent(late_yield.max())})",
        }
    if passing and evaluation.scenarios:
        robust = set(passing).intersection(*map(_passing, evaluation.scenarios.values()))
        names = ", ".join(name for name in passing if name in robust)
        facts["Of those, acceptable in every scenario"] = names or "none"
    return Card(mse_verdict(evaluation).rstrip("."), verdict, facts, "good" if passing else "bad")


def _passing(evaluation: Evaluation) -> list[str]:
    """Yardsticks are left out, since no manager can choose one."""
    meeting = evaluation.criteria.query("meets_criteria")["procedure"]
    return [name for name in meeting if not isinstance(evaluation.procedures[name], Yardstick)]


def _verdicts(evaluation: Evaluation) -> list[Cell]:
    cells = []
    for row in evaluation.criteria.to_dict("records"):
        failures = row["failed_simulations"] / evaluation.settings.simulations
        doubts = ["too close to call"] if row["too_close"] else []
        if failures:
            doubts.append(f"failed in {percent(failures)} of simulations")
        answer = "Yes" if row["meets_criteria"] else f"No ({row['misses'].upper()})"
        tone = "bad" if not row["meets_criteria"] else "warn" if doubts else "good"
        cells.append(Cell("; ".join([answer, *doubts]), tone))
    return cells


def _flat(settings: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, value in settings.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{name}.")
        elif isinstance(value, tuple):
            is_range = len(value) == 2 and not prefix.endswith("effort.")
            texts = [f"{each:g}" for each in value]
            yield prefix + name, " to ".join(dict.fromkeys(texts)) if is_range else ", ".join(texts)
        else:
            yield prefix + name, str(value)
