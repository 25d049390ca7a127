"""Seeded random cubes: maps, spectra, kernel, range and noise, with the troubles of real ones."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scenes import OBJECTS, kernel_of
from scipy import fft, ndimage, special
from twinblur import simulate

MARGIN = 40
KERNELS = ["gaussian", "sombrero", "airy", "obscured", "moffat", "tailed", "disc"]
# The chance of each. The last three leave the kernel untold.
TROUBLES = {
    "lines": 0.2,  # sources that are in one band alone
    "gradient": 0.2,  # a spectral index that varies from place to place
    "pixels": 0.15,  # a blur that does not widen, on top of the kernel
    "drift": 0.1,
    "exponent": 0.15,  # which is fitted
    "misstated": 0.1,  # an exponent that is not quite 1
    "photons": 0.15,
    "correlated": 0.1,  # noise that went through the kernel
    "missing": 0.15,
    "spikes": 0.1,
    "unrelated": 0.04,
    "constant": 0.05,
    "narrow": 0.05,
}


class Case(NamedTuple):
    name: str
    troubles: list[str]
    cube: np.ndarray
    truth: np.ndarray
    flawless: np.ndarray  # the cube without its spikes and gaps
    stretch: np.ndarray
    exponent: float | str
    kernel: simulate.Kernel
    power: float
    width: float  # of the first band's kernel at half its height, as the mean over both axes
    alone: np.ndarray  # each band restored by itself, with its true kernel and powers


def diffraction(sigma, hole):
    grid = np.linspace(-16, 16, 129)
    r = 1.37 * np.hypot(*np.meshgrid(grid, grid)) + 1e-9
    field = (special.j1(r) - hole * special.j1(hole * r)) / r
    return simulate.from_samples(field**2 * np.exp(-((r / 18) ** 6)), step=sigma / 4)


def spectrum(rng, x):
    peaks = sum(
        rng.uniform(0.2, 1) * np.exp(-(((x - rng.uniform()) / rng.uniform(0.03, 0.3)) ** 2))
        for _ in range(rng.integers(4))
    )
    return rng.uniform(0.1, 1) * np.exp(rng.normal(0, 1) * (x - 0.5)) + peaks


def scene_of(rng, x, shape, troubles):
    def image():
        values = OBJECTS[rng.integers(len(OBJECTS))](rng, shape)
        return (values - values.min()) / np.ptp(values)

    if "unrelated" in troubles:
        return np.array([image() for _ in x])
    scene = sum(
        rng.uniform(0.2, 1) * spectrum(rng, x)[:, None, None] * image()
        for _ in range(rng.integers(1, 6))
    )
    if "gradient" in troubles:
        scene = scene * np.exp(rng.uniform(1, 3) * (x[:, None, None] - 0.5) * (image() - 0.5))
    if "lines" in troubles:
        for band in rng.integers(len(x), size=rng.integers(1, 6)):
            source = np.zeros(shape)
            source[tuple(rng.integers(MARGIN, size - MARGIN) for size in shape)] = 1
            source = ndimage.gaussian_filter(source, rng.uniform(0.8, 3))
            scene[band] += rng.uniform(0.3, 2) * scene.max() * source / source.max()
    return scene / scene.max()


def wiener(scene, transfers, noise):
    """It sees past the frame's edges, which no real restoration does."""
    shape = scene.shape[1:]
    radii = np.hypot(fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1]))
    rings = np.round(radii * min(shape) / 2).astype(int)
    x, n = fft.rfft2(scene), fft.rfft2(noise)
    counts = np.maximum(np.bincount(rings.ravel()), 1)
    power, floor = (
        np.array(
            [(np.bincount(rings.ravel(), np.abs(one).ravel() ** 2) / counts)[rings] for one in both]
        )
        for both in (x, n)
    )
    gain = transfers.conj() * power / (np.abs(transfers) ** 2 * power + floor)
    return fft.irfft2(gain * (transfers * x + n), shape)


def half_height_width(kernel):
    fine = kernel.stretched(8).sample((255, 255))
    return np.sqrt(np.prod([(fine.max(axis) > fine.max() / 2).sum() for axis in (0, 1)])) / 8


def draw(seed):
    rng = np.random.default_rng(seed)
    troubles = [name for name, chance in TROUBLES.items() if rng.random() < chance]
    bands = int(np.exp(rng.uniform(np.log(3), np.log(80))))
    frame = rng.integers(32, 128, 2)
    shape, inside = tuple(frame + 2 * MARGIN), (..., *[slice(MARGIN, -MARGIN)] * 2)
    span = rng.uniform(1.02, 1.15) if "narrow" in troubles else np.exp(rng.uniform(0.3, 1.7))
    x = np.linspace(0, 1, bands)
    stretch = span**x if rng.random() < 0.5 else 1 / (1 + (1 / span - 1) * x)
    sigma = rng.uniform(0.8, max(1, min(2.5, frame.min() / 10 / span)))
    name = KERNELS[rng.integers(len(KERNELS))]
    holes = {"airy": 0, "obscured": rng.uniform(0.2, 0.5)}
    kernel = diffraction(sigma, holes[name]) if name in holes else kernel_of(name, sigma, 2, rng)

    power = rng.uniform(0.85, 1.15) if "misstated" in troubles else 1
    power = rng.uniform(0.6, 1.3) if "exponent" in troubles else power
    real = np.ones(bands) if "constant" in troubles else stretch**power
    fy, fx = fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1])
    transfers = np.array([kernel.stretched(m).transfer(fy, fx) for m in real])
    if "pixels" in troubles:
        transfers = transfers * np.sinc(fy) * np.sinc(fx)
    if "drift" in troubles:
        dy, dx = rng.normal(0, 0.4, 2)
        transfers = transfers * np.exp(2j * np.pi * (x[:, None, None] - 0.5) * (dy * fy + dx * fx))
    scene = scene_of(rng, x, shape, troubles)
    clean = fft.irfft2(transfers * fft.rfft2(scene), shape)

    noise = rng.standard_normal(clean.shape)
    if "correlated" in troubles:
        blurred = fft.irfft2(transfers * fft.rfft2(rng.standard_normal(clean.shape)), shape)
        noise = blurred / blurred.std((1, 2), keepdims=True) + 0.1 * noise
    if "photons" in troubles:
        noise *= np.sqrt(0.05 + np.abs(clean) / clean.mean())
    level = 10 ** (rng.uniform(-2.5, -0.7) + rng.normal(0, 0.4) * (x - 0.5))
    level *= scene[inside].std((1, 2)).mean() * rng.lognormal(0, 0.1, bands)
    noise *= level[:, None, None]
    flawless = (clean + noise)[inside]
    cube = flawless.copy()
    if "spikes" in troubles:
        hit = rng.random(cube.shape[rng.integers(2) :]) < 10 ** rng.uniform(-4, -2.5)
        cube += hit * rng.lognormal(0, 0.5, hit.shape) * 5 * flawless.std()
    if "missing" in troubles:
        rows, columns = np.indices(frame)
        cube[:, rows + columns < rng.uniform(0, 0.5) * frame.min()] = np.nan
        cube[rng.random(cube.shape) < rng.uniform(0, 0.02)] = np.nan
        cube[rng.integers(bands, size=bands // 8)] = np.nan
    return Case(
        f"{seed}: {bands} x {frame[0]} x {frame[1]}, {name} {sigma:.1f} by {span:.2f}",
        troubles,
        cube,
        scene[inside],
        flawless,
        stretch,
        "auto" if "exponent" in troubles else 1,
        kernel,
        power * ("constant" not in troubles),
        half_height_width(kernel),
        wiener(scene, transfers, noise)[inside],
    )
