"""What was found out about a cube."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .. import _summary
from .._arrays import FloatArray


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CubeDiagnostics:
    """The figures of a cube. Arrays have a row for each band, and widths are FWHM in pixels.

    Attributes:
        stretch: As it was used.
        kernel_width: Along each axis of the image. NaN if the cube did not tell the kernel.
        resolution: The width in the result of a point whose spectrum is like the rest of the
            cube's. What is in one band alone is sharpened less. NaN where nothing was restored.
        noise: The standard deviation, in the cube's units.
        exponent: The kernel's width is in proportion to ``stretch ** exponent``.
        components: The number of spectra that the pixels were found to mix.
        width_error: The standard error of the kernel's width, as a share of it, if it was fitted.
            The larger it is, the less of the blur is undone.
        missing_bands: Those that had next to no samples, and were interpolated.
        warnings: The text of each ``ModelWarning`` that was issued.
    """

    stretch: FloatArray
    kernel_width: FloatArray
    resolution: FloatArray
    noise: FloatArray
    exponent: float
    components: int
    width_error: float | None
    missing_bands: tuple[int, ...]
    warnings: tuple[str, ...]

    def as_dict(self) -> dict[str, Any]:
        """The figures as plain numbers, strings and lists."""
        return {one.name: np.asarray(getattr(self, one.name)).tolist() for one in fields(self)}

    def _table(self, title: str = "CubeDiagnostics") -> _summary.Table:
        order = np.argsort(self.stretch)
        order = order[np.isin(order, self.missing_bands, invert=True)]

        def ends(widths: FloatArray) -> str:
            known = order[np.isfinite(widths[order, 0])]
            texts = [
                f"{down:.3g} x {across:.3g}"
                for down, across in widths[known[:1].tolist() + known[-1:].tolist()]
            ]
            return " to ".join(texts) + " pixels" if texts else "unknown"

        error = "" if self.width_error is None else f", known to {self.width_error:.1%}"
        missing = f", {len(self.missing_bands)} missing" if self.missing_bands else ""
        rows = [
            ("bands", f"{len(self.stretch)}{missing}"),
            (
                "kernel width",
                ends(self.kernel_width) + error * bool(np.isfinite(self.kernel_width).any()),
            ),
            ("resolution", ends(self.resolution)),
            ("exponent", f"{self.exponent:.3g}"),
            ("components", str(self.components)),
            ("noise", f"{self.noise[order].min():.3g} to {self.noise[order].max():.3g}"),
            ("verdict", "see the warning" if self.warnings else "no sign of trouble in the fit"),
        ]
        return _summary.Table(title, rows)

    def __repr__(self) -> str:
        return _summary.as_text(*self._table())

    def _repr_html_(self) -> str:
        return _summary.as_html(*self._table())
