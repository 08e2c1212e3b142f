"""Size compositions of catches and surveys."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from fishbayes.data.containers import require


@dataclass(frozen=True, eq=False)
class Compositions:
    """Proportions by ``size`` within each sample, over any other dimensions.

    ``sample_size`` is the effective number of animals measured, and NaN where none were.
    """

    proportions: xr.DataArray
    sample_size: xr.DataArray

    def __post_init__(self) -> None:
        sampled = self.sample_size.notnull()
        total = self.proportions.sum("size")
        require(~(self.proportions < 0), "the proportion is negative")
        require(~sampled | (abs(total - 1) < 1e-6), "the proportions do not sum to 1")
        require(~(self.sample_size <= 0) & ~np.isinf(self.sample_size), "no usable sample size")
