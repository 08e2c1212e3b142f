"""Recurrences over time as single nodes of a graph, where ``scan`` would be far slower.

The linear one is behind survival and autoregression. The other is a process that depends on its own
past through the stock: recruits on spawners, F on abundance.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple

import numpy as np

from fishbayes.inference.compile.kernels import kernel, kernel_digest
from fishbayes.inference.compile.ops import (
    Apply,
    Op,
    Variable,
    pm,
    pt,
    pytensor,
    register_funcify_default_op_cache_key,
)
from fishbayes.inference.compile.parts import uncompiled_function


def recurrence(
    first: Variable, carried: Variable, added: Variable, *, backward: bool = False
) -> Variable:
    """``x[0] = first`` and ``x[t + 1] = carried[t] * x[t] + added[t]``, along the last axis.

    ``carried`` and ``added`` have the shape of ``x``, and their last values go unused. With
    ``backward`` it starts from the last value and runs to the first.
    """
    return Recurrence(backward=backward)(first, carried, added)


@kernel
def _run(first: float, carried: np.ndarray, added: np.ndarray, backward: bool) -> np.ndarray:
    if carried.size != added.size:
        raise ValueError("A recurrence takes arrays of one length.")
    values = np.empty(added.size)
    for step in range(added.size):
        at = added.size - 1 - step if backward else step
        values[at] = first
        first = carried[at] * first + added[at]
    return values


class Recurrence(Op):
    __props__ = ("backward", "kernel")

    def __init__(self, *, backward: bool):
        self.backward = backward
        self.kernel = kernel_digest(_run)[:16]

    def make_node(self, *inputs: Variable) -> Apply:
        first, carried, added = (pt.as_tensor(value).astype("float64") for value in inputs)
        rank = max(first.ndim + 1, carried.ndim, added.ndim)
        return Apply(self, [first, carried, added], [pt.tensor(shape=(None,) * rank)])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[list]) -> None:
        first, carried, added = inputs
        outputs[0][0] = _run_batch(first, carried, added, self.backward)

    def infer_shape(self, *arguments: Any) -> list[Any]:
        node = next(each for each in arguments if isinstance(each, Apply))
        if node.outputs[0].ndim > 1:
            raise pytensor.tensor.exceptions.ShapeError
        return [arguments[-1][2]]

    def pullback(
        self, inputs: list[Variable], outputs: list[Variable], seeds: list[Variable]
    ) -> list[Variable]:
        """The same recurrence, run the other way, carries each value's pull to those before it."""
        _, carried, _ = inputs
        pull = Recurrence(backward=not self.backward)(0.0, carried, seeds[0])
        at = -1 if self.backward else 0
        return [seeds[0][..., at] + carried[..., at] * pull[..., at], pull * outputs[0], pull]

    # PyTensor 3 renamed L_op, and warns about the old name.
    if not hasattr(Op, "pullback"):
        L_op = pullback


def _run_batch(
    first: np.ndarray, carried: np.ndarray, added: np.ndarray, backward: bool
) -> np.ndarray:
    shape = np.broadcast_shapes((*np.shape(first), 1), carried.shape, added.shape)
    values = np.empty(shape)
    for at in range(shape[-1])[:: -1 if backward else 1]:
        values[..., at] = first
        first = carried[..., at] * first + added[..., at]
    return values


@pytensor.graph.replace._vectorize_node.register(Recurrence)
def _over_a_batch(op: Recurrence, _: Apply, *inputs: Variable) -> Apply:
    return op.make_node(*inputs)


@register_funcify_default_op_cache_key(Recurrence)
def _as_numba(op: Recurrence, node: Apply, **_: object) -> Callable[..., np.ndarray]:
    from pytensor.link.numba.dispatch.basic import generate_fallback_impl, numba_njit

    if node.outputs[0].ndim > 1:
        return generate_fallback_impl(op, node=node)
    backward = op.backward

    @numba_njit(fastmath=False)
    def linear_recurrence(first: np.ndarray, carried: np.ndarray, added: np.ndarray) -> np.ndarray:
        return _run(first.item(), carried, added, backward)

    return linear_recurrence


class Effect(NamedTuple):
    """A small graph of its own, from the process and other ``inputs`` to what they add."""

    inputs: tuple[Variable, ...]
    output: Variable


class Settled(Op):
    """The solution of ``x = residuals + effect(x, *others)``. Each pass settles at least one more
    year, which is the first of its own axes. Those before are a batch."""

    __props__ = ("effect",)

    def __init__(self, effect: Effect):
        self.effect = effect

    def make_node(self, residuals: Variable, *others: Variable) -> Apply:
        return Apply(self, [residuals, *others], [pt.tensor(shape=(None,) * residuals.ndim)])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[list]) -> None:
        batch = inputs[0].shape[: -self.effect.inputs[0].ndim]
        rows = []
        for given, core in zip(inputs, self.effect.inputs, strict=True):
            shape = given.shape[given.ndim - core.ndim :]
            by_row = np.broadcast_to(given, (*batch, *shape)).reshape(
                np.prod(batch, dtype=int), *shape
            )
            rows.append(by_row if _varies(core) else np.asarray(by_row[0]))
        effect, (residuals, *others) = _over_rows(self.effect), rows
        value = residuals
        with np.errstate(all="ignore"):
            for _ in range(residuals.shape[1]):
                before, value = value, residuals + effect(value, *others)[0]
                if np.array_equal(before, value, equal_nan=True):
                    break
        outputs[0][0] = value.reshape(inputs[0].shape)


def _varies(variable: Variable) -> bool:
    """Whole numbers are lengths and positions, which are the same in every draw."""
    return variable.dtype.startswith("float")


@lru_cache(maxsize=16)
def _over_rows(effect: Effect) -> Callable[..., list[np.ndarray]]:
    rows = {
        each: pt.tensor(shape=(None, *each.type.shape)) if _varies(each) else each.type()
        for each in effect.inputs
    }
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        added = pytensor.graph.vectorize_graph(effect.output, rows)
        return uncompiled_function(list(rows.values()), [added])


def _others_used(added: Variable, value: Variable) -> list[Variable]:
    """What ``added`` takes from the rest of the graph, with no random variable left inside."""
    walk = pytensor.graph.traversal
    outside = walk.truncated_graph_inputs([added], [value])
    # PyTensor cuts through a random variable whose own inputs are also used directly.
    outside += [
        each
        for each in walk.ancestors([added], outside)
        if each.owner and isinstance(each.owner.op, pm.logprob.abstract.MeasurableOp)
    ]
    needed = set(walk.ancestors([added], outside)) - {value}
    return [
        each
        for each in dict.fromkeys(outside)
        if each in needed and not isinstance(each, pytensor.graph.basic.Constant)
    ]


class FeedbackRV(pm.distributions.SymbolicRandomVariable):
    """A subclass names the distribution of its ``residuals``.

    The density needs no recurrence: the value gives the stock, and so the residuals. Since each
    year depends only on earlier ones, the Jacobian is 1. Only a draw is built up year by year.
    """

    residuals: ClassVar[type[pm.Distribution]]

    @classmethod
    def around(cls, residuals: Variable, effect_of: Callable[[Variable], Variable]) -> Variable:
        """The random variable ``x = residuals + effect_of(x)``, where ``residuals`` is a
        ``.dist()``. ``effect_of`` may use any other variables of the graph, but add none."""
        value = pt.tensor(shape=(None,) * residuals.owner.op.ndim_supp)
        added = effect_of(value)
        used = _others_used(added, value)
        inner = {each: each.type() for each in used}
        effect = Effect((value, *inner.values()), pytensor.graph.clone_replace(added, inner))
        own = residuals.owner.op.dist_params(residuals.owner)
        return cls._variable(effect, [*own, *used], None)

    @classmethod
    def split(cls, parameters: Sequence[Variable]) -> tuple[Sequence[Variable], Sequence[Variable]]:
        """Into those of the residuals and those of the effect."""
        own = len(cls.residuals.rv_type.ndims_params)
        return parameters[:own], parameters[own:]

    @property
    def effect(self) -> Effect:
        return self.inner_outputs[1].owner.op.effect

    def rv_op(
        self, *parameters: Variable, size: Variable | None = None, rng: Variable | None = None
    ) -> Variable:
        return self._variable(self.effect, parameters, size, rng)

    @classmethod
    def _variable(
        cls, effect: Effect, given: Sequence[Variable], size: Variable, rng: Variable | None = None
    ) -> Variable:
        own, others = cls.split(given)
        node = cls.residuals.rv_op(*own, size=size, rng=rng).owner
        inputs = [each.type() for each in (*node.inputs, *others)]
        next_rng, residuals = node.op.make_node(*inputs[: len(node.inputs)]).outputs
        cores = "".join(
            f",({','.join(f'd{at}_{axis}' for axis in range(core.ndim))})"
            for at, core in enumerate(effect.inputs[1:])
        )
        return cls(
            inputs=inputs,
            outputs=[next_rng, Settled(effect)(residuals, *inputs[len(node.inputs) :])],
            extended_signature=node.op.extended_signature.replace("->", f"{cores}->"),
        )(*node.inputs, *others)


@pm.logprob.abstract._logprob.register(FeedbackRV)
def _log_density(
    op: FeedbackRV,
    values: list[Variable],
    _: object,
    __: object,
    *parameters: Variable,
    **___: object,
) -> Variable:
    (value,), (own, others) = values, op.split(parameters)
    # Spelt out, the stock is merged with the graph's own and computed once.
    given = dict(zip(op.effect.inputs, [value, *others], strict=True))
    return op.residuals.logp(value - pytensor.graph.clone_replace(op.effect.output, given), *own)


@pm.distributions.distribution._support_point.register(FeedbackRV)
def _start(
    op: FeedbackRV, rv: Variable, _: Variable, size: Variable, *parameters: Variable
) -> Variable:
    return op.residuals.support_point(rv, size, *op.split(parameters)[0])
