"""FITS images and spectra, with their world coordinates."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from .._arrays import FloatArray
from .._extras import require
from ._choices import Selection, choose
from ._limits import check_declared
from ._recording import Recording, notify
from ._units import standard

# Cards about the stored numbers, which do not hold for new ones.
STALE_CARDS = ("BSCALE", "BZERO", "BLANK", "DATAMIN", "DATAMAX", "CHECKSUM", "DATASUM")


@dataclass(frozen=True)
class Header:
    """An image's cards."""

    cards: Any

    def wcs(self) -> Any:
        """The coordinates of the first two FITS axes, or None if there are none to use."""
        if "CRPIX1" not in self.cards:
            return None
        wcs = require("astropy.wcs", "fits")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about old spellings that it mends
            try:
                whole = wcs.WCS(self.cards)
                return whole.sub(2) if whole.naxis > 2 else whole
            except (ValueError, KeyError, MemoryError):  # as wcslib reports bad cards
                return None

    def regridded(self, start: Sequence[float], step: Sequence[float]) -> Header:
        cards = self.cards.copy()
        if "A_ORDER" in cards and any(factor != 1 for factor in step):
            raise ValueError("the narrow image has SIP distortion; reproject it to finer pixels")
        for name in list(cards):
            if not (match := re.fullmatch(r"CRPIX([12])([A-Z]?)", name)):
                continue
            axis, system = int(match[1]), match[2]
            cards[name] = (cards[name] - 1 - start[-axis]) / step[-axis] + 1
            if f"CD1_1{system}" in cards or f"CD1_2{system}" in cards:
                scaled = {f"CD{row}_{axis}{system}": 0 for row in (1, 2)}
            elif step[0] != step[1] and any(re.fullmatch(rf"PC\d_\d{system}", k) for k in cards):
                scaled = {f"PC{row}_{axis}{system}": int(row == axis) for row in (1, 2)}
            else:
                scaled = {f"CDELT{axis}{system}": 1}
            for card, default in scaled.items():
                cards[card] = cards.get(card, default) * step[-axis]
        return Header(cards)

    def locate(self, other: Any, rows: FloatArray, columns: FloatArray) -> FloatArray | None:
        if not isinstance(other, Header):
            return None
        own, theirs = self.wcs(), other.wcs()
        if own is None or theirs is None or not (own.has_celestial and theirs.has_celestial):
            return None
        return np.array(theirs.world_to_pixel(own.pixel_to_world(columns, rows))[::-1])


def read(path: Path, selection: Selection) -> Recording:
    fits = require("astropy.io.fits", "fits")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about cards that break the standard harmlessly
        warnings.filterwarnings("error", "(?s).*(truncated|Error validating header)")
        # astropy would scale 16-bit integers to float32, which loses digits.
        with (
            path.open("rb") as file,
            fits.open(file, memmap=False, do_not_scale_image_data=True) as units,
        ):
            images = {key: unit for key, unit in enumerate(units) if unit.is_image and unit.shape}
            if not images:
                raise ValueError("it holds no image; export a table's columns as text")
            titles = {key: unit.name for key, unit in images.items()}
            science = [key for key, title in titles.items() if title.upper() in ("SCI", "IMAGE")]
            details = {key: " x ".join(map(str, unit.shape)) for key, unit in images.items()}
            key = choose("block", selection.block, titles, likely=science or None, details=details)
            image = images[key]
            packed = isinstance(image, fits.CompImageHDU) or path.suffix.lower() == ".gz"
            itemsize = abs(image.header["BITPIX"]) // 8
            check_declared(image.shape, itemsize, path.stat().st_size, packed)
            cards = image.header.copy()
            data = _physical(image.data, cards)
            if key and not units[0].shape:
                cards.extend(units[0].header, unique=True)
    if selection.block is None and len(images) > 1:
        notify(f"read extension {key} ({titles[key]}) of the {len(images)} images in {path}")
    return _described(data, Header(cards))


def write(file: BinaryIO, recording: Recording) -> None:
    fits = require("astropy.io.fits", "fits")
    if isinstance(recording._placement, Header):
        cards = recording._placement.cards.copy(strip=True)
        for name in (*STALE_CARDS, "EXTNAME", "EXTVER", "INHERIT"):
            cards.remove(name, ignore_missing=True, remove_all=True)
    else:
        cards = fits.Header(_linear_axes(recording))
    fits.PrimaryHDU(recording.data, cards).writeto(file, output_verify="silentfix+ignore")


def _physical(stored: NDArray[Any], cards: Any) -> NDArray[Any]:
    data = stored.astype(stored.dtype.newbyteorder("="))
    if data.dtype.kind in "iu" and "BLANK" in cards:
        data = np.where(data == cards["BLANK"], np.nan, data)
    scale, zero = cards.get("BSCALE", 1), cards.get("BZERO", 0)
    return data if (scale, zero) == (1, 0) else data.astype(np.float64) * scale + zero


def _described(data: NDArray[Any], header: Header) -> Recording:
    cards, wcs = header.cards, header.wcs()
    label = str(cards.get("BUNIT", "")).partition(" / ")[0].strip()
    unit = standard(str(cards.get("CUNIT1", "")))
    if data.ndim == 1:
        if wcs is None or wcs.naxis != 1:
            return Recording(data, label=label)
        x = wcs.all_pix2world(np.arange(len(data)), 0)[0]
        if cards.get("CUNIT1") and str(wcs.wcs.cunit[0]) != cards["CUNIT1"]:
            x = wcs.wcs.cunit[0].to(cards["CUNIT1"], x)  # wcslib answers in SI units
        x = 10**x if cards.get("DC-FLAG") == 1 else x  # IRAF's logarithmic axis
        name = cards.get("CTYPE1") or "x"
        return Recording(data, x, f"{name} ({unit})" if unit else name, label, unit)

    sizes = None
    if wcs is not None and wcs.naxis == 2:
        across, down = np.hypot(*wcs.pixel_scale_matrix)
        factor, unit = (3600, "arcsec") if wcs.has_celestial else (1, unit)
        if wcs.has_celestial or cards.get("CUNIT1") == cards.get("CUNIT2"):
            sizes = (*[None] * (data.ndim - 2), float(down * factor), float(across * factor))
    dims = "YX".rjust(data.ndim, "Q")
    return Recording(data, None, "", label, unit if sizes else "", sizes, dims, header)


def _linear_axes(recording: Recording) -> dict[str, Any]:
    steps, origin = recording.pixel_size or (), 0.0
    if (x := recording.x) is not None and len(x) > 1:
        steps, origin = ((x[-1] - x[0]) / (len(x) - 1),), x[0]
        if not np.allclose(np.diff(x), x[1] - x[0], rtol=1e-6, atol=0):
            raise ValueError("a FITS axis has even steps, and this x does not; use .csv")
    unit = {"µm": "um", "Å": "Angstrom", "cm⁻¹": "cm-1"}.get(recording.unit, recording.unit)
    cards: dict[str, Any] = {}
    for axis, step in enumerate(reversed(steps), start=1):
        if step:
            cards |= {f"CRPIX{axis}": 1.0, f"CRVAL{axis}": origin, f"CDELT{axis}": step}
            cards |= {f"CUNIT{axis}": unit} if unit.isascii() else {}
    return cards
