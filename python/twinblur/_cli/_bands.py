"""Which axis of a cube has its bands, and their wavelengths: from the file, or from options."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .. import io
from .._arrays import FloatArray
from .._scales import Scale
from ..io._coordinates import Coordinate
from ..io._images._voxels import shape_text
from ..io._recording import notify
from ..io._spectral_axis import has_scale, is_spectral, stretch_of
from ..io._units import standard

CURE = "give the bands' wavelengths with --wavelengths, or the axis's unit with --unit"


class Bands(NamedTuple):
    axis: int
    stretch: FloatArray
    scale: Scale


def bands_of(recording: io.Recording, options: Namespace) -> tuple[io.Recording, Bands]:
    """The recording comes back with the wavelengths that were given, if its axis had none."""
    lines = [one for one in recording._coordinates if len(one.axes) == 1]
    spectral = [one for one in lines if is_spectral(one.unit, one.name) and one.values.any()]
    given = _given(options)
    axis = _axis(recording, options, spectral, given)
    count, own = recording.data.shape[axis], [one for one in lines if one.axes == (axis,)]
    if given is not None:
        if len(given) not in (2, count):
            raise ValueError(
                f"--wavelengths has {len(given)} values for {count} bands; give one for each, or "
                "the first and the last"
            )
        values = given if len(given) == count else np.linspace(given[0], given[1], count)
        found = Coordinate.of("wavelength", "", values, axis, 3)
    elif own:
        found = min(own, key=lambda one: (not is_spectral(one.unit, one.name), not one.is_ordered))
    else:
        raise ValueError(f"{options.file} gives no wavelengths; give them with --wavelengths")
    if options.unit:
        if not has_scale(options.unit):
            raise ValueError(
                f"--unit is {options.unit!r}; give one such as um, nm, THz, cm-1 or eV"
            )
        found = found._replace(name="band", unit=standard(options.unit))
    try:
        stretch = stretch_of(found.values.ravel(), found.unit, found.name)
    except ValueError as cause:
        problem = (
            f"--wavelengths: {cause}" if given is not None else f"{options.file}: {cause}; {CURE}"
        )
        raise ValueError(problem) from None
    if not has_scale(found.unit) and (given is None or options.kernel or options.save_kernel):
        notify(
            f"the bands' {found.name!r} has no known unit, which a saved kernel needs; see --unit"
        )
    if not own:
        recording = replace(
            recording, _coordinates=(*recording._coordinates, found._replace(is_stated=False))
        )
    return recording, Bands(axis, stretch, Scale(found.values.ravel(), found.title, found.unit))


def listing_file(options: Namespace) -> Path | None:
    """A cube has more than one band, so a single word names a file."""
    words: list[str] = options.wavelengths or []
    return Path(words[0]) if len(words) == 1 and "," not in words[0] else None


def _given(options: Namespace) -> FloatArray | None:
    if path := listing_file(options):
        listed = io.read(path)
        if listed.data.ndim != 1:
            raise ValueError(f"{path} has shape {listed.data.shape}; give one wavelength a line")
        return np.asarray(listed.data, float)
    try:
        return (
            np.array(",".join(options.wavelengths).split(","), float)
            if options.wavelengths
            else None
        )
    except ValueError as cause:
        raise ValueError(f"--wavelengths takes numbers, or one file of them: {cause}") from None


def _axis(
    recording: io.Recording,
    options: Namespace,
    spectral: list[Coordinate],
    given: FloatArray | None,
) -> int:
    if options.axis is not None:
        return int(options.axis % 3)
    shape, placed = recording.data.shape, {one.axes for one in recording._coordinates}
    guesses = (
        {axis for one in spectral for axis in one.axes},
        {axis for axis in range(3) if given is not None and shape[axis] == len(given)},
        {axis for axis, letter in enumerate(recording.dims) if letter not in "YX"},
        {axis for axis in range(3) if (axis,) not in placed},
    )
    if single := next((axes for axes in guesses if len(axes) == 1), None):
        return single.pop()
    cure = "name it with --axis" + (
        "" if spectral or given is not None else ", and give --wavelengths"
    )
    raise ValueError(
        f"{options.file} does not say which axis of its {shape_text(shape)} samples has "
        f"the bands; {cure}"
    )
