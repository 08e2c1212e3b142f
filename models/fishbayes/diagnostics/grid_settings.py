"""The ``[sensitivity]`` section of a spec: the other assumptions under which to refit."""

import itertools
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import Field

from fishbayes.errors import InputError
from fishbayes.inference.model import PopulationModel
from fishbayes.io import Settings, parse_settings
from fishbayes.priors import Prior, read_priors

MAX_CASES = 200
BASE = "base"
CROSSED = "crossed"
WHERE = "[sensitivity]"


class GridOptions(Settings):
    """The keys of the section that are not settings of the model."""

    crossed: bool = False
    p_star: float | None = Field(None, gt=0, lt=1)


@dataclass(frozen=True)
class Case:
    setting: str
    name: str
    model: PopulationModel


@dataclass(frozen=True)
class Grid:
    """``levels`` holds, for each setting of the model, its other values by name."""

    options: GridOptions
    levels: Mapping[str, Mapping[str, Any]]

    @classmethod
    def read(cls, section: Mapping[str, Any], model: PopulationModel, folder: Path) -> "Grid":
        if not isinstance(section, Mapping):
            raise InputError(f"{WHERE} is a table of settings, each with the values to try.")
        own = {key: value for key, value in section.items() if key in GridOptions.model_fields}
        labels = {*model.series.index, *model.series.to_numpy().ravel()}
        labels |= set(model.observed["observation_survey"].to_numpy())
        levels = {
            setting: {
                name: _embedded(setting, value, folder)
                for name, value in _named(setting, given, labels).items()
            }
            for setting, given in section.items()
            if setting not in own
        }
        return cls(parse_settings(GridOptions, own, WHERE), levels)

    def cases(self, model: PopulationModel) -> list[Case]:
        """One change at a time or, if ``crossed``, every combination of the values."""
        axes = [[(setting, name) for name in names] for setting, names in self.levels.items()]
        crossed = self.options.crossed and len(axes) > 1
        if (count := (math.prod if crossed else sum)(map(len, axes))) > MAX_CASES:
            raise InputError(f"{WHERE} has {count} cases, but the limit is {MAX_CASES}.")
        picks = itertools.product(*axes) if crossed else ([p] for p in itertools.chain(*axes))
        cases = []
        for pick in picks:
            name = "; ".join(name for _, name in pick)
            try:
                changed = model.with_settings(**{s: self.levels[s][n] for s, n in pick})
            except InputError as error:
                raise InputError(f"{WHERE} case '{name}': {error}") from None
            cases.append(Case(CROSSED if crossed else pick[0][0], name, changed))
        names = [BASE, *(case.name for case in cases)]
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f"{WHERE}: two cases are both called '{twice[0]}'.")
        return cases


def check_sensitivity(
    section: Mapping[str, Any], model: PopulationModel, folder: Path
) -> dict[str, Any]:
    """Check every case against the model, compiling nothing. Returns the section in a form that
    JSON can hold and that needs no other file."""
    grid = Grid.read(section, model, folder)
    grid.cases(model)
    kept = grid.options.model_dump(exclude_defaults=True) | dict(grid.levels)
    return json.loads(json.dumps(kept, default=_plain))


def _named(setting: str, given: Any, labels: set[str]) -> dict[str, Any]:
    if isinstance(given, list | tuple) and given:
        return {f"{setting} = {_short(value)}": value for value in given}
    if not isinstance(given, Mapping) or not given:
        raise InputError(
            f"{WHERE} {setting}: give the values to try, as a list or as a table of them by name."
        )
    for name in map(str, given):
        # One value that is itself a table would otherwise be split into a case for each key.
        if name in labels | {"default", "distribution", "set"} or name.isdecimal():
            raise InputError(
                f"{WHERE} {setting}: '{name}' cannot name a case. If this table is one value, "
                "put it in a list: [{ ... }]."
            )
    return {str(name): value for name, value in given.items()}


def _embedded(setting: str, value: Any, folder: Path) -> Any:
    """A file of priors is read now, so that a stored fit does not depend on it."""
    if setting != "priors":
        return value
    chosen = {"set": value} if isinstance(value, str | Path) else value
    if not isinstance(chosen, Mapping):
        raise InputError(f"{WHERE} priors: give a set's name or file, or priors by name.")
    if not str(chosen.get("set")).endswith(".toml"):
        return chosen
    rest = {name: prior for name, prior in chosen.items() if name != "set"}
    return read_priors(folder / chosen["set"]) | rest


def _plain(value: Any) -> Any:
    return value.to_dict() if isinstance(value, Prior) else str(value)


def _short(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {_short(inner)}" for key, inner in value.items()) + "}"
    return str(value).lower() if isinstance(value, bool) else str(value)
