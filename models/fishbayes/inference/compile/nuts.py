"""nutpie's NUTS on a density, in legs: each chain of a leg goes on from where it stood.

nutpie would warm each chain up alone, from a few dozen draws of its own. Here the scales and
correlations are learnt between legs, from the draws of all chains or of a neighbouring fit, which
takes less than half of the gradients. A leg then runs in coordinates that they make nearly round.
"""

import dataclasses
import math
from collections.abc import Callable, Generator
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

# First, since it imports quietly the libraries that nutpie would import with their notices.
from fishbayes.inference.compile import ops  # noqa: F401

# isort: split
import numba
import numpy as np
import nutpie
import pyarrow
import xarray as xr
from nutpie.compile_pymc import CompiledPyMCModel
from threadpoolctl import threadpool_limits

from fishbayes.batch.tasks import in_worker
from fishbayes.inference.compile.density import Density, Sampled, evaluate, scaled
from fishbayes.inference.compile.kernels import c_function, kernel_digest
from fishbayes.inference.convergence import (
    MIN_ESS,
    STILL_WARMING,
    Health,
    check_draws,
    probability_error,
)
from fishbayes.inference.sampling import Sampling
from fishbayes.inference.storage import DRAW_BITS, rounded
from fishbayes.summary import SAMPLE_DIMS

Arrays = dict[str, np.ndarray]
#: From a seed, a point at which a chain may start.
Start = Callable[[int], np.ndarray]

# Steps of the first and last legs of the warm-up, and before the chains are extended.
WARM_UP_LEG, BEFORE_EXTENDING = 100, 60
# Until the scales are known, long trajectories and small steps are wasted.
SCOUTING = {"maxdepth": 5, "target_accept": 0.7}
LEARNING = {"maxdepth": 6, "target_accept": 0.8}
RETRY_TARGETS = (0.97, 0.995, 0.999)
# The Monte Carlo standard error of a probability of one half, the worst case.
MAX_PROBABILITY_ERROR = 0.02
LEARNT_FROM = 600
# Points for each chain, if a neighbouring fit is to shorten the warm-up.
FEWEST_NEARBY = 25
# Leaves the scale as it was in the directions that the draws say nothing about.
RIDGE = 0.01
# With more parameters, multiplying by a full matrix would cost more than it saves.
LARGEST_FULL_SCALE = 1500
POLL_SECONDS = 0.002
SPREAD_BITS = 11
SAMPLE_STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "step_size": "step_size",
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
    "n_steps": "n_steps",
}


@dataclass(frozen=True)
class Run:
    """One part's draws by name, over chain and draw, with the sampler's statistics."""

    draws: Arrays
    sample_stats: xr.Dataset
    health: Health


class Chains:
    """NUTS on a density. ``derive`` turns flat points, by chain and draw, into the draws to keep
    and to judge. The chains are at least ``thin`` times as long as that; ``options`` go to nutpie.
    Coordinates that are round already can do without ``learns_scale``.
    """

    def __init__(
        self,
        density: Sampled,
        sampling: Sampling,
        rng: np.random.Generator,
        derive: Callable[[np.ndarray], Arrays],
        *,
        jitter: float = 1.0,
        thin: int = 1,
        learns_scale: bool = True,
        **options: object,
    ):
        self.density, self._sampling, self._rng, self._derive = density, sampling, rng, derive
        self._jitter, self._length = jitter, thin * sampling.draws
        self._options, self._learns_scale = options, learns_scale
        # The latest points, by chain and draw, and the scale that was learnt before them.
        self._points: np.ndarray = np.empty(0)
        self._scale: np.ndarray | None = None
        self._leg: Leg | None = None
        self._steps_done, self._steps_planned, self._divergences = 0, 0, 0

    def finish(self) -> Run:
        """Sample to the end."""
        with threadpool_limits(1), closing(self.run()) as steps:
            return next(filter(None, steps))

    def progress(self) -> tuple[int, int, int]:
        """The steps done and planned by all chains, warm-up included, and their divergences."""
        steps, divergences = self._leg.progress() if self._leg else (0, 0)
        return self._steps_done + steps, self._steps_planned, self._divergences + divergences

    def run(
        self,
        nearby: np.ndarray | None = None,
        advised: Callable[[Arrays], np.ndarray] | None = None,
    ) -> Generator[Run | None, None, None]:
        """Yields None while nutpie's threads work, which need no Python, and at last the run.

        The chains are extended until they pass the checks and ``advised``, the quantities that
        managers read probabilities of, are precise enough. They are thinned to the draws asked for.
        A divergence discards the draws so far, is counted, and is followed by smaller steps.
        ``nearby`` points, one a row, take the place of all but two legs of the warm-up.
        """
        sampling, length = self._sampling, self._length
        longest = length * 2 ** (sampling.retries + 1) if sampling.retries else length
        targets = (each for each in RETRY_TARGETS if each > sampling.target_accept)
        target, retries, discarded = sampling.target_accept, sampling.retries, []
        tune = yield from self._warm_up(nearby)
        legs: list[xr.Dataset] = []
        while True:
            more = length - sum(leg.sizes["draw"] for leg in legs)
            options = self._options | {"target_accept": target}
            legs.append((yield from self._go_on(tune, more, options)))
            whole = xr.concat(legs, "draw")
            run = self._judged(whole)
            health, tune = run.health, min(sampling.tune, WARM_UP_LEG)
            if retries and (health.divergences or not health.max_rhat < STILL_WARMING):
                if sampling.chains == 1 and not health.divergences:
                    break
                if health.divergences:
                    discarded.append(int(health.divergences))
                    target = next(targets, target)
                legs, retries = [], retries - 1
                continue
            error = probability_error(advised(run.draws)) if advised else 0.0
            is_enough = health.converged and error <= MAX_PROBABILITY_ERROR
            if is_enough or health.divergences or length >= longest:
                break
            # Chains that are still slow after this long are stuck where the steps are too large.
            if not health.converged and length >= 3 * self._length:
                target = next(targets, target)
            length = min(longest, math.ceil(length * _growth(health, error)))
            tune = min(tune, BEFORE_EXTENDING)
        said = [f"retried with target_accept {target:g}"] if target > sampling.target_accept else []
        if discarded:
            said.append(f"{len(discarded)} earlier run(s) discarded for divergences")
        note = "; ".join(filter(None, [*said, health.note]))
        health = dataclasses.replace(health, discarded_divergences=sum(discarded), note=note)
        yield dataclasses.replace(run, health=health)

    def _warm_up(self, nearby: np.ndarray | None) -> Generator[None, None, int]:
        """All of it but the last leg, whose length is returned: the draws follow on from that."""
        sampling = self._sampling
        last = min(WARM_UP_LEG, sampling.tune // 2)
        legs = _doubling(sampling.tune - last)
        # Whitened coordinates have a start of their own, and the points are not in them.
        if nearby is not None and isinstance(self.density, Density):
            possible = [at for at in nearby if np.isfinite(evaluate(self.density, at)[1]).all()]
            each = len(possible) // sampling.chains
            if each >= FEWEST_NEARBY:
                shuffled = self._rng.permutation(possible)[: each * sampling.chains]
                # Without one leg to learn this posterior's own scales, divergences are common.
                self._points, legs = shuffled.reshape(sampling.chains, each, -1), legs[:1]
        self._steps_planned = sampling.chains * (sum(legs) + last + self._length)
        for steps in legs:
            yield from self._go_on(steps, 0, LEARNING if self._points.size else SCOUTING)
        return last

    def _go_on(self, tune: int, draws: int, options: dict) -> Generator[None, None, xr.Dataset]:
        """One leg. Its draws are returned in the density's own coordinates."""
        density, chains, is_first = self.density, self._sampling.chains, not self._points.size
        if is_first:
            starts: list[Start] = [self._scattered] * chains
        else:
            density, ends = self._rounder()
            starts = [_always(end) for end in ends]
            # The scales only need polishing, so nutpie keeps all that it has seen of them.
            options = (
                dict.fromkeys(["window_switch_freq", "early_window_switch_freq"], tune) | options
            )
        steps = chains * (tune + draws)
        self._steps_planned = max(self._steps_planned, self._steps_done + steps)
        seeds = self._rng.integers(2**63, size=chains).tolist()
        with closing(Leg(density, starts, seeds, tune, draws, options)) as self._leg:
            while not self._leg.is_finished():
                yield None
            trace = self._leg.trace()
        if self._scale is not None:
            trace["point"].data = trace["point"].data @ self._scale.T
        found = trace.isel(draw=slice(tune, None))
        # The first half of the first leg is the way in from wherever the chains began.
        self._points = trace["point"].data[:, tune // 2 if is_first else tune // 5 :]
        self._leg, self._steps_done = None, self._steps_done + steps
        self._divergences += int(found["diverging"].sum())
        return found

    def _scattered(self, seed: int) -> np.ndarray:
        start = self.density.start
        return start + self._jitter * np.random.default_rng(seed).uniform(-1, 1, start.size)

    def _rounder(self) -> tuple[Sampled, np.ndarray]:
        """The density with the scale of the latest points, and where each chain stands in it."""
        chains, _, size = self._points.shape
        if size > LARGEST_FULL_SCALE or not self._learns_scale:
            return self.density, self._points[:, -1]
        points = _evenly(self._points, max(LEARNT_FROM, 2 * size) // chains)
        gradients = np.apply_along_axis(lambda at: evaluate(self.density, at)[1], 2, points)
        scale = np.eye(size) if self._scale is None else self._scale
        scale = scale @ learnt_scale(points @ np.linalg.inv(scale).T, gradients @ scale)
        self._scale = scale
        return scaled(self.density, scale), np.linalg.solve(scale, self._points[:, -1].T).T

    def _judged(self, whole: xr.Dataset) -> Run:
        count, length = self._sampling.draws, whole.sizes["draw"]
        at = np.arange(count) * length // count
        draws = self._derive(_coarsened(whole["point"].data[:, at]))
        stats = whole.drop_vars("point").isel(draw=at)
        # A kept draw answers for the divergences of those dropped after it.
        stats["diverging"].data = np.logical_or.reduceat(whole["diverging"].data, at, axis=1)
        # E-BFMI and the energy plot rest on the change from one step to the very next.
        stats["energy"].data = whole["energy"].data[:, -count:]
        return Run(draws, stats, check_draws(draws.values(), whole))


def learnt_scale(points: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """The matrix that takes a standard normal closest to a density, from its points and gradients
    by chain and draw, in Fisher divergence (Seyboldt, Carlson and Carpenter's idea in nutpie).

    For a normal density it is exact, as soon as there are more points than parameters.
    """
    size = points.shape[-1]
    points, gradients = (
        (each - each.mean(axis=1, keepdims=True)).reshape(-1, size) for each in (points, gradients)
    )
    with np.errstate(all="ignore"):
        units = np.sqrt(points.std(axis=0) / gradients.std(axis=0))
    if not (np.isfinite(units).all() and units.all()):
        return np.eye(size)
    spread, steepness = (
        each.T @ each / len(each) + RIDGE * np.eye(size)
        for each in (points / units, gradients * units)
    )
    root, inverse_root = _powers(steepness, 0.5, -0.5)
    (fourth_root,) = _powers(root @ spread @ root, 0.25)
    half = inverse_root @ fourth_root
    return units[:, None] * np.transpose(np.linalg.qr(half.T, mode="r"))


def _powers(matrix: np.ndarray, *powers: float) -> list[np.ndarray]:
    values, vectors = np.linalg.eigh(matrix)
    return [vectors * values.clip(RIDGE**2) ** power @ vectors.T for power in powers]


def _doubling(steps: int) -> list[int]:
    """Legs that add up to so many steps, each about as long as all before it."""
    legs = [min(steps, WARM_UP_LEG)]
    while (left := steps - sum(legs)) >= WARM_UP_LEG // 2:
        legs.append(left if left < 2 * sum(legs) else sum(legs))
    legs[-1] += left
    return legs


def _growth(health: Health, error: float) -> float:
    """How many times as long the chains should be, with a margin that spares most a third leg."""
    least = min(health.min_ess_bulk, health.min_ess_tail)
    shortfall = np.fmax(MIN_ESS / least, (error / MAX_PROBABILITY_ERROR) ** 2)
    return float(np.clip(1.4 * shortfall, 1.5, 3))


def _always(point: np.ndarray) -> Start:
    return lambda _: point


def _evenly(points: np.ndarray, most: int) -> np.ndarray:
    return points[:, :: math.ceil(points.shape[1] / most)]


def _coarsened(points: np.ndarray) -> np.ndarray:
    """Without digits far below each element's spread, which would only fill the saved file."""
    _, exponent = np.frexp(points.std(axis=1).min(axis=0))
    fine = np.ldexp(np.rint(np.ldexp(points, SPREAD_BITS - exponent)), exponent - SPREAD_BITS)
    return np.where(np.isfinite(fine), fine, points)


class Leg:
    """A sampler for each chain, since only so can each be given its own start. Each has its own
    seed too, so the draws are the same on any number of cores."""

    def __init__(
        self,
        density: Sampled,
        starts: list[Start],
        seeds: list[int],
        tune: int,
        draws: int,
        options: dict,
    ):
        # nutpie holds only addresses in the density's arrays.
        self._density, self._steps = density, tune + draws
        self._settings = {"tune": tune, "draws": max(draws, 1), "chains": 1, "cores": 1} | options
        self._waiting = list(zip(starts, seeds, strict=True))
        self._running: list[Any] = []
        # Each finished chain's tables of points and of statistics.
        self._finished: list[tuple[Any, Any]] = []

    def is_finished(self) -> bool:
        """Start what can be started: in a batch's worker, which has one core, a chain at a time."""
        with suppress(TimeoutError):
            while self._running:
                trace = self._running[0].wait(timeout=POLL_SECONDS)
                (points,), (stats,) = trace.get_arrow_trace()
                self._finished.append((points, stats))
                self._running.pop(0)
        while self._waiting and not (in_worker() and self._running):
            start, seed = self._waiting.pop(0)
            quietly = {"blocking": False, "progress_bar": False, "return_raw_trace": True}
            model = _for_nutpie(self._density, start)
            self._running.append(nutpie.sample(model, seed=seed, **quietly, **self._settings))
        return not self._running

    def progress(self) -> tuple[int, int]:
        """Steps so far, and divergences after the warm-up."""
        tables = [stats for _, stats in self._finished]
        for sampler in self._running:
            tables += sampler.inspect().get_arrow_trace()[1]
        flags = [_column(stats, "diverging")[: self._steps] for stats in tables]
        return sum(map(len, flags)), sum(each[self._settings["tune"] :].sum() for each in flags)

    def trace(self) -> xr.Dataset:
        """Every step, warm-up included."""
        size = self._density.start.size
        points = np.array([_column(each, "point").reshape(-1, size) for each, _ in self._finished])
        variables: dict[str, tuple] = {"point": ((*SAMPLE_DIMS, "element"), points)}
        for theirs, ours in SAMPLE_STATS.items():
            values = np.array([_column(stats, theirs) for _, stats in self._finished])
            variables[ours] = (SAMPLE_DIMS, rounded(values, DRAW_BITS))
        return xr.Dataset(variables).isel(draw=slice(self._steps))

    def close(self) -> None:
        """Stop the chains that are still running, as after Ctrl-C or an error in one of them."""
        while self._running:
            with suppress(RuntimeError, ValueError):
                self._running.pop().cancel()


def _column(table: Any, name: str) -> np.ndarray:
    values = pyarrow.array(table.column(name))
    return (values.flatten() if name == "point" else values).to_numpy(zero_copy_only=False)


def _copy_point(size: int, _: int, point: np.ndarray, out: np.ndarray, data: int) -> int:
    for at in range(size):
        out[at] = point[at]
    return 0


@cache
def _point_copier() -> numba.core.ccallback.CFunc:
    signature = "int64(int64, int64, CPointer(float64), CPointer(float64), voidptr)"
    return c_function(_copy_point, signature, kernel_digest(_copy_point))


def _for_nutpie(density: Sampled, start: Start) -> CompiledPyMCModel:
    """nutpie's model of a density, whose draws are the flat points themselves."""
    size = density.start.size
    unused = dict.fromkeys(field.name for field in dataclasses.fields(CompiledPyMCModel))
    given = {
        "compiled_logp_func": density.code.function,
        "compiled_expand_func": _point_copier(),
        "initial_point_func": lambda seed: np.ascontiguousarray(start(seed)),
        "user_data": density.table,
        "n_expanded": size,
        "shape_info": (["point"], [slice(0, size)], [(size,)]),
        "dims": {},
        "_n_dim": size,
        "_shapes": {"point": (size,)},
        "_coords": {},
    }
    return CompiledPyMCModel(**unused | given)
