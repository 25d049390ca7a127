"""A common grid for two images."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .._arrays import FloatArray
from ._limits import MAX_IMAGE_BYTES
from ._recording import Recording, notify
from ._resample import resample
from ._units import conversion

TOLERANCE = 0.1  # pixels, anywhere in the frame
MIN_OVERLAP = 4  # pixels

Line = tuple[float, float]  # along one axis, index in wide = start + step * index in narrow


def align_images(narrow: Recording, wide: Recording) -> tuple[Recording, Recording]:
    lines = _by_pixel_size(narrow, wide)
    placed = _by_world_coordinates(narrow, wide)
    if placed:
        lines[-2:] = placed
    sizes = list(zip(narrow.data.shape, wide.data.shape, strict=True))
    lines = [_snapped(line, own) for line, (own, _) in zip(lines, sizes, strict=True)]
    for axis, ((_, step), (own, theirs)) in enumerate(zip(lines, sizes, strict=True)):
        located = placed and axis >= len(sizes) - 2
        if step == 1 and own != theirs and not located:
            raise ValueError(
                f"narrow has shape {narrow.data.shape} and wide {wide.data.shape}, and neither "
                "pixel sizes nor coordinates tell how they overlap; crop both to one field"
            )
    if all(line == (0, 1) for line in lines) and narrow.data.shape == wide.data.shape:
        return narrow, wide

    grids = [_grid(line, *size) for line, size in zip(lines, sizes, strict=True)]
    if 8 * math.prod(map(len, grids)) > MAX_IMAGE_BYTES:
        raise ValueError("at the finer pixel size the images are too large; crop them first")
    first, second = narrow.data, wide.data
    for axis, (grid, (start, step)) in enumerate(zip(grids, lines, strict=True)):
        first = resample(first, np.arange(first.shape[axis], dtype=float), grid, axis)
        second = resample(
            second, np.arange(second.shape[axis], dtype=float), start + step * grid, axis
        )

    steps = [1 / max(abs(step), 1) for _, step in lines]
    if "/pix" in narrow.label.lower().replace(" ", ""):  # flux, which smaller pixels share out
        first = first * math.prod(steps)
    pixel_size = narrow.pixel_size and tuple(
        size and size * step for size, step in zip(narrow.pixel_size, steps, strict=True)
    )
    placement = narrow._placement and narrow._placement.regridded(
        [float(grid[0]) for grid in grids[-2:]], steps[-2:]
    )
    common = replace(narrow, data=first, pixel_size=pixel_size, _placement=placement)
    change = "cropped" if all(abs(step) == 1 for _, step in lines) else "resampled"
    notify(
        f"{change} the images to their common field at the finer pixel size, "
        f"{' x '.join(map(str, first.shape))} pixels"
        + (", by their coordinates" if placed else ", taking their centres to coincide")
    )
    return common, replace(common, data=second, label=wide.label)


def _by_pixel_size(narrow: Recording, wide: Recording) -> list[Line]:
    unknown = [None] * narrow.data.ndim
    factor = conversion(wide.unit, narrow.unit)
    if factor is None:
        raise ValueError(f"pixels are in {narrow.unit} in narrow but {wide.unit} in wide")
    lines = []
    pixels = zip(narrow.pixel_size or unknown, wide.pixel_size or unknown, strict=True)
    for axis, (own, theirs) in enumerate(pixels):
        step = own / (theirs * factor) if own and theirs else 1.0
        start = (wide.data.shape[axis] - 1 - step * (narrow.data.shape[axis] - 1)) / 2
        lines.append((start, step))
    return lines


def _by_world_coordinates(narrow: Recording, wide: Recording) -> list[Line] | None:
    if narrow._placement is None:
        return None
    height, width = narrow.data.shape[-2:]
    points = np.reshape(np.meshgrid(*(np.linspace(0, n - 1, 3) for n in (height, width))), (2, -1))
    found = narrow._placement.locate(wide._placement, *points)
    if found is None or min(height, width) < 2:
        return None
    if not np.isfinite(found).all():
        raise ValueError("by their coordinates the images do not overlap")
    lines = []
    for own, theirs in zip(points, found, strict=True):
        step, start = np.polyfit(own, theirs, 1)
        if np.abs(start + step * own - theirs).max() > 5 * TOLERANCE:
            raise ValueError(
                "the images are rotated or differently projected; reproject one onto the other"
            )
        lines.append((round(float(start), 9), float(f"{step:.12g}")))
    return lines


def _snapped(line: Line, size: int) -> Line:
    """Equal pixels are matched whole, which keeps the noise white. The solver fits the rest."""
    start, step = line
    if abs(abs(step) - 1) * size > TOLERANCE:
        return line
    return round(start), math.copysign(1, step)


def _grid(line: Line, own: int, theirs: int) -> FloatArray:
    """The common pixels, as indices in narrow."""
    start, step = line
    spacing = 1 / max(abs(step), 1)
    if own / spacing > MAX_IMAGE_BYTES / 2**10:
        raise ValueError(f"the pixel sizes differ by a factor of {1 / spacing:g}; check them")
    grid = (np.arange(round(own / spacing)) + 0.5) * spacing - 0.5
    in_wide = start + step * grid
    grid = grid[(in_wide > -0.5) & (in_wide < theirs - 0.5)]
    if len(grid) < min(MIN_OVERLAP, own):
        raise ValueError("by their coordinates and pixel sizes the images do not overlap")
    return grid
