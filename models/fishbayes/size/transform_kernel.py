"""From the sampler's coordinates to the parameters, with their priors, in Numba.

``space`` packs, in this order: the free coordinates' ``centre`` and lower-triangular ``scale``;
their ``priors``, those with a lower bound first; their ``places`` among all the parameters; a
``template`` of the parameters that holds the fixed ones; the packed design; and the ``bends`` and
their ``pulls``, which ``Space.around`` describes.
"""

import math

import numpy as np

from fishbayes.inference.prior_table import constrain, row_log_density
from fishbayes.size.dynamics_kernel import kernel
from fishbayes.size.packing import matrix, vector

CENTRE, SCALE, PRIORS, PLACES, TEMPLATE, DESIGN, BENDS, PULLS = map(np.int64, range(8))
LOWER = 3


@kernel
def to_parameters(sampled: np.ndarray, space: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
    """Every parameter; the log prior density; and the slopes of both, and of the bends, in each
    free coordinate."""
    scale, priors, places = matrix(space, SCALE), matrix(space, PRIORS), vector(space, PLACES)
    centre, bends, pulls = vector(space, CENTRE), matrix(space, BENDS), matrix(space, PULLS)
    free, bounded = centre.copy(), 0
    for i in range(free.size):
        shift = 0.0
        for j in range(i + 1):
            shift += scale[i, j] * sampled[j]
        free[i] += shift
        bounded += priors[i, LOWER] > -math.inf
    theta, slopes = vector(space, TEMPLATE).copy(), np.zeros((3, free.size))
    values, density, bounded_slopes = constrain(free[:bounded], priors)
    for k in range(len(bends)):
        at, power, at_centre, slope = int(bends[k, 0]), bends[k, 1], bends[k, 2], bends[k, 3]
        effect = values[at] ** power
        bend = (effect - at_centre) / slope - (free[at] - centre[at])
        slopes[2, at] = power * effect / values[at] * bounded_slopes[0, at] / slope - 1
        for i in range(free.size):
            free[i] += pulls[k, i] * bend
    values, density, bounded_slopes = constrain(free[:bounded], priors)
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
    bends, pulls = matrix(space, BENDS), matrix(space, PULLS)
    d_free, gradient = np.zeros(places.size), np.zeros(places.size)
    for i in range(places.size):
        d_free[i] = d_theta[int(places[i])] * slopes[0, i] + slopes[1, i]
    for k in range(len(bends)):
        at, d_bend = int(bends[k, 0]), 0.0
        for i in range(places.size):
            d_bend += pulls[k, i] * d_free[i]
        d_free[at] += d_bend * slopes[2, at]
    for i in range(places.size):
        for j in range(i + 1):
            gradient[j] += scale[i, j] * d_free[i]
    return gradient
