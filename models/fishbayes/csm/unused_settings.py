"""Values in a table of settings that no series, survey or year of the data would ever take."""

from collections.abc import Collection, Iterator, Sequence

from fishbayes.csm.assumptions import entries, unused_entries
from fishbayes.csm.population import APPLIES_TO, Population
from fishbayes.csm.settings import (
    BY_LABEL,
    BY_SERIES,
    BY_SURVEY,
    BY_YEAR,
    OF_PRERECRUITS,
    CatchSurveySettings,
)
from fishbayes.csm.sharing import shared_keys
from fishbayes.data.catch_survey import CatchSurveyData
from fishbayes.errors import InputError
from fishbayes.io.tables import listed

Keys = tuple[str, ...]


def require_used(
    data: CatchSurveyData,
    settings: CatchSurveySettings,
    populations: Sequence[Population],
    names: Collection[str],
) -> None:
    """Refuse such a value under any of these ``names``, unless it is one of a run of years that
    is merely longer than the data."""
    for name, sentence in _idle(settings, populations):
        if name in names:
            raise InputError(sentence)
    for name, unused in _unused(data, settings, populations, any_survey=True):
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
    return [sentence for _, sentence in _idle(settings, populations)] + [
        f"The values of {name} for {listed([' '.join(keys) for keys in unused])} were not used."
        for name, unused in _unused(data, settings, populations)
    ]


def _idle(
    settings: CatchSurveySettings, populations: Sequence[Population]
) -> Iterator[tuple[str, str]]:
    """Settings that have nothing at all to act on, each with a sentence that says why."""
    if not any(population.by_series for population in populations):
        for name in settings.changed(OF_PRERECRUITS):
            yield name, f"The setting {name} has no effect, since there is no prerecruit_index."
    in_use = {key.setting for key in shared_keys(settings, populations)}
    for how in ("shared", "pooled"):
        for name in (name for name in getattr(settings, how) if name not in in_use):
            cause = "no two series of one stock have the same prior for it"
            yield how, f"{name} is not {how}, since {cause}."


def _unused(
    data: CatchSurveyData,
    settings: CatchSurveySettings,
    populations: Sequence[Population],
    *,
    any_survey: bool = False,
) -> Iterator[tuple[str, list[Keys]]]:
    """``any_survey`` lets pass a value for a survey that counts no stage that it bears on."""
    keys = data.series[["area", "stock", "sex"]].to_numpy().tolist()
    pairs = list(zip(populations, keys, strict=True))
    series = [([p.label, *own], p.years.tolist()) for p, own in pairs]
    known = {label for labels, _ in series for label in labels}
    known |= {survey for population in populations for survey in population.surveys}
    for name in settings.changed(BY_LABEL):
        users = series
        if name in BY_SERIES:
            users = [user for user, p in zip(series, populations, strict=True) if p.by_series]
        elif name in BY_SURVEY:
            users = [
                ([survey, *labels], years)
                for (labels, years), p in zip(series, populations, strict=True)
                for survey, applies in zip(p.surveys, p.counts(*APPLIES_TO[name]), strict=True)
                if applies or any_survey
            ]
        if unused := unused_entries(getattr(settings, name), users, known):
            yield name, unused
