"""The prior, drawn forward in time without PyMC, and its density at the posterior's draws."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from fishbayes.csm.catch_equation import fishing_mortality_for
from fishbayes.csm.draws import AXES, labelled
from fishbayes.csm.population import Population
from fishbayes.csm.structure import catchability_units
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
    batches, found = [], 0
    while found < count and len(batches) < MAX_BATCHES:
        draws = _draw_parameters(population, priors, rng)
        with np.errstate(over="ignore", invalid="ignore"):
            draws |= _run_forward(population, draws, rng)
        feasible = draws["postrecruits"][:, -1] > 0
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
    densities = {}
    for name, each in _priors_by_variable(population, priors).items():
        values = draws[name].to_numpy().reshape(*draws[name].shape[:2], -1)
        if name == "recruit_mean_log":
            values = np.exp(values) / population.catch_scale
        elif name == "catchability":
            values = values / _catchability_per_unit(population)
        columns = [_log_density(prior, values[..., at]) for at, prior in enumerate(each)]
        densities[name] = draws[name].copy(data=np.stack(columns, -1).reshape(draws[name].shape))
    return xr.Dataset(densities)


def _log_density(prior: Prior | float, values: np.ndarray) -> np.ndarray:
    if not isinstance(prior, Prior):
        return np.zeros(values.shape)
    return prior.log_density(values) + (np.log(values) if prior.distribution == "lognormal" else 0)


def _catchability_per_unit(population: Population) -> np.ndarray:
    return catchability_units(population) * population.index_scale / population.catch_scale


def _priors_by_variable(
    population: Population, priors: Mapping[str, Prior]
) -> dict[str, list[Prior | float]]:
    """Each estimated parameter's priors, one for each of its surveys or blocks."""
    surveys = len(population.surveys)
    found: dict[str, list[Prior | float]] = {
        name: [prior] * (surveys if name in AXES["survey"] else 1) for name, prior in priors.items()
    }
    found["recruit_mean_log"] = found.pop("mean_recruits")
    found["catchability"] = [own or priors["catchability"] for own in population.catchability]
    if any(isinstance(ratio, Prior) for ratio in population.q_ratios):
        found["q_ratio"] = list(population.q_ratios)
    if population.mortality_priors:
        found["natural_mortality_level"] = list(population.mortality_priors)
    return found


def _draw_parameters(
    population: Population, priors: Mapping[str, Prior], rng: np.random.Generator
) -> Draws:
    draws = {}
    for name, each in _priors_by_variable(population, priors).items():
        columns = [
            p.sample(rng, BATCH) if isinstance(p, Prior) else np.full(BATCH, p) for p in each
        ]
        draws[name] = columns[0] if name in AXES[""] else np.stack(columns, axis=1)
    draws["recruit_mean_log"] = np.log(draws["recruit_mean_log"] * population.catch_scale)
    draws["catchability"] *= _catchability_per_unit(population)
    return draws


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
