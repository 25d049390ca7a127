"""A restored cube, and its kernel for other cubes."""

from __future__ import annotations

import json
import math
import os
import sys
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _native, _scales, _stored, _summary
from .._arrays import FloatArray, without_astropy
from .._diagnostics import warn
from .._inputs import _options
from .._resolution import Resolution
from ..io._atomic import replacing
from ._arguments import Bands, CubeSettings, checked
from ._diagnostics import CubeDiagnostics
from ._tiles import solve_tiled

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT, VERSION = "twinblur cube estimate", 1


@dataclass(frozen=True, eq=False, repr=False)
class CubeEstimate:
    """An instrument's kernel at any stretch, for its other cubes."""

    _model: _native.CubeModel

    @property
    def exponent(self) -> float:
        """The kernel's width is in proportion to ``stretch ** exponent``."""
        return self._model.exponent

    def kernel_for(self, stretch: float) -> FloatArray:
        """The kernel on the pixel grid: odd sizes, sum 1, centroid in the middle."""
        return self._model.kernel(_options.number(stretch, "stretch", sys.float_info.min, math.inf))

    def apply(
        self,
        cube: Any,
        stretch: ArrayLike | str,
        *,
        axis: Hashable = 0,
        mask: ArrayLike | None = None,
        resolution: Resolution = None,
        workers: int | None = None,
        progress: _options.Progress | None = None,
    ) -> CubeResult:
        """Restore a cube with this kernel. Its spectra and noise are learnt anew.

        Its bands may be others, but `stretch` must be in the same unit and its pixels of the same
        size. The arguments are those of `deconvolve_cube`.
        """
        bands, settings = checked(cube, stretch, axis, mask, resolution, workers, progress)
        return restore(bands, replace(settings, model=self._model))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = True) -> None:
        """Write the estimate as a versioned JSON file, whole or not at all."""
        content = {"format": FORMAT, "version": VERSION, "model": json.loads(self._model.to_json())}
        with replacing(Path(path), overwrite) as draft:
            draft.write_text(json.dumps(content) + "\n", encoding="utf-8")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> CubeEstimate:
        """Read a file that `save` wrote."""
        with _stored.opened(path, FORMAT, VERSION, "CubeEstimate") as content:
            return cls(_native.CubeModel(json.dumps(content["model"])))

    def __repr__(self) -> str:
        return f"CubeEstimate: exponent {self.exponent:.3g}" + ", no kernel" * (
            not self._model.has_kernel
        )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CubeResult:
    """A restored cube with its kernel.

    Attributes:
        restored: The object, in the shape and units of the cube, and labelled as that was.
        estimate: The kernel at any stretch, to save or to apply to other cubes.
        diagnostics: The widths and the noise of each band, and any warnings.
    """

    restored: Any
    estimate: CubeEstimate
    diagnostics: CubeDiagnostics
    _bands: Bands

    @cached_property
    def kernel(self) -> FloatArray:
        """The first band's kernel."""
        return self.kernel_at(0)

    def kernel_at(self, band: int) -> FloatArray:
        """A band's kernel on the pixel grid: odd sizes, sum 1, centroid in the middle."""
        stretch = self.diagnostics.stretch
        if not -len(stretch) <= _options.whole_number(band, "band") < len(stretch):
            raise ValueError(f"band is {band}, but the cube has {len(stretch)} bands")
        return self.estimate.kernel_for(stretch[band]).astype(self._bands.dtype)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Draw three bands before and after, a kernel, the widths and one pixel's spectrum.

        Args:
            path: Where to save the figure. Without it, the figure opens in pyplot.
        """
        from .._plot._cube import plot_cube

        bands, found = self._bands, self.diagnostics
        is_labelled = bands.labels.template is not None
        return plot_cube(
            np.ma.filled(bands.as_given(bands.values.astype(bands.dtype, copy=False)), np.nan)
            if isinstance(bands.values, np.ma.MaskedArray)
            else bands.as_given(bands.values),
            without_astropy(self.restored.data if is_labelled else self.restored),
            found.stretch,
            axis=bands.axis,
            kernel_at=self.kernel_at,
            kernel_width=found.kernel_width,
            resolution=found.resolution,
            warning=" ".join(found.warnings),
            scales=_scales.of_array(self.restored) if is_labelled else None,
            path=path,
        )

    def _table(self) -> _summary.Table:
        shape = " x ".join(map(str, without_astropy(self.restored).shape))
        return self.diagnostics._table(f"CubeResult: {shape}, {self._bands.dtype}")

    def __repr__(self) -> str:
        return _summary.as_text(*self._table())

    def _repr_html_(self) -> str:
        return _summary.as_html(*self._table())


def restore(bands: Bands, settings: CubeSettings) -> CubeResult:
    restored, model, found = solve_tiled(bands, settings)
    if len(found.missing_bands) == len(found.stretch):
        raise ValueError("cube has no band with enough finite, unmasked samples; check the mask")
    for message in found.warnings:
        warn(message)
    if settings.progress:
        settings.progress(1.0)
    return CubeResult(
        restored=bands.labels.wrap(bands.as_given(restored)),
        estimate=CubeEstimate(model),
        diagnostics=found,
        _bands=bands,
    )
