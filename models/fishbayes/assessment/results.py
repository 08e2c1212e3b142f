"""Everything that ``assess`` makes of a fit: its tables, its files and its report."""

from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from pkgutil import resolve_name

import pandas as pd
import xarray as xr

from fishbayes import diagnostics
from fishbayes.assessment.spec import check_stock_names
from fishbayes.batch.processes import cores
from fishbayes.diagnostics.comparison import Comparison
from fishbayes.diagnostics.grid import BASE, case_rows, comparisons_with
from fishbayes.diagnostics.influence import pulls_on_scale
from fishbayes.errors import InputError
from fishbayes.indicators.lights import TrafficLights, traffic_lights
from fishbayes.inference.assumed import Assumed
from fishbayes.inference.fit import Fit, population_model
from fishbayes.inference.registry import POPULATION_MODELS
from fishbayes.io import OutputFolder
from fishbayes.management.baseline import CatchRecord, about
from fishbayes.management.estimates import estimates, quadrant_test
from fishbayes.management.projection import project
from fishbayes.management.risk import RiskTables, risk_tables
from fishbayes.management.status import StatusDraws, StatusRecord
from fishbayes.page.report import Hinge, Report, drawn_now
from fishbayes.page.wording import named_note, naming_stocks
from fishbayes.report.checks.comparison import add_comparison
from fishbayes.report.checks.review import add_grid
from fishbayes.report.risk.section import add_risk
from fishbayes.report.risk.summary import StockRisks
from fishbayes.report.risk.wording import recent_catch_fact, risk_hinges
from fishbayes.report.second_core import SecondCore
from fishbayes.report.stock.as_read import add_data_as_read, as_read_file
from fishbayes.report.stock.assumptions import (
    NO_CASES,
    VERDICT_HOLDS,
    add_assumptions,
    add_comparisons,
    assumptions_of,
    not_tested,
    status_hinges,
    untested_hinge,
)
from fishbayes.report.stock.status import (
    add_catch_and_recruitment,
    add_history,
    add_status,
    status_card,
)
from fishbayes.report.stock.technical import METHODS, add_technical
from fishbayes.report.traffic_lights import add_traffic_lights
from fishbayes.summary import interval_quantiles

NOTHING_TRIED = Hinge("Not tested.", "No other assumption was tried.")
NO_DOUBTS = pd.DataFrame(columns=["stock", "topic", "finding", "verdict"])


def assumptions_file(fit: Fit) -> pd.DataFrame:
    """A row for each stock and assumption."""
    model = population_model(fit)
    assumptions = model.assumptions(fit.method)
    rows = [
        (stock, row.setting, row.what, ", ".join(row.applies_to), row.value, row.decisive)
        for stock in model.catch_years
        for row in assumptions
        if row.holds_for(stock)
    ]
    columns = ["stock", "setting", "assumption", "applies_to", "value", "fixes_scale"]
    return fit.flag(pd.DataFrame(rows, columns=columns))


def _scenario_rows(fit: Fit, name: str, scenario: Fit, compared: Comparison) -> pd.DataFrame:
    """Those of ``sensitivity``. ``setting`` lists the ones in which the scenario differs."""
    stated = (assumptions_file(each)[["stock", "setting", "value"]] for each in (fit, scenario))
    differing = pd.concat(each.drop_duplicates() for each in stated).drop_duplicates(keep=False)
    rows = case_rows(scenario, compared.status[compared.status["fit"] == name]).reset_index()
    settings = [differing.loc[differing["stock"] == s, "setting"].unique() for s in rows["stock"]]
    return rows.assign(setting=[*map(", ".join, settings)], case=f"the scenario “{name}”")


@dataclass(frozen=True, eq=False)
class Results:
    """``tables`` are by file name. An analysis that the data rule out is None, with a note.
    ``cases`` has each stock's status as assessed, then under all else that was tried."""

    fit: Fit
    interval: float
    status: StatusRecord
    status_draws: xr.Dataset
    tables: Mapping[str, pd.DataFrame]
    risk: RiskTables | None
    lights: TrafficLights | None
    scenarios: Comparison | None
    cases: pd.DataFrame
    notes: tuple[str, ...]
    beside: SecondCore | None = None

    @property
    def withheld_verdicts(self) -> dict[str, str]:
        """By stock, what its model says in place of a verdict that the data cannot bear."""
        doubts = self.tables.get("status_doubts", NO_DOUBTS)
        return {row["stock"]: row["verdict"] for row in doubts.to_dict("records") if row["verdict"]}

    def hinges(self, stock: str) -> list[Hinge]:
        """What a stock's status rests on: its model's own doubts, then the cases tried."""
        doubts = self.tables.get("status_doubts", NO_DOUBTS)
        rows = doubts.loc[doubts["stock"] == stock, ["topic", "finding", "verdict"]].to_numpy()
        tried = status_hinges(self.cases, stock)
        if stock in self.withheld_verdicts:
            tried = [hinge for hinge in tried if hinge.topic != VERDICT_HOLDS]
        return [Hinge(topic, text, bool(verdict)) for topic, text, verdict in rows] + tried

    def write(self, folder: OutputFolder) -> None:
        """All but the fit itself, which ``saving`` writes."""
        report = self.report()
        for name, table in self.tables.items():
            folder.write_table(f"{name}.csv", table)
        if self.risk is not None:
            self.risk.write(folder)
        report.write_in(folder)

    def report(self) -> Report:
        fit = self.fit
        title = fit.spec.get("title") or "Stock assessment"
        draw = self.beside.draw if self.beside else drawn_now
        subtitle = METHODS[fit.method].format(fit.model.kind)
        report = Report(title, subtitle, caveat=fit.caveat(), draw=draw)
        with naming_stocks(fit.spec.get("stock_names", {})):
            self._add_for_managers(report)
            add_data_as_read(report, population_model(fit))
            if sections := POPULATION_MODELS[fit.model.kind].sections:
                resolve_name(sections)(report, fit, interval=self.interval, tables=self.tables)
            add_technical(report, fit, self.tables, self.status_draws, self.interval)
        return report

    def _add_summary(self, report: Report, assumptions: list[Assumed]) -> None:
        """The first screen: where each stock stands, what each catch risks, and what that hinges
        on."""
        report.section("Summary")
        for stock in self.status.periods:
            card = status_card(self.status, stock, self.withheld_verdicts.get(stock))
            hinges = self.hinges(stock)
            options: pd.DataFrame | str = "This stock was not projected; see the notes."
            if self.risk is not None and stock in self.risk.stocks:
                risks = StockRisks(self.risk, stock)
                card = replace(card, facts={**card.facts, **recent_catch_fact(risks.baseline)})
                options = risks.in_brief()
                hinges += risk_hinges(risks)
            hinges += untested_hinge(assumptions, self.cases, stock)
            report.answers(card, options, hinges or [NOTHING_TRIED])
        report.text(
            f"Depleted means that {self.status.measure.name} is below its threshold, and "
            "overfishing that fishing mortality (F) is above its own. "
            f"{not_tested(assumptions, self.cases, list(self.status.periods))} The command "
            "fishbayes diagnose tries more, and checks whether past estimates held up."
        )

    def _add_for_managers(self, report: Report) -> None:
        tables, model, measure = self.tables, population_model(self.fit), self.status.measure
        assumptions = assumptions_of(self.fit)
        self._add_summary(report, assumptions)
        if self.notes:
            report.heading("Notes")
            report.bullets(map(named_note, self.notes))
        add_status(report, self.status, self.interval)
        add_history(report, self.status, tables["quadrants"])
        add_catch_and_recruitment(report, tables["estimates"], model.units, self.interval)
        if self.risk is not None:
            add_risk(report, self.risk)
        add_assumptions(report, assumptions, self.cases, list(self.status.periods))
        if "comparisons" in tables:
            add_comparisons(report, tables["comparisons"], measure)
        if "sensitivity" in tables:
            add_grid(report, tables, {**model.units, measure.quantity: measure.units})
        if self.scenarios is not None:
            add_comparison(report, self.scenarios, "Scenarios", self.scenarios.notes)
        if self.lights is not None:
            add_traffic_lights(report, self.lights)


@contextmanager
def saving(fit: Fit, path: Path) -> Iterator[None]:
    """Save the fit during other work, since compressing its draws needs no Python."""
    with ThreadPoolExecutor(1) as thread:
        saved = thread.submit(fit.save, path)
        yield
        saved.result()


def assessment_results(
    fit: Fit,
    interval: float,
    *,
    scenarios: Mapping[str, Fit] | None = None,
    weights: list[float] | None = None,
    sensitivity: pd.DataFrame | None = None,
    comparisons: bool = True,
    progress: bool | None = False,
    both_cores: bool = True,
) -> Results:
    beside = SecondCore() if both_cores and cores() > 1 else None
    judged = StatusDraws(fit)
    status = StatusRecord.of(judged, interval)
    tables = _fit_tables(judged, status, interval)
    notes, risk, lights, compared = list(fit.notes), None, None, None
    for stock in judged.series:
        levels = status.levels(stock)["estimate"].to_dict()
        notes += [about(stock, note) for note in CatchRecord.of(judged, stock).cautions(levels)]
    try:
        risk = risk_tables(project(fit), interval=interval)
        notes += risk.notes
    except InputError as error:
        notes.append(f"There are no risk tables. {error}")
    if "indicators" in fit.spec:
        lights = traffic_lights(fit, interval=interval)
        tables |= {"traffic_lights": lights.annual, "recent_lights": lights.recent}
    if comparisons:
        tables["comparisons"] = comparisons_with(fit, status.table, progress)
    if sensitivity is not None:
        tables["sensitivity"] = sensitivity
    tried = [tables[name] for name in ("comparisons", "sensitivity") if name in tables]
    if scenarios:
        compared = diagnostics.compare(scenarios, weights, interval=interval)
        tables |= {"status_by_fit": compared.status, "estimates_by_fit": compared.estimates}
        if compared.ensemble is not None:
            tables["status_combined"] = compared.ensemble
        tried.append(case_rows(fit, status.table).reset_index().assign(setting="", case=BASE))
        tried += [_scenario_rows(fit, name, other, compared) for name, other in scenarios.items()]
    cases = pd.concat(tried or [NO_CASES], ignore_index=True).drop_duplicates(["stock", "case"])
    said = tuple(dict.fromkeys(notes))
    return Results(
        fit, interval, status, judged.posterior, tables, risk, lights, compared, cases, said, beside
    )


def write_report(
    fit: Fit, path: Path, interval: float, stock_names: Mapping[str, str], comparisons: bool
) -> Path:
    """What ``Fit.report`` does."""
    interval_quantiles(interval)
    if fit.model.kind not in POPULATION_MODELS:
        raise InputError(
            f"A {fit.model.kind} fit has no stock to report on; its own command writes its page."
        )
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name the file, such as {path / 'report.html'}.")
    names = check_stock_names(stock_names, population_model(fit), "stock_names")
    fit = replace(fit, spec={**fit.spec, "stock_names": fit.spec.get("stock_names", {}) | names})
    results = assessment_results(
        fit, interval, comparisons=comparisons, progress=None, both_cores=False
    )
    return results.report().write(path)


def _fit_tables(
    judged: StatusDraws, status: StatusRecord, interval: float
) -> dict[str, pd.DataFrame]:
    fit = judged.fit
    tables = {
        "estimates": estimates(fit, interval=interval),
        "status": status.table,
        "status_by_year": status.by_year,
        "quadrants": fit.flag(quadrant_test(status.by_year, status.measure.quantity)),
        "convergence": fit.flag(fit.convergence),
        "assumptions": assumptions_file(fit),
        "as_read": as_read_file(population_model(fit)),
        "index_fits": diagnostics.predictive_intervals(fit, interval=interval),
    }
    if "prior" in fit.groups:
        tables["predictive_checks"] = diagnostics.predictive_checks(fit, interval=interval)
        tables["priors"] = diagnostics.prior_to_posterior(fit, interval=interval)
    if fit.method == "bayes" and "log_likelihood" in fit.groups:
        tables["scale_by_source"] = pulls_on_scale(fit, judged.posterior, interval)
    if own := POPULATION_MODELS[fit.model.kind].tables:
        tables |= resolve_name(own)(fit, interval=interval)
    return tables
