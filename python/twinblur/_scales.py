"""Physical axes for figures and summaries, from a file's recording or an xarray's coordinates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ._arrays import FloatArray
from ._labelled import is_labelled

if TYPE_CHECKING:
    from .io import Recording


@dataclass(frozen=True)
class Scale:
    """Where the samples of one axis lie."""

    positions: FloatArray
    title: str
    unit: str

    @property
    def step(self) -> float:
        """The mean step, which is negative on a descending axis."""
        count = len(self.positions)
        return float(self.positions[-1] - self.positions[0]) / (count - 1) if count > 1 else 1.0

    @property
    def span(self) -> float:
        return abs(self.step) * len(self.positions)


def titled(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def of_array(array: Any) -> list[Scale]:
    """An xarray's numeric coordinates, and sample numbers for every other axis."""
    unit = "samples" if array.ndim == 1 else "pixels"
    scales = [Scale(np.arange(size, dtype=float), unit, unit) for size in array.shape]
    if is_labelled(array):
        for axis, name in enumerate(array.dims):
            if name in array.coords and array[name].dtype.kind in "iuf":
                unit = str(array[name].attrs.get("units", ""))
                title = titled(str(array[name].attrs.get("long_name", name)), unit)
                scales[axis] = Scale(np.asarray(array[name], float), title, unit)
    return scales


def of_recording(recording: Recording) -> list[Scale]:
    scales, unit = of_array(recording.data), recording.unit
    if recording.x is not None:
        return [Scale(np.asarray(recording.x, float), recording.x_label or titled("x", unit), unit)]
    for axis, size in enumerate(recording.pixel_size or ()):
        if size:
            name = recording.dims[axis].lower() if recording.dims else "position"
            scales[axis] = Scale(size * scales[axis].positions, titled(name, unit), unit)
    return scales
