"""The delta-lognormal mean of catches per tow (Pennington 1983), over the strata of a survey."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import hyp0f1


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
