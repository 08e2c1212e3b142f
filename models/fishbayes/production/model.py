"""The surplus-production model as users meet it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Self

import numpy as np
import xarray as xr

from fishbayes.errors import InputError
from fishbayes.inference.assumed import Assumed, QuickCase
from fishbayes.inference.design import Inputs
from fishbayes.inference.dynamics import Dynamics
from fishbayes.inference.model import OBSERVATION_KEYS, PopulationModel, observed_rows
from fishbayes.priors import Prior
from fishbayes.production import notes
from fishbayes.production.data import MIN_INDICES, MIN_YEARS, ProductionData
from fishbayes.production.design import BEYOND_CLASSIC, ProductionDesign
from fishbayes.production.inputs import SHAPES, ProductionSettings
from fishbayes.production.projection import ProductionDynamics
from fishbayes.production.reading import from_spec
from fishbayes.summary import ALL


class SurplusProductionModel(PopulationModel[ProductionData, ProductionSettings]):
    """A state-space model of one stock's biomass, fitted to its catch in weight and its indices.

    Parameters
    ----------
    data
        What ``read_production`` returns.
    priors
        A set's name or file, or priors by name, such as ``growth_rate``, ``carrying_capacity``,
        ``initial_depletion``, ``mean_f_ratio`` and ``catchability``. The manual lists them all.
    resilience, life_history
        Either gives the prior on r: "very-low", "low", "medium" or "high"; or a dictionary with
        ``natural_mortality`` or ``max_age``, and perhaps ``group = "shark-or-ray"``.
    fished_before
        Before the first catch in the data: "no", "lightly", "moderately" or "heavily". By default
        the first depletion is judged from the early catches.
    fishery
        "targeted" (the default), "light" or "bycatch": what is expected of F and of MSY.
    shape, b_msy_share
        The curve: "schaefer" (the default), "fox", "estimated" or Pella and Tomlinson's m; or
        instead, BMSY as a share of the carrying capacity.
    curve_error, initial_depletion, process_variance, index_variance
        A number fixes one of these, which is otherwise estimated. A ``curve_error`` of 1 takes
        the curve as exact.
    depletion
        By year, a ``Prior`` on biomass over the carrying capacity.
    process_rho
        The autocorrelation of the process error: a number, or "estimated".
    productivity_walk, productivity_blocks
        Whether r drifts, and the years in which a new r begins. It follows any covariates too.
    reference_productivity
        Which r gives MSY and FMSY if it changes: "current" (the default) or "average".
    catch_response
        How far the catch follows the stock from year to year: 1 under steady effort, and by
        default estimated. 0 takes the catch as given and the curve as exact, as JABBA does.
    fishing_rho
        How much of F's departure from its usual level is left a year later. With 1 it has none.
    catch_cv
        The error of the catch, in place of any column, or only of its blanks if
        ``catch_cv_fills_blanks``. With neither setting nor column, catch is exact.
    closed_below
        The share of the largest catch up to which a catch marks a closure.
    surveys
        The indices to use; all by default.
    added_sd
        A log-scale error that every index has on top of its own.
    errors
        Of the indices: "lognormal" (the default) or "student-t".
    survey_timing
        By index, the share of the year gone by when it is measured.
    catchability, effort_creep, hyperstability
        By index, a number or a ``Prior``: the index over biomass; the share by which that rises
        each year; and the power of biomass that the index follows.
    catchability_blocks, catchability_walk
        By index, the years in which a new catchability begins; and the indices whose own drifts.
    **settings
        All of the above but ``data`` are keywords, and a spec's ``[settings]``.

    Examples
    --------
    >>> data = fb.read_production(fb.example_path("simulated-tuna") / "catch_and_indices.csv")
    >>> slow = {"growth_rate": fb.Prior.lognormal(median=0.2, cv=0.3)}
    >>> model = fb.SurplusProductionModel(data, shape="fox", priors=slow)
    >>> model.priors["growth_rate"]
    Prior.lognormal(median=0.2, cv=0.3)
    """

    kind = "surplus-production"
    inputs = Inputs(
        ProductionData, "read_production", ProductionSettings, ProductionDesign, from_spec
    )
    references = ("msy", "history")
    sampler_options = {"jitter": 0.5}
    unscored = ("catch_change",)
    shown_as = {"msy_over_catch": "msy"}
    renamed = {"catch": "annual_catch", "observed_index": "recorded_index"}
    design: ProductionDesign

    def build_graph(self) -> None:
        from fishbayes.production.graph import Given, build

        build(Given(self.design.parameters, self.design.coords), self.design)

    @property
    def default_sampling(self) -> Mapping[str, float]:
        """Only on Schaefer's curve do the sampler's coordinates keep clear of an impossible catch.
        On others, smaller steps avoid most divergences there."""
        target = 0.95 if self.settings.fixed.get("shape") == SHAPES["schaefer"] else 0.99
        return {"tune": 500, "target_accept": target, "retries": 3}

    def starting_values(self) -> Mapping[str, np.ndarray]:
        return self.design.starting_values()

    @property
    def beliefs(self) -> tuple[str, ...]:
        return tuple(f"depletion_in_{year}" for year in self.design.depletion_priors)

    @property
    def priors(self) -> Mapping[str, Prior]:
        years = {f"depletion in {year}": p for year, p in self.design.depletion_priors.items()}
        surveys = {
            f"{setting} of {name}": value
            for setting in ("catchability", "effort_creep", "hyperstability")
            for name, value in getattr(self.settings, setting).items()
            if isinstance(value, Prior)
        }
        return self.design.priors | years | surveys

    @property
    def indices_follow_stock(self) -> bool:
        return not self.settings.hyperstability

    @property
    def stock_quantity(self) -> str:
        return "biomass"

    @property
    def heavy_tailed_indices(self) -> bool:
        return self.settings.errors == "student-t"

    @property
    def units(self) -> Mapping[str, str]:
        """``fishing_mortality`` is the harvest rate: catch over the biomass as the year starts."""
        usual = super().units
        return {"biomass": usual["biomass"], "depletion": "share of carrying capacity", **usual}

    @property
    def observed(self) -> xr.Dataset:
        seen = self.design.observations.assign(series=self.data.stock, stage=ALL)
        return observed_rows("index", "observation", seen[["index", *OBSERVATION_KEYS]])

    def last_state(self, posterior: xr.Dataset, stock: str, year: int | None = None) -> Dynamics:
        return ProductionDynamics(self.design, posterior, year)

    def assumptions(self, method: str = "bayes") -> list[Assumed]:
        return notes.assumptions(self)

    def default_grid(self) -> dict[str, dict[str, object]]:
        return notes.default_grid(self)

    def quick_cases(self, method: str) -> list[QuickCase]:
        return notes.quick_cases(self)

    def with_observations(self, observed: xr.Dataset) -> Self:
        changes = observed["catch_change"].data.ravel() if "catch_change" in observed else None
        design = super().with_observations(observed).design
        return self._with_design(replace(design, simulated_changes=changes))

    def peel(self, years: int) -> Self:
        used = self.design.used
        if 0 <= years < used.years.size - MIN_YEARS:
            data = used.without_last(years)
            if (data.indices.values > 0).any("survey").sum() >= MIN_INDICES:
                return self._with_data(data)
        raise InputError(
            f"Cannot peel {years} years: {MIN_YEARS} with catch and {MIN_INDICES} with an index "
            "must remain."
        )

    def to_stored(self) -> tuple[dict[str, object], dict[str, xr.Dataset]]:
        settings, data = super().to_stored()
        if (changes := self.design.simulated_changes) is not None:
            data["simulated"] = xr.Dataset({"catch_change": ("change", changes)})
        return settings, data

    @classmethod
    def from_stored(cls, settings: dict[str, object], data: dict[str, xr.Dataset]) -> Self:
        # Before that setting, only a catch of zero was a closure.
        model = super().from_stored({"closed_below": 0.0, **settings}, data)
        changes = data["simulated"]["catch_change"].data if "simulated" in data else None
        return model._with_design(replace(model.design, simulated_changes=changes))

    def migrate(self, groups: dict[str, xr.Dataset], format_version: int) -> dict[str, xr.Dataset]:
        """The classic model had neither parameter. With their neutral values, its draws can be
        evaluated in today's default graph too."""
        found = super().migrate(groups, format_version)
        if format_version > 2:
            return found
        neutral = dict.fromkeys(sorted(BEYOND_CLASSIC), xr.ones_like(found["posterior"]["msy"]))
        return found | {"posterior": found["posterior"].assign(neutral)}
