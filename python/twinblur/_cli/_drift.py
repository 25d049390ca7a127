"""Telling whether a spectrum's kernel changes its width along the axis."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import estimate_kernel
from .._arrays import FloatArray
from .._diagnostics import Diagnostics
from .._scales import Scale

PLAIN_DRIFT = 1.25  # the ratio of widths past which one kernel will not do
MIN_WIDTHS = 10  # of the wide kernel, in each half


def drift_warning(
    narrow: FloatArray, wide: FloatArray, found: Diagnostics, scale: Scale, **options: Any
) -> str | None:
    """Fit each half of the range alone, and compare the widths."""
    middle = len(narrow) // 2
    if not middle >= MIN_WIDTHS * found.width_wide[0]:
        return None
    halves, widths = (slice(middle), slice(middle, None)), []
    for half in halves:
        try:
            part = estimate_kernel(narrow[half], wide[half], found.stretch, **options).diagnostics
        except ValueError:
            return None
        if part.warnings:  # such as a half with nothing in it
            return None
        widths.append(part.width[0] * abs(scale.step))
    if max(widths) < PLAIN_DRIFT * min(widths):
        return None
    first, second = (np.sort(scale.positions[half][[0, -1]]) for half in halves)
    return (
        f"the kernel's width drifts along the axis: {widths[0]:.3g} from {first[0]:.6g} to "
        f"{first[1]:.6g}, but {widths[1]:.3g} from {second[0]:.6g} to {second[1]:.6g}. "
        f"Restore a narrower range at a time, as with --range {first[0]:.6g} {first[1]:.6g}"
    )
