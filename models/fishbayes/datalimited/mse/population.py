"""Age-structured dynamics with Beverton-Holt recruitment, for many simulations at once."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import elementwise
from scipy.special import expit, ndtr

from fishbayes.ages.dynamics import one_year, per_recruit
from fishbayes.datalimited.mse.operating import Curve, Fleet, Stock, draw_ranges
from fishbayes.datalimited.observations import lognormal_error
from fishbayes.errors import InputError
from fishbayes.inference.dynamics import Autoregression
from fishbayes.management.equilibrium import best_effort, for_some
from fishbayes.recruitment.dynamics import stationary_series

Parameters = Mapping[str, np.ndarray]
GROWTH = ("linf", "k", "t0")
# Lengths at an age are normal, and are summed over this grid of standard deviations.
LENGTH_NODES = np.linspace(-3, 3, 41)
LENGTH_WEIGHTS = np.exp(-(LENGTH_NODES**2) / 2) / np.exp(-(LENGTH_NODES**2) / 2).sum()
#: A gear that lands less than this share of every age catches nothing worth simulating.
LEAST_LANDED = 1e-3
CATCH_TOLERANCE = 1e-10
MAX_NEWTON_STEPS = 50
MSY_TOLERANCE = 1e-7
DEPLETION_TOLERANCE = 1e-9
SMALLEST_ROUND = 50
#: Give up when this many draws have been tried and fewer than this share could be used.
FAIR_TRIAL, LEAST_USABLE = 500, 0.05
USABLE, INCONSISTENT, TOO_LOW, TOO_HIGH = range(4)
CAUSES = {
    INCONSISTENT: "lengths in an impossible order, or a gear that lands nothing",
    TOO_LOW: "depletion too low for the heaviest fishing allowed to reach",
    TOO_HIGH: "depletion above what the stock reaches with no fishing",
}


@dataclass(frozen=True, eq=False)
class Schedules:
    """By simulation and age, from 1 to a plus group.

    ``killed`` and ``landed`` are F at age for an F of 1 on the age most exposed; ``killed``
    includes discards that die. ``spawning`` is mature weight.
    """

    weight: np.ndarray
    spawning: np.ndarray
    killed: np.ndarray
    landed: np.ndarray


def draw_parameters(
    stock: Stock, fleet: Fleet, count: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    drawn = draw_ranges(stock, count, rng) | draw_ranges(fleet, count, rng)
    mixing = np.linalg.cholesky(stock.growth_correlations.of_normals())
    for name, share in zip(GROWTH, ndtr(mixing @ rng.standard_normal((3, count))), strict=True):
        lower, upper = getattr(stock, name)
        drawn[name] = lower + (upper - lower) * share
    for name, curve in _curves(fleet).items():
        for part, values in draw_ranges(curve, count, rng).items():
            relative = curve.relative and part != "at_linf"
            drawn[f"{name}_{part}"] = values * drawn["maturity_length"] if relative else values
    drawn["lc"] = np.max([drawn[f"{name}_full"] for name in _curves(fleet)], axis=0)
    return drawn


def consistent(drawn: Parameters, stock: Stock, fleet: Fleet) -> np.ndarray:
    """Ranges that overlap can give lengths in an impossible order, or a gear that lands nothing."""
    valid = drawn["maturity_length"] < drawn["linf"]
    for name in _curves(fleet):
        valid &= drawn[f"{name}_first"] < drawn[f"{name}_full"]
        valid &= (drawn[f"{name}_full"] < drawn["linf"]) | (drawn[f"{name}_at_linf"] == 1)
    ordered = subset(drawn, valid)
    kept = _caught_and_kept(ordered, fleet, _lengths(ordered, stock.max_age))[1]
    valid[valid] = (kept @ LENGTH_WEIGHTS).max(axis=1) > LEAST_LANDED
    return valid


def subset(drawn: Parameters, which: np.ndarray) -> dict[str, np.ndarray]:
    return {name: values[which] for name, values in drawn.items()}


def schedules(drawn: Parameters, stock: Stock, fleet: Fleet) -> Schedules:
    lengths = _lengths(drawn, stock.max_age)
    relative_length = lengths @ LENGTH_WEIGHTS / drawn["linf"][:, None]
    weight = relative_length ** drawn["weight_exponent"][:, None]
    beyond_half = lengths - drawn["maturity_length"][:, None, None]
    mature = expit(np.log(19) * beyond_half / drawn["maturity_spread"][:, None, None])
    caught, landed = (each @ LENGTH_WEIGHTS for each in _caught_and_kept(drawn, fleet, lengths))
    killed = landed + (caught - landed) * drawn["discard_mortality"][:, None]
    apex = killed.max(axis=1, keepdims=True)
    return Schedules(weight, weight * (mature @ LENGTH_WEIGHTS), killed / apex, landed / apex)


def length_moments(drawn: Parameters, stock: Stock, fleet: Fleet) -> np.ndarray:
    """For one fish landed at each age: the count, length and squared length that it adds to the
    whole sample, and then to the sample above Lc. By simulation, age and those six."""
    lengths = _lengths(drawn, stock.max_age)
    kept = _caught_and_kept(drawn, fleet, lengths)[1] * LENGTH_WEIGHTS
    kept /= np.maximum(kept.sum(axis=2, keepdims=True), np.finfo(float).tiny)
    samples = (kept, kept * (lengths >= drawn["lc"][:, None, None]))
    moments = [(shares * lengths**power).sum(axis=2) for shares in samples for power in range(3)]
    return np.stack(moments, axis=-1)


def _curves(fleet: Fleet) -> dict[str, Curve]:
    retention = {"retention": fleet.retention} if fleet.retention else {}
    return {"selectivity": fleet.selectivity} | retention


def _lengths(drawn: Parameters, max_age: int) -> np.ndarray:
    linf, k, t0, cv = (drawn[name][:, None, None] for name in (*GROWTH, "length_cv"))
    ages = np.arange(1, max_age + 1)[:, None]
    return linf * -np.expm1(-k * (ages - t0)) * (1 + cv * LENGTH_NODES)


def _caught_and_kept(
    drawn: Parameters, fleet: Fleet, lengths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    shares = {
        name: _share_at_length(drawn, name, curve.shape, lengths)
        for name, curve in _curves(fleet).items()
    }
    kept = shares.get("retention", 1) * (1 - drawn["discard_rate"][:, None, None])
    return shares["selectivity"], shares["selectivity"] * kept


def _share_at_length(drawn: Parameters, name: str, shape: str, lengths: np.ndarray) -> np.ndarray:
    """5% at ``first``. At ``full``, the logistic is 95% and the dome, two half normals, peaks."""
    first, full, at_linf = (
        drawn[f"{name}_{part}"][:, None, None] for part in ("first", "full", "at_linf")
    )
    if shape == "logistic":
        return expit(np.log(19) * (2 * lengths - first - full) / (full - first))
    room = np.maximum(drawn["linf"][:, None, None] - full, 1e-9 * full)
    rising = lengths < full
    distance = (lengths - full) / np.where(rising, full - first, room)
    return np.where(rising, 0.05, at_linf) ** distance**2


class Population:
    """Numbers are by simulation and age. F is that of the age most exposed, discards included."""

    def __init__(self, drawn: Parameters, schedules: Schedules, max_fishing_mortality: float):
        self.schedules = schedules
        self.max_fishing_mortality = max_fishing_mortality
        self.unfished_biomass = drawn["unfished_biomass"]
        self._natural = drawn["natural_mortality"][:, None]
        self._steepness = drawn["steepness"]
        of_one = self._per_recruit(np.zeros_like(self._steepness))
        self._unfished_recruits = self.unfished_biomass / self.spawning_biomass(of_one)
        self.unfished = self._unfished_recruits[:, None] * of_one

    def spawning_biomass(self, numbers: np.ndarray) -> np.ndarray:
        return _by_row(numbers, self.schedules.spawning)

    def weigh(self, numbers: np.ndarray) -> np.ndarray:
        return _by_row(numbers, self.schedules.weight)

    def landings(self, numbers: np.ndarray, fishing: np.ndarray) -> np.ndarray:
        """Numbers landed at age."""
        year = one_year(numbers, fishing[:, None] * self.schedules.killed, self._natural)
        return year.mean_numbers * fishing[:, None] * self.schedules.landed

    def next_year(self, numbers: np.ndarray, fishing: np.ndarray, luck: np.ndarray) -> np.ndarray:
        """Survivors a year older, and this year's spawning as recruits, multiplied by ``luck``."""
        year = one_year(numbers, fishing[:, None] * self.schedules.killed, self._natural)
        depletion, h = self.spawning_biomass(numbers) / self.unfished_biomass, self._steepness
        crowding = np.maximum(1 - h + (5 * h - 1) * depletion, np.finfo(float).tiny)
        recruits = luck * self._unfished_recruits * 4 * h * depletion / crowding
        return np.column_stack([recruits, year.survivors])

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
        of_one, h = self._per_recruit(fishing), self._steepness
        ratio = self.spawning_biomass(of_one) * self._unfished_recruits / self.unfished_biomass
        recruits = self._unfished_recruits * (4 * h * ratio - (1 - h)) / ((5 * h - 1) * ratio)
        return np.maximum(recruits, 0)[:, None] * of_one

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
        return per_recruit(self._total_mortality(fishing))


def _by_row(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", left, right)


class History:
    """Simulations from their unfished start to the year after the fleet's last.

    ``drawn`` holds, besides single values, ``effort`` by year with a mean of 1, and ``log_luck``,
    the recruitment deviations of the cohorts alive at the start and of each year after.
    """

    def __init__(self, drawn: Parameters, stock: Stock, fleet: Fleet):
        self.drawn = drawn
        self.population = Population(
            drawn, schedules(drawn, stock, fleet), fleet.max_fishing_mortality
        )
        luck = np.exp(drawn["log_luck"])
        self._first_numbers = self.population.unfished.copy()
        # The plus group holds many cohorts, whose luck averages out.
        self._first_numbers[:, :-1] *= luck[:, stock.max_age - 2 :: -1]
        self._luck = luck[:, stock.max_age - 1 :]

    def run(self, catchability: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Each year's numbers, its F and the next year's numbers."""
        numbers = self._first_numbers
        for effort, luck in zip(self.drawn["effort"].T, self._luck.T, strict=True):
            fishing = np.minimum(catchability * effort, self.population.max_fishing_mortality)
            following = self.population.next_year(numbers, fishing, luck)
            yield numbers, fishing, following
            numbers = following

    def miss(self, catchability: np.ndarray) -> np.ndarray:
        """The logarithm of the depletion reached over the depletion drawn."""
        for *_, following in self.run(catchability):
            last = following
        reached = self.population.spawning_biomass(last) / self.population.unfished_biomass
        return np.log(np.maximum(reached, np.finfo(float).tiny) / self.drawn["depletion"])

    def catchability(self) -> np.ndarray:
        count = len(self._luck)
        return elementwise.find_root(
            for_some(self.miss, count),
            (0.0, self.population.max_fishing_mortality),
            args=(np.arange(count),),
            tolerances={"fatol": DEPLETION_TOLERANCE},
        ).x

    def verdicts(self) -> np.ndarray:
        none = np.zeros(len(self._luck))
        unfished, hardest = self.miss(none), self.miss(none + self.population.max_fishing_mortality)
        return np.select(
            [unfished < -DEPLETION_TOLERANCE, hardest > 0], [TOO_HIGH, TOO_LOW], USABLE
        )


def recruitment_process(drawn: Parameters) -> Autoregression:
    """Deviations whose multipliers average 1."""
    return Autoregression(
        -(drawn["recruit_sd"] ** 2) / 2, drawn["recruit_sd"], drawn["recruit_rho"]
    )


def draw_history(
    stock: Stock, fleet: Fleet, count: int, rng: np.random.Generator
) -> tuple[History, dict[str, int]]:
    """``count`` simulations that can reach their depletion, and the redraws it took, by cause."""
    parts: list[Parameters] = []
    tally: Counter[int] = Counter()
    while (wanted := count - tally[USABLE]) > 0:
        drawn = _draw_candidates(stock, fleet, max(count, SMALLEST_ROUND), rng)
        valid = consistent(drawn, stock, fleet)
        verdicts = np.full(len(valid), INCONSISTENT)
        verdicts[valid] = History(subset(drawn, valid), stock, fleet).verdicts()
        kept = np.flatnonzero(verdicts == USABLE)[:wanted]
        tally.update(verdicts[: kept[-1] + 1 if len(kept) == wanted else None].tolist())
        parts.append(subset(drawn, kept))
        _refuse_if_hopeless(tally)
    together = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    redrawn = {cause: tally[verdict] for verdict, cause in CAUSES.items()}
    return History(together, stock, fleet), redrawn


def _refuse_if_hopeless(tally: Counter[int]) -> None:
    if tally.total() >= FAIR_TRIAL and tally[USABLE] < LEAST_USABLE * tally.total():
        commonest = max(CAUSES, key=tally.__getitem__)
        raise InputError(
            f"Only {tally[USABLE]} of {tally.total()} draws of the operating model could be used; "
            f"{tally[commonest]} had {CAUSES[commonest]}. "
            "Check stock.depletion, and the lengths of selectivity against those of growth."
        )


def _draw_candidates(
    stock: Stock, fleet: Fleet, count: int, rng: np.random.Generator
) -> Parameters:
    parameter_rng, effort_rng, recruit_rng = rng.spawn(3)
    drawn = draw_parameters(stock, fleet, count, parameter_rng)
    effort = _draw_effort(fleet, drawn["effort_cv"], effort_rng)
    cohorts = stock.max_age - 1 + effort.shape[1]
    luck = stationary_series(recruitment_process(drawn), cohorts, recruit_rng)
    return drawn | {"effort": effort, "log_luck": luck.T}


def _draw_effort(fleet: Fleet, cv: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    years = np.arange(fleet.years[0], fleet.years[1] + 1)
    effort = lognormal_error(cv[:, None], rng.standard_normal((len(cv), len(years))))
    if bounds := fleet.effort:
        points = rng.uniform(bounds.lower, bounds.upper, (len(cv), len(bounds.years)))
        effort *= [np.interp(years, bounds.years, each) for each in points]
    return effort / np.maximum(effort.mean(axis=1, keepdims=True), np.finfo(float).tiny)
