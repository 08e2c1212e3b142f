"""The North Pacific crab rule, which lowers the limit on F as the stock falls below BMSY."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

# Halving the bracket this often leaves F within a millionth of FMSY.
BISECTIONS = 20


@dataclass(frozen=True)
class ControlRule:
    """The limit on F as a share of FMSY: 1 above BMSY, and below it a line that would reach zero
    at B/BMSY = ``alpha``. Directed fishing stops at or below ``beta``."""

    alpha: float
    beta: float

    def share(self, b_ratio: Any) -> Any:
        sloped = np.minimum((b_ratio - self.alpha) / (1 - self.alpha), 1.0)
        return np.maximum(sloped, 0.0) * (b_ratio > self.beta)

    def limit(
        self, b_ratio_after: Callable[[np.ndarray], np.ndarray], f_msy: np.ndarray
    ) -> np.ndarray:
        """The highest F that the rule allows at the B/BMSY which that same F leaves.

        The rule jumps at ``beta``, where repeated substitution would cycle, so this bisects.
        """
        low = self.share(b_ratio_after(f_msy))
        high = self.share(b_ratio_after(low * f_msy))
        for _ in range(BISECTIONS if (high > low).any() else 0):
            middle = (low + high) / 2
            allowed = middle <= self.share(b_ratio_after(middle * f_msy))
            low, high = np.where(allowed, middle, low), np.where(allowed, high, middle)
        return low * f_msy
