"""The peak memory of one blind call, in a process of its own. Linux only."""

from __future__ import annotations

import pickle
import re
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

import twinblur


def extra_memory(
    arguments: Sequence[object], options: Mapping[str, object], solver: str = "deconvolve"
) -> float:
    """The MiB by which the `solver` raises the peak of a new process that holds its inputs."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "call.pickle"
        path.write_bytes(pickle.dumps((solver, arguments, options), protocol=5))
        return float(subprocess.check_output([sys.executable, __file__, path]))


def status(field: str) -> float:
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


if __name__ == "__main__":
    with Path(sys.argv[1]).open("rb") as file:
        solver, arguments, options = pickle.load(file)
    before = status("VmRSS")
    getattr(twinblur, solver)(*arguments, **options)
    print(status("VmHWM") - before)  # getrusage would start from the parent's peak
