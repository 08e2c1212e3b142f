"""Fitting each distinct series once, where several models have series in common."""

import hashlib
import io
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Result = TypeVar("Result")
_kept: ContextVar[dict[bytes, Any] | None] = ContextVar("kept", default=None)


@contextmanager
def reusing_series() -> Iterator[None]:
    """Within this, a series whose data, settings and seed have been fitted is not fitted again.

    Each series has its own stream of random numbers, so the results are the same either way.
    """
    token = _kept.set({})
    try:
        yield
    finally:
        _kept.reset(token)


def once(inputs: Callable[[], Any], compute: Callable[[], Result]) -> Result:
    """``inputs`` gives all that the result depends on."""
    if (kept := _kept.get()) is None:
        return compute()
    if (key := _key(inputs())) not in kept:
        kept[key] = compute()
    return kept[key]


def is_known(inputs: Callable[[], Any]) -> bool:
    """Whether ``once`` would answer without computing."""
    return (kept := _kept.get()) is not None and _key(inputs()) in kept


def _key(inputs: Any) -> bytes:
    content = io.BytesIO()
    pickler = pickle.Pickler(content)
    # Without its memo, a pickle depends on values alone and not on which objects are shared.
    pickler.fast = True
    pickler.dump(inputs)
    return hashlib.sha256(content.getbuffer()).digest()
