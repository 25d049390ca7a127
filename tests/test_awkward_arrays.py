"""Arrays of the kinds that break deconvolution software: scales, shapes, dtypes and strides."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pairs import (
    LINE,
    SQUARE,
    assert_same,
    gaussian,
    kernel_error,
    peaks,
    record,
    sampled,
    tailed,
    usual,
)
from scipy import ndimage
from twinblur import deconvolve

each_shape = pytest.mark.parametrize("shape", [LINE, SQUARE], ids=["line", "square"])


@each_shape
def test_the_usual_pair_is_sharpened(shape):
    pair, result = usual(shape)
    assert pair.gain(result.restored) > 10
    assert kernel_error(result.kernel, sampled(gaussian(2), 24, len(shape))) < 0.05
    assert kernel_error(result.kernel_wide, sampled(gaussian(4), 24, len(shape))) < 0.05


@pytest.mark.parametrize(
    ("shape", "dtype", "factor"),
    [
        *((LINE, "f8", factor) for factor in (6e4, 1e-15, -1, 1e300, 1e-300)),
        *((LINE, "f4", factor) for factor in (6e4, 1e-15, 1e37, 1e-30)),
        (SQUARE, "f8", -6e4),
        (SQUARE, "f4", 1e-15),
    ],
)
def test_the_result_scales_with_the_pair(shape, dtype, factor):
    pair, expected = usual(shape)
    result = deconvolve(*((factor * one).astype(dtype) for one in (pair.narrow, pair.wide)), 2)
    assert result.restored.dtype == result.kernel.dtype == result.kernel_wide.dtype == dtype
    assert_same(result.restored.astype(float) / factor, expected.restored, 1e-3)
    assert result.diagnostics.noise == pytest.approx(
        abs(factor) * np.array(expected.diagnostics.noise), rel=1e-2, abs=0
    )


@pytest.mark.parametrize(("shape", "level"), [(LINE, None), (SQUARE, None), (LINE, 1e8)])
def test_a_common_level_passes_through(shape, level):
    pair, expected = usual(shape)
    level = level or -pair.narrow.mean()
    result = deconvolve(pair.narrow + level, pair.wide + level, 2)
    assert_same(result.restored - level, expected.restored, 1e-3)


@pytest.mark.parametrize("where", ["before", "after"])
def test_a_run_of_exact_zeros(where):
    pair, _ = usual(LINE)
    padding, kept = ((100, 0), np.s_[100:]) if where == "before" else ((0, 100), np.s_[:-100])
    restored = deconvolve(np.pad(pair.narrow, padding), np.pad(pair.wide, padding), 2).restored
    assert np.isfinite(restored).all()
    assert pair.gain(restored[kept]) > 8
    assert np.abs(np.delete(restored, kept)).max() < 0.05


@each_shape
def test_no_noise_at_all(shape):
    pair = record(shape, noise=0)
    assert pair.gain(pair.solve().restored) > 15


@pytest.mark.parametrize("shape", [(45, 45), (45, 64), (255,), (256,), (257,)], ids=str)
def test_a_peak_stays_in_place(shape):
    place = np.array(shape) // 2 + 0.3

    def scene(*x):
        return gaussian(1.5)(*(one - at for one, at in zip(x, place, strict=True)))

    restored = record(shape, scene).solve().restored
    assert restored.shape == shape
    window = sampled(gaussian(3), 8, len(shape))
    near = restored[tuple(slice(int(at) - 8, int(at) + 9) for at in place)]
    truth = scene(*np.ix_(*[np.arange(int(at) - 8, int(at) + 9) for at in place]))
    moved = np.subtract(*map(ndimage.center_of_mass, (near * window, truth * window)))
    assert np.abs(moved).max() < 0.04  # the window hides a fifth of a move of 0.05


@each_shape
def test_a_ramp_and_a_peak_at_the_edge_neither_ring_nor_wrap(shape):
    def scene(*x):
        at_edge = gaussian(1.5)(*(one - 48 for one in x[:-1]), x[-1] - 3)
        return peaks(shape)(*x) + x[-1] / shape[-1] + at_edge

    pair = record(shape, scene)
    restored = pair.solve().restored
    assert np.abs(restored - pair.truth)[..., -10:].max() < 0.06
    assert pair.gain(restored, np.s_[..., :12]) > 3


@each_shape
def test_a_one_sided_kernel_keeps_its_side(shape):
    kernel = tailed(1, 2)
    pair = record(shape, kernel=kernel, radius=40)
    result, truth = pair.solve(), sampled(kernel, 40, len(shape))
    assert kernel_error(result.kernel, truth) < 0.1 < 0.3 < kernel_error(np.flip(truth), truth)
    reverse = deconvolve(np.flip(pair.narrow), np.flip(pair.wide), 2)
    assert_same(np.flip(reverse.restored), result.restored, 0.01)
    assert kernel_error(np.flip(reverse.kernel), result.kernel) < 0.01


@each_shape
def test_box_kernels_whose_spectra_have_zeros(shape):
    def box(*x):  # 6 samples wide, so a half weight at either end
        return np.prod(np.broadcast_arrays(*[np.sign(3 - abs(one)) + 1 for one in x]), axis=0)

    pair = record(shape, kernel=box)
    assert pair.gain(pair.solve().restored) > 6


@pytest.mark.parametrize("dtype", ["u1", "u2", "f2", ">f4", ">i2", ">f8", "i8", np.longdouble])
def test_every_real_dtype_gives_what_its_values_give(dtype):
    pair, _ = usual(LINE)
    narrow, wide = ((10 + 150 * one).astype(dtype) for one in (pair.narrow, pair.wide))
    restored = deconvolve(narrow, wide, 2).restored
    expected = deconvolve(narrow.astype(float), wide.astype(float), 2).restored
    assert restored.dtype == ("=f4" if dtype == ">f4" else "=f8")
    assert_same(restored, expected, 1e-4 if dtype == ">f4" else 0)
    assert pair.gain((restored - 10) / 150) > 8


def test_mixed_dtypes_give_float64():
    pair, expected = usual(LINE)
    restored = deconvolve(pair.narrow.astype("f4"), pair.wide, 2).restored
    assert restored.dtype == np.float64
    assert_same(restored, expected.restored, 1e-3)


def every_other(values):
    return np.repeat(values, 2, axis=-1)[..., ::2]


def backwards(values):
    return values[::-1].copy()[::-1]


def unaligned(values):
    return np.frombuffer(b"\0" + values.tobytes(), offset=1).reshape(values.shape)


def record_field(values):
    table = np.zeros(values.shape, [("flag", "u1"), ("value", "f8")])
    table["value"] = values
    return table["value"]


@pytest.mark.parametrize(
    ("shape", "arrange"),
    [
        *((LINE, one) for one in (every_other, backwards, unaligned, record_field, list)),
        (LINE, np.ma.masked_invalid),
        (SQUARE, np.asfortranarray),
        (SQUARE, np.ndarray.tolist),
    ],
)
def test_the_memory_layout_does_not_matter(shape, arrange):
    pair, expected = usual(shape)
    restored = deconvolve(arrange(pair.narrow), arrange(pair.wide), 2).restored
    assert type(restored) is np.ndarray
    assert_array_equal(restored, expected.restored)


def test_a_read_only_memory_map(tmp_path):
    pair, expected = usual(LINE)
    np.save(tmp_path / "pair.npy", [pair.narrow, pair.wide])
    restored = deconvolve(*np.load(tmp_path / "pair.npy", mmap_mode="r"), 2).restored
    assert type(restored) is np.ndarray
    assert_array_equal(restored, expected.restored)


@pytest.mark.parametrize("options", [{}, {"prior": "auto"}, {"errors": True}, {"boundary": "zero"}])
def test_inputs_are_never_changed(options):
    pair, _ = usual(LINE)
    narrow, wide = pair.narrow.copy(), np.ma.array(pair.wide, mask=np.arange(256) == 9, copy=True)
    narrow[[20, 30]] = 50, np.inf
    mask, noise = np.arange(256) == 40, np.full(256, pair.noise[0])
    noise[[5, 6]] = np.nan, 1
    given = narrow, wide.data, wide.mask, mask, noise
    before = [one.tobytes() for one in given]
    result = deconvolve(narrow, wide, 2, mask=mask, noise=noise, **options)
    assert np.isnan(result.residuals[0][[5, 20, 30, 40]]).all()
    assert [one.tobytes() for one in given] == before
    assert not np.shares_memory(result.restored, narrow)
