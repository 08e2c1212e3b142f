"""The recruitment model as a PyMC graph."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fishbayes.inference.graphs import KernelOp, pm, prior_variable, pt
from fishbayes.priors import Prior
from fishbayes.recruitment.old_kalman import predict, predict_adjoint


def graph_data(log_recruits: np.ndarray, error_variance: np.ndarray) -> dict[str, np.ndarray]:
    seen = np.flatnonzero(np.isfinite(error_variance))
    return {
        "all_years": np.stack([log_recruits, error_variance]),
        "seen": seen,
        "estimates": log_recruits[seen],
    }


def build_graph(data: Mapping[str, np.ndarray], priors: Mapping[str, Prior]) -> Any:
    """Three parameters, whatever the length: each estimate is scored given those before it."""
    with pm.Model() as graph:
        given = {name: pm.Data(name, values) for name, values in data.items()}
        offset, sd, rho = (
            prior_variable(name, priors[name]) for name in ("mean_log_offset", "sd", "rho")
        )
        mean_log = pm.Deterministic("mean_log", given["estimates"].mean() + offset)
        log_recruits, error_variance = given["all_years"][0], given["all_years"][1]
        mean, variance = KernelOp(predict, [1, 1], predict_adjoint, differentiable=1)(
            pt.stack([mean_log, sd, rho]), log_recruits, error_variance
        )
        seen = given["seen"]
        spread = pt.sqrt((variance + error_variance)[seen])
        pm.Normal("log_recruits", mean[seen], spread, observed=given["estimates"])
    return graph
