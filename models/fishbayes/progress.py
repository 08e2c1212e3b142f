"""Progress on long work, written to standard error or shown in a notebook.

``show`` is None to show it only when someone is watching.
"""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from html import escape
from typing import Any, TypeVar

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

Step = TypeVar("Step")
LINES_IN_A_LOG = 12
#: In a notebook, the lines that are on view: each is erased when its work is done.
_notices: list[Any] = []


def is_shown(show: bool | None) -> bool:
    """What was asked for; by default, whether this is a terminal or a notebook."""
    return _in_notebook() or sys.stderr.isatty() if show is None else show


def track(
    steps: Iterable[Step], description: str, *, total: int, show: bool | None
) -> Iterator[Step]:
    """Yield the steps, with a bar in a terminal or notebook and a few plain lines in a log."""
    if not is_shown(show):
        yield from steps
    elif _in_notebook():
        with _notice() as update:
            for done, step in enumerate(steps):
                bar = f'<progress max="{total}"{f" value={done}" * (total > 1)}></progress>'
                update(f"{escape(description)} {bar} {done} of {total}")
                yield step
    elif (console := Console(stderr=True)).is_terminal:
        columns = (*Progress.get_default_columns()[:2], MofNCompleteColumn(), TimeElapsedColumn())
        with Progress(*columns, console=console, transient=True) as progress:
            yield from progress.track(steps, total=total, description=description)
    else:
        stride = -(-total // LINES_IN_A_LOG)
        for done, step in enumerate(steps, start=1):
            yield step
            if done % stride == 0 or done == total:
                announce(f"{description}: {done} of {total}", show=True)


def announce(message: str, *, show: bool | None) -> None:
    """Say what a wait without countable steps is for."""
    if not is_shown(show):
        return
    if _notices:
        _notices[-1](escape(message))
    else:
        print(message, file=sys.stdout if _in_notebook() else sys.stderr, flush=True)


def _in_notebook() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel")


@contextmanager
def _notice() -> Iterator[Any]:
    """Rich's own bar would need ipywidgets, and would leave a dead widget in a saved notebook."""
    display = sys.modules["IPython"].display.display
    handle = display({"text/plain": ""}, raw=True, display_id=True)
    _notices.append(update := lambda html: handle.update({"text/html": html}, raw=True))
    try:
        yield update
    finally:
        _notices.remove(update)
        handle.update({"text/plain": ""}, raw=True)
