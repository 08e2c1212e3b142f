"""Stock-recruit curves, for NumPy arrays and PyTensor variables alike.

A curve passes through the typical recruits at reference spawners. Its relative steepness is the
share of those recruits that a fifth of those spawners would give.
"""

from typing import Any

import numpy as np

CURVES = ("beverton-holt", "ricker")


def compensation(shape: str, steepness: Any) -> Any:
    """Recruits per spawner as spawners vanish, as a multiple of those at the reference."""
    return (5 * steepness) ** 1.25 if shape == "ricker" else 4 * steepness / (1 - steepness)


def log_multiple(shape: str, steepness: Any, spawners: Any, maths: Any = np) -> Any:
    """The log of recruits over typical ones, with ``spawners`` as a multiple of the reference."""
    if shape == "ricker":
        return maths.log(spawners) + (1 - spawners) * maths.log(compensation(shape, steepness))
    return maths.log(4 * steepness * spawners / (1 - steepness + (5 * steepness - 1) * spawners))
