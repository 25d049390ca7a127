"""The sharper priors, bounds and Poisson counts, blind and end to end, against the true object."""

from functools import cache

import numpy as np
import pytest
import twinblur
from scipy import ndimage, signal

SIGMAS = {1: 3.0, 2: 1.8}
PRIORS = ["smooth", "edges", "sparse", "auto"]


def lines(rng):
    x = np.arange(600)
    places = np.linspace(30, 570, 12) + rng.uniform(-15, 15, 12)
    return sum(rng.uniform(0.3, 1) * np.exp(-((x - at) ** 2) / (2 * 1.5**2)) for at in places)


def dips(rng):
    return 1 + np.linspace(0, 0.3, 600) - 0.8 * lines(rng)


def steps(rng):
    return np.repeat(rng.random(15), 40)


def walk(rng):
    return np.cumsum(rng.standard_normal(600)) / 30


def stars(rng):
    return np.where(rng.random((96, 96)) < 0.006, rng.uniform(2, 10, (96, 96)), 0)


def tiles(rng):
    return np.kron(rng.random((6, 6)), np.ones((16, 16)))


def terrain(rng):
    white = rng.standard_normal((96, 96))
    return sum(0.1 * scale**1.5 * ndimage.gaussian_filter(white, scale) for scale in (1, 2, 4, 8))


def blurred(truth):
    return [ndimage.gaussian_filter(truth, m * SIGMAS[truth.ndim], truncate=6) for m in (1, 2)]


@cache
def recorded(make, noise=0.003):
    rng = np.random.default_rng(11)
    truth = make(rng)
    return truth, [y + noise * rng.standard_normal(y.shape) for y in blurred(truth)]


def restore(pair, **options):
    return twinblur.deconvolve(*pair, 2, **options).restored


def gain(truth, before, after):
    """How much nearer to the truth `after` is, in dB."""
    return 20 * np.log10(np.linalg.norm(before - truth) / np.linalg.norm(after - truth))


@pytest.mark.parametrize(
    ("make", "prior", "least"),
    [
        (lines, "sparse", 3),
        (dips, "sparse", 3),
        (stars, "sparse", 3),
        (steps, "edges", 1),
        (tiles, "edges", 1),
    ],
)
def test_a_prior_and_auto_beat_smooth_on_its_kind_of_object(make, prior, least):
    truth, pair = recorded(make)
    smooth = restore(pair)
    assert gain(truth, smooth, restore(pair, prior=prior)) > least
    auto = twinblur.deconvolve(*pair, 2, prior="auto")
    assert gain(truth, smooth, auto.restored) > least
    assert prior in auto.diagnostics.prior


@pytest.mark.parametrize(
    ("make", "noise"),
    [
        *((walk, noise) for noise in (1e-4, 0.003, 0.03)),
        *((terrain, noise) for noise in (1e-4, 0.003, 0.03)),
    ],
)
def test_auto_does_no_harm_where_smooth_is_the_right_prior(make, noise):
    truth, pair = recorded(make, noise)
    assert gain(truth, restore(pair), restore(pair, prior="auto")) > -0.3


def test_sparse_separates_lines_that_no_filter_can():
    truth = np.zeros(400)
    truth[[60, 130, 198, 202, 270, 340]] = 1
    rng = np.random.default_rng(2)
    pair = [y + 3e-4 * rng.standard_normal(400) for y in blurred(truth)]

    def maxima(prior):
        near = restore(pair, prior=prior)[190:211]
        return list(190 + signal.find_peaks(near, prominence=0.3 * near.max())[0])

    assert len(maxima("linear")) == 1
    assert maxima("sparse") == [198, 202]


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("make", [lines, stars])
def test_nonnegative_holds_exactly_and_helps(make, prior):
    truth, pair = recorded(make)
    smooth, bounded = restore(pair), restore(pair, prior=prior, nonnegative=True)
    assert smooth.min() < 0 <= bounded.min()
    assert gain(truth, smooth.clip(0), bounded) > 0.3


@pytest.mark.parametrize(("prior", "least"), [("smooth", 1), ("sparse", 4)])
def test_the_poisson_likelihood_keeps_the_flux_of_low_counts(prior, least):
    rng = np.random.default_rng(4)
    truth = 0.3 + 60 * np.tile(lines(rng), 3)
    pair = [rng.poisson(y) for y in blurred(truth)]
    restored = restore(pair, prior=prior, noise="poisson", nonnegative=True)
    assert restored.sum() == pytest.approx(truth.sum(), rel=0.05)
    assert gain(truth, pair[0], restored) > least


def test_nonnegative_does_not_blunt_counted_stars():
    rng = np.random.default_rng(4)
    truth = 0.2 + 100 * stars(rng)
    pair = [rng.poisson(y) for y in blurred(truth)]
    free, bounded = (
        restore(pair, prior="sparse", noise="poisson", nonnegative=flag) for flag in (False, True)
    )
    assert gain(truth, free, bounded) > -0.5


@pytest.mark.parametrize("factor", [6e4, 1e-15, -1])
@pytest.mark.parametrize("make", [lines, tiles])
def test_the_result_scales_with_the_input(make, factor):
    _, pair = recorded(make)
    scaled = restore([factor * y for y in pair], prior="auto")
    np.testing.assert_allclose(scaled / factor, restore(pair, prior="auto"), atol=1e-3)


def test_the_result_does_not_depend_on_workers():
    rng = np.random.default_rng(5)
    truth = np.tile(tiles(rng) + stars(rng), (3, 3))
    pair = [(y + 0.01 * rng.standard_normal(y.shape)).astype(np.float32) for y in blurred(truth)]
    one, three = (restore(pair, prior="auto", workers=workers) for workers in (1, 3))
    assert one.dtype == np.float32
    np.testing.assert_array_equal(one, three)


@pytest.mark.parametrize("make", [lines, tiles])
def test_missing_samples_cost_little(make):
    truth, pair = recorded(make)
    rng = np.random.default_rng(6)
    holed = [np.where(rng.random(y.shape) < 0.03, np.nan, y) for y in pair]
    assert gain(truth, restore(pair, prior="auto"), restore(holed, prior="auto")) > -1.5


@pytest.mark.parametrize("prior", ["edges", "sparse"])
def test_more_regularization_gives_a_smoother_result(prior):
    _, pair = recorded(lines)
    usual, strong = (restore(pair, prior=prior, regularization=r) for r in (1, 1000))
    assert np.diff(strong).std() < 0.95 * np.diff(usual).std()


def test_progress_rises_to_one():
    shares = []
    restore(recorded(stars)[1], prior="auto", progress=shares.append)
    assert shares == sorted(shares)
    assert shares[-1] == 1
