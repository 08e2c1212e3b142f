"""Baranov's catch equation, forward in time."""

from types import ModuleType
from typing import Any

import numpy as np


def exploitation_rate(fishing: Any, natural: Any, xp: ModuleType = np) -> Any:
    """The share of the year's starting abundance that is caught; ``xp`` is NumPy or PyTensor."""
    total = fishing + natural
    return -xp.expm1(-total) * fishing / total
