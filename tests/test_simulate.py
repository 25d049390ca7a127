import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, special
from twinblur import simulate


@pytest.mark.parametrize("shape", [(101,), (40, 51), (30, 31, 32)])
@pytest.mark.parametrize(
    ("boundary", "mode"), [("open", "reflect"), ("zero", "constant"), ("periodic", "wrap")]
)
def test_gaussian_pair_matches_direct_convolution(shape, boundary, mode):
    scene = np.random.default_rng(0).random(shape)
    stretch = np.array([1.5, 2, 1.2])[: len(shape)]
    narrow, wide, _ = simulate.pair(scene, simulate.gaussian(2), stretch, boundary=boundary)
    for recording, sigma in ((narrow, 2), (wide, 2 * stretch)):
        expected = ndimage.gaussian_filter(scene, sigma, mode=mode, truncate=7)
        assert_allclose(recording, expected, atol=1e-8)


def test_sombrero_has_its_closed_form_in_each_dimension():
    forms = {
        1: lambda r: np.sinc(r) ** 2,
        2: lambda r: (2 * special.j1(3.8317 * r) / (3.8317 * r)) ** 2,
        3: lambda r: (3 * special.spherical_jn(1, 4.4934 * r) / (4.4934 * r)) ** 2,
    }
    for ndim, form in forms.items():
        samples = simulate.sombrero(2).stretched(2.5).sample((21,) * ndim)
        line = samples[(10,) * (ndim - 1)] / samples.max()
        assert_allclose(line[11:], form(np.arange(1, 11) / 5), atol=2e-4)


def test_antenna_array_is_array_factor_times_element_pattern():
    samples = simulate.antenna_array(4, elements=5, fill=0.6).sample(61)
    phase = np.arange(-30, 31) / (4 * 5)
    factor = np.exp(2j * np.pi * np.outer(phase, np.arange(5))).mean(axis=1)
    assert_allclose(samples / samples.max(), abs(factor * np.sinc(0.6 * phase)) ** 2, atol=1e-4)


def test_slit_averages_over_its_width():
    x = np.arange(128)
    w = 2 * np.pi * 5 / 128
    expected = (np.sin(w * (x + 3.25)) - np.sin(w * (x - 3.25))) / (w * 6.5)
    blurred = simulate.blur(np.cos(w * x), simulate.slit(6.5), boundary="periodic")
    assert_allclose(blurred, expected, atol=1e-12)


def test_samples_are_centred_and_stretched_with_their_tail_on_the_same_side():
    def lopsided(x):  # centroid at 0
        return 2 * np.exp(-((x + 1) ** 2) / 4) + np.exp(-((x - 2) ** 2) / 4)

    samples = np.outer(lopsided(np.arange(-12, 20, 0.5)), lopsided(np.arange(-15, 15, 0.5))[::-1])
    x = np.arange(-25, 26)
    expected = np.outer(lopsided(x / 1.7), lopsided(-x / 2))
    found = simulate.from_samples(samples, step=0.5).stretched((1.7, 2)).sample((51, 51))
    assert_allclose(found, expected / expected.sum(), atol=1e-10)


def test_the_margin_blurs_into_the_frame():
    scene = np.zeros(100, np.float32)
    scene[18] = 1
    narrow, _, truth = simulate.pair(scene, simulate.gaussian(2), 2, margin=20)
    assert_array_equal(truth, np.zeros(60))
    assert narrow.dtype == np.float32
    assert narrow[0] == pytest.approx(np.exp(-0.5) / np.sqrt(8 * np.pi), rel=1e-5)


@pytest.mark.parametrize(("noise", "levels"), [((1, 3), (1, 3)), ("poisson", (10, 10))])
def test_noise_has_its_level_and_follows_the_seed(noise, levels):
    first, again = (
        simulate.pair(np.full(20_000, 100), simulate.slit(3), 2, noise=noise, seed=1)
        for _ in range(2)
    )
    assert_allclose([first.narrow.std(), first.wide.std()], levels, rtol=0.02)
    assert abs(np.corrcoef(first.narrow, first.wide)[0, 1]) < 0.03
    assert_array_equal(first, again)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stretch": (2, 2)}, "one per axis"),
        ({"stretch": np.nan}, "stretch is nan"),
        ({"margin": 5}, "margin is 5"),
        ({"noise": -1}, "noise is -1"),
        ({"boundary": "wrap"}, "boundary is 'wrap'"),
        ({"scene": [1, np.nan]}, "scene has NaN"),
        ({"kernel": np.ones(3)}, "from_samples"),
    ],
)
def test_bad_arguments_are_named(options, message):
    arguments = {"scene": np.ones(10), "kernel": simulate.gaussian(1), "stretch": 2} | options
    with pytest.raises((ValueError, TypeError), match=message):
        simulate.pair(**arguments)
