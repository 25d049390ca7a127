"""Excel workbooks, whose sheets are read as text tables are."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any

from ..._extras import require
from .._choices import Selection
from .._limits import MAX_SPECTRUM_SAMPLES, MAX_TEXT_BYTES
from .._recording import Recording
from .._text import plain
from . import _table

MAX_CELLS = MAX_SPECTRUM_SAMPLES
ROWS_A_PIECE = 2**13
_COLUMN = re.compile(rb"""\sr=["']([A-Za-z]+)\d""")
_ROW = re.compile(rb"""\sr=["'][A-Za-z]*(\d{1,18})""")


def read(path: Path, selection: Selection) -> Recording:
    _check_sizes(path)
    calamine = require("python_calamine", "xlsx")
    try:
        with path.open("rb") as file:  # given a name, the library would go by its suffix
            book = calamine.CalamineWorkbook.from_filelike(file)
        kind = calamine.SheetTypeEnum.WorkSheet
        names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == kind]
        if isinstance(selection.block, str):
            wanted = selection.block.strip().casefold()
            names = [name for name in names if name.casefold() == wanted] or names
        cells = [book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names]
    except BaseException as cause:
        if type(cause).__name__ == "PanicException":  # Rust's, which is no Exception
            raise ValueError(f"it is truncated or damaged ({cause})") from None
        raise
    sheets = zip(names, cells, strict=True)
    return _table.read(
        [_table.Sheet(partial(_pieces, rows), name, "\t") for name, rows in sheets], selection
    )


def _check_sizes(path: Path) -> None:
    """The library holds every cell up to a sheet's last, and aborts if that is too many."""
    if not zipfile.is_zipfile(path):
        raise ValueError("it is a truncated workbook or archive; save the sheet as CSV, or again")
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise ValueError("it is a zip archive but not XLSX; unpack it, or save it as XLSX")
        parts = [part for part in archive.infolist() if part.filename.lower().endswith(".xml")]
        if sum(part.file_size for part in parts) > MAX_TEXT_BYTES:
            raise ValueError(
                f"unpacked, it is over the limit of {MAX_TEXT_BYTES >> 20} MiB; save the sheet "
                "as CSV"
            )
        cells = 0
        for part in parts:
            if "sheet" in part.filename.lower():
                with archive.open(part) as xml:
                    cells += _extent(xml)
    if cells > MAX_CELLS:
        raise ValueError(
            f"its sheets span {cells} cells, over the limit of {MAX_CELLS}; delete stray cells "
            "far from the table, or save it as CSV"
        )


def _extent(xml: IO[bytes]) -> int:
    """The number of cells from A1 to the farthest that is named."""
    rows, columns, text = 0, {b"A"}, b""
    while piece := xml.read(2**20):
        text = text[-40:] + piece  # a name may lie across two pieces
        rows = max([rows, *map(int, set(_ROW.findall(text)))])
        columns.update(_COLUMN.findall(text))
    last = max(columns, key=lambda name: (len(name), name.upper())).upper()[:9]
    return rows * sum((code - ord("A") + 1) * 26**place for place, code in enumerate(last[::-1]))


def _pieces(rows: list[list[Any]]) -> Iterator[str]:
    for start in range(0, len(rows), ROWS_A_PIECE):
        piece = rows[start : start + ROWS_A_PIECE]
        yield "".join("\t".join(map(_spelled, row)) + "\n" for row in piece)
    yield ""


def _spelled(cell: Any) -> str:
    """A cell as text in which a number cannot be taken for another."""
    if not isinstance(cell, float):
        return " ".join(plain(str(cell)).replace('"', "'").split())
    text = repr(cell).removesuffix(".0")
    return f"{text}0" if text[-4:-3] == "." and "e" not in text else text  # 1.125 is not 1125
