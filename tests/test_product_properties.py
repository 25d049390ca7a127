"""What the mathematics promises of the products, checked against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mixtures import Experiment, experiments, gaussian, kernels, objects
from numpy.testing import assert_allclose
from twinblur import ModelWarning
from twinblur.product import products, solve

quick = settings(max_examples=10, deadline=None, derandomize=True, database=None)
each_dimension = pytest.mark.parametrize("ndim", [1, 2])
FIXED = {"regularization": 1e-8, "kernel_regularization": 1e-6}


def assert_same(found, expected, share):
    assert_allclose(found, expected, rtol=0, atol=share * np.abs(expected).max())


def solved(experiment, **options):
    return solve(*experiment.recordings(), experiment.stretch, **options)


def direct_spectrum(samples, scale=1):
    """Direct sums at `scale` times the frequencies of `fftn`, about the centre, 1 at 0."""
    spectrum = samples / samples.sum()
    for n, factor in zip(samples.shape, np.broadcast_to(scale, samples.ndim), strict=True):
        phases = np.outer(np.arange(n) - n // 2, factor * np.fft.fftfreq(n))
        spectrum = np.tensordot(spectrum, np.exp(-2j * np.pi * phases), (0, 0))
    return spectrum


@quick
@given(
    shape=st.lists(st.integers(8, 40), min_size=1, max_size=2),
    stretch=st.lists(st.floats(1.01, 64), min_size=2, max_size=2),
    terms=st.integers(1, 6),
)
def test_products_equal_direct_sums(shape, stretch, terms):
    narrow, wide = np.random.default_rng(0).random((2, *shape)) ** 20
    stretch = np.array(stretch[: len(shape)])
    y, h = products(narrow, wide, stretch, terms=terms)
    for found, recording, first in ((y, narrow, 0), (h, wide, 1)):
        factors = [direct_spectrum(recording, stretch**-k) for k in range(first, terms + 1)]
        assert_same(found, np.prod(factors, axis=0), 1e-13)


@each_dimension
@quick
@given(data=st.data())
def test_the_solution_satisfies_the_functional_equation(ndim, data):
    experiment = data.draw(experiments(ndim))
    narrow, wide = experiment.recordings()
    restored, shrink = solved(experiment).restored, 1 / np.array(experiment.stretch)
    left = direct_spectrum(restored) * direct_spectrum(wide, shrink)
    assert_same(left, direct_spectrum(narrow) * direct_spectrum(restored, shrink), 1e-7)


@each_dimension
@quick
@given(data=st.data())
def test_one_object_through_two_kernels_gives_one_solution(ndim, data):
    first = data.draw(experiments(ndim))
    for experiment in (first, replace(first, kernel=data.draw(kernels(ndim)))):
        assert_same(solved(experiment).restored, first.scene.sampled(first.shape), 1e-6)


@each_dimension
@quick
@given(data=st.data())
def test_two_objects_through_one_kernel_give_one_kernel(ndim, data):
    first = data.draw(experiments(ndim))
    wide = first.kernel.stretched(np.array(first.stretch))
    for experiment in (first, replace(first, scene=data.draw(objects(ndim)))):
        result = solved(experiment)
        # The object hides the kernel's highest harmonics under rounding.
        assert_same(result.kernel, first.kernel.sampled(result.kernel.shape), 5e-3)
        assert_same(result.kernel_wide, wide.sampled(result.kernel_wide.shape), 1e-3)


@each_dimension
@quick
@given(data=st.data(), gain=st.floats(1e-3, 1e3), noise=st.floats(0, 1e-3))
def test_normalisation(ndim, data, gain, noise):
    experiment = data.draw(experiments(ndim))
    rng, stretch = np.random.default_rng(0), experiment.stretch
    narrow, wide = (7 * rng.normal(y, noise * y.max()) for y in experiment.recordings())
    for values in products(narrow, gain * wide, stretch):
        assert values.flat[0] == pytest.approx(1, abs=1e-12)

    result = solve(narrow, gain * wide, stretch)
    assert_same(result.restored, solve(narrow, wide, stretch).restored, 1e-9)
    assert result.restored.sum() == pytest.approx(narrow.sum(), rel=1e-12)
    assert result.diagnostics.gain == pytest.approx(gain * wide.sum() / narrow.sum())
    for kernel in (result.kernel, result.kernel_wide):
        assert kernel.sum() == pytest.approx(1, abs=1e-12)
        for positions, size in zip(np.indices(kernel.shape), kernel.shape, strict=True):
            assert size % 2 == 1
            assert (positions * kernel).sum() == pytest.approx(size // 2, abs=1e-9)


@each_dimension
@quick
@given(data=st.data(), terms=st.integers(1, 9))
def test_truncation_identity(ndim, data, terms):
    experiment = data.draw(experiments(ndim))
    shape, stretch = experiment.shape, np.array(experiment.stretch)
    y, h = products(*experiment.recordings(), stretch, terms=terms)
    expected = experiment.scene.spectrum(shape) * experiment.kernel.spectrum(shape, stretch**-terms)
    clear = np.abs(experiment.scene.spectrum(shape)) > 1e-3
    assert_allclose(y[clear] / h[clear], expected[clear], rtol=1e-6)


@each_dimension
def test_the_papers_example(ndim):
    step, shape = 0.5, (96,) * ndim  # of x, so that w = 2 pi f / step
    narrow = gaussian(np.sqrt(6) / step, ndim).sampled(shape)
    w_squared = sum(np.ix_(*[(2 * np.pi * np.fft.fftfreq(96, step)) ** 2] * ndim))
    assert_same(direct_spectrum(narrow), np.exp(-3 * w_squared), 1e-12)
    assert_same(products(narrow, narrow, 2, terms=25)[0], np.exp(-4 * w_squared), 1e-12)


@each_dimension
def test_the_kernel_is_3_percent_off_at_two_terms_and_under_0_003_percent_at_eight(ndim):
    experiment = Experiment(gaussian(2.5, ndim), gaussian(4, ndim), (2,) * ndim, (160,) * ndim)

    def error(result):
        offsets = np.arange(result.kernel.shape[-1]) - result.kernel.shape[-1] // 2
        found = 1 - np.sqrt((result.kernel * offsets**2).sum()) / 4
        assert found == pytest.approx(result.diagnostics.truncation_error, rel=0.01)
        return found

    with pytest.warns(ModelWarning, match="at 2 terms"):
        assert error(solved(experiment, terms=2)) == pytest.approx(0.032, abs=5e-4)
    assert 0 < error(solved(experiment, terms=8)) < 3e-5


@each_dimension
@quick
@given(data=st.data(), offset=st.integers(-6, 6), power=st.integers(-15, 15))
def test_moving_flipping_transposing_and_scaling_carry_over(ndim, data, offset, power):
    experiment = data.draw(experiments(ndim))
    pair, stretch = experiment.recordings(), experiment.stretch
    result = solve(*pair, stretch, **FIXED)
    for change, of_kernel, new_stretch in [
        (lambda y: np.roll(y, offset, -1), np.asarray, stretch),
        (lambda y: -(10.0**power) * y, np.asarray, stretch),
        (np.flipud, np.flipud, stretch),
        (np.transpose, np.transpose, stretch[::-1]),
    ]:
        changed = solve(*map(change, pair), new_stretch, **FIXED)
        assert_same(changed.restored, change(result.restored), 1e-9)
        assert_same(changed.kernel, of_kernel(result.kernel), 1e-7)


@quick
@given(down=experiments(1), across=experiments(1))
def test_a_separable_problem_is_the_outer_product_of_two_lines(down, across):
    pair = list(map(np.outer, down.recordings(), across.recordings()))
    stretch = down.stretch + across.stretch
    lines = [products(*line.recordings(), line.stretch, terms=5) for line in (down, across)]
    for found, *factors in zip(products(*pair, stretch, terms=5), *lines, strict=True):
        assert_same(found, np.outer(*factors), 1e-13)
    expected = np.outer(solved(down).restored, solved(across).restored)
    assert_same(solve(*pair, stretch).restored, expected, 1e-6)
