"""A catch-survey model of only some of its series, for studies that refit it many times."""

from collections.abc import Sequence
from typing import Any

from fishbayes.csm.model import CatchSurveyModel
from fishbayes.errors import InputError, suggest
from fishbayes.inference.model import Model

BY_LABEL = ("natural_mortality", "q_ratio", "catchability", "survey_weights")


def catch_survey_model(model: Model, purpose: str) -> CatchSurveyModel:
    if not isinstance(model, CatchSurveyModel):
        raise InputError(f"{purpose} takes a catch-survey model.")
    return model


def select_series(model: Model, names: str | Sequence[str]) -> CatchSurveyModel:
    """The model of the series that have one of these labels, stocks, areas or sexes."""
    model = catch_survey_model(model, "Choosing series")
    names = [names] if isinstance(names, str) else list(names)
    labels = model.series.reset_index(drop=True).assign(label=model.series.index)
    known = list(dict.fromkeys(labels.to_numpy().ravel()))
    for name in names or [""]:
        if name not in known:
            raise InputError(f"There is no series or stock '{name}'. {suggest(name, known)}")
    chosen = labels.isin(names).any(axis=1).to_numpy()
    settings, stored = model.to_stored()
    stored = {name: values.isel(series=chosen) for name, values in stored.items()}
    caught = stored["data"]["catch"].dropna("year", how="all")["year"].to_numpy()
    stored["data"] = stored["data"].sel(year=slice(caught[0], caught[-1] + 1))
    gone = set(known) - set(labels[chosen].to_numpy().ravel())
    gone -= set(stored["scales"]["survey"].to_numpy())
    return model.from_stored(settings | {s: _without(settings[s], gone) for s in BY_LABEL}, stored)


def _without(assumption: Any, labels: set[str]) -> Any:
    if not isinstance(assumption, dict) or "distribution" in assumption:
        return assumption
    return {key: _without(inner, labels) for key, inner in assumption.items() if key not in labels}
