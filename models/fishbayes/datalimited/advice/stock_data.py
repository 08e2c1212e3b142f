"""The data of one data-limited stock."""

from dataclasses import dataclass, field
from typing import Self

import pandas as pd
from pydantic import Field, model_validator

from fishbayes.datalimited.observations import AGE_SAMPLE_YEARS
from fishbayes.io import Settings

MAX_CV = 3.0
MAX_YEARS = 500
MAX_AGE = 200


class StockFacts(Settings):
    """Single values, all optional. Lengths are in the units of the mean lengths."""

    natural_mortality: float | None = Field(default=None, gt=0, le=5)
    natural_mortality_cv: float | None = Field(default=None, ge=0, le=MAX_CV)
    linf: float | None = Field(default=None, gt=0)
    linf_cv: float | None = Field(default=None, ge=0, le=MAX_CV)
    k: float | None = Field(default=None, gt=0, le=10)
    k_cv: float | None = Field(default=None, ge=0, le=MAX_CV)
    lc: float | None = Field(default=None, gt=0)
    lc_cv: float | None = Field(default=None, ge=0, le=MAX_CV)
    fmsy_over_m: float | None = Field(default=None, gt=0, le=10)
    fmsy_over_m_cv: float | None = Field(default=None, ge=0, le=MAX_CV)
    #: The CVs of the years that have none of their own.
    catch_cv: float | None = Field(default=None, ge=0, le=MAX_CV)
    index_cv: float | None = Field(default=None, ge=0, le=MAX_CV)
    mean_length_cv: float | None = Field(default=None, ge=0, le=MAX_CV)
    #: The effective number of fish in the pooled age samples.
    age_sample_size: float | None = Field(default=None, ge=1, le=1e9)
    previous_advice: float | None = Field(default=None, ge=0)
    name: str = ""
    catch_units: str = ""
    simulated: bool = False

    @model_validator(mode="after")
    def _lc_below_linf(self) -> Self:
        if self.lc and self.linf and self.lc >= self.linf:
            raise ValueError(f"lc ({self.lc:g}) must be below linf ({self.linf:g})")
        return self


@dataclass(frozen=True, eq=False)
class StockData:
    """``series`` has a row for every year, with NaN where nothing was observed.

    ``catch_at_age`` has a row for each year sampled and a column for every age.
    ``notes`` say what the reader of a file assumed or left out.
    """

    series: pd.DataFrame
    catch_at_age: pd.DataFrame = field(default_factory=pd.DataFrame)
    facts: StockFacts = field(default_factory=StockFacts)
    notes: tuple[str, ...] = ()

    @property
    def recent_ages(self) -> pd.Series:
        """The last years' catch at age, pooled."""
        return self.catch_at_age.tail(AGE_SAMPLE_YEARS).sum()
