"""The fit, on tiles from all over the recordings. They are a batch that shares the kernel."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._diagnostics import Diagnostics
from .._estimate import KernelEstimate, fit
from .._experiment import Experiment
from .._layout import Layout
from .._options import Progress, progress_part
from ._inputs import Inputs, compact_box, da

# By the number of blurred axes: the samples in a tile at first, and if the kernel needs more room.
TILE_SAMPLES = {1: (2**15, 2**18), 2: (512**2, 2048**2), 3: (64**3, 128**3)}
# The most samples that are fetched of each recording.
MOST_SAMPLES = {1: 2**20, 2: 2**23, 3: 2**23}
# A tile has room for the kernel if it spans this many of the wide one's half-maximum widths.
ROOM = 8

Tile = tuple[slice, ...]


def fit_sample(
    inputs: Inputs,
    layout: Layout,
    stretches: Sequence[ArrayLike],
    kernel_size: int | Sequence[int] | None,
    workers: int | None,
    progress: Progress | None,
) -> KernelEstimate:
    """`stretches` are those of the wider recordings. Only the axes of `layout` are used."""
    shape, rank = inputs.shape, len(layout.blurred)

    def fit_tiles(tiles: Sequence[Tile], report: Progress | None) -> KernelEstimate:
        stacks = inputs.map(lambda array: da.stack([array[tile].rechunk(-1) for tile in tiles]))
        (narrow, wide, *more), noise = da.compute(stacks.samples, stacks.noise)
        experiment = Experiment.of(
            (narrow, wide, stretches[0]),
            list(zip(more, stretches[1:], strict=True)),
            axes=[axis - len(shape) for axis in layout.axes],
            mask=None,
            noise=tuple(noise),
            kernel_size=kernel_size,
            workers=workers,
        )
        return fit(experiment, None, workers, report)

    if math.prod(shape) <= MOST_SAMPLES[rank]:
        return fit_tiles([(slice(None),) * len(shape)], progress)
    boxes = [compact_box(shape, layout.blurred, samples) for samples in TILE_SAMPLES[rank]]
    for attempt, box in enumerate(boxes):
        tiles = spread_tiles(shape, box, MOST_SAMPLES[rank] // math.prod(box))
        estimate = fit_tiles(tiles, progress_part(progress, attempt / 2, (attempt + 1) / 2))
        if not _is_cramped(estimate.diagnostics, layout, box, shape):
            break
    share = len(tiles) * math.prod(box) / math.prod(shape)
    return replace(estimate, diagnostics=_of_sample(estimate.diagnostics, share))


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


def _of_sample(found: Diagnostics, share: float) -> Diagnostics:
    advice = (
        f" The fit saw a sample of {100 * share:.2g}% of the dask arrays. If the object fills "
        "little of them, give that part to estimate_kernel, and the whole to a Plan."
    )
    warnings = tuple(message.rstrip(".") + "." + advice for message in found.warnings)
    return replace(found, warnings=warnings, left_out=None)
