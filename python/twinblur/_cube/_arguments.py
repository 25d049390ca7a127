"""A cube and its options, checked, with the bands along the first axis."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _native
from .._arrays import (
    FloatArray,
    is_lazy,
    is_quantity,
    native,
    real_array,
    rectangular,
    working_dtype,
)
from .._extras import require
from .._inputs import _options
from .._inputs._labelled import Labels, is_labelled
from .._resolution import Resolution, in_samples, steps_along
from ..io._spectral_axis import stretch_of


@dataclass(frozen=True)
class CubeSettings:
    """What the extension reads. Without a `model` the kernel is fitted."""

    stretch: FloatArray
    resolution: tuple[float, ...] | None
    workers: int | None
    progress: _options.Progress | None
    model: _native.CubeModel | None = None
    exponent: float | None = None
    time_limit: float | None = None


@dataclass(frozen=True)
class Bands:
    """The user's cube. `values` and `mask` are views of NumPy's or dask's arrays."""

    values: Any
    mask: Any
    axis: int
    labels: Labels

    @property
    def dtype(self) -> np.dtype[Any]:
        return working_dtype(self.values)

    def as_given(self, values: Any) -> Any:
        return np.moveaxis(values, 0, self.axis)


def samples_of(values: Any, mask: Any) -> FloatArray:
    """A part of a cube for the extension, with NaN wherever it is masked."""
    samples = native(values, working_dtype(values))
    return samples if mask is None else native(np.where(mask, np.nan, samples), samples.dtype)


def checked(
    cube: Any,
    stretch: Any,
    axis: Hashable,
    mask: Any,
    resolution: Resolution,
    workers: int | None,
    progress: _options.Progress | None,
) -> tuple[Bands, CubeSettings]:
    labels = Labels.of(cube)
    values = labels.unwrap(cube, "cube")
    values = values if is_lazy(values) else real_array(values, "cube")
    real_array(np.zeros(1, values.dtype), "cube")
    if values.ndim != 3:
        raise ValueError(f"cube has shape {values.shape}; pass three axes, one of them the bands'")
    if isinstance(stretch, str):
        stretch, axis = _from_coordinate(cube, stretch)
    if is_labelled(cube) and isinstance(axis, str):
        (axis,) = labels.axes(axis)
    if not -3 <= (index := _options.whole_number(axis, "axis")) < 3:
        raise ValueError(f"axis is {index}; pass 0, 1 or 2")
    index %= 3
    plane = [other for other in range(3) if other != index]
    labels.check_even(plane)
    steps = [steps_along(labels, 3)[other] for other in plane] if resolution is not None else []
    settings = CubeSettings(
        _stretch(stretch, values.shape, index),
        None if resolution is None else in_samples(resolution, steps),
        _options.optional_count(workers, "workers"),
        _options.progress_part(progress, 0, 1),
    )
    if mask is not None:
        mask = _mask(labels.unwrap(mask, "mask", broadcast=True), values.shape, index)
    return Bands(np.moveaxis(values, index, 0), mask, index, labels), settings


def exponent_of(given: object) -> float | None:
    if isinstance(given, str):
        if given != "auto":
            raise ValueError(f'exponent is {given!r}; pass a number, or "auto" to have it fitted')
        return None
    return _options.number(given, "exponent", 0.1, 3)


def seconds_of(given: object) -> float | None:
    return None if given is None else _options.number(given, "time_limit", 0, math.inf)


def _from_coordinate(cube: Any, name: str) -> tuple[FloatArray, Hashable]:
    if not is_labelled(cube) or name not in cube.coords or cube[name].ndim != 1:
        raise ValueError(
            f"stretch is {name!r}, which is no coordinate along the cube's bands; pass a number "
            "for each band"
        )
    coordinate = cube[name]
    try:
        stretch = stretch_of(coordinate.values, str(coordinate.attrs.get("units", "")), name)
    except ValueError as cause:
        raise ValueError(f"stretch: {cause}; pass a number for each band") from None
    return stretch, cube.dims.index(coordinate.dims[0])


def _stretch(given: Any, shape: tuple[int, ...], axis: int) -> FloatArray:
    if is_quantity(given):
        spectral = require("astropy.units", "fits").spectral()
        given = given.to("um", spectral) if given.unit.is_equivalent("um", spectral) else given
    stretch = native(real_array(given, "stretch"), np.dtype(float)).copy()
    if stretch.shape != (shape[axis],):
        raise ValueError(
            f"stretch has shape {stretch.shape}, but axis {axis} of the cube {shape} has "
            f"{shape[axis]} bands; pass one number for each, or name the bands' axis"
        )
    if not (np.isfinite(stretch) & (stretch > 0)).all():
        raise ValueError("stretch must be positive and finite; pass each band's wavelength")
    return stretch


def _mask(given: Any, shape: tuple[int, ...], axis: int) -> Any:
    mask = given if is_lazy(given) else np.asarray(rectangular(given, "mask"))
    if mask.dtype.kind not in "biu":
        raise TypeError(f"mask has dtype {mask.dtype}; pass booleans, true where bad")
    plane = shape[:axis] + shape[axis + 1 :]
    if mask.shape == plane:
        return np.broadcast_to(mask, (shape[axis], *plane))
    if mask.ndim != 3 or any(
        own not in (1, size) for own, size in zip(mask.shape, shape, strict=True)
    ):
        raise ValueError(
            f"mask has shape {mask.shape}; pass the cube's {shape} or a band's {plane}"
        )
    return np.moveaxis(np.broadcast_to(mask, shape), axis, 0)
