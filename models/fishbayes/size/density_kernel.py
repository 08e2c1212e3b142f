"""The model's log density and gradient in one pass. Importing this compiles it, or loads it.

Numba optimises a function afresh inside every caller, and PyTensor and nutpie wrap it four deep:
two minutes in all. So it is compiled once, as a C function, which they call by its symbol.
"""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite.binding import add_symbol
from numba import carray, cfunc, types

from fishbayes.size.curves_kernel import (
    CPUE_POWER,
    DISPERSION,
    END,
    EXTRA_SD,
    prepare,
    prepare_adjoint,
)
from fishbayes.size.dynamics_kernel import kernel, simulate, simulate_adjoint
from fishbayes.size.index_kernel import index_log_likelihood
from fishbayes.size.observation_kernel import observe, observe_adjoint
from fishbayes.size.packing import cube, matrix, vector
from fishbayes.size.recruitment_kernel import add_recruitment
from fishbayes.size.transform_kernel import DESIGN, to_parameters, to_sampled_gradient

# The SD of the log ratio of the catch asked for to that which the stock can supply.
SHORTFALL_SD = 0.02
SYMBOL = "fishbayes_size_density"
POINTER = types.CPointer(types.float64)
SIGNATURE = types.float64(POINTER, types.intp, POINTER, types.intp, POINTER)


def _compile(sources: str) -> Any:
    """Numba's cache watches this file alone, and the closure: hence the digest of the others."""

    def density(parameters: Any, count: int, design: Any, length: int, gradient_out: Any) -> float:
        assert len(sources)
        theta, packed = carray(parameters, count), carray(design, length)
        # In the order of packing.PACKED; as int64, or Numba would compile once for each literal.
        at = np.int64(0)
        slots, sizes = vector(packed, at), vector(packed, at + 1)
        knot_basis, occupied = matrix(packed, at + 2), matrix(packed, at + 3)
        curves, exposure = matrix(packed, at + 4), matrix(packed, at + 5)
        block, catch, scales = (
            vector(packed, at + 6),
            vector(packed, at + 7),
            vector(packed, at + 8),
        )
        steps, landings = matrix(packed, at + 9), matrix(packed, at + 10)
        filters, growth = matrix(packed, at + 11), cube(packed, at + 12)
        stays, entry, limit = (
            matrix(packed, at + 13),
            matrix(packed, at + 14),
            vector(packed, at + 15),
        )
        index_views, sample_views = matrix(packed, at + 16), matrix(packed, at + 17)
        counts, family = matrix(packed, at + 18), vector(packed, at + 19)
        indices, sample_weight = matrix(packed, at + 20), vector(packed, at + 21)
        power = theta[int(slots[CPUE_POWER]) : int(slots[CPUE_POWER + 1])]
        extra_sd = theta[int(slots[EXTRA_SD]) : int(slots[EXTRA_SD + 1])]
        dispersion = theta[int(slots[DISPERSION]) : int(slots[DISPERSION + 1])]

        inputs = prepare(
            theta, slots, sizes, knot_basis, occupied, curves, exposure, block, catch, scales
        )
        dynamics = (steps, landings, filters, growth, stays, entry, limit)
        numbers, asked, shortfall = simulate(*inputs, *dynamics)
        views = (numbers, inputs[4], dispersion, filters, index_views, sample_views, counts, family)
        seen, samples, expected = observe(*views)
        total, d_seen, d_power, d_extra_sd = index_log_likelihood(
            seen, power, extra_sd, indices, int(family[2]), family[1]
        )
        for s in range(samples.size):
            total += samples[s] * sample_weight[s]
        d_shortfall = np.zeros(shortfall.size)
        for t in range(shortfall.size):
            d_shortfall[t] = -shortfall[t] / SHORTFALL_SD**2
            total += d_shortfall[t] * shortfall[t] / 2

        d_numbers, d_selectivity, d_dispersion = observe_adjoint(
            *views, expected, d_seen, sample_weight
        )
        seeds = simulate_adjoint(*inputs, *dynamics, numbers, asked, d_numbers, d_shortfall)
        for source in range(len(d_selectivity)):
            _add(seeds[4][source], 0.0, d_selectivity[source])
        gradient = prepare_adjoint(
            theta, slots, sizes, knot_basis, curves, exposure, block, scales, inputs, seeds
        )
        _add(gradient, slots[CPUE_POWER], d_power)
        _add(gradient, slots[EXTRA_SD], d_extra_sd)
        _add(gradient, slots[DISPERSION], d_dispersion)
        total += add_recruitment(theta, slots, int(steps[-1, 0]) + 1, gradient)
        for i in range(int(slots[END])):
            gradient_out[i] = gradient[i]
        return total

    return cfunc(SIGNATURE, cache=True, error_model="numpy")(density)


@kernel
def _add(gradient: np.ndarray, start: float, values: np.ndarray) -> None:
    for i in range(values.size):
        gradient[int(start) + i] += values[i]


_KERNELS = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*_kernel.py")))
_COMPILED = _compile(hashlib.sha256(_KERNELS).hexdigest())
add_symbol(SYMBOL, _COMPILED.address)
_density = types.ExternalFunction(SYMBOL, SIGNATURE)


@kernel
def log_density(theta: np.ndarray, design: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All but the named priors, at every parameter in ``curves_kernel.ORDER``, and the gradient."""
    values, density, gradient = theta.copy(), np.zeros(1), np.zeros(theta.size)
    density[0] = _density(values.ctypes, values.size, design.ctypes, design.size, gradient.ctypes)
    # This use keeps the copy alive until the call above has returned.
    return density, gradient[: values.size]


@kernel
def log_posterior(sampled: np.ndarray, space: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With the priors, at a point of a ``Space``, and the gradient."""
    theta, log_prior, slopes = to_parameters(sampled, space)
    density, gradient = log_density(theta, vector(space, np.int64(DESIGN)))
    density[0] += log_prior
    return density, to_sampled_gradient(gradient, slopes, space)
