"""Life-history and fleet parameters for each simulation, and their schedules by age."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, ndtr

from fishbayes.datalimited.mse.settings import Curve, Fleet, Stock, draw_ranges

Parameters = Mapping[str, np.ndarray]
GROWTH = ("linf", "k", "t0")
# Lengths at an age are normal, and are summed over this grid of standard deviations.
LENGTH_NODES = np.linspace(-3, 3, 41)
LENGTH_WEIGHTS = np.exp(-(LENGTH_NODES**2) / 2) / np.exp(-(LENGTH_NODES**2) / 2).sum()
#: A gear that lands less than this share of every age catches nothing worth simulating.
LEAST_LANDED = 1e-3


@dataclass(frozen=True, eq=False)
class Schedules:
    """By simulation and age, from 1 to a plus group.

    ``killed`` and ``landed`` are F at age for an F of 1 on the age most exposed; ``killed``
    includes discards that die. ``spawning`` is mature weight.
    """

    weight: np.ndarray
    spawning: np.ndarray
    killed: np.ndarray
    landed: np.ndarray


def draw_parameters(
    stock: Stock, fleet: Fleet, count: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    drawn = draw_ranges(stock, count, rng) | draw_ranges(fleet, count, rng)
    mixing = np.linalg.cholesky(stock.growth_correlations.of_normals())
    for name, share in zip(GROWTH, ndtr(mixing @ rng.standard_normal((3, count))), strict=True):
        lower, upper = getattr(stock, name)
        drawn[name] = lower + (upper - lower) * share
    for name, curve in _curves(fleet).items():
        for part, values in draw_ranges(curve, count, rng).items():
            relative = curve.relative and part != "at_linf"
            drawn[f"{name}_{part}"] = values * drawn["maturity_length"] if relative else values
    drawn["lc"] = np.max([drawn[f"{name}_full"] for name in _curves(fleet)], axis=0)
    return drawn


def consistent(drawn: Parameters, stock: Stock, fleet: Fleet) -> np.ndarray:
    """Ranges that overlap can give lengths in an impossible order, or a gear that lands nothing."""
    valid = drawn["maturity_length"] < drawn["linf"]
    for name in _curves(fleet):
        valid &= drawn[f"{name}_first"] < drawn[f"{name}_full"]
        valid &= (drawn[f"{name}_full"] < drawn["linf"]) | (drawn[f"{name}_at_linf"] == 1)
    ordered = subset(drawn, valid)
    kept = _caught_and_kept(ordered, fleet, _lengths(ordered, stock.max_age))[1]
    valid[valid] = (kept @ LENGTH_WEIGHTS).max(axis=1) > LEAST_LANDED
    return valid


def subset(drawn: Parameters, which: np.ndarray) -> dict[str, np.ndarray]:
    return {name: values[which] for name, values in drawn.items()}


def schedules(drawn: Parameters, stock: Stock, fleet: Fleet) -> Schedules:
    lengths = _lengths(drawn, stock.max_age)
    weight = (lengths @ LENGTH_WEIGHTS / drawn["linf"][:, None]) ** drawn["weight_exponent"][
        :, None
    ]
    beyond_half = lengths - drawn["maturity_length"][:, None, None]
    mature = expit(np.log(19) * beyond_half / drawn["maturity_spread"][:, None, None])
    caught, landed = (each @ LENGTH_WEIGHTS for each in _caught_and_kept(drawn, fleet, lengths))
    killed = landed + (caught - landed) * drawn["discard_mortality"][:, None]
    apex = killed.max(axis=1, keepdims=True)
    return Schedules(weight, weight * (mature @ LENGTH_WEIGHTS), killed / apex, landed / apex)


def length_moments(drawn: Parameters, stock: Stock, fleet: Fleet) -> np.ndarray:
    """For one fish landed at each age: the count, length and squared length that it adds to the
    whole sample, and then to the sample above Lc. By simulation, age and those six."""
    lengths = _lengths(drawn, stock.max_age)
    kept = _caught_and_kept(drawn, fleet, lengths)[1] * LENGTH_WEIGHTS
    kept /= np.maximum(kept.sum(axis=2, keepdims=True), np.finfo(float).tiny)
    samples = (kept, kept * (lengths >= drawn["lc"][:, None, None]))
    moments = [(shares * lengths**power).sum(axis=2) for shares in samples for power in range(3)]
    return np.stack(moments, axis=-1)


def _curves(fleet: Fleet) -> dict[str, Curve]:
    retention = {"retention": fleet.retention} if fleet.retention else {}
    return {"selectivity": fleet.selectivity} | retention


def _lengths(drawn: Parameters, max_age: int) -> np.ndarray:
    linf, k, t0, cv = (drawn[name][:, None, None] for name in (*GROWTH, "length_cv"))
    ages = np.arange(1, max_age + 1)[:, None]
    return linf * -np.expm1(-k * (ages - t0)) * (1 + cv * LENGTH_NODES)


def _caught_and_kept(
    drawn: Parameters, fleet: Fleet, lengths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    shares = {
        name: _share_at_length(drawn, name, curve.shape, lengths)
        for name, curve in _curves(fleet).items()
    }
    kept = shares.get("retention", 1) * (1 - drawn["discard_rate"][:, None, None])
    return shares["selectivity"], shares["selectivity"] * kept


def _share_at_length(drawn: Parameters, name: str, shape: str, lengths: np.ndarray) -> np.ndarray:
    """5% at ``first``. At ``full``, the logistic is 95% and the dome, two half normals, peaks."""
    first, full, at_linf = (
        drawn[f"{name}_{part}"][:, None, None] for part in ("first", "full", "at_linf")
    )
    if shape == "logistic":
        return expit(np.log(19) * (2 * lengths - first - full) / (full - first))
    room = np.maximum(drawn["linf"][:, None, None] - full, 1e-9 * full)
    rising = lengths < full
    distance = (lengths - full) / np.where(rising, full - first, room)
    return np.where(rising, 0.05, at_linf) ** distance**2
