"""The control file: what is estimated, from where, and under which priors."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from fishbayes.size.gmacs.data_file import DataFile
from fishbayes.size.gmacs.words import Words

Span = tuple[int, int]
#: How many parameters a curve of selectivity or retention has, where its type decides that.
CURVE_PARAMETERS = {2: 2, 3: 2, 4: 3, 5: 0, 6: 0, 7: 4, 10: 1, 11: 0, 14: 2}
FREE, SPLINES, GIVEN_BY_YEAR = 0, (9, 12), 11
GIVEN_MOULT, GIVEN_TRANSITION = 1, 2
MOST_PENALTIES = 20


class Parameter(NamedTuple):
    """``blocks`` has its own parameter in each span of years. It ``wanders`` if it follows a
    covariate or a random walk."""

    initial: float
    lower: float
    upper: float
    prior: float
    first: float
    second: float
    phase: float
    blocks: tuple[tuple[Span, "Parameter"], ...] = ()
    wanders: bool = False

    @property
    def is_estimated(self) -> bool:
        return self.phase > 0 or any(each.phase > 0 for _, each in self.blocks)

    def in_year(self, year: int) -> float:
        own = (each for (first, last), each in self.blocks if first <= year <= last)
        return next(own, self).initial


class Curve(NamedTuple):
    """Of growth, moulting, selectivity or the like. ``kind`` and ``form`` are GMACS's codes.
    ``given`` has any values that the file states: outside its ``spans``, and then in each."""

    kind: int
    form: int = 0
    spans: tuple[Span, ...] = ()
    parameters: tuple[Parameter, ...] = ()
    given: np.ndarray = np.empty(0)

    @property
    def is_estimated(self) -> bool:
        return any(each.is_estimated for each in self.parameters)

    def in_year(self, year: int) -> np.ndarray:
        if not self.given.size:
            return np.array([each.in_year(year) for each in self.parameters])
        own = (at for at, (first, last) in enumerate(self.spans, 1) if first <= year <= last)
        return self.given[next(own, 0)]


class Mortality(NamedTuple):
    """Of one sex and maturity. ``relative`` and ``mirror`` number another group from 1, and
    ``steps`` has the parameter that starts at each size class."""

    relative: int
    mirror: int
    shares_blocks: bool
    blocks_are_logs: bool
    base: Parameter | None
    steps: dict[int, Parameter]


class Setting(NamedTuple):
    """An index's catchability or added CV. One that mirrors another, from 1, has no parameter."""

    mirror: int
    parameter: Parameter | None


class ControlFile:
    """Lists by sex have males first, and ``selectivity`` and ``retention`` go by fleet and sex."""

    def __init__(self, path: Path, data: DataFile):
        self._words, self._data = Words(path), data
        self._blocks()
        self._recruitment()
        self._weight_and_maturity()
        self._growth()
        self.mortality = self._mortality()
        self._selectivity()
        self._indices()
        self._weights_of_data()

    def _blocks(self) -> None:
        words, last = self._words, self._data.years[-1] + 1
        counts = words.integers("the blocks in a group", words.integer("the block groups", 0, 200))
        self._groups: list[tuple[Span, ...]] = [()]
        for count in counts:
            years = words.integers("a block's first or last year", 2 * count, 0, 2500)
            spans = zip(years[::2], years[1::2], strict=True)
            self._groups.append(tuple((first, end or int(last)) for first, end in spans))

    def _spans(self, group: float) -> tuple[Span, ...]:
        if group not in range(len(self._groups)):
            raise self._words.error(f"there is no block group {group:g}")
        return self._groups[int(group)]

    def _recruitment(self) -> None:
        words, sexes = self._words, len(self._data.sexes)
        self.recruit_years = words.integers("the first or last year of recruitment", 2, 1800, 2500)
        self.terminal_moult = bool(words.integer("whether there is a terminal moult", 0, 1))
        _, self.sex_ratio_phase, self.male_share = words.values("the phases and sex ratio", 3)
        self.initial = words.integer("the type of initial conditions", 0, 5)
        self.has_stock_recruit_curve = bool(words.values("the general controls", 10)[2])
        later = words.rows("the general controls", 1)
        self.has_usual_recruit_sizes = not later[:1].any()
        rows = words.rows("the leading parameters", 7)
        if len(rows) < 6 + 2 * sexes:
            raise words.error(f"{6 + 2 * sexes} leading parameters are needed, not {len(rows)}")
        # These alone have their phase before their prior.
        leading = [Parameter(*row[[0, 1, 2, 4, 5, 6, 3]]) for row in rows]
        #: The mean and scale of recruits' sizes, and then the females' log ratios to those.
        self.recruit_sizes = leading[3 : 3 + 2 * sexes]

    def _weight_and_maturity(self) -> None:
        words, data, sexes = self._words, self._data, len(self._data.sexes)
        form = words.integer("the form of weight at size", 1, 3)
        if form == 1:
            scale, power = words.values("a parameter of weight", 2, sexes, 1, 1, 1)
            weight = scale * data.midpoints**power
        else:
            years = len(data.years) + 1 if form == 3 else 1
            weight = words.values("a weight", sexes, data.maturities, years, data.bins)
        #: ``[sex, maturity, year, size]``, with the mature first. An axis may have one element.
        self.weight = weight
        self.mature = words.values("a proportion mature", sexes, data.bins)
        self.legal = words.values("a proportion legal", sexes, data.bins)

    def _parameters(self, what: str, count: int) -> tuple[Parameter, ...]:
        """Main rows, and then a row for each block and each covariate of each of those."""
        words, found = self._words, []
        for row in words.values(f"a parameter of {what}", count, 14):
            base, blocks = Parameter(*row[:7]), []
            for span in self._spans(row[7]):
                *own, is_relative = words.values(f"a block's parameter of {what}", 8)
                own[0] = base.initial * np.exp(own[0]) if is_relative else own[0]
                blocks.append((span, Parameter(*own)))
            words.values(f"a covariate's parameter of {what}", 8 * bool(row[9]))
            found.append(base._replace(blocks=tuple(blocks), wanders=bool(row[9] or row[11])))
        return tuple(found)

    def _growth(self) -> None:
        words, data, bins = self._words, self._data, self._data.bins
        self.recruit_classes = words.integers("the recruits' classes", len(data.sexes), 1, bins)
        self.functional_maturity = bool(words.integer("whether maturity is functional", 0, 1))
        growth = []
        for _ in data.sexes:
            kind = words.integer("the type of growth matrix", 1, 8)
            if kind in (5, 6, 7):
                raise words.error("von Bertalanffy growth that varies by animal cannot be imported")
            form = words.integer("the type of growth increment", -1 if kind < 3 else 1, 5)
            growth.append(Curve(kind, form, self._spans(words.number("a block group"))))
        chances = [
            Curve(
                words.integer("the type of a chance of moulting or maturing", 0, 3),
                spans=self._spans(words.number("a block group")),
            )
            for _ in range(len(data.sexes) * data.maturities)
        ]
        for at, each in enumerate(growth):
            count = 0 if each.kind < 3 else {1: 3, 4: 3, 5: 5}.get(each.form, bins + 1)
            growth[at] = each._replace(parameters=self._parameters("growth", count))
        for at, each in enumerate(chances):
            count = {2: 2, 3: bins}.get(each.kind, 0)
            chances[at] = each._replace(parameters=self._parameters("moulting", count))
        for at, each in enumerate(growth):
            if each.kind < 3:
                given = words.values("a growth matrix", 1 + len(each.spans), bins, bins)
                growth[at] = each._replace(given=given)
        for at, each in enumerate(chances):
            if each.kind == 0:
                given = words.values("a chance of moulting", 1 + len(each.spans), bins)
                chances[at] = each._replace(given=given)
        self.growth, self.moulting = growth, chances[: len(growth)]
        self.maturing = chances[len(growth) :]

    def _short(
        self, what: str, spans: tuple[Span, ...], has_covariate: bool, walks: bool
    ) -> Parameter:
        """A parameter of seven columns, and a line for each block and any covariate."""
        base = Parameter(*self._words.values(what, 7))
        return self._varied(base, what, spans, has_covariate, walks)

    def _varied(
        self, base: Parameter, what: str, spans: tuple[Span, ...], has_covariate: bool, walks: bool
    ) -> Parameter:
        words = self._words
        rows = [
            words.values(what, max(words.on_line, 7)) for _ in range(len(spans) + has_covariate)
        ]
        blocks = tuple((span, Parameter(*row[:7])) for span, row in zip(spans, rows, strict=False))
        return base._replace(blocks=blocks, wanders=has_covariate or walks)

    def _mortality(self) -> list[Mortality]:
        words, data, what = self._words, self._data, "a parameter of M"
        rows = words.values("the controls on M", len(data.sexes) * data.maturities, 13)
        if rows[:, 1].any():
            raise words.error("M as a spline of size cannot be imported")
        if not np.isin(rows[:, [0, 4]], range(len(rows) + 1)).all() or rows[0, [0, 4]].any():
            raise words.error("an M is relative to, or mirrors, a group that cannot be found")
        classes = [
            words.integers("a class at which M changes", int(n), 2, data.bins) for n in rows[:, 3]
        ]
        found = []
        for row, own in zip(rows, classes, strict=True):
            base, steps = None, {}
            if not row[4]:
                base = Parameter(*words.values(what, 7))
                steps = {at - 1: Parameter(*words.values(what, 7)) for at in own}
                base = self._varied(base, what, self._spans(row[5]), bool(row[7]), bool(row[9]))
            found.append(
                Mortality(int(row[0]), int(row[4]), bool(row[12]), bool(row[6]), base, steps)
            )
        return found

    def _selectivity(self) -> None:
        words, fleets, sexes = self._words, len(self._data.fleets), len(self._data.sexes)

        def table(what: str, rows: int = sexes, least: int = 0) -> np.ndarray:
            return np.reshape(words.integers(what, rows * fleets, least), (rows, fleets))

        (self.by_sex,), kinds = (
            table("a flag for sex", 1),
            table("a type of selectivity", least=-fleets),
        )
        (self.within,), extras = table("a gear that holds another", 1), table("a count of extras")
        self.peaks_at_one, _ = table("a flag for the peak"), table("a fully selected class")
        (by_sex,), retention = (
            table("a flag for sex", 1),
            table("a type of retention", least=-fleets),
        )
        self.retains, retention_extras = table("a flag for retention"), table("a count of extras")
        self.has_maximum = table("a flag for maximum retention")
        self.selectivity = self._curves("selectivity", kinds, extras, self.by_sex, 0 * kinds)
        self.retention = self._curves(
            "retention", retention, retention_extras, by_sex, self.has_maximum
        )
        groups = (self.selectivity, self.retention)
        stated = [(own, key) for own in groups for key, c in own.items() if c.kind == GIVEN_BY_YEAR]
        stated = [
            (own, key)
            for own, key in stated
            if key[1] == 0 or (self.by_sex if own is groups[0] else by_sex)[key[0]]
        ]
        years = np.append(self._data.years, self._data.years[-1] + 1).tolist()
        for own, key in stated:
            given = words.values("a selectivity by year", len(years), self._data.bins)
            own[key] = own[key]._replace(given=given, spans=tuple((y, y) for y in years[1:]))
        for own, apart in zip(groups, (self.by_sex, by_sex), strict=True):
            own |= {(f, 1): own[f, 0] for f in range(fleets) if sexes > 1 and not apart[f]}

    def _curves(
        self, what: str, kinds: np.ndarray, extras: np.ndarray, by_sex: np.ndarray, more: np.ndarray
    ) -> dict[tuple[int, int], Curve]:
        found = {}
        for (sex, fleet), kind in np.ndenumerate(kinds):
            if sex and not by_sex[fleet]:
                continue
            extra = extras[sex, fleet]
            counts = {FREE: self._data.bins, 1: extra, 8: 2 + extra} | dict.fromkeys(
                SPLINES, 2 * extra
            )
            count = 0 if kind < 0 else (CURVE_PARAMETERS | counts).get(kind)
            if count is None:
                name = self._data.fleets[fleet]
                raise self._words.error(
                    f"the {what} of {name} is of type {kind}, which cannot be imported"
                )
            found[fleet, sex] = Curve(
                int(kind), int(extra), (), self._parameters(what, count + more[sex, fleet])
            )
        return found

    def _indices(self) -> None:
        words, indices = self._words, self._data.indices
        rows = words.values("the controls on catchability", int(indices["q"].max()), 10)
        #: For each catchability: whether it is solved for, and multipliers of its CV and weight.
        self.is_analytic, self.cv_multiplier, self.index_emphasis = rows[:, :3].T
        self.catchability = self._settings("a catchability", rows[:, 3:])
        rows = words.values("the controls on added CVs", indices["series"].max() + 1, 7)
        self.added_cv = self._settings("an added CV", rows)

    def _settings(self, what: str, rows: np.ndarray) -> list[Setting]:
        if any(m and (m not in range(len(rows) + 1) or rows[int(m) - 1, 0]) for m in rows[:, 0]):
            raise self._words.error(f"{what} mirrors one that has no parameter")
        return [
            Setting(
                int(mirror),
                None if mirror else self._short(what, self._spans(group), bool(link), bool(walk)),
            )
            for mirror, group, link, _, walk, *_ in rows
        ]

    def _weights_of_data(self) -> None:
        words, data = self._words, self._data
        fleets, matrices = len(data.fleets), data.samples["series"].max() + 1
        self.has_female_f = words.values("the controls on F", fleets, 12)[:, 5] > 0
        self.likelihoods = words.integers("the likelihood of a size matrix", matrices, 0, 10)
        self.compresses_tails = words.values("the tail compression", 2, matrices)[1].any()
        self.joined = words.integers("the sample that a size matrix joins", matrices, 1, matrices)
        _, self.size_multiplier, self.size_emphasis, _ = words.values(
            "the controls on sizes", 4, matrices
        )
        rows = words.values("a multiplier of sample size", max(self.joined), 7)
        self.dispersion = [Parameter(*row) for row in rows]
        self.tag_emphasis = words.number("the emphasis on tags")
        self.catch_emphasis = words.values(
            "the emphasis on a catch", data.catch["series"].max() + 1
        )
        if not 0 < len(words.rest()) - 4 * fleets <= MOST_PENALTIES:
            raise words.error("the end mark is not where the counts above would put it")
