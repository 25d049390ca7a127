"""Time `twinblur.restoration` against `skimage.restoration`."""

from __future__ import annotations

import sys
import timeit
from functools import partial

import numpy as np
import skimage.restoration
import twinblur.restoration
from scipy import ndimage, signal

SIZE = 1024
SETTINGS = {"wiener": (0.01,), "richardson_lucy": (30,), "unsupervised_wiener": ()}


def compare(dtype: str) -> None:
    rng = np.random.default_rng(0)
    profile = signal.windows.gaussian(25, 2.5)
    psf = (np.outer(profile, profile) / profile.sum() ** 2).astype(dtype)
    scene = 0.2 + 0.6 * (ndimage.gaussian_filter(rng.normal(size=(SIZE, SIZE)), 8) > 0)
    image = rng.normal(ndimage.gaussian_filter(scene, 2.5, mode="wrap"), 0.01).astype(dtype)
    for name, setting in SETTINGS.items():
        ours, theirs = (
            min(
                timeit.repeat(
                    partial(function, image, psf, *setting, clip=False), number=1, repeat=3
                )
            )
            for function in (
                getattr(twinblur.restoration, name),
                getattr(skimage.restoration, name),
            )
        )
        print(
            f"{name} {SIZE} x {SIZE}, {dtype}: {1e3 * ours:.0f} ms, "
            f"scikit-image {1e3 * theirs:.0f} ms, {theirs / ours:.1f} times as fast"
        )


if __name__ == "__main__":
    for dtype in sys.argv[1:] or ["float32", "float64"]:
        compare(dtype)
