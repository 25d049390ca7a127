"""Separate posts that stand inside one LIDAR beam, on patchy ground. Writes lidar.png."""

import numpy as np
from matplotlib.figure import Figure
from twinblur import lidar, simulate

WAVELENGTHS, ALTITUDE, SPEED = (905e-9, 1550e-9), 500.0, 299_792_458.0
stretch = WAVELENGTHS[1] / WAVELENGTHS[0]

# Stand-ins for two scans: two roofs, two pairs of posts, and a strip of dark asphalt.
heights, reflectance = np.zeros((96, 96)), np.ones((96, 96))
heights[12:38, 52:80], heights[60:84, 14:30] = 2, 1
heights[23:28, [20, 25]] = heights[[66, 71], 58:63] = 4
reflectance[44:54], reflectance[12:38, 66:80] = 0.3, 0.5

beam = simulate.antenna_array(6, fill=1)
random, times, intensities = np.random.default_rng(0), [], []
for pattern, gain in [(beam, 1000), (beam.stretched(stretch), 300)]:
    light = simulate.blur(reflectance, pattern)
    ranges = (
        random.normal(simulate.blur(reflectance * (ALTITUDE - heights), pattern), 0.002) / light
    )
    ranges[random.random(ranges.shape) < 0.02] = np.nan  # dropouts
    times.append(2 * ranges / SPEED)
    intensities.append(gain * random.normal(light, 0.002))

surface = lidar.topography(*times, stretch, intensities=intensities, altitude=ALTITUDE)
print(surface)

maps = {"recorded": ALTITUDE - SPEED * times[0] / 2, "restored": surface.heights, "true": heights}
figure = Figure(figsize=(10, 2.7), layout="constrained")
*panels, cut = figure.subplots(1, 4)
for axes, (name, values) in zip(panels, maps.items(), strict=True):
    profile = np.nanmean(values[24:27], axis=0)
    print(
        f"{name}: RMS error {np.sqrt(np.nanmean((values - heights) ** 2)):.2f} m; "
        f"{profile[[20, 25]].mean():.2f} m at the posts, {profile[22:24].mean():.2f} m between"
    )
    picture = axes.imshow(values, vmin=0, vmax=2.5)
    axes.set(title=name, xticks=[], yticks=[])
    cut.plot(range(10, 36), profile[10:36], label=name)
figure.colorbar(picture, ax=panels, label="height (m)")
cut.set(title="across two posts", xlabel="scan step", ylim=(None, 6.5))
cut.legend(frameon=False, fontsize=8, ncols=2)
figure.savefig("lidar.png", dpi=100)
