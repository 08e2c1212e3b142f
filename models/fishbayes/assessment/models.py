"""Every kind of model by the name that specs and stored fits give it."""

from pathlib import Path
from pkgutil import resolve_name

from fishbayes.errors import InputError, suggest
from fishbayes.inference.fit import Fit
from fishbayes.inference.model import Model
from fishbayes.inference.storage import read_fit

POPULATION_MODELS = {
    "catch-survey": "fishbayes.csm:CatchSurveyModel",
    "size-structured": "fishbayes.size:SizeStructuredModel",
}
MODELS = POPULATION_MODELS | {
    "recruitment": "fishbayes.recruitment.model:RecruitmentModel",
    "replacement-ratio": "fishbayes.indicators.replacement.model:ReplacementRatioModel",
}


def model_class(kind: str) -> type[Model]:
    if kind not in MODELS:
        raise InputError(f"Unknown model '{kind}'. {suggest(kind, MODELS)}")
    return resolve_name(MODELS[kind])


def load_fit(path: str | Path) -> Fit:
    """Open a saved fit, or the ``fit.nc`` of a results folder, without refitting."""
    path = Path(path)
    return read_fit(path / "fit.nc" if path.is_dir() else path, model_class)
