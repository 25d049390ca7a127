"""Geometry, gain, background and kernels that change across the frame."""

import json
import pickle
from functools import cache

import dask.array as da
import numpy as np
import pytest
from instruments import at_positions, rig
from numpy.testing import assert_allclose, assert_array_equal
from pairs import FWHM, LINE, SQUARE, gaussian, kernel_error, sampled, unwarned, usual
from twinblur import KernelEstimate, ModelWarning, Plan, deconvolve, estimate_kernel, io, lidar
from twinblur._cli import main
from twinblur._engine import _tiles
from twinblur._engine._lazy import _blocks

SPECTRUM, IMAGE, VOLUME = (1500,), (150, 170), (44, 48, 52)
RIGS = {
    "dispersion": (SPECTRUM, {"moves": lambda x: [5 * x - 2 * x * x + 11]}, "geometry"),
    "etalon": (SPECTRUM, {"gain": lambda x: 2 + 0.2 * np.sin(14 * x)}, "gain"),
    "glow": (SPECTRUM, {"background": lambda x: 150 * np.exp(-3 * (x - 0.3) ** 2)}, "background"),
    "widening": (SPECTRUM, {"width": lambda x: 1.1 + 0.4 * x}, "width"),
    "turned": (IMAGE, {"moves": lambda y, x: [2.5 * x + 0.6, -2.2 * y]}, "geometry"),
    "vignetted": (IMAGE, {"gain": lambda y, x: 1 - 0.15 * (x * x + (y - 0.2) ** 2)}, "gain"),
    "tilted": (IMAGE, {"width": lambda y, x: 1 + 0.15 * x - 0.1 * y}, "width"),
    "drifting": (
        VOLUME,
        {"moves": lambda z, y, x: [0 * z, 0.8 * z, -z], "kernel": gaussian(1)},
        "geometry",
    ),
}


@cache
def solved(name):
    shape, options, _ = RIGS[name]
    pair, plain = rig(shape, **options)
    return pair, plain, pair.solve()


@cache
def everything():
    """A spectrum with all departures at once, and its estimate."""
    options = {"moves": lambda x: [3 * x], "gain": lambda x: 1 + 0.2 * x}
    pair, plain = rig(SPECTRUM, width=lambda x: 1 - 0.25 * x, seed=3, **options)
    return pair, plain, estimate_kernel(pair.narrow, pair.wide, 2)


@pytest.mark.parametrize("name", RIGS)
def test_a_departure_is_named_and_costs_little(name):
    pair, plain, result = solved(name)
    assert RIGS[name][2] in result.diagnostics.departures
    assert pair.gain(result.restored) > 0.85 * plain.gain(plain.solve().restored)
    for residual, noise in zip(result.residuals, pair.noise, strict=True):
        assert np.nanstd(residual) < 1.3 * noise
        assert np.isfinite(residual).mean() > 0.9


@pytest.mark.parametrize("name", ["dispersion", "turned", "drifting"])
def test_the_shift_is_given_across_the_frame(name):
    (shape, options, _), found = RIGS[name], solved(name)[2].diagnostics
    true = at_positions(options["moves"], found, shape)
    assert_allclose(found.fields.shift, true, atol=0.2)
    assert found.shift == found.fields.shift[len(true) // 2]


@pytest.mark.parametrize("name", ["etalon", "vignetted"])
def test_the_gain_is_given_across_the_frame(name):
    (shape, options, _), found = RIGS[name], solved(name)[2].diagnostics
    errors = np.divide(found.fields.gain, at_positions(options["gain"], found, shape)) - 1
    assert np.sqrt(np.mean(errors**2)) < 0.02


@pytest.mark.parametrize("name", ["widening", "tilted"])
def test_the_kernel_is_given_across_the_frame(name):
    (shape, options, _), result = RIGS[name], solved(name)[2]
    found = result.diagnostics
    sizes = at_positions(options["width"], found, shape)
    assert_allclose(np.mean(found.fields.width, axis=1), 1.6 * FWHM * sizes, rtol=0.08)
    for position, size in list(zip(found.fields.positions, sizes, strict=True))[::8]:
        true = sampled(gaussian(1.6 * size), 15, len(shape))
        assert kernel_error(result.kernel_at(position), true) < 0.1
    assert_array_equal(result.kernel_at(np.subtract(shape, 1) / 2), result.kernel)


@pytest.mark.parametrize("shape", [LINE, SQUARE], ids=["line", "square"])
def test_a_textbook_pair_gets_the_textbook_fit(shape):
    pair, result = usual(shape)
    assert result.diagnostics.departures == () and result.diagnostics.fields is None
    assert_array_equal(result.restored, pair.solve(textbook=True).restored)
    assert_array_equal(result.kernel_at([3] * len(shape)), result.kernel)


def test_the_switch_holds_the_fit_to_the_textbook():
    pair, _, result = solved("dispersion")
    held = unwarned(pair.solve, textbook=True)
    assert held.diagnostics.fields is None
    assert pair.gain(held.restored) < pair.gain(result.restored) - 1


@pytest.mark.parametrize(
    ("position", "error"),
    [
        (-3, ValueError),
        (1500, ValueError),
        ((1, 2), ValueError),
        (np.nan, ValueError),
        ("1", TypeError),
    ],
)
def test_a_bad_position_is_refused(position, error):
    with pytest.raises(error, match="position"):
        solved("widening")[2].kernel_at(position)


def test_plans_files_and_pickles_keep_the_fields(tmp_path):
    pair, _, estimate = everything()
    expected = pair.solve().restored
    estimate.save(tmp_path / "rig.json")
    assert json.loads((tmp_path / "rig.json").read_text())["version"] == 3
    loaded = KernelEstimate.load(tmp_path / "rig.json")
    assert loaded.diagnostics == estimate.diagnostics
    assert_array_equal(loaded.kernel_at(100), estimate.kernel_at(100))
    plan = pickle.loads(pickle.dumps(Plan(loaded, SPECTRUM, workers=1)))
    assert_array_equal(plan(pair.narrow, pair.wide), expected)
    assert_array_equal(plan(*np.stack([[pair.narrow] * 2, [pair.wide] * 2]))[1], expected)
    assert pair.gain(plan(pair.narrow)) > pair.gain(expected) - 1


def test_a_plan_for_another_shape_warns_and_does_no_harm():
    pair, _, estimate = everything()
    part = slice(500, 1000)
    with pytest.warns(ModelWarning, match=r"varies across a frame of shape \(1500,\)"):
        restored = Plan(estimate, 500)(pair.narrow[part], pair.wide[part])
    assert np.std(restored - pair.truth[part]) < np.std((pair.narrow - pair.truth)[part])


def test_a_batch_and_a_third_recording():
    options = {"moves": lambda x: [2 * x], "width": lambda x: 1 + 0.2 * x}
    pairs = [rig((500,), seed=seed, **options)[0] for seed in range(3)]
    thirds = [
        rig((500,), seed=seed, stretch=3, gain=lambda x: 1 - 0.2 * x, width=options["width"])[
            0
        ].wide
        for seed in range(3)
    ]
    narrow, wide = ([getattr(pair, name) for pair in pairs] for name in ("narrow", "wide"))
    noise = np.random.default_rng(9).normal(0, pairs[0].noise[0], (3, 500))
    result = deconvolve(narrow, wide, 2, axes=1, more=[(thirds + noise, 3)])
    assert {"geometry", "gain", "width"} <= set(result.diagnostics.departures)
    for pair, restored in zip(pairs, result.restored, strict=True):
        assert pair.gain(restored) > 0.8 * pair.ideal_gain()


@pytest.mark.parametrize(
    "options", [{"prior": "auto"}, {"nonnegative": True}, {"noise": 0.04}], ids=str
)
def test_other_options_work_with_fields(options):
    pair, plain, _ = everything()
    assert pair.gain(pair.solve(**options).restored) > 0.8 * plain.ideal_gain()


def test_missing_samples_stay_in_their_place():
    pair, _, _ = everything()
    bad = np.arange(1500) // 10 == 130
    result = pair.solve(mask=(None, bad))
    assert result.diagnostics.left_out == (0, 10)
    assert np.isnan(result.residuals[1][bad]).all()
    assert pair.gain(result.restored) > pair.gain(pair.solve().restored) - 0.3


def test_error_bars_cover_with_fields():
    pair, _, _ = solved("dispersion")
    result = pair.solve(errors=True)
    seen = np.convolve(pair.whole - 5, result.resolution_kernel, "same")[24:-24] + 5
    assert 0.85 < np.mean(np.abs(result.restored - seen) < 1.96 * result.restored_error) < 0.995


def test_error_bars_follow_a_kernel_that_varies():
    pair, _, plain = solved("widening")
    result = pair.solve(errors=True)
    again = np.random.default_rng(5).normal(pair.clean, pair.noise[0])
    plan = Plan(estimate_kernel(pair.narrow, pair.wide, 2), SPECTRUM)
    scatter = (plan(*again) - plain.restored) / np.sqrt(2) / result.restored_error
    assert all(0.6 < third.std() < 1.2 for third in np.split(scatter, 3))


def test_dask_blocks_and_tiles_know_their_place(monkeypatch):
    monkeypatch.setattr(_blocks, "LEAST_BLOCK_SAMPLES", 2000)
    monkeypatch.setitem(_tiles.BUDGETS, 1, (1500, 3000, 15_000))
    pair, plain = rig((30_000,), moves=lambda x: [6 * x], width=lambda x: 1 + 0.2 * x)
    lazy = [da.from_array(one, 3000) for one in (pair.narrow, pair.wide)]
    estimate = estimate_kernel(*lazy, 2)
    plan = Plan(estimate, 30_000)
    eager = plan(pair.narrow, pair.wide)
    assert pair.gain(eager) > 0.9 * plain.ideal_gain()
    assert np.std(plan(*lazy).compute() - eager) < 0.1 * np.std(eager - pair.truth)


def test_a_large_frame_is_studied_in_boxes():
    pair, _ = rig((700, 720), gain=lambda y, x: 1 + 0.03 * x * y)
    assert "gain" in pair.solve().diagnostics.departures


def test_lidar_scans_may_be_turned():
    pair, _, result = solved("turned")
    surface = lidar.topography(pair.narrow + 900, pair.wide + 900, 2, quantity="range")
    assert "geometry" in surface.diagnostics.departures
    assert pair.gain(surface.ranges - 900) > pair.gain(result.restored) - 0.2


def test_the_command_line_shows_and_saves_the_fields(tmp_path, monkeypatch, capsys):
    pair, _, _ = everything()
    monkeypatch.chdir(tmp_path)
    io.write("narrow.csv", pair.narrow)
    io.write("wide.csv", pair.wide)
    command = ["deconvolve", "narrow.csv", "wide.csv", "--stretch", "2"]
    assert main([*command, "--save-kernel", "slit.json", "--report", "report.json"]) == 0
    assert "across the frame" in capsys.readouterr().out
    assert "width" in json.loads((tmp_path / "report.json").read_text())["departures"]
    assert main(["apply", "slit.json", "narrow.csv", "--wide", "wide.csv", "-o", "sharp"]) == 0
    assert pair.gain(io.read("sharp/narrow.csv").data) > pair.gain(pair.solve().restored) - 0.1
    main([*command, "--textbook", "--report", "held.json"])
    assert "fields" not in json.loads((tmp_path / "held.json").read_text())


@pytest.mark.parametrize("name", ["widening", "turned", "drifting"])
def test_the_figure_shows_the_fields(name, tmp_path):
    titles = [axes.get_title() for axes in solved(name)[2].plot(tmp_path / "figure.png").axes]
    assert "gain of wide" in titles and any(title.startswith("kernel FWHM") for title in titles)


@pytest.mark.parametrize("boundary", ["zero", "periodic"])
def test_other_boundaries_hold_away_from_the_ends(boundary):
    pair, _, estimate = everything()
    restored = Plan(estimate, SPECTRUM, boundary=boundary)(pair.narrow, pair.wide)
    inner = slice(150, -150)
    assert pair.gain(restored, inner) > pair.gain(pair.solve().restored, inner) - 0.3


def test_float32_and_an_axis_that_is_left_alone(tmp_path):
    pairs = [rig((500,), moves=lambda x: [2 * x], seed=seed)[0] for seed in range(3)]
    narrow, wide = (
        np.float32([getattr(pair, name) for pair in pairs]).T for name in ("narrow", "wide")
    )
    result = deconvolve(narrow, wide, (2, 1))
    assert result.restored.dtype == result.kernel_at((9, 0)).dtype == np.float32
    assert_allclose(result.diagnostics.fields.shift[-1], (2, 0), atol=0.2)
    assert pairs[1].gain(result.restored[:, 1]) > 0.8 * pairs[1].ideal_gain()
    assert result.plot(tmp_path / "figure.png").axes
