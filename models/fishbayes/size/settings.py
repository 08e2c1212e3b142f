"""The choices that define a size-structured model, and the defaults that come from its data."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, field_validator

from fishbayes.data.size_data import SizeData
from fishbayes.errors import InputError, suggest
from fishbayes.io import Settings, Years, parse_settings
from fishbayes.priors import Prior, resolve_priors

DEFAULT_PRIORS = "size-lognormal"
MORTALITIES = ("natural_mortality", "moult_mortality")
#: The least and most that a parameter can be, where it is not any real number.
PARAMETER_RANGES = {
    **dict.fromkeys(
        [
            *MORTALITIES,
            "mortality_block",
            "mean_recruits",
            "recruit_sd",
            "initial_abundance",
            "initial_sd",
            "dome_sd",
            "cpue_power",
            "extra_sd",
            "dispersion",
        ],
        (0, np.inf),
    ),
    "recruit_rho": (-1, 1),
}
Shares = tuple[Annotated[float, Field(ge=0)], ...]


class SourceSettings(Settings):
    """How one fleet or survey is modelled. ``weight`` multiplies its log likelihood."""

    selectivity: Literal["logistic", "dome", "flat"] | None = None
    by_sex: bool = False
    weight: float = Field(default=1.0, gt=0)
    extra_sd: bool = False


class SizeSettings(Settings):
    """A spec's ``[settings]``. A mortality or power that is not a number is estimated."""

    natural_mortality: float | None = Field(None, gt=0, le=5)
    moult_mortality: float | None = Field(None, ge=0, le=5)
    mortality_blocks: tuple[Years, ...] = ()
    recruit_seasons: Shares | None = None
    recruit_sizes: Shares | None = None
    female_share: float = Field(0.5, gt=0, lt=1)
    initial_knots: int = Field(8, ge=0, le=100)
    cpue_power: float | None = Field(None, gt=0)
    catch_cv: float = Field(0, ge=0, le=1)
    max_exploitation: float = Field(0.95, ge=0.1, lt=1)
    index_likelihood: Literal["lognormal", "robust", "student-t"] = "lognormal"
    composition_likelihood: Literal["multinomial", "dirichlet-multinomial", "robust"] = (
        "multinomial"
    )
    sources: dict[str, SourceSettings] = Field(default_factory=dict)
    reference_catch: float | None = Field(None, gt=0)
    reference_size: float | None = Field(None, gt=0)
    priors: dict[str, Prior]

    @field_validator("recruit_seasons", "recruit_sizes")
    @classmethod
    def _sum_to_one(cls, shares: Any) -> Any:
        if shares is not None and abs(sum(shares) - 1) > 0.015:
            raise ValueError(f"the shares sum to {sum(shares):g}, not 1")
        return shares


def resolve_settings(data: SizeData, given: Mapping[str, Any]) -> SizeSettings:
    """The settings checked against the data, with every default spelt out."""
    given = dict(given)
    priors = resolve_priors(DEFAULT_PRIORS, given.get("priors"))
    for name in (*MORTALITIES, "cpue_power"):
        if isinstance(given.get(name), Prior | Mapping):
            priors[name] = Prior.from_dict(given.pop(name))
    for name, (lower, upper) in PARAMETER_RANGES.items():
        priors[name].require_within(name, lower, upper)
    for name, prior in priors.items():
        if prior.lower is None and prior.support[0] < 0 and prior.upper is not None:
            raise InputError(
                f"The prior for {name} has an upper bound, so give it a lower one too."
            )
    settings = parse_settings(SizeSettings, given | {"priors": priors}, "settings")
    _require_weights(data)
    _check_blocks(settings, data)
    return settings.model_copy(
        update={
            "recruit_seasons": _recruit_seasons(settings, data),
            "recruit_sizes": _recruit_sizes(settings, data),
            "sources": _sources(settings, data),
            "reference_size": settings.reference_size or _mean_size(data),
            "reference_catch": settings.reference_catch or _mean_catch(data),
        }
    )


def _require_weights(data: SizeData) -> None:
    weight = data.schedules["weight"].to_numpy()
    if data.indices_in_weight and not (weight > 0)[..., data.occupied].all():
        raise InputError(
            "A catch or index in weight needs a weight above zero for every sex and size: "
            "give it in at_size, or name a biology."
        )


def _check_blocks(settings: SizeSettings, data: SizeData) -> None:
    blocks = sorted(settings.mortality_blocks)
    for (_, end), (start, _) in zip(blocks, blocks[1:], strict=False):  # noqa: RUF007
        if start <= end:
            raise InputError(f"mortality_blocks: two blocks both hold {start}.")
    for first, last in blocks:
        if last < data.grid.years[0] or first > data.grid.years[-1]:
            raise InputError(f"mortality_blocks: {first}-{last} holds none of the catch years.")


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


def _sources(settings: SizeSettings, data: SizeData) -> dict[str, SourceSettings]:
    for name in settings.sources:
        if name not in data.sources:
            raise InputError(f"sources: no fleet or survey '{name}'. {suggest(name, data.sources)}")
    measured = data.compositions.sample_size.notnull().any(["group", "year", "season"])
    lacks_cv = data.indices.values.notnull() & data.indices.cv.isnull()
    without_cv = lacks_cv["survey"][lacks_cv.any(["group", "year", "season"])].values.tolist()
    sources = {}
    for name, has_sizes in zip(data.sources, measured.values, strict=True):
        source = settings.sources.get(name, SourceSettings())
        usual = "dome" if name in data.fleets else "logistic"
        sources[name] = source.model_copy(
            update={
                "selectivity": source.selectivity or (usual if has_sizes else "flat"),
                "extra_sd": source.extra_sd or name in without_cv,
            }
        )
    return sources


def _mean_size(data: SizeData) -> float:
    """Of the animals measured from the main fleet or, failing that, from any source."""
    measured = data.compositions.proportions * data.compositions.sample_size
    by_source = measured.sum(["group", "year", "season"]).to_numpy()
    numbers = by_source[0] if by_source[0].any() else by_source.sum(axis=0)
    return float(np.average(data.grid.midpoints, weights=numbers))


def _mean_catch(data: SizeData) -> float:
    """In numbers a year, taking a catch in weight to be of animals of the mean size."""
    catch = float(data.catch.values.sum()) / len(data.grid.years)
    if not data.catch_in_weight:
        return catch
    weight = data.schedules["weight"].max(["year", "season", "sex"]).fillna(0)
    return catch / float(np.interp(_mean_size(data), data.grid.midpoints, weight))
