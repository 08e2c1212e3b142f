"""``fishbayes init``."""

import shlex
import shutil
from pathlib import Path
from typing import Annotated

import typer

from fishbayes.cli import options
from fishbayes.errors import InputError

PANEL = options.ASSESS

# Notes on the example, results to compare it with, and the scripts that simulated it.
NOT_INPUT = ("README.md", "published_*", "truth*", "*.py", "__pycache__")
# The command that an example is for, by the first of these files that it has.
COMMANDS = {
    "assessment.toml": "assess {folder}",
    "mse.toml": "mse {folder}",
    "recruitment.toml": "recruitment {folder}",
    "catch_series.csv": "advice {folder}",
    "index.csv": "index {folder}",
    "surveys.csv": "trigger {folder} --reference-years 1995-1997",
    "tows.csv": "survey-indices {folder}",
    "GOM.toml": "per-recruit {file}",
}


def command(
    example: Annotated[str, typer.Argument(help="An example's name, such as lobster.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put the copy.")],
) -> None:
    """Copy an example's data and spec, to edit for your own stock."""
    from fishbayes.io.shipped import example_path

    source = example_path(example)
    names = sorted(path.name for path in source.iterdir() if not any(map(path.match, NOT_INPUT)))
    if taken := [name for name in names if (folder / name).exists()]:
        raise InputError(f"{folder}: already has {', '.join(taken)}. Choose another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in names:
            shutil.copyfile(source / name, folder / name)
    except OSError as error:
        for name in names if folder.is_dir() else ():
            (folder / name).unlink(missing_ok=True)
        raise InputError(f"{folder}: cannot be written ({error.strerror}).") from error
    print(f"Copied {', '.join(names)} to {folder}.")
    print(f"Their source and units are in {source / 'README.md'}")
    print(f"Edit them, then run: {_next_command(folder, names)}")


def _next_command(folder: Path, names: list[str]) -> str:
    name = next(name for name in COMMANDS if name in names)
    here, file, out = (
        shlex.quote(p.as_posix()) for p in (folder, folder / name, folder / "results")
    )
    return f"fishbayes {COMMANDS[name].format(folder=here, file=file)} --out {out}"
