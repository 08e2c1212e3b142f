"""The Kobe plot: F against the size of the stock, each over its reference point."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from fishbayes.management.status_record import StatusRecord
from fishbayes.report.shared import style
from fishbayes.report.shared.style import INK, panels, styled
from fishbayes.report.shared.wording import percent, stock_name
from fishbayes.summary import caveat_of

# The customary colours, light enough to draw on. Each corner also has its chance in words.
QUADRANTS = {
    "green": ("#9FD8A8", "Neither", (0.98, 0.02)),
    "yellow": ("#FBF0A0", "Depleted", (0.02, 0.02)),
    "orange": ("#F9C784", "Overfishing", (0.98, 0.98)),
    "red": ("#F09A93", "Both", (0.02, 0.98)),
}
BACKING = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": "none", "alpha": 0.8}
CLOUD_DRAWS = 1000
LEAST_RANGE = 2.0


@styled
def draw_kobe(record: StatusRecord) -> Figure:
    stocks = record.table["stock"].unique()
    height = 4.6 if len(stocks) == 1 else 3.2
    figure, axes = panels(len(stocks), height=height, caveat=caveat_of(record.table))
    paths = {stock: _path(record, stock) for stock in stocks}
    # Stocks share their axes, so that a place on one means the same on the next.
    reach = [_reach(record, stock, path) for stock, path in paths.items() if not path.empty]
    limits = np.max([np.full(2, LEAST_RANGE), *reach], axis=0)
    for panel, (stock, path) in zip(axes, paths.items(), strict=True):
        panel.set_title(stock_name(stock))
        if path.empty:
            panel.text(0.5, 0.5, "F has no threshold above zero.", ha="center")
            panel.set_axis_off()
            continue
        _draw_stock(panel, record, stock, path, *limits)
    entries = {
        label: handle
        for panel in axes
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    entries |= {words: Patch(color=colour) for colour, words, _ in QUADRANTS.values()}
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=len(entries))
    return figure


def _path(record: StatusRecord, stock: str) -> pd.DataFrame:
    ratios = {n: record.annual(stock, n).set_index("year")["estimate"] for n in record.ratios}
    return pd.DataFrame(ratios).dropna()


def _cloud(record: StatusRecord, stock: str) -> np.ndarray | None:
    cloud = record.clouds.get(stock)
    return cloud if cloud is not None and np.isfinite(cloud).all() else None


def _reach(record: StatusRecord, stock: str, path: pd.DataFrame) -> np.ndarray:
    cloud, most = _cloud(record, stock), path.max().to_numpy()
    return 1.15 * (most if cloud is None else np.maximum(most, np.quantile(cloud, 0.99, axis=1)))


def _draw_stock(
    panel: Axes, record: StatusRecord, stock: str, path: pd.DataFrame, right: float, top: float
) -> None:
    levels = record.levels(stock)["estimate"]
    if (cloud := _cloud(record, stock)) is not None:
        shown = cloud[:, :: max(1, cloud.shape[1] // CLOUD_DRAWS)]
        panel.plot(
            *shown, ".", color=style.BLUE, ms=4, mew=0, alpha=0.35, label="Recent, each draw"
        )
    _shade(panel, record, right, top)
    panel.plot(
        *path.to_numpy().T,
        "o-",
        color=INK,
        ms=2.5,
        lw=0.6,
        label="Years",
        clip_on=False,
        in_layout=False,
    )
    # The lower end is labelled below and the higher above, so that the labels never meet.
    ends = path.iloc[[0, -1], 1].sort_values().index
    for year, offset in zip(ends, [(-24, -16), (7, 9)], strict=True):
        point = tuple(path.loc[year])
        panel.annotate(str(year), point, offset, textcoords="offset points", size=8, bbox=BACKING)
    recent = [levels.get("b_ratio_recent", levels[record.ratios[0]]), levels.get("f_ratio", np.nan)]
    panel.plot(*recent, "D", color="white", mec=INK, mew=1.2, ms=7, label="Recent")
    for colour, (_, _, (x, y)) in QUADRANTS.items():
        if f"p_{colour}" in levels:
            panel.annotate(
                percent(levels[f"p_{colour}"]),
                (x, y),
                xycoords="axes fraction",
                ha="left" if x < 0.5 else "right",
                va="bottom" if y < 0.5 else "top",
                weight="bold",
                bbox=BACKING,
            )
    name = record.measure.name.capitalize()
    units = ("threshold",) * 2 if record.settings.reference == "history" else ("BMSY", "FMSY")
    panel.set(xlim=(0, right), ylim=(0, top))
    panel.set(xlabel=f"{name} ÷ {units[0]}", ylabel=f"F ÷ {units[1]}")


def _shade(panel: Axes, record: StatusRecord, right: float, top: float) -> None:
    """The four regions, which a control rule divides along its line and not at F = FMSY."""
    edge, rule = record.settings.depleted_below, record.settings.control_rule
    corners = [1.0, *([rule.beta, np.nextafter(rule.beta, 1)] if rule else [])]
    for ends, under, over in (((0, edge), "yellow", "red"), ((edge, right), "green", "orange")):
        x = np.unique(np.clip([*ends, *corners], *ends))
        limit = rule.share(x) if rule else np.ones_like(x)
        panel.fill_between(x, -top, limit, color=QUADRANTS[under][0], lw=0, zorder=0)
        panel.fill_between(x, limit, top, color=QUADRANTS[over][0], lw=0, zorder=0)
        panel.plot(x, limit, color=INK, lw=0.8, ls="--")
    panel.axvline(edge, color=INK, lw=0.8, ls="--")
