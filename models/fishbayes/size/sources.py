"""How each fleet and survey is modelled, and the defaults that come from its data."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from numbers import Real
from typing import Any, Literal

import numpy as np
from pydantic import Field, field_validator

from fishbayes.data.size_data import SizeData
from fishbayes.errors import InputError, suggest
from fishbayes.io import Settings, Years
from fishbayes.priors import Prior

FLEET_SETTINGS = ("catch_cv", "discard_mortality", "retention", "retention_blocks", "directed")
# Beside the main fleet's catch, a smaller one than this is taken to be bycatch.
LEAST_DIRECTED_SHARE = 0.1


class SourceSettings(Settings):
    """One fleet or survey. ``weight`` multiplies the log likelihood of its indices and sizes."""

    selectivity: Literal["logistic", "dome", "flat", "free"] | None = None
    selectivity_blocks: tuple[Years, ...] = ()
    fully_selected: float | None = None
    by_sex: bool = False
    weight: float = Field(default=1.0, gt=0)
    extra_sd: bool = False
    catchability: float | Prior | None = None
    catch_cv: float | None = Field(default=None, ge=0, le=1)
    discard_mortality: float | None = Field(default=None, ge=0, le=1)
    retention: Literal["logistic"] | None = None
    retention_blocks: tuple[Years, ...] = ()
    directed: bool | None = None

    @field_validator("catchability", mode="before")
    @classmethod
    def _is_positive(cls, given: Any) -> Any:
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
    for name in given:
        if name not in data.sources:
            raise InputError(f"sources: no fleet or survey '{name}'. {suggest(name, data.sources)}")
    measured = data.compositions.sample_size.notnull().any(["type", "group", "year", "season"])
    lacks_cv = data.indices.values.notnull() & data.indices.cv.isnull()
    without_cv = lacks_cv["survey"][lacks_cv.any(["group", "year", "season"])].values.tolist()
    sources = {}
    for name, has_sizes in zip(data.sources, measured.values, strict=True):
        source = given.get(name, SourceSettings())
        usual = "dome" if name in data.fleets else "logistic"
        defaults = {
            "selectivity": source.selectivity or (usual if has_sizes else "flat"),
            "extra_sd": source.extra_sd or name in without_cv,
        }
        if name in data.fleets and source.directed is None:
            defaults["directed"] = _is_like_the_main_fleet(data, data.fleets.index(name))
        sources[name] = source.model_copy(update=defaults)
        _check_source(name, sources[name], data)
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
    for blocks in ("selectivity_blocks", "retention_blocks"):
        check_blocks(f"{where}.{blocks}", getattr(source, blocks), data.grid.years)
    faults = {
        "catchability needs an index": (
            source.catchability is not None and name not in data.indices.values["survey"]
        ),
        "selectivity_blocks needs a selectivity that is not flat": (
            source.selectivity_blocks and source.selectivity == "flat"
        ),
        'retention_blocks needs retention = "logistic"': (
            source.retention_blocks and not source.retention
        ),
        'fully_selected needs selectivity = "free"': (
            source.fully_selected is not None and source.selectivity != "free"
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
    for cause, found in faults.items():
        if found:
            raise InputError(f"{where}.{cause}.")
