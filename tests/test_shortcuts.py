"""Large, thin and deep frames take quicker paths, which must lose nothing against the truth."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pairs import FWHM, assert_same, gaussian, record, texture
from scipy import ndimage
from twinblur import Plan, estimate_kernel

LARGE = (460, 500)


@cache
def large():
    pair = record(LARGE, texture(), gaussian(1.5), radius=16)
    estimate = estimate_kernel(pair.narrow, pair.wide, 2)
    return pair, Plan(estimate, LARGE)


def oval(*sigmas):
    return lambda *x: gaussian(1)(*(one / sigma for one, sigma in zip(x, sigmas, strict=True)))


@pytest.mark.parametrize("shape", [(16, 3000), (3000, 16)], ids=str)
def test_a_thin_frame_gives_the_kernel_across_it_too(shape):
    sigmas = [0.9 if size == 16 else 2 for size in shape]
    pair = record(shape, texture(grain=0.8), oval(*sigmas), radius=18)
    result = pair.solve()
    assert result.diagnostics.width == pytest.approx(FWHM * np.array(sigmas), rel=0.08)
    assert pair.gain(result.restored) > pair.ideal_gain() - 1


@pytest.mark.parametrize("shape", [(14, 24_000), (24_000, 14)], ids=str)
def test_a_long_thin_frame_has_no_seams(shape):
    sigmas, along = [0.9 if size == 14 else 2 for size in shape], int(np.argmax(shape))
    pair = record(shape, texture(grain=0.8), oval(*sigmas), radius=18)
    estimate = estimate_kernel(pair.narrow, pair.wide, 2)
    restored = Plan(estimate, shape)(pair.narrow, pair.wide)
    assert_array_equal(Plan(estimate, shape, workers=1)(pair.narrow, pair.wide), restored)
    # A part that is short enough to be solved at once, and spans several pieces.
    *part, found = (one.take(range(9000), along) for one in (pair.narrow, pair.wide, restored))
    difference = (found - Plan(estimate, found.shape)(*part)).take(range(100, 8900), along)
    assert np.abs(difference).max() < 0.15 * np.std(restored - pair.truth)


def test_a_frame_that_auto_restores_in_tiles_has_no_seams():
    def patches(*x):
        return np.tanh(3 * texture(grain=3)(*x))

    pair = record((700, 760), patches, gaussian(1.6), noise=0.01, radius=16)
    smooth, auto = (pair.solve(prior=prior).restored - pair.truth for prior in ("smooth", "auto"))
    for axis in (0, 1):
        assert np.all((np.std(auto, axis) < 0.85 * np.std(smooth, axis))[8:-8])


def test_a_large_volume_is_restored_to_its_faces_and_alike_each_time():
    shape, sigmas = (56, 130, 130), (1.7, 1.2, 1.4)
    pair = record(shape, texture(grain=0.9), oval(*sigmas), radius=13)
    estimate = estimate_kernel(pair.narrow, pair.wide, 2)
    assert estimate.diagnostics.width == pytest.approx(FWHM * np.array(sigmas), rel=0.03)
    plan = Plan(estimate, shape)
    restored = plan(pair.narrow, pair.wide)
    assert pair.gain(restored) > pair.ideal_gain() - 0.7
    for face in (np.s_[:3], np.s_[:, -3:], np.s_[..., :3]):
        assert pair.gain(restored, face) > 0.5 * pair.gain(restored)
    assert_array_equal(plan(pair.narrow, pair.wide), restored)


@pytest.mark.parametrize(("degrees", "dtype"), [(0.3, np.float32), (2, np.float64)])
def test_a_large_frame_may_be_turned_and_shaded(degrees, dtype):
    pair, plan = large()
    y, x = np.ix_(*(np.linspace(-1, 1, size) for size in LARGE))
    wide = ndimage.rotate(pair.clean[1], degrees, reshape=False, order=5, mode="mirror")
    wide = wide * (1 + 0.1 * x - 0.08 * y * y) + (pair.wide - pair.clean[1])
    wide[200:204, 300:303] = np.nan
    result = pair.changed(narrow=pair.narrow.astype(dtype), wide=wide.astype(dtype)).solve()
    assert {"geometry", "gain"} <= set(result.diagnostics.departures)
    assert pair.gain(result.restored) > pair.gain(plan(pair.narrow, pair.wide)) - 0.3


def test_holes_and_lone_missing_samples_are_filled_together():
    (pair, plan), mask = large(), np.zeros(LARGE, bool)
    mask[:14, 40:60] = mask[18, 62] = mask[300, 7] = mask[-1, -1] = True
    restored, clean = plan(pair.narrow, pair.wide, mask=mask), plan(pair.narrow, pair.wide)
    assert np.std((restored - pair.truth)[mask]) < np.std(pair.truth)
    far = ~ndimage.binary_dilation(mask, iterations=25)
    assert np.std((restored - clean)[far]) < 0.05 * np.std(clean - pair.truth)


@pytest.mark.parametrize("most", [1.3, 6])
def test_a_noise_map_beats_ignoring_it_and_is_left_as_it_was(most):
    pair, plan = large()
    deviations = pair.noise[0] * np.geomspace(1, most, LARGE[1]) * np.ones(LARGE)
    narrow, wide = map(np.random.default_rng(1).normal, pair.clean, [deviations] * 2)
    deviations[5, 5] = np.nan
    given = deviations.copy()
    weighed = plan(narrow, wide, noise=given)
    assert pair.gain(weighed) > pair.gain(plan(narrow, wide))
    assert_array_equal(given, deviations)
    assert_same(plan(narrow, wide, noise=(given, given.astype(np.float32))), weighed, 1e-5)
