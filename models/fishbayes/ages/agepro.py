"""The input of NOAA's AGEPRO 4 (Brodziak), with its bootstrap numbers at age."""

from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import numpy as np

from fishbayes.ages.assembly import MOST_AGES, MOST_SOURCES
from fishbayes.errors import InputError
from fishbayes.io.tokens import Tokens

#: In the order of the flags -1 to -4, by which one is a copy of another.
WEIGHTS = ("STOCK_WEIGHT", "SSB_WEIGHT", "MEAN_WEIGHT", "CATCH_WEIGHT")
BY_FLEET = ("CATCH_WEIGHT", "DISC_WEIGHT", "FISHERY", "DISCARD")
VECTORS = {*WEIGHTS, *BY_FLEET, "NATMORT", "MATURITY"}
REQUIRED = (
    *("BOOTSTRAP", "STOCK_WEIGHT", "SSB_WEIGHT", "CATCH_WEIGHT", "NATMORT", "BIOLOGICAL"),
    *("MATURITY", "FISHERY", "RECRUIT", "HARVEST"),
)
#: These only shape AGEPRO's own checks and output.
UNUSED = ("BOUNDS", "OPTIONS", "SCALE", "PERC")
RECRUITMENT = {
    3: "resampled",
    14: "interpolated",
    8: "lognormal",
    5: "Beverton-Holt",
    6: "Ricker",
    13: "lognormal",
    10: "Beverton-Holt",
    11: "Ricker",
}
AUTOCORRELATED, CURVES = (10, 11, 13), ("Beverton-Holt", "Ricker")
NOT_READ = {
    1: "Markov matrix",
    2: "empirical recruits per spawner",
    4: "two-stage empirical",
    7: "Shepherd",
    9: "time-varying empirical",
    12: "autocorrelated Shepherd",
    15: "two-stage empirical distribution",
    20: "fixed",
    21: "empirical, falling to zero",
    **dict.fromkeys(range(16, 20), "regression on predictors"),
}
MOST_YEARS, MOST_ROWS = 100, 100_000


class Vector(NamedTuple):
    """Means by year, fleet and age, and CVs by fleet and age. A copy keeps its ``origin``."""

    mean: np.ndarray
    cv: np.ndarray
    origin: str


class Recruits(NamedTuple):
    """``values`` are those observed, the log mean, or a curve's alpha and beta. ``sd`` is the
    long-run one of the log error, and ``residual`` the error before the projection."""

    kind: str
    values: np.ndarray
    sd: float = 0.0
    rho: float = 0.0
    residual: float = 0.0


@dataclass
class Agepro:
    """Numbers are single fish, weights are kg, and catches and thresholds are tonnes. ``plain``
    has the values of each section that is no more than a list of them."""

    path: Path
    years: np.ndarray
    ages: np.ndarray
    runs: int
    fleets: int
    seed: int
    title: str
    files: list[Path]
    numbers: np.ndarray = field(default_factory=lambda: np.empty(0))
    vectors: dict[str, Vector] = field(default_factory=dict)
    plain: dict[str, np.ndarray] = field(default_factory=dict)
    recruits: list[Recruits] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def read_agepro(path: Path) -> Agepro:
    file, title = Tokens(path, comment="\0"), path.stem
    if not file.line("its version").upper().startswith("AGEPRO VERSION 4"):
        raise file.error("this is not the input of AGEPRO 4, which starts with its version")
    if (name := _section(file)) == "CASEID":
        title = title if file.coming.startswith("[") else file.line("its title")
        name = _section(file)
    if name != "GENERAL":
        raise file.error(f"[GENERAL] must come before [{name}]")
    first = file.whole("the first year", 0)
    years = np.arange(first, file.whole("the last year", first, first + MOST_YEARS - 1) + 1)
    youngest = file.whole("the first age", 0)
    ages = np.arange(youngest, file.whole("the plus age", youngest + 1, youngest + MOST_AGES) + 1)
    runs, fleets = file.whole("the runs", 1), file.whole("the number of fleets", 1, MOST_SOURCES)
    models, discards = file.whole("the recruitment models", 1, 50), file.whole("discards", 0, 1)
    found = Agepro(path, years, ages, runs, fleets, abs(file.whole("the seed")), title, [path])
    seen: list[str] = []
    while file.coming:
        if (name := _section(file)) in seen:
            raise file.error(f"[{name}] is there twice")
        seen.append(name)
        _read_section(file, name, found, models)
    if lacking := [name for name in (*REQUIRED, *["DISCARD"] * discards) if name not in seen]:
        raise InputError(f"{path}: there is no section [{lacking[0]}].")
    if not discards:
        found.vectors.pop("DISCARD", None)
    origins = {vector.origin for name, vector in found.vectors.items() if name in REQUIRED}
    idle = [*UNUSED, *({"MEAN_WEIGHT", "DISC_WEIGHT"} - origins), *["DISCARD"] * (not discards)]
    if unused := [f"[{name}]" for name in seen if name in idle]:
        found.notes.append(f"Sections not used: {', '.join(unused)}.")
    found.numbers = found.numbers * found.plain.get("RETROADJUST", 1.0)
    return found


def _section(file: Tokens) -> str:
    if not file.coming.startswith("["):
        raise file.error(f"a section should begin here, but '{file.coming:.30}' follows")
    return file.line("a section").strip("[] ").upper()


def _read_section(file: Tokens, name: str, found: Agepro, models: int) -> None:
    years, ages, plain = found.years.size, found.ages.size, found.plain
    if name in VECTORS:
        found.vectors[name] = _vector(file, name, found)
    elif name == "BOOTSTRAP":
        found.numbers = _bootstrap(file, found)
    elif name == "BIOLOGICAL":
        count = years if file.whole("whether it varies by year", 0, 1) else 1
        plain[name] = file.values("a share before spawning", 2, count, least=0, most=1)
    elif name == "RECRUIT":
        plain["SCALES"] = file.values("a multiplier of recruits or spawners", 3, least=0)[:2]
        numbers = [file.whole("a recruitment model's number") for _ in range(models)]
        for number in (number for number in numbers if number not in RECRUITMENT):
            raise file.error(
                f"recruitment model {number} ({NOT_READ.get(number, 'unknown')}) is not read; "
                f"those that are read are {', '.join(map(str, sorted(RECRUITMENT)))}"
            )
        plain[name] = file.values("a model's probability", years, models, least=0, most=1)
        if not np.allclose(plain[name].sum(axis=1), 1, atol=0.005):
            raise file.error("each year's probabilities of the models must add up to 1")
        found.recruits = [_recruits(file, number, found) for number in numbers]
    elif name == "HARVEST":
        plain[name] = file.values("the harvest", 1 + found.fleets, years, least=0)
    elif name == "PSTAR":
        plain[name] = file.values("P*", file.whole("the count of P*", 1, 20) + 2, least=0)
    elif name in (sizes := {"REBUILD": 4, "REFPOINT": 4, "RETROADJUST": ages}):
        plain[name] = file.values(f"a value of [{name}]", sizes[name], least=0)
    elif name in UNUSED:
        while file.coming and not file.coming.startswith("["):
            file.line("")
    else:
        raise file.error(f"there is no such section as [{name}]")


def _vector(file: Tokens, name: str, found: Agepro) -> Vector:
    flag, by_year = file.whole(f"the flag of [{name}]", -4, 1), file.whole("a flag", 0, 1)
    if flag == 1:
        raise file.error(f"[{name}] is in another file, which is not read; put its values here")
    if flag:
        if WEIGHTS[-flag - 1] not in found.vectors or not name.endswith("WEIGHT"):
            raise file.error(f"[{name}] cannot be a copy of [{WEIGHTS[-flag - 1]}] here")
        return found.vectors[WEIGHTS[-flag - 1]]
    fleets, ages = found.fleets if name in BY_FLEET else 1, found.ages.size
    most = 1 if name in ("MATURITY", "DISCARD") else np.inf
    shape = (fleets, found.years.size if by_year else 1, ages)
    mean = file.values(f"a value of [{name}]", *shape, least=0, most=most)
    return Vector(mean.swapaxes(0, 1), file.values("a CV", fleets, ages, least=0, most=5), name)


def _bootstrap(file: Tokens, found: Agepro) -> np.ndarray:
    rows = file.whole("the number of bootstrap rows", 1, MOST_ROWS)
    multiplier, written = file.values("their multiplier", least=0), file.line("their file")
    # The path is often that of the computer on which the file was made.
    name = PureWindowsPath(written.strip('"')).name.casefold()
    beside = [path for path in file.path.parent.iterdir() if path.name.casefold() == name]
    found.files.append(next(iter(beside), file.path.parent / written))
    source = Tokens(found.files[-1])
    numbers = source.values("the numbers at age", rows, found.ages.size, least=0)
    if source.coming:
        raise source.error(
            f"there are more than the {rows} rows of {found.ages.size} ages declared"
        )
    return numbers * multiplier


def _recruits(file: Tokens, number: int, found: Agepro) -> Recruits:
    kind = RECRUITMENT[number]
    if kind in CURVES:
        values = file.values("the curve's alpha, beta or variance", 3, least=0)
        if found.ages[0] != 1:
            raise file.error("a stock-recruit curve is read only for recruits of age 1")
        values, sd = values[:2], values[2] ** 0.5
    elif kind == "lognormal":
        values, sd = file.values("the log mean", 1), file.values("the log SD", least=0)
    else:
        count = file.whole("the count of recruitments", 1, MOST_ROWS)
        return Recruits(kind, np.sort(file.values("a recruitment", count, least=0)))
    if number not in AUTOCORRELATED:
        return Recruits(kind, values, float(sd))
    rho = file.values("the autocorrelation", least=-1, most=1).item()
    return Recruits(kind, values, float(sd), rho, file.values("the last residual").item())
