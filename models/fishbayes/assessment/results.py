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
from fishbayes.assessment.members import Members
from fishbayes.assessment.spec import check_stock_names
from fishbayes.batch.processes import cores
from fishbayes.diagnostics.bridge import Bridge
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
from fishbayes.report.checks.comparison import (
    add_answers,
    add_comparison,
    flip_hinges,
    members_sentence,
)
from fishbayes.report.checks.review import add_grid
from fishbayes.report.risk.section import add_risk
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
from fishbayes.report.update import add_bridge, add_forecast, add_movements
from fishbayes.summary import caveat_of, interval_quantiles, join_caveats

BASE_ALONE = "These are the steps of the base case; the summary below is of the ensemble."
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
    ``cases`` has each stock's status as assessed, then under all else that was tried. With
    ``scenarios``, the summary and the ``risk`` are those of their ensemble."""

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
    bridge: Bridge | None = None

    @property
    def withheld_verdicts(self) -> dict[str, str]:
        """By stock, what its model says in place of a verdict that the data cannot bear."""
        doubts = self.tables.get("status_doubts", NO_DOUBTS)
        return {row["stock"]: row["verdict"] for row in doubts.to_dict("records") if row["verdict"]}

    @property
    def caveat(self) -> str:
        pooled = "" if self.scenarios is None else caveat_of(self.scenarios.status)
        return join_caveats([self.fit.caveat(), pooled])

    def hinges(self, stock: str) -> list[Hinge]:
        """What a stock's status rests on: its model's own doubts, then the cases tried."""
        doubts = self.tables.get("status_doubts", NO_DOUBTS)
        rows = doubts.loc[doubts["stock"] == stock, ["topic", "finding", "verdict"]].to_numpy()
        tried = status_hinges(self.cases, stock)
        if self.scenarios is not None:
            tried = flip_hinges(self.scenarios, stock)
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
        if self.scenarios is not None:
            subtitle = f"An ensemble. Its base case: {subtitle}"
        report = Report(title, subtitle, caveat=self.caveat, draw=draw)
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
        record = self.status
        if self.scenarios is not None and self.scenarios.pooled is not None:
            record = self.scenarios.pooled
            report.text(members_sentence(self.scenarios))
        for stock in record.periods:
            untested = untested_hinge(assumptions, self.cases, stock)
            instead = self.withheld_verdicts.get(stock)
            add_answers(report, record, stock, self.risk, self.hinges(stock), untested, instead)
        report.text(
            f"Depleted means that {record.measure.name} is below its threshold, and "
            "overfishing that fishing mortality (F) is above its own. "
            f"{not_tested(assumptions, self.cases, list(self.status.periods))} The command "
            "fishbayes diagnose tries more, and checks whether past estimates held up."
        )

    def _add_for_managers(self, report: Report) -> None:
        tables, model, measure = self.tables, population_model(self.fit), self.status.measure
        assumptions = assumptions_of(self.fit)
        if self.bridge is not None:
            add_movements(report, self.bridge, "" if self.scenarios is None else BASE_ALONE)
        self._add_summary(report, assumptions)
        if self.notes:
            report.heading("Notes")
            report.bullets(map(named_note, self.notes))
        if self.bridge is not None:
            add_bridge(report, self.bridge)
            add_forecast(report, self.bridge, self.interval)
        if self.scenarios is not None:
            add_comparison(report, self.scenarios, "Scenarios", self.scenarios.notes)
            if self.risk is not None:
                add_risk(report, self.risk)
            report.section("The base case", new_page=True)
            report.text("The rest of this report is of the base case alone, not of the ensemble.")
            report.cards(status_card(self.status, stock) for stock in self.status.periods)
        add_status(report, self.status, self.interval)
        add_history(report, self.status, tables["quadrants"])
        add_catch_and_recruitment(report, tables["estimates"], model.units, self.interval)
        if self.risk is not None and self.scenarios is None:
            add_risk(report, self.risk)
        add_assumptions(report, assumptions, self.cases, list(self.status.periods))
        if "comparisons" in tables:
            add_comparisons(report, tables["comparisons"], measure)
        if "sensitivity" in tables:
            add_grid(report, tables, {**model.units, measure.quantity: measure.units})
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
    members: Members | None = None,
    bridge: Bridge | None = None,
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
        projection = project(members.fits, weights=members.weights) if members else project(fit)
        risk = risk_tables(projection, interval=interval)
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
    if bridge:
        notes += bridge.notes
        tables |= bridge.tables
    if members:
        notes += members.notes
        compared = diagnostics.compare(members.fits, members.weights, interval=interval)
        tables |= {"status_by_fit": compared.status, "estimates_by_fit": compared.estimates}
        if compared.ensemble is not None:
            tables["status_combined"] = compared.ensemble
        tried.append(case_rows(fit, status.table).reset_index().assign(setting="", case=BASE))
        others = (
            (name, other) for name, other in members.fits.items() if other is not members.base
        )
        tried += [_scenario_rows(fit, name, other, compared) for name, other in others]
    cases = pd.concat(tried or [NO_CASES], ignore_index=True).drop_duplicates(["stock", "case"])
    said = tuple(dict.fromkeys(notes))
    found = (tables, risk, lights, compared, cases, said)
    return Results(fit, interval, status, judged.posterior, *found, beside, bridge)


def write_report(
    fit: Fit,
    path: Path,
    interval: float,
    stock_names: Mapping[str, str],
    comparisons: bool,
    members: Members | None = None,
    bridge: Bridge | None = None,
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
        fit,
        interval,
        members=members,
        bridge=bridge,
        comparisons=comparisons,
        progress=None,
        both_cores=False,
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
