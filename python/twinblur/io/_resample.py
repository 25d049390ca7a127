"""Interpolation that adds next to no blur of its own."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .._arrays import FloatArray, working_dtype

SAME_PLACE = 1e-3  # of a step: positions in files are rounded
CROWDED = 0.4  # of the local step: closer samples would make the polynomial swing
GAP = 2.5  # local steps


def resample(values: NDArray[Any], x: FloatArray, targets: FloatArray, axis: int = 0) -> FloatArray:
    """`values`, given at ascending `x` along `axis`, at `targets` by local polynomials.

    A target is NaN if its nearest sample is. Beside a NaN the polynomial's degree drops.
    """
    samples = np.moveaxis(values, axis, 0).astype(working_dtype(values))
    samples[~np.isfinite(samples)] = np.nan
    nearest = nearest_index(x, targets)
    result = samples[nearest]
    if not coincide(x, targets):
        for points in (2, 4, 6):
            if points <= len(x):
                finer = _polynomial(samples, x, targets, points)
                np.copyto(result, finer, where=np.isfinite(finer))
    return np.moveaxis(result, 0, axis)


def nearest_index(x: FloatArray, targets: FloatArray) -> NDArray[np.intp]:
    return np.searchsorted((x[1:] + x[:-1]) / 2, targets)


def coincide(x: FloatArray, targets: FloatArray) -> bool:
    """Whether every target is one of `x`, so that nothing needs interpolating."""
    distance = np.abs(x[nearest_index(x, targets)] - targets)
    return bool(distance.max() <= SAME_PLACE * np.ptp(x) / max(len(x) - 1, 1))


def tidy(x: FloatArray, values: NDArray[Any]) -> tuple[FloatArray, NDArray[Any]]:
    """The samples in ascending order, with those at nearly one place averaged."""
    order = np.argsort(x, kind="stable")
    x, values = x[order], values[order]
    distinct = np.unique(x)
    step = local_step(distinct)[np.searchsorted(distinct, x[1:]).clip(1) - 1]
    starts = np.flatnonzero(np.r_[True, np.diff(x) > CROWDED * step])
    if len(starts) == len(x):
        return x, values
    counts = np.diff(np.r_[starts, len(x)])
    means = np.add.reduceat(values.astype(np.float64), starts) / counts
    return np.add.reduceat(x, starts) / counts, means.astype(working_dtype(values))


def in_gaps(x: FloatArray, targets: FloatArray) -> NDArray[np.bool_]:
    """Which targets lie inside a stretch that was not measured."""
    interval = np.searchsorted(x, targets).clip(1, len(x) - 1) - 1
    step = local_step(x)[interval]
    far = np.abs(x[nearest_index(x, targets)] - targets) > step / 2
    return np.asarray(far & (np.diff(x)[interval] > GAP * step))


def local_step(x: FloatArray) -> FloatArray:
    """For each interval, the upper quartile of those around it: blind to twins and to gaps."""
    return np.sort(sliding_window_view(np.pad(np.diff(x), 4, "reflect"), 9), axis=1)[:, 6]


def _polynomial(samples: FloatArray, x: FloatArray, targets: FloatArray, points: int) -> FloatArray:
    """Lagrange's form through the `points` samples around each target."""
    first = (np.searchsorted(x, targets) - points // 2).clip(0, len(x) - points)
    total = np.zeros((len(targets), *samples.shape[1:]), samples.dtype)
    for own in range(points):
        weight = np.ones(len(targets))
        for other in range(points):
            if other != own:
                weight *= (targets - x[first + other]) / (x[first + own] - x[first + other])
        total += weight.reshape(-1, *[1] * (samples.ndim - 1)) * samples[first + own]
    return total
