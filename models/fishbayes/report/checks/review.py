"""The report of ``diagnose``: a page for managers, the checklist, then each check in full."""

from collections.abc import Callable, Mapping

import pandas as pd
from matplotlib.figure import Figure

from fishbayes.diagnostics.checklist import CHECKS, FAIL, NOT_JUDGED, NOT_RUN, PASS, WARN
from fishbayes.diagnostics.grid import CONCLUSIONS
from fishbayes.diagnostics.influence import DATA_LED
from fishbayes.diagnostics.observations import TRACK_KEYS, are_headlines, track_name
from fishbayes.diagnostics.review import Review
from fishbayes.inference.assumed import Assumed
from fishbayes.inference.model import PopulationModel
from fishbayes.management.references import measured_quantity, stock_measure
from fishbayes.page.report import Card, Cell, Report, readable
from fishbayes.page.wording import (
    amount,
    full_name,
    naming_stocks,
    number,
    percent,
    sentence_case,
    stock_name,
    titled,
    with_units,
)
from fishbayes.report.checks import fit_plots, refit_plots
from fishbayes.report.stock.assumptions import (
    NO_CASES,
    add_assumptions,
    assumptions_of,
    cases_table,
    not_tested,
)
from fishbayes.report.stock.status import CHANCES
from fishbayes.summary import ALL, whole_stocks

# It warns for every state-space fit, and bears on choosing between models, not on advice.
NOT_COUNTED = "Leave-one-out"
# The grid has sentences of its own.
CONCERNS = {
    "Convergence": "the computation did not settle, so its numbers are unreliable",
    "Prior predictive": "the data hold something that the model's assumptions hardly allow",
    "Posterior predictive": "the fitted model cannot reproduce some feature of the data",
    "Runs test": "the model stays above or below a survey for years at a time",
    "Prior to posterior": "the data contradict one of the starting assumptions",
    "Prior sensitivity": "the starting assumptions, and not only the data, shape the answer",
    "Retrospective": "estimates have tended to be revised one way as years were added",
    "Hindcast": "the model predicts next year's survey no better than last year's survey does",
    "Self-test": "on simulated data the method does not find the known answer",
}
QUESTIONS = {
    "depleted": "whether the stock is depleted",
    "overfishing": "whether overfishing is occurring",
}
SHADES = {PASS: "good", WARN: "warn", FAIL: "bad", NOT_RUN: "", NOT_JUDGED: ""}
Tables = Mapping[str, pd.DataFrame]
Units = Mapping[str, str]
WORST_POINTS = 8
METHODS = {"bayes": "Bayesian", "least-squares": "by least squares", "mode": "at its mode"}


def cards(review: Review) -> list[Card]:
    return [
        _card(review, str(stock), rows.set_index("check")["verdict"])
        for stock, rows in review.checklist.groupby("stock", sort=False)
    ]


def concerns(checklist: pd.DataFrame) -> list[str]:
    failed = checklist[(checklist["verdict"] == FAIL) & checklist["check"].isin(CONCERNS)]
    return [
        _about(stock, f"{CONCERNS[check]}.")
        for stock, check in zip(failed["stock"], failed["check"], strict=True)
    ]


def flips(grid: pd.DataFrame) -> list[str]:
    """A sentence for each conclusion that some other assumption reverses."""
    sentences = []
    for stock, rows in grid.groupby("stock", sort=False):
        for column, conclusion in CONCLUSIONS.items():
            flipped = rows[rows["flips"].str.contains(conclusion)]
            others = [
                f"{percent(chance)} with “{case}”{'' if sound else ' (not converged)'}"
                for chance, case, sound in flipped[[column, "case", "converged"]].to_numpy()
            ]
            if others:
                sentence = (
                    f"{QUESTIONS[conclusion]} depends on the assumptions. The chance is "
                    f"{percent(rows[column].iloc[0])} as assessed, but {'; '.join(others)}."
                )
                sentences.append(_about(stock, sentence))
    return sentences


def catch_ranges(grid: pd.DataFrame, units: str) -> list[str]:
    sentences = []
    for stock, rows in grid.groupby("stock", sort=False):
        catches = rows.loc[rows["converged"], "advised_catch"].dropna()
        if len(catches) > 1 and pd.notna(base := rows["advised_catch"].iloc[0]):
            sentence = (
                f"the catch with a {percent(rows['p_star'].iloc[0])} chance of overfishing is "
                f"{amount(base, units)} as assessed, and from {amount(catches.min(), units)} to "
                f"{amount(catches.max(), units)} over the assumptions tried."
            )
            sentences.append(_about(stock, sentence))
    return sentences


def _card(review: Review, stock: str, verdicts: pd.Series) -> Card:
    counts = verdicts.drop(NOT_COUNTED).value_counts()
    judged = sum(counts.get(verdict, 0) for verdict in (PASS, WARN, FAIL))
    facts = {}
    if (status := review.tables.get("status")) is not None:
        own = status[status["stock"] == stock].set_index("quantity")["estimate"]
        facts = {label: percent(own[name]) for name, label in CHANCES.items()}
    facts["Checks passed"] = f"{counts.get(PASS, 0)} of {judged}"
    facts |= {"Warnings": str(counts.get(WARN, 0)), "Failures": str(counts.get(FAIL, 0))}
    name, caveat = stock_name(stock), review.fit.caveat(stock)
    if verdicts["Convergence"] == FAIL:
        return Card(name, "Do not use these numbers.", facts, "bad", caveat)
    if verdicts["Sensitivity grid"] == FAIL:
        return Card(name, "Its status depends on the assumptions.", facts, "bad", caveat)
    if FAIL in counts:
        return Card(name, "Use with caution: not every check passed.", facts, "bad", caveat)
    missing = " or ".join(verdict for verdict in (NOT_RUN, NOT_JUDGED) if verdict in counts)
    verdict = f"No check failed, but some were {missing}." if missing else "No check failed."
    return Card(name, verdict, facts, "warn" if WARN in counts else "good", caveat)


def _about(stock: object, sentence: str) -> str:
    return sentence_case(sentence) if full_name(stock) == ALL else titled(stock, sentence)


def review_report(review: Review) -> Report:
    with naming_stocks(review.fit.spec.get("stock_names", {})):
        return _review_report(review)


def _review_report(review: Review) -> Report:
    fit, tables = review.fit, review.tables
    units: Units = {}
    if isinstance(fit.model, PopulationModel):
        measure = stock_measure(fit)
        units = {**fit.model.units, measure.quantity: measure.units}
    about = [fit.spec.get("title"), f"{fit.model.kind} model, {METHODS[fit.method]}"]
    report = Report("Can this fit be trusted?", ": ".join(filter(None, about)), caveat=fit.caveat())
    _add_summary(report, review, units)
    _add_checklist(report, review.checklist)
    add_assumptions(report, *_assumed(review))
    sections: dict[str, Callable[[Report, Tables, Units], None]] = {
        "residuals": _add_fit_to_data,
        "prior_to_posterior": _add_priors,
        "scale_by_source": add_scale_by_source,
        "loo": _add_loo,
        "retrospective": _add_retrospective,
        "hindcast": _add_hindcast,
        "sensitivity": add_grid,
        "weights_grid": _add_weights,
        "self_test": _add_self_test,
    }
    for needed, add in sections.items():
        if needed in tables:
            add(report, tables, units)
    return report


def verdict_matrix(checklist: pd.DataFrame) -> pd.DataFrame:
    """Checks down and stocks across, each cell a verdict and its number."""
    cells = [
        Cell(verdict if pd.isna(value) else f"{verdict} ({_short(value)})", SHADES[verdict])
        for verdict, value in zip(checklist["verdict"], checklist["value"], strict=True)
    ]
    table = checklist.assign(cell=cells).pivot(index="check", columns="stock", values="cell")
    table = (
        table.loc[list(CHECKS), checklist["stock"].unique()]
        .rename(columns={ALL: "Verdict"})
        .rename(columns=full_name)
    )
    names = {"Check": list(CHECKS), "Number": [check.measure for check in CHECKS.values()]}
    return pd.concat([pd.DataFrame(names), table.reset_index(drop=True)], axis=1)


def _short(value: float) -> str:
    if value == round(value):
        return f"{value:g}"
    # R-hat and MASE are judged close to 1, and p-values close to 0.
    decimals = 3 if abs(value) < 0.1 or abs(value - 1) < 0.02 else 2
    return "<0.001" if 0 < value < 0.001 else f"{value:.{decimals}f}"


def _assumed(review: Review) -> tuple[list[Assumed], pd.DataFrame, list[str]]:
    """The assumptions, the cases that varied them, and the stocks."""
    stocks = list(review.checklist["stock"].unique())
    # The weight has a grid and a section of its own.
    apart = ["recruit_weight"] if "weights_grid" in review.tables else []
    rows = [row for row in assumptions_of(review.fit) if row.setting not in apart]
    return rows, review.tables.get("sensitivity", NO_CASES), stocks


def _add_summary(report: Report, review: Review, units: Units) -> None:
    report.section("For managers")
    report.text(
        "These are the tests that a review panel applies to an assessment. Passing them does not "
        "prove it right, but a failure is a reason to doubt its numbers."
    )
    report.cards(cards(review))
    if (grid := review.tables.get("sensitivity")) is not None:
        report.heading("Do the conclusions survive other assumptions?")
        for sentence in (sentences := flips(grid)):
            report.warning(sentence)
        if not sentences:
            sound = "that were tried" if grid["converged"].all() else "that converged; some did not"
            report.text(f"No conclusion on depletion or overfishing flips in the cases {sound}.")
        report.bullets(catch_ranges(grid, units["catch"]))
        report.text(not_tested(*_assumed(review)))
    elif units:
        report.text("Other assumptions were not tried, so the conclusions may depend on them.")
    if reasons := concerns(review.checklist):
        report.heading("Reasons for caution")
        report.bullets(reasons)


def _add_checklist(report: Report, checklist: pd.DataFrame) -> None:
    report.section("Checklist", new_page=True)
    report.table(verdict_matrix(checklist), "Each check's verdict, and its number.")
    rows = []
    for check in CHECKS:
        own = checklist[
            (checklist["check"] == check) & checklist["verdict"].isin([WARN, FAIL, NOT_JUDGED])
        ]
        given: set[str] = set()
        for finding, same in own.groupby("finding", sort=False):
            verdict, advice = same[["verdict", "next_step"]].iloc[0]
            step = "As above." if advice and advice in given else advice
            given.add(advice)
            cells = (Cell(verdict, SHADES[verdict]), finding, step)
            rows.append((check, ", ".join(map(full_name, same["stock"])), *cells))
    if rows:
        columns = ["Check", "Stock", "Verdict", "What was found", "What to do next"]
        report.table(readable(pd.DataFrame(rows, columns=columns)), "What was not passed.")
    skipped = checklist[checklist["verdict"] == NOT_RUN].groupby("finding", sort=False)["check"]
    report.bullets(f"Not run: {', '.join(own.unique())}. {why}" for why, own in skipped)


def _by_stock(
    report: Report, table: pd.DataFrame, plot: Callable[[pd.DataFrame], Figure], caption: str
) -> None:
    for stock, rows in table.groupby("stock", sort=False):
        report.figure(plot(rows), titled(stock, caption))


def _add_fit_to_data(report: Report, tables: Tables, units: Units) -> None:
    report.section("Fit to the data", new_page=True)
    _add_predictive(report, tables, units, "posterior")
    _by_stock(
        report,
        tables["residuals"],
        lambda rows: fit_plots.plot_residuals(rows, tables["runs_tests"]),
        "Residuals. About 19 in 20 should lie in the grey band, with no long runs of one sign.",
    )


def _add_predictive(report: Report, tables: Tables, units: Units, group: str) -> None:
    if (intervals := tables.get(f"{group}_intervals")) is not None:
        _by_stock(
            report,
            intervals,
            lambda rows: fit_plots.plot_predictive(rows, units.get("index", "")),
            f"Observations against data simulated from the {group}.",
        )
    if (checks := tables.get(f"{group}_predictive")) is not None:
        names = [track_name(keys) for keys in checks[TRACK_KEYS[1:]].to_numpy()]
        report.table(
            readable(
                shade_p_values(checks.drop(columns=TRACK_KEYS))
                .set_axis(names)
                .reset_index(names="series")
            ),
            f"{group.capitalize()} predictive p-values; those near 0 or 1 are shaded.",
        )


def shade_p_values(checks: pd.DataFrame) -> pd.DataFrame:
    """The table of ``predictive_checks``, with the p-values near 0 or 1 marked."""
    shaded = {
        name: [Cell(f"{p:.3f}", "warn" if abs(p - 0.5) > 0.475 else "") for p in checks[name]]
        for name in checks
        if str(name).startswith("p_")
    }
    return checks.assign(**shaded)


def _add_priors(report: Report, tables: Tables, units: Units) -> None:
    report.section("Priors", new_page=True)
    report.figure(
        fit_plots.plot_prior_to_posterior(tables["prior_to_posterior"]),
        "A point for each series. Outside the grey, the data contradict the prior (left) or add "
        "little to it (right).",
    )
    if (scaled := tables.get("prior_sensitivity")) is not None:
        notable = scaled[are_headlines(scaled["quantity"]) | (scaled["reading"] != DATA_LED)]
        is_headline = are_headlines(notable["quantity"])
        worst = notable[~is_headline].nlargest(WORST_POINTS, "prior")
        if len(notable):
            report.table(
                readable(pd.concat([notable[is_headline], worst])),
                "Power-scaling sensitivity of the headline quantities, then of the parameters that "
                "the priors affect most. Above 0.05, the prior matters.",
            )
    _add_predictive(report, tables, units, "prior")


def add_scale_by_source(report: Report, tables: Tables, units: Units) -> None:
    report.heading("Which data set the scale")
    report.figure(
        fit_plots.plot_scale_by_source(tables["scale_by_source"]),
        "A source to the right favours a larger stock than the fit gives, and one to the left a "
        "smaller. Long bars on both sides mean that the sources disagree, so their weights matter. "
        "They need not balance, since the way that recruitment and F vary from year to year pulls "
        "too. The thin lines are the error of the calculation.",
    )


def _add_loo(report: Report, tables: Tables, units: Units) -> None:
    report.section("Leave-one-out cross-validation")
    summary = tables["loo"]
    if unreliable := summary["unreliable"].sum():
        report.warning(
            f"Pareto k is too high for {unreliable} of {summary['observations'].sum()} "
            "observations, so elpd is too hopeful and should not decide between models. This is "
            "usual where a year's recruitment rests on that year's survey alone."
        )
    report.table(readable(summary.drop(columns="warning")), "PSIS-LOO.")
    worst = tables["loo_points"].nlargest(WORST_POINTS, "pareto_k")
    report.table(readable(worst), "The observations that the fit leans on most.")


def _add_notes(report: Report, rows: pd.DataFrame) -> None:
    for stock, note in dict.fromkeys(zip(rows["stock"], rows["note"], strict=True)):
        if note:
            report.warning(f"{stock_name(stock)}: {note}.")


def _add_retrospective(report: Report, tables: Tables, units: Units) -> None:
    report.section("Retrospective", new_page=True)
    rho = tables["mohns_rho"]
    _add_notes(report, whole_stocks(rho))
    size = units[measured_quantity(tables["status"]["quantity"])]
    report.figure(
        refit_plots.plot_retrospective(tables["retrospective"], rho, size),
        "Refits without the last years. A relative quantity is divided by that peel's own "
        "reference point. For a long-lived stock, rho usually lies from −0.15 to 0.20.",
    )
    keys = ["stock", "area", "sex"]
    across = rho.pivot_table("rho", keys, "quantity", sort=False, dropna=True).round(2)
    across = across.map(lambda value: "–" if pd.isna(value) else f"{value:+.2f}")
    counts = rho.groupby(keys)[["peels_used", "peels_left_out"]].max()
    report.table(readable(across.join(counts).reset_index()), "Mohn's rho.")


def _add_hindcast(report: Report, tables: Tables, units: Units) -> None:
    report.section("Hindcasts", new_page=True)
    scores = tables["mase"]
    _add_notes(report, scores.groupby("stock").head(1))
    _by_stock(
        report,
        tables["hindcast"],
        lambda rows: refit_plots.plot_hindcast(rows, scores, tables["residuals"], units["index"]),
        "Each index predicted from the surveys before it. A MASE below 1 beats the last survey.",
    )


def add_grid(report: Report, tables: Tables, units: Units) -> None:
    report.section("Sensitivity to assumptions", new_page=True)
    grid, size = tables["sensitivity"], measured_quantity(tables["status"]["quantity"])
    report.figure(
        refit_plots.plot_sensitivity(grid, units["catch"]),
        "Status and the first year's advised catch in each case. The blue line is the base.",
    )
    more = {with_units("Advised catch", units["catch"]): grid["advised_catch"]}
    table = cases_table(
        grid, units[size], **more, Flips=grid["flips"], Caveat=grid.get("caveat", "")
    )
    report.table(table, "Recent status in each case, judged against that case's own thresholds.")


def _add_weights(report: Report, tables: Tables, units: Units) -> None:
    report.section("Weight on the recruit index")
    grid, keys = tables["weights_grid"], ["quantity", "stock", "area", "sex"]
    cells = [
        Cell(number(estimate)) if sound else Cell(f"{number(estimate)}, not converged", "warn")
        for estimate, sound in zip(grid["estimate"], grid["converged"], strict=True)
    ]
    across = grid.assign(cell=cells).pivot(index=keys, columns="recruit_weight", values="cell")
    spread = grid.groupby(keys)["relative_range"].first().map("{:.0%}".format)
    report.table(
        readable(across.rename(columns="weight {:g}".format).join(spread).reset_index()),
        f"Least-squares recent abundance ({units['abundance']}) and F (per year).",
    )


def _add_self_test(report: Report, tables: Tables, units: Units) -> None:
    report.section("Self-test")
    report.figure(
        refit_plots.plot_self_test(tables["self_test_replicates"]),
        "Errors of refits to data simulated from this fit. They should straddle zero.",
    )
    report.table(readable(tables["self_test"]), "Bias and coverage of those refits.")
