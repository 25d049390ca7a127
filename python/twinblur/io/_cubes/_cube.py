"""A cube, and the way back into its file's format."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ..._native import __version__
from .._formats import WRITERS, write
from .._recording import Recording
from .._units import printable


@dataclass(frozen=True)
class Cube:
    """What a reader of cubes returns.

    Attributes:
        recording: The values, with every coordinate that the file gives.
        suffixes: Those of the file's own format. The first is the usual one.
        writer: Writes new values with all else that the file holds, and replaces a file if told to.
        files: All that `writer` writes for one name.
        sources: The files that were read, if there is more than one.
    """

    recording: Recording
    suffixes: tuple[str, ...] = ()
    writer: Callable[[Path, Recording, bool], None] | None = None
    files: Callable[[Path], list[Path]] = lambda path: [path]
    sources: tuple[Path, ...] = ()

    def outputs(self, path: Path) -> list[Path]:
        fitting = dict.fromkeys(one for one in (*self.suffixes, *WRITERS) if one != ".png")
        if path.suffix.lower() not in fitting:
            raise ValueError(
                f"{path}: the name must end in one of {', '.join(filter(None, fitting))}"
            )
        return self.files(path) if path.suffix.lower() in self.suffixes else [path]

    def write(self, path: Path, restored: Recording, overwrite: bool) -> None:
        if self.writer and path.suffix.lower() in self.suffixes:
            self.writer(path, restored, overwrite)
        else:
            write(path, restored, overwrite=overwrite)


def history(restored: Recording) -> str:
    """What was done to the samples, on one line."""
    deeds = restored._change.history if restored._change else ()
    return printable(f"twinblur {__version__}: {'; '.join(deeds)}")
