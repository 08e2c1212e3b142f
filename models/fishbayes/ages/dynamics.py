"""A year of an age-structured stock. Age is each array's last axis, and ends in a plus group."""

from typing import NamedTuple

from fishbayes.inference.dynamics import Array, maths


class Biology(NamedTuple):
    """By age. The last two are the shares of the year's F and M that come before spawning."""

    weight: Array
    maturity: Array
    natural_mortality: Array
    f_before_spawning: Array
    m_before_spawning: Array

    @property
    def adult_mortality(self) -> Array:
        """The mean M over the mature ages."""
        return (self.natural_mortality * self.maturity).sum(axis=-1) / self.maturity.sum(axis=-1)


class Year(NamedTuple):
    """``survivors`` are a year older, so they lack the first age. A fleet's catch is its F times
    the year's ``mean_numbers``, which is Baranov's equation."""

    survivors: Array
    mean_numbers: Array


def one_year(numbers: Array, fishing: Array, natural: Array, luck: "Array | float" = 1.0) -> Year:
    """``fishing`` is the F of all fleets together, and ``luck`` is the process error."""
    xp, mortality = maths(numbers, fishing, natural), fishing + natural
    left = numbers * xp.exp(-mortality)
    older = xp.concatenate([left[..., :-2], left[..., -2:-1] + left[..., -1:]], axis=-1)
    return Year(older * luck, numbers * -xp.expm1(-mortality) / mortality)


def spawning_biomass(numbers: Array, fishing: Array, biology: Biology) -> Array:
    """The weight of the mature animals that live until spawning."""
    before = biology.f_before_spawning * fishing
    before = before + biology.m_before_spawning * biology.natural_mortality
    alive = numbers * maths(before).exp(-before)
    return (alive * biology.maturity * biology.weight).sum(axis=-1)


def per_recruit(mortality: Array) -> Array:
    """The numbers at which one recruit a year settles, under this total mortality."""
    xp = maths(mortality)
    alive = xp.exp(mortality - xp.cumsum(mortality, axis=-1))
    plus_group = alive[..., -1:] / -xp.expm1(-mortality[..., -1:])
    return xp.concatenate([alive[..., :-1], plus_group], axis=-1)
