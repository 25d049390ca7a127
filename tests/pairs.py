"""Simulated pairs for the direct solver's tests, made with SciPy and none of twinblur's code.

A kernel is a function of the coordinates, with its centroid at 0. A scene is a function of the
sample numbers, so it continues past the frame.
"""

import warnings
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.testing import assert_allclose
from scipy import ndimage, signal
from twinblur import ModelWarning, deconvolve

FWHM = np.sqrt(8 * np.log(2))  # of a Gaussian, over its sigma
LINE, SQUARE = (256,), (96, 96)
SHIFT_ERROR = {LINE: 0.1, SQUARE: 0.03}  # three times the scatter over seeds, for the usual pair


def gaussian(sigma):
    return lambda *x: np.exp(-sum(one**2 for one in x) / (2 * sigma**2))


def tailed(sigma, tail):
    """A Gaussian with an exponential tail towards larger indices of the last axis."""
    delays = np.arange(0.05, 12, 0.1)
    return lambda *x: sum(
        np.exp(-delay) * gaussian(sigma)(*x[:-1], x[-1] - tail * (delay - 1)) for delay in delays
    )


def sampled(kernel, radius, ndim, stretch=1):
    x = np.arange(-radius, radius + 1.0)
    values = kernel(*np.ix_(*[x / factor for factor in np.broadcast_to(stretch, ndim)]))
    return values / values.sum()


def peaks(shape, seed=0, sigma=1.5):
    """Peaks of unequal height on an empty ground, clear of the edges."""
    rng = np.random.default_rng(seed)
    count = 6 * len(shape) ** 2 // 2 + 3
    places, heights = rng.uniform(0.2, 0.8, (count, len(shape))) * shape, rng.uniform(0.4, 1, count)
    return lambda *x: sum(
        height * gaussian(sigma)(*(one - at for one, at in zip(x, place, strict=True)))
        for place, height in zip(places, heights, strict=True)
    )


def texture(seed=0, grain=1.2):
    """Detail at all scales, everywhere."""

    def scene(*x):
        white = np.random.default_rng([seed, 1]).normal(size=np.broadcast(*x).shape)
        layers = [ndimage.gaussian_filter(white, grain * size, mode="wrap") for size in (1, 3)]
        return sum(layer / layer.std() for layer in layers)

    return scene


@dataclass(frozen=True)
class Pair:
    narrow: np.ndarray
    wide: np.ndarray
    stretch: object
    truth: np.ndarray
    clean: tuple  # both recordings without noise
    noise: tuple
    whole: np.ndarray  # the scene, with its surroundings
    kernels: tuple

    def solve(self, **options):
        return deconvolve(self.narrow, self.wide, self.stretch, **options)

    def changed(self, **fields):
        return replace(self, **fields)

    def gain(self, restored, where=...):
        """How much nearer to the truth `restored` is than the narrow recording, in dB."""
        before = np.mean((self.clean[0] - self.truth)[where] ** 2) + self.noise[0] ** 2
        return 10 * np.log10(before / np.mean((restored - self.truth)[where] ** 2))

    def ideal_gain(self):
        """That of a Wiener filter which knows the kernels, the noise and the scene's spectrum."""
        power = np.abs(np.fft.fftn(self.whole - self.whole.mean())) ** 2 / self.truth.size
        power *= self.truth.var() * self.truth.size / (self.whole.var() * self.whole.size)
        prior = ndimage.uniform_filter(power, 9 if power.ndim == 1 else 3, mode="wrap").clip(0)
        precision = sum(
            np.abs(np.fft.fftn(kernel, power.shape, range(power.ndim))) ** 2 / deviation**2
            for kernel, deviation in zip(self.kernels, self.noise, strict=True)
        )
        error = np.mean((power + prior**2 * precision) / (1 + prior * precision) ** 2)
        return self.gain(self.truth + np.sqrt(error))


def record(
    shape, scene=None, kernel=None, stretch=2, *, noise=0.003, shift=0, seed=0, radius=24
) -> Pair:
    """`noise` is a share of the narrow recording's range: one for both, or one for each."""
    ndim, scene, kernel = len(shape), scene or peaks(shape), kernel or gaussian(2)
    whole = scene(*np.ix_(*[np.arange(-radius, size + radius, dtype=float) for size in shape]))
    steps = np.broadcast_to(shift, ndim) / stretch

    def moved(*x):
        return kernel(*(one - step for one, step in zip(x, steps, strict=True)))

    both = sampled(kernel, radius, ndim), sampled(moved, radius, ndim, stretch)
    clean = tuple(signal.convolve(whole, one, "valid") for one in both)
    deviations = tuple(np.broadcast_to(noise, 2) * np.ptp(clean[0]))
    narrow, wide = map(np.random.default_rng(seed).normal, clean, deviations)
    truth = whole[(slice(radius, -radius),) * ndim]
    return Pair(narrow, wide, stretch, truth, clean, deviations, whole, both)


@cache
def usual(shape):
    """A few peaks under Gaussians of sigma 2 and 4 with 0.3% noise, and their default result."""
    pair = record(shape)
    pair.narrow.flags.writeable = pair.wide.flags.writeable = False
    return pair, pair.solve()


def unwarned(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)
        return function(*arguments, **options)


def centred(kernel, shape):
    """`kernel` padded or cut to `shape`, about its middle."""
    padded = np.pad(kernel, [(size, size) for size in shape])
    starts = [(whole - size) // 2 for whole, size in zip(padded.shape, shape, strict=True)]
    return padded[tuple(slice(at, at + size) for at, size in zip(starts, shape, strict=True))]


def kernel_error(found, expected):
    """The relative root-mean-square difference of two kernels of any odd sizes."""
    shape = np.maximum(found.shape, expected.shape)
    difference = centred(found, shape) - centred(expected, shape)
    return np.linalg.norm(difference) / np.linalg.norm(expected)


def assert_same(found, expected, share):
    assert_allclose(found, expected, rtol=0, atol=share * np.abs(expected).max())
