"""The sections of a spec that follow the fit, checked before anything compiles."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fishbayes.diagnostics.grid_settings import check_sensitivity
from fishbayes.indicators.lights.settings import IndicatorSettings
from fishbayes.inference.model import PopulationModel
from fishbayes.io import parse_settings
from fishbayes.management.measure import counted_sexes
from fishbayes.management.projection_settings import ProjectionSettings
from fishbayes.management.status_settings import StatusSettings


def check_analyses(spec: Mapping[str, Any], model: PopulationModel, folder: Path) -> dict[str, Any]:
    """The sections in a form that JSON can hold and that needs no other file."""
    status = StatusSettings.for_model(model, spec["status"], "[status]")
    counted_sexes(model.series, status.sex)
    for stock, years in model.catch_years.items():
        status.periods(np.asarray(years), stock)
    kept = {"status": status.to_spec()}
    if spec["projection"]:
        projection = parse_settings(ProjectionSettings, spec["projection"], "[projection]")
        projection.choose_stocks(list(model.catch_years))
        kept["projection"] = projection.model_dump(mode="json", exclude_unset=True)
    if spec["indicators"] is not None:
        indicators = IndicatorSettings.from_spec(spec["indicators"], folder)
        kept["indicators"] = indicators.model_dump(mode="json")
    if spec["sensitivity"]:
        kept["sensitivity"] = check_sensitivity(spec["sensitivity"], model, folder)
    return kept
