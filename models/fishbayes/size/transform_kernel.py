"""From the sampler's coordinates to the parameters, with their priors, in Numba.

``space`` packs, in this order: the free coordinates' ``centre`` and lower-triangular ``scale``;
their ``priors``, those with a lower bound first; their ``places`` among all the parameters; a
``template`` of the parameters that holds the fixed ones; and the packed design.
"""

import math

import numpy as np

from fishbayes.inference.prior_table import constrain, row_log_density
from fishbayes.size.dynamics_kernel import kernel
from fishbayes.size.packing import matrix, vector

CENTRE, SCALE, PRIORS, PLACES, TEMPLATE, DESIGN = map(np.int64, range(6))
LOWER = 3


@kernel
def to_parameters(sampled: np.ndarray, space: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
    """Every parameter; the log prior density; and the slopes of both in each free coordinate."""
    scale, priors, places = matrix(space, SCALE), matrix(space, PRIORS), vector(space, PLACES)
    free, bounded = vector(space, CENTRE).copy(), 0
    for i in range(free.size):
        shift = 0.0
        for j in range(i + 1):
            shift += scale[i, j] * sampled[j]
        free[i] += shift
        bounded += priors[i, LOWER] > -math.inf
    values, density, bounded_slopes = constrain(free[:bounded], priors)
    theta, slopes = vector(space, TEMPLATE).copy(), np.zeros((2, free.size))
    for i in range(free.size):
        if i < bounded:
            theta[int(places[i])] = values[i]
            slopes[0, i], slopes[1, i] = bounded_slopes[0, i], bounded_slopes[1, i]
        else:
            own, slope = row_log_density(priors[i], free[i])
            theta[int(places[i])], slopes[0, i], slopes[1, i] = free[i], 1.0, slope
            density[0] += own
    return theta, density[0], slopes


@kernel
def to_sampled_gradient(d_theta: np.ndarray, slopes: np.ndarray, space: np.ndarray) -> np.ndarray:
    scale, places = matrix(space, SCALE), vector(space, PLACES)
    gradient = np.zeros(places.size)
    for i in range(places.size):
        d_free = d_theta[int(places[i])] * slopes[0, i] + slopes[1, i]
        for j in range(i + 1):
            gradient[j] += scale[i, j] * d_free
    return gradient
