"""`lidar.topography` on simulated scans of an antenna array."""

import numpy as np
import pytest
import twinblur
import xarray as xr
from scipy import ndimage
from twinblur import lidar, simulate

BEAM, STRETCH, ALTITUDE, LIGHT_SPEED = simulate.antenna_array(6, fill=1), 1.7, 800.0, 299_792_458
HEIGHTS = np.zeros((96, 96))
HEIGHTS[15:40, 55:80], HEIGHTS[60:85, 15:30] = 2, 1
HEIGHTS[24:27, [20, 25]] = 4  # two posts, closer than the beam is wide at half maximum
HEIGHTS[[65, 72], 60:63] = 3
EVEN, PATCHY = np.ones((2, 96, 96))
PATCHY[:, 66:], PATCHY[50:70, 22:45] = 0.3, 0.4


def scan(reflectance=EVEN, heights=HEIGHTS):
    """The ranges and the intensities at both wavelengths. Less light gives a noisier range."""
    random, ranges, lights = np.random.default_rng(0), [], []
    for beam in (BEAM, BEAM.stretched(STRETCH)):
        light = simulate.blur(reflectance, beam)
        moment = simulate.blur(reflectance * heights, beam)
        ranges.append(ALTITUDE - random.normal(moment, 0.002) / light)
        lights.append(random.normal(light, 0.002))
    return ranges, lights


def from_ranges(ranges, **options):
    return lidar.topography(*ranges, STRETCH, quantity="range", altitude=ALTITUDE, **options)


def error(heights, where=...):
    return np.sqrt(np.mean((heights - HEIGHTS)[where] ** 2))


def valley(heights):
    """The height between the posts over that of the lower one."""
    return heights[25, 22:24].mean() / heights[25, [20, 25]].min()


def test_posts_inside_one_beam_are_separated():
    ranges, _ = scan()
    surface = lidar.topography(*(2 * one / LIGHT_SPEED for one in ranges), STRETCH)
    assert surface.diagnostics.width[1] > 5
    assert valley(ALTITUDE - ranges[0]) > 0.98
    assert valley(surface.heights) < 0.8
    assert error(ALTITUDE - surface.ranges) < 0.85 * error(ALTITUDE - ranges[0])
    np.testing.assert_allclose(surface.heights, surface.altitude - surface.ranges, atol=1e-9)
    for found, beam in [(surface.beam, BEAM), (surface.beam_wide, BEAM.stretched(STRETCH))]:
        true = beam.sample(found.shape)
        assert np.linalg.norm(found - true) < 0.15 * np.linalg.norm(true)


@pytest.mark.filterwarnings("ignore::twinblur.ModelWarning")  # for the run without intensities
def test_intensities_undo_the_pull_of_bright_ground():
    ranges, lights = scan(PATCHY)
    weighted = from_ranges(ranges, intensities=lights)
    assert not weighted.diagnostics.warnings
    assert valley(weighted.heights) < 0.8
    assert error(weighted.heights) < error(from_ranges(ranges, prior="linear").heights)
    assert error(weighted.heights) < 0.85 * error(ALTITUDE - ranges[0])
    assert np.std(weighted.intensity - PATCHY) < 0.85 * np.std(lights[0] - PATCHY)


def test_reflectance_leaves_no_mark_on_level_ground():
    reflectance = EVEN.copy()
    reflectance[48:58, 35:48] = 0.3
    ranges, lights = scan(reflectance)
    assert error(from_ranges(ranges, intensities=lights).heights, np.s_[45:58, 36:50]) < 0.08


def test_gain_delay_and_distance_change_nothing():
    (narrow, wide), lights = scan(PATCHY)
    plain = from_ranges((narrow, wide), intensities=lights)
    far = from_ranges((narrow + 4e5, wide + 4e5 + 3), intensities=(7 * lights[0], 1e-3 * lights[1]))
    np.testing.assert_allclose(far.heights + 4e5, plain.heights, atol=0.02)
    assert far.diagnostics.offset == pytest.approx(3, abs=0.02)
    assert far.diagnostics.gain == pytest.approx(1e-3 / 7, rel=0.05)


@pytest.mark.parametrize("is_weighted", [False, True])
def test_dropouts_are_filled_in(is_weighted):
    (narrow, wide), lights = scan(PATCHY if is_weighted else EVEN)
    options = {"intensities": lights} if is_weighted else {}
    whole = from_ranges((narrow, wide), **options)
    lost, masked = np.random.default_rng(1).random((2, 96, 96)) < 0.04
    narrow[lost], wide[masked] = np.nan, 0
    before = narrow.copy()
    surface = from_ranges((narrow, wide), mask=(None, masked), **options)
    assert error(surface.heights) < 1.05 * error(whole.heights)
    assert surface.diagnostics.left_out[0] == pytest.approx(lost.sum(), rel=0.1)
    np.testing.assert_array_equal(narrow, before)


def test_a_black_patch_gives_no_wild_heights():
    reflectance = EVEN.copy()
    reflectance[45:60, 65:90] = 0
    ranges, lights = scan(reflectance)
    heights = from_ranges(ranges, intensities=lights).heights
    assert np.nanmax(np.abs(heights[45:60, 65:90])) < 1
    assert error(heights, reflectance > 0) < 0.9 * error(ALTITUDE - ranges[0], reflectance > 0)


def test_no_light_gives_no_height():
    heights, reflectance = np.repeat(np.random.default_rng(0).random(100), 15), np.ones(1500)
    reflectance[900:] = 0
    ranges, lights = scan(reflectance, heights)
    found = from_ranges(ranges, intensities=lights).heights
    assert np.isfinite(found[:900]).all()
    assert np.isnan(found[1200:]).mean() > 0.9


def test_one_scan_line_in_another_medium():
    heights = np.repeat(np.random.default_rng(0).random(40), 15)
    ranges, _ = scan(np.ones(600), heights)
    times = [(2 * one / 2.25e8).astype(np.float32) for one in ranges]
    surface = lidar.topography(*times, STRETCH, speed=2.25e8, altitude=ALTITUDE)
    assert surface.heights.dtype == surface.beam.dtype == np.float32
    assert np.std(surface.heights - heights) < 0.9 * np.std(ALTITUDE - ranges[0] - heights)


def test_xarray_keeps_its_grid_but_not_its_units():
    coords = {"north": np.arange(96) / 4, "east": np.arange(96) / 4}
    scans = [xr.DataArray(one, coords, name="echo", attrs={"units": "m"}) for one in scan()[0]]
    surface = from_ranges(scans)
    assert surface.heights.coords.equals(scans[0].coords)
    assert (surface.heights.name, surface.heights.attrs) == ("height", {})
    assert (scans[0].name, scans[0].attrs) == ("echo", {"units": "m"})
    assert repr(surface).startswith("Topography: 96 x 96, altitude 800")


def test_swapped_scans_warn():
    with pytest.warns(twinblur.ModelWarning, match="swapped"):
        from_ranges(scan()[0][::-1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quantity": "depth"}, "quantity"),
        ({"speed": 0}, "speed"),
        ({"altitude": np.nan}, "altitude"),
        ({"intensities": EVEN}, "not a pair"),
        ({"intensities": (EVEN, EVEN[1:])}, r"intensities\[1\] has"),
        ({"intensities": (EVEN, -EVEN)}, "no light"),
        ({"mask": True}, "mask leaves no sample"),
        ({"narrow": np.ones((9, 9, 9)), "wide": np.ones((9, 9, 9))}, "2-D grid"),
        ({"wide": np.nan * EVEN}, "wide is all NaN"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        lidar.topography(**{"narrow": EVEN, "wide": EVEN, "stretch": 2} | options)


@pytest.mark.parametrize("is_weighted", [False, True])
def test_heights_come_at_a_chosen_resolution(is_weighted):
    ranges, lights = scan()
    place = xr.DataArray(0.5 * np.arange(96), dims="x", attrs={"units": "m"})
    coords = {"y": place.rename(x="y"), "x": place}
    ranges = [xr.DataArray(one, coords) for one in ranges]
    surface = from_ranges(ranges, resolution="350 cm", intensities=lights if is_weighted else None)
    wanted = ndimage.gaussian_filter(HEIGHTS, 7 / 2.355)
    assert surface.diagnostics.resolution_after == pytest.approx((7, 7), rel=0.05)
    assert np.std(surface.heights - wanted) < 0.3 * np.std(ALTITUDE - ranges[0] - wanted)
