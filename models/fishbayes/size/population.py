"""The population that each draw implies, and the quantities that are reported from it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fishbayes.size.curves_kernel import prepare
from fishbayes.size.design import Arrays, Design
from fishbayes.size.dynamics_kernel import limited, simulate
from fishbayes.size.index_kernel import fit_indices
from fishbayes.size.observation_kernel import observe
from fishbayes.size.packing import DYNAMICS_DATA, OBSERVATION_DATA, PREPARE_DATA
from fishbayes.size.recruitment_kernel import add_recruitment

# Draws are taken in chunks of about this many numbers at size, which bounds the memory used.
CHUNK_VALUES = 1_000_000
# Bycatch can take all of a bin's legal part, whose instantaneous rate would then be infinite.
MOST_OF_LEGAL = 0.9999


class IndexFit(NamedTuple):
    """The outputs of ``index_kernel.fit_indices``."""

    log_abundance: np.ndarray
    variance: np.ndarray
    log_catchability: np.ndarray
    precision: np.ndarray


@dataclass(frozen=True, eq=False)
class Histories:
    """Some draws' parameters, run through the kernels. Arrays have the draws first."""

    design: Design
    parameters: Arrays

    @cached_property
    def theta(self) -> np.ndarray:
        count = len(self.parameters["log_recruits"])
        return np.hstack(
            [v.reshape(count, v.size // count) for v in self.parameters.values()]
        ).copy()

    @cached_property
    def inputs(self) -> list[np.ndarray]:
        """The dynamics kernel's first six inputs."""
        return _each_draw(prepare, [self.theta], self._data(PREPARE_DATA))

    @cached_property
    def _simulated(self) -> list[np.ndarray]:
        return _each_draw(simulate, self.inputs, self._data(DYNAMICS_DATA))

    @cached_property
    def observed(self) -> list[np.ndarray]:
        """The abundance behind each index, and each sample's log likelihood and proportions."""
        inputs = [self._simulated[0], self.inputs[4], self.parameters["dispersion"].copy()]
        return _each_draw(observe, inputs, self._data(OBSERVATION_DATA))

    @cached_property
    def index_fit(self) -> IndexFit:
        inputs = [
            self.observed[0],
            *(self.parameters[n].copy() for n in ("cpue_power", "extra_sd")),
        ]
        data = [self.design.arrays["indices"], len(self.design.extent.index_groups)]
        return IndexFit(*_each_draw(fit_indices, inputs, data))

    @property
    def recruitment_density(self) -> np.ndarray:
        slots, years = self.design.arrays["slots"], len(self.design.grid.years)
        return np.array([add_recruitment(t, slots, years, np.zeros_like(t)) for t in self.theta])

    @property
    def numbers(self) -> np.ndarray:
        """``[draw, step, sex, size]`` at the start of each season, and after the last."""
        return self._by_sex(self._simulated[0])

    @cached_property
    def exploitation(self) -> np.ndarray:
        """The share of ``numbers`` caught in each season."""
        return self._by_sex(limited(self._simulated[1], self.design.settings.max_exploitation))

    @property
    def shortfall(self) -> np.ndarray:
        """``[draw, step]``: the share of the catch, in numbers, that the stock could not supply."""
        return -np.expm1(-self._simulated[2])

    @property
    def recruits(self) -> np.ndarray:
        return self.inputs[1][:, : len(self.design.grid.years)]

    @property
    def selectivity(self) -> np.ndarray:
        """``[draw, source, sex, size]``, the estimated part only."""
        return self._by_sex(self.inputs[4][:, :-1])

    @cached_property
    def fishing_rates(self) -> np.ndarray:
        """``[draw, landing]``: each catch over the abundance that its fleet selects."""
        arrays, rows = self.design.arrays, self.design.landings
        curve, known, unit = arrays["landings"][:, :3].astype(int).T
        seen = self._simulated[0][:, rows["step"]] * self.inputs[4][:, curve]
        selected = np.einsum("dlc,lc->dl", seen, arrays["filters"][known] * arrays["filters"][unit])
        return self.inputs[5][:, : len(rows)] / selected

    def _data(self, names: tuple[str, ...]) -> list[np.ndarray]:
        return [self.design.arrays[name] for name in names]

    def _by_sex(self, cells: np.ndarray) -> np.ndarray:
        return cells.reshape(*cells.shape[:-1], *self.design.shape)


def _each_draw(
    kernel: Callable[..., tuple], inputs: list[np.ndarray], data: list[Any]
) -> list[np.ndarray]:
    results = [kernel(*draw, *data) for draw in zip(*inputs, strict=True)]
    return [np.stack(output) for output in zip(*results, strict=True)]


def _chunks(design: Design, parameters: Arrays) -> Iterator[Histories]:
    size = max(1, CHUNK_VALUES // (len(design.arrays["steps"]) * design.data.occupied.size))
    for start in range(0, len(parameters["log_recruits"]), size):
        yield Histories(design, {name: v[start : start + size] for name, v in parameters.items()})


def over_draws(
    design: Design, parameters: Arrays, measure: Callable[[Histories], Mapping[str, np.ndarray]]
) -> Arrays:
    """What ``measure`` finds in the histories, joined over all the draws."""
    parts = [measure(histories) for histories in _chunks(design, parameters)]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def stock_measures(design: Design) -> Arrays:
    """What one animal adds to each total, ``[step, sex, size]``, for those that the data allow."""
    data = design.data
    legal = design.by_step(data.legal[0]) * data.landed_sexes[:, None]
    measures = {"abundance": legal, "total_abundance": np.ones_like(legal)}
    if data.knows("weight"):
        weight = design.by_step(data.schedules["weight"])
        measures["legal_biomass"] = legal * weight
        if data.knows("maturity"):
            measures["mature_biomass"] = design.by_step(data.schedules["maturity"]) * weight
    return measures


def egg_schedule(design: Design) -> np.ndarray | None:
    """Eggs in each season from one animal alive at its start, ``[step, sex, size]``, if known."""
    schedules, sexes = design.data.schedules, design.grid.sexes
    yearly = (schedules["maturity"] * schedules["fecundity"]).where(schedules["sex"] != "male", 0)
    if sexes == ["male"] or yearly.isnull().any():
        return None
    return design.by_step(yearly.to_numpy() * design.grid.season_lengths[:, None, None])[:-1]


def total(numbers: np.ndarray, per_animal: np.ndarray) -> np.ndarray:
    """The sum over sizes, for ``[draw, step, sex, size]`` and ``[step, sex, size]``."""
    return np.einsum("dtsk,tsk->dts", numbers, per_animal)


def legal_exploitation(numbers: np.ndarray, caught: np.ndarray, legal: np.ndarray) -> np.ndarray:
    """The share of the legal animals that each season's catch takes; zero where there are none."""
    taken = np.einsum("dtsk,dtsk->dts", numbers, np.minimum(caught, MOST_OF_LEGAL * legal))
    return taken / np.maximum(total(numbers, legal), np.finfo(float).tiny)


def catch_measure(design: Design) -> np.ndarray:
    """What one animal adds to the catch, ``[step, sex, size]``."""
    weight = design.by_step(design.data.schedules["weight"].fillna(0))[:-1]
    return weight if design.data.catch_in_weight else np.ones_like(weight)


class Reporter:
    """Measures histories by season or by year. Arrays are ``[draw, time, sex]``."""

    def __init__(self, design: Design):
        self.design = design
        self.seasons = len(design.grid.seasons)
        self.stock = stock_measures(design)
        self.eggs = egg_schedule(design)
        self.landed = catch_measure(design)

    def flows(self, histories: Histories) -> Arrays:
        numbers, caught = histories.numbers[:, :-1], histories.exploitation
        flows = {
            "catch": total(numbers * caught, self.landed),
            "exploitation_rate": legal_exploitation(numbers, caught, self.stock["abundance"][:-1]),
        }
        return flows if self.eggs is None else flows | {"egg_production": total(numbers, self.eggs)}

    def by_season(self, histories: Histories) -> Arrays:
        numbers = histories.numbers[:, :-1]
        states = {name: total(numbers, each[:-1]) for name, each in self.stock.items()}
        return states | self.flows(histories)

    def by_year(self, histories: Histories) -> Arrays:
        """States as each year starts. The year after the last catch has those alone."""
        starts = slice(None, None, self.seasons)
        numbers = histories.numbers[:, starts]
        flows = self.flows(histories)
        flows["fishing_mortality"] = -np.log1p(-flows.pop("exploitation_rate"))
        annual = {name: self._annual(values) for name, values in flows.items()}
        annual["exploitation_rate"] = -np.expm1(-annual["fishing_mortality"])
        shares = self.design.arrays["entry"].reshape(-1, *self.design.shape).sum(axis=(0, 2))
        annual["recruits"] = histories.recruits[..., None] * shares
        padded = {
            name: np.pad(values, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan)
            for name, values in annual.items()
        }
        return {name: total(numbers, each[starts]) for name, each in self.stock.items()} | padded

    def _annual(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(len(values), -1, self.seasons, values.shape[-1]).sum(axis=2)


def base_mortality(design: Design, parameters: Arrays) -> np.ndarray:
    """``[draw, step]``: the yearly rate, in its block, that the known multipliers scale."""
    block = design.arrays["block"][design.mortality_rows].astype(int)
    multipliers = np.pad(parameters["mortality_block"], [(0, 0), (0, 1)], constant_values=1)
    return parameters["natural_mortality"][:, None] * multipliers[:, block]


def annual_mortality(design: Design, parameters: Arrays) -> np.ndarray:
    """``[draw, year, sex]``: natural mortality apart from moulting, averaged over the sizes."""
    occupied, years = design.data.occupied, len(design.grid.years)
    exposure = design.arrays["exposure"][design.mortality_rows].reshape(years, -1, *design.shape)
    mean = (exposure * occupied).sum(axis=(1, 3)) / occupied.sum(axis=1)
    return base_mortality(design, parameters)[:, :: len(design.grid.seasons), None] * mean
