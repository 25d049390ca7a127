"""The coordinates of a FITS cube."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from .._coordinates import Coordinate
from .._fits import Header
from .._fits._spectral import without_velocity
from .._formats import write
from .._recording import Recording, notify
from ._cube import Cube


def cube_of(recording: Recording, header: Header) -> Cube:
    world, coordinates = header.world, []
    for axis in world.live:
        if axis in world.sky or not world.is_placed(axis):
            continue
        try:
            with np.errstate(all="ignore"):
                name, unit, values = without_velocity(world, axis)
        except ValueError as cause:
            notify(f"the axis {axis.type!r} cannot be used: {cause}")
            continue
        if values.ndim == 1 and not world.is_index(axis):
            ndim = recording.data.ndim
            coordinates.append(Coordinate.of(name, unit, values, ndim - axis.number, ndim))
    placed = replace(recording, _coordinates=tuple(coordinates))
    return Cube(placed, (".fits", ".fit", ".fts"), _write)


def _write(path: Path, restored: Recording, overwrite: bool) -> None:
    write(path, replace(restored, _coordinates=()), overwrite=overwrite)  # the header has them
