"""A common grid for two spectra."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._arrays import FloatArray
from ._limits import MAX_SPECTRUM_SAMPLES
from ._recording import Recording, notify
from ._resample import SAME_PLACE, coincide, in_gaps, resample, tidy
from ._units import conversion

MIN_SAMPLES = 4
ROUNDING = 0.02  # of a step: an axis this close to even was even before it was printed


def align_spectra(
    narrow: Recording, wide: Recording, x_range: Sequence[float] | None
) -> tuple[Recording, Recording]:
    positions = _positions(narrow, wide)
    x, values = zip(*map(tidy, positions, (narrow.data, wide.data)), strict=True)
    x = tuple(map(_evened, x))
    low, high = max(axis[0] for axis in x), min(axis[-1] for axis in x)
    covered = " and ".join(f"{axis[0]:g} to {axis[-1]:g}" for axis in x)
    if high <= low:
        raise ValueError(f"the spectra cover {covered}, which do not overlap")
    if x_range is not None:
        if len(x_range) != 2 or np.isnan(x_range).any():
            raise ValueError(f"the x range is {x_range!r}; give its two ends")
        low, high = max(low, min(x_range)), min(high, max(x_range))
    if min(np.count_nonzero((axis >= low) & (axis <= high)) for axis in x) < MIN_SAMPLES:
        raise ValueError(f"too few samples lie in the x range; the spectra cover {covered}")

    grid = _grid(x, low, high)
    data = [
        np.where(in_gaps(axis, grid), np.nan, resample(samples, axis, grid))
        for axis, samples in zip(x, values, strict=True)
    ]
    moved = [
        name
        for name, axis, given in zip(("narrow", "wide"), x, positions, strict=True)
        if not coincide(axis, grid) or len(axis) != len(given)
    ]
    descending = [given[-1] < given[0] for given in positions]
    extent = f"{len(grid)} samples from {grid[0]:.6g} to {grid[-1]:.6g} {narrow.unit}".strip()
    if moved:
        notify(f"resampled {' and '.join(moved)} onto an even grid: {extent}")
    elif x_range is None and any(len(axis) != len(grid) for axis in x):
        notify(f"kept the part that both spectra cover: {extent}")
    elif any(descending):
        notify("x descends in a file; the common grid runs in the narrow file's order")

    order = slice(None, None, -1 if descending[0] else 1)
    common = None if narrow.x is None and wide.x is None and x_range is None else grid[order]
    unit = narrow.unit or wide.unit
    x_label = narrow.x_label or wide.x_label
    first, second = (
        replace(recording, data=samples[order], x=common, x_label=x_label, unit=unit)
        for recording, samples in zip((narrow, wide), data, strict=True)
    )
    return first, second


def with_step(spectrum: Recording, factor: float) -> Recording:
    """A spectrum on an even grid, with its step made `factor` times as long."""
    last = len(spectrum.data) - 1
    if not MIN_SAMPLES <= last / factor <= MAX_SPECTRUM_SAMPLES:
        raise ValueError(f"the kernel's samples are {factor:.3g} times as long; is x in one unit?")
    old, new = np.arange(last + 1.0), np.arange(0, last + SAME_PLACE, factor)
    notify(f"resampled to {factor:.4g} times the step, which is the kernel's")
    x = None if spectrum.x is None else np.interp(new, old, spectrum.x)
    return replace(spectrum, data=resample(spectrum.data, old, new), x=x)


def _positions(narrow: Recording, wide: Recording) -> list[FloatArray]:
    """The x of each, in the unit of `narrow`."""
    if narrow.x is None or wide.x is None:
        if len(narrow.data) != len(wide.data):
            raise ValueError(
                f"the spectra have {len(narrow.data)} and {len(wide.data)} samples, and no x to "
                "match them by; give each an x column"
            )
        known = [x for x in (narrow.x, wide.x) if x is not None]
        if known:
            notify("only one spectrum has an x axis, so it is used for both")
        given = [known[0] if known else np.arange(len(narrow.data))] * 2
    elif (factor := conversion(wide.unit, narrow.unit)) is None:
        raise ValueError(f"x is in {narrow.unit} in narrow but {wide.unit} in wide; convert one")
    else:
        given = [narrow.x, np.multiply(wide.x, factor)]

    positions: list[FloatArray] = [np.asarray(x, np.float64) for x in given]
    for name, x, recording in zip(("narrow", "wide"), positions, (narrow, wide), strict=True):
        usable = x.shape == recording.data.shape and np.isfinite(x).all()
        if not usable or len(np.unique(x)) < MIN_SAMPLES:
            raise ValueError(
                f"{name} needs a finite x for each sample, at {MIN_SAMPLES} places or more"
            )
    return positions


def _evened(x: FloatArray) -> FloatArray:
    """`x` without the rounding of its file, if that is all that makes it uneven."""
    even = np.linspace(x[0], x[-1], len(x))
    distance = np.abs(x - even).max() / (even[1] - even[0])
    return even if 1e-6 < distance <= ROUNDING else x


def _grid(x: Sequence[FloatArray], low: float, high: float) -> FloatArray:
    """Even steps that start on a sample of the finer axis, and follow it if it is even."""
    slack = SAME_PLACE * min(np.diff(axis).min() for axis in x)
    parts = [axis[(axis >= low - slack) & (axis <= high + slack)] for axis in x]
    steps = [_usual_step(part) for part in parts]
    finer = int(steps[1] < 0.95 * steps[0])  # narrow keeps its own grid where it nearly can
    part = parts[finer]
    count = round((part[-1] - part[0]) / steps[finer]) + 1
    if count > min(MAX_SPECTRUM_SAMPLES, 50 * len(part)):
        raise ValueError(
            f"an even grid from {part[0]:g} to {part[-1]:g} would be nearly empty, with {count} "
            f"places for {len(part)} samples; choose an x range, or remove stray rows"
        )
    grid = np.linspace(part[0], part[-1], count)
    return part if count == len(part) and coincide(part, grid) else grid


def _usual_step(x: FloatArray) -> float:
    """The mean step, leaving out skipped samples and gaps."""
    steps = np.diff(x)
    return float(steps[steps < 1.9 * np.median(steps)].mean())
