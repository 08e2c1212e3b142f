"""The peak of a log density, and the normal approximation around it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

LogDensity = Callable[[np.ndarray], tuple[float, np.ndarray]]
DIFFERENCE = 1e-5
HESSIANS = 8
ITERATIONS = 150
# The rise in log density that a last Newton step would bring, below which the peak is found.
TOLERANCE = 1e-6
# A second search has found another peak if it is this much higher.
HIGHER = 0.01
# The first steps are kept short, since a long one lands where the population underflows.
FIRST_STEP = 0.1
LEAST_CURVATURE = 0.1
# The most that a Newton step may promise at a kink, and how many SDs away its curvature is taken.
SLIGHT_KINK, BESIDE_A_KINK = 0.5, 0.02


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
        covariance, free = np.eye(len(self.point)) * held_sd**2, np.ix_(self.free, self.free)
        if self.converged:
            covariance[free] = linalg.inv(self.precision)
        elif np.isfinite(self.log_density):
            # A search can stall near the peak, where the curvature still guides a sampler.
            axes = _rounding(self.precision)
            covariance[free] = axes @ axes.T
        return covariance


def find_mode(log_density: LogDensity, starts: Sequence[np.ndarray], free: np.ndarray) -> Mode:
    """The higher of the peaks reached from two starts; the rest are tried if neither gives one.

    Quasi-Newton steps come close. They then go on in the coordinates of the Hessian there, in
    which a narrow ridge is round. A Hessian costs a gradient for each coordinate, so few are used.
    """
    point = starts[0].copy()

    def cost(values: np.ndarray) -> tuple[float, np.ndarray]:
        point[free] = values
        density, gradient = log_density(point)
        if not (np.isfinite(density) and np.isfinite(gradient).all()):
            return np.inf, np.zeros(len(values))
        return -density, -gradient[free]

    modes: list[Mode] = []
    for start in starts:
        values = _descend(cost, start[free], np.eye(free.sum()) * FIRST_STEP)
        if best := max((m for m in modes if m.converged), key=_height, default=None):
            values = _descend(cost, values, _rounding(best.precision))
            if -cost(values)[0] < best.log_density + HIGHER:
                break
        values, precision, converged = _climb_to_the_peak(cost, values)
        height = -cost(values)[0]
        modes.append(Mode(point.copy(), height, free, precision, converged and np.isfinite(height)))
        if len(modes) > 1 and any(mode.converged for mode in modes):
            break
    return max(modes, key=_height)


def _height(mode: Mode) -> tuple[bool, float]:
    return mode.converged, mode.log_density


def _descend(cost: LogDensity, start: np.ndarray, axes: np.ndarray) -> np.ndarray:
    worst = min(cost(start)[0], 1e300)

    def along(steps: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = cost(start + axes @ steps)
        # The line search backs away from a high value, but gives up at an infinite one.
        return min(value, worst + abs(worst) + 1e3), gradient @ axes

    options = {"maxiter": ITERATIONS, "maxcor": 20, "ftol": 0, "gtol": TOLERANCE**0.5 / 30}
    found = optimize.minimize(along, 0 * start, jac=True, method="L-BFGS-B", options=options)
    return start + axes @ found.x


def _rounding(hessian: np.ndarray) -> np.ndarray:
    """Axes along which the curvature is 1. One that curves the wrong way still leads downhill."""
    curvatures, axes = linalg.eigh(hessian)
    return axes / np.sqrt(np.maximum(abs(curvatures), LEAST_CURVATURE))


def _hessian(cost: LogDensity, values: np.ndarray) -> np.ndarray:
    gradient = cost(values)[1]
    rows = np.array(
        [cost(values + step)[1] - gradient for step in np.eye(len(values)) * DIFFERENCE]
    )
    return (rows + rows.T) / (2 * DIFFERENCE)


def _climb_to_the_peak(cost: LogDensity, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    for _ in range(HESSIANS):
        (before, gradient), hessian = cost(values), _hessian(cost, values)
        axes = _rounding(hessian)
        if (promised := ((gradient @ axes) ** 2).sum() / 2) < TOLERANCE:
            return values, hessian, bool(linalg.eigvalsh(hessian)[0] > 0)
        values = _descend(cost, values, axes)
        # A peak on a kink, as where two sexes tie for the top of a selectivity, keeps a gradient
        # that no step can use. Its curvature is that beside it.
        if promised < SLIGHT_KINK and before - cost(values)[0] < TOLERANCE:
            beside = _hessian(cost, values + BESIDE_A_KINK * axes.sum(axis=1))
            if linalg.eigvalsh(beside)[0] > 0:
                return values, beside, True
    return values, hessian, False
