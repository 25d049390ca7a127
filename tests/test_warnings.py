"""Pairs that do not support a result say why, and fall back towards the narrow recording."""

from pathlib import Path

import numpy as np
import pytest
from pairs import LINE, SQUARE, assert_same, gaussian, peaks, record, tailed, texture, usual
from twinblur import ModelWarning, Plan, deconvolve, estimate_kernel, io

PAIRS = Path(__file__).parents[2] / "shared" / "data" / "pairs"
each_shape = pytest.mark.parametrize("shape", [LINE, SQUARE], ids=["line", "square"])


def warned(cause, narrow, wide, stretch=2, **options):
    with pytest.warns(ModelWarning, match=cause) as caught:
        result = deconvolve(narrow, wide, stretch, **options)
    assert result.diagnostics.warnings == tuple(str(one.message) for one in caught)
    assert {one.filename for one in caught} == {__file__}
    assert result.kernel.sum() == pytest.approx(1)
    return result


@each_shape
def test_swapped(shape):
    pair, _ = usual(shape)
    assert_same(warned("look swapped", pair.wide, pair.narrow).restored, pair.wide, 0)


@each_shape
def test_the_same_recording_twice(shape):
    pair, _ = usual(shape)
    assert_same(warned("too alike", pair.narrow, pair.narrow).restored, pair.narrow, 0)


@each_shape
def test_two_exposures_through_one_kernel(shape):
    first, second = (record(shape, seed=seed).narrow for seed in (1, 2))
    assert_same(warned("too alike", first, second).restored, first, 0.03)


@pytest.mark.skipif(not PAIRS.exists(), reason="needs the measured pairs")
def test_measured_lines_whose_widths_are_within_five_percent():
    files = (io.read(PAIRS / f"xps_O1s_{energy}eV.csv") for energy in (20, 30))
    narrow, wide = (one.data for one in io.align(*files))
    assert_same(warned(None, narrow, wide, 1.5).restored, narrow, 0.03)


@pytest.mark.parametrize(
    ("shape", "kind"),
    [
        pytest.param(LINE, "peaks", id="peaks-line"),
        pytest.param(SQUARE, "peaks", id="peaks-square"),
        pytest.param(
            LINE,
            "texture",
            id="texture-line",
            marks=pytest.mark.xfail(strict=True, reason="it warns, but blames the kernel's width"),
        ),
        pytest.param(SQUARE, "texture", id="texture-square"),
    ],
)
def test_unrelated_scenes(shape, kind):
    first, second = (
        record(shape, peaks(shape, seed) if kind == "peaks" else texture(seed), seed=seed)
        for seed in (1, 2)
    )
    assert_same(warned("unrelated", first.narrow, second.wide).restored, first.narrow, 0)


def test_unrelated_textures_give_no_confident_result():
    first, second = (record(LINE, texture(seed), seed=seed) for seed in (1, 2))
    assert_same(warned(None, first.narrow, second.wide).restored, first.narrow, 0)


@each_shape
def test_pure_noise(shape):
    narrow, wide = np.random.default_rng(0).normal(size=(2, *shape))
    assert_same(warned("too noisy|unrelated", narrow, wide).restored, narrow, 0)


@each_shape
@pytest.mark.parametrize("level", [0, 7.5])
def test_a_constant(shape, level):
    flat = np.full(shape, level)
    assert_same(warned("too flat", flat, flat).restored, flat, 0)


def test_a_dead_wide_recording():
    pair, _ = usual(LINE)
    assert_same(warned("too flat", pair.narrow, np.zeros(LINE)).restored, pair.narrow, 0)


@pytest.mark.parametrize("seed", range(3))
def test_too_noisy_for_so_small_a_stretch(seed):
    pair = record(LINE, stretch=1.1, noise=0.1, seed=seed)
    result = warned("too noisy|too alike", pair.narrow, pair.wide, 1.1)
    assert pair.gain(result.restored) > -0.5


def test_a_kernel_size_that_is_too_small():
    pair = record(LINE, kernel=gaussian(4))
    warned("kernel_size", pair.narrow, pair.wide, kernel_size=5)


@pytest.mark.parametrize("shape", [(64,), (48, 48)], ids=str)
def test_a_kernel_as_wide_as_the_frame(shape):
    pair = record(shape, kernel=gaussian(shape[0] / 6), radius=80)
    result = warned("does not fit the frame", pair.narrow, pair.wide)
    assert_same(result.restored, pair.narrow, 0)


@pytest.mark.parametrize(
    "options", [{"prior": "auto"}, {"boundary": "zero"}, {"noise": "poisson"}, {"errors": True}]
)
def test_every_kind_of_restoration_falls_back(options):
    pair, _ = usual(LINE)
    result = warned("swapped", 1 + pair.wide, 1 + pair.narrow, **options)
    assert_same(result.restored, 1 + pair.wide, 0)


def test_a_plan_falls_back_as_its_estimate_says():
    pair, _ = usual(LINE)
    with pytest.warns(ModelWarning, match="swapped"):
        estimate = estimate_kernel(pair.wide, pair.narrow, 2)
    with pytest.warns(ModelWarning, match="has no kernel.*swapped"):
        assert_same(Plan(estimate, LINE)(pair.wide, pair.narrow), pair.wide, 0)


@pytest.mark.parametrize("seed", range(24))
def test_good_data_give_no_warning(seed):
    rng = np.random.default_rng(seed)
    scene = (peaks(LINE, seed), texture(seed))[seed % 2]
    kernel = (gaussian(rng.uniform(1.5, 3)), tailed(1.2, rng.uniform(1, 2)))[seed // 2 % 2]
    noise = 10 ** rng.uniform(-4, -2.3)
    pair = record(LINE, scene, kernel, rng.uniform(1.5, 3), noise=noise, seed=seed, radius=60)
    assert pair.gain(pair.solve().restored) > 3


@pytest.mark.xfail(strict=True, reason="a wrong kernel explains nearly all of this pair")
@each_shape
def test_a_kernel_that_is_no_stretch_of_the_other(shape):
    # The double image has a zero in its spectrum where the wide kernel has none at twice that.
    def double(*x):
        return sum(gaussian(1)(*x[:-1], x[-1] + side) for side in (-3, 3))

    first, second = record(shape, texture(), double), record(shape, texture(), gaussian(2), seed=1)
    result = warned("not look like a stretch", first.narrow, second.wide)
    assert first.gain(result.restored) > -0.3
