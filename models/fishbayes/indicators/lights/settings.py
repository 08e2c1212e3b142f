"""A spec's ``[indicators]``."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from pydantic import Field

from fishbayes.indicators.lights.series import IndicatorSeries, read_indicators
from fishbayes.io import Settings, Years, parse_settings

FILE_OPTIONS = ("decimal", "encoding", "sheet")


class MatureShare(Settings):
    """The share of female recruits, and of female post-recruits, that is mature."""

    recruits: float = Field(ge=0, le=1)
    postrecruits: float = Field(ge=0, le=1)


class IndicatorSettings(Settings):
    """``mature_share`` is by area, by stock, or for "all"; the most specific applies."""

    reference_years: Years | None = None
    recent_years: int = Field(3, ge=1)
    mature_share: dict[str, MatureShare] = Field(default_factory=dict)
    series: tuple[IndicatorSeries, ...] = ()

    @classmethod
    def from_spec(cls, section: Mapping[str, Any], folder: Path) -> Self:
        """With the rows of the file named by ``series``, so that a stored fit does not need it."""
        values = dict(section)
        if isinstance(values.get("series"), str):
            options = {name: values.pop(name) for name in FILE_OPTIONS if name in values}
            values["series"] = read_indicators(folder / values["series"], **options)
        return parse_settings(cls, values, "indicators")
