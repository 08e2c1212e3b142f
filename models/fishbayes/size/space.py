"""The unconstrained coordinates in which the mode is sought and the sampler moves."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr

from fishbayes.inference.prior_table import prior_table, unconstrained_medians
from fishbayes.priors import Prior
from fishbayes.size.curves_kernel import ORDER
from fishbayes.size.design import Design
from fishbayes.size.packing import pack, pack_design
from fishbayes.size.parameters import as_draws, estimated, fixed, shape_of
from fishbayes.size.transform_kernel import to_parameters

# Stands in for log recruits, whose real prior, the autoregression, is part of the density.
FLAT = Prior.normal(mean=0, sd=1e100)


@dataclass(frozen=True, eq=False)
class Space:
    """A sampled point ``z`` stands for the unconstrained parameters ``centre + scale @ z``.

    ``names``, ``priors`` and ``places`` have an entry for each coordinate.
    """

    design: Design
    names: np.ndarray
    priors: list[Prior]
    places: np.ndarray
    centre: np.ndarray
    scale: np.ndarray

    @classmethod
    def of(cls, design: Design) -> Self:
        """Centred on the priors' medians, with unit scale."""
        priors = estimated(design) | {"log_recruits": FLAT}
        every = np.repeat(ORDER, np.diff(design.arrays["slots"]).astype(int))
        free = np.flatnonzero(np.isin(every, list(priors)))
        unbounded = [priors[name].support[0] == -np.inf for name in every[free]]
        places = free[np.argsort(unbounded, kind="stable")]
        medians = {name: _unconstrained_median(prior) for name, prior in priors.items()}
        names = every[places]
        centre = np.array([medians[name] for name in names])
        return cls(design, names, [priors[name] for name in names], places, centre, np.eye(len(names)))

    def around(self, point: np.ndarray, covariance: np.ndarray) -> Self:
        """Coordinates in which a normal with this mean and covariance is standard."""
        return replace(
            self,
            centre=self.centre + self.scale @ point,
            scale=self.scale @ np.linalg.cholesky(covariance),
        )

    @cached_property
    def packed(self) -> np.ndarray:
        known = fixed(self.design)
        template = [known.get(name, np.zeros(shape_of(name, self.design))).ravel() for name in ORDER]
        own = [self.centre, self.scale, prior_table(self.priors), self.places]
        return pack([*own, np.concatenate(template), pack_design(self.design.arrays)])

    def parameters(self, points: np.ndarray) -> xr.Dataset:
        """Points ``[chain, draw, coordinate]`` as labelled draws of the estimated parameters."""
        flat = np.array(points, order="C").reshape(-1, points.shape[-1])
        theta = np.array([to_parameters(point, self.packed)[0] for point in flat])
        design = self.design
        parts = dict(zip(ORDER, np.split(theta, design.arrays["slots"][1:-1].astype(int), axis=1), strict=True))
        values = {
            name: parts[name].reshape(*points.shape[:2], *shape_of(name, design))
            for name in [*estimated(design), "log_recruits"]
        }
        in_use = {"recruit_year": slice(len(design.grid.years)), "landing": slice(len(design.landings))}
        return as_draws(design, values).isel(in_use, missing_dims="ignore")


def _unconstrained_median(prior: Prior) -> float:
    if prior.support[0] == -np.inf:
        return next(iter(prior.arguments.values()))
    return float(unconstrained_medians([prior])[0])
