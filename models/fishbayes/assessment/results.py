"""Everything that ``assess`` makes of a fit: its tables, its files and its report."""

from collections.abc import Mapping
from dataclasses import dataclass
from pkgutil import resolve_name

import pandas as pd

from fishbayes import diagnostics
from fishbayes.assessment.models import POPULATION_MODELS
from fishbayes.diagnostics.comparison import Comparison
from fishbayes.errors import InputError
from fishbayes.indicators.lights.table import TrafficLights, traffic_lights
from fishbayes.inference.fit import Fit
from fishbayes.io import OutputFolder
from fishbayes.management.catch_record import CatchRecord, about, status_cautions
from fishbayes.management.estimates import estimates
from fishbayes.management.history import quadrant_test
from fishbayes.management.projection import project
from fishbayes.management.risk_output import RiskTables, risk_tables
from fishbayes.management.status_record import StatusRecord
from fishbayes.management.status_settings import population_model
from fishbayes.report.checks.comparison import flip_sentences, plot_comparison, status_overview
from fishbayes.report.indicators.traffic_lights import add_traffic_lights
from fishbayes.report.risk.section import add_risk
from fishbayes.report.shared.page import Report
from fishbayes.report.stock.status import add_history, add_status
from fishbayes.report.stock.technical import add_technical

METHODS = {
    "bayes": "Bayesian {} model",
    "least-squares": "Least-squares {} model; chances are shares of bootstrap runs",
    "mode": "Posterior mode of the {} model, for a quick look; intervals are approximate",
}


@dataclass(frozen=True, eq=False)
class Results:
    """``tables`` are by file name. An analysis that the data rule out is None, with a note."""

    fit: Fit
    interval: float
    status: StatusRecord
    tables: Mapping[str, pd.DataFrame]
    risk: RiskTables | None
    lights: TrafficLights | None
    scenarios: Comparison | None
    notes: tuple[str, ...]

    def write(self, folder: OutputFolder) -> None:
        self.fit.save(folder.path("fit.nc"))
        for name, table in self.tables.items():
            folder.write_table(f"{name}.csv", table)
        if self.risk is not None:
            self.risk.write(folder)
        folder.write_text("report.html", self.report().render())

    def report(self) -> Report:
        fit, tables, model = self.fit, self.tables, population_model(self.fit)
        title = fit.spec.get("title") or "Stock assessment"
        report = Report(title, METHODS[fit.method].format(model.kind), caveat=fit.caveat())
        add_status(report, self.status, self.interval)
        add_history(report, self.status, tables["quadrants"])
        if self.notes:
            report.heading("Notes")
            report.bullets(self.notes)
        if self.scenarios is not None:
            report.section("Scenarios", new_page=True)
            for sentence in flip_sentences(self.scenarios):
                report.warning(sentence)
            report.table(status_overview(self.scenarios), "Recent status under each scenario.")
            report.figure(plot_comparison(self.scenarios), "Each scenario's estimates.")
        if self.risk is not None:
            add_risk(report, self.risk)
        if self.lights is not None:
            add_traffic_lights(report, self.lights)
        if sections := POPULATION_MODELS[model.kind].sections:
            resolve_name(sections)(report, fit, interval=self.interval, tables=tables)
        add_technical(report, fit, tables, self.interval)
        return report


def assessment_results(fit: Fit, interval: float, scenarios: Comparison | None = None) -> Results:
    status = StatusRecord.of(fit, interval)
    tables = _fit_tables(fit, status, interval)
    notes, risk, lights = [*fit.notes, *_cautions(fit, status)], None, None
    try:
        risk = risk_tables(project(fit), interval=interval)
        notes += risk.notes
    except InputError as error:
        notes.append(f"There are no risk tables. {error}")
    if "indicators" in fit.spec:
        lights = traffic_lights(fit, interval=interval)
        tables |= {"traffic_lights": lights.annual, "recent_lights": lights.recent}
    if scenarios is not None:
        tables |= {"status_by_fit": scenarios.status, "estimates_by_fit": scenarios.estimates}
        if scenarios.ensemble is not None:
            tables["status_combined"] = scenarios.ensemble
    return Results(
        fit, interval, status, tables, risk, lights, scenarios, tuple(dict.fromkeys(notes))
    )


def _cautions(fit: Fit, status: StatusRecord) -> list[str]:
    """What qualifies each stock's status."""
    model, recent_years = population_model(fit), status.settings.recent_catch_years
    catch = model.trajectories(fit.posterior)["catch"]
    return [
        about(str(stock), note)
        for stock, series in model.series.groupby("stock", sort=False)
        for note in status_cautions(
            CatchRecord.of(catch, series, recent_years),
            status.levels(str(stock))["estimate"].to_dict(),
        )
    ]


def _fit_tables(fit: Fit, status: StatusRecord, interval: float) -> dict[str, pd.DataFrame]:
    tables = {
        "estimates": estimates(fit, interval=interval),
        "status": status.table,
        "status_by_year": status.by_year,
        "quadrants": fit.flag(quadrant_test(status.by_year, status.measure.quantity)),
        "convergence": fit.flag(fit.convergence),
        "index_fits": diagnostics.predictive_intervals(fit, interval=interval),
    }
    if "prior" in fit.groups:
        tables["predictive_checks"] = diagnostics.predictive_checks(fit, interval=interval)
        tables["priors"] = diagnostics.prior_to_posterior(fit, interval=interval)
    if own := POPULATION_MODELS[fit.model.kind].tables:
        tables |= resolve_name(own)(fit, interval=interval)
    return tables
