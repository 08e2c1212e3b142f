"""The distributions that the models need and PyMC lacks, and a sampler's coordinate for a rate."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import ClassVar

import numpy as np

from fishbayes.inference.compile import (
    Op,
    TensorVariable,
    default_transform,
    pm,
    pt,
    pytensor,
    recurrence,
)
from fishbayes.inference.design import DEGREES_OF_FREEDOM
from fishbayes.priors import Prior

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
random = pytensor.tensor.random.basic
Draw = Callable[..., TensorVariable]
BEND_OVER_MEDIAN = 0.25


class Generated(pm.distributions.SymbolicRandomVariable):
    """A random variable defined by ``generate``, which says how to draw it."""

    extended_signature: ClassVar[str]

    @staticmethod
    def generate(
        draw: Draw, size: list[TensorVariable], *parameters: TensorVariable
    ) -> TensorVariable:
        """``draw(op, shape, *parameters)`` gives draws from one of PyTensor's distributions."""

    @classmethod
    def rv_op(
        cls,
        *parameters: TensorVariable,
        size: TensorVariable | None = None,
        rng: TensorVariable | None = None,
    ) -> TensorVariable:
        shapes = pm.distributions.shape_utils
        given = [pt.as_tensor(parameter) for parameter in parameters]
        rng = pm.pytensorf.normalize_rng_param(rng)
        size = pytensor.tensor.random.utils.normalize_size_param(size)
        if shapes.rv_size_is_none(size):
            size = shapes.implicit_size_from_params(*given, ndims_params=cls.ndims_params)
        size = pt.as_tensor(size, dtype="int64", ndim=1)
        op = cls._op(rng.type, pt.get_vector_length(size), *(each.type for each in given))
        return op(rng, size, *given)

    @classmethod
    @lru_cache(maxsize=256)
    def _op(cls, rng: pytensor.graph.Type, rank: int, *kinds: pytensor.graph.Type) -> Op:
        """One serves every series, and takes longer to make than the rest of its graph."""
        inputs = [rng(), pt.tensor(dtype="int64", shape=(rank,)), *(kind() for kind in kinds)]
        state = [inputs[0]]

        def draw(op: Op, shape: list[TensorVariable], *arguments: TensorVariable) -> TensorVariable:
            state[0], values = op.make_node(state[0], shape, *arguments).outputs
            return values

        values = cls.generate(draw, [inputs[1][axis] for axis in range(rank)], *inputs[2:])
        return cls(inputs=inputs, outputs=[state[0], values])


def is_on(flag: TensorVariable) -> bool:
    """The value of a constant switch, on which the form of a density depends."""
    return bool(pt.get_underlying_scalar_constant_value(flag))


def standard_log_pdf(z: TensorVariable, degrees: TensorVariable | None = None) -> TensorVariable:
    """Of a standard normal, or with ``degrees`` of freedom, a Student-t."""
    if degrees is None:
        return -0.5 * z**2 - LOG_ROOT_TWO_PI
    peak = pt.gammaln((degrees + 1) / 2) - pt.gammaln(degrees / 2) - 0.5 * pt.log(degrees * np.pi)
    return peak - (degrees + 1) / 2 * pt.log1p(z**2 / degrees)


class ScaledBetaRV(Generated):
    name = "scaled_beta"
    extended_signature = "[rng],[size],(),(),(),()->[rng],()"
    _print_name = ("ScaledBeta", "\\operatorname{ScaledBeta}")

    @staticmethod
    def generate(
        draw: Draw, size: list[TensorVariable], *parameters: TensorVariable
    ) -> TensorVariable:
        alpha, beta, lower, upper = parameters
        return lower + (upper - lower) * draw(random.beta, size, alpha, beta)


class ScaledBeta(pm.distributions.Continuous):
    """A beta distribution stretched from ``lower`` to ``upper``."""

    rv_type = ScaledBetaRV
    rv_op = ScaledBetaRV.rv_op

    @classmethod
    def dist(
        cls,
        alpha: TensorVariable,
        beta: TensorVariable,
        lower: TensorVariable,
        upper: TensorVariable,
        **shape: object,
    ) -> TensorVariable:
        return super().dist([np.float64(each) for each in (alpha, beta, lower, upper)], **shape)

    def support_point(
        rv: TensorVariable,
        size: TensorVariable,
        alpha: TensorVariable,
        beta: TensorVariable,
        lower: TensorVariable,
        upper: TensorVariable,
    ) -> TensorVariable:
        return pt.full(size, lower + (upper - lower) * alpha / (alpha + beta))

    def logp(
        value: TensorVariable,
        alpha: TensorVariable,
        beta: TensorVariable,
        lower: TensorVariable,
        upper: TensorVariable,
    ) -> TensorVariable:
        width = upper - lower
        return pm.Beta.logp((value - lower) / width, alpha, beta) - pt.log(width)


@default_transform.register(ScaledBetaRV)
def _between_its_ends(*_: object) -> pm.distributions.transforms.Transform:
    return pm.distributions.transforms.Interval(bounds_fn=_last_two)


def _last_two(*inputs: TensorVariable) -> tuple[TensorVariable, ...]:
    return inputs[-2:]


class AutoregressionRV(Generated):
    name = "autoregression"
    extended_signature = "[rng],[size],(t),(t),(t),()->[rng],(t)"
    _print_name = ("Autoregression", "\\operatorname{Autoregression}")

    @staticmethod
    def generate(
        draw: Draw, size: list[TensorVariable], *parameters: TensorVariable
    ) -> TensorVariable:
        mean, sd, rho, heavy = parameters
        shape = [*size, mean.shape[-1]]
        steps = draw(random.normal, shape, 0.0, 1.0)
        steps /= pt.where(heavy[..., None], t_divisor(draw, shape), 1.0)
        # A step's rho links it to the one before.
        carried = pt.concatenate([rho[..., 1:], rho[..., :1]], axis=-1) * pt.ones_like(steps)
        first = draw(random.normal, size, 0.0, 1.0)
        return mean + sd * recurrence(first, carried, pt.sqrt(1 - carried**2) * steps)


class Autoregression(pm.distributions.Continuous):
    """A stationary AR(1) process around ``mean``, with long-run standard deviation ``sd``.

    ``mean`` is a number or has a value for each step. With ``heavy_tails`` the steps are
    Student-t of the same scale, so that an abrupt change need not widen every other step.
    """

    rv_type = AutoregressionRV
    rv_op = AutoregressionRV.rv_op

    @classmethod
    def dist(
        cls,
        mean: TensorVariable,
        sd: TensorVariable,
        rho: TensorVariable,
        *,
        heavy_tails: bool = False,
        shape: TensorVariable | None = None,
        **more: object,
    ) -> TensorVariable:
        mean, sd, rho = (pt.as_tensor(each).astype("float64") for each in (mean, sd, rho))
        if shape is not None:
            shape = pm.distributions.shape_utils.convert_shape(shape)
            mean = mean if mean.ndim else pt.full((shape[-1],), mean)
        steps = pt.ones((mean.shape[-1],))
        sd, rho = (each[..., None] * steps for each in (sd, rho))
        return super().dist([mean, sd, rho, np.bool_(heavy_tails)], shape=shape, **more)

    def support_point(
        rv: TensorVariable, size: TensorVariable, mean: TensorVariable, *_: object
    ) -> TensorVariable:
        return pt.broadcast_to(mean, (*size, mean.shape[-1]))

    def logp(
        value: TensorVariable,
        mean: TensorVariable,
        sd: TensorVariable,
        rho: TensorVariable,
        heavy: TensorVariable,
    ) -> TensorVariable:
        deviation = value - mean
        step_sd = (sd * pt.sqrt(1 - rho**2))[..., 1:]
        steps = (deviation[..., 1:] - rho[..., 1:] * deviation[..., :-1]) / step_sd
        degrees = float(DEGREES_OF_FREEDOM) if is_on(heavy) else None
        first = standard_log_pdf(deviation[..., 0] / sd[..., 0]) - pt.log(sd[..., 0])
        return first + (standard_log_pdf(steps, degrees) - pt.log(step_sd)).sum(axis=-1)


def t_divisor(draw: Draw, shape: list[TensorVariable]) -> TensorVariable:
    """What turns a standard normal into a Student-t."""
    return pt.sqrt(draw(random.GammaRV(), shape, DEGREES_OF_FREEDOM / 2, 2 / DEGREES_OF_FREEDOM))


class NearlyLinear(pm.distributions.transforms.Transform):
    """The rate itself above ``bend``, and its log far below.

    Log numbers follow M, not its log. On the log scale, the ridge along which they trade off
    narrows as M rises, and NUTS diverges there.
    """

    name = "nearly_linear"

    def __init__(self, bend: float):
        self.bend = np.float64(bend)

    def backward(self, value: TensorVariable, *_: object) -> TensorVariable:
        return self.bend * pt.softplus(value)

    def forward(self, value: TensorVariable, *_: object) -> TensorVariable:
        return value / self.bend + pt.log(-pt.expm1(-value / self.bend))

    def log_jac_det(self, value: TensorVariable, *_: object) -> TensorVariable:
        return np.log(self.bend) - pt.softplus(-value)


def nearly_linear(prior: Prior) -> NearlyLinear | None:
    """None for a prior with bounds of its own, which PyMC's coordinates keep to."""
    if prior.support != (0, np.inf):
        return None
    return NearlyLinear(BEND_OVER_MEDIAN * float(prior.quantile(0.5)))
