"""Batches, colour, volumes, axes that are left alone, and more than two recordings."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pairs import (
    LINE,
    gaussian,
    kernel_error,
    peaks,
    record,
    sampled,
    usual,
)
from twinblur import deconvolve, deconvolve_1d, deconvolve_2d


def batch(shape, count, **options):
    pairs = [record(shape, peaks(shape, seed), seed=seed, **options) for seed in range(count)]
    return pairs, np.array([one.narrow for one in pairs]), np.array([one.wide for one in pairs])


def test_a_batch_of_spectra_shares_one_kernel():
    pairs, narrow, wide = batch(LINE, 6)
    result = deconvolve_1d(narrow.reshape(2, 3, 256), wide.reshape(2, 3, 256), 2)
    assert result.restored.shape == result.residuals[1].shape == (2, 3, 256)
    assert kernel_error(result.kernel, sampled(gaussian(2), 24, 1)) < 0.03
    for pair, restored in zip(pairs, result.restored.reshape(6, 256), strict=True):
        assert pair.gain(restored) > 10
    columns = deconvolve(narrow.T, wide.T, 2, axes=0)
    assert_array_equal(columns.restored.T, result.restored.reshape(6, 256))


def test_empty_spectra_in_a_batch_do_no_harm():
    pairs, narrow, wide = batch(LINE, 4)
    narrow[0] = wide[0] = wide[1] = np.nan
    restored = deconvolve_1d(narrow, wide, 2).restored
    assert min(pairs[index].gain(restored[index]) for index in (1, 2, 3)) > 8


def test_colour_channels_share_one_kernel():
    pairs, *planes = batch((64, 64), 3)
    result = deconvolve(*(np.moveaxis(one, 0, -1) for one in planes), 2, axes=(0, 1))
    assert result.restored.shape == (64, 64, 3)
    assert kernel_error(result.kernel, sampled(gaussian(2), 24, 2)) < 0.05
    assert min(pair.gain(result.restored[..., at]) for at, pair in enumerate(pairs)) > 10
    assert_array_equal(deconvolve_2d(*planes, 2).restored, np.moveaxis(result.restored, -1, 0))


def test_an_axis_with_a_stretch_of_one_is_left_alone():
    _, narrow, wide = batch(LINE, 3)
    result, rows = deconvolve(narrow, wide, (1, 2), errors=True), deconvolve_1d(narrow, wide, 2)
    assert_array_equal(result.restored, rows.restored)
    assert_array_equal(result.kernel, rows.kernel[None])
    assert result.kernel_error.shape == result.kernel.shape
    assert result.diagnostics.shift == (0, *rows.diagnostics.shift)


def test_the_most_recordings():
    pair, result = usual(LINE)
    stretches = 1.2, 1.5, 1.8, 2, 2.5, 3
    more = [(record(LINE, stretch=m, seed=seed).wide, m) for seed, m in enumerate(stretches, 1)]
    assert pair.gain(pair.solve(more=more).restored) > pair.gain(result.restored)


def test_further_stretches_must_leave_the_same_axes_alone():
    ones = np.ones((16, 16))
    with pytest.raises(ValueError, match="1 on the same axes"):
        deconvolve(ones, ones, (1, 2), more=[(ones, 3)])
