"""What share of twinblur's 95% intervals cover the truth, by simulation.

    python benchmarks/coverage.py [trials of each row, by default 60 spectra or 12 images]

Every trial draws a new object, kernel, stretch and noise level. The recordings are made with
SciPy. The exit status is 1 if any share lies outside 90 to 98%.
"""

from __future__ import annotations

import sys
import warnings
from typing import NamedTuple

import numpy as np
import twinblur
from scipy import ndimage, signal

MARK = 0.90, 0.98
Z_95 = 1.96
RADIUS = 30
KERNEL_BODY = 0.05  # of the peak; in the empty tails every interval covers


class Row(NamedTuple):
    shape: tuple[int, ...]
    scene: str
    wrong_by: float = 0.0  # the standard deviation of the stated stretch, over the true one
    admitted: bool = True  # whether that is passed as stretch_error


ROWS = [
    Row(shape, *rest)
    for shape in ((256,), (64, 64))
    for rest in (("peaks",), ("texture",), ("texture", 0.03), ("texture", 0.03, False))
]


def draw_scene(kind: str, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    if kind == "peaks":
        points = rng.uniform(0.3, 1, shape) * (rng.random(shape) < 0.04 / len(shape) ** 2)
        return ndimage.gaussian_filter(points, 1.5)
    layers = (ndimage.gaussian_filter(rng.normal(size=shape), grain) for grain in (1, 4))
    return sum(layer / layer.std() for layer in layers)


def draw_kernels(ndim: int, stretch: float, rng: np.random.Generator) -> list[np.ndarray]:
    """The narrow and the wide kernel: two Gaussians about a centroid of 0."""
    sigma, minor, gap = rng.uniform(1.3, 2.2), rng.uniform(0, 0.4), rng.uniform(-3, 3, ndim)
    x = np.moveaxis(np.indices((2 * RADIUS + 1,) * ndim), 0, -1) - RADIUS
    kernels = [
        sum(
            share * np.exp(-((x / factor - place) ** 2).sum(-1) / (2 * sigma**2))
            for share, place in ((1 - minor, -minor * gap), (minor, (1 - minor) * gap))
        )
        for factor in (1, stretch)
    ]
    return [kernel / kernel.sum() for kernel in kernels]


def middle(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    margins = (np.array(array.shape) - shape) // 2
    return array[tuple(slice(at, at + size) for at, size in zip(margins, shape, strict=True))]


def trial(row: Row, seed: int) -> tuple[float, float] | None:
    """The shares covered of the object and of the kernel, unless the result has a warning."""
    rng = np.random.default_rng(seed)
    stretch, noise = rng.uniform(1.6, 2.6), 10 ** rng.uniform(-3, -2)
    kernels = draw_kernels(len(row.shape), stretch, rng)
    scene = draw_scene(row.scene, tuple(3 * size + 2 * RADIUS for size in row.shape), rng)
    clean = np.array([middle(signal.fftconvolve(scene, one, "same"), row.shape) for one in kernels])
    narrow, wide = rng.normal(clean, noise * np.ptp(clean[0]))
    stated = stretch * (1 + row.wrong_by * rng.normal())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", twinblur.ModelWarning)
        result = twinblur.deconvolve(
            narrow, wide, stated, errors=True, stretch_error=row.admitted * row.wrong_by * stated
        )
    if result.diagnostics.warnings:
        return None
    target = middle(signal.fftconvolve(scene, result.resolution_kernel, "same"), row.shape)
    kernel = middle(np.pad(kernels[0], max(result.kernel.shape)), result.kernel.shape)
    body = kernel > KERNEL_BODY * kernel.max()
    return (
        np.mean(np.abs(result.restored - target) <= Z_95 * result.restored_error),
        np.mean((np.abs(result.kernel - kernel) <= Z_95 * result.kernel_error)[body]),
    )


def coverage(row: Row, trials: int) -> np.ndarray:
    """A line of two shares for each trial without a warning."""
    return np.array([shares for seed in range(trials) if (shares := trial(row, seed))])


def main() -> int:
    missed = False
    for row in ROWS:
        trials = int(sys.argv[1]) if sys.argv[1:] else 60 if len(row.shape) == 1 else 12
        shares = coverage(row, trials)
        means, errors = shares.mean(0), shares.std(0, ddof=1) / np.sqrt(len(shares))
        fails = row.admitted and not all(MARK[0] <= mean <= MARK[1] for mean in means)
        missed |= fails
        stretch = f"{row.wrong_by:.0%} off, {'admitted' if row.admitted else 'not admitted'}"
        print(
            f"{' x '.join(map(str, row.shape)):8}{row.scene:8}"
            f" stretch {stretch if row.wrong_by else 'exact':21}"
            f" object {means[0]:.1%} +- {errors[0]:.1%}, kernel {means[1]:.1%} +- {errors[1]:.1%},"
            f" {trials - len(shares)} of {trials} warned{'  MISSED' * fails}",
            flush=True,
        )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
