"""The flags that the biology and data-preparation commands share."""

from pathlib import Path
from typing import Annotated

import typer

BIOLOGY_HELP = "A biology file (TOML), or a shipped stock: GOM, GBK or SNE."

BiologyArgument = Annotated[str, typer.Argument(metavar="BIOLOGY", help=BIOLOGY_HELP)]
BiologyOfStock = Annotated[
    str | None,
    typer.Option("--biology", help=f"{BIOLOGY_HELP} If unset, the table's stock names it."),
]
Recruits = Annotated[int, typer.Option(help="Animals that enter in the first year.")]
ObservationCV = Annotated[float, typer.Option(help="Error in catch, CPUE and survey indices.")]
SampleSize = Annotated[int, typer.Option(help="Animals in each size composition.")]


def input_files(*sources: str | Path | None) -> list[Path]:
    """The user's own files among the arguments, which no result may overwrite."""
    return [Path(source) for source in sources if source is not None and Path(source).is_file()]
