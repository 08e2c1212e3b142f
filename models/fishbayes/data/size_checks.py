"""The shared rules for totals, slips and units, applied to a size-structured model's tables."""

from collections.abc import Sequence

from fishbayes.errors import InputError
from fishbayes.io import Table, check_series
from fishbayes.io.units import is_count, is_weight

SOLE_SURVEY = "survey"


def check_observations(
    catch: Table, indices: Table, compositions: Table, catch_in: str, in_weight: Sequence[str]
) -> None:
    """Refuse or note what would be misread. ``catch_in`` and ``in_weight`` are the spec's units."""
    check_series(catch, ["fleet"], amounts=["catch"], within=["sex", "type"])
    labels = set(indices.frame["survey"])
    check_series(indices, indices=["index"], within=["sex"])
    if "survey" not in indices.frame:
        indices.frame["survey"] = SOLE_SURVEY
        sources = compositions.frame["source"]
        compositions.frame["source"] = sources.mask(sources.isin(labels), SOLE_SURVEY)
    unit = catch.units["catch"]
    stated = "weight" if is_weight(unit) else "numbers" if is_count(unit) else catch_in
    if stated != catch_in and "catch_in" not in catch.frame:
        raise InputError(
            f"{catch.source}: '{catch.headings['catch']}' is in {stated} ({unit}), but the catch "
            f'is taken in {catch_in}. Set catch_in = "{stated}" under [data], or mend the heading.'
        )
    if is_weight(indices.units["index"]) and not in_weight:
        indices.note(
            f"'{indices.headings['index']}' is a weight, but the surveys were taken to count "
            "animals; list those that weigh them under indices_in_weight"
        )
