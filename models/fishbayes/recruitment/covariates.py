"""Covariates of recruitment: their columns in a table, and their values in the years ahead."""

from collections.abc import Mapping
from typing import Annotated

import numpy as np
from pydantic import Field

from fishbayes.errors import InputError, suggest
from fishbayes.inference.dynamics import Covariate
from fishbayes.recruitment.process import RECENT_YEARS

Finite = Annotated[float, Field(allow_inf_nan=False)]
#: By covariate, one value for all years ahead, or values by year.
CovariateScenario = dict[str, Finite | Annotated[dict[int, Finite], Field(min_length=1)]]
#: A scenario further than this from the fitted mean, in standard deviations, is a slip of units.
FURTHEST = 15


class CovariatePaths:
    """A covariate stays at its recent mean unless the scenario says otherwise. Values by year are
    joined by straight lines, from the last one observed, and the final one then holds."""

    def __init__(
        self, covariates: Mapping[str, Covariate], scenario: CovariateScenario, last_year: int
    ):
        """``last_year`` is that of the last row of each covariate's ``values``."""
        for name in scenario:
            if name not in covariates:
                hint = suggest(name, covariates) if covariates else "It has none."
                raise InputError(f"covariates: the fit has no covariate '{name}'. {hint}")
        self._covariates = covariates
        self._knots = {
            name: [
                _knots(name, values, scenario.get(name), last_year)
                for values in covariate.values[..., 0].T
            ]
            for name, covariate in covariates.items()
        }

    def effect(self, year: int) -> np.ndarray | float:
        """What the covariates add to log recruits, ``(series, draw)``."""
        total: np.ndarray | float = 0.0
        for name, covariate in self._covariates.items():
            values = [[np.interp(year, list(by), list(by.values()))] for by in self._knots[name]]
            total = total + covariate.effect * (np.array(values) - covariate.mean)
        return total


def _knots(
    name: str, values: np.ndarray, given: float | dict[int, float] | None, last_year: int
) -> dict[int, float]:
    """One series' observed values by year, and then its scenario."""
    years = range(last_year + 1 - values.size, last_year + 1)
    past = {year: value for year, value in zip(years, values, strict=True) if np.isfinite(value)}
    seen = np.array(list(past.values()))
    if given is None:
        given = float(seen[-RECENT_YEARS:].mean())
    ahead = dict(sorted(given.items())) if isinstance(given, dict) else {max(past) + 1: given}
    if min(ahead) <= max(past):
        raise InputError(
            f"covariates: {name} is given for {min(ahead)}, but the data hold it up to {max(past)}."
        )
    for value in ahead.values():
        if abs(value - seen.mean()) > FURTHEST * seen.std():
            raise InputError(
                f"covariates: {name} of {value:g} is far outside the data, which run from "
                f"{seen.min():g} to {seen.max():g}. Give it in the same units, not as a change."
            )
    return past | ahead
