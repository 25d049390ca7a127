"""The fit on dask arrays, of which it reads only some tiles."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from numpy.typing import ArrayLike

from .._diagnostics import Diagnostics
from .._estimate import KernelEstimate, fit_part
from .._experiment import Experiment
from .._layout import Layout, Tile
from .._options import Progress
from .._tiles import fit_on_tiles, is_sampled
from ._inputs import Inputs, da


def fit_sample(
    inputs: Inputs,
    layout: Layout,
    stretches: Sequence[ArrayLike],
    kernel_size: int | Sequence[int] | None,
    workers: int | None,
    progress: Progress | None,
) -> KernelEstimate:
    """`stretches` are those of the wider recordings. Only the axes of `layout` are used."""
    shape = inputs.shape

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
        return fit_part(experiment, None, None, workers, report)

    if not is_sampled(shape, layout):
        return fit_tiles([(slice(None),) * len(shape)], progress)
    estimate, share = fit_on_tiles(fit_tiles, shape, layout, progress)
    return replace(estimate, diagnostics=_of_sample(estimate.diagnostics, share))


def _of_sample(found: Diagnostics, share: float) -> Diagnostics:
    advice = (
        f" The fit saw a sample of {100 * share:.2g}% of the dask arrays. If the object fills "
        "little of them, give that part to estimate_kernel, and the whole to a Plan."
    )
    warnings = tuple(message.rstrip(".") + "." + advice for message in found.warnings)
    return replace(found, warnings=warnings, left_out=None)
