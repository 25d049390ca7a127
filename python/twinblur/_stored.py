"""The file of a `KernelEstimate`. docs/api.md describes the format."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from types import UnionType
from typing import Any, NamedTuple, get_args, get_origin, get_type_hints

import numpy as np

from . import _native
from ._arrays import FloatArray
from ._diagnostics import Calibration, Diagnostics, Fields
from .io._atomic import replacing

FORMAT = "twinblur kernel estimate"
VERSION = 3
MAX_BYTES = 2**31
MAX_AXES = 64  # of a NumPy array
MAX_WEIGHT = 1000  # of a sample of a kernel, which sums to 1 but may have negative lobes
PER_AXIS = "stretch", "shift", "width", "width_wide", "resolution_before", "resolution_after"


class Stored(NamedTuple):
    """What a file holds. `axes` are counted from the end."""

    kernel: FloatArray
    kernel_wide: FloatArray
    diagnostics: Diagnostics
    model: _native.Model
    axes: tuple[int, ...]


def save(estimate: Stored, path: str | os.PathLike[str], overwrite: bool) -> None:
    content = {
        "format": FORMAT,
        "version": VERSION,
        "axes": estimate.axes,
        "diagnostics": replace(estimate.diagnostics, search=None).as_dict(),
        "model": json.loads(estimate.model.to_json()),
        "dtype": estimate.kernel.dtype.name,
        "kernel": estimate.kernel.tolist(),
        "kernel_wide": estimate.kernel_wide.tolist(),
    }
    with replacing(Path(path), overwrite) as draft:
        draft.write_text(json.dumps(content) + "\n", encoding="utf-8")


def load(path: str | os.PathLike[str]) -> Stored:
    # Earlier versions only lack optional diagnostics, and the extension migrates their models.
    with opened(path, FORMAT, VERSION, "KernelEstimate") as content:
        return _estimate(content)


@contextmanager
def opened(
    path: str | os.PathLike[str], kind: str, newest: int, owner: str
) -> Iterator[dict[str, Any]]:
    """The content of a file of this format. What goes wrong in using it is put down to damage."""
    file = Path(path)
    foreign = (
        f"{file} is not a {kind.removeprefix('twinblur ')}; pass a file that {owner}.save wrote"
    )
    if file.stat().st_size > MAX_BYTES:
        raise ValueError(f"{foreign} (it is past the limit of {MAX_BYTES} bytes)")
    try:
        content = json.loads(file.read_bytes())
    except (ValueError, RecursionError) as cause:
        raise ValueError(f"{foreign} (it is cut short, or not JSON: {cause})") from None
    if not isinstance(content, dict) or content.get("format") != kind:
        raise ValueError(foreign)
    if content.get("version") not in range(1, newest + 1):
        raise ValueError(
            f"{file} has format version {content.get('version')!r}, but this release reads "
            f"versions 1 to {newest}; upgrade twinblur"
        )
    try:
        yield content
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as cause:
        raise ValueError(f"{file} is damaged ({cause!r}); save the estimate again") from None


def _estimate(content: dict[str, Any]) -> Stored:
    dtype = {"float32": np.float32, "float64": np.float64}[content["dtype"]]
    kernels = [np.array(content[name], np.float64) for name in ("kernel", "kernel_wide")]
    axes, figures = _typed(content["axes"], tuple[int, ...]), content["diagnostics"]
    diagnostics = _typed(figures, Diagnostics)
    if not all((np.abs(kernel) <= MAX_WEIGHT).all() and kernel.size for kernel in kernels):
        raise ValueError(f"a kernel is not between {-MAX_WEIGHT} and {MAX_WEIGHT}")
    if len(set(axes)) < len(axes) or not all(-MAX_AXES <= axis < 0 for axis in axes):
        raise ValueError(f"the axes are {axes}")
    counts = {len(figures[name]) for name in PER_AXIS} | {kernel.ndim for kernel in kernels}
    optional = diagnostics.finest_resolution, diagnostics.stated_stretch
    counts |= {len(values) for values in optional if values is not None}
    if counts != {len(axes)}:
        raise ValueError("its parts differ in their number of axes")
    if (fields := diagnostics.fields) is not None:
        per_axis = fields.positions, fields.width, fields.shift
        places = {len(values) for values in (*per_axis, fields.gain, fields.offset)}
        if len(places) > 1 or {len(row) for rows in per_axis for row in rows} != {len(axes)}:
            raise ValueError("its fields differ in their number of positions or of axes")
    each = content["model"]["channels"], diagnostics.noise, diagnostics.misfit
    if set(map(len, each)) != {2 + len(diagnostics.more or ())}:
        raise ValueError("its parts differ in their number of recordings")
    return Stored(
        kernel=kernels[0].astype(dtype),
        kernel_wide=kernels[1].astype(dtype),
        diagnostics=diagnostics,
        model=_native.Model(json.dumps(content["model"])),
        axes=axes,
    )


def _typed(value: Any, kind: Any) -> Any:
    """A value from JSON as the annotation `kind`, or a TypeError."""
    if get_origin(kind) is UnionType:  # with None, which is never written
        return _typed(value, get_args(kind)[0])
    if get_origin(kind) is tuple and isinstance(value, list):
        return tuple(_typed(entry, get_args(kind)[0]) for entry in value)
    if kind in (Diagnostics, Calibration, Fields):
        kinds = get_type_hints(kind)
        return kind(**{name: _typed(entry, kinds[name]) for name, entry in value.items()})
    if type(value) is kind or (type(value), kind) == (int, float):
        return kind(value)
    raise TypeError(f"{value!r:.40} is not of type {kind}")
