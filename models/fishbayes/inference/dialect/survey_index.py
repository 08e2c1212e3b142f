"""The distribution of survey indices: lognormal or log-Student-t, in correlated pairs, censored.

Two indices from the same tows are a pair. The density of the second is conditional on the first,
so the pointwise densities of a pair add up to their joint one. A zero is known only to lie below
its detection limit, and is always taken as the second. Lognormal indices may also form a chain,
as a year's ages do, in which each has the one just before it as its partner.
"""

import math

import numpy as np

from fishbayes.inference.compile import TensorVariable, pm, pt, recurrence
from fishbayes.inference.dialect.distributions import (
    DEGREES_OF_FREEDOM,
    Draw,
    Generated,
    is_on,
    random,
    standard_log_pdf,
    t_divisor,
)

NODES, NODE_WEIGHTS = np.polynomial.legendre.leggauss(64)
# Beyond these the closed-form tails underflow or cancel, so they go on along their asymptotes.
FAR_NORMAL_TAIL, FAR_T_TAIL = -30.0, -150.0


class SurveyIndexRV(Generated):
    name = "survey_index"
    extended_signature = "[rng],[size],(n),(n),(n),(n),(n),(n),(),(),()->[rng],(n)"
    _print_name = ("SurveyIndex", "\\operatorname{SurveyIndex}")

    @staticmethod
    def generate(
        draw: Draw, size: list[TensorVariable], *parameters: TensorVariable
    ) -> TensorVariable:
        log_median, sd, correlation, partner, _, _, heavy, *_ = parameters
        shape = [*size, log_median.shape[-1]]
        # The pairing is the same in every draw.
        partner = partner[(0,) * (partner.ndim - 1)]
        position = pt.arange(shape[-1])
        rho = correlation * (partner < position)
        fresh = pt.sqrt(1 - rho**2) * draw(random.normal, shape, 0.0, 1.0)
        carried = rho * pt.eq(partner, position - 1)
        chained = carried * recurrence(0.0, carried, fresh) + fresh
        errors = rho * chained[..., partner] + fresh
        shared = t_divisor(draw, shape)[..., pt.minimum(partner, position)]
        return pt.exp(log_median + sd * errors / pt.where(heavy[..., None], shared, 1.0))


class SurveyIndex(pm.distributions.Continuous):
    """Indices around ``exp(log_median)``, with log-scale errors of scale ``sd``.

    ``partner`` has the position of the other index of each pair, or an index's own if it is alone.
    ``weight`` multiplies the log density, and leaves draws as they are. A zero needs a
    ``detection_limit``, and a pair of zeros needs ``zero_pairs``, whose integral is slower.
    """

    rv_type = SurveyIndexRV
    rv_op = SurveyIndexRV.rv_op

    @classmethod
    def dist(
        cls,
        log_median: TensorVariable,
        sd: TensorVariable,
        *,
        correlation: TensorVariable = 0.0,
        partner: TensorVariable = None,
        detection_limit: TensorVariable = 0.0,
        weight: TensorVariable = 1.0,
        heavy_tails: bool = False,
        zero_pairs: bool = False,
        **shape: object,
    ) -> TensorVariable:
        log_median = pt.as_tensor(log_median)
        sd, correlation, limit, weight = (
            each if getattr(each, "ndim", 0) else pt.full(log_median.shape, each, "float64")
            for each in (sd, correlation, detection_limit, weight)
        )
        flags = map(np.bool_, (heavy_tails, partner is not None, zero_pairs))
        partner = pt.arange(log_median.shape[0]) if partner is None else partner
        return super().dist([log_median, sd, correlation, partner, limit, weight, *flags], **shape)

    def support_point(
        rv: TensorVariable, size: TensorVariable, log_median: TensorVariable, *_: TensorVariable
    ) -> TensorVariable:
        return pt.exp(log_median)

    def logp(value: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        log_median, sd, correlation, partner, limit, weight, *flags = parameters
        heavy, paired, zero_pairs = map(is_on, flags)
        is_zero = pt.eq(value, 0)
        log_value = pt.log(pt.where(is_zero, limit, value))
        error = (log_value - log_median) / sd
        z, scale, is_second = error, 1.0, pt.zeros_like(is_zero)
        if paired:
            other, other_is_zero = error[partner], is_zero[partner]
            comes_later = pt.arange(value.shape[0]) > partner
            is_second = pt.where(pt.eq(is_zero, other_is_zero), comes_later, is_zero)
            rho = correlation * is_second
            scale = pt.sqrt(1 - rho**2)
            if heavy:
                spread = (DEGREES_OF_FREEDOM + other**2) / (DEGREES_OF_FREEDOM + 1)
                scale *= pt.where(is_second, pt.sqrt(spread), 1.0)
            z = (error - rho * other) / scale
        degrees = (DEGREES_OF_FREEDOM + is_second).astype("float64") if heavy else None
        seen = standard_log_pdf(z, degrees) - pt.log(scale * sd) - log_value
        below = pt.where(is_second, _t5_log_cdf(z), _log_cdf(z, True)) if heavy else _log_cdf(z)
        if paired and zero_pairs:
            both = is_second & is_zero & other_is_zero
            # Other pairs are given harmless errors, lest an unused branch spoil the gradient.
            a, b = pt.where(both, other, 0.0), pt.where(both, error, 0.0)
            below = pt.where(both, _joint_log_cdf(a, b, rho, heavy) - _log_cdf(a, heavy), below)
        return weight * pt.where(is_zero, below, seen)


def _log_cdf(z: TensorVariable, heavy: bool = False) -> TensorVariable:
    """Of a standard normal, or a Student-t with 4 degrees of freedom."""
    if not heavy:
        near = pt.maximum(z, FAR_NORMAL_TAIL)
        return pt.log(0.5 * pt.erfc(-near / math.sqrt(2))) + 0.5 * (near**2 - z**2)
    near = pt.maximum(z, FAR_T_TAIL)
    rise = 1 + near / pt.sqrt(4 + near**2)
    return pt.log(rise**2 * (3 - rise) / 4) + 2 * pt.log((4 + near**2) / (4 + z**2))


def _t5_log_cdf(z: TensorVariable) -> TensorVariable:
    near = pt.maximum(z, FAR_T_TAIL)
    cosine_squared = 5 / (5 + near**2)
    series = near / math.sqrt(5) * cosine_squared * (1 + 2 * cosine_squared / 3)
    cdf = (pt.arctan2(math.sqrt(5), -near) + series) / np.pi
    return pt.log(cdf) + 2.5 * pt.log((5 + near**2) / (5 + z**2))


def _joint_log_cdf(
    a: TensorVariable, b: TensorVariable, rho: TensorVariable, heavy: bool
) -> TensorVariable:
    """By Plackett's (1954) integral over the correlation. Starting it from -1 adds only positive
    terms, so small chances stay exact."""
    opposed = pt.maximum(0.0, pt.exp(_log_cdf(a, heavy)) - pt.exp(_log_cdf(-b, heavy)))
    half_range = (pt.arcsin(rho) + np.pi / 2) / 2
    along = -pt.cos(half_range * (NODES[:, None] + 1))
    distance = (a**2 - 2 * along * a * b + b**2) / (1 - along**2)
    falloff = (1 + distance / 4) ** -2 if heavy else pt.exp(-distance / 2)
    return pt.log(opposed + half_range * (NODE_WEIGHTS[:, None] * falloff).sum(0) / (2 * np.pi))
