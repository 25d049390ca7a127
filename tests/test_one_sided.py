"""Emission and absorption come back without rings, with their flux, and on a calm background."""

from functools import cache

import numpy as np
import pytest
from scipy import ndimage
from twinblur import deconvolve

SIGMA, NOISE = 2, 5e-4


def recordings(scene, seed=0):
    rng = np.random.default_rng(seed)
    return [rng.normal(ndimage.gaussian_filter(scene, m * SIGMA), NOISE) for m in (1, 2)]


@cache
def sources(ndim):
    """Lines or stars on a lattice with wide gaps, and their places."""
    size, step = ((900, 60), (132, 44))[ndim - 1]
    rng, scene = np.random.default_rng(ndim), np.zeros((size,) * ndim)
    places = np.indices((size // step,) * ndim).reshape(ndim, -1) * step + step // 2
    places += rng.integers(-5, 6, places.shape)
    scene[tuple(places)] = rng.uniform(1, 4, places.shape[1])
    return ndimage.gaussian_filter(scene, 0.8), places.T


each_shape = pytest.mark.parametrize("ndim", [1, 2])


@each_shape
@pytest.mark.parametrize(("sign", "side"), [(1, "emission"), (-1, "absorption")])
def test_the_side_is_found_and_nothing_rings(ndim, sign, side):
    peaks, _ = sources(ndim)
    ground = 2 + 0.05 * np.linspace(0, 1, peaks.shape[-1])
    narrow, wide = recordings(ground + sign * peaks)
    result = deconvolve(narrow, wide, 2, prior="auto")
    found = sign * (result.restored - ground)
    assert result.diagnostics.prior.startswith(side)
    assert found.min() > -0.01 * found.max()
    assert np.std(found - peaks) < 0.25 * np.std(sign * (narrow - ground) - peaks)


@each_shape
def test_data_of_both_signs_keep_them(ndim):
    peaks, _ = sources(ndim)
    scene = np.where(np.arange(peaks.shape[-1]) < peaks.shape[-1] / 3, -0.7, 1) * peaks
    restored = deconvolve(*recordings(scene), 2, prior="auto").restored
    assert restored.min() == pytest.approx(scene.min(), rel=0.25)


@each_shape
def test_blank_sky_is_no_rougher_than_recorded(ndim):
    peaks, _ = sources(ndim)
    blank = ndimage.distance_transform_edt(peaks < 1e-4) > 12
    assert deconvolve(*recordings(peaks + 1), 2, prior="auto").restored[blank].std() < NOISE


@each_shape
@pytest.mark.parametrize(
    "options",
    [{}, {"nonnegative": True}, *({"prior": p} for p in ("edges", "sparse", "auto"))],
    ids=str,
)
def test_each_source_keeps_its_flux_and_its_place(ndim, options):
    peaks, places = sources(ndim)
    restored = deconvolve(*recordings(peaks), 2, **options).restored
    assert restored.sum() == pytest.approx(peaks.sum(), rel=0.02)
    for place in places:
        box = tuple(slice(at - 12, at + 13) for at in place)
        assert restored[box].sum() == pytest.approx(peaks[box].sum(), rel=0.05)
        core = restored[box][(slice(6, -6),) * ndim]
        assert ndimage.center_of_mass(core) == pytest.approx((6,) * ndim, abs=0.2)


def test_zeros_are_data_at_a_photon_a_sample():
    peaks = np.pad(sources(2)[0], 20)
    truth, rng = peaks / peaks.mean(), np.random.default_rng(0)
    counts = [rng.poisson(ndimage.gaussian_filter(truth, m * SIGMA)) for m in (1, 2)]
    result = deconvolve(*counts, 2, noise="poisson")
    assert max(result.diagnostics.left_out) < 10
    assert np.std(result.restored - truth) < np.std(deconvolve(*counts, 2).restored - truth)


def test_a_large_frame_is_bounded_in_tiles_without_seams():
    peaks = np.tile(sources(2)[0], (3, 3))
    narrow, wide = recordings(peaks)
    restored = deconvolve(narrow, wide, 2, nonnegative=True).restored
    assert restored.min() == 0
    assert restored.sum() == pytest.approx(peaks.sum(), rel=0.02)
    errors = (restored - peaks).reshape(3, 132, 3, 132).std(axis=(1, 3))
    assert errors.max() < 1.2 * errors.min() < 0.6 * np.std(narrow - peaks)
