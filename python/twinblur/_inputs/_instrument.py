"""What the user says of the kernel and the model."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from .. import _native
from .._arrays import FloatArray, native, real_array
from ._layout import Layout
from ._options import flag, number, whole_number
from ._stretch import MAX_STRETCH


@dataclass(frozen=True)
class Instrument:
    """The checked options of a fit. Sizes and kernels are for the axes that are not left alone."""

    kernel_size: tuple[int, ...] | None
    shared_kernel: FloatArray | None
    textbook: bool
    stretch_error: float | None
    deadline: float | None

    def time_left(self) -> float | None:
        """Dask arrays may be fitted several times, all within one limit."""
        return None if self.deadline is None else max(self.deadline - time.monotonic(), 0.0)


@dataclass(frozen=True)
class Stated:
    """The same as they were given."""

    kernel_size: int | Sequence[int] | None
    shared_kernel: ArrayLike | None
    textbook: bool
    stretch_error: float | None
    time_limit: float | None
    start: float = field(default_factory=time.monotonic)

    def checked(self, layout: Layout) -> Instrument:
        error, limit = self.stretch_error, self.time_limit
        return Instrument(
            _kernel_size(self.kernel_size, layout),
            _shared_kernel(self.shared_kernel, layout),
            flag(self.textbook, "textbook"),
            None if error is None else number(error, "stretch_error", 0, MAX_STRETCH),
            None if limit is None else self.start + number(limit, "time_limit", 0, math.inf),
        )


def _shared_kernel(given: ArrayLike | None, layout: Layout) -> FloatArray | None:
    if given is None:
        return None
    kernel = real_array(given, "shared_kernel")
    if kernel.ndim != len(layout.axes) or not all(size % 2 for size in kernel.shape):
        raise ValueError(
            f"shared_kernel has the shape {kernel.shape}; pass one with an odd size along each of "
            f"the {len(layout.axes)} deconvolved axes, centred on its middle sample"
        )
    sides = layout.of_blurred(kernel.shape)
    if layout.of_all(sides, 1) != kernel.shape:
        raise ValueError(
            f"shared_kernel has the shape {kernel.shape}, but an axis with a stretch of 1 is "
            "left alone; give it a size of 1 there"
        )
    if (np.greater(sides, layout.frame) | np.greater(sides, _native.MAX_KERNEL_SIZE)).any():
        raise ValueError(
            f"shared_kernel has the shape {kernel.shape}, which is larger than the frame or "
            f"than the limit of {_native.MAX_KERNEL_SIZE} samples; crop it"
        )
    return native(kernel, np.dtype(np.float64)).reshape(sides)


def _kernel_size(size: int | Sequence[int] | None, layout: Layout) -> tuple[int, ...] | None:
    if size is None:
        return None
    given = np.ravel(np.asarray(size, object)).tolist()
    if len(given) not in (1, len(layout.axes)):
        raise ValueError(f"kernel_size is {size!r}; pass one number, or one for each axis")
    each = layout.of_blurred(given * (len(layout.axes) // len(given)))
    sizes = tuple(whole_number(one, "kernel_size") for one in each)
    if not all(3 <= one <= _native.MAX_KERNEL_SIZE and one % 2 for one in sizes):
        raise ValueError(
            f"kernel_size is {size!r}; pass odd sizes from 3 to the limit of "
            f"{_native.MAX_KERNEL_SIZE}, or None to have them chosen"
        )
    return sizes
