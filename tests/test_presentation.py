"""Figures, summaries and xarray."""

from dataclasses import replace

import numpy as np
import pytest
import twinblur
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from skimage import data
from twinblur import io, simulate

X = 500 - 0.1 * np.arange(256)
LINES = sum(np.exp(-(((X - place) / 0.3) ** 2)) for place in (481, 486, 487, 494))
PAIR = simulate.pair(LINES, simulate.gaussian(3), 2, noise=0.002, seed=0)


def labelled(values, x=X):
    energy = xr.DataArray(x, dims="energy", attrs={"units": "eV"})
    return xr.DataArray(values, coords={"energy": energy}, name="yield", attrs={"sample": "foil"})


@pytest.fixture(scope="module")
def result():
    return twinblur.deconvolve(PAIR.narrow, 3 * PAIR.wide + 1, 2, errors=True)


def test_a_spectrum_is_drawn_on_its_axis_with_plain_titles(result, tmp_path):
    like = io.Recording(PAIR.narrow, x=X, x_label="$x_", label=r"$\frac$")
    signal, _, residual, _ = result.plot(tmp_path / "a.png", like=like).axes
    narrow, wide, restored = signal.lines
    assert_array_equal(restored.get_xydata().T, [X, result.restored])
    assert_array_equal(narrow.get_ydata(), PAIR.narrow)
    assert_allclose(wide.get_ydata(), PAIR.wide, atol=0.01)
    assert len(signal.collections) == 1  # the error band
    assert residual.get_xlim() == (X[0], X[-1])
    assert residual.get_xlabel() == "$x_"
    assert np.std(residual.lines[0].get_ydata()) == pytest.approx(1, abs=0.2)
    with pytest.raises(ValueError, match="x has shape"):
        result.plot(x=X[1:])


def test_an_image_is_drawn_to_scale(tmp_path):
    pair = simulate.pair(
        data.camera()[100:180, 200:300], simulate.gaussian(1.5), 2, noise=1, seed=0
    )
    result = twinblur.deconvolve(pair.narrow, pair.wide, 2)
    like = io.Recording(pair.narrow, pixel_size=(2, 1), unit="nm", dims="YX")
    panels = {axes.get_title(): axes for axes in result.plot(tmp_path / "a.pdf", like=like).axes}
    (picture,) = panels["restored"].images
    assert_array_equal(picture.get_array(), result.restored)
    assert list(picture.get_extent()) == [-0.5, 99.5, 159, -1]
    assert_array_equal(panels["narrow kernel"].images[0].get_array(), result.kernel)


def test_warnings_reach_the_text_the_table_and_the_figure(result, tmp_path):
    doubtful = replace(result, diagnostics=replace(result.diagnostics, warnings=("a < b",)))
    assert f"{result.diagnostics.width[0]:.3g} samples" in repr(doubtful)
    assert "a < b" in repr(doubtful) and "a < b" in str(doubtful.diagnostics)
    assert "a &lt; b" in doubtful._repr_html_()
    assert "a < b" in doubtful.plot(tmp_path / "a.svg").texts[0].get_text()


@pytest.mark.filterwarnings("ignore::twinblur.ModelWarning")
@pytest.mark.parametrize(
    "solve", [twinblur.deconvolve, twinblur.deconvolve_1d, twinblur.product.solve]
)
def test_xarray_keeps_its_labels(solve, tmp_path):
    narrow = labelled(PAIR.narrow)
    narrow.encoding["dtype"] = "int16"
    result = solve(narrow, labelled(PAIR.wide), 2)
    xr.testing.assert_identical(result.restored, labelled(solve(*PAIR[:2], 2).restored))
    assert result.restored.encoding == {}
    assert f"{0.1 * result.diagnostics.width[0]:.3g} eV" in repr(result)
    assert result.plot(tmp_path / "a.png").axes[2].get_xlabel() == "energy (eV)"


def test_dimensions_are_matched_by_name():
    scans = [simulate.pair(LINES, simulate.gaussian(3), 2, noise=0.002, seed=k) for k in range(3)]
    narrow, wide = (xr.concat([labelled(scan[k]) for scan in scans], "scan") for k in range(2))
    bad = labelled(np.arange(256) == 9)
    found = twinblur.deconvolve(narrow.T, wide, 2, axes="energy", mask=bad).restored
    plain = narrow.values.T, wide.values.T
    expected = twinblur.deconvolve(*plain, 2, axes=(0,), mask=np.c_[bad, bad, bad]).restored
    assert found.dims == ("energy", "scan")
    assert_array_equal(found, expected)
    estimate = twinblur.estimate_kernel(narrow, wide.T, 2, axes="energy")
    restored = twinblur.Plan(estimate, narrow.shape)(narrow, wide.T)
    assert restored.dims == narrow.dims
    assert_allclose(restored, found.T, atol=0.05)


@pytest.mark.parametrize(
    ("narrow_x", "wide", "axes", "message"),
    [
        (X, labelled(PAIR.wide, X + 0.05), None, "differ along 'energy'"),
        (X, labelled(PAIR.wide).rename(energy="e"), None, "dimensions"),
        (X, labelled(PAIR.wide), "time", "axes names 'time'"),
        (X**4, labelled(PAIR.wide, X**4), None, "uneven"),
    ],
)
def test_labels_that_disagree_are_refused(narrow_x, wide, axes, message):
    with pytest.raises(ValueError, match=message):
        twinblur.deconvolve(labelled(PAIR.narrow, narrow_x), wide, 2, axes=axes)
