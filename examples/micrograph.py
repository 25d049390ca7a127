"""Sharpen a micrograph taken at full and at half aperture. Writes micrograph.tif and .png."""

import numpy as np
import twinblur
from twinblur import io, simulate

# Stand-ins for two exposures of fluorescent vesicles. For your own, use io.read and io.align.
random = np.random.default_rng(3)
y, x = np.indices((260, 260))
sample = np.full(y.shape, 200.0)
for row, column, radius in random.uniform((0, 0, 4), (260, 260, 18), (45, 3)):
    sample += 4000 * np.exp(-(((np.hypot(y - row, x - column) - radius) / 1.8) ** 2))
pair = simulate.pair(sample, simulate.sombrero(7), stretch=2, noise=12, seed=random, margin=30)
narrow, wide = (
    io.Recording(counts, pixel_size=(0.04, 0.04), unit="µm", dims="YX", label="counts")
    for counts in (pair.narrow, pair.wide)
)

# Half the numerical aperture makes the Airy pattern twice as wide.
result = twinblur.deconvolve(narrow.data, wide.data, stretch=2)
print(result)
io.write("micrograph.tif", result.restored, like=narrow, overwrite=True)
result.plot("micrograph.png", like=narrow)

before, after = np.std(narrow.data - pair.truth), np.std(result.restored - pair.truth)
print(f"RMS error: {before:.0f} counts recorded, {after:.0f} restored")
