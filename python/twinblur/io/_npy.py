"""NumPy's NPY files."""

from __future__ import annotations

from pathlib import Path
from typing import BinaryIO

import numpy as np

from ._choices import Selection
from ._limits import check_declared
from ._recording import Recording


def read(path: Path, selection: Selection) -> Recording:
    with path.open("rb") as file:
        npy = np.lib.format
        first_version = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise ValueError("it holds pickled objects, which are never loaded; save plain numbers")
    check_declared(shape, dtype.itemsize, path.stat().st_size, compressed=False)
    return Recording(np.load(path, allow_pickle=False))


def write(file: BinaryIO, recording: Recording) -> None:
    np.save(file, recording.data, allow_pickle=False)
