"""The numbers that a recruitment forecast needs, stated or estimated."""

from pathlib import Path

import pandas as pd
from pydantic import Field

from fishbayes.errors import InputError
from fishbayes.inference.fit import Fit
from fishbayes.io import Settings, locate, parse_settings, read_toml
from fishbayes.recruitment.model import RecruitmentModel
from fishbayes.summary import summarise

QUANTITIES = ["mean_log", "variance_log", "rho", "last_deviation"]
FURTHER = ["drift_sd", "relative_steepness", "reference_spawners", "max_per_spawner"]
EFFECT_OF = "effect_of_"
STATED_FILE = "recruitment.toml"
MAX_CASES = 12


class RecruitmentParameters(Settings):
    """An autoregressive process of recruitment, stated and not fitted.

    Parameters
    ----------
    mean_log, variance_log
        The long-run mean and variance of log recruits.
    rho
        The correlation of log recruits from one year to the next.
    last_deviation, last_year
        Log recruits less ``mean_log`` in the last year seen, and that year.
    units
        Of recruits, for labels.
    """

    mean_log: float = Field(ge=-50, le=50)
    variance_log: float = Field(ge=0, le=25)
    rho: float = Field(gt=-1, lt=1)
    last_deviation: float = Field(default=0.0, ge=-25, le=25)
    last_year: int = Field(default=0, ge=0, le=9999)
    units: str = ""


def read_parameters(source: str | Path) -> dict[str, RecruitmentParameters]:
    """Stated recruitment processes, by name.

    Parameters
    ----------
    source
        A TOML file with a table for each, or a shipped example such as ``"herring"``.
    """
    path = locate(source, STATED_FILE)
    tables = read_toml(path)
    if not tables or not all(isinstance(table, dict) for table in tables.values()):
        raise InputError(f"{path}: put each set of parameters under a name, such as [base].")
    if len(tables) > MAX_CASES:
        raise InputError(f"{path}: {len(tables)} cases, but the limit is {MAX_CASES}.")
    return {
        name: parse_settings(RecruitmentParameters, table, f"{path}: {name}")
        for name, table in tables.items()
    }


def recruitment_model(fit: Fit) -> RecruitmentModel:
    if not isinstance(fit.model, RecruitmentModel):
        raise InputError(
            f"This takes the fit of a RecruitmentModel, not of a {fit.model.kind} model."
        )
    return fit.model


def parameter_table(source: Fit | RecruitmentParameters, *, interval: float = 0.9) -> pd.DataFrame:
    """``mean_log``, ``variance_log``, ``rho`` and ``last_deviation``, and then any parameters of a
    drift, a curve or covariates.

    Parameters
    ----------
    source
        The fit of a ``RecruitmentModel``, or stated parameters, which have no intervals.
    interval
        The probability between ``lower`` and ``upper``.
    """
    if isinstance(source, RecruitmentParameters):
        values = [getattr(source, name) for name in QUANTITIES]
        stated = pd.DataFrame({"quantity": QUANTITIES, "estimate": values})
        return stated.assign(lower=float("nan"), upper=float("nan"))
    recruitment_model(source)
    posterior = source.posterior
    draws = posterior[[name for name in (*QUANTITIES, *FURTHER) if name in posterior]]
    for name in posterior["covariate"].data if "covariate_effect" in posterior else ():
        draws[EFFECT_OF + name] = posterior["covariate_effect"].sel(covariate=name, drop=True)
    return source.flag(summarise(draws, interval=interval, point=source.point))
