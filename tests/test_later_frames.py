"""A plan on frames that are not like the fitted ones."""

import json
import pickle
import warnings
from functools import cache

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pairs import SQUARE, assert_same, gaussian, peaks, record, texture
from twinblur import KernelEstimate, ModelWarning, Plan, estimate_kernel

LONG = (700,)
each_shape = pytest.mark.parametrize("shape", [LONG, SQUARE], ids=["line", "square"])


def scene(shape, seed):
    return peaks(shape, seed) if shape == LONG else texture(seed)


@cache
def fitted(shape):
    pair = record(shape, scene(shape, 0), noise=0.001)
    return estimate_kernel(pair.narrow, pair.wide, 2)


def later(shape, noise=0.001, seed=1, **options):
    return record(shape, scene(shape, seed), noise=noise, seed=seed, **options)


@each_shape
@pytest.mark.parametrize("seed", range(1, 6))
def test_like_frames_get_the_fitted_filter(shape, seed):
    pair = later(shape, seed=seed)
    plan, fixed = (Plan(fitted(shape), shape, fixed_filter=flag) for flag in (False, True))
    assert_array_equal(plan(pair.narrow, pair.wide), fixed(pair.narrow, pair.wide))
    assert_array_equal(plan(pair.narrow), fixed(pair.narrow))


@each_shape
@pytest.mark.parametrize("noise", [0.01, 0.04])
@pytest.mark.parametrize("is_stated", [False, True])
def test_a_noisier_frame_gains_nearly_what_a_filter_that_knows_all_does(shape, noise, is_stated):
    pair, plan = later(shape, noise), Plan(fitted(shape), shape)
    restored = plan(pair.narrow, pair.wide, noise=pair.noise if is_stated else None)
    assert pair.gain(restored) > pair.ideal_gain() - 1


def test_a_fixed_filter_amplifies_that_noise_and_stays_fixed_in_a_pickle():
    pair, plan = later(SQUARE, 0.04), Plan(fitted(SQUARE), SQUARE, fixed_filter=True)
    assert pair.gain(plan(pair.narrow)) < -5
    assert_array_equal(pickle.loads(pickle.dumps(plan))(pair.narrow), plan(pair.narrow))


def test_a_stated_noise_is_obeyed():
    pair, plan = later(LONG), Plan(fitted(LONG), LONG)
    heights = [plan(pair.narrow, noise=factor * pair.noise[0]).max() for factor in (1, 30, 300)]
    assert heights[0] > heights[1] > heights[2]


def test_each_recording_has_its_own_noise():
    pair, plan = later(SQUARE, (0.001, 0.1)), Plan(fitted(SQUARE), SQUARE)
    assert pair.gain(plan(pair.narrow, pair.wide)) > pair.gain(plan(pair.narrow)) - 0.2


@each_shape
@pytest.mark.parametrize("factor", [1e-3, 1e5])
@pytest.mark.parametrize("prior", ["smooth", "edges"])
def test_a_frame_in_other_units_gains_as_much(shape, factor, prior):
    pair, plan = later(shape), Plan(fitted(shape), shape, prior=prior)
    assert pair.gain(plan(factor * pair.narrow) / factor) > pair.gain(plan(pair.narrow)) - 2


def test_a_steep_baseline_that_the_fit_never_saw_does_not_ring_at_the_ends():
    pair, plan, baseline = later(LONG), Plan(fitted(LONG), LONG), np.linspace(30, 40, 700)
    assert pair.gain(plan(pair.narrow + baseline) - baseline) > pair.gain(plan(pair.narrow)) - 2


def test_each_spectrum_of_a_map_is_restored_as_it_is_alone():
    frames = np.array([later(LONG, noise).narrow for noise in (0.001, 0.03, 0.001, 0.004)])
    frames[2, 30] += 5
    plan = Plan(fitted(LONG), LONG)
    assert_array_equal(plan(frames), [plan(frame) for frame in frames])
    assert_array_equal(plan(da.from_array(frames, (2, -1))), plan(frames))


def test_a_map_shares_its_choice_of_priors_at_little_cost():
    pairs = [later(LONG, seed=seed) for seed in range(16)]
    plan = Plan(fitted(LONG), LONG, prior="auto")
    together = plan([pair.narrow for pair in pairs])
    losses = [
        pair.gain(plan(pair.narrow)) - pair.gain(one)
        for pair, one in zip(pairs[:4], together, strict=False)
    ]
    assert np.mean(losses) < 1


def test_a_spike_in_a_later_spectrum_is_left_out():
    pair, plan, hit = later(LONG), Plan(fitted(LONG), LONG), np.arange(700) == 333
    assert_array_equal(plan(pair.narrow + hit), plan(pair.narrow, mask=hit))


def test_a_spectrum_is_searched_for_clipping_if_the_fit_left_a_spike_out():
    pair = record(LONG)
    pair.narrow[333] += 3
    plan, frame = Plan(estimate_kernel(pair.narrow, pair.wide, 2), LONG), later(LONG).narrow
    ceiling = np.quantile(frame, 0.95)
    assert_array_equal(plan(np.minimum(frame, ceiling)), plan(frame, mask=frame >= ceiling))


def test_an_image_is_searched_for_spikes_if_the_fit_left_one_out():
    pair = record(SQUARE)
    pair.narrow[40, 50] += 3
    plan = Plan(estimate_kernel(pair.narrow, pair.wide, 2), SQUARE)
    assert_array_equal(plan(pair.narrow, pair.wide), pair.solve().restored)


@each_shape
@pytest.mark.parametrize(
    "change", [{"kernel": gaussian(1.4)}, {"kernel": gaussian(2.6)}, {"stretch": 2.5}, {"shift": 2}]
)
def test_a_pair_from_another_instrument_is_warned_of(shape, change):
    pair = later(shape, **change)
    with pytest.warns(ModelWarning, match="do not match the estimate"):
        Plan(fitted(shape), shape)(pair.narrow, pair.wide)


@each_shape
def test_a_pair_from_the_same_instrument_is_not(shape):
    plan, rng = Plan(fitted(shape), shape), np.random.default_rng(0)
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        for seed, noise in enumerate([0, 1e-5, 0.003, 0.05, 1]):
            pair = later(shape, noise, seed)
            plan(pair.narrow, pair.wide + 0.3, mask=rng.random(shape) < 0.01)
            plan(*(rng.poisson(300 * (one - pair.clean[0].min())) for one in pair.clean))
    assert not seen


def test_a_saved_estimate_follows_as_the_fitted_one_does(tmp_path):
    path, noisy = tmp_path / "slit.json", later(LONG, 0.03).narrow
    expected = Plan(fitted(LONG), LONG)(noisy)
    fitted(LONG).save(path)
    assert_array_equal(Plan(KernelEstimate.load(path), LONG)(noisy), expected)
    # As in files of earlier releases.
    content = json.loads(path.read_text())
    del content["model"]["reference"], content["model"]["spread"]
    path.write_text(json.dumps(content))
    assert_same(Plan(KernelEstimate.load(path), LONG)(noisy), expected, 0.1)
