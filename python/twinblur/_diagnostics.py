"""What a solver found out about the recordings, and how far to trust it."""

from __future__ import annotations

import inspect
import warnings
from dataclasses import asdict, dataclass
from typing import Any

from . import _summary


class ModelWarning(UserWarning):
    """The data do not support the result."""


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """How a further recording relates to ``narrow``. The names are those of `Diagnostics`."""

    stretch: tuple[float, ...]
    gain: float
    offset: float
    shift: tuple[float, ...]
    width: tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class Diagnostics:
    """The figures of one fit. Lengths are in samples, with one value per deconvolved axis.

    Attributes:
        method: ``"direct"`` or ``"product"``.
        stretch: Width of the wide kernel over that of the narrow one.
        noise: Standard deviation of each recording's noise, in that recording's units.
        gain: With ``offset``: ``wide = gain * blurred object + offset``.
        shift: How far features lie further along each axis in ``wide`` than in ``narrow``.
        misfit: Each recording's residual over what its noise explains. 1 is a perfect fit.
        width: Full width at half maximum of the narrow kernel; ``width_wide`` of the wide one.
        resolution_before: Width of a point in ``narrow``; ``resolution_after`` in the result.
        warnings: The text of each ``ModelWarning`` that was issued.
        prior: The prior that was used (direct solver).
        left_out: For each recording, how many samples were missing or flawed (direct solver).
        more: The calibration of each recording after ``wide``, if there are any.
        terms: Where the products were cut (product solver).
        truncation_error: The relative error which that cut leaves (product solver).
        regularization: The object's Tikhonov weight (product solver).
        kernel_regularization: The kernel's Tikhonov weight (product solver).
    """

    method: str
    stretch: tuple[float, ...]
    noise: tuple[float, ...]
    gain: float
    offset: float
    shift: tuple[float, ...]
    misfit: tuple[float, ...]
    width: tuple[float, ...]
    width_wide: tuple[float, ...]
    resolution_before: tuple[float, ...]
    resolution_after: tuple[float, ...]
    warnings: tuple[str, ...] = ()
    prior: str | None = None
    left_out: tuple[int, ...] | None = None
    more: tuple[Calibration, ...] | None = None
    terms: int | None = None
    truncation_error: float | None = None
    regularization: float | None = None
    kernel_regularization: float | None = None

    def as_dict(self) -> dict[str, Any]:
        """The figures as plain numbers, strings and tuples, without those that do not apply."""
        return {name: value for name, value in asdict(self).items() if value is not None}

    def __str__(self) -> str:
        return _summary.as_text(*_summary.of_diagnostics(self))

    def _repr_html_(self) -> str:
        return _summary.as_html(*_summary.of_diagnostics(self))


def issue_warnings(diagnostics: Diagnostics) -> None:
    """Raise each warning, at the nearest line outside this package."""
    frame, level = inspect.currentframe(), 1
    ours = (__package__, f"{__package__}._lazy")
    while frame is not None and frame.f_globals.get("__package__") in ours:
        frame, level = frame.f_back, level + 1
    for message in diagnostics.warnings:
        warnings.warn(message, ModelWarning, stacklevel=level)
