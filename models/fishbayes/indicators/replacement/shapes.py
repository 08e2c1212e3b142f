"""The curves of the six-panel plot."""

import math

import numpy as np

ELLIPSE_PROBABILITY = 0.6827
LOWESS_SPAN = 0.3
FEWEST_IN_SPAN = 4


def log_ellipse(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Rows of x and y around the region that holds 68% of a bivariate lognormal like the points."""
    logs = np.log([x, y])
    variances, directions = np.linalg.eigh(np.cov(logs))
    radius = math.sqrt(-2 * math.log1p(-ELLIPSE_PROBABILITY))
    angle = np.linspace(0, 2 * np.pi, 121)
    circle = radius * np.array([np.cos(angle), np.sin(angle)])
    axes = directions * np.sqrt(np.maximum(variances, 0))
    return np.exp(logs.mean(axis=1, keepdims=True) + axes @ circle)


def log_lowess(years: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A lowess line through the logarithms of the positive values; NaN in the other years."""
    from statsmodels.nonparametric.smoothers_lowess import lowess

    usable = values > 0
    smooth = np.full(values.shape, np.nan)
    if usable.sum() > FEWEST_IN_SPAN:
        span = max(LOWESS_SPAN, FEWEST_IN_SPAN / usable.sum())
        fitted = lowess(np.log(values[usable]), years[usable], frac=span, return_sorted=False)
        smooth[usable] = np.exp(fitted)
    return smooth
