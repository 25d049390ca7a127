"""Recordings as instruments make them cost little against the clean pair, with no option set."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pairs import (
    LINE,
    SHIFT_ERROR,
    SQUARE,
    assert_same,
    gaussian,
    kernel_error,
    peaks,
    record,
    sampled,
    texture,
    usual,
)
from scipy import ndimage
from twinblur import deconvolve

each_shape = pytest.mark.parametrize("shape", [LINE, SQUARE], ids=["line", "square"])


def cost(shape, result, where=...):
    """In dB, against the usual pair's result."""
    pair, clean = usual(shape)
    return pair.gain(clean.restored, where) - pair.gain(result.restored, where)


def scattered(shape, share, seed=0):
    return np.random.default_rng(seed).random(shape) < share


@pytest.mark.parametrize(
    ("shape", "gain", "offset"),
    [(LINE, 1.1, 0), (LINE, 1e-6, 3), (LINE, 4e5, -2e7), (LINE, -2, 1), (SQUARE, 4, 100)],
)
def test_gain_and_pedestal_are_found_and_change_nothing(shape, gain, offset):
    pair, clean = usual(shape)
    result = pair.changed(wide=gain * pair.wide + offset).solve()
    assert result.diagnostics.gain == pytest.approx(gain, rel=0.01)
    assert result.diagnostics.offset == pytest.approx(offset, abs=0.002 * abs(gain))
    assert result.diagnostics.noise[1] == pytest.approx(abs(gain) * pair.noise[1], rel=0.15)
    assert_same(result.restored, clean.restored, 1e-3)


@pytest.mark.parametrize("shift", [(0.37,), (-2.5,), (13.6,), (-31.2,), (0.4, -0.7), (-9.3, 12.6)])
def test_a_shift_is_found_and_the_result_stays_in_the_narrow_frame(shift):
    shape = LINE if len(shift) == 1 else SQUARE
    result = record(shape, shift=shift, radius=50).solve()
    assert result.diagnostics.shift == pytest.approx(shift, abs=SHIFT_ERROR[shape])
    assert cost(shape, result) < 1


@each_shape
def test_a_background_that_drifts_between_the_recordings(shape):
    pair, _ = usual(shape)
    x = np.linspace(-1, 1, shape[-1])
    drift = 10 * pair.noise[1] * (x + x**2)
    assert cost(shape, pair.changed(wide=pair.wide + drift).solve()) < 1


@each_shape
def test_missing_samples_are_filled_in_however_they_are_marked(shape):
    pair, _ = usual(shape)
    holes = scattered(shape, 0.03), scattered(shape, 0.03, seed=1)
    both = list(zip(holes, (pair.narrow, pair.wide), strict=True))
    result = deconvolve(*(np.where(hole, np.nan, one) for hole, one in both), 2)
    assert cost(shape, result) < 0.5
    assert result.diagnostics.left_out == tuple(hole.sum() for hole in holes)
    assert_array_equal(np.isnan(result.residuals), holes)
    if shape == LINE:
        spoilt = [np.where(hole, 0.3, one) for hole, one in both]
        for other in (
            deconvolve(*(np.where(hole, -np.inf, one) for hole, one in both), 2),
            deconvolve(*map(np.ma.masked_where, holes, spoilt), 2),
            deconvolve(*spoilt, 2, mask=holes),
            deconvolve(*spoilt, 2, mask=np.array(holes, "u1")),
        ):
            assert_array_equal(other.restored, result.restored)


@each_shape
def test_a_gap_in_both_recordings_harms_only_its_surroundings(shape):
    pair, _ = usual(shape)
    gap = np.zeros(shape, bool)
    gap[tuple(slice(size // 2, size // 2 + 12) for size in shape)] = True
    result = pair.solve(mask=gap)
    assert cost(shape, result, ~ndimage.binary_dilation(gap, iterations=6)) < 1
    assert np.abs(result.restored).max() < 1.2 * pair.truth.max()


@each_shape
def test_clipped_peaks_are_left_out(shape):
    pair, _ = usual(shape)
    ceiling = 0.8 * pair.narrow.max()
    result = deconvolve(np.minimum(pair.narrow, ceiling), np.minimum(pair.wide, ceiling), 2)
    clipped = pair.narrow >= ceiling
    assert np.isnan(result.residuals[0][clipped]).all()
    assert cost(shape, result, ~ndimage.binary_dilation(clipped, iterations=6)) < 0.5
    assert result.restored[clipped].max() == pytest.approx(pair.truth[clipped].max(), rel=0.2)


def test_dead_columns_and_rows_are_left_out():
    pair, _ = usual(SQUARE)
    narrow, wide = pair.narrow + 1, pair.wide + 1
    narrow[:, 40] = wide[:, 40] = wide[61] = 0
    result = deconvolve(narrow, wide, 2)
    assert result.diagnostics.left_out == (96, 191)
    assert pair.gain(result.restored - 1) > pair.gain(usual(SQUARE)[1].restored) - 0.5


@each_shape
def test_spikes_are_left_out(shape):
    pair, _ = usual(shape)
    hits = np.array([scattered(shape, 0.015 / len(shape) ** 2, seed) for seed in (2, 3)])
    heights = np.random.default_rng(0).uniform(0.2, 20, hits.shape)
    result = deconvolve(*(np.array([pair.narrow, pair.wide]) + hits * heights), 2)
    assert hits.any(axis=tuple(range(1, hits.ndim))).all()
    assert_array_equal(np.isnan(result.residuals), hits)
    assert cost(shape, result) < 0.4


@each_shape
def test_hot_pixels_are_no_peaks_though_both_recordings_show_them(shape):
    pair, _ = usual(shape)
    hot = np.arange(pair.narrow.size).reshape(shape) % 457 == 100
    result = deconvolve(pair.narrow + 3 * hot, pair.wide + 3 * hot, 2)
    assert result.diagnostics.left_out == (hot.sum(), hot.sum())
    assert cost(shape, result) < 0.4


@pytest.mark.parametrize("value", [-9999, 1e30])
@pytest.mark.parametrize("where", [np.s_[:1], np.s_[100:101], np.s_[100:104]], ids=str)
def test_values_that_stand_for_no_data_are_left_out(value, where):
    pair, _ = usual(LINE)
    narrow = pair.narrow.copy()
    narrow[where] = value
    assert cost(LINE, deconvolve(narrow, pair.wide, 2)) < 0.4


@each_shape
def test_a_real_narrow_peak_is_no_spike(shape):
    def scene(*x):
        return peaks(shape)(*x) + 8 * gaussian(0.1)(*(one - 12 for one in x))

    result = record(shape, scene, gaussian(0.7), noise=0.001).solve()
    assert result.diagnostics.left_out == (0, 0)
    assert result.restored[(12,) * len(shape)] > 6


@pytest.mark.parametrize(
    ("shape", "noise"),
    [
        pytest.param(LINE, (0.01, 0.001), id="noisy-narrow-line"),
        pytest.param(SQUARE, (0.01, 0.001), id="noisy-narrow-square"),
        pytest.param(LINE, (0.001, 0.01), id="noisy-wide-line"),
        pytest.param(SQUARE, (0.001, 0.01), id="noisy-wide-square"),
    ],
)
def test_unequal_noise_is_told_apart(shape, noise):
    pair = record(shape, noise=noise)
    result = pair.solve()
    assert result.diagnostics.noise == pytest.approx(pair.noise, rel=0.15)
    assert pair.gain(result.restored) > pair.ideal_gain() - 1.5


def test_given_noise_is_reported_and_judged():
    pair, _ = usual(LINE)
    figures = pair.solve(noise=(pair.noise[0], 3 * pair.noise[1])).diagnostics
    assert figures.noise == pytest.approx((pair.noise[0], 3 * pair.noise[1]))
    assert figures.misfit[1] < 0.5 < 0.7 < figures.misfit[0] < 1.3


@each_shape
def test_photon_noise(shape):
    pair, _ = usual(shape)
    photons = 3000
    counts = np.random.default_rng(0).poisson(photons * np.array(pair.clean) + 2)
    result = deconvolve(*counts, 2, noise="poisson")
    gain = pair.gain((result.restored - 2) / photons)
    assert gain > 5
    assert gain > pair.gain((deconvolve(*counts, 2).restored - 2) / photons) - 0.3
    assert kernel_error(result.kernel, sampled(gaussian(2), 24, len(shape))) < 0.1


@each_shape
def test_samples_known_to_be_noisy_count_for_less(shape):
    pair, _ = usual(shape)
    deviation = pair.noise[0] * np.where(scattered(shape, 0.1), 8, 1)
    narrow, wide = np.random.default_rng(0).normal(pair.clean, deviation)
    weighted = deconvolve(narrow, wide, 2, noise=deviation)
    assert cost(shape, weighted) < 1.5
    assert cost(shape, weighted) < cost(shape, deconvolve(narrow, wide, 2)) - 1


@each_shape
@pytest.mark.parametrize("kind", ["smoothed", "resampled"])
def test_noise_that_is_not_white(shape, kind):
    pair, _ = usual(shape)
    taps = [0.25, 0.5, 0.25] if kind == "smoothed" else [0.5, 0.5]
    noise = np.random.default_rng(0).normal(0, pair.noise[0], (2, *shape))
    for axis in range(1, noise.ndim):
        noise = ndimage.convolve1d(noise, taps, axis)
    # It has no more power than the usual pair's noise at any frequency.
    result = deconvolve(*(pair.clean + noise), 2)
    assert cost(shape, result) < 1.5
    assert result.diagnostics.noise == pytest.approx([noise.std()] * 2, rel=0.25)


def test_dips_under_a_high_sloping_continuum():
    pair = record(LINE, lambda x: 1e3 + 2 * np.cos(x / 120) - peaks(LINE)(x), noise=0.0005)
    result = pair.solve()
    assert pair.gain(result.restored) > 10
    assert kernel_error(result.kernel, sampled(gaussian(2), 24, 1)) < 0.1


@pytest.mark.parametrize("shape", [(512,), SQUARE], ids=["line", "square"])
def test_a_kernel_with_long_tails(shape):
    def moffat(*x):  # in 1-D, a Lorentzian; it fades out within the frame
        return (1 + sum(one**2 for one in x) / 4) ** -len(x) * gaussian(shape[0] / 12)(*x)

    pair = record(shape, texture(), moffat, radius=shape[0] * 2 // 3)
    result = pair.solve()
    assert pair.gain(result.restored) > pair.ideal_gain() - 3
    assert kernel_error(result.kernel, pair.kernels[0]) < 0.05


def test_a_wide_margin_without_data_leaves_the_rest_unharmed():
    pair = record((400, 64), texture())
    margin = np.arange(400)[:, None] >= 150
    whole, masked = (pair.solve(mask=mask).restored for mask in (None, margin))
    assert pair.gain(masked, slice(130)) > pair.gain(whole, slice(130)) - 0.4
