"""Handing a cube's file to its reader."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from ..._arrays import real_array
from .. import _nexus as hdf5
from .._choices import Selection
from .._coordinates import Coordinate
from .._detect import START_BYTES, binary_reader, decoded, read_any
from .._fits import Header
from .._images._voxels import shape_text
from .._units import name_and_unit
from . import _envi, _fits, _netcdf, _nexus
from ._cube import Cube


def read_cube(path: Path, selection: Selection) -> Cube:
    """The samples have three axes, in the file's order. Those of a single sample are left out."""
    try:
        reader = _reader(path) if path.is_file() else None
        cube = decoded(reader, path, selection) if reader else _plain(path, selection)
        whole = cube.recording
        if real_array(whole.data, "its content").squeeze().ndim != 3:
            raise ValueError(
                f"it has {shape_text(whole.data.shape)} samples, but a cube has two axes in space "
                "and one of bands; save each cube on its own"
            )
    except (ValueError, TypeError) as cause:
        raise ValueError(f"{path}: {cause}") from cause.__cause__
    return replace(cube, recording=whole._squeezed())


def _reader(path: Path) -> Callable[[Path, Selection], Cube] | None:
    with path.open("rb") as file:
        start = file.read(START_BYTES)
    if start.startswith(_netcdf.CLASSIC):
        return _netcdf.read
    if (reader := binary_reader(path, start)) is hdf5.read:
        return _hdf5
    # ENVI also puts a header beside files of other formats.
    is_other = reader and path.suffix.lower() not in _envi.SUFFIXES
    return _envi.read if _envi.header_of(path) and not is_other else None


def _hdf5(path: Path, selection: Selection) -> Cube:
    return (_netcdf.read if _netcdf.matches(path) else _nexus.read)(path, selection)


def _plain(path: Path, selection: Selection) -> Cube:
    """From any format that `read` knows."""
    recording = read_any(path, selection)
    if isinstance(recording._placement, Header):
        return _fits.cube_of(recording, recording._placement)
    if (x := recording.x) is not None and recording._is_map:
        name, ndim = name_and_unit(recording.x_label)[0], recording.data.ndim
        bands = Coordinate.of(name, recording.unit, x, ndim - 1, ndim)
        coordinates = (*recording._coordinates, bands)
        recording = replace(recording, x=None, unit="", dims="", _coordinates=coordinates)
    usual = ".nxs" if recording._coordinates else ".tif" if recording.dims else ".npy"
    return Cube(recording, (usual,))
