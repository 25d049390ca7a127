"""NeXus and other HDF5 cubes. The result is the same file with another signal."""

from __future__ import annotations

import shutil
from functools import partial
from pathlib import Path
from typing import Any

from ..._extras import require
from .._atomic import replacing
from .._cf import STALE
from .._choices import Selection
from .._nexus import SUFFIXES, arrays_in, signal_in
from .._recording import Recording
from ._cube import Cube, history

OF_OLD_ARRAY = (*STALE, "DIMENSION_LIST", "target", "uncertainties")
OF_OLD_VALUES = ("offset", "scaling_factor", "errors")  # fields of an NXdata


def read(path: Path, selection: Selection) -> Cube:
    with require("h5py", "nexus").File(path, "r") as file:
        group, name, recording = signal_in(file, selection)
        if group.file != file:  # a copy of this file would still lead to the input
            return Cube(recording, SUFFIXES)
        suffixes = (path.suffix.lower(), *SUFFIXES)
        return Cube(recording, suffixes, partial(_write, path, group.name, name))


def _write(
    source: Path, folder: str, name: str, path: Path, restored: Recording, overwrite: bool
) -> None:
    h5py = require("h5py", "nexus")
    with replacing(path, overwrite) as draft, h5py.File(source, "r") as old:
        shutil.copyfile(source, draft)
        with h5py.File(draft, "r+") as new:
            _replace(old[folder], new[folder], name, restored)


def _replace(old: Any, new: Any, name: str, restored: Recording) -> None:
    """The signal is unlinked, not overwritten: the detector's group may hold the same array."""
    arrays = arrays_in(old)
    signal = arrays.pop(name)
    dimensions = enumerate(signal.dims if signal.file == old.file else ())
    scales = [(axis, new[one.name]) for axis, each in dimensions for one in each.values()]
    for axis, scale in scales:
        new[name].dims[axis].detach_scale(scale)
    stale = {prefix + one for one in OF_OLD_VALUES for prefix in ("", f"{name}_")}
    stale = stale & set(old) - {name} if "NX_class" in old.attrs else set()
    linked = {key for key in arrays.keys() - stale if arrays[key].file != old.file}
    for key in (name, *stale, *linked):
        del new[key]
    for key in linked:  # the result may lie in another folder
        new.copy(arrays[key], key)
    new[name] = restored.data.reshape(signal.shape)
    new[name].attrs.update({k: signal.attrs[k] for k in signal.attrs if k not in OF_OLD_ARRAY})
    new[name].attrs["history"] = history(restored)
    for axis, scale in scales:
        new[name].dims[axis].attach_scale(scale)
