"""The look that all figures share."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from .._extras import require

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
NARROW, WIDE, RESTORED, ALERT = "#0072b2", "#e69f00", "#000000", "#b03000"
TRUTH = "#9ed9c0"
PAGE_WIDTH = 7.2  # inches: two columns of a journal
DOTS_PER_INCH = 200

_SETTINGS = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-3, 5),
    "legend.frameon": False,
    "legend.handlelength": 1.4,
    "lines.linewidth": 1.0,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "xtick.major.size": 2.5,
    "ytick.major.size": 2.5,
    "text.parse_math": False,  # a title from a file is plain text, whatever it holds
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
}


@contextmanager
def new_figure(*, in_pyplot: bool) -> Iterator[Figure]:
    """An empty figure, with the shared settings in force while it is drawn."""
    with require("matplotlib", "plot").rc_context(_SETTINGS):
        if in_pyplot:
            yield require("matplotlib.pyplot", "plot").figure(layout="compressed")
        else:
            yield require("matplotlib.figure", "plot").Figure(layout="compressed")


def add_alert(figure: Figure, texts: Sequence[str]) -> None:
    """A figure travels without its summary, so it carries the doubts itself."""
    if lines := [line for text in texts for line in textwrap.wrap(text, 135)]:
        figure.set_figheight(figure.get_figheight() + 0.12 * len(lines))
        figure.supxlabel("\n".join(lines), x=0.01, ha="left", color=ALERT, fontsize=7)
