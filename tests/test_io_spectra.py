"""JCAMP-DX and VAMAS, and files from real instruments where they are at hand."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from twinblur import io

DATA = Path(__file__).parents[2] / "shared" / "data"
measured = pytest.mark.skipif(not DATA.is_dir(), reason="no measured data")

VALUES = [10, 22, 25, 25, 25, 24, 23, 22, -3, *[7] * 12]


def jcamp(data, points=21, form="XYDATA= (X++(Y..Y))", title="test"):
    return (
        f"##TITLE= {title}\n##JCAMP-DX= 4.24\n##XUNITS= NANOMETERS\n##YFACTOR= 0.5 $$ note\n"
        f"##FIRSTX= 520\n##LASTX= 500\n##NPOINTS= {points}\n##{form}\n{data}\n##END=\n"
    )


def vamas(*names):
    lines = ["VAMAS Surface Chemical Analysis Standard Data Transfer Format 1988 May 4"]
    lines += ["lab", "model", "operator", "run", 0, "NORM", "REGULAR", 1, 0, 0, 0, 0, 0, len(names)]
    for count, name in enumerate(names, start=1):
        lines += [name, "foil", 2020, 1, 1, 0, 0, 0, 0, 0, "XPS", "Al", 1486.6, *[0] * 5, "FAT", 20]
        lines += [*[0] * 7, "C", "1s", -1, "Kinetic energy", "eV", 100, 0.5]
        lines += [2, "Intensity", "d", "Transmission", "d", "pulse counting", 1, 1, *[0] * 5]
        lines += [6, 0, 9, 1, 1, count, 1, 9, 1, 4, 1]
    return "\r\n".join(map(str, [*lines, "end of experiment", ""]))


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "scan").write_bytes(text.encode())
        return io.read(tmp_path / "scan", **options)

    return read


@pytest.mark.parametrize(
    "data",
    [
        "520 " + " ".join(map(str, VALUES)),
        "520 " + " ".join(f"{value:.1E}" for value in VALUES),
        "520" + "".join(f"{value:+}" for value in VALUES),
        "520A0B2B5UB4B3B2cGS2",
        "520A0J2B5%TjU\n513B2k5J0%S1\n500G",
    ],
)
def test_jcamp_forms(read, data):
    spectrum = read(jcamp(data))
    assert_array_equal(spectrum.data, np.array(VALUES) / 2)
    assert_array_equal(spectrum.x, np.arange(520, 499, -1))
    assert spectrum.unit == "nm"


def test_jcamp_pairs_and_blocks(read):
    pairs = jcamp("1, 2; 3, ?\n4.5, 8", points=3, form="XYPOINTS= (XY..XY)", title="uneven")
    both = f"##TITLE= all\n##JCAMP-DX= 5\n##DATA TYPE= LINK\n{jcamp('1AT9')}{pairs}##END=\n"
    with pytest.raises(ValueError, match="2: uneven"):
        read(both)
    spectrum = read(both, block="uneven")
    assert_array_equal([spectrum.x, spectrum.data], [[1, 3, 4.5], [1, np.nan, 4]])


def test_vamas_blocks(read):
    with pytest.raises(ValueError, match=r"(?s)--block.*2: O 1s"):
        read(vamas("C 1s", "O 1s"))
    spectrum = read(vamas("C 1s", "O 1s"), block="O 1s")
    assert_array_equal([spectrum.x, spectrum.data], [[100, 100.5, 101], [2, 9, 4]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (jcamp("520A0J2\n519B3J"), "line 10 fails the check"),
        (jcamp("520 1 2 3"), "21 but 3 values"),
        (jcamp("520AS99999999999"), "more values than"),
        (jcamp("520A", points=10**12), "limit"),
        (jcamp("520AT1")[:-8], "truncated"),
        (vamas("C 1s")[:-30], "truncated"),
    ],
)
def test_damage_is_named(read, text, cause):
    with pytest.raises(ValueError, match=f"scan: .*{cause}"):
        read(text)


@measured
@pytest.mark.filterwarnings("ignore::twinblur.io.Notice")
@pytest.mark.parametrize(
    ("name", "options", "count", "first"),
    [
        ("bwtek_raman.txt", {"x_column": "Raman Shift", "column": 8}, 1801, (145.99, 5655.2857)),
        ("kratos.vms", {"block": "O 1s"}, 251, (941.69, 1620)),
        ("phi_C1s.csv", {}, 351, (301.5, 1709)),
        ("polystyrene_affn.jdx", {}, 1844, (447.484259, 0.9816334969)),
        ("renishaw_raman.txt", {}, 1021, (1111.108398, 1729.160645)),
        ("scienta_ses.txt", {}, 361, (382, 15.7494897842407)),
        ("specs_prodigy.xy", {"block": "Survey"}, 1351, (1350, 15598.679)),
    ],
)
def test_instruments_files(name, options, count, first):
    spectrum = io.read(DATA / "formats" / name, **options)
    assert len(spectrum.data) == count
    assert_allclose((spectrum.x[0], spectrum.data[0]), first, rtol=1e-8)


@measured
def test_compressed_jcamp_equals_plain():
    plain, packed = (io.read(DATA / f"formats/polystyrene_{n}.jdx") for n in ("affn", "difdup"))
    # The two files state slightly different values of YFACTOR.
    assert_allclose(packed.data / 2.3884185791e-09, plain.data / 2.384185791e-09, rtol=1e-12)
