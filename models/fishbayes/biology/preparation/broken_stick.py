"""Least squares for the broken stick. Given the inflection it is linear, so that is profiled."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

PARAMETERS = ("intercept", "slope", "inflection", "sd", "maximum_increment")
INFLECTIONS_TRIED = 200
SMALLEST_SD = 0.01
SETTLEMENT_SIZE, SETTLEMENT_INCREMENT = 6.0, 2.0
MALE_INFLECTION_RATIOS = np.linspace(0.7, 1.7, 101)
MALE_INCREMENT_RATIOS = np.linspace(0.5, 2.0, 301)


class Sample(NamedTuple):
    length: np.ndarray
    increment: np.ndarray

    def resampled(self, rng: np.random.Generator) -> "Sample":
        chosen = rng.integers(len(self.length), size=len(self.length))
        return Sample(self.length[chosen], self.increment[chosen])


Samples = Mapping[tuple[str, str], Sample]
Fits = dict[tuple[str, str], np.ndarray]


def fit_free(samples: Samples) -> Fits:
    """``PARAMETERS`` for each stock and sex on its own."""
    fits = {}
    for group, sample in samples.items():
        low, high = np.quantile(sample.length, [0.1, 1])
        inflections = np.linspace(low, high, INFLECTIONS_TRIED)
        capped = np.minimum(sample.length, inflections[:, None])
        centred = capped - capped.mean(axis=1, keepdims=True)
        products = centred @ sample.increment
        slopes = products / np.maximum((centred**2).sum(axis=1), 1e-6)
        best = np.argmax(slopes * products)
        intercept = sample.increment.mean() - slopes[best] * capped[best].mean()
        fits[group] = _parameters(sample, intercept, slopes[best], inflections[best], estimated=3)
    return fits


def fit_anchored(samples: Samples, female_inflection: Mapping[str, float]) -> Fits:
    """``PARAMETERS`` under the published constraints.

    Every line passes through 2 mm at 6 mm. A male's inflection and maximum increment are each a
    multiple of the female's, the same in all stocks.
    """
    ratio = MALE_INCREMENT_RATIOS[None, :]
    loss, maxima = np.zeros((len(MALE_INFLECTION_RATIOS), ratio.size)), {}
    for stock, inflection in female_inflection.items():
        f_xx, f_xy, f_yy = _sums(samples[stock, "female"], np.array([inflection]))
        m_xx, m_xy, m_yy = _sums(samples[stock, "male"], inflection * MALE_INFLECTION_RATIOS)
        products = f_xy + ratio * m_xy
        maxima[stock] = products / (f_xx + ratio**2 * m_xx)
        loss += f_yy + m_yy - maxima[stock] * products
    best = np.unravel_index(loss.argmin(), loss.shape)
    multiples = {
        "female": (1.0, 1.0),
        "male": (MALE_INFLECTION_RATIOS[best[0]], MALE_INCREMENT_RATIOS[best[1]]),
    }
    fits = {}
    for (stock, sex), sample in samples.items():
        inflection = female_inflection[stock] * multiples[sex][0]
        maximum = maxima[stock][best] * multiples[sex][1]
        slope = (maximum - SETTLEMENT_INCREMENT) / (inflection - SETTLEMENT_SIZE)
        intercept = SETTLEMENT_INCREMENT - slope * SETTLEMENT_SIZE
        fits[stock, sex] = _parameters(sample, intercept, slope, inflection, estimated=1)
    return fits


def _sums(sample: Sample, inflections: np.ndarray) -> list[np.ndarray]:
    """Sums of squares and products for ``y = maximum increment * x``, by inflection."""
    span = inflections[:, None] - SETTLEMENT_SIZE
    x = np.minimum((sample.length - SETTLEMENT_SIZE) / span, 1)
    y = sample.increment - SETTLEMENT_INCREMENT * (1 - x)
    return [product.sum(axis=1, keepdims=True) for product in (x * x, x * y, y * y)]


def _parameters(
    sample: Sample, intercept: float, slope: float, inflection: float, estimated: int
) -> np.ndarray:
    residuals = sample.increment - intercept - slope * np.minimum(sample.length, inflection)
    sd = max(np.sqrt(residuals @ residuals / (len(residuals) - estimated)), SMALLEST_SD)
    return np.array([intercept, slope, inflection, sd, intercept + slope * inflection])
