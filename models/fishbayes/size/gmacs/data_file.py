"""The data file: the model's dimensions, and its catch, indices, size samples and tags.

Codes become our words as they are read. Sexes are in GMACS's order, with males first.
"""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from fishbayes.size.gmacs.words import Words
from fishbayes.summary import ALL

CODES: dict[str, Mapping[int, str]] = {
    "sex": {0: ALL, 1: "male", 2: "female"},
    "type": {0: "total", 1: "retained", 2: "discarded"},
    "units": {1: "weight", 2: "numbers"},
    "maturity": {0: ALL, 1: "mature", 2: "immature"},
    "shell": {0: ALL, 1: "new", 2: "old"},
}
#: How the words of the newer format begin.
SPELLINGS = {
    **dict.fromkeys(["und", "all", "both", "comb"], ALL),
    "male": "male",
    "fem": "female",
    "mat": "mature",
    "imm": "immature",
    "tot": "total",
    "ret": "retained",
    "dis": "discarded",
    "new": "new",
    "old": "old",
    "bio": "weight",
    "abu": "numbers",
    "num": "numbers",
}
WHO = ["fleet", "sex", "maturity", "shell"]
CATCH = ["year", "season", "value", "cv", "multiplier", "effort", "discard_mortality"]
OLD_CATCH = [*CATCH[:2], "fleet", "sex", *CATCH[2:4], "type", "units", *CATCH[4:]]
INDEX = ["q", "year", "season", "value", "cv", "multiplier", "timing"]
OLD_INDEX = [*INDEX[:3], *WHO[:3], "value", "cv", "units", "timing", "series"]
SAMPLE = ["year", "season", "sample_size"]
OLD_SAMPLE = [*SAMPLE[:2], "fleet", "sex", "type", "shell", "maturity", "sample_size"]
INCREMENT = ["length", "sex", "increment", "cv"]
RECAPTURE = ["from_size", "sex", "to_size", "years_at_liberty", "matrix", "fleet", "year", "count"]


class DataFile:
    """``catch``, ``indices`` and ``samples`` each have a ``series``, counted from 0. A sample's
    numbers are in columns named by the positions of the size classes."""

    def __init__(self, path: Path):
        self._words = words = Words(path)
        first = words.integer("the first year", 1800, 2200)
        self.years = np.arange(first, words.integer("the last year", first + 2, 2200) + 1)
        self.seasons = seasons = words.integer("the number of seasons", 1, 24)
        fleets = words.integer("the number of fleets", 1, 100)
        self.sexes = ["male", "female"][: words.integer("the number of sexes", 1, 2)]
        self.shells = words.integer("the number of shell conditions", 1, 2)
        self.maturities = words.integer("the number of maturity states", 1, 2)
        self.bins = bins = words.integer("the number of size classes", 3, 300)
        self.recruit_season, self.growth_season, self.mating_season, _ = words.integers(
            "the season of recruitment, growth, spawning or output", 4, 1, seasons
        )
        self.largest = words.integers("a sex's largest size class", len(self.sexes), 1, bins)
        self.edges = words.values("the size breaks", bins + 1)
        if (np.diff(self.edges) <= 0).any():
            raise words.error("the size breaks should rise")
        self.midpoints = (self.edges[1:] + self.edges[:-1]) / 2
        by_year = words.integer("the form of the seasons' shares of M", 1, 2) == 2
        shares = words.values("a season's share of M", len(self.years) if by_year else 1, seasons)
        self.lengths = np.broadcast_to(shares, (len(self.years), seasons))
        self.fleets = [words.word("the fleets' names") for _ in range(fleets)]
        words.integers("whether a season is continuous", seasons, 0, 2)
        self.catch, self.indices, self.samples = self._catch(), self._indices(), self._samples()
        kind = words.integer("the type of growth data", 0, 3)
        count = words.integer("the number of growth records") * (kind > 0)
        self.increments = self._rows("growth data", INCREMENT, count * (kind == 1))
        self.recaptures = self._rows("growth data", RECAPTURE, count * (kind > 1))
        if kind == 3:
            for name in ("from_size", "to_size"):
                self.recaptures[name] = self._decoded(
                    self.recaptures[name], dict(enumerate(self.midpoints, start=1))
                )
        #: Whether anything follows, such as environmental series.
        self.has_more = any(value not in (0, 1) for value in words.rest())

    def _is_new(self, what: str) -> bool:
        return bool(self._words.integer(f"the format of the {what}", 0, 1))

    def _catch(self) -> pd.DataFrame:
        words, is_new = self._words, self._is_new("catch")
        count = words.integer("the number of catch series", 1, 1000)
        if is_new:
            frames = [self._frame("catch", ["units", "type", *WHO], CATCH) for _ in range(count)]
        else:
            lengths = words.integers("the rows of a catch series", count)
            frames = [self._rows("catch", OLD_CATCH, rows) for rows in lengths]
        return _stacked(frames)

    def _indices(self) -> pd.DataFrame:
        words, is_new = self._words, self._is_new("indices")
        count = words.integer("the number of indices", 1, 1000)
        if is_new:
            return _stacked([self._new_index() for _ in range(count)])
        kinds = words.integers("the type of an index", count, 1, 2)
        length = words.integer("the rows of the indices", 1)
        # Later versions number each row's series, and then have a mark to show that they do.
        is_numbered = words.on_line == len(OLD_INDEX)
        rows = self._rows("indices", OLD_INDEX if is_numbered else OLD_INDEX[:-1], length)
        if is_numbered:
            words.integer("the mark after the indices", 999, 999)
        series = self._decoded(
            rows.get("series", rows["q"]), dict(enumerate(range(count), start=1))
        )
        return rows.assign(
            series=series, retained=np.array(kinds)[series] == 2, multiplier=1.0, shell=ALL
        )

    def _new_index(self) -> pd.DataFrame:
        kind, units = (self._words.line("an index's type and units").lower() for _ in range(2))
        if not kind.startswith("sel"):
            kind, units = units, kind
        rows = self._frame("indices", WHO, INDEX)
        return rows.assign(units=self._spelt("units", units), retained="ret" in kind)

    def _samples(self) -> pd.DataFrame:
        words, is_new = self._words, self._is_new("size samples")
        count = words.integer("the number of size matrices", 1, 1000)
        if is_new:
            return _stacked([self._frame("sizes", ["type", *WHO], SAMPLE) for _ in range(count)])
        lengths = words.integers("the rows of a size matrix", count)
        widths = words.integers("the columns of a size matrix", count, 1, self.bins)
        shapes = zip(lengths, widths, strict=True)
        return _stacked([self._rows("sizes", [*OLD_SAMPLE, *range(w)], n) for n, w in shapes])

    def _frame(self, what: str, heading: list[str], columns: list) -> pd.DataFrame:
        """In the newer format, what all rows share comes first, in words."""
        words = self._words
        shared = {name: self._spelt(name, words.line(f"the {name} of {what}")) for name in heading}
        length = words.integer(f"the rows of {what}")
        if columns is SAMPLE:
            columns = [*SAMPLE, *range(words.integer("the columns of sizes", 1, self.bins))]
        return self._rows(what, columns, length).assign(**shared)

    def _spelt(self, name: str, word: str) -> str:
        if name == "fleet":
            known = {fleet.lower(): fleet for fleet in self.fleets}
            found = known.get(word.lower())
        else:
            meant = (ours for start, ours in SPELLINGS.items() if word.lower().startswith(start))
            found = next((ours for ours in meant if ours in CODES[name].values()), None)
        if found is None:
            raise self._words.error(f"'{word}' is not a known {name}")
        return found

    def _rows(self, what: str, columns: list, length: int) -> pd.DataFrame:
        codes: dict[str, Mapping[int, object]] = {**CODES}
        codes["fleet"] = dict(enumerate(self.fleets, start=1))
        codes["season"] = {season: season for season in range(1, self.seasons + 1)}
        codes["sex"] = {code: sex for code, sex in CODES["sex"].items() if code <= len(self.sexes)}
        rows = []
        for _ in range(length):
            row = {name: self._words.number(f"the {name} of {what}") for name in columns}
            coded = {name: row[name] for name in columns if name in codes}
            for name, code in coded.items():
                if code not in codes[name]:
                    raise self._words.error(f"{code:g} is not a {name} of this model")
            rows.append(row | {name: codes[name][int(code)] for name, code in coded.items()})
        return pd.DataFrame(rows, columns=columns)

    def _decoded(self, codes: pd.Series, meanings: Mapping[int, float]) -> pd.Series:
        if len(wrong := codes[~codes.isin(meanings)]):
            raise self._words.error(f"a row above has {wrong.iloc[0]:g} as its {codes.name}")
        return codes.map(meanings)


def _stacked(frames: list[pd.DataFrame]) -> pd.DataFrame:
    rows = pd.concat([each.assign(series=at) for at, each in enumerate(frames)], ignore_index=True)
    return rows.infer_objects()
