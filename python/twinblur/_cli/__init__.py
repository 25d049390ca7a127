"""The ``twinblur`` command."""

from __future__ import annotations

import io
import sys
from collections.abc import Sequence

from . import _apply, _cube, _deconvolve, _demo
from ._parser import build_parser
from ._terminal import Terminal

COMMANDS = {
    "deconvolve": _deconvolve.run,
    "apply": _apply.run,
    "cube": _cube.run,
    "demo": _demo.run,
}
FAILED, INTERRUPTED = 1, 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a unit such as µm must not stop an old console
    options = build_parser().parse_args(arguments)
    terminal = Terminal(quiet=options.quiet)
    try:
        with terminal.showing_warnings():
            COMMANDS[options.command](options, terminal)
    except KeyboardInterrupt:
        terminal.error("interrupted")
        return INTERRUPTED
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as cause:
        terminal.error(cause)
        return FAILED
    return 0
