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


def _known(values: np.ndarray) -> np.ndarray:
    return np.where(values >= 0, values, np.nan)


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
    years = first + np.arange(count)
    ages = 1 + np.arange(file.whole("the number of ages", 1, MOST_AGES))
    counted = (f"the number of {each}" for each in ("fleets", "blocks", "indices"))
    fleets, blocks, indices = (file.whole(what, 1, 5 * MOST_SOURCES) for what in counted)
    shape = (count, ages.size)

    def by_age(name: str, values: np.ndarray, **source: str) -> Table:
        return table_of(path, name, values + np.zeros(shape), **source, year=years, age=ages)

    def by_year(name: str, values: np.ndarray, **source: str) -> Table:
        """A zero is a gap, unless it is a catch."""
        is_known = (values > 0) | (name == "total_catch")
        return table_of(path, name, np.where(is_known, values, np.nan), **source, year=years)

    yield (whole := by_age("natural_mortality", file.values("M", *shape)))
    whole.note("only its data are used; its selectivities, phases, lambdas and guesses are not")
    if file.whole("the fecundity option", 0, 1):
        raise file.error("fecundity option 1 is not read; give maturity, with option 0")
    spawning = file.values("the time of spawning", least=0, most=1)
    yield from (by_age(f"{rate}_before_spawning", spawning) for rate in "fm")
    yield by_age("maturity", file.values("maturity", *shape))
    weights = file.values("weights", file.whole("the number of weight matrices", 1, 500), *shape)
    pointers = [file.whole("a weight pointer", 1, len(weights)) - 1 for _ in range(2 * fleets + 4)]
    yield by_age("weight", weights[pointers[-2]])
    file.values("selectivity blocks", fleets * count + blocks + blocks * (ages.size + 6) * 4)
    file.values("the fleets' ages and the options for F", 2 * fleets + 4)
    dying = file.values("release mortality", fleets, least=0, most=1)
    catches = file.values("the catch and discards", 2, fleets, count, ages.size + 1)
    file.values("release proportions", fleets, *shape)
    settings = {name: file.values(f"each index's {name}", indices) for name in INDEX_SETTINGS}
    guesses = file.values("the indices' selectivities", indices, ages.size + 6, 4)[..., 0]
    surveys = file.values("the indices", indices, count, ages.size + 4)
    file.values("phases and lambdas", PHASES + count + indices + 2 * fleets)
    cvs, sizes = file.values("the catch's CVs and sample sizes", 2, 2, count, fleets)

    for at, fleet in enumerate(_names(file, "Fleet", fleets, "fleet")):
        for kind, (name, share) in enumerate([(fleet, 1.0), (f"{fleet} discards", dying[at])]):
            caught, size = _known(catches[kind, at]) * share, sizes[kind, :, at]
            if np.nansum(caught):
                yield by_age("catch", np.where(size[:, None], caught[:, :-1], np.nan), fleet=name)
                yield by_age("catch_weight", weights[pointers[2 * at + kind]], fleet=name)
                yield by_year("total_catch", caught[:, -1], fleet=name)
                yield by_year("catch_cv", cvs[kind, :, at], fleet=name)
                yield by_year("catch_sample_size", size, fleet=name)

    for at, name in enumerate(_names(file, "Survey", indices, "index")):
        own, seen = {setting: values[at] for setting, values in settings.items()}, surveys[at]
        if not own["use"]:
            whole.note(f"the index '{name}' is switched off there, so was not used")
            continue
        if (seen[:, 0] != years).any() or not 1 <= own["weight matrix"] <= len(weights):
            raise whole.fault(f"the years or the weight matrix of '{name}' are not as declared")
        weight, total, size = weights[int(own["weight matrix"]) - 1], seen[:, 1], seen[:, -1]
        is_counted = (ages >= own["first age"]) & (ages <= own["last age"])
        adds = is_counted * (weight if own["units"] == IN_WEIGHT else 1.0)
        if own["use of ages"]:
            each = weight if own["units at age"] == IN_WEIGHT else 1.0
            is_used = is_counted & ((total > 0) & (size > 0))[:, None] & (each > 0)
            found = _known(seen[:, 3:-1]) / np.where(is_used, each, np.nan)
            yield by_age("index", found, survey=name)
            yield by_year("index_sample_size", size, survey=name)
        elif own["link to a fleet"] > 0:
            raise whole.fault(
                f"'{name}' has no ages and takes a fleet's selectivity, which is not read. Give "
                "it a selectivity of its own, or switch it off"
            )
        else:
            adds = adds * _selectivity(own["selectivity option"], guesses[at], ages)
            whole.note(f"'{name}' has no ages, so its selectivity is fixed at the file's values")
        yield by_age("index_weight", adds, survey=name)
        yield by_year("index_cv", np.where(total > 0, seen[:, 2], 0), survey=name)
        table = by_year("total_index", total, survey=name)
        # A month of -1 is the mean over the year.
        table.frame["timing"] = (own["month"] - 1) / 12 if own["month"] > 0 else 0.5
        yield table
