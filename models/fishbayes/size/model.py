"""The size-structured model as users meet it."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
import xarray as xr

from fishbayes.errors import ConvergenceWarning, InputError
from fishbayes.inference.assumed import Assumed
from fishbayes.inference.design import Inputs
from fishbayes.inference.dynamics import Dynamics
from fishbayes.inference.fit import Fit
from fishbayes.inference.model import PopulationModel
from fishbayes.inference.sampling import Sampling
from fishbayes.priors import PriorChoice, log_sd, resolve_priors
from fishbayes.size import notes
from fishbayes.size.data import SizeData
from fishbayes.size.design import SizeDesign
from fishbayes.size.dynamics import STOCK
from fishbayes.size.inputs import SizeSettings, split_priors
from fishbayes.size.projection import (
    RECENT_YEARS,
    SizeDynamics,
    egg_reference_points,
)
from fishbayes.size.reading.tables import from_spec
from fishbayes.summary import ALL, SAMPLE_DIMS

if TYPE_CHECKING:
    from fishbayes.inference.compile import Chains
    from fishbayes.inference.graph_draws import PartDraws

#: What ``by_season`` gives, where the data allow.
SEASONAL = (*STOCK, "catch", "dead_discards", "dead_catch", "exploitation_rate", "egg_production")
FEWEST_YEARS = 3
# The sampler starts from the mode's covariance, so a short warm-up is enough.
SAMPLING = {"tune": 300}


class ExploitationLimitWarning(ConvergenceWarning):
    """Like its parent, this is silenced by commands, which print the fit's notes instead."""


class SizeStructuredModel(PopulationModel[SizeData, SizeSettings]):
    """Numbers by sex, size and season, fitted to catch, indices and size compositions.

    Parameters
    ----------
    data
        What ``read_size_data`` returns.
    natural_mortality, moult_mortality, cpue_power, retention_maximum
        A number or a prior.
    mortality_by, mortality_sizes, mortality_blocks, mortality_blocks_by
        What M also varies with: any of "sex", "maturity" and "size"; sizes at which it steps;
        spans of years; and whether those spans differ by "sex" or "maturity".
    estimate_growth, increment_sizes, moult_direction
        Any of "increment", "moult_probability" and "maturing"; the increment's knots; and
        whether the chance of moulting runs "as given" or is "free" to turn.
    recruitment, spawner_lag
        The process of log recruits, as in ``RecruitmentModel``.
    recruit_seasons, recruit_sizes, estimate_recruit_sizes, female_share, recruitment_by_sex
        When and where recruits enter, and whether their sex ratio varies by year.
    catch_cv, fishing, max_exploitation
        The error in catch; F's process where it has one, "autoregressive" or "independent"; and
        the most of a class that one season can take.
    index_likelihood, composition_likelihood
        "lognormal", "student-t" or "robust"; "multinomial", "dirichlet-multinomial" or "robust".
    mature_biomass_season
        The season at whose start mature biomass is counted.
    sources
        For each fleet or survey: ``selectivity`` ("logistic", "declining", "dome", "free" or
        "flat") or ``selectivity_of``, ``selectivity_blocks``, ``fully_selected``, ``by_sex``,
        ``female_vulnerability`` and ``weight``. For an index also ``extra_sd``, ``catchability``,
        ``catchability_blocks``, ``index_of`` and ``timing``. For a fleet also ``catch_cv``,
        ``discard_mortality``, ``retention``, ``retention_blocks`` and ``directed``.
    initial, initial_knots, reference_catch, reference_size
        Whether the first year is "estimated" or "unfished", the freedom of its sizes, and the
        units of the priors.
    priors
        A set's name or file, or priors by name.
    **settings
        All of the above but ``data`` are keywords, and a spec's ``[settings]``.

    Examples
    --------
    >>> data = fb.read_size_data("lobster-size")
    >>> model = fb.SizeStructuredModel(data, sources={"inshore": {"selectivity": "dome"}})
    >>> list(model.series["sex"])
    ['female', 'male']
    """

    kind = "size-structured"
    inputs = Inputs(SizeData, "read_size_data", SizeSettings, SizeDesign, from_spec)
    methods = ("bayes", "mode")
    changed_in_format = 2
    renamed = {"catch": "annual_catch", "recorded_catch": "catch"}
    unsaved = (
        *(*PopulationModel.unsaved, "numbers_at_size"),
        *(f"seasonal_{name}" for name in (*SEASONAL, "fishing_mortality")),
    )
    design: SizeDesign

    def __init__(self, data: SizeData, *, priors: PriorChoice = None, **settings: object):
        settings, own = split_priors(settings)
        chosen = {**resolve_priors(SizeDesign.prior_set, priors), **own}
        super().__init__(data, priors=chosen, **settings)
        self.design.refuse_priors_on([*self.design.fixed, *own], priors)

    def build_graph(self) -> None:
        from fishbayes.inference.dialect.given import Given
        from fishbayes.size.graph import build

        build(Given(self.design.parameters, self.design.coords), self.design)

    @property
    def default_sampling(self) -> Mapping[str, float]:
        return SAMPLING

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
        given, catch_unit = self.data.units, "weight" if self.data.catch_in_weight else "abundance"
        return {
            **dict.fromkeys(("abundance", "recruits"), given["abundance"]),
            "catch": given[catch_unit],
            "fishing_mortality": "per year",
            "exploitation_rate": "share of legal animals",
            "total_abundance": given["abundance"],
            **dict.fromkeys(("legal_biomass", "mature_biomass"), given["weight"]),
            "dead_discards": given[catch_unit],
            "dead_catch": given["weight"],
            "egg_production": f"eggs each × {given['abundance']}",
            "natural_mortality": "per year",
            "directed_fishing_mortality": "per year, fully selected",
            "index": "survey units",
            "size": given["size"],
        }

    @property
    def heavy_tailed_indices(self) -> bool:
        return self.settings.index_likelihood == "student-t"

    @property
    def labels(self) -> Mapping[str, str]:
        season = self.settings.mature_biomass_season
        when = f"season {season}" if season > 1 else "the year"
        return {"mature_biomass": f"mature biomass at the start of {when}"}

    @property
    def observed(self) -> xr.Dataset:
        return self.design.observed

    @property
    def recorded_catch(self) -> xr.DataArray:
        """What all fleets landed, in each year whose landings are all in the catch's own unit. A
        record of both sexes together is shared equally between those that are landed."""
        data, sexes = self.data, len(self.data.grid.sexes)
        landed = data.catch.sel(type="retained")
        amount = landed["amount"].fillna(0)
        amount = amount.where((amount == 0) | (landed["in_weight"] == data.catch_in_weight))
        by_group = amount.transpose("group", "year", ...).to_numpy()
        by_sex, shares = by_group[:sexes], data.landed_sexes / data.landed_sexes.sum()
        pooled = np.maximum(by_group[sexes:] - by_sex.sum(axis=0), 0).sum(axis=(0, 2, 3))
        values = by_sex.sum(axis=(2, 3)) + np.outer(shares, pooled)
        values[:, np.isnan(values).any(axis=0)] = np.nan
        return xr.DataArray(values, {"series": list(self.series.index), "year": data.grid.years})

    def estimate(self, sampling: Sampling, *, progress: bool | None, checks: bool) -> Fit:
        from fishbayes.size.sampler import fit_mode

        self._require_whole()
        fit = fit_mode(self, self.design, sampling, progress=progress, checks=checks)
        return self.completed(fit)

    def completed(self, fit: Fit) -> Fit:
        best = fit.posterior if fit.point is None else fit.point
        said = tuple(notes.result_notes(self.design, best, fit.method))
        for note in said:
            if note.startswith(notes.LIMIT_NOTE):
                warnings.warn(note, ExploitationLimitWarning, stacklevel=4)
        return replace(fit, notes=(*fit.notes, *said))

    def fit_notes(self) -> tuple[str, ...]:
        return tuple(notes.model_notes(self.design))

    def fitted_parts(self) -> pd.DataFrame:
        return pd.DataFrame({"stock": [self.data.stock], "area": ALL, "sex": ALL})

    def sample_part(
        self, draws: "PartDraws", sampling: Sampling, rng: np.random.Generator, progress: bool
    ) -> "Chains":
        from fishbayes.size.sampler import sample_from_mode

        return sample_from_mode(self.design, draws, sampling, rng, progress)

    def from_graph(self, draws: xr.Dataset) -> xr.Dataset:
        with np.errstate(all="ignore"):
            points = egg_reference_points(self.design, draws)
        shape = [draws.sizes[dim] for dim in SAMPLE_DIMS]
        return draws.assign({name: (SAMPLE_DIMS, v.reshape(shape)) for name, v in points.items()})

    def derive(self, names: Sequence[str], posterior: xr.Dataset) -> xr.Dataset:
        """Variables of the graph for each draw, such as those too large for a fit to keep.

        Parameters
        ----------
        names
            As in ``model.graph``, such as ``"expected_catch"``.
        posterior
            A fit's ``posterior`` or ``point``, or some of its draws.
        """
        model, draws = self._and_graph_inputs(posterior)
        found = model.evaluate(names, draws)
        return found.assign_coords(chain=posterior["chain"], draw=posterior["draw"])

    def trajectories(self, posterior: xr.Dataset) -> xr.Dataset:
        """``abundance`` is of legal animals; ``recruits`` enter the smallest bins in the year.

        Parameters
        ----------
        posterior
            A fit's ``posterior`` or ``point``, or some of its draws.
        """
        return super().trajectories(posterior.drop_dims(["size", "class"], errors="ignore"))

    def by_season(self, posterior: xr.Dataset) -> xr.Dataset:
        """Stock at the start of each season, and its catch, exploitation rate and eggs.

        Parameters
        ----------
        posterior
            A fit's ``posterior`` or ``point``, or some of its draws.
        """
        names = {f"seasonal_{n}": n for n in SEASONAL if f"seasonal_{n}" in self.graph.named_vars}
        return self.derive(list(names), posterior).rename(names | {"catch_year": "year"})

    def numbers_at_size(self, posterior: xr.Dataset) -> xr.DataArray:
        """At the start of each year, over ``chain, draw, series, year, size``.

        Parameters
        ----------
        posterior
            A fit's ``posterior`` or ``point``, or some of its draws.
        """
        return self.derive(["numbers_at_size"], posterior)["numbers_at_size"].rename("numbers")

    def expected_indices(self, posterior: xr.Dataset) -> xr.Dataset:
        model, draws = self._and_graph_inputs(posterior)
        # A fit from which indices were withheld may lack every CPUE.
        if "cpue_power" in self.priors and "cpue_power" not in draws:
            labels = self.design.coords["cpue"]
            draws["cpue_power"] = draws["mean_recruits"].expand_dims(cpue=labels, axis=-1) * np.nan
        return PopulationModel.expected_indices(model, draws)

    def _and_graph_inputs(self, posterior: xr.Dataset) -> tuple[Self, xr.Dataset]:
        """The model whose graph takes these draws, and those of them that it should take."""
        model = self
        if "catch_deviation" in posterior:
            model = self.with_settings(catch_cv=0)
            posterior = posterior.assign(
                landing_exact_catch=_format_1_catches(self.design, posterior)
            )
        # Other deterministics are rounded for storage, and are cheap to find again.
        again = {each.name for each in model.graph.deterministics} - {"catchability"}
        return model, posterior.drop_vars(again, errors="ignore")

    def last_state(self, posterior: xr.Dataset, stock: str, year: int | None = None) -> Dynamics:
        if year is not None:
            # A fit keeps these for the last year alone.
            names = ("numbers_by_class", "mortality_at_size", "growth_at_size")
            names_here = [name for name in names if name in self.graph.named_vars]
            posterior = posterior.assign(self.derive(names_here, posterior))
        return SizeDynamics(self.design, posterior, year)

    def assumptions(self, method: str = "bayes") -> list[Assumed]:
        return notes.assumptions(self.design)

    def default_grid(self) -> dict[str, dict[str, object]]:
        return notes.default_grid(self.design)

    def with_observations(self, observed: xr.Dataset) -> Self:
        return self._with_data(self.design.replicated(observed))

    def peel(self, years: int) -> Self:
        known = self.data.grid.years
        if not 0 <= years <= len(known) - FEWEST_YEARS:
            raise InputError(
                f"Cannot peel {years} years from {len(known)}: at least {FEWEST_YEARS} must remain."
            )
        return self._with_data(self.data.until(int(known[-1]) - years))

    def withhold_indices(self, after: int) -> Self:
        return self._with_data(self.data.without_surveys_after(after))

    def to_stored(self) -> tuple[dict, dict[str, xr.Dataset]]:
        description, arrays = self.data.to_stored()
        priors = {name: prior.to_dict() for name, prior in self.design.given_priors.items()}
        settings = self.settings.model_dump(mode="json")
        return settings | {"priors": priors, "data": description}, arrays

    @classmethod
    def from_stored(cls, settings: dict, data: dict[str, xr.Dataset]) -> Self:
        whole = resolve_priors(SizeDesign.prior_set, settings.get("priors"))
        settings = SizeSettings.from_earlier_format(settings) | {"priors": whole}
        # Before this setting, an estimated chance of moulting could turn either way.
        if "moult_probability" in settings.get("estimate_growth", ()):
            settings = {"moult_direction": "free"} | settings
        stock = SizeData.from_stored(settings.pop("data"), data)
        if "fishing" not in settings:
            settings = _format_1_settings(settings, stock)
        return cls(stock, **settings)

    def migrate(self, groups: dict[str, xr.Dataset], format_version: int) -> dict[str, xr.Dataset]:
        groups = super().migrate(groups, format_version)
        if format_version > 1:
            return groups
        derived = [each.name for each in self.graph.deterministics]

        def completed(draws: xr.Dataset) -> xr.Dataset:
            lacking = [n for n in derived if n not in (*draws, *self.unsaved, "catchability")]
            return _format_1_draws(self.design, draws.assign(self.derive(lacking, draws)))

        states = groups.keys() & {"posterior", "point"}
        return groups | {name: completed(groups[name]) for name in states}


def _format_1_settings(settings: dict, data: SizeData) -> dict:
    """Its options acted on every fleet. That stays so, unless the main fleet was lately closed:
    they then scaled up the bycatch in its place, which was a fault."""
    landed = data.retains.max(axis=(1, 3))
    if landed[0, np.flatnonzero(landed.any(axis=0))[-RECENT_YEARS:]].all():
        directed = {name: settings["sources"][name] | {"directed": True} for name in data.fleets}
        settings = settings | {"sources": settings["sources"] | directed}
    return settings | {"recruitment": "autoregressive"}


def _format_1_catches(design: SizeDesign, draws: xr.Dataset) -> xr.DataArray:
    """With ``catch_cv``, each draw had true catches of its own, which it removed exactly."""
    sd = log_sd(design.settings.catch_cv or 0)
    recorded = xr.DataArray(design.records.catches["value"].to_numpy(), dims="landing")
    return np.exp(sd * draws["catch_deviation"] - sd**2 / 2) * recorded


def _format_1_draws(design: SizeDesign, draws: xr.Dataset) -> xr.Dataset:
    """What today's graph derives from the stored draws, where their meaning has changed."""
    # Its mean_recruits was the arithmetic mean.
    draws = draws.assign(recruit_mean_log=draws["recruit_mean_log"] - draws["recruit_sd"] ** 2 / 2)
    # Catchability went with each curve as it was computed, not as it is scaled to a peak of 1.
    sources = [group.rsplit(", ", 2)[0] for group in draws["index_group"].to_numpy()]
    peaks = [_peak(design, draws, name) for name in sources]
    peak = xr.concat(peaks, draws["index_group"])
    return draws.assign(catchability=np.exp(draws["log_catchability"]) * peak)


def _peak(design: SizeDesign, draws: xr.Dataset, source: str) -> xr.DataArray:
    family = design.settings.sources[source].selectivity
    if source in design.data.fleets or family == "flat":
        return xr.ones_like(draws["mean_recruits"])
    by_sex, size = design.settings.sources[source].by_sex, design.stock.size
    labels = [f"{source}, {sex}" if by_sex else source for sex in design.data.grid.sexes]
    own, x = draws.sel({family: labels}), xr.DataArray(size, dims="bin")
    x = x.where(xr.DataArray(design.data.occupied, dims=(family, "bin")))
    if family == "logistic":
        curve = 1 / (1 + np.exp(-own["logistic_logit"] - own["logistic_slope"] * (x - size[0])))
        return curve.max([family, "bin"])
    slope, variance = own["dome_slope"], own["dome_sd"] ** 2
    top = (slope * variance).clip(x.min("bin") - 1, x.max("bin") - 1)
    return xr.apply_ufunc(np.exp, slope * top - top**2 / (2 * variance)).max(family)
