"""The figure of simulated experiments, where the truth is known."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._arrays import FloatArray
from .._extras import require
from ._style import NARROW, PAGE_WIDTH, RESTORED, TRUTH, WIDE
from ._view import reach

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True)
class Experiment:
    title: str
    unit: str  # "m" marks heights, which are drawn as relief
    narrow: FloatArray
    wide: FloatArray
    truth: FloatArray
    restored: dict[str, FloatArray]  # by method; the first is drawn
    kernel: FloatArray
    true_kernel: FloatArray
    warnings: list[str]
    window: slice  # the part of each axis that is drawn


def draw_experiments(figure: Figure, experiments: Sequence[Experiment]) -> None:
    figure.set_layout_engine("constrained")
    figure.set_size_inches(PAGE_WIDTH, 1.55 * len(experiments) + 0.1)
    grid = figure.add_gridspec(len(experiments), 5)
    for row, experiment in enumerate(experiments):
        if experiment.truth.ndim == 1:
            panels = [figure.add_subplot(grid[row, part]) for part in (slice(2), slice(2, 4))]
            _draw_spectra(panels, experiment)
        else:
            panels = [figure.add_subplot(grid[row, column]) for column in range(4)]
            _draw_images(panels, experiment)
        panels[0].set_ylabel(experiment.title)
        _draw_kernel(figure.add_subplot(grid[row, 4]), experiment)
    for axes in figure.axes:
        axes.set(xticks=[], yticks=[])


def _draw_spectra(panels: Sequence[Axes], experiment: Experiment) -> None:
    recorded, restored = panels
    recorded.plot(experiment.narrow, color=NARROW, label="narrow")
    recorded.plot(experiment.wide, color=WIDE, label="wide")
    restored.plot(experiment.truth, color=TRUTH, linewidth=2.4, label="truth")
    restored.plot(
        next(iter(experiment.restored.values())), color=RESTORED, linewidth=0.7, label="restored"
    )
    recorded.set(title="recordings", ylim=restored.get_ylim())
    restored.set(title="restored")
    for axes in panels:
        axes.legend(loc="upper right", fontsize=7)
        axes.margins(x=0)


def _draw_images(panels: Sequence[Axes], experiment: Experiment) -> None:
    method, restored = next(iter(experiment.restored.items()))
    images = {
        "narrow": experiment.narrow,
        "wide": experiment.wide,
        f"restored by {method}" if method else "restored": restored,
        "truth": experiment.truth,
    }
    low, high = experiment.truth.min(), experiment.truth.max()
    for axes, (title, image) in zip(panels, images.items(), strict=True):
        part = image[experiment.window, experiment.window]
        if experiment.unit == "m":
            axes.imshow(_relief(part, low, high))
        else:
            axes.imshow(part, cmap="magma", vmin=0)  # each up to its own peak
        axes.set_title(title)


def _relief(heights: FloatArray, low: float, high: float) -> FloatArray:
    """Colour by height, lit from the upper left on one scale for all panels."""
    colours = require("matplotlib", "plot").colormaps["gist_earth"]
    down, across = np.gradient(heights)
    light = np.clip(0.85 + 5 * (down + across) / (high - low), 0.2, 1.25)
    tint = colours(0.45 + 0.5 * (heights - low) / (high - low))[..., :3]
    return np.asarray(np.clip(tint * np.expand_dims(light, -1), 0, 1))


def _middle_row(kernel: FloatArray) -> FloatArray:
    return kernel if kernel.ndim == 1 else np.asarray(kernel[len(kernel) // 2])


def _draw_kernel(axes: Axes, experiment: Experiment) -> None:
    """A cut through the middle of the kernel."""
    found, true = _middle_row(experiment.kernel), _middle_row(experiment.true_kernel)
    offset = np.arange(len(found)) - len(found) // 2
    axes.plot(offset, true, color=TRUTH, linewidth=2.4, label="truth")
    axes.plot(offset, found, color=RESTORED, linewidth=0.7, label="found")
    limit, peak = 1.25 * reach(true, 0), max(found.max(), true.max())
    axes.set(title="kernel", xlim=(-limit, limit), ylim=np.array([-0.08, 1.3]) * peak)
    axes.legend(loc="upper center", ncols=2, fontsize=7, columnspacing=0.8, borderaxespad=0.1)
