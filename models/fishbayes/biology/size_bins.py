"""Growth, protection and egg production for a model that knows only sex, season and size bin.

Whether a lobster moults or is protected depends on its past, which such a model forgets. Each
bin therefore takes the average over the animals that it holds at equilibrium.
"""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fishbayes.biology.cohort import Cohort, follow_cohort, landable_share
from fishbayes.biology.curves import FEMALE, MALE, SEXES
from fishbayes.biology.description import BiologySource, read_biology
from fishbayes.biology.life_table import LifeTable, checked_encounter_rate, life_table
from fishbayes.errors import InputError

TYPICAL_ENCOUNTER_RATE = 0.8
TRACE = 1e-9
BIN_WIDTH, BIN_COUNT = 5, 35


def transition_matrices(
    biology: BiologySource, edges: ArrayLike, *, encounter_rate: float = TYPICAL_ENCOUNTER_RATE
) -> xr.DataArray:
    """The chance of growing from each size bin to each other, by sex and season.

    Parameters
    ----------
    biology : Biology, str or Path
        A biology, its TOML file, or a shipped stock: "GOM", "GBK" or "SNE".
    edges : array-like
        The edges of the size bins, in mm. The last bin also takes all larger animals.
    encounter_rate : float
        Each bin is an average over the animals that it holds in a stock fished at this rate.

    Returns
    -------
    DataArray
        From ``size`` to ``to_size``. Each row sums to 1.
    """
    return size_schedules(biology, edges, encounter_rate=encounter_rate)["transition"]


def size_schedules(
    biology: BiologySource, edges: ArrayLike, *, encounter_rate: float = TYPICAL_ENCOUNTER_RATE
) -> xr.Dataset:
    """Growth, protection, weight and egg production by sex, season and size bin.

    Parameters
    ----------
    biology : Biology, str or Path
        A biology, its TOML file, or a shipped stock: "GOM", "GBK" or "SNE".
    edges : array-like
        The edges of the size bins, in mm. The last bin also takes all larger animals.
    encounter_rate : float
        Each bin is an average over the animals that it holds in a stock fished at this rate.

    Returns
    -------
    Dataset
        ``size`` is each bin's lower edge.
    """
    biology = read_biology(biology)
    rate = checked_encounter_rate(encounter_rate)
    table = life_table(biology, biology.seasons)
    edges = np.asarray(edges, dtype=float)
    bins = bin_shares(table.sizes, edges)
    # A trace of recruits in every class gives an average to bins that real recruits skip.
    traced = table._replace(recruit_sizes=table.recruit_sizes + TRACE)
    cohorts = [follow_cohort(traced, sex, rate) for sex in (FEMALE, MALE)]
    unnotched = [follow_cohort(traced._replace(notch_rate=0.0), FEMALE, rate), cohorts[MALE]]
    alive = np.stack([cohort.alive.sum(axis=2).T for cohort in cohorts])
    year_round = alive.sum(axis=1)
    growth = [_growth(table, sex, cohort, bins) for sex, cohort in enumerate(cohorts)]
    by_season, by_sex = ("sex", "season", "size"), ("sex", "size")
    eggs = _ratio(cohorts[FEMALE].eggs.T, alive[FEMALE])
    recruits = table.recruit_sizes @ bins
    return xr.Dataset(
        {
            "transition": ((*by_season, "to_size"), [matrices for matrices, _ in growth]),
            "moult_probability": (by_season, [chances for _, chances in growth]),
            "protected": (by_season, _protected(table, cohorts, bins)),
            "protected_without_notching": (by_season, _protected(table, unnotched, bins)),
            "gear": (by_sex, _average(table.retention, year_round, bins)),
            "legal": (by_sex, _average(table.legal, year_round, bins)),
            "weight": (by_sex, _average(table.weight, year_round, bins), {"units": "g"}),
            "maturity": ("size", _average(table.maturity[FEMALE], year_round[FEMALE], bins)),
            "fecundity": ("size", _average(table.fecundity, year_round[FEMALE], bins)),
            "eggs": (("season", "size"), _average(eggs, alive[FEMALE], bins)),
            "recruit_size": ("size", _ratio(recruits, recruits.sum())),
            "recruit_season": ("season", table.recruitment),
        },
        coords={
            "sex": list(SEXES),
            "season": list(biology.seasons.names),
            "size": edges[:-1],
            "to_size": edges[:-1],
            "upper": ("size", edges[1:]),
        },
    )


def bin_shares(sizes: np.ndarray, edges: ArrayLike) -> np.ndarray:
    """The share of each 1 mm class (rows) in each bin. The last bin is a plus group."""
    edges = np.asarray(edges, dtype=float)
    if edges.ndim != 1 or len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise InputError("edges must be at least two sizes in mm, in increasing order.")
    if edges[0] < sizes[0] or edges[-2] > sizes[-1]:
        raise InputError(
            f"edges: the bins start from {edges[0]:g} to {edges[-2]:g} mm, but the biology's "
            f"sizes run from {sizes[0]} to {sizes[-1]} mm. Change the bins or [sizes]."
        )
    above = np.clip(sizes[:, None] + 1 - edges[:-1], 0, 1)
    return -np.diff(above, append=0, axis=1)


def default_edges(sizes: np.ndarray) -> np.ndarray:
    """Bins of 5 mm from the smallest size: 35 of them, or as many as there is room for."""
    return np.arange(sizes[0], sizes[-1] + BIN_WIDTH + 1, BIN_WIDTH)[: BIN_COUNT + 1]


def binned(counts: xr.Dataset, edges: ArrayLike | None) -> xr.Dataset:
    """Counts by 1 mm ``size``, summed into bins that are labelled by their lower edges."""
    sizes = counts["size"].to_numpy()
    edges = default_edges(sizes) if edges is None else np.asarray(edges)
    shares = bin_shares(sizes, edges)
    return xr.apply_ufunc(
        lambda values: values @ shares,
        counts,
        input_core_dims=[["size"]],
        output_core_dims=[["size"]],
        exclude_dims={"size"},
    ).assign_coords(size=edges[:-1])


def _ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.divide(part, whole, out=np.zeros(np.shape(part)), where=whole > 0)


def _average(values: np.ndarray, numbers: np.ndarray, bins: np.ndarray) -> np.ndarray:
    return _ratio((values * numbers) @ bins, numbers @ bins)


def _growth(
    table: LifeTable, sex: int, cohort: Cohort, bins: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By season, the transition matrix and the chance of moulting at least once."""
    matrices, chances = [], []
    for step in range(len(table.effort)):
        first, second = _ratio(cohort.moulting[:, step], cohort.present[:, step]).T[..., None]
        destination = bins
        for chance in (second, first):
            destination = (1 - chance) * destination + chance * (table.increment[sex] @ destination)
        numbers = cohort.present[:, step, 0] + np.finfo(float).tiny
        moults = 1 - ((1 - first) * (1 - second))[:, 0]
        # From sizes even in each bin. Its animals crowd its lower edge, and would grow too little.
        matrices.append(_binned_rows(destination, 1 - moults, np.ones_like(numbers), bins))
        chances.append(_average(moults, numbers, bins))
    return np.array(matrices), np.array(chances)


def _binned_rows(
    destination: np.ndarray, stays: np.ndarray, numbers: np.ndarray, bins: np.ndarray
) -> np.ndarray:
    # Where an edge cuts a 1 mm class, animals that do not moult must not cross it.
    moulted = np.maximum(destination - stays[:, None] * bins, 0)
    matrix = _average(moulted.T, numbers, bins).T + np.diag(_average(stays, numbers, bins))
    upward = np.triu(matrix) + np.diag(np.tril(matrix, -1).sum(axis=1))
    return upward / upward.sum(axis=1, keepdims=True)


def _protected(table: LifeTable, cohorts: list[Cohort], bins: np.ndarray) -> np.ndarray:
    alive = np.stack([cohort.alive for cohort in cohorts]).transpose(0, 2, 1, 3)
    return _ratio((alive @ (1 - landable_share(table))) @ bins, alive.sum(axis=3) @ bins)
