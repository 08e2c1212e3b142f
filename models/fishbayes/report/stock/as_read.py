"""The data as they were read: each series, the years that it covers, and each column's role."""

import pandas as pd
from matplotlib.figure import Figure

from fishbayes.inference.model import PopulationModel
from fishbayes.page import style
from fishbayes.page.report import Report
from fishbayes.page.wording import UNSTATED
from fishbayes.summary import ALL, SIMULATED, UNTOLD, with_caveat

MOST_PANELS, MOST_ROWS, MOST_NAMED = 24, 60, 3
# A column with more series than this has a panel for each stock or survey.
FEW_SERIES = 4
ROLE_COLOURS = {"catch": style.VERMILION, "index": style.BLUE, "composition": style.GREEN}
NOT_PLOTTED = ("uncertainty", "composition", "sample size")


def add_data_as_read(report: Report, model: PopulationModel) -> None:
    values, caveat = _by_year(model), SIMULATED if model.simulated else ""
    report.section("The data as read", new_page=True)
    panels, rows = _panels(values), _coverage(values)
    report.figure(
        _draw_series(panels[:MOST_PANELS], caveat),
        "Each series by year. Over seasons, catch is summed and anything else is averaged."
        + _left_out(len(panels) - MOST_PANELS, "panels"),
    )
    report.figure(
        _draw_coverage(rows[:MOST_ROWS], caveat),
        "Which data exist in which years. An open mark is a zero, and a gap has no value."
        + _left_out(len(rows) - MOST_ROWS, "rows"),
    )
    if len(table := model.as_read.table):
        report.table(columns_table(table), "What each column was read as. Totals are as used.")


def as_read_file(model: PopulationModel) -> pd.DataFrame:
    """The same before a fit as after it, so its only caveat is that of simulated data."""
    return with_caveat(model.as_read.table, SIMULATED if model.simulated else "")


def columns_table(table: pd.DataFrame) -> pd.DataFrame:
    """``as_read.csv`` for a reader."""
    years = table["first_year"].astype("string") + "–" + table["last_year"].astype("string")
    shown = table[["file", "column", "role", "units", "rows"]]
    return shown.assign(years=years.fillna(""), total=table["total"]).rename(columns=str.capitalize)


def _label(column: str, series: str) -> str:
    return column if column.startswith(series) else f"{column}: {series}"


def _left_out(count: int, what: str) -> str:
    return f" There is no room for {count} more {what}." if count > 0 else ""


def _by_year(model: PopulationModel) -> pd.DataFrame:
    """As ``AsRead.by_year``. Data with no such record show the model's own catch and indices."""
    values = model.as_read.by_year
    if values.empty:
        catch = model.recorded_catch.to_series().dropna().reset_index(name="value")
        index = model.observed["index"].to_dataframe("value")
        index = index.rename(columns=lambda name: name.removeprefix("observation_"))
        index["column"] = "index of " + index["stage"] if model.kind == "catch-survey" else "index"
        index["series"] = index["survey"] + " " + index["series"]
        index = index.groupby(["column", "series", "year"], as_index=False)["value"].mean()
        catch = catch.assign(column="catch", role="catch", units=model.units["catch"])
        values = pd.concat([catch, index.assign(role="index", units="")]).assign(file="")
    # An area often has its stock's name.
    words = values["series"].map(lambda name: dict.fromkeys(name.split()))
    values["series"] = [" ".join(word for word in own if word not in UNTOLD) for own in words]
    # In a wide table each class is a column, and may well be empty.
    is_sample = values["role"] == "composition"
    values.loc[is_sample, "column"] = "composition"
    values = values[~is_sample | (values["value"] > 0)].copy()
    values["column"] = values["column"].str.replace(r"^(\d+\+?)$", r"age \1", regex=True)
    is_shared = values.groupby("column")["file"].transform("nunique") > 1
    values["column"] = values["column"].mask(is_shared, values["column"] + ", " + values["file"])
    rank = values["role"].map({role: at for at, role in enumerate(ROLE_COLOURS)})
    return values.iloc[rank.fillna(len(ROLE_COLOURS)).argsort(kind="stable").to_numpy()]


def _panels(values: pd.DataFrame) -> list[pd.DataFrame]:
    panels = []
    for _, rows in values[~values["role"].isin(NOT_PLOTTED)].groupby("column", sort=False):
        varies = rows.groupby("series")["value"].nunique().max() > 1
        if varies or rows["role"].iloc[0] in ROLE_COLOURS:
            has_many = rows["series"].nunique() > FEW_SERIES
            group = [name.partition(" ")[0] if has_many else ALL for name in rows["series"]]
            panels += [own for _, own in rows.assign(group=group).groupby("group", sort=False)]
    return panels


@style.styled
def _draw_series(panels: list[pd.DataFrame], caveat: str) -> Figure:
    columns = 2 if len(panels) == 4 else 3
    figure, axes = style.panels(len(panels), columns=columns, height=2.1, caveat=caveat)
    years = pd.concat(panels)["year"]
    for panel, rows in zip(axes, panels, strict=True):
        lines = rows.pivot_table("value", "year", "series", sort=False)
        lines = lines.reindex(range(years.min(), years.max() + 1))
        words = [str(name).split() for name in lines]
        shared = [word for word in words[0] if all(word in own for own in words)]
        for own, (_, line) in zip(words, lines.items(), strict=True):
            label = " ".join(word for word in own if word not in shared)
            panel.plot(line.index, line, ".-", lw=1, ms=4, label=f" {label}", clip_on=False)
        column, role, units = rows[["column", "role", "units"]].iloc[0]
        panel.set_title(_label(column, " ".join(shared)), fontsize=9)
        panel.set_ylabel("" if units.startswith(UNSTATED) else units)
        panel.set_xlim(years.min() - 1, years.max() + 1)
        panel.set_ylim(bottom=0 if role in ROLE_COLOURS else None)
        if 1 < lines.shape[1] <= len(style.COLOURS):
            # The legend has room of its own, above the lines.
            low, high = panel.get_ylim()
            panel.set_ylim(low, high + (high - low) * 0.13 * ((lines.shape[1] + 1) // 2))
            panel.legend(loc="upper left", ncols=2, fontsize=6.5, borderpad=0, columnspacing=0.8)
        style.year_axis(panel)
    return figure


def _coverage(values: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """A labelled row for each column, or one for each set of its series that have like years."""
    found = []
    for column, rows in values.groupby("column", sort=False):
        alike: dict[frozenset, list[pd.DataFrame]] = {}
        for _, own in rows.groupby("series", sort=False):
            marks = frozenset(zip(own["year"], own["value"] == 0, strict=True))
            alike.setdefault(marks, []).append(own)
        for members in alike.values():
            names = [own["series"].iloc[0] for own in members]
            # A stock or survey stands for its series, if all of them are in this row.
            elsewhere = {name.partition(" ")[0] for name in set(rows["series"]) - set(names)}
            firsts = ((name, name.partition(" ")[0]) for name in names)
            if len(names) > 1:
                names = list(
                    dict.fromkeys(n if first in elsewhere else first for n, first in firsts)
                )
            said = ", ".join(names) if len(names) <= MOST_NAMED else f"{len(members)} series"
            if len(names) > MOST_NAMED and len(whose := {n.partition(" ")[0] for n in names}) == 1:
                said += f" of {whose.pop()}"
            found.append((_label(str(column), said), members[0]))
    return found


@style.styled
def _draw_coverage(rows: list[tuple[str, pd.DataFrame]], caveat: str) -> Figure:
    figure, (panel,) = style.panels(1, height=0.4 + 0.3 * len(rows), caveat=caveat)
    for at, (_, own) in enumerate(rows):
        colour = ROLE_COLOURS.get(own["role"].iloc[0], style.GREY)
        faces = ["white" if value == 0 else colour for value in own["value"]]
        panel.scatter(own["year"], [at] * len(own), 28, faces, marker="s", edgecolors=colour)
    panel.set_yticks(range(len(rows)), [label for label, _ in rows], fontsize=8)
    panel.set_ylim(len(rows) - 0.5, -0.5)
    style.year_axis(panel)
    return figure
