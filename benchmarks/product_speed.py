"""Time `product.solve` against the same formulas on `scipy.signal.zoom_fft`."""

from __future__ import annotations

import timeit

import numpy as np
from scipy import fft, signal
from twinblur import product

SIZE, TERMS, STRETCH, WEIGHT = 1024, 8, 2.0, 1e-6


def zoomed_spectrum(samples: np.ndarray, scale: float) -> np.ndarray:
    """The spectrum at `scale` times the FFT's frequencies, about the centre, and 1 at 0."""
    spectrum = samples / samples.sum()
    for axis, size in enumerate(samples.shape):
        frequencies = scale * fft.fftshift(fft.fftfreq(size))
        band = [frequencies[0], frequencies[-1]]
        spectrum = signal.zoom_fft(spectrum, band, size, fs=1, endpoint=True, axis=axis)
        phases = np.exp(2j * np.pi * frequencies * (size // 2))
        spectrum *= np.expand_dims(phases, 1 - axis)
    return spectrum


def solve_with_scipy(narrow: np.ndarray, wide: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    first = fft.fftshift(fft.fft2(fft.ifftshift(narrow))) / narrow.sum()
    numerator, divisor = first.astype(complex), np.ones(narrow.shape, complex)
    for term in range(1, TERMS + 1):
        numerator *= zoomed_spectrum(narrow, STRETCH**-term)
        divisor *= zoomed_spectrum(wide, STRETCH**-term)
    scene = divisor.conj() * numerator / (abs(divisor) ** 2 + WEIGHT)
    kernel = scene.conj() * first / (abs(scene) ** 2 + WEIGHT)
    scene, kernel = (fft.fftshift(fft.ifft2(fft.ifftshift(s))).real for s in (scene, kernel))
    return scene * narrow.sum(), kernel


def spot(sigma: float, dtype: type) -> np.ndarray:
    profile = np.exp(-0.5 * ((np.arange(SIZE) - SIZE // 2) / sigma) ** 2)
    return np.outer(profile, profile).astype(dtype)


def compare(dtype: type) -> None:
    narrow, wide = (spot(np.hypot(20, sigma), dtype) for sigma in (15, 15 * STRETCH))
    weights = {"regularization": WEIGHT, "kernel_regularization": WEIGHT}

    def ours() -> np.ndarray:
        return product.solve(narrow, wide, STRETCH, terms=TERMS, **weights).restored

    with fft.set_workers(-1):
        expected = solve_with_scipy(narrow, wide)[0]
        peer_time = min(timeit.repeat(lambda: solve_with_scipy(narrow, wide), number=1, repeat=2))
    np.testing.assert_allclose(ours(), expected, atol=1e-4 * expected.max())
    our_time = min(timeit.repeat(ours, number=1, repeat=3))
    print(
        f"product.solve {SIZE} x {SIZE}, {TERMS} terms, {np.dtype(dtype)}: {our_time:.3f} s, "
        f"zoom_fft {peer_time:.3f} s, {peer_time / our_time:.1f} times as fast"
    )


if __name__ == "__main__":
    compare(np.float32)
    compare(np.float64)
