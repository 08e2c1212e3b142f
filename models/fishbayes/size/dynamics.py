"""A year of the size-structured model: its seasons in turn, and the totals that are reported.

Projections, equilibria and reference points call these functions. So does the graph, except that
it runs ``one_season`` in the compiled form of ``seasons.py``. Arrays end in ``[sex, class]``.
A class is one stage of one size, as in ``stages.py``.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fishbayes.inference.dynamics import Array, maths
from fishbayes.size.stages import Paths, Stages

# Exploitation is exact up to this share of its limit, and bends smoothly towards it above.
KNEE = 0.9
# Bycatch can take all of a class's legal part, whose instantaneous rate would then be infinite.
MOST_OF_LEGAL = 0.9999
#: The totals that describe the stock at a moment. The others add up over a year.
STOCK = ("abundance", "total_abundance", "legal_biomass", "mature_biomass")


class Fished(NamedTuple):
    """The shares of each class that a season's fishing kills and, among those, lands."""

    killed: Array
    landed: Array


def within_limit(killed: Array, landed: Array, limit: "Array | float") -> Fished:
    """What the fleets would take between them, cut back so that no class loses over ``limit``."""
    xp, knee, room = maths(killed), KNEE * limit, (1 - KNEE) * limit
    high = xp.maximum(killed, knee)
    allowed = (knee + room * xp.tanh((high - knee) / room)) / high
    return Fished(killed * allowed, landed * allowed)


def growth_matrix(chance: Array, moult: Array, survival: Array, stays: Array) -> Array:
    """``[sizes grown, ...]``: an animal stays as it is, or moults by chance and may survive."""
    return (1 - chance) * stays + chance * moult * survival


def through_stages(
    matrix: Array, stayed: Array, maturing: Array, stages: Stages, paths: Paths
) -> Array:
    """A matrix by size as one by class, ``[sizes grown and next stage, cell]``.

    The part of it that ``stayed`` becomes old shell. The rest is new shell, and moults no more
    with the chance of ``maturing`` at its new size.
    """
    if stages.count == 1:
        return matrix
    aged = stages.spread(stayed)[..., None, :] * paths.aged
    becomes = paths.renewed + paths.matured * maturing[..., paths.after][..., None, :]
    whole = aged + stages.spread(matrix - stayed)[..., None, :] * becomes + paths.finished
    return whole.reshape((*tuple(whole.shape)[:-3], -1, whole.shape[-1]))


class Season(NamedTuple):
    """``growth`` is ``[classes grown, sex, class]``, counted from the first class of an animal's
    size, or None if nothing grows. ``entry`` is the share of the year's recruits that joins each
    class as the season ends."""

    killed: np.ndarray
    growth: np.ndarray | None
    survival: np.ndarray
    entry: np.ndarray
    stages: Stages = Stages()


def one_season(numbers: np.ndarray, recruits: np.ndarray, season: Season) -> np.ndarray:
    """Fishing, then growth, then natural death, and then recruits, which are by sex."""
    grown = left = numbers * (1 - season.killed)
    if season.growth is not None:
        grown = np.zeros(np.broadcast_shapes(left.shape, season.growth[..., 0, :, :].shape))
        for by in range(season.growth.shape[-3]):
            reached = grown[..., by :: season.stages.count]
            moved = season.stages.pooled(left * season.growth[..., by, :, :])
            reached += moved[..., : reached.shape[-1]]
    return grown * season.survival + recruits[..., None] * season.entry


def one_year(
    numbers: np.ndarray, recruits: np.ndarray, seasons: Sequence[Season]
) -> list[np.ndarray]:
    """The numbers as each season starts, and as the year ends."""
    found = [numbers]
    for season in seasons:
        found.append(one_season(found[-1], recruits, season))
    return found


class Totals(NamedTuple):
    """Totals by sex, or what one animal adds to each. None where the data do not allow one."""

    abundance: Array
    total_abundance: Array
    catch: Array
    legal_biomass: "Array | None" = None
    mature_biomass: "Array | None" = None
    egg_production: "Array | None" = None
    dead_discards: "Array | None" = None
    dead_catch: "Array | None" = None
    fishing_mortality: "Array | None" = None

    @property
    def known(self) -> dict[str, Array]:
        return {name: values for name, values in self._asdict().items() if values is not None}

    @property
    def spawners(self) -> "Array | None":
        """What a stock-recruit curve takes."""
        return self.mature_biomass if self.egg_production is None else self.egg_production


def seasonal_totals(numbers: Array, fished: Fished, each: Totals) -> Totals:
    """From the numbers as each season starts. F is that of legal animals."""
    xp, (killed, landed) = maths(numbers), fished
    shares = {"catch": landed, "dead_discards": killed - landed, "dead_catch": killed}
    counted = {name: adds * shares.get(name, 1) for name, adds in each.known.items()}
    totals = Totals(**{name: (numbers * adds).sum(axis=-1) for name, adds in counted.items()})
    taken = (numbers * xp.minimum(killed, MOST_OF_LEGAL * each.abundance)).sum(axis=-1)
    share = taken / xp.maximum(totals.abundance, np.finfo(float).tiny)
    return totals._replace(fishing_mortality=-xp.log1p(-share))


def annual_totals(seasonal: Totals, mating: int) -> Totals:
    """The stock is counted as the year starts, but mature biomass as season ``mating`` does."""
    when = dict.fromkeys(STOCK, 0) | {"mature_biomass": mating}
    return Totals(
        **{
            name: values[..., when[name], :] if name in when else values.sum(axis=-2)
            for name, values in seasonal.known.items()
        }
    )
