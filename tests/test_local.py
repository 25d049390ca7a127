"""Each part of a frame is restored by its own signal and noise."""

import dask.array as da
import numpy as np
import pytest
from pairs import gaussian, record, texture, unwarned
from scipy import ndimage
from twinblur import KernelEstimate, ModelWarning, Plan, deconvolve, estimate_kernel

SHAPES = {"line": (1200,), "image": (170, 180)}
each_shape = pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)


def faint(*x):
    return 1 + 0.15 * texture(grain=1.5)(*x)


def point(*x):
    return gaussian(1.1)(*(one - 40 for one in x))


def beside_a_point(shape, height):
    pair = record(shape, lambda *x: faint(*x) + height * point(*x), gaussian(1.8), noise=0)
    narrow, wide = np.random.default_rng(0).normal(pair.clean, 0.005)
    return pair.changed(narrow=narrow, wide=wide, noise=(0.005, 0.005))


def far(shape):
    return np.linalg.norm(np.indices(shape) - 40, axis=0) > 70 / len(shape)


@each_shape
def test_a_faint_scene_gains_what_it_does_without_a_bright_point(shape):
    alone, beside = beside_a_point(shape, 0), beside_a_point(shape, 100)
    wanted = alone.gain(alone.solve().restored, far(shape))
    assert beside.gain(beside.solve().restored, far(shape)) > wanted - 2
    assert beside.gain(beside.solve(prior="linear").restored, far(shape)) < wanted - 6


@each_shape
@pytest.mark.parametrize("sign", [1, -1], ids=["emission", "absorption"])
def test_a_point_does_not_ring_and_keeps_its_flux(shape, sign):
    pair = record(shape, lambda *x: 2 + sign * point(*x), gaussian(2.5), noise=0.002)
    local, linear = (sign * (pair.solve(prior=one).restored - 2) for one in ("smooth", "linear"))
    assert local.min() > 0.4 * linear.min()
    assert local.max() > linear.max()
    around = (slice(25, 56),) * len(shape)
    assert local[around].sum() == pytest.approx(sign * (pair.truth - 2)[around].sum(), rel=0.03)
    assert local[far(shape)].std() < 0.5 * linear[far(shape)].std()


def wrongly_blurred(shape):
    """Bright points on an empty sky, whose wide kernel is not quite a stretch of the narrow one."""
    pair = record(shape, lambda *x: 300 * point(*x) + point(*(one - 60 for one in x)), noise=0)
    wide = 0.9 * pair.clean[1] + 0.1 * ndimage.uniform_filter(pair.clean[1], 7, mode="nearest")
    narrow, wide = np.random.default_rng(0).normal([pair.clean[0], wide], 0.005)
    return pair.changed(narrow=narrow, wide=wide)


@each_shape
@pytest.mark.filterwarnings("ignore::twinblur.ModelWarning")
@pytest.mark.parametrize("prior", ["smooth", "auto"])
def test_the_sky_round_a_bright_point_is_empty_on_a_logarithmic_scale(shape, prior):
    pair = wrongly_blurred(shape)
    distance = np.linalg.norm(np.indices(shape) - 40, axis=0)
    sky = (distance > 12) & (distance < 35)
    restored, linear = (pair.solve(prior=one).restored for one in (prior, "linear"))
    assert abs(linear[sky]).max() > 0.1
    assert abs(restored[sky]).max() < 0.03
    assert restored.max() > 1.2 * pair.narrow.max()


@each_shape
@pytest.mark.parametrize("prior", ["smooth", "sparse", "auto"])
def test_faint_sources_keep_their_flux_beside_bright_ones(shape, prior):
    places = np.indices(np.floor_divide(shape, 40)).reshape(len(shape), -1).T * 40 + 20
    scene = np.zeros(shape)
    scene[tuple(places.T)] = np.resize([1, 1, 1, 30], len(places))
    scene = ndimage.gaussian_filter(scene, 0.9)
    clean = [ndimage.gaussian_filter(scene, sigma) for sigma in (1.8, 3.6)]
    narrow, wide = np.random.default_rng(3).normal(clean, clean[0].max() / 900)
    restored = deconvolve(narrow, wide, 2, prior=prior).restored
    boxes = [tuple(slice(at - 10, at + 11) for at in place) for place in places]
    faint = [box for box in boxes if scene[box].sum() < 2]
    found, recorded = (sum(values[box].sum() for box in faint) for values in (restored, narrow))
    assert found == pytest.approx(recorded, rel=0.03)


@pytest.mark.parametrize("prior", ["smooth", "auto"])
def test_real_dips_beside_a_bright_line_keep_their_depth(prior):
    def scene(x):
        return 3 + 30 * point(x) - sum(gaussian(2.5)(x - at) for at in range(200, 1100, 170))

    pair = record((1200,), scene, gaussian(2), noise=2e-4)
    assert pair.solve(prior=prior).restored[200:1100:170] == pytest.approx(2, abs=0.06)


@pytest.mark.parametrize("noise", [None, "poisson"])
def test_weak_lines_gain_under_photon_noise(noise):
    def scene(x):
        weak = sum(gaussian(1.6)(x - at) * (1 + at % 3) for at in range(190, 1200, 67))
        return 300 * (0.2 + weak + 200 * point(x))

    pair = record((1200,), scene, gaussian(2.2), noise=0)
    narrow, wide = np.random.default_rng(0).poisson(pair.clean)
    restored = deconvolve(narrow, wide, 2, noise=noise).restored
    errors = [np.std((one - pair.truth)[150:]) for one in (restored, narrow)]
    assert errors[0] < 0.7 * errors[1]


def test_a_chosen_resolution_leaves_the_faint_part_quieter():
    pair = beside_a_point((1200,), 100)
    wanted = ndimage.gaussian_filter(pair.truth, 2.8 / 2.355)
    local, linear = (
        np.std((unwarned(pair.solve, resolution=2.8, prior=one).restored - wanted)[200:-20])
        for one in ("smooth", "linear")
    )
    assert local < 0.7 * linear


def test_the_error_bars_follow_the_place():
    pair = beside_a_point((1200,), 100)
    result = pair.solve(errors=True)
    wanted = ndimage.convolve1d(pair.whole, result.resolution_kernel, mode="nearest")[24:-24]
    scores = (result.restored - wanted) / result.restored_error
    assert np.mean(abs(scores) < 1.96) > 0.9
    assert np.median(result.restored_error[200:]) < 0.5 * np.median(result.restored_error[25:55])
    assert np.array_equal(result.restored, pair.solve().restored)


def test_a_saved_estimate_and_dask_restore_alike(tmp_path):
    pair = beside_a_point((400_000,), 3000)
    estimate_kernel(pair.narrow, pair.wide, 2).save(tmp_path / "estimate.json")
    plan = Plan(KernelEstimate.load(tmp_path / "estimate.json"), 400_000)
    eager = plan(pair.narrow, pair.wide)
    assert np.array_equal(eager, pair.solve().restored)
    lazy = plan(*(da.from_array(one, 100_000) for one in (pair.narrow, pair.wide))).compute()
    assert np.std((lazy - eager)[200:]) < 0.2 * np.std((eager - pair.truth)[200:])
    assert pair.gain(lazy, np.s_[200:]) > 5


def colours(widths, shape=(100, 110)):
    pairs = [
        record(shape, texture(seed), gaussian(width), seed=seed)
        for seed, width in enumerate(widths)
    ]
    return pairs, *(np.stack([getattr(one, name) for one in pairs]) for name in ("narrow", "wide"))


def test_the_items_of_a_batch_may_have_kernels_of_their_own():
    pairs, narrow, wide = colours([2.3, 1.5, 1.9])
    result = deconvolve(narrow, wide, 2, axes=(1, 2))
    assert result.diagnostics.departures == ("unlike kernels",)
    assert result.diagnostics.stretch_source == "stated"
    for pair, restored in zip(pairs, result.restored, strict=True):
        assert pair.gain(restored) > pair.gain(pair.solve().restored) - 1
    plan = Plan(estimate_kernel(narrow, wide, 2, axes=(1, 2)), narrow.shape[1:])
    assert np.allclose(plan(narrow[0], wide[0]), result.restored[0])


def test_items_with_one_kernel_are_not_told_apart():
    _, narrow, wide = colours([1.9] * 3)
    assert deconvolve(narrow, wide, 2, axes=(1, 2)).diagnostics.departures == ()


@pytest.mark.parametrize("seed", range(3))
def test_an_absorbance_is_warned_of_and_its_light_is_not(seed):
    def light(x):
        rng = np.random.default_rng(seed)
        bands = zip(rng.uniform(0, 900, 20), rng.uniform(0.2, 1.6, 20), strict=True)
        return 10 ** -sum(depth * gaussian(2)(x - at) for at, depth in bands)

    pair = record((900,), light, gaussian(2), noise=3e-4)
    assert not pair.solve().diagnostics.warnings
    with pytest.warns(ModelWarning, match="not linear.*absorbances"):
        deconvolve(-np.log10(pair.narrow), -np.log10(pair.wide), 2)
