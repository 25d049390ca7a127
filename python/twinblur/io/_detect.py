"""Telling a file's format, and handing it to its reader."""

from __future__ import annotations

import tempfile
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from . import _fits, _nexus, _npy
from ._choices import Selection
from ._images import _czi, _lif, _mrc, _nd2, _png, _tiff, _zarr
from ._limits import MAX_PIPED_BYTES
from ._recording import Recording
from ._spectra import _emsa, _igor, _jcamp, _opus, _spc, _vamas, _wdf
from ._tables import _table, _workbook
from ._text import Text

T = TypeVar("T")
Reader = Callable[[Path, Selection], Recording]

START_BYTES = 1024  # enough to tell every binary format
_MARKED: dict[tuple[bytes, ...], Reader] = {
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"): _tiff.read,
    (b"SIMPLE  =",): _fits.read,
    (b"\x89PNG",): _png.read,
    (b"\x93NUMPY",): _npy.read,
    (b"\x89HDF",): _nexus.read,
    (b"PK\x03\x04",): _workbook.read,
    (b"\n\n\xfe\xfe",): _opus.read,
    (b"WDF1",): _wdf.read,
    (b"ZISRAWFILE",): _czi.read,
    (b"\xda\xce\xbe\n",): _nd2.read,
}
# Formats with no mark at the start, or too short a one, are told by a test of their own.
_UNMARKED = (_fits, _mrc, _lif, _nd2, _nexus, _igor, _spc)
_CONVERT_NETCDF = "it is classic netCDF; convert it with 'nccopy -k nc4', or open it with xarray"
_ONLY_AS_CUBE = "it is an ENVI header, which only 'twinblur cube' reads; convert it to GeoTIFF"
_NOT_READ = {
    b"\xd0\xcf\x11\xe0": "it is an old Office document, or an instrument's file in that "
    "container; save it as XLSX or CSV",
    **dict.fromkeys((b"CDF\x01", b"CDF\x02", b"CDF\x05"), _CONVERT_NETCDF),
    b"ENVI\n": _ONLY_AS_CUBE,
    b"ENVI\r": _ONLY_AS_CUBE,
    b"\x1f\x8b": "it is compressed with gzip; unpack it first",
    b"\xff\xd8\xff": "it is a JPEG, whose compression spoils deconvolution; use the raw image",
}
_NEVER_TEXT = (
    *(".tif", ".tiff", ".fits", ".fit", ".fts", ".png", ".npy"),
    *(".czi", ".nd2", ".lif", ".wdf", ".ibw", ".mrc"),
)


def read_any(path: Path, selection: Selection) -> Recording:
    if _zarr.matches(path):
        return decoded(_zarr.read, path, selection)
    with _regular(path) as file:
        return _read_file(file, selection)


def _read_file(path: Path, selection: Selection) -> Recording:
    with path.open("rb") as file:
        start = file.read(START_BYTES)
    if not start:
        raise ValueError("it is empty")
    if reader := binary_reader(path, start):
        return decoded(reader, path, selection)
    for mark, problem in _NOT_READ.items():
        if start.startswith(mark):
            raise ValueError(problem)
    if (suffix := path.suffix.lower()) in _NEVER_TEXT:
        raise ValueError(f"it does not start as a {path.suffix} file does; is it misnamed?")

    text = Text(path, selection.encoding)
    head = text.head()
    if _jcamp.matches(head) or suffix in (".jdx", ".jcm"):
        return _jcamp.read(text.lines(), selection)
    if _vamas.matches(head) or suffix == ".vms":
        return _vamas.read(text.lines(), selection)
    if _emsa.matches(head):
        return _emsa.read(text.lines(), selection)
    return _table.read([_table.Sheet(text.pieces)], selection)


def binary_reader(path: Path, start: bytes) -> Reader | None:
    readers = [reader for marks, reader in _MARKED.items() if start.startswith(marks)]
    readers = readers or [module.read for module in _UNMARKED if module.matches(path, start)]
    return readers[0] if readers else None


def decoded(reader: Callable[[Path, Selection], T], path: Path, selection: Selection) -> T:
    try:
        return reader(path, selection)
    except (ImportError, PermissionError, Warning):
        raise
    except Exception as cause:  # decoders fail in many ways of their own
        # A C++ library's own allocations follow sizes in the file that could not be checked first.
        if isinstance(cause, MemoryError) and "bad_alloc" not in str(cause):
            raise
        if isinstance(cause, ValueError) and _raised_here(cause):
            raise
        raise ValueError(
            f"reading it failed with {type(cause).__name__}: {str(cause)[:200]}. It may be "
            "truncated or damaged, or use a part of its format that is not read"
        ) from cause


def _raised_here(error: Exception) -> bool:
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    return str(frame.f_globals.get("__package__")).startswith(str(__package__))


@contextmanager
def _regular(path: Path) -> Iterator[Path]:
    """`path`, or a copy of what comes through it if it is a pipe, which can be read only once."""
    if path.is_file():
        yield path
        return
    with path.open("rb") as pipe, tempfile.TemporaryDirectory() as folder:
        with (copy := Path(folder, path.name)).open("wb") as file:
            while piece := pipe.read(2**20):
                if file.tell() + len(piece) > MAX_PIPED_BYTES:
                    raise ValueError(
                        f"a pipe is limited to {MAX_PIPED_BYTES >> 20} MiB; use a regular file"
                    )
                file.write(piece)
            if not file.tell():
                raise ValueError("the pipe is empty; it can be read only once")
        yield copy
