"""A catch-survey model of only some of its series, for studies that refit it many times."""

from collections.abc import Sequence

from fishbayes.csm.model import CatchSurveyModel
from fishbayes.errors import InputError
from fishbayes.inference.model import Model


def catch_survey_model(model: Model, purpose: str) -> CatchSurveyModel:
    if not isinstance(model, CatchSurveyModel):
        raise InputError(f"{purpose} takes a catch-survey model.")
    return model


def select_series(model: Model, names: str | Sequence[str]) -> CatchSurveyModel:
    """The model of the series that have one of these labels, stocks, areas or sexes.

    Parameters
    ----------
    model
        A catch-survey model.
    names
        One name or several, such as ``"GBK"`` or ``["GBK female", "SNE-RI female"]``.
    """
    return catch_survey_model(model, "Choosing series").select(names)
