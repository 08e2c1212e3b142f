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
from fishbayes.priors import log_sd, read_priors
from fishbayes.progress import announce
from fishbayes.size.design import Design
from fishbayes.size.draws import with_derived, with_egg_reference_points
from fishbayes.size.eggs import SEARCHED_F
from fishbayes.size.mode import Mode, find_mode
from fishbayes.size.parameters import estimated
from fishbayes.size.predictive import check_groups
from fishbayes.size.settings import DEFAULT_PRIORS, MORTALITIES
from fishbayes.size.space import Space
from fishbayes.summary import ALL, SAMPLE_DIMS

if TYPE_CHECKING:
    from fishbayes.size.model import SizeStructuredModel

# The joint density rises without limit as recruitment's SD shrinks, so it has no useful mode there.
HELD_AT_THE_MODE = ("recruit_sd", "recruit_rho")
# Recruits and initial numbers over the reference catch. Searches start with plenty of animals.
STARTING_SCALES = (4.0, 12.0, 40.0)
# A first guess at the unconstrained SD of those two, which the sampler's warm-up corrects.
HELD_SD = 0.4
LIMIT_NOTE = "The limit on exploitation"
NOTABLE_SHORTFALL = 0.001
NOTABLE_CHANCE = 0.05


def posterior_mode(space: Space) -> Mode:
    """The higher of the peaks reached from two starts; a third is tried if neither gives one."""
    from fishbayes.size.density_kernel import log_posterior

    # A catch that the data say nothing about would peak at its median, below the recorded catch.
    # This tilt puts the peak at its mean, as if the lognormal's bias correction were left out.
    tilt = (space.names == "catch_deviation") * log_sd(space.design.settings.catch_cv) / 2

    def tilted(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        density, gradient = log_posterior(point, space.packed)
        return density + tilt @ point, gradient + tilt

    free, modes = ~np.isin(space.names, HELD_AT_THE_MODE), []
    for scale in STARTING_SCALES:
        start = np.where(space.names == "log_recruits", np.log(scale), 0.0)
        start[np.isin(space.names, ["mean_recruits", "initial_abundance"])] = np.log(scale / 3)
        modes.append(find_mode(tilted, start, free))
        if len(modes) > 1 and any(mode.converged for mode in modes):
            break
    return max(modes, key=lambda mode: (mode.converged, mode.log_density))


def compiled_graph(space: Space) -> CompiledGraph:
    def build() -> Any:
        from fishbayes.size.graph import sampler_graph

        return sampler_graph(len(space.names), space.packed)

    return compile_once(("size-structured", len(space.names)), build)


def fit_model(
    model: "SizeStructuredModel", method: str, sampling: Sampling, progress: bool, checks: bool
) -> Fit:
    design = model.design
    space = Space.of(design)
    with threadpool_limits(1):
        announce("Finding the posterior mode (slowest the first time on a machine)", show=progress)
        mode = posterior_mode(space)
        if method == "mode":
            groups, health = _approximate(space, mode, sampling)
        else:
            announce("Sampling", show=progress)
            groups, health = _sample(space.around(mode.point, mode.covariance(HELD_SD)), sampling)
        groups = {
            name: group if name == "sample_stats" else with_egg_reference_points(design, group)
            for name, group in groups.items()
        }
        groups["observed_data"] = model.observed
        if checks:
            announce("Simulating data for the predictive checks", show=progress)
            groups |= check_groups(design, groups["posterior"], sampling.rng("checks"))
    whole = pd.DataFrame({"stock": [design.data.stock], "area": ALL, "sex": ALL})
    notes = (*model.data.notes, *_notes(design, groups, method))
    return Fit(model, groups, convergence_table(whole, [health]), sampling, method, notes=notes)


def _approximate(
    space: Space, mode: Mode, sampling: Sampling
) -> tuple[dict[str, xr.Dataset], Health]:
    """Draws from the normal approximation; without a true peak, they all stay at the point."""
    rng, design = sampling.rng("mode"), space.design
    noise = rng.normal(size=(1, sampling.draws, len(mode.point))) * mode.free * mode.converged
    draws = space.around(mode.point, mode.covariance(HELD_SD)).parameters(noise)
    point = with_derived(design, space.parameters(mode.point[None, None]), None)
    groups = {
        "posterior": with_derived(design, draws, rng),
        "point": point.assign(log_density=(SAMPLE_DIMS, [[mode.log_density]])),
    }
    return groups, Health(mode.converged, note="" if mode.converged else "no peak was found")


def _sample(space: Space, sampling: Sampling) -> tuple[dict[str, xr.Dataset], Health]:
    rng, design = sampling.rng("size"), space.design
    watched = [*estimated(design), "log_recruits", "abundance", "fishing_mortality"]
    run = compiled_graph(space).sample(
        {"space": space.packed},
        sampling,
        rng,
        derive=lambda raw: with_derived(design, space.parameters(raw["sampled"].to_numpy()), rng),
        watch=lambda posterior: posterior[watched],
        low_rank=False,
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
        yield f"The default prior for {' and '.join(borrowed)} is for lobster. Set your own."
    if method == "mode":
        yield (
            "This is a quick look: estimates are at the posterior mode, intervals come from a "
            "normal approximation, and recruitment's SD and autocorrelation are held at the "
            "medians of their priors. Use the full posterior for advice."
        )
