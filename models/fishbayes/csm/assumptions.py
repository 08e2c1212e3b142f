"""Settings that may differ between series, surveys and years: a number, a prior or a table of them.

A table's keys are labels, years or ``default``, and its values are again any of the three:
``{"default": 0.15, "SNE": {"default": 0.15, 1997: 0.65}}``. A year's value holds until the next.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from numbers import Real
from typing import Annotated, Any

import pandas as pd
import xarray as xr
from pydantic import PlainSerializer, PlainValidator

from fishbayes.errors import InputError, suggest
from fishbayes.priors import Prior

DEFAULT = "default"
Value = float | Prior


def _parse(given: Any) -> Any:
    if given is None or isinstance(given, Prior):
        return given
    if isinstance(given, xr.DataArray):
        given = given.to_pandas()
    if isinstance(given, pd.Series):
        given = given.to_dict()
    if isinstance(given, Mapping):
        if "distribution" in given:
            return Prior.from_dict(given)
        return {str(key): _parse(value) for key, value in given.items()}
    if isinstance(given, bool) or not isinstance(given, Real) or not 0 < float(given) < math.inf:
        raise InputError(
            f"must be a number above zero, a prior, or a table of them by year or label; "
            f"not {given!r:.60}"
        )
    return float(given)


def _as_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_json(inner) for key, inner in value.items()}
    return value.to_dict() if isinstance(value, Prior) else value


Assumption = Annotated[Any, PlainValidator(_parse), PlainSerializer(_as_json)]


def leaves(assumption: Any) -> list[Value]:
    """Every number and prior in it."""
    if isinstance(assumption, dict):
        return [leaf for inner in assumption.values() for leaf in leaves(inner)]
    return [] if assumption is None else [assumption]


def check_keys(name: str, assumption: Any, labels: Collection[str], years: range | None) -> None:
    """Refuse a key that matches nothing, since its value would silently go unused."""
    if not isinstance(assumption, dict):
        return
    for key, inner in assumption.items():
        if years is not None and key.isdecimal() and key not in labels:
            if isinstance(inner, dict):
                raise InputError(f"{name}: put the years inside the labels, not under {key}.")
            if int(key) < years.start - 100:
                raise InputError(f"{name}: {key} is not a year of the data, nor a label in it.")
        elif key != DEFAULT and key not in labels:
            raise InputError(f"{name}: the data have no '{key}'. {suggest(key, labels)}")
        check_keys(name, inner, labels, years)


def by_year(assumption: Any, labels: Sequence[str], known: Collection[str]) -> dict[float, Value]:
    """The values for one series or survey, each under the year from which it holds.

    ``labels`` are its own, the most specific first; ``known`` are those of all the data.
    """
    if not isinstance(assumption, dict):
        return {} if assumption is None else {-math.inf: assumption}
    blocks = by_year(assumption.get(DEFAULT), labels, known)
    dated = {
        float(key): value
        for key, value in assumption.items()
        if key.isdecimal() and key not in known
    }
    blocks = _laid_over(blocks, dated)
    for label in reversed(labels):
        blocks = _laid_over(blocks, by_year(assumption.get(label), labels, known))
    return dict(sorted(blocks.items()))


def _laid_over(general: dict[float, Value], specific: dict[float, Value]) -> dict[float, Value]:
    start = min(specific, default=math.inf)
    return {year: value for year, value in general.items() if year < start} | specific
