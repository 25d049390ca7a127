"""What a file holds, whatever its format."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from .._arrays import FloatArray
from ._coordinates import Coordinate, squeezed

Indices = NDArray[np.intp]


class Notice(UserWarning):
    """Something was assumed, changed or left out while handling a file."""


def notify(message: str) -> None:
    """Issue a `Notice` that points at the user's call."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("twinblur."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, Notice, stacklevel=level)


class Link(NamedTuple):
    """Axes of two recordings that measure the same coordinates.

    `places` takes indices along the axes `own`, one row for each, and gives those along `theirs`.
    """

    own: tuple[int, ...]
    theirs: tuple[int, ...]
    places: Callable[[Indices], FloatArray]
    is_space: bool = True


class Placement(Protocol):
    """A format's own record of where the pixels lie in the world.

    `own` is the recording that has this record. Its axes of a single pixel are left out.
    """

    @property
    def has_blanks(self) -> bool:
        """Whether NaN marks an area that was not observed."""

    def links(self, own: Recording, other: Recording) -> list[Link]:
        """The axes that both records place."""

    def cropped(self, own: Recording, window: Sequence[range]) -> Placement:
        """The record for these pixels along each axis."""

    def moved_onto(self, other: Placement | None) -> Placement | None:
        """The record once the samples are on the pixels of `other`."""

    def holds_sums(self, label: str, in_space: bool) -> bool:
        """Whether values in this unit grow with a pixel's size, in space or along a spectrum."""


class Change(NamedTuple):
    """What was done to a recording's samples.

    Attributes:
        history: A sentence for each step.
        axes: Those that were deconvolved, if that is known.
        resolution: Along each of them, a point's width in pixels, if it is now a Gaussian.
    """

    history: tuple[str, ...]
    axes: tuple[int, ...] | None = None
    resolution: tuple[float, ...] | None = None


@dataclass(frozen=True, eq=False)
class Recording:
    """A spectrum, a map or series of spectra, or an image, with its axes.

    Attributes:
        data: The samples, in the file's order. NaN marks a missing one.
        x: A spectrum's position of each sample, if the file gives one. The spectra of a map
            share it, and run along the last axis.
        x_label: The title of ``x``, as in the file.
        label: The title or unit of ``data``.
        unit: The unit of ``x`` or of ``pixel_size``; empty if unknown.
        pixel_size: An image's spacing along each axis, with None where it is unknown.
        dims: A letter for each axis of an image: Z, Y and X for space, and others for time,
            channels and the like. Empty if the format does not tell.
        channels: The name of each channel, if the file gives them.
    """

    data: NDArray[Any]
    x: FloatArray | None = None
    x_label: str = ""
    label: str = ""
    unit: str = ""
    pixel_size: tuple[float | None, ...] | None = None
    dims: str = ""
    _placement: Placement | None = field(default=None, repr=False)
    _ome: bool = field(default=False, repr=False)
    channels: tuple[str, ...] = field(default=(), kw_only=True)
    _change: Change | None = field(default=None, repr=False)
    _coordinates: tuple[Coordinate, ...] = field(default=(), repr=False, kw_only=True)

    def __post_init__(self) -> None:
        # They no longer hold for samples that a user has cut.
        fitting = tuple(
            one
            for one in self._coordinates
            if one.values.ndim == self.data.ndim
            and all(one.values.shape[axis] == self.data.shape[axis] for axis in one.axes)
        )
        object.__setattr__(self, "_coordinates", fitting)

    @property
    def positions(self) -> dict[str, FloatArray]:
        """Where or when each spectrum of a map was recorded, by title, such as ``"X (µm)"``.

        Each array has the shape of ``data`` without its last axis.
        """
        found: dict[str, FloatArray] = {}
        for number, one in enumerate(self._coordinates if self._is_map else (), start=1):
            named = one._replace(name=f"{one.name} {number}") if one.title in found else one
            found[named.title] = np.broadcast_to(one.values[..., 0], self.data.shape[:-1])
        return found

    @property
    def _is_map(self) -> bool:
        return self.x is not None and self.data.ndim > 1

    def _squeezed(self) -> Recording:
        """Without its axes of one sample."""
        kept = [axis for axis, size in enumerate(self.data.shape) if size > 1]
        sizes, dims = self.pixel_size, self.dims
        return replace(
            self,
            data=self.data.squeeze(),
            pixel_size=sizes and tuple(sizes[axis] for axis in kept),
            dims="".join(dims[axis] for axis in kept) if len(dims) == self.data.ndim else "",
            _coordinates=squeezed(self._coordinates, self.data.shape),
        )
