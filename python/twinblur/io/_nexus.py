"""NeXus spectra, maps and images, and the arrays of netCDF-4 and other HDF5 files."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from .._extras import require
from ._cf import unpacked
from ._choices import Selection, choose
from ._coordinates import Coordinate, along
from ._gridded import gridded
from ._images._voxels import shape_text
from ._limits import MAX_IMAGE_BYTES, check_declared, check_length
from ._recording import Recording, notify
from ._spectra._spectrum import as_text
from ._units import name_and_unit, printable, standard, titled

MARK = b"\x89HDF\r\n"
USER_BLOCKS = [2**power for power in range(9, 31)]  # the lengths that may come before it
MAX_HOPS = 16  # groups or links that point on to another; more is a loop
BARE_DIMENSION = "This is a netCDF dimension but not"
SUFFIXES = (".nxs", ".h5", ".hdf5")


def matches(path: Path, start: bytes) -> bool:
    with path.open("rb") as file:
        return any(file.seek(length) and file.read(len(MARK)) == MARK for length in USER_BLOCKS)


def read(path: Path, selection: Selection) -> Recording:
    with require("h5py", "nexus").File(path, "r") as file:
        group, name, found = signal_in(file, selection)
        are_spectra = _text(_node(group, name), "interpretation") == "spectrum"
        return gridded(found.data, found._coordinates, found.label, are_spectra)


def signal_in(file: Any, selection: Selection) -> tuple[Any, str, Recording]:
    """The group and the name of the chosen array, and its values as they lie in the file."""
    group, name = _chosen(file, selection)
    arrays = arrays_in(group)
    if selection.column is not None or not name:
        name = _named("column", selection.column, arrays)
    if name not in arrays:
        raise ValueError(
            f"the signal {name!r} of {group.name} is no array of real numbers, or lies in a "
            "linked file that is absent from its folder"
        )
    signal = arrays[name]
    if sum(length != 1 for length in signal.shape) <= 1:
        check_length(signal.size)
    names = _axis_names(group, name, arrays)
    if selection.x_column is not None:
        last = max((axis for axis, n in enumerate(signal.shape) if n != 1), default=0)
        names = {_named("x_column", selection.x_column, arrays): (last,)} | names
    data = _values(group, name)
    found = [_coordinate(group, one, axes, signal.shape) for one, axes in names.items()]
    label = titled(_text(signal, "long_name") or name, _text(signal, "units"))
    return group, name, Recording(data, label=label, _coordinates=tuple(filter(None, found)))


def write(file: BinaryIO, recording: Recording) -> None:
    data, coordinates = recording.data, _to_write(recording)
    names = ["data"]
    for one in coordinates:
        name = re.sub(r"\W+", "_", one.name, flags=re.ASCII).strip("_") or "axis"
        names.append(f"{name}_{len(names)}" if name in names else name)
    with require("h5py", "nexus").File(file, "w") as root:
        group = root.create_group("entry/data")
        root.attrs["default"] = "entry"
        root["entry"].attrs.update(NX_class="NXentry", default="data")
        group["data"] = data
        group["data"].attrs["long_name"] = printable(recording.label)
        if recording.x is not None:
            group["data"].attrs["interpretation"] = "spectrum"
        axes = ["."] * data.ndim
        for name, one in reversed(list(zip(names[1:], coordinates, strict=True))):
            group[name] = one.values.squeeze()
            group[name].attrs.update(long_name=printable(one.name), units=printable(one.unit))
            group.attrs[f"{name}_indices"] = one.axes
            if len(one.axes) == 1:
                axes[one.axes[0]] = name
        group.attrs.update(NX_class="NXdata", signal="data", axes=axes)


def _to_write(recording: Recording) -> list[Coordinate]:
    """Images without an origin are matched by their centres, and so these will be."""
    shape, unit = recording.data.shape, recording.unit
    found = list(recording._coordinates)
    if recording.x is not None:
        name = name_and_unit(recording.x_label)[0] or "x"
        found.append(Coordinate.of(name, unit, recording.x, len(shape) - 1, len(shape)))
    for axis, step in enumerate(recording.pixel_size or ()):
        if step and not along(found, axis):
            places = step * (np.arange(shape[axis]) - (shape[axis] - 1) / 2)
            name = recording.dims[axis:][:1].lower() or "position"
            found.append(Coordinate.of(name, unit, places, axis, len(shape)))
    return [one for one in found if one.axes]


def _text(node: Any, attribute: str) -> str:
    return next(iter(_texts(node, attribute)), "")


def _texts(node: Any, attribute: str) -> list[str]:
    """An attribute's strings, which writers store as bytes or text, alone or in an array."""
    return [as_text(value) for value in np.ravel(node.attrs.get(attribute, []))]


def _is_array(node: Any) -> bool:
    return hasattr(node, "dtype") and node.dtype.kind in "biuf" and bool(getattr(node, "shape", ()))


def arrays_in(group: Any) -> dict[str, Any]:
    return {name: node for name in group if _is_array(node := _node(group, name))}


def _node(group: Any, path: str, hops: int = 0) -> Any:
    """`group.get(path)`, but None rather than follow a link out of the file's folder."""
    node = group.file if path.startswith("/") else group
    for name in (name for name in path.split("/") if name not in ("", ".")):
        link = node.get(name, getlink=True) if hasattr(node, "keys") and hops < MAX_HOPS else None
        if link is None:
            return None
        if not hasattr(link, "filename"):
            node = _node(node, link.path, hops + 1) if hasattr(link, "path") else node[name]
        elif target := _beside(node, link.filename):
            node = _node(require("h5py", "nexus").File(target, "r"), link.path, hops + 1)
        else:
            return None
    return node


def _beside(node: Any, name: str) -> Path | None:
    """A file that `node` refers to, if that is in its own file's folder or under it."""
    path = Path(node.file.filename).parent / name
    return (
        path if not Path(name).anchor and ".." not in Path(name).parts and path.is_file() else None
    )


def _named(option: str, wanted: int | str | None, arrays: dict[str, Any]) -> str:
    titles = dict(enumerate(arrays, start=1))
    details = {key: shape_text(arrays[name].shape) for key, name in titles.items()}
    likely = [key for key, name in titles.items() if not arrays[name].is_scale]
    return titles[choose(option, wanted, titles, likely=likely or None, details=details)]


def _signal(group: Any) -> str:
    """The group names its signal. Before 2014, the signal marked itself."""
    marked = (name for name, array in arrays_in(group).items() if _text(array, "signal") == "1")
    return _text(group, "signal") or next(marked, "")


def _default(file: Any) -> Any:
    """The group to which the attributes `default` lead."""
    group = file
    for _ in range(MAX_HOPS):
        if _text(group, "NX_class") == "NXdata":
            break
        groups = [node for name in group if hasattr(node := _node(group, name), "keys")]
        step = _node(group, name) if (name := _text(group, "default")) else None
        step = groups[0] if step is None and len(groups) == 1 else step
        if not hasattr(step, "keys"):
            break
        group = step
    return group


def _chosen(file: Any, selection: Selection) -> tuple[Any, str]:
    """A group, and the name of its signal if it has one."""
    if selection.block is None and (name := _signal(group := _default(file))):
        return group, name
    groups = [file]
    file.visititems(lambda _, node: groups.append(node) if hasattr(node, "keys") else None)
    groups = [group for group in groups if arrays_in(group) or _signal(group)]
    plottable = [g for g in groups if _text(g, "NX_class") == "NXdata" or _signal(g)]
    if not groups:
        raise ValueError("it holds no array of real numbers")
    wanted = selection.block
    if isinstance(wanted, str) and wanted and (node := _node(file, wanted)) is not None:
        if hasattr(node, "keys"):
            return node, _signal(node)
        folder, _, name = wanted.rpartition("/")
        return file[folder or "/"], name
    choices = dict(enumerate(plottable or groups, start=1))
    group = choices[choose("block", wanted, {key: one.name for key, one in choices.items()})]
    return group, _signal(group)


def _axis_names(group: Any, signal: str, arrays: dict[str, Any]) -> dict[str, tuple[int, ...]]:
    """The axes of the signal that each coordinate runs along. An axis's own comes first."""
    listed = _texts(group, "axes") or _texts(arrays[signal], "axes")
    if len(listed) == 1 and listed[0] not in arrays:
        listed = [name.strip(" '\"") for name in re.split("[:,]", listed[0].strip("[]"))]
    names: dict[str, tuple[int, ...]] = {}
    if not listed:  # the oldest way: each axis gives its own place, counted from 1
        marked = [(name, array) for name, array in arrays.items() if _text(array, "axis").isdigit()]
        for name, array in sorted(marked, key=lambda item: _text(item[1], "primary") != "1"):
            shape, place = arrays[signal].shape, int(_text(array, "axis"))
            # The standard counts from the fastest axis, and many writers from the slowest.
            for axis in (place - 1, len(shape) - place):
                if 0 <= axis < len(shape) and array.size - shape[axis] in (0, 1):
                    names[name] = (axis,)
                    break
    for axis, scales in enumerate(arrays[signal].dims if not listed else ()):
        for name in (name for name in arrays if arrays[name] in scales.values()):
            if not _text(arrays[name], "NAME").startswith(BARE_DIMENSION):
                names[name] = (axis,)
    for place, name in enumerate(listed):
        if name in (".", "", signal):
            continue
        if name not in arrays:
            notify(f"the axis {name!r} of {group.name} is absent, or is not numbers")
            continue
        names[name] = (place,)
    for name in arrays:
        if name != signal and (indices := _texts(group, f"{name}_indices")):
            names[name] = tuple(map(int, re.findall(r"(?<![.\d])\d+", " ".join(indices))))
    return names


def _values(group: Any, name: str) -> NDArray[Any]:
    """An array, with the corrections that CF and NXdata define."""
    array = _node(group, name)
    check_stored(array)
    values = unpacked(array[()], array.attrs)
    prefixes = [f"{name}_", ""] if name == _signal(group) else [f"{name}_"]
    for field, apply in (("offset", np.add), ("scaling_factor", np.multiply)):
        found = [one for prefix in prefixes if (one := _node(group, prefix + field)) is not None]
        if found and _text(group, "NX_class") == "NXdata":
            check_stored(found[0])
            values = apply(values, found[0][()], dtype=np.float64)
    return values


def check_stored(array: Any) -> None:
    """HDF5 allocates whatever is declared, and fills in what it cannot find."""
    file = Path(array.file.filename)
    if array.external:
        raise ValueError(f"{array.name} is stored in raw files beside it; repack it with h5repack")
    size = MAX_IMAGE_BYTES if array.is_virtual else file.stat().st_size
    for shape in (array.shape, array.chunks or ()):
        check_declared(shape, array.dtype.itemsize, size, compressed=True)
    for source in array.virtual_sources() if array.is_virtual else ():
        if source.file_name != "." and not _beside(array, source.file_name):
            raise ValueError(f"{array.name} lies partly in {source.file_name}, not in its folder")
    if not all(map(require("h5py", "nexus").h5z.filter_avail, _filters(array))):
        raise ValueError(
            f"{array.name} is compressed by a plugin; import hdf5plugin first, or repack it"
        )


def _filters(array: Any) -> Iterator[int]:
    settings = array.id.get_create_plist()
    return (settings.get_filter(index)[0] for index in range(settings.get_nfilters()))


def _coordinate(
    group: Any, name: str, axes: tuple[int, ...], shape: tuple[int, ...]
) -> Coordinate | None:
    array, lengths = _node(group, name), tuple(shape[axis] for axis in axes if axis < len(shape))
    if array.shape == shape:
        axes, lengths = tuple(range(len(shape))), shape
    is_line = len(lengths) == len(axes) == 1 and array.size - lengths[0] in (0, 1)
    if not is_line and (array.shape != lengths or len(set(axes)) != len(lengths)):
        problem = f"the axis {name!r} has {array.size} values for {shape_text(lengths)} samples"
        if lengths and np.prod(lengths) == np.prod(shape):
            raise ValueError(problem)
        notify(f"{problem}, and is left out")
        return None
    x = np.asarray(_values(group, name), np.float64)
    if is_line:  # a histogram's axis has the edges of its bins
        x = x.ravel() if x.size == lengths[0] else (x.ravel()[1:] + x.ravel()[:-1]) / 2
    spread = [length if axis in axes else 1 for axis, length in enumerate(shape)]
    unit = _text(array, "units")
    title = _text(array, "long_name").removesuffix(f"({unit})").strip() or name
    return Coordinate(title, standard(unit), x.transpose(np.argsort(axes)).reshape(spread))
