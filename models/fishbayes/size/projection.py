"""A fitted size-structured stock, carried on year by year, and its eggs per recruit.

Arrays have the draws first, and end in ``[sex, class]``.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from fishbayes.biology import Biology, size_schedules
from fishbayes.errors import InputError
from fishbayes.inference.dynamics import Conditions, Dynamics, RecruitmentProcess, Step, by_draw
from fishbayes.recruitment.dynamics import fitted_process
from fishbayes.size.design import SizeDesign
from fishbayes.size.dynamics import (
    Fished,
    Season,
    Totals,
    annual_totals,
    growth_matrix,
    one_year,
    seasonal_totals,
    through_stages,
    within_limit,
)
from fishbayes.size.layout.records import places, rows_of
from fishbayes.size.layout.views import keepable
from fishbayes.size.reading.schedules import legal_share
from fishbayes.summary import SAMPLE_DIMS

RECENT_YEARS = 3
# A V-notch grows out in two moults, which sets how fast a new rate changes the protected share.
MOULTS_TO_LOSE_A_NOTCH = 2
EGG_SHARE = 0.1
# Where protected animals keep egg production above a tenth at any F, the answer is the upper end.
SEARCHED_F = (1e-3, 20.0)
BISECTIONS = 10


class Fishery:
    """The last year's biology and rules, under the recent pattern of fishing; or a fitted year's.

    The directed fleets fish as in ``years``, the last few in which they did, however long ago.
    The others take bycatch as in the last few calendar years.
    """

    def __init__(self, design: SizeDesign, posterior: xr.Dataset, year: int | None = None):
        self.design, data, calendar = design, design.data, np.arange(len(design.data.grid.years))
        sources = [design.settings.sources[name] for name in data.fleets]
        self.directed = np.array([source.directed for source in sources])
        self._dying = np.reshape([each.discard_mortality or 0 for each in sources], (-1, 1, 1, 1))
        #: The position of the year whose biology and rules hold.
        self.at = at = calendar[-1] if year is None else year - data.grid.years[0]
        rows = design.growth.rows.reshape(len(calendar), -1)[at]
        if year is None:
            self.years, calendar = design.records.fished[-RECENT_YEARS:], calendar[-RECENT_YEARS:]
            numbers, mortality = posterior["final_numbers"], posterior["final_natural_mortality"]
            growth = posterior.get("growth_transition")
        else:
            self.years = calendar = calendar[[at]]
            numbers = posterior["numbers_by_class"].sel(year=year)
            mortality = posterior["mortality_at_size"].sel(catch_year=year)
            if (growth := posterior.get("growth_at_size")) is not None:
                growth = growth.isel(growth_row=rows[rows >= 0])
        if not self.years.size:
            raise InputError("No directed fleet has any catch, so there is no fishing to carry on.")
        self.numbers, self._mortality = _stacked(numbers), _stacked(mortality)
        matrices = _given_growth(design, posterior, rows) if growth is None else _stacked(growth)
        growing = iter(matrices.swapaxes(0, 1))
        self._growth = [next(growing) if row >= 0 else None for row in rows]
        stock, spread = design.stock, data.stages.spread
        shares = posterior.get("recruit_size_share")
        entry = (
            stock.recruit_shares if shares is None else _stacked(shares)
        ) @ stock.recruit_classes
        self._entry = [share * entry for share in stock.entry]
        self.each = Totals(**{name: adds[at] for name, adds in design.measures.known.items()})
        self._rules = data.schedules.isel(year=at)
        self.conservation = self._rules["conservation"].to_numpy()

        rates, self._lands = self._mean_rates(_stacked(posterior["capture_rate"]), calendar)
        limit = design.settings.max_exploitation
        full_f = -np.log1p(-np.minimum(rates[:, self.directed], limit))
        #: The directed fleets' fully selected F in a year of this pattern, by draw.
        self.full_f = full_f.sum(axis=(1, 2)).max(axis=1)
        selectivity, self._retention = self._curves(posterior)
        #: ``[draw, fleet, season, sex, class]``: the share that is caught, whether kept or not.
        self._caught = rates[..., None] * spread(selectivity * self._rules["gear"].to_numpy())
        self._hazard = -np.log1p(-np.minimum(self._caught, limit))
        self._excess = np.maximum(self._caught - limit, 0)

    def _mean_rates(
        self, capture_rate: np.ndarray, calendar: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Mean capture rates, ``[draw, fleet, season, sex]``, and whether any catch was kept."""
        data = self.design.data
        rates = np.zeros((len(capture_rate), *self._rules["gear"].shape[:-1]))
        lands = np.zeros(rates.shape[1:], bool)
        for at, row in enumerate(rows_of(self.design.records.landings)):
            if row.at_year in (years := self.years if row.directed else calendar):
                sex = slice(None) if row.at_group == len(data.grid.sexes) else [row.at_group]
                rates[:, row.at_source, row.at_season, sex] += capture_rate[:, [at]] / len(years)
                kept = data.retains[row.at_source, :, row.at_year, row.at_season]
                lands[row.at_source, row.at_season] |= kept
        return rates, lands[..., None]

    def _curves(self, posterior: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
        """Each fleet's selectivity and retention, which is 1 where no curve is estimated."""
        views, data = self.design.views, self.design.data
        dated = [(name, data.grid.years[self.at]) for name in data.fleets]
        rows = places([views.curve(*each) for each in dated], views.curves)
        selectivity = _stacked(posterior["selectivity_curve"])[:, rows, None]
        if views.vulnerable:
            at = np.array(
                [[views.vulnerability(n, s) for s in data.grid.seasons] for n in data.fleets]
            )
            ratio = np.where(at >= 0, _stacked(posterior["female_vulnerability"])[:, at], 1.0)
            selectivity = selectivity * np.stack([ratio, np.ones_like(ratio)], axis=-1)[..., None]
        if not views.retentions:
            return selectivity, np.ones((1,) * 5)
        rows = places([views.retention(*each) for each in dated], views.retentions)
        retention = np.where(rows[:, None] >= 0, _stacked(posterior["retention"])[:, rows], 1.0)
        return selectivity, retention[:, :, None, None]

    @property
    def regulated(self) -> np.ndarray:
        """A size limit applies to every fleet that has one now or, if none has, to the main one."""
        minimum, maximum = (self._rules[name].to_numpy() for name in ("minimum", "maximum"))
        regulated = ((minimum > 0) | np.isfinite(maximum)).any(axis=(1, 2))
        regulated[0] |= not regulated.any()
        return regulated

    def kept(self, measures: Mapping[str, float], conservation: np.ndarray) -> np.ndarray:
        """``[draw, fleet, season, sex, class]``: the share of those caught that are landed."""
        minimum, maximum = (self._rules[name].to_numpy().copy() for name in ("minimum", "maximum"))
        for name, limits in (("minimum_size", minimum), ("maximum_size", maximum)):
            if name in measures:
                if not measures[name] >= 0:
                    raise InputError(f"{name} must be a size, not {measures[name]:g}.")
                limits[self.regulated] = measures[name]
        design, edges = self.design, self.design.data.grid.edges
        legal = legal_share(edges, minimum, maximum)
        if measures and not legal[self.regulated].any():
            raise InputError(
                "minimum_size and maximum_size leave no legal sizes within the model's bins, "
                f"{edges[0]:g} to {edges[-1]:g}."
            )
        allowed = keepable(design.data, design.settings, legal, conservation)
        return design.data.stages.spread(allowed * self._lands * self._retention)

    def _caught_at(self, multiplier: np.ndarray, bycatch: float) -> np.ndarray:
        by_fleet = np.where(self.directed, multiplier[:, None], bycatch)[..., None, None, None]
        caught = -np.expm1(-self._hazard * by_fleet)
        if self._excess.any():
            caught += self._excess * np.minimum(by_fleet, 1)
        return caught

    def dead_by_fleet(
        self, multiplier: np.ndarray, kept: np.ndarray, bycatch: float, dead: np.ndarray
    ) -> np.ndarray:
        """``[fleet, sex, draw]``, from all fleets' ``dead`` by draw, season, sex and class."""
        asked = self._caught_at(multiplier, bycatch) * (kept + self._dying * (1 - kept))
        each = dead / np.maximum(asked.sum(axis=1), np.finfo(float).tiny)
        return np.einsum("dftsk,dtsk->fsd", asked, each)

    def fished(self, multiplier: np.ndarray, kept: np.ndarray, bycatch: float) -> Fished:
        """When the directed fleets' hazards of capture are multiplied by one number a draw, and
        the other fleets' by ``bycatch``. With both at 1 it is the pattern itself."""
        caught = self._caught_at(multiplier, bycatch)
        fatal = kept + self._dying * (1 - kept)
        asked, landed = _over_fleets(caught, fatal), _over_fleets(caught, kept)
        # More effort cannot kill more than the part of a class that is open to a fleet.
        killed = np.minimum(asked, np.maximum(fatal.max(axis=1), _over_fleets(self._caught, fatal)))
        landed *= killed / np.maximum(asked, np.finfo(float).tiny)
        return within_limit(killed, landed, self.design.settings.max_exploitation)

    def seasons(self, fished: Fished, mortality_ratio: np.ndarray | float = 1.0) -> list[Season]:
        survival = np.exp(-self._mortality * mortality_ratio)
        by_season = fished.killed.swapaxes(0, 1), self._growth, survival.swapaxes(0, 1), self._entry
        return [Season(*each, self.design.data.stages) for each in zip(*by_season, strict=True)]

    def conservation_at(self, v_notch_rate: float) -> np.ndarray:
        """The share put back once a V-notch rate has long applied, by the biology's equilibria."""
        biology, grid = Biology.model_validate(self.design.data.biology), self.design.data.grid
        changed = biology.updated(regulations={"v_notch_rate": v_notch_rate})
        now, then = (
            1 - size_schedules(each, grid.edges)["protected"].sel(sex=grid.sexes)
            for each in (biology, changed)
        )
        ratio = (then / now.where(now > 0)).fillna(1).transpose("season", "sex", "size").to_numpy()
        return 1 - np.minimum((1 - self.conservation) * ratio, 1)


class SizeState(NamedTuple):
    """``numbers[draw, sex, class]``, and the share put back by fleet, season, sex and class."""

    numbers: np.ndarray
    conservation: np.ndarray


class SizeDynamics(Dynamics[SizeState]):
    """Abundance and F stay on the last year's legal sizes, which the thresholds were set on.
    Effort acts on the directed fleets alone."""

    recruitment: RecruitmentProcess

    def __init__(self, design: SizeDesign, posterior: xr.Dataset, year: int | None):
        """To start from a fitted ``year``, the posterior needs the graph's ``*_at_size`` too."""
        data, known = design.data, design.growth.moulting
        self._fishery = fishery = Fishery(design, posterior, year)
        self.first_year = year or int(data.grid.years[-1]) + 1
        self.start = SizeState(fishery.numbers, fishery.conservation)
        history = posterior.sel(year=slice(None, self.first_year))
        self.recruits = by_draw(history["recruits"], "year", "series")
        self.recruitment = _recruitment(design, history)
        self._own_mortality = by_draw(history["annual_natural_mortality"], "year", "series")[-1]
        self.base_natural_mortality = _base_mortality(design, posterior)

        can_notch = data.biology is not None and "female" in data.grid.sexes
        # An estimated retention curve does not say what another size limit would do.
        has_curve = [design.settings.sources[name].retention for name in data.fleets]
        can_limit = not np.array(has_curve, bool)[fishery.regulated].any()
        allowed = {"minimum_size": can_limit, "maximum_size": can_limit, "v_notch_rate": can_notch}
        self.measures = tuple(name for name, can in allowed.items() if can)
        self._notched: dict[float, np.ndarray] = {}
        moulting = 1 - (1 - known.chance[known.last_rows]).prod(axis=0)
        self._notch_turnover = moulting.reshape(data.occupied.shape) / MOULTS_TO_LOSE_A_NOTCH

        fishing, abundance = (
            by_draw(posterior[name], "year", "series")[:-1]
            for name in ("fishing_mortality", "abundance")
        )
        effort = (fishing * abundance).sum(axis=1) / abundance.sum(axis=1)
        self._pattern_effort = np.maximum(effort[fishery.years].mean(axis=0), 1e-300)
        self.directed_f_per_effort = fishery.full_f / self._pattern_effort
        was_open = np.isin(np.arange(len(effort)), design.records.fished)[:, None]
        self.recent_effort = (effort * was_open)[-RECENT_YEARS:].mean(axis=0)
        if year:
            self.recent_effort = self._pattern_effort * was_open[fishery.at]
            self.as_fitted = Conditions(self.recruits[-1], self.recruits[:0])

    def step(self, state: SizeState, conditions: Conditions, effort: np.ndarray) -> Step[SizeState]:
        conservation = self._conservation(state.conservation, conditions.measures)
        fished, seasons = self._seasons(conservation, conditions, effort)
        *during, after = one_year(state.numbers, conditions.recruits.T, seasons)
        fishery, numbers = self._fishery, _by_season(during)
        seasonal = seasonal_totals(numbers, fished, fishery.each)
        annual = annual_totals(seasonal, self._fishery.design.mating)
        totals = {name: v.T for name, v in annual._replace(dead_discards=None).known.items()}
        if "dead_catch" in totals and len(fleets := fishery.design.data.fleets) > 1:
            by_fleet = fishery.dead_by_fleet(
                effort / self._pattern_effort,
                fishery.kept(conditions.measures, conservation),
                conditions.bycatch_multiplier,
                numbers * fished.killed * fishery.each.known["dead_catch"],
            )
            totals |= {f"dead_catch:{n}": dead for n, dead in zip(fleets, by_fleet, strict=True)}
        spawners = None
        if self.recruitment.curve and annual.spawners is not None:
            spawners = np.broadcast_to(annual.spawners.sum(axis=1), annual.catch.T.shape)
        return Step(
            SizeState(after, conservation),
            abundance=totals.pop("abundance"),
            catch=totals.pop("catch"),
            fishing_mortality=totals.pop("fishing_mortality"),
            natural_mortality=conditions.mortality(self._own_mortality),
            totals=totals,
            spawners=spawners,
        )

    def catch(self, state: SizeState, conditions: Conditions, effort: np.ndarray) -> np.ndarray:
        conservation = self._conservation(state.conservation, conditions.measures)
        fished, seasons = self._seasons(conservation, conditions, effort)
        during = _by_season(one_year(state.numbers, conditions.recruits.T, seasons[:-1]))
        return np.einsum("dtsk,tsk->d", during * fished.landed, self._fishery.each.catch)

    def equilibrium(self, conditions: Conditions, effort: np.ndarray) -> Step[SizeState]:
        conservation = self._settled_conservation(conditions.measures)
        _, seasons = self._seasons(conservation, conditions, effort)
        steady = steady_numbers(conditions.recruits.T, seasons)
        return self.step(SizeState(steady, conservation), conditions, effort)

    def _seasons(
        self, conservation: np.ndarray, conditions: Conditions, effort: np.ndarray
    ) -> tuple[Fished, list[Season]]:
        fishery, own = self._fishery, self._own_mortality
        kept = fishery.kept(conditions.measures, conservation)
        fished = fishery.fished(effort / self._pattern_effort, kept, conditions.bycatch_multiplier)
        ratio = conditions.mortality(own) / own
        return fished, fishery.seasons(fished, ratio.T[:, None, :, None])

    def _settled_conservation(self, rules: Mapping[str, float]) -> np.ndarray:
        if (rate := rules.get("v_notch_rate")) is None:
            return self.start.conservation
        if rate not in self._notched:
            self._notched[rate] = self._fishery.conservation_at(rate)
        return self._notched[rate]

    def _conservation(self, current: np.ndarray, rules: Mapping[str, float]) -> np.ndarray:
        return current + self._notch_turnover * (self._settled_conservation(rules) - current)


def steady_numbers(recruits: np.ndarray, seasons: Sequence[Season]) -> np.ndarray:
    """The numbers that ``one_year`` leaves as they were.

    A year is linear, and an animal ends it fewer than ``reach`` sizes further on. So following
    one animal from every ``reach``-th size at once shows where each goes, and each size then
    needs only the smaller ones.
    """
    stages, classes = seasons[0].stages.count, seasons[0].entry.shape[-1]
    steps = [each.growth.shape[-3] // stages - 1 for each in seasons if each.growth is not None]
    reach = min((1 + sum(steps)) * stages, classes)
    starts = (np.arange(classes) % reach == np.arange(reach)[:, None]) * 1.0
    # With the class first, each is one block of memory.
    ends = np.array([one_year(start, np.zeros(1), seasons)[-1].T for start in starts])
    numbers = one_year(np.zeros(classes), recruits, seasons)[-1].T.copy()
    for at in range(0, classes, stages):
        own = slice(at, at + stages)
        for smaller in range(max(at + stages - reach, 0), at):
            numbers[own] += numbers[smaller] * ends[smaller % reach, own]
        remain = ends[at % reach : at % reach + stages, own].T
        leave = np.eye(stages) * (1 + np.finfo(float).eps) - remain
        numbers[own] = np.linalg.solve(leave, numbers[own].T[..., None])[..., 0].T
    return numbers.T


def egg_reference_points(design: SizeDesign, posterior: xr.Dataset) -> dict[str, np.ndarray]:
    """By draw, where egg production is known: recent female F, the share of the unfished eggs per
    recruit that it leaves, and F10%, the multiple of it that would leave a tenth."""
    if design.measures.egg_production is None or not design.records.fished.size:
        return {}
    fishery = Fishery(design, posterior)
    current = _stacked(posterior["fishing_mortality"].isel(series=0))[:, fishery.years].mean(axis=1)
    if not (current > 0).all():
        return {}
    kept, recruit = fishery.kept({}, fishery.conservation), np.ones(1)

    def eggs(multiplier: np.ndarray, bycatch: float) -> np.ndarray:
        seasons = fishery.seasons(fishery.fished(multiplier, kept, bycatch))
        numbers = _by_season(one_year(steady_numbers(recruit, seasons), recruit, seasons[:-1]))
        return np.einsum("dtsk,tsk->d", numbers, fishery.each.known["egg_production"])

    unfished = eggs(np.zeros_like(current), bycatch=0.0)

    def excess(log_f: np.ndarray) -> np.ndarray:
        return eggs(np.exp(log_f) / current, bycatch=1.0) / unfished - EGG_SHARE

    low, high = (np.full_like(current, np.log(limit)) for limit in SEARCHED_F)
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        too_low = excess(middle) > 0
        low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
    at_low, at_high = excess(low), excess(high)
    between = np.clip(at_low / np.maximum(at_low - at_high, 1e-300), 0, 1)
    return {
        "f10": np.exp(low + between * (high - low)),
        "f_current": current,
        "egg_share": excess(np.log(current)) + EGG_SHARE,
    }


def _given_growth(design: SizeDesign, posterior: xr.Dataset, rows: np.ndarray) -> np.ndarray:
    """``[draw, season of growth, classes grown, sex, class]``, which a fit need not keep."""
    known, deaths = design.growth.moulting, np.array([design.settings.moult_mortality], float)
    if "moult_mortality" in posterior:
        deaths = _stacked(posterior["moult_mortality"])
    rows, stays, data = rows[rows >= 0], known.stays[:, None], design.data
    chance, survival = known.chance[rows, None], np.exp(-deaths).reshape(-1, 1, 1, 1)
    by_size = growth_matrix(chance, known.moult[rows], survival, stays)
    matrix = through_stages(
        by_size, (1 - chance) * stays, known.maturing[rows], data.stages, design.growth.paths
    )
    return matrix.reshape(*matrix.shape[:3], len(data.grid.sexes), -1)


def _base_mortality(design: SizeDesign, posterior: xr.Dataset) -> np.ndarray:
    """``[sex, draw]``: the parameter ``natural_mortality``, with any ratio for females."""
    one = xr.ones_like(posterior["mean_recruits"], float)
    male = one * posterior.get("natural_mortality", design.settings.natural_mortality or np.nan)
    female = male * posterior.get("female_mortality_ratio", 1.0)
    return np.array(
        [by_draw(female if sex == "female" else male) for sex in design.data.grid.sexes]
    )


def _recruitment(design: SizeDesign, posterior: xr.Dataset) -> RecruitmentProcess:
    settings, parents = design.settings, None
    if "sex_ratio_sd" in posterior:
        # A sex's log share moves by the other's share times the logit, with no memory.
        other = xr.DataArray(1 - design.stock.sex_share, {"series": posterior["series"]})
        shared = posterior["recruit_sd"] ** 2
        variance = shared + (other * posterior["sex_ratio_sd"]) ** 2
        rho = posterior.get("recruit_rho", 0) * shared / variance
        posterior = posterior.assign(recruit_sd=np.sqrt(variance), recruit_rho=rho)
    if settings.has_curve:
        name = "egg_production" if "egg_production" in posterior else "mature_biomass"
        parents = posterior[name].sum("series", skipna=False)
    return fitted_process(posterior, settings, posterior["year"].to_numpy(), spawners=parents)


def _stacked(values: xr.DataArray) -> np.ndarray:
    """With one first axis of all the draws, chain after chain."""
    array = values.transpose(*SAMPLE_DIMS, ...).to_numpy()
    return array.reshape(-1, *array.shape[2:]).astype(float, copy=False)


def _by_season(numbers: Sequence[np.ndarray]) -> np.ndarray:
    return np.stack(np.broadcast_arrays(*numbers), axis=1)


def _over_fleets(caught: np.ndarray, share: np.ndarray) -> np.ndarray:
    return np.einsum("df...,df...->d...", caught, share)
