"""Error bars cover what they claim to. benchmarks/coverage.py is the long form."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pairs import LINE, record, texture, usual
from scipy import signal
from twinblur import Plan, estimate_kernel

SIMULATION = runpy.run_path(str(Path(__file__).parents[1] / "benchmarks" / "coverage.py"))
Row, coverage = SIMULATION["Row"], SIMULATION["coverage"]


@pytest.mark.parametrize(
    ("row", "trials"),
    [(Row(LINE, "peaks"), 12), (Row(LINE, "texture", 0.03), 12), (Row((48, 48), "texture"), 2)],
    ids=str,
)
def test_intervals_cover_90_to_98_percent(row, trials):
    shares = coverage(row, trials)
    assert len(shares) > 0.8 * trials
    assert 0.90 <= shares[:, 0].mean() <= 0.98
    # A kernel's samples err together, so that a few trials can only show a gross fault.
    assert shares[:, 1].mean() > 0.8


def test_the_error_bars_are_the_scatter_over_repeated_recordings():
    results = [record(LINE, seed=seed).solve(kernel_size=25) for seed in range(24)]
    bars = record(LINE).solve(kernel_size=25, errors=True)
    for name in ("restored", "kernel"):
        scatter = np.var([getattr(result, name) for result in results], axis=0, ddof=1)
        stated = getattr(bars, f"{name}_error") ** 2
        assert 0.7 < np.sqrt(stated.mean() / scatter.mean()) < 1.5


def test_asking_for_errors_adds_them_and_changes_nothing():
    pair, plain = usual(LINE)
    result = pair.solve(errors=True)
    assert plain.restored_error is plain.kernel_error is plain.resolution_kernel is None
    assert_array_equal(result.restored, plain.restored)
    assert result.resolution_kernel.sum() == pytest.approx(1, abs=0.01)
    assert result.resolution_kernel.argmax() == len(result.resolution_kernel) // 2


def test_the_error_of_the_stretch_adds_what_a_wrong_stretch_would_change():
    pair, _ = usual(LINE)
    exact, unsure = (pair.solve(errors=True, stretch_error=one, kernel_size=25) for one in (0, 0.1))
    low, high = (pair.changed(stretch=one).solve(kernel_size=25) for one in (1.9, 2.1))
    added = np.sqrt(np.sum(unsure.kernel_error**2 - exact.kernel_error**2))
    assert added == pytest.approx(np.linalg.norm(high.kernel - low.kernel) / 2, rel=0.25)


def test_the_error_is_larger_in_a_gap():
    error = usual(LINE)[0].solve(errors=True, mask=np.abs(np.arange(256) - 128) < 6).restored_error
    assert error[128] > 3 * np.median(error)


@pytest.mark.parametrize("rows", [slice(0, 4), slice(20, 24)], ids=["at an edge", "inside"])
def test_the_error_in_a_hole_is_the_scatter_over_objects(rows):
    hole = np.zeros((48, 52), bool)
    hole[rows, 20:28] = True
    pairs = [record(hole.shape, texture(seed), seed=seed, noise=0.005) for seed in range(24)]
    bars = pairs[0].solve(errors=True, mask=hole, prior="linear")
    estimate = estimate_kernel(pairs[0].narrow, pairs[0].wide, 2, mask=hole)
    plan, errors = Plan(estimate, hole.shape, prior="linear"), []
    for pair in pairs:
        restored = plan(*(np.where(hole, np.nan, one) for one in (pair.narrow, pair.wide)))
        seen = signal.fftconvolve(pair.whole, bars.resolution_kernel, "same")[24:-24, 24:-24]
        errors.append((restored - seen)[hole])
    stated = np.sqrt(np.mean(bars.restored_error[hole] ** 2))
    assert 0.7 < stated / np.sqrt(np.mean(np.square(errors))) < 1.4
