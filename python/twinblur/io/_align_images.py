"""Two images on the pixels of the sharper one.

Those pixels are never interpolated: that would empty the top of their spectrum of noise, and the
solver would take what is left for detail.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._align_places import Places, places_of
from ._choices import flag
from ._images._voxels import channel_axis
from ._recording import Recording, notify
from ._resample import band_limited, resample, resample_at

MIN_OVERLAP = 4  # pixels


def align_images(narrow: Recording, wide: Recording) -> tuple[Recording, Recording]:
    wide = with_channels_of(narrow, wide)
    match = Match(narrow, wide)
    if match.is_exact and narrow.data.shape == wide.data.shape:
        return narrow, wide
    common = match.cropped()
    if not match.is_exact:
        notify(match.summary())
    placement = common._placement
    if wide._placement:
        placement = wide._placement.moved_onto(placement)
    moved = match.moved(match.window).reshape(common.data.shape)
    return common, replace(common, data=moved, label=wide.label, _placement=placement)


def with_channels_of(narrow: Recording, wide: Recording) -> Recording:
    """`wide` with the channels that `narrow` has, in their order, if names tell them."""
    own, theirs = narrow.channels, wide.channels
    if own == theirs or not all(0 < len(set(names)) == len(names) for names in (own, theirs)):
        return wide
    both = f"narrow has the channels {', '.join(own)} and wide {', '.join(theirs)}"
    if set(own) <= set(theirs):
        notify(f"{both}; they are matched by name")
        data = wide.data.take([theirs.index(name) for name in own], channel_axis(wide))
        return replace(wide, data=data, channels=own)
    if len(own) != len(theirs) or any(
        a != b and a in theirs for a, b in zip(own, theirs, strict=True)
    ):
        raise ValueError(f"{both}; pick one of each with {flag('channel')}")
    notify(f"{both}; they are paired in order")
    return wide


class Match:
    """How two images lie against each other. Axes of a single pixel are set aside.

    Attributes:
        window: The box of narrow's pixels that wide reaches into.
    """

    def __init__(self, narrow: Recording, wide: Recording) -> None:
        self._given, self._narrow, self._wide = narrow, narrow._squeezed(), wide._squeezed()
        self._places = places_of(self._narrow, self._wide)
        spans = dict(span for places in self._places for span in self._spans(places))
        self.window = [spans[axis] for axis in range(self._narrow.data.ndim)]

    @property
    def is_exact(self) -> bool:
        return all(
            one.own == one.theirs and np.array_equal(one.indices, [np.arange(one.sizes[0])])
            for one in self._places
        )

    def cut(self, values: NDArray[Any]) -> NDArray[Any]:
        """The window of an array that has narrow's shape."""
        return values[self._box]

    @property
    def _box(self) -> tuple[slice, ...]:
        parts = iter(self.window)
        return _slices([next(parts) if size > 1 else range(1) for size in self._given.data.shape])

    def cropped(self) -> Recording:
        placement = self._given._placement
        placement = placement and placement.cropped(self._narrow, self.window)
        coordinates = tuple(one.cut(self._box) for one in self._given._coordinates)
        data = self.cut(self._given.data)
        return replace(self._given, data=data, _placement=placement, _coordinates=coordinates)

    def moved(self, window: Sequence[range] | None = None) -> NDArray[Any]:
        """wide at narrow's pixels, or at a window of them. It is NaN where it has no sample."""
        window = window or [range(size) for size in self._narrow.data.shape]
        order = {a: b for one in self._places for a, b in zip(one.own, one.theirs, strict=True)}
        values = self._wide.data.transpose([order[axis] for axis in sorted(order)])
        for places in self._places:
            part = _slices([window[axis] for axis in places.own])
            first = range(len(places.own))
            values = _sampled(np.moveaxis(values, places.own, first), places, part)
            if (
                self._is_shared_out(places)
                and np.abs((areas := places.areas()[part]) - 1).max() > 1e-6
            ):
                areas = areas.reshape(areas.shape + (1,) * (values.ndim - areas.ndim))
                values = values * areas.astype(np.result_type(values, np.float32))
            values = np.moveaxis(values, first, places.own)
        return np.ascontiguousarray(values)

    def summary(self) -> str:
        is_whole = all(np.array_equal(p.indices, p.indices.round(), True) for p in self._places)
        deed = "cropped the images to" if is_whole else "resampled wide onto narrow's pixels in"
        shape = " x ".join(str(len(part)) for part in self.window)
        is_located = any(places.is_located for places in self._places)
        how = "by their coordinates" if is_located else "taking their centres to coincide"
        is_turned = any(one.own != one.theirs for one in self._places)
        order = ", with wide's axes in narrow's order" if is_turned else ""
        return f"{deed} their common field, {shape} pixels, {how}{order}"

    def _spans(self, places: Places) -> list[tuple[int, range]]:
        spans = []
        for position, axis in enumerate(places.own):
            others = tuple(other for other in range(len(places.own)) if other != position)
            reached = np.flatnonzero(places.covered.any(axis=others))
            is_blurred = self._narrow.dims[axis:][:1] in ("", "Z", "Y", "X")
            if len(reached) < (
                min(MIN_OVERLAP, places.covered.shape[position]) if is_blurred else 1
            ):
                raise ValueError(
                    "by their coordinates and pixel sizes the images do not overlap; check that "
                    "they show one field"
                )
            spans.append((axis, range(reached[0], reached[-1] + 1)))
        return spans

    def _is_shared_out(self, places: Places) -> bool:
        """Whether wide's values are sums over its pixels, and not levels."""
        label, placement = self._wide.label, self._wide._placement
        is_stated = places.is_space and "/pix" in label.lower().replace(" ", "")
        return is_stated or bool(placement and placement.holds_sums(label, places.is_space))


def _sampled(values: NDArray[Any], places: Places, part: tuple[slice, ...]) -> NDArray[Any]:
    """`values`, whose first axes are those of `places`, at that `part` of narrow's pixels."""
    covered = places.covered[part]
    indices = places.indices[(slice(None), *part)][:, covered]
    for axis, step in enumerate(places.steps):
        values = band_limited(values, float(step), axis)
    if np.array_equal(indices, indices.round()):
        found = values[tuple(indices.astype(int))]
    elif len(indices) == 1:
        found = resample(values, np.arange(len(values), dtype=float), indices[0])
    else:
        found = resample_at(values, indices)
    if covered.all():
        return np.reshape(found, (*covered.shape, *found.shape[1:]))
    dtype = found.dtype if found.dtype.kind == "f" else float
    whole = np.full((*covered.shape, *found.shape[1:]), math.nan, dtype)
    whole[covered] = found
    return whole


def _slices(window: Sequence[range]) -> tuple[slice, ...]:
    return tuple(slice(part.start, part.stop) for part in window)
