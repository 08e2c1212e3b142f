"""The one look of every figure."""

import io
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import wraps
from typing import Any, ParamSpec, TypeVar, cast

import matplotlib as mpl
import numpy as np
import pandas as pd
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from fishbayes.errors import InputError
from fishbayes.page.lettering import TITLE_POINTS, fit_lettering
from fishbayes.page.request import reporting, requested
from fishbayes.page.wording import naming_stocks

# Okabe and Ito's palette, which stays distinct under the common forms of colour blindness.
BLUE, ORANGE, GREEN, VERMILION = "#0072B2", "#E69F00", "#009E73", "#D55E00"
SKY, PURPLE, INK, GREY = "#56B4E9", "#CC79A7", "#1F2933", "#7B8794"
COLOURS = [BLUE, ORANGE, GREEN, VERMILION, SKY, PURPLE, INK, GREY]
WIDTH = 9.0
STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.titlesize": TITLE_POINTS,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    # A fixed height spares matplotlib a costly search for overlaps in every panel.
    "axes.titley": 1.0,
    "axes.formatter.useoffset": False,
    # A power of ten above the axis would run into the title.
    "axes.formatter.limits": (-5, 8),
    "font.size": 9,
    "legend.frameon": False,
    # A "$" in a stock's name is text, not mathematics.
    "text.parse_math": False,
    "svg.hashsalt": "fishbayes",
}

Arguments = ParamSpec("Arguments")
Drawn = TypeVar("Drawn")


def styled(draw: Callable[Arguments, Drawn]) -> Callable[Arguments, Drawn]:
    """Draw in the house style, leaving the user's own matplotlib settings as they were.

    A plot of a fit calls its stocks by the full names that its spec gives them.
    """

    @wraps(draw)
    def in_style(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Drawn:
        spec = getattr(next(iter([*args, *kwargs.values()]), None), "spec", None)
        names = spec.get("stock_names", {}) if isinstance(spec, Mapping) else {}
        try:
            # One plot may be made from another, which must then fail with it.
            with mpl.rc_context(STYLE), naming_stocks(names), reporting(is_forgiving=False):
                drawn = draw(*args, **kwargs)
                if isinstance(drawn, Figure):
                    fit_lettering(drawn)
                return drawn
        except Exception as error:
            if isinstance(error, InputError) or not requested().is_forgiving:
                raise
            return cast(Drawn, Undrawn(error))

    return in_style


class Plot(Figure):
    """A figure that shows itself in a notebook without pyplot."""

    def _repr_png_(self) -> bytes:
        return png(self, dpi=90)

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        # Ticks are made as it is saved.
        with mpl.rc_context({"text.parse_math": False}), _quiet_about_letters():
            super().savefig(*args, **kwargs)


class Undrawn(Figure):
    """What a plot that failed gives to a report."""

    def __init__(self, error: Exception):
        super().__init__()
        self.error = error


@contextmanager
def _quiet_about_letters() -> Iterator[None]:
    """Matplotlib warns once for every letter; a report's caption says it once for all."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from|Matplotlib currently does")
        yield


def svg(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    with mpl.rc_context(STYLE):
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return buffer.getvalue()


def png(figure: Figure, dpi: int = 120) -> bytes:
    """As ``savefig`` gives it, but that would go through the whole figure twice."""
    buffer, before = io.BytesIO(), (figure.canvas, figure.dpi)
    try:
        canvas = FigureCanvasAgg(figure)
        figure.set_dpi(dpi)
        with mpl.rc_context(STYLE), _quiet_about_letters():
            canvas.draw()
        pixels = np.asarray(canvas.buffer_rgba())
    finally:
        figure.set_canvas(before[0])
        figure.set_dpi(before[1])
    options: dict[str, Any] = {"metadata": {"Software": None}, "pil_kwargs": {"compress_level": 4}}
    imsave(buffer, pixels, format="png", dpi=dpi, **options)
    return buffer.getvalue()


def final_png(figure: Figure) -> bytes:
    """A quarter quicker than ``png``, for a figure that will get no more labels."""
    # Placing an axis's label measures all of its ticks again, even if the label is empty.
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if not axis.get_label_text():
            axis.set_label_coords(0.5, 0.5)
    return png(figure)


def panels(
    count: int, *, columns: int = 3, height: float = 2.5, caveat: str = "", **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """A page-wide figure of ``count`` panels, headed by any caveat so that a copy keeps it."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Plot(figsize=(WIDTH, height * rows + 0.4), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for spare in axes[count:]:
        spare.remove()
    # Measuring a spine finds all of its ticks again, and the labels reach further out anyway.
    for spine in (spine for panel in axes for spine in panel.spines.values()):
        spine.set_in_layout(False)
    if caveat:
        figure.suptitle(caveat.upper(), color=VERMILION, fontweight="bold", fontsize=10)
    return figure, axes[:count]


def band(axes: Axes, rows: pd.DataFrame, *, colour: str = BLUE, label: str | None = None) -> None:
    """Rows of ``year, estimate, lower, upper`` as a line within its interval."""
    axes.fill_between(rows["year"], rows["lower"], rows["upper"], color=colour, alpha=0.2, lw=0)
    axes.plot(rows["year"], rows["estimate"], color=colour, label=label)
    year_axis(axes)


def year_axis(axes: Axes) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(nbins="auto", integer=True, steps=[1, 2, 5, 10]))


def log_axis(axis: Axis) -> None:
    """Plain tick labels for an axis on the log scale; the default ones need mathematical text."""
    low, high = sorted(axis.get_view_interval())
    subs = (1.0,) if high / low > 150 else (1.0, 3.0) if high / low > 12 else (1.0, 2.0, 5.0)
    axis.set_major_locator(LogLocator(subs=subs) if high / low > 6 else MaxNLocator(4))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def shared_legend(figure: Figure) -> None:
    """One legend below the panels, with each label once."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=min(len(entries), 5))
