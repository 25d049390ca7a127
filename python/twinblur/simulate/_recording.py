"""What an instrument records of a scene."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import FloatArray, native, real_array, working_dtype
from ._kernels import MAX_AXES, Kernel, real_frequencies

Boundary = Literal["open", "zero", "periodic"]


class Pair(NamedTuple):
    """Two recordings, and the part of the scene that they show."""

    narrow: FloatArray
    wide: FloatArray
    truth: FloatArray


def blur(scene: ArrayLike, kernel: Kernel, *, boundary: Boundary = "open") -> FloatArray:
    """`scene` convolved with `kernel`, without noise.

    Past its edges the scene is its own mirror image (``"open"``), empty (``"zero"``) or
    repeated (``"periodic"``).
    """
    values = _scene(scene)
    if not isinstance(kernel, Kernel):
        raise TypeError("kernel is not a simulate.Kernel; wrap an array in simulate.from_samples")
    if boundary == "open":
        period = np.pad(values, [(0, size) for size in values.shape], "symmetric")
    elif boundary == "zero":
        period = np.pad(values, [(0, size) for size in values.shape])
    elif boundary == "periodic":
        period = values
    else:
        raise ValueError(f"boundary is {boundary!r}; pass 'open', 'zero' or 'periodic'")
    transfer = kernel.transfer(*real_frequencies(period.shape))
    blurred = np.fft.irfftn(np.fft.rfftn(period) * transfer, period.shape, range(period.ndim))
    return blurred[tuple(map(slice, values.shape))].astype(values.dtype)


def pair(
    scene: ArrayLike,
    kernel: Kernel,
    stretch: ArrayLike,
    *,
    noise: float | Sequence[float] | Literal["poisson"] = 0.0,
    seed: int | np.random.Generator | None = None,
    boundary: Boundary = "open",
    margin: int = 0,
) -> Pair:
    """Record `scene` through `kernel`, and through the same kernel stretched.

    Args:
        scene: The object, with 1 to 3 axes.
        kernel: The narrow kernel.
        stretch: Width of the wide kernel over that of the narrow one; a number, or one per axis.
        noise: The standard deviation of white Gaussian noise, in the scene's units; one value,
            or one per recording. ``"poisson"`` takes the scene as mean counts.
        seed: Makes the noise repeatable.
        boundary: What lies past the scene's edges, as in `blur`.
        margin: Samples on each side of the scene that fall outside the frame. They blur into
            it, as the surroundings of a real object do.
    """
    values = _scene(scene)
    if not isinstance(margin, Integral) or not 0 <= 2 * margin < min(values.shape):
        raise ValueError(
            f"margin is {margin!r}; pass a whole number from 0 to {(min(values.shape) - 1) // 2}"
        )
    frame = tuple(slice(margin, size - margin) for size in values.shape)
    clean = [blur(values, kernel, boundary=boundary)[frame]]
    clean.append(blur(values, kernel.stretched(stretch), boundary=boundary)[frame])

    random = np.random.default_rng(seed)
    if isinstance(noise, str):
        if noise != "poisson":
            raise ValueError(f"noise is {noise!r}; pass a standard deviation or 'poisson'")
        if values.min() < 0:
            raise ValueError("scene has negative values, but Poisson noise needs mean counts")
        noisy = [np.asarray(random.poisson(np.maximum(mean, 0)), np.float64) for mean in clean]
    else:
        levels = real_array(np.atleast_1d(noise), "noise")
        if levels.shape not in ((1,), (2,)) or not (np.isfinite(levels) & (levels >= 0)).all():
            raise ValueError(f"noise is {noise!r}; pass a standard deviation, or one per recording")
        noisy = [
            mean + level * random.standard_normal(mean.shape)
            for mean, level in zip(clean, np.broadcast_to(levels, 2), strict=True)
        ]
    return Pair(*(array.astype(values.dtype) for array in (*noisy, values[frame])))


def _scene(scene: ArrayLike) -> FloatArray:
    array = real_array(scene, "scene")
    if array.ndim > MAX_AXES:
        raise ValueError(f"scene has {array.ndim} axes; pass one with 1 to {MAX_AXES}")
    values = native(array, working_dtype(array))
    if not np.isfinite(values).all():
        raise ValueError("scene has NaN, infinite or masked samples; fill them in first")
    return values
