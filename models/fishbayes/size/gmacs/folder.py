"""From a folder with ``gmacs.dat`` to the files of an assessment."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from fishbayes.errors import InputError
from fishbayes.io.units import named, parse_unit
from fishbayes.size.gmacs.control_file import ControlFile
from fishbayes.size.gmacs.data_file import DataFile
from fishbayes.size.gmacs.fishery import translate_fishery
from fishbayes.size.gmacs.stock import translate_stock
from fishbayes.size.gmacs.translation import Translation
from fishbayes.size.gmacs.words import Words

MAIN_FILE = "gmacs.dat"
# Kilograms over the cube of size in mm. Crabs and lobsters lie within a factor of 3 of it.
CONDITION = 6e-7
MULTIPLES = {"1000": 1e3, "thousand": 1e3, "million": 1e6}
KILOGRAMS = {"lb": 0.45359237, "pound": 0.45359237, "kg": 1.0, "mt": 1e3, "ton": 1e3, "t": 1e3}
AT_SIZE_KEYS = ["fleet", "year", "season", "sex", "size"]


class Imported(NamedTuple):
    """``spec`` is TOML that names the ``tables`` as CSV files. ``not_carried`` has a row for each
    ``setting`` that was left behind, with what is done ``instead``."""

    spec: str
    tables: dict[str, pd.DataFrame]
    not_carried: pd.DataFrame
    inputs: list[Path]


def import_gmacs(folder: Path) -> Imported:
    """``folder`` holds ``gmacs.dat``, or is that file."""
    main = folder if folder.is_file() else _beside(folder / MAIN_FILE, MAIN_FILE)
    words = Words(main)
    paths = [_beside(main, words.word(f"the {n} file")) for n in ("data", "control", "projection")]
    weight_unit, _, name = (
        words.word(n) for n in ("the weight unit", "the unit of numbers", "the stock")
    )
    data = DataFile(paths[0])
    made = Translation(data, ControlFile(paths[1], data))
    directed, status = _projection_file(made, Words(paths[2]))
    try:
        translate_stock(made)
        translate_fishery(made, directed)
    except InputError as error:
        raise InputError(f"{paths[1]}: {error}") from None
    made.leave("Fishing through a season", "It is a pulse at the season's middle.")
    made.leave("Phases, jitter, penalties and the controls on F", "Priors take their place.")
    if data.has_more:
        made.leave("What follows the growth data, such as environmental series", "It is left out.")
    lengths = made.changes(made.seasons.lengths)
    made.tables["season_lengths"] = pd.DataFrame(
        [(year, at, each) for year, row in lengths for at, each in enumerate(row, start=1)],
        columns=["year", "season", "length"],
    )
    at_size = pd.concat(made.at_size).astype({"year": "Int64", "season": "Int64"})
    made.tables["at_size"] = at_size[
        [*at_size.filter(AT_SIZE_KEYS), *at_size.columns.difference(AT_SIZE_KEYS)]
    ]
    stock = name.replace("_", " ")
    spec: dict[str, Mapping[str, object]] = {
        "": {"title": stock, "model": "size-structured"},
        "data": {"stock": stock, **_data_section(made, weight_unit)},
        "settings": made.settings,
        **{f"settings.sources.{_key(name)}": own for name, own in made.sources.items()},
        "priors": made.priors,
        "status": status,
    }
    left = pd.DataFrame(made.left.items(), columns=["setting", "instead"])
    return Imported(_as_toml(spec), made.tables, left, [main, *paths])


def _beside(main: Path, name: str) -> Path:
    """A file that ``main`` names. Windows, where most are written, ignores case."""
    path = main.parent / name.replace("\\", "/")
    others = (each for each in path.parent.glob("*") if each.name.lower() == path.name.lower())
    if not (path := path if path.exists() else next(others, path)).is_file():
        raise InputError(f"{path}: there is no such file.")
    return path


def _projection_file(made: Translation, words: Words) -> tuple[list[str], dict[str, object]]:
    """The fleets that a limit acts on, and the ``[status]`` section."""
    data, last = made.data, int(made.data.years[-1])
    words.integer("whether MSY is computed", 0, 1)
    words.rows("the switches", 1)
    is_fixed = words.integers("whether a fleet's F is fixed", len(data.fleets), 0, 1)
    first, end = words.integers("the first or last year of BMSY", 2, 0, 2500)
    # Other years come next, more of them in later versions. The first fraction is the target SPR.
    while not 0 < (spr := words.number("the target SPR")) < 1:
        continue
    tier = words.integer("the tier", 3, 4)
    alpha, beta, gamma, share = words.values("the control rule", 4)
    status = {
        "reference": f"tier-{tier}",
        "reference_years": f"{first or data.years[0]}-{min(end or last, last)}",
        **({"spr": spr} if tier == 3 else {"gamma": gamma}),
        "alpha": alpha,
        "beta": beta,
        "abc_buffer": 1 - share,
    }
    made.leave(
        "The years over which reference points average F, M, selectivity and the sex ratio",
        "F is that of the last three years, and the rest that of the last.",
    )
    made.leave("The projections and any state harvest strategy", "Add a [projection] section.")
    return [name for name, fixed in zip(data.fleets, is_fixed, strict=True) if not fixed], status


def _data_section(made: Translation, weight_unit: str) -> dict[str, object]:
    tables = made.tables
    landed = tables["catch"].query("type == 'retained'").groupby("fleet")["catch"].sum()
    directed = landed[[bool(made.sources[name]["directed"]) for name in landed.index]]
    if directed.empty:
        raise InputError("No fleet that the projection file lets vary has a retained catch.")
    known = {*tables["catch"]["fleet"], *tables["indices"]["survey"]}
    return {
        "bins": list(made.data.edges),
        "sexes": sorted(made.data.sexes),
        **{name: f"{name}.csv" for name in tables},
        "main_fleet": directed.idxmax(),
        "catch_in": "weight",
        "indices_in_weight": made.in_weight,
        "without_index": sorted(set(tables["compositions"]["source"]) - known),
        "units": _units(made, weight_unit),
    }


def _units(made: Translation, stated: str) -> dict[str, str]:
    """GMACS only prints its units, so they are often wrong. An animal's weight settles how many
    animals make one unit of abundance, and shows a unit of weight that cannot be right."""
    label = stated.lower().replace("_", " ")
    parts = re.findall(r"\d+|[a-z]+", label)
    masses = [
        kg
        for word in parts
        for start, kg in KILOGRAMS.items()
        if word == start or (len(start) > 1 and word.startswith(start))
    ]
    if not masses:
        made.leave(f"The unit of weight, '{stated}'", "It is not known, so is only a label.")
        return {"abundance": "units of abundance", "weight": "units of weight"}
    kg = masses[0] * np.prod(
        [by for word in parts for start, by in MULTIPLES.items() if word.startswith(start)]
    )
    at = made.data.largest[0] // 2
    animals = made.control.weight[0, 0, 0, at] * kg / (CONDITION * made.data.midpoints[at] ** 3)
    thousands = round(np.log(animals) / np.log(1000))
    weight = named("weight", kg * parse_unit("kg").size * 1000.0 ** max(-thousands, 0), label).text
    if thousands < 0:
        made.leave(
            f"The unit of weight, '{stated}'", f"The weights at size show it to be {weight}."
        )
    return {
        "abundance": named("count", 1000.0 ** max(thousands, 0), "animals").text,
        "weight": weight,
    }


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name)


def _value(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {_value(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_value, value)) + "]"
    return (
        json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else f"{value:.8g}"
    )


def _as_toml(sections: Mapping[str, Mapping[str, object]]) -> str:
    """Without the settings that are off or empty."""
    blocks = ["# Imported from GMACS's files. not_carried.csv lists what differs from them."]
    for name, section in sections.items():
        kept = {
            k: v
            for k, v in section.items()
            if k == "directed" or not (v is False or (isinstance(v, list) and not v))
        }
        if kept:
            lines = [f"{key} = {_value(value)}" for key, value in kept.items()]
            blocks.append("\n".join([f"[{name}]"] * bool(name) + lines))
    return "\n\n".join(blocks) + "\n"
