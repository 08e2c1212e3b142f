"""The observation model of an age-structured stock: what is recorded, given what is true."""

from collections.abc import Sequence

import numpy as np

from fishbayes.datalimited.mse.operating import distort
from fishbayes.datalimited.mse.schedules import Parameters
from fishbayes.datalimited.mse.settings import Observation, draw_ranges
from fishbayes.datalimited.observations import lognormal_error
from fishbayes.indicators.running import ratio

BELIEVED = ("natural_mortality", "linf", "k", "lc")


class Sampler:
    """``at`` counts years from the start of the history."""

    def __init__(
        self,
        settings: Observation,
        drawn: Parameters,
        length_moments: np.ndarray,
        years: int,
        rng: np.random.Generator,
    ):
        count = len(length_moments)
        self._moments = length_moments
        self._history = drawn["effort"].shape[1]
        self._age_seed = int(rng.integers(2**62))
        self.parameters = draw_ranges(settings, count, rng)
        for name in ("catch", "index", "length", *BELIEVED):
            cv = getattr(settings, f"{name}_bias_cv")
            self.parameters[f"{name}_bias"] = lognormal_error(cv, rng.standard_normal(count))
        self.believed = {name: drawn[name] * self.parameters[f"{name}_bias"] for name in BELIEVED}
        self._normals = rng.standard_normal((self._history + years, 3, count))

    def series(
        self, at: int, catch: np.ndarray, abundance: np.ndarray, landed: np.ndarray
    ) -> dict[str, np.ndarray]:
        """``abundance`` is a share of the unfished biomass, and ``landed`` is numbers at age."""
        own, (for_catch, for_index, for_length) = self.parameters, self._normals[at]
        reported = catch * own["catch_reported"] * own["catch_bias"]
        index = distort(abundance, own, at - self._history) * own["index_bias"]
        whole, above_lc = np.split(np.einsum("ia,iam->mi", landed, self._moments), 2)
        return {
            "catch": reported * lognormal_error(own["catch_cv"], for_catch),
            "index": index * lognormal_error(own["index_cv"], for_index),
            "mean_length": self._mean_length(whole, whole[0], for_length),
            "mean_length_above_lc": self._mean_length(above_lc, whole[0], for_length),
        }

    def ages(self, at: int, landed: Sequence[np.ndarray]) -> np.ndarray:
        """A pooled sample from these years' landings; NaN if there were none.

        Each fish is placed by a uniform number that depends only on the year, so that procedures
        meet the same sampling luck even though their catches differ.
        """
        shares = np.nansum(
            [ratio(each, each.sum(axis=1, keepdims=True)) for each in landed], axis=0
        )
        years_fished = shares.sum(axis=1)
        sizes = np.rint(self.parameters["age_sample_size"] * years_fished).astype(int)
        most = round(self.parameters["age_sample_size"].max() * len(landed)) + 1
        uniforms = np.random.default_rng([self._age_seed, at]).random((len(shares), most))
        counts = np.full(shares.shape, np.nan)
        for row in np.flatnonzero(sizes):
            edges = shares[row, :-1].cumsum() / years_fished[row]
            placed = np.searchsorted(edges, uniforms[row, : sizes[row]])
            counts[row] = np.bincount(placed, minlength=shares.shape[1])
        return counts

    def _mean_length(self, sums: np.ndarray, landed: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """The sample's mean has the standard error of the lengths that were really landed."""
        mean, square = ratio(sums[1:], sums[0])
        measured = np.maximum(self.parameters["length_sample_size"] * ratio(sums[0], landed), 1)
        cv = np.sqrt(np.maximum(square / mean**2 - 1, 0) / measured)
        return mean * self.parameters["length_bias"] * lognormal_error(cv, normals)
