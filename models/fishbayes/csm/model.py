"""The catch-survey model as users meet it."""

import copy
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
import xarray as xr

from fishbayes.csm.draws import series_part
from fishbayes.csm.fitting import fit_bayes, fit_least_squares
from fishbayes.csm.observations import expected_log_index, index_log_sd, observed_indices
from fishbayes.csm.population import data_scales, populations
from fishbayes.csm.settings import CatchSurveySettings, check_priors
from fishbayes.csm.structure import Structure, graph_data, parameter_priors, priors_in_use
from fishbayes.data.catch_survey import CatchSurveyData
from fishbayes.data.catch_survey_table import read_catch_survey
from fishbayes.errors import InputError, suggest
from fishbayes.inference.dynamics import Dynamics
from fishbayes.inference.fit import Fit
from fishbayes.inference.model import PopulationModel
from fishbayes.inference.sampling import Sampling
from fishbayes.io import Settings, parse_settings
from fishbayes.priors import Prior, PriorChoice, resolve_priors
from fishbayes.summary import SAMPLE_DIMS

# Small steps carry the chains through the narrow region where an sd is small; warm-up is quick.
SAMPLING = {"tune": 400, "target_accept": 0.95, "retries": 3}
OBSERVATION_KEYS = ("series", "survey", "stage", "year")


class DataSection(Settings):
    """A spec's ``[data]``: the file, and the keywords of ``read_catch_survey``."""

    file: str
    catch_units: str = ""
    index_units: str = ""
    simulated: bool = False
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None


class CatchSurveyModel(PopulationModel):
    """The Collie-Sissenwine model of recruits and post-recruits, fitted to each series apart.

    ``natural_mortality`` and ``q_ratio`` take a number, a ``Prior``, or a mapping of those by
    stock, area, sex or survey; M also by year, each value holding until the next. Either may come
    from a column of the data instead. ``priors`` is a set's name or file, or priors by name.

    More settings: ``recruitment`` ("autoregressive" or "independent"), ``errors`` ("lognormal" or
    "student-t"), ``correlated_errors``, ``zero_index`` ("censored" or "neighbours"),
    ``survey_weights``, ``catchability``, ``process_error``, ``natural_mortality_walk`` and, for
    least squares, ``recruit_weight`` and ``bootstraps``.
    """

    kind = "catch-survey"
    methods = ("bayes", "least-squares")

    def __init__(
        self,
        data: CatchSurveyData,
        *,
        natural_mortality: Any = None,
        q_ratio: Any = None,
        priors: PriorChoice = None,
        **settings: Any,
    ):
        if not isinstance(data, CatchSurveyData):
            raise InputError("CatchSurveyModel takes the data that read_catch_survey returns.")
        given = {"natural_mortality": natural_mortality, "q_ratio": q_ratio, **settings}
        self.data = data
        self.settings = parse_settings(CatchSurveySettings, given)
        self._priors = resolve_priors(self.kind, priors)
        check_priors(self._priors)
        self._scales = data_scales(data)
        self.populations = populations(data, self.settings, self._scales)
        # Peels keep this length, so that they reuse the compiled graph.
        self.year_slots = max(population.years.size for population in self.populations)

    @cached_property
    def graph(self) -> Any:
        """The ``pm.Model``. With several series, each is a submodel named by its label."""
        from fishbayes.csm.graph import add_named_graph, pm

        with pm.Model(model=None) as graph:
            for population in self.populations:
                years, name = population.years.size, re.sub("[:/]", " ", population.label)
                with pm.Model(name) if len(self.populations) > 1 else graph:
                    add_named_graph(
                        Structure.of(population, self.settings, years),
                        graph_data(population, self.settings, self.priors, years),
                        parameter_priors(population, self.priors),
                        population.catch_scale,
                    )
        return graph

    @property
    def simulated(self) -> bool:
        return self.data.simulated

    @property
    def priors(self) -> Mapping[str, Prior]:
        return priors_in_use(self._priors, self.settings)

    @property
    def series(self) -> pd.DataFrame:
        return self.data.series

    @property
    def catch_years(self) -> Mapping[str, range]:
        ends = pd.DataFrame([population.years[[0, -1]] for population in self.populations])
        by_stock = ends.groupby(self.series["stock"].to_numpy(), sort=False)
        return {str(stock): range(own[0].max(), own[1].min()) for stock, own in by_stock}

    @property
    def units(self) -> Mapping[str, str]:
        numbers = ("abundance", "recruits", "postrecruits", "catch")
        units = dict.fromkeys(numbers, self.data.catch.units or "units of the catch")
        rates = dict.fromkeys(("fishing_mortality", "natural_mortality"), "per year")
        return units | rates | {"index": self.data.indices.units or "survey units"}

    @cached_property
    def observed(self) -> xr.Dataset:
        return observed_indices(self.data, self.populations)

    def fit(
        self, *, method: str = "bayes", progress: bool = False, checks: bool = True, **sampling: Any
    ) -> Fit:
        if method not in self.methods:
            raise InputError(f"Unknown method '{method}'. {suggest(method, self.methods)}")
        how = parse_settings(Sampling, SAMPLING | sampling)
        if method == "bayes":
            fit = fit_bayes(self, how, progress, checks)
        else:
            fit = fit_least_squares(self, how, progress)
        fit.warn_if_unconverged()
        return fit

    def trajectories(self, posterior: xr.Dataset) -> xr.Dataset:
        annual = posterior[["recruits", "postrecruits", "abundance", "fishing_mortality"]]
        fixed = xr.full_like(self.data.catch.values, np.nan)
        for row, population in enumerate(self.populations):
            fixed[row, population.years - self.data.years[0]] = population.natural_mortality
        natural = posterior.get("natural_mortality")
        known = {
            "catch": self.data.catch.values,
            "natural_mortality": fixed if natural is None else natural.fillna(fixed),
        }
        for name, values in known.items():
            annual[name] = values.broadcast_like(annual["abundance"])
        for rate in ("fishing_mortality", "natural_mortality"):
            annual[rate] = annual[rate].assign_attrs(rate=True)
        return annual.transpose(*SAMPLE_DIMS, "series", "year")

    def expected_indices(self, posterior: xr.Dataset) -> xr.Dataset:
        expected, log_sd = [], []
        is_bayesian = "recruit_sd" in posterior
        for population in self.populations:
            part, seen = series_part(posterior, population), population.seen
            expected.append(np.exp(expected_log_index(population, part)[..., seen]))
            log_sd.append(index_log_sd(population, part, given=is_bayesian)[..., seen])
        dims = (*SAMPLE_DIMS, "observation")
        return xr.Dataset(
            {
                "expected": (dims, np.concatenate(expected, axis=2)),
                "log_sd": (dims, np.concatenate(log_sd, axis=2)),
            },
            coords={**self.observed.coords, **{dim: posterior[dim] for dim in SAMPLE_DIMS}},
        )

    def dynamics(self, posterior: xr.Dataset, stock: str) -> Dynamics:
        from fishbayes.csm.step import CatchSurveyDynamics

        return CatchSurveyDynamics(self, posterior, stock)

    def with_settings(self, **changes: Any) -> Self:
        model = self._on(self.data, self._scales)
        model._priors = resolve_priors(self._priors, changes.pop("priors", None))
        check_priors(model._priors)
        model.settings = parse_settings(CatchSurveySettings, dict(self.settings) | changes)
        model.populations = populations(self.data, model.settings, self._scales)
        return model

    def with_observations(self, observed: xr.Dataset) -> Self:
        values = xr.full_like(self.data.indices.values, np.nan)
        cells = {
            key: xr.DataArray(observed[f"observation_{key}"].to_numpy(), dims="observation")
            for key in OBSERVATION_KEYS
        }
        values.loc[cells] = observed["index"].to_numpy()
        return self._on(replace(self.data.with_index(values), simulated=True), self._scales)

    def peel(self, years: int) -> Self:
        data = self.data.without_last(years)
        return self._on(data, data_scales(data).fillna(self._scales))

    def withhold_indices(self, after: int) -> Self:
        values = self.data.indices.values
        return self._on(self.data.with_index(values.where(values["year"] <= after)), self._scales)

    @classmethod
    def from_spec(cls, data: dict[str, Any], settings: dict[str, Any], folder: Path) -> Self:
        reading = dict(parse_settings(DataSection, data, "[data]"))
        return cls(read_catch_survey(folder / reading.pop("file"), **reading), **settings)

    def to_stored(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        priors = {name: prior.to_dict() for name, prior in self._priors.items()}
        settings = self.settings.model_dump(mode="json") | {"priors": priors}
        return settings, {"data": self.data.to_dataset(), "scales": self._scales}

    @classmethod
    def from_stored(cls, settings: dict[str, Any], data: dict[str, xr.Dataset]) -> Self:
        model = cls(CatchSurveyData.from_dataset(data["data"]), **settings)
        return model._on(model.data, data["scales"])

    def _on(self, data: CatchSurveyData, scales: xr.Dataset) -> Self:
        """These settings on other data. Replicates keep the scales, and with them the priors."""
        model = copy.copy(self)
        model.__dict__.pop("observed", None)
        model.data, model._scales = data, scales
        model.populations = populations(data, self.settings, scales)
        return model

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "graph"}

    def __repr__(self) -> str:
        return f"<CatchSurveyModel of {self.data!r}>"
