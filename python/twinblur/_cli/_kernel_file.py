"""A saved kernel, with the size of the samples that it was fitted on."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import KernelEstimate, io
from ..io._atomic import replacing

KEY = "sampling"  # added to the JSON, where `KernelEstimate.load` passes it by
# Deconvolution moves the signal about and keeps its sum. Only noise grows, as in a dark frame.
MOST_GROWTH, NOISE_GROWTH = 100, 10


class Sampling(NamedTuple):
    """The step along each blurred axis, with its sign for a spectrum; None where unknown."""

    steps: list[float | None]
    unit: str

    @classmethod
    def of(cls, recording: io.Recording, axes: Sequence[int]) -> Sampling:
        if (x := recording.x) is not None:
            step, ndim = float(x[-1] - x[0]) / (len(x) - 1), recording.data.ndim
            steps = [step if axis % ndim == ndim - 1 else None for axis in axes]
            return cls(steps, recording.unit if any(steps) else "")
        sizes = recording.pixel_size or [None] * recording.data.ndim
        return cls([sizes[axis] for axis in axes], recording.unit)


def save(path: Path, estimate: KernelEstimate, sampling: Sampling, overwrite: bool) -> None:
    with replacing(path, overwrite) as draft:
        estimate.save(draft)
        content = json.loads(draft.read_bytes()) | {KEY: sampling._asdict()}
        draft.write_text(json.dumps(content) + "\n")


def load(path: Path) -> tuple[KernelEstimate, Sampling]:
    estimate = KernelEstimate.load(path)
    unknown = Sampling([None] * estimate.kernel.ndim, "")
    match json.loads(path.read_bytes()).get(KEY, unknown._asdict()):
        case {"steps": list(steps), "unit": str(unit)} if len(steps) == len(unknown.steps):
            if all(
                one is None or (type(one) in (int, float) and abs(one) < 1e300) for one in steps
            ):
                return estimate, Sampling(steps, unit)
    raise ValueError(f"{path} is damaged in its {KEY!r}; save the kernel again")


def check_result(path: Path, recorded: NDArray[Any], restored: NDArray[Any], noise: float) -> None:
    """A saved model's numbers can be in range one by one, and absurd together."""
    if not (seen := np.isfinite(recorded)).any():
        return
    with np.errstate(all="ignore"):
        before, after = (np.abs(one).mean(dtype=float, where=seen) for one in (recorded, restored))
    if not after <= MOST_GROWTH * (before + NOISE_GROWTH * noise):
        raise ValueError(
            f"values of about {before:.3g} came out at {after:.3g}, so {path} is damaged, or is "
            "for far less noise; fit and save it again"
        )
