"""A design's arrays as one vector, since nutpie spends seconds compiling for each ``pm.Data``."""

from collections.abc import Mapping

import numpy as np

from fishbayes.size.dynamics_kernel import kernel

#: The design's arrays that each kernel reads, after its other inputs.
PREPARE_DATA = (
    *("slots", "sizes", "knot_basis", "occupied", "curves"),
    *("exposure", "block", "recorded_catch", "scales"),
)
DYNAMICS_DATA = ("steps", "landings", "filters", "growth", "stays", "entry", "limit")
OBSERVATION_DATA = ("filters", "index_views", "sample_views", "counts", "family")
PACKED = (*PREPARE_DATA, *DYNAMICS_DATA, *OBSERVATION_DATA[1:], "indices", "sample_weight")
HEADER = 4


def pack(arrays: list[np.ndarray]) -> np.ndarray:
    """A header of each array's start and three lengths, then their values."""
    starts = HEADER * len(arrays) + np.cumsum([0, *(array.size for array in arrays)])
    header = [
        (start, *array.shape, 1, 1)[:HEADER] for start, array in zip(starts, arrays, strict=False)
    ]
    return np.concatenate([np.ravel(header), *(array.ravel() for array in arrays)], dtype=float)


def pack_design(arrays: Mapping[str, np.ndarray]) -> np.ndarray:
    return pack([arrays[name] for name in PACKED])


@kernel
def vector(packed: np.ndarray, position: int) -> np.ndarray:
    at = HEADER * position
    size = packed[at + 1] * packed[at + 2] * packed[at + 3]
    return packed[int(packed[at]) : int(packed[at] + size)]


@kernel
def matrix(packed: np.ndarray, position: int) -> np.ndarray:
    at = HEADER * position
    return vector(packed, position).reshape((int(packed[at + 1]), int(packed[at + 2])))


@kernel
def cube(packed: np.ndarray, position: int) -> np.ndarray:
    at = HEADER * position
    shape = (int(packed[at + 1]), int(packed[at + 2]), int(packed[at + 3]))
    return vector(packed, position).reshape(shape)
