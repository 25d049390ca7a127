"""ENVI cubes: raw samples, and a header of text beside them."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._atomic import replacing
from .._choices import Selection
from .._coordinates import Coordinate
from .._images._geotiff import blanked, gdal, georeference_of, with_pixel_size
from .._limits import check_declared
from .._recording import Recording, notify
from ._cube import Cube, history

SUFFIXES = (".img", ".dat", ".raw", ".bsq", ".bil", ".bip", ".bin", "", ".hdr")
ORDERS = {"bsq": (0, 1, 2), "bil": (1, 0, 2), "bip": (1, 2, 0)}  # of band, line and sample
UNITS = {"wavenumber": "cm⁻¹", "unknown": "", "index": ""}
# The fields that say how the samples are stored.
_STORAGE = re.compile(
    rb"(?im)^[ \t]*(data type|byte order|header offset|file compression|m\w+ frame offsets)"
    rb"[ \t]*=[ \t]*(\{[^}]*\})?.*\n?"
)


def header_of(path: Path) -> Path | None:
    """The header that GDAL would take, or `path` if it is one."""
    suffixes = (f"{path.suffix}.hdr", f"{path.suffix}.HDR", ".hdr", ".HDR")
    for header in filter(Path.is_file, map(path.with_suffix, suffixes)):
        with header.open("rb") as file:
            return header if file.read(4) == b"ENVI" else None
    return None


def read(path: Path, selection: Selection) -> Cube:
    header = header_of(path) or path
    samples = _samples_of(header) if path == header else path
    with gdal(blind=False) as rasterio, rasterio.open(samples.resolve(), driver="ENVI") as file:
        fields = {key.lower(): value.strip() for key, value in file.tags(ns="ENVI").items()}
        # GDAL reads zeros past the end of a file that is cut short.
        size = samples.stat().st_size - int(fields.get("header_offset", 0))
        is_packed = fields.get("file_compression", "0") != "0"
        check_declared(
            (file.count, *file.shape), np.dtype(file.dtypes[0]).itemsize, size, is_packed
        )
        stored, place = file.read(), georeference_of(file)
        gains, offsets = (np.reshape(one, (-1, 1, 1)) for one in (file.scales, file.offsets))
    data = stored if place.nodata is None else blanked(stored, place.nodata)
    data = data.astype(np.result_type(stored, np.float32), copy=False)
    data *= gains
    data += offsets
    listed = _listed(fields, "bbl", len(data))
    bad = np.flatnonzero([] if listed is None else listed == 0)
    if len(bad):
        notify(f"{header} marks {len(bad)} bands as bad; they are left as they are")
    order = ORDERS.get(fields.get("interleave", "").lower(), ORDERS["bsq"])
    writer = _Writer(header, samples.suffix, order, gains, offsets, place.nodata, bad, data[bad])
    data[bad] = np.nan

    recording = Recording(data, dims="SYX", _placement=replace(place, tags=[]))
    if (wavelengths := _listed(fields, "wavelength", len(data))) is not None:
        unit = fields.get("wavelength_units", "")
        name = "band" if unit.lower() == "index" else "wavelength"
        bands = Coordinate.of(name, UNITS.get(unit.lower(), unit), wavelengths, 0, 3)
        recording = replace(recording, _coordinates=(bands,))
    suffixes = (samples.suffix.lower(), *SUFFIXES)
    return Cube(
        with_pixel_size(recording, place), suffixes, writer, writer.files, (header, samples)
    )


def _samples_of(header: Path) -> Path:
    stem = header.with_suffix("")
    names = (
        stem.name + case(suffix) for suffix in SUFFIXES[:-1] for case in (str.lower, str.upper)
    )
    if (found := next(filter(Path.is_file, map(stem.with_name, names)), None)) is None:
        raise ValueError("it is an ENVI header with no samples beside it; name their file instead")
    return found


def _listed(fields: dict[str, str], name: str, bands: int) -> NDArray[np.float64] | None:
    words = re.findall(r"[^{},\s]+", fields.get(name, ""))
    try:
        return np.array(words, np.float64).reshape(bands) if words else None
    except ValueError:
        notify(f"the header's {name!r} is not {bands} numbers, and is left out")
        return None


@dataclass(frozen=True, eq=False)
class _Writer:
    """Keeps the header's own text, of which GDAL would drop a part. So its gains stay in force."""

    header: Path
    suffix: str
    order: tuple[int, ...]
    gains: NDArray[Any]
    offsets: NDArray[Any]
    nodata: float | None
    bad: NDArray[np.intp]
    bad_bands: NDArray[Any]

    def files(self, path: Path) -> list[Path]:
        samples = path.with_suffix(self.suffix) if path.suffix.lower() == ".hdr" else path
        longer = samples.with_suffix(f"{samples.suffix}.hdr")  # which readers try first
        return [samples, longer if longer.exists() else samples.with_suffix(".hdr")]

    def __call__(self, path: Path, restored: Recording, overwrite: bool) -> None:
        stored = restored.data.astype(restored.data.dtype.newbyteorder("<"))
        stored[self.bad] = self.bad_bands
        stored -= self.offsets
        stored /= np.where(self.gains, self.gains, 1)
        if self.nodata is not None:
            stored[np.isnan(stored)] = self.nodata
        kept = _STORAGE.sub(b"", self.header.read_bytes()).rstrip()
        fields = {"data type": {4: 4, 8: 5}[stored.itemsize], "byte order": 0, "header offset": 0}
        lines = [f"{name} = {value}" for name, value in fields.items()]
        lines.append(f"; {history(restored).replace('{', '(').replace('=', ':')}")
        samples, header = self.files(path)
        with replacing(header, overwrite) as text, replacing(samples, overwrite) as raw:
            text.write_bytes(b"\n".join([kept, *map(str.encode, lines), b""]))
            with raw.open("wb") as file:
                file.writelines(plane.tobytes() for plane in stored.transpose(self.order))
