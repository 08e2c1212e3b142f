"""What every part of an import shares: the files, the seasons, and what has been made so far."""

from collections.abc import Iterable
from typing import Literal

import numpy as np
import pandas as pd

from fishbayes.size.gmacs.control_file import ControlFile, Parameter, Span
from fishbayes.size.gmacs.data_file import DataFile

#: What happens within one of our seasons, in order.
Event = Literal["observe", "fish", "grow", "die", "recruit"]
ORDER: tuple[Event, ...] = ("observe", "fish", "grow", "die", "recruit")


class Seasons:
    """Our seasons, laid so that things happen in GMACS's order: death, growth, then recruits.

    Fishing is a pulse at the middle of its season. ``of`` gives our season, from 1, for an event
    in one of GMACS's, and ``lengths`` is ``[year, our season]``.
    """

    def __init__(self, data: DataFile):
        fished = set(data.catch["season"][data.catch["value"] > 0])
        indices, samples = data.indices, data.samples
        of_catch = samples["fleet"].isin(data.catch["fleet"]) & samples["season"].isin(fished)
        seen = {1, data.mating_season, *indices["season"], *samples["season"][~of_catch]}
        # An index that is timed within a season is placed between its start and its end.
        seen |= set(indices["season"][indices["timing"] > 0] + 1)
        self.of: dict[tuple[Event, int], int] = {}
        self._lengths: list[np.ndarray] = []
        self._last = len(ORDER)
        for season, length in enumerate(data.lengths.T, start=1):
            if season in seen:
                self._add("observe", season, 0 * length)
            if season in fished:
                self._add("die", season, length / 2)
                self._add("fish", season, 0 * length)
            self._add("die", season, length / 2 if season in fished else length)
            if season == data.growth_season:
                self._add("grow", season, 0 * length)
            if season == data.recruit_season:
                self._add("recruit", season, 0 * length)
        self.lengths = np.column_stack(self._lengths)

    def _add(self, event: Event, season: int, length: np.ndarray) -> None:
        if event == "die" and not length.any():
            return
        rank = ORDER.index(event)
        if rank < self._last or (rank == self._last and event == "fish"):
            self._lengths.append(0 * length)
        self._lengths[-1] += length
        self._last, self.of[event, season] = rank, len(self._lengths)

    def during(self, season: int) -> int:
        """Where what is seen in the course of a season's fishing belongs."""
        return self.of.get(("fish", season)) or self.of["observe", season]


class Translation:
    """The spec's sections and the tables are filled in part by part. ``left`` lists what could
    not be carried over, and what is done in its place."""

    def __init__(self, data: DataFile, control: ControlFile):
        self.data, self.control, self.seasons = data, control, Seasons(data)
        self.settings: dict[str, object] = {"moult_mortality": 0, "recruitment": "autoregressive"}
        self.sources: dict[str, dict[str, object]] = {}
        self.priors: dict[str, object] = {}
        self.tables: dict[str, pd.DataFrame] = {}
        self.at_size: list[pd.DataFrame] = []
        #: The indices that are in weight.
        self.in_weight: list[str] = []
        self.left: dict[str, str] = {}

    def leave(self, setting: str, instead: str) -> None:
        self.left[setting] = instead

    def by_size(self, name: str, values: np.ndarray, **keys: object) -> None:
        """Rows of ``at_size``."""
        self.at_size.append(pd.DataFrame({**keys, "size": self.data.edges[:-1], name: values}))

    def changes(self, by_year: Iterable[np.ndarray]) -> list[tuple[int, np.ndarray]]:
        """The first year's values, and those of each year in which they change."""
        found: list[tuple[int, np.ndarray]] = []
        for year, values in zip(self.data.years.tolist(), by_year, strict=False):
            if not found or not np.array_equal(values, found[-1][1]):
                found.append((year, values))
        return found

    def spans(self, spans: Iterable[Span]) -> list[str]:
        """As a spec has blocks: cut at one another's ends, and within the years of catch."""
        years, spans = self.data.years, list(spans)
        inside = [tuple(first <= year <= last for first, last in spans) for year in years]
        starts = [at for at, own in enumerate(inside) if not at or own != inside[at - 1]]
        ends = [*starts[1:], len(years)]
        found = [
            (years[a], years[b - 1]) for a, b in zip(starts, ends, strict=True) if any(inside[a])
        ]
        # Blocks that fill all the years would leave nothing outside them.
        return [f"{first}-{last}" for first, last in found[len(found) == len(starts) :]]


def as_prior(parameter: Parameter, scale: float = 1.0) -> dict[str, object]:
    """The prior of a positive parameter over ``scale``, within its bounds."""
    _, lower, upper, kind, first, second, *_ = parameter
    bounds = {"lower": max(lower, 0) / scale, "upper": upper / scale}
    shapes: dict[float, dict[str, object]] = {
        1: {"distribution": "normal", "mean": first / scale, "sd": second / scale},
        2: log_normal(first / scale, second),
        3: {"distribution": "beta", "alpha": first, "beta": second},
    }
    if kind == 4:
        mean, sd = first / second / scale, np.sqrt(first) / second / scale
        shapes[4] = {"distribution": "gamma", "mean": mean, "sd": sd}
    return shapes.get(kind, {"distribution": "uniform"}) | bounds


def log_normal(median: float, log_sd: float) -> dict[str, object]:
    cv = np.sqrt(np.expm1(min(log_sd, 5) ** 2))
    return {"distribution": "lognormal", "median": median, "cv": cv}
