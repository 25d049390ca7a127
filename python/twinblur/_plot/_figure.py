"""`Result.plot`."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .. import _scales
from .._arrays import real_array, without_astropy
from .._diagnostics import Diagnostics, concern
from .._inputs._astropy import unit_of
from .._inputs._labelled import is_labelled
from ..io import Recording
from ..io._fits import Header
from ..io._units import titled
from ._image import draw_image
from ._spectrum import draw_spectrum
from ._style import DOTS_PER_INCH, add_alert, new_figure
from ._view import Drawable, view_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_result(
    result: Drawable,
    path: str | os.PathLike[str] | None,
    like: Recording | None,
    x: ArrayLike | None,
) -> Figure:
    view = view_of(result, *_axes_and_label(result, like, x))
    with new_figure(in_pyplot=path is None) as figure:
        if len(view.scales) == 1:
            draw_spectrum(figure, view)
        else:
            from_fits = like is not None and isinstance(like._placement, Header)
            rising = is_labelled(result.restored) and view.scales[0].unit != "pixels"
            draw_image(figure, view, from_fits or (rising and view.scales[0].step > 0))
        _add_verdict(figure, result.diagnostics)
        if path is not None:
            figure.savefig(path, dpi=DOTS_PER_INCH)
    return figure


def _axes_and_label(
    result: Drawable, like: Recording | None, x: ArrayLike | None
) -> tuple[list[_scales.Scale], str]:
    restored = without_astropy(result.restored)
    window = _scales.window(restored, result._axes)
    scales, label = _scales.of_array(restored, window), ""
    if is_labelled(restored):
        name = restored.attrs.get("long_name", restored.name or "signal")
        label = titled(str(name), restored.attrs.get("units", ""))
    elif (unit := unit_of(result.restored)) is not None:
        label = titled("signal", str(unit))
    if like is not None:
        if not isinstance(like, Recording) or like.data.shape != restored.shape:
            raise ValueError(
                f"like must be a Recording of shape {restored.shape}; pass the narrow one that "
                "was deconvolved, as io.align returned it"
            )
        whole, label = _scales.of_recording(like), like.label
        scales = [scale.within(part) for scale, part in zip(whole, window, strict=True)]
    if x is not None:
        positions, axis = np.asarray(real_array(x, "x"), float), result._axes[0]
        if len(result._axes) > 1 or positions.shape != (restored.shape[axis],):
            raise ValueError(f"x has shape {positions.shape}; pass one per sample of a spectrum")
        scales[axis] = _scales.Scale(positions, "x", "").within(window[axis])
    return scales, label


def _add_verdict(figure: Figure, found: Diagnostics) -> None:
    texts = [f"Warning: {text}" for text in found.warnings]
    texts += [f"Verdict: {found.verdict}."] if concern(found) else []
    add_alert(figure, texts)
