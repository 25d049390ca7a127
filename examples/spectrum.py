"""Split Raman lines that two slit widths both fail to resolve. Writes spectrum.csv and .png."""

import numpy as np
import twinblur
from twinblur import io, simulate

# Stand-ins for two measurements. For your own: narrow, wide = io.align(io.read(a), io.read(b))
shift = np.arange(900, 1200, 0.5)
lines = {985: 500, 992: 800, 1031: 350, 1080: 600, 1086: 550, 1150: 250}
sample = 40 + sum(height / (1 + ((shift - place) / 1.8) ** 2) for place, height in lines.items())
pair = simulate.pair(sample, simulate.gaussian(5), stretch=2, noise=1, seed=1, margin=40)
narrow, wide = (
    io.Recording(counts, x=shift[40:-40], x_label="Raman shift (cm⁻¹)", unit="cm⁻¹", label="counts")
    for counts in (pair.narrow, pair.wide)
)

result = twinblur.deconvolve(narrow.data, wide.data, stretch=2, errors=True)
print(result)
io.write("spectrum.csv", result.restored, like=narrow, error=result.restored_error, overwrite=True)
result.plot("spectrum.png", like=narrow)

before, after = np.std(narrow.data - pair.truth), np.std(result.restored - pair.truth)
print(f"RMS error: {before:.1f} counts recorded, {after:.1f} restored")
