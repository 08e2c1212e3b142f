"""The sections of a spec that follow the fit, checked before anything compiles."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fishbayes.inference.model import PopulationModel
from fishbayes.io import parse_settings
from fishbayes.management.status import StatusSettings


def check_analyses(spec: Mapping[str, Any], model: PopulationModel, folder: Path) -> dict[str, Any]:
    """The sections in a form that JSON can hold and that needs no other file."""
    status = parse_settings(StatusSettings, spec["status"], "[status]")
    kept = {name: spec[name] for name in ("projection", "indicators", "sensitivity") if spec[name]}
    return {"status": status.model_dump(mode="json"), **kept}
