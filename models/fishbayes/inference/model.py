"""What every model offers. Status, projections, diagnostics and reports use nothing else.

A subclass supplies its ``inputs`` and ``build_graph``, and a population model also ``last_state``
and any ``sections`` of its own. The rest is derived here from its data and its graph's names, and
is overridden only where a model departs from the usual.
"""

import copy
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from pkgutil import resolve_name
from types import ModuleType
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, cast

import numpy as np
import pandas as pd
import xarray as xr

from fishbayes.display import Displayed
from fishbayes.errors import InputError, suggest
from fishbayes.inference.assumed import Assumed, QuickCase
from fishbayes.inference.design import (
    CatchErrorSettings,
    DataT,
    Design,
    Inputs,
    SettingsT,
    UsualData,
)
from fishbayes.inference.dynamics import Dynamics
from fishbayes.inference.graph_model import GraphModel
from fishbayes.inference.sampling import Sampling
from fishbayes.inference.series_draws import in_submodel, series_draws
from fishbayes.io import AsRead, parse_settings
from fishbayes.priors import Prior, PriorChoice
from fishbayes.progress import is_shown
from fishbayes.summary import ALL, SAMPLE_DIMS, SERIES_KEYS

if TYPE_CHECKING:
    from fishbayes.inference.compile import Chains
    from fishbayes.inference.fit import Fit
    from fishbayes.inference.graph_draws import PartDraws

OBSERVATION_KEYS = ["series", "survey", "stage", "year"]
#: The annual quantities that are averaged over series, and not summed.
RATES = (
    *("fishing_mortality", "directed_fishing_mortality", "exploitation_rate"),
    *("natural_mortality", "natural_death"),
)
#: Marks the ``constant_data`` of an earlier release, whose graph had other arrays of data.
OUTDATED = "outdated"


class Model(GraphModel, Displayed, Generic[DataT, SettingsT]):
    """Data, settings and priors. A model is immutable, can be pickled, and compiles nothing
    until it is fitted, so bad input is refused at once."""

    #: Its name in specs and stored fits.
    kind: ClassVar[str]
    inputs: ClassVar[Inputs]
    methods: ClassVar[tuple[str, ...]] = ("bayes",)
    #: Keywords of ``Chains``, such as ``jitter``, and nutpie's own.
    sampler_options: ClassVar[Mapping[str, object]] = {}
    #: Deterministics that are too large to keep; ``evaluate`` gives them when they are needed.
    unsaved: ClassVar[tuple[str, ...]] = ("expected_index", "index_sd", "expected_catch")
    #: Observed variables left out of ``log_likelihood``.
    unscored: ClassVar[tuple[str, ...]] = ()
    #: By free variable, the quantity that tables of priors show in its place.
    shown_as: ClassVar[Mapping[str, str]] = {}
    #: Fits stored in a format before this one are of an earlier statistical model.
    changed_in_format: ClassVar[int] = 1
    #: The graph's names in formats 1 and 2, and today's.
    renamed: ClassVar[Mapping[str, str]] = {}

    design: Design[DataT, SettingsT]

    def __init__(self, data: DataT, *, priors: PriorChoice = None, **settings: object):
        inputs = self.inputs
        if not isinstance(data, inputs.data):
            raise InputError(f"{type(self).__name__} takes the data that {inputs.reader} returns.")
        self.design = inputs.design.of(data, parse_settings(inputs.settings, settings), priors)
        self.design.check(settings)
        self.design.refuse_priors_on(self.design.fixed, priors)

    @property
    def data(self) -> DataT:
        return self.design.data

    @property
    def settings(self) -> SettingsT:
        return self.design.settings

    @property
    def priors(self) -> Mapping[str, Prior]:
        """The priors in use, by name."""
        return self.design.priors

    @property
    def simulated(self) -> bool:
        """Whether the data are simulated, which every output then says."""
        return self._usual.simulated

    @property
    def submodels(self) -> Mapping[str, str]:
        """Series' labels by the names of their submodels, if the graph has one for each.

        A lone series is the graph itself, named ``""``. A fit holds their draws along ``series``.
        """
        return {}

    @property
    def observed(self) -> xr.Dataset:
        """Coordinates for the dimensions of the observed variables, beyond the graph's own."""
        return xr.Dataset()

    @property
    def beliefs(self) -> tuple[str, ...]:
        """Potentials that are priors on derived quantities, by which prior draws are weighted."""
        return ()

    @property
    def default_sampling(self) -> Mapping[str, float]:
        """Where this model's defaults differ from those of ``Sampling``."""
        return {}

    def fit(
        self,
        *,
        method: str = "bayes",
        progress: bool | None = None,
        checks: bool = True,
        **sampling: object,
    ) -> "Fit":
        """Fit the model, and check that the fit converged.

        Parameters
        ----------
        method
            One of the model's ``methods``: ``"bayes"``, or its quick or classical alternative.
        progress
            Whether to show progress. By default it is shown in a terminal or a notebook.
        checks
            Whether to add the groups ``prior``, ``prior_predictive``, ``posterior_predictive``,
            ``log_likelihood`` and ``log_prior``. A fit that needs none of them is quicker without.
        **sampling
            ``seed``; the ``draws`` and warm-up steps (``tune``) of each of so many ``chains``;
            ``target_accept``; and the ``retries`` allowed if the checks fail.
        """
        if method not in self.methods:
            raise InputError(f"There is no method '{method}'. {suggest(method, self.methods)}")
        how = parse_settings(Sampling, {**self.default_sampling, **sampling})
        if method == "bayes":
            fit = self.sample(how, progress=progress, checks=checks)
        else:
            fit = self.estimate(how, progress=progress, checks=checks)
        fit.warn_if_unconverged()
        return fit

    def sample(self, sampling: Sampling, *, progress: bool | None, checks: bool) -> "Fit":
        """The Bayesian fit of ``graph``."""
        self._require_whole()
        fit = _fitting().sample_graph(self, sampling, progress=is_shown(progress), checks=checks)
        return self.completed(fit)

    def estimate(self, sampling: Sampling, *, progress: bool | None, checks: bool) -> "Fit":
        """The fit by the other of its ``methods``, which must fill the same names as the graph."""
        raise InputError(f"A {self.kind} model has only the method 'bayes'.")

    def fit_from(self, idata: object, *, checks: bool = True, seed: int | None = None) -> "Fit":
        """A ``Fit`` from any sampler's draws of ``graph``, held to the same convergence checks.

        Parameters
        ----------
        idata
            What ``pm.sample(model=model.graph)`` returns, or any ArviZ data with that posterior.
        checks
            Whether to add the prior, predictive and density groups.
        seed
            For those groups, and for later refits.
        """
        self._require_whole()
        fit = self.completed(_fitting().fit_draws(self, idata, checks=checks, seed=seed))
        fit.warn_if_unconverged()
        return fit

    def completed(self, fit: "Fit") -> "Fit":
        """A new fit of the graph, with whatever the model adds, such as states integrated out."""
        return fit

    def fit_notes(self) -> tuple[str, ...]:
        """What a reader of a Bayesian fit should know."""
        return (*self.design.notes, *self.design.prior_notes)

    def check_for(self, method: str) -> tuple[str, ...]:
        """Refuse what a fit would refuse at its start, or give the notes that it would start with.

        Parameters
        ----------
        method
            One of the model's ``methods``.
        """
        return self.fit_notes()

    def fitted_parts(self) -> pd.DataFrame:
        """``stock, area, sex`` for each row of ``fit.convergence``: one for each submodel."""
        return pd.DataFrame([dict.fromkeys(SERIES_KEYS, ALL)])

    def starting_values(self) -> Mapping[str, np.ndarray]:
        """By free variable, where our sampler starts if PyMC's own choice is a poor one. They are
        kept out of the graph, since ``pm.do`` and ``pm.observe`` refuse one that has any."""
        return {}

    def sample_part(
        self, draws: "PartDraws", sampling: Sampling, rng: np.random.Generator, progress: bool
    ) -> "Chains":
        """The chains of one part of the graph. Override it to choose where chains start."""
        return _fitting().sample_part(draws, sampling, rng, progress, **self.sampler_options)

    def from_graph(self, draws: xr.Dataset) -> xr.Dataset:
        """A last change to the graph's draws before a fit keeps them."""
        return draws

    def to_graph(self, draws: xr.Dataset) -> xr.Dataset:
        """The inverse of ``from_graph``, for one series."""
        return draws

    def evaluate(self, names: Sequence[str], draws: xr.Dataset) -> xr.Dataset:
        """Variables of a graph without submodels, from draws of the others that they rest on."""
        return _fitting().evaluate(self.graph, names, draws)

    def for_arviz(self, groups: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
        """A lone series loses its ``series`` dimension. Several keep it, and each one's variables
        are there under the graph's names too."""
        found = dict(groups)
        for name, group in groups.items():
            if "series" not in group.dims or not self.submodels:
                continue
            of_states = name in ("posterior", "prior")
            restore = self.to_graph if of_states else xr.Dataset.copy
            if "" in self.submodels:
                found[name] = restore(group.isel(series=0, drop=True))
            elif of_states or name == "constant_data":
                parts = [
                    in_submodel(restore(series_draws(group, label)), submodel)
                    for submodel, label in self.submodels.items()
                ]
                found[name] = xr.merge([group, *parts], join="exact", compat="override")
        if OUTDATED in groups.get("constant_data", xr.Dataset()).attrs:
            found["constant_data"] = self._with_todays_data(found["constant_data"])
        return found

    def _with_todays_data(self, stored: xr.Dataset) -> xr.Dataset:
        """PyMC takes any data that it does not find to have changed, and redraws the states."""
        from fishbayes.inference.graph_draws import labelled

        data = [each for each in self.graph.data_vars if hasattr(each, "get_value")]
        today = labelled(self.graph, {each.name: each.get_value() for each in data}, leading=())
        return xr.Dataset({n: stored[n] if n in self.additions else v for n, v in today.items()})

    def to_stored(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        """Settings that JSON can hold, with every default spelt out, and the data by name."""
        priors = {name: prior.to_dict() for name, prior in self.design.given_priors.items()}
        settings = self.settings.model_dump(mode="json") | {"priors": priors}
        return settings, {"data": self._usual.to_dataset(), "scales": self.design.scales}

    @classmethod
    def from_stored(cls, settings: dict[str, Any], data: dict[str, xr.Dataset]) -> Self:
        """The inverse of ``to_stored``. Nothing is checked, since the settings of a peel may name
        years and surveys that it lacks."""
        inputs, model = cls.inputs, cls.__new__(cls)
        own = {name: value for name, value in settings.items() if name != "priors"}
        if issubclass(inputs.settings, CatchErrorSettings):
            own = inputs.settings.from_earlier_format(own)
        stored = inputs.data.from_dataset(data["data"])  # type: ignore[attr-defined]
        design = inputs.design(stored, parse_settings(inputs.settings, own), scales=data["scales"])
        model.design = design.with_priors(settings.get("priors"))
        return model

    def migrate(self, groups: dict[str, xr.Dataset], format_version: int) -> dict[str, xr.Dataset]:
        """The groups of a fit that was stored in an earlier format, in today's form."""
        renamed = self.renamed if format_version <= 2 else {}
        found = {
            name: group.rename({old: new for old, new in renamed.items() if old in group})
            for name, group in groups.items()
        }
        if "constant_data" in found:
            found["constant_data"].attrs[OUTDATED] = 1
        return found

    @property
    def _usual(self) -> UsualData:
        return cast(UsualData, self.data)

    def _with_design(self, design: Design[DataT, SettingsT]) -> Self:
        model = copy.copy(self)
        model.design = design
        return model

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.data!r}>"


class PopulationModel(Model[DataT, SettingsT]):
    """A model of one or more populations (series), fitted to catch and survey indices.

    Its ``observed_data`` has ``index`` along ``observation``, one positive or zero value each,
    with the coordinates ``observation_series``, ``observation_survey``, ``observation_stage``
    and ``observation_year``. The predictive groups hold replicates under the same names.
    """

    #: What ``[status] reference`` may be, with the default first. For "msy", the posterior has
    #: ``msy``, ``b_msy`` and ``f_msy``, or the model a stock-recruit curve. All take "stated".
    references: ClassVar[tuple[str, ...]] = ("history", "tier-3", "tier-4")
    #: Whether a spec's ``[data] file`` may be a folder.
    reads_folder: ClassVar[bool] = False

    @property
    def indices_follow_stock(self) -> bool:
        """Whether ``biomass_indices`` are in proportion to ``biomass``. Strategy evaluation can
        then carry them into the future."""
        return False

    @property
    def stock_quantity(self) -> str:
        """What measures the stock: a name in ``trajectories``, ``Step.amounts`` and ``units``."""
        return "abundance"

    @property
    def heavy_tailed_indices(self) -> bool:
        """Whether the indices' log errors are Student-t, so that ``log_sd`` is their scale."""
        return False

    @property
    def joins_series(self) -> bool:
        """Whether the series of a stock share a parameter, so that each informs the others."""
        return False

    @property
    def labels(self) -> Mapping[str, str]:
        """Words for any quantity whose name does not say enough, such as when it is counted."""
        return {}

    @abstractmethod
    def last_state(self, posterior: xr.Dataset, stock: str, year: int | None = None) -> Dynamics:
        """A stock after its last catch, with the step that carries it on. Given a fitted ``year``,
        it is the stock as that year starts, and the step repeats the year (see ``as_fitted``)."""

    def dynamics(self, posterior: xr.Dataset, stock: str) -> Dynamics:
        """The last state and the one-year step of a stock, from which projections run."""
        if stock not in self.catch_years:
            raise InputError(f"There is no stock '{stock}'. {suggest(stock, self.catch_years)}")
        return self.last_state(posterior, stock)

    @classmethod
    def from_spec(cls, data: dict[str, Any], settings: dict[str, Any], folder: Path) -> Self:
        """From a spec's ``[data]`` and ``[settings]``, whose paths are relative to ``folder``."""
        assert cls.inputs.from_spec is not None
        return cls(cast(DataT, cls.inputs.from_spec(data, folder)), **settings)

    @property
    def series(self) -> pd.DataFrame:
        """``stock, area, sex`` of each population, indexed by its label on the ``series`` axis."""
        keys = {"stock": self._usual.stock, "area": ALL, "sex": ALL}
        return pd.DataFrame(keys, pd.Index([self._usual.stock], name="series"))

    def fitted_parts(self) -> pd.DataFrame:
        return self.series

    @property
    def as_read(self) -> AsRead:
        """What was made of each column of the files, if the data have that record."""
        return self._usual.as_read

    @property
    def recorded_catch(self) -> xr.DataArray:
        """By ``series, year``, in the units of ``trajectories``. NaN where there is no record."""
        return _by_series(self._usual.catch.values, self.series)

    @property
    def catch_years(self) -> Mapping[str, range]:
        """By stock, the years in which all of its series have catch."""
        years = self.recorded_catch.dropna("year", how="all")["year"].to_numpy()
        return dict.fromkeys(self.series["stock"], range(years[0], years[-1] + 1))

    @property
    def units(self) -> Mapping[str, str]:
        """Units by quantity, for axes and tables: ``abundance``, ``catch``, ``index`` and more."""
        amounts = self._usual.catch.units or "units of the catch"
        return {
            **dict.fromkeys((self.stock_quantity, "catch"), amounts),
            "fishing_mortality": "per year",
            "index": self._usual.indices.units or "survey units",
        }

    def trajectories(self, posterior: xr.Dataset) -> xr.Dataset:
        """Annual quantities over ``chain, draw, series, year``, NaN where a series has none.

        They include ``stock_quantity``, ``catch`` and ``fishing_mortality``. A model in numbers
        has ``abundance`` and ``recruits`` at the start of the year, and ``natural_mortality``.
        The crab rules read ``mature_biomass`` and ``directed_fishing_mortality`` if they are there.
        Series are combined by summing, except that variables with ``attrs["rate"]`` set are
        averaged, weighted by abundance.

        By default they are the graph's quantities that have ``units``, under ``annual_NAME`` or
        else their own name.
        """
        found = {}
        for name in self.units:
            values = posterior.get(f"annual_{name}", posterior.get(name))
            if values is None and name == "catch":
                values = self.recorded_catch.expand_dims({d: posterior[d] for d in SAMPLE_DIMS})
            if values is not None:
                by_year = values.rename({dim: "year" for dim in values.dims if dim == "catch_year"})
                by_year = _by_series(by_year, self.series).reindex(year=posterior["year"])
                found[name] = by_year.assign_attrs({"rate": True} if name in RATES else {})
        return xr.Dataset(found).transpose(*SAMPLE_DIMS, "series", "year")

    def expected_indices(self, posterior: xr.Dataset) -> xr.Dataset:
        """``expected`` (the median index) and ``log_sd`` over ``chain, draw, observation``.

        The posterior may come from this model after ``withhold_indices``. An index is then NaN if
        it rests on a parameter that only withheld indices inform.
        """
        coords = {d: list(at) for d, at in self.graph.coords.items() if d in posterior.dims}
        found = self.evaluate(["expected_index", "index_sd"], posterior.reindex(coords))
        found = found.rename(expected_index="expected", index_sd="log_sd")
        draws = {dim: posterior[dim] for dim in SAMPLE_DIMS}
        return found.assign_coords(draws).assign_coords(self.observed["index"].coords)

    def biomass_indices(self, posterior: xr.Dataset) -> xr.Dataset:
        """As ``expected_indices``, with the ``index`` itself, for one value a survey and year."""
        return self.expected_indices(posterior).assign(index=self.observed["index"])

    def assumptions(self, method: str = "bayes") -> list[Assumed]:
        """What the model takes as given, as the rows of a report's table.

        Parameters
        ----------
        method
            How it is fitted, since a method may leave some settings unused.
        """
        return []

    def default_grid(self) -> dict[str, dict[str, object]]:
        """The cases that ``diagnose`` refits unasked, as in a spec's ``[sensitivity]``."""
        return {}

    def quick_cases(self, method: str) -> list[QuickCase]:
        """The refits that ``assess`` compares a fit with. None may need compiling.

        Parameters
        ----------
        method
            That of the fit.
        """
        return []

    def with_settings(self, **changes: Any) -> Self:
        """A new model of the same data, under other settings.

        Parameters
        ----------
        **changes
            Any of the model's keywords. ``priors`` replaces only those that it names.
        """
        priors = changes.pop("priors", None)
        design = self.design.with_priors(priors).with_settings(changes)
        design.check(changes)
        design.refuse_priors_on(design.fixed, priors)
        return self._with_design(design)

    def with_observations(self, observed: xr.Dataset) -> Self:
        """The same model and priors on one replicate from a predictive group."""
        data = self._usual.with_index(
            _laid_out(observed["index"], self._usual.indices.values * np.nan)
        )
        if "catch" in observed:
            catch = replace(data.catch, values=_laid_out(observed["catch"], data.catch.values))
            data = replace(data, catch=catch)
        return self._with_data(replace(data, simulated=True))

    def peel(self, years: int) -> Self:
        """The model as it would have stood some years earlier.

        Parameters
        ----------
        years
            How many of the last calendar years to remove.
        """
        return self._with_data(self._usual.without_last(years))

    def withhold_indices(self, after: int) -> Self:
        """The model with all of its catch, but without its later surveys.

        Parameters
        ----------
        after
            The last year whose surveys are kept.
        """
        values = self._usual.indices.values
        return self._with_data(self._usual.with_index(values.where(values["year"] <= after)))

    def _with_data(self, data: object) -> Self:
        return self._with_design(replace(self.design, data=cast(DataT, data)))


def observed_rows(name: str, dim: str, rows: pd.DataFrame) -> xr.Dataset:
    """The column ``name`` along ``dim``, with each other column as the coordinate ``DIM_KEY``."""
    keys = {f"{dim}_{key}": (dim, np.array(rows[key].tolist())) for key in rows if key != name}
    return xr.Dataset(
        {name: (dim, rows[name].to_numpy(float))}, {dim: np.arange(len(rows)), **keys}
    )


def _laid_out(observed: xr.DataArray, grid: xr.DataArray) -> xr.DataArray:
    """A copy of the grid, with each observation in the cell that its coordinates name."""
    along = observed.dims[-1]
    cells = {dim: xr.DataArray(observed[f"{along}_{dim}"].data, dims="cell") for dim in grid.dims}
    grid = grid.copy()
    grid.loc[cells] = observed.data.ravel()
    return grid


def _by_series(values: xr.DataArray, series: pd.DataFrame) -> xr.DataArray:
    return values if "series" in values.dims else values.expand_dims(series=list(series.index))


def _fitting() -> ModuleType:
    """Loaded on first use, so that opening a stored fit does not wait for PyMC."""
    return resolve_name("fishbayes.inference.fitting")
