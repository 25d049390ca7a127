"""The paper's solver with noise, with its options, and with input that it cannot use."""

import multiprocessing
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from twinblur import ModelWarning
from twinblur.product import products, solve

X = np.arange(256.0) - 128


def peak(centre, sigma=2.0):
    return np.exp(-0.5 * ((X - centre) / sigma) ** 2)


LINES = peak(-8) + 0.5 * peak(3) + 0.25 * peak(12)
SPOTS = np.outer(LINES, peak(0))[64:192, 70:191]


def record(scene=LINES, noise=3e-3, stretch=2, sigma=3):
    rng = np.random.default_rng(1)
    blurred = (ndimage.gaussian_filter(scene, m * sigma, truncate=9) for m in (1, stretch))
    return [rng.normal(y, noise * y.max()) for y in blurred]


def error(found, scene=LINES):
    return np.linalg.norm(found - scene) / np.linalg.norm(scene)


@pytest.mark.parametrize("scene", [LINES, SPOTS])
@pytest.mark.parametrize("noise", [1e-5, 3e-3])
def test_automatic_weights_are_near_the_best(scene, noise):
    pair = record(scene, noise)
    result = solve(*pair, 2)
    found = result.diagnostics
    assert error(result.restored, scene) < 0.6 * error(pair[0], scene)
    with pytest.warns(ModelWarning):
        others = [solve(*pair, 2, regularization=10.0**power) for power in range(-24, 1, 2)]
    best = min(error(other.restored, scene) for other in others)
    assert error(result.restored, scene) < 1.3 * best
    assert_allclose(found.noise, [noise * y.max() for y in pair], rtol=0.25)
    assert_allclose(found.width, 3 * 2.355, rtol=0.05)
    assert_allclose(found.width_wide, 6 * 2.355, rtol=0.05)
    assert np.less(found.resolution_after, found.resolution_before).all()


def test_the_papers_experiment_resolves_three_spots():
    y, x = np.indices((256, 256)) * 80 / 256 - 40
    centres = [(4.5 * np.cos(angle), 4.5 * np.sin(angle)) for angle in (0.3, 2.4, 4.5)]
    scene = sum(np.exp(-((x - a) ** 2 + (y - b) ** 2) / 2) for a, b in centres)
    pair = record(scene, noise=0.03, sigma=10)
    smoothed = ndimage.gaussian_filter(pair[0], 2)
    assert ndimage.label(smoothed > smoothed.max() / 2)[1] == 1
    result = solve(*pair, 2, terms=8, regularization=3e-5, harmonics=20, threshold=0.5)
    assert ndimage.label(result.restored)[1] == 3


def test_given_weights_follow_the_formula():
    pair = record(noise=0)
    y, h = products(*pair, 2, terms=8)
    spectrum = h.conj() * y / (abs(h) ** 2 + 1e-6) * (1 + 1e-6)
    result = solve(*pair, 2, terms=8, regularization=1e-6, kernel_regularization=1e-4)
    expected = np.fft.fftshift(np.fft.ifft(spectrum)).real * pair[0].sum()
    assert_allclose(result.restored, expected, atol=1e-9)

    recorded = np.fft.fft(np.fft.ifftshift(pair[0])) / pair[0].sum()
    kernel = np.fft.fftshift(np.fft.ifft(spectrum.conj() * recorded / (abs(spectrum) ** 2 + 1e-4)))
    assert_allclose(result.kernel, kernel.real[abs(X) <= len(result.kernel) // 2], atol=2e-4)


def test_harmonics_and_threshold():
    pair, options = record(noise=0), {"regularization": 1e-12}
    whole = solve(*pair, 2, **options).restored
    cut = np.fft.rfft(solve(*pair, 2, harmonics=40, **options).restored)
    assert_allclose(cut, np.where(np.arange(129) <= 40, np.fft.rfft(whole), 0), atol=1e-9)
    clipped = solve(*pair, 2, threshold=0.4, **options).restored
    assert_array_equal(clipped, np.where(whole < 0.4 * whole.max(), 0, whole))


@pytest.mark.parametrize("stretch", [1.05, 2, 5.5])
def test_terms_are_the_fewest_that_meet_the_tolerance(stretch):
    pair = [y.astype(np.float32) for y in record(peak(0, 1.5), 0, stretch, sigma=2)]
    result = solve(*pair, stretch, tolerance=1e-5)
    fewer = solve(*pair, stretch, terms=result.diagnostics.terms - 1)
    assert result.diagnostics.truncation_error <= 1e-5 < fewer.diagnostics.truncation_error
    assert result.restored.dtype == result.kernel.dtype == np.float32
    assert error(result.restored, peak(0, 1.5)) < 0.01


@pytest.mark.parametrize("noise", [0, 3e-3])
def test_a_shifted_wide_recording_leaves_the_result_in_the_narrow_frame(noise):
    narrow, wide = record(noise=noise, stretch=1.3)
    result = solve(narrow, 3 * np.roll(wide, 5), 1.3)
    assert result.diagnostics.shift[0] == pytest.approx(5, abs=1e-9 + 50 * noise)
    assert error(result.restored) < 0.25


def test_residuals_are_what_the_returned_arrays_leave():
    narrow, wide = record(SPOTS, noise=0)
    wide = 3 * np.roll(wide, (2, -1), (0, 1))
    result = pickle.loads(pickle.dumps(solve(narrow, wide, 2, regularization=1e-6)))
    blurred, blurred_wide = (
        np.fft.irfft2(
            np.fft.rfft2(result.restored) * np.fft.rfft2(kernel, SPOTS.shape), SPOTS.shape
        )
        for kernel in (result.kernel, result.kernel_wide)
    )
    back, back_wide = (-(np.array(k.shape) // 2) for k in (result.kernel, result.kernel_wide))
    assert_allclose(result.residuals[0], narrow - np.roll(blurred, back, (0, 1)), atol=1e-9)
    expected = wide - 3 * np.roll(blurred_wide, np.add(back_wide, (2, -1)), (0, 1))
    assert_allclose(result.residuals[1], expected, atol=1e-9)


@pytest.mark.parametrize(
    ("pair", "options", "message"),
    [
        (record(np.roll(LINES, 112)), {}, "touches the edge"),
        (record(np.roll(SPOTS, 55, 1)), {}, "touches the edge"),
        (record(SPOTS + 1e-3), {}, "touches the edge"),
        (np.ones((2, 20, 20)), {}, "touches the edge"),
        (record()[::-1], {}, "look swapped"),
        ([record()[0]] * 2, {}, "not measurably more blurred"),
        ([record()[0], record(peak(-20) + peak(9))[1]], {}, "one object"),
        (np.random.default_rng(0).normal(size=(2, 40, 40)), {}, "lost in its noise"),
        (record(peak(-20) + peak(20), noise=0), {"regularization": 1e-3}, "zeros"),
        (record(noise=0.03), {}, "too noisy"),
        (record(), {"regularization": 0}, "amplified noise"),
    ],
)
def test_failed_assumptions_warn(pair, options, message):
    with pytest.warns(ModelWarning) as caught:
        result = solve(*pair, 2, **options)
    assert result.diagnostics.warnings == tuple(str(warning.message) for warning in caught)
    assert message in " ".join(result.diagnostics.warnings)
    assert caught[0].filename == __file__
    assert np.isfinite(result.restored).all()
    assert np.isfinite(result.kernel).all()


def unaligned(values):
    return np.frombuffer(b"\0" + values.tobytes(), values.dtype, offset=1).reshape(values.shape)


@pytest.mark.parametrize(
    "convert",
    [
        *(lambda y, dtype=dtype: y.astype(dtype) for dtype in ("u1", ">i2", "f2", ">f8")),
        np.ndarray.tolist,
        np.asfortranarray,
        np.ma.masked_invalid,
        unaligned,
        lambda y: np.repeat(y[::-1], 2, 0)[::-2],
    ],
)
def test_any_dtype_and_layout(convert):
    pair = [np.round(200 * y / y.max()) for y in record(SPOTS, noise=0)]
    options = {"terms": 4, "regularization": 1e-5}
    found = solve(*map(convert, pair), 2, **options).restored
    assert_array_equal(found, solve(*pair, 2, **options).restored, strict=True)


def test_xarray_keeps_its_coordinates():
    xarray = pytest.importorskip("xarray")
    narrow, wide = (xarray.DataArray(y, {"energy": X / 10}) for y in record())
    assert solve(narrow, wide, 2).restored.identical(narrow.copy(data=restore_lines(None)))


def restore_lines(workers):
    return solve(*record(), 2, workers=workers).restored


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_workers_threads_and_forks_agree():
    pair = record(np.pad(SPOTS, 70), noise=1e-4)
    assert_array_equal(*(solve(*pair, 2, terms=4, workers=n).restored for n in (1, 3)))
    expected = restore_lines(None)
    with ThreadPoolExecutor(8) as threads:
        assert_array_equal(list(threads.map(restore_lines, [None] * 8)), [expected] * 8)
    if "fork" in multiprocessing.get_all_start_methods():
        with multiprocessing.get_context("fork").Pool(1) as child:
            assert_array_equal(child.apply_async(restore_lines, [None]).get(60), expected)


@pytest.mark.parametrize(
    ("change", "kind", "message"),
    [
        ({"wide": LINES[1:]}, ValueError, "narrow has the shape .* but wide"),
        ({"narrow": np.ones((9, 9, 3)), "wide": np.ones((9, 9, 3))}, ValueError, "one channel"),
        ({"narrow": [1, 2], "wide": [1, 2]}, ValueError, "at least 8 samples"),
        ({"narrow": []}, ValueError, "narrow is empty"),
        ({"wide": LINES * 1j}, TypeError, "wide is complex"),
        ({"wide": np.where(X == 3, np.nan, LINES)}, ValueError, "wide has 1 NaN"),
        ({"narrow": np.ma.masked_where(X > 125, LINES)}, ValueError, "narrow has 2 NaN"),
        ({"narrow": LINES - LINES.mean()}, ValueError, "narrow sums to zero"),
        ({"narrow": LINES * 1e308}, ValueError, "overflows"),
        ({"stretch": 0.5}, ValueError, "swap"),
        ({"terms": 0}, ValueError, "terms is 0"),
        ({"terms": 10**30}, ValueError, "from 1 to 2000"),
        ({"terms": 2.5}, TypeError, "terms is 2.5"),
        ({"tolerance": 0}, ValueError, "tolerance is 0"),
        ({"regularization": np.nan}, ValueError, "regularization is nan"),
        ({"regularization": "auto"}, TypeError, "regularization is 'auto'"),
        ({"kernel_regularization": -1}, ValueError, "kernel_regularization is -1"),
        ({"harmonics": -3}, ValueError, "harmonics is -3"),
        ({"threshold": 2}, ValueError, "threshold is 2"),
        ({"workers": 0}, ValueError, "workers is 0"),
    ],
)
def test_bad_input(change, kind, message):
    with pytest.raises(kind, match=message):
        solve(**{"narrow": LINES, "wide": LINES, "stretch": 2, **change})
