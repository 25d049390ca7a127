"""Large cubes, in tiles that hold every band: at once, or lazily on dask arrays."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._arrays import FloatArray, is_lazy
from .._inputs._options import progress_part
from ._arguments import Bands, CubeSettings, samples_of
from ._solve import Solved, solve

# The fit's memory grows with a tile's area, and a dask task's with its samples.
MOST_SIDE, LEAST_SIDE, MOST_SAMPLES = 384, 128, 2**27
MARGIN = 4  # widths of the widest kernel or beam, by which tiles overlap
CANDIDATES = 3  # along each axis, for the tile that the kernel is fitted on

Box = tuple[slice, ...]


class Span(NamedTuple):
    """Along one axis, what is read for a tile, and what is kept of the frame."""

    read: slice
    kept: slice

    @property
    def inner(self) -> slice:
        return slice(self.kept.start - self.read.start, self.kept.stop - self.read.start)


def solve_tiled(bands: Bands, settings: CubeSettings) -> Solved:
    """The diagnostics are those of the most detailed tile, on which any kernel is fitted."""
    count, *frame = bands.values.shape
    side = min(max(math.isqrt(MOST_SAMPLES // count), LEAST_SIDE), MOST_SIDE)
    shape = [min(size, max(side, side**2 // min(frame))) for size in frame]
    lazy = is_lazy(bands.values)
    if shape == frame:
        whole = solve(_read(bands, (slice(None),)), settings)
        if not lazy:
            return whole
        from dask.array import asarray

        return whole._replace(restored=asarray(whole.restored, chunks=bands.values.chunks))  # type: ignore[no-untyped-call]

    share = 1 if lazy else 1 / (1 + math.prod(frame) / math.prod(shape))
    fitting = replace(settings, progress=progress_part(settings.progress, 0, share))
    model, found = solve(_read(bands, _most_detailed(bands, shape)), fitting)[1:]
    widest = np.nanmax([1, *found.kernel_width.ravel(), *(settings.resolution or ())])
    spans = [
        _spans(size, most, math.ceil(MARGIN * widest))
        for size, most in zip(frame, shape, strict=True)
    ]
    known = replace(settings, model=model, time_limit=None, progress=None)
    if lazy:
        return Solved(_lazily(bands, spans, known), model, found)
    restored, tiles = np.empty(bands.values.shape, bands.dtype), list(itertools.product(*spans))
    ends = np.linspace(share, 1, len(tiles) + 1)
    for (rows, columns), start, end in zip(tiles, ends, ends[1:], strict=False):
        own = replace(known, progress=progress_part(settings.progress, start, end))
        tile = _read(bands, (slice(None), rows.read, columns.read))
        restored[:, rows.kept, columns.kept] = solve(tile, own).restored[
            :, rows.inner, columns.inner
        ]
    return Solved(restored, model, found)


def _read(bands: Bands, box: Box) -> FloatArray:
    parts = [None if one is None else one[box] for one in (bands.values, bands.mask)]
    return samples_of(
        *(one.compute() if one is not None and is_lazy(one) else one for one in parts)
    )


def _most_detailed(bands: Bands, shape: list[int]) -> Box:
    count, *frame = bands.values.shape
    starts = [
        np.unique(np.linspace(0, size - own, CANDIDATES, dtype=int))
        for size, own in zip(frame, shape, strict=True)
    ]

    def detail(box: Box) -> float:
        images = _read(bands, (slice(None, None, count // 4 + 1), *box))
        steps = np.abs(images[:, 4:, 4:] - images[:, :-4, :-4])
        return float(steps.sum(where=np.isfinite(steps), dtype=float))

    boxes = (
        tuple(slice(start, start + size) for start, size in zip(corner, shape, strict=True))
        for corner in itertools.product(*starts)
    )
    return (slice(None), *max(boxes, key=detail))


def _spans(size: int, most: int, margin: int) -> list[Span]:
    count = 1 if size <= most else math.ceil(size / max(most - 2 * margin, most // 2))
    ends = np.linspace(0, size, count + 1, dtype=int).tolist()
    return [
        Span(slice(max(start - margin, 0), min(end + margin, size)), slice(start, end))
        for start, end in itertools.pairwise(ends)
    ]


def _restored(values: Any, mask: Any = None, *, inner: Box, settings: CubeSettings) -> FloatArray:
    return solve(samples_of(values, mask), settings).restored[inner].copy()


def _lazily(bands: Bands, spans: list[list[Span]], settings: CubeSettings) -> Any:
    import dask.array

    arrays: Any = dask.array
    given = [arrays.asanyarray(one) for one in (bands.values, bands.mask) if one is not None]

    def tile(rows: Span, columns: Span) -> Any:
        parts = [one[:, rows.read, columns.read].rechunk(-1) for one in given]
        restore = partial(
            _restored, inner=(slice(None), rows.inner, columns.inner), settings=settings
        )
        sizes = [
            len(settings.stretch),
            *(one.kept.stop - one.kept.start for one in (rows, columns)),
        ]
        return arrays.map_blocks(
            restore, *parts, chunks=sizes, meta=np.empty((0, 0, 0), bands.dtype)
        )

    return arrays.block([[tile(rows, columns) for columns in spans[1]] for rows in spans[0]])
