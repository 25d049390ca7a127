"""The fit alone: `estimate_kernel`, and the estimate that it returns."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import ArrayLike

from . import _native, _options, _summary
from ._arrays import FloatArray
from ._diagnostics import Calibration, Diagnostics, issue_warnings
from ._experiment import Experiment, More, has_lazy
from ._layout import Axes, Tile
from ._options import Boundary, Progress
from ._recordings import Noise, Recordings
from ._tiles import fit_on_tiles, is_sampled


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class KernelEstimate:
    """A fitted kernel, with the calibration, noise and object spectrum that a `Plan` needs.

    Attributes:
        kernel: The narrow kernel on the pixel grid: odd sizes, sum 1, centroid in the middle.
        kernel_wide: The wide kernel, likewise.
        diagnostics: The figures of the fit, and its warnings.
    """

    kernel: FloatArray
    kernel_wide: FloatArray
    diagnostics: Diagnostics
    _model: _native.Model = field(repr=False)
    _axes: tuple[int, ...] = field(repr=False)  # counted from the end, so that a batch can lead

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = True) -> None:
        """Write the estimate as a versioned JSON file, whole or not at all."""
        from ._stored import save

        save(self, path, overwrite)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> KernelEstimate:
        """Read a file that `save` wrote, in this release or an earlier one."""
        from ._stored import load

        return load(path)

    def __repr__(self) -> str:
        size = " x ".join(map(str, self.kernel.shape))
        return _summary.as_text(
            f"KernelEstimate: {size}", _summary.of_diagnostics(self.diagnostics).rows
        )


def estimate_kernel(
    narrow: ArrayLike,
    wide: ArrayLike,
    stretch: ArrayLike,
    *,
    boundary: Boundary = "open",
    noise: Noise = None,
    mask: ArrayLike | None = None,
    kernel_size: int | Sequence[int] | None = None,
    axes: Axes = None,
    more: More = (),
    workers: int | None = None,
    progress: Progress | None = None,
) -> KernelEstimate:
    """Fit the kernel without restoring the object. `Plan` then restores any number of frames.

    The arguments are those of `deconvolve`. The fit assumes nothing about what lies outside the
    frame, so it is the same for every `boundary`.

    Warns:
        ModelWarning: If the recordings do not support the estimate.
    """
    _options.choice(boundary, "boundary", Boundary)
    workers = _options.optional_count(workers, "workers")
    report = _options.progress_part(progress, 0, 1)
    if has_lazy(narrow, wide, more):
        from ._lazy import LazyExperiment

        return LazyExperiment.of(
            (narrow, wide, stretch),
            more,
            axes=axes,
            mask=mask,
            noise=noise,
            kernel_size=kernel_size,
        ).fit(workers, report)
    experiment = Experiment.of(
        (narrow, wide, stretch),
        more,
        axes=axes,
        mask=mask,
        noise=noise,
        kernel_size=kernel_size,
        workers=workers,
    )
    estimate = fit(experiment, None, workers, report)
    if progress is not None:
        progress(1.0)
    issue_warnings(estimate.diagnostics)
    return estimate


def fit(
    experiment: Experiment,
    stretch_error: float | None,
    workers: int | None,
    progress: Progress | None,
) -> KernelEstimate:
    """With a `stretch_error`, the model also holds what error bars need."""
    layout = experiment.layout

    def fit_tiles(tiles: Sequence[Tile], report: Progress | None) -> KernelEstimate:
        part = experiment.recordings.cut(layout, tiles)
        return fit_part(experiment, part, stretch_error, workers, report)

    if is_sampled(layout.shape, layout):
        first = _options.progress_part(progress, 0, 0.7)
        estimate, _ = fit_on_tiles(fit_tiles, layout.shape, layout, first)
        if not estimate.diagnostics.warnings:
            return estimate
        progress = _options.progress_part(progress, 0.7, 1)
    return fit_part(experiment, None, stretch_error, workers, progress)


def fit_part(
    experiment: Experiment,
    part: Recordings | None,
    stretch_error: float | None,
    workers: int | None,
    progress: Progress | None,
) -> KernelEstimate:
    """One fit. The kernel comes from the tiles in `part`, unless they miss the detail."""
    layout = experiment.layout
    factors = [layout.of_blurred(factor) for factor in experiment.stretches]
    settings = factors, experiment.kernel_size, stretch_error
    model, report = _native.fit(experiment.recordings, part, settings, workers, progress)
    return KernelEstimate(
        kernel=as_kernel(model.kernel(0, experiment.kernel_size), experiment),
        kernel_wide=as_kernel(model.kernel(1, None), experiment),
        diagnostics=_diagnostics(json.loads(report), experiment),
        _model=model,
        _axes=tuple(axis - len(layout.shape) for axis in layout.axes),
    )


def as_kernel(samples: FloatArray, experiment: Experiment) -> FloatArray:
    """In the result's dtype, and of size 1 along the axes that are left alone."""
    return samples.reshape(experiment.layout.of_all(samples.shape, 1)).astype(experiment.dtype)


def _diagnostics(report: dict[str, Any], experiment: Experiment) -> Diagnostics:
    of_all = experiment.layout.of_all
    narrow, *others = report["recordings"]
    if any(None in found.values() for found in report["recordings"]):  # JSON has no infinity
        raise ValueError(
            "the recordings, or their noise, differ in scale by more than float64 can hold; "
            "divide each by its largest value"
        )
    wide, *more = (
        Calibration(
            stretch=stretch,
            gain=found["gain"],
            offset=found["offset"],
            shift=of_all(found["shift"], 0.0),
            width=of_all(found["width"], 1.0),
        )
        for found, stretch in zip(others, experiment.stretches, strict=True)
    )
    return Diagnostics(
        method="direct",
        stretch=wide.stretch,
        noise=tuple(found["noise"] for found in report["recordings"]),
        gain=wide.gain,
        offset=wide.offset,
        shift=wide.shift,
        misfit=tuple(found["misfit"] for found in report["recordings"]),
        width=of_all(narrow["width"], 1.0),
        width_wide=wide.width,
        resolution_before=of_all(narrow["width"], 1.0),
        resolution_after=of_all(report["resolution"], 1.0),
        warnings=tuple(report["warnings"]),
        left_out=tuple(report["left_out"]),
        more=tuple(more) or None,
    )
