"""The prior, drawn forward in time without PyMC, and its density at the posterior's draws."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from fishbayes.csm.catch_equation import fishing_mortality_for
from fishbayes.csm.draws import labelled, named_parameters
from fishbayes.csm.population import Population
from fishbayes.csm.state_prior import high_f_penalty
from fishbayes.csm.structure import catchability_unit, in_order, parameter_priors
from fishbayes.priors import Prior

Draws = dict[str, np.ndarray]
BATCH = 2000
MAX_BATCHES = 100


def draw_prior(
    population: Population, priors: Mapping[str, Prior], count: int, rng: np.random.Generator
) -> xr.Dataset:
    """The model takes the catch as known, so a stock too small to have yielded it is drawn again.

    If the prior almost never allows the catch, the few draws that do are repeated; NaN if none.
    """
    batches: list[Draws] = []
    found = 0
    while found < count and len(batches) < MAX_BATCHES:
        draws = _draw_parameters(population, priors, rng)
        with np.errstate(over="ignore", invalid="ignore"):
            draws |= _run_forward(population, draws, rng)
        penalty = high_f_penalty(draws["fishing_mortality"]).sum(axis=1)
        feasible = penalty < rng.exponential(size=BATCH)
        batches.append({name: values[feasible] for name, values in draws.items()})
        found += int(feasible.sum())
    if not found:
        batches = [{name: values * np.nan for name, values in draws.items()}]
    kept = np.arange(count) % (found or BATCH)
    merged = {name: np.concatenate([b[name] for b in batches])[None, kept] for name in batches[0]}
    return labelled(population, merged)


def log_prior(population: Population, priors: Mapping[str, Prior], draws: xr.Dataset) -> xr.Dataset:
    """Each named prior's log density, on the log scale for a lognormal.

    Power scaling then widens a lognormal without moving it.
    """
    parameters = parameter_priors(population, priors)
    parameters["recruit_mean_log"] = parameters["mean_recruits"]
    parameters["initial_postrecruits"] = [priors["initial_postrecruits"]]
    densities = {}
    for name in filter(draws.__contains__, parameters):
        values = draws[name].to_numpy().reshape(*draws[name].shape[:2], -1)
        if name == "recruit_mean_log":
            values = np.exp(values) / population.catch_scale
        elif name == "catchability":
            values = values / catchability_unit(population)
        columns = [_log_density(p, values[..., at]) for at, p in enumerate(parameters[name])]
        densities[name] = draws[name].copy(data=np.stack(columns, -1).reshape(draws[name].shape))
    return xr.Dataset(densities)


def _log_density(prior: Prior | float, values: np.ndarray) -> np.ndarray:
    if not isinstance(prior, Prior):
        return np.zeros(values.shape)
    return prior.log_density(values) + (np.log(values) if prior.distribution == "lognormal" else 0)


def _draw_parameters(
    population: Population, priors: Mapping[str, Prior], rng: np.random.Generator
) -> Draws:
    parameters = parameter_priors(population, priors)
    columns = [
        prior.sample(rng, BATCH) if isinstance(prior, Prior) else np.full(BATCH, prior)
        for prior in in_order(parameters)
    ]
    draws = named_parameters(population, parameters, np.stack(columns, axis=1))
    return draws | {"initial_postrecruits": priors["initial_postrecruits"].sample(rng, BATCH)}


def _run_forward(population: Population, draws: Draws, rng: np.random.Generator) -> Draws:
    shape = (BATCH, population.years.size)
    states = {"recruits": _draw_recruits(draws, rng.standard_normal(shape))}
    natural = np.broadcast_to(population.natural_mortality, shape)
    if "natural_mortality_level" in draws:
        natural = natural + draws["natural_mortality_level"] @ population.mortality_blocks
        states["natural_mortality"] = natural
    if "natural_mortality_sd" in draws:
        steps = draws["natural_mortality_sd"][:, None] * rng.standard_normal(shape)
        natural = states["natural_mortality"] = natural * np.exp(steps.cumsum(axis=1) - steps)
    process = np.zeros(shape)
    if "process_sd" in draws:
        process = draws["process_sd"][:, None] * rng.standard_normal(shape)
        states["process_deviation"] = process
    postrecruits, fishing = np.zeros(shape), np.zeros(shape)
    postrecruits[:, 0] = draws["initial_postrecruits"] * np.exp(draws["recruit_mean_log"])
    for t, catch in enumerate(population.catch[:-1] * population.catch_scale):
        abundance = states["recruits"][:, t] + postrecruits[:, t]
        share = np.where(catch < abundance, catch / abundance, np.nan)
        fishing[:, t] = fishing_mortality_for(share, natural[:, t])
        postrecruits[:, t + 1] = abundance * np.exp(process[:, t] - fishing[:, t] - natural[:, t])
    return states | {"postrecruits": postrecruits, "fishing_mortality": fishing}


def _draw_recruits(draws: Draws, normals: np.ndarray) -> np.ndarray:
    rho = draws.get("recruit_rho", 0.0)
    for t in range(1, normals.shape[1]):
        normals[:, t] = rho * normals[:, t - 1] + np.sqrt(1 - rho**2) * normals[:, t]
    return np.exp(draws["recruit_mean_log"][:, None] + draws["recruit_sd"][:, None] * normals)
