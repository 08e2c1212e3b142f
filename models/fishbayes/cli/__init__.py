"""The ``fishbayes`` command, whose subcommands are in ``commands``."""

import atexit
import gc
import importlib
import io
import pkgutil
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from inspect import Parameter, signature
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from fishbayes.cli import commands
from fishbayes.cli.flag_groups import with_groups_spread
from fishbayes.cli.options import BAD_INPUT, PANELS
from fishbayes.errors import ConvergenceWarning, InputError
from fishbayes.page.request import reporting

EXPORT_HELP = "Also write each figure as SVG and PNG and each table as CSV, in DIR/export."
Export = Annotated[bool, typer.Option("--export", help=EXPORT_HELP)]


def _without_switch_types(parameters: list[Any]) -> list[Any]:
    """A switch takes no value, but Typer lists one of type ``<bool>`` unless told otherwise."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_switch_types(super().get_params(ctx))


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_switch_types(super().get_params(ctx))


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"fishbayes {version('fishbayes')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Bayesian fisheries stock assessment. Try: fishbayes assess lobster --out lobster-results"""


def _commands() -> Iterator[tuple[str, str, Callable[..., None]]]:
    """Each subcommand's panel, name and function."""
    for found in pkgutil.iter_modules(commands.__path__):
        module = importlib.import_module(f"{commands.__name__}.{found.name}")
        for name, function in vars(module).items():
            stem, _, ending = name.rpartition("_")
            if ending == "command" and not name.startswith("_"):
                yield module.PANEL, (stem or found.name).replace("_", "-"), function


def _with_reporting(command: Callable[..., None]) -> Callable[..., None]:
    """Every command with an ``--out`` writes a report, and so takes ``--export``."""
    own = signature(command)
    if "out" not in own.parameters:
        return command

    def reported(*, export: bool, **values: object) -> None:
        with reporting("export" if export else None):
            command(**values)

    flag = Parameter("export", Parameter.KEYWORD_ONLY, default=False, annotation=Export)
    vars(reported)["__signature__"] = own.replace(parameters=[*own.parameters.values(), flag])
    reported.__doc__ = command.__doc__
    return reported


def build_app() -> typer.Typer:
    app = typer.Typer(
        cls=_Group, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False
    )
    app.callback()(_root)
    for panel, name, command in sorted(_commands(), key=lambda c: (PANELS.index(c[0]), c[1])):
        whole = _with_reporting(with_groups_spread(command))
        app.command(name, cls=_Command, rich_help_panel=panel)(whole)
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 0 done, 2 bad input, 3 not converged."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A stock's name may have letters that the console's code page lacks.
        sys.stdout.reconfigure(errors="replace")
    # Graphs and figures are many small objects, which the collector would walk again and again.
    gc.set_threshold(100_000, 50, 100)
    atexit.register(gc.freeze)
    try:
        # Commands report a failed fit themselves, in the summary and the exit status.
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            build_app()(arguments, prog_name="fishbayes")
    except SystemExit as stop:
        return int(stop.code or 0)
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        return BAD_INPUT
    except OSError as error:
        if error.filename is None:
            raise
        print(f"Error: {error.filename}: {error.strerror}.", file=sys.stderr)
        return BAD_INPUT
    return 0
