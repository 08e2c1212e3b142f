"""The page that shows what a biology file implies."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from fishbayes.biology.life_history.curves import SEXES
from fishbayes.biology.life_history.description import Biology
from fishbayes.biology.life_history.life_table import life_table
from fishbayes.report.shared.page import Report
from fishbayes.report.shared.style import BLUE, VERMILION, panels, shared_legend, styled

SEX_COLOURS = {"female": VERMILION, "male": BLUE}
LENGTH_LABEL = "Length (mm)"


def biology_report(biology: Biology, schedules: xr.Dataset, encounter_rate: float) -> Report:
    report = Report(f"Biology of {biology.name}", "Growth, reproduction and regulations")
    report.section("By size")
    report.figure(plot_biology(biology), "The description, by 1 mm size class.")
    report.section("Transition matrices")
    report.text(
        "How often animals moult depends on how long they have waited, and so on how many are "
        f"caught first. These are averages at an encounter rate of {encounter_rate:g} a year."
    )
    report.figure(
        plot_transitions(schedules),
        "The chance of each size after a season, for the seasons in which animals moult. "
        "The diagonal is those that stay in their bin.",
    )
    report.section("Sources")
    add_sources(report, biology)
    return report


def add_sources(report: Report, biology: Biology) -> None:
    sources = biology.provenance()
    if sources.empty:
        report.text("The biology file does not say where its values come from.")
        return
    rebuilt = sources[sources["status"] == "reconstructed"]
    report.text(
        f"{len(biology.published)} settings of the biology are marked as published, and "
        f"{len(rebuilt)} as reconstructed."
    )
    if len(rebuilt):
        report.table(rebuilt[["setting", "source"]], "Reconstructed, not published.")


@styled
def plot_biology(biology: Biology) -> Figure:
    table, growth = life_table(biology, biology.calendar), biology.growth
    sizes = table.sizes
    first_year = [growth.annual_moult_chance(sex, sizes, np.ones(1))[:, 0] for sex in SEXES]
    drawn: list[tuple[str, str, np.ndarray | list[np.ndarray]]] = [
        ("Mean moult increment", "mm", [growth.increment[sex].mean(sizes) for sex in SEXES]),
        ("Moulting after one year", "probability", first_year),
        ("Moulting twice in a year", "probability", table.double_moult),
        ("Maturity", "share", table.maturity[:1]),
        ("Fecundity", "thousand eggs", [table.fecundity / 1000]),
        ("Weight", "kg", table.weight / 1000),
        ("Retained by a trap", "share", table.retention),
        ("Of legal size", "share", table.legal),
        ("Hard-shell mortality", "per year", table.hard_shell),
    ]
    figure, axes = panels(len(drawn), height=2.0)
    for panel, (title, unit, curves) in zip(axes, drawn, strict=True):
        for sex, curve, dashes in zip(SEXES, curves, ("-", "--"), strict=False):
            panel.plot(sizes, curve, dashes, color=SEX_COLOURS[sex], label=sex)
        panel.set(title=title, xlabel=LENGTH_LABEL, ylabel=unit)
        panel.set_ylim(0, 1.1 * np.max(curves) or 1)
    shared_legend(figure)
    return figure


@styled
def plot_transitions(schedules: xr.Dataset) -> Figure:
    moults = schedules["moult_probability"].max(["sex", "size"]) > 0
    seasons = schedules["season"].to_numpy()[moults]
    edges = np.append(schedules["size"], schedules["upper"][-1])
    figure, axes = panels(len(SEXES) * len(seasons), columns=4, height=2.2, sharey=True)
    shown = [(sex, season) for sex in SEXES for season in seasons]
    for panel, (sex, season) in zip(axes, shown, strict=True):
        matrix = schedules["transition"].sel(sex=sex, season=season)
        mesh = panel.pcolormesh(edges, edges, matrix.T, cmap="Blues", vmin=0, vmax=1)
        panel.set(title=f"{sex.capitalize()}s, {season}", xlabel="Length before (mm)")
    axes[0].set_ylabel("Length after (mm)")
    figure.colorbar(mesh, ax=axes, label="probability")
    return figure
