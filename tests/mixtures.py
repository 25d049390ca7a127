"""Sums of Gaussians: objects and kernels whose convolutions and spectra have closed forms."""

from dataclasses import dataclass

import numpy as np
from hypothesis import strategies as st


@dataclass(frozen=True)
class Mixture:
    parts: tuple  # of (weight, mean, covariance)

    def stretched(self, stretch):
        scale = np.outer(stretch, stretch)
        return Mixture(tuple((w, mean * stretch, cov * scale) for w, mean, cov in self.parts))

    def convolved(self, other):
        pairs = ((a, b) for a in self.parts for b in other.parts)
        return Mixture(tuple((a[0] * b[0], a[1] + b[1], a[2] + b[2]) for a, b in pairs))

    def sampled(self, shape):
        x = np.stack(np.meshgrid(*[np.arange(n) - n // 2 for n in shape], indexing="ij"), -1)
        total = 0
        for weight, mean, cov in self.parts:
            exponent = (((x - mean) @ np.linalg.inv(cov)) * (x - mean)).sum(-1)
            total += weight * np.exp(-exponent / 2) / np.sqrt(np.linalg.det(2 * np.pi * cov))
        return total

    def spectrum(self, shape, scale=1):
        """On the grid of `fftn`, with each frequency times `scale`."""
        grids = np.meshgrid(*[2 * np.pi * np.fft.fftfreq(n) for n in shape], indexing="ij")
        w = np.stack(grids, -1) * scale
        return sum(
            weight * np.exp(-1j * (w @ mean) - ((w @ cov) * w).sum(-1) / 2)
            for weight, mean, cov in self.parts
        )


def gaussian(sigma, ndim):
    return Mixture(((1.0, np.zeros(ndim), sigma**2 * np.eye(ndim)),))


@st.composite
def mixtures(draw, ndim, sigmas, spread):
    """Lopsided and tilted, with sum 1 and centroid 0.

    The heavier part is also the narrower one, so the spectrum has no zeros.
    """

    def per_axis(low, high):
        return np.array([draw(st.floats(low, high)) for _ in range(ndim)])

    sigma, gap = per_axis(*sigmas), per_axis(-spread, spread)
    tilt, minor = draw(st.floats(-0.2, 0.2)), draw(st.floats(0.05, 0.3))
    cov = np.outer(sigma, sigma) * np.where(np.eye(ndim), 1, tilt)
    return Mixture(((1 - minor, -minor * gap, cov), (minor, (1 - minor) * gap, 1.2 * cov)))


def objects(ndim):
    return mixtures(ndim, (2.4, 2.8), spread=6)


def kernels(ndim):
    return mixtures(ndim, (1.5, 1.7), spread=2)


@dataclass(frozen=True)
class Experiment:
    scene: Mixture
    kernel: Mixture
    stretch: tuple
    shape: tuple

    def recordings(self):
        both = self.kernel, self.kernel.stretched(np.array(self.stretch))
        return [self.scene.convolved(kernel).sampled(self.shape) for kernel in both]


@st.composite
def experiments(draw, ndim):
    stretch = tuple(draw(st.floats(1.4, 2.4)) for _ in range(ndim))
    shape = tuple(draw(st.integers(112, 125)) for _ in range(ndim))
    return Experiment(draw(objects(ndim)), draw(kernels(ndim)), stretch, shape)
