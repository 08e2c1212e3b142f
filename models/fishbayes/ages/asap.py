"""The data in an input file of ASAP 3 (Legault and Restrepo), whose controls are left unused."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.special import expit

from fishbayes.ages.assembly import MOST_AGES, MOST_SOURCES, MOST_YEARS, table_of
from fishbayes.io import Table
from fishbayes.io.tokens import Tokens

IN_WEIGHT, BY_AGE, LOGISTIC = 1, 1, 2
INDEX_SETTINGS = (
    *("units", "units at age", "weight matrix", "month", "link to a fleet", "selectivity option"),
    *("first age", "last age", "use of ages", "use"),
)
#: Phases come between the indices and the lambdas; the model's other controls follow the samples.
PHASES = 8


def _names(file: Tokens, heading: str, count: int, usual: str) -> list[str]:
    """They are in comments at the end."""
    listed = re.search(rf"{heading} Names.*\n((?:#\$.*\n?)*)", file.text)
    names = [name.strip() for name in re.findall(r"#\$(.*)", listed[1])] if listed else []
    is_whole = len(set(filter(None, names))) == len(names) == count
    return names if is_whole else [f"{usual} {number + 1}" for number in range(count)]


def _known(values: np.ndarray, *, zero_is_a_gap: bool = False) -> np.ndarray:
    return np.where(values > 0 if zero_is_a_gap else values >= 0, values, np.nan)


def _selectivity(option: float, guesses: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """The file has a value for each age, then a logistic's two, then a double logistic's four."""
    by_age, (middle, width), (rise, up, fall, down) = np.split(guesses, [ages.size, ages.size + 2])
    if option == BY_AGE:
        return by_age
    if option == LOGISTIC:
        return expit((ages - middle) / width)
    return expit((ages - rise) / up) * expit((fall - ages) / down)


def read_asap(path: Path, encoding: str | None) -> Iterator[Table]:
    """Discards are a fleet of their own, of the share that dies."""
    file = Tokens(path, encoding)
    count, first = file.whole("the number of years", 1, MOST_YEARS), file.whole("the first year", 0)
    years, ages = (
        first + np.arange(count),
        1 + np.arange(file.whole("the number of ages", 1, MOST_AGES)),
    )
    fleets, blocks = (
        file.whole(f"the number of {n}", 1, 5 * MOST_SOURCES) for n in ("fleets", "blocks")
    )
    indices, shape = file.whole("the number of indices", 1, 5 * MOST_SOURCES), (count, ages.size)

    def by_age(heading: str, name: str, values: np.ndarray, **source: str) -> Table:
        return table_of(
            path, heading, name, values + np.zeros(shape), **source, year=years, age=ages
        )

    def by_year(heading: str, name: str, values: np.ndarray, **source: str) -> Table:
        return table_of(
            path,
            heading,
            name,
            _known(values, zero_is_a_gap=name != "total_catch"),
            **source,
            year=years,
        )

    mortality = by_age("natural mortality", "natural_mortality", file.values("M", *shape))
    mortality.note("only its data are used; its selectivities, phases, lambdas and guesses are not")
    yield mortality
    is_fecundity = file.whole("the fecundity option", 0, 1)
    spawning = file.values("the time of spawning", least=0, most=1)
    for rate in "fm":
        yield by_age("time of spawning", f"{rate}_before_spawning", spawning)
    if is_fecundity:
        raise file.error("fecundity option 1 is not read; give maturity, with option 0")
    yield by_age("maturity", "maturity", file.values("maturity", *shape))
    weights = file.values("weights", file.whole("the number of weight matrices", 1, 500), *shape)
    pointed = [
        weights[file.whole("a weight pointer", 1, len(weights)) - 1] for _ in range(2 * fleets + 4)
    ]
    yield by_age("spawning weight", "weight", pointed[-2])
    file.values("selectivity blocks", fleets * count + blocks + blocks * (ages.size + 6) * 4)
    file.values("the fleets' ages and the options for F", 2 * fleets + 4)
    dying = file.values("release mortality", fleets, least=0, most=1)
    catches = file.values("the catch and discards", 2, fleets, count, ages.size + 1)
    file.values("release proportions", fleets, *shape)
    settings = {name: file.values(f"each index's {name}", indices) for name in INDEX_SETTINGS}
    guesses = file.values("the indices' selectivities", indices, ages.size + 6, 4)[..., 0]
    seen = file.values("the indices", indices, count, ages.size + 4)
    file.values("phases and lambdas", PHASES + count + indices + 2 * fleets)
    cvs, sizes = file.values("the catch's CVs and sample sizes", 2, 2, count, fleets)

    for at, fleet in enumerate(_names(file, "Fleet", fleets, "fleet")):
        for kind, (name, share) in enumerate([(fleet, 1.0), (f"{fleet} discards", dying[at])]):
            caught = _known(catches[kind, at]) * share
            if np.nansum(caught):
                yield by_age(f"{name} at age", "catch", caught[:, :-1], fleet=name)
                yield by_age(f"{name} weight", "catch_weight", pointed[2 * at + kind], fleet=name)
                yield by_year(f"{name} total", "total_catch", caught[:, -1], fleet=name)
                yield by_year(f"{name} CV", "catch_cv", cvs[kind, :, at], fleet=name)
                yield by_year(
                    f"{name} sample size", "catch_sample_size", sizes[kind, :, at], fleet=name
                )

    for at, name in enumerate(_names(file, "Survey", indices, "index")):
        own = {setting: values[at] for setting, values in settings.items()}
        if not own["use"]:
            mortality.note(f"the index '{name}' is switched off there, so was not used")
            continue
        if (seen[at, :, 0] != years).any() or own["weight matrix"] not in range(
            1, len(weights) + 1
        ):
            raise mortality.fault(f"the years or the weight matrix of '{name}' are not as declared")
        weight, total = weights[int(own["weight matrix"]) - 1], seen[at, :, 1]
        counted = (ages >= own["first age"]) & (ages <= own["last age"])
        adds = counted * (weight if own["units"] == IN_WEIGHT else np.ones(shape))
        if own["use of ages"]:
            found = seen[at, :, 3:-1] / (
                np.where(weight > 0, weight, np.nan) if own["units at age"] == IN_WEIGHT else 1
            )
            is_used = counted & (total > 0)[:, None] & (seen[at, :, -1:] > 0)
            yield by_age(
                f"{name} at age", "index", np.where(is_used, _known(found), np.nan), survey=name
            )
            yield by_year(f"{name} sample size", "index_sample_size", seen[at, :, -1], survey=name)
        elif own["link to a fleet"] > 0:
            raise mortality.fault(
                f"'{name}' has no ages and takes a fleet's selectivity, which is not read. Give "
                "it a selectivity of its own, or switch it off"
            )
        else:
            adds = adds * _selectivity(own["selectivity option"], guesses[at], ages)
            mortality.note(
                f"'{name}' has no ages, so its selectivity is fixed at the file's values"
            )
        yield by_age(f"{name} weight", "index_weight", adds, survey=name)
        yield by_year(f"{name} CV", "index_cv", np.where(total > 0, seen[at, :, 2], 0), survey=name)
        table = by_year(f"{name} total", "total_index", total, survey=name)
        # A month of -1 is the mean over the year.
        table.frame["timing"] = (own["month"] - 1) / 12 if own["month"] > 0 else 0.5
        yield table
