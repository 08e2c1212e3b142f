"""The command that turns another program's input files into an assessment."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from fishbayes.cli import options
from fishbayes.errors import InputError

PANEL = options.PREPARE


class Program(StrEnum):
    gmacs = "gmacs"


def import_command(
    program: Annotated[Program, typer.Argument(metavar="PROGRAM", help="Whose files: gmacs.")],
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="The folder with gmacs.dat.")],
    out: options.Out,
) -> None:
    """Turn a GMACS assessment's files into tables and a spec, listing what is not carried over."""
    from fishbayes.assessment import read_assessment
    from fishbayes.io.output import OutputFolder
    from fishbayes.size.gmacs.folder import import_gmacs

    imported = import_gmacs(folder)
    with OutputFolder(out, "import", inputs=imported.inputs) as written:
        for name, table in (imported.tables | {"not_carried": imported.not_carried}).items():
            written.write_table(f"{name}.csv", table)
        written.write_text("assessment.toml", imported.spec)
    print(f"Not carried over from {program.upper()}, and what is done instead:")
    for setting, instead in imported.not_carried.to_numpy():
        print(f"- {setting}. {instead}")
    try:
        read_assessment(out)
    except InputError as error:
        raise InputError(f"The files are in {out}, but need mending by hand. {error}") from None
    print(f"Wrote {out / 'assessment.toml'} and its tables. Next: fishbayes assess {out} --out DIR")
