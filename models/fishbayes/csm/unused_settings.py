"""Values in a table of settings that no series, survey or year of the data would ever take."""

from collections.abc import Collection, Iterator, Sequence

from fishbayes.csm.assumptions import entries, unused_entries
from fishbayes.csm.population import Population
from fishbayes.csm.settings import BY_LABEL, CatchSurveySettings
from fishbayes.data.catch_survey import CatchSurveyData
from fishbayes.errors import InputError
from fishbayes.io.tables import listed

BY_YEAR = ("natural_mortality", "catch_cv")
Keys = tuple[str, ...]


def require_used(
    data: CatchSurveyData,
    settings: CatchSurveySettings,
    populations: Sequence[Population],
    names: Collection[str],
) -> None:
    """Refuse such a value under any of these ``names``, unless it is one of a run of years that
    is merely longer than the data."""
    for name, unused in _unused(data, settings, populations):
        used = set(entries(getattr(settings, name))) - set(unused)
        for keys in unused if name in names else ():
            is_year = name in BY_YEAR and keys[-1].isdecimal()
            if is_year and any(k[:-1] == keys[:-1] and k[-1].isdecimal() for k in used):
                continue
            raise InputError(
                f"{name}: the value for {' '.join(keys)} would never be used, since the data "
                f"({data.years[0]}-{data.years[-1]}) do not reach it or a narrower label overrides "
                "it. Remove it, or put it inside that label."
            )


def unused_notes(
    data: CatchSurveyData, settings: CatchSurveySettings, populations: Sequence[Population]
) -> list[str]:
    """A sentence for each setting that has such values."""
    return [
        f"The values of {name} for {listed([' '.join(keys) for keys in unused])} were not used."
        for name, unused in _unused(data, settings, populations)
    ]


def _unused(
    data: CatchSurveyData, settings: CatchSurveySettings, populations: Sequence[Population]
) -> Iterator[tuple[str, list[Keys]]]:
    keys = data.series[["area", "stock", "sex"]].to_numpy().tolist()
    pairs = list(zip(populations, keys, strict=True))
    series = [([p.label, *own], p.years.tolist()) for p, own in pairs]
    surveys = [([s, p.label, *own], p.years.tolist()) for p, own in pairs for s in p.surveys]
    known = {label for labels, _ in surveys for label in labels}
    for name in BY_LABEL:
        users = series if name in BY_YEAR else surveys
        if unused := unused_entries(getattr(settings, name), users, known):
            yield name, unused
