"""What the solvers return."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ._arrays import FloatArray
from ._diagnostics import Diagnostics


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """A restored object with its kernel.

    Attributes:
        restored: The object, in the shape, units and frame of ``narrow``.
        kernel: The narrow kernel on the pixel grid: odd sizes, sum 1, centroid in the middle.
        kernel_wide: The wide kernel, likewise.
        diagnostics: The figures of the fit, and its warnings.
        restored_error: Standard error of each sample of ``restored``, if it was asked for.
        kernel_error: Standard error of each sample of ``kernel``, likewise.
    """

    restored: Any  # an ndarray, or the xarray or dask array that matches the input
    kernel: FloatArray
    kernel_wide: FloatArray
    diagnostics: Diagnostics
    restored_error: Any = None
    kernel_error: FloatArray | None = None
    _recordings: tuple[Any, ...] = field(repr=False)
    _axes: tuple[int, ...] = field(repr=False)
    _find_residuals: Callable[[], tuple[FloatArray, ...]] = field(repr=False)

    @cached_property
    def residuals(self) -> tuple[FloatArray, ...]:
        """Each recording less what the model predicts for it; NaN where a sample was left out."""
        return self._find_residuals()
