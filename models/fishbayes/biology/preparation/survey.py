"""From a survey's tows, or its numbers at length, to the table that ``assess`` reads."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

import numpy as np
import pandas as pd

from fishbayes.biology.life_history.curves import SEXES
from fishbayes.biology.life_history.description import Biology
from fishbayes.biology.life_history.reading import BiologySource, biology_by_stock
from fishbayes.biology.preparation.delta import (
    Stratum,
    jackknife_variance,
    prorated,
    stratified_delta_mean,
)
from fishbayes.biology.preparation.recruit_index import stage_shares
from fishbayes.biology.preparation.survey_tables import LegalSizes, read_survey, with_catch
from fishbayes.biology.tidy import described, groups, present, simulated_caveat
from fishbayes.errors import InputError
from fishbayes.io import FileOptions, TableSource
from fishbayes.summary import ALL, with_caveat

SURVEY_KEYS = ("stock", "area", "survey")
INDICES = ("recruit_index", "postrecruit_index")
CVS = ("recruit_cv", "postrecruit_cv")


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
    table = read_survey(source, FileOptions(decimal, encoding, sheet))
    options, rows = FileOptions(decimal, encoding), table.frame
    biologies = biology_by_stock(table, biology)
    legal = None if legal_sizes is None else LegalSizes.read(legal_sizes, options)
    sizes = np.arange(
        1, max(rows["length"].max(), *(b.sizes.largest for b in biologies.values())) + 1
    )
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
                minimum = _minimum_size(legal, biologies[stock], key, sex)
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
    result, catch_tables = with_catch(result, catch, options)
    tables = [table, *([legal.table] if legal else []), *catch_tables]
    caveat = simulated_caveat(*tables)
    return SurveyIndices(
        indices=with_caveat(result, caveat),
        at_length=with_caveat(pd.DataFrame(at_length), caveat),
        means=with_caveat(pd.DataFrame(means), caveat) if means else None,
        notes=[note for read in tables for note in read.notes] + notes,
        caveat=caveat,
    )


def _minimum_size(
    legal: LegalSizes | None, biology: Biology, key: Mapping[str, Any], sex: str
) -> float:
    return legal.at({**key, "sex": sex}) if legal else biology.regulations.minimum_size[sex]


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
    key: Mapping[str, Any], tows: pd.DataFrame, surveyed: pd.DataFrame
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
