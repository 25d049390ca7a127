"""``twinblur demo``."""

from __future__ import annotations

from argparse import Namespace

import numpy as np

from .._arrays import FloatArray
from .._plot._demo import draw_experiments
from .._plot._style import DOTS_PER_INCH, new_figure
from ..io._atomic import replacing
from . import _experiments, _files
from ._terminal import Terminal


def run(options: Namespace, terminal: Terminal) -> None:
    _files.check_outputs([options.output], [], options.force)
    _files.check_figure(options.output)
    terminal.say("Each object is simulated twice, then restored without knowing the kernel.\n")
    terminal.say(f"{'RMS error against the truth':<46}{'recorded':>10}{'restored':>10}")
    experiments = []
    for perform in (_experiments.three_spots, _experiments.spectrum, _experiments.terrain):
        experiments.append(experiment := perform())
        before = _rms(experiment.narrow - experiment.truth)
        for method, restored in experiment.restored.items():
            name = ", ".join(filter(None, [experiment.title, method]))
            after = _rms(restored - experiment.truth)
            terminal.say(f"  {name:<44}{before:>10.3g}{after:>10.3g} {experiment.unit}".rstrip())
        for message in experiment.warnings:
            terminal.warn(f"{experiment.title}: {message}")
    with new_figure(in_pyplot=False) as figure, replacing(options.output, options.force) as draft:
        draw_experiments(figure, experiments)
        figure.savefig(draft, dpi=DOTS_PER_INCH)
    terminal.say(f"\nWrote {options.output}")


def _rms(values: FloatArray) -> float:
    return float(np.sqrt(np.mean(values**2)))
