"""The catch-survey model of one series as a PyMC graph, in multiples of its mean catch."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fishbayes.csm.assumptions import Value
from fishbayes.csm.backward import run_backward, run_backward_adjoint
from fishbayes.csm.likelihood import survey_log_density
from fishbayes.csm.state_prior import state_log_density
from fishbayes.csm.structure import BY_SURVEY, SCALARS, Structure
from fishbayes.inference.graphs import (
    DensityOp,
    KernelOp,
    packed_data,
    pm,
    prior_variable,
    pt,
    table_variables,
)
from fishbayes.priors import Prior

BACKWARD = KernelOp(run_backward, [1, 1, 1, 1], run_backward_adjoint, differentiable=4)
STATES = DensityOp(state_log_density, [1] * 6)
SURVEYS = DensityOp(survey_log_density, [1] * 5)


def sampler_graph(structure: Structure, values: Mapping[str, np.ndarray]) -> Any:
    """The graph with its priors among the data, which is the form that is compiled."""
    with pm.Model(model=None) as graph:
        data = packed_data(values)
        parameters = table_variables("parameters", data["priors"])
        for name, state in _add_population(structure, parameters, data).items():
            pm.Deterministic(name, state)
    return graph


def add_named_graph(
    structure: Structure,
    values: Mapping[str, np.ndarray],
    priors: Mapping[str, list[Value]],
    catch_scale: float,
) -> None:
    """The same graph, with a PyMC variable for each prior, added to the current model."""
    data = {name: pm.Data(name, value) for name, value in values.items() if name != "priors"}
    parameters = [
        prior_variable(name if len(each) == 1 else f"{name}_{at}", prior)
        if isinstance(prior, Prior)
        else prior
        for name, each in priors.items()
        for at, prior in enumerate(each, start=1)
    ]
    states = _add_population(structure, pt.stack(parameters), data)
    for stage in ("recruits", "postrecruits"):
        pm.Deterministic(stage, catch_scale * pt.exp(states.pop(f"log_{stage}")))
    for name, state in states.items():
        pm.Deterministic(name, state)


def _add_population(structure: Structure, parameters: Any, data: Mapping[str, Any]) -> dict:
    """Add the states, their prior and the surveys' likelihood; return the states by year."""
    slots = (structure.year_slots,)
    first_level = len(SCALARS) + len(BY_SURVEY) * structure.surveys
    states = {}
    natural = data["fixed_mortality"]
    if structure.mortality_levels:
        natural = natural + (parameters[first_level:, None] * data["mortality_blocks"]).sum(axis=0)
        states["natural_mortality"] = natural
    if structure.natural_mortality_walk:
        steps = pm.Normal("natural_mortality_steps", shape=slots)
        walk = parameters[SCALARS.index("natural_mortality_sd")] * (pt.cumsum(steps) - steps)
        natural = states["natural_mortality"] = natural * pt.exp(walk)
    process = np.zeros(slots)
    if structure.process_error:
        steps = pm.Normal("process_steps", shape=slots)
        process = states["process_deviation"] = parameters[SCALARS.index("process_sd")] * steps
    log_last = pm.Flat("log_last_postrecruits", shape=1)
    log_ratio = pm.Flat("log_recruit_ratio", shape=slots)
    *numbers, fishing, log_jacobian = BACKWARD(
        log_last, log_ratio, natural, process, data["catch"], data["years"]
    )
    prior = STATES.log_density(
        *numbers, fishing, log_jacobian, log_ratio, parameters, data["initial_prior"], data["years"]
    )
    pm.Potential("states", prior)
    by_survey = parameters[len(SCALARS) : first_level]
    likelihood = SURVEYS.log_density(
        *numbers, fishing, natural, by_survey, data["observations"], data["design"]
    )
    pm.Potential("surveys", likelihood)
    logs = dict(zip(("log_recruits", "log_postrecruits"), numbers, strict=True))
    return logs | states | {"fishing_mortality": fishing}
