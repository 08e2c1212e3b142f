"""What was derived from a graph, kept on disk, since deriving it takes longer than using it."""

import copyreg
import io
import pickle
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version
from pkgutil import resolve_name
from typing import TypeVar

import cloudpickle
from numba.core.dispatcher import Dispatcher

from fishbayes.inference.compile.numpy_graphs import NUMPY_MODE
from fishbayes.inference.compile.ops import pytensor
from fishbayes.inference.compile.parts import Fingerprint
from fishbayes.io.caches import code_digest, read_entry, write_entry

Derived = TypeVar("Derived")
LIBRARIES = (
    [version(package) for package in ("pymc", "pytensor", "numba", "numpy", "scipy")],
    sys.version,
)


class Store:
    """The entries of one structure of graph. It keeps nothing if that has a user's own classes,
    or if our code has changed since it was imported."""

    def __init__(self, fingerprint: Fingerprint):
        # A distribution's density is not in the graph that draws from it, but in some file of ours.
        package = code_digest() if fingerprint.lasting else None
        self._key = package and repr([fingerprint.digest, package, LIBRARIES])

    def read(self, name: object) -> object:
        """None if it has to be derived."""
        if self._key and (content := read_entry(f"{self._key} {name}")):
            # A library may fail to open what it pickled, and deriving it again mends that.
            with suppress(Exception):
                return pickle.loads(zlib.decompress(content))
        return None

    def write(self, name: object, derived: object) -> None:
        if self._key and code_digest():
            # A graph may hold anything, and a fit does not fail for want of a cache.
            with suppress(Exception):
                _GraphPickler(content := io.BytesIO()).dump(derived)
                write_entry(f"{self._key} {name}", zlib.compress(content.getvalue(), 1))

    def get(self, name: object, derive: Callable[[], Derived]) -> Derived:
        if (derived := self.read(name)) is None:
            self.write(name, derived := derive())
        return derived  # type: ignore[return-value]


class _GraphPickler(cloudpickle.Pickler):
    def reducer_override(self, thing: object) -> object:
        if thing is NUMPY_MODE:
            return resolve_name, (f"{__name__}:NUMPY_MODE",)
        if isinstance(thing, Dispatcher):
            # A copy of a kernel would be compiled anew.
            module, name = thing.py_func.__module__, thing.py_func.__qualname__
            if getattr(sys.modules.get(module), name, None) is not thing:
                raise pickle.PicklingError(f"{name} cannot be imported")
            return resolve_name, (f"{module}:{name}",)
        if isinstance(thing, pytensor.compile.Function):
            # With each node after its inputs, pickling never recurses far.
            outputs = [each.variable for each in thing.maker.outputs] + thing.maker.fgraph.outputs
            nodes = pytensor.graph.traversal.io_toposort([], outputs)
            return _after, (nodes, *copyreg.dispatch_table[type(thing)](thing))
        return super().reducer_override(thing)


def _after(_: object, construct: Callable[..., Derived], arguments: tuple) -> Derived:
    return construct(*arguments)
