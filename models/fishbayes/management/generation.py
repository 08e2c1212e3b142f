"""Generation time, which bounds how long a rebuilding plan may take."""

import numpy as np
from numpy.typing import ArrayLike

from fishbayes.errors import InputError


def generation_time(
    natural_mortality: ArrayLike,
    *,
    age_at_maturity: float | None = None,
    fecundity_at_age: ArrayLike | None = None,
) -> np.ndarray | float:
    """The mean age of spawners without fishing, in years.

    Parameters
    ----------
    natural_mortality
        M per year. With ``fecundity_at_age`` it is one value, or has the same ages along its last
        axis.
    age_at_maturity
        Give this for 1/M plus that age.
    fecundity_at_age
        Or this for Goodyear's formula: eggs, or maturity times weight, from age 1 to the oldest.
    """
    mortality = np.asarray(natural_mortality, dtype=float)
    if not (np.isfinite(mortality) & (mortality > 0)).all():
        raise InputError("natural_mortality must be above zero.")
    if (age_at_maturity is None) == (fecundity_at_age is None):
        raise InputError("Give either age_at_maturity or fecundity_at_age.")
    if age_at_maturity is None:
        return _goodyear(mortality, np.asarray(fecundity_at_age, dtype=float))
    if not 0 <= age_at_maturity < np.inf:
        raise InputError(f"age_at_maturity must be zero or more, not {age_at_maturity}.")
    return 1 / mortality + age_at_maturity


def _goodyear(mortality: np.ndarray, fecundity: np.ndarray) -> np.ndarray:
    valid = np.isfinite(fecundity) & (fecundity >= 0)
    if fecundity.ndim != 1 or not valid.all() or not fecundity.any():
        raise InputError("fecundity_at_age must be a list of values, none negative, not all zero.")
    if mortality.shape[-1:] not in ((), (1,), fecundity.shape):
        raise InputError(
            f"natural_mortality has {mortality.shape[-1]} ages, but fecundity_at_age has "
            f"{fecundity.size}."
        )
    at_age = mortality * np.ones_like(fecundity)
    eggs = fecundity * np.exp(at_age - np.cumsum(at_age, axis=-1))
    return eggs @ np.arange(1, fecundity.size + 1) / eggs.sum(axis=-1)
