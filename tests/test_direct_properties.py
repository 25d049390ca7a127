"""What the mathematics promises of the direct solver, on random scenes and lopsided kernels."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from pairs import assert_same, gaussian, kernel_error, peaks, record, sampled, texture
from scipy import linalg, ndimage, signal
from twinblur import deconvolve

SHAPES = {1: (256,), 2: (64, 72), 3: (34, 36, 38)}
QUIET = 5e-4
MANY = ((1, 40), (2, 12), (3, 2))
seeds, stretches = st.integers(0, 999), st.floats(1.5, 2.5)


def for_random(counts=((1, 6), (2, 2)), **strategies):
    """Runs a test of `ndim` on so many cases for each number of axes."""

    def decorate(check):
        @pytest.mark.parametrize(("ndim", "count"), counts)
        def test(ndim, count):
            @settings(
                max_examples=count,
                deadline=None,
                derandomize=True,
                database=None,
                phases=[Phase.generate],
            )
            @given(st.fixed_dictionaries(strategies))
            def run(drawn):
                check(ndim, **drawn)

            run()

        return test

    return decorate


@st.composite
def kernels(draw):
    """Two Gaussians about a centroid of 0. They lie along the diagonal, so are not separable."""
    sigma, gap, minor = draw(st.floats(1.2, 1.6)), draw(st.floats(1, 3)), draw(st.floats(0.1, 0.4))
    parts = (1 - minor, -minor * gap), (minor, (1 - minor) * gap)
    return lambda *x: sum(share * gaussian(sigma)(*(one - at for one in x)) for share, at in parts)


CASE = {"kernel": kernels(), "stretch": stretches, "seed": seeds}


def quiet(ndim, kernel, stretch, seed):
    return record(SHAPES[ndim], peaks(SHAPES[ndim], seed), kernel, stretch, noise=QUIET, seed=seed)


@for_random(MANY, **CASE, other=st.floats(1.5, 2))
def test_one_object_through_two_kernels_gives_one_solution(ndim, kernel, stretch, seed, other):
    first, second = quiet(ndim, kernel, stretch, seed), quiet(ndim, gaussian(other), 2, seed)
    for pair in (first, second):
        assert_same(pair.solve().restored, first.truth, 0.06)


@for_random(MANY, **CASE)
def test_two_objects_through_one_kernel_give_one_kernel(ndim, kernel, stretch, seed):
    for scene in (peaks(SHAPES[ndim], seed), texture(seed)):
        result = record(SHAPES[ndim], scene, kernel, stretch, noise=QUIET).solve()
        assert kernel_error(result.kernel, sampled(kernel, 24, ndim)) < 0.05


@for_random(**CASE)
def test_the_cross_relation_holds(ndim, kernel, stretch, seed):
    pair = record(SHAPES[ndim], texture(seed), kernel, stretch, noise=QUIET)
    result, inner = pair.solve(), (slice(18, -18),) * ndim
    left = signal.convolve(pair.clean[0], result.kernel_wide, "same")
    right = signal.convolve(pair.clean[1], result.kernel, "same")
    assert np.std((left - right)[inner]) < 2 * pair.noise[0]


@for_random(MANY, **CASE, gain=st.floats(1e-3, 1e3))
def test_normalisation(ndim, kernel, stretch, seed, gain):
    pair = quiet(ndim, kernel, stretch, seed)
    result = pair.changed(wide=gain * pair.wide).solve()
    for found in (result.kernel, result.kernel_wide):
        assert all(size % 2 for size in found.shape)
        assert found.min() >= 0
        assert found.sum() == pytest.approx(1, abs=1e-12)
        assert ndimage.center_of_mass(found) == pytest.approx(np.array(found.shape) // 2, abs=0.01)
    assert result.restored.sum() == pytest.approx(pair.narrow.sum(), rel=2e-3)
    assert_same(result.restored, pair.solve().restored, 1e-3)


@for_random(MANY, **CASE)
def test_a_mirrored_pair_gives_the_mirrored_kernel_and_object(ndim, kernel, stretch, seed):
    pair = quiet(ndim, kernel, stretch, seed)
    result, mirrored = pair.solve(), deconvolve(np.flip(pair.narrow), np.flip(pair.wide), stretch)
    assert kernel_error(np.flip(mirrored.kernel), result.kernel) < 0.02
    assert_same(np.flip(mirrored.restored), result.restored, 0.02)


@for_random(**CASE, steps=st.integers(1, 5), factor=st.floats(-1e6, -1e-6))
def test_the_result_follows_the_input(ndim, kernel, stretch, seed, steps, factor):
    pair = quiet(ndim, kernel, stretch, seed)
    restored = pair.solve().restored
    changes = [(np.flip, 0.005), (lambda values: factor * values, 0.001)]
    changes += [(np.transpose, 0.005)] * (ndim == 2)
    for change, share in changes:
        found = deconvolve(change(pair.narrow), change(pair.wide), stretch).restored
        assert_same(found, change(restored), share)
    moved = deconvolve(pair.narrow[steps:], pair.wide[steps:], stretch).restored
    assert_same(moved, restored[steps:], 0.02)


def test_a_separable_problem_is_the_outer_product_of_two():
    parts = [
        record((80,), peaks((80,), seed), gaussian(1.2 + seed / 3), noise=QUIET) for seed in (0, 1)
    ]
    clean = np.array([np.outer(*(part.clean[j] for part in parts)) for j in (0, 1)])
    result = deconvolve(*np.random.default_rng(0).normal(clean, QUIET * clean.max()), 2)
    rows, columns = (part.solve() for part in parts)
    assert kernel_error(result.kernel, np.outer(rows.kernel, columns.kernel)) < 0.05
    assert_same(result.restored, np.outer(rows.restored, columns.restored), 0.03)


@pytest.mark.parametrize("ndim", [1, 2])
@pytest.mark.parametrize(("boundary", "mode"), [("zero", "constant"), ("periodic", "wrap")])
def test_a_known_boundary_restores_the_edges_nearly_as_well_as_the_middle(ndim, boundary, mode):
    shape = SHAPES[ndim]
    truth = 3 + texture()(*np.indices(shape))
    clean = np.array([ndimage.gaussian_filter(truth, sigma, mode=mode) for sigma in (1.5, 3)])
    narrow, wide = np.random.default_rng(0).normal(clean, 0.005)
    edge = np.ones(shape, bool)
    edge[(slice(4, -4),) * ndim] = False
    known, unknown = (
        (deconvolve(narrow, wide, 2, boundary=one).restored - truth) ** 2
        for one in (boundary, "open")
    )
    assert known[edge].mean() < 4 * known[~edge].mean()
    assert known[~edge].mean() < 1.2 * unknown[~edge].mean()
    assert known.mean() < 0.1 * np.mean((narrow - truth) ** 2)


@pytest.mark.parametrize(("sigma", "stretch"), [(0.8, 2), (12, 2), (1.5, 5), (1.5, 20)])
def test_narrow_and_wide_kernels_and_large_stretches(sigma, stretch):
    pair = record((1024,), texture(), gaussian(sigma), stretch, radius=150, seed=1)
    assert pair.gain(pair.solve().restored) > pair.ideal_gain() - 0.7


@pytest.mark.parametrize("seed", range(3))
def test_a_random_walk_is_restored_nearly_as_by_its_exact_posterior_mean(seed):
    def walk(x):
        return np.random.default_rng(seed + 100).normal(size=x.shape).cumsum()

    pair = record((256,), walk, noise=0.001, seed=seed)
    size = len(pair.whole)
    blur = np.vstack([linalg.convolution_matrix(one, size, "valid") for one in pair.kernels])
    steps = np.diff(np.eye(size), axis=0)
    normal = blur.T @ blur + pair.noise[0] ** 2 * steps.T @ steps
    best = np.linalg.solve(normal, blur.T @ np.r_[pair.narrow, pair.wide])[24:-24]
    assert pair.gain(pair.solve().restored) > pair.gain(best) - 0.3


@pytest.mark.parametrize("ndim", [1, 2])
def test_the_open_boundary_restores_the_edges_of_a_scene_that_continues(ndim):
    pair = record(SHAPES[ndim], texture(), gaussian(1.5), noise=0.001)
    edge = np.ones(SHAPES[ndim], bool)
    edge[(slice(4, -4),) * ndim] = False
    assert pair.gain(pair.solve().restored, edge) > 6
