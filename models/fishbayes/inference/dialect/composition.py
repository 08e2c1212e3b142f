"""The distribution of a sample of sizes or ages."""

import numpy as np

from fishbayes.inference.compile import TensorVariable as Tensor
from fishbayes.inference.compile import pm, pt
from fishbayes.inference.dialect.distributions import LOG_ROOT_TWO_PI, Draw, Generated, random

FAMILIES = ("multinomial", "dirichlet-multinomial", "robust")
ROBUST_FLOOR = 0.01
ROBUST_VARIANCE = 0.1


class CompositionRV(Generated):
    name = "composition"
    extended_signature = "[rng],[size],(k),(k),(),(),(),()->[rng],(k)"
    _print_name = ("Composition", "\\operatorname{Composition}")

    @staticmethod
    def generate(draw: Draw, size: list[Tensor], *parameters: Tensor) -> Tensor:
        """Whole animals. The robust form has no distribution, so a multinomial stands in."""
        expected, _, sample_size, dispersion, _, family = parameters
        is_dirichlet = pt.eq(family, FAMILIES.index("dirichlet-multinomial"))[..., None]
        # A shape of zero costs no random number. The trace keeps a sample whose draws underflow.
        shapes = is_dirichlet * expected * (dispersion * sample_size)[..., None]
        shares = draw(random.GammaRV(), [*size, expected.shape[-1]], shapes, 1.0)
        shares += 1e-200 * expected
        animals = pt.maximum(pt.round(sample_size), 1).astype("int64")
        counts = draw(random.multinomial, size, animals, shares / shares.sum(-1, keepdims=True))
        return counts.astype("float64")


class Composition(pm.distributions.Continuous):
    """Numbers by class of size or age in a sample whose effective size need not be a whole number.

    ``expected`` are proportions, and ``within`` is 1 for the classes that the sample could hold.
    ``dispersion`` is the Dirichlet-multinomial's theta. ``weight`` multiplies the log density.
    """

    rv_type = CompositionRV
    rv_op = CompositionRV.rv_op

    @classmethod
    def dist(
        cls,
        expected: Tensor,
        within: Tensor,
        sample_size: Tensor,
        *,
        family: str,
        dispersion: Tensor = 1.0,
        weight: Tensor = 1.0,
        **shape: object,
    ) -> Tensor:
        code = np.int64(FAMILIES.index(family))
        return super().dist([expected, within, sample_size, dispersion, weight, code], **shape)

    def support_point(
        rv: Tensor, size: Tensor, expected: Tensor, _: Tensor, sample_size: Tensor, *__: Tensor
    ) -> Tensor:
        return expected * sample_size[..., None]

    def logp(value: Tensor, *parameters: Tensor) -> Tensor:
        expected, within, _, dispersion, weight, code = parameters
        family = FAMILIES[int(pt.get_underlying_scalar_constant_value(code))]
        size = value.sum(axis=-1)
        if family == "robust":
            observed = value / size[..., None]
            spread = observed * (1 - observed) + ROBUST_VARIANCE / value.shape[-1]
            variance = spread / size[..., None]
            return weight * (within * robust_normal(observed - expected, variance)).sum(axis=-1)
        orderings = pt.gammaln(size + 1) - pt.gammaln(value + 1).sum(axis=-1)
        # Classes that the sample could not hold are empty, and any share there adds nothing.
        shares = expected + (1 - within)
        if family == "multinomial":
            return weight * (orderings + (value * pt.log(shares)).sum(axis=-1))
        concentration = dispersion * size
        alpha = concentration[..., None] * shares
        classes = (pt.gammaln(value + alpha) - pt.gammaln(alpha)).sum(axis=-1)
        whole = pt.gammaln(concentration) - pt.gammaln(concentration + size)
        return weight * (orderings + whole + classes)


def robust_normal(error: Tensor, variance: Tensor) -> Tensor:
    """Fournier's normal with a floor, so that no outlier costs more than a fixed amount."""
    core = pt.exp(-0.5 * error**2 / variance)
    return pt.log(core + ROBUST_FLOOR) - (0.5 * pt.log(variance) + LOG_ROOT_TWO_PI)
