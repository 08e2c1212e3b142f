"""How negative a correlation the two ratios show when catch and index are unrelated."""

import numpy as np

from fishbayes.indicators.replacement.series import log_or_gap, relative_f, replacement_ratio
from fishbayes.indicators.replacement.settings import RobustSettings
from fishbayes.indicators.running import observed_mean, ratio

BLOCK = 1000
FEWEST_PAIRS = 3
ROUNDING = 1e-18


def ratio_correlation(catch: np.ndarray, index: np.ndarray, settings: RobustSettings) -> np.ndarray:
    """The correlation, along the last axis, of log relative F with log replacement ratio."""
    x = log_or_gap(relative_f(catch, index, settings))
    y = log_or_gap(replacement_ratio(index, settings))
    paired = ~np.isnan(x + y)
    x, y = (_centred(values, paired) for values in (x, y))
    x_squares, y_squares = (x * x).sum(axis=-1), (y * y).sum(axis=-1)
    defined = (paired.sum(axis=-1) >= FEWEST_PAIRS) & (np.minimum(x_squares, y_squares) > ROUNDING)
    return ratio((x * y).sum(axis=-1), np.sqrt(x_squares * y_squares) * defined)


def null_correlations(catch: np.ndarray, index: np.ndarray, settings: RobustSettings) -> np.ndarray:
    """The correlations of series resampled with replacement, each keeping the real one's gaps."""
    rng = np.random.default_rng(settings.seed)
    blocks = []
    for start in range(0, settings.randomizations, BLOCK):
        count = min(BLOCK, settings.randomizations - start)
        shuffled = _resample(catch, count, rng), _resample(index, count, rng)
        blocks.append(ratio_correlation(*shuffled, settings))
    correlations = np.concatenate(blocks)
    return correlations[~np.isnan(correlations)]


def p_value(correlation: float, null: np.ndarray) -> float:
    """The share at or below the observed value, which counts as one of the orderings."""
    return float(((null <= correlation).sum() + 1) / (null.size + 1))


def _resample(values: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    gaps = np.isnan(values)
    return np.where(gaps, np.nan, rng.choice(values[~gaps], (count, values.size)))


def _centred(values: np.ndarray, paired: np.ndarray) -> np.ndarray:
    mean = observed_mean(np.where(paired, values, np.nan))
    return np.where(paired, values - mean[..., np.newaxis], 0.0)
