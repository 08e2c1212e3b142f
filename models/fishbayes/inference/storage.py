"""A Fit as one NetCDF file: ArviZ's groups, the model's data, and the rest as JSON attributes."""

import io
import json
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from fishbayes.errors import InputError
from fishbayes.inference.fit import Fit
from fishbayes.inference.model import Model
from fishbayes.inference.sampling import Sampling
from fishbayes.io.output import replacing

FORMAT_VERSION = 2
DATA_PREFIX = "model_"
# Binary digits kept: about 7 decimal ones of a draw, and 4 of a replicate or a prior draw. Monte
# Carlo error is far larger, and a fit that is rounded as it is made reopens exactly.
DRAW_BITS, REPLICATE_BITS = 24, 13


def rounded(values: np.ndarray, bits: int) -> np.ndarray:
    if values.dtype.kind != "f":
        return values
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.rint(np.ldexp(fraction, bits)), exponent - bits)


def save_fit(fit: Fit, path: Path) -> None:
    settings, data = fit.model.to_stored()
    groups = dict(fit.groups) | {DATA_PREFIX + name: part for name, part in data.items()}
    tree = xr.DataTree.from_dict({name: _compact(group) for name, group in groups.items()})
    records = {
        "settings": settings,
        "sampling": fit.sampling.model_dump(),
        "spec": dict(fit.spec),
        "notes": fit.notes,
        "convergence": fit.convergence.to_dict("list"),
        "versions": dict(fit.versions),
        "origin": {name: getattr(fit, name) for name in ("additions", "superseded", "refitted")},
    }
    tree.attrs = {
        "format_version": FORMAT_VERSION,
        "model": fit.model.kind,
        "method": fit.method,
        **{name: json.dumps(record) for name, record in records.items()},
    }
    encoding = {
        f"/{name}": {variable: _encoding(values) for variable, values in group.data_vars.items()}
        for name, group in tree.children.items()
    }
    # HDF5 crashes the process if the disk fills as it writes, so it writes to memory.
    content = io.BytesIO()
    tree.to_netcdf(content, engine="h5netcdf", encoding=encoding)
    with replacing(path) as scratch:
        scratch.write_bytes(content.getbuffer())


def _compact(group: xr.Dataset) -> xr.Dataset:
    """Draws in single precision wherever that loses nothing."""
    group = group.drop_encoding()
    for name, values in group.data_vars.items():
        if values.dtype == np.float64 and "draw" in values.dims:
            with np.errstate(over="ignore"):
                single = values.astype(np.float32)
            if np.array_equal(single, values, equal_nan=True):
                group = group.assign({name: single.assign_attrs(widen=1)})
    return group


def _as_saved(group: xr.Dataset) -> xr.Dataset:
    narrow = [name for name, values in group.data_vars.items() if values.attrs.pop("widen", 0)]
    return group.assign({name: group[name].astype(np.float64) for name in narrow})


def _encoding(values: xr.DataArray) -> dict[str, bool | int]:
    """Checksums turn a damaged copy into an error instead of wrong draws."""
    if not values.ndim or not values.size or values.dtype.kind not in "fiu":
        return {}
    return {"fletcher32": True, "zlib": True, "complevel": 1, "shuffle": True}


def read_fit(path: Path, model_class: Callable[[str], type[Model]]) -> Fit:
    """Open a stored fit; ``model_class`` finds the class for a model's ``kind``."""
    if not path.is_file():
        raise InputError(f"{path}: no such file.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            attrs = dict(tree.attrs)
            _check_format(attrs.get("format_version"), path)
            groups = {
                name: _as_saved(node.to_dataset().load()) for name, node in tree.children.items()
            }
        data = {
            name.removeprefix(DATA_PREFIX): groups.pop(name)
            for name in list(groups)
            if name.startswith(DATA_PREFIX)
        }
        model = model_class(attrs["model"]).from_stored(json.loads(attrs["settings"]), data)
        origin = json.loads(attrs.get("origin", "{}"))
        origin["additions"] = tuple(origin.get("additions", ()))
        if (format_version := attrs["format_version"]) < FORMAT_VERSION:
            groups = model.migrate(groups, format_version)
            is_earlier = format_version < model.changed_in_format
            origin["superseded"] = bool(is_earlier and attrs["method"] != "least-squares")
        return Fit(
            model=model.without_code(origin["additions"]),
            groups={"posterior": groups["posterior"], **groups},
            convergence=pd.DataFrame(json.loads(attrs["convergence"])),
            sampling=Sampling(**json.loads(attrs["sampling"])),
            method=attrs["method"],
            spec=json.loads(attrs["spec"]),
            notes=tuple(json.loads(attrs["notes"])),
            versions=json.loads(attrs["versions"]),
            **origin,
        )
    except InputError:
        raise
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise InputError(f"{path}: not a fishbayes fit, or a damaged one ({error}).") from None


def _check_format(format_version: int | None, path: Path) -> None:
    if format_version is None:
        raise InputError(f"{path}: a NetCDF file, but not a fit saved by fishbayes.")
    if format_version > FORMAT_VERSION:
        raise InputError(
            f"{path}: saved in format {format_version} by a newer fishbayes; this one reads up to "
            f"format {FORMAT_VERSION}. Upgrade fishbayes to open it."
        )
