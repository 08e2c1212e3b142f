"""Tukey's bisquare regression, and reading the line backwards.

statsmodels fits the same line, and the tests hold this one to it; importing its regressions
would take a third of the command's time.
"""

import math
from dataclasses import dataclass

import numpy as np

REJECTION_MADS = 6.0
MAX_ITERATIONS = 500
NEGLIGIBLE = 1e-10


@dataclass(frozen=True, eq=False)
class Line:
    """``y = intercept + slope x``, with the covariance of the two and each point's weight."""

    intercept: float
    slope: float
    covariance: np.ndarray
    weights: np.ndarray

    def solve(self, y: float) -> float:
        return (y - self.intercept) / self.slope

    def solution_sd(self, y: float) -> float:
        """The asymptotic standard error of ``solve(y)``, by the delta method."""
        gradient = np.array([1.0, self.solve(y)]) / self.slope
        return math.sqrt(max(gradient @ self.covariance @ gradient, 0.0))

    def solution_interval(self, y: float, interval: float) -> tuple[float, float]:
        """Fieller's interval: every x around the solution at which the line may pass through y.

        Unlike the standard error, it is open-ended when the slope could be zero.
        """
        from scipy.special import stdtrit

        spread = stdtrit(self.weights.size - 2, (1 + interval) / 2) ** 2 * self.covariance
        coefficients = np.array([self.intercept - y, self.slope])
        (constant, cross), (_, square) = np.outer(coefficients, coefficients) - spread
        solution = self.solve(y)
        if self.solution_sd(y) < math.sqrt(NEGLIGIBLE):
            return solution, solution
        roots = np.roots([square, 2 * cross, constant])
        ends = roots[np.isreal(roots)].real
        lower = ends[ends <= solution].max(initial=-math.inf)
        return float(lower), float(ends[ends >= solution].min(initial=math.inf))


def bisquare_line(x: np.ndarray, y: np.ndarray) -> Line | None:
    """Reweighted least squares; None if the points that keep any weight share one x."""
    design = np.column_stack([np.ones_like(x), x])
    weights = np.ones_like(y)
    for _ in range(MAX_ITERATIONS):
        if np.ptp(x[weights > 0]) < NEGLIGIBLE:
            return None
        root = np.sqrt(weights)
        coefficients = np.linalg.lstsq(design * root[:, np.newaxis], y * root)[0]
        residuals = y - design @ coefficients
        rejection = REJECTION_MADS * max(float(np.median(np.abs(residuals))), NEGLIGIBLE)
        distance = np.minimum((residuals / rejection) ** 2, 1.0)
        weights, previous = (1 - distance) ** 2, weights
        if np.abs(weights - previous).max() < NEGLIGIBLE:
            break
    covariance = _huber_covariance(design, residuals * weights, (1 - distance) * (1 - 5 * distance))
    return Line(float(coefficients[0]), float(coefficients[1]), covariance, weights)


def _huber_covariance(
    design: np.ndarray, influence: np.ndarray, curvature: np.ndarray
) -> np.ndarray:
    """The inverse Hessian of an M-estimator, with Huber's correction for small samples."""
    count, terms = design.shape
    correction = 1 + terms / count * curvature.var() / curvature.mean() ** 2
    variance = (influence**2).sum() / (count - terms) * (correction / curvature.mean()) ** 2
    return variance * np.linalg.pinv(design.T @ design)
