"""From a spec's ``[data]`` section, or tables in memory, to checked ``SizeData``."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import ConfigDict, Field, ValidationInfo, field_validator, model_validator

from fishbayes.biology import Biology, read_biology
from fishbayes.biology.description import biology_path
from fishbayes.errors import InputError, suggest
from fishbayes.io import (
    AsRead,
    FileOptions,
    FileSettings,
    Settings,
    Table,
    locate,
    parse_settings,
    read_table,
    read_toml,
)
from fishbayes.io.units import Unit, named, parse_unit
from fishbayes.size.data import SizeData
from fishbayes.size.grid import Grid
from fishbayes.size.inputs import OneOrMore
from fishbayes.size.reading import observations, schedules, tags
from fishbayes.summary import ALL, SOLE_SURVEY

#: By their keys in a spec.
TABLES = {
    "catch": observations.CATCH,
    "indices": observations.INDICES,
    "compositions": observations.COMPOSITIONS,
    "growth": schedules.GROWTH,
    "at_size": schedules.AT_SIZE,
    "legal_sizes": schedules.LEGAL_SIZES,
    "season_lengths": schedules.SEASON_LENGTHS,
    "tagging": tags.TAGGING,
    "recaptures": tags.RECAPTURES,
}
MAX_BINS = 300
# The memory that a model needs grows with these.
MAX_BINS_BY_SEASONS, MAX_BINS_BY_STEPS = 2_000, 100_000
KG, ANIMALS = parse_unit("kg"), parse_unit("animals")


class Units(Settings):
    """``weight`` is that of one unit of abundance: kg x millions of animals is thousand tonnes.
    A plain g, kg or lb is that of one animal, and the product is worked out."""

    abundance: str = "animals"
    weight: str = "kg"
    size: str = "mm"


class EvenBins(Settings):
    first: float = Field(53, ge=0)
    width: float = Field(5, gt=0)
    count: int = Field(35, ge=3, le=MAX_BINS)


class DataSection(FileSettings):
    """The ``[data]`` section of a size-structured assessment."""

    model_config = ConfigDict(arbitrary_types_allowed=True)

    stock: str = Field("stock", min_length=1)
    simulated: bool = False
    bins: tuple[float, ...] = Field(default_factory=dict, validate_default=True)  # type: ignore[assignment]
    seasons: tuple[Annotated[float, Field(ge=0)], ...] = (0.25,) * 4
    season_lengths: Any = None
    sexes: Annotated[tuple[Literal["female", "male", "all"], ...], OneOrMore] | None = None
    catch: Any = "catch.csv"
    indices: Any = "indices.csv"
    compositions: Any = "compositions.csv"
    biology: Any = None
    growth: Any = None
    at_size: Any = None
    legal_sizes: Any = None
    tagging: Any = None
    recaptures: Any = None
    main_fleet: str | None = None
    catch_in: Literal["numbers", "weight"] = "numbers"
    indices_in_weight: Annotated[tuple[str, ...], OneOrMore] = ()
    without_index: Annotated[tuple[str, ...], OneOrMore] = ()
    units: Units = Units()

    @field_validator(*TABLES)
    @classmethod
    def _is_a_table(cls, source: Any, info: ValidationInfo) -> Any:
        if info.field_name == "growth" and isinstance(source, Mapping):
            return parse_settings(schedules.GrowthCurve, source)
        is_needed = info.field_name in ("catch", "indices", "compositions")
        if not isinstance(source, str | Path | pd.DataFrame) and (is_needed or source is not None):
            raise ValueError(f"must be a file name or a DataFrame, not {source!r:.60}")
        return source

    @field_validator("bins", mode="before")
    @classmethod
    def _as_edges(cls, bins: Any) -> Any:
        if not isinstance(bins, Mapping):
            return bins
        even = parse_settings(EvenBins, bins)
        return even.first + even.width * np.arange(even.count + 1)

    @field_validator("seasons", mode="before")
    @classmethod
    def _as_lengths(cls, seasons: Any) -> Any:
        if not isinstance(seasons, int):
            return seasons
        if not 1 <= seasons <= schedules.MAX_SEASONS:
            raise ValueError(f"must be from 1 to {schedules.MAX_SEASONS}, not {seasons}")
        return (1 / seasons,) * seasons

    @model_validator(mode="after")
    def _is_a_grid(self) -> Self:
        if not 3 < len(self.bins) <= MAX_BINS + 1 or min(self.bins[0], *np.diff(self.bins)) < 0:
            raise ValueError(f"bins needs from 4 to {MAX_BINS + 1} edges, in increasing order")
        if len(set(self.bins)) < len(self.bins):
            raise ValueError("bins has an edge twice")
        if abs(sum(self.seasons) - 1) > schedules.SEASON_SUM_TOLERANCE:
            raise ValueError(f"the lengths of the seasons sum to {sum(self.seasons):g}, not 1")
        sexes = ["all"] if self.sexes is None else sorted(self.sexes)
        if len(sexes) != 1 and sexes != ["female", "male"]:
            raise ValueError('sexes must be ["female", "male"], or one of female, male and all')
        if self.season_lengths is not None and "seasons" in self.model_fields_set:
            raise ValueError("give seasons or season_lengths, not both")
        _check_size(len(self.bins) - 1, len(self.seasons))
        if self.biology is None and self.growth is None:
            raise ValueError("growth is needed: give a growth table, a growth curve or a biology")
        return self


def read_size_data(source: str | Path | None = None, **inputs: Any) -> SizeData:
    """Read and check the catch, indices, size compositions and biology of one stock.

    Parameters
    ----------
    source
        A spec, its folder or a shipped example, such as ``"lobster-size"``. With all the tables
        given, none is needed.
    **inputs
        Keys of the spec's ``[data]`` section, which they replace, such as ``catch``, ``bins`` and
        ``growth``. A table may be a file or a DataFrame.

    Examples
    --------
    >>> data = fb.read_size_data("lobster-size")
    >>> data.simulated
    True
    """
    if source is None:
        return from_spec(inputs, Path())
    spec = locate(source, "assessment.toml")
    section = read_toml(spec).get("data", {})
    if not isinstance(section, Mapping):
        raise InputError(f"{spec}: data must be a section, headed [data].")
    files = (*TABLES, "biology")
    own = {
        name: Path(value).resolve()
        for name, value in inputs.items()
        if name in files and isinstance(value, str | Path) and Path(value).is_file()
    }
    return from_spec({**section, **inputs, **own}, spec.parent)


def from_spec(section: Mapping[str, Any], folder: Path) -> SizeData:
    """The data that a spec's ``[data]`` names, with paths relative to ``folder``."""
    inputs = parse_settings(DataSection, section, "data")
    tables, biology = _read_tables(inputs, folder), inputs.biology
    if not isinstance(biology, Biology | None):
        biology = read_biology(biology_path(str(biology), folder))
    catch, indices, compositions = tables["catch"], tables["indices"], tables["compositions"]
    years = observations.catch_years(catch)
    lengths = np.tile(np.array(inputs.seasons) / sum(inputs.seasons), (len(years), 1))
    if "season_lengths" in tables:
        lengths = schedules.season_lengths(tables["season_lengths"], years)
    _check_size(len(inputs.bins) - 1, lengths.shape[1], len(years))
    labels = {sex for table in (catch, indices, compositions) for sex in table.frame["sex"]}
    sexes = inputs.sexes or (labels if len(labels) == 1 else ["female", "male"])
    grid = Grid(years, lengths[-1], sorted(sexes), np.array(inputs.bins))
    fleets = observations.fleets_in_order(catch, inputs.main_fleet)
    in_weight = inputs.catch_in == "weight"
    weighed = tuple(dict.fromkeys([*inputs.indices_in_weight, *(fleets if in_weight else ())]))
    units, per_kg = _settle_units(inputs.units, tables, weighed, has_biology=biology is not None)
    landed = observations.catch_container(catch, grid, fleets)
    surveyed = observations.indices_container(indices, grid, fleets)
    surveys = surveyed.values["survey"].to_numpy().tolist()
    for name in inputs.indices_in_weight:
        if name not in surveys:
            raise InputError(f"indices_in_weight: no survey '{name}'. {suggest(name, surveys)}")
    sources = [*dict.fromkeys(fleets + surveys)]
    sources += observations.sources_without_index(compositions, sources, inputs.without_index)
    growth = tables.get("growth", inputs.growth)
    known = schedules.known_schedules(
        grid, fleets, sources[len(fleets) :], biology, per_kg, growth, tables
    )
    tagging, recaptures = tables.get("tagging"), tables.get("recaptures")
    if "maturing" not in known:
        compositions.refuse(
            ~compositions.frame["maturity"].isin(["", ALL]),
            "a sample by maturity needs a terminal moult: give maturing in at_size",
        )
    return SizeData(
        landed,
        surveyed,
        observations.compositions_container(compositions, grid, sources, landed),
        known.assign(season_length=(("year", "season"), lengths)),
        edges=inputs.bins,
        season_lengths=tuple(grid.season_lengths.tolist()),
        stock=inputs.stock,
        catch_in_weight=in_weight,
        indices_in_weight=weighed,
        units=units.model_dump(),
        simulated=inputs.simulated or catch.simulated or indices.simulated,
        biology=biology.model_dump(mode="json") if biology else None,
        tagging=tags.tagging_container(tagging, grid) if tagging else None,
        recaptures=tags.recapture_container(recaptures, grid, known) if recaptures else None,
        notes=tuple(dict.fromkeys(note for table in tables.values() for note in table.notes)),
        as_read=AsRead.of(*tables.values()),
    )


def _check_size(bins: int, seasons: int, years: int = 1) -> None:
    for count, limit, what in [
        (bins * seasons, MAX_BINS_BY_SEASONS, "size classes times seasons"),
        (bins * seasons * years, MAX_BINS_BY_STEPS, "size classes times seasons times years"),
    ]:
        if count > limit:
            cause = f"{count:,} {what}, over the limit of {limit:,}"
            raise InputError(f"{cause}. Use wider bins or fewer seasons.")


def _read_tables(inputs: DataSection, folder: Path) -> dict[str, Table]:
    """Those that the spec names, with sizes in its unit and no blanks in the catch's labels."""
    options, tables = FileOptions(inputs.decimal, inputs.encoding, inputs.sheet), {}
    for name, schema in TABLES.items():
        source = getattr(inputs, name)
        if isinstance(source, str | Path | pd.DataFrame):
            source = source if isinstance(source, pd.DataFrame) else folder / source
            tables[name] = read_table(source, schema.with_lengths_in(inputs.units.size), options)
    catch, samples = tables["catch"].frame, tables["compositions"].frame
    catch["type"] = catch["type"].replace("", "retained")
    catch["catch_in"] = catch["catch_in"].replace("", inputs.catch_in)
    cruises = tables["indices"].aside.get("survey", [])
    samples.loc[samples["source"].isin(cruises), "source"] = SOLE_SURVEY
    return tables


def _settle_units(
    stated: Units, tables: Mapping[str, Table], weighed: Sequence[str], *, has_biology: bool
) -> tuple[Units, float]:
    """Convert the catch, the indices and the weights to units that agree. These are returned, with
    one kg in the unit of an animal's weight. The surveys in ``weighed`` are in weight."""
    catch, indices, at_size = tables["catch"], tables["indices"], tables.get("at_size")
    if has_biology and parse_unit(stated.size).size != 1:
        raise InputError(f"units: a biology's sizes are in mm, not {stated.size}.")
    # What the spec leaves unsaid is taken from the headings.
    said = {name: parse_unit(getattr(stated, name)) for name in stated.model_fields_set}
    caught, each = catch.unit("catch"), at_size.unit("weight") if at_size else Unit()
    abundance = said.get("abundance", caught if caught.dimension == "count" else None)
    biomass = said.get("weight", caught if caught.dimension == "weight" else None)
    animal = each if each.is_known else KG
    if biomass and biomass.is_known and not abundance:
        options = (animal, KG, parse_unit("lb"))
        counts = (named("count", biomass.size / option.size, "") for option in options)
        abundance = next((count for count in counts if count.text), ANIMALS)
    abundance = abundance or ANIMALS
    if not biomass or ("weight" not in said and "abundance" in said):
        biomass = animal * abundance
    elif not (biomass / abundance).is_known:
        catch.note(
            f"'{abundance.text}' or '{biomass.text}' is not a known unit, so is only a label"
        )
    elif (
        "weight" in said
        and biomass.size <= 1 < abundance.size
        and (biomass / abundance).factor(each) != 1
    ):
        if caught.dimension == "weight" and not (each.is_known or has_biology):
            raise InputError(
                f"units: {biomass.text} could be the unit of biomass or of one animal. Give the "
                "animal's in the heading of at_size, as in 'weight (g)' or 'weight (kg)'."
            )
        animal, biomass = biomass, biomass * abundance
        catch.note(
            f"{abundance.text} of animals, each weighed in {animal.text}, are in {biomass.text}"
        )
    else:
        animal = biomass / abundance
    if at_size and "weight" in at_size.frame:
        at_size.convert("weight", animal)
    in_weight = catch.frame["catch_in"] == "weight"
    _convert(catch, "catch", in_weight, abundance, biomass, 'Set catch_in = "{}" under [data]')
    units = Units(abundance=abundance.text, weight=biomass.text, size=stated.size)
    if not ({"abundance", "weight"} & set(said) or caught.dimension):
        # Nothing says what the catch is in, so no index can be put in its unit.
        abundance = biomass = Unit()
    in_weight = indices.frame["survey"].str.casefold().isin([name.casefold() for name in weighed])
    remedy = "List all surveys in weight under indices_in_weight"
    _convert(indices, "index", in_weight, abundance, biomass, remedy)
    return units, KG.factor(animal)


def _convert(
    table: Table, name: str, in_weight: pd.Series, abundance: Unit, biomass: Unit, remedy: str
) -> None:
    """A heading's unit is that of every row. One per tow, or the like, is only relative."""
    unit = table.unit(name)
    is_weight = unit.dimension == "weight"
    if unit.dimension in ("weight", "count"):
        kind, other = ("weight", "numbers") if is_weight else ("numbers", "weight")
        table.refuse(
            in_weight != is_weight,
            f"'{table.headings[name]}' is in {kind} ({unit.text}), but this row is taken in "
            f"{other}. {remedy.format(kind)}, or mend the heading",
        )
    wanted = biomass if is_weight else abundance
    if unit.dimension and not unit.per and wanted.is_known and (unit.is_known or name == "catch"):
        table.convert(name, wanted)
