"""The flags that choose management procedures, which ``advice`` and ``mse`` share."""

import runpy
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from fishbayes.errors import InputError, suggest

Procedures = Annotated[
    str | None,
    typer.Option(
        metavar="NAMES",
        help="Between commas, such as CC1,Itarget0; your own function as rules.py:name.",
    ),
]
Scalars = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="NAME.SCALAR=VALUE", help="Such as Itarget0.target=1.2; may be repeated."
    ),
]
ReferenceYears = Annotated[
    str | None, typer.Option(help="Years of the mean catch, such as 1999-2008; else the last five.")
]


def chosen_procedures(
    usual: Mapping[str, Any], names: str | None, scalars: list[str] | None
) -> dict[str, Any]:
    """The ``usual`` procedures or those named, with the scalars that were set."""
    from fishbayes.datalimited.procedures.catalogue import by_name, with_scalar

    chosen = dict(usual)
    if names is not None:
        asked = [name.strip() for name in names.split(",") if name.strip()]
        chosen = by_name({name.rpartition(".py:")[2]: _named(name, usual) for name in asked})
    for scalar in scalars or []:
        target, _, value = scalar.partition("=")
        label, _, name = target.strip().rpartition(".")
        if not (label and name and value):
            raise InputError(f"--set takes the form Itarget0.target=1.2, not '{scalar}'.")
        chosen = with_scalar(chosen, label, name, _value(value))
    return chosen


def _named(name: str, usual: Mapping[str, Any]) -> Any:
    if name in usual or ".py:" not in name:
        return usual.get(name, name)
    file, _, function = name.rpartition(":")
    if not Path(file).is_file():
        raise InputError(f"{file}: no such file.")
    try:
        defined = runpy.run_path(file)
    except Exception as error:  # The user's file may raise anything.
        raise InputError(f"{file}: could not be run ({type(error).__name__}: {error}).") from None
    functions = [each for each, value in defined.items() if callable(value)]
    if function not in functions:
        raise InputError(f"{file}: no function '{function}'. {suggest(function, functions)}")
    return defined[function]


def _value(text: str) -> Any:
    """A number, a list between commas, or else a word."""
    try:
        written = f"[{text.strip('[] ')}]" if "," in text else text
        return tomllib.loads(f"value = {written}")["value"]
    except tomllib.TOMLDecodeError:
        return text.strip()
