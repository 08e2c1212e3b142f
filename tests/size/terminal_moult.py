"""A simulated crab with a terminal moult, written as GMACS's input files.

It shares no code with the model. Each animal has a size of its own, normal increments and its own
luck, and the fishery competes with natural death through a season. The control file's first
guesses at growth and maturing are wrong on purpose.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

EDGES = np.arange(30, 131, 5.0)
MIDPOINTS = EDGES[:-1] + 2.5
YEARS, BURN_IN, RECRUITS = np.arange(1995, 2020), 20, 40_000
SEASONS = (0.55, 0.1, 0.35)
NATURAL_MORTALITY, DISCARD_MORTALITY, INDEX_CV, MEASURED, TAGS = 0.28, 0.3, 0.15, 200, 60
#: Males, then females: the size at which half of the moults are terminal, and that curve's width.
HALF_MATURING, MATURING_WIDTH = np.array([88.0, 62.0]), np.array([9.0, 5.0])
#: A mean increment is the first plus the second times size.
INCREMENT = np.array([[5.0, 0.12], [5.0, 0.08]])
SEXES = ("male", "female")


def tonnes(size):
    return 4e-10 * size**3


@dataclass
class Animals:
    size: np.ndarray
    female: np.ndarray
    mature: np.ndarray
    old_shell: np.ndarray

    def where(self, kept):
        return Animals(*(values[kept] for values in vars(self).values()))


def increments(size, female, rng):
    mean = INCREMENT[female * 1, 0] + INCREMENT[female * 1, 1] * size
    return rng.normal(mean, 0.12 * mean)


def simulate(seed):
    """By year: the animals at the survey, those caught and those kept; and mature male biomass."""
    rng, stock = np.random.default_rng(seed), Animals(np.empty(0), *np.empty((3, 0), bool))
    found, log_f, log_recruits = [], 0.0, 0.0
    for _ in range(BURN_IN + len(YEARS)):
        surveyed = stock
        stock = stock.where(rng.exponential(size=stock.size.size) > NATURAL_MORTALITY * SEASONS[0])
        log_f = 0.7 * log_f + rng.normal(0, 0.3)
        hazard = 0.5 * np.exp(log_f) * expit((stock.size - 90) / 6) * ~stock.female + 1e-12
        capture = rng.exponential(1 / hazard)
        death = rng.exponential(1 / (NATURAL_MORTALITY * SEASONS[1]), hazard.size)
        is_caught = capture < np.minimum(death, 1)
        is_kept = is_caught & (rng.uniform(size=hazard.size) < expit((stock.size - 95) / 2))
        is_killed = is_kept | (is_caught & (rng.uniform(size=hazard.size) < DISCARD_MORTALITY))
        caught, kept = stock.where(is_caught), stock.where(is_kept)
        stock = stock.where(~is_killed & (death > 1))
        mating = tonnes(stock.size[stock.mature & ~stock.female]).sum()
        found.append((surveyed, caught, kept, mating))

        stock = stock.where(rng.exponential(size=stock.size.size) > NATURAL_MORTALITY * SEASONS[2])
        size = stock.size + increments(stock.size, stock.female, rng) * ~stock.mature
        sex = stock.female * 1
        matures = rng.uniform(size=size.size) < expit(
            (size - HALF_MATURING[sex]) / MATURING_WIDTH[sex]
        )
        log_recruits = 0.4 * log_recruits + rng.normal(0, 0.55)
        count = rng.poisson(RECRUITS * np.exp(log_recruits))
        young = np.zeros(count, bool)
        stock = Animals(
            np.append(size, rng.triangular(30, 35, 45, count)),
            np.append(stock.female, rng.uniform(size=count) < 0.5),
            np.append(stock.mature | matures, young),
            np.append(stock.mature, young),
        )
    return found[BURN_IN:]


def _frame(heading, rows, *shape):
    body = [" ".join(f"{value:.6g}" for value in row) for row in rows]
    return "\n".join([*heading.split(), *map(str, [len(rows), *shape]), *body])


def _sizes(animals, chance, rng, parts):
    """One sample of all the animals, as its counts by class in each of the parts."""
    drawn = animals.where(rng.choice(animals.size.size, MEASURED, p=chance / chance.sum()))
    return [np.histogram(drawn.size[part(drawn)].clip(max=129), EDGES)[0] for part in parts]


def _data_file(history, rng, shell):
    def catch(kind, at, cv):
        weights = [tonnes(year[at].size).sum() * rng.lognormal(0, cv) for year in history]
        rows = [(y, 2, w, cv, 1, 0, DISCARD_MORTALITY) for y, w in zip(YEARS, weights, strict=True)]
        return _frame(f"BIOMASS {kind} Pots male undetermined undetermined", rows)

    def selected(animals):
        return expit((animals.size - 40) / 6)

    def index(female):
        rows = []
        for year, (animals, *_) in zip(YEARS, history, strict=True):
            seen = (
                tonnes(animals.size)
                * selected(animals)
                * animals.mature
                * (animals.female == female)
            )
            rows.append(
                (female + 1, year, 1, seen.sum() * rng.lognormal(0, INDEX_CV), INDEX_CV, 1, 0)
            )
        return _frame(f"sel biomass Trawl {SEXES[female]} mature undetermined", rows)

    groups = [
        (f, m, s) for f in (0, 1) for m in (0, 1) for s in ((0, 1) if shell and m else (None,))
    ]
    parts = [
        lambda a, f=f, m=m, s=s: (a.female == f) & (a.mature == m) & (s is None or a.old_shell == s)
        for f, m, s in groups
    ]
    surveys = np.array([_sizes(year[0], selected(year[0]), rng, parts) for year in history])
    samples = [
        _frame(
            f"TOTAL Trawl {SEXES[f]} {('immature', 'mature')[m]} "
            + {None: "undetermined", 0: "new_shell", 1: "old_shell"}[s],
            [
                (y, 1, MEASURED / len(groups), *n)
                for y, n in zip(YEARS, surveys[:, at], strict=True)
            ],
            len(MIDPOINTS),
        )
        for at, (f, m, s) in enumerate(groups)
    ]
    for kind, at in (("TOTAL", 1), ("RETAINED", 2)):
        counts = [
            _sizes(y[at], np.ones(y[at].size.size), rng, [lambda a: a.size > 0])[0] for y in history
        ]
        rows = [(year, 2, MEASURED, *n) for year, n in zip(YEARS, counts, strict=True)]
        samples.append(_frame(f"{kind} Pots male undetermined undetermined", rows, len(MIDPOINTS)))
    female = np.arange(2 * TAGS) >= TAGS
    size = rng.uniform(30, np.where(female, 65, 100))
    tags = zip(size, female + 1, increments(size, female, rng), strict=True)
    text = f"""# SIMULATED
{YEARS[0]} {YEARS[-1]} 3 2 2 {1 + shell} 2 {len(MIDPOINTS)}  # years, seasons, fleets and partitions
3 3 3 1
{len(MIDPOINTS)} {len(MIDPOINTS)}
{" ".join(map(str, EDGES))}
1 {" ".join(map(str, SEASONS))}
Pots Trawl
1 1 1
1 2
"""
    blocks = [catch("RETAINED", 2, 0.03), catch("TOTAL", 1, 0.1), "1 2", index(0), index(1)]
    blocks += [f"1 {len(samples)}", *samples, f"1 {2 * TAGS}"]
    blocks += [f"{length:.1f} {sex} {grown:.1f} 0.03" for length, sex, grown in tags]
    return text + "\n".join([*blocks, "0 0", "9999\n"]), len(groups)


def _control_file(parts):
    def main(*values, phase=3):
        return "\n".join(f"{value} 0 999 0 0 999 {phase} 0 0 0 0 0 0 0.3" for value in values)

    def vector(values):
        return " ".join(f"{value:.6g}" for value in values)

    matrices, newline = parts + 2, "\n"
    leading = [
        (16, -1),
        (16, -1),
        (10, 1),
        (37, 3),
        (0.4, 3),
        (0, -1),
        (0, -1),
        (0, -1),
        (0.7, -1),
        (0, -1),
    ]
    return f"""0  # block groups
{YEARS[0]} {YEARS[-1]} 1 1 -1 0.5 2 1 1 0 1 200 5 0 0 0 0
0  # recruits' sizes
{newline.join(f"{value} -99 99 {phase} 0 0 1" for value, phase in leading)}
2
{newline.join([vector(tonnes(MIDPOINTS))] * 4)}
{newline.join([vector(MIDPOINTS > 0)] * 2)}
{vector(MIDPOINTS > 95)}
{vector(0 * MIDPOINTS)}
3 3 0
3 1 0 3 1 0  # gamma increments
1 0 1 0  # every immature animal moults
2 0 2 0  # logistic maturing
{main(4, -0.1, 0.3, 4, -0.07, 0.3)}
{main(98, 0.12, 55, 0.12)}
0 0 0 0 0 0 0 0 0 0 0 0.3 0
{newline.join(["0 0 0 0 1 0 0 0 0 0 0 0.3 0"] * 3)}
0.3 0.1 0.7 2 0.3 0.2 4
0 0
2 2 2 2
0 0
0 0 0 0
1 1 1 1
0 0 0 0
0 0
2 6 2 6
1 0 0 0
0 0 0 0
0 0 0 0
{main(90, 5, 40, 5, 95, 2)}
{newline.join(["0 1 1 0 0 0 0 0 0 0.3"] * 2)}
{newline.join(["1 0.1 2 0 0 1 -1"] * 2)}
{newline.join(["0 0 0 0 0 0 0.3"] * 2)}
{newline.join(["0.0001 0 1 0 0 1 -1"] * 2)}
{newline.join(["0.2 0 1 50 1 -1 -12 4 -10 10 -10 10"] * 2)}
{vector([1] * matrices)}
{vector([0] * 2 * matrices)}
{vector([1] * parts + [2, 3])}
{vector([1] * 3 * matrices + [0] * matrices)}
{newline.join(["1 0.1 5 0 0 999 -4"] * 3)}
1
1 1
{vector([0] * (8 + 13))}
9999
"""


def write_gmacs(folder, seed, *, shell=False):
    """Returns the true mature male biomass at mating, by year."""
    history = simulate(seed)
    data, parts = _data_file(history, np.random.default_rng([seed, 1]), shell)
    files = {
        "gmacs.dat": "crab.dat crab.ctl crab.prj\ntonnes ones Simulated_crab\n",
        "crab.dat": data,
        "crab.ctl": _control_file(parts),
        "crab.prj": f"0\n0 1\n{YEARS[0]} {YEARS[-2]}\n{'0 ' * 11}\n0.35 4 0.1 0.25 1 0.8\n",
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(text)
    return pd.Series([year[-1] for year in history], YEARS)


def half_maturing(chances):
    """In the order of ``HALF_MATURING``, from a fit's chances, which have females first."""
    return np.array([np.interp(0.5, own, MIDPOINTS) for own in chances[::-1]])
