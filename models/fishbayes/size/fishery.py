"""The last year's biology and the recent pattern of fishing, carried on: what projections and the
egg-per-recruit reference point share. Arrays have the draws first."""

from collections.abc import Mapping

import numpy as np

from fishbayes.biology import Biology, size_schedules
from fishbayes.data.size_schedules import legal_share
from fishbayes.errors import InputError
from fishbayes.size.design import Arrays, Design
from fishbayes.size.population import Histories, base_mortality, over_draws

RECENT_YEARS = 3
# A V-notch grows out in two moults, which sets how fast a new rate changes the protected share.
MOULTS_TO_LOSE_A_NOTCH = 2


class Fishery:
    """``years`` are the positions of the last few years in which anything was caught."""

    def __init__(self, design: Design, parameters: Arrays):
        self.design = design
        seasons = len(design.grid.seasons)
        self.years = np.unique(design.landings["at_year"])[-RECENT_YEARS:]
        self.last = design.data.schedules.isel(year=-1)
        matrices, stays = design.growth_by_step()
        self.growth, self.stays = matrices[-seasons:], stays[-seasons:]
        self.entry = design.arrays["entry"].reshape(seasons, *design.shape)
        self.moult_survival = np.exp(-parameters["moult_mortality"])
        exposure = design.arrays["exposure"][design.mortality_rows[-seasons:]]
        #: ``[draw, season, sex, size]``
        self.mortality = np.multiply.outer(
            base_mortality(design, parameters)[:, -1], exposure.reshape(seasons, *design.shape)
        )
        recent = over_draws(design, parameters, self._recent)
        self.numbers = recent["numbers"]
        #: ``[draw, fleet, season, sex, size]``: the hazard of being caught, whether kept or not.
        self.hazard = -np.log1p(-np.minimum(recent["encounters"], design.settings.max_exploitation))

    def _recent(self, histories: Histories) -> Arrays:
        rows, sexes = self.design.landings, self.design.shape[0]
        gear = self.last["gear"].to_numpy()
        rates = np.zeros((len(histories.recruits), *gear.shape[:-1]))
        for row in rows[rows["at_year"].isin(self.years)].itertuples():
            sex = slice(None) if row.at_group == sexes else slice(row.at_group, row.at_group + 1)
            rates[:, row.at_source, row.at_season, sex] += histories.fishing_rates[:, [row.Index]]
        selectivity = histories.selectivity[:, : len(gear), None] * gear
        encounters = rates[..., None] / len(self.years) * selectivity
        return {"numbers": histories.numbers[:, -1].copy(), "encounters": encounters}

    def kept(self, measures: Mapping[str, float], conservation: np.ndarray) -> np.ndarray:
        """``[fleet, season, sex, size]``: the share of those caught that are landed.

        A size limit applies to every fleet that has one now or, if none has, to the main fleet.
        """
        minimum, maximum = (self.last[name].to_numpy().copy() for name in ("minimum", "maximum"))
        regulated = ((minimum > 0) | np.isfinite(maximum)).any(axis=(1, 2))
        regulated[0] |= not regulated.any()
        for name, limits in (("minimum_size", minimum), ("maximum_size", maximum)):
            if name in measures:
                if not measures[name] >= 0:
                    raise InputError(f"{name} must be a size, not {measures[name]:g}.")
                limits[regulated] = measures[name]
        legal = legal_share(self.design.grid.edges, minimum, maximum)
        if measures and not legal[regulated].any():
            raise InputError(
                "minimum_size and maximum_size leave no legal sizes within the model's bins, "
                f"{self.design.grid.edges[0]:g} to {self.design.grid.edges[-1]:g}."
            )
        return legal * (1 - conservation)

    def exploitation(self, multiplier: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """``[draw, season, sex, size]`` when every hazard is multiplied, by one number a draw."""
        return exploitation(self.hazard, multiplier, kept)

    def conservation_at(self, v_notch_rate: float) -> np.ndarray:
        """The share put back once a V-notch rate has long applied, by the biology's equilibria."""
        biology = Biology.model_validate(self.design.data.biology)
        changed = biology.updated(regulations={"v_notch_rate": v_notch_rate})
        now, then = (
            1
            - size_schedules(b, self.design.grid.edges)["protected"].sel(sex=self.design.grid.sexes)
            for b in (biology, changed)
        )
        ratio = (then / now.where(now > 0)).fillna(1).transpose("season", "sex", "size").to_numpy()
        return 1 - np.minimum((1 - self.last["conservation"].to_numpy()) * ratio, 1)

    @property
    def notch_turnover(self) -> np.ndarray:
        """``[sex, size]``: the part of the way to a new protected share that is gone in a year."""
        return (1 - self.stays.prod(axis=0)) / MOULTS_TO_LOSE_A_NOTCH


def exploitation(hazard: np.ndarray, multiplier: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """The share landed by all fleets, for ``hazard[draw, fleet, ...]`` and ``kept[fleet, ...]``."""
    scaled = hazard * multiplier.reshape(-1, *[1] * kept.ndim)
    return np.minimum((-np.expm1(-scaled) * kept).sum(axis=1), kept.max(axis=0))
