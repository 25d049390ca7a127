"""Draws `docs/cube.png`: a JWST MIRI cube of NGC 7469, before and after.

The data are others', and `docs/cubes.md` says whose. Give a file that holds the cube as `galaxy`,
its wavelengths as `microns`, and a cube of a star on the same grid as `star`.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import twinblur

PIXEL = 0.35  # arcseconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    arrays = np.load(parser.parse_args().file)
    cube, microns = arrays["galaxy"], arrays["microns"]
    result = twinblur.deconvolve_cube(cube, 0.033 * microns + 0.106)
    print(result)
    beam = result.estimate.apply(cube, 0.033 * microns + 0.106, resolution=2)
    figure, rows = plt.subplots(2, 4, figsize=(10, 5.2), layout="constrained")
    titles = "Recorded", "Restored", "Restored to a beam of 0.7″", "The PSF that was found"
    for row, band in zip(rows, (0, -1), strict=True):
        kernel = np.pad(result.kernel_at(band), 10)
        kernel = kernel[tuple(slice(size // 2 - 9, size // 2 + 10) for size in kernel.shape)]
        images = [one[band] - cube[band].min() for one in (cube, result.restored, beam.restored)]
        for axes, image in zip(row, [*images, 0.4 * kernel * images[0].sum()], strict=True):
            shown = np.arcsinh(150 * image / images[0].sum())
            axes.imshow(shown, cmap="magma", origin="lower", vmin=-0.1, vmax=3.3)
            axes.set(xticks=[], yticks=[])
        row[0].set_ylabel(f"{microns[band]:.1f} µm")
    for axes, title in zip(rows[0], titles, strict=True):
        axes.set_title(title)
    rows[1, 0].plot([1, 1 + 1 / PIXEL], [1, 1], color="white")
    rows[1, 0].text(1, 1.4, "1″", color="white")
    figure.savefig(Path(__file__).parents[1] / "docs/cube.png", dpi=90)


if __name__ == "__main__":
    main()
