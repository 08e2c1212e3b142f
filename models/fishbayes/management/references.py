"""What measures a stock and its fishing, and their reference points under each ``reference``.

They use only a model's trajectories and its one-year step, and treat every draw apart.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
import xarray as xr

from fishbayes.errors import InputError, suggest
from fishbayes.inference.dynamics import Dynamics, Step, by_draw
from fishbayes.inference.fit import Fit, population_model
from fishbayes.inference.model import PopulationModel
from fishbayes.management.blending import BLENDED, Blending, blend, blend_fishing_mortality
from fishbayes.management.equilibrium import LongRun, at_greatest_yield
from fishbayes.management.harvest import MAX_EFFORT, effort_for_mortality
from fishbayes.management.status_settings import TIERS, StatusSettings
from fishbayes.summary import ALL, SAMPLE_DIMS

MATURE = "mature_biomass"
DIRECTED = "directed_fishing_mortality"
#: What stands before a fleet's name in ``Step.totals``, and in the table of status.
DEAD_CATCH_OF, OFL_OF = "dead_catch:", "ofl:"
# A stated threshold this many times beyond all of a stock's estimates is in other units.
WRONG_UNITS = 100
# Solving takes many steps of the model, and status, risk tables and the report each ask for it.
_SOLVED: WeakKeyDictionary[Fit, dict[tuple, xr.Dataset]] = WeakKeyDictionary()


@dataclass(frozen=True)
class StockMeasure:
    """``source`` is the model's variable, summed over the series of ``sex``. With ``directed``,
    F is the directed fleets' fully selected F, and otherwise the whole stock's."""

    source: str = "abundance"
    units: str = ""
    words: str = ""
    sex: str = ALL
    directed: bool = False
    blending: Blending = "survivors"

    @property
    def quantity(self) -> str:
        """Its name in tables, such as ``biomass`` or ``mature_male_biomass``."""
        *kind, noun = self.source.split("_")
        return self.source if self.sex == ALL else "_".join([*kind, self.sex, noun])

    @property
    def name(self) -> str:
        return self.quantity.replace("_", " ")

    @property
    def label(self) -> str:
        """The name, with whatever the model adds about when it is counted."""
        plain = self.source.replace("_", " ")
        return (self.words or plain).replace(plain, self.name)

    @property
    def axis_label(self) -> str:
        return self.name.capitalize() + (f" ({self.units})" if self.units else "")

    @property
    def f_label(self) -> str:
        return "the directed fleets' fully selected F" if self.directed else "fishing mortality (F)"

    def counted(self, series: pd.DataFrame) -> np.ndarray:
        """Which of a stock's series are summed."""
        return (series["sex"].to_numpy() == self.sex) | (self.sex == ALL)

    def annual(self, trajectories: xr.Dataset, series: pd.DataFrame) -> xr.Dataset:
        """One stock's ``quantity``, ``fishing_mortality`` and ``catch``, in its years with an F."""
        fishing = DIRECTED if self.directed else "fishing_mortality"
        needed = list({fishing, "catch", *(name for name in BLENDED if name in trajectories)})
        whole = blend(trajectories[needed], series, self.blending)
        members = trajectories[self.source].sel(series=list(series.index[self.counted(series)]))
        found = {
            self.quantity: members.sum("series", skipna=False),
            "fishing_mortality": whole[fishing],
            "catch": whole["catch"],
        }
        return xr.Dataset(found).dropna("year", subset=["fishing_mortality"])

    def amount(self, step: Step, series: pd.DataFrame) -> np.ndarray:
        return step.amounts[self.source][self.counted(series)].sum(axis=0)

    def mortality(
        self, dynamics: Dynamics, step: Step, effort: np.ndarray, series: pd.DataFrame
    ) -> np.ndarray:
        """The F of a year that was fished at this effort."""
        if self.directed and dynamics.directed_f_per_effort is not None:
            return effort * dynamics.directed_f_per_effort
        if step.abundance is None or step.natural_mortality is None:
            return step.fishing_mortality[0]
        rates = (step.fishing_mortality, step.natural_mortality)
        return blend_fishing_mortality(step.abundance, *rates, series, self.blending)


def stock_measure(fit: Fit, settings: StatusSettings | None = None) -> StockMeasure:
    """The model's own measure; but the crab rules take mature males, where it has them."""
    model, settings = population_model(fit), settings or StatusSettings.of(fit)
    source, directed, sexes = model.stock_quantity, False, counted_sexes(model.series, settings.sex)
    if settings.reference in TIERS:
        offered = model.trajectories(fit.posterior.isel(chain=[0], draw=[0]))
        source, directed = MATURE if MATURE in offered else source, DIRECTED in offered
    is_crab = settings.reference in TIERS and source == MATURE and "male" in sexes
    sex = settings.sex or ("male" if is_crab else ALL)
    words = model.labels.get(source, "")
    return StockMeasure(source, model.units[source], words, sex, directed, settings.blending)


def counted_sexes(series: pd.DataFrame, chosen: str | None) -> list[str]:
    """The sexes that every stock has, of which ``chosen`` must be one."""
    stocks = series.groupby("sex")["stock"].nunique()
    sexes = sorted({ALL, *stocks.index[stocks == series["stock"].nunique()]})
    if chosen is not None and chosen not in sexes:
        raise InputError(
            f"status: not every stock has the sex '{chosen}'. {suggest(chosen, sexes)}"
        )
    return sexes


def measured_quantity(names: Iterable[Hashable]) -> str:
    """What measures the stock in a table or in draws of status, from the quantities' names."""
    recent = (name for name in map(str, names) if name.endswith("_threshold"))
    return next(name for name in recent if name != "f_threshold").removesuffix("_threshold")


class Calculation:
    """One stock's reference points. ``years`` are the reference years; arrays are by draw."""

    def __init__(
        self,
        model: PopulationModel,
        draws: xr.Dataset,
        series: pd.DataFrame,
        measure: StockMeasure,
        years: np.ndarray,
    ):
        self._stock = str(series["stock"].iloc[0])
        self._series, self._measure = series, measure
        self._dynamics = dynamics = model.dynamics(draws, self._stock)
        self._trajectories = model.trajectories(draws).sel(year=years)
        recruits = self._trajectories["recruits"].sel(series=list(series.index))
        mean = by_draw(recruits.mean("year"), "series")
        self._long_run = LongRun(dynamics, mean)
        known = dynamics.recruits[-1]
        coming = np.where(np.isnan(known), mean, known)
        self._next_year = replace(self._long_run.conditions, recruits=coming)

    def points(self, settings: StatusSettings) -> dict[str, np.ndarray]:
        if settings.reference in TIERS:
            return self._tier(settings)
        if settings.reference == "msy":
            return self._msy()
        if settings.reference == "spr":
            effort, _ = self._share_left(settings, self._spawners, "spawners")
        else:
            effort = self._long_run.effort_at_tenth_slope(self._mortality)
            self._require_most(effort < MAX_EFFORT, "F0.1", "yield per recruit rises too steadily")
        return self._sustained(self._long_run.at(effort), effort, "msy_proxy")

    def _sustained(self, step: Step, effort: np.ndarray, catch: str) -> dict[str, np.ndarray]:
        return {
            catch: step.catch.sum(axis=0),
            "b_msy": self._amount(step),
            "f_msy": self._mortality(step, effort),
        }

    def _msy(self) -> dict[str, np.ndarray]:
        effort, step = at_greatest_yield(self._dynamics)
        self._require_most(effort > 0, "MSY", "it cannot replace itself even without fishing")
        self._require_most(effort < MAX_EFFORT, "MSY", "yield still rises at the heaviest fishing")
        no_peak = (effort == 0) | (effort == MAX_EFFORT)
        return self._sustained(step, effort, "msy") | {"no_msy": no_peak}

    def _tier(self, settings: StatusSettings) -> dict[str, np.ndarray]:
        if settings.reference == "tier-3":
            effort, b_msy = self._share_left(settings, self._amount, self._measure.name)
            f_msy = self._mortality(self._long_run.at(effort), effort)
        else:
            past = self._measure.annual(self._trajectories, self._series)[self._measure.quantity]
            b_msy = by_draw(past.mean("year"))
            base_m = settings.base_m or self._natural_mortality()
            f_msy = np.full_like(b_msy, settings.gamma) * base_m
        assert settings.control_rule
        f_ofl = settings.control_rule.limit(
            lambda f: self._amount(self._fished_at(f)) / b_msy, f_msy
        )
        step = self._fished_at(f_ofl)
        points = {"b_msy": b_msy, "f_msy": f_msy, "b_ratio": self._amount(step) / b_msy}
        return points | {"f_ofl": f_ofl} | _catch_limits(step, settings.abc_buffer)

    def _share_left(
        self, settings: StatusSettings, amount: Callable[[Step], np.ndarray], name: str
    ) -> tuple[np.ndarray, np.ndarray]:
        """The effort that leaves the share ``spr`` of the unfished amount, and what that is."""
        wanted = settings.spr * amount(self._long_run.unfished())
        effort = self._long_run.effort_leaving(wanted, amount)
        self._require_most(
            effort < MAX_EFFORT,
            f"F{100 * settings.spr:g}%",
            f"even the heaviest fishing leaves more than {settings.spr:.0%} of its unfished {name}",
            "a higher spr, or " + ("tier-4" if settings.control_rule else "another reference"),
        )
        return effort, wanted

    def _require_most(
        self, found: np.ndarray, point: str, cause: str, instead: str = "another reference"
    ) -> None:
        if (lacking := 1 - found.mean()) >= 0.5:
            raise InputError(
                f"Stock '{self._stock}' has no {point}: in {lacking:.0%} of draws {cause}. "
                f"Use {instead}."
            )

    def _natural_mortality(self) -> np.ndarray:
        """That of the series counted: the base M if it varies by size, or the coming year's."""
        step, rows = self._step(self._long_run.no_effort), self._measure.counted(self._series)
        assert step.natural_mortality is not None and step.abundance is not None
        base = self._dynamics.base_natural_mortality
        natural = step.natural_mortality if base is None else base
        return np.average(natural[rows], axis=0, weights=step.abundance[rows])

    def _fished_at(self, fishing: np.ndarray) -> Step:
        """The coming year at this F."""
        if self._measure.directed and self._dynamics.directed_f_per_effort is not None:
            return self._step(fishing / self._dynamics.directed_f_per_effort)
        return self._step(
            effort_for_mortality(lambda e: self._mortality(self._step(e), e), fishing, MAX_EFFORT)
        )

    def _step(self, effort: np.ndarray) -> Step:
        return self._dynamics.step(self._dynamics.start, self._next_year, effort)

    def _amount(self, step: Step) -> np.ndarray:
        return self._measure.amount(step, self._series)

    def _spawners(self, step: Step) -> np.ndarray:
        assert step.spawners is not None
        return step.spawners[self._measure.counted(self._series)].sum(axis=0)

    def _mortality(self, step: Step, effort: np.ndarray) -> np.ndarray:
        return self._measure.mortality(self._dynamics, step, effort, self._series)


def _catch_limits(step: Step, abc_buffer: float | None) -> dict[str, np.ndarray]:
    """The OFL and the ABC, from the year that is fished at the limit."""
    totals = {name: values.sum(axis=0) for name, values in step.totals.items()}
    landed = step.catch.sum(axis=0)
    limits = {"ofl": landed}
    if "dead_catch" in totals:
        limits = {"ofl": totals["dead_catch"], "ofl_landed": landed}
    if abc_buffer is not None:
        limits |= {name.replace("ofl", "abc"): (1 - abc_buffer) * v for name, v in limits.items()}
    return limits | {
        OFL_OF + name.removeprefix(DEAD_CATCH_OF): values
        for name, values in totals.items()
        if name.startswith(DEAD_CATCH_OF)
    }


def reference_points(
    fit: Fit,
    stock: str,
    annual: Mapping[str, xr.Dataset],
    settings: StatusSettings,
    measure: StockMeasure,
) -> dict[str, xr.Dataset]:
    """The thresholds and targets of a stock, and what else its reference gives.

    ``annual`` and the result are by group of the fit: ``posterior``, and any ``point``. Under a
    control rule, F's threshold and target are those of a stock above BMSY.
    """
    years, recent = settings.periods(annual["posterior"]["year"].to_numpy(), stock)
    if settings.reference == "history":
        past = {group: each.sel(year=years) for group, each in annual.items()}
        margins = _margins(past["posterior"], past.get("point", past["posterior"]), recent.size)
        return {group: _medians(each, margins, measure.quantity) for group, each in past.items()}
    if settings.reference == "stated":
        stated = _stated(annual["posterior"], stock, settings, measure)
        return {
            group: stated.broadcast_like(each[measure.quantity].isel(year=0, drop=True))
            for group, each in annual.items()
        }
    found = {}
    for group in annual:
        if settings.reference == "msy" and "msy" in fit.groups[group]:
            points = fit.groups[group][["msy", "b_msy", "f_msy"]]
        else:
            points = _solved(fit, group, stock, years, settings, measure)
        levels = {
            f"{measure.quantity}_threshold": settings.depleted_below * points["b_msy"],
            f"{measure.quantity}_target": points["b_msy"],
            "f_threshold": points["f_msy"],
            "f_target": settings.f_target_share * points["f_msy"],
        }
        found[group] = points.assign(levels)
    return found


def _margins(draws: xr.Dataset, best: xr.Dataset, recent_years: int) -> xr.Dataset:
    """The standard error of a recent mean: the median CV times the median estimate, over root n."""
    mean = draws.mean(SAMPLE_DIMS)
    cv = (draws.std(SAMPLE_DIMS) / mean.where(mean > 0)).fillna(0.0).median("year")
    return cv * best.median(SAMPLE_DIMS).median("year") / np.sqrt(recent_years)


def _medians(past: xr.Dataset, margins: xr.Dataset, quantity: str) -> xr.Dataset:
    size, fishing = (past[n].median("year", skipna=False) for n in (quantity, "fishing_mortality"))
    return xr.Dataset(
        {
            f"{quantity}_threshold": size,
            f"{quantity}_target": size + margins[quantity],
            "f_threshold": fishing,
            "f_target": (fishing - margins["fishing_mortality"]).clip(min=0),
        }
    )


def _stated(
    past: xr.Dataset, stock: str, settings: StatusSettings, measure: StockMeasure
) -> xr.Dataset:
    levels, sizes = settings.stated(stock), past[measure.quantity].median(SAMPLE_DIMS)
    low, high = float(sizes.min()), float(sizes.max())
    for name in ("stock_threshold", "stock_target"):
        if not low / WRONG_UNITS < levels[name] < high * WRONG_UNITS:
            raise InputError(
                f"status: {name} is {levels[name]:g}, but the {measure.name} of stock '{stock}' "
                f"has run from {low:.3g} to {high:.3g}. State it in the model's units: "
                f"{measure.units}."
            )
    return xr.Dataset({n.replace("stock", measure.quantity): v for n, v in levels.items()})


def _solved(
    fit: Fit,
    group: str,
    stock: str,
    years: np.ndarray,
    settings: StatusSettings,
    measure: StockMeasure,
) -> xr.Dataset:
    known, key = _SOLVED.setdefault(fit, {}), (group, stock, settings)
    if key not in known:
        model, draws = population_model(fit), fit.groups[group]
        series = model.series[model.series["stock"] == stock]
        points = Calculation(model, draws, series, measure, years).points(settings)
        shape = [draws.sizes[dim] for dim in SAMPLE_DIMS]
        known[key] = xr.Dataset(
            {name: (SAMPLE_DIMS, values.reshape(shape)) for name, values in points.items()},
            {dim: draws[dim] for dim in SAMPLE_DIMS if dim in draws.coords},
        )
    return known[key]
