"""`resolution=` gives the object as a stated Gaussian beam shows it."""

import json
import pickle

import astropy.units as u
import dask.array as da
import numpy as np
import pytest
import twinblur
import xarray as xr
from scipy import ndimage
from scipy.interpolate import CubicSpline
from twinblur import ModelWarning, Plan, io
from twinblur._cli import main

SIGMAS = np.sqrt(8 * np.log(2))
LONE = 700


def through(scene, width, mode="constant"):
    return ndimage.gaussian_filter(scene, np.divide(width, SIGMAS), mode=mode, truncate=6)


def half_width(line):
    x = np.linspace(0, len(line) - 1, 100 * len(line))
    values = CubicSpline(np.arange(len(line)), line)(x)
    return np.ptp(x[values > values.max() / 2])


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.fixture(scope="module")
def lamp():
    rng, scene = np.random.default_rng(0), np.zeros(800)
    scene[rng.integers(40, 600, 25)] = rng.uniform(0.2, 1, 25)
    scene[LONE] = 1
    pair = [through(scene, width) + 2e-4 * rng.standard_normal(800) for width in (7, 14)]
    return scene, pair, twinblur.estimate_kernel(*pair, 2)


@pytest.mark.parametrize("width", [5.5, 7, 20])
@pytest.mark.parametrize(
    "options",
    [{}, {"nonnegative": True}, {"boundary": "zero"}, {"boundary": "periodic"}]
    + [{"prior": prior} for prior in ("edges", "sparse", "auto")],
    ids=str,
)
def test_a_point_becomes_the_gaussian(lamp, width, options):
    scene, pair, estimate = lamp
    restored = Plan(estimate, 800, resolution=width, **options)(*pair)
    line, wanted = (values[LONE - 50 : LONE + 51] for values in (restored, through(scene, width)))
    assert half_width(line) == pytest.approx(width, rel=0.04)
    assert np.abs(line - wanted).max() < 0.03 * wanted.max()
    assert line.sum() == pytest.approx(1, abs=0.03)


def test_the_finest_width_is_reached_and_less_warns(lamp):
    _, pair, estimate = lamp
    (finest,) = estimate.diagnostics.finest_resolution
    assert 3 < finest < 5.5
    result = twinblur.deconvolve(*pair, 2, resolution=finest)
    measured = half_width(result.restored[LONE - 20 : LONE + 21])
    assert not result.diagnostics.warnings
    assert measured == pytest.approx(finest, rel=0.08)
    assert measured == pytest.approx(result.diagnostics.resolution_after[0], rel=0.02)
    with pytest.warns(ModelWarning, match=f"finest .* is {finest:.3g}"):
        assert twinblur.deconvolve(*pair, 2, resolution=0.9 * finest).diagnostics.warnings
    with pytest.warns(ModelWarning, match="finest"):
        Plan(estimate, 800, resolution=0.9 * finest)(*pair)
    with pytest.warns(ModelWarning, match="with this regularization"):
        Plan(estimate, 800, resolution=finest, regularization=1e4)(*pair)


def test_noise_coarsens_the_finest_width(lamp):
    _, pair, estimate = lamp
    noisy = pair + 2e-3 * np.random.default_rng(1).standard_normal((2, 800))
    found = twinblur.estimate_kernel(*noisy, 2).diagnostics
    assert found.finest_resolution[0] > 1.15 * estimate.diagnostics.finest_resolution[0]


def test_without_a_kernel_the_result_is_narrow_and_says_so(lamp):
    narrow = lamp[1][0]
    with pytest.warns(ModelWarning) as seen:
        result = twinblur.deconvolve(narrow, narrow, 2, resolution=5)
    assert "resolution was not applied" in str(seen[-1].message)
    assert result.diagnostics.finest_resolution is None
    np.testing.assert_array_equal(result.restored, narrow)


@pytest.mark.parametrize("options", [{}, {"prior": "sparse"}], ids=str)
def test_a_doubtful_result_is_not_blurred_twice(lamp, options, tmp_path):
    _scene, pair, estimate = lamp
    estimate.save(tmp_path / "kernel.json")
    content = json.loads((tmp_path / "kernel.json").read_text())
    content["model"]["trust"] = 0.4
    (tmp_path / "kernel.json").write_text(json.dumps(content))
    doubtful = twinblur.KernelEstimate.load(tmp_path / "kernel.json")
    restored = Plan(doubtful, 800, resolution=9, **options)(*pair)
    assert half_width(restored[LONE - 30 : LONE + 31]) == pytest.approx(9, rel=0.04)
    with pytest.warns(ModelWarning, match="finest"):
        Plan(doubtful, 800, resolution=5.5, **options)(*pair)


def test_plans_pickle_and_take_batches_and_single_recordings(lamp):
    scene, pair, estimate = lamp
    plan = pickle.loads(pickle.dumps(Plan(estimate, 800, resolution=9)))
    whole = twinblur.deconvolve(*pair, 2, resolution=9).restored
    np.testing.assert_allclose(plan(*(np.stack([one, one]) for one in pair))[1], whole, atol=1e-9)
    assert rms(plan(pair[0]) - through(scene, 9)) < 3e-4


def test_each_axis_has_its_own_width():
    rng = np.random.default_rng(2)
    scene = ndimage.gaussian_filter(rng.standard_normal((120, 110)), 0.7)
    pair = [
        through(scene, w)[20:-20, 20:-20] + 3e-4 * rng.standard_normal((80, 70)) for w in (4, 8)
    ]
    wanted = through(scene, (3.2, 6))[20:-20, 20:-20]
    for axes, widths in ((None, (3.2, 6)), ((1, 0), (6, 3.2))):
        restored = twinblur.deconvolve(*pair, 2, axes=axes, resolution=widths).restored
        assert rms((restored - wanted)[4:-4, 4:-4]) < 0.1 * rms(pair[0] - wanted)


def test_a_varying_kernel_gives_one_width_everywhere():
    rng, x = np.random.default_rng(3), np.arange(2000.0)
    places = np.arange(40, 1980, 60) + rng.integers(-8, 9, 33)
    sigmas, heights = 2.2 + 1.6 * places / 2000, rng.uniform(0.5, 1, 33)
    pair = [
        np.exp(-0.5 * ((x[:, None] - places) / (m * sigmas)) ** 2) @ (heights / (m * sigmas))
        + 3e-4 * rng.standard_normal(2000)
        for m in (1, 2)
    ]
    result = twinblur.deconvolve(*pair, 2, resolution=7)
    assert "width" in result.diagnostics.departures
    widths = [half_width(result.restored[at - 20 : at + 21]) for at in places]
    np.testing.assert_allclose(widths, 7, rtol=0.06)


@pytest.mark.parametrize("width", [5.5, 60])
def test_chunks_leave_no_seams(lamp, width):
    _, pair, estimate = lamp
    long = [np.tile(one, 700) for one in pair]
    plan = Plan(estimate, len(long[0]), resolution=width)
    whole = plan(*long)
    lazy = plan(*(da.from_array(one, 280_300) for one in long)).compute()
    assert np.abs(lazy - whole).max() < 1e-3 * whole.max()
    assert half_width(whole[LONE - 60 : LONE + 61]) > 0.97 * width
    if width < 7:
        short = Plan(estimate, 800, resolution=width)(*pair)
        assert np.abs(whole[:800] - short)[100:-50].max() < 2e-3 * short.max()


def test_dask_arrays_warn_too(lamp):
    with pytest.warns(ModelWarning, match="finest"):
        twinblur.deconvolve(*map(da.from_array, lamp[1]), 2, resolution=2)


@pytest.mark.parametrize(("width", "boundary"), [(5, "open"), (12, "open"), (5, "zero")])
def test_error_bars_cover(lamp, width, boundary):
    scene, pair, _ = lamp
    result = twinblur.deconvolve(*pair, 2, resolution=width, boundary=boundary, errors=True)
    assert half_width(result.resolution_kernel) == pytest.approx(width, rel=0.07)
    wanted = ndimage.convolve1d(scene, result.resolution_kernel, mode="constant")
    assert 0.6 < rms((result.restored - wanted) / result.restored_error) < 1.35


def test_widths_may_have_a_unit(lamp):
    energy = xr.DataArray(500 - 0.02 * np.arange(800), dims="energy", attrs={"units": "eV"})
    pair = [xr.DataArray(one, coords={"energy": energy}) for one in lamp[1]]
    wanted = twinblur.deconvolve(*lamp[1], 2, resolution=6).restored
    for width in (6, "0.12 eV", ["120meV"], 0.12 * u.eV, "0.12 units"):
        restored = twinblur.deconvolve(*pair, 2, resolution=width).restored
        np.testing.assert_allclose(restored, wanted, atol=1e-9)
    with pytest.raises(ValueError, match="the axis is in eV"):
        twinblur.deconvolve(*pair, 2, resolution="3 nm")


def test_the_command_line(lamp, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, values in zip(("a.csv", "b.csv"), lamp[1], strict=True):
        table = np.c_[400 + 0.5 * np.arange(800), values]
        np.savetxt(name, table, delimiter=",", header="Wavelength (nm),Signal", comments="")
    fit = "deconvolve a.csv b.csv --stretch 2 -o c.csv --report r.json --save-kernel k.json"
    assert main([*fit.split(), "--resolution", "3nm"]) == 0
    assert main(["apply", "k.json", "a.csv", "-o", "out", "--resolution", "6"]) == 0
    for path in ("c.csv", "out/a.csv"):
        assert half_width(io.read(path).data[LONE - 20 : LONE + 21]) == pytest.approx(6, rel=0.03)
    report = json.loads((tmp_path / "r.json").read_text())
    assert report["in_axis_units"]["finest_resolution"] == [0.5 * report["finest_resolution"][0]]


@pytest.mark.parametrize(
    "width", [0, -1, np.nan, np.inf, 1e9, (3, 3), (), "fine", "3 nm", True, [[3]], 2j], ids=repr
)
def test_bad_widths_are_refused(lamp, width):
    with pytest.raises((ValueError, TypeError), match="resolution"):
        twinblur.deconvolve(*lamp[1], 2, resolution=width)
    with pytest.raises((ValueError, TypeError), match="resolution"):
        Plan(lamp[2], 800, resolution=width)
