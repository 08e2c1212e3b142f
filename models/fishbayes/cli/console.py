"""What a command writes, and what it prints when it is done."""

from pathlib import Path
from typing import TYPE_CHECKING

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from fishbayes.cli.options import NOT_CONVERGED
from fishbayes.page.wording import number

if TYPE_CHECKING:
    import pandas as pd

    from fishbayes.io import OutputFolder
    from fishbayes.page.report import Report

LOG_WIDTH = 160


def results_folder(out: Path, command: str, *sources: str | Path | None) -> "OutputFolder":
    """The command's ``--out``, where no result may overwrite a file among the ``sources``."""
    from fishbayes.io import OutputFolder

    return OutputFolder(out, command, inputs=[Path(source) for source in sources if source])


def write(folder: "OutputFolder", report: "Report", **tables: "pd.DataFrame | None") -> None:
    """The report, and each table that exists as a CSV file of its name."""
    for name, table in tables.items():
        if table is not None:
            folder.write_table(f"{name}.csv", table)
    report.write_in(folder)


def print_table(table: "pd.DataFrame") -> None:
    shown = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for name in table.columns:
        shown.add_column(Text(str(name)))
    for row in table.astype(object).to_numpy():
        shown.add_row(*(Text(number(value)) for value in row))
    Console(width=None if Console().is_terminal else LOG_WIDTH).print(shown)


def finish(out: Path, *lines: str, caveat: str = "", converged: bool = True) -> None:
    """Print the last lines, any caveat and where the results are.

    The exit status is 3 unless ``converged``, and also if the caveat says that a fit was not.
    """
    from fishbayes import summary

    for line in lines:
        print(line)
    if caveat:
        print(f"Caveat: {caveat}.")
    print(f"Results are in {out}; open {out / 'report.html'}")
    if not converged or summary.NOT_CONVERGED in caveat:
        raise typer.Exit(NOT_CONVERGED)
