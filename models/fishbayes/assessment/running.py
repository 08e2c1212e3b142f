"""The runs that take more than one fit: an update of the last assessment, and an ensemble."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from pkgutil import resolve_name

import pandas as pd

from fishbayes.assessment.members import EnsembleSettings, Members
from fishbayes.assessment.spec import Assessment, load_fit, read_after
from fishbayes.diagnostics.bridge import Bridge, bridge
from fishbayes.diagnostics.changes import Stored, differences
from fishbayes.errors import InputError
from fishbayes.inference.fit import Fit, population_model
from fishbayes.inference.model import PopulationModel
from fishbayes.inference.reuse import reusing_series
from fishbayes.management.pooling import COMBINED
from fishbayes.management.projection import Projection, project
from fishbayes.management.status import ensemble_status
from fishbayes.management.status_settings import StatusSettings
from fishbayes.page.request import reporting
from fishbayes.progress import announce
from fishbayes.summary import interval_quantiles


@dataclass(frozen=True, eq=False, repr=False)
class Update:
    """What ``update`` returns.

    Attributes
    ----------
    fit
        The new fit.
    bridge, changes, forecast
        The tables that the command writes under those names.
    """

    fit: Fit
    bridge: pd.DataFrame
    changes: pd.DataFrame
    forecast: pd.DataFrame
    _whole: Bridge
    _interval: float

    def report(self, path: str | Path, *, export: str | Path | None = None) -> Path:
        """Write the page of ``fishbayes update``, and return its path.

        Parameters
        ----------
        path
            The HTML file, which is replaced if it exists.
        export
            A folder for each figure as SVG and PNG and each table as CSV, with their captions.
        """
        return _write_report(self.fit, path, self._interval, export, bridge=self._whole)

    def __repr__(self) -> str:
        return f"<Update: {', '.join(self.bridge['step'].unique()[1:])}>"


def update(
    last: Fit | str | Path,
    source: Assessment | str | Path,
    *,
    interval: float = 0.9,
    seed: int | None = None,
    progress: bool | None = None,
    **changes: object,
) -> Update:
    """Assess a stock again, by way of a refit for each thing that differs from the last time.

    Parameters
    ----------
    last
        The last fit, its file or its folder of results.
    source
        The new input, as ``read_assessment`` takes it or returns it.
    interval
        The probability inside each interval.
    seed
        By default the spec's, or else that of the last fit.
    progress
        Whether to show progress. By default it is shown in a terminal or a notebook.
    **changes
        Sections whose keys replace the spec's own, as for ``read_assessment``.
    """
    interval_quantiles(interval)
    last = last_fit_of(last)
    assessment = _assessment_of(source, changes, last)
    seed = assessment.sampling.get("seed", last.sampling.seed) if seed is None else seed
    found = bridge_to(assessment, last, interval, hindcast=True, seed=seed, progress=progress)
    found.fit.warn_if_unconverged()
    return Update(found.fit, found.steps, found.changes, found.forecast, found, interval)


def last_fit_of(last: Fit | str | Path) -> Fit:
    fit = last if isinstance(last, Fit) else load_fit(last)
    population_model(fit)
    return fit


def bridge_to(
    assessment: Assessment,
    last: Fit,
    interval: float,
    *,
    hindcast: bool,
    seed: int,
    progress: bool | None,
) -> Bridge:
    def refit(*, model: PopulationModel, method: str, checks: bool) -> Fit:
        step = replace(assessment, model=model, method=method)
        return step.fit(seed=seed, progress=progress, checks=checks)

    had, has = population_model(last).catch_years, assessment.model.catch_years
    if not had.keys() & has.keys() and len(had) + len(has) > 2:
        raise InputError(
            f"The last fit is of {', '.join(had)}, and the new input of {', '.join(has)}. They "
            "have no stock in common."
        )
    before, now = (max(years[-1] for years in each.values()) for each in (had, has))
    if now < before:
        raise InputError(
            f"The last fit has catch to {before}, but the new input only to {now}. To take years "
            "off, use fishbayes diagnose."
        )
    assessment.model.check_for(assessment.method)
    new = (assessment.model, assessment.method, assessment.analyses)
    return bridge(last, *new, refit, interval=interval, hindcast=hindcast, progress=progress)


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble:
    """What ``ensemble`` returns.

    Attributes
    ----------
    fits, weights
        Each member's fit and its share of the weight, by name.
    status
        The table of ``status`` for the pooled draws.
    """

    fits: Mapping[str, Fit]
    weights: Mapping[str, float]
    status: pd.DataFrame
    _members: Members
    _interval: float

    @cached_property
    def projection(self) -> Projection:
        """What ``risk_table``, ``kobe_matrix`` and ``limit_table`` take."""
        return project(self.fits, weights=self._members.weights)

    def report(self, path: str | Path, *, export: str | Path | None = None) -> Path:
        """Write the page of ``fishbayes ensemble``, and return its path.

        Parameters
        ----------
        path
            The HTML file, which is replaced if it exists.
        export
            A folder for each figure as SVG and PNG and each table as CSV, with their captions.
        """
        members = self._members
        return _write_report(members.base, path, self._interval, export, members=members)

    def __repr__(self) -> str:
        return f"<Ensemble: {', '.join(f'{n} {w:.0%}' for n, w in self.weights.items())}>"


def ensemble(
    source: Assessment | str | Path,
    *,
    interval: float = 0.9,
    seed: int | None = None,
    progress: bool | None = None,
    **changes: object,
) -> Ensemble:
    """Fit a spec's base case, its scenarios and its grid, and pool them by weight.

    Parameters
    ----------
    source
        The spec, as ``read_assessment`` takes it or returns it.
    interval
        The probability inside each interval.
    seed
        By default the spec's.
    progress
        Whether to show progress. By default it is shown in a terminal or a notebook.
    **changes
        Sections whose keys replace the spec's own, as for ``read_assessment``.
    """
    interval_quantiles(interval)
    assessment = _assessment_of(source, changes, None)
    planned_members(assessment)
    chosen = {} if seed is None else {"seed": seed}
    with reusing_series():
        base = assessment.fit(scenario=None, progress=progress, **chosen)
        members = fit_members(assessment, base, seed=base.sampling.seed, progress=progress)
    fits, total = members.fits, sum(members.weights)
    shares = {name: weight / total for name, weight in zip(fits, members.weights, strict=True)}
    status = ensemble_status(fits, members.weights, interval=interval)
    return Ensemble(fits, shares, status, members, interval)


def planned_members(assessment: Assessment) -> dict[str, tuple[float, bool]]:
    """By name, each member's weight and whether it is the base case, which is counted once: under
    a scenario's name if that is the same model. What cannot be pooled is refused before any fit."""
    assessment.require_scenarios()
    settings, base = assessment.ensemble or EnsembleSettings(), _stored(assessment)
    members, meaning = {}, _meaning(assessment)
    for name, member in assessment.members.items():
        member.model.check_for(member.method)
        for what, value in _meaning(member).items():
            if value != meaning[what]:
                raise InputError(
                    f"The scenario '{name}' cannot be pooled with the base case: its {what} "
                    f"{value}, not {meaning[what]}."
                )
        is_alike = (member.model.kind, member.analyses) == (
            assessment.model.kind,
            assessment.analyses,
        )
        members[name] = (
            assessment.weights[name],
            is_alike and not differences(base, _stored(member)),
        )
    if twin := next((name for name, (_, is_base) in members.items() if is_base), None):
        if settings.base_weight:
            raise InputError(
                f"[ensemble] base_weight: the scenario '{twin}' is the base case, so its own "
                "weight counts. Remove one of the two."
            )
    elif (
        weight := float(not settings.grid) if settings.base_weight is None else settings.base_weight
    ):
        if settings.base_name in members:
            raise InputError(
                f"The scenario '{settings.base_name}' is not the base case, which has that name. "
                "Rename it, or set base_name or base_weight = 0 under [ensemble]."
            )
        members = {settings.base_name: (weight, True), **members}
    if len(members) < 2 or COMBINED in members:
        raise InputError(f"An ensemble needs two different models, and none called '{COMBINED}'.")
    kinds = {each.model.kind for each in (assessment, *assessment.members.values())}
    if len(kinds) > 1 and assessment.analyses.get("projection", {}).get("known_fishing_mortality"):
        raise InputError("known_fishing_mortality means something else in each kind of model.")
    return members


def _stored(assessment: Assessment) -> Stored:
    return Stored.of(assessment.model, assessment.method)


def _meaning(assessment: Assessment) -> dict[str, object]:
    status = StatusSettings.for_model(assessment.model, assessment.analyses["status"])
    ends = sorted(assessment.model.catch_years.items())
    return {
        "stocks are": ", ".join(f"'{stock}'" for stock, _ in ends),
        "catch ends in": ", ".join(str(years[-1]) for _, years in ends),
        "reference is": f"'{status.reference}'",
        "recent_years are": status.recent_years,
    }


def fit_members(assessment: Assessment, base: Fit, *, seed: int, progress: bool | None) -> Members:
    planned, fits = planned_members(assessment), {}
    for number, (name, (_, is_base)) in enumerate(planned.items(), start=1):
        if not is_base:
            announce(f"Fitting {name} ({number} of {len(planned)})", show=progress)
        how = {"checks": False, "seed": seed, "progress": progress}
        fits[name] = base if is_base else assessment.fit(scenario=name, **how)
    notes = [
        f"In “{name}”: {note}"
        for name, fit in fits.items()
        for note in fit.notes
        if note not in base.notes
    ]
    own = next((name for name, fit in fits.items() if fit is base), None)
    notes.append(
        f"The base case is {f'the member “{own}”' if own else 'no member'} of the ensemble."
    )
    units = dict.fromkeys(population_model(fit).units["catch"] for fit in fits.values())
    if len(units) > 1 and len({fit.model.kind for fit in fits.values()}) > 1:
        notes.append(
            f"The members have catch in {' and in '.join(units)}. Catches are shown in the first, "
            "and each member takes the same multiple of its own recent catch."
        )
    return Members(base, fits, [weight for weight, _ in planned.values()], tuple(notes))


def _assessment_of(
    source: Assessment | str | Path, changes: Mapping[str, object], last: Fit | None
) -> Assessment:
    if not isinstance(source, Assessment):
        return read_after(last, source, **changes)
    if changes:
        raise InputError(f"Give {', '.join(changes)} to read_assessment, which read this input.")
    return source


def _write_report(
    fit: Fit, path: str | Path, interval: float, export: str | Path | None, **parts: object
) -> Path:
    """Loaded on first use, so that bad input is refused without waiting for the plots."""
    with reporting(export):
        write = resolve_name("fishbayes.assessment.results:write_report")
        return write(fit, Path(path), interval, {}, True, **parts)
