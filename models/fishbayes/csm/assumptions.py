"""Settings that may differ between series, surveys and years: a number, a prior or a table of them.

A table's keys are labels, years or ``default``, and its values are again any of the three:
``{"default": 0.15, "SNE": {"default": 0.15, 1997: 0.65}}``. A year's value holds until the next.
A narrower label overrides a wider one, and a place overrides a sex, except that a change by year
for a sex also holds in a place that has only one value.
"""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from numbers import Real
from typing import Annotated, Any

import pandas as pd
import xarray as xr
from pydantic import PlainSerializer, PlainValidator

from fishbayes.errors import InputError, suggest
from fishbayes.priors import Prior, is_prior

DEFAULT = "default"
# A table by year may run past the data, and a peel shortens them, but not by this much.
YEARS_BEFORE, YEARS_AFTER = 100, 50
Value = float | Prior


def _parse(given: Any, zero_ok: bool = False) -> Any:
    if given is None:
        return given
    if is_prior(given):
        return Prior.from_dict(given)
    if isinstance(given, xr.DataArray):
        given = given.to_pandas()
    if isinstance(given, pd.Series):
        given = given.to_dict()
    if isinstance(given, Mapping):
        return {str(key): _parse(value, zero_ok) for key, value in given.items()}
    is_number = isinstance(given, Real) and not isinstance(given, bool)
    if not (is_number and (0 < float(given) < math.inf or (zero_ok and given == 0))):
        raise InputError(
            f"must be a number {'from 0 to 1' if zero_ok else 'above zero'}, a prior, or a table "
            f"of them by year or label; not {given!r:.60}"
        )
    return float(given)


def _as_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_json(inner) for key, inner in value.items()}
    return value.to_dict() if isinstance(value, Prior) else value


Assumption = Annotated[Any, PlainValidator(_parse), PlainSerializer(_as_json)]
#: An assumption that may be zero.
Share = Annotated[Any, PlainValidator(lambda given: _parse(given, True)), PlainSerializer(_as_json)]


def leaves(assumption: Any) -> list[Value]:
    """Every number and prior in it."""
    if isinstance(assumption, dict):
        return [leaf for inner in assumption.values() for leaf in leaves(inner)]
    return [] if assumption is None else [assumption]


def without_labels(assumption: Any, labels: Collection[str]) -> Any:
    if not isinstance(assumption, dict):
        return assumption
    return {
        key: without_labels(inner, labels) for key, inner in assumption.items() if key not in labels
    }


def check_keys(name: str, assumption: Any, labels: Collection[str], years: range | None) -> None:
    """Refuse a key that matches nothing, since its value would silently go unused."""
    if not isinstance(assumption, dict):
        return
    for key, inner in assumption.items():
        if years is not None and key.isdecimal() and key not in labels:
            if isinstance(inner, dict):
                raise InputError(f"{name}: put the years inside the labels, not under {key}.")
            if not years.start - YEARS_BEFORE <= int(key) < years.stop + YEARS_AFTER:
                raise InputError(f"{name}: {key} is not a year of the data, nor a label in it.")
        elif key != DEFAULT and key not in labels:
            raise InputError(f"{name}: the data have no '{key}'. {suggest(key, labels)}")
        check_keys(name, inner, labels, years)


def by_year(assumption: Any, labels: Sequence[str], known: Collection[str]) -> dict[float, Value]:
    """The values for one series or survey, each under the year from which it holds.

    ``labels`` are its own, the most specific first and its sex last; ``known`` are those of all
    the data.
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
    *places, sex = labels
    by_sex = by_year(assumption.get(sex), labels, known)
    by_place: dict[float, Value] = {}
    for label in reversed(places):
        by_place = _laid_over(by_place, by_year(assumption.get(label), labels, known))
    blocks = _laid_over(_laid_over(blocks, by_sex), by_place)
    if set(by_place) == {-math.inf} and sex not in places and labels[0] not in assumption:
        blocks = _laid_over(blocks, {year: v for year, v in by_sex.items() if year > -math.inf})
    return dict(sorted(blocks.items()))


def unused_entries(
    assumption: Any, users: Sequence[tuple[Sequence[str], Sequence[int]]], known: Collection[str]
) -> list[tuple[str, ...]]:
    """The keys that lead to each value that is never in force, other than a default.

    ``users`` has the labels, as ``by_year`` takes them, and the years of each series or survey.
    """
    paths = list(entries(assumption))
    numbered = _numbered(assumption, iter(range(len(paths))))
    used = set()
    for labels, years in users:
        blocks = by_year(numbered, labels, known)
        for start, end in itertools.pairwise([*blocks, math.inf]):
            if start <= years[-1] and end > years[0]:
                used.add(blocks[start])
    return [path for at, path in enumerate(paths) if at not in used and set(path) - {DEFAULT}]


def entries(assumption: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    """The keys that lead to each number and prior in it."""
    if isinstance(assumption, dict):
        for key, inner in assumption.items():
            yield from entries(inner, (*path, key))
    elif assumption is not None:
        yield path


def _numbered(assumption: Any, numbers: Iterator[int]) -> Any:
    if isinstance(assumption, dict):
        return {key: _numbered(inner, numbers) for key, inner in assumption.items()}
    return None if assumption is None else next(numbers)


def _laid_over(general: dict[float, Value], specific: dict[float, Value]) -> dict[float, Value]:
    start = min(specific, default=math.inf)
    return {year: value for year, value in general.items() if year < start} | specific
