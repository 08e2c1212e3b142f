"""Projecting a fit, or several that stand for states of nature, under management options."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from pkgutil import resolve_name
from typing import TypeVar

import numpy as np
import xarray as xr

from fishbayes.display import Displayed
from fishbayes.errors import InputError, suggest
from fishbayes.inference.fit import Fit
from fishbayes.io import parse_settings
from fishbayes.management.baseline import Baseline, baselines
from fishbayes.management.pooling import normalised_weights, shared_stocks
from fishbayes.management.projection_settings import Option, ProjectionSettings, laid_over
from fishbayes.management.projector import (
    EVENTS,
    SOLVED_RULES,
    Projector,
    Solution,
    Solver,
    goals_of,
)
from fishbayes.management.unlike import RelativeBaseline, in_common_terms, poolable
from fishbayes.page.request import reporting
from fishbayes.progress import track
from fishbayes.summary import join_caveats

ONLY_STATE = "fit"
# Options x years x draws, over all stocks and states; each takes about 36 bytes.
MAX_CELLS = 100_000_000
Part = TypeVar("Part")


@dataclass(frozen=True, eq=False)
class StockProjection:
    """One stock's engines, and their weights and results, by state of nature."""

    projectors: Mapping[str, Projector]
    weights: Sequence[float]
    options: Mapping[str, Option]
    solutions: Sequence[Solution]
    draws: Mapping[str, xr.Dataset]

    @property
    def first(self) -> Projector:
        """The states agree on their years, units, reference and recent catch."""
        return next(iter(self.projectors.values()))

    @property
    def baselines(self) -> list[Baseline]:
        return [projector.baseline for projector in self.projectors.values()]

    @property
    def name(self) -> str:
        return self.first.baseline.name

    @property
    def caveat(self) -> str:
        return join_caveats(baseline.caveat for baseline in self.baselines)


@dataclass(frozen=True, eq=False, repr=False)
class Projection(Displayed):
    """What ``project`` returns, and what ``risk_table`` and the other tables take.

    Attributes
    ----------
    settings
        The options and scenario that were run.
    weights
        The weight of each fit, by its name.
    """

    settings: ProjectionSettings
    weights: Mapping[str, float]
    _stocks: Mapping[str, StockProjection]

    def draws(self, stock: str | None = None, state: str | None = None) -> xr.Dataset:
        """Every future, over ``option, year, draw``.

        Parameters
        ----------
        stock
            Needed if there are several stocks.
        state
            The name of a fit, needed if several were projected.
        """
        return _pick(_pick(self._stocks, stock, "stock").draws, state, "state")

    def report(
        self, path: str | Path, *, interval: float = 0.9, export: str | Path | None = None
    ) -> Path:
        """Write the page that ``fishbayes project`` writes, as one HTML file, and return its path.

        Parameters
        ----------
        path
            The file, which is replaced if it exists.
        interval
            The share of the futures within each interval.
        export
            A folder for each figure as SVG and PNG and each table as CSV, with their captions.
        """
        write = resolve_name("fishbayes.report.risk.section:write_report")
        with reporting(export):
            return write(self, Path(path), interval)

    def __repr__(self) -> str:
        return f"<Projection: {', '.join(self._stocks)}>"


def by_stock(projection: Projection) -> Mapping[str, StockProjection]:
    """The parts that the tables are made from, which are not public."""
    if not isinstance(projection, Projection):
        raise InputError("This table is made from a projection: call project(fit) first.")
    return projection._stocks


def project(
    fit: Fit | Mapping[str, Fit],
    *,
    weights: Sequence[float] | None = None,
    progress: bool = False,
    **settings: object,
) -> Projection:
    """Run every posterior draw forward under each management option.

    Parameters
    ----------
    fit
        A fit, or several by name. Several are alternative states of nature, and are combined.
    weights
        One for each of several fits. Equal by default.
    progress
        Whether to show a progress bar.
    **settings
        Those of a spec's ``[projection]``, which they override. The options are any of
        ``catch_multipliers``, ``catches``, ``fishing_mortality``, ``effort_multipliers`` and
        ``options``. ``years``, ``stock``, ``known_catch`` and ``recruitment`` set the scene, and
        ``p_star``, ``ices_rule`` and ``rebuild_by`` ask for limits. The manual's page on
        projections has them all.

    Examples
    --------
    >>> model = fb.read_assessment("lobster", settings={"bootstraps": 50}).model.select("GBK")
    >>> fit = model.fit(method="least-squares", seed=1)
    >>> projection = fb.project(fit, catches=[1, 2, 3], years=5)
    >>> dict(projection.draws()["catch"].sizes)
    {'option': 3, 'year': 5, 'draw': 50}
    """
    fits = dict(fit) if isinstance(fit, Mapping) else {ONLY_STATE: fit}
    stocks = shared_stocks(fits)
    shares = dict(zip(fits, normalised_weights(weights, len(fits)), strict=True))
    chosen = _settings_for(next(iter(fits.values())), settings)
    stocks = chosen.choose_stocks(stocks)
    starts = {state: baselines(one, stocks) for state, one in fits.items()}
    return projection_of(starts, chosen, shares, progress)


def projection_of(
    starts: Mapping[str, Mapping[str, Baseline]],
    settings: ProjectionSettings,
    shares: Mapping[str, float],
    progress: bool = False,
) -> Projection:
    """From baselines by state of nature and then by stock, which need come from no fit."""
    stocks = list(next(iter(starts.values())))
    engines = {
        stock: _projectors({state: starts[state][stock] for state in starts}, settings)
        for stock in stocks
    }
    _require_room(engines)
    projected = {
        stock: _project_stock(engines[stock], list(shares.values()))
        for stock in track(stocks, "Projecting stocks", total=len(stocks), show=progress)
    }
    return Projection(settings, shares, projected)


def _settings_for(fit: Fit, given: Mapping[str, object]) -> ProjectionSettings:
    settings = parse_settings(ProjectionSettings, laid_over(fit.spec.get("projection", {}), given))
    seed = fit.sampling.seed if settings.seed is None else settings.seed
    return settings.model_copy(update={"seed": seed})


def _projectors(
    states: Mapping[str, Baseline], settings: ProjectionSettings
) -> dict[str, Projector]:
    states = in_common_terms(states)
    first = next(iter(states.values()))
    for state, baseline in states.items():
        first.require_comparable(baseline, state)
    projectors = {state: Projector(baseline, settings) for state, baseline in states.items()}
    for projector in projectors.values():
        for option in projector.options.values():
            projector.check(option)
    return projectors


def _last_year(projector: Projector) -> int:
    """The last of ``years`` after all recorded catch, or later to see a goal out."""
    recorded = len(projector.baseline.record.later)
    last = projector.first_year + recorded + projector.settings.years - 1
    last = max([last, *(goal.years[-1] for goal in goals_of(projector))])
    if last < projector.start_year:
        raise InputError(
            f"{projector.baseline.stock}: the projection ends in {last}, before options begin in "
            f"{projector.start_year}. Ask for more years."
        )
    for label, option in projector.options.items():
        if (end := max(option.schedule, default=last)) > last:
            raise InputError(
                f"Option '{label}': the schedule runs to {end}, but the projection ends in {last}. "
                "Ask for more years."
            )
    return last


def _require_room(engines: Mapping[str, Mapping[str, Projector]]) -> None:
    cells = sum(
        (len(p.settings.options_for(stock)) + len(SOLVED_RULES) * len(goals_of(p)))
        * (_last_year(p) - p.first_year + 1)
        * p.baseline.dynamics.recent_effort.size
        for stock, projectors in engines.items()
        for p in projectors.values()
    )
    if cells > MAX_CELLS:
        raise InputError(
            f"Options x years x draws come to {cells:,}, but the limit is {MAX_CELLS:,}. "
            "Ask for fewer options or years, or for one stock at a time."
        )


def _project_stock(projectors: Mapping[str, Projector], weights: list[float]) -> StockProjection:
    first = next(iter(projectors.values()))
    options = first.options
    solutions = []
    if goals := goals_of(first):
        solver = Solver(list(projectors.values()), weights)
        # No one F means the same in different kinds of model.
        rules = ["catch"] if isinstance(first.baseline, RelativeBaseline) else SOLVED_RULES
        solutions = [solver.solve(goal, rule) for goal in goals for rule in rules]
        for found in solutions:
            if not found.note:
                options[found.label] = solver.option(found.quantity, found.estimate, found.label)
    draws = {state: _run_options(projector, options) for state, projector in projectors.items()}
    return StockProjection(projectors, weights, options, solutions, draws)


def _run_options(projector: Projector, options: Mapping[str, Option]) -> xr.Dataset:
    years = np.arange(projector.first_year, _last_year(projector) + 1)
    results: dict[str, np.ndarray] = {}
    for position, option in enumerate(options.values()):
        for name, values in projector.run(option, years[-1]).items():
            kept = values > 0 if name in EVENTS else values
            if name not in results:
                results[name] = np.empty((len(options), *kept.shape), kept.dtype)
            results[name][position] = kept
    results["rebuilt"] = ~results.pop("not_rebuilt")
    draws = xr.Dataset(
        {name: (("option", "year", "draw"), values) for name, values in results.items()},
        coords={"option": list(options), "year": years},
    )
    future = projector.future
    if future.recruits is not None and not future.follows_spawners:
        recruits = [future.conditions(t).recruits.sum(axis=0) for t in range(years.size)]
        draws["recruits"] = ("year", "draw"), np.array(recruits)
    return poolable(draws, projector.baseline)


def with_recent_recruitment(projection: Projection) -> Projection | None:
    """The same options, solved limits included, if recruitment stays as in recent years. None if
    that is already assumed, or the model has no recruits."""
    stocks = by_stock(projection)
    futures = [p.future for part in stocks.values() for p in part.projectors.values()]
    if projection.settings.recruitment == "recent" or any(f.recruits is None for f in futures):
        return None
    changes: dict[str, object] = {
        "recruitment": "recent",
        "recruitment_years": None,
        "covariates": {},
    }
    settings, again = projection.settings.model_copy(update=changes), {}
    for stock, part in stocks.items():
        projectors = {
            state: Projector(p.baseline, settings) for state, p in part.projectors.items()
        }
        draws = {state: _run_options(p, part.options) for state, p in projectors.items()}
        again[stock] = StockProjection(projectors, part.weights, part.options, (), draws)
    return Projection(settings, projection.weights, again)


def _pick(named: Mapping[str, Part], name: str | None, kind: str) -> Part:
    if name is None and len(named) == 1:
        return next(iter(named.values()))
    if name is None:
        raise InputError(f"Name the {kind}: one of {', '.join(named)}.")
    if name not in named:
        raise InputError(f"There is no {kind} '{name}'. {suggest(name, named)}")
    return named[name]
