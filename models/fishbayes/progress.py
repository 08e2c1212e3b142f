"""Progress on long work, written to standard error."""

import sys
from collections.abc import Iterable, Iterator
from typing import TypeVar

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

Step = TypeVar("Step")
LINES_IN_A_LOG = 12


def track(steps: Iterable[Step], description: str, *, total: int, show: bool) -> Iterator[Step]:
    """Yield the steps, with a bar in a terminal or notebook and a few plain lines in a log."""
    if not show:
        yield from steps
        return
    console = Console(stderr=True)
    if console.is_terminal or console.is_jupyter:
        columns = (*Progress.get_default_columns()[:2], MofNCompleteColumn(), TimeElapsedColumn())
        with Progress(*columns, console=console, transient=True) as bar:
            yield from bar.track(steps, total=total, description=description)
        return
    stride = -(-total // LINES_IN_A_LOG)
    for done, step in enumerate(steps, start=1):
        yield step
        if done % stride == 0 or done == total:
            announce(f"{description}: {done} of {total}", show=True)


def announce(message: str, *, show: bool) -> None:
    """Say what a wait without countable steps is for."""
    if show:
        print(message, file=sys.stderr, flush=True)
