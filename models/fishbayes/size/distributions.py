"""The distribution of log F, and the source's robust form for indices."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fishbayes.inference.compile import TensorVariable as Tensor
from fishbayes.inference.compile import default_transform, pm, pt
from fishbayes.inference.dialect.composition import robust_normal
from fishbayes.inference.dialect.distributions import (
    Autoregression,
    AutoregressionRV,
    Draw,
    Generated,
    random,
)
from fishbayes.inference.dialect.survey_index import SurveyIndex
from fishbayes.size.sampler import Smoothed

HEAVY_TAILS = np.True_


class FishingProcessRV(Generated):
    name = "fishing_process"
    extended_signature = "[rng],[size],(t),(t),(t),(t),(t)->[rng],(t)"
    _print_name = ("FishingProcess", "\\operatorname{FishingProcess}")

    @staticmethod
    def generate(draw: Draw, size: list[Tensor], *parameters: Tensor) -> Tensor:
        return AutoregressionRV.generate(draw, size, *parameters[:3], pt.as_tensor(HEAVY_TAILS))


class FishingProcess(pm.distributions.Continuous):
    """An ``Autoregression`` with heavy tails, and a ``mean``, ``sd`` and ``rho`` for each step.

    A ``rho`` of zero starts a series, so that several of different lengths can lie end to end.
    ``guess`` is a rough value of each step's deviation from the mean, and ``precision`` that of the
    catch behind it. They change no density, only the sampler's coordinates; they are here because
    PyMC lets a transform read no data but its variable's parameters.
    """

    rv_type = FishingProcessRV
    rv_op = FishingProcessRV.rv_op

    @classmethod
    def dist(
        cls,
        mean: Tensor,
        sd: Tensor,
        rho: Tensor,
        guess: Tensor,
        precision: Tensor,
        **shape: object,
    ) -> Tensor:
        return super().dist([mean, sd, rho, guess, precision], **shape)

    def support_point(rv: Tensor, size: Tensor, mean: Tensor, *_: Tensor) -> Tensor:
        return pt.broadcast_to(mean, (*size, mean.shape[-1]))

    def logp(value: Tensor, *parameters: Tensor) -> Tensor:
        mean, sd, rho = parameters[:3]
        return Autoregression.logp(value, mean, sd, rho, pt.as_tensor(HEAVY_TAILS))


@default_transform.register(FishingProcessRV)
def _smoothed(*_: object) -> Smoothed:
    return Smoothed()


class RobustIndexRV(Generated):
    name = "robust_index"
    extended_signature = "[rng],[size],(),(),()->[rng],()"
    _print_name = ("RobustIndex", "\\operatorname{RobustIndex}")

    @staticmethod
    def generate(draw: Draw, size: list[Tensor], *parameters: Tensor) -> Tensor:
        """The floor has no distribution to draw from, so the lognormal core stands in."""
        return pt.exp(draw(random.normal, size, *parameters[:2]))


class RobustIndex(pm.distributions.Continuous):
    """Indices around ``exp(log_median)``. ``weight`` multiplies the log density."""

    rv_type = RobustIndexRV
    rv_op = RobustIndexRV.rv_op

    @classmethod
    def dist(
        cls, log_median: Tensor, sd: Tensor, *, weight: Tensor = 1.0, **shape: object
    ) -> Tensor:
        return super().dist([log_median, sd, weight], **shape)

    def support_point(rv: Tensor, size: Tensor, log_median: Tensor, *_: Tensor) -> Tensor:
        return pt.exp(log_median)

    def logp(value: Tensor, log_median: Tensor, sd: Tensor, weight: Tensor) -> Tensor:
        return weight * (robust_normal(pt.log(value) - log_median, sd**2) - pt.log(value))


INDEX_FAMILIES: dict[str, Callable[..., Tensor]] = {
    "lognormal": SurveyIndex,
    "student-t": partial(SurveyIndex, heavy_tails=True),
    "robust": RobustIndex,
}
