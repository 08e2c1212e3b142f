"""Data by age as users have them: tables, a folder of Lowestoft files, or ASAP's input."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Literal

from fishbayes.ages.asap import read_asap
from fishbayes.ages.assembly import COLUMNS, SOLE_FLEET, Assembly
from fishbayes.ages.data import AgeData
from fishbayes.ages.dynamics import Biology
from fishbayes.ages.lowestoft import lowestoft_files, read_lowestoft
from fishbayes.errors import InputError, suggest
from fishbayes.io import FileOptions, FileSettings, Schema, TableSource, parse_settings, read_table
from fishbayes.io.columns import heading_key
from fishbayes.io.tables import listed
from fishbayes.io.units import parse_unit
from fishbayes.summary import ALL

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")


def _schema(required: str, optional: str, wide: str = "") -> Schema:
    columns = [COLUMNS[name] for name in required.split()]
    columns += [replace(COLUMNS[name], required=False) for name in optional.split()]
    parts = ["fleet"] if {"catch", "total_catch"} & set(required.split()) else []
    return Schema(columns, ("age", wide) if wide else None, parts, blank_is_none=False)


#: By the name of its file or keyword. A table of one quantity may have its ages across.
TABLES = {
    "catch": _schema("year age catch", "fleet catch_weight", "catch"),
    "indices": _schema("year age index", "survey timing", "index"),
    "biology": _schema("age", " ".join(["year", *Biology._fields, "catch_weight"])),
    **{name: _schema(f"age {name}", "year", name) for name in Biology._fields},
    "catch_weight": _schema("age catch_weight", "year fleet", "catch_weight"),
    "total_catch": _schema("year total_catch", "fleet catch_cv catch_sample_size"),
    "total_indices": _schema(
        "year total_index measures", "survey index_cv index_sample_size timing first_age last_age"
    ),
}


class DataSection(FileSettings):
    """A spec's ``[data]``, less the tables that it names."""

    file: str | None = None
    stock: str = ALL
    catch_units: str = ""
    simulated: bool = False


def from_spec(section: Mapping[str, object], folder: Path) -> AgeData:
    """The data that a spec's ``[data]`` names, with paths relative to ``folder``."""
    rest = {name: value for name, value in section.items() if name not in TABLES}
    reading = dict(parse_settings(DataSection, rest, "[data]"))
    reading |= {name: folder / str(section[name]) for name in TABLES if name in section}
    file = reading.pop("file")
    return read_age_data(None if file is None else folder / file, **reading)


def read_age_data(
    source: str | Path | None = None,
    *,
    stock: str = ALL,
    catch_units: str = "",
    simulated: bool = False,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    **tables: TableSource,
) -> AgeData:
    """Read one stock's catch, surveys and biology by age.

    Parameters
    ----------
    source
        A folder of Lowestoft files (``cn.dat`` and the rest, with or without a prefix); an ASAP 3
        ``.dat`` file; or a folder of tables, each named as one of the keywords below.
    stock
        Its name.
    catch_units
        Of the catch at age, such as "thousands", if its heading does not say. Other programs'
        files are in thousands unless this says otherwise.
    simulated
        Whether the data are simulated, which every output then says.
    decimal, encoding, sheet
        Answers to what a file cannot say of itself. Each is needed only when asked for.
    **tables
        Files or DataFrames: ``catch`` and ``indices`` at age; ``biology``, or else ``weight``,
        ``maturity``, ``natural_mortality`` and the rest apart; and perhaps ``catch_weight``,
        ``total_catch`` and ``total_indices``. The manual gives their columns.

    Examples
    --------
    >>> fb.read_age_data(fb.example_path("simulated-herring"))
    <AgeData: ages 1-8+, catch 1985-2019, surveys spring, autumn, acoustic, simulated>
    """
    for name in tables.keys() - TABLES.keys():
        raise InputError(f"There is no table '{name}'. {suggest(name, TABLES)}")
    path, read, unused = Path(source or "."), [], []
    if source is not None and path.is_dir():
        files = lowestoft_files(path)
        read = list(read_lowestoft(files, encoding))
        own = {name: file for name, file in _tables_in(path).items() if not files}
        tables = own | tables
        used = {*files.values(), *(file for name, file in own.items() if tables[name] is file)}
        others = (each for each in path.iterdir() if each not in used)
        unused = sorted(f.name for f in others if f.suffix.lower() in (".dat", *TABLE_SUFFIXES))
    elif source is not None:
        if path.suffix.lower() != ".dat" or path.name.lower().endswith("cn.dat"):
            raise InputError(f"{path}: data by age take several files, so name their folder.")
        read = list(read_asap(path, encoding))
    count = parse_unit(catch_units or ("thousands" if read else ""))
    if count.text and not (count.is_known and count.dimension == "count"):
        raise InputError(f"catch_units must be a count, such as thousands, not '{catch_units}'.")
    if read and not catch_units:
        read[0].note("numbers are taken as thousands and weights as kg, as is usual in such files")
    for name, each in tables.items():
        read.append(table := read_table(each, TABLES[name], FileOptions(decimal, encoding, sheet)))
        if name == "catch":
            table.state_unit("catch", catch_units, "catch_units")
            count = table.unit("catch")
    for table in (table for table in read if "catch" in table.frame and "fleet" not in table.frame):
        table.frame["fleet"] = SOLE_FLEET
    assembly = Assembly(read, str(source or "The tables"))
    assembly.notes += [f"Files not used: {listed(unused)}."] * bool(unused)
    return assembly.data(count, stock, simulated or any(table.simulated for table in read))


def _tables_in(folder: Path) -> dict[str, Path]:
    names, found = {heading_key(name): name for name in TABLES}, dict[str, Path]()
    for path in sorted(folder.iterdir()):
        name = names.get(heading_key(path.stem))
        is_table = path.suffix.lower() in TABLE_SUFFIXES and path.name[0] not in ".~"
        if name and is_table and found.setdefault(name, path) != path:
            raise InputError(f"{folder}: both {found[name].name} and {path.name}; keep one.")
    return found
