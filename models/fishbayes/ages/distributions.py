"""The distributions of log F and of log numbers, each over years and ages."""

import numpy as np

from fishbayes.inference.compile import FeedbackRV, pm, pt
from fishbayes.inference.compile import TensorVariable as Tensor
from fishbayes.inference.dialect.distributions import (
    Autoregression,
    AutoregressionRV,
    Draw,
    Generated,
    random,
    standard_log_pdf,
)
from fishbayes.recruitment.distributions import LogRecruits, LogRecruitsRV

LIGHT_TAILS = pt.as_tensor(np.False_)


def _normal_log_pdf(deviation: Tensor, sd: Tensor) -> Tensor:
    return (standard_log_pdf(deviation / sd) - pt.log(sd)).sum(axis=-1)


class CorrelatedWalkRV(Generated):
    name = "correlated_walk"
    extended_signature = "[rng],[size],(t,c),(),(c),(c)->[rng],(t,c)"
    _print_name = ("CorrelatedWalk", "\\operatorname{CorrelatedWalk}")

    @staticmethod
    def generate(draw: Draw, size: list[Tensor], *parameters: Tensor) -> Tensor:
        centre, first_sd, sd, rho = parameters
        years, classes = centre.shape[-2], centre.shape[-1]
        first = draw(random.normal, [*size, 1, classes], 0.0, first_sd[..., None, None])
        each_year = (pt.zeros((classes,)), sd[..., None, :], rho[..., None, :], LIGHT_TAILS)
        steps = AutoregressionRV.generate(draw, [*size, years - 1], *each_year)
        return centre + pt.cumsum(pt.concatenate([first, steps], axis=-2), axis=-2)


class CorrelatedWalk(pm.distributions.Continuous):
    """A random walk for each class, which starts within about ``first_sd`` of the ``centre``.

    A year's steps have the scale ``sd``, and each has the correlation ``rho`` with that of the
    class before it. A ``rho`` of zero starts another fleet.
    """

    rv_type = CorrelatedWalkRV
    rv_op = CorrelatedWalkRV.rv_op

    @classmethod
    def dist(
        cls, centre: Tensor, first_sd: Tensor, sd: Tensor, rho: Tensor, **shape: object
    ) -> Tensor:
        return super().dist([centre, first_sd, sd, rho], **shape)

    def support_point(rv: Tensor, size: Tensor, centre: Tensor, *_: Tensor) -> Tensor:
        return centre

    def logp(value: Tensor, *parameters: Tensor) -> Tensor:
        centre, first_sd, sd, rho = parameters
        walk = value - centre
        steps = Autoregression.logp(walk[1:] - walk[:-1], 0.0, sd, rho, LIGHT_TAILS)
        return _normal_log_pdf(walk[0], first_sd) + steps.sum()


class ScatteredNumbersRV(Generated):
    name = "scattered_numbers"
    extended_signature = "[rng],[size],(),(t,b),(),(),()->[rng],(t,a)"

    @staticmethod
    def generate(draw: Draw, size: list[Tensor], *parameters: Tensor) -> Tensor:
        mean_log, spread, *variation = parameters
        years, ages = spread.shape[-2], spread.shape[-1]
        none = pt.zeros((years,))
        recruits = LogRecruitsRV.generate(draw, size, none, *variation, none, none + 1)
        older = draw(random.normal, [*size, years, ages], 0.0, spread)
        return mean_log[..., None, None] + pt.concatenate([recruits[..., None], older], axis=-1)


class ScatteredNumbers(pm.distributions.Continuous):
    """Log numbers about ``mean_log``, before the stock's own past is added to them.

    The first age varies as ``LogRecruits`` does. The others are normal, with the SD ``spread``.
    """

    rv_type = ScatteredNumbersRV
    rv_op = ScatteredNumbersRV.rv_op

    @classmethod
    def dist(cls, mean_log: Tensor, spread: Tensor, *variation: Tensor, **shape: object) -> Tensor:
        given = [pt.as_tensor(each).astype("float64") for each in (mean_log, spread, *variation)]
        return super().dist(given, **shape)

    def support_point(
        rv: Tensor, size: Tensor, mean_log: Tensor, spread: Tensor, *_: Tensor
    ) -> Tensor:
        return pt.full((spread.shape[0], spread.shape[1] + 1), mean_log)

    def logp(value: Tensor, *parameters: Tensor) -> Tensor:
        mean_log, spread, *variation = parameters
        none = pt.zeros_like(value[:, 0])
        recruits = LogRecruits.logp(value[:, 0], mean_log, *variation, none, none + 1)
        return (recruits + _normal_log_pdf(value[:, 1:] - mean_log, spread)).sum()


class CohortsRV(FeedbackRV):
    """Recruits come from spawners and spawners from recruits, so all ages are one variable."""

    name = "cohorts"
    _print_name = ("Cohorts", "\\operatorname{Cohorts}")
    residuals = ScatteredNumbers
