"""A stock's data from tidy tables or a DLMtool data file.

DLMtool's files have a label in the first column and values across. The older layout has no heading.
The newer starts ``Name,Data`` and has rows that title sections. Rows are found by label, so both
are read alike, and rows that no procedure uses are listed.
"""

import re
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from fishbayes.datalimited.inputs import MAX_AGE, MAX_CV, MAX_YEARS, StockData, StockFacts
from fishbayes.datalimited.observations import RECENT_YEARS
from fishbayes.errors import InputError
from fishbayes.io import (
    Column,
    FileOptions,
    NumberReader,
    Schema,
    Table,
    TableSource,
    locate,
    parse_settings,
    read_sheets,
    read_table,
    read_toml,
)
from fishbayes.io.cells import Cell, Row, Sheet
from fishbayes.io.columns import NO_SLIPS, amount, heading_key, heading_unit, optional, uncertainty
from fishbayes.io.numbers import MISSING
from fishbayes.io.series import screen_for_slips
from fishbayes.io.specs import overrides
from fishbayes.io.tables import CELL_STEP, listed
from fishbayes.io.units import is_percent
from fishbayes.io.years import LAST_YEAR, first_year, implausible_year, year_list

SERIES_ROWS = {
    "Catch": "catch",
    "Abundance index": "index",
    "Mean length": "mean_length",
    "Mean length above Lc": "mean_length_above_lc",
    "Mean length Lc": "mean_length_above_lc",
    "Modal length (Lc)": "modal_length",
    "CV Catch": "catch_cv",
    "CV Abundance index": "index_cv",
}
VALUE_ROWS = {
    "M": "natural_mortality",
    "CV M": "natural_mortality_cv",
    "Von Bertalanffy Linf parameter": "linf",
    "CV von B. Linf parameter": "linf_cv",
    "Von Bertalanffy K parameter": "k",
    "CV von B. K parameter": "k_cv",
    "Length at full selection": "lc",
    "CV Length at full selection": "lc_cv",
    "FMSY/M": "fmsy_over_m",
    "CV FMSY/M": "fmsy_over_m_cv",
    "MPrec": "previous_advice",
    "Previous TAC": "previous_advice",
    "LHYear": "last_historical_year",
    "Last Historical Year": "last_historical_year",
}
TEXT_ROWS = {"Name": "name", "Units": "catch_units"}
AGE_ROW = re.compile(r"caa(\d{1,4})")
SERIES_FILE, AGES_FILE, FACTS_FILE = "catch_series.csv", "catch_at_age.csv", "stock.toml"


YEAR = Column("year", "year")
SERIES = Schema(
    [
        YEAR,
        amount("catch", aliases=("landings",), dimensions=("weight", "count")),
        amount("index", required=False, aliases=("abundance index", "cpue")),
        optional("mean_length", positive=True, dimensions=("length",)),
        optional("mean_length_above_lc", positive=True, dimensions=("length",)),
        uncertainty("catch_cv", aliases=("cv catch",), maximum=MAX_CV),
        uncertainty("index_cv", aliases=("cv index", "cpue cv"), maximum=MAX_CV),
        uncertainty("mean_length_cv", aliases=("cv mean length", "length cv"), maximum=MAX_CV),
    ]
)
AGES = Schema(
    [
        YEAR,
        Column("age", "integer", minimum=0, maximum=MAX_AGE),
        Column("number", minimum=0, aliases=("count", "catch", "numbers", "n"), unit="numbers"),
    ],
    wide=("age", "number"),
)


def read_stock_data(
    source: TableSource,
    *,
    catch_at_age: TableSource | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    **facts: object,
) -> StockData:
    """Read the data of a stock that has no assessment.

    Parameters
    ----------
    source : str, Path or DataFrame
        A table of ``year, catch`` with optional ``index``, ``mean_length`` and CVs; or a DLMtool
        data file. A folder or example holds catch_series.csv, and perhaps catch_at_age.csv and the
        facts in stock.toml.
    catch_at_age : str, Path or DataFrame, optional
        A table of ``year, age, number``.
    decimal : {".", ","}, optional
        The decimal mark, if the file is ambiguous.
    encoding : str, optional
        The file's code page, if it is not Unicode or Windows-1252.
    sheet : str, optional
        The worksheet, if several could be meant.
    **facts
        Single values, which replace any in the file: ``natural_mortality``; the growth curve's
        ``linf`` and ``k``; ``lc``, the length of full selection; and ``fmsy_over_m``, the target F
        over M. Each takes a ``_cv``, as do ``catch``, ``index`` and ``mean_length``. Also
        ``age_sample_size``, ``previous_advice``, ``last_historical_year``, ``name``,
        ``catch_units`` and ``simulated``.

    Returns
    -------
    StockData
        What ``catch_advice`` takes.
    """
    options, said = FileOptions(decimal, encoding, sheet), str(facts.get("catch_units") or "")
    stored: dict[str, object] = {}
    if isinstance(source, pd.DataFrame):
        name, data = "DataFrame", _read_tidy(source, options, said)
    else:
        path = locate(source, SERIES_FILE)
        name, data = str(path), _read_dlmtool(path, options) or _read_tidy(path, options, said)
        if path != Path(source):
            stored = _stored_facts(path.with_name(FACTS_FILE))
            if catch_at_age is None and path.with_name(AGES_FILE).is_file():
                catch_at_age = path.with_name(AGES_FILE)
    if catch_at_age is not None:
        data = _with_ages(data, catch_at_age, replace(options, sheet=None))
    return _tidied(_with_facts(_with_facts(data, stored), facts), name)


def _with_facts(data: StockData, given: dict[str, object]) -> StockData:
    """They replace the values so far, and any column of the same name."""
    facts = parse_settings(StockFacts, data.facts.model_dump() | given)
    notes = overrides(data.facts.model_dump(exclude_defaults=True), given, "the file's")
    beaten = [name for name in given if name in data.series and given[name] is not None]
    notes += [
        f"The {name} setting overrides the file's column."
        for name in beaten
        if (data.series[name].dropna() != given[name]).any()
    ]
    series = data.series.drop(columns=beaten)
    return replace(data, series=series, facts=facts, notes=(*data.notes, *notes))


def _stored_facts(path: Path) -> dict[str, object]:
    stored = read_toml(path) if path.is_file() else {}
    return parse_settings(StockFacts, stored, path).model_dump(exclude_unset=True)


def _read_tidy(source: TableSource, options: FileOptions, catch_units: str) -> StockData:
    table = read_table(source, SERIES.plus(optional("cv")), options)
    if "cv" in table.frame:
        raise table.fault(
            "say what the column 'cv' describes, by naming it catch_cv, index_cv or mean_length_cv"
        )
    table.state_unit("catch", catch_units, "catch_units")
    facts = StockFacts(simulated=table.simulated, catch_units=table.units["catch"])
    return StockData(table.frame.set_index("year"), facts=facts, notes=tuple(table.notes))


def _with_ages(data: StockData, source: TableSource, options: FileOptions) -> StockData:
    table = read_table(source, AGES, options)
    counts = table.frame.pivot(index="year", columns="age", values="number")
    ages = counts.reindex(columns=range(counts.columns.min(), counts.columns.max() + 1)).fillna(0)
    return replace(data, catch_at_age=ages, notes=(*data.notes, *table.notes))


def _tidied(data: StockData, name: str) -> StockData:
    """Every column and every year, without the empty years that a template leaves at the end."""
    series = data.series.reindex(columns=[column.name for column in SERIES.columns[1:]])
    if not (series["catch"] > 0).any():
        raise InputError(f"{name}: no year has a catch above zero.")
    observed = series.dropna(how="all", subset=[c for c in series if not c.endswith("_cv")]).index
    first, last = observed.min(), observed.max()
    if last - first >= MAX_YEARS:
        raise InputError(f"{name}: the years run from {first} to {last}; is one mistyped?")
    ages = data.catch_at_age[data.catch_at_age.sum(axis=1) > 0].sort_index()
    if len(ages) and ages.index[-1] > last:
        raise InputError(
            f"{name}: the catch at age runs to {ages.index[-1]}, but the other data end in {last}."
        )
    years = pd.RangeIndex(first, last + 1, name="year")
    return replace(data, series=series.reindex(years).astype(float), catch_at_age=ages)


def _read_dlmtool(path: Path, options: FileOptions) -> StockData | None:
    """The file's data, or None if it is not DLMtool's: no rows are labelled Year and Catch."""
    sheets = (sheet for sheet in read_sheets(path, options) if sheet.delimiter != " ")
    readings = [(sheet, list(sheet.rows)) for sheet in sheets]
    found = [
        _DlmtoolFile(rows, sheet, path, options) for sheet, rows in readings if _is_dlmtool(rows)
    ]
    if len(found) > 1 and found[0].sheet:
        raise InputError(f"{path}: several sheets hold DLMtool data; choose one with --sheet.")
    return found[0].stock_data() if found else None


def _is_dlmtool(rows: list[Row]) -> bool:
    """Year and Catch label two rows; in a tidy table they head columns of the same row."""
    needed = {"year", "catch"}
    labels = {heading_key(cells[0]) for _, cells in rows if len(cells) > 1}
    return needed <= labels and not any(needed <= set(map(heading_key, row)) for _, row in rows)


class _DlmtoolFile:
    def __init__(self, rows: list[Row], sheet: Sheet, path: Path, options: FileOptions):
        self.sheet = sheet.name
        self._path = f"{path}, sheet '{sheet.name}'" if sheet.name else str(path)
        self._numbers = NumberReader(
            (cell for _, cells in rows for cell in cells[1:]),
            decimal=options.decimal,
            delimiter=sheet.delimiter,
        )
        labels = {"Year": "year"} | SERIES_ROWS | VALUE_ROWS | TEXT_ROWS
        names = {heading_key(label): name for label, name in labels.items()}
        self._rows: dict[str, Row] = {}
        self._table = Table(pd.DataFrame(), self._path)
        unused = []
        for row in rows:
            key = heading_key(row[1][0])
            if key == heading_key(NO_SLIPS.name):
                self._table.frame[NO_SLIPS.name] = ""
            name = key if AGE_ROW.fullmatch(key) else names.get(key)
            is_heading = list(map(heading_key, row[1][:2])) == ["name", "data"]
            if name and not is_heading and _filled(row[1][1:]):
                if name in self._rows:
                    raise self._error(row, f"is repeated from row {self._rows[name][0]}")
                self._rows[name] = row
            elif not is_heading and _filled(row[1][1:]):
                unused.append(row)
        if unused:
            numbers, titles = year_list(n for n, _ in unused), [str(c[0]) for _, c in unused]
            self._table.note(f"rows that no procedure uses: {numbers} ({listed(titles)})")

    def stock_data(self) -> StockData:
        years = self._years()
        series = pd.DataFrame(index=years)
        facts: dict[str, object] = {}
        for name, row in self._rows.items():
            if name in TEXT_ROWS.values():
                facts[name] = str(row[1][1])
            elif name in VALUE_ROWS.values() or self._is_one_cv(name, row):
                facts[name] = self._single(row)
            elif name in SERIES_ROWS.values():
                series[name] = self._series(row, name, years)
        notes = (*self._table.notes, *_settle_lc(series, facts))
        return StockData(series, self._ages(), parse_settings(StockFacts, facts, self._path), notes)

    def _is_one_cv(self, name: str, row: Row) -> bool:
        """Older files give one CV for all years, and newer ones may give one a year."""
        return name.endswith("_cv") and len(self._values(row)) == 1

    def _years(self) -> pd.Index:
        if "year" not in self._rows:
            raise InputError(f"{self._path}: the row 'Year' has no values.")
        number, (label, *cells) = self._rows["year"]
        try:
            cells = [first_year(cell) for cell in cells]
        except ValueError as cause:
            raise self._error(self._rows["year"], str(cause)) from None
        years = self._values((number, [label, *cells]))
        if fault := implausible_year(years[years % 1 == 0].astype(int)):
            raise self._table.error(number, fault[1])
        if not ((years % 1 == 0).all() and (np.diff(years) > 0).all() and years[-1] <= LAST_YEAR):
            raise self._error(self._rows["year"], "must hold whole years in rising order")
        return pd.Index(years.astype(int), name="year")

    def _series(self, row: Row, name: str, years: pd.Index) -> np.ndarray:
        values = self._values(row)
        # A short row could belong to the first years or the last, so its gaps must be spelt out.
        written = max(at for at, cell in enumerate(row[1]) if cell != "")
        if len(values) > len(years) or written < self._years_needed(name, years):
            raise self._error(
                row, f"has {written} values for {len(years)} years; write NA for a missing year"
            )
        if name.endswith("_cv") and (values > MAX_CV).any():
            raise self._error(row, f"is above {MAX_CV:g}; write a CV of 20% as 0.2")
        if "length" in name and (values == 0).any():
            raise self._error(row, "has a zero; write NA for a year without lengths")
        values = np.pad(values, (0, len(years) - len(values)), constant_values=np.nan)
        cells = row[0] + CELL_STEP * np.arange(len(years))
        frame = self._table.frame.reindex(cells).assign(year=years, **{name: values})
        columns = {"year": YEAR, name: Column(name)}
        screen_for_slips(replace(self._table, frame=frame, columns=columns))
        return values

    def _years_needed(self, name: str, years: pd.Index) -> int:
        """How far a row must be written out: a CV may end where its series does."""
        described = self._rows.get(name.removesuffix("_cv")) if name.endswith("_cv") else None
        return len(self._values(described)) if described else len(years)

    def _single(self, row: Row) -> float:
        values = self._values(row)
        if len(values) != 1:
            raise self._error(row, f"takes one value, but has {len(values)}")
        return float(values[0])

    def _ages(self) -> pd.DataFrame:
        """The file does not say what its first age is, and no slope depends on it."""
        by_year = {}
        for name, row in self._rows.items():
            if sampled := AGE_ROW.fullmatch(name):
                counts = self._values(row)
                if len(counts) > MAX_AGE:
                    raise self._error(row, f"has more than {MAX_AGE} ages")
                by_year[int(sampled[1])] = pd.Series(counts, index=range(1, len(counts) + 1))
        return pd.DataFrame(by_year).T.fillna(0)

    def _values(self, row: Row) -> np.ndarray:
        """A row's numbers, as far as its last."""
        try:
            values = np.array([self._numbers.read(cell) for cell in row[1][1:]])
        except ValueError as cause:
            raise self._error(row, str(cause)) from None
        if (values < 0).any():
            raise self._error(row, f"is {values[values < 0][0]:g}, but cannot be negative")
        if is_percent(heading_unit(row[1][0])) and heading_key(row[1][0]).startswith("cv"):
            values = values / 100
        return values[: np.flatnonzero(~np.isnan(values))[-1] + 1]

    def _error(self, row: Row, cause: str) -> InputError:
        return InputError(f"{self._path}, row {row[0]}: {row[1][0]} {cause}.")


def _filled(cells: list[Cell]) -> bool:
    return any(str(cell).lower() not in MISSING for cell in cells)


def _settle_lc(series: pd.DataFrame, facts: dict[str, object]) -> tuple[str, ...]:
    """DLMtool's mean length above Lc is measured from each year's modal length."""
    if not {"modal_length", "mean_length_above_lc"} <= set(series):
        return ()
    facts["lc"] = float(series["modal_length"].dropna().tail(RECENT_YEARS).mean())
    return (f"The file's recent modal lengths give an Lc of {facts['lc']:.4g}.",)
