"""netCDF cubes, classic and netCDF-4. The result is the same file with one variable changed."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._extras import require
from .._atomic import replacing
from .._cf import STALE, unpacked
from .._choices import Selection, choose
from .._coordinates import Coordinate
from .._images._voxels import shape_text
from .._nexus import check_stored
from .._recording import Recording
from .._units import titled
from ._cube import Cube, history

CLASSIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
SUFFIXES = (".nc", ".nc4", ".cdf")


def matches(path: Path) -> bool:
    """Whether an HDF5 file is netCDF, which has no links to other files."""
    with require("h5py", "nexus").File(path, "r") as file:
        is_marked = "_NCProperties" in file.attrs or path.suffix.lower() in SUFFIXES
        nodes = [file]
        file.visititems(lambda _, node: nodes.append(node) if is_marked else None)
        groups = [node for node in nodes if hasattr(node, "keys")]
        links = (group.get(name, getlink=True) for group in groups for name in group)
        if not is_marked or any(hasattr(link, "filename") for link in links):
            return False
        for array in (node for node in nodes if getattr(node, "shape", None)):
            check_stored(array)
        return not any("NX_class" in group.attrs for group in groups)


def read(path: Path, selection: Selection) -> Cube:
    with _groups(path) as (groups, _):
        found = [(key, name) for key, group in groups.items() for name in group.data_vars]
        places = dict(enumerate(found, start=1))
        titles = {n: f"{key}/{name}".lstrip("/") for n, (key, name) in places.items()}
        shapes = {n: groups[key][name].shape for n, (key, name) in places.items()}
        likely = [n for n, shape in shapes.items() if np.greater(shape, 1).sum() == 3]
        details = {n: shape_text(shape) for n, shape in shapes.items()}
        key, name = places[
            choose("column", selection.column, titles, likely=likely, details=details)
        ]
        signal = groups[key][name]
        # Satellites' products keep the wavelengths in a group of their own.
        lines = [
            item for group in (groups[key], *groups.values()) for item in group.variables.items()
        ]
        coordinates = tuple(
            Coordinate.of(
                str(line.attrs.get("long_name", title)),
                str(line.attrs.get("units", "")),
                unpacked(line.values, line.attrs),
                axis,
                signal.ndim,
            )
            for axis, dimension in enumerate(signal.dims)
            for title, line in sorted(lines, key=lambda item: item[0] != dimension)
            if line.sizes == {dimension: signal.shape[axis]} and line.dtype.kind in "iuf"
        )
        label = titled(str(signal.attrs.get("long_name", name)), str(signal.attrs.get("units", "")))
        data = unpacked(signal.values, signal.attrs)
    recording = Recording(data, label=label, _coordinates=coordinates)
    return Cube(recording, SUFFIXES, partial(_write, path, key, name))


def _write(
    source: Path, key: str, name: str, path: Path, restored: Recording, overwrite: bool
) -> None:
    with _groups(source) as (groups, version), replacing(path, overwrite) as draft:
        old = groups[key].variables[name]
        attributes = {one: value for one, value in old.attrs.items() if one not in STALE}
        packed = {one: old.encoding[one] for one in ("zlib", "complevel") if one in old.encoding}
        groups[key][name] = old.dims, restored.data.reshape(old.shape), attributes, packed
        earlier = groups["/"].attrs.get("history")
        groups["/"].attrs["history"] = (f"{earlier}\n" if earlier else "") + history(restored)
        for folder, group in groups.items():
            for title, variable in group.variables.items():
                if (folder, title) != (key, name) and "_FillValue" not in variable.attrs:
                    variable.encoding["_FillValue"] = None  # which xarray would add
            where = {} if folder == "/" else {"group": folder, "mode": "a"}
            group.to_netcdf(draft, format=version, engine="netcdf4", **where)


@contextmanager
def _groups(path: Path) -> Iterator[tuple[dict[str, Any], str]]:
    """Each group with its numbers as they are stored, and the name of the format's version."""
    with require("netCDF4", "netcdf").Dataset(path.resolve()) as file:
        version = file.data_model
    raw = {"mask_and_scale": False, "decode_times": False, "decode_timedelta": False}
    groups = require("xarray", "netcdf").open_groups(path, engine="netcdf4", **raw)
    with ExitStack() as stack:
        for group in groups.values():
            stack.enter_context(group)
        if version.startswith("NETCDF3"):  # whose library reads zeros past the end
            sizes = (one.nbytes for one in groups["/"].variables.values())
            if sum(sizes) > path.stat().st_size:
                raise ValueError("it declares more samples than it holds; it is truncated")
        yield groups, version.removesuffix("_OFFSET")
