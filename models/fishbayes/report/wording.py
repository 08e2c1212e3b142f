"""Numbers as a reader wants them."""

import math
from numbers import Integral, Real
from typing import Any

# The calibrated likelihood scale of the IPCC, which many managers already know.
LIKELIHOODS = [
    (0.9, "very likely"),
    (0.66, "likely"),
    (0.33, "about as likely as not"),
    (0.1, "unlikely"),
    (0.0, "very unlikely"),
]


def number(value: Any, digits: int = 3) -> str:
    """Three significant figures, with thousands separators; integers such as years as they are."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Integral) or not isinstance(value, Real):
        return "–" if value is None else str(value)
    size = abs(float(value))
    if math.isnan(size):
        return "–"
    if size == 0 or not 1e-4 <= size < 1e12:
        return f"{value:.{digits}g}"
    return f"{value:,.{max(0, digits - 1 - math.floor(math.log10(size)))}f}"


def percent(probability: float) -> str:
    """A probability from draws, which is never known to be exactly 0% or 100%."""
    if math.isnan(probability):
        return "–"
    if probability <= 0.005:
        return "<1%"
    return ">99%" if probability >= 0.995 else f"{probability:.0%}"


def with_interval(estimate: float, lower: float, upper: float) -> str:
    if math.isnan(lower) or lower == upper:
        return number(estimate)
    return f"{number(estimate)} ({number(lower)} to {number(upper)})"


def likelihood(probability: float) -> str:
    return next(words for floor, words in LIKELIHOODS if probability >= floor)


def stock_name(stock: object) -> str:
    """Data without a ``stock`` column are keyed "all"."""
    return "The stock" if stock == "all" else str(stock)
