"""The diagnostics as JSON."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._cube import CubeDiagnostics
from .._diagnostics import Diagnostics
from .._native import __version__
from .._resolution import Step
from .._scales import Scale

WIDTHS = ("width", "width_wide", "resolution_before", "resolution_after")


def as_json(found: Diagnostics, scales: Sequence[Scale], **context: Any) -> str:
    """The figures in samples, and again under ``in_axis_units``."""
    steps = [scale.step for scale in scales]
    physical: dict[str, Any] = {"unit": [scale.unit for scale in scales], "step": steps}
    for name in (*WIDTHS, "finest_resolution"):
        if (widths := getattr(found, name)) is not None:
            physical[name] = [n * abs(step) for n, step in zip(widths, steps, strict=True)]
    physical["shift"] = [n * step for n, step in zip(found.shift, steps, strict=True)]
    return _dumped({**context, **found.as_dict(), "in_axis_units": physical})


def of_cube(found: CubeDiagnostics, steps: Sequence[Step], **context: Any) -> str:
    """Widths have a row for each band: in pixels, and again under ``in_axis_units``."""
    figures, (sizes, units) = found.as_dict(), zip(*steps, strict=True)
    physical = {
        name: np.multiply(figures[name], sizes).tolist() for name in ("kernel_width", "resolution")
    }
    return _dumped(
        {**context, **figures, "in_axis_units": {"unit": units, "step": sizes, **physical}}
    )


def _dumped(report: dict[str, Any]) -> str:
    return (
        json.dumps(_finite({"twinblur": __version__, **report}), indent=2, allow_nan=False) + "\n"
    )


def _finite(value: Any) -> Any:
    """JSON has no NaN, so null stands for it."""
    if isinstance(value, dict):
        return {name: _finite(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
