"""The choices that define a size-structured model, and the defaults that come from its data."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from numbers import Real
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field, field_validator

from fishbayes.errors import InputError, suggest
from fishbayes.inference.design import CatchErrorSettings
from fishbayes.io import Settings, Years
from fishbayes.priors import Prior
from fishbayes.recruitment.inputs import RecruitmentSettings
from fishbayes.size.data import SizeData
from fishbayes.size.dynamics import Totals

FLEET_SETTINGS = ("catch_cv", "discard_mortality", "retention", "retention_blocks", "directed")
CURVE_SETTINGS = ("selectivity", "selectivity_blocks", "fully_selected", "by_sex")
INDEX_SETTINGS = ("catchability", "catchability_blocks", "index_of", "timing")
# Beside the main fleet's catch, a smaller one than this is taken to be bycatch.
LEAST_DIRECTED_SHARE = 0.1
MORTALITIES = ("natural_mortality", "moult_mortality")
#: The parameters that a number in the settings can fix.
FIXABLE = (*MORTALITIES, "cpue_power", "retention_maximum")
#: The least and most that a parameter can be, where it is not any real number.
PARAMETER_RANGES = {
    **dict.fromkeys(
        [
            *MORTALITIES,
            "mortality_block",
            "mortality_size_ratio",
            "female_vulnerability",
            "anchored_slope",
            "moult_steepness",
            "maturing_steepness",
            "female_mortality_ratio",
            "immature_mortality_ratio",
            "mean_recruits",
            "initial_abundance",
            "initial_sd",
            "dome_sd",
            "cpue_power",
            "extra_sd",
            "dispersion",
            "sex_ratio_sd",
            "mean_fishing_mortality",
            "fishing_sd",
            "retention_size",
            "retention_width",
            "increment_ratio",
            "increment_spread_ratio",
        ],
        (0, np.inf),
    ),
    "fishing_rho": (-1, 1),
    **dict.fromkeys(["class_selectivity", "retention_maximum"], (0, 1)),
}
Shares = tuple[Annotated[float, Field(ge=0)], ...]
OneOrMore = BeforeValidator(lambda given: (given,) if isinstance(given, str) else given)


class SourceSettings(Settings):
    """One fleet or survey. ``weight`` multiplies the log likelihood of its indices and sizes."""

    selectivity: Literal["logistic", "declining", "dome", "flat", "free"] | None = None
    selectivity_of: str | None = None
    selectivity_blocks: tuple[Years, ...] = ()
    fully_selected: float | None = None
    by_sex: bool = False
    female_vulnerability: bool = False
    weight: float = Field(default=1.0, gt=0)
    extra_sd: bool | str = False
    catchability: float | Prior | None = None
    catchability_blocks: tuple[Years, ...] = ()
    index_of: Literal["retained", "mature", "immature"] | None = None
    timing: float = Field(default=0.0, ge=0, le=1)
    catch_cv: float | None = Field(default=None, ge=0, le=1)
    discard_mortality: float | None = Field(default=None, ge=0, le=1)
    retention: Literal["logistic"] | None = None
    retention_blocks: tuple[Years, ...] = ()
    directed: bool | None = None

    @field_validator("catchability", mode="before")
    @classmethod
    def _is_positive(cls, given: object) -> object:
        if isinstance(given, Real):
            if isinstance(given, bool) or not 0 < float(given) < np.inf:
                raise ValueError(f"must be a prior or a number above zero, not {given}")
        elif given is not None:
            given = Prior.from_dict(given)
            given.require_within("catchability", 0)
        return given


def catchability_name(source: str) -> str:
    """The variable of a source whose catchability is fixed or has a prior of its own."""
    return "catchability_" + re.sub(r"\W+", "_", source)


def curve_owner(sources: Mapping[str, SourceSettings], name: str) -> str:
    """The source whose selectivity this one has, which is itself unless it names another."""
    met = [name]
    while (other := sources.get(met[-1], SourceSettings()).selectivity_of) is not None:
        if other in met:
            raise InputError(f"sources.{name}.selectivity_of leads back to {other}.")
        met.append(other)
    return met[-1]


def check_blocks(name: str, blocks: Sequence[tuple[int, int]], years: np.ndarray) -> None:
    for (_, end), (start, _) in pairwise(sorted(blocks)):
        if start <= end:
            raise InputError(f"{name}: two blocks both hold {start}.")
    for first, last in blocks:
        if last < years[0] or first > years[-1]:
            raise InputError(f"{name}: {first}-{last} holds none of the catch years.")


def resolve_sources(
    given: Mapping[str, SourceSettings], data: SizeData
) -> dict[str, SourceSettings]:
    """Settings for every source, checked against its data."""
    shared = [other for each in given.values() for other in (each.selectivity_of, each.extra_sd)]
    for name in [*given, *(other for other in shared if isinstance(other, str))]:
        if name not in data.sources:
            raise InputError(f"sources: no fleet or survey '{name}'. {suggest(name, data.sources)}")
    measured = data.compositions.sample_size.notnull().any(["type", "group", "year", "season"])
    lacks_cv = data.indices.values.notnull() & data.indices.cv.isnull()
    without_cv = lacks_cv["survey"][lacks_cv.any(["group", "year", "season"])].values.tolist()
    with_sizes = {curve_owner(given, name) for name in np.array(data.sources)[measured.values]}
    sources = {}
    for name in data.sources:
        source = given.get(name, SourceSettings())
        usual = "dome" if name in data.fleets else "logistic"
        defaults: dict[str, object] = {"extra_sd": source.extra_sd or name in without_cv}
        if not (source.selectivity or source.selectivity_of):
            defaults["selectivity"] = usual if name in with_sizes else "flat"
        if name in data.fleets and source.directed is None:
            defaults["directed"] = _is_like_the_main_fleet(data, data.fleets.index(name))
        sources[name] = source.model_copy(update=defaults)
        _check_source(name, sources[name], data)
    for name, source in sources.items():
        if isinstance(source.extra_sd, str) and sources[source.extra_sd].extra_sd is not True:
            raise InputError(f"sources.{name}.extra_sd: {source.extra_sd} needs extra_sd = true.")
    if not any(source.directed for source in sources.values()):
        raise InputError("sources: at least one fleet must be directed.")
    return sources


def _is_like_the_main_fleet(data: SizeData, fleet: int) -> bool:
    """Whether it lands a comparable catch, in the years that it fishes, under the same limits."""
    retained = data.catch.sel(type="retained")
    landed = retained["amount"]
    if retained["in_weight"].any():
        weight = data.schedules["weight"].where(data.legal[0] > 0).mean()
        landed = landed.where(retained["in_weight"], landed * weight)
    yearly = landed.sum(["group", "season"])
    usual = yearly.where(yearly > 0).mean("year").fillna(0).to_numpy()
    alike = (data.legal[fleet] == data.legal[0]).all()
    return fleet == 0 or bool(alike and usual[fleet] > LEAST_DIRECTED_SHARE * usual[0])


def _check_source(name: str, source: SourceSettings, data: SizeData) -> None:
    where = f"sources.{name}"
    for blocks in ("selectivity_blocks", "retention_blocks", "catchability_blocks"):
        check_blocks(f"{where}.{blocks}", getattr(source, blocks), data.grid.years)
    faults = {
        **{
            f"{setting} needs an index": getattr(source, setting)
            and name not in data.indices.values["survey"]
            for setting in INDEX_SETTINGS
        },
        **{
            f"{setting} cannot be set beside selectivity_of": getattr(source, setting)
            and source.selectivity_of
            for setting in (*CURVE_SETTINGS, "female_vulnerability")
        },
        'index_of = "retained" is for a fleet, or a source with the selectivity_of one': (
            source.index_of == "retained" and not {name, source.selectivity_of} & {*data.fleets}
        ),
        "index_of needs maturity or maturing for every sex and size, in at_size": (
            source.index_of in ("mature", "immature") and not data.knows("maturity")
        ),
        "female_vulnerability needs a model of both sexes": (
            source.female_vulnerability and len(data.grid.sexes) == 1
        ),
        "selectivity_blocks needs a selectivity that is not flat": (
            source.selectivity_blocks and source.selectivity == "flat"
        ),
        'retention_blocks needs retention = "logistic"': (
            source.retention_blocks and not source.retention
        ),
        'fully_selected needs selectivity = "free" or "logistic"': (
            source.fully_selected is not None and source.selectivity not in ("free", "logistic")
        ),
        "fully_selected must be the lower edge of a size class": (
            source.fully_selected is not None
            and not np.isclose(data.grid.sizes, source.fully_selected).any()
        ),
    }
    if name not in data.fleets:
        faults |= {
            f"{setting} is for a fleet, and this source has no catch": (
                getattr(source, setting) not in (None, ())
            )
            for setting in FLEET_SETTINGS
        }
    elif source.discard_mortality is None:
        discards = data.catch["amount"].sel(fleet=name, type=["discarded", "total"])
        faults["discard_mortality is needed: the share of discarded animals that die"] = bool(
            source.retention or (discards > 0).any()
        )
    if causes := [cause for cause, found in faults.items() if found]:
        raise InputError(f"{where}.{causes[0]}.")


class SizeSettings(RecruitmentSettings, CatchErrorSettings):
    """A spec's ``[settings]``. A mortality or power that is not a number is estimated."""

    natural_mortality: float | None = Field(None, gt=0, le=5)
    moult_mortality: float | None = Field(None, ge=0, le=5)
    mortality_blocks: tuple[Years, ...] = ()
    mortality_blocks_by: Annotated[tuple[Literal["sex", "maturity"], ...], OneOrMore] = ()
    mortality_sizes: tuple[float, ...] = ()
    mortality_by: Annotated[tuple[Literal["sex", "maturity", "size"], ...], OneOrMore] = ()
    estimate_growth: Annotated[
        tuple[Literal["increment", "moult_probability", "maturing"], ...], OneOrMore
    ] = ()
    moult_direction: Literal["as given", "free"] = "as given"
    increment_sizes: tuple[Annotated[float, Field(gt=0)], ...] | None = None
    recruit_seasons: Shares | None = None
    recruit_sizes: Shares | None = None
    estimate_recruit_sizes: bool = False
    female_share: float = Field(0.5, gt=0, lt=1)
    recruitment_by_sex: bool = False
    initial: Literal["estimated", "unfished"] = "estimated"
    initial_knots: int = Field(8, ge=0, le=100)
    cpue_power: float | None = Field(None, gt=0)
    retention_maximum: float | None = Field(None, gt=0, le=1)
    catch_cv: float | None = Field(None, ge=0, le=1)
    fishing: Literal["autoregressive", "independent"] = "autoregressive"
    max_exploitation: float = Field(0.95, ge=0.1, lt=1)
    index_likelihood: Literal["lognormal", "robust", "student-t"] = "lognormal"
    composition_likelihood: Literal["multinomial", "dirichlet-multinomial", "robust"] = (
        "multinomial"
    )
    mature_biomass_season: int = Field(1, ge=1)
    sources: dict[str, SourceSettings] = Field(default_factory=dict)
    reference_catch: float | None = Field(None, gt=0)
    reference_size: float | None = Field(None, gt=0)

    @field_validator("recruit_seasons", "recruit_sizes")
    @classmethod
    def _sum_to_one(cls, shares: Shares | None) -> Shares | None:
        if shares is not None and abs(sum(shares) - 1) > 0.015:
            raise ValueError(f"the shares sum to {sum(shares):g}, not 1")
        return shares


def split_priors(given: Mapping[str, object]) -> tuple[dict[str, object], dict[str, Prior]]:
    """The settings with None for each that was given as a prior, and those priors."""
    names = [name for name in FIXABLE if not isinstance(given.get(name), Real | str | None)]
    return {**given, **dict.fromkeys(names)}, {name: Prior.from_dict(given[name]) for name in names}


def measures(data: SizeData) -> Totals:
    """What an animal that is alive as a season starts adds, by ``[year, season, sex, class]``."""
    schedules, spread = data.schedules, data.stages.spread
    legal = spread(data.legal[0] * data.landed_sexes[:, None])
    weight, one = spread(schedules["weight"].fillna(0).to_numpy()), np.ones_like(legal)
    each = Totals(legal, total_abundance=one, catch=weight if data.catch_in_weight else one)
    if data.knows("weight"):
        each = each._replace(legal_biomass=legal * weight)
        if data.knows("maturity"):
            each = each._replace(mature_biomass=data.mature * weight, dead_catch=weight)
    eggs = spread((schedules["fecundity"] * schedules["season_length"]).to_numpy()) * data.mature
    eggs[:, :, np.array(data.grid.sexes) == "male"] = 0
    if data.grid.sexes != ["male"] and not np.isnan(eggs).any():
        each = each._replace(egg_production=eggs)
    return each


def resolve_settings(data: SizeData, settings: SizeSettings) -> SizeSettings:
    """The settings checked against the data, with every default spelt out."""
    _require_weights(data)
    check_blocks("mortality_blocks", settings.mortality_blocks, data.grid.years)
    _check_against_the_stock(settings, data)
    _check_growth(settings, data)
    return settings.model_copy(
        update={
            "recruit_seasons": _recruit_seasons(settings, data),
            "recruit_sizes": _recruit_sizes(settings, data),
            "sources": resolve_sources(settings.sources, data),
            "reference_size": settings.reference_size or _mean_size(data),
            "reference_catch": settings.reference_catch or _mean_catch(data),
        }
    )


def _require_weights(data: SizeData) -> None:
    weight = data.schedules["weight"].to_numpy()
    if data.needs_weights and not (weight > 0)[..., data.occupied].all():
        raise InputError(
            "A catch or index in weight needs a weight above zero for every sex and size: "
            "give it in at_size, or name a biology."
        )


def _check_against_the_stock(settings: SizeSettings, data: SizeData) -> None:
    by_sex = (
        settings.recruitment_by_sex or "sex" in settings.mortality_by + settings.mortality_blocks_by
    )
    if by_sex and len(data.grid.sexes) == 1:
        raise InputError("recruitment_by_sex, and mortality_by sex, need a model of both sexes.")
    if "maturity" in settings.mortality_by and not data.knows("maturity"):
        raise InputError("mortality_by maturity needs maturity for every sex and size, in at_size.")
    if settings.mortality_blocks_by and not settings.mortality_blocks:
        raise InputError("mortality_blocks_by needs mortality_blocks.")
    if "maturity" in settings.mortality_blocks_by and not data.stages.terminal_moult:
        raise InputError("mortality_blocks_by maturity needs maturing, in at_size.")
    steps = settings.mortality_sizes
    if (np.diff(steps) <= 0).any() or not np.isin(steps, data.grid.sizes[1:]).all():
        raise InputError(
            "mortality_sizes needs lower edges of classes above the first, in increasing order."
        )
    if settings.mature_biomass_season > len(data.season_lengths):
        raise InputError(
            f"mature_biomass_season is {settings.mature_biomass_season}, but seasons run from 1 "
            f"to {len(data.season_lengths)}."
        )
    if settings.mature_biomass_season > 1 and not (data.knows("weight") and data.knows("maturity")):
        raise InputError("mature_biomass_season needs weight and maturity for every sex and size.")
    if settings.has_curve and measures(data).spawners is None:
        raise InputError(
            f"recruitment '{settings.recruitment}' needs spawners: give maturity, and weight or "
            "fecundity."
        )


def _check_growth(settings: SizeSettings, data: SizeData) -> None:
    is_tagged = data.tagging is not None or data.recaptures is not None
    if is_tagged and not set(settings.estimate_growth) - {"maturing"}:
        raise InputError("The tagging data would not be used: set estimate_growth.")
    if "maturing" in settings.estimate_growth and not data.stages.terminal_moult:
        raise InputError("estimate_growth: maturing needs a first guess at it, in at_size.")
    if (knots := settings.increment_sizes) is not None:
        if "increment" not in settings.estimate_growth:
            raise InputError('increment_sizes applies only if estimate_growth has "increment".')
        if not knots or (np.diff(knots) <= 0).any():
            raise InputError("increment_sizes needs one or more sizes, in increasing order.")


def _recruit_seasons(settings: SizeSettings, data: SizeData) -> tuple[float, ...]:
    shares = settings.recruit_seasons or tuple(data.schedules["recruit_season"].values.tolist())
    if len(shares) != len(data.season_lengths):
        raise InputError(
            f"recruit_seasons has {len(shares)} shares for {len(data.season_lengths)} seasons."
        )
    return shares


def _recruit_sizes(settings: SizeSettings, data: SizeData) -> tuple[float, ...]:
    default = np.trim_zeros(data.schedules["recruit_size"].values.tolist(), "b")
    shares = settings.recruit_sizes or tuple(default)
    bins = data.occupied.sum(axis=1).min()
    if not 0 < len(shares) <= bins:
        raise InputError(f"recruit_sizes needs from 1 to {bins} shares, not {len(shares)}.")
    return shares


def _mean_size(data: SizeData) -> float:
    """Of the animals measured from the main fleet or, failing that, from any source."""
    measured = data.compositions.proportions * data.compositions.sample_size
    by_source = measured.sum(["type", "group", "year", "season"]).to_numpy()
    numbers = by_source[0] if by_source[0].any() else by_source.sum(axis=0)
    return float(np.average(data.grid.midpoints, weights=numbers))


def _mean_catch(data: SizeData) -> float:
    """In numbers a year, taking a catch in weight to be of animals of the mean size."""
    numbers = data.catch["amount"]
    if data.catch["in_weight"].any():
        weight = data.schedules["weight"].max(["year", "season", "sex"]).fillna(0)
        each = float(np.interp(_mean_size(data), data.grid.midpoints, weight))
        numbers = numbers.where(~data.catch["in_weight"], numbers / each)
    retained = float(numbers.sel(type="retained").sum())
    return (retained or float(numbers.sum())) / len(data.grid.years)
