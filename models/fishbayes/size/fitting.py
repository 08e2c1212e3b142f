"""Fit a size-structured model at its mode or in full, and say what a reader should know."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from fishbayes.inference.compiled import CompiledGraph, compile_once
from fishbayes.inference.convergence import Health, convergence_table
from fishbayes.inference.fit import Fit
from fishbayes.inference.sampling import Sampling
from fishbayes.priors import Prior, read_priors
from fishbayes.progress import announce
from fishbayes.size.design import Design
from fishbayes.size.draws import named_parameters, with_derived, with_egg_reference_points
from fishbayes.size.eggs import SEARCHED_F
from fishbayes.size.mode import Mode, find_mode
from fishbayes.size.parameters import DIMS, estimated, shape_of
from fishbayes.size.predictive import check_groups
from fishbayes.size.settings import DEFAULT_PRIORS, MORTALITIES
from fishbayes.summary import ALL

if TYPE_CHECKING:
    from fishbayes.size.model import SizeStructuredModel

# The joint density rises without limit as recruitment's SD shrinks, so it has no useful mode there.
HELD_AT_THE_MODE = ("recruit_sd", "recruit_rho")
# Recruits and initial numbers over the reference catch. Searches start with plenty of animals.
STARTING_SCALES = (4.0, 12.0, 40.0)
JITTER = 0.02
LIMIT_NOTE = "The limit on exploitation"
NOTABLE_SHORTFALL = 0.001
NOTABLE_CHANCE = 0.05


def compiled_graph(design: Design, progress: bool = False) -> CompiledGraph:
    shapes = tuple(shape_of(name, design) for name in DIMS)
    structure = ("size-structured", tuple(estimated(design).items()), shapes)

    def build() -> Any:
        from fishbayes.size.graph import build_graph

        return build_graph(design)

    return compile_once(structure, build, progress=progress)


def posterior_mode(design: Design, compiled: CompiledGraph) -> Mode:
    """The higher of the peaks reached from two starts; a third is tried if neither gives one."""
    priors, log_density = estimated(design), compiled.log_density(design.arrays)
    medians = {name: float(prior.quantile(0.5)) for name, prior in priors.items()}
    start = compiled.flatten({})
    free = np.ones(start.size, bool)
    for name, prior in priors.items():
        place = compiled.layout[_sampled_name(name, compiled)]
        start[place], free[place] = (
            _unconstrained(prior, medians[name]),
            name not in HELD_AT_THE_MODE,
        )
    modes: list[Mode] = []
    for scale in STARTING_SCALES:
        start[compiled.layout["log_recruits"]] = np.log(scale)
        for name in ("mean_recruits", "initial_abundance"):
            plenty = np.clip(scale, *priors[name].quantile([0.01, 0.99]))
            start[compiled.layout[_sampled_name(name, compiled)]] = _unconstrained(
                priors[name], plenty
            )
        modes.append(find_mode(log_density, start, free))
        if len(modes) > 1 and any(mode.converged for mode in modes):
            break
    return max(modes, key=lambda mode: (mode.converged, mode.log_density))


def _sampled_name(name: str, compiled: CompiledGraph) -> str:
    endings = ("_log__", "_interval__", "_logodds__", "_unit_logodds__", "")
    return next(name + ending for ending in endings if name + ending in compiled.layout)


def _unconstrained(prior: Prior, value: float) -> float:
    """The value as PyMC transforms it for this prior's bounds."""
    lower, upper = prior.support
    if np.isfinite(lower) and np.isfinite(upper):
        return np.log((value - lower) / (upper - value))
    if np.isfinite(lower) or np.isfinite(upper):
        return np.log(min(value - lower, upper - value))
    return value


def fit_model(
    model: "SizeStructuredModel", method: str, sampling: Sampling, progress: bool, checks: bool
) -> Fit:
    design = model.design
    compiled = compiled_graph(design, progress)
    with threadpool_limits(1):
        announce("Finding the posterior mode", show=progress)
        mode = posterior_mode(design, compiled)
        if method == "mode":
            groups, health = _approximate(design, compiled, mode, sampling)
        else:
            announce("Sampling", show=progress)
            groups, health = _sample(design, compiled, mode, sampling)
        groups = {
            name: group if name == "sample_stats" else with_egg_reference_points(design, group)
            for name, group in groups.items()
        }
        groups["observed_data"] = model.observed
        if checks:
            announce("Simulating data for the predictive checks", show=progress)
            groups |= check_groups(design, groups["posterior"], sampling.rng("checks"))
    whole = pd.DataFrame({"stock": [design.data.stock], "area": ALL, "sex": ALL})
    notes = tuple(_notes(design, groups, method))
    return Fit(model, groups, convergence_table(whole, [health]), sampling, method, notes=notes)


def at_points(design: Design, compiled: CompiledGraph, points: np.ndarray) -> xr.Dataset:
    """The parameters at flat unconstrained points, as one chain."""
    return named_parameters(design, compiled.expand(design.arrays, points))


def _approximate(
    design: Design, compiled: CompiledGraph, mode: Mode, sampling: Sampling
) -> tuple[dict[str, xr.Dataset], Health]:
    rng = sampling.rng("mode")
    draws = at_points(design, compiled, mode.draws(rng, sampling.draws))
    groups = {
        "posterior": with_derived(design, draws, rng),
        "point": with_derived(design, at_points(design, compiled, mode.point[None]), None),
    }
    return groups, Health(mode.converged, note="" if mode.converged else "no peak was found")


def _sample(
    design: Design, compiled: CompiledGraph, mode: Mode, sampling: Sampling
) -> tuple[dict[str, xr.Dataset], Health]:
    rng = sampling.rng("size")
    watched = [*estimated(design), "log_recruits", "abundance", "fishing_mortality"]
    run = compiled.sample(
        design.arrays,
        sampling,
        rng,
        start={
            name: mode.point[place]
            for name, place in compiled.layout.items()
            if place.stop <= mode.point.size
        },
        jitter=JITTER,
        derive=lambda raw: with_derived(design, named_parameters(design, raw), rng),
        watch=lambda posterior: posterior[watched],
    )
    return {"posterior": run.posterior, "sample_stats": run.sample_stats}, run.health


def _notes(design: Design, groups: dict[str, xr.Dataset], method: str) -> Iterator[str]:
    best = groups.get("point", groups["posterior"])
    binding = float((best["catch_shortfall"] > NOTABLE_SHORTFALL).mean())
    if binding > NOTABLE_CHANCE:
        where = "at the mode" if method == "mode" else f"in {binding:.0%} of draws"
        yield (
            f"{LIMIT_NOTE} ({design.settings.max_exploitation:g} a season) binds "
            f"{where}: up to {float(best['catch_shortfall'].max()):.1%} of a season's catch could "
            "not be removed. The stock's size may be set by this limit and not by the data; check "
            "the catch, growth and selectivity."
        )
    if "f10" in best and (best["f10"] > 0.99 * SEARCHED_F[1]).mean() > NOTABLE_CHANCE:
        yield (
            "In some draws protected females keep egg production above 10% of its unfished level "
            f"at any F; F10% is then given as {SEARCHED_F[1]:g}."
        )
    defaults, priors = read_priors(DEFAULT_PRIORS), estimated(design)
    borrowed = [name for name in MORTALITIES if priors.get(name) == defaults[name]]
    if borrowed and design.data.biology is None:
        yield f"The default prior for {' and '.join(borrowed)} is for American lobster. Set your own."
    if method == "mode":
        yield (
            "This is a quick look: estimates are at the posterior mode, intervals come from a "
            "normal approximation, and recruitment's SD and autocorrelation are held at the "
            "medians of their priors. Use the full posterior for advice."
        )
