"""The size-structured model as users meet it."""

import copy
import warnings
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import pandas as pd
import xarray as xr

from fishbayes.data.size_data import SizeData
from fishbayes.errors import ConvergenceWarning, InputError, suggest
from fishbayes.inference.dynamics import Dynamics
from fishbayes.inference.fit import Fit
from fishbayes.inference.model import PopulationModel
from fishbayes.inference.sampling import Sampling
from fishbayes.io import parse_settings
from fishbayes.priors import Prior, resolve_priors
from fishbayes.size import draws, predictive
from fishbayes.size.design import Design, Extent
from fishbayes.size.fitting import LIMIT_NOTE, fit_model
from fishbayes.size.parameters import FIXABLE, estimated
from fishbayes.size.reading import size_data_from
from fishbayes.size.settings import resolve_settings
from fishbayes.size.step import SizeDynamics

FEWEST_YEARS = 3


class ExploitationLimitWarning(ConvergenceWarning):
    """Like its parent, this is silenced by commands, which print the fit's notes instead."""


class SizeStructuredModel(PopulationModel):
    """Numbers by sex, size and season, fitted to catch, indices and size compositions.

    ``natural_mortality``, ``moult_mortality`` and ``cpue_power`` take a number or a ``Prior``.
    ``priors`` is a set's name or file, or priors by name. ``sources`` gives a fleet or survey its
    ``selectivity`` ("logistic", "dome" or "flat"), ``by_sex``, ``weight`` and ``extra_sd``.

    More settings: ``index_likelihood`` ("lognormal", "robust" or "student-t"),
    ``composition_likelihood`` ("multinomial", "dirichlet-multinomial" or "robust"),
    ``recruit_seasons``, ``recruit_sizes``, ``female_share``, ``initial_knots``,
    ``mortality_blocks``, ``catch_cv`` and ``max_exploitation``.
    """

    kind = "size-structured"
    methods = ("bayes", "mode")

    def __init__(self, data: SizeData, **settings: Any):
        if not isinstance(data, SizeData):
            raise InputError("SizeStructuredModel takes the data that read_size_data returns.")
        self.data = data
        self.settings = resolve_settings(data, settings)
        self.design = Design(data, self.settings, Extent.of(data))

    @cached_property
    def graph(self) -> Any:
        from fishbayes.size.graph import named_graph

        return named_graph(self.design)

    @property
    def simulated(self) -> bool:
        return self.data.simulated

    @property
    def priors(self) -> Mapping[str, Prior]:
        return estimated(self.design)

    @property
    def series(self) -> pd.DataFrame:
        keys = {"stock": self.data.stock, "area": self.data.stock, "sex": self.data.grid.sexes}
        return pd.DataFrame(keys, pd.Index(self.design.coords["series"], name="series"))

    @property
    def catch_years(self) -> Mapping[str, range]:
        years = self.data.grid.years
        return {self.data.stock: range(int(years[0]), int(years[-1]) + 1)}

    @property
    def units(self) -> Mapping[str, str]:
        given = self.data.units
        return {
            **dict.fromkeys(("abundance", "total_abundance", "recruits"), given["abundance"]),
            **dict.fromkeys(("legal_biomass", "mature_biomass"), given["weight"]),
            **dict.fromkeys(("fishing_mortality", "natural_mortality"), "per year"),
            "catch": self.data.catch.units,
            "exploitation_rate": "share of legal animals",
            "egg_production": f"eggs each × {given['abundance']}",
            "index": "survey units",
            "size": given["size"],
        }

    @cached_property
    def observed(self) -> xr.Dataset:
        return predictive.observed_data(self.design)

    def fit(
        self, *, method: str = "bayes", progress: bool = False, checks: bool = True, **sampling: Any
    ) -> Fit:
        if method not in self.methods:
            raise InputError(f"Unknown method '{method}'. {suggest(method, self.methods)}")
        fit = fit_model(self, method, parse_settings(Sampling, sampling), progress, checks)
        fit.warn_if_unconverged()
        for note in fit.notes:
            if note.startswith(LIMIT_NOTE):
                warnings.warn(note, ExploitationLimitWarning, stacklevel=2)
        return fit

    def trajectories(self, posterior: xr.Dataset) -> xr.Dataset:
        """``abundance`` is of legal animals; ``recruits`` enter the smallest bins in the year."""
        return draws.trajectories(self.design, posterior)

    def by_season(self, posterior: xr.Dataset) -> xr.Dataset:
        """Stock at the start of each season, and its catch, exploitation rate and eggs."""
        return draws.by_season(self.design, posterior)

    def numbers_at_size(self, posterior: xr.Dataset) -> xr.DataArray:
        """At the start of each year, over ``chain, draw, series, year, size``."""
        return draws.numbers_at_size(self.design, posterior)

    def expected_indices(self, posterior: xr.Dataset) -> xr.Dataset:
        return predictive.expected_indices(self.design, posterior)

    def dynamics(self, posterior: xr.Dataset, stock: str) -> Dynamics:
        if stock != self.data.stock:
            raise InputError(f"There is no stock '{stock}'. {suggest(stock, [self.data.stock])}")
        return SizeDynamics(self.design, posterior)

    def with_settings(self, **changes: Any) -> Self:
        priors = resolve_priors(self.settings.priors, changes.pop("priors", None))
        # A new prior for a fixed value can only mean that it is now to be estimated.
        freed = {name: None for name in FIXABLE if priors[name] != self.settings.priors[name]}
        given = dict(self.settings) | freed | changes | {"priors": priors}
        if isinstance(changes.get("sources"), Mapping):
            given["sources"] = dict(self.settings.sources) | {
                name: dict(self.settings.sources.get(name, {})) | dict(source)
                if isinstance(source, Mapping)
                else source
                for name, source in changes["sources"].items()
            }
        return self._on(self.data, resolve_settings(self.data, given))

    def with_observations(self, observed: xr.Dataset) -> Self:
        return self._on(predictive.with_replicate(self.design, observed), self.settings)

    def peel(self, years: int) -> Self:
        known = self.data.grid.years
        if not 0 <= years <= len(known) - FEWEST_YEARS:
            raise InputError(
                f"Cannot peel {years} years from {len(known)}: at least {FEWEST_YEARS} must remain."
            )
        return self._on(self.data.until(int(known[-1]) - years), self.settings)

    def withhold_indices(self, after: int) -> Self:
        return self._on(self.data.without_surveys_after(after), self.settings)

    @classmethod
    def from_spec(cls, data: dict[str, Any], settings: dict[str, Any], folder: Path) -> Self:
        return cls(size_data_from(data, folder), **settings)

    def to_stored(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        description, arrays = self.data.to_stored()
        return self.settings.model_dump(mode="json") | {"data": description}, arrays

    @classmethod
    def from_stored(cls, settings: dict[str, Any], data: dict[str, xr.Dataset]) -> Self:
        settings = dict(settings)
        return cls(SizeData.from_stored(settings.pop("data"), data), **settings)

    def _on(self, data: SizeData, settings: Any) -> Self:
        """A model with parameters of the same lengths, and so with the same compiled graph."""
        model = copy.copy(self)
        model.data, model.settings = data, settings
        model.design = Design(data, settings, self.design.extent)
        return model

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("data", "settings", "design")}

    def __repr__(self) -> str:
        return f"<SizeStructuredModel of {self.data!r}>"
