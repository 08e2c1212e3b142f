"""Age-structured dynamics with Beverton-Holt recruitment, for many simulations at once."""

import numpy as np

from fishbayes.datalimited.mse.operating import best_effort
from fishbayes.datalimited.mse.schedules import Parameters, Schedules

CATCH_TOLERANCE = 1e-10
MAX_NEWTON_STEPS = 50
MSY_TOLERANCE = 1e-7


class Population:
    """Numbers are by simulation and age. F is that of the age most exposed, discards included."""

    def __init__(self, drawn: Parameters, schedules: Schedules, max_fishing_mortality: float):
        self.schedules = schedules
        self.max_fishing_mortality = max_fishing_mortality
        self.unfished_biomass = drawn["unfished_biomass"]
        self._natural = drawn["natural_mortality"][:, None]
        self._steepness = drawn["steepness"]
        per_recruit = self._per_recruit(np.zeros_like(self._steepness))
        self._unfished_recruits = self.unfished_biomass / self.spawning_biomass(per_recruit)
        self.unfished = self._unfished_recruits[:, None] * per_recruit

    def spawning_biomass(self, numbers: np.ndarray) -> np.ndarray:
        return _by_row(numbers, self.schedules.spawning)

    def weigh(self, numbers: np.ndarray) -> np.ndarray:
        return _by_row(numbers, self.schedules.weight)

    def landings(self, numbers: np.ndarray, fishing: np.ndarray) -> np.ndarray:
        """Numbers landed at age, by Baranov's equation."""
        total = self._total_mortality(fishing)
        return numbers * fishing[:, None] * self.schedules.landed * -np.expm1(-total) / total

    def next_year(self, numbers: np.ndarray, fishing: np.ndarray, luck: np.ndarray) -> np.ndarray:
        """Survivors a year older, and this year's spawning as recruits, multiplied by ``luck``."""
        survivors = numbers * np.exp(-self._total_mortality(fishing))
        older = np.empty_like(numbers)
        older[:, 1:] = survivors[:, :-1]
        older[:, -1] += survivors[:, -1]
        depletion, h = self.spawning_biomass(numbers) / self.unfished_biomass, self._steepness
        crowding = np.maximum(1 - h + (5 * h - 1) * depletion, np.finfo(float).tiny)
        older[:, 0] = luck * self._unfished_recruits * 4 * h * depletion / crowding
        return older

    def mortality_for_catch(self, numbers: np.ndarray, catch: np.ndarray) -> np.ndarray:
        """The F that lands this weight, or the largest allowed if none does.

        Landings are concave in F, so Newton's method climbs from zero without overshooting.
        """
        exposed = numbers * self.schedules.weight * self.schedules.landed
        fishing = np.zeros(len(numbers))
        for _ in range(MAX_NEWTON_STEPS):
            total = self._total_mortality(fishing)
            dying = -np.expm1(-total)
            short = catch - fishing * _by_row(exposed, dying / total)
            going = (short > CATCH_TOLERANCE * catch) & (fishing < self.max_fishing_mortality)
            if not going.any():
                break
            natural_share = self._natural / total
            slope = _by_row(
                exposed, natural_share * dying / total + (1 - natural_share) * (1 - dying)
            )
            with np.errstate(divide="ignore", over="ignore"):
                fishing[going] += short[going] / slope[going]
            fishing = np.minimum(fishing, self.max_fishing_mortality)
        return fishing

    def equilibrium(self, fishing: np.ndarray) -> np.ndarray:
        """The numbers at which a constant F settles, without variation in recruitment."""
        per_recruit, h = self._per_recruit(fishing), self._steepness
        ratio = self.spawning_biomass(per_recruit) * self._unfished_recruits / self.unfished_biomass
        recruits = self._unfished_recruits * (4 * h * ratio - (1 - h)) / ((5 * h - 1) * ratio)
        return np.maximum(recruits, 0)[:, None] * per_recruit

    def msy_points(self) -> dict[str, np.ndarray]:
        fmsy, msy = best_effort(
            lambda fishing: self.weigh(self.landings(self.equilibrium(fishing), fishing)),
            len(self.unfished),
            self.max_fishing_mortality,
            MSY_TOLERANCE,
        )
        return {"fmsy": fmsy, "msy": msy, "bmsy": self.spawning_biomass(self.equilibrium(fmsy))}

    def _total_mortality(self, fishing: np.ndarray) -> np.ndarray:
        return self._natural + fishing[:, None] * self.schedules.killed

    def _per_recruit(self, fishing: np.ndarray) -> np.ndarray:
        total = self._total_mortality(fishing)
        alive = np.exp(total - total.cumsum(axis=1))
        alive[:, -1] /= -np.expm1(-total[:, -1])
        return alive


def _by_row(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", left, right)
