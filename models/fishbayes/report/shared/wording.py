"""Numbers as a reader wants them."""

import math
import re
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
SCALES = ["thousand", "million", "billion", "trillion"]
SCALED_UNITS = re.compile(rf"({'|'.join(SCALES)})s?\b(?: of\b)?(.*)", re.IGNORECASE)
# How a model describes units that the user did not state.
UNSTATED = "units of the"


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


def amount(value: float, units: str) -> str:
    """A number with its units, for a sentence: 3,070,000 in thousands is "3.07 billion"."""
    if units.startswith(UNSTATED):
        return number(value)
    if not (scaled := SCALED_UNITS.fullmatch(units)):
        return f"{number(value)} {units}".rstrip()
    scale = SCALES.index(scaled[1].lower())
    while abs(value) >= 1000 and scale + 1 < len(SCALES):
        value, scale = value / 1000, scale + 1
    return f"{number(value)} {SCALES[scale]}{scaled[2]}"


def with_units(label: str, units: str) -> str:
    """A heading for catch, with its units in brackets if they were stated."""
    return f"{label} ({units})" if units and not units.startswith(UNSTATED) else label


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
