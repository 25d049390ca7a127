"""A scan over one or two lines, which is only a few kernels long, or far oversampled."""

from pathlib import Path

import numpy as np
import pytest
from pairs import gaussian, kernel_error, record, texture
from scipy import signal
from twinblur import deconvolve, io
from twinblur._cli import main

FIELD = Path(__file__).parents[2] / "shared" / "data" / "field"


def triangle(base):
    return lambda x: np.maximum(1 - abs(x) / base, 0)


def lines(*places):
    return lambda x: sum(gaussian(1.5)(x - place) * 0.8**k for k, place in enumerate(places))


def prominent(values):
    return signal.find_peaks(values, prominence=0.2 * np.ptp(values))[0]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("size", "base", "stretch"), [(130, 17, 1.7), (90, 14, 2.2)])
def test_a_doublet_that_two_slits_hide_is_resolved(size, base, stretch, seed):
    places = size // 2 - 7, size // 2 + 8
    pair = record((size,), lines(*places), triangle(base), stretch, seed=seed, radius=60)
    result = pair.solve()
    assert len(prominent(pair.narrow)) == 1
    assert prominent(result.restored) == pytest.approx(places, abs=1)
    assert kernel_error(result.kernel, pair.kernels[0]) < 0.03


def test_the_zeros_of_a_slit_correct_a_misstated_stretch():
    pair = record((120,), lines(52, 70), triangle(14), 1.9, noise=0.001, radius=60)
    found = pair.changed(stretch=1.7).solve().diagnostics
    assert found.stretch_source == "measured"
    assert found.stretch[0] == pytest.approx(1.9, rel=0.02)


@pytest.mark.parametrize("short", ["narrow", "wide"])
def test_scans_may_cover_different_ranges(short):
    pair = record((120,), lines(60), triangle(15), 2, noise=0.002, radius=60)
    cut = np.where(abs(np.arange(120) - 60) < 24, getattr(pair, short), np.nan)
    result = pair.changed(**{short: cut}).solve()
    assert kernel_error(result.kernel, pair.kernels[0]) < 0.05
    assert pair.gain(result.restored, np.s_[37:84]) > 1.5


def test_an_oversampled_spectrum_gains_what_its_ideal_filter_does():
    pair = record((4000,), texture(grain=14), gaussian(25), 1.8, noise=0.01, radius=250)
    result = pair.solve()
    assert result.diagnostics.noise == pytest.approx(pair.noise, rel=0.1)
    assert kernel_error(result.kernel, pair.kernels[0]) < 0.05
    assert pair.gain(result.restored) > pair.ideal_gain() - 1


@pytest.mark.skipif(not FIELD.is_dir(), reason="needs the measured pairs")
def test_the_yellow_lines_of_mercury_are_21_angstroms_apart(tmp_path, capsys):
    files = [str(FIELD / f"hg_slit_{slit}um.txt") for slit in (500, 900)]
    assert main(["deconvolve", *files, "--stretch", "1.8", "-o", str(tmp_path / "out.csv")]) == 0
    assert "warning" not in "".join(capsys.readouterr())
    restored = io.read(tmp_path / "out.csv")
    assert np.diff(restored.x[prominent(restored.data)]) == pytest.approx([21], abs=1)


def test_a_baseline_that_differs_is_no_wide_kernel():
    pair = record((300,), texture(), gaussian(1.5), 2.5, noise=0.001)
    glow = 2 * np.ptp(pair.narrow) * np.linspace(-1, 1, 300) ** 2
    result = deconvolve(pair.narrow, pair.wide + glow, 2.5)
    assert kernel_error(result.kernel, pair.kernels[0]) < 0.1
