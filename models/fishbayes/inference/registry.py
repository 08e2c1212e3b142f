"""Every kind of model by the name that specs and stored fits give it."""

from pathlib import Path
from pkgutil import resolve_name
from typing import NamedTuple

from fishbayes.errors import InputError, suggest
from fishbayes.inference.fit import Fit, read_fit
from fishbayes.inference.model import Model


class Entry(NamedTuple):
    """Where a population model's class is, and any results of its own that ``assess`` adds:
    ``tables(fit, interval=)`` by file name, and ``sections(report, fit, interval=, tables=)``.

    The first screen shows any table ``status_doubts``, of ``stock, topic, finding, verdict``. A
    ``verdict`` that is not blank takes the place of the stock's own.
    """

    model: str
    tables: str | None = None
    sections: str | None = None


POPULATION_MODELS = {
    "catch-survey": Entry("fishbayes.catch_survey:CatchSurveyModel"),
    "size-structured": Entry(
        "fishbayes.size:SizeStructuredModel",
        "fishbayes.size.tables:size_tables",
        "fishbayes.size.sections:add_size_sections",
    ),
    "surplus-production": Entry(
        "fishbayes.production:SurplusProductionModel",
        "fishbayes.production.tables:production_tables",
        "fishbayes.production.sections:add_production_sections",
    ),
    "age-structured": Entry(
        "fishbayes.ages.model:CatchAtAgeModel",
        "fishbayes.ages.sections:age_tables",
        "fishbayes.ages.sections:add_age_sections",
    ),
}
MODELS = {kind: entry.model for kind, entry in POPULATION_MODELS.items()} | {
    "recruitment": "fishbayes.recruitment.model:RecruitmentModel",
    "replacement-ratio": "fishbayes.replacement.model:ReplacementRatioModel",
}


def model_class(kind: str) -> type[Model]:
    if kind not in MODELS:
        raise InputError(f"Unknown model '{kind}'. {suggest(kind, MODELS)}")
    return resolve_name(MODELS[kind])


def load_fit(path: str | Path) -> Fit:
    """Open a saved fit, or the ``fit.nc`` of a results folder, without refitting.

    Parameters
    ----------
    path
        The file or folder.

    Examples
    --------
    >>> model = fb.read_assessment("lobster", settings={"bootstraps": 50}).model.select("GBK")
    >>> fit = model.fit(method="least-squares", seed=1)
    >>> fit.save("fit.nc")
    >>> fb.status(fb.load_fit("fit.nc")).equals(fb.status(fit))
    True
    """
    path = Path(path)
    return read_fit(path / "fit.nc" if path.is_dir() else path, model_class)
