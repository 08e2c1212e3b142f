"""The NetCDF file of a fit: groups of draws and data, kept small, with a format version."""

import datetime
import io
import struct
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fishbayes.errors import InputError
from fishbayes.io.output import replacing

FORMAT_VERSION = 4
# Binary digits kept: about 7 decimal ones of a draw, and 3 of a replicate or a prior draw. Monte
# Carlo error is far larger, and a fit that is rounded as it is made reopens exactly.
DRAW_BITS, REPLICATE_BITS = 24, 10
ROUNDED_AT_ONCE = 1_000_000
# HDF5 keeps text in heaps. Each starts with this and its size, and each object in one starts with
# its number, six other bytes and its size.
HEAP, HEAP_OBJECT = b"GCOL\x01", struct.Struct("<H6xQ")
# HDF5 has no checksum on its index of chunks either, and reads a lost chunk as blanks. So a file
# ends with this and a checksum of the rest, past the end that any NetCDF reader looks at.
SEAL = b"fishbayes crc32:"
SEAL_BYTES = len(SEAL) + 4


def rounded(values: np.ndarray, bits: int, *, in_place: bool = False) -> np.ndarray:
    """Simulated size samples fill hundreds of megabytes, so no step makes a whole new array."""
    if values.dtype.kind != "f":
        return values
    values = values if in_place else np.array(values)
    for part in np.array_split(np.atleast_1d(values), 1 + values.size // ROUNDED_AT_ONCE):
        fraction, exponent = np.frexp(part)
        np.ldexp(np.rint(np.ldexp(fraction, bits)), exponent - bits, out=part)
    return values


def write_groups(path: Path, groups: Mapping[str, xr.Dataset], attrs: Mapping[str, str]) -> None:
    tree = xr.DataTree.from_dict({name: _compact(group) for name, group in groups.items()})
    tree.attrs = {"format_version": FORMAT_VERSION, **attrs}
    encoding = {
        f"/{name}": {variable: _encoding(values) for variable, values in group.data_vars.items()}
        for name, group in tree.children.items()
    }
    # HDF5 crashes the process if the disk fills as it writes, so it writes to memory.
    content = io.BytesIO()
    tree.to_netcdf(content, engine="h5netcdf", encoding=encoding)
    content.seek(0, io.SEEK_END)
    content.write(_seal(content.getbuffer()))
    with replacing(path) as scratch:
        scratch.write_bytes(content.getbuffer())


def _seal(content: bytes | memoryview) -> bytes:
    return SEAL + zlib.crc32(content).to_bytes(4)


def _compact(group: xr.Dataset) -> xr.Dataset:
    """Draws in single precision wherever that loses nothing."""
    group = group.drop_encoding()
    group = group.assign_coords(
        {name: (c.dims, _storable(c.to_numpy())) for name, c in group.coords.items() if _is_odd(c)}
    )
    for name, values in group.data_vars.items():
        if values.dtype == np.float64 and "draw" in values.dims:
            with np.errstate(over="ignore"):
                single = values.astype(np.float32)
            if ((single.data == values.data) | np.isnan(values.data)).all():
                group = group.assign({name: single.assign_attrs(widen=1)})
    return group


def _is_odd(labels: xr.DataArray) -> bool:
    """Whether NetCDF has no type for them, as for some that a user's addition may have."""
    values = labels.to_numpy()
    return values.dtype == object and not all(isinstance(each, str) for each in values.flat)


def _storable(labels: np.ndarray) -> np.ndarray:
    """Dates stay dates. Others, such as periods and times with a zone, become their text."""
    if all(isinstance(x, datetime.date) and not getattr(x, "tzinfo", None) for x in labels.flat):
        return pd.to_datetime(labels.ravel()).to_numpy().reshape(labels.shape)
    return np.array([str(each) for each in labels.flat]).reshape(labels.shape)


def _as_saved(group: xr.Dataset) -> xr.Dataset:
    narrow = [name for name, values in group.data_vars.items() if values.attrs.pop("widen", 0)]
    return group.assign({name: group[name].astype(np.float64) for name in narrow})


def _encoding(values: xr.DataArray) -> dict[str, bool | int]:
    """Checksums turn a damaged copy into an error instead of wrong draws."""
    if not values.ndim or not values.size or values.dtype.kind not in "fiu":
        return {}
    return {"fletcher32": True, "zlib": True, "complevel": 1, "shuffle": True}


def read_groups(path: Path) -> tuple[dict[str, xr.Dataset], dict[str, Any]]:
    _check_bytes(path.read_bytes())
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        _check_format(tree.attrs.get("format_version"), path)
        nodes = tree.children.items()
        groups = {name: _as_saved(node.to_dataset().load()) for name, node in nodes}
        return groups, {str(name): value for name, value in tree.attrs.items()}


def _check_bytes(content: bytes) -> None:
    """Formats 1 and 2 have no seal, and nor has a file that another program has added to."""
    seal = content[-SEAL_BYTES:]
    if not seal.startswith(SEAL):
        _check_heaps(content)
    elif seal != _seal(memoryview(content)[:-SEAL_BYTES]):
        raise ValueError("its checksum is wrong")


def _check_heaps(content: bytes) -> None:
    """They have no checksum, and HDF5 loops for ever on one whose sizes are damaged."""
    start = -1
    while 0 <= (start := content.find(HEAP, start + 1)) <= len(content) - HEAP_OBJECT.size:
        at, end = start + HEAP_OBJECT.size, start + HEAP_OBJECT.unpack_from(content, start)[1]
        while at + HEAP_OBJECT.size <= min(end, len(content)):
            number, size = HEAP_OBJECT.unpack_from(content, at)
            # Number 0 is the free space, whose size counts its own heading.
            step = HEAP_OBJECT.size + -(-size // 8) * 8 if number else size
            if step < HEAP_OBJECT.size or at + step > end:
                raise ValueError("its text cannot be read")
            at += step


def _check_format(format_version: int | None, path: Path) -> None:
    if format_version is None:
        raise InputError(f"{path}: a NetCDF file, but not a fit saved by fishbayes.")
    if format_version > FORMAT_VERSION:
        raise InputError(
            f"{path}: saved in format {format_version} by a newer fishbayes; this one reads up to "
            f"format {FORMAT_VERSION}. Upgrade fishbayes to open it."
        )
