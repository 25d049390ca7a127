"""What places a TIFF on the Earth."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ..._extras import require
from .._recording import Link, Placement, Recording, notify
from .._units import printable, standard

TAGS = (33550, 33922, 34264, 34735, 42112, 42113, 50844)  # GeoTIFF's, GDAL's, and that of RPCs
STALE = ("STATISTICS_", "TIFFTAG_IMAGEDESCRIPTION", "TIFFTAG_SOFTWARE")  # in a new file
UNREAD_BESIDE = (".msk", ".aux.xml", ".rpb", ".RPB")


@dataclass(frozen=True)
class Georeference:
    """The fields are rasterio's. `transform` leads from a pixel's corner to the map."""

    crs: Any
    transform: Any
    gcps: Sequence[Any]
    rpcs: Any
    nodata: float | None
    tags: list[dict[str, str]]  # the file's, and then each band's

    @property
    def has_blanks(self) -> bool:
        return self.nodata is not None

    def links(self, own: Recording, other: Recording) -> list[Link]:
        theirs, axes = other._placement, (_map_axes(own), _map_axes(other))
        if not isinstance(theirs, Georeference) or any(len(pair) < 2 for pair in axes):
            return []
        if self.transform is None or theirs.transform is None:
            if self.gcps or self.rpcs or theirs.gcps or theirs.rpcs:
                notify("control points and RPCs are not used to match images; warp both to a map")
            return []
        if self.crs and theirs.crs and self.crs != theirs.crs:
            names = [one.crs.to_string()[:60] for one in (self, theirs)]
            raise ValueError(
                f"the images have different coordinate systems ({names[0]} and {names[1]}); "
                "reproject one onto the other first"
            )
        change = np.linalg.solve(_matrix(theirs.transform), _matrix(self.transform))[:2]
        return [
            Link(
                tuple(axes[0].values()),
                tuple(axes[1].values()),
                lambda pixels: change[:, :2] @ (pixels + 0.5) + change[:, 2:] - 0.5,
            )
        ]

    def cropped(self, own: Recording, window: Sequence[range]) -> Georeference:
        axes, transform, rpcs = _map_axes(own), self.transform, self.rpcs
        left, top = (window[axes[letter]].start if letter in axes else 0 for letter in "XY")
        gcps = [type(p)(p.row - top, p.col - left, p.x, p.y, p.z, p.id) for p in self.gcps]
        if rpcs:
            offsets = {"line_off": rpcs.line_off - top, "samp_off": rpcs.samp_off - left}
            rpcs = type(rpcs)(**rpcs.to_dict() | offsets)
        if transform:
            moved = _matrix(transform) @ [[1, 0, left], [0, 1, top], [0, 0, 1]]
            transform = type(transform)(*moved[:2].ravel().tolist())
        return replace(self, transform=transform, gcps=gcps, rpcs=rpcs)

    def moved_onto(self, other: Placement | None) -> Placement | None:
        return other

    def holds_sums(self, label: str, in_space: bool) -> bool:
        return False


def world_file(path: Path) -> Path | None:
    suffixes = ".tfw", ".TFW", ".tifw", ".tiffw", ".wld"
    return next((one for one in map(path.with_suffix, suffixes) if one.is_file()), None)


def georeferenced(image: Recording, path: Path, page: int) -> Recording:
    """`image` with its place, and with its stored numbers turned into values."""
    name = f"GTIFF_DIR:{page + 1}:{path.resolve()}" if page else path.resolve()
    with gdal() as rasterio, rasterio.open(name, driver="GTiff") as file:
        place = georeference_of(file)
        if place.transform is None and (world := world_file(path)):
            transform = require("affine", "images").loadsw(world.read_text("ascii"))
            place = replace(place, transform=transform)
        scales, offsets, names, units = file.scales, file.offsets, file.descriptions, file.units
    for suffix in UNREAD_BESIDE:
        if (beside := path.with_name(path.name + suffix)).exists():
            notify(f"{beside} is not read; move what it holds into the TIFF with gdal_translate")

    data = image.data if place.nodata is None else blanked(image.data, place.nodata)
    if set(scales) != {1} or set(offsets) != {0}:
        shape = [-1 if letter == "S" else 1 for letter in image.dims]
        data = data * np.reshape(scales, shape) + np.reshape(offsets, shape)
        place = replace(place, nodata=None if place.nodata is None else np.nan)
    image = replace(image, data=data, label=units[0] or "", _placement=place)
    if "S" in image.dims and all(names) and len(names) == data.shape[image.dims.index("S")]:
        image = replace(image, channels=tuple(names))
    return with_pixel_size(image, place)


def georeference_of(file: Any) -> Georeference:
    (gcps, gcp_crs), transform = file.gcps, None if file.transform.is_identity else file.transform
    tags = [
        {key: text for key, text in file.tags(band).items() if not key.startswith(STALE)}
        for band in range(file.count + 1)
    ]
    return Georeference(file.crs or gcp_crs, transform, gcps, file.rpcs, file.nodata, tags)


def with_pixel_size(image: Recording, place: Georeference) -> Recording:
    if not (transform := place.transform):
        return image
    sizes = {"X": np.hypot(transform.a, transform.d), "Y": np.hypot(transform.b, transform.e)}
    pixel_size = tuple(float(sizes[one]) if one in sizes else None for one in image.dims)
    return replace(image, pixel_size=pixel_size, unit=_unit(place.crs))


def write(file: BinaryIO, image: Recording, place: Georeference) -> None:
    axes = _map_axes(image)
    bands = np.moveaxis(image.data, [axes["Y"], axes["X"]], [-2, -1])
    bands = bands.reshape(-1, *bands.shape[-2:]).astype(bands.dtype.name)  # a native copy
    nodata = place.nodata
    if bands.dtype.kind == "f":
        bands = bands.astype(np.result_type(bands, np.float32), copy=False)
        if (missing := np.isnan(bands)).any():
            bands[missing] = nodata = np.nan if nodata is None else nodata
    options = {"crs": place.crs, "transform": place.transform, "rpcs": place.rpcs}
    options |= dict(zip(("count", "height", "width"), bands.shape, strict=True))
    options |= {"dtype": bands.dtype, "nodata": nodata, "gcps": place.gcps or None}
    options["interleave"] = "pixel" if image.dims.endswith("S") else "band"
    with gdal() as rasterio, rasterio.open(file, "w", driver="GTiff", **options) as tiff:
        tiff.write(bands)
        for band, tags in enumerate(place.tags[: None if len(place.tags) == len(bands) + 1 else 1]):
            tiff.update_tags(band, **{k: tags[k] for k in tags.keys() - {"bidx", "ns"}})
        tiff.units = [printable(image.label)] * len(bands)
        if len(image.channels) == len(bands):
            tiff.descriptions = list(map(printable, image.channels))


@contextmanager
def gdal(blind: bool = True) -> Iterator[Any]:
    """rasterio, blind to files beside the TIFF: those may name any path or URL.

    So may the TIFF's own record of its overviews, which GDAL follows once it is asked for pixels
    or masks. tifffile reads those. ENVI needs its header, and is asked for no mask or overview.
    """
    rasterio = require("rasterio", "images")
    listing = "EMPTY_DIR" if blind else "NO"
    settings = rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN=listing, GDAL_PAM_ENABLED="NO")
    with settings, warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        yield rasterio


def _matrix(transform: Any) -> NDArray[np.float64]:
    return np.reshape(tuple(transform), (3, 3))


def _unit(crs: Any) -> str:
    name = "" if not crs else "deg" if crs.is_geographic else crs.units_factor[0]
    return {"foot": "ft", "US survey foot": "US ft", "unknown": ""}.get(name, standard(name))


def blanked(data: NDArray[Any], nodata: float) -> NDArray[Any]:
    if data.dtype.kind == "f" and np.finfo(np.float32).max * 0.999 < abs(nodata) < np.inf:
        missing = data * np.sign(nodata) > abs(nodata) * 0.999  # the limit, often in few digits
    else:
        missing = data == (data.dtype.type(nodata) if data.dtype.kind == "f" else nodata)
    return np.where(missing, np.nan, data) if missing.any() else data


def _map_axes(recording: Recording) -> dict[str, int]:
    """The axes of columns and rows, in that order. Bands may come before them or after."""
    dims = recording.dims or "YX".rjust(recording.data.ndim)[-recording.data.ndim :]
    return {letter: dims.index(letter) for letter in "XY" if letter in dims}
