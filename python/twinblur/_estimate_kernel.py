"""The fit alone."""

from __future__ import annotations

from collections.abc import Sequence

from numpy.typing import ArrayLike

from ._diagnostics import issue_warnings
from ._engine import _eager
from ._estimate import KernelEstimate
from ._inputs import _options
from ._inputs._experiment import Experiment, More, has_lazy
from ._inputs._instrument import Stated
from ._inputs._layout import Axes
from ._inputs._options import Boundary, Progress
from ._inputs._recordings import Noise


def estimate_kernel(
    narrow: ArrayLike,
    wide: ArrayLike,
    stretch: ArrayLike,
    *,
    boundary: Boundary = "open",
    noise: Noise = None,
    mask: ArrayLike | None = None,
    kernel_size: int | Sequence[int] | None = None,
    shared_kernel: ArrayLike | None = None,
    textbook: bool = False,
    axes: Axes = None,
    stretch_error: float | None = None,
    more: More = (),
    time_limit: float | None = None,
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
    stated = Stated(kernel_size, shared_kernel, textbook, stretch_error, time_limit)
    if has_lazy(narrow, wide, more):
        from ._engine._lazy import LazyExperiment

        return LazyExperiment.of(
            (narrow, wide, stretch),
            more,
            axes=axes,
            mask=mask,
            noise=noise,
            stated=stated,
        ).fit(workers, report)
    experiment = Experiment.of(
        (narrow, wide, stretch),
        more,
        axes=axes,
        mask=mask,
        noise=noise,
        stated=stated,
    )
    estimate = _eager.estimate(experiment, workers, report)
    if progress is not None:
        progress(1.0)
    issue_warnings(estimate.diagnostics)
    return estimate
