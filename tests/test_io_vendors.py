"""Spectrometers' binary files, NeXus and workbooks."""

import struct
import sys
import zipfile

import h5py
import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from twinblur import io
from vendors import DATA, igor, measured, opus, spc, wdf

Y = np.array([1.5, -2, 40, 7.25, 3, 0.125])
X = np.array([900.0, 800, 700, 600, 500, 400])
SAMPLE, REFERENCE, ABSORBANCE = 0x407, 0x40B, 0x100F  # OPUS's types of block


@pytest.fixture
def read(tmp_path):
    def read(content, name="scan", **options):
        (tmp_path / name).write_bytes(content)
        return io.read(tmp_path / name, **options)

    return read


@pytest.mark.parametrize(
    ("content", "block"),
    [
        (spc([Y]), None),
        (spc([Y], order=">", x=X), None),
        (spc([Y], exponents=(8, 0)), None),
        (spc([Y], exponents=(8, 8), short=True), None),
        (spc([Y], exponents=(0, -128)), None),
        (spc([2 * Y, Y], exponents=(0, 9)), 2),
        (spc([2 * Y, Y], exponents=(-128, 0)), "z = 10"),
        (spc([2 * Y, Y], x=X, own_x=True), 2),
        (wdf([Y], X), None),
        (wdf([2 * Y, Y, 3 * Y], X, planned=9), 2),
        (opus({ABSORBANCE: Y}), None),
        (igor(Y, [-100], [900], ["1/cm"]), None),
        (igor(Y[None], [1, -100], [0, 900], ["seconds", "cm^-1"], order=">"), None),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else value,
)
def test_spectra_are_told_by_content_and_have_their_axis(read, content, block):
    spectrum = read(content, block=block)
    assert_array_equal(spectrum.data, Y)
    assert_array_equal(spectrum.x, np.linspace(4000, 400, 6) if content[2] == 0xFE else X)
    assert spectrum.unit == "cm⁻¹"


def test_opus_gives_the_result_unless_another_block_is_named(read):
    content = opus({SAMPLE: 2 * Y, ABSORBANCE: Y, REFERENCE: 3 * Y})
    with pytest.warns(io.Notice, match=r"block 2 \(Absorbance\) of the 3"):
        assert_array_equal(read(content).data, Y)
    assert_array_equal(read(content, block="reference spectrum").data, 3 * Y)


def test_an_igor_wave_of_layers_is_an_image_with_channels(read):
    layers = np.arange(60.0).reshape(4, 5, 3)
    image = read(igor(layers, [2e-9, 4e-9], units=["m", "m"]))
    assert_array_equal(image.data, layers)
    assert (image.dims, image.pixel_size, image.unit) == ("YXC", (0.002, 0.004, None), "µm")


def test_opus_gives_a_corrected_result_unless_the_earlier_is_named(read):
    content = opus([(ABSORBANCE, 2 * Y), (ABSORBANCE, Y)])
    with pytest.warns(io.Notice, match="block 2"):
        assert_array_equal(read(content).data, Y)
    assert_array_equal(read(content, block="Absorbance (earlier)").data, 2 * Y)


def test_an_igor_wave_of_labelled_columns_is_a_table(read):
    content = igor(np.c_[X, Y], [0.5], units=["seconds"], labels=[b"Raw", b"Defl\0ection"])
    curve = read(content, column="Defl")
    assert_array_equal([curve.x, curve.data], [0.5 * np.arange(6), Y])
    with pytest.raises(ValueError, match=r"(?s)--column.*1: Raw.*2: Defl$"):
        read(content)


def test_an_igor_wave_of_energy_and_place_is_a_map(read):
    with pytest.warns(io.Notice, match="made the last"):
        found = read(igor(np.c_[Y, 2 * Y], [-100, 3], [900, 0], ["eV", "um"]))
    assert_array_equal([found.x, *found.data], [X, Y, 2 * Y])


def test_a_reader_s_own_failure_is_shown_and_chained(read, monkeypatch):
    monkeypatch.setattr("spcfile.SPCFile", lambda _: {}["flags"])
    with pytest.raises(ValueError, match="failed with KeyError: 'flags'") as error:
        read(spc([Y]))
    assert isinstance(error.value.__cause__, KeyError)


def changed(content, place, value):
    return content[:place] + struct.pack("<I", value) + content[place + 4 :]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.spc", spc([Y, Y], x=X, own_x=True)[:-48] + bytes(48), "differ in x.*--block"),
        ("a.spc", spc([Y])[:-4], "truncated"),
        ("a.spc", changed(spc([Y]), 4, 2**31), "limit"),
        ("a.spc", changed(spc([Y]), 24, 2**31), "truncated"),
        ("a.spc", b"\0M" + bytes(300), "old SPC"),
        ("a.wdf", changed(wdf([Y] * 50, X), 52, 2), "50 spectra.*--block"),
        ("a.wdf", wdf([Y, Y], X, stage=[[0, 1], [0, 0]])[:-4], "truncated"),
        ("a.wdf", wdf([Y], X)[:-4], "truncated"),
        ("a.wdf", changed(wdf([Y], X), 520, 0), "byte 512"),
        ("a.wdf", changed(wdf([Y], X), 60, 2**20), "truncated"),
        ("a.0", opus({SAMPLE: Y, REFERENCE: Y}), "which block"),
        ("a.0", opus({SAMPLE: Y, ABSORBANCE: Y})[:-90], "truncated"),
        ("a.ibw", igor(Y)[:-4], "truncated"),
        ("a.ibw", igor(Y, note_size=2**31 - 1), "truncated"),
        ("a.ibw", igor(Y, [np.nan]), "not finite"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else value,
)
def test_damage_and_ambiguity_are_named(read, name, content, cause):
    with pytest.raises(ValueError, match=f"{name}: .*{cause}"):
        read(content, name)


@pytest.mark.parametrize("title", ["#K", "XM", "Kanal"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-be"])
def test_text_is_not_taken_for_spc(read, title, encoding):
    text = title + "".join(f"\n{x} {x % 7}" for x in range(200))
    assert len(read(text.encode(encoding)).data) == 200


def test_a_missing_reader_names_its_extra(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "spcfile", None)
    with pytest.raises(ImportError, match=r"pip install .*\[spc\]"):
        read(spc([Y]))


@measured
@pytest.mark.parametrize(
    ("name", "block", "count", "ends", "total", "unit"),
    [
        ("calcite.spc", None, 1021, (1111.108, -154.502), 2474836, "cm⁻¹"),
        ("single_scan.wdf", None, 1015, (2787.510, 1226.268), 17423512, "cm⁻¹"),
        ("rapeseed_opus.0", "Absorbance", 1112, (12488, 3600), 759.8383, "cm⁻¹"),
        ("igor_scan.ibw", None, 31, (33.1825, 35.5825), 21.49446, ""),
    ],
)
def test_instruments_files(name, block, count, ends, total, unit):
    spectrum = io.read(DATA / "formats" / name, block=block)
    assert (len(spectrum.data), spectrum.unit) == (count, unit)
    assert_allclose([*spectrum.x[[0, -1]], spectrum.data.sum()], [*ends, total], rtol=1e-5)


@pytest.fixture
def nexus(tmp_path):
    def nexus(arrays, attributes, **options):
        with h5py.File(tmp_path / "a.nxs", "w") as file:
            file.update(arrays)
            for name, values in attributes.items():
                file[name].attrs.update(values)
        return io.read(tmp_path / "a.nxs", **options)

    return nexus


PLOT = {"NX_class": "NXdata", "signal": "y", "axes": "e"}
COLUMNS = {"s/d/y": Y, "s/d/e": X, "s/d/monitor": 2 * Y}


@pytest.mark.parametrize(
    ("arrays", "attributes", "options"),
    [
        ({}, {"s/d": PLOT}, {}),
        ({"a/y": X}, {"/": {"default": "s"}, "s": {"default": "d"}, "s/d": PLOT, "a": PLOT}, {}),
        ({"a/y": X}, {"s/d": PLOT, "a": PLOT}, {"block": "/s/d"}),
        ({}, {"s/d": {key: np.array([value], "S") for key, value in PLOT.items()}}, {}),
        ({}, {"s/d/y": {"signal": 1, "axes": "e"}}, {}),
        ({}, {"s/d/y": {"signal": "1"}, "s/d/e": {"axis": 1, "units": "eV"}}, {}),
        ({"s/d/y": Y[None]}, {"s/d": PLOT | {"axes": [".", "e"]}}, {}),
        ({"s/d/y": Y[None]}, {"s/d": PLOT | {"e_indices": 1}}, {}),
        ({"s/d/e": np.arange(950, 300, -100)}, {"s/d": PLOT}, {}),
        ({"s/d/y": Y / 2 - 1, "s/d/y_offset": 1, "s/d/y_scaling_factor": 2}, {"s/d": PLOT}, {}),
        ({"s/d/y": X, "s/d/raw": Y}, {"s/d": PLOT}, {"column": "raw"}),
        ({}, {}, {"column": "y", "x_column": "e"}),
        ({}, {}, {"block": "s/d/y", "x_column": "e"}),
    ],
)
def test_nexus_conventions(nexus, arrays, attributes, options):
    spectrum = nexus(COLUMNS | arrays, {"s/d/e": {"units": "eV"}} | attributes, **options)
    assert_array_equal([spectrum.x, spectrum.data], [X, Y])
    assert spectrum.x_label == "e (eV)"


def test_a_nexus_image_has_its_pixel_size(nexus):
    arrays = {"d/y": np.ones((3, 4, 6)), "d/t": [0, 1, 2], "d/v": [0, 2, 4, 6], "d/h": X}
    units = {"d/t": {"units": "s"}, "d/v": {"units": "um"}, "d/h": {"units": "nm"}}
    image = nexus(arrays, {"d": PLOT | {"axes": ["t", "v", "h"]}} | units)
    assert (image.dims, image.pixel_size, image.unit) == ("QYX", (None, 2000, 100), "nm")


@pytest.mark.parametrize(
    ("arrays", "attributes", "cause"),
    [
        ({"a/y": X}, {"s/d": PLOT, "a": PLOT}, "which block"),
        ({}, {}, "which column"),
        ({"s/d/y": h5py.ExternalLink("gone.h5", "y")}, {"s/d": PLOT}, "absent"),
        ({"s/d/e": X[:4]}, {"s/d": PLOT}, "4 values for 6"),
        ({"s/up": h5py.SoftLink("/")}, {"s": {"default": "up"}}, "which column"),
    ],
)
def test_nexus_refusals(nexus, arrays, attributes, cause):
    with pytest.raises(ValueError, match=cause):
        nexus(COLUMNS | arrays, attributes)


def test_hdf5_that_declares_what_it_does_not_hold_is_refused(tmp_path):
    layout = h5py.VirtualLayout((6,), float)
    layout[:] = h5py.VirtualSource("gone.h5", "y", (6,))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("long", (2**30,), float)
        file.create_dataset("large", (2**20, 2**20), float)
        file.create_virtual_dataset("virtual", layout)
    for name, cause in {"long": "limit", "large": "can hold", "virtual": "gone.h5"}.items():
        with pytest.raises(ValueError, match=cause):
            io.read(tmp_path / "a.h5", block=name)


def test_hdf5_links_are_followed_only_within_the_file_s_folder(tmp_path):
    (tmp_path / "run").mkdir()
    for name in ("outside.h5", "run/inside.h5"):
        with h5py.File(tmp_path / name, "w") as file:
            file["g/y"] = Y
    with h5py.File(path := tmp_path / "run/a.h5", "w") as file:
        file["near"] = h5py.ExternalLink("inside.h5", "g")
        file["far"] = h5py.ExternalLink("../outside.h5", "g")
        file["root"] = h5py.ExternalLink(str(tmp_path / "outside.h5"), "g")
        for name in ("near", "far", "root"):
            file[f"{name}_data/y"] = h5py.SoftLink(f"/{name}/y")
            file[f"{name}_data"].attrs["signal"] = "y"
    assert_array_equal(io.read(path, block="near_data").data, Y)
    for name in ("far_data", "root_data"):
        with pytest.raises(ValueError, match="absent from its folder"):
            io.read(path, block=name)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


TITLES = ["Shift\n(1/cm)", 'Counts "raw"']
COUNTS = [1.125, 980, 2.375, 14, 7, 3]  # as text, these would be ambiguous


@pytest.mark.parametrize(
    "rows",
    [
        [["Lamp", None, 2021], [], TITLES, *zip(X, COUNTS, strict=True), [], ["Mean", "=B5"]],
        [[None, *row] for row in (TITLES, *zip(X, COUNTS, strict=True))],
        [[TITLES[0], *X], [TITLES[1], *COUNTS]],
        [
            TITLES,
            *((f"{x:.1f}", f"{y:.4f}".replace(".", ",")) for x, y in zip(X, COUNTS, strict=True)),
        ],
    ],
)
def test_a_sheet_is_a_table(tmp_path, rows):
    spectrum = io.read(workbook(tmp_path / "book", notes=[["none"]], scan=rows))
    assert_array_equal([spectrum.x, spectrum.data], [X, COUNTS])
    assert spectrum.unit == "cm⁻¹"


def test_a_sheet_may_be_typed_in_full_width(tmp_path):
    rows = [["E \uff08eV\uff09", "counts"], ["\uff11", 5], [2, 7], [3, 6], [4, 9]]
    spectrum = io.read(workbook(tmp_path / "book", scan=rows))
    assert (spectrum.x.tolist(), spectrum.unit) == ([1, 2, 3, 4], "eV")


def test_sheets_are_blocks(tmp_path):
    path = workbook(tmp_path / "a.xlsx", narrow=np.c_[X, Y].tolist(), wide=np.c_[X, -Y].tolist())
    with pytest.raises(ValueError, match=r"(?s)--block.*2: wide"):
        io.read(path)
    assert_array_equal([io.read(path, block=block).data for block in (2, "Wide")], [-Y, -Y])


def test_a_workbook_past_the_limits_is_refused(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(ValueError, match="span 17179869184 cells"):
        io.read(tmp_path / "a.xlsx")
    monkeypatch.setattr("twinblur.io._tables._workbook.MAX_TEXT_BYTES", 1000)
    with pytest.raises(ValueError, match="unpacked"):
        io.read(tmp_path / "a.xlsx")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("scan.csv", "")
    with pytest.raises(ValueError, match="unpack it"):
        io.read(tmp_path / "a.zip")
