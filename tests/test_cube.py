"""`deconvolve_cube` against cubes that SciPy blurs, and whose objects are known."""

import json
import pickle
from functools import cache

import dask.array
import numpy as np
import pytest
import twinblur
import xarray
from astropy import units
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from twinblur import CubeEstimate, ModelWarning, deconvolve_cube
from twinblur._cli import main
from twinblur._cube import _tiles

pytestmark = pytest.mark.filterwarnings("error::twinblur.ModelWarning")

MARGIN, SIGMA, FWHM, NOISE = 24, 1.2, 2.3548, 0.004
STRETCH = np.geomspace(1, 3, 12)
INSIDE = np.s_[:, MARGIN:-MARGIN, MARGIN:-MARGIN]


def patches(rng, frame):
    field = ndimage.gaussian_filter(rng.standard_normal(np.add(frame, 2 * MARGIN)), 3)
    return ndimage.gaussian_filter((field > 0).astype(float), 0.8)


def scene_of(bands=12, frame=(56, 64), seed=0):
    rng, x = np.random.default_rng(seed), np.linspace(0, 1, bands)[:, None, None]
    return (1 - 0.5 * x) * patches(rng, frame) + np.exp(-9 * (x - 0.6) ** 2) * patches(rng, frame)


def recorded(scene, stretch=STRETCH, sigma=(SIGMA, SIGMA), noise=NOISE):
    blurred = [
        ndimage.gaussian_filter(band, np.multiply(sigma, m), truncate=6)
        for band, m in zip(scene, stretch, strict=True)
    ]
    cube = np.array(blurred)[INSIDE]
    return cube + np.reshape(noise, (-1, 1, 1)) * np.random.default_rng(9).normal(size=cube.shape)


def gain_db(restored, cube, scene):
    errors = [np.nanmean((one - scene[INSIDE]) ** 2) for one in (cube, restored)]
    return 10 * np.log10(errors[0] / errors[1])


def source(shape, band, place, flux=15):
    scene = np.zeros(shape)
    scene[band, MARGIN + place[0], MARGIN + place[1]] = flux
    return ndimage.gaussian_filter(scene, (0, 1.5, 1.5))


@cache
def usual():
    scene = scene_of()
    return scene, recorded(scene), deconvolve_cube(recorded(scene), STRETCH)


def test_the_kernel_the_noise_and_the_object_are_found():
    scene, cube, result = usual()
    found = result.diagnostics
    assert_allclose(found.kernel_width, FWHM * SIGMA * np.c_[STRETCH, STRETCH], rtol=0.04)
    assert_allclose(found.noise, NOISE, rtol=0.1)
    assert found.components == 2
    assert gain_db(result.restored, cube, scene) > 12
    assert (found.resolution < 0.8 * found.kernel_width).all()


@pytest.mark.parametrize("band", [0, 5, -1])
def test_each_band_has_its_kernel(band):
    kernel = usual()[2].kernel_at(band)
    point = np.zeros(kernel.shape)
    point[tuple(size // 2 for size in kernel.shape)] = 1
    true = ndimage.gaussian_filter(point, SIGMA * STRETCH[band], mode="constant")
    assert np.abs(kernel - true).max() < 0.06 * true.max()
    assert kernel.sum() == pytest.approx(1)


def test_the_widest_band_borrows_detail_from_the_others():
    scene, cube, result = usual()
    alone = result.estimate.apply(cube[-1:], STRETCH[-1:]).restored
    assert gain_db(alone, cube[-1:], scene[-1:]) > 2
    assert gain_db(result.restored[-1:], alone, scene[-1:]) > 5


def test_an_oval_kernel_an_exponent_and_each_bands_noise_are_fitted():
    scene, noise = scene_of(), np.geomspace(0.01, 0.002, 12)
    cube = recorded(scene, STRETCH**0.8, (1.1, 1.6), noise)
    found = deconvolve_cube(cube, STRETCH, exponent="auto").diagnostics
    assert found.exponent == pytest.approx(0.8, abs=0.05)
    assert_allclose(found.kernel_width[0], FWHM * np.array([1.1, 1.6]), rtol=0.08)
    assert_allclose(found.noise, noise, rtol=0.15)


def test_bands_that_drift_are_sharpened_where_they_lie():
    shifts = np.log(STRETCH)[:, None] * [0.8, -0.5]
    scene = np.array(
        [ndimage.shift(*both, mode="nearest") for both in zip(scene_of(), shifts, strict=True)]
    )
    cube = recorded(scene)
    assert gain_db(deconvolve_cube(cube, STRETCH).restored, cube, scene) > 12


@pytest.mark.parametrize(("bands", "place"), [(12, (28, 30)), (12, (7, 56)), (80, (28, 30))])
@pytest.mark.parametrize("flux", [0.5, 15])
def test_a_source_in_one_band_keeps_its_flux_and_stays_there(bands, place, flux):
    scene, stretch, band = scene_of(bands), np.geomspace(1, 3, bands), bands // 3
    extra = source(scene.shape, band, place, flux)
    cubes = [recorded(one, stretch) for one in (scene + extra, scene)]
    # Two blind fits differ by a tenth of the faint source, so that one gets a single kernel.
    solve = deconvolve_cube if flux > 1 else deconvolve_cube(cubes[0], stretch).estimate.apply
    change = np.subtract(*(solve(cube, stretch).restored for cube in cubes))
    near = (..., *(slice(max(k - 11, 0), k + 12) for k in place))
    kept = change[near].sum((1, 2)) / flux
    assert kept[band] == pytest.approx(1, abs=0.1)
    assert np.abs(np.delete(kept, band)).max() < 0.1


def test_many_bands_keep_a_narrow_line():
    stretch, scene = np.linspace(1, 3, 150), scene_of(150)
    scene[70:73] += 0.5 * scene[0]
    cube = recorded(scene, stretch, noise=0.02)
    restored = deconvolve_cube(cube, stretch).restored
    assert gain_db(restored, cube, scene) > 10
    assert gain_db(restored[70:73], cube[70:73], scene[70:73]) > 10


def test_missing_samples_and_bands_are_filled():
    scene, cube, _ = usual()
    holed, rng = cube.copy(), np.random.default_rng(1)
    holed[rng.random(cube.shape) < 0.02] = np.nan
    holed[:, :10, :12], holed[4], holed[7, 30, 30] = np.nan, np.nan, np.inf
    result = deconvolve_cube(holed, STRETCH)
    assert result.diagnostics.missing_bands == (4,)
    assert np.isfinite(result.restored).all()
    result.restored[:, :10, :12] = np.nan
    assert gain_db(result.restored, cube, scene) > 10


def test_three_samples_in_ten_may_be_missing():
    scene, cube, _ = usual()
    holed = np.where(np.random.default_rng(2).random(cube.shape) < 0.3, np.nan, cube)
    assert gain_db(deconvolve_cube(holed, STRETCH).restored, cube, scene) > 8


def test_a_mask_hides_its_samples():
    cube, bad = usual()[1].copy(), np.zeros((56, 64), bool)
    bad[20:24, 30:33] = True
    expected = deconvolve_cube(np.where(bad, np.nan, cube), STRETCH).restored
    cube[:, bad] = 1e6
    assert_array_equal(deconvolve_cube(cube, STRETCH, mask=bad).restored, expected)
    masked = np.ma.masked_array(cube, np.broadcast_to(bad, cube.shape))
    assert_array_equal(deconvolve_cube(masked, STRETCH).restored, expected)


def test_hot_pixels_and_cosmic_rays_are_not_sharpened():
    scene, cube, _ = usual()
    hit = cube.copy()
    hit[:, 20, 41] += 3
    hit[6, 33, 12] += 5
    assert gain_db(deconvolve_cube(hit, STRETCH).restored, cube, scene) > 11


def test_a_flat_band_stays_flat():
    cube = usual()[1].copy()
    cube[3] = 7
    assert (deconvolve_cube(cube, STRETCH).restored[3] == 7).all()


def unrelated():
    rng = np.random.default_rng(4)
    return recorded([patches(rng, (56, 64)) for _ in STRETCH]), STRETCH


UNTOLD = {
    "two bands": lambda: (usual()[1][::11], STRETCH[::11]),
    "a narrow range": lambda: (recorded(scene_of(), STRETCH**0.05), STRETCH**0.05),
    "unrelated bands": unrelated,
    "one kernel": lambda: (recorded(scene_of(), np.full(12, 2)), STRETCH),
    "frequency for wavelength": lambda: (usual()[1], 1 / STRETCH),
    "noise": lambda: (np.random.default_rng(0).normal(size=(12, 40, 40)), STRETCH),
    "zeros": lambda: (np.zeros((12, 8, 8)), STRETCH),
}


@pytest.mark.parametrize("name", UNTOLD)
def test_a_cube_that_cannot_tell_the_kernel_comes_back_with_a_warning(name, tmp_path):
    cube, stretch = UNTOLD[name]()
    with pytest.warns(ModelWarning, match="as it was recorded") as caught:
        result = deconvolve_cube(cube, stretch)
    assert caught[0].filename == __file__
    assert_array_equal(result.restored, cube)
    assert_array_equal(result.kernel, [[1]])
    assert "unknown" in repr(result)
    result.estimate.save(tmp_path / "none.json")
    with pytest.warns(ModelWarning, match="has no kernel"):
        assert_array_equal(
            CubeEstimate.load(tmp_path / "none.json").apply(cube, stretch).restored, cube
        )


def test_a_common_beam_is_that_gaussian_in_every_band():
    scene, cube, _ = usual()
    result = deconvolve_cube(cube, STRETCH, resolution=4)
    wanted = ndimage.gaussian_filter(scene, (0, 4 / FWHM, 4 / FWHM))[INSIDE]
    assert np.std(result.restored - wanted, axis=(1, 2)).max() < 0.03 * wanted.std()
    assert_allclose(result.diagnostics.resolution, 4, rtol=0.05)
    with pytest.warns(ModelWarning, match="finer than some bands support"):
        deconvolve_cube(cube, STRETCH, resolution=1)


def test_a_saved_estimate_restores_other_bands_of_another_object(tmp_path):
    estimate, stretch = usual()[2].estimate, np.linspace(2.6, 1.3, 5)
    estimate.save(tmp_path / "beam.json")
    scene = scene_of(5, (40, 48), seed=3)
    cube = recorded(scene, stretch)
    restored = estimate.apply(cube, stretch).restored
    assert gain_db(restored, cube, scene) > 8
    for copy in CubeEstimate.load(tmp_path / "beam.json"), pickle.loads(pickle.dumps(estimate)):
        assert_array_equal(copy.apply(cube, stretch).restored, restored)
    with pytest.raises(ValueError, match="in the unit that it was fitted with"):
        estimate.apply(cube, 1000 * stretch)


@pytest.mark.parametrize(
    ("part", "value"),
    [("count", [3, 3]), ("spacing", [0, 1]), ("first", [1e3, 0]), ("weights", [1e300] * 9)],
)
def test_a_damaged_estimate_is_refused(tmp_path, part, value):
    usual()[2].estimate.save(path := tmp_path / "beam.json")
    content = json.loads(path.read_text())
    content["model"]["kernel"][part] = value
    path.write_text(json.dumps(content))
    with pytest.raises(ValueError, match="is damaged"):
        CubeEstimate.load(path)
    with pytest.raises(ValueError, match="not a kernel estimate"):
        twinblur.KernelEstimate.load(path)


def test_the_result_depends_on_no_order_axis_or_thread():
    _, cube, result = usual()
    order = np.random.default_rng(0).permutation(12)
    given = np.moveaxis(cube[order], 0, 2)
    other = deconvolve_cube(given, STRETCH[order], axis=-1, workers=1)
    assert_array_equal(np.moveaxis(other.restored, 2, 0), result.restored[order])
    assert_array_equal(other.kernel, result.kernel_at(order[0]))


@pytest.mark.parametrize(("scale", "dtype"), [(1e-25, np.float32), (1e100, np.float64)])
def test_any_unit_of_the_samples_serves(scale, dtype):
    scene, cube, _ = usual()
    restored = deconvolve_cube((scale * (cube + 5)).astype(dtype), 1e-6 * STRETCH).restored
    assert restored.dtype == dtype
    assert gain_db(restored.astype(float) / scale - 5, cube, scene) > 12


def test_labelled_cubes_come_back_labelled(tmp_path):
    _, cube, result = usual()
    steps = {"units": "mm"}
    coords = {
        "f": ("f", 2 / STRETCH, {"units": "THz"}),
        "y": ("y", 0.5 * np.arange(56), steps),
        "x": ("x", 0.5 * np.arange(64), steps),
    }
    labelled = xarray.DataArray(cube, coords, name="field").transpose("y", "f", "x")
    found = deconvolve_cube(labelled, "f")
    xarray.testing.assert_identical(found.restored.copy(data=labelled.data), labelled)
    assert_allclose(found.restored.transpose("f", ...), result.restored, atol=0.01)
    assert found.plot(tmp_path / "cube.png").axes
    beam = deconvolve_cube(labelled, STRETCH, axis="f", resolution="2 mm").diagnostics.resolution
    assert_allclose(beam, 4, rtol=0.05)
    quantity = deconvolve_cube(cube * units.Jy, 2 / STRETCH * units.THz).restored
    assert_allclose(quantity.to_value("Jy"), result.restored, atol=0.01)


def test_large_frames_go_in_tiles_at_once_or_lazily(monkeypatch):
    monkeypatch.setattr(_tiles, "MOST_SIDE", 96)
    scene, stretch, shares = scene_of(6, (100, 150)), np.geomspace(1, 2.5, 6), []
    cube = recorded(scene, stretch).astype(np.float32)
    restored = deconvolve_cube(cube, stretch, progress=shares.append).restored
    assert gain_db(restored, cube, scene) > 10
    assert shares == sorted(shares)
    assert shares[-1] == 1
    lazy = deconvolve_cube(dask.array.from_array(cube, (2, 40, 40)), stretch).restored
    assert lazy.npartitions > 1
    assert_array_equal(lazy.compute(), restored)


def test_a_small_dask_cube_stays_one():
    _, cube, result = usual()
    lazy = deconvolve_cube(dask.array.from_array(cube, 20), STRETCH).restored
    assert_array_equal(lazy.compute(), result.restored)


def test_a_time_limit_ends_the_fit_with_a_warning():
    with pytest.warns(ModelWarning) as caught:
        result = deconvolve_cube(usual()[1], STRETCH, time_limit=0)
    assert "time_limit" in str(caught[0].message)
    assert np.isfinite(result.restored).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cube": np.zeros((12, 20))}, "three axes"),
        ({"cube": np.zeros((12, 20, 4))}, "at least 8 samples"),
        ({"cube": np.full((12, 20, 20), np.nan)}, "no band with enough"),
        ({"cube": np.zeros((12, 20, 20), complex)}, "complex"),
        ({"stretch": STRETCH[1:]}, "one number for each"),
        ({"stretch": STRETCH - 1}, "positive"),
        ({"stretch": STRETCH**5}, "past the limit"),
        ({"stretch": "f"}, "no coordinate"),
        ({"axis": 3}, "axis is 3"),
        ({"exponent": "fit"}, "auto"),
        ({"exponent": -1}, "exponent is -1"),
        ({"mask": np.zeros((3, 3), bool)}, "mask has shape"),
        ({"resolution": (1, 2, 3)}, "one for each axis"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        deconvolve_cube(**{"cube": usual()[1], "stretch": STRETCH, **change})


def test_the_command_restores_a_file_and_applies_its_kernel(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scene, hertz = scene_of(), np.linspace(3e11, 1e11, 12)
    cube = recorded(scene, hertz[0] / hertz)
    cards = {
        "CTYPE3": "FREQ",
        "CUNIT3": "Hz",
        "CRPIX3": 1,
        "CRVAL3": hertz[0],
        "CDELT3": hertz[1] - hertz[0],
    }
    fits.writeto("a.fits", cube, fits.Header(cards))
    assert (
        main(["cube", "a.fits", "-o", "b.fits", "--save-kernel", "k.json", "--report", "r.json"])
        == 0
    )
    assert main(["cube", "a.fits", "--kernel", "k.json"]) == 0
    for name in "b.fits", "a_restored.fits":
        assert gain_db(fits.getdata(name), cube, scene) > 11
    assert (tmp_path / "a_restored.png").stat().st_size > 10_000
    report = json.loads((tmp_path / "r.json").read_text())
    assert_allclose(report["kernel_width"][0], FWHM * SIGMA, rtol=0.04)
