"""``fishbayes init``."""

import shutil
from pathlib import Path
from typing import Annotated

import typer

from fishbayes.cli import options
from fishbayes.errors import InputError

PANEL = options.ASSESS


def command(
    example: Annotated[str, typer.Argument(help="An example's name, such as lobster.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put the copy.")],
) -> None:
    """Copy an example's data and spec, to edit for your own stock."""
    from fishbayes.io.shipped import example_path

    source = example_path(example)
    names = sorted(path.name for path in source.iterdir())
    if taken := [name for name in names if (folder / name).exists()]:
        raise InputError(f"{folder}: already has {', '.join(taken)}. Choose another folder.")
    shutil.copytree(source, folder, dirs_exist_ok=True, copy_function=shutil.copyfile)
    print(f"Copied {', '.join(names)} to {folder}.")
    if "assessment.toml" in names:
        print(f"Edit them, then run: fishbayes assess {folder} --out {folder / 'results'}")
    else:
        print("README.md says how to run it.")
