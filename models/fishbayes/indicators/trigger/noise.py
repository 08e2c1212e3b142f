"""A CV for every survey and year, from the best source that there is."""

import numpy as np

from fishbayes.indicators.indices import IndexData
from fishbayes.indicators.running import observed_mean, scatter_cv


def survey_cvs(data: IndexData, fallback: float | None) -> tuple[np.ndarray, list[str]]:
    """The file's CV, else the survey's mean CV, else the fallback, else the series' own scatter.

    A survey with none of these is NaN, and the notes say so.
    """
    cvs, notes = data.indices.cv.to_numpy().copy(), []
    for survey, index, cv in zip(data.surveys, data.indices.values.to_numpy(), cvs, strict=True):
        if not np.isnan(cv).all():
            cv[np.isnan(cv)] = observed_mean(cv)
        elif fallback is not None:
            cv[:] = fallback
        else:
            cv[:] = scatter_cv(index)
            notes.append(_scatter_note(survey, cv[0]))
    return cvs, notes


def _scatter_note(survey: str, cv: float) -> str:
    if np.isnan(cv):
        return (
            f"{survey} has no CV, and too few consecutive years to estimate one, so an index that "
            "includes it has no probabilities. Give a cv."
        )
    return (
        f"{survey} has no CV, so {cv:.2f} is estimated from its year-to-year scatter, which also "
        "holds real changes in recruitment."
    )
