"""From the last assessment to the new one by one change at a time, and what each change moved."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from pkgutil import resolve_name
from statistics import NormalDist
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from fishbayes.diagnostics.changes import (
    TODAYS_MODEL,
    Change,
    Stored,
    changed_leaves,
    differences,
    leaves,
    stages,
)
from fishbayes.diagnostics.forecast import forecast_table
from fishbayes.diagnostics.grid import DEFAULT_P_STAR
from fishbayes.diagnostics.refits import Refitter
from fishbayes.errors import ConvergenceWarning, InputError
from fishbayes.inference.dynamics import by_draw
from fishbayes.inference.fit import Fit, population_model
from fishbayes.inference.model import PopulationModel
from fishbayes.inference.reuse import reusing_series, starting_from
from fishbayes.io import parse_settings
from fishbayes.management.baseline import baselines
from fishbayes.management.pooling import pooled_error, probability_interval
from fishbayes.management.projection_settings import ProjectionSettings
from fishbayes.management.projector import Projector, Solver, goals_of
from fishbayes.management.status import StatusDraws
from fishbayes.management.status_settings import StatusSettings
from fishbayes.page.wording import UNSTATED
from fishbayes.progress import announce
from fishbayes.summary import ESTIMATE_COLUMNS, interval_quantiles, stack_tables, summarise

LAST, ADVICE = "last assessment", "advised_catch"
#: A change of fewer Monte Carlo standard errors may be chance, since a bridge has dozens.
REAL_CHANGE = 3
#: The settings of a projection that name years, and so move on with the data.
DATED = ("known_catch", "known_fishing_mortality", "start_year", "covariates")
UNFITTED = ("status settings", "projection settings")
COLUMNS = [*ESTIMATE_COLUMNS, "monte_carlo_error", "year", "units", "basis"]


class Refit(Protocol):
    def __call__(self, *, model: PopulationModel, method: str, checks: bool) -> Fit: ...


class Step(NamedTuple):
    name: str
    fit: Fit
    changes: list[Change]


@dataclass(frozen=True, eq=False)
class Bridge:
    """``fit`` is the new one, and ``failures`` name what did not converge on the way.
    ``knows_defaults`` says that the last fit recorded what its user chose."""

    fit: Fit
    steps: pd.DataFrame
    by_year: pd.DataFrame
    changes: pd.DataFrame
    forecast: pd.DataFrame
    notes: tuple[str, ...]
    failures: tuple[str, ...]
    knows_defaults: bool

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """By file name."""
        own = {"bridge": self.steps, "bridge_by_year": self.by_year, "changes": self.changes}
        return own | ({} if self.forecast.empty else {"forecast": self.forecast})


def refitted_steps(
    last: Fit, model: PopulationModel, method: str, refit: Refit, progress: bool | None
) -> Iterator[Step]:
    """Each stage that changes the fit, ending with ``model``. One that is no model by itself, as
    when a setting names a survey that is yet to come, is taken together with the next."""
    before, goal, waiting = last, Stored.of(model, method), list[str]()
    was = planned = Stored.of(population_model(last), last.method)
    is_ours = last.superseded or last.additions != model.additions

    def step(name: str, fitted: PopulationModel, how: str, *, is_last: bool) -> Step:
        name = " and ".join([*waiting, name])
        announce(f"Refitting with {name}", show=progress)
        with starting_from(None if before.superseded else Refitter.like(before, {}).nearby):
            fit = refit(model=fitted, method=how, checks=is_last)
        if fit.model.kind != before.model.kind:
            return Step(name, fit, [Change("model", "model", "", before.model.kind, model.kind)])
        ours = [Change("model", "model", "", "as it was fitted", "today's")] * is_ours
        return Step(name, fit, ours + differences(was, Stored.of(population_model(fit), how)))

    if last.model.kind != model.kind:
        yield step("changed model", model, method, is_last=True)
        return
    if last.method == "bayes" and not is_ours:
        resolve_name("fishbayes.inference.fitting:keep_runs")(last)
    way = stages(population_model(last), was, model, goal, last.spec.get("stated", []))
    for name, stage in way:
        if not (is_ours and name == TODAYS_MODEL) and not differences(planned, stage):
            continue
        planned = stage
        try:
            mixed = stage.model(model)
            built = Stored.of(mixed, stage.method)
            if not is_ours and not differences(was, built):
                continue
            if not differences(built, goal):
                break
            found = step(name, mixed, stage.method, is_last=False)
        except (ValueError, LookupError, RuntimeError):
            waiting.append(name)
            continue
        # A method may undo a change, as least squares does that of its rule for zeros.
        if found.changes:
            yield found
            before, was = found.fit, Stored.of(population_model(found.fit), stage.method)
        waiting, is_ours = [], False
    else:
        name = waiting.pop() if waiting else "other changes"
    found = step(name, model, method, is_last=True)
    yield found if found.changes else found._replace(name="the same input")


def _judged_as_before(steps: Iterator[Step], last: Fit, spec: Mapping) -> Iterator[Step]:
    """Each fit under the last one's status and projection settings, and then under the new."""
    status, projection = StatusSettings.of(last).to_spec(), last.spec.get("projection", {})
    new = {name: spec.get(name, {}) for name in ("status", "projection")}
    now, years = {"status": status, "projection": projection}, population_model(last).catch_years

    def moved_to(step: Step, **sections: Mapping) -> Step:
        nonlocal now
        changes = list(changed_leaves("setting", leaves(now), leaves(now := now | sections)))
        return Step(
            step.name, replace(step.fit, spec={**step.fit.spec, **now}), step.changes + changes
        )

    for step in steps:
        model, sections = population_model(step.fit), {}
        if any(own[-1] > years[s][-1] for s, own in model.catch_years.items() if s in years):
            sections["projection"] = {k: v for k, v in projection.items() if k not in DATED}
            sections["projection"] |= {k: v for k, v in new["projection"].items() if k in DATED}
        try:
            StatusSettings.for_model(model, now["status"])
        except InputError:
            sections["status"] = new["status"]
        yield moved_to(step, **sections)
    for name, section in new.items():
        if (changed := moved_to(Step(f"{name} settings", step.fit, []), **{name: section})).changes:
            yield changed


def bridge(
    last: Fit,
    model: PopulationModel,
    method: str,
    spec: Mapping,
    refit: Refit,
    *,
    interval: float,
    hindcast: bool,
    progress: bool | None,
) -> Bridge:
    """``spec`` has the new status and projection settings."""
    first, stocks = StatusDraws(last), list(model.catch_years)
    # A lone stock is the same one, whatever it was called.
    called = (
        dict.fromkeys(first.periods, stocks[0]) if len(first.periods) == len(stocks) == 1 else {}
    )
    then = {called.get(stock, stock): own.recent for stock, own in first.periods.items()}
    rows, annual, changes, notes, later = [], [], [], [], None
    failures: dict[tuple[str, ...], str] = {}
    refits = refitted_steps(last, model, method, refit, progress)
    # Each table says which of its steps did not converge.
    with reusing_series(), warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        for step in chain([Step(LAST, last, [])], _judged_as_before(refits, last, spec)):
            status = first if step.fit is last else StatusDraws(step.fit)
            for stock, groups in status.annual.items():
                keys = {"step": step.name, "stock": called.get(stock, stock)}
                table = _status_rows(status, stock, then.get(keys["stock"]), interval)
                try:
                    table.append(_advice_row(step.fit, stock, interval))
                except InputError as error:
                    notes.append(f"There is no advised catch at the step “{step.name}”. {error}")
                draws = groups["posterior"].drop_vars("catch")
                by_year = summarise(draws, interval=interval, point=groups.get("point"))
                rows.append((step.fit.caveat(stock), keys, pd.DataFrame(table, columns=COLUMNS)))
                annual.append((step.fit.caveat(stock), keys, by_year))
            changes += [(step.name, *change) for change in step.changes]
            if step.fit is not last:
                failures.setdefault(tuple(step.fit.failures()), step.name)
            if later is None and _ends(status) > _ends(first):
                later = status
        steps = _with_changes(stack_tables(rows))
        advice = steps[(steps["step"] == LAST) & (steps["quantity"] == ADVICE)]
        forecast, said = forecast_table(first, later, called, advice, interval, hindcast, progress)
    listed = pd.DataFrame(changes, columns=["step", *Change._fields])
    tables = (steps, stack_tables(annual), listed, forecast)
    remarks = tuple(dict.fromkeys([*notes, *said]))
    # The new fit speaks for itself.
    failures.pop(tuple(step.fit.failures()), None)
    failed = (f"At the step “{name}”: {line}" for lines, name in failures.items() for line in lines)
    return Bridge(step.fit, *tables, remarks, tuple(failed), "stated" in last.spec)


def _ends(status: StatusDraws) -> int:
    return max(int(own.recent[-1]) for own in status.periods.values())


def _status_rows(
    status: StatusDraws, stock: str, then: np.ndarray | None, interval: float
) -> list[tuple]:
    """With the stock and F of the years that the last assessment judged, which tell a changed
    view of the past from a change in the stock."""
    size, groups = status.measure.quantity, {}
    for group, judged in status.groups.items():
        groups[group] = judged.sel(stock=stock, drop=True)
        with suppress(KeyError):
            past = status.annual[stock][group].sel(year=then).mean("year")
            groups[group].update({f"{size}_then": past[size], "f_then": past["fishing_mortality"]})
    rows, last_year = [], status.periods[stock].recent[-1]
    for name, values in groups["posterior"].items():
        draws, name = by_draw(values), str(name)
        year = then[-1] if then is not None and name.endswith("_then") else last_year
        if values.dtype == bool:
            spread = probability_interval([draws[None] > 0], [1.0], interval).ravel()
            error = pooled_error([draws[None] > 0], [1.0]).item()
            rows.append((f"p_{name}", *spread, error, year, "", ""))
        elif np.isfinite(draws).all():
            middle, *ends = np.quantile(draws, interval_quantiles(interval))
            # A median is as uncertain as the chance of lying above it.
            error = pooled_error([draws[None] > middle], [1.0]).item()
            error = np.ptp(np.quantile(draws, [0.5 - error, 0.5 + error])) / 2
            if "point" in groups:
                middle, error = groups["point"][name].item(), 0.0
            is_size = name == "b_msy" or (name.startswith(size) and "ratio" not in name)
            rows.append((name, middle, *ends, error, year, status.measure.units * is_size, ""))
    return rows


def _advice_row(fit: Fit, stock: str, interval: float) -> tuple:
    """The catch for the projection's first goal, within the limits of its Monte Carlo error."""
    asked = {"seed": fit.sampling.seed, **fit.spec.get("projection", {})}
    if not any(asked.get(goal) for goal in ("p_star", "ices_rule", "rebuild_by")):
        asked["p_star"] = DEFAULT_P_STAR
    baseline = baselines(fit, [stock])[stock]
    projector = Projector(baseline, parse_settings(ProjectionSettings, asked))
    goal, solver = goals_of(projector)[0], Solver([projector], [1.0])
    if (found := solver.solve(goal, "catch")).note:
        raise InputError(found.note)
    z = NormalDist().inv_cdf(interval_quantiles(interval)[2])
    chances = np.clip(goal.probability + z * found.monte_carlo_error * np.array([-1, 1]), 1e-6, 1)
    ends = np.sort([solver.solve(replace(goal, probability=p), "catch").estimate for p in chances])
    about = (projector.start_year, baseline.units["catch"], goal.name)
    return (ADVICE, found.estimate, *ends, np.ptp(ends) / (2 * z), *about)


def _with_changes(table: pd.DataFrame) -> pd.DataFrame:
    before = table.groupby(["stock", "quantity"], sort=False).shift()
    change = change_between(before, table)
    # A step with no refit has the draws of the one before, so chance has no part in its change.
    change["moved"] |= table["step"].isin(UNFITTED) & (change["change"].abs() > 0)
    return pd.concat(
        [table.drop(columns="caveat", errors="ignore"), change, table.filter(["caveat"])], axis=1
    )


def change_between(before: pd.DataFrame, after: pd.DataFrame) -> pd.DataFrame:
    """For rows of a bridge: the ``change``, its Monte Carlo error, and whether it has ``moved`` by
    more than that allows. There is none between different units."""
    units = [rows["units"].fillna("") for rows in (before, after)]
    is_alike = (units[0] == units[1]) | units[0].str.startswith(UNSTATED)
    change = (after["estimate"] - before["estimate"]).where(is_alike)
    error = np.hypot(before["monte_carlo_error"], after["monte_carlo_error"])
    moved = (change != 0) & change.notna() & ~(change.abs() <= REAL_CHANGE * error)
    return pd.DataFrame({"change": change, "change_error": error, "moved": moved})
