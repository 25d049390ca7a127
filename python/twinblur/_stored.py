"""The file of a `KernelEstimate`. docs/api.md describes the format."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from . import _native
from ._diagnostics import Calibration, Diagnostics
from ._estimate import KernelEstimate
from .io._atomic import replacing

FORMAT = "twinblur kernel estimate"
VERSION = 1
MAX_BYTES = 2**31


def save(estimate: KernelEstimate, path: str | os.PathLike[str], overwrite: bool) -> None:
    content = {
        "format": FORMAT,
        "version": VERSION,
        "axes": estimate._axes,
        "diagnostics": estimate.diagnostics.as_dict(),
        "model": json.loads(estimate._model.to_json()),
        "dtype": estimate.kernel.dtype.name,
        "kernel": estimate.kernel.tolist(),
        "kernel_wide": estimate.kernel_wide.tolist(),
    }
    with replacing(Path(path), overwrite) as draft:
        draft.write_text(json.dumps(content) + "\n", encoding="utf-8")


def load(path: str | os.PathLike[str]) -> KernelEstimate:
    file = Path(path)
    foreign = f"{file} is not a kernel estimate; pass a file that KernelEstimate.save wrote"
    if file.stat().st_size > MAX_BYTES:
        raise ValueError(f"{foreign} (it is past the limit of {MAX_BYTES} bytes)")
    try:
        content = json.loads(file.read_bytes())
    except (ValueError, RecursionError) as cause:
        raise ValueError(f"{foreign} (it is cut short, or not JSON: {cause})") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise ValueError(foreign)
    if content.get("version") != VERSION:
        raise ValueError(
            f"{file} has format version {content.get('version')!r}, but this release reads "
            f"version {VERSION}; upgrade twinblur"
        )
    try:
        return _estimate(content)
    except (KeyError, TypeError, ValueError, AttributeError) as cause:
        raise ValueError(f"{file} is damaged ({cause!r}); save the estimate again") from None


def _estimate(content: dict[str, Any]) -> KernelEstimate:
    def frozen(fields: dict[str, Any]) -> dict[str, Any]:
        return {name: tuple(v) if isinstance(v, list) else v for name, v in fields.items()}

    figures = frozen(content["diagnostics"])
    figures["more"] = tuple(Calibration(**frozen(one)) for one in figures.get("more", ())) or None
    dtype = {"float32": np.float32, "float64": np.float64}[content["dtype"]]
    estimate = KernelEstimate(
        kernel=np.array(content["kernel"], dtype),
        kernel_wide=np.array(content["kernel_wide"], dtype),
        diagnostics=Diagnostics(**figures),
        _model=_native.Model(json.dumps(content["model"])),
        _axes=tuple(int(axis) for axis in content["axes"]),
    )
    if not len(estimate._axes) == estimate.kernel.ndim == len(estimate.diagnostics.stretch):
        raise ValueError("its parts differ in their number of axes")
    return estimate
