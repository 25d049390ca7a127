"""A kernel gets no more freedom than the recordings support, and `wide` may show another object."""

import numpy as np
import pytest
from pairs import gaussian, kernel_error, record, tailed, texture, unwarned
from scipy import ndimage, signal, special
from twinblur import ModelWarning, deconvolve


def with_wide_of(pair, other):
    return pair.changed(wide=other.wide)


def sources(shape, count, scatter, seed=0):
    """Narrow peaks, whose heights are scattered by the share `scatter`."""
    rng = np.random.default_rng(seed)
    places, heights = rng.uniform(0, 1, (count, len(shape))) * shape, rng.uniform(0.2, 1, count)
    heights *= np.exp(scatter * rng.standard_normal(count))
    return lambda *x: sum(
        height * gaussian(1.2)(*(one - at for one, at in zip(x, place, strict=True)))
        for place, height in zip(places, heights, strict=True)
    )


def disc(*x):
    return special.expit(6 * (3 - np.sqrt(sum(one**2 for one in x))))


def oval(y, x):
    return np.exp(-((x + y) ** 2) / 20 - (x - y) ** 2 / 7)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("shape", "count", "kernel"),
    [((900,), 30, gaussian(2.5)), ((128, 128), 150, gaussian(1.8)), ((128, 128), 150, oval)],
    ids=["lines", "stars", "oval stars"],
)
def test_sources_of_other_strengths_cost_little_and_give_no_warning(shape, count, kernel, seed):
    same, other = (
        record(shape, sources(shape, count, scatter, seed), kernel, 1.7, noise=0.001, seed=seed)
        for scatter in (0, 0.15)
    )
    result = with_wide_of(same, other).solve()
    assert kernel_error(result.kernel, same.kernels[0]) < 0.08
    assert same.gain(result.restored) > 0.8 * same.gain(same.solve().restored)


@pytest.mark.parametrize("kernel", [disc, tailed(1.2, 1.5)], ids=["disc", "tailed"])
def test_a_part_that_moved_leaves_no_ghost(kernel):
    def moved(*x):
        scene = texture()(*x)
        scene[60:95, 70:105] = scene[66:101, 77:112]
        return scene

    same, other = (record((160, 160), scene, kernel) for scene in (texture(), moved))
    restored = with_wide_of(same, other).solve().restored
    for where in (..., np.s_[36:71, 46:81]):
        assert same.gain(restored, where) > 0.75 * same.gain(same.solve().restored, where)


def test_a_lone_object_whose_colour_changes_does_not_bend_the_kernel():
    def galaxy(colour):
        def scene(y, x):
            along, across = (x + y - 96) / 2**0.5, (x - y) / 2**0.5
            arms = np.exp(-(along**2) / 300 - across**2 / 3) + gaussian(1)(along, across)
            return arms * np.exp(0.3 * texture(1)(y, x) + colour * texture(2)(y, x))

        return scene

    same, other = (record((96, 96), galaxy(c), gaussian(1.4), 1.5, noise=0.001) for c in (0, 0.05))
    result = unwarned(with_wide_of(same, other).solve)
    assert kernel_error(result.kernel, same.kernels[0]) < 0.15
    assert same.gain(result.restored) > 2


def test_another_object_does_not_excuse_a_kernel_that_is_no_stretch():
    def double(*x):
        return sum(gaussian(1)(*x[:-1], x[-1] + side) for side in (-3, 3))

    shape = (128, 128)
    first = record(shape, sources(shape, 150, 0), double)
    second = record(shape, sources(shape, 150, 0.15), gaussian(2), seed=1)
    with pytest.warns(ModelWarning, match="not look like a stretch"):
        with_wide_of(first, second).solve()


@pytest.mark.parametrize(("axis", "way"), [(0, -1), (2, 1)])
def test_a_volume_that_lags_along_an_axis_has_its_tail_found(axis, way):
    def lagging(*x):
        others = (one for a, one in enumerate(x) if a != axis)
        return tailed(1, 1.1)(*others, way * x[axis])

    pair = record((34, 36, 38), texture(), lagging, 1.8, noise=0.001)
    result = pair.solve()
    assert result.diagnostics.kernel_family == "tailed"
    assert kernel_error(result.kernel, pair.kernels[0]) < 0.03


def ball(*x):
    return special.expit(3 * (2.7 - np.sqrt(sum(one**2 for one in x))))


@pytest.mark.parametrize(
    "stretch",
    [
        1.5,
        pytest.param(
            2,
            marks=pytest.mark.xfail(strict=True, reason="the taper hides the zeros: an oval wins"),
        ),
    ],
)
def test_the_zeros_of_a_ball_refute_neither_its_form_nor_the_stretch(stretch):
    pair = record((32, 33, 34), texture(1, grain=0.9), ball, stretch, noise=0.004, radius=14)
    result = pair.solve()
    assert result.diagnostics.stretch_source == "stated"
    assert result.diagnostics.misfit[1] < 1.05
    assert pair.gain(result.restored) > pair.ideal_gain() - 1.5


def focused(stretch):
    """Debye's integral over a round pupil, through focus, fading with depth."""
    z, y, x = (one / stretch for one in np.ogrid[-12:13, -24:25, -24:25])
    radii, rays = np.arange(0, 35, 0.1), np.arange(0.005, 1, 0.01)
    fields = (
        rays * np.exp(1.3j * z.reshape(-1, 1) * rays**2) @ special.j0(np.outer(rays, radii) * 1.2)
    )
    planes = np.array([np.interp(np.hypot(y, x)[0], radii, abs(one) ** 2) for one in fields])
    planes *= np.exp(-(abs(z / 4) ** 3))
    return planes / planes.sum()


def test_a_widefield_microscope_has_its_hourglass_found():
    rng = np.random.default_rng(0)
    scene = ndimage.gaussian_filter(1.0 * (rng.random((32, 56, 56)) < 0.002), 1.2)
    clean = [signal.fftconvolve(scene, focused(m), "same") for m in (1, 1.5)]
    narrow, wide = (one + 0.003 * clean[0].max() * rng.standard_normal(one.shape) for one in clean)
    result = deconvolve(narrow, wide, 1.5)
    assert kernel_error(result.kernel, focused(1)) < 0.15
    assert np.std(result.restored - scene) < 0.7 * np.std(narrow - scene)
