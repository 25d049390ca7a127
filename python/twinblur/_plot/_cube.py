"""The figure of a spectral cube."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import FloatArray
from .._scales import Scale, of_array, window
from ..io._units import printable, titled
from ._image import EMPTY, MOST_ELONGATED, extent, limits
from ._style import DOTS_PER_INCH, NARROW, PAGE_WIDTH, RESTORED, add_alert, new_figure
from ._view import offsets, reach

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_cube(
    cube: Any,
    restored: Any,
    stretch: FloatArray,
    *,
    axis: int,
    kernel_at: Callable[[int], FloatArray],
    kernel_width: FloatArray,
    resolution: FloatArray,
    warning: str | None = None,
    scales: Sequence[Scale] | None = None,
    label: str = "",
    rows_upward: bool = False,
    path: str | os.PathLike[str] | None = None,
) -> Figure:
    """Three bands before and after, a kernel, the widths, and the brightest pixel's spectrum.

    Args:
        cube: NumPy's or dask's array, as is `restored`. Only what is drawn is computed.
        kernel_width: The FWHM in pixels, with a row for each band; as is `resolution`.
        scales: One for each axis of the cube. By default pixels, and the stretch.
        path: Without one, the figure is left to pyplot.
    """
    axis %= 3
    if scales is None:
        scales = of_array(cube)
        scales[axis] = Scale(np.asarray(stretch, float), "stretch", "")
    scales = [replace(one, title=printable(one.title), unit=printable(one.unit)) for one in scales]
    plane = [other for other in range(3) if other != axis]
    parts = [window(cube, plane)[other] for other in plane]
    bands, space = scales[axis], [scales[a].within(p) for a, p in zip(plane, parts, strict=True)]
    shown = (slice(None), *(slice(part.start, part.stop) for part in parts))
    before, after = (array.transpose(axis, *plane)[shown] for array in (cube, restored))
    chosen, label = _three_bands(before, stretch), printable(label) or "signal"
    images = [[np.asarray(one[band], float) for one in (before, after)] for band in chosen]
    peak = np.unravel_index(np.nanargmax(images[1][1] + 0 * images[1][0]), before.shape[1:])
    places = [scale.positions[index] for scale, index in zip(space, peak, strict=True)]

    tallness = space[0].span / space[1].span
    to_scale = space[0].unit == space[1].unit and 1 / MOST_ELONGATED < tallness < MOST_ELONGATED
    layout = {"origin": "lower" if rows_upward else "upper", "aspect": 1 if to_scale else "auto"}
    height = 3.3 * (min(tallness, 1.6) if to_scale else 1) + 1.05
    with new_figure(in_pyplot=path is None) as figure:
        figure.set_layout_engine("constrained")  # the compressed one cuts off subfigures' titles
        figure.set_size_inches(PAGE_WIDTH, height + 2)
        grid = figure.add_gridspec(2, height_ratios=[height, 2])
        top, bottom = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
        columns = top.subplots(2, 3, sharex=True, sharey=True).T
        for band, pair, column in zip(chosen, images, columns, strict=True):
            picture = _draw_band(column, pair, _band_title(bands, band), space, layout)
            title = label if column[0] is columns[-1][0] else ""
            top.colorbar(picture, ax=column, label=title, aspect=10 * height, shrink=0.9)
        columns[1][0].plot(*places[::-1], "+", color=NARROW)
        kernel, widths, spectrum = bottom.subplots(1, 3, width_ratios=[1, 1.2, 1.6])
        _draw_kernel(kernel, np.asarray(kernel_at(chosen[1])), space, layout)
        kernel.set_title(f"kernel, {_band_title(bands, chosen[1])}")
        _draw_widths(widths, bands, space, kernel_width, resolution)
        spectra = [np.asarray(one[:, peak[0], peak[1]], float) for one in (before, after)]
        _draw_curves(spectrum, bands, dict(zip(("recorded", "restored"), spectra, strict=True)))
        spectrum.set(title="spectrum at +", ylabel=label)
        add_alert(figure, [f"Warning: {printable(warning)}"] if warning else [])
        if path is not None:
            figure.savefig(path, dpi=DOTS_PER_INCH)
    return figure


def _three_bands(cube: Any, stretch: FloatArray) -> list[int]:
    """The narrowest, a middle and the widest of those that have at least half the usual samples."""
    order = np.argsort(stretch)
    middle = order[np.argsort(np.abs(np.arange(len(order)) - len(order) // 2), kind="stable")]

    def samples(band: int) -> int:
        return int(np.isfinite(cube[band]).sum())

    least = max(*map(samples, order[:: len(order) // 8 + 1]), 1) / 2
    return [
        int(next((band for band in bands if samples(band) >= least), bands[0]))
        for bands in (order, middle, order[::-1])
    ]


def _band_title(bands: Scale, band: int) -> str:
    value = f"{bands.positions[band]:.4g}"
    return f"{value} {bands.unit}" if bands.unit else f"{bands.title} {value}"


def _draw_band(
    column: Sequence[Axes],
    pair: Sequence[FloatArray],
    title: str,
    space: Sequence[Scale],
    layout: dict[str, Any],
) -> Any:
    (low, high), (down, across) = limits(*pair), space
    frame = extent(down.positions, across.positions, space, layout["origin"] == "lower")
    for axes, values, name in zip(column, pair, ("recorded", "restored"), strict=True):
        axes.set(title=f"{name}, {title}", xlabel=across.title, ylabel=down.title, facecolor=EMPTY)
        picture = axes.imshow(values, extent=frame, cmap="gray", vmin=low, vmax=high, **layout)
        axes.label_outer()
    return picture


def _draw_kernel(
    axes: Axes, kernel: FloatArray, space: Sequence[Scale], layout: dict[str, Any]
) -> None:
    rows, columns = map(offsets, kernel.shape, space)
    frame = extent(rows, columns, space, layout["origin"] == "lower")
    picture = axes.imshow(kernel, extent=frame, cmap="magma", vmin=0, **layout)
    half = max(reach(kernel, 0), reach(kernel, 1)) + 0.5
    axes.set(
        facecolor=picture.cmap(0),
        xlabel=titled("offset", space[1].unit),
        ylabel=titled("offset", space[0].unit),
        xlim=np.sign(frame[:2]) * half * abs(space[1].step),
        ylim=np.sign(frame[2:]) * half * abs(space[0].step),
    )


def _draw_widths(
    axes: Axes, bands: Scale, space: Sequence[Scale], before: FloatArray, after: FloatArray
) -> None:
    """Each is the geometric mean over the two axes."""
    unit, size = "pixels", 1.0
    if space[0].unit == space[1].unit:
        unit, size = space[0].unit, abs(space[0].step * space[1].step)
    means = [np.sqrt(size * np.prod(widths, axis=1)) for widths in (before, after)]
    _draw_curves(axes, bands, dict(zip(("kernel", "restored"), means, strict=True)))
    axes.set(title="width of a point", ylabel=titled("FWHM", unit), ylim=(0, None))


def _draw_curves(axes: Axes, bands: Scale, curves: dict[str, FloatArray]) -> None:
    order = np.argsort(bands.positions)
    for (name, values), colour in zip(curves.items(), (NARROW, RESTORED), strict=True):
        axes.plot(bands.positions[order], values[order], color=colour, label=name)
    axes.set_xlabel(bands.title)
    axes.legend()
