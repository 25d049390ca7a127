"""Brings recordings, masks and noise into the form that the extension reads."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arrays import FloatArray, real_array, rectangular
from ._labelled import Labels
from ._layout import Layout

Noise = ArrayLike | Literal["poisson"] | Sequence[ArrayLike | Literal["poisson"] | None] | None
Deviation = FloatArray | float | Literal["poisson"] | None


def same_shape(named: Mapping[str, object], labels: Labels) -> dict[str, NDArray[Any]]:
    """The recordings as real arrays, which must all have the shape of the first."""
    arrays = {name: real_array(labels.unwrap(values, name), name) for name, values in named.items()}
    check_shapes(arrays)
    return arrays


def check_shapes(arrays: Mapping[str, NDArray[Any]]) -> None:
    shape = arrays["narrow"].shape
    for name, array in arrays.items():
        if array.shape != shape:
            raise ValueError(
                f"narrow has the shape {shape} but {name} has {array.shape}; crop or resample "
                "them onto one grid (twinblur.io.align does)"
            )


@dataclass(frozen=True)
class Recordings:
    """Flat runs of frames, with NaN where a sample is left out. They may be the user's memory."""

    samples: list[FloatArray]
    frame: tuple[int, ...]
    deviations: list[Deviation]

    @classmethod
    def pack(
        cls, arrays: Mapping[str, NDArray[Any]], layout: Layout, dtype: np.dtype[Any]
    ) -> Recordings:
        samples = [layout.pack(array, dtype) for array in arrays.values()]
        for name, values in zip(arrays, samples, strict=True):
            _check_some_valid(values, f"{name} is all NaN, infinite or masked")
        return cls(samples, layout.frame, [None] * len(samples))

    def without(self, places: Sequence[NDArray[Any]]) -> Recordings:
        """With these flat positions, or boolean masks, of each recording left out."""

        def blanked(values: FloatArray, where: NDArray[Any]) -> FloatArray:
            if not (where.any() if where.dtype == bool else where.size):
                return values
            values = values.copy()
            values[where] = np.nan
            return values

        return replace(self, samples=list(map(blanked, self.samples, places)))

    def masked(self, mask: ArrayLike | None, layout: Layout, labels: Labels) -> Recordings:
        if mask is None:
            return self
        places = []
        for one in for_each(mask, len(self.samples), layout.shape):
            values = labels.unwrap(False if one is None else one, "mask", broadcast=True)
            array = np.asarray(rectangular(values, "mask"))
            if array.dtype.kind not in "biu":
                raise TypeError(f"mask has dtype {array.dtype}; pass booleans, true where bad")
            places.append(layout.pack(spread(array, "mask", layout.shape), np.dtype(bool)))
        kept = self.without(places)
        for values in kept.samples:
            _check_some_valid(values, "mask leaves no sample (it is true where a sample is bad)")
        return kept

    def with_noise(self, noise: Noise, layout: Layout, labels: Labels) -> Recordings:
        """With the given standard deviations. The extension measures photon noise."""
        if noise is None:
            return self
        each = for_each(noise, len(self.samples), layout.shape)
        each = [labels.noise(one, index) for index, one in enumerate(each)]
        # One map for all recordings is converted once, and not at all if it has their dtype.
        distinct = {id(one): one for one in each}
        converted = {
            key: _known(deviation_of(one, layout, self.samples[0].dtype))
            for key, one in distinct.items()
        }
        deviations, unknown = zip(*(converted[id(one)] for one in each), strict=True)
        kept = self.without(unknown)
        for values in kept.samples:
            _check_some_valid(values, "noise is nowhere finite")
        return replace(kept, deviations=list(deviations))


def _known(deviation: Deviation) -> tuple[Deviation, NDArray[Any]]:
    """With the largest deviation in place of those that are not finite, and where they were."""
    if not isinstance(deviation, np.ndarray) or np.isfinite(deviation.max()):
        return deviation, np.empty(0, int)
    finite = np.isfinite(deviation)
    return np.where(finite, deviation, deviation.max(initial=0, where=finite)), ~finite


def _check_some_valid(values: FloatArray, cause: str) -> None:
    if not np.isfinite(values[0]) and not np.isfinite(values).any():
        raise ValueError(f"{cause}; pass a recording with some valid samples")


def for_each(value: Any, recordings: int, shape: tuple[int, ...]) -> list[Any]:
    """One entry for each recording, from a value that is either for all or one for each."""
    if isinstance(value, list | tuple):
        is_each = len(value) == recordings
    else:
        found = np.shape(value)
        fits = len(found) <= len(shape) and found == shape[len(shape) - len(found) :]
        is_each = not fits and found in ((recordings,), (recordings, *shape))
    return list(value) if is_each else [value] * recordings


def spread(array: NDArray[Any], name: str, shape: tuple[int, ...]) -> NDArray[Any]:
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        raise ValueError(
            f"{name} has the shape {array.shape}, but the recordings have {shape}; pass "
            "one that broadcasts to theirs, or a tuple with one for each recording"
        ) from None


def deviation_of(noise: Any, layout: Layout, dtype: np.dtype[Any]) -> Deviation:
    if noise is None:
        return None
    if isinstance(noise, str) and noise == "poisson":
        return "poisson"
    array = rectangular(noise, "noise")
    if array.dtype.kind not in "iuf":
        error = ValueError if isinstance(noise, str) else TypeError
        raise error(f'noise is {noise!r}; pass a standard deviation, an array of them or "poisson"')
    array = np.ma.filled(array if array.dtype.kind == "f" else array.astype(np.float64), np.nan)
    everywhere = spread(array, "noise", layout.shape)
    if (array < 0).any() or (array.ndim == 0 and not np.isfinite(array)):
        least = np.fmin.reduce(array, None)
        raise ValueError(f"noise holds {least}; pass a standard deviation, which is 0 or more")
    if array.min() == array.max() and np.isfinite(array.max()):
        return float(array.max())
    with np.errstate(over="ignore"):  # a deviation past the dtype's range is as good as infinite
        return layout.pack(everywhere, dtype)
