"""One call of the extension, on a cube or a tile of it."""

from __future__ import annotations

import json
from typing import NamedTuple

import numpy as np

from .. import _native
from .._arrays import FloatArray
from ._arguments import CubeSettings
from ._diagnostics import CubeDiagnostics


class Solved(NamedTuple):
    restored: FloatArray
    model: _native.CubeModel
    diagnostics: CubeDiagnostics


def solve(samples: FloatArray, settings: CubeSettings) -> Solved:
    restored, stretch = np.empty_like(samples), settings.stretch
    model, text = _native.restore_cube((samples, restored), settings)
    report = json.loads(text)
    _interpolate(restored, stretch, report["missing_bands"])
    found = CubeDiagnostics(
        stretch=stretch,
        kernel_width=np.array(model.widths(stretch)),
        resolution=np.array(report["resolution"], float),
        noise=np.array(report["noise"], float),
        exponent=model.exponent,
        components=report["components"],
        width_error=report["width_error"],
        missing_bands=tuple(report["missing_bands"]),
        warnings=tuple(report["warnings"]),
    )
    return Solved(restored, model, found)


def _interpolate(restored: FloatArray, stretch: FloatArray, missing: list[int]) -> None:
    order = np.argsort(stretch)
    present = order[np.isin(order, missing, invert=True)]
    if not present.size:
        restored.fill(np.nan)
        return
    places = np.interp(stretch[missing], stretch[present], np.arange(len(present)))
    for band, place in zip(missing, places, strict=True):
        below, above = restored[present[int(place)]], restored[present[int(np.ceil(place))]]
        restored[band] = below + (place % 1) * (above - below)
