"""The figure of an image."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import FloatArray
from .._scales import Scale
from ..io._units import titled
from ._fields import draw_fields
from ._style import PAGE_WIDTH
from ._view import View, offsets, reach

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

EMPTY = "#cfe3cf"  # behind missing pixels
FIELD_ROW = 0.65  # of a panel's height; the fields' colour bars make every panel smaller
MOST_ELONGATED = 4  # past this, a panel is stretched rather than drawn to scale


def draw_image(figure: Figure, view: View, rows_upward: bool) -> None:
    down, across = view.scales
    tallness = down.span / across.span
    to_scale = down.unit == across.unit and 1 / MOST_ELONGATED < tallness < MOST_ELONGATED
    columns = 3 if view.error is None else 4
    panel_height = (
        (PAGE_WIDTH - (1.5 if columns == 3 else 2.3))
        / columns
        * (min(tallness, 1.6) if to_scale else 1)
    )
    rows = 2 if view.fields is None else 3
    figure.set_size_inches(
        PAGE_WIDTH, 2 * panel_height + 1.55 + (rows - 2) * FIELD_ROW * panel_height
    )
    top, bottom, *further = figure.subplots(rows, columns)
    if view.fields is not None:
        draw_fields(further[0][:3], view.fields)
        for axes in further[0][3:]:
            axes.set_visible(False)
        for axes in further[0][:3] if len(view.fields.scales) == 2 else ():
            axes.set_aspect(1 if to_scale else "auto")
            axes.yaxis.set_inverted(rows_upward != (down.step > 0))
    layout: dict[str, Any] = {
        "origin": "lower" if rows_upward else "upper",
        "aspect": 1 if to_scale else "auto",
    }

    def show(axes: Axes, values: FloatArray, title: str, **colours: Any) -> Any:
        frame = extent(down.positions, across.positions, view.scales, rows_upward)
        axes.set(title=title, xlabel=across.title, ylabel=down.title, facecolor=EMPTY)
        return axes.imshow(values, extent=frame, **(layout | colours))

    low, high = limits(view.restored, view.narrow)
    panels = {"narrow": view.narrow, "wide, matched": view.wide, "restored": view.restored}
    for axes, (title, values) in zip(top, panels.items(), strict=False):
        picture = show(axes, values, title + view.part, cmap="gray", vmin=low, vmax=high)
    figure.colorbar(picture, ax=top[:3], label=view.label or "signal", pad=0.02, aspect=18)
    if view.error is not None:
        usual = 1.5 * np.nanpercentile(view.error, 95)  # gaps and edges would hide the rest
        picture = show(top[3], view.error, "standard error", cmap="viridis", vmin=0, vmax=usual)
        figure.colorbar(picture, ax=top[3], aspect=18, extend="max")

    for axes, values, name in zip(bottom[1:], view.residuals, ("narrow", "wide"), strict=False):
        picture = show(axes, values, f"{name} residual", cmap="RdBu_r", vmin=-4, vmax=4)
    figure.colorbar(picture, ax=bottom[:3], label="residual / noise", pad=0.02, aspect=18)
    for axes in (*top[1:], *bottom[1:3]):
        axes.set_ylabel("")
        axes.tick_params(labelleft=False)

    _draw_kernel(bottom[0], view.kernels[0], "narrow kernel", view, layout)
    if view.error is not None:
        _draw_kernel(bottom[3], view.kernels[1], "wide kernel", view, layout)


def _draw_kernel(
    axes: Axes, kernel: FloatArray, title: str, view: View, layout: dict[str, Any]
) -> None:
    """The kernel, in a panel of the same shape as the images."""
    down, across = view.scales
    rows, columns = offsets(kernel.shape[0], down), offsets(kernel.shape[1], across)
    frame = extent(rows, columns, view.scales, layout["origin"] == "lower")
    picture = axes.imshow(kernel, extent=frame, cmap="magma", vmin=0, **layout)
    axes.set(title=title, facecolor=picture.cmap(0))
    axes.set(xlabel=titled("offset", across.unit), ylabel=titled("offset", down.unit))
    share = max(reach(kernel, axis) / size for axis, size in enumerate(view.restored.shape))
    axes.set_xlim(np.sign(frame[:2]) * share * across.span)
    axes.set_ylim(np.sign(frame[2:]) * share * down.span)


def extent(
    rows: FloatArray, columns: FloatArray, scales: Sequence[Scale], rows_upward: bool
) -> tuple[float, float, float, float]:
    down, across = (scale.step / 2 for scale in scales)
    first, last = rows[0] - down, rows[-1] + down
    bottom, top = (first, last) if rows_upward else (last, first)
    return columns[0] - across, columns[-1] + across, bottom, top


def limits(*images: FloatArray) -> tuple[float, float]:
    """One grey scale for all panels, which a few extreme pixels do not wash out."""
    values = np.concatenate([image[np.isfinite(image)] for image in images])
    low, high = np.percentile(values, [0.1, 99.9])
    return (low, high) if low < high else (values.min(), values.max())
