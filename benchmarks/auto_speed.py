"""The time of each prior on a 512 x 512 pair, against 100 Richardson-Lucy steps in scikit-image.

twinblur's times include the blind kernel fit; scikit-image is handed the kernel.
"""

import timeit
from functools import partial

import numpy as np
import twinblur
from scipy import ndimage
from skimage import color, data, restoration

SIGMA, STRETCH, NOISE = 2.0, 2, 0.005


def seconds(work):
    return min(timeit.repeat(work, number=1, repeat=2))


def main():
    sky = color.rgb2gray(data.hubble_deep_field()[:512, :512])
    profile = np.exp(-(np.arange(-7, 8) ** 2) / (2 * SIGMA**2))
    kernel = np.outer(profile, profile) / profile.sum() ** 2
    rng = np.random.default_rng(0)
    print("| Object | Type | smooth | edges | sparse | auto | Richardson-Lucy |")
    print("|---" * 7 + "|")
    for name, scene, dtype in [
        ("Photograph", data.camera() / 255, np.float64),
        ("Star field", sky, np.float32),
    ]:
        blurred = [ndimage.gaussian_filter(scene, m * SIGMA) for m in (1, STRETCH)]
        pair = [(y + NOISE * rng.standard_normal(y.shape)).astype(dtype) for y in blurred]
        times = [
            seconds(partial(twinblur.deconvolve, *pair, STRETCH, prior=prior))
            for prior in ("smooth", "edges", "sparse", "auto")
        ]
        peer = partial(restoration.richardson_lucy, pair[0].clip(0), kernel.astype(dtype), 100)
        cells = " | ".join(f"{time:.2f} s" for time in [*times, seconds(peer)])
        print(f"| {name} | {np.dtype(dtype)} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
