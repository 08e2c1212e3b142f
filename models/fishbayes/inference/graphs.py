"""Building blocks of the PyMC graphs: priors as variables, and Numba kernels as Ops."""

import hashlib
import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fishbayes.inference.convergence import import_arviz
from fishbayes.priors import Prior, log_sd

import_arviz()

import pymc as pm  # noqa: E402
import pytensor.tensor as pt  # noqa: E402
from pytensor.gradient import DisconnectedType, grad_not_implemented  # noqa: E402
from pytensor.graph import Apply, Op  # noqa: E402
from pytensor.link.numba.dispatch.basic import register_funcify_default_op_cache_key  # noqa: E402


def prior_variable(name: str, prior: Prior, **shape: Any) -> Any:
    """The prior as a variable of the current ``pm.Model``; ``shape`` is ``dims=`` or ``shape=``."""
    given = prior.arguments
    lower, upper = map(float, prior.support)
    match prior.distribution:
        case "uniform":
            return pm.Uniform(name, lower, upper, **shape)
        case "beta" if (lower, upper) == (0, 1):
            return pm.Beta(name, given["alpha"], given["beta"], **shape)
        case "beta":
            unit = pm.Beta(f"{name}_unit", given["alpha"], given["beta"], **shape)
            return pm.Deterministic(name, lower + (upper - lower) * unit, dims=shape.get("dims"))
        case "normal":
            family, arguments = pm.Normal, (given["mean"], given["sd"])
        case "lognormal":
            family, arguments = pm.LogNormal, (np.log(given["median"]), log_sd(given["cv"]))
        case _:
            family, arguments = pm.Cauchy, (given["location"], given["scale"])
    if not prior.is_truncated:
        return family(name, *arguments, **shape)
    bounds = {"lower": None if prior.support[0] == -np.inf else lower, "upper": prior.upper}
    return pm.Truncated(name, family.dist(*arguments), **bounds, **shape)


class KernelOp(Op):
    """A Numba function and its hand-written adjoint as one node, which keeps compiling short.

    ``forward(*inputs)`` returns a tuple of two or more new float64 arrays (a bare array if there
    is one) whose ranks are ``output_ndims``. ``adjoint(*inputs, *outputs, *output_gradients)``
    returns, likewise, the gradients for the first ``differentiable`` inputs; the rest are data.
    Every array is float64 with rank one or more, and neither function may write to its arguments.
    """

    __props__ = ("kernel", "output_ndims")

    def __init__(
        self,
        forward: Callable[..., Any],
        output_ndims: Sequence[int],
        adjoint: Callable[..., Any] | None = None,
        differentiable: int = 0,
    ):
        self.forward = forward
        self.adjoint = adjoint
        self.output_ndims = tuple(output_ndims)
        self.differentiable = differentiable
        # PyTensor caches machine code by the props, so they must change whenever the kernel does.
        source = Path(inspect.getfile(inspect.unwrap(forward))).read_bytes()
        self.kernel = f"{forward.__name__}-{hashlib.sha256(source).hexdigest()[:12]}"

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor_variable(value).astype("float64") for value in inputs]
        outputs = [pt.tensor(dtype="float64", shape=(None,) * ndim) for ndim in self.output_ndims]
        return Apply(self, tensors, outputs)

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        results = self.forward(*inputs)
        for storage, result in zip(
            outputs, results if len(outputs) > 1 else [results], strict=True
        ):
            storage[0] = result

    def _gradients(self, inputs: list[Any], outputs: list[Any], seeds: list[Any]) -> list[Any]:
        gradients = []
        if self.adjoint is not None:
            seeds = [
                pt.zeros_like(output) if isinstance(seed.type, DisconnectedType) else seed
                for output, seed in zip(outputs, seeds, strict=True)
            ]
            parameters = inputs[: self.differentiable]
            backward = KernelOp(self.adjoint, [parameter.ndim for parameter in parameters])
            results = backward(*inputs, *outputs, *seeds, return_list=True)
            gradients = [
                pt.specify_shape(result, parameter.type.shape)
                for result, parameter in zip(results, parameters, strict=True)
            ]
        data = range(len(gradients), len(inputs))
        return gradients + [grad_not_implemented(self, index, inputs[index]) for index in data]

    # PyTensor 3 renamed L_op, and warns about the old name.
    if hasattr(Op, "pullback"):
        pullback = _gradients
    else:
        L_op = _gradients


@register_funcify_default_op_cache_key(KernelOp)
def _kernel_as_numba(op: KernelOp, **_: Any) -> Callable[..., Any]:
    return op.forward
