"""What a unit in a heading means."""

import re

PERCENT_WORDS = {"%", "percent", "percentage", "pct", "perc"}
FRACTION_WORDS = {"fraction", "proportion", "ratio", "decimal", "unitless", "0", "1"}
COUNT_WORDS = {"n", "no", "nos", "number", "numbers", "animals", "individuals", "fish", "count"}
SCALE_WORDS = {"thousand", "thousands", "million", "millions", "000s"}
KILOGRAMS = {
    **dict.fromkeys(["g", "gram", "grams"], 0.001),
    **dict.fromkeys(["lb", "lbs", "pound", "pounds"], 0.45359237),
    **dict.fromkeys(["kg", "kgs", "kilos", "kilogram", "kilograms"], 1.0),
    **dict.fromkeys(["t", "mt", "tonne", "tonnes"], 1000.0),
}
WEIGHT_WORDS = {*KILOGRAMS, "kt", "ton", "tons", "klb", "mlb", "weight", "wt", "biomass"}
MILLIMETRES = {
    **dict.fromkeys(["mm", "millimetres", "millimeters"], 1.0),
    **dict.fromkeys(["cm", "centimetres", "centimeters"], 10.0),
    **dict.fromkeys(["inch", "inches"], 25.4),
}
#: Words that may end a heading without brackets; ``catch_weight`` would be another column.
UNIT_WORDS = (WEIGHT_WORDS - {"weight", "wt", "biomass"}) | {*MILLIMETRES, *SCALE_WORDS, "numbers"}


def words(text: str) -> list[str]:
    """The words of a heading or label, in lower case; a percent sign is one."""
    return re.findall(r"[^\W_]+|%", re.sub(r"(?i)\bc\.v\b", "cv", text).casefold())


def is_percent(unit: str) -> bool:
    return bool(PERCENT_WORDS & set(words(unit)))


def is_weight(unit: str) -> bool:
    return bool(WEIGHT_WORDS & _unit_words(unit)) and not is_count(unit)


def is_count(unit: str) -> bool:
    terms = _unit_words(unit)
    return bool(COUNT_WORDS & terms - {"fish"} or ("fish" in terms and not WEIGHT_WORDS & terms))


def is_scaled(unit: str) -> bool:
    """Whether the unit has a multiplier, as "1000 lb" and "millions" have."""
    return bool(SCALE_WORDS & set(words(unit))) or "000" in unit


def is_logarithm(unit: str) -> bool:
    return bool({"log", "ln", "log10"} & set(words(unit)))


def size_of(unit: str, sizes: dict[str, float]) -> float | None:
    """The unit's entry in ``KILOGRAMS`` or ``MILLIMETRES``, if it names one."""
    terms = {"inch"} if words(unit)[-1:] == ["in"] else _unit_words(unit)
    return next((size for word, size in sizes.items() if word in terms), None)


def _unit_words(unit: str) -> set[str]:
    return set(words(re.sub(r"\d", " ", unit)))
