"""From a survey's tows, or its numbers at length, to the table that ``assess`` reads."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import hyp0f1

from fishbayes.biology.curves import SEXES
from fishbayes.biology.description import LARGEST_SIZE, Biology, BiologySource, biology_by_stock
from fishbayes.biology.tidy import (
    PLACE_COLUMNS,
    PLACES,
    YEAR,
    described,
    groups,
    present,
    simulated_caveat,
    standard_sexes,
)
from fishbayes.errors import InputError
from fishbayes.io import Column, FileOptions, Table, TableSource, check_series, read_table
from fishbayes.io.series import refuse_named_totals
from fishbayes.summary import ALL, SERIES_KEYS, with_caveat

TOW_COLUMNS = ["stratum", "stratum_area", "tow"]
CATCH_COLUMNS = [
    YEAR,
    Column("sex", "text"),
    Column("catch", minimum=0, unit="numbers"),
    *PLACE_COLUMNS,
]
LEGAL_SIZE_COLUMNS = [
    Column("year", "start year"),
    Column("minimum_size", positive=True, maximum=LARGEST_SIZE, aliases=("minimum",), unit="mm"),
    Column("sex", "text", required=False),
    *PLACE_COLUMNS,
]
SURVEY_COLUMNS = [
    YEAR,
    Column("sex", "text", blank_ok=True),
    Column("length", blank_ok=True, minimum=1, maximum=LARGEST_SIZE, unit="mm"),
    Column("number", minimum=0, maximum=1e12, aliases=("count", "number_per_tow"), unit="numbers"),
    Column("stratum", "text", required=False),
    Column("stratum_area", required=False, positive=True),
    Column("tow", "text", required=False, aliases=("station", "haul")),
    Column("survey", "text", required=False),
    *PLACE_COLUMNS,
]
EGG_BEARING_SHARE = 0.5
SURVEY_KEYS = ("stock", "area", "survey")
INDICES = ("recruit_index", "postrecruit_index")
CVS = ("recruit_cv", "postrecruit_cv")


def _read_survey(source: TableSource, options: FileOptions) -> Table:
    """Catches with standard sexes and whole-mm lengths. An empty tow is a row with number 0."""
    table = read_table(source, SURVEY_COLUMNS, options)
    rows = table.frame
    if 0 < len(present(rows, TOW_COLUMNS)) < len(TOW_COLUMNS):
        raise InputError(f"{table.source}: tows need all of the columns {', '.join(TOW_COLUMNS)}.")
    caught = rows["number"] > 0
    if not caught.any():
        raise InputError(f"{table.source}: every number is zero.")
    table.refuse(caught & rows["length"].isna(), "length is blank, but number is not zero")
    rows["sex"] = standard_sexes(Table(rows[caught], table.source))
    rows["length"] = rows["length"].fillna(1).astype(int)
    places = present(rows, SURVEY_KEYS)
    refuse_named_totals(table, present(rows, ["stock", "area", "stratum", "tow"]))
    if "tow" in rows:
        first = rows.groupby([*places, "year", "stratum"])["stratum_area"].transform("first")
        differs = rows["stratum_area"] != first
        table.refuse(differs, "stratum_area differs from that of an earlier row")
    else:
        Table(rows[caught], table.source).require_unique([*places, "year", "sex", "length"])
    return table


def _read_legal_sizes(source: TableSource, options: FileOptions) -> Table:
    """Minimum sizes, each of which holds from its year until the next one given."""
    table = read_table(source, LEGAL_SIZE_COLUMNS, options)
    if "sex" in table.frame:
        table.frame["sex"] = standard_sexes(table)
    table.require_unique([*SERIES_KEYS, "year"])
    return table


def _legal_size(table: Table, key: Mapping[str, Any]) -> float:
    rows = table.frame[table.frame["year"] <= key["year"]]
    for name in set(present(rows, SERIES_KEYS)) & set(key):
        rows = rows[rows[name].str.casefold() == key[name].casefold()]
    # Places that the survey does not tell apart must agree.
    places = groups(rows.sort_values("year"), present(rows, SERIES_KEYS))
    latest = {size for _, part in places for size in part["minimum_size"].tail(1)}
    if len(latest) != 1:
        found = "several minimum sizes" if len(latest) else "no minimum size"
        raise InputError(f"{table.source}: {found} for {described(key)}.")
    return float(latest.pop())


def _with_catch(indices: pd.DataFrame, table: Table, order: list[str]) -> pd.DataFrame:
    catch = table.frame
    catch["sex"] = standard_sexes(table)
    table.require_unique([*SERIES_KEYS, "year"])
    check_series(table, SERIES_KEYS, amounts=["catch"])
    for name in PLACES:
        for has, lacks in ((catch, indices), (indices, catch)):
            if name in has and name not in lacks and has[name].nunique() > 1:
                raise InputError(f"{table.source}: the catch and the survey both need '{name}'.")
    shared = present(catch, present(indices, SERIES_KEYS))
    series = indices[order].drop(columns="year").drop_duplicates()
    # Years with catch and no survey keep their row, since the model needs every catch.
    matched = series.merge(catch[[*shared, "year", "catch"]], on=shared, how="left")
    if matched["catch"].isna().any():
        missing = matched.loc[matched["catch"].isna(), shared].iloc[0].to_dict()
        raise InputError(f"{table.source}: there is no catch for {described(missing)}.")
    surveyed = pd.MultiIndex.from_frame(catch[shared]).isin(
        pd.MultiIndex.from_frame(series[shared])
    )
    table.note_unused(catch.index[~surveyed], "since the survey has no such series")
    return indices.merge(matched, on=order, how="outer")


class Stratum(NamedTuple):
    """``weight`` is its share of the sampled area; ``catches`` are by tow and class of animal."""

    weight: float
    catches: np.ndarray


def delta_mean(numbers: np.ndarray) -> tuple[float, float]:
    """The unbiased mean, and its variance, when the tows that catch anything are lognormal."""
    tows, logs = len(numbers), np.log(numbers[numbers > 0])
    positive = len(logs)
    if positive < 2:
        mean = float(numbers.mean())
        return mean, mean**2
    share, scale, spread = positive / tows, np.exp(logs.mean()), logs.var(ddof=1)
    mean = share * scale * _finney(positive, spread / 2)
    both = share * (positive - 1) / (tows - 1)
    squared_mean = both * scale**2 * _finney(positive, spread * (positive - 2) / (positive - 1))
    return float(mean), float(max(mean**2 - squared_mean, 0))


def _finney(count: int, t: float) -> float:
    return hyp0f1((count - 1) / 2, (count - 1) ** 2 * t / (2 * count))


def stratified_delta_mean(strata: Sequence[Stratum]) -> tuple[float, float]:
    """The mean number per tow of all animals together, and its variance."""
    weights = np.array([stratum.weight for stratum in strata])
    means, variances = np.array([delta_mean(one.catches.sum(axis=1)) for one in strata]).T
    return float(weights @ means), float(weights**2 @ variances)


def prorated(strata: Sequence[Stratum]) -> np.ndarray:
    """The delta mean, shared among the classes as their stratified arithmetic means are."""
    return _shared(np.sum([_contribution(*stratum) for stratum in strata], axis=0))


def jackknife_variance(strata: Sequence[Stratum], counted: np.ndarray) -> np.ndarray:
    """The variance of ``prorated(strata) @ counted``, from leaving out each tow in turn.

    A stratum with one tow says nothing of its variance, and is taken to have a CV of 1.
    """
    parts = [_contribution(weight, catches) for weight, catches in strata]
    whole, variance = np.sum(parts, axis=0), np.zeros(counted.shape[1])
    for (weight, catches), part in zip(strata, parts, strict=True):
        if len(catches) == 1:
            variance += (weight * catches[0] @ counted) ** 2
            continue
        without = (np.delete(catches, tow, axis=0) for tow in range(len(catches)))
        estimates = [_shared(whole - part + _contribution(weight, rest)) for rest in without]
        variance += (len(catches) - 1) * (np.array(estimates) @ counted).var(axis=0)
    return variance


def _contribution(weight: float, catches: np.ndarray) -> np.ndarray:
    """A stratum's weighted delta mean, followed by its weighted arithmetic mean of each class."""
    return weight * np.append(delta_mean(catches.sum(axis=1))[0], catches.mean(axis=0))


def _shared(means: np.ndarray) -> np.ndarray:
    total = means[1:].sum()
    return means[1:] * (means[0] / total if total > 0 else 0.0)


def stage_shares(biology: Biology, sex: str, sizes: np.ndarray, minimum_size: float) -> np.ndarray:
    """By 1 mm class, the share that will moult to legal size within a year, and that is legal.

    All immature animals moult, and some twice. Half of the mature females carry eggs and do not
    moult; the rest moult once. ``sizes`` are consecutive, and reach beyond the minimum size.
    """
    legal = np.clip(sizes + 1.0 - minimum_size, 0, 1)
    increment = biology.growth.increment[sex].matrix(sizes)
    after_one = increment @ legal
    after_two = increment @ after_one
    # Surveys catch animals below the sizes at which the description was checked.
    twice = np.clip(biology.growth.double_moult_probability[sex](sizes), 0, 1)
    mature = np.clip(biology.reproduction.maturity(sizes), 0, 1) * (sex == "female")
    reaches = (1 - mature) * ((1 - twice) * after_one + twice * after_two)
    reaches += mature * (1 - EGG_BEARING_SHARE) * after_one
    return np.column_stack([(1 - legal) * reaches, legal])


@dataclass(frozen=True, eq=False)
class SurveyIndices:
    """``indices`` is for ``read_catch_survey``. ``means`` is the delta mean of all animals."""

    indices: pd.DataFrame
    at_length: pd.DataFrame
    means: pd.DataFrame | None
    notes: list[str]
    caveat: str


def survey_indices(
    source: TableSource,
    *,
    biology: BiologySource | None = None,
    legal_sizes: TableSource | None = None,
    catch: TableSource | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> SurveyIndices:
    """Recruit and post-recruit indices from a survey's catches at length.

    Parameters
    ----------
    source : str, Path or DataFrame
        A table of ``year, sex, length, number``. With ``stratum, stratum_area, tow`` the numbers
        are each tow's catch, and the indices have CVs. Without, they are means per tow.
    biology : Biology, str or Path, optional
        It says which animals will grow to legal size within a year. Without it, a column ``stock``
        must name shipped stocks.
    legal_sizes : str, Path or DataFrame, optional
        A table of ``year, minimum_size``. By default, the biology's size.
    catch : str, Path or DataFrame, optional
        A table of ``year, sex, catch``, in numbers, to set beside the indices.
    decimal : {".", ","}, optional
        The decimal mark, if the file is ambiguous.
    encoding : str, optional
        The file's code page, if it is not Unicode or Windows-1252.
    sheet : str, optional
        The worksheet, if several could be meant.

    Returns
    -------
    SurveyIndices
        The table that the catch-survey model reads, and the means behind it.
    """
    table = _read_survey(source, FileOptions(decimal, encoding, sheet))
    options, rows = FileOptions(decimal, encoding), table.frame
    biologies = biology_by_stock(table, biology)
    legal = None if legal_sizes is None else _read_legal_sizes(legal_sizes, options)
    largest = max(rows["length"].max(), *(one.sizes.largest for one in biologies.values()))
    sizes = np.arange(1, largest + 1)
    sexes = [sex for sex in SEXES if (rows["sex"] == sex).any()]

    @cache
    def shares(stock: str, sex: str, minimum: float) -> np.ndarray:
        return stage_shares(biologies[stock], sex, sizes, minimum)

    indices, at_length, means, notes = [], [], [], []
    for series, surveyed in groups(rows, present(rows, SURVEY_KEYS)):
        stock = series.get("stock", ALL)
        for year, tows in surveyed.groupby("year"):
            key = {**series, "year": year}
            strata = _strata(tows, len(sizes))
            numbers = prorated(strata).reshape(len(SEXES), -1)
            for sex in sexes:
                minimum = biologies[stock].regulations.minimum_size[sex]
                if legal is not None:
                    minimum = _legal_size(legal, {**key, "sex": sex})
                counted = np.zeros((len(SEXES), len(sizes), len(INDICES)))
                counted[SEXES.index(sex)] = shares(stock, sex, minimum)
                stages = _stage_indices(strata, np.vstack(list(counted)), "tow" in rows)
                indices.append({**key, "sex": sex, **stages, "minimum_size": minimum})
            for sex_at, size_at in zip(*np.nonzero(numbers), strict=True):
                cell = {"sex": SEXES[sex_at], "length": int(sizes[size_at])}
                at_length.append({**key, **cell, "number": numbers[sex_at, size_at]})
            if "tow" in rows:
                means.append({**key, **_mean(strata)})
                notes += _sampling_notes(key, tows, surveyed)
    result = pd.DataFrame(indices)
    if not result["postrecruit_index"].any():
        raise InputError(f"{table.source}: no animal is of legal size. Are the lengths in mm?")
    order = present(result, [*SERIES_KEYS, "survey", "year"])
    caught = None if catch is None else read_table(catch, CATCH_COLUMNS, options)
    result = result.assign(catch=np.nan) if caught is None else _with_catch(result, caught, order)
    result = result.sort_values(order, ignore_index=True)[[*order, *result.columns.drop(order)]]
    tables = [read for read in (table, legal, caught) if read is not None]
    caveat = simulated_caveat(*tables)
    return SurveyIndices(
        indices=with_caveat(result, caveat),
        at_length=with_caveat(pd.DataFrame(at_length), caveat),
        means=with_caveat(pd.DataFrame(means), caveat) if means else None,
        notes=[note for read in tables for note in read.notes] + notes,
        caveat=caveat,
    )


def _strata(rows: pd.DataFrame, size_count: int) -> list[Stratum]:
    """One year's catches. Means per tow pass as a single tow, whose delta mean is itself."""
    strata = []
    for _, part in groups(rows, present(rows, ["stratum"])):
        tow = pd.factorize(part["tow"])[0] if "tow" in part else np.zeros(len(part), int)
        catches = np.zeros((tow.max() + 1, len(SEXES), size_count))
        cells = tow, (part["sex"] == "male").to_numpy(int), part["length"].to_numpy() - 1
        np.add.at(catches, cells, part["number"].to_numpy())
        area = part["stratum_area"].iloc[0] if "tow" in part else 1.0
        strata.append(Stratum(area, catches.reshape(len(catches), -1)))
    sampled = sum(stratum.weight for stratum in strata)
    return [Stratum(area / sampled, catches) for area, catches in strata]


def _stage_indices(strata: list[Stratum], counted: np.ndarray, has_tows: bool) -> dict[str, float]:
    values = prorated(strata) @ counted
    stages = dict(zip(INDICES, values, strict=True))
    if not has_tows:
        return stages
    cvs = np.sqrt(jackknife_variance(strata, counted)) / np.where(values > 0, values, np.nan)
    return stages | dict(zip(CVS, cvs, strict=True))


def _mean(strata: list[Stratum]) -> dict[str, float]:
    mean, variance = stratified_delta_mean(strata)
    totals = np.concatenate([stratum.catches.sum(axis=1) for stratum in strata])
    return {
        "delta_mean": mean,
        "cv": np.sqrt(variance) / (mean or np.nan),
        "arithmetic_mean": sum(weight * catches.sum(axis=1).mean() for weight, catches in strata),
        "tows": len(totals),
        "positive_tows": int((totals > 0).sum()),
    }


def _sampling_notes(
    key: Mapping[str, object], tows: pd.DataFrame, surveyed: pd.DataFrame
) -> list[str]:
    counts = tows.groupby("stratum")["tow"].nunique()
    faults = {
        "no tows in {}, so the mean is over the other strata": sorted(
            set(surveyed["stratum"]) - set(counts.index)
        ),
        "only one tow in {}, whose CV is taken as 1": list(counts.index[counts == 1]),
    }
    return [
        f"In {described(key)}: {text.format('stratum ' + ', '.join(strata))}."
        for text, strata in faults.items()
        if strata
    ]
