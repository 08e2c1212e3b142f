"""One self-contained HTML page, assembled from text, tables and figures. All text is escaped."""

import base64
import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Literal

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from fishbayes.io.output import OutputFolder, replacing
from fishbayes.page.export import Exhibit, export
from fishbayes.page.lettering import undrawable
from fishbayes.page.request import requested
from fishbayes.page.style import INK, Undrawn, final_png
from fishbayes.page.wording import full_name, number, percent
from fishbayes.summary import NOT_CONVERGED, SIMULATED, UNTOLD

Tone = Literal["good", "warn", "bad", ""]
#: Gives a figure's PNG, which may be drawn in the meantime.
Picture = Callable[[], bytes]
RISK_SHADES = (0.1, 0.25, 0.5, 0.75)
#: The style of each shade of a cell. Text has its colour too, for a notebook's dark theme.
SHADES = {
    shade: f"background-color: {colour}; color: {'#fff' if shade == 'risk-4' else INK};"
    for colour, shades in {
        "#dcedf7": ("good", "risk-0"),
        "#fdf6e3": ("risk-1",),
        "#fbe3ae": ("warn", "risk-2"),
        "#f3b285": ("bad", "risk-3"),
        "#b84e00": ("risk-4",),
    }.items()
    for shade in shades
}
# A table of chances with more columns than these is stacked on a phone; one with more than
# ``DENSE`` is set smaller in print.
FITS_A_PHONE, DENSE = 3, 7
CAVEAT_SENTENCES = {
    NOT_CONVERGED: "Not converged: a fit failed its checks. Base no advice on numbers so marked.",
    SIMULATED: "Simulated data: these results do not describe a real stock.",
}


@dataclass(frozen=True)
class Cell:
    """A table cell with a background: a ``Tone``, or ``risk-0`` to ``risk-4``. ``group`` is the
    heading above a run of rows whose first cells have it."""

    text: str
    shade: str = ""
    group: str = ""


@dataclass(frozen=True)
class Card:
    """A headline finding, with labelled figures beneath it."""

    title: str
    verdict: str
    facts: Mapping[str, str]
    tone: Tone = ""
    caveat: str = ""


@dataclass(frozen=True)
class Hinge:
    """Something that a conclusion rests on; it ``matters`` if the conclusion may change with it."""

    topic: str
    text: str
    matters: bool = False


def risk_cell(probability: float, *, good: bool = False) -> Cell:
    """A probability, shaded darker as the outlook worsens; ``good`` if the event is wanted."""
    if math.isnan(probability):
        return Cell("–")
    risk = 1 - probability if good else probability
    return Cell(percent(probability), f"risk-{sum(risk >= step for step in RISK_SHADES)}")


def drawn_now(figure: Figure) -> Picture:
    """In this process, when the page is rendered."""
    return cache(lambda: final_png(figure))


class Report:
    """Add blocks in reading order, then ``render``. ``caveat`` is as ``Fit.caveat`` gives it."""

    def __init__(
        self,
        title: str,
        subtitle: str = "",
        *,
        caveat: str = "",
        draw: Callable[[Figure], Picture] = drawn_now,
    ):
        self._title = title
        self._subtitle = subtitle
        self._caveat = caveat
        self._blocks: list[dict[str, object]] = []
        self._draw = draw
        # Both are by the place of their block.
        self._pictures: dict[int, Picture] = {}
        self._exhibits: dict[int, Exhibit] = {}
        self._section = title

    def section(self, title: str, *, new_page: bool = False) -> None:
        """A heading that is listed in the contents."""
        self._section = title
        self._add("section", text=title, new_page=new_page)

    def heading(self, title: str) -> None:
        self._add("heading", text=title)

    def text(self, text: str) -> None:
        self._add("text", text=text)

    def warning(self, text: str) -> None:
        self._add("warning", text=text)

    def bullets(self, lines: Iterable[str]) -> None:
        self._add("bullets", lines=list(lines))

    def cards(self, cards: Iterable[Card]) -> None:
        self._add("cards", cards=list(cards))

    def answers(self, card: Card, risks: pd.DataFrame | str, hinges: Iterable[Hinge]) -> None:
        """One stock's three answers side by side. ``risks`` is a small table, or why not."""
        if not isinstance(risks, str):
            self._exhibit(_as_shown(risks), f"{card.title}: what each catch risks.")
        shown = risks if isinstance(risks, str) else _table(risks, "") | {"layout": "brief"}
        self._add("answers", card=card, risks=shown, hinges=list(hinges))

    def table(self, table: pd.DataFrame, caption: str = "") -> None:
        """The columns as they are headed, without the index. Values may be ``Cell``s."""
        self._exhibit(_as_shown(table), caption)
        self._add("table", **_table(table, caption))

    def figure(self, figure: Figure, caption: str) -> None:
        """Within ``reporting``, one that could not be made or drawn leaves a notice."""
        if isinstance(figure, Undrawn):
            self.warning(_notice(figure.error, caption))
            return
        if texts := undrawable(figure):
            caption += f" No installed font has the letters shown as boxes: {'; '.join(texts)}."
        self._exhibit(figure, caption)
        self._pictures[len(self._blocks)] = self._draw(figure)
        self._add("figure", picture=len(self._blocks), caption=caption)

    def render(self) -> str:
        return self._fill("page.html")

    def render_for_notebook(self) -> str:
        """A fragment, whose style leaves the rest of the notebook alone."""
        return self._fill("notebook.html")

    def write(self, path: Path) -> Path:
        """Whole or not at all, with the figures and tables if they were asked for."""
        page = self.render()
        with replacing(path) as scratch:
            scratch.write_text(page, encoding="utf-8")
        if place := requested().export:
            with OutputFolder(place, "export") as folder:
                export(self._exhibits.values(), folder, "", self._caveat)
        return path

    def write_in(self, folder: OutputFolder) -> None:
        """As a command's ``report.html``, with the figures and tables if they were asked for."""
        folder.write_text("report.html", self.render())
        if place := requested().export:
            export(self._exhibits.values(), folder, f"{place}/", self._caveat)

    def _fill(self, template: str) -> str:
        page = _templates().get_template(template)
        pictures = {}
        # Another process may be drawing from the first on, so the two meet in the middle.
        for at in sorted(self._pictures, reverse=True):
            try:
                pictures[at] = base64.b64encode(self._pictures[at]()).decode()
            except Exception as error:
                if not requested().is_forgiving:
                    raise
                del self._pictures[at]
                notice = _notice(error, self._exhibits.pop(at).caption)
                self._blocks[at] = {"kind": "warning", "text": notice}
        return page.render(
            title=self._title,
            subtitle=self._subtitle,
            banners=[CAVEAT_SENTENCES.get(part, part) for part in self._caveat.split("; ") if part],
            blocks=self._blocks,
            pictures=pictures,
            shades=SHADES,
            version=version("fishbayes"),
        )

    def _exhibit(self, content: Figure | pd.DataFrame, caption: str) -> None:
        self._exhibits[len(self._blocks)] = Exhibit(content, self._section, caption)

    def _add(self, kind: str, **content: object) -> None:
        self._blocks.append({"kind": kind, "id": f"part-{len(self._blocks)}", **content})


def _notice(error: Exception, caption: str) -> str:
    cause = f"{type(error).__name__}: {' '.join(str(error).split())}"
    notice = f"A figure could not be drawn ({cause}). No result is affected. Its caption: {caption}"
    warnings.warn(notice, RuntimeWarning, stacklevel=2)
    return notice


def _as_shown(table: pd.DataFrame) -> pd.DataFrame:
    rows = list(zip(*_cells(table), strict=True))
    shown = pd.DataFrame([[cell.text for cell in row] for row in rows], columns=table.columns)
    if any(groups := [row[0].group for row in rows]):
        shown.insert(0, "Group", groups, allow_duplicates=True)
    return shown.rename(columns=str)


def _cells(table: pd.DataFrame) -> list[list[Cell]]:
    columns = [
        [*map(full_name, column)] if str(name).lower() == "stock" else column.tolist()
        for name, column in table.items()
    ]
    return [[v if isinstance(v, Cell) else Cell(number(v)) for v in c] for c in columns]


def _table(table: pd.DataFrame, caption: str) -> dict[str, object]:
    cells = _cells(table)
    has_risks = any(cell.text.endswith("%") for column in cells for cell in column)
    layout = {"stacks": has_risks and len(cells) > FITS_A_PHONE, "dense": len(cells) > DENSE}
    return {
        "caption": caption,
        "headings": [str(heading) for heading in table.columns],
        "numeric": [
            all(cell.text[:1] in "0123456789<>+-–−" for cell in c) and any(cell.text for cell in c)
            for c in cells
        ],
        "rows": list(zip(*cells, strict=True)),
        "layout": " ".join(name for name, applies in layout.items() if applies),
    }


@cache
def _templates() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader("fishbayes.page"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """Headings as words, without the columns that are empty or the same key throughout.

    The page's banner already says if all of the data are simulated.
    """
    silent = [name for name in table if table[name].isin([*UNTOLD, "", SIMULATED]).all()]
    headings = {name: str(name).replace("_", " ") for name in table}
    return table.drop(columns=silent).rename(columns=headings)


def plain(table: pd.DataFrame) -> pd.DataFrame:
    """Without its shading, for the terminal."""
    return table.map(lambda value: value.text if isinstance(value, Cell) else value)
