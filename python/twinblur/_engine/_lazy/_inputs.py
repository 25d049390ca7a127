"""Recordings, masks and noise as dask arrays of one shape. Nothing is computed here."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._arrays import FloatArray, is_lazy, native, real_array, rectangular, working_dtype
from ..._extras import require
from ..._inputs._labelled import Labels
from ..._inputs._layout import Layout
from ..._inputs._recordings import Noise, check_shapes, deviation_of, for_each, spread

da = require("dask.array", "dask")


@dataclass(frozen=True)
class Inputs:
    """Each recording, with NaN where it is masked, and its noise: a dask array or one value."""

    samples: list[Any]
    noise: list[Any]

    @classmethod
    def of(
        cls,
        named: Mapping[str, object],
        labels: Labels,
        mask: ArrayLike | None,
        noise: Noise,
        dtype: np.dtype[Any] | None = None,
    ) -> Inputs:
        arrays = {name: _real(labels.unwrap(values, name), name) for name, values in named.items()}
        check_shapes(arrays)
        like = next(filter(is_lazy, arrays.values()))
        dtype = dtype or working_dtype(*arrays.values())

        def chunked(values: Any, name: str) -> Any:
            everywhere = spread(
                values if is_lazy(values) else da.from_array(values), name, like.shape
            )
            return cast(Any, everywhere).rechunk(like.chunks)

        def one_mask(given: Any) -> list[Any]:
            if given is None:
                return []
            values = labels.unwrap(given, "mask", broadcast=True)
            values = values if is_lazy(values) else np.asarray(rectangular(values, "mask"))
            if values.dtype.kind not in "biu":
                raise TypeError(f"mask has dtype {values.dtype}; pass booleans, true where bad")
            return [chunked(values, "mask")]

        def one_noise(given: Any, index: int) -> Any:
            values = labels.noise(given, index)
            if is_lazy(values) or np.ndim(values):
                return _floats(chunked(_real(values, "noise"), "noise"), dtype)
            # This refuses a bad value now.
            deviation_of(values, Layout((1,), (0,), (False,)), np.dtype(np.float64))
            return values

        each = for_each(noise, len(arrays), like.shape)
        deviations = [one_noise(given, index) for index, given in enumerate(each)]
        masks = map(one_mask, for_each(mask, len(arrays), like.shape))
        samples = []
        for (name, values), bad, deviation in zip(arrays.items(), masks, deviations, strict=True):
            bad += [~da.isfinite(deviation)] if is_lazy(deviation) else []
            samples.append(_floats(chunked(values, name), dtype, *bad))
        return cls(samples, deviations)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.samples[0].shape)

    @property
    def arrays(self) -> list[Any]:
        """The recordings, and then each noise that is an array."""
        return [*self.samples, *filter(is_lazy, self.noise)]

    def map(self, change: Callable[[Any], Any]) -> Inputs:
        noise = [change(one) if is_lazy(one) else one for one in self.noise]
        return replace(self, samples=list(map(change, self.samples)), noise=noise)


def _real(values: Any, name: str) -> Any:
    if not is_lazy(values):
        return real_array(values, name)
    if any(map(math.isnan, values.shape)):
        raise ValueError(f"{name} has chunks of unknown size; call its compute_chunk_sizes() first")
    real_array(np.broadcast_to(np.zeros((), values.dtype), values.shape), name)
    return values


def _floats(array: Any, dtype: np.dtype[Any], *masks: Any) -> Any:
    return da.map_blocks(_blanked, array, dtype, *masks, meta=np.empty((0,) * array.ndim, dtype))


def _blanked(block: NDArray[Any], dtype: np.dtype[Any], *masks: NDArray[Any]) -> FloatArray:
    values = native(block, dtype)
    for mask in masks:
        values = np.where(mask, dtype.type(np.nan), values)
    return values
