"""Log recruits that depend on earlier ones, through the spawners that those became.

The density needs no recurrence: the value gives the spawners, and so the residuals. Since each year
depends only on earlier ones, the Jacobian is 1. Only a random draw has to be built up year by year.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fishbayes.inference.graphs import Apply, Op, pm, pt, pytensor
from fishbayes.recruitment.distribution import LogRecruits, LogRecruitsRV

OWN_PARAMETERS = len(LogRecruitsRV.ndims_params)


class Effect(NamedTuple):
    """A small graph of its own, from log recruits and other ``inputs`` to what they add."""

    inputs: tuple[Any, ...]
    output: Any


def with_feedback(residuals: Any, effect_of: Callable[[Any], Any]) -> Any:
    """The random variable ``x = residuals + effect_of(x)``, where ``residuals`` is a
    ``LogRecruits.dist``. ``effect_of`` may use any other variables of the graph."""
    value = pt.vector()
    added = effect_of(value)
    traversal = pytensor.graph.traversal
    used = [
        each
        for each in traversal.truncated_graph_inputs([added], [value])
        if each is not value and not isinstance(each, pytensor.graph.basic.Constant)
    ]
    inner = {each: each.type() for each in used}
    effect = Effect((value, *inner.values()), pytensor.graph.clone_replace(added, inner))
    return _variable(effect, [*residuals.owner.op.dist_params(residuals.owner), *used], None)


class Settled(Op):
    """The solution of ``x = residuals + effect(x, *others)``. Each pass settles at least one more
    year. Leading axes are a batch."""

    __props__ = ("effect",)

    def __init__(self, effect: Effect):
        self.effect = effect

    def make_node(self, residuals: Any, *others: Any) -> Apply:
        return Apply(self, [residuals, *others], [pt.tensor(shape=(None,) * residuals.ndim)])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        batch = inputs[0].shape[:-1]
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
            for _ in range(residuals.shape[-1]):
                before, value = value, residuals + effect(value, *others)
                if np.array_equal(before, value):
                    break
        outputs[0][0] = value.reshape(inputs[0].shape)


def _varies(variable: Any) -> bool:
    """Whole numbers are lengths and positions, which are the same in every draw."""
    return variable.dtype.startswith("float")


@lru_cache(maxsize=16)
def _over_rows(effect: Effect) -> Any:
    rows = {
        each: pt.tensor(shape=(None, *each.type.shape)) if _varies(each) else each.type()
        for each in effect.inputs
    }
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        added = pytensor.graph.vectorize_graph(effect.output, rows)
        return pytensor.function(list(rows.values()), added, on_unused_input="ignore")


class FeedbackRV(pm.distributions.SymbolicRandomVariable):
    name = "stock_recruit"
    _print_name = ("StockRecruit", "\\operatorname{StockRecruit}")

    @property
    def effect(self) -> Effect:
        return self.inner_outputs[1].owner.op.effect

    def rv_op(self, *parameters: Any, size: Any = None, rng: Any = None) -> Any:
        return _variable(self.effect, parameters, size, rng)


def _variable(effect: Effect, parameters: Sequence[Any], size: Any, rng: Any = None) -> Any:
    own, others = parameters[:OWN_PARAMETERS], parameters[OWN_PARAMETERS:]
    node = LogRecruitsRV.rv_op(*own, size=size, rng=rng).owner
    inputs = [each.type() for each in (*node.inputs, *others)]
    next_rng, residuals = node.op.make_node(*inputs[: len(node.inputs)]).outputs
    cores = "".join(
        f",({','.join(f'd{at}_{axis}' for axis in range(core.ndim))})"
        for at, core in enumerate(effect.inputs[1:])
    )
    return FeedbackRV(
        inputs=inputs,
        outputs=[next_rng, Settled(effect)(residuals, *inputs[len(node.inputs) :])],
        extended_signature=LogRecruitsRV.extended_signature.replace("->", f"{cores}->"),
    )(*node.inputs, *others)


@pm.logprob.abstract._logprob.register(FeedbackRV)
def _log_density(op: FeedbackRV, values: Any, _: Any, __: Any, *parameters: Any, **___: Any) -> Any:
    (value,) = values
    # Spelt out, the spawners are merged with the graph's own and computed once.
    given = dict(zip(op.effect.inputs, [value, *parameters[OWN_PARAMETERS:]], strict=True))
    added = pytensor.graph.clone_replace(op.effect.output, given)
    return LogRecruits.logp(value - added, *parameters[:OWN_PARAMETERS])


@pm.distributions.distribution._support_point.register(FeedbackRV)
def _start(_: FeedbackRV, rv: Any, __: Any, size: Any, expected: Any, *___: Any) -> Any:
    return LogRecruits.support_point(rv, size, expected)
