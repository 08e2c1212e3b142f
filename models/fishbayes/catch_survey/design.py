"""The catch-survey model's series taken together: their priors, what they share, and any setting
that none of them would use."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, get_args

import numpy as np
import xarray as xr

from fishbayes.catch_survey.data import MORE_STAGES, STAGE_WEIGHTS, STAGES, CatchSurveyData
from fishbayes.catch_survey.inputs import (
    BY_LABEL,
    BY_SERIES,
    BY_SURVEY,
    BY_YEAR,
    OF_PRERECRUITS,
    CatchSurveySettings,
    Sharable,
    check_priors,
    entries,
    unused_entries,
)
from fishbayes.catch_survey.population import APPLIES_TO, Population, populations
from fishbayes.errors import InputError
from fishbayes.inference.design import Design, Known
from fishbayes.io.tables import listed
from fishbayes.priors import Prior, resolve_priors


class Key(NamedTuple):
    """Series have a parameter in common if they give it the same key. ``place`` is the year from
    which an M holds, or the survey that a q-ratio belongs to. No ``prior`` is the default one."""

    setting: str
    stock: str
    place: float | str
    prior: Prior | None


def keys_of(population: Population, setting: str) -> list[Key | None]:
    """A key for each of the series' blocks of years or surveys; None where the value is fixed."""
    places: Sequence[float | str] = population.surveys
    values = population.by_survey.get(setting, ())
    if schedule := population.schedules.get(setting):
        places, values = schedule.starts, schedule.priors
    return [
        Key(setting, population.stock, place, value) if not isinstance(value, float) else None
        for place, value in zip(places, values, strict=False)
    ]


@dataclass(frozen=True, eq=False)
class CatchSurveyDesign(Design[CatchSurveyData, CatchSurveySettings]):
    prior_set = "catch-survey"

    @staticmethod
    def scales_of(data: CatchSurveyData) -> xr.Dataset:
        """Mean catch and the typical total index; and the typical index of each stage, which says
        whether a survey counts it."""
        values = data.indices.values
        log_index = xr.apply_ufunc(np.log, values.where(values > 0))
        typical = xr.apply_ufunc(np.exp, log_index.sum("year") / log_index.count("year"))
        index = typical.sel(stage=STAGES).sum("stage", min_count=1)
        for stage in ("combined", "prerecruits", "absolute"):
            if stage in typical["stage"]:
                index = index.fillna(typical.sel(stage=stage, drop=True))
        return xr.Dataset(
            {"catch": data.catch.values.mean("year"), "index": index, "stages": typical}
        )

    @cached_property
    def populations(self) -> list[Population]:
        return populations(self.data, self.settings, self.scales)

    @property
    def default_priors(self) -> Mapping[str, Prior]:
        is_short_lived = all(population.is_short_lived for population in self.populations)
        changes = f"{self.prior_set}-short-lived" if is_short_lived else None
        return resolve_priors(self.prior_set, changes)

    @cached_property
    def priors(self) -> dict[str, Prior]:
        stages = {stage for population in self.populations for stage in population.stages}
        defaults = {name for population in self.populations for name in population.by_default}
        idle = set(OF_PRERECRUITS) - defaults
        idle |= {f"{s.removesuffix('s')}_index_sd" for s in MORE_STAGES if s not in stages}
        if all(population.total_mortality for population in self.populations):
            idle.add("mean_fishing_mortality")
        priors = {name: prior for name, prior in self.given_priors.items() if name not in idle}
        return self.settings.priors_in_use(priors, covariates=self.data.covariates is not None)

    @property
    def fixed(self) -> set[str]:
        defaults = {name for population in self.populations for name in population.by_default}
        return set(self.settings.changed((*OF_PRERECRUITS, "catchability"))) - defaults

    def parameters(self, population: Population) -> dict[str, Known]:
        """What is known of each of one series' parameters."""
        priors = self.priors
        known: dict[str, Known] = {**priors, **population.schedules}
        known |= {name: own or priors[name] for name, own in population.by_series.items()}
        for name, values in population.by_survey.items():
            known[name] = tuple(own or priors[name] for own in values)
        if None in population.by_survey["catchability"]:
            known["relative_catchability"] = known.pop("catchability")
        # An index with CVs of its own needs a prior only for the error beyond them, and an
        # estimate of absolute abundance has its CV alone.
        for stage, name in zip(population.stages, population.index_sds, strict=True):
            is_uncertain = population.counts(stage) & (stage != "absolute")
            known[name] = tuple(
                priors["extra_index_sd" if has_cv else name] if uncertain else 0.0
                for uncertain, has_cv in zip(is_uncertain, population.index_sds[name], strict=True)
            )
        if known.pop("index_correlation", None) and population.counts_both.any():
            prior = priors["index_correlation"]
            known["index_correlation"] = tuple(prior if b else 0.0 for b in population.counts_both)
        return known

    @property
    def in_weight(self) -> bool:
        """Whether status and catch advice are in weight. By default they follow the file."""
        if self.settings.advice_in is None:
            return STAGE_WEIGHTS[0] in self.data.annual and self.data.catch_by_weight
        return self.settings.advice_in == "weight"

    def check(self, named: Collection[str]) -> None:
        """A value that would never be used is refused, unless it is one of a run of years that is
        merely longer than the data."""
        check_priors(self.priors, self.settings)
        if self.in_weight and STAGE_WEIGHTS[0] not in self.data.annual:
            raise InputError(f"Advice in weight needs the columns {' and '.join(STAGE_WEIGHTS)}.")
        if idle := [sentence for name, sentence in self._idle() if name in named]:
            raise InputError(idle[0])
        for name, unused in self._unused(any_survey=True):
            used = set(entries(getattr(self.settings, name))) - set(unused)
            for keys in unused if name in named else ():
                is_year = name in BY_YEAR and keys[-1].isdecimal()
                if not (is_year and any(k[:-1] == keys[:-1] and k[-1].isdecimal() for k in used)):
                    years = self.data.years
                    raise InputError(
                        f"{name}: the value for {' '.join(keys)} would never be used, since the "
                        f"data ({years[0]}-{years[-1]}) do not reach it or a narrower label "
                        "overrides it. Remove it, or put it inside that label."
                    )

    def unused_notes(self) -> list[str]:
        return [sentence for _, sentence in self._idle()] + [
            f"The values of {name} for {listed([' '.join(keys) for keys in unused])} were not used."
            for name, unused in self._unused()
        ]

    def _idle(self) -> Iterator[tuple[str, str]]:
        """Settings that have nothing at all to act on, each with a sentence that says why."""
        if not any(population.by_series for population in self.populations):
            for name in self.settings.changed(OF_PRERECRUITS):
                yield name, f"The setting {name} has no effect, since there is no prerecruit_index."
        in_use = {key.setting for key in self.shared_keys}
        for how in ("shared", "pooled"):
            for name in (name for name in getattr(self.settings, how) if name not in in_use):
                cause = "no two series of one stock have the same prior for it"
                yield how, f"{name} is not {how}, since {cause}."

    def _unused(self, *, any_survey: bool = False) -> Iterator[tuple[str, list[tuple[str, ...]]]]:
        """``any_survey`` lets pass a value for a survey that counts no stage that it bears on."""
        keys = self.data.series[["area", "stock", "sex"]].to_numpy().tolist()
        series = [(p, [p.label, *own]) for p, own in zip(self.populations, keys, strict=True)]
        known = {label for p, labels in series for label in (*labels, *p.surveys)}
        for name in self.settings.changed(BY_LABEL):
            if name in BY_SURVEY:
                users = [
                    ([survey, *labels], p.years.tolist())
                    for p, labels in series
                    for survey, applies in zip(p.surveys, p.counts(*APPLIES_TO[name]), strict=True)
                    if applies or any_survey
                ]
            else:
                takers = [(p, own) for p, own in series if name not in BY_SERIES or p.by_series]
                users = [(labels, p.years.tolist()) for p, labels in takers]
            if unused := unused_entries(getattr(self.settings, name), users, known):
                yield name, unused

    @cached_property
    def shared_keys(self) -> list[Key]:
        """The parameters that are shared or pooled."""
        names = (*self.settings.shared, *self.settings.pooled)
        return [key for key in self._in_common() if key.setting in names]

    def sharing_notes(self) -> list[str]:
        notes = []
        for key in self._in_common():
            if key.setting in self.settings.shared:
                notes.append(f"The series of a stock share one {key.setting}.")
            elif key.setting in self.settings.pooled:
                notes.append(f"Each series' {key.setting} varies around one value for its stock.")
            elif key.prior is not None:
                notes.append(
                    f"Each series draws its own {key.setting} from the prior. If a stock's series "
                    "have one true value, its totals are less certain than shown: see the setting "
                    "shared."
                )
        return notes

    def _in_common(self) -> list[Key]:
        """The keys that more than one series has."""
        keys = (key for s in get_args(Sharable) for p in self.populations for key in keys_of(p, s))
        return [key for key, count in Counter(keys).items() if key and count > 1]
