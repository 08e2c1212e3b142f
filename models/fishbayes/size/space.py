"""The unconstrained coordinates in which the mode is sought and the sampler moves."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr

from fishbayes.inference.prior_table import constrain, prior_table, unconstrained_medians
from fishbayes.priors import Prior
from fishbayes.size.curves_kernel import ORDER
from fishbayes.size.design import Design
from fishbayes.size.packing import pack, pack_design
from fishbayes.size.parameters import as_draws, estimated, fixed, shape_of
from fishbayes.size.transform_kernel import to_parameters

# Stands in for log recruits, whose real prior, the autoregression, is part of the density.
FLAT = Prior.normal(mean=0, sd=1e100)
# Parameters that the data barely fix alone, and the power of each through which it acts.
BENT = {"moult_mortality": 1, "initial_sd": -2, "dome_sd": -2}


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
    bends: np.ndarray = field(default_factory=lambda: np.zeros((0, 4)))
    pulls: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))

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
        return cls(
            design, names, [priors[name] for name in names], places, centre, np.eye(len(names))
        )

    def around(self, point: np.ndarray, covariance: np.ndarray) -> Self:
        """From ``Space.of``, coordinates in which the normal of these moments is standard.

        The ridge along which the two mortalities trade off is straight in their own units, but
        curved in unconstrained ones, where NUTS diverges. So the other coordinates follow each
        ``BENT`` parameter's power, and not its unconstrained value: a shear, so no Jacobian.
        A row of ``bends`` holds the coordinate, its power, and that power's value and slope at
        the centre. A row of ``pulls`` holds the regression of the other coordinates on it.
        """
        centre = self.centre + point
        powers = BENT if "moult_mortality" in self.names else BENT | {"natural_mortality": 1}
        at = np.flatnonzero(np.isin(self.names, list(powers)))
        power = np.array([powers[name] for name in self.names[at]])
        values, _, slopes = constrain(centre[at], prior_table([self.priors[i] for i in at]))
        bends = np.column_stack(
            [at, power, values**power, power * values ** (power - 1) * slopes[0]]
        )
        pulls = np.linalg.solve(covariance[np.ix_(at, at)], covariance[at])
        pulls[:, at] = 0
        scale = np.linalg.cholesky(covariance)
        return replace(self, centre=centre, scale=scale, bends=bends, pulls=pulls)

    @cached_property
    def packed(self) -> np.ndarray:
        known = fixed(self.design)
        template = [
            known.get(name, np.zeros(shape_of(name, self.design))).ravel() for name in ORDER
        ]
        own = [self.centre, self.scale, prior_table(self.priors), self.places]
        design = pack_design(self.design.arrays)
        return pack([*own, np.concatenate(template), design, self.bends, self.pulls])

    def parameters(self, points: np.ndarray) -> xr.Dataset:
        """Points ``[chain, draw, coordinate]`` as labelled draws of the estimated parameters."""
        flat = np.array(points, order="C").reshape(-1, points.shape[-1])
        theta = np.array([to_parameters(point, self.packed)[0] for point in flat])
        design = self.design
        parts = dict(
            zip(
                ORDER,
                np.split(theta, design.arrays["slots"][1:-1].astype(int), axis=1),
                strict=True,
            )
        )
        values = {
            name: parts[name].reshape(*points.shape[:2], *shape_of(name, design))
            for name in [*estimated(design), "log_recruits"]
        }
        in_use = {
            "recruit_year": slice(len(design.grid.years)),
            "landing": slice(len(design.landings)),
        }
        return as_draws(design, values).isel(in_use, missing_dims="ignore")


def _unconstrained_median(prior: Prior) -> float:
    if prior.support[0] == -np.inf:
        return next(iter(prior.arguments.values()))
    return float(unconstrained_medians([prior])[0])
