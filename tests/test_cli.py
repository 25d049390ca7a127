import errno
import json
import os
import re
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
import twinblur
from numpy.testing import assert_allclose, assert_array_equal
from skimage import data
from twinblur import io, simulate
from twinblur._cli import _terminal, main

X = 280 + 0.05 * np.arange(400)
LINES = sum(np.exp(-(((X - place) / 0.15) ** 2)) for place in (283, 283.6, 287, 292, 296, 296.7))
OFFSETS = np.arange(-20, 20, 0.25)
LOPSIDED = simulate.from_samples(np.exp(-((OFFSETS / (5 + np.sign(OFFSETS) * 2)) ** 2)), step=0.25)
PAIR = simulate.pair(LINES, LOPSIDED, 2, noise=0.002, seed=0)
PAIRS = Path(__file__).parents[2] / "shared" / "data" / "pairs"
JOB = "deconvolve narrow.csv wide.csv --stretch 2"


def save(name, values, x=X):
    np.savetxt(name, np.c_[x, values], delimiter=",", header="energy (eV),counts", comments="")


def load(name):
    return np.loadtxt(name, delimiter=",", skiprows=1).T


def error_left(restored, truth, narrow):
    return np.std(restored - truth) / np.std(narrow - truth)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    save("narrow.csv", PAIR.narrow)
    save("wide.csv", PAIR.wide)

    def run(command, status=0):
        try:
            found = main(command.split())
        except SystemExit as stop:
            found = stop.code
        output = capsys.readouterr()
        assert found == status, output.err
        return output

    return run


def test_the_command_gives_the_library_s_result_in_the_axis_units(run):
    output = run(f"{JOB} -o out.csv --report fit.json --plot out.png")
    result = twinblur.deconvolve(PAIR.narrow, PAIR.wide, 2)
    assert_array_equal(load("out.csv"), [X, result.restored])
    width = 0.05 * result.diagnostics.width[0]
    assert f"{width:.3g} eV narrow" in output.out
    assert output.err == ""
    report = json.loads(Path("fit.json").read_text())
    assert report["in_axis_units"]["width"] == pytest.approx([width])
    assert report["warnings"] == []
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


def test_options_reach_the_solver(run):
    save("bad.csv", np.arange(400) == 70)
    run(
        "deconvolve narrow.csv wide.csv --wavelengths 400 800 -o out.csv --boundary zero "
        "--regularization 3 --noise 0.002 --mask bad.csv --errors"
    )
    options = {"boundary": "zero", "regularization": 3, "noise": 0.002, "errors": True}
    result = twinblur.deconvolve(PAIR.narrow, PAIR.wide, 2, mask=np.arange(400) == 70, **options)
    assert_array_equal(load("out.csv")[1:], [result.restored, result.restored_error])


@pytest.mark.filterwarnings("ignore::twinblur.ModelWarning")
def test_the_paper_s_method(run):
    run(f"{JOB} -o out.csv --method product --terms 5 --harmonics 40 --plot out.svg")
    result = twinblur.product.solve(PAIR.narrow, PAIR.wide, 2, terms=5, harmonics=40)
    assert_array_equal(load("out.csv")[1], result.restored)


def test_two_grids_give_a_sharper_result_in_the_narrow_file_s_order(run):
    save("narrow.csv", PAIR.narrow[::-1], X[::-1])
    save("wide.csv", PAIR.wide[::3], X[::3])
    assert "note: resampled wide" in run(f"{JOB} -o out.csv").err
    x, restored = load("out.csv")
    assert_allclose(x, X[::-1])
    assert error_left(restored[::-1], LINES, PAIR.narrow) < 0.5


def test_a_width_that_changes_is_followed_and_told(run):
    left, right = (
        simulate.pair(LINES, simulate.gaussian(sigma), 2, noise=0.002, seed=seed)
        for seed, sigma in enumerate((2, 3.5))
    )
    x = 0.05 * np.arange(800)
    save("narrow.csv", np.r_[left.narrow, right.narrow], x)
    save("wide.csv", np.r_[left.wide, right.wide], x)
    output = run(f"{JOB} -o out.csv")
    widths = re.search(r"across the frame +FWHM (\S+) \S+ to (\S+)", output.out).groups()
    assert float(widths[1]) > 1.5 * float(widths[0])
    for half, pair in zip(np.split(load("out.csv")[1], 2), (left, right), strict=True):
        assert error_left(half, LINES, pair.narrow) < 0.6


def test_a_saved_kernel_follows_each_file_s_direction_and_step(run):
    run(f"{JOB} --save-kernel slit.json")
    assert twinblur.KernelEstimate.load("slit.json").kernel.sum() == pytest.approx(1)
    later = simulate.pair(LINES[::-1], LOPSIDED, 2, noise=0.002, seed=1)
    save("up.csv", later.narrow)
    save("down.csv", later.narrow[::-1], X[::-1])
    fine = np.linspace(X[0], X[-1], 799)
    save("fine.csv", np.interp(fine, X, later.narrow), fine)
    run("apply slit.json up.csv down.csv fine.csv -o sharp")
    restored = load("sharp/up.csv")[1]
    assert error_left(restored, later.truth, later.narrow) < 0.5
    assert_allclose(load("sharp/down.csv")[:, ::-1], [X, restored], atol=1e-9)
    assert_allclose(load("sharp/fine.csv"), [X, restored], atol=1e-6)
    assert "is an input" in run("apply slit.json up.csv -o . --force", 1).err


def test_colour_images_share_a_kernel_and_keep_their_pixel_size(run):
    scene = data.astronaut()[60:156, 170:266]
    channels = [
        simulate.pair(scene[..., k], simulate.gaussian(1.5), 2, noise=0.5, seed=k) for k in range(3)
    ]
    narrow, wide, _ = np.stack(channels, axis=-1)
    for name, image in (("a.tif", narrow), ("b.tif", wide)):
        tifffile.imwrite(name, image, photometric="rgb", resolution=(2e4, 2e4), resolutionunit=3)
    output = run("deconvolve a.tif b.tif --stretch 2 -o c.tif --plot c.png --save-kernel k.json")
    assert "µm" in output.out
    run("apply k.json a.tif --wide b.tif -o sharp")
    for image in map(io.read, ("c.tif", "sharp/a.tif")):
        assert image.pixel_size == (0.5, 0.5, None)
        assert error_left(image.data, scene, narrow) < 0.7


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        (f"{JOB} -o ./narrow.csv --force", 1, "is an input"),
        (f"{JOB} -o link.csv --force", 1, "is an input"),
        (f"{JOB} -o old.csv", 1, "--force"),
        (f"{JOB} -o a.csv --report a.csv", 1, "two outputs"),
        (f"{JOB} -o absent/a.csv", 1, "does not exist"),
        (f"{JOB} -o a.tif", 1, r"must end in one of \.csv"),
        (f"{JOB} -o a.png", 1, "quantise"),
        (f"{JOB} -o a.csv --plot a.doc", 1, "figure's name"),
        (JOB, 1, "nothing to write"),
        (f"{JOB} -o a.csv --terms 3", 1, "--method product"),
        (f"{JOB} -o a.csv --method product --nonnegative", 1, "--method direct"),
        (f"{JOB} -o a.csv --range 1 2", 1, "cover 280"),
        ("deconvolve narrow.csv absent.csv --stretch 2 -o a.csv", 1, "absent.csv: No such file"),
        ("deconvolve narrow.csv old.csv --stretch 2 -o a.csv", 1, "old.csv: found no table"),
        ("deconvolve narrow.csv wide.csv --stretch 0.5 -o a.csv", 1, "swap"),
        ("deconvolve narrow.csv wide.csv --wavelengths 8 4 -o a.csv", 1, "shorter"),
        ("deconvolve narrow.csv wide.csv -o a.csv", 2, "--stretch"),
        ("apply old.csv narrow.csv -o sharp", 1, "old.csv"),
    ],
)
def test_an_error_is_one_message_and_changes_nothing(run, command, status, message):
    Path("old.csv").write_text("keep")
    Path("link.csv").hardlink_to("narrow.csv")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert re.match(f"twinblur: error: .*{message}", run(command, status).err)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.skipif(os.name != "posix", reason="modes are POSIX's")
def test_a_replaced_file_keeps_its_mode(run):
    modes = {"out.csv": 0o600, "k.json": 0o640, "fit.json": 0o400}
    for name, mode in modes.items():
        Path(name).touch()
        Path(name).chmod(mode)
    run(f"{JOB} -o out.csv --save-kernel k.json --report fit.json --force")
    assert {name: Path(name).stat().st_mode & 0o777 for name in modes} == modes
    run("apply k.json narrow.csv -o new")
    assert Path("new/narrow.csv").stat().st_mode == Path("narrow.csv").stat().st_mode


@pytest.mark.filterwarnings("ignore:Glyph")
def test_control_characters_in_titles_reach_no_output(run):
    table = Path("narrow.csv").read_text().replace("counts", "cou\x07nts\x1b[2J")
    Path("narrow.csv").write_text(table.replace("(eV)", "\x0e(e\x1bV)"))
    output = run(f"{JOB} -o out.csv --plot out.svg")
    assert Path("out.csv").read_text().startswith("energy (e V),cou nts [2J\n")
    assert ElementTree.parse("out.svg").getroot().tag.endswith("svg")
    assert "e V" in output.out and "\x1b" not in output.out + output.err


def test_a_damaged_kernel_file_is_named_and_gives_no_result(run):
    run(f"{JOB} --save-kernel k.json")
    sound = Path("k.json").read_text()
    for place, value in [
        (["sampling"], 3),
        (["sampling", "unit"], None),
        (["sampling", "steps"], []),
        (["sampling", "steps", 0], "a"),
        (["sampling", "steps", 0], float("nan")),
        (["model", "channels", 0, "gain"], 1e308),
        (["model", "channels", 0, "level"], 1e308),
        (["model", "channels", 0, "level"], -1e30),
        (["model", "channels", 0, "scale"], 1e30),
    ]:
        part = content = json.loads(sound)
        for key in place[:-1]:
            part = part[key]
        part[place[-1]] = value
        Path("k.json").write_text(json.dumps(content))
        assert "k.json is damaged" in run("apply k.json narrow.csv --wide wide.csv -o new", 1).err
        assert not Path("new/narrow.csv").exists()


@pytest.mark.parametrize("noise", [0, 0.002])
def test_a_dark_frame_is_no_sign_of_damage(run, noise):
    run(f"{JOB} --save-kernel k.json")
    save("dark.csv", np.random.default_rng(0).normal(0, noise, len(X)))
    run("apply k.json dark.csv --fixed-filter -o new")


@pytest.mark.parametrize("output", ["-o a.csv", "--save-kernel a.json", "--report a.json"])
def test_a_failed_write_names_its_file(run, monkeypatch, output):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("csv.writer", full)
    monkeypatch.setattr(Path, "write_text", full)
    assert f"{output.split()[1]}: No space left" in run(f"{JOB} {output}", 1).err
    assert sorted(path.name for path in Path().iterdir()) == ["narrow.csv", "wide.csv"]


@pytest.mark.parametrize("titles", ["0002 0001", "500 1000", "0500 1000"])
def test_a_title_may_look_like_a_number(run, titles):
    first, second = titles.split()
    table = np.c_[X, PAIR.wide, PAIR.narrow]
    np.savetxt("both.csv", table, delimiter=",", header=f"x,{second},{first}", comments="")
    run(f"deconvolve both.csv both.csv --column {first} --column {second} --stretch 2 -o out.csv")
    assert error_left(load("out.csv")[1], LINES, PAIR.narrow) < 0.5


def test_a_terminal_gets_a_bar_that_is_cleared(run, monkeypatch):
    monkeypatch.setattr(_terminal, "BAR_DELAY", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert re.fullmatch(r"(\r\[[# ]+\] +\d+%)+\r +\r", run(f"{JOB} -o out.csv").err)


def test_the_demo_improves_every_experiment(run):
    output = run("demo")
    errors = re.findall(r"^  .* ([\d.]+) +([\d.]+)(?: m)?$", output.out, re.M)
    assert len(errors) == 4
    assert all(float(after) < float(before) for before, after in errors)
    assert Path("twinblur-demo.png").exists()


def test_help_from_the_module():
    command = [sys.executable, "-m", "twinblur", "deconvolve", "--help"]
    assert "examples:" in subprocess.run(command, capture_output=True, text=True, check=True).stdout


@pytest.mark.skipif(not PAIRS.is_dir(), reason="no measured data")
def test_the_nitrogen_pair_gets_a_deeper_valley(run):
    for role in ("narrow", "wide"):
        Path(f"{role}.csv").write_bytes((PAIRS / f"n2_{role}.csv").read_bytes())
    run("deconvolve narrow.csv wide.csv --stretch 1.54 -o out.csv")

    def valley(x, y):
        return y[(x > 400.8) & (x < 401)].min() / y.max()

    recorded, restored = valley(*load("narrow.csv")), valley(*load("out.csv"))
    sharper_instrument = valley(*np.loadtxt(PAIRS / "n2_reference.txt").T[:2])
    assert abs(restored - sharper_instrument) < abs(restored - recorded)


def restore_raman(run, options):
    for role in ("narrow", "wide"):
        Path(f"{role}.csv").write_bytes((PAIRS / f"raman_{role}.csv").read_bytes())
    return run(f"deconvolve narrow.csv wide.csv --stretch 4 {options} -o out.csv")


@pytest.mark.skipif(not PAIRS.is_dir(), reason="no measured data")
@pytest.mark.parametrize(
    ("options", "quiet", "reach"),
    [("", 2100, 100), ("--range 900 1300", 1275, 20)],
    ids=["whole", "part"],
)
def test_the_raman_pair_is_sharper_no_noisier_and_called_rough(run, options, quiet, reach):
    printed = restore_raman(run, options).out
    (x, restored), (recorded_x, recorded) = load("out.csv"), load("narrow.csv")
    assert restored[abs(x - 1005) < 20].max() > recorded[abs(recorded_x - 1005) < 20].max() + 10
    noise_before = recorded[abs(recorded_x - quiet) < reach].std()
    assert restored[abs(x - quiet) < reach].std() < 1.5 * noise_before
    before, after = re.search(r"resolution +(\S+) \S+ before, (\S+)", printed).groups()
    assert float(after) < float(before)
    assert re.search("Verdict: (a rough fit|doubtful)", printed)
