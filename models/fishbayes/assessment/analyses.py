"""The sections of a spec that follow the fit, checked before anything compiles."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fishbayes.diagnostics.grid_settings import check_sensitivity
from fishbayes.errors import InputError, suggest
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
    if spec["stock_names"]:
        kept["stock_names"] = check_stock_names(spec["stock_names"], model, "[stock_names]")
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


def check_stock_names(
    names: Mapping[str, str], model: PopulationModel, where: str
) -> dict[str, str]:
    stocks = list(model.catch_years)
    for label, name in names.items():
        if label not in stocks:
            raise InputError(f"{where}: there is no stock '{label}'. {suggest(label, stocks)}")
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"{where}: the name of '{label}' must be some text, not {name!r}.")
    shown = [names.get(stock, stock) for stock in stocks]
    if twice := [name for name in shown if shown.count(name) > 1]:
        raise InputError(f"{where}: two stocks are both called '{twice[0]}'.")
    return dict(names)
