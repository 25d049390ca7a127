"""A chosen resolution: its widths in samples, and whether the recordings support them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from . import _native, _scales
from ._arrays import is_instance
from ._diagnostics import Diagnostics
from ._inputs import _options
from ._inputs._labelled import Labels
from ._inputs._layout import Layout
from ._inputs._settings import Settings
from .io._units import SIZES, same_unit, standard

Resolution = float | str | Sequence[float | str] | None
Step = tuple[float, str]  # the size of a sample, and its unit

LEAST_WIDTH = 0.1  # samples
ROUNDING = 0.005  # of the finest width, which is printed with three digits
IN_SAMPLES = ("", "sample", "samples", "pix", "pixel", "pixels", "px")
OWN_UNIT = "units"  # whichever the axis has, for one that does not name it
_WITH_UNIT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*")


def steps_of(scales: Sequence[_scales.Scale]) -> list[Step]:
    return [(abs(scale.step), scale.unit) for scale in scales]


def in_samples(given: Any, steps: Sequence[Step]) -> tuple[float, ...]:
    """One width for each of the deconvolved axes, which have these `steps`."""
    is_several = not isinstance(given, str) and np.iterable(given)
    each = list(given) if is_several else [given]
    if len(each) not in (1, len(steps)):
        raise ValueError(f"resolution is {given!r}; pass one width, or one for each axis")
    return tuple(map(_in_samples, each * (len(steps) // len(each)), steps))


def with_resolution(
    settings: Settings, given: Resolution, layout: Layout, labels: Labels | None = None
) -> Settings:
    if given is None:
        return settings
    steps = steps_along(labels, len(layout.shape))
    widths = in_samples(given, [steps[axis] for axis in layout.axes])
    return replace(settings, resolution=layout.of_blurred(widths))


def steps_along(labels: Labels | None, ndim: int) -> list[Step]:
    """Those of each axis of a labelled array."""
    if labels is not None and labels.template is not None:
        return steps_of(_scales.of_array(labels.template))
    wcs = getattr(labels and labels.inner, "wcs", None)
    if is_instance(wcs, "astropy.wcs", "WCS") and wcs is not None and wcs.naxis == ndim:
        sizes = reversed(wcs.proj_plane_pixel_scales())
        return [(float(size.value), str(size.unit)) for size in sizes]
    return [(1.0, "samples")] * ndim


def _in_samples(width: Any, step: Step) -> float:
    given, unit = width, ""
    if is_instance(width, "astropy.units", "Quantity"):
        width, unit = width.value, "" if width.unit == "" else width.unit.to_string("fits")
    elif isinstance(width, str) and (parts := _WITH_UNIT.fullmatch(width)):
        width, unit = float(parts[1]), parts[2]
    if isinstance(width, np.ndarray) and width.ndim == 0:
        width = width.item()
    if unit not in IN_SAMPLES:
        width *= _factor(unit, step[1], given) / step[0]
    name = "resolution" if unit in IN_SAMPLES else f"resolution, {given} in samples,"
    return _options.number(width, name, LEAST_WIDTH, _native.MAX_KERNEL_SIZE)


def _factor(unit: str, own: str, given: object) -> float:
    """From `unit` to the axis's `own`."""
    if own and own in IN_SAMPLES:
        raise ValueError(
            f"resolution is {given}, but the size of a sample is not known here; pass it in samples"
        )
    if unit == OWN_UNIT or same_unit(unit, own):
        return 1.0
    for sizes in SIZES:
        if standard(unit) in sizes and standard(own) in sizes:
            return sizes[standard(unit)] / sizes[standard(own)]
    raise ValueError(
        f"resolution is {given}, but the axis {f'is in {own}' if own else 'names no unit'}; pass "
        f'it in samples, or write "{OWN_UNIT}" for those of the axis'
    )


def judge(
    model: _native.Model, settings: Settings, layout: Layout, *, narrow_only: bool = False
) -> tuple[tuple[float, ...] | None, str | None]:
    """The widths that a point reaches, and a warning if they are not those that were asked for."""
    if settings.resolution is None:
        return None, None
    if (found := model.resolution(settings, narrow_only)) is None:
        return None, "resolution was not applied, since the recordings did not reveal the kernel"
    finest, reached = found
    warning = None
    if np.less(settings.resolution, np.multiply(finest, 1 - ROUNDING)).any():
        hint = "" if settings.regularization <= 1 else " with this regularization"
        warning = (
            f"resolution is {_widths(settings.resolution)} samples, but the finest that the "
            f"recordings support{hint} is {_widths(finest)}. A point comes out wider than that "
            "Gaussian and with rings, or as the prior shapes it. Ask for a larger width, or "
            "record with less noise"
        )
    return layout.of_all(reached or (), 1.0), warning


def at_resolution(
    found: Diagnostics, model: _native.Model, settings: Settings, layout: Layout
) -> Diagnostics:
    """The figures of a fit, as they are for a restoration with these `settings`."""
    reached, warning = judge(model, settings, layout)
    return replace(
        found,
        resolution_after=reached or found.resolution_after,
        warnings=(*found.warnings, warning) if warning else found.warnings,
    )


def _widths(widths: Sequence[float]) -> str:
    return " x ".join(f"{width:.3g}" for width in widths)
