"""The flags that commands share, so that each means the same everywhere."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fishbayes.errors import InputError

BAD_INPUT = 2
NOT_CONVERGED = 3
DEFAULT_SEED = 1

ASSESS = "Assess a stock"
ADVISE = "Advise without a full assessment"
PREPARE = "Biology, data preparation and simulation"
PANELS = [ASSESS, ADVISE, PREPARE]
FILE_PANEL = "Reading the file"
SAMPLER_PANEL = "Sampler"
FITS_PANEL = "Several fits"

Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="Folder for the results.")]
Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same numbers.")]
SpecSeed = Annotated[
    int | None, typer.Option(min=0, help="The same seed gives the same numbers; the spec's, or 1.")
]
FitSeed = Annotated[
    int | None,
    typer.Option(min=0, help="The same seed gives the same numbers; the fit's, if unset."),
]
Interval = Annotated[float, typer.Option(help="Probability inside each reported interval.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Show no progress.")]
Simulated = Annotated[bool, typer.Option("--simulated", help="Label the data as simulated.")]
Decimal = Annotated[
    str | None,
    typer.Option(
        help="Decimal mark, '.' or ',', if the file is ambiguous.", rich_help_panel=FILE_PANEL
    ),
]
Encoding = Annotated[
    str | None,
    typer.Option(help="Code page, if not Unicode or Windows-1252.", rich_help_panel=FILE_PANEL),
]
Sheet = Annotated[
    str | None,
    typer.Option(help="Worksheet, if several could be meant.", rich_help_panel=FILE_PANEL),
]
Draws = Annotated[
    int | None, typer.Option(help="Draws to keep from each chain.", rich_help_panel=SAMPLER_PANEL)
]
Tune = Annotated[
    int | None, typer.Option(help="Warm-up steps of each chain.", rich_help_panel=SAMPLER_PANEL)
]
Chains = Annotated[
    int | None, typer.Option(help="Number of chains.", rich_help_panel=SAMPLER_PANEL)
]
FitWeights = Annotated[
    str | None,
    typer.Option(metavar="1,2", help="One a fit; equal by default.", rich_help_panel=FITS_PANEL),
]
FitNames = Annotated[
    str | None,
    typer.Option(
        metavar="A,B", help="One a fit; by default its file's.", rich_help_panel=FITS_PANEL
    ),
]
CatchUnits = Annotated[
    str | None, typer.Option(help="For labels, such as millions.", rich_help_panel=FILE_PANEL)
]
Workers = Annotated[
    int | None, typer.Option(min=1, help="Local processes to use; by default one a core.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster at this address.")
]
Covariates = Annotated[
    str | None,
    typer.Option(metavar="NAME,...", help="Columns that recruitment may depend on."),
]
FUTURE_COVARIATE = "A covariate's future: NAME=VALUE, or NAME:YEAR=VALUE,..."


def flag(panel: str, text: str, metavar: str | None = None) -> Any:
    """An option listed under a heading of the command's help."""
    return typer.Option(help=text, metavar=metavar, rich_help_panel=panel)


def given(**flags: Any) -> dict[str, Any]:
    """Only the flags that the user set, so that the rest keep the spec's or the API's defaults."""
    return {name: value for name, value in flags.items() if value is not None}


def name_list(text: str | None) -> list[str] | None:
    return None if text is None else [name.strip() for name in text.split(",")]


def number_list(text: str | None, flag: str) -> list[float] | None:
    """The numbers of a flag such as ``--catch-multipliers 0,0.5,1``."""
    if text is None:
        return None
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"{flag} takes numbers between commas, such as 0.5,1; not '{text}'."
        ) from None
