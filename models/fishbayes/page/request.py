"""What is asked of the reports being made, whichever command or function makes them."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple


class Request(NamedTuple):
    #: Whether a figure that fails leaves a notice in its place, and the work goes on.
    is_forgiving: bool
    #: Where each figure and table goes as a file of its own.
    export: Path | None


UNASKED = Request(is_forgiving=False, export=None)
_request = ContextVar("request", default=UNASKED)
requested = _request.get


@contextmanager
def reporting(export: str | Path | None = None, *, is_forgiving: bool = True) -> Iterator[None]:
    token = _request.set(Request(is_forgiving, None if export is None else Path(export)))
    try:
        yield
    finally:
        _request.reset(token)
