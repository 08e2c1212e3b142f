"""A setting or column that varies by year, resolved for one series."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fishbayes.csm.assumptions import Value
from fishbayes.errors import InputError
from fishbayes.io.years import year_list
from fishbayes.priors import Prior

#: The settings that a command takes as a flag.
FLAGS = ("natural_mortality", "catch_timing")
#: The settings that make no difference in a year without fishing.
OF_FISHING = ("catch_timing", "recruit_selectivity")


@dataclass(frozen=True, eq=False)
class Schedule:
    """``fixed`` is zero in the years that one of the ``priors`` covers, which ``blocks`` marks by
    prior and year. ``starts`` has the year under which the setting gave each prior."""

    fixed: np.ndarray
    priors: tuple[Prior, ...]
    blocks: np.ndarray
    starts: tuple[float, ...]

    @property
    def central(self) -> np.ndarray:
        """By year, with each prior at its median."""
        return self.fixed + np.array([central(prior) for prior in self.priors]) @ self.blocks


def central(value: Value) -> float:
    return float(value.quantile(0.5)) if isinstance(value, Prior) else value


def resolve_schedule(
    name: str,
    label: str,
    years: np.ndarray,
    values: Mapping[float, Value],
    in_file: np.ndarray,
    *,
    closed: np.ndarray,
) -> tuple[Schedule, list[str]]:
    """The setting's ``values``, each from its year on, and before those the file's; with notes.

    The last year, which has no catch, may be blank in the file, and so may a year that was
    ``closed`` if the value bears only on fishing.
    """
    fixed, notes = in_file.copy(), []
    block_of_year = np.searchsorted(list(values), years, side="right") - 1
    starts, priors, blocks = [], [], []
    for block, (start, value) in enumerate(values.items()):
        covered = block_of_year == block
        fixed[covered] = 0.0 if isinstance(value, Prior) else value
        if isinstance(value, Prior) and covered.any():
            starts.append(start)
            priors.append(value)
            blocks.append(covered)
    if (~np.isnan(in_file) & (fixed != in_file)).any():
        notes.append(f"The {name} setting overrides the file's column.")
    blank = np.isnan(fixed)
    if name == "survey_interval":
        if blank[:-1].any():
            notes.append(f"survey_interval is taken as 1 in {year_list(years[:-1][blank[:-1]])}.")
        fixed[blank] = 1.0
    elif (needed := blank & np.append(~(closed & (name in OF_FISHING)), False)).any():
        flag = f"--{name.replace('_', '-')}, " * (name in FLAGS)
        raise InputError(
            f"No {name.replace('_', ' ')} for series '{label}' in {years[needed][0]}. Give {flag}"
            f"the setting {name}, or a column of that name."
        )
    else:
        latest = np.maximum.accumulate(np.where(blank, blank.argmin(), np.arange(years.size)))
        fixed = fixed[latest]
    covers = np.array(blocks, float).reshape(-1, years.size)
    return Schedule(fixed, tuple(priors), covers, tuple(starts)), notes
