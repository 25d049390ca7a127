"""Noise that grows with the signal, or was resampled, costs little and raises no warning."""

import numpy as np
import pytest
from pairs import kernel_error, record, tailed, texture
from scipy import ndimage

IMAGE = (128, 128)


def galaxy(y, x):
    return np.exp(-np.hypot((y - 64) / 5, (x - 64) / 16)) * (1 + 0.25 * texture()(y, x))


def with_noise(pair, deviation, seed, prior="smooth"):
    narrow, wide = np.random.default_rng(seed).normal(pair.clean, deviation)
    return pair.changed(narrow=narrow, wide=wide).solve(prior=prior)


@pytest.mark.parametrize("power", [0.5, 1], ids=["photons", "proportional"])
def test_noise_that_sits_on_one_source(power):
    pair = record(IMAGE, galaxy, tailed(1.3, 1.5), 1.6)
    top = pair.clean[0].max()
    brightness = np.clip(pair.clean / top, 0, None)
    uneven = 0.01 * top * np.hypot(0.05, brightness**power)
    even = np.sqrt(np.mean(uneven**2))
    # The yardstick is one filter, which sees only the noise's mean.
    cases = (even, "linear"), (uneven, "linear"), (uneven, "smooth")
    results = [[with_noise(pair, one, seed, prior) for seed in (1, 2)] for one, prior in cases]
    gains = np.mean([[pair.gain(one.restored) for one in two] for two in results], axis=1)
    assert min(gains[1:]) > gains[0] - 0.6
    assert all(kernel_error(one.kernel, pair.kernels[0]) < 0.1 for one in results[1])


def test_resampled_noise_over_the_side_lobes_of_a_disc():
    def disc(y, x):
        return 1 / (1 + np.exp(np.minimum(8 * (np.hypot(y, x) - 3.3), 50)))

    pair = record(IMAGE, texture(grain=0.7), disc)
    coarse = np.random.default_rng(1).normal(0, pair.noise[1] / 2, (68, 68))
    noise = ndimage.map_coordinates(coarse, np.indices(IMAGE) / 2 + 0.3, order=1)
    result = pair.changed(wide=pair.clean[1] + noise).solve()
    assert max(result.diagnostics.misfit) < 1.3
    assert pair.gain(result.restored) > pair.gain(pair.solve().restored) - 0.3
