"""The time and memory of `deconvolve_cube` on float32 cubes of 256 x 256, up to 2,000 bands.

The peer is 30 steps of scikit-image's `richardson_lucy` on one band. Times are processor time on
one thread, and memory is the peak of a new process, the cube itself included.
"""

from __future__ import annotations

import sys
import time

import numpy as np
import twinblur
from memory import extra_memory
from random_cubes import scene_of
from scipy import fft
from skimage.restoration import richardson_lucy

SIDE, MARGIN, BANDS = 256, 32, (24, 200, 2000)
MOST_MEMORY, MOST_GROWTH = 4, 10  # of the last cube: in cubes, and in times of the one before


def cube_of(bands):
    rng, shape = np.random.default_rng(0), (SIDE + 2 * MARGIN,) * 2
    knots, stretch = np.linspace(0, 1, 24), np.linspace(1, 3, bands)
    scene = fft.rfft2(scene_of(rng, knots, shape, []))
    squares = fft.fftfreq(shape[0])[:, None] ** 2 + fft.rfftfreq(shape[1]) ** 2
    cube = np.empty((bands, SIDE, SIDE), np.float32)
    for band, place, m in zip(cube, np.linspace(0, 23, bands), stretch, strict=True):
        sharp = (1 - place % 1) * scene[int(place)] + place % 1 * scene[int(np.ceil(place))]
        blurred = fft.irfft2(sharp * np.exp(-2 * (np.pi * 1.2 * m) ** 2 * squares), shape)
        band[:] = blurred[MARGIN:-MARGIN, MARGIN:-MARGIN] + rng.normal(0, 0.01, band.shape)
    return cube, stretch


def timed(work, *arguments, **options):
    start = time.process_time()
    return work(*arguments, **options), time.process_time() - start


def main():
    times = []
    for bands in BANDS:
        cube, stretch = cube_of(bands)
        result, seconds = timed(twinblur.deconvolve_cube, cube, stretch, workers=1)
        peer = min(timed(richardson_lucy, cube[0], result.kernel, 30)[1] for _ in range(3))
        memory = 1 + extra_memory((cube, stretch), {}, "deconvolve_cube") * 2**20 / cube.nbytes
        times.append(seconds)
        print(
            f"{bands:5} bands: {seconds:5.1f} s, {seconds / bands / peer:.2f} of the peer's time "
            f"for each band; memory {memory:.1f} cubes; width "
            f"{result.diagnostics.kernel_width[0].mean() / (2.355 * 1.2) - 1:+.1%}",
            flush=True,
        )
    return int(memory > MOST_MEMORY or times[-1] > MOST_GROWTH * times[-2])


if __name__ == "__main__":
    sys.exit(main())
