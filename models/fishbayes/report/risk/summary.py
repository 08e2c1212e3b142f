"""A stock's risk tables turned wide, with options under their plain names, and in brief."""

from collections import Counter
from collections.abc import Callable
from html import escape
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from fishbayes.errors import InputError, suggest
from fishbayes.inference.dynamics import by_draw
from fishbayes.inference.fit import Fit
from fishbayes.management.pooling import pooled_quantiles
from fishbayes.management.projection import Projection, StockProjection, project
from fishbayes.management.projection_settings import Option
from fishbayes.management.projector import ICES_RULE, SOLVED_RULES
from fishbayes.management.risk import RiskTables, risk_tables
from fishbayes.page.report import SHADES, Cell, risk_cell
from fishbayes.page.wording import amount, number, percent, sentence_case, span, titled, with_units
from fishbayes.report.stock.status import f_limit_in_words
from fishbayes.summary import ALL, ESTIMATE_COLUMNS, SAMPLE_DIMS, interval_quantiles, join_caveats

if TYPE_CHECKING:
    from pandas.io.formats.style import Styler


SHARES = {0.25: "a quarter of ", 0.5: "half of ", 0.75: "three quarters of ", 1: "", 2: "twice "}
LEVELS = {
    "threshold": "the F threshold",
    "target": "the F target",
    "recent": "recent F",
    "ofl": "the overfishing limit",
}
#: Within one of these, risk rises with the first year's catch. Between them it need not.
GROUPS = ("Constant catch", "Constant fishing rate", "Plans that change")
# Stocks that end up closer than this, under two views of recruitment, are much the same.
ALIKE = 0.05
MEASURES = {"v_notch_rate": "V-notching rate"}
SCHEDULE = "catch schedule"
# The smallest chance that ``percent`` does not write as "<1%".
NOTICEABLE = 0.005
MOST_OPTIONS_IN_BRIEF = 7
SHORT_NAME = 30
Projected = Projection | Fit | RiskTables


class StockRisks:
    """``wide`` has each quantity of the risk table by option and year, from the year that options
    begin. They are in ``groups``, and within those in order of their first catch. ``lately`` is
    the same if recruitment stays as in recent years, where that is another view."""

    def __init__(self, tables: RiskTables, stock: str):
        if stock not in tables.stocks:
            raise InputError(f"There is no stock '{stock}'. {suggest(stock, tables.stocks)}")
        self.tables, self.stock, self.part = tables, stock, tables.stocks[stock]
        self.baseline, self.start_year = self.part.first.baseline, self.part.first.start_year
        self.catch_units = self.baseline.units["catch"]
        f_msy = (self.baseline.status.point_names or ("", "FMSY"))[1]
        names = {k: plain_name(o, self.catch_units, f_msy) for k, o in self.part.options.items()}
        counts = Counter(names.values())
        # Options that would share a name keep their labels beside it.
        self._names = {
            k: f"{name} ({k})" if counts[name] > 1 else name for k, name in names.items()
        }
        self.options = {self._names[label]: each for label, each in self.part.options.items()}
        self.groups = pd.Series({name: _group(each) for name, each in self.options.items()})
        first = self._by_quantity(tables.risk)["catch"].iloc[:, 0]
        self.groups = self.groups[
            sorted(self.options, key=lambda name: (GROUPS.index(self.groups[name]), first[name]))
        ]
        self.groups.index.name = "option"
        self.wide = self._by_quantity(tables.risk)
        self.depleted, self.years = self.wide["p_depleted"], self.wide["catch"].columns
        lately = tables.risk_recent_recruitment
        self.lately = {} if lately is None else self._by_quantity(lately)

    @property
    def if_recent(self) -> str:
        """The other view of recruitment, called lower or higher by the stock that it leaves."""
        size = self.baseline.measure.quantity
        recent, projected = (view[size].iloc[:, -1].sum() for view in (self.lately, self.wide))
        level = "lower" if recent < projected else "higher"
        if abs(recent - projected) <= ALIKE * projected:
            level = f"slightly {level}"
        return f"with {level} recruitment, as in {span(self.tables.recent_years[self.stock])}"

    @property
    def f_limit(self) -> str:
        """What projected overfishing is an F above."""
        if self.baseline.status.control_rule:
            return "that year's limit by the rule"
        return f_limit_in_words(self.baseline.status, f_threshold(self.part))

    @property
    def caption(self) -> str:
        """That of ``overview``."""
        catch = with_units("Middle estimates of catch", self.catch_units)
        return f"{catch}, and chances; darker is worse. Overfishing is an F above {self.f_limit}."

    @property
    def threshold(self) -> float:
        if len(self.part.baselines) == 1:
            return self.baseline.estimates[f"{self.baseline.measure.quantity}_threshold"]
        levels = [baseline.level("threshold") for baseline in self.part.baselines]
        return pooled_quantiles(levels, self.part.weights, [0.5]).item()

    def past(self) -> pd.DataFrame:
        """The stock's size in the years that every state of nature has."""
        sizes = xr.align(
            *(b.history[b.measure.quantity] for b in self.part.baselines), exclude=SAMPLE_DIMS
        )
        draws, quantiles = (
            [by_draw(size, "year") for size in sizes],
            interval_quantiles(self.tables.interval),
        )
        spread = pooled_quantiles(draws, self.part.weights, quantiles)
        return pd.DataFrame(spread.T, columns=ESTIMATE_COLUMNS[1:]).assign(year=sizes[0]["year"])

    def rows(self, table: pd.DataFrame) -> pd.DataFrame:
        rows = table[table["stock"] == self.stock]
        return rows.assign(option=rows["option"].map(self._names)) if "option" in rows else rows

    def by_state(self, quantity: str, year: int) -> pd.DataFrame:
        assert self.tables.decision is not None
        rows = self.rows(self.tables.decision)
        rows = rows[(rows["quantity"] == quantity) & (rows["year"] == year)]
        return rows.pivot_table("estimate", "option", "state", sort=False).loc[self.groups.index]

    def listed(self, table: pd.DataFrame, unwrapped: int = SHORT_NAME) -> pd.DataFrame:
        """For a page: with the options as its first column, under the headings of their groups.
        Names of up to ``unwrapped`` letters stay on one line."""
        is_mixed = self.groups[table.index].nunique() > 1
        names = [
            Cell(
                name.replace(" ", "\xa0") if len(name) <= unwrapped else name,
                group=self.groups[name] if is_mixed else "",
            )
            for name in table.index
        ]
        return table.set_axis(names).reset_index(names="Option", allow_duplicates=True)

    def overview(self, cell: Callable[[float], Cell | float | str] = risk_cell) -> pd.DataFrame:
        """Each option's catch and risks, at the start and at the end."""
        first, second, last = self.years[0], self.years[:2][-1], self.years[-1]
        catches = {f"Catch in {y}": self.wide["catch"][y] for y in (first, last)}
        chances = {f"Overfishing in {y}": self.wide["p_overfishing"][y] for y in (first, last)}
        chances |= {f"Depleted in {y}": self.depleted[y] for y in (second, last)}
        if self.lately:
            chances[f"Depleted in {last} {self.if_recent}"] = self.lately["p_depleted"][last]
        if (worst := self.wide["p_shortfall"].max(axis="columns")).max() >= NOTICEABLE:
            chances["Catch cannot be taken (worst year)"] = worst
        return pd.DataFrame(catches).join(pd.DataFrame(chances).map(cell))

    def in_brief(self) -> pd.DataFrame:
        """For the first screen. Of many options, it has those that were solved for a goal, and a
        spread of each group's others from least to most."""
        first, last = self.years[[0, -1]]
        limit = None if self.baseline.status.control_rule else f_threshold(self.part)
        above = "its limit" if limit is None else number(limit)
        headings = {
            f"Catch in {first}": with_units(f"Catch in {first}", self.catch_units),
            f"Overfishing in {first}": f"Overfishing in {first} (F\xa0>\xa0{above})",
            f"Depleted in {last}": f"Depleted in {last}",
        }
        shown = {self._names.get(solution.label) for solution in self.part.solutions}
        others = self.groups[~self.groups.index.isin(shown)]
        for _, group in others.groupby(others):
            share = max(2, round(MOST_OPTIONS_IN_BRIEF * len(group) / len(others)))
            shown.update(group.index[spread_out(len(group), share)])
        table = self.overview()[list(headings)].rename(columns=headings)
        table = table[table.index.isin(shown)]
        # Where the threshold is known exactly, it is the highest F for every chance.
        repeats = table.duplicated(keep="last") & (self.groups[table.index] == GROUPS[1])
        return self.listed(table[~repeats], unwrapped=0)

    def _by_quantity(self, risk: pd.DataFrame) -> dict[str, pd.DataFrame]:
        rows = self.rows(risk[risk["year"] >= self.start_year])
        # A risk table has every option, year and quantity, in that order.
        options, years, names = (rows[key].unique() for key in ("option", "year", "quantity"))
        cells = rows["estimate"].to_numpy().reshape(len(options), len(years), len(names))
        index, columns = pd.Index(options), pd.Index(years, name="year")
        return {
            str(name): pd.DataFrame(cells[..., at], index, columns).reindex(self.groups.index)
            for at, name in enumerate(names)
        }


def f_threshold(part: StockProjection) -> float | None:
    """Its estimate, unless the states of nature each have their own."""
    values = {baseline.estimates["f_threshold"] for baseline in part.baselines}
    return values.pop() if len(values) == 1 else None


def _group(option: Option) -> str:
    if option.ramp or len(set(option.values)) > 1:
        return GROUPS[2]
    return GROUPS[0] if option.rule.startswith("catch") or option.values == [0] else GROUPS[1]


def risks_of(source: Projected, stock: str | None = None) -> list[StockRisks]:
    """Those of every stock, or of the one named, which is all that a fit is then projected for."""
    if isinstance(source, Fit):
        source = project(source) if stock is None else project(source, stock=stock)
    tables = source if isinstance(source, RiskTables) else risk_tables(source)
    return [StockRisks(tables, name) for name in (tables.stocks if stock is None else [stock])]


def overview(
    tables: RiskTables, stock: str, cell: Callable[[float], Cell | float | str]
) -> pd.DataFrame:
    return StockRisks(tables, stock).overview(cell)


def spread_out(count: int, most: int) -> np.ndarray:
    """Evenly spaced positions among ``count``, from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def plain_name(option: Option, units: str, f_msy: str = "FMSY") -> str:
    """A name that the user gave stays as it is. ``f_msy`` is that of FMSY or its stand-in."""
    for word in SOLVED_RULES.values():
        if option.name == f"{word} for {ICES_RULE}":
            return sentence_case(option.name)
        if option.name.startswith((f"{word} for P* ", f"{word} for rebuilding by ")):
            goal = option.name.removeprefix(f"{word} for ")
            if goal.startswith("P* "):
                goal = f"a {100 * float(goal[3:]):g}% chance of overfishing"
            return f"Highest {word} for {goal}"
    if option.name:
        return option.name.capitalize() if option.name == SCHEDULE else option.name
    changes = [
        f"{MEASURES.get(name, name.replace('_', ' '))} {value:g}"
        for name, value in option.measures.items()
    ]
    return sentence_case(", ".join([_rule(option, units, f_msy), *changes]))


def _rule(option: Option, units: str, f_msy: str) -> str:
    steps = [_step(option.rule, value, units, f_msy) for value in option.values]
    if ramp := option.ramp:
        return (
            f"{steps[0]}, cut as the stock falls from {ramp.full_above:.0%} to "
            f"{ramp.closed_below:.0%} of its threshold"
        )
    return ", then ".join(steps)


def _step(rule: str, value: float | str, units: str, f_msy: str) -> str:
    if value == 0:
        return "no fishing"
    if isinstance(value, str):
        return f"fishing at {LEVELS.get(value, f_msy)}"
    if rule in ("fishing_mortality", "ramp"):
        return f"fishing at an F of {value:g}"
    if rule == "catch":
        # A catch that someone chose is never rounded.
        return f"catch of {amount(value, units, exact=True)}"
    noun = "recent catch" if rule == "catch_multiplier" else "recent effort"
    if value in SHARES:
        return SHARES[value] + noun
    if value > 2:
        return f"{value:g} times {noun}"
    return f"{100 * abs(value - 1):g}% {'more' if value > 1 else 'less'} than {noun}"


def shaded_risk_table(projection: Projected, stock: str | None = None) -> "Styler":
    """The managers' table: each option's catch and risks, shaded darker as they worsen.

    A notebook shows it shaded, and its ``data`` are the numbers.

    Parameters
    ----------
    projection
        What ``project`` returns, or a fit, which is then projected with its own settings.
    stock
        One stock; by default, all of them.
    """
    shown = risks_of(projection, stock)
    parts = {risks.part.name or risks.stock: risks.overview(cell=float) for risks in shown}
    table = pd.concat(parts, names=["Stock", "Option"])
    table = table.droplevel("Stock") if len(parts) == 1 else table
    chances = [name for name in table if not str(name).startswith("Catch in")]
    limits = (titled(name, risks.f_limit) for name, risks in zip(parts, shown, strict=True))
    caption = shown[0].caption
    if len(parts) > 1:
        caption = caption.replace(shown[0].f_limit, f"its threshold ({'; '.join(limits)})")
    if len(parts) == 1 and (name := next(iter(parts))) != ALL:
        caption = f"{name}. {caption}"
    if caveat := join_caveats(risks.part.caveat for risks in shown):
        caption = f"{caveat.upper()}. {caption}"
    return (
        table.style.format(number)
        .format(lambda chance: escape(percent(chance)), subset=chances)
        .format_index(escape="html", axis="index")
        .map(lambda chance: SHADES.get(risk_cell(chance).shade, ""), subset=chances)
        .set_caption(escape(caption))
    )
