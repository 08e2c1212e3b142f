"""The result of fitting a model."""

import json
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import pandas as pd
import xarray as xr

from fishbayes.display import Displayed
from fishbayes.errors import ConvergenceWarning, InputError, suggest
from fishbayes.inference.convergence import arviz_data
from fishbayes.inference.model import Model, PopulationModel
from fishbayes.inference.sampling import Sampling
from fishbayes.inference.series_draws import select_series
from fishbayes.inference.storage import FORMAT_VERSION, read_groups, write_groups
from fishbayes.page.request import reporting
from fishbayes.summary import ALL, NOT_CONVERGED, SERIES_KEYS, SIMULATED, with_caveat

REFITTED = "refitted with today's model"
MOST_SAID = 3
DATA_PREFIX = "model_"
ORIGIN = ("additions", "superseded", "refitted")
RECORDED_PACKAGES = ("fishbayes", "pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "xarray")


def package_versions() -> dict[str, str]:
    return {package: version(package) for package in RECORDED_PACKAGES}


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Displayed):
    """A model with its draws, as a model's ``fit`` and ``load_fit`` return it.

    Attributes
    ----------
    model
        The model, with its data, settings and priors.
    groups
        ArviZ's groups by name. A least-squares or modal fit keeps its bootstrap or approximate
        draws in ``posterior`` too, and its best estimate, as one draw, in ``point``.
        For a positive parameter, ``log_prior`` holds the density of its log, so that power
        scaling widens a prior without moving it.
    convergence
        A row for each separately fitted part. One that failed has its ``failed_parameters`` and
        ``what_to_try``.
    sampling
        How it was sampled, with the seed.
    method
        ``"bayes"``, ``"least-squares"`` or ``"mode"``.
    spec
        The sections of the spec that analyses read, such as ``status``, so that a stored fit gives
        the same answers.
    notes
        Things that a reader of the results should know.
    versions
        Of the packages that made it.
    additions
        The names of what the user added to the graph.
    superseded
        Whether an earlier release made the draws, with a model that has since changed.
    refitted
        Whether this fit stands in for such a one.
    """

    model: Model
    groups: Mapping[str, xr.Dataset]
    convergence: pd.DataFrame
    sampling: Sampling
    method: str = "bayes"
    spec: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    versions: Mapping[str, str] = field(default_factory=package_versions)
    additions: tuple[str, ...] = ()
    superseded: bool = False
    refitted: bool = False

    @property
    def posterior(self) -> xr.Dataset:
        return self.groups["posterior"]

    @property
    def point(self) -> xr.Dataset | None:
        return self.groups.get("point")

    @cached_property
    def idata(self) -> Any:
        """What ArviZ takes: an ``InferenceData`` with ArviZ 0, a ``DataTree`` with ArviZ 1."""
        groups = {name: group for name, group in self.groups.items() if name != "point"}
        is_of_graph = self.method != "least-squares" and not self.superseded
        return arviz_data(self.model.for_arviz(groups) if is_of_graph else groups)

    def select(self, series: str) -> "Fit":
        """The fit of one series, whose ``idata`` and ``model.graph`` have that series alone.

        Parameters
        ----------
        series
            Its label, as in ``fit.model.series.index``.
        """
        if not hasattr(self.model, "select"):
            raise InputError(f"A {self.model.kind} model is fitted whole, so it has no such part.")
        labels = list(self.posterior["series"].to_numpy())
        if series not in labels:
            raise InputError(f"There is no series '{series}'. {suggest(series, labels)}")
        groups = {name: select_series(group, series) for name, group in self.groups.items()}
        convergence = self.convergence.iloc[[labels.index(series)]].reset_index(drop=True)
        model = self.model.select([series])
        return replace(self, model=model, groups=groups, convergence=convergence)

    @property
    def converged(self) -> bool:
        return bool(self.convergence["converged"].all())

    def caveat(self, stock: str = ALL) -> str:
        """What must be said wherever this stock's numbers appear; empty if nothing.

        Parameters
        ----------
        stock
            One stock's name; by default, any stock.
        """
        failed = self.convergence.loc[~self.convergence["converged"], "stock"]
        unconverged = len(failed) > 0 if stock == ALL else failed.isin([stock, ALL]).any()
        said = {
            NOT_CONVERGED: unconverged,
            SIMULATED: self.model.simulated,
            REFITTED: self.refitted,
        }
        return "; ".join(text for text, applies in said.items() if applies)

    def flag(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table with a ``caveat`` column, if any of its stocks has one.

        Parameters
        ----------
        table
            Results of this fit, with a ``stock`` column if they are by stock.
        """
        if "stock" not in table:
            return with_caveat(table, self.caveat())
        caveats = {stock: self.caveat(stock) for stock in table["stock"].unique()}
        return with_caveat(table, [caveats[stock] for stock in table["stock"]])

    def failed_parts(self) -> list[str]:
        """The names of the series that did not converge."""
        failed = self.convergence.loc[~self.convergence["converged"], SERIES_KEYS]
        return [
            " ".join(dict.fromkeys(key for key in keys if key != ALL)) or "the model"
            for keys in failed.to_numpy()
        ]

    def failures(self) -> list[str]:
        """Sentences on what did not converge: the series, their parameters, and what to try."""
        if self.converged:
            return []
        failed = self.convergence[~self.convergence["converged"]]
        rows = failed.reindex(columns=["failed_parameters", "note", "what_to_try"]).fillna("")
        names = self.failed_parts()
        faults: dict[str, list[str]] = {}
        for name, (parameters, note, _) in zip(names, rows.to_numpy(), strict=True):
            faults.setdefault(parameters or note, []).append(name)
        at_fault = [f"At fault in {', '.join(faults[text])}: {text}." for text in faults if text]
        advice = [f"What to try: {text}" for text in rows["what_to_try"].unique() if text]
        said = [f"Not converged: {', '.join(names)}.", *at_fault[:MOST_SAID], *advice[:MOST_SAID]]
        return said + ["The table of convergence has the rest."] * (len(at_fault) > MOST_SAID)

    def warn_if_unconverged(self) -> None:
        if failures := self.failures():
            warnings.warn("\n".join(failures), ConvergenceWarning, stacklevel=3)

    def save(self, path: str | Path) -> None:
        """Write one NetCDF file, which ``fishbayes.load_fit`` and ArviZ can both open.

        Parameters
        ----------
        path
            The file to write, which is replaced if it exists.
        """
        settings, data = self.model.to_stored()
        records = {
            "settings": settings,
            "sampling": self.sampling.model_dump(),
            "spec": dict(self.spec),
            "notes": self.notes,
            "convergence": self.convergence.to_dict("list"),
            "versions": dict(self.versions),
            "origin": {name: getattr(self, name) for name in ORIGIN},
        }
        attrs = {name: json.dumps(record) for name, record in records.items()}
        groups = dict(self.groups) | {DATA_PREFIX + name: part for name, part in data.items()}
        write_groups(Path(path), groups, {"model": self.model.kind, "method": self.method, **attrs})

    def report(
        self,
        path: str | Path,
        *,
        interval: float = 0.9,
        stock_names: Mapping[str, str] | None = None,
        comparisons: bool = True,
        export: str | Path | None = None,
    ) -> Path:
        """Write the page that ``fishbayes assess`` writes, as one HTML file, and return its path.

        Parameters
        ----------
        path
            The file, which is replaced if it exists.
        interval
            The share of the draws within each interval.
        stock_names
            Full names by the labels in the data, such as ``{"GOM": "Gulf of Maine"}``.
        comparisons
            Whether to try the other assumptions that take only seconds, such as least squares.
        export
            A folder for each figure as SVG and PNG and each table as CSV, with their captions.
        """
        write = resolve_name("fishbayes.assessment.results:write_report")
        with reporting(export):
            return write(self, Path(path), interval, stock_names or {}, comparisons)

    def __repr__(self) -> str:
        draws = self.posterior.sizes["chain"] * self.posterior.sizes["draw"]
        state = self.caveat() or "converged"
        return f"<Fit: {self.model.kind} model, {self.method}, {draws} draws, {state}>"


def read_fit(path: Path, model_class: Callable[[str], type[Model]]) -> Fit:
    """Open a stored fit; ``model_class`` finds the class for a model's ``kind``."""
    if not path.is_file():
        raise InputError(f"{path}: no such file.")
    try:
        groups, attrs = read_groups(path)
        data = {
            name.removeprefix(DATA_PREFIX): groups.pop(name)
            for name in list(groups)
            if name.startswith(DATA_PREFIX)
        }
        model = model_class(attrs["model"]).from_stored(json.loads(attrs["settings"]), data)
        origin = json.loads(attrs.get("origin", "{}"))
        origin["additions"] = tuple(origin.get("additions", ()))
        if (format_version := attrs["format_version"]) < FORMAT_VERSION:
            groups = model.migrate(groups, format_version)
            is_earlier = format_version < model.changed_in_format
            origin["superseded"] = bool(is_earlier and attrs["method"] != "least-squares")
        return Fit(
            model=model.without_code(origin["additions"]),
            groups={"posterior": groups["posterior"], **groups},
            convergence=pd.DataFrame(json.loads(attrs["convergence"])),
            sampling=Sampling(**json.loads(attrs["sampling"])),
            method=attrs["method"],
            spec=json.loads(attrs["spec"]),
            notes=tuple(json.loads(attrs["notes"])),
            versions=json.loads(attrs["versions"]),
            **origin,
        )
    except InputError:
        raise
    except (OSError, LookupError, ValueError, RuntimeError, TypeError, AttributeError) as error:
        raise InputError(f"{path}: not a fishbayes fit, or a damaged one ({error}).") from None


def population_model(fit: Fit) -> PopulationModel:
    if not isinstance(fit.model, PopulationModel):
        raise InputError(f"A {fit.model.kind} fit has no abundance or F; this needs an assessment.")
    return fit.model
