"""Recordings that are larger than the region which the kernel is fitted on."""

from functools import cache, reduce

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pairs import LINE, assert_same, gaussian, record, texture, usual
from scipy import ndimage, signal
from twinblur import Plan, _native, deconvolve_1d, estimate_kernel
from twinblur._engine import _tiles

LONG, LARGE = (140_000,), (420, 440)


@cache
def fitted(shape, shift=0):
    pair = record(shape, texture(), gaussian(1.5), shift=shift, radius=16)
    return pair, estimate_kernel(pair.narrow, pair.wide, 2)


def with_a_patch(shape, rough_part):
    """Coarse detail everywhere, and fine detail in one part."""

    def scene(*x):
        values = texture(1, grain=5)(*x)
        values[rough_part] += texture(2, grain=0.8)(*x)[rough_part]
        return values

    return record(shape, scene, noise=0.01)


def loss(pair, restored):
    """In dB, behind the Wiener filter that knows the kernels, the noise and the mean spectrum."""
    shape = pair.truth.shape
    window = reduce(np.multiply.outer, [signal.windows.tukey(size, 0.1) for size in shape])
    power = np.abs(np.fft.fftn(window * pair.truth)) ** 2 / np.sum(window**2)
    power = ndimage.uniform_filter(power, 101 if len(shape) == 1 else 9, mode="wrap")
    precision = sum(
        np.abs(np.fft.fftn(kernel, shape, range(len(shape))) / deviation) ** 2
        for kernel, deviation in zip(pair.kernels, pair.noise, strict=True)
    )
    error = np.average((restored - pair.truth) ** 2, weights=window**2)
    return 10 * np.log10(error / np.mean(power / (1 + power * precision)))


@pytest.mark.parametrize(
    ("shape", "part"),
    [((200_000,), np.s_[90_000:95_000]), ((1100, 1000), np.s_[500:740, 300:540])],
    ids=["line", "square"],
)
def test_the_filter_suits_the_whole_frame_and_not_its_roughest_part(shape, part):
    pair = with_a_patch(shape, part)
    assert loss(pair, pair.solve().restored) < 0.15


def test_interference_past_the_kernels_band_is_not_taken_for_the_object():
    pair = record(LARGE, texture(grain=2))
    hum = 4 * pair.noise[0] * np.sin(1.7 * np.arange(LARGE[1]))
    restored = pair.changed(narrow=pair.narrow + hum).solve().restored
    assert pair.gain(restored) > pair.gain(pair.solve().restored) - 1


def test_detail_that_the_tiles_miss_is_still_fitted_on(monkeypatch):
    pair = with_a_patch((60_000,), np.s_[1000:5000])
    whole = estimate_kernel(pair.narrow, pair.wide, 2)
    monkeypatch.setitem(_tiles.BUDGETS, 1, (8000, 16_000, 16_000))
    tiles = _native.Sampling.first([60_000], 1, _tiles.BUDGETS[1])
    assert all(start > 6000 for (start,) in tiles.origins)
    assert_array_equal(estimate_kernel(pair.narrow, pair.wide, 2).kernel, whole.kernel)


def test_tiles_that_are_all_masked_are_passed_over(monkeypatch):
    monkeypatch.setitem(_tiles.BUDGETS, 1, (8000, 16_000, 16_000))
    pair = record((60_000,), texture())
    estimate = estimate_kernel(pair.narrow, pair.wide, 2, mask=np.arange(60_000) > 6000)
    assert pair.gain(Plan(estimate, 60_000)(pair.narrow, pair.wide)) > pair.ideal_gain() - 0.3


@pytest.mark.parametrize(
    ("shape", "shift"), [(LONG, 0), (LONG, 6.3), (LARGE, 0), (LARGE, (-4.4, 2.6))], ids=str
)
@pytest.mark.parametrize("share", [1e-4, 0.01, 0.08])
def test_scattered_missing_samples_cost_little(shape, shift, share):
    pair, estimate = fitted(shape, shift)
    plan = Plan(estimate, shape)
    masks = np.random.default_rng(0).random((2, *shape)) < share
    masks[0].flat[[0, -1]] = masks[1].flat[[1, -2]] = True
    restored = plan(*np.where(masks, np.nan, [pair.narrow, pair.wide]))
    assert pair.gain(restored) > pair.gain(plan(pair.narrow, pair.wide)) - 0.01 - 4 * share


def test_a_hole_in_a_large_frame_harms_only_its_surroundings():
    pair, estimate = fitted(LARGE)
    plan, hole = Plan(estimate, LARGE), np.zeros(LARGE, bool)
    hole[100:120, 200:220] = True
    restored, clean = plan(pair.narrow, pair.wide, mask=hole), plan(pair.narrow, pair.wide)
    assert np.std((restored - pair.truth)[hole]) < np.std(pair.truth)
    assert np.std((restored - clean)[160:-30, 30:-30]) < 0.1 * np.std(clean - pair.truth)


def test_a_turn_that_shows_only_far_from_the_fitted_region_takes_one_rival():
    def scene(*x):
        squared_radius = sum((one - one.mean()) ** 2 for one in x)
        return texture(grain=2)(*x) * (1 + np.exp(-squared_radius / 2e4))

    pair = record((1600, 1600), scene, gaussian(1.5), noise=0.02, radius=16)
    turned = ndimage.rotate(pair.wide, 0.2, reshape=False, order=5, mode="mirror")
    found = estimate_kernel(pair.narrow, turned, 2).diagnostics
    assert np.ptp(found.fields.shift, axis=0) == pytest.approx(1600 * np.radians(0.2), rel=0.02)
    assert not np.ptp(found.fields.width, axis=0).any()
    assert len(found.search) == 1


def test_a_missing_sample_stays_in_its_own_spectrum():
    pair, _ = usual(LINE)
    plan = Plan(estimate_kernel(pair.narrow, pair.wide, 2), LINE)
    narrow, wide = (np.tile(one, (35, 1)) for one in (pair.narrow, pair.wide))
    narrow[3, 100] = wide[20, 0] = np.nan
    for own, found in zip(zip(narrow, wide, strict=True), plan(narrow, wide), strict=True):
        assert_array_equal(found, plan(*own))
        assert_same(found, usual(LINE)[1].restored, 0.05)


def test_a_batch_with_a_few_bright_spectra():
    pair = with_a_patch((200_000,), np.s_[50_000:60_000])
    result = deconvolve_1d(pair.narrow.reshape(200, -1), pair.wide.reshape(200, -1), 2)
    assert loss(pair, result.restored.ravel()) < 0.15
