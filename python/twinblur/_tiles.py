"""The tiles that the kernel of large recordings is fitted on, as a batch.

Dask arrays and arrays in memory use the same ones, and so get the same kernel.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ._diagnostics import Diagnostics
from ._layout import Layout, Tile
from ._options import Progress, progress_part

if TYPE_CHECKING:
    from ._estimate import KernelEstimate

# By the number of blurred axes: the samples in a tile at first, and if the kernel needs more room.
TILE_SAMPLES = {1: (2**15, 2**18), 2: (512**2, 2048**2), 3: (64**3, 128**3)}
# The most samples that are taken of each recording.
MOST_SAMPLES = {1: 2**20, 2: 2**23, 3: 2**23}
# A tile has room for the kernel if it spans this many of the wide one's half-maximum widths.
ROOM = 8


def is_sampled(shape: Sequence[int], layout: Layout) -> bool:
    return math.prod(shape) > MOST_SAMPLES[len(layout.blurred)]


def fit_on_tiles(
    fit: Callable[[Sequence[Tile], Progress | None], KernelEstimate],
    shape: Sequence[int],
    layout: Layout,
    progress: Progress | None,
) -> tuple[KernelEstimate, float]:
    """The fit on the smallest tiles that give it room, and the share of `shape` that they cover."""
    rank = len(layout.blurred)
    for attempt, samples in enumerate(TILE_SAMPLES[rank]):
        box = compact_box(shape, layout.blurred, samples)
        tiles = spread_tiles(shape, box, MOST_SAMPLES[rank] // math.prod(box))
        estimate = fit(tiles, progress_part(progress, attempt / 2, (attempt + 1) / 2))
        if not _is_cramped(estimate.diagnostics, layout, box, shape):
            break
    return estimate, len(tiles) * math.prod(box) / math.prod(shape)


def compact_box(shape: Sequence[int], frame_axes: Sequence[int], samples: int) -> list[int]:
    """A box of about `samples` in `shape`: a cube in the frame, and then as many frames as fit."""
    box = [1] * len(shape)
    # The shortest first, so that the others make up for an axis that falls short.
    for done, axis in enumerate(sorted(frame_axes, key=shape.__getitem__)):
        side = (samples / math.prod(box)) ** (1 / (len(frame_axes) - done))
        box[axis] = min(shape[axis], round(side))
    for axis in reversed(range(len(shape))):
        if axis not in frame_axes:
            box[axis] = min(shape[axis], max(samples // math.prod(box), 1))
    return box


def spread_tiles(shape: Sequence[int], box: Sequence[int], count: int) -> list[Tile]:
    """One tile from each of `count` equal runs of the grid of tiles.

    Every part is as likely to be drawn, so the sample has the power of the whole object. The
    draw depends on the shape alone, so the fit does not depend on the chunks.
    """
    grid = [math.ceil(size / side) for size, side in zip(shape, box, strict=True)]
    runs = np.unique(np.linspace(0, math.prod(grid), count + 1).astype(np.int64))
    cells = np.unravel_index(np.random.default_rng(0).integers(runs[:-1], runs[1:]), grid)
    starts: Any = np.minimum(np.transpose(cells) * box, np.subtract(shape, box))
    return [tuple(map(slice, start.tolist(), (start + box).tolist())) for start in starts]


def _is_cramped(
    found: Diagnostics, layout: Layout, box: Sequence[int], shape: Sequence[int]
) -> bool:
    return any(
        box[axis] < shape[axis] and (found.warnings or ROOM * max(width, abs(shift)) > box[axis])
        for axis, width, shift in zip(layout.axes, found.width_wide, found.shift, strict=True)
        if axis in layout.blurred
    )
