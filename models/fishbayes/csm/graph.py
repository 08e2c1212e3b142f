"""The catch-survey model of one series as a PyMC graph."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fishbayes.csm.backward import run_backward, run_backward_adjoint
from fishbayes.csm.likelihood import survey_log_density
from fishbayes.csm.recruit_prior import recruit_log_density
from fishbayes.csm.structure import Structure
from fishbayes.inference.graphs import (
    DensityOp,
    KernelOp,
    pm,
    prior_log_density,
    prior_variable,
    pt,
)
from fishbayes.priors import Prior

BACKWARD = KernelOp(run_backward, [1, 1, 1, 1], run_backward_adjoint, differentiable=4)
RECRUIT_PRIOR = DensityOp(recruit_log_density, [1, 1])
SURVEYS = DensityOp(survey_log_density, [1, 1, 1, 2])


def series_graph(structure: Structure, values: Mapping[str, np.ndarray], name: str = "") -> Any:
    """Build the graph, inside the current ``pm.Model`` if it has a ``name``.

    It works in multiples of mean catch, and its deterministics are in the user's units.
    """
    priors = dict(structure.priors)
    slots = (structure.year_slots,)
    with pm.Model(name) if name else pm.Model(model=None) as graph:
        data = {key: pm.Data(key, value) for key, value in values.items()}
        natural = _natural_mortality(structure, priors, data)
        process = pt.zeros(slots)
        if "process_sd" in priors:
            process_sd = prior_variable("process_sd", priors["process_sd"])
            steps = pm.Normal("process_steps", shape=slots)
            process = pm.Deterministic("process_deviation", process_sd * steps)
        log_last = pm.Flat("log_last_postrecruits", shape=1)
        log_ratio = pm.Flat("log_recruit_ratio", shape=slots)
        log_recruits, log_postrecruits, fishing, log_jacobian = BACKWARD(
            log_last, log_ratio, natural, process, data["catch"], data["years"]
        )
        pm.Potential("jacobian", log_jacobian.sum())
        # The ratios of unused years affect nothing, but the sampler needs them to be proper.
        pm.Potential("padding", -0.5 * (data["unused_years"] * log_ratio**2).sum())
        _state_priors(priors, log_recruits, log_postrecruits[0], data)
        likelihood = SURVEYS.log_density(
            log_recruits,
            log_postrecruits,
            fishing + natural,
            _survey_parameters(structure, priors, data),
            data["observations"],
            data["design"],
        )
        pm.Potential("surveys", likelihood)
        pm.Deterministic("recruits", data["catch_scale"][0] * pt.exp(log_recruits))
        pm.Deterministic("postrecruits", data["catch_scale"][0] * pt.exp(log_postrecruits))
        pm.Deterministic("fishing_mortality", fishing)
    return graph


def _natural_mortality(structure: Structure, priors: dict[str, Prior], data: dict) -> Any:
    natural = data["fixed_mortality"]
    if structure.mortality_priors:
        levels = _stacked("natural_mortality_level", structure.mortality_priors)
        pm.Deterministic("natural_mortality_level", levels)
        natural = natural + (levels[:, None] * data["mortality_blocks"]).sum(axis=0)
    if "natural_mortality_sd" in priors:
        sd = prior_variable("natural_mortality_sd", priors["natural_mortality_sd"])
        steps = pm.Normal("natural_mortality_steps", shape=structure.year_slots)
        natural = natural * pt.exp(sd * (pt.cumsum(steps) - steps))
    if natural is not data["fixed_mortality"]:
        pm.Deterministic("natural_mortality", natural)
    return natural


def _state_priors(priors: dict[str, Prior], log_recruits: Any, log_first: Any, data: dict) -> None:
    mean_log = pt.log(prior_variable("mean_recruits", priors["mean_recruits"]))
    sd = prior_variable("recruit_sd", priors["recruit_sd"])
    rho = prior_variable("recruit_rho", priors["recruit_rho"]) if "recruit_rho" in priors else 0.0
    pm.Deterministic("recruit_mean_log", mean_log + pt.log(data["catch_scale"][0]))
    pm.Potential(
        "recruitment",
        RECRUIT_PRIOR.log_density(log_recruits - mean_log, pt.stack([sd, rho]), data["years"]),
    )
    initial = pm.Deterministic("initial_postrecruits", pt.exp(log_first - mean_log))
    density = prior_log_density(priors["initial_postrecruits"], initial)
    pm.Potential("initial_state", density + log_first - mean_log)


def _survey_parameters(structure: Structure, priors: dict[str, Prior], data: dict) -> Any:
    count = len(structure.catchability_priors)
    relative = _stacked("catchability", structure.catchability_priors) * data["catchability_units"]
    pm.Deterministic("catchability", relative * data["index_scale"] / data["catch_scale"][0])
    q_ratio = data["fixed_q_ratio"]
    if any(structure.q_ratio_priors):
        q_ratio = pm.Deterministic(
            "q_ratio", q_ratio + _stacked("q_ratio", structure.q_ratio_priors)
        )
    recruit_sd, postrecruit_sd, correlation = (
        prior_variable(name, priors[name], shape=count) if name in priors else pt.zeros(count)
        for name in ("recruit_index_sd", "postrecruit_index_sd", "index_correlation")
    )
    log_q = pt.log(relative)
    return pt.stack([log_q + pt.log(q_ratio), recruit_sd, log_q, postrecruit_sd, correlation])


def _stacked(name: str, priors: Sequence[Prior | None]) -> Any:
    """A vector with a variable for each prior, and zero where there is none."""
    return pt.stack(
        [prior_variable(f"{name}_{at}", prior) if prior else 0.0 for at, prior in enumerate(priors)]
    )
