"""A PyMC graph compiled once by nutpie, then sampled or maximised for any data of its shape."""

import dataclasses
import inspect
import warnings
from collections import OrderedDict
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from fishbayes.batch.tasks import in_worker
from fishbayes.inference.convergence import Health, check_convergence, import_arviz
from fishbayes.inference.sampling import Sampling
from fishbayes.progress import announce

Arrays = Mapping[str, Any]
GRAPHS_KEPT = 16
PACKED_DATA = "packed_data"
RETRY_TARGET_ACCEPT = (0.97, 0.995, 0.999)
SAMPLE_STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "step_size": "step_size",
    "depth": "tree_depth",
    "n_steps": "n_steps",
}


def pack(data: Arrays) -> np.ndarray:
    return np.concatenate([np.ravel(data[name]) for name in sorted(data)], dtype=float)


@dataclass(frozen=True)
class Run:
    """The draws of one graph on one data set, with ArviZ's names for the sampler's statistics."""

    posterior: xr.Dataset
    sample_stats: xr.Dataset
    health: Health


class CompiledGraph:
    """``data`` replaces the graph's ``pm.Data`` by name. ``start`` gives starting values by the
    name of the unconstrained variable (``sd_log__``); the others start where PyMC would.

    The draws hold the free variables and the deterministics. ``layout`` gives each unconstrained
    variable's slice of a flat point.
    """

    def __init__(self, graph: Any):
        import_arviz()
        import nutpie
        import pytensor

        # nutpie runs two helper graphs once each; compiling those would take longer than the model.
        # PyTensor 2 can fail to fuse a graph, which leaves it valid but prints a traceback.
        with (
            pytensor.config.change_flags(mode="FAST_COMPILE", cxx="", on_opt_error="ignore"),
            warnings.catch_warnings(action="ignore", category=UserWarning),
        ):
            self._compiled = nutpie.compile_pymc_model(graph, jitter_rvs=set())
        self._default_start = self._compiled.initial_point_func(0)
        self._variables = [variable.name for variable in graph.free_RVs + graph.deterministics]
        self.layout = dict(zip(*self._compiled.shape_info[:2], strict=True))
        self._shared = {
            variable.name: variable
            for function in (self._compiled.logp_func, self._compiled.expand_func)
            for variable in function.get_shared()
        }

    def sample(
        self,
        data: Arrays,
        sampling: Sampling,
        rng: np.random.Generator,
        *,
        start: Arrays | None = None,
        jitter: float = 1.0,
        derive: Callable[[xr.Dataset], xr.Dataset] = lambda posterior: posterior,
        watch: Callable[[xr.Dataset], xr.Dataset] = lambda posterior: posterior,
        **sampler_options: Any,
    ) -> Run:
        """Sample with NUTS, and again with smaller steps while the checks fail.

        Draws with a divergence are thrown away; sound ones are kept, and the chains doubled.
        ``derive`` turns raw draws into the posterior to keep; ``watch`` picks from that what
        convergence is judged on. Longer chains are thinned, so every run has the same shape.
        """
        centre = self.flatten(start or {})
        model = dataclasses.replace(
            self._compiled.with_data(**self._in_use(data)),
            initial_point_func=lambda seed: (
                centre + np.random.default_rng(seed).uniform(-jitter, jitter, centre.size)
            ),
        )
        targets = [max(sampling.target_accept, target) for target in RETRY_TARGET_ACCEPT]
        traces: list[xr.DataTree] = []
        thin = 1
        for attempt, target in enumerate([sampling.target_accept, *targets[: sampling.retries]]):
            trace = _run_nutpie(
                model,
                draws=sampling.draws * thin,
                tune=sampling.tune * (2 if attempt else 1),
                chains=sampling.chains,
                target_accept=target,
                seed=int(rng.integers(2**63)),
                **sampler_options,
            )
            thin *= 2 if traces else 1
            traces.append(trace)
            stats = _joined(traces, "sample_stats", list(SAMPLE_STATS)).rename(SAMPLE_STATS)
            # A thinned draw answers for the divergences of those dropped beside it.
            diverging = stats["diverging"].to_numpy().reshape(sampling.chains, -1, thin)
            stats = _thinned(stats, thin).assign(
                diverging=(("chain", "draw"), diverging.any(axis=2))
            )
            posterior = derive(_thinned(_joined(traces, "posterior", self._variables), thin))
            health = check_convergence(watch(posterior), int(diverging.sum()))
            if health.converged:
                break
            if diverging.any():
                traces = []
        if attempt and not health.note:
            longer = f" and chains {thin} times as long" * (thin > 1)
            note = f"retried with target_accept {target:g}{longer}"
            health = dataclasses.replace(health, note=note)
        return Run(posterior, stats, health)

    def log_density(self, data: Arrays) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
        """The log posterior density and its gradient at a flat unconstrained point."""
        return self._bound(self._compiled.logp_func, data)

    def expand(self, data: Arrays, points: np.ndarray) -> xr.Dataset:
        """Flat unconstrained points, one a row, as one chain of labelled draws."""
        function = self._bound(self._compiled.expand_func, data)
        values = np.stack([function(point)[0] for point in points])
        variables = {}
        for name in self._variables:
            shape = self._compiled.shapes[name]
            dims = self._compiled.dims.get(name) or [f"{name}_dim_{i}" for i in range(len(shape))]
            own = values[:, self.layout[name]].reshape(1, len(points), *shape)
            variables[name] = (("chain", "draw", *dims), own)
        draws = xr.Dataset(variables, coords={"chain": [0], "draw": np.arange(len(points))})
        coords = self._compiled.coords
        return draws.assign_coords({dim: coords[dim] for dim in draws.dims if dim in coords})

    def flatten(self, start: Arrays) -> np.ndarray:
        """The flat unconstrained point with these values, and PyMC's defaults for the rest."""
        point = self._default_start.copy()
        for name, value in start.items():
            point[self.layout[name]] = np.ravel(value)
        return point

    def _in_use(self, data: Arrays) -> dict[str, Any]:
        """The data that survived graph rewriting. Omitting any would reuse another series' own."""
        return {name: pack(data) if name == PACKED_DATA else data[name] for name in self._shared}

    def _bound(self, function: Any, data: Arrays) -> Callable[[np.ndarray], Any]:
        values, data = [], self._in_use(data)
        for variable in function.get_shared():
            values.append(np.array(data[variable.name], dtype=variable.dtype, order="C"))
            # Read-only, as nutpie passes them, so that Numba reuses the same machine code.
            values[-1].flags.writeable = False
        return lambda point: function.vm.jit_fn(np.array(point, dtype=float), *values)


_compiled_graphs: OrderedDict[Hashable, CompiledGraph] = OrderedDict()


def compile_once(
    structure: Hashable, build: Callable[[], Any], *, progress: bool = False
) -> CompiledGraph:
    """This process's compiled graph for a structure: all that ``build`` uses except ``pm.Data``."""
    if structure not in _compiled_graphs:
        announce("Compiling the model (slowest the first time on a machine)", show=progress)
        _compiled_graphs[structure] = CompiledGraph(build())
        if len(_compiled_graphs) > GRAPHS_KEPT:
            _compiled_graphs.popitem(last=False)
    _compiled_graphs.move_to_end(structure)
    return _compiled_graphs[structure]


def _joined(traces: list[xr.DataTree], group: str, names: list[str]) -> xr.Dataset:
    return xr.concat([trace[group].to_dataset()[names] for trace in traces], "draw")


def _thinned(draws: xr.Dataset, thin: int) -> xr.Dataset:
    kept = draws.isel(draw=slice(None, None, thin)).drop_attrs()
    return kept.assign_coords(draw=np.arange(kept.sizes["draw"]))


def _run_nutpie(model: Any, *, low_rank: bool = True, **options: Any) -> xr.DataTree:
    import nutpie

    if "adaptation" in inspect.signature(nutpie.sample).parameters:
        options["adaptation"] = "low_rank" if low_rank else "diag"
    else:
        options["low_rank_modified_mass_matrix"] = low_rank
    if in_worker():
        options.setdefault("cores", 1)
    with threadpool_limits(1):
        # A blocking call would swallow Ctrl-C and return the unfinished chains as if complete.
        sampler = nutpie.sample(
            model, blocking=False, progress_bar=False, save_warmup=False, **options
        )
        try:
            trace = sampler.wait()
        except KeyboardInterrupt:
            sampler.cancel()
            raise
    return trace if isinstance(trace, xr.DataTree) else trace.to_datatree()
