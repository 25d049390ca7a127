"""The figures of a fit, and its residuals, against the simulated truth."""

import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pairs import FWHM, LINE, SHIFT_ERROR, SQUARE, centred, record, usual
from twinblur import estimate_kernel

each_shape = pytest.mark.parametrize("shape", [LINE, SQUARE], ids=["line", "square"])


@each_shape
def test_the_figures_are_those_of_the_simulation(shape):
    pair, result = usual(shape)
    figures, ones = result.diagnostics, np.ones(len(shape))
    assert (figures.method, figures.prior, figures.stretch) == ("direct", "smooth", tuple(2 * ones))
    assert (figures.warnings, figures.left_out, figures.more) == ((), (0, 0), None)
    assert figures.noise == pytest.approx(pair.noise, rel=0.12)
    assert figures.misfit == pytest.approx((1, 1), abs=0.15)
    assert figures.gain == pytest.approx(1, abs=0.01)
    assert figures.offset == pytest.approx(0, abs=0.002)
    assert figures.shift == pytest.approx(0 * ones, abs=SHIFT_ERROR[shape])
    assert figures.width == figures.resolution_before == pytest.approx(2 * FWHM * ones, rel=0.05)
    assert figures.width_wide == pytest.approx(4 * FWHM * ones, rel=0.05)
    assert max(figures.resolution_after) < 0.8 * 2 * FWHM


def test_the_resolution_is_the_width_of_a_point_in_the_linear_result():
    pair, _ = usual(LINE)
    result, x = pair.solve(prior="linear"), np.arange(256) - 30
    point = [1e-3 * np.exp(-(x**2) / (2 * s**2)) / (s * np.sqrt(2 * np.pi)) for s in (2, 4)]
    other = pair.changed(narrow=pair.narrow + point[0], wide=pair.wide + point[1])
    other = other.solve(prior="linear")
    fine = np.linspace(-10, 10, 2001)
    response = np.sinc(fine[:, None] - x[10:50]) @ (other.restored - result.restored)[10:50]
    width = np.ptp(fine[response > response.max() / 2])
    assert result.diagnostics.resolution_after[0] == pytest.approx(width, rel=0.05)


@each_shape
def test_the_residuals_are_the_noise(shape):
    pair, _ = usual(shape)
    residuals = pair.changed(wide=5 * pair.wide + 3).solve().residuals
    noise = pair.narrow - pair.clean[0], 5 * (pair.wide - pair.clean[1])
    # The object takes up at most one of the two recordings' degrees of freedom.
    for residual, true in zip(residuals, noise, strict=True):
        assert residual.shape == shape
        assert np.corrcoef(residual.ravel(), true.ravel())[0, 1] > 0.7
        assert 0.7 < residual.std() / true.std() < 1.05


def test_the_residuals_are_what_the_linear_result_and_the_kernel_leave():
    pair, _ = usual(LINE)
    result = pair.solve(prior="linear")
    predicted = np.convolve(result.restored, result.kernel, "same")
    assert_allclose(
        result.residuals[0][30:-30], (pair.narrow - predicted)[30:-30], atol=0.5 * pair.noise[0]
    )


def test_the_figures_are_plain_data():
    _, result = usual(LINE)
    figures = json.loads(json.dumps(result.diagnostics.as_dict(), allow_nan=False))
    assert figures["noise"] == list(result.diagnostics.noise)
    assert "terms" not in figures


def test_a_result_can_be_pickled():
    _, result = usual(LINE)
    copy = pickle.loads(pickle.dumps(result))
    assert copy.diagnostics == result.diagnostics
    assert_array_equal(copy.residuals, result.residuals)


def test_the_fit_alone_gives_the_same_kernel():
    pair, result = usual(LINE)
    estimate = estimate_kernel(pair.narrow, pair.wide, 2)
    assert_array_equal(estimate.kernel, result.kernel)
    assert_array_equal(estimate.kernel_wide, result.kernel_wide)
    assert estimate.diagnostics.noise == result.diagnostics.noise


@pytest.mark.parametrize("size", [15, 41, 301])
def test_kernel_size_sets_the_size(size):
    pair, result = usual(LINE)
    kernel = pair.solve(kernel_size=size).kernel
    assert kernel.shape == (size,)
    assert_allclose(kernel, centred(result.kernel, kernel.shape), atol=0.01)


@pytest.mark.parametrize("prior", ["linear", "smooth"])
def test_regularization_trades_noise_for_detail(prior):
    pair = record(LINE, noise=0.01)
    results = [pair.solve(regularization=factor, prior=prior) for factor in (0.01, 1, 100)]
    curvature = [np.diff(result.restored, 2).std() for result in results]
    gains = [pair.gain(result.restored) for result in results]
    assert curvature[0] > curvature[1] > curvature[2]
    assert gains[0] < gains[1] > gains[2]
    if prior == "linear":  # the default keeps an empty ground quiet at any strength
        noise = [result.restored[:35].std() for result in results]
        assert noise[0] > noise[1] > noise[2]
