"""A model's graph, sampled part by part or by the user, and gathered into a ``Fit``."""

import math
from collections import deque
from collections.abc import Generator, Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import fields, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from fishbayes.batch.processes import cores
from fishbayes.batch.tasks import in_worker
from fishbayes.errors import InputError
from fishbayes.inference.compile import Evaluator, TensorVariable, independent_parts, nuts, pm
from fishbayes.inference.convergence import Health, check_draws, convergence_table
from fishbayes.inference.failures import explained
from fishbayes.inference.fit import Fit
from fishbayes.inference.graph_draws import Arrays, PartDraws, labelled
from fishbayes.inference.reuse import nearby_draws, once, recall
from fishbayes.inference.sampling import Sampling
from fishbayes.inference.series_draws import gather, gather_observations, join_series, submodel_of
from fishbayes.io import parse_settings
from fishbayes.progress import Meter
from fishbayes.summary import SAMPLE_DIMS

if TYPE_CHECKING:
    from fishbayes.inference.model import Model

#: Those of the series in a part.
Labels = tuple[str, ...]
MAX_PRIOR_DRAWS = 1000
OF_OBSERVATIONS = ("posterior_predictive", "prior_predictive", "log_likelihood")
# Other samplers' names for the statistics.
STAT_NAMES = {name: name for name in nuts.SAMPLE_STATS.values()} | nuts.SAMPLE_STATS


def sample_graph(model: "Model", sampling: Sampling, *, progress: bool, checks: bool) -> Fit:
    sampling, parts = sampling.for_nuts(), model_parts(model)
    runs, arrays = {}, {}
    with threadpool_limits(1), closing(_runs(model, parts, sampling, progress)) as finished:
        for labels, run in finished:
            runs[labels] = run
            arrays[labels] = _part_arrays(model, labels, parts[labels], run, sampling, checks)
    return _joined(model, parts, [runs[at] for at in parts], [arrays[at] for at in parts], sampling)


def _runs(
    model: "Model", parts: Mapping[Labels, PartDraws], sampling: Sampling, progress: bool
) -> Generator[tuple[Labels, nuts.Run], None, None]:
    """Each part's run as it ends. Several are under way at once, so that the cores have chains to
    run while Python judges the draws of another part."""
    at_once = 1 if in_worker() else 2 + math.ceil(cores() / sampling.chains)
    waiting, begun = deque(parts), []
    running: dict[Labels, tuple[Generator[nuts.Run | None], partial]] = {}
    with ExitStack() as stack:
        meter = stack.enter_context(Meter("Sampling", show=progress))
        while waiting or running:
            if waiting and len(running) < at_once:
                labels = waiting.popleft()
                draws, nearby = parts[labels], nearby_draws()
                inputs = partial(_inputs, labels, draws, sampling)
                if run := recall(inputs):
                    yield labels, run
                    continue
                points = None if nearby is None else draws.points_of(nearby, model.submodels)
                rng = sampling.rng(" ".join(labels))
                begun.append(chains := model.sample_part(draws, sampling, rng, progress))
                steps = stack.enter_context(closing(chains.run(points, draws.advised)))
                running[labels] = (steps, inputs)
            for labels, (steps, inputs) in list(running.items()):
                if run := next(steps):
                    del running[labels]
                    yield labels, once(inputs, lambda: run)
            if begun and meter.is_due():
                _show(meter, begun, len(waiting))


def _show(meter: Meter, begun: Sequence[nuts.Chains], waiting: int) -> None:
    done, planned, divergences = np.sum([chains.progress() for chains in begun], axis=0)
    planned += waiting * planned // len(begun)
    meter.update(done / planned, f"{done:,} of {planned:,} draws, {divergences} divergent")


def _inputs(labels: Labels, draws: PartDraws, sampling: Sampling) -> tuple[object, ...]:
    """All that decides a part's posterior, which where its chains start does not."""
    part = draws.part
    names = [variable.name for variable in part.variables]
    data = [(each.shape, each.tobytes()) for each in part.data()]
    return labels, names, part.fingerprint.digest, data, dict(sampling)


def keep_runs(fit: Fit) -> None:
    """Within ``reusing_series``, let a fit's own series stand for any later ones that are the same.
    Only a fit of several parts has any to spare."""
    model, labels = fit.model, list(fit.model.submodels.values())
    if len(labels) < 2 or len(parts := model_parts(model)) < 2:
        return
    posterior = model.for_arviz({"posterior": fit.posterior})["posterior"]
    checks = fit.convergence.filter([each.name for each in fields(Health)]).to_dict("records")
    for own, draws in parts.items():
        stats = fit.groups["sample_stats"].sel(series=own[0], drop=True).drop_vars(SAMPLE_DIMS)
        health = Health(**{str(k): v for k, v in checks[labels.index(own[0])].items()})
        run = partial(nuts.Run, draws.from_posterior(posterior), stats, health)
        once(partial(_inputs, own, draws, fit.sampling), run)


def sample_part(
    draws: PartDraws,
    sampling: Sampling,
    rng: np.random.Generator,
    progress: bool,
    **options: Any,
) -> nuts.Chains:
    density = draws.evaluator.density(progress=progress)

    def derive(points: np.ndarray) -> Arrays:
        free = draws.evaluator.constrained(density.split(points.reshape(-1, points.shape[-1])))
        return draws.complete(free, points.shape[:2])

    return nuts.Chains(density, sampling, rng, derive, **options)


def fit_draws(model: "Model", idata: object, *, checks: bool, seed: int | None) -> Fit:
    posterior, stats, observed = (
        _group(idata, name) for name in ("posterior", "sample_stats", "observed_data")
    )
    if not set(SAMPLE_DIMS) <= set(posterior.dims):
        raise InputError("fit_from takes ArviZ data with a posterior, as pm.sample returns.")
    known = {STAT_NAMES[name]: stats[name].variable for name in STAT_NAMES if name in stats}
    stats = xr.Dataset({n: v for n, v in known.items() if v.dims == SAMPLE_DIMS})
    parts, runs = model_parts(model), []
    for part in parts.values():
        _require_same_observations(part.observed(), observed)
        draws = part.from_posterior(posterior)
        runs.append(nuts.Run(draws, stats, check_draws(draws.values(), stats)))
    sizes = {"chains": posterior.sizes["chain"], "draws": posterior.sizes["draw"]}
    sampling = parse_settings(Sampling, sizes | ({} if seed is None else {"seed": seed}))
    return assemble(model, parts, runs, sampling, checks=checks)


def model_parts(model: "Model") -> dict[Labels, PartDraws]:
    """The parts that share nothing, by the labels of their series. Each series is in one part,
    and a variable that belongs to none of them goes with the first."""
    graph, submodels = model.graph, model.submodels
    members: dict[str, list[TensorVariable]] = {name: [] for name in submodels or [""]}
    for variable in graph.free_RVs:
        members.setdefault(submodel_of(variable.name, submodels), []).append(variable)
    strays = members.pop("", []) if "" not in submodels and submodels else []
    parts = independent_parts(graph, members.values())
    alone = [v for part in parts if set(part.free) <= set(strays) for v in part.free]
    if alone:
        first, *rest = members.values()
        parts = independent_parts(graph, [[*first, *alone], *rest])
    found, starts = {}, model.starting_values()
    if unknown := set(starts) - {variable.name for variable in graph.free_RVs}:
        raise ValueError(f"Only free variables have starting values, not {sorted(unknown)}.")
    for part in parts:
        names = dict.fromkeys(submodel_of(variable.name, submodels) for variable in part.free)
        labels = tuple(submodels[name] for name in names if name in submodels)
        found[labels] = PartDraws(part, model.unsaved, starts)
    return found


def assemble(
    model: "Model",
    parts: Mapping[Labels, PartDraws],
    runs: Sequence[nuts.Run],
    sampling: Sampling,
    *,
    checks: bool,
) -> Fit:
    arrays = [
        _part_arrays(model, labels, part, run, sampling, checks)
        for (labels, part), run in zip(parts.items(), runs, strict=True)
    ]
    return _joined(model, parts, runs, arrays, sampling)


def _part_arrays(
    model: "Model",
    labels: Labels,
    part: PartDraws,
    run: nuts.Run,
    sampling: Sampling,
    checks: bool,
) -> dict[str, Arrays]:
    found = {"posterior": run.draws}
    if checks:
        rng = sampling.rng(f"checks {' '.join(labels)}")
        count = min(sampling.draws, MAX_PRIOR_DRAWS)
        found |= part.checks(run.draws, count, model.unscored, model.beliefs, rng)
    return found


def _joined(
    model: "Model",
    parts: Mapping[Labels, PartDraws],
    runs: Sequence[nuts.Run],
    by_part: Sequence[Mapping[str, Arrays]],
    sampling: Sampling,
) -> Fit:
    graph, submodels = model.graph, model.submodels
    arrays = {group: _union(found[group] for found in by_part) for group in by_part[0]}
    observed = _union(part.observed() for part in parts.values())
    groups = {}
    for name, values in arrays.items():
        if name in OF_OBSERVATIONS:
            groups[name] = gather_observations(labelled(graph, values), submodels, model.observed)
        elif name == "log_prior":
            groups[name] = gather(labelled(graph, values), submodels).fillna(0.0)
        else:
            with_data = values | _changed_data(model, next(iter(values.values())).shape[:2])
            groups[name] = model.from_graph(gather(labelled(graph, with_data), submodels))
    groups["observed_data"] = gather_observations(
        labelled(graph, observed, leading=()), submodels, model.observed
    )
    # Without these, PyMC takes the data to have changed, and draws the states from their priors.
    constants = {each.name: each.get_value() for each in graph.data_vars if _is_set(each)}
    if constants:
        groups["constant_data"] = gather(labelled(graph, constants, leading=()), submodels)
    runs = [
        replace(run, health=_health(model, part, run))
        for part, run in zip(parts.values(), runs, strict=True)
    ]
    by_label = {label: run for labels, run in zip(parts, runs, strict=True) for label in labels}
    in_order = [by_label[label] for label in submodels.values()] or runs
    stats = [run.sample_stats for run in in_order]
    joined = (
        join_series(dict(zip(submodels.values(), stats, strict=True))) if submodels else stats[0]
    )
    groups["sample_stats"] = joined.assign_coords({d: groups["posterior"][d] for d in SAMPLE_DIMS})
    convergence = convergence_table(model.fitted_parts(), [run.health for run in in_order])
    notes, additions = model.fit_notes(), model.additions
    if additions:
        notes += (f"The model's graph was added to or changed: {', '.join(additions)}.",)
    return Fit(model, groups, convergence, sampling, notes=notes, additions=additions)


def _health(model: "Model", draws: PartDraws, run: nuts.Run) -> Health:
    """A method without chains explains its own failure."""
    if run.health.converged or run.health.what_to_try:
        return run.health
    free = labelled(model.graph, {each.name: run.draws[each.name] for each in draws.part.free})
    return explained(model, run.health, free, run.sample_stats)


def evaluate(graph: pm.Model, names: Sequence[str], draws: xr.Dataset) -> xr.Dataset:
    (part,) = independent_parts(graph, [graph.free_RVs])
    shape = [draws.sizes[dim] for dim in SAMPLE_DIMS]
    known = {*part.variables, *part.fingerprint.data}
    given = {
        graph[name]: values.transpose(*SAMPLE_DIMS, ...).data.reshape(-1, *values.shape[2:])
        for name, values in draws.items()
        if name not in names and graph.named_vars.get(name) in known
    }
    found = Evaluator(part).values([graph[name] for name in names], given)
    pairs = zip(names, found, strict=True)
    return xr.Dataset(labelled(graph, {n: v.reshape(*shape, *v.shape[1:]) for n, v in pairs}))


def _changed_data(model: "Model", shape: tuple[int, ...]) -> Arrays:
    """Data that the user set, as draws, so that analyses read them and not the model's own."""
    variables = [model.graph[name] for name in model.additions]
    data = {each.name: each.get_value() for each in variables if _is_set(each)}
    return {name: np.broadcast_to(values, (*shape, *values.shape)) for name, values in data.items()}


def _union(parts: Iterable[Arrays]) -> Arrays:
    return {name: values for part in parts for name, values in part.items()}


def _is_set(variable: TensorVariable) -> bool:
    """Whether ``pm.set_data`` can change it."""
    return hasattr(variable, "get_value")


def _group(idata: object, name: str) -> xr.Dataset:
    group = getattr(idata, name, None)
    return group.to_dataset() if isinstance(group, xr.DataTree) else group or xr.Dataset()


def _require_same_observations(own: Arrays, theirs: xr.Dataset) -> None:
    """Draws from before an addition or a change of data would pass for a fit that includes it."""
    for name, values in own.items() if theirs else ():
        same = name in theirs and theirs[name].size == values.size
        if not (same and np.allclose(theirs[name].data.ravel(), values.ravel(), 1e-9, 0, True)):
            raise InputError(
                f"These draws were not fitted to the graph's present '{name}'. Sample it again."
            )
