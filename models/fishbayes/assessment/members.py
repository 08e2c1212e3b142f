"""An ensemble's members: a spec's ``[scenarios]`` and ``[ensemble]``, and their fits."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from pydantic import Field, PositiveFloat

from fishbayes.diagnostics.grid import MAX_CASES, WHERE, Grid, GridOptions
from fishbayes.errors import InputError, suggest
from fishbayes.inference.fit import Fit
from fishbayes.inference.model import PopulationModel
from fishbayes.io import Settings

GRID = "[ensemble.grid]"


class EnsembleSettings(Settings):
    """``docs/methods/ensemble.md`` defines each."""

    base_name: str = Field(default="base", min_length=1)
    base_weight: float | None = Field(default=None, ge=0)
    grid: dict[str, object] = {}
    weights: dict[str, list[PositiveFloat]] = {}


@dataclass(frozen=True)
class Members:
    """The ``base`` case is one of the ``fits``, unless it was given no weight."""

    base: Fit
    fits: Mapping[str, Fit]
    weights: list[float]
    notes: tuple[str, ...]

    @property
    def failures(self) -> list[str]:
        others = ((name, fit) for name, fit in self.fits.items() if fit is not self.base)
        return [f"In “{name}”: {line}" for name, fit in others for line in fit.failures()]


def scenario_sections(
    named: Mapping[str, dict],
    ensemble: EnsembleSettings | None,
    model: PopulationModel,
    folder: Path,
) -> dict[str, dict]:
    """Those that are named, then one for each cell of the grid, whose weight is the product of its
    values' weights."""
    sections = {name: dict(section) for name, section in named.items()}
    if ensemble is None:
        return sections
    for name in {*GridOptions.model_fields, "weight"} & set(ensemble.grid):
        raise InputError(f"{GRID}: '{name}' is no setting of the model.")
    for name in ensemble.weights.keys() - ensemble.grid:
        hint = suggest(name, ensemble.grid) if ensemble.grid else ""
        raise InputError(f"[ensemble.weights]: the grid has no '{name}'. {hint}".strip())
    try:
        levels = Grid.read(ensemble.grid, model, folder).levels
    except InputError as error:
        raise InputError(str(error).replace(WHERE, GRID)) from None
    if (count := math.prod(map(len, levels.values()))) > MAX_CASES:
        raise InputError(f"{GRID} has {count} models, but the limit is {MAX_CASES}.")
    axes = []
    for setting, values in levels.items():
        if len(weights := ensemble.weights.get(setting, [1.0] * len(values))) != len(values):
            raise InputError(
                f"[ensemble.weights]: {setting} needs {len(values)} weights, one for each value."
            )
        axes.append(list(zip(values, values.values(), weights, strict=True)))
    for cell in itertools.product(*axes) if axes else ():
        names, chosen, shares = zip(*cell, strict=True)
        if (name := "; ".join(names)) in sections:
            raise InputError(f"{GRID}: two models are both called '{name}'.")
        sections[name] = dict(zip(levels, chosen, strict=True)) | {"weight": math.prod(shares)}
    return sections
