"""The flags that the index-based commands share."""

from enum import StrEnum
from typing import Annotated

import typer


class Smoothing(StrEnum):
    CENTRED = "centred"
    TRAILING = "trailing"


Window = Annotated[int | None, typer.Option(help="Years in a running window; 3 if unset.")]
RecentYears = Annotated[int | None, typer.Option(help="Years that count as recent; 3 if unset.")]
