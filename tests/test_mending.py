"""Faults that one recording suggests and the pair confirms cost little against the clean pair."""

from functools import cache

import numpy as np
import pytest
from pairs import gaussian, record, texture, unwarned
from scipy import ndimage
from skimage import data
from twinblur import KernelEstimate, Plan, deconvolve, estimate_kernel


def bands(seed):
    rng = np.random.default_rng(seed)
    places, heights, widths = rng.uniform((0, 0.1, 1), (700, 1, 3), (18, 3)).T
    return lambda x: 0.3 + (heights / (1 + ((x[:, None] - places) / widths) ** 2)).sum(axis=1)


@cache
def clean(kind, seed=1):
    if kind == "spectrum":
        pair = record((700,), bands(seed), gaussian(3), noise=0.002, seed=seed, radius=40)
    else:
        coins = data.coins() / 255

        def scene(y, x):
            return coins[y.astype(int) + 30, x.astype(int) + 30]

        pair = record((112, 128), scene, gaussian(1.7), noise=0.004)
    return pair, pair.gain(pair.solve().restored)


def ray(narrow, wide, noise):
    narrow[tuple(slice(40, 44) for _ in narrow.shape)] += 50 * noise


def ray_in_wide(narrow, wide, noise):
    wide[tuple(slice(70, 73) for _ in wide.shape)] += 200 * noise


def registered_border(narrow, wide, noise):
    narrow[..., :4] = 0
    narrow[..., 4] *= 0.6


def two_amplifiers(narrow, wide, noise):
    for recording in narrow, wide:
        recording[..., ::2] *= 1.03
        recording[..., 1::2] *= 0.97


def spoilt(pair, fault):
    narrow, wide = pair.narrow.copy(), pair.wide.copy()
    fault(narrow, wide, pair.noise[0])
    return narrow, wide


@pytest.mark.parametrize("kind", ["spectrum", "image"])
@pytest.mark.parametrize("fault", [ray, ray_in_wide, registered_border, two_amplifiers])
def test_a_fault_costs_under_a_decibel(kind, fault):
    pair, gain = clean(kind)
    assert pair.gain(deconvolve(*spoilt(pair, fault), 2).restored) > gain - 1


@pytest.mark.parametrize("kind", ["spectrum", "image"])
def test_a_clean_pair_is_left_alone(kind):
    found = clean(kind)[0].solve().diagnostics
    assert (found.left_out, found.departures) == ((0, 0), ())


@pytest.mark.parametrize(
    ("sigma", "noise", "column"), [(3, 0.001, 50), (3, 0.02, 8), (1.1, 0.004, 20)]
)
def test_a_bright_blob_passes_neither_for_noise_nor_for_a_sharper_kernel(sigma, noise, column):
    pair = record((120, 130), texture(grain=2), gaussian(sigma), 3, noise=noise, radius=30)
    narrow = pair.narrow.copy()
    narrow[60:63, column : column + 3] += 2 * np.ptp(narrow)
    result = pair.changed(narrow=narrow).solve()
    assert pair.gain(result.restored) > pair.gain(pair.solve().restored) - 0.5


def test_a_plan_mends_later_frames():
    pair, gain = clean("spectrum")
    plan = Plan(estimate_kernel(pair.narrow, pair.wide, 2), 700, clean=True)
    assert pair.gain(plan(*spoilt(pair, ray))) > gain - 1


def test_a_step_in_a_spectrum_is_levelled():
    pair, gain = clean("spectrum")
    result = deconvolve(pair.narrow + 25 * pair.noise[0] * (np.arange(700) > 560), pair.wide, 2)
    assert "steps" in result.diagnostics.departures
    assert pair.gain(result.restored) > gain - 1


def test_counts_that_wrapped_round_are_unwrapped():
    pair, gain = clean("spectrum")
    counts = [np.round(2e4 * (y - 0.35)).astype(int) for y in (pair.narrow, pair.wide)]
    assert counts[0].min() < 0
    result = deconvolve(*(one.astype(np.uint16) for one in counts), 2)
    assert pair.gain(result.restored / 2e4 + 0.35) > gain - 0.1


def test_a_background_that_bleached_is_no_tail_of_the_kernel():
    pair, gain = clean("spectrum")
    glow = 4 * np.exp(-3 * np.linspace(-0.7, 1.1, 700) ** 2)
    result = deconvolve(pair.narrow + glow, pair.wide + 0.6 * glow, 2)
    assert pair.gain(result.restored - glow) > 0.75 * gain


def test_a_mosaic_keeps_its_colours_also_in_a_saved_estimate(tmp_path):
    pair, _ = clean("image")
    filters = np.tile([[0.5, 1], [1, 0.7]], (56, 64))
    mosaics = [
        y + (filters - 1) * exact
        for y, exact in zip((pair.narrow, pair.wide), pair.clean, strict=True)
    ]
    estimate_kernel(*mosaics, 2).save(tmp_path / "raw.json")
    restored = Plan(KernelEstimate.load(tmp_path / "raw.json"), filters.shape)(*mosaics)
    before, after = (np.std(y - filters * pair.truth) for y in (mosaics[0], restored))
    assert after < 0.85 * before


def series():
    pairs = [clean("spectrum", seed)[0] for seed in (1, 2, 3)]
    return pairs, *(np.array([getattr(one, role) for one in pairs]) for role in ("narrow", "wide"))


@pytest.mark.parametrize("factors", [(1, 0, 1), (1, 0.8, 1.15)], ids=["lost", "flicker"])
def test_frames_that_differ_do_not_spoil_the_others(factors):
    pairs, narrow, wide = series()
    expected = deconvolve(narrow, wide, 2, axes=1).restored
    found = deconvolve(narrow, wide * np.array(factors)[:, None], 2, axes=1).restored
    for pair, own, usual in zip(pairs, found, expected, strict=True):
        assert pair.gain(own) > pair.gain(usual) - 1


def test_a_dim_channel_gets_a_filter_of_its_own():
    pair, _ = clean("spectrum")
    rng = np.random.default_rng(0)
    narrow, wide = (rng.normal([exact, 0.02 * exact], pair.noise[0]) for exact in pair.clean)
    together = deconvolve(narrow, wide, 2, axes=1).restored[1]
    errors = [np.std(y - 0.02 * pair.truth) for y in (narrow[1], together)]
    assert errors[1] < 0.8 * errors[0]


def test_a_burst_of_noise_is_not_amplified_and_the_rest_is_sharpened():
    pair, _ = clean("spectrum")
    burst = abs(np.arange(700) - 350) < 25
    narrow = pair.narrow + 30 * pair.noise[0] * burst * np.random.default_rng(0).normal(size=700)
    restored = unwarned(deconvolve, narrow, pair.wide, 2).restored
    assert np.std((restored - pair.truth)[burst]) < 1.1 * np.std((narrow - pair.truth)[burst])
    assert pair.gain(restored, ~ndimage.binary_dilation(burst, iterations=30)) > 2
