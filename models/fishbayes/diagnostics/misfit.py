"""Residuals, and whether their signs come in runs."""

from math import comb

import numpy as np
import pandas as pd

from fishbayes.diagnostics.observations import TRACK_KEYS, expected_values, observation_table
from fishbayes.inference.fit import Fit

RUNS_LEVEL = 0.05
# Least squares fits the last recruit index exactly; the sign of its rounding error means nothing.
NO_RESIDUAL = 1e-5


def residuals(fit: Fit) -> pd.DataFrame:
    """Each observation, its ``expected`` value, the log ``residual`` and that over its SD.

    A zero index has no residual. A size sample's is that of its mean size, and the recruitment
    model's is the error of its prediction from the years before.

    Parameters
    ----------
    fit
        A fit of any model, by any method.
    """
    table = observation_table(fit)
    draws = fit.posterior if fit.point is None else fit.point
    centre, scale = (np.median(values, axis=0) for values in expected_values(fit, draws))
    residual = np.log(table["observed"].where(table["observed"] > 0)) - centre
    table = table.assign(expected=np.exp(centre), residual=residual, standardised=residual / scale)
    return fit.flag(table.dropna(subset="expected").reset_index(drop=True))


def runs_tests(fit: Fit) -> pd.DataFrame:
    """For each time series of residuals, their root mean square and the one-sided runs test.

    A ``p_value`` below 0.05 means too few runs: the fit stays on one side of the data for years.

    Parameters
    ----------
    fit
        A fit of any model, by any method.
    """
    table = residuals(fit)
    rows = []
    for keys, track in table[table["residual"].abs() > NO_RESIDUAL].groupby(TRACK_KEYS, sort=False):
        errors = track.sort_values("year")["residual"].to_numpy()
        runs, p_value = runs_test(errors > 0)
        rows.append((*keys, errors.size, np.sqrt(np.mean(errors**2)), runs, p_value))
    tests = pd.DataFrame(rows, columns=[*TRACK_KEYS, "observations", "rmse", "runs", "p_value"])
    return fit.flag(tests.assign(passed=~(tests["p_value"] < RUNS_LEVEL)))


def runs_test(above: np.ndarray) -> tuple[int, float]:
    """The number of runs, and the exact chance of so few (Swed and Eisenhart 1943).

    With one sign only, the chance is that of as many fair coins all falling alike.
    """
    runs = 1 + int((above[1:] != above[:-1]).sum())
    high, low = int(above.sum()), int((~above).sum())
    if not (high and low):
        return runs, 0.5 ** (above.size - 1)
    orders = sum(
        comb(first - 1, (count - 1) // 2) * comb(second - 1, count // 2 - 1)
        for count in range(2, runs + 1)
        for first, second in ((high, low), (low, high))
    )
    return runs, orders / comb(above.size, high)
