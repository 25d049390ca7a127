"""Heights finer than the beam, from a LIDAR scan at two wavelengths.

An antenna array's pattern stretches with the wavelength, so the two scans are a pair whose
stretch is the ratio of the wavelengths.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from . import _summary
from ._arrays import FloatArray, native, without_astropy, working_dtype
from ._deconvolve import deconvolve
from ._diagnostics import Diagnostics, as_table
from ._extras import require
from ._inputs import _options
from ._inputs._labelled import Labels
from ._inputs._layout import Layout
from ._inputs._options import Prior
from ._inputs._recordings import Recordings, same_shape
from ._resolution import Resolution, in_samples, steps_along
from ._result import Result

__all__ = ["Topography", "topography"]

_Quantity = Literal["time", "range"]
_SPEED_OF_LIGHT = 299_792_458.0
# A restored intensity is too faint to divide by below any of these multiples: of the noise, of
# the recorded intensity there, and of its median. From twice as much it is trusted in full.
_FAINT_OF_NOISE, _FAINT_OF_RECORDED, _FAINT_OF_MEDIAN = 2.0, 0.15, 0.1


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Topography:
    """A restored surface, on the grid of the narrow scan.

    Attributes:
        heights: ``altitude - ranges``. NaN where the intensity is lost in its noise.
        ranges: The distance to the surface.
        altitude: The range of height 0.
        intensity: The restored intensity of the narrow scan, if intensities were given.
        beam: The narrow beam's pattern on the scan's grid: odd sizes, sum 1.
        beam_wide: The wide beam's pattern, likewise.
        diagnostics: The figures of the fit, and its warnings. `noise` and `offset` are lengths.
    """

    heights: Any
    ranges: Any
    altitude: float
    intensity: Any
    beam: FloatArray
    beam_wide: FloatArray
    diagnostics: Diagnostics

    def __repr__(self) -> str:
        size = " x ".join(map(str, without_astropy(self.heights).shape))
        rows = as_table(self.diagnostics).rows
        return _summary.as_text(f"Topography: {size}, altitude {self.altitude:.6g}", rows)


def topography(
    narrow: ArrayLike,
    wide: ArrayLike,
    stretch: ArrayLike,
    *,
    quantity: _Quantity = "time",
    intensities: Sequence[ArrayLike] | None = None,
    mask: ArrayLike | None = None,
    altitude: float | None = None,
    speed: float = _SPEED_OF_LIGHT,
    prior: Prior = "smooth",
    regularization: float = 1.0,
    resolution: Resolution = None,
    shared_kernel: ArrayLike | None = None,
    textbook: bool = False,
    stretch_error: float | None = 0.0,
    time_limit: float | None = None,
    workers: int | None = None,
) -> Topography:
    """Recover the surface and the beam from the mean return under the beam at two wavelengths.

    That mean is weighted by the returned light. With `intensities`, intensity x range and
    intensity are restored with one kernel and divided. Without, reflectance is taken as even.

    Args:
        narrow: The scan at the shorter wavelength: a line or a grid, with NaN for a dropout.
        wide: The scan at the longer wavelength, on the same grid.
        stretch: The longer wavelength over the shorter: a number, or one for each axis.
        quantity: Whether the scans hold round-trip times (``"time"``) or ranges (``"range"``).
        intensities: The returned light of both scans, free of background. Their units may differ.
        mask: True at further dropouts: one array for both scans, or a pair.
        altitude: The range of height 0; by default the median range.
        speed: Of the pulse. The default turns seconds into metres. For astropy times, in m/s.
        prior, regularization, resolution, shared_kernel, textbook, time_limit, workers: As for
            `twinblur.deconvolve`.
        stretch_error: Likewise, but 0 by default, since wavelengths are known.

    Warns:
        ModelWarning: If the scans do not support the result.

    Example:
        >>> surface = topography(times_905nm, times_1550nm, 1550 / 905)  # doctest: +SKIP
        >>> surface.heights, surface.beam  # doctest: +SKIP
    """
    is_time = _options.choice(quantity, "quantity", _Quantity) == "time"
    speed = _options.number(speed, "speed", 1e-30, 1e30)
    if altitude is not None:
        altitude = _options.number(altitude, "altitude", -1e30, 1e30)
    labels = Labels.of(narrow)
    arrays = same_shape({"narrow": narrow, "wide": wide, **_named(intensities)}, labels)
    ranges, lights = _scans(arrays, mask, labels)
    seconds, length = _units(labels.units[0], is_time)
    ranges = [scan * seconds * speed / 2 for scan in ranges] if is_time else ranges

    # The relief is a tiny part of the range, so the rest is kept out of the arithmetic.
    middle = float(np.nanmedian(ranges[0]))
    reliefs = [scan - middle for scan in ranges]
    options: dict[str, Any] = {"prior": prior, "regularization": regularization, "workers": workers}
    options |= {"shared_kernel": shared_kernel, "textbook": textbook}
    options |= {"stretch_error": stretch_error, "time_limit": time_limit}
    if resolution is not None:
        options["resolution"] = in_samples(resolution, steps_along(labels, ranges[0].ndim))
    if lights:
        relief, intensity, result = _restore_weighted(reliefs, lights, stretch, options)
    else:
        result = deconvolve(reliefs[0], reliefs[1], stretch, **options)
        relief, intensity = result.restored, None

    dtype = working_dtype(arrays["narrow"], arrays["wide"])
    altitude = middle if altitude is None else altitude

    def output(values: FloatArray, name: str, unit: Any = length) -> Any:
        wrapped = replace(labels, units=(unit,)).wrap(values.astype(dtype))
        if labels.template is not None:
            # The name and units of the scan are not those of what is derived from it.
            wrapped.name, wrapped.attrs = name, {}
        return wrapped

    light = None if intensities is None else Labels.of(intensities[0]).units[0]
    return Topography(
        heights=output(altitude - middle - relief, "height"),
        ranges=output(middle + relief, "range"),
        altitude=altitude,
        intensity=None if intensity is None else output(intensity, "intensity", light),
        beam=result.kernel.astype(dtype),
        beam_wide=result.kernel_wide.astype(dtype),
        diagnostics=result.diagnostics,
    )


def _units(unit: Any, is_time: bool) -> tuple[float, Any]:
    """For scans in an astropy unit: how many seconds it is, and the unit of the ranges."""
    if unit is None or not is_time:
        return 1.0, unit
    if not unit.is_equivalent("s"):
        raise ValueError(f'narrow is in {unit}, which is no time; pass quantity="range"')
    return float(unit.to("s")), require("astropy.units", "fits").m


def _named(intensities: Sequence[ArrayLike] | None) -> dict[str, ArrayLike]:
    if intensities is None:
        return {}
    if not isinstance(intensities, tuple | list | np.ndarray) or len(intensities) != 2:
        raise ValueError("intensities is not a pair; pass (narrow intensity, wide intensity)")
    return {f"intensities[{index}]": values for index, values in enumerate(intensities)}


def _scans(
    arrays: dict[str, Any], mask: ArrayLike | None, labels: Labels
) -> tuple[list[FloatArray], list[FloatArray]]:
    """Both scans and any intensities in float64, each with NaN at its scan's dropouts."""
    shape, double = arrays["narrow"].shape, np.dtype(np.float64)
    if len(shape) > 2:
        raise ValueError(f"narrow has the shape {shape}; pass one scan line, or a 2-D grid")
    layout = Layout(shape, tuple(range(len(shape))), (False,) * len(shape))
    layout.check_long_enough()
    labels.check_even(layout.axes)
    names = list(arrays)
    pair = Recordings.pack({name: arrays[name] for name in names[:2]}, layout, double)
    scans = [flat.reshape(shape) for flat in pair.masked(mask, layout, labels).samples]
    scans = [np.where(np.isfinite(scan), scan, np.nan) for scan in scans]
    lights = []
    for scan, name in zip(scans, names[2:], strict=False):
        light = native(arrays[name], double)
        scan[~np.isfinite(light)] = np.nan
        if not light[np.isfinite(scan)].sum() > 0:
            raise ValueError(f"{name} has no light where there are returns; pass linear intensity")
        lights.append(np.where(np.isnan(scan), np.nan, light))
    return scans, lights


def _restore_weighted(
    reliefs: list[FloatArray], lights: list[FloatArray], stretch: ArrayLike, options: dict[str, Any]
) -> tuple[FloatArray, FloatArray, Result]:
    """The relief, the intensity, and the fit with its figures in lengths."""
    # A delay between the two receivers would be multiplied by the intensity, and so be no offset.
    both = np.isfinite(reliefs[0] + reliefs[1])
    delay = float(np.median((reliefs[1] - reliefs[0])[both])) if both.any() else 0.0
    units = [float(np.nanmean(light)) for light in lights]
    lights = [light / unit for light, unit in zip(lights, units, strict=True)]
    moments = [lights[0] * reliefs[0], lights[1] * (reliefs[1] - delay)]
    length = float(np.sqrt(np.nanmean(moments[0] ** 2))) or 1.0

    # The sum and the difference of intensity and moment are alike in noise, power and level, as
    # the frames of a batch must be. One filter for both cancels the reflectance in the quotient.
    narrow, wide = (
        np.stack([light + moment / length, light - moment / length])
        for light, moment in zip(lights, moments, strict=True)
    )
    if options["prior"] == "smooth":
        options = options | {"prior": "linear"}
    result = deconvolve(narrow, wide, stretch, axes=range(1, narrow.ndim), **options)
    plus, minus = result.restored
    light, moment = (plus + minus) / 2, length * (plus - minus) / 2

    found = result.diagnostics
    noise = _FAINT_OF_NOISE * found.noise[0]
    floor = max(noise, _FAINT_OF_MEDIAN * float(np.nanmedian(lights[0])), 1e-9)
    faint = np.fmax(_FAINT_OF_RECORDED * lights[0], floor)
    trust = np.clip(light / faint - 1, 0, 1)
    sharp = moment / np.maximum(light, faint)
    # Too dark to sharpen is the range as it was recorded, and darker still is no range at all.
    recorded = np.where(lights[0] > noise, reliefs[0], np.nan)
    recorded = np.where(np.isnan(recorded) & (trust > 0), sharp, recorded)
    figures = replace(
        found,
        noise=tuple(length * one for one in found.noise),
        gain=found.gain * units[1] / units[0],
        offset=delay,
        fields=found.fields
        and replace(
            found.fields,
            gain=tuple(gain * units[1] / units[0] for gain in found.fields.gain),
            offset=(delay,) * len(found.fields.offset),
        ),
        left_out=found.left_out and tuple(count // 2 for count in found.left_out),
    )
    relief = trust * sharp + (1 - trust) * recorded
    return relief, light * units[0], replace(result, diagnostics=figures)
