"""The catch-survey model as users meet it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
import xarray as xr

from fishbayes.catch_survey import notes
from fishbayes.catch_survey.data import CATCH_MEAN_WEIGHT, CatchSurveyData
from fishbayes.catch_survey.design import CatchSurveyDesign
from fishbayes.catch_survey.draws import (
    annual_draws,
    expected_indices,
    series_part,
    with_last_f,
    without_last_f,
)
from fishbayes.catch_survey.inputs import BY_LABEL, CatchSurveySettings, without_labels
from fishbayes.catch_survey.least_squares import estimate_all, require_classical
from fishbayes.catch_survey.population import Population
from fishbayes.catch_survey.projection import CatchSurveyDynamics
from fishbayes.catch_survey.reading import from_spec
from fishbayes.errors import InputError, suggest
from fishbayes.inference.assumed import Assumed, QuickCase
from fishbayes.inference.convergence import convergence_table
from fishbayes.inference.design import Inputs
from fishbayes.inference.dynamics import Dynamics
from fishbayes.inference.fit import Fit
from fishbayes.inference.model import OBSERVATION_KEYS, PopulationModel, observed_rows
from fishbayes.inference.sampling import Sampling
from fishbayes.priors import PriorChoice
from fishbayes.summary import SAMPLE_DIMS

if TYPE_CHECKING:
    from fishbayes.inference.compile import Chains
    from fishbayes.inference.graph_draws import PartDraws

# Warm-up is quick. A series that needs smaller steps gets them when it is retried.
SAMPLING = {"tune": 300, "target_accept": 0.9, "retries": 3}
# Series that are sampled together have hundreds of parameters. Their correlations take long to
# learn, and deep trees before then are wasted. What they share mixes slowly, so draws are thinned.
JOINT_SAMPLING = SAMPLING | {"tune": 800, "target_accept": 0.95}
JOINT_OPTIONS = {"maxdepth": 7, "thin": 3}


class CatchSurveyModel(PopulationModel[CatchSurveyData, CatchSurveySettings]):
    """The Collie-Sissenwine model of recruits and post-recruits, for one or more series.

    Parameters
    ----------
    data
        What ``read_catch_survey`` returns.
    natural_mortality
        M per year: a number, a ``Prior``, or a mapping of those by stock, area, sex or year. A
        year's value holds until the next. It may come from a column of the data instead.
    q_ratio
        The catchability of recruits over that of post-recruits: likewise, by label or survey.
    priors
        A prior set's name or file, or priors by name.
    **settings
        ``total_mortality`` (a lognormal prior on typical F + M),
        ``catch_cv``, ``fishing`` and ``recruitment`` (the processes for F and for recruits),
        ``fishing_responds``, ``errors`` ("lognormal" or "student-t"), ``correlated_errors``,
        ``zero_index`` ("censored" or "neighbours"), ``survey_weights``, ``catchability``,
        ``process_error``, ``natural_mortality_walk`` and, for least squares, ``recruit_weight``
        and ``bootstraps``.

        For crabs and shrimp: ``catch_timing`` and ``survey_interval``;
        ``recruit_natural_mortality`` and ``recruit_selectivity``; ``prerecruit_survival``,
        ``prerecruit_transition`` and ``prerecruit_q_ratio``; and ``advice_in`` ("numbers" or
        "weight"). Series are fitted apart, unless ``shared`` or ``pooled`` names a setting, such
        as ``"natural_mortality"``, whose prior is about a whole stock.

    Examples
    --------
    >>> data = fb.read_catch_survey(fb.example_path("lobster") / "catch_survey.csv")
    >>> unsure = fb.Prior.lognormal(median=0.15, cv=0.3)
    >>> model = fb.CatchSurveyModel(data, natural_mortality=unsure, q_ratio=0.5)
    >>> [variable.name for variable in model.select("GBK female").graph.observed_RVs]
    ['catch', 'index']
    """

    kind = "catch-survey"
    inputs = Inputs(
        CatchSurveyData, "read_catch_survey", CatchSurveySettings, CatchSurveyDesign, from_spec
    )
    methods = ("bayes", "least-squares")
    references = ("history", "spr", "f0.1", "msy", "tier-3", "tier-4")
    changed_in_format = 2
    shown_as = {
        "mean_recruits": "recruit_mean_log",
        "relative_catchability": "catchability",
        "stock_natural_mortality": "natural_mortality_level",
        "stock_recruit_natural_mortality": "recruit_natural_mortality_level",
        "stock_q_ratio": "q_ratio",
        "stock_prerecruit_q_ratio": "prerecruit_q_ratio",
    }
    # Each year's F is fitted to its catch, so leaving a catch out says nothing about the model.
    unscored = ("catch",)
    unsaved = (*PopulationModel.unsaved, "annual_catch")
    design: CatchSurveyDesign

    def __init__(
        self,
        data: CatchSurveyData,
        *,
        natural_mortality: object = None,
        q_ratio: object = None,
        priors: PriorChoice = None,
        **settings: object,
    ):
        given = {"natural_mortality": natural_mortality, "q_ratio": q_ratio, **settings}
        super().__init__(data, priors=priors, **given)

    def build_graph(self) -> None:
        from fishbayes.catch_survey.shared_variables import build_all

        build_all(self.design, self.submodels)

    @property
    def populations(self) -> list[Population]:
        return self.design.populations

    @property
    def default_sampling(self) -> Mapping[str, float]:
        return JOINT_SAMPLING if self.joins_series else SAMPLING

    @property
    def submodels(self) -> Mapping[str, str]:
        labels = list(self.series.index)
        if len(labels) == 1:
            return {"": labels[0]}
        names: dict[str, str] = {}
        for label in labels:
            name = re.sub("[:/]", " ", label)
            names[f"{name} ({len(names) + 1})" if name in names else name] = label
        return names

    @property
    def stock_quantity(self) -> str:
        return "biomass" if self.design.in_weight else "abundance"

    @property
    def heavy_tailed_indices(self) -> bool:
        return self.settings.errors == "student-t"

    @property
    def joins_series(self) -> bool:
        return bool(self.design.shared_keys)

    @property
    def labels(self) -> Mapping[str, str]:
        return {"biomass": "biomass of recruits and post-recruits"}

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
        if "prerecruits" in self.data.indices.values["stage"]:
            units["prerecruits"] = units["recruits"]
        if "recruit_mean_weight" in self.data.annual:
            units["biomass"] = self.data.weight_units or "units of the catch × mean weight"
            if self.design.in_weight:
                units |= {"catch_numbers": units["catch"], "catch": units["biomass"]}
            else:
                units["catch_weight"] = units["biomass"]
        rates = dict.fromkeys(("fishing_mortality", "natural_mortality"), "per year")
        return units | rates | {"index": self.data.indices.units or "survey units"}

    @property
    def observed(self) -> xr.Dataset:
        """Every index and catch that the model is fitted to, series after series."""
        indices = pd.DataFrame(
            [
                (p.label, p.surveys[survey], p.stages[stage], p.years[year], value)
                for p in self.populations
                for (survey, stage, year), value in zip(
                    np.argwhere(p.seen), p.recorded_index, strict=True
                )
            ],
            columns=[*OBSERVATION_KEYS, "index"],
        )
        indices["pair"] = indices.groupby(["series", "survey", "year"], sort=False).ngroup()
        catches = self.data.catch.values.to_series().loc[lambda catch: catch > 0]
        return observed_rows("index", "observation", indices).merge(
            observed_rows("catch", "catch_observation", catches.reset_index(name="catch"))
        )

    @property
    def recorded_catch(self) -> xr.DataArray:
        catch = self.data.catch.values
        if not self.design.in_weight:
            return catch
        return (catch * self.data.annual.get(CATCH_MEAN_WEIGHT, np.nan)).where(catch != 0, 0.0)

    def sample_part(
        self, draws: "PartDraws", sampling: Sampling, rng: np.random.Generator, progress: bool
    ) -> "Chains":
        from fishbayes.inference.fitting import sample_part

        options = JOINT_OPTIONS if self.joins_series else self.sampler_options
        return sample_part(draws, sampling, rng, progress, **options)

    def estimate(self, sampling: Sampling, *, progress: bool | None, checks: bool) -> Fit:
        self.require_no_additions("least-squares")
        model = self._for_least_squares()
        with_zeros = model.with_settings(zero_index="censored").observed
        groups, health = estimate_all(model.populations, model.settings, sampling, progress)
        groups["observed_data"] = with_zeros.drop_dims("catch_observation")
        convergence = convergence_table(model.series, health)
        said = notes.fit_notes(model.design, "least-squares")
        return Fit(model, groups, convergence, sampling, "least-squares", notes=said)

    def _for_least_squares(self) -> Self:
        require_classical(self.settings, self.populations)
        # A sum of squares has no place for a censored value, so the source's own rule applies.
        complete = self._with_data(self.data.with_complete_catch())
        return complete.with_settings(zero_index="neighbours")

    def check_for(self, method: str) -> tuple[str, ...]:
        model = self if method == "bayes" else self._for_least_squares()
        return notes.fit_notes(model.design, method)

    def fit_notes(self) -> tuple[str, ...]:
        return notes.fit_notes(self.design, "bayes")

    def from_graph(self, draws: xr.Dataset) -> xr.Dataset:
        return without_last_f(draws, self.populations)

    def to_graph(self, draws: xr.Dataset) -> xr.Dataset:
        return with_last_f(draws)

    def trajectories(self, posterior: xr.Dataset) -> xr.Dataset:
        return annual_draws(posterior, self.populations, in_weight=self.design.in_weight)

    def expected_indices(self, posterior: xr.Dataset) -> xr.Dataset:
        parts = [expected_indices(p, series_part(posterior, p)) for p in self.populations]
        dims = (*SAMPLE_DIMS, "observation")
        columns = zip(("expected", "log_sd"), zip(*parts, strict=True), strict=True)
        return xr.Dataset(
            {name: (dims, np.concatenate(values, axis=2)) for name, values in columns},
            coords={
                **self.observed["index"].coords,
                **{dim: posterior[dim] for dim in SAMPLE_DIMS},
            },
        )

    def last_state(self, posterior: xr.Dataset, stock: str, year: int | None = None) -> Dynamics:
        own = [population for population in self.populations if population.stock == stock]
        draws = posterior.sel(series=[population.label for population in own])
        return CatchSurveyDynamics(own, self.settings, draws, year, in_weight=self.design.in_weight)

    def assumptions(self, method: str = "bayes") -> list[Assumed]:
        return notes.assumptions(self.design, method)

    def default_grid(self) -> dict[str, dict[str, object]]:
        return notes.default_grid(self.populations)

    def quick_cases(self, method: str) -> list[QuickCase]:
        return notes.quick_cases(method)

    def select(self, names: str | Sequence[str]) -> Self:
        """The model of the series that have one of these labels, stocks, areas or sexes.

        Parameters
        ----------
        names
            One name or several, such as ``"GBK"`` or ``["GBK female", "SNE-RI female"]``.
        """
        names = [names] if isinstance(names, str) else list(names)
        labels = self.series.reset_index(drop=True).assign(label=self.series.index)
        known = list(dict.fromkeys(labels.to_numpy().ravel()))
        for name in names or [""]:
            if name not in known:
                raise InputError(f"There is no series or stock '{name}'. {suggest(name, known)}")
        chosen = labels.isin(names).any(axis=1).to_numpy()
        years = np.hstack(
            [p.years for p, kept in zip(self.populations, chosen, strict=True) if kept]
        )
        stored = (
            self.data.to_dataset().isel(series=chosen).sel(year=slice(years.min(), years.max()))
        )
        gone = set(known) - {*labels[chosen].to_numpy().ravel(), *self.design.scales["survey"].data}
        kept = {name: without_labels(getattr(self.settings, name), gone) for name in BY_LABEL}
        design = replace(
            self.design,
            data=CatchSurveyData.from_dataset(stored),
            settings=self.settings.model_copy(update=kept),
            scales=self.design.scales.isel(series=chosen),
        )
        return self._with_design(design)

    def peel(self, years: int) -> Self:
        data = self.data.without_last(years)
        scales = self.design.scales_of(data).fillna(self.design.scales)
        return self._with_design(replace(self.design, data=data, scales=scales))
