"""Continuous kernels, held as transfer functions so that any stretch of them is exact."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arrays import FloatArray, real_array

# From each axis's frequencies, in cycles per unit of length, to the values on their grid.
Transfer = Callable[[Sequence[FloatArray]], NDArray[Any]]

MAX_AXES = 3


@dataclass(frozen=True, eq=False)
class Kernel:
    """A continuous shape with area 1 and its centroid at 0. Lengths are in samples.

    The functions of this module make them. One made from a single number suits 1 to 3 axes.
    """

    _shape: Transfer
    _scale: FloatArray

    def stretched(self, stretch: ArrayLike) -> Kernel:
        """The same shape, `stretch` times as wide: one factor, or one per axis."""
        factors = _lengths(stretch, "stretch")
        if len({len(factors), len(self._scale)} - {1}) > 1:
            raise ValueError(
                f"stretch has {len(factors)} values but the kernel has {len(self._scale)} axes; "
                "pass one value, or one per axis"
            )
        return Kernel(self._shape, self._scale * factors)

    def transfer(self, *frequencies: ArrayLike) -> NDArray[Any]:
        """The Fourier transform on the grid of each axis's `frequencies`, in cycles per sample."""
        ndim = len(frequencies)
        if not 1 <= ndim <= MAX_AXES:
            raise ValueError(f"a kernel has 1 to {MAX_AXES} axes, not {ndim}")
        if len(self._scale) not in (1, ndim):
            raise ValueError(
                f"the kernel or its stretch has values for {len(self._scale)} axes but is used "
                f"on {ndim}; give one value, or one per axis"
            )
        scales = np.broadcast_to(self._scale, ndim)
        return self._shape([np.ravel(f) * s for f, s in zip(frequencies, scales, strict=True)])

    def sample(self, shape: int | Sequence[int]) -> FloatArray:
        """The kernel on a pixel grid of odd sizes, scaled to sum 1: compare ``Result.kernel``.

        Pixels cannot hold detail past the Nyquist frequency, so a sharp edge rings.
        """
        sizes = np.atleast_1d(shape)
        if sizes.dtype.kind not in "iu" or (sizes < 1).any() or (sizes % 2 == 0).any():
            raise ValueError(f"shape is {shape!r}; pass positive odd sizes, one per axis")
        # A longer period keeps the tails from wrapping into the part that is returned.
        spare = {1: 4096, 2: 256}.get(len(sizes), 64)
        period = [int(size) + spare for size in sizes]
        whole = np.fft.irfftn(self.transfer(*real_frequencies(period)), period, range(len(period)))
        samples = whole[np.ix_(*(np.arange(size) - size // 2 for size in sizes))]
        return np.asarray(samples / samples.sum())


def gaussian(sigma: ArrayLike) -> Kernel:
    """A Gaussian of standard deviation `sigma`: one value, or one per axis."""
    return Kernel(_separable(lambda f: np.exp(-2 * (np.pi * f) ** 2)), _lengths(sigma, "sigma"))


def slit(width: ArrayLike) -> Kernel:
    """A box of full `width`: a slit, or in 2-D a rectangular aperture."""
    return Kernel(_separable(np.sinc), _lengths(width, "width"))


def sombrero(radius: ArrayLike) -> Kernel:
    """The diffraction pattern of a round aperture, with its first dark ring at `radius`.

    It is the Airy pattern ``(2 J1(r) / r)^2`` in 2-D, and ``sinc^2`` in 1-D.
    """

    def overlap_of_apertures(frequencies: Sequence[FloatArray]) -> NDArray[Any]:
        ndim = len(frequencies)
        # The first zero of J of order ndim / 2, over pi, is the cut-off for a radius of 1.
        cutoff = (1.0, 1.2196698912665045, 1.4302966531242027)[ndim - 1]
        distance = np.sqrt(reduce(np.add.outer, [f**2 for f in frequencies]))
        r: FloatArray = np.minimum(distance / cutoff, 1)
        if ndim == 1:
            return 1 - r
        if ndim == 2:
            return np.asarray(2 / np.pi * (np.arccos(r) - r * np.sqrt(1 - r**2)))
        return np.asarray(1 - 1.5 * r + 0.5 * r**3)

    return Kernel(overlap_of_apertures, _lengths(radius, "radius"))


def antenna_array(radius: ArrayLike, *, elements: int = 8, fill: float = 0.9) -> Kernel:
    """The power pattern of a rectangular array, with its first null at `radius`.

    `radius` is ``range * wavelength / (elements * pitch)``, so it grows with the wavelength.
    Each of the `elements` along an axis is `fill` of the pitch wide. The gaps between them
    raise grating lobes at multiples of ``elements * radius``.
    """
    if not isinstance(elements, Integral) or not 1 <= elements <= 4096:
        raise ValueError(f"elements is {elements!r}; pass a whole number from 1 to 4096")
    if not 0 < fill <= 1:
        raise ValueError(f"fill is {fill!r}; pass a share of the pitch, above 0 and at most 1")

    def overlap_of_elements(frequency: FloatArray) -> FloatArray:
        lag = np.abs(frequency) * elements  # in pitches; only the two nearest spacings overlap
        spacings = np.floor(lag) + np.array([[0], [1]])
        share_of_pairs = np.maximum(1 - spacings / elements, 0)
        overlap = np.maximum(1 - np.abs(lag - spacings) / fill, 0)
        return np.asarray((share_of_pairs * overlap).sum(axis=0))

    return Kernel(_separable(overlap_of_elements), _lengths(radius, "radius"))


def from_samples(samples: ArrayLike, *, step: ArrayLike = 1.0) -> Kernel:
    """The band-limited shape through `samples`, which lie `step` pixels apart."""
    weights = np.array(real_array(samples, "samples"), dtype=np.float64)
    if not np.isfinite(weights).all() or weights.sum() <= 0:
        raise ValueError("samples must be finite and have a positive sum")
    weights /= weights.sum()
    indices: tuple[NDArray[Any], ...] = np.indices(weights.shape, sparse=True)
    positions = [index.ravel() - (index * weights).sum() for index in indices]

    def direct_sum(frequencies: Sequence[FloatArray]) -> NDArray[Any]:
        if len(frequencies) != weights.ndim:
            raise ValueError(
                f"the kernel's samples have {weights.ndim} axes but are used on "
                f"{len(frequencies)}; pass samples with as many axes as the scene"
            )
        values: NDArray[Any] = weights
        for frequency, position in zip(frequencies, positions, strict=True):
            waves = np.exp(-2j * np.pi * np.outer(position, frequency))
            values = np.tensordot(values, waves * (np.abs(frequency) <= 0.5), (0, 0))
        return values

    return Kernel(direct_sum, _lengths(step, "step"))


def real_frequencies(shape: Sequence[int]) -> list[FloatArray]:
    """Each axis's frequencies on the ``rfftn`` grid of `shape`."""
    return [*map(np.fft.fftfreq, shape[:-1]), np.fft.rfftfreq(shape[-1])]


def _separable(profile: Callable[[FloatArray], NDArray[Any]]) -> Transfer:
    return lambda frequencies: reduce(np.multiply.outer, map(profile, frequencies))


def _lengths(values: ArrayLike, name: str) -> FloatArray:
    lengths = np.array(real_array(np.atleast_1d(values), name), dtype=np.float64)
    if lengths.ndim > 1 or not (np.isfinite(lengths) & (lengths > 0)).all():
        raise ValueError(f"{name} is {values!r}; pass a positive number, or one per axis")
    return lengths
