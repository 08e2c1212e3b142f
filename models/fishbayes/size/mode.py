"""The peak of a log density, and the normal approximation around it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

LogDensity = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
Cost = Callable[[np.ndarray], tuple[float, np.ndarray]]
DIFFERENCE = 1e-5
NEWTON_STEPS = 60
ROUGH_ITERATIONS = 150
# The rise in log density that a last Newton step would bring, below which the peak is found.
TOLERANCE = 1e-6
# The first steps are kept short, since a long one lands where the population underflows.
FIRST_STEP = 0.1


@dataclass(frozen=True, eq=False)
class Mode:
    """``precision`` is the negative Hessian over the coordinates that were ``free`` to move."""

    point: np.ndarray
    log_density: float
    free: np.ndarray
    precision: np.ndarray
    converged: bool

    def covariance(self, held_sd: float) -> np.ndarray:
        """Of the normal approximation, with this SD for each coordinate that was held."""
        covariance = np.eye(len(self.point)) * held_sd**2
        if self.converged:
            covariance[np.ix_(self.free, self.free)] = linalg.inv(self.precision)
        return covariance


def find_mode(log_density: LogDensity, start: np.ndarray, free: np.ndarray) -> Mode:
    """Quasi-Newton steps to come close, then damped Newton steps, which cope with narrow ridges."""
    point = start.copy()

    def cost(values: np.ndarray) -> tuple[float, np.ndarray]:
        point[free] = values
        density, gradient = log_density(point)
        if not (np.isfinite(density[0]) and np.isfinite(gradient).all()):
            return np.inf, np.zeros(len(values))
        return -density[0], -gradient[free]

    def scaled(steps: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = cost(steps * FIRST_STEP)
        return min(value, 1e300), gradient * FIRST_STEP

    options = {"maxiter": ROUGH_ITERATIONS, "maxcor": 20}
    rough = optimize.minimize(
        scaled, start[free] / FIRST_STEP, jac=True, method="L-BFGS-B", options=options
    )
    values, precision, converged = _newton(cost, rough.x * FIRST_STEP)
    value = cost(values)[0]
    return Mode(point, -value, free, precision, converged and np.isfinite(value))


def _newton(cost: Cost, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    for _ in range(NEWTON_STEPS):
        value, gradient = cost(values)
        rows = np.array(
            [cost(values + step)[1] - gradient for step in np.eye(len(values)) * DIFFERENCE]
        )
        hessian = (rows + rows.T) / (2 * DIFFERENCE)
        curvatures, axes = linalg.eigh(hessian)
        # Along an axis that curves the wrong way, this still goes downhill.
        step = -axes @ (gradient @ axes / np.maximum(abs(curvatures), 1e-2))
        if -gradient @ step / 2 < TOLERANCE:
            return values, hessian, bool(curvatures[0] > 0)
        trials = (values + step / 2**halvings for halvings in range(30))
        better = next((trial for trial in trials if cost(trial)[0] < value), None)
        if better is None:
            break
        values = better
    return values, hessian, False
