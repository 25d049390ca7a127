"""A result goes only as far from the recording as the posterior supports."""

import numpy as np
import pytest
from pairs import gaussian, record, texture, unwarned
from scipy import ndimage


def test_a_stretch_near_one_that_is_stated_too_small_does_no_harm():
    pair = record((900,), texture(grain=2.5), gaussian(2.5), 1.2, noise=0.002)
    result = unwarned(pair.changed(stretch=1.1).solve)
    assert result.diagnostics.held_back or result.diagnostics.stretch[0] > 1.15
    assert pair.gain(result.restored) > 6


@pytest.mark.parametrize("error", [0, 0.003])
def test_a_stretch_that_is_well_known_lifts_the_suspicion(error):
    pair = record((300,), texture(grain=0.5), gaussian(2.5), 1.1, noise=0.0005)
    doubted, trusted = unwarned(pair.solve), pair.solve(stretch_error=error)
    assert doubted.diagnostics.held_back
    assert pair.gain(trusted.restored) > pair.gain(doubted.restored) + 1


@pytest.mark.parametrize("shape", [(1500,), (170, 190)], ids=str)
def test_true_points_may_ring_boldly(shape):
    def points(*x):
        rng, scene = np.random.default_rng(3), np.zeros(np.broadcast(*x).shape)
        scene[tuple(rng.integers(0, size, 30) for size in scene.shape)] = rng.uniform(0.2, 1, 30)
        return ndimage.gaussian_filter(scene, 0.8)

    assert not record(shape, points, gaussian(2.5), noise=0.001).solve().diagnostics.held_back


@pytest.mark.xfail(reason="a wave with the ratio of the two kernels looks like a periodic object")
def test_pick_up_that_both_kernels_pass_is_not_amplified_in_silence():
    pair = record((300,), texture(grain=3), gaussian(3), 1.4, noise=0.015)
    hum = 3 * pair.noise[0] * np.sin(0.5 * np.arange(300))
    result = unwarned(pair.changed(narrow=pair.narrow + hum, wide=pair.wide + hum).solve)
    errors = [np.std(one - pair.truth) for one in (result.restored, pair.narrow + hum)]
    assert result.diagnostics.warnings or errors[0] < errors[1]
