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


def input_files(*sources: str | Path | None) -> list[Path]:
    """The user's own files among the arguments, which no result may overwrite."""
    return [Path(source) for source in sources if source is not None and Path(source).is_file()]
