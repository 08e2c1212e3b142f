"""Another program's assessment, from AGEPRO's input, as a projection like any other."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from fishbayes.ages.agepro import Agepro, read_agepro
from fishbayes.ages.agepro_projection import AgeproDynamics
from fishbayes.errors import InputError
from fishbayes.inference.dynamics import Step
from fishbayes.io import parse_settings
from fishbayes.io.specs import overrides
from fishbayes.management.baseline import Baseline, CatchRecord
from fishbayes.management.equilibrium import LongRun
from fishbayes.management.future import Future
from fishbayes.management.harvest import effort_for_catch
from fishbayes.management.projection import ONLY_STATE, Projection, projection_of
from fishbayes.management.projection_settings import ProjectionSettings, laid_over
from fishbayes.management.references import StockMeasure
from fishbayes.management.status_settings import StatusSettings
from fishbayes.summary import ALL, SAMPLE_DIMS, SERIES_KEYS

#: By the code in [REBUILD].
MEASURES = (
    StockMeasure("spawning_biomass", "tonnes", "spawning biomass at the time of spawning"),
    StockMeasure("biomass", "tonnes"),
)
UNITS = dict.fromkeys(["spawning_biomass", "biomass", "catch"], "tonnes") | {
    "abundance": "thousands",
    "fishing_mortality": "per year",
    "natural_mortality": "per year",
}
SPR, DEPLETED_BELOW, REMOVALS = 0.4, 0.5, 2


def project_agepro(path: str | Path, *, progress: bool = False, **settings: object) -> Projection:
    """Run an AGEPRO input file and its bootstrap numbers at age through the risk tables.

    Parameters
    ----------
    path
        The ``.inp`` file. Its ``.bsn`` file is sought beside it.
    progress
        Whether to show a progress bar.
    **settings
        Those of ``project``, which take the place of the file's own harvest and goals.
    """
    return projection_from(read_agepro(Path(path)), settings, progress)


def projection_from(file: Agepro, given: Mapping[str, object], progress: bool) -> Projection:
    notes = list(file.notes)
    plan = _plan(file, notes)
    notes += overrides(plan, given, "the file's")
    settings = parse_settings(ProjectionSettings, laid_over(plan, given), file.path)
    if refused := settings.about_recruitment():
        raise InputError(f"{file.path}: its own [RECRUIT] sets recruitment, not {refused[0]}.")
    baseline = _baseline(file, settings, notes)
    return projection_of({ONLY_STATE: {ALL: baseline}}, settings, {ONLY_STATE: 1.0}, progress)


def _plan(file: Agepro, notes: list[str]) -> dict[str, object]:
    """Options begin where the file's goal does; or else once its harvest is all F or all catch."""
    years, harvest = file.years.tolist(), file.plain["HARVEST"]
    is_catch, amounts = harvest[0] > 0, harvest[1:].sum(axis=0).tolist()
    if is_catch.any() and file.fleets > 1:
        raise InputError(f"{file.path}: [HARVEST]: quotas for several fleets are not read; give F.")
    if (harvest[0] == REMOVALS).any() and "DISCARD" in file.vectors:
        raise InputError(f"{file.path}: [HARVEST]: a quota must be of landings, not removals.")
    start = steady = years[np.flatnonzero(np.diff(is_catch, prepend=~is_catch[:1]))[-1]]
    plan: dict[str, object] = {"years": len(years), "seed": file.seed}
    if (rebuild := file.plain.get("REBUILD")) is not None:
        start = years[0] + 1
        plan |= {"rebuild_by": int(rebuild[0]), "rebuild_probability": rebuild[3] / 100}
    if (p_star := file.plain.get("PSTAR")) is not None:
        start, plan["p_star"] = int(p_star[-1]), p_star[:-2].tolist()
        notes.append(f"A limit for P* is judged in {start}, and is then kept for the later years.")
    if start not in years:
        raise InputError(f"{file.path}: its goal begins in {start}, outside its years.")
    planned = dict(zip(years, amounts, strict=True))
    for name, wanted in (("known_catch", True), ("known_fishing_mortality", False)):
        plan[name] = {y: planned[y] for y in file.years[is_catch == wanted].tolist() if y < start}
    if steady <= start:
        rule = "catch" if is_catch[-1] else "fishing_mortality"
        schedule = {year: amount for year, amount in planned.items() if year >= start}
        plan["options"] = [{"catch_multiplier": 0}, {rule: schedule, "name": "As in the file"}]
    else:
        notes.append(f"The file's harvest from {start} on gives way to the options.")
    return plan | {"start_year": start}


def _baseline(file: Agepro, settings: ProjectionSettings, notes: list[str]) -> Baseline:
    """The file has no past, so its first year, fished as it plans, stands for the recent ones."""
    dynamics, code = AgeproDynamics(file), int(file.plain.get("REBUILD", np.zeros(4))[2])
    if code >= len(MEASURES):
        raise InputError(f"{file.path}: [REBUILD]: a target for mean biomass is not read.")
    if dynamics.runs < file.runs:
        notes.append(f"Each bootstrap row is run {dynamics.runs} times, not {file.runs}.")
    conditions = Future(dynamics, np.random.default_rng(settings.seed)).conditions(0)
    kind, planned = file.plain["HARVEST"][0, 0], file.plain["HARVEST"][1:, 0].sum()
    effort = planned + 0 * dynamics.recent_effort
    if kind:
        effort = effort_for_catch(dynamics, dynamics.start, conditions, planned)
    first, measure = dynamics.step(dynamics.start, conditions, effort), MEASURES[code]
    dynamics.recent_effort = effort
    levels = _levels(file, dynamics, first, code, notes)
    status = StatusSettings(reference="stated", **levels)  # type: ignore[arg-type]
    stated = {n.replace("stock", measure.quantity): v for n, v in status.stated(ALL).items()}
    size, year = first.totals[measure.source], file.years[:1]
    now = {measure.quantity: size, "fishing_mortality": effort[None], "catch": first.catch}
    chances = {
        "p_depleted": np.mean(size < levels["stock_threshold"]),
        "p_overfishing": np.mean(effort > levels["f_threshold"]),
    }
    catch = pd.DataFrame({ALL: [np.median(first.catch)]}, year)
    return Baseline(
        stock=ALL,
        series=pd.DataFrame(dict.fromkeys(SERIES_KEYS, ALL), [ALL]),
        dynamics=dynamics,
        status=status,
        measure=measure,
        references={name: np.full(effort.size, level) for name, level in stated.items()},
        estimates={**stated, **chances, "f_recent": float(np.median(effort))},
        history=xr.Dataset(
            {n: ((*SAMPLE_DIMS, "year"), v[..., None]) for n, v in now.items()}, {"year": year}
        ),
        units=UNITS,
        caveat="",
        record=CatchRecord(catch, pd.Index([]), 1),
        name=file.title,
        notes=tuple(notes),
    )


def _levels(
    file: Agepro, dynamics: AgeproDynamics, first: Step, code: int, notes: list[str]
) -> dict[str, float]:
    """The file's own. F40%, and the stock that it leaves, stand in for any that it lacks."""
    points = file.plain.get("REFPOINT", np.zeros(4))
    f_limit = file.plain["PSTAR"][-2] if "PSTAR" in file.plain else points[3]
    threshold, target = points[code], file.plain.get("REBUILD", np.zeros(4))[1]
    long_run = LongRun(dynamics, first.state.numbers[:, :1].mean(keepdims=True))
    wanted = SPR * long_run.unfished().totals["spawning_biomass"][0]
    f_proxy = long_run.effort_leaving(wanted, lambda step: step.totals["spawning_biomass"][0])
    if not f_limit:
        f_limit = float(f"{f_proxy.item():.3g}")
        notes.append(f"The file has no F threshold, so F40% stands in: {f_limit:g}.")
    if not target and not threshold:
        target = float(f"{long_run.at(f_proxy).totals[MEASURES[code].source].item():.3g}")
        notes.append(f"The file has no target, so the stock at F40% stands in: {target:,.0f} t.")
    if not threshold:
        threshold = DEPLETED_BELOW * target
        notes.append("The file has no threshold for the stock, so half of the target stands in.")
    return {
        "stock_threshold": threshold,
        "stock_target": target or threshold,
        "f_threshold": f_limit,
    }
