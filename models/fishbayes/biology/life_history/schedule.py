"""When in the year things happen."""

from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator, Field, model_validator

from fishbayes.biology.life_history.curves import SEXES, BySex, Curve, Share
from fishbayes.io import Settings

MAX_STEPS = 12
ROUNDING = 1e-3


def _summing_to_one(shares: tuple[float, ...]) -> tuple[float, ...]:
    if abs(sum(shares) - 1) > ROUNDING:
        raise ValueError(f"the shares must sum to 1, but sum to {sum(shares):.4g}")
    return shares


Shares = Annotated[tuple[Share, ...], AfterValidator(_summing_to_one)]


class SharesBySex(BySex[Shares]):
    """An event's shares by step, for each sex."""


class Schedule(Settings):
    """The steps of a year, and the share of each yearly event that falls in each step.

    With ``order = "moult-first"`` a step runs moulting, then fishing and natural mortality
    together. With ``"fishing-first"`` it runs a pulse of fishing, natural mortality, moulting.
    Either way it ends with extrusion, hatching and the arrival of recruits.
    """

    names: Annotated[tuple[str, ...], Field(min_length=1, max_length=MAX_STEPS)]
    durations: Shares | None = None
    order: Literal["moult-first", "fishing-first"]
    effort: Shares
    moult: SharesBySex
    second_moult: SharesBySex
    extrusion: Shares
    hatching: Shares
    recruitment: Shares
    recruit_sizes: Curve
    availability: Curve = Curve(value=1)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if len(set(self.names)) < len(self.names):
            raise ValueError("names has a step twice")
        for name, given in self:
            for shares in dict(given).values() if isinstance(given, BySex) else [given]:
                if isinstance(shares, tuple) and len(shares) != len(self.names):
                    raise ValueError(f"{name} has {len(shares)} values for {len(self.names)} steps")
        if self.durations and min(self.durations) == 0:
            raise ValueError("durations must all be above zero")
        for sex in SEXES:
            if np.flatnonzero(self.second_moult[sex])[-1] < np.flatnonzero(self.moult[sex])[-1]:
                raise ValueError(
                    f"second_moult ends before moult does for {sex}s; "
                    "start the year so that both fall within it"
                )
        return self


def exact(shares: ArrayLike) -> np.ndarray:
    """Shares freed of their rounding, so that they sum to 1 along the last axis."""
    values = np.asarray(shares, dtype=float)
    return values / values.sum(axis=-1, keepdims=True)


def step_chances(shares: ArrayLike, annual: ArrayLike = 1.0) -> np.ndarray:
    """The chance of an event in each step (the last axis) for an animal still waiting for it.

    ``annual`` is its chance over the whole year.
    """
    share = exact(shares)
    chance = np.asarray(annual)[..., None]
    still_to_come = np.cumsum(share[::-1])[::-1]
    waiting = 1 - chance + chance * still_to_come
    return np.divide(chance * share, waiting, out=np.zeros(waiting.shape), where=waiting > 0)
