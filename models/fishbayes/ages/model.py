"""The age-structured model as users meet it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Self

import numpy as np
import xarray as xr

from fishbayes.ages import notes
from fishbayes.ages.data import MIN_YEARS, AgeData, seen_until
from fishbayes.ages.design import AgeDesign
from fishbayes.ages.inputs import AgeSettings
from fishbayes.ages.projection import AgeDynamics
from fishbayes.ages.reading import from_spec
from fishbayes.errors import InputError
from fishbayes.inference.assumed import Assumed
from fishbayes.inference.design import Inputs
from fishbayes.inference.dynamics import Dynamics
from fishbayes.inference.model import PopulationModel, observed_rows
from fishbayes.inference.sampling import Sampling

if TYPE_CHECKING:
    from fishbayes.inference.compile import Chains
    from fishbayes.inference.graph_draws import PartDraws


class CatchAtAgeModel(PopulationModel[AgeData, AgeSettings]):
    """A state-space model of one stock's numbers at age, fitted to its catch and surveys.

    Parameters
    ----------
    data
        What ``read_age_data`` returns.
    priors
        A set's name or file, or priors by name, such as ``process_sd`` or ``fishing_sd``.
    f_ages
        The ages of the mean F, such as "2-4". By default they run from the one that yields most to
        the last before the plus group.
    natural_mortality, natural_mortality_multiplier
        A number or a ``Prior``: M at every age in place of the data's; and a multiple of either.
    recruitment, spawner_lag
        The process of the youngest age; and for a curve, the years since spawning, if they are not
        that age.
    process_sd
        Fixes the error in survival, which is otherwise estimated.
    fishing, selectivity_blocks
        A "random-walk" at each age, or "separable"; and then the years in which a new selectivity
        begins, perhaps by fleet.
    flat_selectivity_from, flat_catchability_from
        The age from which F, or catchability, is the same, perhaps by fleet or survey. By default
        it is the second oldest that each has.
    observations
        Lognormal values "at-age", or totals with "compositions".
    variances, correlated_ages, zeros
        Whether each age has its own error; whose errors are correlated between ages; and whether a
        zero is "censored" below a detection limit, or "missing".
    surveys, survey_timing
        The surveys to use, all by default; and by survey, the share of the year gone by at it.
    **settings
        All of the above but ``data`` are keywords, and a spec's ``[settings]``.

    Examples
    --------
    >>> data = fb.read_age_data(fb.example_path("simulated-herring"))
    >>> model = fb.CatchAtAgeModel(data, f_ages="4-6", recruitment="autoregressive")
    >>> model.labels["fishing_mortality"]
    'mean F at ages 4–6'
    """

    kind = "age-structured"
    inputs = Inputs(AgeData, "read_age_data", AgeSettings, AgeDesign, from_spec)
    references = ("spr", "f0.1", "msy", "history")
    reads_folder = True
    unsaved = (
        *(*PopulationModel.unsaved, "catch_sd"),
        *("expected_catch_shares", "expected_index_shares"),
    )
    shown_as = {"relative_catchability": "catchability"}
    design: AgeDesign

    def build_graph(self) -> None:
        from fishbayes.ages.graph import Given, build

        build(Given(self.design.parameters, self.design.coords), self.design)

    @property
    def default_sampling(self) -> Mapping[str, float]:
        """The sampler's coordinates are round from the start, so it has little to learn."""
        return {"tune": 150, "target_accept": 0.85}

    def starting_values(self) -> Mapping[str, np.ndarray]:
        return self.design.starting_values()

    def sample_part(
        self, draws: "PartDraws", sampling: Sampling, rng: np.random.Generator, progress: bool
    ) -> "Chains":
        from fishbayes.ages.sampler import chains_of

        return chains_of(self.design, draws, sampling, rng, progress)

    @property
    def stock_quantity(self) -> str:
        return "spawning_biomass"

    @property
    def labels(self) -> Mapping[str, str]:
        ages = "–".join(map(str, dict.fromkeys(self.design.f_ages)))
        labels = {"fishing_mortality": f"mean F at age{'s' * ('–' in ages)} {ages}"}
        if self.design.biology.f_before_spawning.any():
            labels["spawning_biomass"] = "spawning biomass at the time of spawning"
        return labels | {"natural_mortality": "mean M of the mature ages"}

    @property
    def units(self) -> Mapping[str, str]:
        numbers = self.data.number_units or "units of the catch at age"
        weight = self.data.units or "units of the catch at age × kg"
        return {
            **dict.fromkeys(["spawning_biomass", "biomass", "catch"], weight),
            **dict.fromkeys(["recruits", "abundance"], numbers),
            **dict.fromkeys(["fishing_mortality", "natural_mortality"], "per year"),
            "index": "survey units",
        }

    @property
    def recorded_catch(self) -> xr.DataArray:
        coords = {"series": [self.data.stock], "year": self.data.years}
        return xr.DataArray(self.design.fleets.totals.sum(axis=0)[None], coords, list(coords))

    @property
    def catch_years(self) -> Mapping[str, range]:
        return {self.data.stock: range(self.data.years[0], self.data.years[-1])}

    @property
    def observed(self) -> xr.Dataset:
        fleets, surveys = self.design.fleets, self.design.surveys
        catch = observed_rows("catch", fleets.dim, fleets.labelled)
        seen = surveys.labelled.assign(series=self.data.stock)
        return observed_rows("index", surveys.dim, seen).merge(catch)

    @property
    def indices_follow_stock(self) -> bool:
        return True

    def biomass_indices(self, posterior: xr.Dataset) -> xr.Dataset:
        """Each survey's ages, weighed and added up. Its error is its scatter about the biomass,
        which takes in the ages that it misses."""
        surveys, biomass = self.design.surveys, posterior["biomass"]
        numbers = np.where(surveys.has_ages[:, None], surveys.numbers, 0)
        weighed = (numbers * self.design.biology.weight).sum(axis=2)
        values = np.where(surveys.has_ages.sum(axis=1, keepdims=True), weighed, surveys.totals)
        index = xr.DataArray(values, {"survey": surveys.labels, "year": self.data.years})
        log_ratio = xr.ufuncs.log(index.where(index > 0) / biomass)
        expected, log_sd = np.exp(log_ratio.mean("year")) * biomass, log_ratio.std("year")
        found = xr.Dataset({"index": index, "expected": expected, "log_sd": log_sd + 0 * biomass})
        found = found.rename(survey="observation_survey", year="observation_year")
        found = found.stack(observation=["observation_survey", "observation_year"])
        return found.isel(observation=found["index"].data > 0).reset_index("observation")

    def last_state(self, posterior: xr.Dataset, stock: str, year: int | None = None) -> Dynamics:
        return AgeDynamics(self.design, posterior, year)

    def assumptions(self, method: str = "bayes") -> list[Assumed]:
        return notes.assumptions(self.design)

    def default_grid(self) -> dict[str, dict[str, object]]:
        return notes.default_grid(self.design)

    def with_observations(self, observed: xr.Dataset) -> Self:
        fleets = self.design.fleets.with_values(observed)
        surveys = self.design.surveys.with_values(observed)
        return self._with_data(replace(self.data, fleets=fleets, surveys=surveys, simulated=True))

    def peel(self, years: int) -> Self:
        if 0 <= years < self.data.years.size - MIN_YEARS:
            model = self._with_data(self.data.without_last(years))
            if model.design.surveys.labels:
                return model
        raise InputError(f"Cannot peel {years} years: {MIN_YEARS} and a survey must remain.")

    def withhold_indices(self, after: int) -> Self:
        return self._with_data(replace(self.data, surveys=seen_until(self.data.surveys, after)))
