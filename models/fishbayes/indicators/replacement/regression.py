"""The line of log replacement ratio on log relative F, and reading it backwards."""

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


def least_squares_line(x: np.ndarray, y: np.ndarray) -> Line | None:
    """Ordinary least squares; None if the points share one x."""
    from statsmodels.regression.linear_model import OLS

    if np.ptp(x) < NEGLIGIBLE:
        return None
    fitted = OLS(y, np.vander(x, 2, increasing=True)).fit()
    intercept, slope = fitted.params.tolist()
    return Line(intercept, slope, fitted.cov_params(), np.ones_like(y))


def bisquare_line(x: np.ndarray, y: np.ndarray) -> Line | None:
    """Tukey's bisquare regression, with Huber's covariance; None if the points that keep any
    weight share one x."""
    from statsmodels.robust.norms import TukeyBiweight
    from statsmodels.robust.robust_linear_model import RLM

    if np.ptp(x) < NEGLIGIBLE:
        return None
    model = RLM(y, np.vander(x, 2, increasing=True), TukeyBiweight(REJECTION_MADS))
    # An exact line leaves no residuals, and statsmodels divides by their variance on the way.
    with np.errstate(divide="ignore", invalid="ignore"):
        fitted = model.fit(MAX_ITERATIONS, NEGLIGIBLE, _median_residual, conv="coefs")
    if np.ptp(x[fitted.weights > 0]) < NEGLIGIBLE:
        return None
    intercept, slope = fitted.params.tolist()
    return Line(intercept, slope, fitted.bcov_scaled, fitted.weights)


def _median_residual(*model_and_residuals: np.ndarray) -> float:
    """The source's scale. Versions of statsmodels differ on whether the model is passed first."""
    return max(float(np.median(np.abs(model_and_residuals[-1]))), NEGLIGIBLE)


LINES = {"robust": bisquare_line, "least-squares": least_squares_line}
