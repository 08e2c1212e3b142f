"""A PyTensor mode that compiles nothing, and still works on whole arrays.

``FAST_COMPILE`` calls Python once for each element of a product of three or more arrays, and of a
few other operations that have no NumPy function. That is a hundred times slower than NumPy.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from fishbayes.inference.graphs import Apply, Op, pt, pytensor

scalar = pytensor.scalar
rewriting = pytensor.graph.rewriting.basic
ON_ARRAYS = {
    scalar.Add: lambda *terms: reduce(np.add, terms),
    scalar.Mul: lambda *factors: reduce(np.multiply, factors),
    scalar.Second: lambda shaped, values: np.full(np.broadcast(shaped, values).shape, values),
    scalar.Cast: np.array,
    scalar.Identity: np.array,
    scalar.Softplus: lambda values: np.logaddexp(0.0, values),
}


class OnArrays(Op):
    """An ``Elemwise`` node, run by its function in ``ON_ARRAYS``."""

    __props__ = ("elemwise",)

    def __init__(self, elemwise: Any):
        self.elemwise = elemwise

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, inputs, [self.elemwise(*inputs).type()])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        found = ON_ARRAYS[type(self.elemwise.scalar_op)](*inputs)
        outputs[0][0] = np.asarray(found, node.outputs[0].dtype)


@rewriting.node_rewriter([pt.elemwise.Elemwise])
def _on_arrays(_: Any, node: Apply) -> list[Any] | None:
    if type(node.op.scalar_op) in ON_ARRAYS and not node.op.inplace_pattern:
        return [OnArrays(node.op)(*node.inputs)]
    return None


# No other rewriting: on a large graph it takes far longer than it saves.
NUMPY_MODE = pytensor.compile.Mode(
    pytensor.link.vm.VMLinker(use_cloop=False, c_thunks=False),
    pytensor.graph.rewriting.db.RewriteDatabaseQuery(include=["minimum_compile", "merge"]),
).register((rewriting.in2out(_on_arrays, name="on_arrays"), 99))
