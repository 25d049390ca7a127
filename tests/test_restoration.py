"""The drop-in functions against scikit-image."""

import inspect

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, optimize
from skimage import restoration as theirs
from twinblur import ModelWarning
from twinblur import restoration as ours

quick = settings(max_examples=80, deadline=None, derandomize=True, database=None)
any_clipping = pytest.mark.filterwarnings("ignore:clipping")
DTYPES = st.sampled_from(["f2", "f4", "f8", ">f4", "u1", "i4", "g", "?"])
IMAGE, PSF = np.random.default_rng(0).random((12, 14)), np.ones((3, 3)) / 9


def assert_agree(found, expected, roundings):
    assert (found.dtype, found.shape) == (expected.dtype, expected.shape)
    tolerance = roundings * np.finfo(expected.dtype).eps * max(1, np.abs(expected).max())
    assert_allclose(found, expected, rtol=0, atol=tolerance)


@st.composite
def problems(draw, kernel_overhang=0):
    """An image, a lopsided kernel of even or odd sizes, and a generator."""
    ndim = draw(st.integers(1, 4))
    shape = [draw(st.integers(3, [300, 60, 14, 6][ndim - 1])) for _ in range(ndim)]
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    psf = 0.1 + rng.random([draw(st.integers(1, n + kernel_overhang)) for n in shape])
    image = (0.5 + 1.5 * rng.random(shape)).astype(draw(DTYPES))
    return np.asfortranarray(image) if draw(st.booleans()) else image, psf / psf.sum(), rng


def scene(shape, dtype=float):
    rng = np.random.default_rng(1)
    truth = 0.5 + 3 * ndimage.gaussian_filter(rng.random(shape) - 0.5, 2, mode="wrap")
    psf = 0.3 + rng.random((5,) * len(shape))
    psf /= psf.sum()
    return rng.normal(ndimage.convolve(truth, psf, mode="wrap"), 0.01).astype(dtype), psf


@pytest.mark.parametrize("name", sorted(set(ours.__all__) - {"ClippingWarning"}))
def test_signatures(name):
    found, expected = (
        [(p.name, p.kind, p.default) for p in inspect.signature(function).parameters.values()]
        for function in (getattr(ours, name), getattr(theirs, name))
    )
    assert found == expected


@any_clipping
@quick
@given(
    problem=problems(),
    balance=st.floats(0.05, 10) | st.just(np.float64(0.3)),
    forms=st.tuples(
        st.sampled_from(["kernel", "real", "complex"]), st.sampled_from([None, "kernel", "complex"])
    ),
    is_real=st.booleans(),
    clip=st.booleans(),
)
def test_wiener(problem, balance, forms, is_real, clip):
    image, psf, rng = problem
    spectrum_shape = np.fft.rfftn(np.ones(image.shape)).shape if is_real else image.shape
    if forms[0] != "kernel":
        psf = (0.2 + rng.random(spectrum_shape)).astype(complex if forms[0] == "complex" else float)
    reg = None
    if forms[1] == "kernel":
        reg = rng.normal(size=rng.integers(1, 4, image.ndim))
    elif forms[1] == "complex":
        reg = 0.2 + rng.random(spectrum_shape) + 0j
    found, expected = (
        f(image, psf, balance, reg, is_real, clip) for f in (ours.wiener, theirs.wiener)
    )
    assert found.dtype == expected.dtype
    if image.dtype.char in "ef":  # scikit-image has rounded to this, whatever it returns
        found, expected = (x.astype("F") for x in (found, expected))
    assert_agree(found, expected, 2000)


@any_clipping
@quick
@given(
    problem=problems(kernel_overhang=9),
    steps=st.integers(0, 6),
    clip=st.booleans(),
    epsilon=st.sampled_from([None, 0, 1e-3]),
)
def test_richardson_lucy(problem, steps, clip, epsilon):
    arguments = (*problem[:2], steps, clip, epsilon)
    assert_agree(ours.richardson_lucy(*arguments), theirs.richardson_lucy(*arguments), 500)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize(
    ("shape", "sides"),
    [((70_001,), (120,)), ((401, 530), (12, 15)), ((401, 530), (4, 5)), ((30, 41, 50), (4, 5, 6))],
)
def test_large_frames(shape, sides, dtype):
    rng = np.random.default_rng(2)
    image, psf = rng.random(shape).astype(dtype), rng.random(sides)
    # The filter magnifies rounding where both the kernel's and the Laplacian's spectra are small.
    for name, setting, roundings in (("wiener", 0.1, 2000), ("richardson_lucy", 3, 500)):
        found, expected = (
            getattr(module, name)(image, psf / psf.sum(), setting, clip=False)
            for module in (ours, theirs)
        )
        assert_agree(found, expected, roundings)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("height", [143, 360, 1024])
@pytest.mark.parametrize("kernel_height", [1, 25, 40, 41, 64, 65, 143])
def test_wiener_with_kernels_around_the_length_of_a_block(height, kernel_height, dtype):
    rng = np.random.default_rng(3)
    image, psf = rng.random((height, 37)).astype(dtype), rng.random((kernel_height, 4))
    found, expected = (
        module.wiener(image, psf / psf.sum(), 0.1, clip=False) for module in (ours, theirs)
    )
    assert_agree(found, expected, 2000)


def test_filter_epsilon_zeroes_the_ratio():
    image = IMAGE * (np.arange(14) > 6)
    found = ours.richardson_lucy(image, PSF, 4, False, 0.3)
    assert_agree(found, theirs.richardson_lucy(image, PSF, 4, False, 0.3), 100)
    assert np.abs(found - ours.richardson_lucy(image, PSF, 4, False)).max() > 0.01


@settings(quick, max_examples=12)
@given(
    shape=st.sampled_from([(128, 128), (97, 150), (100, 199)]),
    dtype=st.sampled_from(["f4", "f8"]),
    is_real=st.booleans(),
    reg=st.sampled_from([None, np.array([[0, -1, 0], [-1, 4.2, -1], [0, -1, 0]])]),
)
def test_the_sampler_agrees_as_well_as_two_of_their_runs_do(shape, dtype, is_real, reg):
    image, psf = scene(shape, dtype)
    (found, chains), (expected, their_chains), (other, _) = (
        module.unsupervised_wiener(image, psf, reg, None, is_real, False, rng=seed)
        for module, seed in ((ours, 0), (theirs, 0), (theirs, 1))
    )
    assert found.dtype == expected.dtype
    assert np.std(found - expected) == pytest.approx(np.std(other - expected), rel=0.15)
    for name in ("noise", "prior"):
        assert abs(len(chains[name]) - len(their_chains[name])) <= 1
        assert_allclose(chains[name][:32], their_chains[name][:32], rtol=0.2)


@pytest.mark.parametrize("shape", [(4000,), (24, 25, 26)])
def test_in_other_dimensions_the_sampler_settles_at_the_most_likely_precisions(shape):
    image, psf = scene(shape)
    power = np.abs(np.fft.fftn(image, norm="ortho")).ravel()[1:] ** 2
    blur = np.abs(np.fft.fftn(psf, shape, range(len(shape)))).ravel()[1:] ** 2
    curvatures = np.ix_(*[2 - 2 * np.cos(2 * np.pi * np.fft.fftfreq(n)) for n in shape])
    penalty = sum(curvatures).ravel()[1:] ** 2

    def surprise(logs):
        variance = np.exp(-logs[0]) + blur / penalty * np.exp(-logs[1])
        return np.sum(np.log(variance) + power / variance)

    noise, prior = np.exp(optimize.minimize(surprise, [5, 5], method="Nelder-Mead").x)
    params = {"burnin": 1000, "min_num_iter": 1500, "max_num_iter": 1500}
    restored, chains = ours.unsupervised_wiener(image, psf, None, params, clip=False, rng=0)
    assert np.mean(chains["noise"][1000:]) == pytest.approx(noise, rel=0.03)
    assert np.mean(chains["prior"][1000:]) == pytest.approx(prior, rel=0.1)
    assert np.std(restored - theirs.wiener(image, psf, prior / noise, clip=False)) < 2e-3


def test_the_sampler_repeats_and_returns_the_mean_of_its_samples():
    image, psf = scene((40, 50))
    samples = []
    params = {"callback": samples.append, "burnin": 3, "max_num_iter": 9}
    restored, chains = ours.unsupervised_wiener(image, psf, None, params, clip=False, rng=5)
    assert (len(samples), len(chains["prior"])) == (9, 10)
    assert_allclose(restored, np.fft.irfft2(np.mean(samples[4:], 0), norm="ortho"), atol=1e-12)
    for seed, is_same in ((np.random.default_rng(5), True), (6, False)):
        again = ours.unsupervised_wiener(image, psf, None, params, clip=False, rng=seed)[0]
        assert np.array_equal(again, restored) == is_same
    with pytest.warns(UserWarning, match="burn-in takes every sample"):
        ours.unsupervised_wiener(image, psf, None, {"max_num_iter": 16})


@pytest.mark.parametrize(
    "restore",
    [
        lambda image, **options: ours.wiener(image, PSF, 0.1, **options),
        lambda image, **options: ours.richardson_lucy(image, PSF, 2, **options),
        lambda image, **options: ours.unsupervised_wiener(image, PSF, rng=0, **options)[0],
    ],
)
def test_clipping_warns_only_when_it_destroys_the_result(restore):
    step = ndimage.uniform_filter(np.pad(np.ones((12, 12)), 10), 3) * 1.05
    assert restore(step).max() == 1
    assert restore(255 * step, clip=False).max() > 200
    for image in (255 * step, 1.5 + step):
        with pytest.warns(ModelWarning, match="clip=False") as caught:
            restore(image)
        assert caught[0].filename == __file__


def test_a_dropped_imaginary_part_warns():
    transfer = np.fft.rfft2([[0.7, 0.3]], IMAGE.shape)
    with pytest.warns(UserWarning, match="imaginary part of psf") as caught:
        found = ours.wiener(IMAGE, transfer, 0.1)
    assert caught[0].filename == __file__
    assert_agree(found, theirs.wiener(IMAGE, transfer, 0.1), 100)


def test_inputs_are_not_changed():
    image, psf = IMAGE.copy(), PSF.copy()
    ours.wiener(image, psf, 0.1)
    ours.richardson_lucy(image, psf, 1)
    assert_array_equal(image, IMAGE)
    assert_array_equal(psf, PSF)


@pytest.mark.parametrize(
    ("function", "arguments", "kind", "message"),
    [
        (ours.wiener, (IMAGE * 1j, PSF, 1), TypeError, "image is complex"),
        (ours.wiener, (IMAGE[:0], PSF, 1), ValueError, "image is empty"),
        (ours.wiener, (IMAGE, np.ones((13, 3)), 1), ValueError, "psf .* larger"),
        (ours.wiener, (IMAGE, PSF[0], 1), ValueError, "psf .* 2 axes"),
        (ours.wiener, (IMAGE, PSF, "1"), TypeError, "balance"),
        (ours.wiener, (IMAGE, PSF, 1, PSF + 0j), ValueError, r"reg .* \(12, 8\)"),
        (ours.unsupervised_wiener, (IMAGE, PSF, None, {"burnin": None}), TypeError, "burnin"),
        (ours.richardson_lucy, (IMAGE, PSF[None]), ValueError, "psf .* 2 axes"),
        (ours.richardson_lucy, (IMAGE, PSF, 2.5), TypeError, "num_iter"),
    ],
)
def test_bad_input(function, arguments, kind, message):
    with pytest.raises(kind, match=message):
        function(*arguments)


@pytest.mark.parametrize("name", ["image", "psf"])
def test_negative_values_in_richardson_lucy_are_named(name):
    given = {"image": np.random.default_rng(0).random((20, 24)), "psf": np.ones((3, 3)) / 9}
    given[name][0, 0] = -0.05
    with pytest.warns(ModelWarning, match=f"{name} has negative values"):
        found = ours.richardson_lucy(**given, num_iter=3, clip=False)
    assert_allclose(found, theirs.richardson_lucy(**given, num_iter=3, clip=False))
