import csv
import os
import tracemalloc
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from twinblur import io
from twinblur.io import _text
from twinblur.io._spectra._spectrum import as_text
from twinblur.io._tables import _folding

X = [400.0, 400.25, 400.5, 400.75, 401.0, 401.25, 401.5, 401.75]
Y = [12.5, 1300.25, -7.0, 0.125, 9.0, 1e-11, 44.0, 3.5]
QUICK = settings(max_examples=150, derandomize=True, deadline=None, database=None)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "scan.txt"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return io.read(path, **options)

    return read


def rows(template="{},{}", x=X, y=Y):
    return "".join(template.format(*row) + "\n" for row in zip(x, y, strict=True))


def with_line(index, line):
    lines = rows().splitlines(keepends=True)
    return "".join([*lines[:index], line, *lines[index + 1 :]])


LAYOUTS = {
    "no header": rows(),
    "decimal commas": "x;y\n" + rows("{};{}").replace(".", ","),
    "decimal commas between blanks": rows("  {}   {}").replace(".", ","),
    "quoted decimal commas": rows('"{}"|"{}"').replace(".", ",").replace("|", ","),
    "thousands": rows("{}\t{:,}"),
    "German thousands": rows("{};{:,}").translate(str.maketrans(".,", ",.")),
    "French thousands": rows("{};{:,}").translate(str.maketrans(".,", ",\u202f")),
    "Fortran": rows("{:.6E} {:.6E}").replace("E", "D"),
    "typographic minus": rows().replace("-", "\u2212"),
    "titles with numbers": "Run 7, 2021\n8\n3,4,5\n\nx,y\n" + rows(),
    "comments": "% 1,2\n" + rows("{},{} # ok\n# 3,4"),
    "empty rows": rows("{},{}\n,\n"),
    "full-width digits": rows().replace("4", "\uff14"),
    "old Mac": rows().replace("\n", "\r"),
    "trailing separators": "x,y,,\n" + rows("{},{},,"),
    "margin column": rows(",{},{}"),
    "aligning tabs": rows("{}\t\t{}").replace("\t\t", "\t", 3),
    "text columns": "id,x,y,note\n" + rows('A,{},{},"a, b"'),
    "x second": rows(x=Y, y=X),
    "footer": rows() + "Mean,400.9,170\nEnd of data\n\x1a",
    "page break": "x,y\n" + rows(x=X[:4], y=Y[:4]) + "x,y\n" + rows(x=X[4:], y=Y[4:]),
    "x in a row": f"{','.join(map(str, X))}\n{','.join(map(str, Y))}\n",
    "x in a titled row": f"Run 7\nx (nm) {' '.join(map(str, X))}\n\ny {' '.join(map(str, Y))}",
    "x in a row, decimal commas": f"x;{';'.join(map(str, X))}\ny;{';'.join(map(str, Y))}\n".replace(
        ".", ","
    ),
    "pandas without titles": "0,1\n" + rows(),
    "pandas index": ",x,y\n" + "".join(f"{i},{X[i]},{Y[i]}\n" for i in range(8)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_give_the_same_spectrum(read, layout):
    spectrum = read(LAYOUTS[layout])
    assert (spectrum.x.tolist(), spectrum.data.tolist()) == (X, Y)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(read, encoding):
    spectrum = read(("Länge (µm),Zählrate\n" + rows()).encode(encoding))
    assert (spectrum.label, spectrum.unit, spectrum.data.tolist()) == ("Zählrate", "µm", Y)


@pytest.mark.parametrize("title", ["µ", "λ €", "X (µm)", "波数"])
def test_utf_8_is_never_taken_for_a_code_page(read, title):
    assert read(f"x,{title}\n" + rows()).label == title


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("unit", ["µm", "°C", "1/Å", "± 5"])
def test_a_binary_file_s_short_names(unit, encoding):
    assert as_text(unit.encode(encoding) + b"\0\xff") == unit


@pytest.mark.parametrize("padding", range(4))
def test_the_encoding_is_told_from_whole_characters(read, monkeypatch, padding):
    monkeypatch.setattr(_text, "PIECE_LETTERS", 64)
    assert read(f"{'x' * padding}x,{'波' * 10}\n# {'波' * 30}\n" + rows()).label == "波" * 10


@pytest.mark.parametrize(("first", "gaps"), [("NaN", 1), ("#N/A", 1), ("---", 0)])
def test_a_single_column_may_start_with_a_gap(read, first, gaps):
    spectrum = read("\n".join(["counts", first, *map(str, Y), ""]))
    np.testing.assert_array_equal(spectrum.data, [np.nan] * gaps + Y)


@pytest.mark.parametrize("heading", ["#x\t\t#dark\t\t#light", "x;dark;light\nA report;;\n;;"])
def test_titles_outlast_a_spreadsheet(read, heading):
    table = "".join(f"{x};{y};{2 * y}\n" for x, y in enumerate(Y))
    assert read(f"{heading}\n{table}", column="dark").data.tolist() == Y


def test_another_code_page_changes_only_titles(read):
    content = ("x,Сигнал\n" + rows()).encode("cp1251")
    assert read(content).data.tolist() == Y
    assert read(content, encoding="cp1251").label == "Сигнал"


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("BE/eV counts", "eV"),
        ("# Energy (meV) Counts (1/s)", "meV"),
        ("Raman shift [1/cm]   Dark subtracted", "cm⁻¹"),
        ("shift_cm-1 y", "cm⁻¹"),
        ("Wavelength Signal\nnm V", "nm"),
        ("position signal", ""),
    ],
)
def test_units_come_from_the_title(read, header, unit):
    assert read(f"{header}\n" + rows("{} {}")).unit == unit


@pytest.mark.parametrize("gap", ["", "NaN", "#N/A", "#DIV/0!", "--"])
def test_missing_values_keep_their_place(read, gap):
    assert_array_equal(read(with_line(2, f"400.5,{gap}\n")).data, [*Y[:2], np.nan, *Y[3:]])
    assert_array_equal(read("\n".join(["1", "2", gap or "nan", "4"])).data, [1, 2, np.nan, 4])


def test_several_columns_are_listed_and_picked(read):
    content = "x,dark,raw\n" + "".join(f"{x},{-y},{y}\n" for x, y in zip(X, Y, strict=True))
    with pytest.raises(ValueError, match=r"(?s)--column.*2: dark.*3: raw"):
        read(content)
    assert read(content, column="RAW").data.tolist() == read(content, column=3).data.tolist() == Y
    with pytest.raises(ValueError, match="no column 'light'"):
        read(content, column="light")


@pytest.mark.parametrize("between", ["\n# Region: O1s\n", "\n", ""])
def test_several_blocks_are_listed_and_picked(read, between):
    content = "# Region: C1s\n" + rows() + between + rows(y=Y[::-1])
    with pytest.raises(ValueError, match=r"(?s)--block.*1: C1s.*\n  2: "):
        read(content)
    assert read(content, block=2).data.tolist() == Y[::-1]


def test_a_distant_region_is_another_block(read):
    content = rows() + "\n" + rows(x=[x + 100 for x in X])
    assert read(content, block=2).x[0] == 500


def test_dotted_thousands_are_not_taken_for_decimals(read):
    content = "1\t1.020\n2\t987\n3\t12.000\n4\t1.500\n"
    with pytest.raises(ValueError, match=r"line 1: '1.020'.*--decimal"):
        read(content)
    assert read(content, decimal=",").data.tolist() == [1020, 987, 12000, 1500]
    assert read(content.replace("987", "1.000.987")).data.tolist() == [1020, 1000987, 12000, 1500]
    with pytest.warns(io.Notice, match="took '1.020' to have decimals"):
        assert read(content.replace("987", "9870")).data.tolist() == [1.02, 9870, 12, 1.5]
    with pytest.warns(io.Notice, match="took '1.020' to have decimals"):
        read(content.replace("987", "9.870"))


def test_spectra_in_rows_are_picked_as_columns_are(read):
    spectra = np.random.default_rng(0).integers(0, 99, (5, 24))
    lines = [["Shift (1/cm)", *range(100, 124)], *([f"s{i}", *y] for i, y in enumerate(spectra))]
    with pytest.warns(io.Notice, match="took line 1 for x"):
        spectrum = read("".join("\t".join(map(str, line)) + "\n" for line in lines), column="s3")
    assert_array_equal([spectrum.x, spectrum.data], [range(100, 124), spectra[3]])
    assert spectrum.unit == "cm⁻¹"


@pytest.mark.parametrize(
    ("header", "titles"),
    [
        ("#XAxisUnit,nm_air\n#Length,8\n#Type,emission\n[Data]", ("x (nm)", "")),
        ("XUNITS,NANOMETERS\nNPOINTS,8\nMINY,-7\nXYDATA", ("x (nm)", "")),
        ("Sample,quartz\nGain,3", ("", "")),
        ("Sample,quartz\nOperator,none", ("", "")),
        ("Sample:,quartz", ("", "")),
        ("Sample,quartz\nGain,3\nAngle,Counts", ("Angle", "Counts")),
        ("Gain,3\n[Data]\nAngle,Counts", ("Angle", "Counts")),
        ("Angle,Counts\n[Data]", ("Angle", "Counts")),
        ("Angle,300", ("Angle", "300")),
    ],
)
@pytest.mark.filterwarnings("ignore::twinblur.io.Notice")
def test_header_fields_are_not_titles(read, header, titles):
    spectrum = read(f"{header}\n{rows()}")
    assert (spectrum.x_label, spectrum.label, spectrum.data.tolist()) == (*titles, Y)


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="pipes have no names here")
def test_a_pipe_is_read_whole_and_once():
    source, sink = os.pipe()
    os.write(sink, rows().encode())
    os.close(sink)
    try:
        assert io.read(f"/dev/fd/{source}").data.tolist() == Y
        with pytest.raises(ValueError, match="pipe is empty"):
            io.read(f"/dev/fd/{source}")
    finally:
        os.close(source)


def test_a_long_table_is_exact_and_never_in_memory_as_text(tmp_path):
    table = np.c_[np.arange(40_000) / 8, np.random.default_rng(0).normal(size=40_000)]
    np.savetxt(tmp_path / "long.txt", table, header="x y", footer="end")
    _text.encoding_of(b"x y")  # which loads its library
    tracemalloc.start()
    spectrum = io.read(tmp_path / "long.txt")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_array_equal(np.c_[spectrum.x, spectrum.data], table)
    assert peak < 2 * table.nbytes + 8 * _text.PIECE_LETTERS


LONG_ROWS = ["{:.2f},{:.4f}", "{:.3f}\t{:.3f}", "{:.0f};{:.0f}", " {:.1f}  {:.2e}", "{1:.2f}"]
LONG_ROWS += ["{:.2f},{:.2f},,", "a,{:.2f},{:.1f}", '"{:.2f}","{:.1f}"', "{1:.1f}|{0:.1f}"]
ODD_CELLS = ["", "nan", "inf", "#N/A", "1.020", "1,5", "1O", "1e999", "1_0", '"', "4 # 5", "1,2,3"]


@pytest.mark.parametrize("seed", range(6))
def test_folding_rows_changes_no_outcome(read, monkeypatch, seed):
    def outcome(content, shortest, options):
        monkeypatch.setattr(_folding, "MIN_TEXT", shortest)
        with warnings.catch_warnings(record=True) as notes:
            warnings.simplefilter("always")
            try:
                found = read(content, **options)
                found = repr([found.data.tolist(), np.ravel(found.x).tolist(), found.label])
            except ValueError as error:
                found = str(error)
        return found, [str(note.message) for note in notes]

    rng = np.random.default_rng(seed)
    monkeypatch.setattr(_text, "PIECE_LETTERS", 2000)
    for template in LONG_ROWS:
        scans = rng.choice([1, 1, 3])
        x, y = np.tile(100.0 + np.arange(300 // scans), scans), rng.uniform(100, 999, 300)
        lines = list(map(template.format, x, y))
        if "," not in template and rng.random() < 0.4:
            lines = [line.replace(".", ",") for line in lines]
        for place in rng.integers(0, 300, rng.integers(0, 3)):
            cell = rng.choice(ODD_CELLS)
            last = lines[place].rstrip("0123456789.e+") + cell
            lines[place] = rng.choice([last, last, cell, "", "# note", "text"])
        content = rng.choice(["\n", "\r\n", "\r"]).join(["Run 7", *lines, ""])
        options = {"block": 2} if scans > 1 else {}
        assert outcome(content, 0, options) == outcome(content, np.inf, options), content


def test_an_ambiguous_mark_is_not_guessed(read):
    content = "1\t1,234\n2\t987\n3\t2,000\n4\t1,500\n"
    with pytest.raises(ValueError, match=r"line 1: '1,234'.*--decimal"):
        read(content)
    assert read(content, decimal=".").data.tolist() == [1234, 987, 2000, 1500]
    assert read(content, decimal=",").data.tolist() == [1.234, 987, 2, 1.5]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (rows(y=[""] * 8), "no other column"),
        (rows(x=[2**k for k in range(8)], y=X), "which x column"),
        ("just\nsome\nwords\n", "no table"),
        (b"\x00\x01\x02\x03\x80" * 50, "binary"),
        (b"PK\x03\x04...", "save the sheet as CSV"),
        (with_line(3, "400.75,1O.5\n"), "line 4: '1O.5' is not a number"),
        (with_line(3, "400.75,1,300\n"), "line 4 has 3 cells"),
        (rows() + "402.", "truncated"),
        ("# Values/Curve: 20\n" + rows(), "truncated"),
        (rows().encode("utf-16")[:-1], "truncated"),
    ],
)
def test_errors_name_the_file_and_the_cause(read, content, cause):
    with pytest.raises(ValueError, match=rf"scan\.txt: .*{cause}"):
        read(content)


@pytest.mark.parametrize("index", [0, 4])
@pytest.mark.parametrize("line", ["4O1.0,9\n", ",9\n"])
def test_a_row_that_is_left_out_is_reported(read, index, line):
    with pytest.warns(io.Notice, match=f"line {index + 1}"):
        assert len(read(with_line(index, line)).data) == 7


def test_titles_stay_text_and_digits_are_kept(tmp_path):
    spectrum = io.Recording(np.array(Y) / 3, x=np.array(X[::-1]), x_label="=A1", label='$x_, "y"')
    io.write(tmp_path / "out.csv", spectrum)
    with open(tmp_path / "out.csv", newline="") as file:
        assert next(csv.reader(file)) == ["'=A1", '$x_, "y"']
    again = io.read(tmp_path / "out.csv")
    assert (again.x_label, again.label) == (spectrum.x_label, spectrum.label)
    assert_array_equal([again.x, again.data], [spectrum.x, spectrum.data])


@QUICK
@given(
    y=st.lists(st.floats(-1e30, 1e30), min_size=5, max_size=20),
    start=st.integers(-5000, 5000),
    step=st.sampled_from([-2.5, 0.25, 1]),
    dialect=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    title=st.text(st.characters(categories=["L"]), min_size=9, max_size=12),
    ending=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_any_table_reads_back_exactly(read, y, start, step, dialect, title, ending, encoding):
    separator, decimal = dialect
    x = [start + step * index for index in range(len(y))]
    body = rows(f"{{:.2f}}{separator}{{!r}}", x, y).replace(".", decimal)
    spectrum = read(f"{title}\nx{separator}y\n{body}".replace("\n", ending).encode(encoding))
    assert (spectrum.x.tolist(), spectrum.data.tolist(), spectrum.label) == (x, y, "y")


@QUICK
@given(
    layout=st.sampled_from(sorted(LAYOUTS)),
    edits=st.lists(
        st.tuples(
            st.integers(0, 150), st.integers(0, 9), st.text('019.,;\t \n\r"#-eNa', max_size=6)
        ),
        max_size=6,
    ),
)
@pytest.mark.filterwarnings("ignore::twinblur.io.Notice", "error::RuntimeWarning")
def test_a_damaged_table_gives_a_spectrum_or_a_message(read, layout, edits):
    content = LAYOUTS[layout]
    for place, length, text in edits:
        content = content[:place] + text + content[place + length :]
    try:
        spectrum = read(content)
    except ValueError as error:
        assert "scan.txt: " in str(error)
        assert any(word in str(error) for word in ("line", "column", "block", "table", "empty"))
    else:
        assert spectrum.x is None or np.isfinite(spectrum.x).sum() == len(spectrum.data)
